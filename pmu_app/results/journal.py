"""One source's events and problems over all of its runs, and which of them have been acknowledged."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmu_app.measurement.alarms.events import Event
from pmu_app.results import formatting
from pmu_app.results.live_buffer import MOST_EVENTS, MOST_WAVEFORM_BYTES, LiveBuffer, Wave


class Entry(NamedTuple):
    run: int
    event: Event
    units: formatting.Units
    is_cut: bool = False
    """It was still open when its run was stopped."""

    @property
    def key(self) -> tuple[int, int]:
        return self.run, self.event.number

    @property
    def is_active(self) -> bool:
        return self.event.end is None and not self.is_cut


class Journal:
    def __init__(self) -> None:
        self.run = 0
        self._buffer: LiveBuffer | None = None
        self._earlier: list[Entry] = []
        self._waves: dict[tuple[int, int], Wave] = {}
        self._earlier_problems: list[str] = []
        self._problems: list[str] = []
        self._acknowledged = self._seen = ((0, 0), 0)
        self._keepers: dict[int, Callable[[int], None]] = {}

    def begin_run(self, buffer: LiveBuffer, problems: list[str]) -> None:
        """`problems` is the run's own list, which may grow. Time starts again, so the last run is put away."""
        if (old := self._buffer) is not None:
            waves = self._waves | {(self.run, number): wave for number, wave in old.event_waves().items()}
            sizes = np.cumsum([sum(part.nbytes for part in wave) for wave in reversed(waves.values())])[::-1]
            is_alike = [each.unit for each in old.info.measured] == [each.unit for each in buffer.info.measured]
            self._waves = {
                key: waves[key]
                for key, size in zip(waves, sizes, strict=True)
                if is_alike and size <= MOST_WAVEFORM_BYTES
            }
            self._earlier = [entry._replace(is_cut=entry.event.end is None) for entry in self.entries()]
        self._earlier_problems += self._problems
        self._buffer, self._problems = buffer, problems
        self.run += 1

    def recall(self, events: list[Event], units: formatting.Units) -> None:
        """Those of a record before the place where its replay begins. They have raised no alarm."""
        numbered = enumerate(events[-MOST_EVENTS:], -min(len(events), MOST_EVENTS))
        self._earlier = [Entry(1, dataclasses.replace(event, number=number), units) for number, event in numbered]
        self._acknowledged = self._seen = ((1, -1), 0)

    def entries(self) -> list[Entry]:
        """The oldest first."""
        if self._buffer is None:
            return []
        units = formatting.Units.of(self._buffer.info)
        return (self._earlier + [Entry(self.run, event, units) for event in self._buffer.events()])[-MOST_EVENTS:]

    def wave(self, entry: Entry) -> Wave | None:
        if self._buffer and entry.run == self.run:
            return self._buffer.event_wave(entry.event)
        return self._waves.get(entry.key)

    def describe(self, entry: Entry, is_brief: bool = False) -> str:
        """With the time of day, if it has a date. In brief, it is without the currents."""
        event = dataclasses.replace(entry.event, current_rms=None) if is_brief else entry.event
        if_open = "until the stop" if entry.is_cut else "still open"
        text = formatting.describe_event(event, entry.units, if_open, formatting.start_of(event))
        return text if entry.run == self.run else f"{text}, in run {entry.run}"

    def mark_seen(self, entries: list[Entry]) -> bool:
        """Only what the user has been shown can be acknowledged. True if any of it is new."""
        before = self._seen
        problems = len(self._earlier_problems) + len(self._problems)
        self._seen = (max([before[0], *(entry.key for entry in entries)]), problems)
        return self._seen != before

    def keep_acknowledgements(self, keep: Callable[[int], None]) -> None:
        """Those of the present run. It is called with the number of the last event that is acknowledged."""
        self._keepers[self.run] = keep

    def acknowledge(self) -> None:
        self._acknowledged = self._seen
        last = dict(sorted(entry.key for entry in self.entries() if self.is_acknowledged(entry)))
        keepers, self._keepers = self._keepers, {run: keep for run, keep in self._keepers.items() if run == self.run}
        for run in keepers.keys() & last.keys():
            keepers[run](last[run])

    def is_acknowledged(self, entry: Entry) -> bool:
        return entry.key <= self._acknowledged[0]

    @property
    def awaits_acknowledgement(self) -> bool:
        return self._seen != self._acknowledged

    @property
    def waiting_problems(self) -> list[str]:
        return (self._earlier_problems + self._problems)[self._acknowledged[1] :]
