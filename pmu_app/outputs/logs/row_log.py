"""A log of rows that only grows. Its rows wait in memory while the disk is full."""

import collections
import itertools
import math
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs.log_file import FLUSH_S, Kind, LogFile
from pmu_app.results.trend_store import DAY_S

# Bytes: what is gathered for one write, what waits for a full disk, and more than a usual row has.
_GATHERED, _MOST_WAITING, _LONG_ROW = 1 << 16, 16 << 20, 2000


class RowLog:
    def __init__(self, path: Path, kind: Kind, storage: Storage, is_counted: bool = True) -> None:
        self._log = LogFile(path, kind, storage, is_counted)
        self.header = b""
        self._waiting: collections.deque[tuple[float, bytes]] = collections.deque()
        self._waiting_bytes, self._flushed = 0, -math.inf

    def add(self, rows: list[str], utc_ns: NDArray[np.int64] | None) -> None:
        """Call it without rows too, so that the last ones reach the disk."""
        if rows:
            self._gather(rows, np.full(len(rows), int(time.time())) if utc_ns is None else utc_ns // 10**9)
        if self._waiting_bytes > _GATHERED or time.monotonic() - self._flushed > FLUSH_S:
            self._log.outage.attempt(self._flush)
            self._flushed = time.monotonic()
        while self._waiting_bytes > _MOST_WAITING:
            self._waiting_bytes -= len(self._waiting.popleft()[1])

    def close(self) -> None:
        try:
            self._log.outage.attempt(self._flush, is_last=True)
        finally:
            self._log.close()

    def _gather(self, rows: list[str], seconds: NDArray[np.int64]) -> None:
        """In parts that no rotation would have to split."""
        step = max(int(min(self._log.largest_size / _LONG_ROW, len(rows))), 1)
        midnights = (np.flatnonzero(np.diff(seconds // DAY_S)) + 1).tolist()
        for first, stop in itertools.pairwise(sorted({*range(0, len(rows), step), *midnights, len(rows)})):
            data = "".join(rows[first:stop]).encode()
            self._waiting.append((float(seconds[stop - 1]), data))
            self._waiting_bytes += len(data)

    def _flush(self) -> None:
        log = self._log
        if log.has_gone():
            log.begin_anew()
        if not log.size:
            log.write(0, self.header)
        while self._waiting:
            utc_s, data = self._waiting[0]
            if log.is_due(utc_s, len(data)):
                log.rotate()
            log.write(log.size, self.header * (not log.size) + data, utc_s)
            self._waiting_bytes -= len(self._waiting.popleft()[1])


def stamps_of(utc_ns: NDArray[np.int64]) -> list[str]:
    found: list[str] = np.datetime_as_string(((utc_ns + 500) // 1000).astype("datetime64[us]"), timezone="UTC").tolist()
    return found
