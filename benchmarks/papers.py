"""The experiments of the five texts, as tables and as plots in benchmarks/results.

python -m benchmarks.papers [harmonic] [recurrence] [dc] [mmae] [kf] [--runs N]
"""

import argparse
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import estimators
from benchmarks import paper_cases as cases
from benchmarks.tools import RESULTS, print_table
from drivers.simulated.scenario import FrequencyChange, Harmonic, Modulation, Sag, Scenario, load_scenario
from drivers.simulated.waveform import Waveform

PAPER: dict[str, Any] = {"preset": "paper"}
# The defaults were tuned on lower ones.
FIRST_SEED = 10_000


def plot(name: str, scenarios: dict[str, Scenario], variants: dict[str, tuple[str, dict[str, Any]]]) -> None:
    figure = Figure(figsize=(11, 2.4 * len(scenarios)), layout="constrained")
    for (title, scenario), (left, right) in zip(
        scenarios.items(), figure.subplots(len(scenarios), 2, squeeze=False), strict=True
    ):
        for label, (method, tuning) in variants.items():
            reports, truth = cases.run(scenario, method, 0.1, **tuning)
            left.plot(reports["time"], reports["frequency"], lw=0.8, label=label)
            right.plot(reports["time"], reports["va_rms"], lw=0.8)
        rms = np.abs(truth.phasors[:, 0])
        left.plot(reports["time"], truth.frequency, "k:", label="truth")
        right.plot(reports["time"], rms, "k:")
        left.set(
            title=title,
            xlabel="Time (s)",
            ylabel="Frequency (Hz)",
            ylim=(truth.frequency.min() - 0.3, truth.frequency.max() + 0.3),
        )
        right.set(xlabel="Time (s)", ylabel="Phase A (V RMS)", ylim=(0.85 * rms.min(), 1.15 * rms.max()))
        left.legend(fontsize="small")
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / f"{name}.png")


def both_tunings(method: str) -> dict[str, tuple[str, dict[str, Any]]]:
    return {f"{method}, printed": (method, PAPER), f"{method}, default": (method, {})}


def harmonic(runs: int) -> None:
    rows: list[list[object]] = [
        ["Case", "Paper (Hz)", "Printed tuning (Hz)", "Defaults (Hz)", "Amplitude, median run (V)", "Worst run (V)"]
    ]
    for case, printed in enumerate((0.017, 0.0173, 0.0179, 0.0173), 1):
        paper, ours = (
            np.array([cases.harmonic_errors(case, FIRST_SEED + seed, **tuning) for seed in range(runs)])
            for tuning in (PAPER, {})
        )
        frequencies = (np.sqrt(np.mean(errors[:, 0] ** 2)) for errors in (paper, ours))
        rows.append([case, printed, *frequencies, np.median(ours[:, 1]), ours[:, 1].max()])
    print_table(f"ukf-harmonic: frequency RMSE over the whole run, in {runs} runs", rows)
    plot(
        "ukf-harmonic",
        {f"Case {n}": load_scenario(f"harmonic-case{n}") for n in range(1, 5)},
        both_tunings("ukf-harmonic"),
    )


# The paper takes its signals from the standard, without their sizes. These are class P's.
RECURRENCE_CASES: dict[str, dict[str, Any]] = {
    "Unbalanced": {"amplitudes_pu": (1, 0.9, 1.05)},
    "Harmonics": {"harmonic": (Harmonic(order=3, level_pu=0.01), Harmonic(order=5, level_pu=0.01))},
    "Amplitude modulation": {"modulation": (Modulation(kind="amplitude", depth=0.1, frequency=2),)},
    "Phase modulation": {"modulation": (Modulation(kind="phase", depth=math.degrees(0.1), frequency=2),)},
    "Ramp": {"frequency_change": (FrequencyChange(start=0, duration=3, to=62.5),)},
}


def recurrence_bias(method: str, phases: int, changes: dict[str, Any], tuning: dict[str, Any], runs: int = 4) -> float:
    """The mean error over the second of two seconds."""
    biases = []
    for seed in range(runs):
        scenario = cases.variant("recurrence", duration=2, seed=seed, **changes)
        scenario = scenario.model_copy(update={"amplitudes_pu": scenario.amplitudes_pu[:phases]})
        reports, truth = cases.run(scenario, method, 1, **tuning)
        biases.append(np.mean(reports["frequency"] - truth.frequency))
    return abs(float(np.mean(biases)))


