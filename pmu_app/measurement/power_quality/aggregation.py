"""From the rows of the basic windows to those of 150/180 cycles, 10 s, 10 minutes and 2 hours.

A window belongs to the interval of the clock in which it starts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.meters.windows import TICK_NS
from pmu_app.quantities.class_a import LENGTHS_S, Interval, IntervalRows, merged, two_hours

_WINDOWS_IN_3_S, _TEN_S_NS = 15, 10**10
# The samples of a complete interval reach this near its ticks. Its windows fill all but so many seconds, which is two
# of them at the lowest frequency.
_SLACK_NS, _SLACK_S = 2 * 10**7, 0.52


class Window(NamedTuple):
    start_ns: int
    end_ns: int
    values: Floats
    """With all columns of an interval."""


class Aggregation:
    def __init__(
        self,
        names: tuple[str, ...],
        counted_frequency: Callable[[int], float],
        severity: Callable[[int], Floats | float],
    ) -> None:
        """The functions give the frequency of the 10 s, and the Pst of the ten minutes, that have a number."""
        self._names, self._counted_frequency, self._severity = names, counted_frequency, severity
        self._pst = [at for at, name in enumerate(names) if name.endswith("_pst")]
        self._groups: list[list[Window]] = []
        self._windows: list[Window] = []
        """Those of the open 10 s."""
        self._tens: list[Floats] = []
        self._ten_minutes: list[IntervalRows] = []
        self.span_ns = [math.inf, math.inf]
        """Its owner sets the times of the run's first sample, and once it has ended, of its last."""
        self._ended: list[IntervalRows] = []

    def take(self, windows: list[Window], is_last: bool) -> list[IntervalRows]:
        """Gives the intervals that have ended."""
        for window in windows:
            self._add(window)
        if is_last and self._windows:
            self._close_groups(1)
            self._close_clock_intervals(None)
        ended, self._ended = self._ended, []
        return ended

    def _add(self, window: Window) -> None:
        is_after_tick = bool(self._windows) and self._windows[-1].start_ns // TICK_NS != window.start_ns // TICK_NS
        if self._windows and self._windows[-1].start_ns // _TEN_S_NS != window.start_ns // _TEN_S_NS:
            self._close_clock_intervals(window.start_ns)
        self._windows.append(window)
        # At a tick, the group under way is finished beside a new one.
        if is_after_tick or not self._groups:
            self._groups.append([])
        for group in self._groups:
            group.append(window)
        self._close_groups(_WINDOWS_IN_3_S)

    def _close_groups(self, least: int) -> None:
        while self._groups and len(self._groups[0]) >= least:
            group = self._groups.pop(0)
            row = merged(np.array([each.values for each in group]), self._names)
            row[0] *= len(group) == _WINDOWS_IN_3_S
            self._give("3s", group[-1].end_ns, row)

    def _close_clock_intervals(self, next_ns: int | None) -> None:
        windows, self._windows, start_ns = self._windows, [], self._windows[0].start_ns
        row = merged(np.array([each.values for each in windows]), self._names)
        # Without zero crossings in the first phase, the windows' own frequency stays.
        if math.isfinite(counted := self._counted_frequency(start_ns // _TEN_S_NS)):
            row[self._names.index("frequency")] = counted
        self._tens.append(row.copy())
        self._give_on_tick("10s", windows[-1], row)
        if next_ns is not None and next_ns // TICK_NS == start_ns // TICK_NS:
            return
        row, self._tens = merged(np.array(self._tens), self._names), []
        row[self._pst] = self._severity(start_ns // TICK_NS)
        self._ten_minutes.append(self._give_on_tick("10min", windows[-1], row))
        length_ns = round(LENGTHS_S["2h"] * 1e9)
        if next_ns is None or next_ns // length_ns != start_ns // length_ns:
            rows, self._ten_minutes = two_hours(IntervalRows.joined("10min", self._ten_minutes)), []
            self._give_on_tick("2h", windows[-1], rows.values[0])

    def _give_on_tick(self, interval: Interval, last: Window, row: Floats) -> IntervalRows:
        length_ns, time = round(LENGTHS_S[interval] * 1e9), self._names.index("time")
        end_ns = (last.start_ns // length_ns + 1) * length_ns
        row[time] = last.values[time] + (end_ns - last.end_ns) / 1e9
        # An interval that the run has begun in, ended in, or whose clock was set, is not complete.
        is_spanned = not end_ns - length_ns + _SLACK_NS < self.span_ns[0] < end_ns
        is_spanned &= end_ns - _SLACK_NS <= self.span_ns[1]
        is_filled = interval == "2h" or abs(row[self._names.index("seconds")] - LENGTHS_S[interval]) < _SLACK_S
        row[0] *= is_spanned and is_filled
        return self._give(interval, end_ns, row)

    def _give(self, interval: Interval, end_ns: int, row: Floats) -> IntervalRows:
        self._ended.append(IntervalRows(interval, np.array([end_ns]), row[None], self._names))
        return self._ended[-1]
