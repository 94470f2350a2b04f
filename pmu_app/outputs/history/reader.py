"""Reads a history, also while it is written. Times are in seconds since 1970."""

import contextlib
import dataclasses
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.captures.comtrade.writer import Timing
from drivers.device import DeviceInfo, Origin
from drivers.errors import InputError
from drivers.plain_text import plain_text
from pmu_app.engine.recording_layout import StoredDevice
from pmu_app.measurement.alarms.events import Event
from pmu_app.outputs.history import layout
from pmu_app.outputs.history.trend_tables import read_seconds
from pmu_app.outputs.recording.event_captures import EventCapture
from pmu_app.results.intervals import COLUMNS, TEN_MINUTES, Intervals

# A run that has written nothing for longer, and has not closed, has died.
_ALIVE_S = 5.0
_SHORTEST_DOWNTIME_S = 0.01
NOT_BEGUN = "the history had not begun"
_END = "coalesce(events.end_utc, (SELECT end_utc FROM runs WHERE id = run))"
# The index of lasting events finds those that began long before the period.
_IN_PERIOD = f"""id IN (
    SELECT id FROM events WHERE utc >= :start - 60 AND utc < :end UNION ALL
    SELECT id FROM events INDEXED BY lasting_events WHERE (end_utc IS NULL OR end_utc > utc + 60) AND utc < :start - 60
) AND {_END} >= :start"""
_EVENTS = f"""
SELECT id, run, utc, {", ".join(layout.EVENT_FIELDS)},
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
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._database = layout.open_to_read(folder)
        self._devices: dict[str, DeviceInfo] = {}

    def close(self) -> None:
        self._database.close()

    @property
    def version(self) -> int:
        """It changes when anything is written."""
        return int(self._query("PRAGMA data_version")[0][0])

    def runs(self) -> list[StoredRun]:
        """In the order in which they were written."""
        found = self._query(
            "SELECT id, source, station, device, start_utc, end_utc, written_utc, is_closed, nominal_frequency, "
            "nominal_voltage, limits FROM runs ORDER BY id"
        )
        runs = []
        for number, source, station, device, start, end, written, is_closed, hertz, volts, limits in found:
            is_running = not is_closed and number == found[-1][0] and abs(time.time() - written) < _ALIVE_S
            try:
                if device not in self._devices:
                    self._devices[device] = StoredDevice.model_validate_json(device).info()
                info = dataclasses.replace(self._devices[device], nominal_frequency=hertz, nominal_voltage=volts)
                names = plain_text(source), plain_text(station)
                runs.append(
                    StoredRun(number, *names, info, start, end, bool(is_closed), is_running, json.loads(limits))
                )
            except ValueError:
                raise InputError(f"The history {self.folder} is damaged: run {number} cannot be read.") from None
        return runs

    def events(self, start: float, end: float, most: int = -1, newest_first: bool = False) -> Iterator[StoredEvent]:
        """All that last into the period."""
        query = f"{_EVENTS} ORDER BY utc {'DESC' * newest_first}, id LIMIT :most"
        with layout.history_errors("read", self.folder):
            for row, run, utc, *fields, acknowledged, has_waveform in self._database.execute(
                query, {"start": start, "end": end, "most": most}
            ):
                event = Event(**dict(zip(layout.EVENT_FIELDS, fields, strict=True)), utc_ns=round(utc * 1e6) * 1000)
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
        query = "SELECT run, start_ns, rate, time_quality, trigger_s, samples FROM waveforms WHERE event = :id"
        for number, start_ns, rate, quality, trigger_s, data in self._query(query, id=stored.id):
            run = next(run for run in self.runs() if run.id == number)
            with layout.history_errors("read", self.folder):
                samples = np.ascontiguousarray(layout.unpacked(data, len(run.info.channels)))
            origin = Origin(run.station, trigger_s=trigger_s)
            info = dataclasses.replace(
                run.info, start_utc_ns=start_ns, first_index=0, sample_count=len(samples), origin=origin, laps=()
            )
            return EventCapture(info, Timing(rate, start_ns, quality), samples)
        return None

    def seconds(self, start: float, end: float) -> Intervals:
        with layout.history_errors("read", self.folder):
            return read_seconds(self._database, math.floor(start), math.ceil(end))

    def ten_minutes(self, start: float, end: float) -> Intervals:
        """All that reach into the period."""
        query = "SELECT * FROM ten_minutes WHERE utc > :start AND utc < :end ORDER BY utc"
        table = np.array(self._query(query, start=start - TEN_MINUTES, end=end), float).reshape(-1, 1 + len(COLUMNS))
        return Intervals(table[:, 0].astype(np.int64), table[:, 1:])

    @property
    def oldest_second(self) -> float:
        """The budget removes seconds long before their ten minutes."""
        return self._query("SELECT min(utc) FROM seconds")[0][0] or math.inf

    def _query(self, query: str, **values: float) -> list[Any]:
        with layout.history_errors("read", self.folder):
            return self._database.execute(query, values).fetchall()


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
    with layout.history_errors("write", folder), contextlib.closing(layout.open_to_write(folder)) as database, database:
        rows = [(*pair, time.time()) for pair in numbers.items()]
        database.executemany("INSERT OR IGNORE INTO acknowledgements VALUES (?, ?, ?)", rows)
