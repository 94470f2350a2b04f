"""The basic windows of IEC 61000-4-30: ten cycles of the true frequency, or twelve at 60 Hz, with no gap.

The cycles are counted by integrating the frequency of pm-class, whichever estimator is chosen. A new window starts at
each ten minutes of the clock, while the one under way runs to its end. Places are fractional indices of samples.
"""

import bisect
import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats
from estimators.kernel import Records
from estimators.reports import DEAD_LINE, GAP, INVALID, NO_SIGNAL, SETTLING
from pmu_app.measurement.meters.subgroups import reach_of
from pmu_app.quantities.rows import Flags

TICK_NS = 600 * 10**9
# Rounding must not put a window that starts on a tick before it.
_EARLY_NS = 1000
# The share of nominal within which a frequency is followed.
_RANGE = 0.22
# Cycles: for so long a settling frequency is not believed, and after so long without any the windows are not locked.
_PATIENCE, _HOLDOVER = 10, 25
# Cycles: the samples that come with a window from before its start, and how long it waits for the RMS of its end.
_BEFORE, _AFTER = 2.7, 1.6


def window_cycles(nominal_frequency: float) -> int:
    return 12 if 55 < nominal_frequency < 65 else 10


class Windows(NamedTuple):
    starts: Floats
    ends: Floats
    turns: Floats
    """The count of cycles at each start."""
    starts_ns: NDArray[np.int64]
    ends_ns: NDArray[np.int64]
    """By the clock."""
    flags: Flags
    """All that pm-class has set in each."""
    is_locked: NDArray[np.bool_]
    samples: Floats
    """(channels, n): the voltages and then the currents, from some cycles before the first start."""
    first_index: int


class _Knot(NamedTuple):
    place: float
    turns: float
    quality: int
    is_locked: bool


class WindowGrid:
    def __init__(self, rate: float, nominal: float, first_index: int, clock_ns: Callable[[float], int]) -> None:
        self.nominal, self._rate, self._clock_ns = nominal, rate, clock_ns
        self._cycles, self._cycle = window_cycles(nominal), rate / nominal
        self._blocks: list[Floats] = []
        self._first_index = self._end_index = first_index
        self._reach = reach_of(self._cycle)
        self._start, self._turns = float(first_index + self._reach), 0.0
        self._knots = [_Knot(self._start, 0.0, 0, True)]
        self._hertz, self._doubted = math.nan, 0

    def take(self, samples: Floats, instants: Records, reported_to_s: float) -> Windows | None:
        """Gives the windows that these (channels, n) samples and the estimator's instants complete."""
        self._blocks.append(samples)
        self._end_index += samples.shape[1]
        for each in zip(
            *(instants[name].tolist() for name in ("position", "fit_frequency", "fit_quality")), strict=True
        ):
            self._follow(*each)
        limit = float(self._end_index - self._reach)
        if math.isfinite(reported_to_s):
            limit = min(limit, reported_to_s * self._rate - _AFTER * self._cycle)
        elif math.isfinite(self._hertz) and (rest := self._end_index - (last := self._knots[-1]).place) > 0:
            # The estimator has no instants for the last samples.
            is_locked = last.is_locked and rest < _HOLDOVER * self._cycle
            self._knots.append(_Knot(self._end_index, last.turns + rest * self._hertz / self._rate, 0, is_locked))
        found = []
        while self._turns + self._cycles <= self._knots[-1].turns:
            if (end := self._between(self._turns + self._cycles, 1)) > limit:
                break
            found.append(self._close(end))
        if not found:
            return None
        samples, first_index = np.concatenate(self._blocks, axis=1), self._first_index
        self._first_index = max(math.floor(self._start - _BEFORE * self._cycle) - self._reach, first_index)
        self._blocks = [samples[:, self._first_index - first_index :]]
        starts, ends, turns, starts_ns, ends_ns, flags, is_locked = map(np.array, zip(*found, strict=True))
        return Windows(starts, ends, turns, starts_ns, ends_ns, flags, is_locked, samples, first_index)

    def _follow(self, place: float, hertz: float, quality: int) -> None:
        """Through a step, a gap or an interruption, the last frequency holds."""
        is_there = abs(hertz / self.nominal - 1) < _RANGE and not quality & (GAP | NO_SIGNAL | DEAD_LINE | INVALID)
        self._doubted = 0 if is_there and not quality & SETTLING else self._doubted + 1
        is_used = is_there and not 0 < self._doubted <= _PATIENCE
        hertz = hertz if is_used else self._hertz
        if math.isnan(hertz) and self._doubted < _HOLDOVER:
            return
        hertz = self.nominal if math.isnan(hertz) else hertz
        before, self._hertz, last = hertz if math.isnan(self._hertz) else self._hertz, hertz, self._knots[-1]
        if place > last.place:
            turns = last.turns + (place - last.place) * (before + hertz) / (2 * self._rate)
            self._knots.append(_Knot(place, turns, quality, is_used or self._doubted < _HOLDOVER))

    def _between(self, value: float, field: int) -> float:
        """The turns at a place if the field is 0, and the place of so many turns if it is 1."""
        at = bisect.bisect_left(self._knots, value, 1, len(self._knots) - 1, key=operator.itemgetter(field))
        before, after, other = self._knots[at - 1], self._knots[at], 1 - field
        return before[other] + (value - before[field]) / (after[field] - before[field]) * (after[other] - before[other])

    def _count_to(self, place: float) -> int:
        return bisect.bisect(self._knots, place, key=operator.itemgetter(0))

    def _close(self, end: float) -> tuple[float, float, float, int, int, int, bool]:
        start, turns = self._start, self._turns
        first, stop = self._count_to(start), self._count_to(end)
        inside, is_locked = self._knots[first:stop], all(each.is_locked for each in self._knots[first : stop + 1])
        flags = functools.reduce(operator.or_, (each.quality for each in inside), 0)
        start_ns, end_ns = self._clock_ns(start) + _EARLY_NS, self._clock_ns(end) + _EARLY_NS
        self._start, self._turns = end, turns + self._cycles
        tick_ns = end_ns // TICK_NS * TICK_NS
        # A clock that is set has no tick to speak of.
        if start_ns < tick_ns < end_ns - 2 * _EARLY_NS and end_ns - start_ns < 2e9 * (end - start) / self._rate:
            self._start = start + (end - start) * (tick_ns + _EARLY_NS - start_ns) / (end_ns - start_ns)
            self._turns = self._between(self._start, 0)
        del self._knots[: max(self._count_to(self._start) - 2, 0)]
        return start, end, turns, start_ns, end_ns, flags, is_locked
