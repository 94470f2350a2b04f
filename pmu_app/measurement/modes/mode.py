"""A mode, and what an analysis of a stretch has found."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.model import COVERAGE, HIGHEST_HZ, LOWEST_HZ, Complexes

LEAST_CYCLES, MOST_DAMPING = 1.5, 40.0
# A line is sustained if it surely changes by less than the first of these nepers within its stretch, or if it may not
# change at all, and surely does by less than the second.
_STEADY, _PERHAPS_STEADY = 0.2, 2.5
Kind = Literal["ringdown", "ambient", "sustained"]


@dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """One oscillation of a stretch of signals. Each bound is the half-width of a 95 % interval."""

    frequency: float
    frequency_bound: float
    damping: float
    """The damping ratio in %. It is negative for a swing that grows."""
    damping_bound: float
    amplitude: float
    """The peak in the strongest signal: at `start`, or for an ambient mode that of a sine with the same power."""
    shape: Complexes
    """For each signal, against the strongest."""
    kind: Kind
    amplitude_bound: float
    shape_bound: Floats
    start: float
    end: float
    """Of the stretch that it was found in, in seconds."""
    final_amplitude: float
    """At `end`."""
    final_amplitude_bound: float

    def __repr__(self) -> str:
        return (
            f"<Mode {self.frequency:.4f} ± {self.frequency_bound:.2g} Hz, damping {self.damping:z.2f} ± "
            f"{self.damping_bound:.2g} %, amplitude {self.amplitude:.4g}, {self.kind}>"
        )


def mode_of(pole: complex, covariance: Floats, has_noise: bool, seconds: float, start_s: float) -> Mode:
    """With the covariance of the pole's real and imaginary part. Its amplitude and its shape are still to be found."""
    slope = np.array([-(pole.imag**2), pole.real * pole.imag]) / abs(pole) ** 3
    decay_bound, speed_bound = COVERAGE * np.sqrt(np.abs(np.diag(covariance)))
    nepers, doubt = abs(pole.real) * seconds, decay_bound * seconds
    is_steady = nepers + doubt < (_PERHAPS_STEADY if nepers < doubt and not has_noise else _STEADY)
    return Mode(
        float(pole.imag) / (2 * math.pi), float(speed_bound) / (2 * math.pi), float(-100 * pole.real / abs(pole)),
        100 * COVERAGE * math.sqrt(abs(slope @ covariance @ slope)), 0.0, np.empty(0, complex),
        "sustained" if is_steady else "ringdown", 0.0, np.empty(0), start_s, start_s + seconds, 0.0, 0.0,
    )  # fmt: skip


def is_swing(mode: Mode) -> bool:
    """The model's other terms only serve to fit the background, or what lies beside the band."""
    has_cycles = mode.frequency * (mode.end - mode.start) >= LEAST_CYCLES and mode.frequency_bound < mode.frequency / 4
    is_in_band = 0.9 * LOWEST_HZ <= mode.frequency <= 1.05 * HIGHEST_HZ
    return has_cycles and is_in_band and abs(mode.damping) + mode.damping_bound / 2 < MOST_DAMPING


def decay_of(mode: Mode) -> float:
    """By so many nepers a second, a free response dies away."""
    return 2 * math.pi * mode.frequency * mode.damping / math.sqrt(100**2 - mode.damping**2)


def power_of(mode: Mode) -> float:
    """The mean square over its stretch, in the strongest signal."""
    nepers = 2 * decay_of(mode) * (mode.end - mode.start) * (mode.kind != "ambient")
    return mode.amplitude**2 / 2 * (-math.expm1(-nepers) / nepers if nepers else 1.0)


def energy_of(mode: Mode) -> float:
    return power_of(mode) * (mode.end - mode.start) + 1e-280


def are_one(one: Mode, other: Mode) -> bool:
    """Their frequencies cannot be told apart."""
    widths = sum(each.frequency_bound + each.frequency * abs(each.damping) / 400 for each in (one, other))
    return abs(one.frequency - other.frequency) < widths + 0.2 / (one.end - one.start)


class Found(NamedTuple):
    modes: list[Mode]
    """The strongest first."""
    fitted: Floats
    """The trend and the free responses, in the stretches that have any, and else NaN."""
    notes: list[str]
    """What it has left out, and what it could not have found."""


def note_on_length(seconds: float) -> list[str]:
    lowest = LEAST_CYCLES / seconds
    return [f"A stretch of {seconds:.3g} s is too short for any mode under {lowest:.2g} Hz."] * (lowest > LOWEST_HZ)
