"""The calibration itself: live against a generator, or from one capture."""

from collections.abc import Callable, Iterable

import numpy as np

from calibration.bench.points import Point, Unsteady, check_against_first, measure_point, outputs_of
from calibration.bench.sampler import Sampler
from calibration.bench.solution import ABSOLUTE_PHASE, SHARED_CLOCK, Budget, Calibration, doubts_about_clock, solve
from calibration.generators.generator import Generator, Sine, WrongSignal
from calibration.generators.reference import Reference
from drivers.device import Block, DeviceInfo, Floats
from drivers.errors import InputError

Progress = Callable[[str, int, int], None]
POINT_S = 1.0
_TRIES, _MANUAL_TRIES, _MOST_MENDINGS = 4, 2, 5
_MOST_FIRST_ERROR = 0.1
_LONGEST_CAPTURE_S = 12
_SHORTEST_CAPTURE_CYCLES = 9
# (share of the voltage limit, Hz from nominal). The checks lie between the points of the fit.
_LEVELS = ((1.0, 0), (0.8, 0), (0.6, 0), (0.4, 0), (0.2, 0))
_NEAR = ((1.0, -5), (1.0, -2), (1.0, 2), (1.0, 5))
_CHECKS = ((0.9, -1.3), (0.7, 0.5), (0.5, 3.5))
_RESPONSE_ORDERS = (2, 3, 5, 7, 11, 13)


class Bench:
    """A generator, a reference and a device, all open."""

    def __init__(self, generator: Generator, reference: Reference, sampler: Sampler) -> None:
        self.generator, self.reference, self.sampler = generator, reference, sampler

    def take(
        self, rms: float, frequency: float, seconds: float = POINT_S, like: Point | None = None
    ) -> tuple[Point, Floats]:
        """A point and its raw samples, once the signal has settled. It must show the gain and clock of `like`."""
        return self.measure(self.generator.set_sine(rms, frequency), seconds, like)

    def measure(self, setting: Sine, seconds: float, like: Point | None) -> tuple[Point, Floats]:
        mendings_left = _MOST_MENDINGS
        while True:
            try:
                point, raw = self._steady_point(setting, seconds)
                if like:
                    check_against_first(point, like, self.sampler.info)
                return point, raw
            except WrongSignal as error:
                if not mendings_left or not self.generator.ask_to_mend(str(error)):
                    raise
                mendings_left -= 1

    def _steady_point(self, setting: Sine, seconds: float) -> tuple[Point, Floats]:
        tries_left = _MANUAL_TRIES if self.generator.is_manual else _TRIES
        while True:
            raw = self.sampler.take(seconds, self.generator.settling_s)
            try:
                measure_point(raw, self.sampler.info, setting, self.generator.angles)
            except Unsteady:
                tries_left -= 1
                if not tries_left:
                    raise
            else:
                # The meter is read last, when it has had the longest time to settle.
                true = self.reference.true_sine(setting)
                return measure_point(raw, self.sampler.info, true, self.generator.angles), raw


