"""Picks an output's own columns out of the meters' rows, and applies their flag rules."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.quantity import Column
from pmu_app.quantities.rows import Flags, Rows

# The reports at a step's edge move the mean of a second by less than the first share of it, and its overshoot alone
# by less than the second.
_EDGES, _OVERSHOOT = 0.1, 0.003


class Selection:
    def __init__(self, info: DeviceInfo, columns: Sequence[Column]) -> None:
        self.by_meter: dict[str, list[Column]] = {}
        for column in columns:
            self.by_meter.setdefault(column.quantity.meter, []).append(column)
        measured, self._places, self._masks = columns_of(info), {}, {}
        for meter, own in self.by_meter.items():
            keys = [column.key for column in measured if column.quantity.meter == meter]
            _, marked_by, forgiven, averaged = map(np.array, zip(*(it.quantity.flag_rule for it in own), strict=True))
            self._places[meter] = np.array([keys.index(column.key) for column in own])
            self._masks[meter] = (marked_by, marked_by & ~forgiven, marked_by & ~forgiven & ~averaged)

    def of(self, metered: Iterable[tuple[str, Rows]]) -> Iterator[tuple[str, Rows, Floats]]:
        """Yields a meter's name, its rows with NaN for each flagged value, and the values with the flagged ones."""
        for meter, rows in self._own(metered):
            yield meter, rows._replace(values=_without(rows, self._masks[meter][0])), rows.values

    def for_statistics(self, metered: Iterable[tuple[str, Rows]]) -> Iterator[tuple[str, Rows]]:
        """The rows have each column twice: first with the values that count in full, then with those for a mean."""
        for meter, rows in self._own(metered):
            yield meter, rows._replace(values=np.hstack([_without(rows, mask) for mask in self._masks[meter][1:]]))

    def count(self, meter: str, rows: Rows) -> int:
        """How many of the rows count in full."""
        return int(np.count_nonzero(rows.flags & np.bitwise_or.reduce(self._masks[meter][1]) == 0))

    def _own(self, metered: Iterable[tuple[str, Rows]]) -> Iterator[tuple[str, Rows]]:
        for meter, rows in metered:
            if meter in self._places:
                yield meter, rows._replace(values=rows.values[:, self._places[meter]])


def _without(rows: Rows, masks: Flags) -> Floats:
    return np.where(rows.flags[:, None] & masks, np.nan, rows.values) if rows.flags.any() else rows.values


def reconciled(lows: Floats, means: Floats, highs: Floats, edges: float = _EDGES) -> tuple[Floats, Floats, Floats]:
    """Takes the extremes of both halves of `for_statistics`, and gives a minimum, mean and maximum that agree.

    The extremes are those of the values that count in full, but reach at least to the mean. Where that lies far
    outside, the unsettled values are no mere edges of a step, and so their extremes are given. With no
    `edges`, that is so wherever it lies outside, and each extreme is then a value that was measured.
    """
    (low, wider_low), (high, wider_high) = np.split(lows, 2, axis=-1), np.split(highs, 2, axis=-1)
    outside = np.maximum(low - means, means - high)
    means = np.where(outside < _OVERSHOOT * np.abs(means), np.clip(means, low, high), means)
    is_near = (outside < edges * (wider_high - wider_low)) | ((low <= means) & (means <= high))
    return np.where(is_near, np.fmin(low, means), wider_low), means, np.where(is_near, np.fmax(high, means), wider_high)
