"""Runs the planned tests on an estimator."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from calibration.conformance import metrics, plan
from calibration.conformance.plan import Case, Setup, StepTest, Sweep
from calibration.conformance.results import Check, Conformance
from drivers.simulated.waveform import Waveform
from estimators.kernel import Floats
from estimators.reports import Reports

Progress = Callable[[str, int, int], None]
"""Is told the name of the running test, the signals done and their total."""


class Estimator(Protocol):
    def process(self, block: Floats) -> Reports: ...


def run_conformance(
    name: str,
    create: Callable[[], Estimator],
    setup: Setup,
    classes: Sequence[str] = plan.CLASSES,
    progress: Progress = lambda test, done, total: None,
) -> Conformance:
    """`create` must give a fresh three-phase estimator for the setup each time it is called."""
    tests: list[tuple[str, Sweep | StepTest]] = []
    for each in classes:
        tests += [(each, sweep) for sweep in plan.sweeps(setup, each)]
        tests += [(each, step) for step in plan.step_tests(setup, each)]

    total, done = sum(len(test.cases) for _, test in tests), 0
    latency = measure_latency(create(), setup)
    checks: list[Check] = []
    for performance_class, test in tests:
        runs = []
        for case in test.cases:
            progress(f"{performance_class}: {test.name}", done, total)
            runs.append(_run_case(create(), case, setup))
            done += 1
        if isinstance(test, StepTest):
            checks += _judge_steps(performance_class, test, runs)
        elif runs:
            checks += _judge_sweep(performance_class, test, runs)
    checks += [Check(each, "Latency", "Latency", "s", latency, plan.latency_limit_s(setup, each)) for each in classes]
    checks.sort(key=lambda check: classes.index(check.performance_class))
    not_run = [f"{each}: {test.name}, which has no signal at these rates" for each, test in tests if not test.cases]
    lowest_missing = math.ceil(setup.sample_rate / 2 / setup.nominal_frequency)
    if lowest_missing <= 50:
        not_run.append(f"Harmonics from order {lowest_missing}, which lie above half of the sample rate")
    return Conformance(name, setup, tuple(checks), tuple(not_run))


def measure_responses(create: Callable[[], Estimator], setup: Setup, nominal_voltage: float) -> Floats:
    """The response times of TVE, FE and RFE by class P's limits: the longer of a step of +10 % and one of +10°."""
    found = []
    for test in plan.step_tests(setup, "P")[::2]:
        cases = [case.changed(nominal_voltage=nominal_voltage) for case in test.cases]
        runs = [_run_case(create(), case, setup) for case in cases]
        if any(reports is None for reports in runs):
            return np.full(3, np.nan)
        found.append([check.worst for check in _judge_steps("P", test._replace(cases=cases), runs)[:3]])
    return np.max(found, axis=0)


def _run_case(estimator: Estimator, case: Case, setup: Setup) -> Reports | None:
    """The reports to judge, or None if some are missing."""
    samples = Waveform(case.scenario).samples(0, math.ceil((case.end + plan.TAIL_S) * setup.sample_rate))
    reports = estimator.process(samples)
    reports = reports[(reports["time"] >= case.start - 1e-9) & (reports["time"] <= case.end + 1e-9)]
    expected = max(1, math.floor((case.end - case.start) * setup.report_rate - 1e-6))
    return reports if len(reports) >= expected else None


def _judge_sweep(performance_class: str, sweep: Sweep, runs: list[Reports | None]) -> list[Check]:
    worst = np.full((len(runs), 3), math.inf)
    for row, (case, reports) in enumerate(zip(sweep.cases, runs, strict=True)):
        if reports is not None:
            worst[row] = np.max(metrics.errors(reports, Waveform(case.scenario).truth(reports["time"])), axis=1)
    return sweep_checks(performance_class, sweep, worst)


def sweep_checks(performance_class: str, sweep: Sweep, worst: Floats) -> list[Check]:
    """From the worst TVE, FE and RFE of each case. A column of NaN was not measured."""
    parameters = np.array([case.parameter for case in sweep.cases])
    return [
        Check(
            performance_class, sweep.name, quantity, unit, float(column.max()), limit,
            tuple((float(value), float(column[parameters == value].max())) for value in np.unique(parameters)),
            (sweep.parameter, f"{quantity} ({unit})"), limit,
        )
        for (quantity, unit), limit, column in zip(metrics.QUANTITIES, sweep.limits, worst.T, strict=True)
        if limit is not None and not np.isnan(column).all()
    ]  # fmt: skip


def _judge_steps(performance_class: str, test: StepTest, runs: list[Reports | None]) -> list[Check]:
    """Interleaves the runs, whose steps fall at different places between two reports."""
    change = test.cases[0].scenario.sag[0]
    parts = []
    for case, reports in zip(test.cases, runs, strict=True):
        if reports is None:
            return [Check(performance_class, test.name, "Reports missing", "s", math.inf, test.response_s[0])]
        truth = Waveform(case.scenario).truth(reports["time"])
        value = reports["v1_angle"] if change.phase_jump else reports["v1_rms"] / case.scenario.nominal_voltage - 1
        progress = value / (change.phase_jump or change.level_pu - 1)
        parts.append([reports["time"] - case.parameter, progress, *metrics.errors(reports, truth, False)])
    joined = np.concatenate(parts, axis=1)
    times, progress, *errors = joined[:, np.argsort(joined[0], kind="stable")]
    shown = np.abs(times) <= max(test.response_s) / 2

    def curve(values: Floats) -> tuple[tuple[float, float], ...]:
        return tuple(zip(times[shown].tolist(), values[shown].tolist(), strict=True))

    axis = "Time from the step (s)"
    checks = [
        Check(
            performance_class, test.name, f"{quantity} response", "s", metrics.response_time(times, error, steady),
            allowed, curve(error), (axis, f"{quantity} ({unit})"), steady,
        )
        for (quantity, unit), error, steady, allowed in zip(
            metrics.QUANTITIES, errors, test.steady_limits, test.response_s, strict=True
        )
        if steady is not None
    ]  # fmt: skip
    delay = Check(performance_class, test.name, "Delay", "s", metrics.delay_time(times, progress), test.delay_s)
    overshoot = Check(
        performance_class, test.name, "Overshoot", "%", metrics.overshoot_percent(progress),
        test.overshoot_percent, curve(100 * progress), (axis, "Step made (%)"), 100 + test.overshoot_percent,
    )  # fmt: skip
    return [*checks, delay, overshoot]


def measure_latency(estimator: Estimator, setup: Setup) -> float:
    """The longest time from a report's instant to the sample that releases it."""
    waveform = Waveform(setup.scenario())
    settled = math.ceil(2 * plan.SETTLE_S * setup.sample_rate)
    estimator.process(waveform.samples(0, settled))
    stride = math.ceil(setup.sample_rate / 10_000)
    samples = waveform.samples(settled, math.ceil(max(0.3, 3 / setup.report_rate) * setup.sample_rate))
    waits: list[float] = []
    for first in range(0, len(samples) - stride, stride):
        newest = (settled + first + stride - 1) / setup.sample_rate
        waits += (newest - estimator.process(samples[first : first + stride])["time"]).tolist()
    return max(waits, default=math.inf)
