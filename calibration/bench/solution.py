"""From measured points to a device's errors with their uncertainties, and to the verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from calibration.bench.points import Point
from calibration.laboratory import Laboratory
from calibration.profile import ChannelErrors, Profile
from calibration.verdicts import Verdict, decide, worst_of
from drivers.device import DeviceInfo, Floats, Role
from drivers.errors import DeviceError

COVERAGE = 1.96
_MOST_PHASE_DEGREES = 45
_MOST_CRYSTAL_PPM = 250
ABSOLUTE_PHASE = "Phase is calibrated between the channels only. Absolute phase needs a source locked to a PPS."
SHARED_CLOCK = "The generator runs on the device's own clock. Such a loopback cannot show the clock's error."


class Deviation(NamedTuple):
    """Gain in %, phase in degrees, frequency in ppm."""

    gain: Floats
    phase: Floats
    frequency: float

    @property
    def parts(self) -> list[Floats]:
        return [np.atleast_1d(each) for each in (self.gain, self.phase, self.frequency)]


LIMITS = Deviation(np.array(0.25), np.array(0.1), 50.0)
"""Within these, the fit must agree with its own reference at the points that it has not used."""


class Budget(NamedTuple):
    """What the reference adds, at 95 %. Arrays have a value for each channel."""

    description: str
    gain: Floats
    offset_v: float
    skew_s: Floats
    clock_ppm: float | None
    """None where the clock cannot be measured."""


class State(NamedTuple):
    """As found or as left, at each point of the verification. NaN was not measured."""

    errors: list[Deviation]
    uncertainties: list[Deviation]
    verdicts: list[Verdict]

    @property
    def verdict(self) -> Verdict:
        return worst_of(self.verdicts)

    def worst(self, part: int) -> tuple[Floats, Floats]:
        """For each channel, the largest error of a kind, and its uncertainty."""
        errors, bounds = (np.array([it.parts[part] for it in each]) for each in self[:2])
        rows = np.nan_to_num(np.abs(errors)).argmax(axis=0), np.arange(errors.shape[1])
        return errors[rows], bounds[rows]


@dataclass(frozen=True)
class Calibration:
    info: DeviceInfo
    profile: Profile
    amplitude_sweep: list[Point]
    frequency_sweep: list[Point]
    checks: list[Point]
    budget: Budget
    notes: list[str] = field(default_factory=list)
    in_use: Profile | None = None
    """The device is found with it."""
    laboratory: Laboratory = field(default_factory=Laboratory)
    is_verification: bool = False
    """The device is then left as it was found."""

    def as_found(self, point: Point) -> Deviation:
        return self._through(self.in_use, point)

    def as_left(self, point: Point) -> Deviation:
        return self._through(self.in_use if self.is_verification else self.profile, point)

    @property
    def found(self) -> State:
        return self._state(self.as_found)

    @property
    def left(self) -> State:
        return self._state(self.as_left)

    @property
    def verdict(self) -> Verdict:
        """A fit that disagrees with its reference is not put to use, so it cannot pass."""
        return self.left.verdict if self.passed or self.is_verification else Verdict.FAIL

    @property
    def limits(self) -> Deviation:
        chosen = self.laboratory
        clock = chosen.clock_limit_ppm if chosen.judges_clock else math.nan
        return Deviation(np.array(chosen.gain_limit_percent), np.array(chosen.phase_limit_degrees), clock)

    def _through(self, profile: Profile | None, point: Point) -> Deviation:
        known = (
            [*profile.errors_of(self.info, Role.VOLTAGE), *profile.errors_of(self.info, Role.CURRENT)]
            if profile
            else []
        )
        known += [ChannelErrors()] * (len(point.rms) - len(known))
        gains, skews = np.array([(each.gain, each.skew_us * 1e-6) for each in known]).T
        frequency = point.frequency * (1 + profile.clock_error_ppm * 1e-6 if profile else 1)
        has_volts = profile is not None or self.info.unit not in ("FS", "counts")
        has_clock = self.profile.clock_uncertainty_ppm is not None
        return Deviation(
            100 * (point.rms / gains / point.true.rms - 1) * (1 if has_volts else math.nan),
            np.degrees(point.phase) - 360 * frequency * (skews - skews[0]),
            1e6 * (frequency / point.true.frequency - 1) if has_clock else math.nan,
        )

    def uncertainty(self, point: Point) -> Deviation:
        """Of an error at this point: the reference's, and the noise."""
        budget, is_other = self.budget, np.arange(len(point.rms)) > 0
        turned = 2 * np.pi * point.true.frequency * budget.skew_s
        return Deviation(
            100 * np.hypot(budget.gain, COVERAGE * point.rms_deviation / point.rms),
            np.degrees(np.hypot(turned, COVERAGE * point.phase_deviation)) * is_other,
            math.hypot(budget.clock_ppm or 0.0, 1e6 * COVERAGE * point.frequency_deviation / point.frequency),
        )

    def _state(self, deviation: Callable[[Point], Deviation]) -> State:
        errors, bounds = [*map(deviation, self.checks)], [*map(self.uncertainty, self.checks)]
        verdicts = [
            worst_of(
                decide(error, bound, limit[0])
                for part, limit in enumerate(self.limits.parts)
                if not np.isnan(limit[0])
                for error, bound in zip(own.parts[part], its.parts[part], strict=True)
            )
            for own, its in zip(errors, bounds, strict=True)
        ]
        return State(errors, bounds, verdicts)

    @property
    def passed(self) -> bool:
        """Whether the fit agrees with its own reference. That says nothing of how good the reference is."""
        left = [self._through(self.profile, point) for point in self.checks]
        return not any(np.any(np.abs(each[part]) > limit) for each in left for part, limit in enumerate(LIMITS))

    @property
    def linearity_percent(self) -> Floats | None:
        """The largest departure from one gain, as a share of the largest test voltage."""
        levels = np.array([point.true.rms for point in self.amplitude_sweep])
        if len(set(levels)) < 3:
            return None
        errors = np.array([self._through(self.profile, point).gain for point in self.amplitude_sweep])
        return np.abs(errors * levels[:, None] / levels.max()).max(axis=0)

    @property
    def sinad_db(self) -> Floats:
        top = self.amplitude_sweep[0]
        return 20 * np.log10(top.rms / np.hypot(top.noise, top.distortion))

    @property
    def effective_bits(self) -> Floats:
        """Against the converter's range where that is known, and else against the test signal."""
        top = self.amplitude_sweep[0]
        spans = np.array([(channel.rails[1] - channel.rails[0]) * abs(channel.gain) for channel in self.info.measured])
        spans = np.where(np.isfinite(spans), spans, 2 * math.sqrt(2) * top.rms)
        return np.log2(spans / (np.hypot(top.noise, top.distortion) * math.sqrt(12)))