def calibrate_live(bench: Bench, nominal_frequency: float, progress: Progress) -> Calibration:
    generator, reference, info = bench.generator, bench.reference, bench.sampler.info
    highest = min(0.3 * info.sample_rate, generator.highest_frequency)
    orders = [order for order in _RESPONSE_ORDERS if order * nominal_frequency < highest]
    response = tuple((1.0, (order - 1) * nominal_frequency) for order in orders)
    stages = {"Amplitude": _LEVELS, "Frequency": _NEAR, "Response": response, "Verification": _CHECKS}
    if generator.is_manual:
        stages = {
            "Amplitude": _LEVELS[::2],
            "Frequency": _NEAR[::3],
            "Response": (),
            "Verification": _CHECKS[1:2],
        }
    found: dict[str, list[Point]] = {stage: [] for stage in stages}
    plan = [(stage, *point) for stage, points in stages.items() for point in points]
    for done, (stage, share, offset) in enumerate(plan):
        rms, frequency = share * generator.max_rms, nominal_frequency + offset
        progress(f"{stage}: {rms:.4g} V at {frequency:g} Hz", done, len(plan))
        first = found["Amplitude"][0] if done else None
        point = bench.take(rms, frequency, like=first if generator.is_manual else None)[0]
        if not first and (doubt := _doubt_about_level(point, info)) and generator.ask_to_mend(doubt):
            point = bench.measure(Sine(rms, frequency), POINT_S, None)[0]
        found[stage].append(point)

    shares_clock = generator.shares_clock_with(info.name)
    on_first_output = outputs_of(info, generator.outputs) == 0
    budget = Budget(
        reference.description,
        np.where(
            on_first_output,
            reference.rms_uncertainty,
            max(reference.rms_uncertainty, generator.rms_uncertainty),
        ),
        generator.offset_uncertainty_v,
        np.where(on_first_output, 0.0, generator.alignment_uncertainty_s),
        None if shares_clock else reference.frequency_uncertainty_ppm,
    )
    levels = found["Amplitude"]
    profile = solve(
        info,
        nominal_frequency,
        levels[: None if reference.knows_each_level else 1],
        levels + found["Frequency"],
        budget,
    )
    notes = [*_budget_notes(budget), *[SHARED_CLOCK] * shares_clock, *doubts_about_clock(levels[0], profile, budget)]
    if doubt := _doubt_about_level(levels[0], info):
        notes.append(doubt)
    if not reference.read_meter and generator.rms_uncertainty:
        notes.append("Linearity and frequency response include the generator's own. --meter takes those out.")
    sweep = sorted([levels[0], *found["Frequency"], *found["Response"]], key=lambda point: point.true.frequency)
    return Calibration(info, profile, levels, sweep, found["Verification"], budget, notes)


def _doubt_about_level(point: Point, info: DeviceInfo) -> str:
    """A slip that is made at every point would pass for the input's gain."""
    if info.unit != "V" or abs(point.rms[0] / point.true.rms - 1) < _MOST_FIRST_ERROR:
        return ""
    return (
        f"{info.measured[0].name} reads {point.rms[0]:.4g} V for {point.true.rms:.4g} V. Unless a divider explains "
        "that, the generator is set in peak-to-peak volts, or for a load of 50 Ω."
    )


def calibrate_capture(
    info: DeviceInfo, blocks: Iterable[Block], true: Sine, angles: tuple[float, ...], budget: Budget
) -> Calibration:
    """Two thirds of the capture give the errors, and the last third verifies them."""
    parts, count = [], 0
    for block in blocks:
        parts.append(block.samples)
        count += len(block.samples)
        if count >= _LONGEST_CAPTURE_S * info.sample_rate:
            break
    raw = np.concatenate(parts)[: round(_LONGEST_CAPTURE_S * info.sample_rate)]
    if len(raw) / info.sample_rate * true.frequency < _SHORTEST_CAPTURE_CYCLES:
        raise InputError(
            f"{info.name} is too short to calibrate from. Capture {_SHORTEST_CAPTURE_CYCLES} cycles or more."
        )
    fitted, check = (measure_point(part, info, true, angles) for part in np.split(raw, [2 * len(raw) // 3]))
    profile = solve(info, true.frequency, [fitted], [fitted], budget)
    notes = [
        *_budget_notes(budget),
        *doubts_about_clock(fitted, profile, budget),
        "A capture has one level and one frequency, so it shows no linearity or response.",
    ]
    if budget.clock_ppm is None:
        notes.append("The clock is not calibrated, because no --reference-frequency was given.")
    return Calibration(info, profile, [fitted], [], [check], budget, notes)


def _budget_notes(budget: Budget) -> list[str]:
    clock = "" if budget.clock_ppm is None else f" and ±{budget.clock_ppm:g} ppm"
    notes = [
        f"Uncertainties are at 95 %, and take the reference as good to ±{100 * budget.gain[0]:g} %{clock}.",
        ABSOLUTE_PHASE,
    ]
    if budget.gain.max() >= 0.005:
        notes.append(
            f"The gain is good only to {100 * budget.gain.max():g} %, and the TVE limit is 1 %. Use a good meter."
        )
    return notes
