"""Writes a run into a history. Each second is on the disk as soon as it has ended."""

import contextlib
import json
import math
import sqlite3
import time
from pathlib import Path

from drivers.device import DeviceInfo
from drivers.errors import InputError, file_errors
from drivers.plain_text import plain_text
from pmu_app.engine.recording_layout import StoredDevice
from pmu_app.engine.ring_buffer import Reading
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Update
from pmu_app.outputs.disk.claim import Claim
from pmu_app.outputs.disk.outage import Outage
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.history import interval_table, layout
from pmu_app.outputs.history.pruning import history_holding
from pmu_app.outputs.history.reader import HistoryReader, acknowledge
from pmu_app.outputs.history.trend_tables import TrendTables
from pmu_app.outputs.recording.event_captures import EventCapture
from pmu_app.quantities.intervals import Intervals, joined
from pmu_app.results.compliance.kept import IntervalBlocks
from pmu_app.results.event_cutter import EventCutter
from pmu_app.results.seconds import SecondAggregator, dated
from pmu_app.settings.source_names import HISTORY

_COMMIT_S = 0.25
# Bytes: what one column of a second, an event and the pages of any commit take at most, and the most for one commit.
_COLUMN, _EVENT, _PAGES, _GATHERED = 24, 200, 4096, 1 << 20
# What waits in memory while the disk is full.
_MOST_SECONDS, _MOST_EVENTS, _MOST_WAVEFORM_BYTES, _MOST_BLOCKS = 86_400, 50_000, 32 << 20, 3 * 144
# Two runs may each have a part of one second.
_SHARED_SECONDS = 2
_KEEP_EVENT = (
    f"INSERT INTO events (run, utc, end_utc, {', '.join(layout.EVENT_FIELDS)}) "
    f"VALUES (?, ?, ?{', ?' * len(layout.EVENT_FIELDS)}) ON CONFLICT (utc, kind) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in ("run", "end_utc", *layout.EVENT_FIELDS))
    + " WHERE end IS NULL"
)
_KEEP_WAVEFORM = "INSERT OR IGNORE INTO waveforms SELECT id, ?, ?, ?, ?, ?, ? FROM events WHERE utc = ? AND kind = ?"


