"""The newest rows of every meter and the newest reports, from which any quantity can be shown at once."""

import collections
import math

import numpy as np

from drivers.device import DeviceInfo
from estimators.reports import Reports
from pmu_app.measurement.update import Update, with_fields
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.quantity import Column
from pmu_app.quantities.rows import Rows

_ROWS_S, _MOST_ROWS = 120.0, 15_000
_REPORTS_S = 11.0


class Recent:
    """An output. Its owner keeps readers and `handle` apart."""

    def __init__(self, info: DeviceInfo) -> None:
        self._places: dict[str, int] = {}
        self._rows: dict[str, collections.deque[Rows]] = {}
        self._counts = collections.Counter[str]()
        for column in columns_of(info):
            meter = column.quantity.meter
            self._places[column.key], self._rows[meter] = self._counts[meter], collections.deque()
            self._counts[meter] += 1
        self._counts.clear()
        self._reports: collections.deque[Reports] = collections.deque()

    def handle(self, update: Update) -> None:
        for meter, rows in update.rows:
            kept = self._rows[meter]
            kept.append(rows)
            self._counts[meter] += len(rows.times)
            while len(kept) > 1 and (kept[0].times[-1] < rows.times[-1] - _ROWS_S or self._counts[meter] > _MOST_ROWS):
                self._counts[meter] -= len(kept.popleft().times)
        if len(reports := update.reports):
            self._reports.append(reports)
            while self._reports[0]["time"][-1] < reports["time"][-1] - _REPORTS_S:
                self._reports.popleft()

    def rows(self, meter: str, since_s: float = -math.inf) -> Rows:
        """From the block that reaches that time, and at least the newest one."""
        parts: list[Rows] = []
        for rows in reversed(self._rows[meter]):
            parts.append(rows)
            if rows.times[0] <= since_s:
                break
        return Rows.empty().followed_by(*reversed(parts))

    def value(self, column: Column, time: float = math.inf) -> tuple[float, bool]:
        """That of the last row up to the time, and whether it is flagged."""
        rows = self.rows(column.quantity.meter, time)
        if not (count := int(rows.times.searchsorted(time, "right"))):
            return math.nan, False
        is_flagged = bool(rows.flags[count - 1] & column.quantity.flag_rule.marked_by)
        return float(rows.values[count - 1, self._places[column.key]]), is_flagged

    def reports(self, since_s: float) -> Reports | None:
        parts = []
        for reports in reversed(self._reports):
            parts.append(with_fields(reports, self._reports[-1].dtype))
            if reports["time"][0] <= since_s:
                break
        if not parts:
            return None
        # As bytes, because NumPy copies records field by field.
        joined = np.frombuffer(b"".join(each.tobytes() for each in reversed(parts)), parts[0].dtype)
        return joined[min(int(joined["time"].searchsorted(since_s - 1e-6)), len(joined) - 1) :]
