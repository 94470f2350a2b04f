"""From a PMU's frames and the reference to the checks of each test."""

import math
from typing import Any, NamedTuple

import numpy as np

from calibration.conformance import metrics
from calibration.conformance.plan import StepTest, Sweep
from calibration.conformance.results import Check
from calibration.devices.frames import Frames, as_errors, ratios, with_sequence
from calibration.devices.reference import Reference
from calibration.devices.signals import Test
from drivers.errors import InputError
from estimators.kernel import Complexes, Floats

_SLOPE_S = 1e-3


class Figure(NamedTuple):
    """The worst value, the least and the most that it may truly be, and the reference's uncertainty."""

    worst: float
    least: float
    most: float
    uncertainty: float

    @classmethod
    def around(cls, worst: float, uncertainty: float) -> "Figure":
        return cls(worst, worst - uncertainty, worst + uncertainty, uncertainty)


UNSEEN = Figure(*[math.nan] * 4)


class Outcome(NamedTuple):
    """Of one signal. It is made of plain numbers, so that it can be stored."""

    figures: list[Figure]
    """Empty if too few frames have come, or the signal was not as planned."""
    frames: int = 0
    missing: int = 0
    gain_percent: float = math.nan
    time_us: float = math.nan
    """These two are the mean errors."""
    curves: tuple[tuple[tuple[float, float], ...], ...] = ()


class _Errors(NamedTuple):
    """Each is (3, n), for TVE, FE and RFE."""

    sizes: Floats
    least: Floats
    uncertainty: Floats
    ratios: Complexes


def judge(test: Test, reference: Reference, frames: Frames, rate: float) -> Outcome:
    start, end = map(reference.time_of, (reference.signal.start, reference.signal.end))
    frames, missing = frames.between(start, end), frames.missing(start, end, rate)
    if len(frames.times) <= missing or not reference.has_tone:
        return Outcome([], len(frames.times), missing)
    if test.plan is None:
        latency = Figure.around(float(frames.delay.max()), reference.uncertainty.time_s)
        return Outcome([latency], len(frames.times), missing)
    errors = _errors(frames, reference, by_sequence=isinstance(test.plan, StepTest))
    if isinstance(test.plan, StepTest):
        return Outcome([], len(frames.times), missing)._replace(**_of_steps(test.plan, reference, frames, errors))
    figures = np.max([errors.sizes, errors.least, errors.sizes + errors.uncertainty, errors.uncertainty], axis=2).T
    mean, hertz = complex(errors.ratios.mean()), float(reference.truth(frames.times[:1]).frequency[0])
    late_us = 1e6 * math.atan2(mean.imag, mean.real) / (2 * math.pi * hertz)
    return Outcome(
        [Figure(*row) for row in figures.tolist()], len(frames.times), missing, 100 * (abs(mean) - 1), late_us
    )


def _errors(frames: Frames, reference: Reference, by_sequence: bool) -> _Errors:
    truth, known = reference.truth(frames.times), reference.uncertainty
    found = ratios(frames.phasors, with_sequence(truth))
    if not found.shape[1]:
        raise InputError(
            "The PMU sends no phasor of a phase that the reference has. Its positive sequence needs three of each."
        )
    if by_sequence and found.shape[1] in (1, 4):
        found = found[:, -1:]
    sizes = as_errors(
        np.array([100 * np.abs(found - 1).max(axis=1), frames.frequency - truth.frequency, frames.rocof - truth.rocof])
    )
    # An error of the time turns the phasor, and misplaces what changes.
    jerk = (reference.truth(frames.times + _SLOPE_S).rocof - truth.rocof) / _SLOPE_S
    time_s = min(known.time_s, 1e3)
    uncertainty = np.array([
        100 * np.hypot(math.hypot(known.gain, known.angle), 2 * np.pi * truth.frequency * time_s),
        np.hypot(known.frequency, truth.rocof * time_s), np.hypot(known.rocof, jerk * time_s),
    ])  # fmt: skip
    least = sizes - uncertainty
    # Whatever the clock does, the magnitude's error stands.
    least[0] = np.maximum(least[0], 100 * (as_errors(np.abs(found) - 1).max(axis=1) - known.gain))
    return _Errors(sizes, least, uncertainty, found)


