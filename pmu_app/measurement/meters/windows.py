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
_ABSENT = GAP | NO_SIGNAL | DEAD_LINE | INVALID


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


class WindowGrid:
    def __init__(self, rate: float, nominal: float, first_index: int, clock_ns: Callable[[float], int]) -> None:
        self.nominal, self._rate, self._clock_ns = nominal, rate, clock_ns
        self._cycles, self._cycle = window_cycles(nominal), rate / nominal
        self._blocks: list[Floats] = []
        self._first_index = self._end_index = first_index
        self._reach = reach_of(self._cycle)
        self._start, self._turns = float(first_index + self._reach), 0.0
        # The knots between which the turns are interpolated: their places, turns and flags, and which are locked.
        self._knots: tuple[list[float], list[float], list[int], list[bool]] = [self._start], [0.0], [0], [True]
        self._hertz, self._doubted = math.nan, 0

    def take(self, samples: Floats, instants: Records, reported_to_s: float) -> Windows | None:
        """Gives the windows that these (channels, n) samples and the estimator's instants complete."""
        self._blocks.append(samples)
        self._end_index += samples.shape[1]
        self._follow(*(instants[name].tolist() for name in ("position", "fit_frequency", "fit_quality")))
        places, counts, qualities, are_locked = self._knots
        limit = float(self._end_index - self._reach)
        if math.isfinite(reported_to_s):
            limit = min(limit, reported_to_s * self._rate - _AFTER * self._cycle)
        elif math.isfinite(self._hertz) and (rest := self._end_index - places[-1]) > 0:
            # The estimator has no instants for the last samples.
            are_locked.append(are_locked[-1] and rest < _HOLDOVER * self._cycle)
            places.append(self._end_index)
            counts.append(counts[-1] + rest * self._hertz / self._rate)
            qualities.append(0)
        found = []
        while self._turns + self._cycles <= counts[-1]:
            if (end := _interpolated(self._turns + self._cycles, counts, places)) > limit:
                break
            found.append(self._close(end))
        if not found:
            return None
        samples, first_index = np.concatenate(self._blocks, axis=1), self._first_index
        self._first_index = max(math.floor(self._start - _BEFORE * self._cycle) - self._reach, first_index)
        self._blocks = [samples[:, self._first_index - first_index :]]
        starts, ends, turns, starts_ns, ends_ns, flags, is_locked = map(np.array, zip(*found, strict=True))
        return Windows(starts, ends, turns, starts_ns, ends_ns, flags, is_locked, samples, first_index)

    def _follow(self, positions: list[float], frequencies: list[float], qualities: list[int]) -> None:
        """Through a step, a gap or an interruption, the last frequency holds."""
        (places, counts, flags, are_locked), held, doubted = self._knots, self._hertz, self._doubted
        for place, hertz, quality in zip(positions, frequencies, qualities, strict=True):
            is_there = abs(hertz / self.nominal - 1) < _RANGE and not quality & _ABSENT
            doubted = 0 if is_there and not quality & SETTLING else doubted + 1
            if not (is_used := is_there and not 0 < doubted <= _PATIENCE):
                if math.isnan(held) and doubted < _HOLDOVER:
                    continue
                hertz = self.nominal if math.isnan(held) else held
            before, held = hertz if math.isnan(held) else held, hertz
            if place > places[-1]:
                counts.append(counts[-1] + (place - places[-1]) * (before + hertz) / (2 * self._rate))
                places.append(place)
                flags.append(quality)
                are_locked.append(is_used or doubted < _HOLDOVER)
        self._hertz, self._doubted = held, doubted

    def _close(self, end: float) -> tuple[float, float, float, int, int, int, bool]:
        (places, counts, qualities, are_locked), start, turns = self._knots, self._start, self._turns
        first, stop = bisect.bisect(places, start), bisect.bisect(places, end)
        flags, is_locked = functools.reduce(operator.or_, qualities[first:stop], 0), all(are_locked[first : stop + 1])
        start_ns, end_ns = self._clock_ns(start) + _EARLY_NS, self._clock_ns(end) + _EARLY_NS
        self._start, self._turns = end, turns + self._cycles
        tick_ns = end_ns // TICK_NS * TICK_NS
        # A clock that is set has no tick to speak of.
        if start_ns < tick_ns < end_ns - 2 * _EARLY_NS and end_ns - start_ns < 2e9 * (end - start) / self._rate:
            self._start = start + (end - start) * (tick_ns + _EARLY_NS - start_ns) / (end_ns - start_ns)
            self._turns = _interpolated(self._start, places, counts)
        passed = max(bisect.bisect(places, self._start) - 2, 0)
        del places[:passed], counts[:passed], qualities[:passed], are_locked[:passed]
        return start, end, turns, start_ns, end_ns, flags, is_locked


def _interpolated(x: float, xs: list[float], ys: list[float]) -> float:
    at = bisect.bisect_left(xs, x, 1, len(xs) - 1)
    return ys[at - 1] + (x - xs[at - 1]) / (xs[at] - xs[at - 1]) * (ys[at] - ys[at - 1])
