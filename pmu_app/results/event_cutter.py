"""The waveform around each event, with time before and after it."""

from collections.abc import Callable

from drivers.device import DeviceInfo
from pmu_app.engine.ring_buffer import Reading, RingBuffer
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.update import Update
from pmu_app.settings.model import Settings

_SLICE_S = 1.0


class EventCutter:
    """An output that hands each event and its raw samples to `deliver`, once they are all there."""

    def __init__(self, info: DeviceInfo, settings: Settings, deliver: Callable[[Event, Reading], None]) -> None:
        self._rate, self._options, self._deliver = info.sample_rate, settings.recording, deliver
        options, pick_up_s = settings.recording, settings.alarms.longest_delay_s
        held_s = options.before_event_s + max(options.longest_event_s, pick_up_s) + options.after_event_s
        self._channels = len(info.channels)
        self._capacity = round((held_s + _SLICE_S + 2) * self._rate) + (2 if self._rate < 1 else 0)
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
        size = max(round(_SLICE_S * self._rate), 1)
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
