"""reports.csv. Its columns are those of the estimator with which the log began."""

from pathlib import Path

import numpy as np

from estimators.reports import CURRENT_FIELDS, QUALITY_COLUMN, as_table, column_names, report_dtype
from pmu_app.measurement.update import Update, with_fields
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs.log_file import REPORTS
from pmu_app.outputs.logs.row_log import RowLog, stamps_of

_CURRENT_QUALITY = CURRENT_FIELDS.index("current_quality") - len(CURRENT_FIELDS)


class ReportLog:
    def __init__(self, path: Path, storage: Storage, is_counted: bool = True, line_to_line: bool = False) -> None:
        self._log, self._line_to_line = RowLog(path, REPORTS, storage, is_counted), line_to_line
        self._dtype: np.dtype | None = None
        self._has_clock = self._has_currents = False

    def handle(self, update: Update) -> None:
        reports = update.reports
        self._has_currents = "current_quality" in (reports.dtype.names or ())
        if len(reports) and self._dtype is None:
            self._choose_columns(reports.dtype, update.statuses is not None)
        self._log.add(self._rows(update) if len(reports) else [], update.utc_ns)

    def close(self) -> None:
        if self._dtype is None:
            self._choose_columns(report_dtype((), self._has_currents), False)
        self._log.close()

    def _choose_columns(self, dtype: np.dtype, has_clock: bool) -> None:
        self._dtype, self._has_clock = dtype, has_clock
        names = column_names(dtype)
        names.insert(QUALITY_COLUMN + 1, "utc")
        formats = ["%.6f" if name.endswith("angle") or name in ("frequency", "rocof") else "%.8g" for name in names]
        formats[0], formats[QUALITY_COLUMN], formats[QUALITY_COLUMN + 1] = "%.9f", "%d", "%s"
        self._row_format = ",".join(formats) + "%s" + ",1" * self._line_to_line + "\n"
        names += ["clock", "utc_error"] * has_clock + ["line_to_line"] * self._line_to_line
        self._log.header = ",".join(names).encode() + b"\n"

    def _rows(self, update: Update) -> list[str]:
        reports = np.ascontiguousarray(with_fields(update.reports, self._dtype or update.reports.dtype))
        stamps = [""] * len(reports) if update.utc_ns is None else stamps_of(update.utc_ns)
        table = as_table(reports)
        if self._has_currents:
            table = table.copy()
            table[:, _CURRENT_QUALITY] = reports["current_quality"]
        clocks = [""] * len(reports)
        if self._has_clock and update.statuses:
            # Rounded up, so that it stays a bound.
            clocks = [f",{each.state},{1.005 * each.error_s:.3g}".removesuffix("inf") for each in update.statuses]
        rows = zip(table.tolist(), reports["quality"].tolist(), stamps, clocks, strict=True)
        return [
            (self._row_format % (*row[:QUALITY_COLUMN], quality, stamp, *row[QUALITY_COLUMN + 1 :], clock)).replace(
                "nan", ""
            )
            for row, quality, stamp, clock in rows
        ]
