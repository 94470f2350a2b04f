"""The adaptive Kalman tunings beside the fixed ones, on signals that played no part in the tuning.

python -m benchmarks.tracking [CAPTURE …] also compares them with pm-class on those records.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import estimators
from benchmarks.tools import PMU, print_table
from drivers.simulated.scenario import FrequencyChange, Harmonic, Modulation, Scenario
from drivers.simulated.waveform import Waveform
from estimators.kernel import Floats

ADAPTIVE = ("ukf-harmonic", "ukf-recurrence", "ukf-dc", "mmae")
SEEDS = range(40_000, 40_040)
START_S, END_S = 1.0, 3.0


def drawn(kind: str, seed: int) -> Scenario:
    """One or three phases, at 50 or 60 Hz and 2 to 20 kS/s, with harmonics. A ramp begins at START_S."""
    chance = np.random.default_rng(seed)
    nominal = float(chance.choice([50, 60]))
    frequency, slope = nominal + chance.uniform(-1, 1), chance.choice([-1, 1]) * chance.uniform(0.5, 1)
    swing = Modulation(kind="frequency", depth=chance.uniform(0.2, 0.5), frequency=chance.uniform(0.5, 2))
    changes: dict[str, dict[str, Any]] = {
        "steady": {"snr_db": 40},
        "ramp": {
            "snr_db": 40,
            "frequency_change": (FrequencyChange(start=START_S, duration=3, to=frequency + 3 * slope),),
        },
        "swing": {"snr_db": 60, "modulation": (swing,)},
    }
    return Scenario(
        seed=seed,
        nominal_frequency=nominal,
        sample_rate=2000 * 10 ** chance.uniform(0, 1),
        frequency=frequency,
        amplitudes_pu=tuple(chance.uniform(0.95, 1.05, chance.choice([1, 3]))),
        harmonic=tuple(Harmonic(order=order, level_pu=chance.uniform(0, 0.03)) for order in (3, 5, 7)),
        **changes[kind],
    )


def frequency_errors(method: str, scenario: Scenario, **tuning: Any) -> Floats:
    """In Hz, from START_S to END_S, flagged or not."""
    waveform, rate = Waveform(scenario), scenario.sample_rate
    samples = waveform.samples(0, round((END_S + 0.1) * rate))
    reports = estimators.estimate(samples, rate, scenario.nominal_frequency, method, **tuning)
    reports = reports[(reports["time"] >= START_S) & (reports["time"] <= END_S)]
    return reports["frequency"] - waveform.truth(reports["time"]).frequency


def simulated() -> None:
    header = ["Estimator", "Preset", "Steady: RMS", "Ramp: lag", "Worst lag", "Ramp: mean size", "Swing: RMS"]
    rows: list[list[object]] = [header]
    for method in ADAPTIVE:
        for preset in ("fixed", "default"):
            steady, ramp, swing = (
                [1e3 * frequency_errors(method, drawn(kind, seed), preset=preset) for seed in SEEDS]
                for kind in ("steady", "ramp", "swing")
            )
            lags = np.abs([np.mean(errors) for errors in ramp])
            figures = (_rms(steady), lags.mean(), lags.max(), np.abs(np.concatenate(ramp)).mean(), _rms(swing))
            rows.append([f"`{method}`", preset, *(f"{figure:.1f}" for figure in figures)])
    print_table(f"Frequency errors in mHz, over {len(SEEDS)} signals of each kind", rows)


def _rms(errors: list[Floats]) -> float:
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def _analysed(capture: str, *options: str) -> dict[float, float]:
    """The good reports' frequencies, by time."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "reports.csv"
        subprocess.run([*PMU, "analyze", capture, "--reports", str(path), *options], check=True, capture_output=True)
        table = np.genfromtxt(path, delimiter=",", names=True, usecols=("time", "frequency", "quality"), ndmin=1)
    return {row["time"]: row["frequency"] for row in table if row["quality"] == 0}


def recorded(captures: list[str]) -> None:
    references = [_analysed(capture) for capture in captures]
    tunings = [(method, preset) for method in ADAPTIVE for preset in ("fixed", "default")]
    rows: list[list[object]] = [["Estimator", "Preset", "Good in both", "Median (mHz)", "RMS", "Worst"]]
    for method, preset in (*tunings, ("ukf-recurrence", "class-p"), ("ukf-recurrence", "class-m")):
        differences = []
        for capture, reference in zip(captures, references, strict=True):
            found = _analysed(capture, "--estimator", method, "--set", f"tuning.preset={preset}")
            differences += [1e3 * abs(found[time] - reference[time]) for time in found.keys() & reference.keys()]
        figures = (np.median(differences), _rms([np.array(differences)]), max(differences))
        rows.append([f"`{method}`", preset, len(differences), *(f"{figure:.1f}" for figure in figures)])
    print_table(f"From pm-class's frequency, which has {sum(map(len, references))} good reports", rows)


if __name__ == "__main__":
    simulated()
    if sys.argv[1:]:
        recorded(sys.argv[1:])
