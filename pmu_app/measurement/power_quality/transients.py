"""Transients: samples far from the wave of both of the two cycles before, but for the edges of sags and swells.

Asking both cycles keeps a transient from being found again in the next one.
"""

import dataclasses
import math

import numpy as np

from drivers.device import Floats
from estimators.kernel import inner, leaf
from estimators.reports import DEAD_LINE, NO_SIGNAL
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.meters.windows import Windows
from pmu_app.measurement.power_quality.bursts import Bursts
from pmu_app.quantities.rows import IN_EVENT, Rows

# Cycles: a pause that ends a transient, how near a sag or a swell takes it for its own edge, and its longest length.
_PAUSE, _NEAR, _LONGEST = 0.6, 3.0, 25.0
# In a sag or a swell, an RMS that moves by more than this marks one of its edges.
_EDGE_PU = 0.1


@dataclasses.dataclass
class _Transient:
    first: int
    last: int
    sizes: Floats
    """Each phase's largest distance from its wave, or 0."""


class Transients:
    def __init__(self, book: EventBook, sample_rate: float, phases: int) -> None:
        self._log, self._rate, self._phases = Bursts(book, "transient"), sample_rate, phases
        self._waiting: list[_Transient] = []
        self._searched_to = 0

    def search(self, windows: Windows, cycles: int, least: float) -> None:
        """`least` is the distance in volts from which a sample counts."""
        base, samples = windows.first_index, windows.samples[: self._phases]
        has_period = windows.is_locked & (windows.flags & (DEAD_LINE | NO_SIGNAL) == 0)
        for start, end, is_locked in zip(windows.starts.tolist(), windows.ends.tolist(), has_period, strict=True):
            cycle = (end - start) / cycles
            first = max(math.ceil(start), self._searched_to, base + math.ceil(2 * cycle) + 1)
            self._searched_to = max(math.ceil(end), first)
            sizes = np.zeros((self._phases, self._searched_to - first))
            if is_locked and _distances(samples, first - base, cycle, least, sizes):
                for at in np.flatnonzero(sizes.any(axis=0)).tolist():
                    self._note(first + at, sizes[:, at], cycle)

    def judge(self, rms: Rows, cycle_s: float, nominal: float, is_last: bool) -> None:
        """Logs those whose surroundings are known. `rms` has the marks of the last second and more."""
        known_s, near_s = math.inf if is_last else self._searched_to / self._rate, _NEAR * cycle_s
        while self._waiting and (self._waiting[0].last + 1) / self._rate + near_s < known_s:
            found = self._waiting.pop(0)
            start, end, size = found.first / self._rate, (found.last + 1) / self._rate, float(found.sizes.max())
            around = np.array([[start - near_s], [end + near_s]])
            low, high = rms.extremes_within(*around)
            if not (rms.flags_within(*around)[0] & IN_EVENT and (high - low > _EDGE_PU * nominal).any()):
                phases = "".join(name for name, each in zip("ABC", found.sizes, strict=False) if each)
                self._log.begin(start, phases=phases, extreme=size, extreme_pu=size / (math.sqrt(2) * nominal))
                self._log.end(end)
        self._log.settle(known_s - (_LONGEST + 2 * _NEAR) * cycle_s)

    def _note(self, index: int, sizes: Floats, cycle: float) -> None:
        last = self._waiting[-1] if self._waiting else None
        if last and index - last.last < _PAUSE * cycle and index - last.first < _LONGEST * cycle:
            last.last, last.sizes = index, np.maximum(last.sizes, sizes)
        else:
            self._waiting.append(_Transient(index, index, sizes))


@leaf
def _distances(samples: Floats, first: int, cycle: float, least: float, sizes: Floats) -> int:
    """Fills in the samples from `first` on that are so far off, and counts them."""
    count, once, twice = 0, math.ceil(cycle), math.ceil(2 * cycle)
    for phase in range(len(sizes)):
        row = samples[phase]
        for at in range(sizes.shape[1]):
            index = first + at
            if _is_outside(row, index, once, least) and _is_outside(row, index, twice, least):
                near = row[index - once] + (once - cycle) * (row[index - once + 1] - row[index - once])
                far = row[index - twice] + (twice - 2 * cycle) * (row[index - twice + 1] - row[index - twice])
                sizes[phase, at], count = min(abs(row[index] - near), abs(row[index] - far)), count + 1
    return count


@inner
def _is_outside(row: Floats, index: int, back: int, least: float) -> bool:
    """Of both samples around the same angle, so that a sharp edge in every cycle is no transient."""
    value, first, second = row[index], row[index - back], row[index - back + 1]
    return bool(
        (value - first > least and value - second > least) or (first - value > least and second - value > least)
    )
