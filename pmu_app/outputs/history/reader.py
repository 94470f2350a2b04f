"""Reads a history, also while it is written. Times are in seconds since 1970."""

import dataclasses
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from drivers.captures.comtrade.writer import Timing
from drivers.device import Channel, DeviceInfo, Origin, Role
from drivers.plain_text import plain_text
from pmu_app.engine.recording_layout import StoredDevice
from pmu_app.measurement.alarms.events import Event
from pmu_app.outputs.history import interval_table, layout
from pmu_app.outputs.history.losses import Loss, read_removals
from pmu_app.outputs.history.salvage import is_whole, salvage
from pmu_app.outputs.history.trend_tables import read_seconds
from pmu_app.outputs.recording.event_captures import EventCapture
from pmu_app.quantities.class_a import Interval, IntervalRows
from pmu_app.quantities.intervals import TEN_MINUTES, Intervals, column_names

# A run that has written nothing for longer, and has not closed, has died.
_ALIVE_S = 5.0
_SHORTEST_DOWNTIME_S = 0.01
_EVENTS_AT_A_TIME = 500
# Where no run can be read, neither can the units. It has every channel, so that no trend is hidden.
_UNKNOWN_DEVICE = DeviceInfo(
    "unknown",
    0.0,
    (*(Channel("unknown", "?") for _ in "ABC"), *(Channel("unknown", "?", role=Role.CURRENT, phase=p) for p in "ABC")),
)
_Result = TypeVar("_Result")
_END = "coalesce(events.end_utc, (SELECT end_utc FROM runs WHERE id = run))"
# The index of lasting events finds those that began long before the period.
_IN_PERIOD = f"""id IN (
    SELECT id FROM events WHERE utc >= :start - 60 AND utc < :end UNION ALL
    SELECT id FROM events INDEXED BY lasting_events WHERE (end_utc IS NULL OR end_utc > utc + 60) AND utc < :start - 60
) AND {_END} >= :start"""
_EVENTS = f"""
SELECT id, run, utc, {{fields}},
    (SELECT min(utc) FROM acknowledgements AS each WHERE each.run = events.run AND up_to >= number),
    EXISTS (SELECT 1 FROM waveforms WHERE event = id)
FROM events WHERE {_IN_PERIOD}"""


class StoredRun(NamedTuple):
    id: int
    source: str
    station: str
    info: DeviceInfo
    start: float
    end: float
    is_closed: bool
    is_running: bool
    limits: dict[str, list[float]]

    @property
    def ending(self) -> str:
        return "it was stopped" if self.is_closed else "a kill, a crash or a power cut"


class StoredEvent(NamedTuple):
    id: int
    run: int
    event: Event
    acknowledged: float | None
    has_waveform: bool

    @property
    def utc(self) -> float:
        return (self.event.utc_ns or 0) / 1e9


class Downtime(NamedTuple):
    start: float
    end: float
    cause: str


