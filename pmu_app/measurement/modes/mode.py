"""A mode, and what an analysis of a stretch has found."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers.device import Floats
from pmu_app.measurement.modes.model import LOWEST_HZ, Complexes

LEAST_CYCLES = 1.5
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


def decay_of(mode: Mode) -> float:
    """By so many nepers a second, a free response dies away."""
    return 2 * math.pi * mode.frequency * mode.damping / math.sqrt(100**2 - mode.damping**2)


def power_of(mode: Mode) -> float:
    """The mean square over its stretch, in the strongest signal."""
    nepers = 2 * decay_of(mode) * (mode.end - mode.start) * (mode.kind != "ambient")
    return mode.amplitude**2 / 2 * (-math.expm1(-nepers) / nepers if nepers else 1.0)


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
