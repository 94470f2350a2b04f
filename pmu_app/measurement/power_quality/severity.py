"""Pst: the flicker severity of each ten minutes of the clock."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.meters.flicker import severity
from pmu_app.measurement.meters.windows import TICK_NS
from pmu_app.quantities.rows import Rows

# Seconds of Pinst: an incomplete interval gets a value from the first on, and the trends get one from the second.
_LEAST_S, _WHOLE_S = 60.0, 595.0
# A row of the trends lies this long before its tick, so that it counts for its own ten minutes.
_EARLY_S = 0.05
_MOST_PARTS = 500


class ShortTermSeverity:
    def __init__(self, clock_ns: Callable[[float], int]) -> None:
        """`clock_ns` takes seconds from the first sample."""
        self._clock_ns, self._number, self._parts = clock_ns, -1, list[Rows]()
        self.found: dict[int, Floats] = {}
        """For each phase, by the number of the ten minutes."""

    def take(self, pinst: Rows, is_last: bool) -> Iterator[Rows]:
        """Yields the Pst of each whole interval that has ended."""
        times = pinst.times.tolist()
        if times and self._number_at(times[0]) == self._number == self._number_at(times[-1]):
            self._parts.append(pinst)
        else:
            first = 0
            for number, own in itertools.groupby(map(self._number_at, times)):
                if number != self._number:
                    yield from self._close()
                self._number = number
                self._parts.append(pinst.chosen(slice(first, first := first + len(list(own)))))
        if len(self._parts) > _MOST_PARTS:
            self._parts = [Rows.followed_by(*self._parts)]
        if is_last:
            yield from self._close()

    def _number_at(self, time: float) -> int:
        return self._clock_ns(time) // TICK_NS

    def _close(self) -> Iterator[Rows]:
        rows, self._parts = Rows.empty().followed_by(*self._parts), []
        if len(rows.times) < 2:
            return
        step_s, known = rows.times[1] - rows.times[0], [each[np.isfinite(each)] for each in rows.values.T]
        seconds = step_s * np.array([len(each) for each in known])
        pst = np.array([severity(each) if step_s * len(each) >= _LEAST_S else np.nan for each in known])
        self.found[self._number] = pst
        if seconds.max() >= _WHOLE_S:
            flags = np.bitwise_or.reduce(rows.flags, keepdims=True)
            yield Rows(rows.times[-1:] - _EARLY_S, np.where(seconds >= _WHOLE_S, pst, np.nan)[None], flags)
