"""The waveform around each event, with time before and after it."""

import contextlib
import itertools
from collections.abc import Callable
from pathlib import Path

from drivers.captures.comtrade_writer import ComtradeWriter
from drivers.captures.writers import phase_labels
from drivers.device import DeviceInfo
from drivers.errors import file_errors
from pmu_app.alarms.events import Event
from pmu_app.measurement import Measurement, Update
from pmu_app.ring_buffer import Reading, RingBuffer
from pmu_app.settings import Settings

_SLICE_S = 1.0


class EventCutter:
    """An output that hands each event and its raw samples to `deliver`, once they are all there."""

    def __init__(self, info: DeviceInfo, settings: Settings, deliver: Callable[[Event, Reading], None]) -> None:
        self._rate, self._options, self._deliver = info.sample_rate, settings.recording, deliver
        options, alarms = settings.recording, settings.alarms
        pick_up_s = max(alarms.frequency_delay_s, alarms.rocof_delay_s, alarms.unbalance_delay_s)
        held_s = options.before_event_s + max(options.longest_event_s, pick_up_s) + options.after_event_s
        self._channels = len(info.channels)
        self._capacity = round((held_s + _SLICE_S + 2) * self._rate)
        self.ring: RingBuffer | None = None
        self._waiting: dict[int, Event] = {}
        self._newest_number = -1

    def handle(self, update: Update) -> None:
        if self.ring is None:
            self.ring = RingBuffer(self._capacity, self._channels, update.first_index)
        known_to = self._newest_number
        for event in update.events:
            if event.number > known_to or event.number in self._waiting:
                self._waiting[event.number] = event
                self._newest_number = max(self._newest_number, event.number)
        # A full-speed replay brings more at once than the ring holds.
        size = round(_SLICE_S * self._rate)
        for first in range(0, len(update.raw), size):
            self.ring.write(update.first_index + first, update.raw[first : first + size])
            self._deliver_complete(is_last=False)

    def close(self) -> None:
        self._deliver_complete(is_last=True)

    def span(self, event: Event) -> tuple[int, int]:
        """The first sample index of the event's capture, and its length."""
        options = self._options
        duration = options.longest_event_s if event.duration is None else min(event.duration, options.longest_event_s)
        first = round((event.start - options.before_event_s) * self._rate)
        return first, round((options.before_event_s + duration + options.after_event_s) * self._rate)

    def _deliver_complete(self, is_last: bool) -> None:
        for event in list(self._waiting.values()):
            first, count = self.span(event)
            if self.ring and (is_last or first + count <= self.ring.end_index):
                del self._waiting[event.number]
                reading = self.ring.read(first, count)
                if count > reading.lost:
                    self._deliver(event, reading._replace(samples=reading.samples[: count - reading.lost]))


class EventCaptureWriter(EventCutter):
    def __init__(self, folder: Path, measurement: Measurement) -> None:
        super().__init__(measurement.info, measurement.settings, self._write)
        self._folder, self._measurement = folder, measurement
        with file_errors("write", folder):
            folder.mkdir(parents=True, exist_ok=True)

    def _write(self, event: Event, reading: Reading) -> None:
        info = self._measurement.info
        name = f"{round(event.start * 1000):011d}ms-{event.kind}"
        paths = (self._folder / f"{name}{f'-{copy}' * (copy > 1)}.cfg" for copy in itertools.count(1))
        path = next(path for path in paths if not path.exists() and not path.with_suffix(".dat").exists())
        lead_s = event.start - reading.first_index / info.sample_rate
        with file_errors("write", path):
            writer = ComtradeWriter(
                path, info.channels, info.sample_rate, self._measurement.nominal.frequency,
                event.utc_ns and event.utc_ns - round(lead_s * 1e9),
                phase_labels=phase_labels(info), station=info.name, trigger_s=lead_s,
            )  # fmt: skip
            with contextlib.closing(writer):
                writer.write(reading.samples)
