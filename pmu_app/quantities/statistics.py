"""Each column's minimum, aggregate and maximum over a whole run, in bounded memory."""

import collections
import math
from collections.abc import Iterable, Sequence

import numpy as np

from drivers.device import DeviceInfo
from pmu_app.quantities.quantity import Aggregation, Column
from pmu_app.quantities.rows import Rows
from pmu_app.quantities.selection import Selection, reconciled


class Statistics:
    """Flagged and unknown values do not count, but for the flags that a quantity's rule forgives."""

    def __init__(self, info: DeviceInfo, columns: Sequence[Column]) -> None:
        self._selection = selection = Selection(info, columns)
        self.counted = collections.Counter[str]()
        """For each meter, how many of its rows count."""
        # For each meter: the weights, the sums, the sums of squares, and the lowest, highest and last values.
        self._tables = {
            meter: np.outer([0, 0, 0, np.nan, np.nan, np.nan], np.ones(2 * len(own)))
            for meter, own in selection.by_meter.items()
        }
        # An angle has the sums of its sines and cosines there.
        self._angles = {
            meter: np.tile([each.quantity.aggregation is Aggregation.DIRECTION for each in own], 2)
            for meter, own in selection.by_meter.items()
        }

    def add(self, metered: Iterable[tuple[str, Rows]]) -> None:
        for meter, rows in self._selection.for_statistics(metered):
            values, table = np.ascontiguousarray(rows.values.T), self._tables[meter]
            is_known = np.isfinite(values)
            known = np.where(is_known, values, 0.0)
            terms = np.array([is_known, known, known * known])
            if (are_angles := self._angles[meter]).any():
                radians = np.radians(known[are_angles])
                terms[1:, are_angles] = is_known[are_angles] * np.array([np.sin(radians), np.cos(radians)])
            table[:3] += rows.weight * terms.sum(axis=2)
            table[3] = np.fmin(table[3], np.fmin.reduce(values, axis=1, initial=np.nan))
            table[4] = np.fmax(table[4], np.fmax.reduce(values, axis=1, initial=np.nan))
            table[5] = values[:, -1]
            self.counted[meter] += self._selection.count(meter, rows)

    def of(self, column: Column) -> dict[str, float | None]:
        """The aggregate has the name "mean". All are None for a column that the source lacks."""
        meter, mean, lowest, highest = column.quantity.meter, math.nan, math.nan, math.nan
        if column.key in (keys := [each.key for each in self._selection.by_meter.get(meter, ())]):
            table = self._tables[meter][:, keys.index(column.key) :: len(keys)]
            weight, total, squares, _, _, last = table[:, 1].tolist()
            means = {Aggregation.MEAN: total / (weight or math.nan), Aggregation.LAST: last}
            means[Aggregation.DIRECTION] = math.degrees(math.atan2(total, squares)) if weight else math.nan
            mean = means.get(column.quantity.aggregation, math.sqrt(abs(squares) / (weight or math.nan)))
            lowest, mean, highest = (each.item() for each in reconciled(table[3], np.array(mean), table[4], edges=0))
        return {"mean": known(mean), "min": known(lowest), "max": known(highest)}

    def has_unsettled_extremes(self, column: Column) -> bool:
        """Whether its minimum or maximum is not that of the values which count in full."""
        keys, found = [each.key for each in self._selection.by_meter[column.quantity.meter]], self.of(column)
        low, high = self._tables[column.quantity.meter][3:5, keys.index(column.key)].tolist()
        return found["mean"] is not None and (found["min"], found["max"]) != (low, high)


def known(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
