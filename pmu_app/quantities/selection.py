"""Picks an output's own columns out of the meters' rows, and applies their flag rules."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.quantity import Column
from pmu_app.quantities.rows import Rows


class Selection:
    def __init__(self, info: DeviceInfo, columns: Sequence[Column], is_forgiving: bool = False) -> None:
        """With `is_forgiving`, the flags that a rule forgives mark no value."""
        self.by_meter: dict[str, list[Column]] = {}
        for column in columns:
            self.by_meter.setdefault(column.quantity.meter, []).append(column)
        measured, self._places, self._masks = columns_of(info), {}, {}
        for meter, own in self.by_meter.items():
            keys = [column.key for column in measured if column.quantity.meter == meter]
            rules = [column.quantity.flag_rule for column in own]
            self._places[meter] = np.array([keys.index(column.key) for column in own])
            self._masks[meter] = np.array([rule.marked_by & ~(rule.forgiven * is_forgiving) for rule in rules])

    def of(self, metered: Iterable[tuple[str, Rows]]) -> Iterator[tuple[str, Rows, Floats]]:
        """Yields a meter's name, its rows with NaN for each flagged value, and the values with the flagged ones."""
        for meter, rows in metered:
            if meter in self._places:
                good = every = rows.values[:, self._places[meter]]
                if rows.flags.any():
                    good = np.where(rows.flags[:, None] & self._masks[meter], np.nan, every)
                yield meter, rows._replace(values=good), every

    def count(self, meter: str, rows: Rows) -> int:
        """How many of the rows have no flagged value."""
        return int(np.count_nonzero(rows.flags & np.bitwise_or.reduce(self._masks[meter]) == 0))