def recurrence(runs: int) -> None:
    rows: list[list[object]] = [["Seconds", "SNR (dB)", "Phases", "Runs", "RMSE (Hz)", "Bound (Hz)", "Ratio"]]
    for seconds, snr_db, phases, count in (
        (1, 40, 1, runs),
        (1, 20, 1, runs),
        (1, 40, 3, runs),
        (10, 40, 1, runs // 5),
        (10, 20, 1, runs // 5),
        (30, 40, 1, runs // 10),
    ):
        errors, bounds = np.array(
            [cases.recurrence_final_error(seconds, snr_db, phases, seed) for seed in range(max(count, 2))]
        ).T
        rmse = np.sqrt(np.mean(errors**2))
        rows.append([seconds, snr_db, phases, len(errors), rmse, bounds[0], rmse / bounds[0]])
    print_table("ukf-recurrence with the steady preset, against the Cramér-Rao bound", rows)

    columns = [("ukf", 1, PAPER), ("ukf", 3, PAPER), ("ekf", 3, PAPER), ("ukf", 1, {}), ("ukf", 3, {})]
    rows = [
        [
            "Signal",
            "SNR (dB)",
            *(
                f"{kind.upper()}, {phases} ph., {'printed' if tuning else 'default'}"
                for kind, phases, tuning in columns
            ),
        ]
    ]
    rows += [
        [
            name,
            snr_db,
            *(
                recurrence_bias(f"{kind}-recurrence", phases, changes | {"snr_db": snr_db}, tuning)
                for kind, phases, tuning in columns
            ),
        ]
        for snr_db in (40, 20)
        for name, changes in RECURRENCE_CASES.items()
    ]
    print_table("Tables I and III: bias in Hz", rows)

    def converged(method: str, snr_db: float, factor: float, tuning: dict[str, Any]) -> str:
        starts = {"initial_frequency": 60, "initial_amplitude": factor}
        biases = [
            recurrence_bias(method, 3, {"frequency": f, "snr_db": snr_db}, tuning | starts, 1) for f in range(55, 66)
        ]
        return f"{sum(bias < 0.02 for bias in biases)} of 11"

    variants = (("ekf-recurrence", PAPER), ("ukf-recurrence", PAPER), ("ukf-recurrence", {}))
    rows = [["Initial amplitude", "SNR (dB)", "EKF, printed", "UKF, printed", "UKF, default"]]
    rows += [
        [f"{factor - 1:+.0%}", snr_db, *(converged(method, snr_db, factor, tuning) for method, tuning in variants)]
        for snr_db in (40, 20)
        for factor in (0, 0.5, 0.75, 1.1, 1.5, 2)
    ]
    print_table("Tables II and IV: runs that converge from 60 Hz to 55, 56 … 65 Hz", rows)
    rows = [["α, β, κ", "20 dB", "40 dB"]]
    for alpha, beta, kappa in ((1e-3, 2, 0), (0.1, 2, 0), (0.1, 4, 0), (0.1, 2, 2)):
        tuning = PAPER | {"alpha": alpha, "beta": beta, "kappa": kappa}
        rows.append(
            [
                f"{alpha}, {beta}, {kappa}",
                *(recurrence_bias("ukf-recurrence", 3, {"frequency": 60.5, "snr_db": snr}, tuning) for snr in (20, 40)),
            ]
        )
    print_table("Table V: bias in Hz, for a steady 60.5 Hz", rows)
    plot(
        "ukf-recurrence",
        {name: cases.variant("recurrence", **c) for name, c in RECURRENCE_CASES.items()},
        both_tunings("ukf-recurrence"),
    )


def dc(runs: int) -> None:
    rows: list[list[object]] = [["Test", "Preset", "SNR (dB)", "Amplitude (pu)", "DC (pu)", "Frequency (Hz)"]]
    seeds = range(FIRST_SEED, FIRST_SEED + 100)
    rows += [
        [
            name + ", any angles" * is_redrawn,
            preset,
            snr_db or "no noise",
            *np.max([cases.dc_errors(name, seed, snr_db, is_redrawn, preset=preset) for seed in seeds], axis=0),
        ]
        for name, is_redrawn in (("dc-static", False), ("dc-decaying", False), ("dc-decaying", True))
        for preset, snr_db in (("paper", 60), ("default", 60), ("default", None))
    ]
    print_table("ukf-dc: worst errors from 0.1 s after the change, over 100 runs", rows)
    plot("ukf-dc", {name: load_scenario(name) for name in ("dc-static", "dc-decaying")}, both_tunings("ukf-dc"))


def mmae(runs: int) -> None:
    names = ("mmae-one-step", "mmae-two-step")

    def mean_errors(name: str, count: int, method: str = "mmae", **tuning: Any) -> list[float]:
        return np.mean(
            [cases.mmae_errors(name, FIRST_SEED + seed, method, **tuning) for seed in range(count)], axis=0
        ).tolist()

    variants = {f"mmae, α = {alpha}": ("mmae", PAPER | {"forgetting": alpha}) for alpha in (0, 0.25, 0.5, 0.75, 1)}
    variants |= {"ekf, printed": ("ekf", PAPER), "ukf, printed": ("ukf", PAPER), "mmae, default": ("mmae", {})}
    rows: list[list[object]] = [
        ["Filter", *(f"{steps}: {unit}" for steps in ("One step", "Two steps") for unit in ("Hz", "rad", "V"))]
    ]
    rows += [
        [label, *(e for name in names for e in mean_errors(name, runs, method, **tuning))]
        for label, (method, tuning) in variants.items()
    ]
    print_table(f"Table II: mean absolute errors over {runs} runs", rows)
    sizes, count = (50, 100, 200, 500, 1000), max(runs // 50, 1)
    rows = [["Grid (± Hz)", *(f"{size} filters" for size in sizes)]]
    rows += [
        [span, *(mean_errors(names[1], count, filters=size, span=span, **PAPER)[0] for size in sizes)]
        for span in (0.2, 0.5, 1, 3, 5, 7.5, 10)
    ]
    print_table(f"Figure 2: frequency MAE in Hz with the printed tuning, over {count} runs", rows)
    plot("mmae", {name: load_scenario(name) for name in names}, variants)


def kf(runs: int) -> None:
    def response(method: str, tuning: dict[str, Any], **changes: Any) -> str:
        reports, truth = cases.run(cases.variant("kf-sag", **changes), method, 0.5, **tuning)
        errors = np.nan_to_num(np.abs(reports["va_rms"] / np.abs(truth.phasors[:, 0]) - 1), nan=1)
        settled = reports["time"][errors > 0.02].max(initial=0.5) - 0.5
        return f"{'never' if settled > 0.45 else f'{1e3 * settled:.0f} ms'}, {100 * errors[-200:].max():.2g} %"

    variants = {"kf, printed": ("kf", PAPER)} | both_tunings("kf-periodic") | both_tunings("kf-dual")
    studies: dict[str, dict[str, Any]] = {f"SNR {snr} dB": {"snr_db": snr} for snr in (60, 40, 30, 20, 10)}
    studies |= {f"{frequency} Hz": {"frequency": frequency} for frequency in (49.8, 49.5, 49)}
    studies |= {f"To {level} pu": {"sag": (Sag(start=0.5, level_pu=level),)} for level in (0.3, 0.9, 1.2)}
    rows: list[list[object]] = [["Study", *variants]]
    rows += [
        [name, *(response(*variant, **changes) for variant in variants.values())] for name, changes in studies.items()
    ]
    print_table("After a step of amplitude: time until within 2 %, and the worst error of the last 0.2 s", rows)
    rows = [["Period (cycles)", "Printed", "Default"]]
    rows += [
        [period, *(response("kf-periodic", tuning | {"period_cycles": period}) for tuning in (PAPER, {}))]
        for period in (0.5, 1, 2.5, 5)
    ]
    print_table("kf-periodic by its period", rows)

    worst = np.abs([cases.dual_sag(360 * seed / runs, seed) for seed in range(runs)]).max(axis=0)
    false_onsets = 0
    for frequency in (49.5, 50, 50.5):
        samples = Waveform(cases.variant("kf-sag", frequency=frequency, sag=())).samples(0, 600 * 6400)
        false_onsets += int(estimators.estimate(samples, 6400, 50, "kf-dual")["triggers"][-1])
    print_table(
        f"kf-dual: the worst of {runs} points on the wave",
        [
            [
                "Flagged after (cycles)",
                "Amplitude error from one cycle (%)",
                "Onset error (ms)",
                "False onsets in 3 × 10 min",
            ],
            [worst[0], 100 * worst[1], 1e3 * worst[2], false_onsets],
        ],
    )
    plot(
        "kf",
        {name: cases.variant("kf-sag", **studies[name]) for name in ("SNR 40 dB", "SNR 20 dB", "49.5 Hz", "49 Hz")},
        variants,
    )


if __name__ == "__main__":
    experiments = {each.__name__: each for each in (harmonic, recurrence, dc, mmae, kf)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*")
    parser.add_argument("--runs", type=int, default=500)
    arguments = parser.parse_args()
    for paper in arguments.papers or experiments:
        experiments[paper](arguments.runs)
