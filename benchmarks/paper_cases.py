"""One Monte Carlo run of each paper's experiment. Errors are against the scenario's formula."""

import math
from typing import Any, NamedTuple

import numpy as np

import estimators
from calibration.conformance.metrics import phasor
from drivers.simulated.scenario import Sag, Scenario, load_scenario
from drivers.simulated.waveform import Truth, Waveform
from estimators.kalman.onset import OnsetDetector
from estimators.kernel import Floats
from estimators.reports import PHASES, Reports

# Samples go on this long after a scenario's end, so that estimators that look ahead report up to it.
_TAIL_S = 0.07
_SETTLED_S = 0.15


def run(scenario: Scenario, method: str, start_s: float, **tuning: Any) -> tuple[Reports, Truth]:
    """A report for each sample, or 1000 a second, flagged or not."""
    waveform, rate, end_s = Waveform(scenario), scenario.sample_rate, scenario.duration or 1.0
    samples = waveform.samples(0, round((end_s + _TAIL_S) * rate))
    reports = estimators.estimate(samples, rate, scenario.nominal_frequency, method, min(rate, 1000), **tuning)
    reports = reports[(reports["time"] >= start_s) & (reports["time"] <= end_s)]
    return reports, waveform.truth(reports["time"])


def variant(name: str, **changes: Any) -> Scenario:
    return load_scenario(name).model_copy(update=changes)


class HarmonicErrors(NamedTuple):
    frequency: float
    """RMSE in Hz over the whole run, as the paper's equation 31 has it."""
    amplitude: float
    """The worst after the abrupt changes, in peak volts."""


def harmonic_errors(case: int, seed: int, **tuning: Any) -> HarmonicErrors:
    base, angles = load_scenario(f"harmonic-case{case}"), np.random.default_rng(seed).uniform(0, 180, 3)
    harmonics = tuple(each.model_copy(update={"angle": angles[each.order - 1] - angles[0]}) for each in base.harmonic)
    scenario = base.model_copy(
        update={"seed": seed, "angles": tuple(angles[0] + np.array(base.angles)), "harmonic": harmonics}
    )
    reports, truth = run(scenario, "ukf-harmonic", 0, **tuning)
    amplitudes = np.column_stack([reports[f"{phase}_rms"] for phase in PHASES]) - np.abs(truth.phasors)
    # Every sample of the run counts. Those before the first report take its frequency.
    times = np.arange(round(scenario.sample_rate) + 1) / scenario.sample_rate
    errors = np.interp(times, reports["time"], reports["frequency"]) - Waveform(scenario).truth(times).frequency
    return HarmonicErrors(
        float(np.sqrt(np.mean(errors**2))),
        math.sqrt(2) * float(np.abs(amplitudes[reports["time"] >= _SETTLED_S]).max()),
    )


def cramer_rao_hz(samples: float, snr_db: float, phases: int, rate: float = 6000) -> float:
    return math.sqrt(12 / (10 ** (snr_db / 10) * phases * samples**3)) * rate / (2 * math.pi)


def recurrence_final_error(seconds: float, snr_db: float, phases: int, seed: int) -> tuple[float, float]:
    """The error after this long, and the Cramér-Rao bound for that many samples."""
    shift = np.random.default_rng(seed).uniform(0, 360)
    scenario = variant(
        "recurrence", seed=seed, snr_db=snr_db, amplitudes_pu=(1,) * phases, angles=(shift, shift - 120, shift + 120)
    )
    samples = Waveform(scenario).samples(0, round((seconds + _TAIL_S) * 6000))
    last = estimators.estimate(samples, 6000, 60, "ukf-recurrence", 1, preset="steady")[-1]
    return float(last["frequency"] - 59.5), cramer_rao_hz(last["time"] * 6000, snr_db, phases)


class DcErrors(NamedTuple):
    """The worst from 0.1 s after the change, in per unit of the peak, and Hz."""

    amplitude: float
    dc: float
    frequency: float


def dc_errors(name: str, seed: int, snr_db: float | None = 60, is_redrawn: bool = False, **tuning: Any) -> DcErrors:
    """Redrawn, the wave, its harmonics and the swing of frequency each start at any angle."""
    scenario = variant(name, seed=seed, snr_db=snr_db)
    if is_redrawn:
        angles = iter(np.random.default_rng(seed).uniform(-180, 180, 4).tolist())
        parts = {
            key: tuple(part.model_copy(update={"angle": next(angles)}) for part in getattr(scenario, key))
            for key in ("harmonic", "modulation")
        }
        scenario = scenario.model_copy(update=parts | {"angles": (next(angles),)})
    reports, truth = run(scenario, "ukf-dc", 0.4, **tuning)
    dc = 0.8 * np.exp(-0.5 * reports["time"]) if name == "dc-decaying" else 0.8
    errors = (
        math.sqrt(2) * (reports["va_rms"] - np.abs(truth.phasors[:, 0])),
        reports["va_dc"] - dc,
        reports["frequency"] - truth.frequency,
    )
    return DcErrors(*(float(np.abs(error).max()) for error in errors))


def mmae_errors(name: str, seed: int, method: str = "mmae", **tuning: Any) -> tuple[float, float, float]:
    """The mean absolute errors of frequency (Hz), positive-sequence angle (rad) and the phasors (peak V)."""
    random = np.random.default_rng(seed)
    amplitudes, angles = random.uniform(0.9, 1.1, 3), random.uniform(-180, 180) + np.array([0, -120, 120])
    scenario = variant(name, seed=seed, amplitudes_pu=tuple(amplitudes), angles=tuple(angles))
    reports, truth = run(scenario, method, 0, **tuning)
    positive = truth.phasors @ np.exp(2j * np.pi / 3 * np.arange(3))
    phasors = np.column_stack([phasor(reports, phase) for phase in PHASES])
    errors = (
        reports["frequency"] - truth.frequency,
        np.angle(phasor(reports, "v1") / positive),
        math.sqrt(2) * (phasors - truth.phasors),
    )
    frequency, angle, state = (float(np.mean(np.abs(error))) for error in errors)
    return frequency, angle, state


class SagResponse(NamedTuple):
    flagged_after_cycles: float
    """Until the sample that released the trigger, with the decimator's delay."""
    amplitude_error: float
    """The worst, from one cycle after the sag."""
    onset_error_s: float


def dual_sag(degrees: float, seed: int) -> SagResponse:
    """A 30 % sag of one phase, at 40 dB with a 5 % fifth harmonic, this far past the wave's peak."""
    start = 0.5 + degrees / 360 / 50
    scenario = variant("kf-sag", seed=seed, sag=(Sag(start=start, level_pu=0.7),))
    reports, truth = run(scenario, "kf-dual", 0.1)
    after = reports["time"] >= start + 0.02
    first = reports[np.argmax(reports["triggers"] > 0)]
    # The decimator's filter reaches two of its 32 samples a cycle ahead, and a report is up to half of one off.
    triggered = float(first["time"] - first["since_trigger"]) + 2.5 / 1600
    onset = OnsetDetector(6400, 50, 1, 230 * math.sqrt(2)).process(Waveform(scenario).samples(0, 6400), (49.5, 50.5))[0]
    errors: Floats = reports["va_rms"][after] / np.abs(truth.phasors[after, 0]) - 1
    return SagResponse((max(triggered, onset.known_at) - start) * 50, float(np.abs(errors).max()), onset.time - start)
