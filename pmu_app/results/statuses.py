"""A record's contacts and relay bits."""

import array
import bisect
import math
from typing import NamedTuple

import numpy as np

from drivers.device import Floats


class Change(NamedTuple):
    time: float
    name: str
    value: int


class Status:
    """A contact or relay bit, kept as the times at which it changes. The first is the record's start."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.times, self.values = array.array("d"), array.array("b")

    def add(self, bits: Floats, first_index: int, rate: float) -> None:
        """Through lost samples it keeps its state."""
        known = np.flatnonzero(np.isfinite(bits))
        states = (bits[known] > 0.5).astype(np.int8)
        changes = np.flatnonzero(np.diff(states, prepend=self.values[-1] if self.values else -1))
        self.values.extend(states[changes].tolist())
        self.times.extend(((first_index + known[changes]) / rate).tolist())

    def at(self, time: float) -> int | None:
        place = bisect.bisect_right(self.times, time + 1e-9)
        return self.values[place - 1] if place else None

    def between(self, start: float, end: float) -> tuple[Floats, np.ndarray]:
        """The changes, from the last one before the start."""
        first, stop = max(bisect.bisect_right(self.times, start) - 1, 0), bisect.bisect_right(self.times, end)
        return np.array(self.times[first:stop]), np.array(self.values[first:stop])

    @property
    def first_change_s(self) -> float:
        return self.times[1] if len(self.times) > 1 else math.inf