def _of_steps(test: StepTest, reference: Reference, frames: Frames, errors: _Errors) -> dict[str, Any]:
    """Interleaves the steps, which fall at different places between two reports."""
    steps, known = reference.signal.scenario.sag, reference.uncertainty
    change, reach = steps[0], (steps[0].duration or 0) / 2
    after = frames.times[:, None] - [reference.time_of(each.start) for each in steps]
    after = after[np.arange(len(after)), np.abs(after).argmin(axis=1)]
    order = np.array([at for at in np.argsort(after) if abs(after[at]) <= reach])
    times, instant_s = after[order], math.hypot(known.instant_s, known.time_s)
    figures, curves = [], []
    for at, limit in enumerate(test.steady_limits):
        sizes, least, bound = (each[at][order] for each in errors[:3])
        outside = times[least > (limit or math.inf)]
        # Where the reference's instant is a little off, a report beside the step has all of it as its error.
        shortest = float(np.ptp(outside)) - instant_s if len(outside) else 0.0
        longest = metrics.response_time(times, sizes + bound, limit or math.inf)
        measured = metrics.response_time(times, sizes, limit or math.inf)
        figures.append(Figure(measured, shortest, longest, (longest - shortest) / 2))
        curves.append(sizes)
    # Against the device's own steady values, so that an error of its gain or its angle is no overshoot.
    stepped = np.where(times >= 0, change.level_pu * np.exp(1j * math.radians(change.phase_jump)), 1)
    seen = errors.ratios[order].mean(axis=1) * stepped
    values = np.angle(seen / seen[0]) if change.phase_jump else np.abs(seen)
    before, settled = (np.median(values[side * times > 0.75 * reach]) for side in (-1, 1))
    # A PMU that is stuck makes no step.
    progress = (values - before) / (settled - before if abs(settled - before) > 1e-9 else math.nan)
    figures.append(Figure.around(metrics.delay_time(times, progress), instant_s))
    figures.append(Figure.around(metrics.overshoot_percent(progress), 100 * known.wander / abs(stepped[-1] - 1)))
    shown = np.abs(times) <= max(test.response_s) / 2
    drawn = (tuple(zip(times[shown].tolist(), each[shown].tolist(), strict=True)) for each in (*curves, 100 * progress))
    return {"figures": figures, "curves": tuple(drawn)}


def checks_of(test: Test, outcomes: list[Outcome | None], latency_limit_s: float) -> list[Check]:
    """None stands for a signal that was not played."""

    def check(at: int, quantity: str, unit: str, limit: float, **drawn: Any) -> Check:
        rows = np.array([each.figures[at] if each and each.figures else UNSEEN for each in outcomes])
        worst, least, _, uncertainty = np.fmax.reduce(rows).tolist()
        span = least, float(rows[:, 2].max())
        return Check(
            test.performance_class, test.name, quantity, unit, worst, limit, uncertainty=uncertainty, span=span, **drawn
        )

    if isinstance(sweep := test.plan, Sweep):
        checks = []
        for at, ((quantity, unit), limit) in enumerate(zip(metrics.QUANTITIES, sweep.limits, strict=True)):
            worst: dict[float, float] = {}
            for signal, each in zip(test.signals, outcomes, strict=True):
                if each and each.figures:
                    worst[signal.parameter] = max(worst.get(signal.parameter, 0.0), each.figures[at].worst)
            if limit is not None:
                axes, curve = (sweep.parameter, f"{quantity} ({unit})"), tuple(sorted(worst.items()))
                checks.append(check(at, quantity, unit, limit, curve=curve, curve_axes=axes, curve_limit=limit))
        return checks
    if (steps := test.plan) is None:
        return [check(0, "Latency", "s", latency_limit_s)]
    assert isinstance(steps, StepTest)
    axis, curves = "Time from the step (s)", (outcomes[0] and outcomes[0].curves) or [()] * 4
    return [
        *(
            check(at, f"{quantity} response", "s", steps.response_s[at], curve=curves[at],
                  curve_axes=(axis, f"{quantity} ({unit})"), curve_limit=steps.steady_limits[at])
            for at, (quantity, unit) in enumerate(metrics.QUANTITIES)
        ),
        check(3, "Delay", "s", steps.delay_s),
        check(4, "Overshoot", "%", steps.overshoot_percent, curve=curves[3], curve_axes=(axis, "Step made (%)"),
              curve_limit=100 + steps.overshoot_percent),
    ]  # fmt: skip
