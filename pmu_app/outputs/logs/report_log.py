"""reports.csv. Its columns are those of the estimator with which the log began."""

import collections
import itertools
import math
import time
from pathlib import Path

import numpy as np

from estimators.reports import CURRENT_FIELDS, QUALITY_COLUMN, as_table, column_names, report_dtype
from pmu_app.measurement.update import Update, with_fields
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs.log_file import DAY_S, FLUSH_S, REPORTS, LogFile

_CURRENT_QUALITY = CURRENT_FIELDS.index("current_quality") - len(CURRENT_FIELDS)
# Bytes: what is gathered for one write, what waits for a full disk, and more than a usual row has.
_GATHERED, _MOST_WAITING, _LONG_ROW = 1 << 16, 16 << 20, 2000


class ReportLog:
    def __init__(self, path: Path, storage: Storage, is_counted: bool = True) -> None:
        self._log = LogFile(path, REPORTS, storage, is_counted)
        self._outage = self._log.outage
        self._dtype: np.dtype | None = None
        self._has_clock = self._has_currents = False
        self._header = b""
        self._waiting: collections.deque[tuple[float, bytes]] = collections.deque()
        self._waiting_bytes, self._flushed = 0, -math.inf

    def handle(self, update: Update) -> None:
        reports = update.reports
        self._has_currents = "current_quality" in (reports.dtype.names or ())
        if len(reports):
            if self._dtype is None:
                self._choose_columns(reports.dtype, update.statuses is not None)
            self._gather(self._rows(update), update)
        if self._waiting_bytes > _GATHERED or time.monotonic() - self._flushed > FLUSH_S:
            self._outage.attempt(self._flush)
            self._flushed = time.monotonic()
        while self._waiting_bytes > _MOST_WAITING:
            self._waiting_bytes -= len(self._waiting.popleft()[1])

    def close(self) -> None:
        if self._dtype is None:
            self._choose_columns(report_dtype((), self._has_currents), False)
        try:
            self._outage.attempt(self._flush, is_last=True)
        finally:
            self._log.close()

    def _gather(self, rows: list[str], update: Update) -> None:
        """In parts that no rotation would have to split."""
        seconds = np.full(len(rows), int(time.time())) if update.utc_ns is None else update.utc_ns // 10**9
        step = max(int(min(self._log.largest_size / _LONG_ROW, len(rows))), 1)
        midnights = (np.flatnonzero(np.diff(seconds // DAY_S)) + 1).tolist()
        for first, stop in itertools.pairwise(sorted({*range(0, len(rows), step), *midnights, len(rows)})):
            data = "".join(rows[first:stop]).replace("nan", "").encode()
            self._waiting.append((float(seconds[stop - 1]), data))
            self._waiting_bytes += len(data)

    def _flush(self) -> None:
        log = self._log
        if log.has_gone():
            log.begin_anew()
        if not log.size:
            log.write(0, self._header)
        while self._waiting:
            utc_s, data = self._waiting[0]
            if log.is_due(utc_s, len(data)):
                log.rotate()
            log.write(log.size, self._header * (not log.size) + data, utc_s)
            self._waiting_bytes -= len(self._waiting.popleft()[1])

    def _choose_columns(self, dtype: np.dtype, has_clock: bool) -> None:
        self._dtype, self._has_clock = dtype, has_clock
        names = column_names(dtype)
        names.insert(QUALITY_COLUMN + 1, "utc")
        formats = ["%.6f" if name.endswith("angle") or name in ("frequency", "rocof") else "%.8g" for name in names]
        formats[0], formats[QUALITY_COLUMN], formats[QUALITY_COLUMN + 1] = "%.9f", "%d", "%s"
        self._row_format = ",".join(formats) + "%s\n"
        self._header = ",".join([*names, *["clock", "utc_error"] * has_clock]).encode() + b"\n"

    def _rows(self, update: Update) -> list[str]:
        reports = np.ascontiguousarray(with_fields(update.reports, self._dtype or update.reports.dtype))
        stamps = [""] * len(reports)
        if update.utc_ns is not None:
            microseconds = ((update.utc_ns + 500) // 1000).astype("datetime64[us]")
            stamps = np.datetime_as_string(microseconds, timezone="UTC").tolist()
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
            self._row_format % (*row[:QUALITY_COLUMN], quality, stamp, *row[QUALITY_COLUMN + 1 :], clock)
            for row, quality, stamp, clock in rows
        ]
