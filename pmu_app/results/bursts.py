"""Events that come close together, as one row of the table and one line of the banner."""

from collections.abc import Sequence
from typing import NamedTuple

from pmu_app.measurement.alarms.events import Event
from pmu_app.results import formatting
from pmu_app.results.journal import Entry

BURST_GAP_S = 2.0
_LEAST_EVENTS = 3
_GRAVEST_FIRST = ("fault", "interruption", "sag", "swell")


def gravest(events: Sequence[Event]) -> Event:
    """The first fault, the deepest interruption or sag, the highest swell, or else the first event."""
    for kind in _GRAVEST_FIRST:
        if found := [event for event in events if event.kind == kind]:
            return max(found, key=lambda event: abs((event.extreme_pu or 0.0) - 1))
    return events[0]


class Burst(NamedTuple):
    entries: Sequence[Entry]
    """The oldest first. An event on its own is a burst of one."""

    @property
    def main(self) -> Entry:
        events = [entry.event for entry in self.entries]
        return self.entries[events.index(gravest(events))]

    @property
    def duration(self) -> float | None:
        ends = [entry.event.end for entry in self.entries if entry.event.end is not None]
        return max(ends) - self.entries[0].event.start if len(ends) == len(self.entries) else None

    @property
    def phases(self) -> str:
        return "".join(sorted({phase for entry in self.entries for phase in entry.event.phases}))

    def describe_kinds(self) -> str:
        return formatting.count_kinds(entry.event for entry in self.entries)


def group_bursts(entries: Sequence[Entry]) -> list[Burst]:
    """Each is of one point. They are in the order of their first events."""
    by_point: dict[str, list[Entry]] = {}
    for entry in entries:
        by_point.setdefault(entry.point, []).append(entry)
    places = {id(entry): place for place, entry in enumerate(entries)}
    bursts = (burst for own in by_point.values() for burst in _of_one_point(own))
    return sorted(bursts, key=lambda burst: places[id(burst.entries[0])])


def _of_one_point(entries: Sequence[Entry]) -> list[Burst]:
    """An event joins a burst if it starts near a start or an end in it. To lie within a long event is not enough."""
    groups: list[list[Entry]] = []
    edges: list[float] = []
    for entry in entries:
        event = entry.event
        edges = [edge for edge in edges if edge >= event.start - BURST_GAP_S]
        if not (
            groups and groups[-1][-1].run == entry.run and any(edge <= event.start + BURST_GAP_S for edge in edges)
        ):
            groups.append([])
            edges = []
        groups[-1].append(entry)
        edges += [event.start] if event.end is None else [event.start, event.end]
    parts = ([group] if len(group) >= _LEAST_EVENTS else [[entry] for entry in group] for group in groups)
    return [Burst(group) for part in parts for group in part]
