"""What the alarms log."""

import dataclasses
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from drivers.device import DeviceInfo

UNITS = {
    "sag": "V",
    "swell": "V",
    "interruption": "V",
    "under-frequency": "Hz",
    "over-frequency": "Hz",
    "rocof": "Hz/s",
    "unbalance": "%",
    "data-loss": "",
    "clipping": "",
    "oscillation": "%",
    "angle": "°",
    "islanding": "Hz",
    "swing": "%",
    "rvc": "V",
    "transient": "V",
    "fault": "V",
}
KINDS = tuple(UNITS)
LIMIT_SIDES = ("low", "high")
"""The kind of an event of a user's limit is one of these, a hyphen, and the key of its quantity."""
EVENT_COLUMNS = ("kind", "start", "duration", "phases", "extreme", "extreme_pu", "utc", "onset", "frequency")

_OF_CURRENTS = ("current_before", "current_rms", "current_peak", "cause")
OF_POWER_QUALITY = ("steady_change_pu", "count")
DEPARTURES = ("rvc", "transient")
"""The kinds whose extreme is a distance from the voltage before, and no level."""


def event_columns(info: DeviceInfo) -> tuple[str, ...]:
    return EVENT_COLUMNS + _OF_CURRENTS * bool(info.currents) + OF_POWER_QUALITY * info.has_power_quality


def as_datetime(utc_ns: int | None) -> datetime | None:
    return None if utc_ns is None else datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=(utc_ns + 500) // 1000)


@dataclass(frozen=True)
class Event:
    """A snapshot. A later snapshot with the same number replaces it."""

    number: int
    kind: str
    start: float
    end: float | None = None
    phases: str = ""
    """Of a fault, its type, such as BCG."""
    extreme: float | None = None
    extreme_pu: float | None = None
    utc_ns: int | None = None
    onset: float | None = None
    """Where the waveform itself changed. `start` is stamped up to a cycle later."""
    frequency: float | None = None
    """Of a tone where it was strongest, or of a swing where its damping, which is its extreme, was surely lowest."""
    current_before: float | None = None
    """Of a sag or a fault, as are the next three: the RMS of the strongest phase."""
    current_rms: float | None = None
    """The largest one-cycle RMS at the beginning of a sag, or the largest fundamental in a fault."""
    current_peak: float | None = None
    cause: str = ""
    """Either "upstream" or "downstream", where the evidence is clear."""
    steady_change_pu: float | None = None
    """Of a rapid voltage change: the steady voltage after it, less that before."""
    count: int | None = None
    """How many rapid voltage changes or transients it stands for."""

    @property
    def duration(self) -> float | None:
        return None if self.end is None else self.end - self.start

    @property
    def utc(self) -> datetime | None:
        return as_datetime(self.utc_ns)

    @property
    def order(self) -> tuple[float, int, str]:
        return self.start, KINDS.index(self.kind) if self.kind in UNITS else len(KINDS), self.kind

    @property
    def limited(self) -> str:
        """The key of the quantity whose limit it has crossed, if it is that of a user's limit."""
        side, _, key = self.kind.partition("-")
        return key if side in LIMIT_SIDES else ""


class EventBook:
    """Holds the open event of each kind, and the snapshots that have not been handed on yet."""

    def __init__(self, utc_ns: Callable[[float], int | None]) -> None:
        self._utc_ns = utc_ns
        self._numbers = itertools.count()
        self._changed: dict[int, Event] = {}
        self.open: dict[str, Event] = {}

    def begin(self, kind: str, start: float, **details: Any) -> None:
        self._keep(Event(next(self._numbers), kind, start, utc_ns=self._utc_ns(start), **details))

    def amend(self, kind: str, **details: Any) -> None:
        amended = dataclasses.replace(self.open[kind], **details)
        if amended != self.open[kind]:
            self._keep(amended)

    def end(self, kind: str, end: float) -> None:
        self.amend(kind, end=end)
        del self.open[kind]

    def recent(self, kind: str) -> list[Event]:
        """The open event, and those whose end has not been handed on, the oldest first."""
        ended = [event for event in self._changed.values() if event.kind == kind and event.end is not None]
        return [*ended, self.open[kind]] if kind in self.open else ended

    def annotate(self, event: Event, **details: Any) -> None:
        """Adds details to one of the events that `recent` gives."""
        if event.end is None:
            self.amend(event.kind, **details)
        else:
            self._changed[event.number] = dataclasses.replace(event, **details)

    def take_changes(self) -> list[Event]:
        changed, self._changed = self._changed, {}
        return sorted(changed.values(), key=lambda event: event.order)

    def _keep(self, event: Event) -> None:
        self.open[event.kind] = self._changed[event.number] = event


def phase_letters(mask: int) -> str:
    return "".join(letter for bit, letter in enumerate("ABC") if mask >> bit & 1)
