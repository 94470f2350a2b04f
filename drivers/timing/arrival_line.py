"""The line on which samples would arrive if nothing delayed them. Its slope is the true sample rate.

Delays are never negative, so only the promptest arrival of each window is believed. A device may change its rate,
so the line starts again from its newest points whenever they alone give another slope.
"""

import math
from typing import NamedTuple

import numpy as np

from drivers.timing.host_clock import HostTime

# The windows grow, so that a rough rate is known within a second, and a fine one follows the last two minutes.
_FIRST_WINDOW_S, _LAST_WINDOW_S = 0.05, 1.6
_FEWEST_POINTS, _MOST_POINTS = 6, 80
# A rate that drifts evenly ends this many times the spread of the points, over their span, from its mean.
_SPREAD_TO_RATE = 4
# What the points cannot show: their own grain, and a slow beat between the device's transfers and our reads.
_GRAIN_S, _BEAT_S2 = 2e-4, 5e-3
_FINE = 1e-3
# To notice a change within three seconds, the last few are also kept in short windows.
_RECENT_WINDOW_S, _RECENT_POINTS = 0.1, (8, 12, 17, 24)
_LATER_POINTS = (6, 12, 24)
_SURELY_CHANGED = 1.5


class Arrival(NamedTuple):
    """The samples from `first_index` up to `end_index` follow without a gap, and the last has just come."""

    first_index: int
    end_index: int
    host: HostTime
    late_s: float
    """Behind the line."""
    rate: float
    rate_error: float
    """The most by which the rate is off, as a share of it."""


class _Point(NamedTuple):
    run: int
    end_index: int
    time: float


class ArrivalLine:
    def __init__(self, stated_rate: float) -> None:
        self.rate = self._stated_rate = stated_rate
        self.rate_error = 1.0
        self.anchor = _Point(0, 0, 0.0)
        """The promptest of the recent arrivals."""
        self._points: list[_Point] = []
        self._recent: list[_Point] = []
        self._recent_end = -math.inf
        self._run, self._window_s, self._window_end = 0, _FIRST_WINDOW_S, -math.inf

    def time_of(self, index: float) -> float:
        return self.anchor.time + (index - self.anchor.end_index) / self.rate

    def index_at(self, time: float) -> int:
        anchor = self.anchor
        return round(anchor.end_index + (time - anchor.time) * self.rate)

    def start_anew(self) -> None:
        """After a gap whose length is only estimated. The slope is kept."""
        self._run, self._window_end, self._recent_end = self._run + 1, -math.inf, -math.inf

    def add(self, first_index: int, end_index: int, host: HostTime) -> Arrival:
        point = _Point(self._run, end_index, host.elapsed_s)
        if point.time >= self._recent_end:
            self._follow_change(self._recent, _RECENT_POINTS)
            self._recent, self._recent_end = (
                [*self._recent[-_RECENT_POINTS[-1] :], point],
                point.time + _RECENT_WINDOW_S,
            )
        elif self._lateness(point) < self._lateness(self._recent[-1]):
            self._recent[-1] = point
        if point.time >= self._window_end:
            self._follow_change(self._points, _LATER_POINTS)
            self._thin_out()
            self._fit()
            self._points.append(point)
            self._window_end = point.time + self._window_s
        elif self._lateness(point) < self._lateness(self._points[-1]):
            self._points[-1] = point
        self.anchor = min((each for each in self._points[-3:] if each.run == self._run), key=self._lateness)
        return Arrival(first_index, end_index, host, point.time - self.time_of(end_index), self.rate, self.rate_error)

    def _lateness(self, point: _Point) -> float:
        return point.time - point.end_index / self.rate

    def _thin_out(self) -> None:
        points = self._points
        if len(points) >= _MOST_POINTS and self._window_s < _LAST_WINDOW_S:
            self._window_s *= 2
            self._points = [min(points[at : at + 2], key=self._lateness) for at in range(0, len(points), 2)]
        del self._points[:-_MOST_POINTS]

    def _follow_change(self, points: list[_Point], counts: tuple[int, ...]) -> None:
        """Starts the line again from the newest of these points, if so many of them contradict it."""
        for count in counts:
            newest = points[-count:]
            if len(newest) < count or newest[0].run != self._run or newest[0].time <= self._points[0].time:
                return
            span_s = newest[-1].time - newest[0].time
            # Most of the time the points lie on the line, which shows without a fit.
            drift_s = abs(self._lateness(newest[-1]) - self._lateness(newest[0]))
            if drift_s < _SURELY_CHANGED * (_SPREAD_TO_RATE * _GRAIN_S + _BEAT_S2 / span_s):
                continue
            period, error = _fit_period(newest)
            if abs(period * self.rate - 1) > _SURELY_CHANGED * error:
                self._points, self._window_s, self._window_end = newest, span_s / (count - 1), -math.inf
                self._fit()
                return

    def _fit(self) -> None:
        if len(self._points) < _FEWEST_POINTS:
            return
        period, error = _fit_period(self._points)
        if not 0.1 < period * self._stated_rate < 10:
            return
        departure = abs(period * self._stated_rate - 1)
        if error < max(departure, _FINE):
            self.rate, self.rate_error = 1 / period, min(error, 1.0)
        else:
            self.rate, self.rate_error = self._stated_rate, min(error + departure, 1.0)


def _fit_period(points: list[_Point]) -> tuple[float, float]:
    """The seconds from sample to sample, and the most by which that is off, as a share. Both may be NaN."""
    runs, indices, times = np.array(points, float).T
    runs = (runs - runs[0]).astype(int)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(runs, values) / np.maximum(np.bincount(runs), 1))[runs]

    x, y = centred(indices - indices[0]), centred(times - times[0])
    if not (moment := x @ x) > 0:
        return math.nan, math.nan
    period = x @ y / moment
    rest = centred(_without_peaks(y - period * x))
    period += (correction := x @ rest / moment)
    if not period > 0:
        return math.nan, math.nan
    span_s = math.sqrt(12 * moment / len(x)) * period
    error = _SPREAD_TO_RATE * (np.ptp(rest - correction * x) + _GRAIN_S) / span_s + _BEAT_S2 / span_s**2
    return float(period), float(error)


def _without_peaks(values: np.ndarray) -> np.ndarray:
    """One or two windows that were late throughout go. A lasting step stays."""
    for extreme in (np.minimum, np.maximum):
        padded = np.concatenate([values[:1], values, values[-1:]])
        values = extreme(extreme(padded[:-2], padded[2:]), values)
    return values
