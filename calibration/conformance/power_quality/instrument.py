"""What the tests of power quality hand to the instrument, and what they get back."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from drivers.device import Floats

Wave = Callable[[Floats], Floats]
"""From seconds to shares of the nominal peak."""
_BLOCK = 1 << 15


class Signal(NamedTuple):
    wave: Wave
    """It gives a column for each phase."""
    seconds: float
    rate: float
    nominal_frequency: float
    nominal_voltage: float
    lead_s: float = 2.0
    """The time of the first tick of the clock, which is one of two hours."""
    settings: dict[str, Any] | None = None

    @property
    def first_s(self) -> float:
        """The first sample lies half a step on, so that no edge falls on a sample."""
        return 0.5 / self.rate

    def blocks(self) -> Iterator[Floats]:
        count = round(self.seconds * self.rate)
        for first in range(0, count, _BLOCK):
            times = np.arange(first, min(first + _BLOCK, count)) / self.rate + self.first_s
            yield math.sqrt(2) * self.nominal_voltage * self.wave(times)


class Outcome(NamedTuple):
    column: Callable[[str, str], Floats]
    """Takes the length of an interval, and the name of one of its columns."""
    events: Sequence[Any]

    def whole(self, interval: str, name: str) -> Floats:
        """Of the complete intervals."""
        return self.column(interval, name)[self.column(interval, "complete") > 0]

    def of_kind(self, kind: str) -> list[Any]:
        return [each for each in self.events if each.kind == kind]


class Instrument(Protocol):
    def measure(self, signal: Signal) -> Outcome:
        """Through the whole measurement."""

    def flicker(self, signal: Signal) -> tuple[Floats, Floats]:
        """The times and values of Pinst, from the flickermeter alone."""

    def severity(self, pinst: Floats) -> float: ...


def worst_of(errors: ArrayLike) -> float:
    """It is infinite if any is missing, or if there is none."""
    sizes = np.abs(np.asarray(errors, float))
    return float(sizes.max()) if sizes.size and np.isfinite(sizes).all() else math.inf
