"""Minimum, mean and maximum over intervals of the UTC clock, as the history keeps them and the servers get them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats
from pmu_app.quantities.catalogue import CATALOGUE
from pmu_app.quantities.quantity import Aggregation

STATISTICS = ("min", "mean", "max")
COVERED, GOOD, QUALITY = range(3)
"""The share of the time that has samples, the share of the reports that are good, and all flags of the others."""
LOWS, MEANS, HIGHS = (slice(3 + place, None, 3) for place in range(3))
TEN_MINUTES = 600


def column_names(quantities: Sequence[str]) -> list[str]:
    return ["covered", "good", "quality", *(f"{name}_{each}" for name in quantities for each in STATISTICS)]


class Intervals(NamedTuple):
    starts: NDArray[np.int64]
    """In seconds since 1970."""
    rows: Floats
    """A row for each start, with the columns that `column_names` gives. NaN where no value was good."""
    quantities: tuple[str, ...] = ()
    """The keys of the catalogue's columns, or of a later release's."""

    def chosen(self, which: np.ndarray | slice) -> "Intervals":
        return Intervals(self.starts[which], self.rows[which], self.quantities)

    def of(self, quantity: str) -> Floats:
        """Its minima, means and maxima, as (3, n)."""
        return self.having((quantity,)).rows[:, 3:].T

    def having(self, quantities: tuple[str, ...]) -> "Intervals":
        """The same intervals with just these quantities. One that they lack is NaN."""
        if quantities == self.quantities:
            return self
        places = {name: place for place, name in enumerate(column_names(self.quantities))}
        padded = np.column_stack([self.rows, np.full(len(self.rows), np.nan, self.rows.dtype)])
        return Intervals(
            self.starts, padded[:, [places.get(name, -1) for name in column_names(quantities)]], quantities
        )

    def merged(self, length_s: int, own_length_s: int = 1) -> "Intervals":
        """Into longer intervals, which start at multiples of their length."""
        if not len(self.starts):
            return self
        firsts = np.flatnonzero(np.diff(self.starts // length_s, prepend=-1))
        rows, covered = np.empty((len(firsts), self.rows.shape[1])), self.rows[:, [COVERED]].astype(float)
        rows[:, [COVERED]] = np.add.reduceat(covered, firsts) * own_length_s / length_s
        rows[:, [GOOD]] = _weighted_means(self.rows[:, [GOOD]], covered, firsts)
        rows[:, QUALITY] = np.bitwise_or.reduceat(self.rows[:, QUALITY].astype(int), firsts)
        rows[:, LOWS] = np.fmin.reduceat(self.rows[:, LOWS], firsts)
        rows[:, MEANS] = aggregated(self.rows[:, MEANS], self.quantities, covered, firsts)
        rows[:, HIGHS] = np.fmax.reduceat(self.rows[:, HIGHS], firsts)
        return Intervals(self.starts[firsts] // length_s * length_s, rows, self.quantities)


NO_INTERVALS = Intervals(np.empty(0, np.int64), np.empty((0, 3), np.float32))


def joined(parts: Sequence[Intervals]) -> Intervals:
    """In order of time, with the quantities of them all. Of two with one start, the first stays."""
    quantities = tuple(dict.fromkeys(name for part in parts for name in part.quantities))
    starts, rows, _ = zip(*(part.having(quantities) for part in (NO_INTERVALS, *parts)), strict=True)
    whole = Intervals(np.concatenate(starts), np.concatenate(rows), quantities)
    return whole if (np.diff(whole.starts) > 0).all() else whole.chosen(np.unique(whole.starts, return_index=True)[1])


def aggregated(values: Floats, quantities: Sequence[str], weights: Floats | float, firsts: np.ndarray) -> Floats:
    """One row for each run of rows from `firsts`, by each column's own aggregation. That of a stranger is the mean."""
    stated = {each.key.replace("{x}", letter): each.aggregation for each in CATALOGUE for letter in "abc"}
    is_rms, is_last, is_angle = (
        [stated.get(name) is kind for name in quantities]
        for kind in (Aggregation.RMS, Aggregation.LAST, Aggregation.DIRECTION)
    )
    found = _weighted_means(np.where(is_rms, np.square(values, dtype=float), values), weights, firsts)
    found[:, is_rms] = np.sqrt(found[:, is_rms])
    found[:, is_last] = values[np.append(firsts[1:], len(values)) - 1][:, is_last]
    if any(is_angle):
        turns = np.exp(1j * np.radians(values[:, is_angle], dtype=float))
        found[:, is_angle] = np.angle(_weighted_means(turns, weights, firsts), deg=True)
    return found


def _weighted_means(values: Floats, weights: Floats | float, firsts: np.ndarray) -> Floats:
    is_known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(np.where(is_known, values * weights, 0.0), firsts)
        return sums / np.add.reduceat(is_known * weights, firsts)
