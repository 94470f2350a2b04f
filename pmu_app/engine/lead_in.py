"""Lets a replay start anywhere with the events that a pass from the signal's start has there.

A new measurement is run at full speed up to that place, from the last stretch in which no alarm stood.
"""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from drivers.device import DeviceInfo
from drivers.simulated.player import Signal
from pmu_app.engine.full_speed import Cancelled
from pmu_app.engine.output import Output, meters_for
from pmu_app.engine.source import Source
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.nominal import SteadyCycles
from pmu_app.measurement.update import Message, Update
from pmu_app.settings.model import Settings

# For the estimator to settle, a tone to be learnt, and a PPS to lock.
_SETTLING_S = 5.0


class Findings(NamedTuple):
    """Of a pass from the start, as far as it has come."""

    events: Sequence[Event] = ()
    steady: SteadyCycles | None = None
    known_to_s: float = 0.0


class LeadIn:
    def __init__(
        self,
        findings: Findings,
        heard: Collection[Message] = (),
        shown_s: float = 0.0,
        make_display: Callable[[DeviceInfo], Output] | None = None,
    ) -> None:
        """The messages that have been `heard` are not said again. The display gets at least the last `shown_s`."""
        self._findings, self._heard, self._shown_s, self._make_display = findings, heard, shown_s, make_display
        self.display: Output | None = None
        self.cancel = threading.Event()
        self.earlier: list[Event] = []
        """The events that have ended before the place."""
        self._open: list[Event] = []
        self._new_numbers: dict[int, int] = {}
        self._ended_count = 0

    def run(self, source: Source, signal: Signal, info: DeviceInfo) -> tuple[Measurement, list[Message]]:
        """Up to `info.first_index`."""
        rate, steady = info.sample_rate, self._findings.steady
        start_s = self._quiet_start(info.first_index / rate - self._shown_s, source.settings)
        if not steady or start_s <= steady.end_s:
            start_s, steady = 0.0, None
        first_index = max(round(start_s * rate), signal.info.first_index)
        measurement = source.measurement(dataclasses.replace(info, first_index=first_index), steady)
        if self._make_display:
            self.display = self._make_display(measurement.info)
            measurement.meters.run_only(meters_for([self.display]))
        events, messages = dict[int, Event](), list[Message]()
        with contextlib.closing(signal.blocks(first_index)) as blocks:
            while (wanted := info.first_index - measurement.index) > 0 and (block := next(blocks, None)):
                if self.cancel.is_set():
                    raise Cancelled
                for update in source.feed(measurement, block.samples[:wanted]):
                    events.update((event.number, event) for event in update.events)
                    messages += update.messages
                    if self.display:
                        # The run numbers its events anew.
                        self.display.handle(dataclasses.replace(update, events=[]))
        ended = [event for event in events.values() if event.end is not None]
        self.earlier = sorted(
            [*(event for event in self._findings.events if event.start < start_s), *ended], key=lambda each: each.order
        )
        self._open, self._ended_count = [events[at] for at in sorted(events) if events[at].end is None], len(ended)
        self._new_numbers = {event.number: number for number, event in enumerate(self._open)}
        return measurement, messages

    def is_news(self, message: Message) -> bool:
        return message not in self._heard

    def carried_on(self, update: Update) -> Update:
        """The first update brings the events that are open. They are numbered from 0, as those of any run are."""
        if not (self._open or update.events or update.messages):
            return update
        events, self._open = {event.number: event for event in (*self._open, *update.events)}, []
        renumbered = [
            dataclasses.replace(event, number=self._new_numbers.get(number, number - self._ended_count))
            for number, event in events.items()
        ]
        return dataclasses.replace(update, events=renumbered, messages=list(filter(self.is_news, update.messages)))

    def _quiet_start(self, time: float, settings: Settings) -> float:
        alarms = settings.alarms
        length = _SETTLING_S + alarms.longest_delay_s + max(alarms.clipping_hold_s, alarms.data_loss_hold_s)
        length += 10 / settings.report_rate if settings.report_rate else 0.0
        quiet_until = min(time, self._findings.known_to_s)
        spans = ((math.inf if event.end is None else event.end, event.start) for event in self._findings.events)
        for end, start in sorted(spans, reverse=True):
            if end > quiet_until - length:
                quiet_until = min(quiet_until, start)
        return quiet_until - length
