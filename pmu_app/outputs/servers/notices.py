"""What is sent: the state of each second, and each event when it starts and when it ends."""

import dataclasses
import math
from typing import Any, Literal, NamedTuple

from drivers.device import DeviceInfo, Floats
from pmu_app.measurement.alarms.events import Event, event_columns
from pmu_app.measurement.update import Update
from pmu_app.quantities import intervals
from pmu_app.results import formatting
from pmu_app.results.seconds import SecondAggregator, dated

Json = dict[str, Any]


class Station(NamedTuple):
    name: str
    info: DeviceInfo


class SecondState(NamedTuple):
    utc_s: int
    row: Floats
    quantities: tuple[str, ...]
    alarms: tuple[str, ...]
    """The kinds of the events in that second."""

    def values(self) -> dict[str, float | None]:
        """A quantity's own name has its mean. None where no value was good."""
        names = (name.removesuffix("_mean") for name in intervals.column_names(self.quantities))
        found = {name: _number(value) for name, value in zip(names, self.row.tolist(), strict=True)}
        return found | {"quality": int(self.row[intervals.QUALITY])}

    def as_json(self, station: Station) -> Json:
        stamp = {"station": station.name, "utc": formatting.utc(self.utc_s * 10**9)}
        return stamp | self.values() | {"alarms": list(self.alarms)}


class EventNotice(NamedTuple):
    event: Event
    stage: Literal["start", "end", "cut"]
    """It is cut if the monitor stops while it is open."""

    @property
    def id(self) -> str:
        return f"{formatting.utc(self.event.utc_ns)}/{self.event.kind}"

    def columns(self, station: Station) -> Json:
        values = {name: getattr(self.event, name, None) for name in event_columns(station.info)}
        values["utc"] = formatting.utc(self.event.utc_ns)
        return {name: _number(value, 12) if isinstance(value, float) else value for name, value in values.items()}

    def describe(self, station: Station) -> str:
        if_open = "until the monitor stopped" if self.stage == "cut" else "still open"
        start = f"{formatting.utc_to_the_millisecond(self.event.utc_ns)} UTC"
        return formatting.describe_event(self.event, formatting.Units.of(station.info), if_open, start)

    def as_json(self, station: Station) -> Json:
        more = {"station": station.name, "stage": self.stage, "id": self.id, "text": self.describe(station)}
        return self.columns(station) | more


class Notices:
    def __init__(self, info: DeviceInfo, with_states: bool) -> None:
        self._sample_rate, self._aggregator = info.sample_rate, SecondAggregator(info) if with_states else None
        self.columns = self._aggregator.columns if self._aggregator else []
        self._recent: dict[int, Event] = {}

    def of(self, update: Update) -> tuple[list[EventNotice], list[SecondState]]:
        notices = []
        for event in update.events if update.end_utc_ns is not None else ():
            event = dated(event, update, self._sample_rate)
            if event.number not in self._recent:
                notices.append(EventNotice(dataclasses.replace(event, end=None), "start"))
            if event.end is not None:
                notices.append(EventNotice(event, "end"))
            self._recent[event.number] = event
        states = self._states(self._aggregator.handle(update)) if self._aggregator else []
        if states or not self._aggregator:
            past_s = states[-1].utc_s + 1 if states else math.inf
            self._recent = {
                key: each for key, each in self._recent.items() if each.end is None or _span(each)[1] > past_s
            }
        return notices, states

    def cuts(self) -> list[EventNotice]:
        """What the server is owed if the monitor stops now."""
        return [EventNotice(event, "cut") for event in self._recent.values() if event.end is None]

    def last(self) -> tuple[list[EventNotice], list[SecondState]]:
        return self.cuts(), self._states(self._aggregator.finish()) if self._aggregator else []

    def _states(self, seconds: intervals.Intervals) -> list[SecondState]:
        spans = [(event.kind, *_span(event)) for event in self._recent.values()] if len(seconds.starts) else []
        return [
            SecondState(
                second,
                row,
                seconds.quantities,
                tuple(sorted({kind for kind, start, end in spans if start < second + 1 and end > second})),
            )
            for second, row in zip(seconds.starts.tolist(), seconds.rows, strict=True)
        ]


def _span(event: Event) -> tuple[float, float]:
    start = (event.utc_ns or 0) / 1e9
    return start, start + (math.inf if event.duration is None else event.duration)


def _number(value: float, digits: int = 8) -> float | None:
    """Neither JSON nor the line protocol has NaN."""
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None
