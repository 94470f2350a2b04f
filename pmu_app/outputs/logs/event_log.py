"""events.csv, in order of start.

The file has a settled part, which only grows, and a tail of the events that may still change or be preceded. An event
that stays open waits in the tail while later ones settle, and is put in its place once, when it ends.
"""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from drivers.device import DeviceInfo
from pmu_app.measurement.alarms.events import Event, event_columns
from pmu_app.measurement.update import Update
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs.log_file import EVENTS, FLUSH_S, LogFile
from pmu_app.results import formatting

# An alarm is logged at most this long after its start: the longest pick-up delay, and a margin.
_LATEST_PICK_UP_S = 65.0
_MOST_WAITING = 50_000
_STYLES = {"extreme": ".7g", "extreme_pu": ".5f", "steady_change_pu": ".5f", "frequency": ".2f"}
_STYLES |= dict.fromkeys(("start", "duration", "onset"), ".6f")
_STYLES |= dict.fromkeys(("current_before", "current_rms", "current_peak"), ".6g")


class _Row(NamedTuple):
    event: Event
    text: bytes


class EventLog:
    def __init__(self, path: Path, info: DeviceInfo, storage: Storage, is_counted: bool = True) -> None:
        self._log = LogFile(path, EVENTS, storage, is_counted)
        self._outage = self._log.outage
        self._sample_rate, self._columns = info.sample_rate, event_columns(info)
        self._header = (",".join(self._columns) + "\n").encode()
        self._unsettled: dict[int, _Row] = {}
        self._tail: list[_Row] = []
        self._places: dict[int, int] = {}
        """Where in the settled part each open event belongs that later ones have passed."""
        self._settled_bytes = 0
        self._is_stale, self._flushed, self._now_s, self._utc_s = True, -math.inf, 0.0, time.time()

    def handle(self, update: Update) -> None:
        for event in update.events:
            if event.number in self._unsettled or len(self._unsettled) < _MOST_WAITING or not self._outage.is_on:
                self._unsettled[event.number] = _Row(event, event_row(event, self._columns).encode())
                self._is_stale = True
        self._now_s, self._utc_s = update.end_index / self._sample_rate, update.utc_or_host_s
        is_large = len(self._unsettled) * len(self._header) > self._log.largest_size / 4 and bool(update.events)
        if is_large or time.monotonic() - self._flushed > FLUSH_S:
            self._outage.attempt(self._flush)
            self._flushed = time.monotonic()

    def close(self) -> None:
        self._now_s = math.inf
        try:
            self._outage.attempt(self._flush, is_last=True)
        finally:
            self._log.close()

    def _flush(self) -> None:
        log = self._log
        if log.has_gone():
            self._leave_file()
            log.begin_anew()
            self._settled_bytes, self._places = 0, {}
        elif log.is_due(self._utc_s, 0):
            self._leave_file()
            if log.rotate():
                self._settled_bytes, self._places = 0, {}
        if not self._settled_bytes:
            log.write(0, self._header)
            self._settled_bytes, self._is_stale = len(self._header), True
        if self._is_stale or log.is_stream or math.isinf(self._now_s):
            self._write()

    def _leave_file(self) -> None:
        """Ended events stay in the file that has them. Open ones move on, so that each has one row."""
        ended = [row for row in self._tail if row.event.end is not None]
        if self._tail and self._log.is_whole:
            self._log.write(self._settled_bytes, b"".join(row.text for row in ended))
            self._settled_bytes = self._log.size
        for row in ended:
            del self._unsettled[row.event.number]
        self._tail, self._is_stale = [], True

    def _write(self) -> None:
        log, is_last = self._log, math.isinf(self._now_s)
        rows = sorted(self._unsettled.values(), key=lambda row: row.event.order)
        old = [row for row in rows if row.event.start <= self._now_s - _LATEST_PICK_UP_S]
        settling = {row.event.number for row in old if is_last or row.event.end is not None}
        start = min((self._places[number] for number in settling & self._places.keys()), default=self._settled_bytes)
        # A pipe cannot be rewritten, so it gets each event once, when it is settled.
        start = self._settled_bytes if log.is_stream else start
        passed = log.read(start, self._settled_bytes) if start < self._settled_bytes else b""
        settled, copied, places = bytearray(), 0, dict[int, int]()
        for event, text in old:
            place = self._places.get(event.number, self._settled_bytes) - start
            settled += passed[copied : max(place, 0)]
            copied = max(copied, place)
            if event.number in settling:
                settled += text
            else:
                places[event.number] = start + (len(settled) if place >= 0 else place)
        settled += passed[copied:]
        tail = [] if log.is_stream else [row for row in rows if row.event.number not in settling]
        log.write(start, bytes(settled) + b"".join(row.text for row in tail), self._utc_s)
        self._settled_bytes, self._places, self._tail, self._is_stale = start + len(settled), places, tail, False
        for number in settling:
            del self._unsettled[number]


def event_row(event: Event, columns: Sequence[str]) -> str:
    values = (formatting.utc(event.utc_ns) if name == "utc" else getattr(event, name) for name in columns)
    cells = ("" if it is None else format(it, _STYLES.get(name, "")) for name, it in zip(columns, values, strict=True))
    return ",".join(cells) + "\n"
