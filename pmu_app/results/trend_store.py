"""A day of values in bounded memory. The recent ones are kept whole, and all as minima and maxima."""

import math
import threading
from typing import NamedTuple

import numpy as np

from drivers.device import Floats

DAY_S = 86_400.0
_WHOLE_ROWS = 60_000
_BIN_WIDTHS_S = (0.5, 8.0)


class Trend(NamedTuple):
    """`low` and `high` are (n, columns). They are the same array where no values were merged."""

    times: Floats
    low: np.ndarray
    high: np.ndarray

    def as_line(self, column: int) -> tuple[Floats, np.ndarray]:
        """A line through every extreme, with NaN where nothing is known."""
        if self.low is self.high:
            return self.times, self.low[:, column]
        low, high = self.low[:, column], self.high[:, column]
        # On a falling edge the highest value came first. The other order would draw a recovery that never was.
        middles = np.pad(low + high, 1, "edge") if len(low) else low
        falls = middles[:-2] > middles[2:]
        pairs = np.column_stack([np.where(falls, high, low), np.where(falls, low, high)])
        return np.repeat(self.times, 2), pairs.ravel()

    def merged(self, width_s: float, most_points: int) -> "Trend":
        if len(self.times) <= 2 * most_points:
            return self
        # Edges on multiples of the width keep the picture still while it scrolls.
        starts = np.flatnonzero(np.diff(self.times // width_s, prepend=-np.inf))
        return Trend(self.times[starts], np.fmin.reduceat(self.low, starts), np.fmax.reduceat(self.high, starts))


class _Bins:
    """A ring, addressed by time."""

    def __init__(self, width_s: float, span_s: float, columns: int) -> None:
        self.width_s = width_s
        # Not filled, so that memory is taken only as the time passes.
        self._low, self._high = np.empty((2, math.ceil(span_s / width_s) + 2, columns), np.float32)
        self._newest = -1

    def add(self, times: Floats, values: Floats) -> None:
        numbers = (times // self.width_s).astype(np.int64)
        if (newest := int(numbers[-1])) > self._newest:
            fresh = np.arange(max(self._newest + 1, newest + 1 - len(self._low)), newest + 1) % len(self._low)
            self._low[fresh] = self._high[fresh] = np.nan
            self._newest = newest
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        places = numbers[starts] % len(self._low)
        self._low[places] = np.fmin(self._low[places], np.fmin.reduceat(values, starts))
        self._high[places] = np.fmax(self._high[places], np.fmax.reduceat(values, starts))

    def between(self, start: float, end: float) -> Trend:
        first = max(int(start // self.width_s), self._newest + 1 - len(self._low), 0)
        numbers = np.arange(first, min(int(end // self.width_s) + 1, self._newest) + 1)
        places = numbers % len(self._low)
        return Trend((numbers + 0.5) * self.width_s, self._low.take(places, axis=0), self._high.take(places, axis=0))


class TrendStore:
    """One thread adds rows, whose times must rise, and any may read."""

    def __init__(self, names: tuple[str, ...], span_s: float = DAY_S, share: float = 1.0) -> None:
        """With a `share`, it keeps only so much of the span, and of the rows that are whole."""
        self.names, self._lock, self._whole = names, threading.Lock(), math.ceil(_WHOLE_ROWS * share)
        # Twice the room, so that old rows are moved out only now and then.
        self._times = np.full(2 * self._whole, np.nan)
        self._values = np.empty((2 * self._whole, len(names)))
        self._count = 0
        self._whole_from = -math.inf
        self._binned = 0
        self._bins = [_Bins(width, span_s * share, len(names)) for width in _BIN_WIDTHS_S]

    @property
    def newest_s(self) -> float:
        return float(self._times[self._count - 1]) if self._count else -math.inf

    def add(self, values: Floats, times: Floats) -> None:
        with self._lock:
            for first in range(0, len(times), self._whole):
                count = min(self._whole, len(times) - first)
                if self._count + count > len(self._times):
                    self._fill_bins()
                    kept = slice(self._count - self._whole, self._count)
                    self._times[: self._whole], self._values[: self._whole] = self._times[kept], self._values[kept]
                    self._count = self._binned = self._whole
                    self._whole_from = float(self._times[0])
                self._times[self._count : self._count + count] = times[first : first + count]
                self._values[self._count : self._count + count] = values[first : first + count]
                self._count += count

    def between(self, start: float, end: float, most_points: int) -> Trend:
        """However many values are merged into a point, the lowest and the highest survive."""
        width = (end - start) / most_points
        with self._lock:
            if start >= self._whole_from and width < _BIN_WIDTHS_S[0]:
                first, stop = np.searchsorted(self._times[: self._count], [start, end])
                rows = slice(max(first - 1, 0), min(stop + 1, self._count))
                values = self._values[rows].copy()
                trend = Trend(self._times[rows].copy(), values, values)
            else:
                self._fill_bins()
                trend = self._bins[width >= _BIN_WIDTHS_S[1] / 2].between(start, end)
        return trend.merged(width, most_points)

    def whole(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The times and values in this stretch, as far as they are kept whole."""
        with self._lock:
            rows = slice(*np.searchsorted(self._times[: self._count], [start, end]))
            return self._times[rows].copy(), self._values[rows].copy()

    def row_near(self, time: float, within_s: float) -> Floats | None:
        """The nearest of the rows that are kept whole. The caller keeps `add` from running meanwhile."""
        times = self._times[: self._count]
        first, stop = np.searchsorted(times, [time - within_s, time + within_s])
        return self._values[first + np.argmin(np.abs(times[first:stop] - time))].copy() if first < stop else None

    def _fill_bins(self) -> None:
        if self._binned < self._count:
            for bins in self._bins:
                bins.add(self._times[self._binned : self._count], self._values[self._binned : self._count])
            self._binned = self._count