class HistoryReader:
    """Once it meets damage, it reads from a copy of all that is left, which no longer follows a writer."""

    def __init__(self, folder: Path, salvages: bool = True) -> None:
        self.folder, self._salvages = folder, salvages
        self._devices: dict[str, DeviceInfo] = {}
        self._salvaged: list[Loss] | None = None
        self._database = sqlite3.connect(":memory:")
        try:
            self._reading(self._open)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    @property
    def version(self) -> int:
        """It changes when anything is written."""
        return -1 if self.is_damaged else int(self._query("PRAGMA data_version")[0][0])

    @property
    def is_damaged(self) -> bool:
        return self._salvaged is not None

    def losses(self) -> list[Loss]:
        return self._reading(lambda: read_removals(self._database) if self._salvaged is None else self._salvaged)

    def runs(self) -> list[StoredRun]:
        """In the order in which they were written."""
        return self._reading(self._read_runs)

    def events(self, start: float, end: float, most: int = -1, newest_first: bool = False) -> Iterator[StoredEvent]:
        """All that last into the period."""
        lacking = self._reading(lambda: layout.lacking_event_fields(self._database))
        fields = ", ".join("NULL" if name in lacking else name for name in layout.EVENT_FIELDS)
        query = f"{_EVENTS.format(fields=fields)} ORDER BY utc {'DESC' * newest_first}, id LIMIT :most"
        cursor, given = None, 0

        def fetch() -> list[Any]:
            nonlocal cursor
            if cursor is None or cursor.connection is not self._database:
                values = {"start": start, "end": end, "most": most - given if most >= 0 else -1, "given": given}
                cursor = self._database.execute(f"{query} OFFSET :given", values)
            return cursor.fetchmany(_EVENTS_AT_A_TIME)

        while rows := self._reading(fetch):
            given += len(rows)
            for row, run, utc, *values, acknowledged, has_waveform in rows:
                event = Event(**dict(zip(layout.EVENT_FIELDS, values, strict=True)), utc_ns=round(utc * 1e6) * 1000)
                yield StoredEvent(row, run, event, acknowledged, bool(has_waveform))

    def count_events(self, start: float, end: float) -> dict[str, int]:
        return dict(
            self._query(f"SELECT kind, count(*) FROM events WHERE {_IN_PERIOD} GROUP BY kind", start=start, end=end)
        )

    def event_spans(self, start: float, end: float, width_s: float) -> list[tuple[str, float, float]]:
        """The kind, start and end. Those of a kind that start within one width are taken together."""
        return self._query(
            f"SELECT kind, min(utc), max({_END}) FROM events WHERE {_IN_PERIOD} "
            "GROUP BY kind, cast(utc / :width AS INTEGER) ORDER BY 2",
            start=start, end=end, width=width_s,
        )  # fmt: skip

    def lost_seconds(self, start: float, end: float) -> float:
        """While the monitor ran, and its source gave no samples."""
        query = (
            f"SELECT total(min({_END}, :end) - max(utc, :start)) FROM events WHERE kind = 'data-loss' AND {_IN_PERIOD}"
        )
        return float(self._query(query, start=start, end=end)[0][0])

    def newest_numbers(self) -> dict[int, int]:
        return dict(
            self._query(
                "SELECT id, (SELECT max(number) FROM events WHERE run = runs.id) AS last FROM runs WHERE last >= 0"
            )
        )

    def waveform(self, stored: StoredEvent) -> EventCapture | None:
        return self._reading(lambda: self._read_waveform(stored))

    def seconds(self, start: float, end: float) -> Intervals:
        return self._reading(lambda: read_seconds(self._database, math.floor(start), math.ceil(end)))

    def ten_minutes(self, start: float, end: float) -> Intervals:
        """All that reach into the period."""
        names = column_names(quantities := self.quantities())
        query = f"SELECT utc, {', '.join(names)} FROM ten_minutes WHERE utc > :start AND utc < :end ORDER BY utc"
        table = np.array(self._query(query, start=start - TEN_MINUTES, end=end), float).reshape(-1, 1 + len(names))
        return Intervals(table[:, 0].astype(np.int64), table[:, 1:], quantities)

    def class_a(self, interval: Interval, start: float, end: float) -> IntervalRows:
        """The intervals of power quality that end in the period."""
        return self._reading(lambda: interval_table.read_intervals(self._database, interval, start, end))

    @property
    def class_a_from(self) -> float | None:
        return self._reading(lambda: interval_table.first_interval_s(self._database))

    def quantities(self) -> tuple[str, ...]:
        """The keys of all that the history has columns for."""
        return self._reading(lambda: layout.stored_quantities(self._database))

    @property
    def oldest_second(self) -> float:
        """The budget removes seconds long before their ten minutes."""
        return self._query("SELECT min(utc) FROM seconds")[0][0] or math.inf

    def _query(self, query: str, **values: float) -> list[Any]:
        return self._reading(lambda: self._database.execute(query, values).fetchall())

    def _reading(self, read: Callable[[], _Result]) -> _Result:
        try:
            with layout.history_errors("read", self.folder):
                return read()
        except layout.Damaged:
            if self.is_damaged or not self._salvages:
                raise
        with layout.history_errors("read", self.folder):
            damaged, (self._database, self._salvaged) = self._database, salvage(self.folder)
            damaged.close()
            return read()

    def _open(self) -> None:
        if not self.is_damaged:
            self._database.close()
            self._database = layout.open_to_read(self.folder)
            if self._salvages and not is_whole(self.folder, self._database):
                raise sqlite3.DatabaseError("it fails its check")

    def _read_runs(self) -> list[StoredRun]:
        found = self._database.execute(
            "SELECT id, source, station, device, start_utc, end_utc, written_utc, is_closed, nominal_frequency, "
            "nominal_voltage, limits FROM runs ORDER BY id"
        ).fetchall()
        runs, known = [], next((row[3] for row in found if row[3]), "")
        for number, source, station, device, start, end, written, is_closed, hertz, volts, limits in found:
            try:
                is_running = not is_closed and number == found[-1][0] and abs(time.time() - written) < _ALIVE_S
                info = dataclasses.replace(
                    self._device(device or known), nominal_frequency=hertz, nominal_voltage=volts
                )
                names, limits = (plain_text(source), plain_text(station)), layout.limits_of(limits)
            except (ValueError, TypeError):
                raise sqlite3.DatabaseError(f"run {number} cannot be read") from None
            runs.append(StoredRun(number, *names, info, start, end, bool(is_closed), is_running, limits))
        return runs

    def _device(self, text: str) -> DeviceInfo:
        if text not in self._devices:
            self._devices[text] = StoredDevice.model_validate_json(text).info() if text else _UNKNOWN_DEVICE
        return self._devices[text]

    def _read_waveform(self, stored: StoredEvent) -> EventCapture | None:
        query = "SELECT run, start_ns, rate, time_quality, trigger_s, samples FROM waveforms WHERE event = ?"
        for number, start_ns, rate, quality, trigger_s, data in self._database.execute(query, (stored.id,)).fetchall():
            if (run := next((run for run in self._read_runs() if run.id == number), None)) is None:
                raise sqlite3.DatabaseError("a waveform belongs to no run")
            samples = np.ascontiguousarray(layout.unpacked(data, len(run.info.channels)))
            origin = Origin(run.station, trigger_s=trigger_s)
            info = dataclasses.replace(
                run.info, start_utc_ns=start_ns, first_index=0, sample_count=len(samples), origin=origin, laps=()
            )
            return EventCapture(info, Timing(rate, start_ns, quality), samples)
        return None


def downtimes(runs: list[StoredRun]) -> list[Downtime]:
    """Between the runs."""
    found, before = [], None
    for run in sorted(runs, key=lambda run: run.start):
        if before and run.start > before.end + _SHORTEST_DOWNTIME_S:
            found.append(Downtime(before.end, run.start, before.ending))
        before = run if not before or run.end > before.end else before
    return found


def acknowledge(folder: Path, numbers: dict[int, int]) -> None:
    """In each run, the events up to that number."""
    with layout.changing(folder) as database, database:
        rows = [(*pair, time.time()) for pair in numbers.items()]
        database.executemany("INSERT OR IGNORE INTO acknowledgements VALUES (?, ?, ?)", rows)