def solve(
    info: DeviceInfo, nominal_frequency: float, for_gain: list[Point], points: list[Point], budget: Budget
) -> Profile:
    """`points` lie near the nominal frequency. Those `for_gain` have a voltage that the reference knows."""
    for channel, phase in zip(info.measured, np.degrees(points[0].phase), strict=True):
        if abs(phase) > _MOST_PHASE_DEGREES:
            raise DeviceError(
                f"The channel {channel.name} is {phase:.0f}° from where it should be. Check that the inputs are "
                "wired in parallel and not inverted, or give --generator-channels 3 for a three-phase source."
            )
    gain, gain_error = _mean([(p.rms / p.true.rms, p.rms_deviation / p.true.rms) for p in for_gain])
    offset, offset_error = _mean([(p.dc, p.rms_deviation) for p in points])
    speeds = [2 * np.pi * p.true.frequency for p in points]
    skew, skew_error = _mean([(p.phase / w, p.phase_deviation / w) for p, w in zip(points, speeds, strict=True)])
    clock, clock_error = _mean(
        [(p.true.frequency / p.frequency - 1, p.frequency_deviation / p.frequency) for p in points]
    )
    ppm = float(clock) * 1e6
    if (
        budget.clock_ppm is not None
        and info.rate_tolerance
        and abs(ppm) > 2 * (1e6 * info.rate_tolerance + budget.clock_ppm)
    ):
        budget = budget._replace(clock_ppm=None)
    channels = tuple(
        ChannelErrors(
            name=channel.name,
            gain=gain[at],
            offset=offset[at],
            skew_us=skew[at] * 1e6 if at else 0.0,
            gain_uncertainty=math.hypot(gain_error[at], gain[at] * budget.gain[at]),
            offset_uncertainty=math.hypot(offset_error[at], gain[at] * budget.offset_v),
            skew_uncertainty_us=math.hypot(skew_error[at], budget.skew_s[at]) * 1e6 if at else 0.0,
        )
        for at, channel in enumerate(info.measured)
    )
    return Profile(
        device=info.name,
        date=datetime.now(UTC).replace(microsecond=0),
        sample_rate=info.sample_rate,
        reference=budget.description,
        frequency=nominal_frequency,
        clock_error_ppm=0.0 if budget.clock_ppm is None else ppm,
        clock_uncertainty_ppm=None if budget.clock_ppm is None else math.hypot(clock_error * 1e6, budget.clock_ppm),
        channel=channels[: len(info.voltages)],
        current=channels[len(info.voltages) :] or None,
    )


def doubts_about_clock(point: Point, profile: Profile, budget: Budget) -> list[str]:
    ppm = 1e6 * (point.true.frequency / point.frequency - 1)
    is_dropped = profile.clock_uncertainty_ppm is None
    if budget.clock_ppm is None or not (is_dropped or abs(ppm) > _MOST_CRYSTAL_PPM):
        return []
    outcome = (
        "The clock is left as it is"
        if is_dropped
        else "Unless the device has a ceramic resonator, the profile is wrong"
    )
    return [
        f"The clock seems {ppm:+.0f} ppm off, which is too much for a crystal, so the generator's frequency may be. "
        f"{outcome}. --reference-frequency takes a counter's reading."
    ]


def _mean(measured: list[tuple[Floats | float, Floats | float]]) -> tuple[Floats, Floats]:
    """The weighted mean of (value, deviation) pairs, and its 95 % uncertainty.

    Where the values scatter more than their noise explains, the scatter counts instead.
    """
    from scipy import special

    values, deviations = (np.array(column) for column in zip(*measured, strict=True))
    weights = deviations**-2.0
    mean = np.sum(weights * values, axis=0) / weights.sum(axis=0)
    factor, freedom = np.full(np.shape(mean), COVERAGE), len(values) - 1
    if freedom:
        scatter = np.sum(weights * (values - mean) ** 2, axis=0)
        by_scatter = special.stdtrit(freedom, 0.975) * np.sqrt(scatter / freedom)
        factor = np.where(scatter > special.chdtri(freedom, 0.01), by_scatter, factor)
    return mean, factor / np.sqrt(weights.sum(axis=0))
