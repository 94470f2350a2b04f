"""What the window draws, gathered outside the GUI thread so that a busy window loses nothing."""

import threading
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from estimators.kernel import Records
from estimators.reports import NO_SIGNAL, PHASES, SHORT_RECORD, TONE_FIELDS, Reports
from pmu_app.engine.ring_buffer import Reading
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.alarms.report_alarms import unbalance_percent
from pmu_app.measurement.update import Update
from pmu_app.results import formatting
from pmu_app.results.event_cutter import EventCutter
from pmu_app.results.status import Latest
from pmu_app.results.trend_store import DAY_S, Trend, TrendStore
from pmu_app.settings.model import Settings

MOST_EVENTS = 2000
MOST_WAVEFORM_BYTES = 32 << 20
_REPORTED = ("frequency", "rocof", "v1_rms", "v2_rms", "v0_rms")
_OF_CURRENTS, _OF_POWER = ("i1_rms", "i2_rms", "i0_rms"), ("p", "q", "power_factor", "pa", "pb", "pc")
FLAGGED = " (flagged)"
"""After a column's name: the column that has the values of flagged reports."""


class Wave(NamedTuple):
    times: Floats
    volts: Floats
    amps: Floats


class Stores:
    """Named trend stores that one thread fills and another reads."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.stores: dict[str, TrendStore] = {}

    def trend(self, store: str, start: float, end: float, most_points: int) -> Trend:
        with self.lock:
            return self.stores[store].between(start, end, most_points)


class History(Stores):
    """An output. The values of flagged reports are kept apart, so that no extreme mixes them with good ones."""

    def __init__(self, info: DeviceInfo, span_s: float = DAY_S) -> None:
        super().__init__()
        self.info = info
        self.latest = Latest(info)
        self.stores["reports"] = TrendStore((*_with_flagged(*_REPORTED, "unbalance"), *TONE_FIELDS), span_s)
        self.stores["rms"] = TrendStore(PHASES[: len(info.voltages)], span_s)
        if info.currents:
            self.stores["load"] = TrendStore(_with_flagged(*_OF_CURRENTS, *_OF_POWER), span_s)
            self.stores["current rms"] = TrendStore(tuple(formatting.current_names(info)), span_s)
        self.start_s = self.end_s = info.first_index / info.sample_rate
        self.events_version = 0
        self._events: dict[int, Event] = {}
        self._waveforms: dict[int, Reading] = {}
        self._cutter = EventCutter(info, Settings(), self._keep_waveform)
        self._next_index = info.first_index

    def handle(self, update: Update) -> None:
        reports = update.reports
        with self.lock:
            if update.first_index > self._next_index:
                for store in self.stores.values():
                    store.add(np.array([self.end_s]), np.full((1, len(store.names)), np.nan))
            if len(reports):
                values = np.column_stack([*(reports[name] for name in _REPORTED), unbalance_percent(reports)])
                parts = _kept_apart(values, reports["quality"][:, None])
                tones = [reports[name] for name in TONE_FIELDS]
                self.stores["reports"].add(reports["time"], np.column_stack([parts, *tones]))
            if self.info.voltages:
                self.stores["rms"].add(*update.rms)
            if self.info.currents:
                self._add_load(reports, update.cycles)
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

    def close(self) -> None:
        with self.lock:
            self._cutter.close()

    def events(self) -> list[Event]:
        with self.lock:
            return sorted(self._events.values(), key=lambda event: event.order)

    def wave(self, end_s: float, length_s: float) -> Wave:
        """The samples up to `end_s`, as far as they are still held."""
        count = round(length_s * self.info.sample_rate)
        return self._as_wave(self._read(round(end_s * self.info.sample_rate) - count, count))

    def event_wave(self, event: Event) -> Wave:
        with self.lock:
            return self._as_wave(self._waveforms.get(event.number) or self._read(*self._cutter.span(event)))

    def event_waves(self) -> dict[int, Wave]:
        """By the number of their event."""
        with self.lock:
            return {number: self._as_wave(reading) for number, reading in self._waveforms.items()}

    def _add_load(self, reports: Reports, cycles: Records) -> None:
        info = self.info
        self.stores["current rms"].add(cycles["end"], cycles["rms"][:, len(info.voltages) : len(info.measured)])
        if len(reports):
            values = np.column_stack([reports[name] for name in (*_OF_CURRENTS, *_OF_POWER)])
            flags = np.repeat(reports["current_quality"][:, None] & ~NO_SIGNAL, values.shape[1], axis=1)
            flags[:, len(_OF_CURRENTS) :] |= reports["quality"][:, None]
            self.stores["load"].add(reports["time"], _kept_apart(values, flags))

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
        while sum(kept.samples.nbytes for kept in self._waveforms.values()) > MOST_WAVEFORM_BYTES:
            del self._waveforms[next(iter(self._waveforms))]


def _with_flagged(*names: str) -> tuple[str, ...]:
    return (*names, *(name + FLAGGED for name in names))


def _kept_apart(values: Floats, flags: np.ndarray) -> Floats:
    """The columns with their good values, and then with their flagged ones."""
    is_flagged = flags & ~SHORT_RECORD != 0
    return np.hstack([np.where(is_flagged, np.nan, values), np.where(is_flagged, values, np.nan)])
