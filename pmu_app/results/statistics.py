"""Mean, minimum and maximum of some fields, in bounded memory."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.device import Floats
from estimators.reports import Reports


class Statistics:
    """What is unknown does not count."""

    def __init__(self, fields: Sequence[str]) -> None:
        self.count, self._fields = 0, list(fields)
        self._sums, self._counts = np.zeros((2, len(fields)))
        self._lowest, self._highest = np.full((2, len(fields)), np.nan)

    def add(self, reports: Reports) -> None:
        if len(reports):
            self.add_values(np.array([reports[name] for name in self._fields]))

    def add_values(self, values: Floats, weight: float = 1.0) -> None:
        """Of the shape (fields, n). `weight` is that of each in the mean."""
        is_known = np.isfinite(values)
        self.count += values.shape[1]
        self._counts += weight * is_known.sum(axis=1)
        self._sums += weight * values.sum(axis=1, where=is_known)
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(values, axis=1, initial=np.nan))
        self._highest = np.fmax(self._highest, np.fmax.reduce(values, axis=1, initial=np.nan))

    def of(self, name: str) -> dict[str, float | None]:
        at = self._fields.index(name)
        mean = self._sums[at] / self._counts[at] if self._counts[at] else math.nan
        return {"mean": known(mean), "min": known(self._lowest[at]), "max": known(self._highest[at])}


def known(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
