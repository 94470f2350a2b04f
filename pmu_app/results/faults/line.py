"""A transposed line, and what one of its ends has measured of a fault, in primary volts and amperes."""

import cmath
import itertools
import math
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.kernel import Complexes
from pmu_app.measurement.faults.evidence import DISTORTED
from pmu_app.measurement.faults.fault import Fault
from pmu_app.measurement.faults.types import phases_of
from pmu_app.settings.line import LineSettings

TRANSFORMER_RATIO, TRANSFORMER_ANGLE = 0.01, math.radians(0.5)
"""What a bound allows for the errors of protection transformers."""
LEAST_BOUND = 0.003
"""Of the line's length, for its sag and for what no model holds."""
# A line's susceptance in the zero sequence, over that in the positive one.
_ZERO_SUSCEPTANCE = 0.6
_CLEAN = 0.005
_WAVE_KM_S = 295_000.0
# Under this many volts to earth, values on a line of more than so many km cannot be primary ones.
_LEAST_PRIMARY_V, _LONGEST_LOW_VOLTAGE_KM = 1000.0, 3.0


class Declined(Exception):
    """Its text says why there is no distance."""


class Location(NamedTuple):
    km: float
    bound_km: float
    method: str


class Line(NamedTuple):
    km: float
    z1: complex
    z0: complex | None
    b1: float
    """These three are in ohms and siemens for each km."""

    @classmethod
    def of(cls, settings: LineSettings) -> "Line":
        return cls(settings.length_km or 0.0, settings.z1, settings.z0, 1e-6 * (settings.b1 or 0.0))

    def with_usual_capacitance(self, frequency: float) -> "Line":
        """That of an overhead line, on which waves travel at nearly the speed of light."""
        return self._replace(b1=(2 * math.pi * frequency / _WAVE_KM_S) ** 2 / self.z1.imag)

    def along(
        self, volts: Complexes, amps: Complexes, km: Floats, is_zero: bool = False
    ) -> tuple[Complexes, Complexes]:
        """One mode's voltage and current so far from the end. The distances get a last axis."""
        z, b = (self.z0 or self.z1, _ZERO_SUSCEPTANCE * self.b1) if is_zero else (self.z1, self.b1)
        angles = cmath.sqrt(z * 1j * b) * km
        straight, across = np.cosh(angles), km * np.sinc(1j * angles / np.pi)
        volts, amps = np.asarray(volts)[..., None], np.asarray(amps)[..., None]
        return volts * straight - z * across * amps, amps * straight - 1j * b * across * volts


class End(NamedTuple):
    """The arrays of the fault are (windows, phases), and those from before it (phases,)."""

    fault: Fault
    times: Floats
    """From the inception to each window."""
    volts: Complexes
    amps: Complexes
    volts_before: Complexes
    amps_before: Complexes
    distortion: float
    """That of the faulted currents. A transformer near saturation turns their angle by about as much."""
    is_line_to_line: bool

    @classmethod
    def of(cls, fault: Fault, info: DeviceInfo, line: Line) -> "End":
        if len(info.voltages) < 3 - info.line_to_line or len(info.currents) < 3:
            raise Declined("a distance needs the voltages and the currents of all three phases")
        if (info.unit, info.currents[0].unit) != ("V", "A"):
            raise Declined("the values are not in volts and amperes. --scale and --current-scale convert them")
        if fault.type_by_voltages:
            raise Declined("the voltages and the currents disagree on its phases")
        faulted = phases_of(fault.type)
        shares = np.array([each.amp_distortion[faulted].max() / np.abs(each.amps).max() for each in fault.windows])
        # The cycles in which a transformer comes out of saturation are still a little wrong.
        is_kept = shares <= (min(DISTORTED, 2 * shares.min() + _CLEAN) if fault.saturation else math.inf)
        windows = list(itertools.compress(fault.windows, is_kept))
        if not windows:
            raise Declined("a current transformer is saturated in every cycle of the fault")
        to_volts, to_amps = (each[0].transformer.to_primary for each in (info.voltages, info.currents))
        volts, amps = np.array([each.volts for each in windows]), np.array([each.amps for each in windows])
        before = np.array([fault.before.volts, fault.before.amps] if fault.before else np.zeros((2, 3)), complex)
        level = to_volts * max(np.abs(volts).max(), np.abs(before[0]).max())
        if level < _LEAST_PRIMARY_V and line.km > _LONGEST_LOW_VOLTAGE_KM:
            raise Declined(
                f"{level:.3g} V is no primary voltage, and the record states no ratio. Give --scale and --current-scale"
            )
        return cls(
            fault, np.array([each.start for each in windows]) - fault.inception, to_volts * volts, to_amps * amps,
            to_volts * before[0], to_amps * before[1], float(np.median(shares[is_kept])), info.line_to_line,
        )  # fmt: skip

    def chosen(self, is_kept: np.ndarray) -> "End":
        return self._replace(times=self.times[is_kept], volts=self.volts[is_kept], amps=self.amps[is_kept])

    def with_currents_times(self, factor: complex) -> "End":
        return self._replace(amps=factor * self.amps, amps_before=factor * self.amps_before)

    @property
    def current_errors(self) -> tuple[complex, complex]:
        """Factors by which its currents may be wrong against its voltages, in size and in angle."""
        return 1 + TRANSFORMER_RATIO + self.distortion, cmath.rect(1, TRANSFORMER_ANGLE + 1.5 * self.distortion)


def spread(values: Floats) -> float:
    """How far the cycles of a fault disagree. A single one cannot show that, and gets what two commonly do."""
    known = values[np.isfinite(values)]
    return float(np.quantile(np.abs(known - np.median(known)), 0.8)) if len(known) > 2 else 0.02 * abs(known).max()


def first_crossings(km: Floats, misses: Floats) -> Floats:
    """Where each row first falls through zero. NaN where it never does."""
    is_falling = (misses[..., :-1] > 0) & (misses[..., 1:] <= 0)
    at = is_falling.argmax(axis=-1)
    before, after = (np.take_along_axis(misses, (at + step)[..., None], axis=-1)[..., 0] for step in (0, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(is_falling.any(axis=-1), km[at] + (km[at + 1] - km[at]) * before / (before - after), np.nan)
