"""One estimator on one drawn signal, and on the standard's steps. Each trial can run in a process of its own."""

import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from calibration.benchmark.cramer_rao import cramer_rao
from calibration.conformance import metrics
from calibration.conformance.plan import Setup
from calibration.conformance.suite import measure_latency, measure_responses
from drivers.errors import InputError
from drivers.simulated.scenario import Scenario
from drivers.simulated.waveform import Waveform
from estimators import EstimatorError, registry
from estimators.kernel import Floats
from estimators.own.declared import Own
from estimators.own.supervision import Supervisor
from estimators.reports import Reports
from estimators.stream import Stream

Figures = dict[str, float]
Measure = Callable[[Reports, Scenario], Mapping[str, float]]
"""Gives further figures of one run."""
DYNAMICS = ("tve_response", "fe_response", "rfe_response", "latency")
_ERRORS = ("fe_rms", "fe_max", "fe_bias", "fe_crlb", "tve_rms", "tve_max", "tve_crlb", "rfe_rms", "rfe_max")
_BLOCK = 1 << 16
_WARM_UP_S = 0.5
# Windows counts a thread's time in steps of 16 ms, which is more than a run may take.
_busy_s = time.perf_counter if sys.platform == "win32" else time.thread_time


class Contender(NamedTuple):
    method: str | Own
    tuning: dict[str, Any]
    report_rate: float | None


class Trial(NamedTuple):
    """Some runs of a contender, which count from `start_s` on. Without that, the steps at the first one's rates."""

    contender: Contender
    scenarios: Sequence[Scenario]
    start_s: float | None
    measure: Measure | None = None


def run_trial(trial: Trial) -> tuple[list[Figures], list[str]]:
    """The figures of each run, and any warnings about the estimator."""
    warnings: list[str] = []
    contender, first = trial.contender, trial.scenarios[0]
    try:
        with registry.named(contender.method) as name:

            def create(scenario: Scenario) -> Stream:
                return registry.start(
                    name, registry.find(name), Supervisor(warnings.append), scenario.sample_rate,
                    scenario.nominal_frequency, len(scenario.amplitudes_pu), contender.report_rate, 0,
                    {"rails": Waveform(scenario).rails} | contender.tuning,
                )  # fmt: skip

            if trial.start_s is None:
                return [_dynamics(create, first, contender.report_rate)], warnings[:1]
            # Loading or compiling must not count as cost.
            _feed(create(first), Waveform(first), _WARM_UP_S)
            return [_run(create(each), each, trial, trial.start_s) for each in trial.scenarios], warnings[:1]
    except EstimatorError as error:
        raise InputError(str(error)) from error.__cause__


def pooled(runs: Sequence[Figures]) -> Figures:
    """Over all runs: the RMS of what is an RMS, the largest of maxima, the median cost, and else the mean."""

    def pool(name: str, values: Floats) -> float:
        # `missing_percent` tells of our own figures that are unknown. Nothing would tell of a user's.
        if not len(values := values[~np.isnan(values)] if name in _ERRORS else values):
            return math.nan
        if name.endswith(("_rms", "_crlb")):
            return float(np.sqrt(np.mean(values**2)))
        return float((np.max if name.endswith("_max") else np.median if name in ("cost", "speed") else np.mean)(values))

    return {name: pool(name, np.array([run.get(name, math.nan) for run in runs], float)) for name in runs[0]}


def _feed(stream: Stream, waveform: Waveform, seconds: float) -> tuple[Reports, float]:
    """All reports, and the processor time that they took."""
    parts, spent_s, count = [], 0.0, math.ceil(seconds * waveform.scenario.sample_rate)
    for first in range(0, count, _BLOCK):
        samples = np.ascontiguousarray(waveform.samples(first, min(_BLOCK, count - first))[:, : waveform.phase_count])
        began = _busy_s()
        parts.append(stream.process(samples))
        spent_s += _busy_s() - began
    return np.concatenate(parts), spent_s


def _run(stream: Stream, scenario: Scenario, trial: Trial, start_s: float) -> Figures:
    waveform, end_s = Waveform(scenario), scenario.duration or 0.0
    report_rate = trial.contender.report_rate or scenario.nominal_frequency
    # The signal goes on, so that every estimator reports up to the same end.
    fed_s = end_s + stream.reach_s[1] + 0.25 / scenario.nominal_frequency
    every, spent_s = _feed(stream, waveform, fed_s)
    reports = every[(every["time"] >= start_s - 1e-9) & (every["time"] <= end_s + 1e-9)]
    expected = math.floor(end_s * report_rate + 1e-6) - math.ceil(start_s * report_rate - 1e-6) + 1
    if expected < 1:
        raise InputError(f"No report falls between {start_s:g} and {end_s:g} s. Give the scenario a longer duration.")
    truth = waveform.truth(waveform.true_times(reports["time"]))
    errors = metrics.errors(reports, truth, each_phase=False)
    is_known = np.isfinite(errors.fe)
    bound = cramer_rao(scenario, reports["time"][is_known], stream.used_s)
    figures = {
        "good_percent": 100 * np.count_nonzero(reports["quality"] == 0) / expected,
        "missing_percent": 100 - 100 * np.count_nonzero(is_known) / expected,
        **_sizes("fe", errors.fe),
        "fe_bias": np.mean((reports["frequency"] - truth.frequency)[is_known]) if is_known.any() else math.nan,
        "fe_crlb": bound.fe,
        **_sizes("tve", errors.tve),
        "tve_crlb": bound.tve,
        **_sizes("rfe", errors.rfe),
        "window": sum(stream.used_s),
        "cost": spent_s / len(every) if len(every) else math.nan,
        "speed": fed_s / spent_s,
    }
    further = trial.measure(reports, scenario) if trial.measure else {}
    return {name: float(value) for name, value in {**figures, **further}.items()}


def _sizes(name: str, errors: Floats) -> Figures:
    known = errors[np.isfinite(errors)]
    sizes = (np.sqrt(np.mean(known**2)), known.max()) if len(known) else (math.nan, math.nan)
    return dict(zip((f"{name}_rms", f"{name}_max"), sizes, strict=True))


def _dynamics(create: Callable[[Scenario], Stream], like: Scenario, report_rate: float | None) -> Figures:
    nominal = like.nominal_frequency
    setup = Setup(nominal, like.sample_rate, report_rate or nominal, phases=len(like.amplitudes_pu))
    plain = setup.scenario()
    responses = measure_responses(lambda: create(plain), setup, like.nominal_voltage)
    return dict(zip(DYNAMICS, [*responses.tolist(), measure_latency(create(plain), setup)], strict=True))
