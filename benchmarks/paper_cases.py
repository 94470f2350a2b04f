"""The signals and the measures of each paper's experiments, for `pmu.benchmark`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import estimators
import pmu_app as pmu
from calibration.conformance.metrics import phasor
from drivers.simulated.scenario import load_scenario
from estimators.kalman.onset import OnsetDetector
from estimators.kernel import Floats
from estimators.reports import PHASES, Reports

Draw = Callable[[int], pmu.Scenario]
REPORT_RATE, EACH_SAMPLE = 1000, 500
"""Reports a second. The signals of ukf-harmonic and mmae have only the second number of samples."""
_SETTLED_S = 0.15


def compare(contenders: Any, scenarios: Any, sweep: Any = None, **options: Any) -> pmu.Benchmark:
    return pmu.benchmark(contenders, scenarios, sweep, **{"report_rate": REPORT_RATE, "steps": False} | options)


def fixed(name: str, **changes: Any) -> Draw:
    """Only its noise differs between the runs."""
    return lambda seed: pmu.scenario(name, **changes)


def run(scenario: pmu.Scenario, method: str, start_s: float, **tuning: Any) -> Reports:
    """The reports of one run, flagged or not."""
    rate, nominal = scenario.sample_rate, scenario.nominal_frequency or 50
    reports = estimators.estimate(scenario.voltages, rate, nominal, method, min(rate, REPORT_RATE), **tuning)
    return reports[reports["time"] >= start_s]


def harmonic_case(case: int) -> Draw:
    """The fundamental and the harmonics start at any angles."""
    base = load_scenario(name := f"harmonic-case{case}")

    def draw(seed: int) -> pmu.Scenario:
        angles = np.random.default_rng(seed).uniform(0, 180, 3)
        harmonics = [each.model_dump() | {"angle": angles[each.order - 1] - angles[0]} for each in base.harmonic]
        return pmu.scenario(name, angles=angles[0] + np.array(base.angles), harmonic=harmonics)

    return draw


def harmonic_errors(reports: Reports, scenario: pmu.Scenario) -> dict[str, float]:
    """The RMSE in Hz as the paper's equation 31 has it, and the worst amplitude after the changes, in peak volts."""
    late = reports[reports["time"] >= _SETTLED_S]
    amplitudes = np.column_stack([late[f"{x}_rms"] for x in PHASES]) - np.abs(scenario.truth(late["time"]).phasors)
    # Every sample of the run counts. Those before the first report take its frequency.
    times = np.arange(round(scenario.sample_rate) + 1) / scenario.sample_rate
    errors = np.interp(times, reports["time"], reports["frequency"]) - scenario.truth(times).frequency
    return {"whole_rms": np.sqrt(np.mean(errors**2)), "amplitude": math.sqrt(2) * np.abs(amplitudes).max()}


def recurrence_at_its_end(seconds: float, snr_db: float, phases: int, **options: Any) -> dict[str, Any]:
    """The row of the one report after so many seconds."""
    scenario = pmu.scenario("recurrence", duration=seconds, snr_db=snr_db, amplitudes_pu=[1] * phases)
    return compare(("ukf-recurrence", {"preset": "steady"}), scenario, start=seconds, report_rate=1, **options).rows[0]


def dc_case(name: str, is_redrawn: bool = False) -> Draw:
    """Redrawn, the wave, its harmonics and the swing of frequency each start at any angle."""
    base = load_scenario(name)

    def draw(seed: int) -> pmu.Scenario:
        angles = iter(np.random.default_rng(seed).uniform(-180, 180, 4).tolist())
        parts = {
            key: [part.model_dump() | {"angle": next(angles)} for part in getattr(base, key)]
            for key in ("harmonic", "modulation")
        }
        return pmu.scenario(name, angles=[next(angles)], **parts)

    return draw if is_redrawn else fixed(name)


def dc_errors(name: str) -> Callable[[Reports, pmu.Scenario], dict[str, float]]:
    """The worst errors of the amplitude and of the DC, in per unit of the peak."""

    def measure(reports: Reports, scenario: pmu.Scenario) -> dict[str, float]:
        dc = 0.8 * np.exp(-0.5 * reports["time"]) if name == "dc-decaying" else 0.8
        amplitude = math.sqrt(2) * (reports["va_rms"] - np.abs(scenario.truth(reports["time"]).phasors[:, 0]))
        return {"amplitude_max": np.abs(amplitude).max(), "dc_max": np.abs(reports["va_dc"] - dc).max()}

    return measure


def mmae_case(name: str) -> Draw:
    def draw(seed: int) -> pmu.Scenario:
        random = np.random.default_rng(seed)
        amplitudes, angles = random.uniform(0.9, 1.1, 3), random.uniform(-180, 180) + np.array([0, -120, 120])
        return pmu.scenario(name, amplitudes_pu=amplitudes, angles=angles)

    return draw


def mmae_errors(reports: Reports, scenario: pmu.Scenario) -> dict[str, float]:
    """The mean absolute errors of frequency, the positive sequence's angle, and the peak phasors."""
    truth = scenario.truth(reports["time"])
    positive = truth.phasors @ np.exp(2j * np.pi / 3 * np.arange(3))
    errors = {
        "Hz": reports["frequency"] - truth.frequency,
        "rad": np.angle(phasor(reports, "v1") / positive),
        "V": math.sqrt(2) * (np.column_stack([phasor(reports, phase) for phase in PHASES]) - truth.phasors),
    }
    return {unit: np.mean(np.abs(error)) for unit, error in errors.items()}


def sag_response(reports: Reports, scenario: pmu.Scenario) -> dict[str, float]:
    """After the step at 0.5 s: the time until the amplitude stays within 2 %, and its worst error of the last 0.2 s."""
    true = np.abs(scenario.truth(reports["time"]).phasors[:, 0])
    errors = np.nan_to_num(np.abs(reports["va_rms"] / true - 1), nan=1)
    return {"settled": reports["time"][errors > 0.02].max(initial=0.5) - 0.5, "left": errors[-200:].max()}


class SagResponse(NamedTuple):
    flagged_after_cycles: float
    """Until the sample that released the trigger, with the decimator's delay."""
    amplitude_error: float
    """The worst, from one cycle after the sag."""
    onset_error_s: float


def dual_sag(degrees: float, seed: int) -> SagResponse:
    """A 30 % sag of one phase, at 40 dB with a 5 % fifth harmonic, this far past the wave's peak."""
    start = 0.5 + degrees / 360 / 50
    scenario = pmu.scenario("kf-sag", seed=seed, sag={"start": start, "level_pu": 0.7}, duration=1.04)
    reports = run(scenario, "kf-dual", 0.1)
    truth = scenario.truth(reports["time"])
    after = reports["time"] >= start + 0.02
    first = reports[np.argmax(reports["triggers"] > 0)]
    # The decimator's filter reaches two of its 32 samples a cycle ahead, and a report is up to half of one off.
    triggered = float(first["time"] - first["since_trigger"]) + 2.5 / 1600
    onset = OnsetDetector(6400, 50, 1, 230 * math.sqrt(2)).process(np.array(scenario.voltages), (49.5, 50.5))[0]
    errors: Floats = reports["va_rms"][after] / np.abs(truth.phasors[after, 0]) - 1
    return SagResponse((max(triggered, onset.known_at) - start) * 50, float(np.abs(errors).max()), onset.time - start)
