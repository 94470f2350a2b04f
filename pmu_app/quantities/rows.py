"""The rows that a meter gives, and the rules by which their flags are heeded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats
from estimators.reports import CLIPPED, DEAD_LINE, DISTURBED, NO_SIGNAL, SETTLING, SHORT_RECORD, UNSYNCHRONISED

Flags = NDArray[np.int64]
UNBOUNDED, STARTING, IN_EVENT = 1 << 16, 1 << 17, 1 << 18
"""Flags that only rows have: the error bound is very wide, the estimator has not settled since its start, and a sag,
a swell or an interruption is going on."""


class FlagRule(NamedTuple):
    """Says which flags of a row mark a quantity's value as not to be trusted."""

    description: str
    marked_by: int
    forgiven: int = 0
    """With these flags alone, a value still counts in the statistics of a run or an interval."""
    averaged: int = 0
    """With these too, it still counts in their mean, because its errors cancel there."""


NEVER = FlagRule("never", 0)
IF_CLIPPED = FlagRule("if clipped", CLIPPED)
UNLESS_GOOD = FlagRule("with its report", ~SHORT_RECORD)
# A mean without the restless moments of a load would be that of its pauses.
OF_A_LOAD = FlagRule("as a load", ~SHORT_RECORD, NO_SIGNAL | DISTURBED | DEAD_LINE, SETTLING | UNBOUNDED)
WHATEVER_THE_CLOCKS = FlagRule("with either report", ~(SHORT_RECORD | UNSYNCHRONISED))
UNLESS_STEADY = FlagRule("unless steady", ~DISTURBED)
BY_EVENTS = FlagRule("by events", IN_EVENT)


def is_clipped(flags: Flags) -> NDArray[np.bool_]:
    """A dead input is flat too, but nothing is cut off it."""
    return flags & (CLIPPED | NO_SIGNAL) == CLIPPED


class Rows(NamedTuple):
    """Values at rising times, in seconds from the first sample. NaN stands for what is not known."""

    times: Floats
    values: Floats
    """(n, columns)"""
    flags: Flags
    """The `Quality` flags of each row."""
    weight: float = 1.0
    """Each row's weight in a mean. It is less for a window that the end of a run has cut short."""

    @classmethod
    def empty(cls, columns: int = 0) -> "Rows":
        return cls.unflagged(np.empty(0), np.empty((0, columns)))

    @classmethod
    def unflagged(cls, times: Floats, values: Floats) -> "Rows":
        return cls(times, values, np.zeros(len(times), np.int64))

    def chosen(self, which: slice | NDArray[np.bool_]) -> "Rows":
        return Rows(self.times[which], self.values[which], self.flags[which], self.weight)

    def followed_by(self, *others: "Rows") -> "Rows":
        parts = [part for part in (self, *others) if len(part.times)] or [self]
        if len(parts) == 1:
            return parts[0]
        times, values, flags, _ = zip(*parts, strict=True)
        return Rows(np.concatenate(times), np.concatenate(values), np.concatenate(flags))

    def split(self, time: float) -> tuple["Rows", "Rows"]:
        """The rows before that time, and the others."""
        count = int(self.times.searchsorted(time))
        return self.chosen(slice(count)), self.chosen(slice(count, None))

    def since(self, time: float) -> "Rows":
        """The rows from the last one before that time."""
        return self.chosen(slice(max(int(self.times.searchsorted(time)) - 1, 0), None))

    def extremes_within(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """For each stretch of time, the lowest and the highest known value of each column."""
        padded = np.vstack([self.values, np.full(self.values.shape[1], np.nan)])
        edges = self.times.searchsorted(np.column_stack([starts, ends]).ravel())
        return np.fmin.reduceat(padded, edges)[::2], np.fmax.reduceat(padded, edges)[::2]

    def flags_within(self, starts: Floats, ends: Floats) -> Flags:
        """For each stretch of time, all flags of the rows in it and of the last row before it."""
        if not self.flags.any():
            return np.zeros(len(starts), np.int64)
        firsts, stops = np.maximum(self.times.searchsorted(starts) - 1, 0), self.times.searchsorted(ends, "right")
        found = np.bitwise_or.reduceat(np.append(self.flags, 0), np.column_stack([firsts, stops]).ravel())[::2]
        return np.where(stops > firsts, found, 0)


def runs_of(is_there: np.ndarray, least: float = 0) -> list[slice]:
    """The unbroken stretches of true rows that are at least so long."""
    edges = np.flatnonzero(np.diff(is_there, prepend=False, append=False)).tolist()
    return [
        slice(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True) if stop - first >= least - 1e-6
    ]
