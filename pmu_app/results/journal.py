"""The events and problems of all points over all runs of one source, and which of them have been acknowledged."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pmu_app.measurement.alarms.events import Event
from pmu_app.results import formatting
from pmu_app.results.live_buffer import MOST_EVENTS, MOST_WAVEFORM_BYTES, LiveBuffer, Wave

Key = tuple[int, int, str]
_NONE = (0, 0)


class Entry(NamedTuple):
    run: int
    event: Event
    units: formatting.Units
    is_cut: bool = False
    """It was still open when its run was stopped."""
    point: str = ""

    @property
    def key(self) -> Key:
        return self.run, self.event.number, self.point

    @property
    def is_active(self) -> bool:
        return self.event.end is None and not self.is_cut


class _Reached(NamedTuple):
    events: dict[str, tuple[int, int]]
    """For each point, the run and the number of its last one."""
    problems: int


class Journal:
    def __init__(self) -> None:
        self.run = 0
        self._buffers: dict[str, LiveBuffer] = {}
        self._earlier: list[Entry] = []
        self._waves: dict[Key, Wave] = {}
        self._earlier_problems: list[str] = []
        self._problems: list[str] = []
        self._acknowledged = self._seen = _Reached({}, 0)
        self._keepers: dict[tuple[int, str], Callable[[int], None]] = {}
        self._listed: tuple[object, list[Entry]] = (None, [])

    def begin_run(self, buffers: Sequence[LiveBuffer], problems: list[str]) -> None:
        """`problems` is the run's own list, which may grow. Time starts again, so the last run is put away."""
        new = {each.name: each for each in buffers}
        if self._buffers:
            waves = self._waves | {
                (self.run, number, name): wave
                for name, old in self._buffers.items()
                for number, wave in old.event_waves().items()
            }
            sizes = np.cumsum([sum(part.nbytes for part in wave) for wave in reversed(waves.values())])[::-1]
            alike = {name for name, old in self._buffers.items() if name in new and _units(old) == _units(new[name])}
            self._waves = {
                key: waves[key]
                for key, size in zip(waves, sizes, strict=True)
                if key[2] in alike and size <= MOST_WAVEFORM_BYTES
            }
            self._earlier = [entry._replace(is_cut=entry.event.end is None) for entry in self.entries()]
        self._earlier_problems += self._problems
        self._buffers, self._problems = new, problems
        self.run += 1

    def recall(self, events: list[Event], units: formatting.Units) -> None:
        """Those of a record before the place where its replay begins. They have raised no alarm."""
        numbered = enumerate(events[-MOST_EVENTS:], -min(len(events), MOST_EVENTS))
        self._earlier = [Entry(1, dataclasses.replace(event, number=number), units) for number, event in numbered]
        self._acknowledged = self._seen = _Reached({"": (1, -1)}, 0)

    def entries(self) -> list[Entry]:
        """The oldest first."""
        if not self._buffers:
            return []
        if (version := (self.run, *(each.events_version for each in self._buffers.values()))) != self._listed[0]:
            present = [
                Entry(self.run, event, units, False, name)
                for name, buffer in self._buffers.items()
                for units in [formatting.Units.of(buffer.info)]
                for event in buffer.events()
            ]
            if len(self._buffers) > 1:
                is_dated = all(each.event.utc_ns for each in present)
                present.sort(key=lambda each: each.event.utc_ns or 0 if is_dated else each.event.start)
            every = self._earlier + present
            # One point's many events must not push another's standing alarm out.
            self._listed = version, [each for each in every[:-MOST_EVENTS] if each.is_active] + every[-MOST_EVENTS:]
        return self._listed[1]

    def wave(self, entry: Entry) -> Wave | None:
        if entry.run == self.run and entry.point in self._buffers:
            return self._buffers[entry.point].event_wave(entry.event)
        return self._waves.get(entry.key)

    def describe(self, entry: Entry, is_brief: bool = False) -> str:
        """With the time of day, if it has a date. In brief, it is without the currents."""
        event = dataclasses.replace(entry.event, current_rms=None) if is_brief else entry.event
        if_open = "until the stop" if entry.is_cut else "still open"
        text = formatting.describe_event(event, entry.units, if_open, formatting.start_of(event))
        return f"{entry.point}: " * bool(entry.point) + text + f", in run {entry.run}" * (entry.run != self.run)

    def mark_seen(self, entries: list[Entry]) -> bool:
        """Only what the user has been shown can be acknowledged. True if any of it is new."""
        before, newest = self._seen, dict(self._seen.events)
        for entry in entries:
            newest[entry.point] = max(newest.get(entry.point, _NONE), entry.key[:2])
        self._seen = _Reached(newest, len(self._earlier_problems) + len(self._problems))
        return self._seen != before

    def keep_acknowledgements(self, keep: Callable[[int], None], point: str = "") -> None:
        """Those of the present run. It is called with the number of the last event that is acknowledged."""
        self._keepers[self.run, point] = keep

    def acknowledge(self) -> None:
        self._acknowledged = self._seen
        keys = sorted(entry.key for entry in self.entries() if self.is_acknowledged(entry))
        last = {(run, point): number for run, number, point in keys}
        keepers, self._keepers = self._keepers, {key: it for key, it in self._keepers.items() if key[0] == self.run}
        for key in keepers.keys() & last.keys():
            keepers[key](last[key])

    def is_acknowledged(self, entry: Entry) -> bool:
        return entry.key[:2] <= self._acknowledged.events.get(entry.point, _NONE)

    @property
    def awaits_acknowledgement(self) -> bool:
        return self._seen != self._acknowledged

    @property
    def waiting_problems(self) -> list[str]:
        return (self._earlier_problems + self._problems)[self._acknowledged.problems :]


def _units(buffer: LiveBuffer) -> list[str]:
    return [each.unit for each in buffer.info.measured]