class HistoryWriter:
    def __init__(self, folder: Path, source_name: str, measurement: Measurement, storage: Storage) -> None:
        """It dates a source that has no date: by the host's clock, but after all that the history has."""
        self.folder, self._source_name = folder, plain_text(source_name)
        self._measurement, self._storage = measurement, storage
        self._aggregator, self._outage = SecondAggregator(measurement.info), Outage("history", storage.notifier)
        self.columns = self._aggregator.columns
        self._file: contextlib.ExitStack | None = None
        self._run: int | None = None
        self._was_opened, self._earlier_end = False, 0.0
        self._outage.start(self._open, storage.is_patient)
        measurement.clock.date_by_host(not_before_s=self._earlier_end)
        self._cutter = EventCutter(measurement.info, measurement.settings, self._keep_waveform)
        self._latest: Update | None = None
        self._start_utc = 0.0
        self._seconds: list[Intervals] = []
        self._events: dict[int, Event] = {}
        self._class_a = IntervalBlocks(measurement.info.sample_rate)
        self._waveforms: list[tuple[int, float, int, float, bytes, float, str]] = []
        self._waveform_bytes = self._second_count = self._repeated = 0
        self._committed = -math.inf
        self._acknowledged: list[tuple[int, float]] = []
        self._is_closed = False
        storage.budget.include(folder, lambda: history_holding(folder, storage.budget.piece_bytes / 4))

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def handle(self, update: Update) -> None:
        if update.end_utc_ns is None:
            return
        rate = self._measurement.info.sample_rate
        if self._latest is None:
            self._start_utc = (update.end_utc_ns - round(len(update.raw) / rate * 1e9)) / 10**9
        self._latest = update
        for event in update.events:
            if event.number in self._events or len(self._events) < _MOST_EVENTS:
                self._events[event.number] = dated(event, update, rate)
        self._keep_seconds(self._aggregator.handle(update))
        self._class_a.handle(update)
        del self._class_a.blocks[:-_MOST_BLOCKS]
        if update.phasor_rate is None:
            self._cutter.handle(update)
        is_due = time.monotonic() - self._committed > _COMMIT_S
        if self._is_full or (is_due and (self._waiting_bytes or self._acknowledged)):
            self._outage.attempt(self._commit)

    def close(self) -> None:
        try:
            if self._latest:
                self._cutter.close()
                self._keep_seconds(self._aggregator.finish())
                self._is_closed = True
                self._outage.attempt(self._commit, is_last=True)
        finally:
            self._is_closed = True
            self._close_file()

    def acknowledge(self, up_to: int) -> None:
        """The events of this run up to that number. From any thread, and after the run too."""
        if not self._is_closed:
            self._acknowledged.append((up_to, time.time()))
        elif self._run is not None:
            acknowledge(self.folder, {self._run: up_to})

    @property
    def state(self) -> str:
        return "history " + ("stopped" if self._is_closed or self._outage.is_on else "kept")

    @property
    def _waiting_bytes(self) -> int:
        of_rows = self._second_count * len(self.columns) * _COLUMN + len(self._events) * _EVENT
        return of_rows + self._waveform_bytes + sum(each.values.nbytes for each in self._class_a.blocks) // 2

    @property
    def _is_full(self) -> bool:
        return self._waiting_bytes > min(_GATHERED, self._storage.budget.piece_bytes / 4)

    def _open(self) -> None:
        folder = self.folder
        with file_errors("write", folder):
            if folder.is_file():
                raise InputError(f"Cannot keep a history in {folder}: it is a file. Name a folder.")
            # If the folders above it have gone since, a drive has, and it may come back.
            folder.mkdir(parents=not self._was_opened, exist_ok=True)
        with layout.history_errors("write", folder), contextlib.ExitStack() as stack:
            stack.callback(Claim(folder / HISTORY).release)
            database = stack.enter_context(contextlib.closing(layout.open_to_write(folder, creates=True)))
            pages = int(min(self._storage.budget.piece_bytes / 4 / 4096, 1000))
            database.execute(f"PRAGMA wal_autocheckpoint = {pages}")
            with contextlib.closing(HistoryReader(folder, salvages=False)) as reader:
                earlier = reader.runs()
            if earlier:
                self._check_goes_on(earlier[-1].source, earlier[-1].info)
            self._database, self._tables = database, TrendTables(database)
            self._identity, self._run = (folder / HISTORY).stat().st_ino, None
            self._earlier_end = max((run.end for run in earlier), default=0.0)
            self._file, self._was_opened = stack.pop_all(), True

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _check_goes_on(self, source_name: str, earlier: DeviceInfo) -> None:
        info = self._measurement.info

        def kind(info: DeviceInfo) -> str:
            return f"{info.unit}{', line-to-line' * info.line_to_line}"

        has_other_amps = earlier.currents and info.currents and earlier.currents[0].unit != info.currents[0].unit
        if kind(earlier) != kind(info) or has_other_amps:
            units = ", ".join(dict.fromkeys([kind(earlier), *(each.unit for each in earlier.currents)]))
            raise InputError(
                f"The history {self.folder} has other units ({units}) than this source. Name a new folder."
            )
        if source_name != self._source_name:
            self._storage.say(f"The history {self.folder} was of {source_name}, and goes on with this source.", True)

    def _keep_seconds(self, seconds: Intervals) -> None:
        if len(seconds.starts) and self._second_count < _MOST_SECONDS:
            self._seconds.append(seconds)
            self._second_count += len(seconds.starts)

    def _keep_waveform(self, event: Event, reading: Reading) -> None:
        if self._latest and self._waveform_bytes < _MOST_WAVEFORM_BYTES:
            event = dated(event, self._latest, self._measurement.info.sample_rate)
            capture = EventCapture.of(event, reading, self._measurement, self._storage.budget.piece_bytes)
            timing, data = capture.timing, layout.packed(capture.samples)
            dating = (timing.start_ns or 0, timing.rate, timing.quality, capture.info.origin.trigger_s)
            self._waveforms.append((*dating, data, _utc(event), event.kind))
            self._waveform_bytes += len(data)
            if self._is_full:
                self._outage.attempt(self._commit)

    def _commit(self) -> None:
        self._storage.budget.spend(self._waiting_bytes + _PAGES)
        acknowledged = list(self._acknowledged)
        with layout.history_errors("write", self.folder):
            self._follow_file()
            try:
                with self._database:
                    run, repeated = self._write(acknowledged)
            except sqlite3.Error:
                self._tables.forget()
                raise
        if self._repeated <= _SHARED_SECONDS < self._repeated + repeated:
            self._storage.say(
                f"The history {self.folder} has this time already, and keeps its earlier trends for it.", True
            )
        self._run, self._repeated, self._committed = run, self._repeated + repeated, time.monotonic()
        self._seconds, self._events, self._waveforms, self._class_a.blocks = [], {}, [], []
        self._second_count = self._waveform_bytes = 0
        del self._acknowledged[: len(acknowledged)]

    def _follow_file(self) -> None:
        """SQLite would go on writing to a file that no name leads to."""
        path = self.folder / HISTORY
        if self._file and (not path.exists() or path.stat().st_ino != self._identity):
            self._close_file()
            self._start_utc = float(self._seconds[0].starts[0]) if self._seconds else self._end_utc
            self._storage.say(f"{path} was moved or deleted. The history goes on in a new file of that name.", True)
        if not self._file:
            self._open()

    @property
    def _end_utc(self) -> float:
        return self._latest.utc_or_host_s if self._latest else self._start_utc

    def _write(self, acknowledged: list[tuple[int, float]]) -> tuple[int, int]:
        assert self._latest
        database, settings, nominal = self._database, self._latest.settings, self._latest.nominal
        run = self._run
        if run is None:
            device = StoredDevice.of(self._measurement.info).model_dump_json()
            values = (self._source_name, settings.stream.station, device, self._start_utc)
            run = (
                database.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, 0, 0, 0, 0, 0, '')", values).lastrowid or 0
            )
        limits = json.dumps(settings.alarms.limits(*nominal))
        database.execute(
            "UPDATE runs SET start_utc = min(start_utc, :end), end_utc = max(end_utc, :end), written_utc = :now, "
            "is_closed = :closed, nominal_frequency = :frequency, nominal_voltage = :voltage, limits = :limits "
            "WHERE id = :run",
            {"end": self._end_utc, "now": time.time(), "closed": self._is_closed, "limits": limits, "run": run}
            | nominal._asdict(),
        )
        for event in self._events.values():
            end_utc = None if event.duration is None else _utc(event) + event.duration
            database.execute(
                _KEEP_EVENT, (run, _utc(event), end_utc, *(getattr(event, name) for name in layout.EVENT_FIELDS))
            )
        database.executemany(_KEEP_WAVEFORM, [(run, *waveform) for waveform in self._waveforms])
        database.executemany(
            "INSERT OR IGNORE INTO acknowledgements VALUES (?, ?, ?)", [(run, *each) for each in acknowledged]
        )
        interval_table.add_blocks(database, self._class_a.blocks)
        repeated = self._tables.add(joined(self._seconds))
        if self._is_closed:
            self._tables.compact()
        return run, repeated


def _utc(event: Event) -> float:
    return ((event.utc_ns or 0) + 500) // 1000 / 1e6
