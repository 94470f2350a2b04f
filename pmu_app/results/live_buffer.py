"""What the window draws, gathered outside the GUI thread so that a busy window loses nothing."""

import math
import threading
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from estimators.reports import PHASES, Reports
from pmu_app.engine.ring_buffer import Reading
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.update import Update
from pmu_app.quantities.catalogue import columns_of, main_columns
from pmu_app.quantities.inputs import current_names
from pmu_app.quantities.quantity import Column
from pmu_app.results.event_cutter import EventCutter
from pmu_app.results.recent import Recent
from pmu_app.results.status import Latest
from pmu_app.results.timeline import Series
from pmu_app.results.trend_store import DAY_S, TrendStore
from pmu_app.results.trends import Trends
from pmu_app.settings.model import Settings

MOST_EVENTS = 2000
MOST_WAVEFORM_BYTES = 32 << 20
# More points than this share the memory that so many would take.
_POINTS_IN_FULL = 4


class Wave(NamedTuple):
    times: Floats
    volts: Floats
    amps: Floats

    @property
    def values(self) -> Floats:
        """The voltages, and then the currents."""
        return np.hstack([self.volts, self.amps])


class LiveBuffer:
    """An output that keeps a day of trends, the newest samples, and the events with their waveforms."""

    def __init__(self, info: DeviceInfo, span_s: float = DAY_S, name: str = "", points: int = 1) -> None:
        """`name` is that of its point, if the run has several `points`."""
        self.info, self.lock, self.name = info, threading.RLock(), name
        self._share = share = min(_POINTS_IN_FULL / points, 1)
        self.latest, self.columns = Latest(info), columns_of(info)
        drawn = [column for column in main_columns(info) if (lane := column.quantity.lane) and lane.live_tabs]
        self._new_trends = lambda columns: Trends(info, columns, lambda names: TrendStore(names, span_s, share))
        self.trends, self._recent = self._new_trends(drawn), Recent(info)
        self._added: dict[str, Trends] = {}
        names = (*PHASES[: len(info.voltages)], *(name.lower() for name in current_names(info)))
        flags = ("quality", *["current_quality"] * bool(info.currents))
        self._phasors = TrendStore(
            (*(f"{name}_{part}" for name in names for part in ("rms", "angle")), *flags), 1, share
        )
        self.start_s = self.end_s = info.first_index / info.sample_rate
        self.version = self.events_version = 0
        """These rise with each update, and with each change of an event."""
        self._events: dict[int, Event] = {}
        self._waveforms: dict[int, Reading] = {}
        self._cutter = EventCutter(info, Settings(), self._keep_waveform)
        self._next_index = info.first_index

    def handle(self, update: Update) -> None:
        reports = update.reports
        with self.lock:
            all_trends = (self.trends, *self._added.values())
            if update.first_index > self._next_index:
                for series in (each for trends in all_trends for each in trends.series.values()):
                    series.add(np.full((1, len(series.names)), np.nan), np.array([self.end_s]))
            for trends in all_trends:
                trends.handle(update)
            self._recent.handle(update)
            if len(reports):
                self._phasors.add(np.column_stack([reports[name] for name in self._phasors.names]), reports["time"])
            oldest = next(iter(self._events), 0)
            for event in update.events:
                self.events_version += 1
                if event.number >= oldest or len(self._events) < MOST_EVENTS:
                    self._events[event.number] = event
            while len(self._events) > MOST_EVENTS:
                del self._events[next(iter(self._events))]
            self._cutter.handle(update)
            self._next_index, self.end_s = update.end_index, update.end_index / self.info.sample_rate
        self.latest.handle(update)
        self.version += 1

    def close(self) -> None:
        with self.lock:
            self._cutter.close()

    def series_of(self, key: str) -> Series:
        """The trend of any column. One that is not always kept begins with the recent rows when it is asked for."""
        if any(column.key == key for column in self.trends.columns):
            return self.trends.series_of(key)
        with self.lock:
            if key not in self._added:
                column = next(column for column in self.columns if column.key == key)
                self._added[key] = trends = self._new_trends([column])
                if len((rows := self._recent.rows(column.quantity.meter)).times):
                    trends.add([(column.quantity.meter, rows)])
            return self._added[key].series_of(key)

    def value(self, column: Column, time: float = math.inf) -> tuple[float, bool]:
        """The last one up to a recent time, and whether it is flagged."""
        with self.lock:
            return self._recent.value(column, time)

    def newest_row_s(self, column: Column) -> float:
        with self.lock:
            return float(self._recent.rows(column.quantity.meter, math.inf).times.max(initial=-math.inf))

    def reports(self, since_s: float) -> Reports | None:
        """Of the last ten seconds at most, and at least the newest."""
        with self.lock:
            return self._recent.reports(since_s)

    @property
    def utc_offset_s(self) -> float | None:
        """What makes seconds since 1970 of a time, if the source has a date."""
        update = self.latest.update
        if update is None or update.end_utc_ns is None:
            return None
        return update.end_utc_ns / 1e9 - update.end_index / self.info.sample_rate

    def shift_onto(self, other: "LiveBuffer") -> float:
        """What is added to its times for those of the other: by their dates, or else by their starts."""
        own, its = self.utc_offset_s, other.utc_offset_s
        return 0.0 if own is None or its is None else own - its

    def events(self) -> list[Event]:
        with self.lock:
            return sorted(self._events.values(), key=lambda event: event.order)

    def wave(self, end_s: float, length_s: float) -> Wave:
        """The samples up to `end_s`, as far as they are still held."""
        count = round(length_s * self.info.sample_rate)
        return self._as_wave(self._read(round(end_s * self.info.sample_rate) - count, count))

    @property
    def newest_report_s(self) -> float:
        with self.lock:
            return self._phasors.newest_s

    def phasors_at(self, time: float) -> list[tuple[complex, bool]]:
        """The voltages and currents of the nearest report, and whether each is flagged. Empty if none is held."""
        update = self.latest.update
        with self.lock:
            row = self._phasors.row_near(time, 1 / update.report_rate) if update else None
        if row is None:
            return []
        count, voltages = len(self.info.measured), len(self.info.voltages)
        phasors = row[0 : 2 * count : 2] * np.exp(1j * np.radians(row[1 : 2 * count : 2]))
        return [(phasor, bool(row[2 * count if at < voltages else -1])) for at, phasor in enumerate(phasors.tolist())]

    def wave_around(self, time: float, length_s: float) -> Wave:
        """From the newest samples, or else from those of an event."""
        rate = self.info.sample_rate
        first, count = round((time - length_s / 2) * rate), round(length_s * rate)
        with self.lock:
            for kept in self._waveforms.values():
                if 0 <= (skipped := first - kept.first_index) <= len(kept.samples) - count:
                    return self._as_wave(Reading(first, kept.samples[skipped : skipped + count], 0))
        return self._as_wave(self._read(first, count))

    def event_wave(self, event: Event) -> Wave:
        with self.lock:
            return self._as_wave(self._waveforms.get(event.number) or self._read(*self._cutter.span(event)))

    def event_waves(self) -> dict[int, Wave]:
        """By the number of their event."""
        with self.lock:
            return {number: self._as_wave(reading) for number, reading in self._waveforms.items()}

    def _read(self, first: int, count: int) -> Reading:
        if self._cutter.ring is None:
            return Reading(first, np.empty((0, len(self.info.channels)), np.float32), 0)
        reading = self._cutter.ring.read(first, count)
        return reading._replace(samples=reading.samples[: max(0, count - reading.lost)])

    def _as_wave(self, reading: Reading) -> Wave:
        values = (self.info.values(reading.samples, role) for role in (Role.VOLTAGE, Role.CURRENT))
        times = (reading.first_index + np.arange(len(reading.samples))) / self.info.sample_rate
        return Wave(times, *(np.where(np.isfinite(part), part, np.nan) for part in values))

    def _keep_waveform(self, event: Event, reading: Reading) -> None:
        self._waveforms[event.number] = reading
        while sum(kept.samples.nbytes for kept in self._waveforms.values()) > MOST_WAVEFORM_BYTES * self._share:
            del self._waveforms[next(iter(self._waveforms))]
