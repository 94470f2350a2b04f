"""The calibration itself: live against a generator, or from one capture."""

from collections.abc import Callable, Iterable

import numpy as np

from calibration.bench.points import Point, Sampler, Unsteady, measure_point, outputs_of
from calibration.bench.solution import ABSOLUTE_PHASE, SHARED_CLOCK, Budget, Calibration, solve
from calibration.generators.generator import Generator, Sine
from calibration.generators.reference import Reference
from drivers.device import Block, DeviceInfo, Floats
from drivers.errors import InputError

Progress = Callable[[str, int, int], None]
POINT_S = 1.0
_TRIES = 4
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

    def take(self, rms: float, frequency: float, seconds: float = POINT_S) -> tuple[Point, Floats]:
        """A point and its raw samples, once the signal has settled."""
        setting = self.generator.set_sine(rms, frequency)
        tries_left = _TRIES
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
    orders = [order for order in _RESPONSE_ORDERS if order * nominal_frequency < 0.3 * info.sample_rate]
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
        found[stage].append(bench.take(rms, frequency)[0])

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
    notes = [*_budget_notes(budget), *[SHARED_CLOCK] * shares_clock]
    if not reference.read_meter and generator.rms_uncertainty:
        notes.append("Linearity and frequency response include the generator's own. --meter takes those out.")
    sweep = sorted([levels[0], *found["Frequency"], *found["Response"]], key=lambda point: point.true.frequency)
    return Calibration(info, profile, levels, sweep, found["Verification"], notes)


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
        "A capture has one level and one frequency, so it shows no linearity or response.",
    ]
    if budget.clock_ppm is None:
        notes.append("The clock is not calibrated, because no --reference-frequency was given.")
    return Calibration(info, profile, [fitted], [], [check], notes)


def _budget_notes(budget: Budget) -> list[str]:
    clock = "" if budget.clock_ppm is None else f" and ±{budget.clock_ppm:g} ppm"
    notes = [
        f"Uncertainties are at 95 %, and take the reference as good to ±{100 * budget.gain[0]:g} %{clock}.",
        ABSOLUTE_PHASE,
    ]
    if budget.gain.max() >= 0.005:
        notes.append(
            "The gain is only as good as the generator, about 1 %: the whole TVE limit. Use a reference meter."
        )
    return notes
