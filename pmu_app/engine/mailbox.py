"""Holds a run's updates for a program that fetches them at its own pace."""

import collections
import threading
from typing import NamedTuple

from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.update import Update

_MOST_SAMPLES = 1 << 23


class Delivery(NamedTuple):
    updates: list[Update]
    events: list[Event]
    """The newest snapshot of each that has changed, also in the updates that were dropped."""
    lost_reports: int
    lost_samples: int


class Mailbox:
    """An output. When it is full, a source that can wait does, and else the oldest updates are dropped and counted."""

    def __init__(self, capacity: float, waits: bool, changed: threading.Condition | None = None) -> None:
        """`capacity` is in samples. Those of one run share `changed`, so that a program can wait for any."""
        self._capacity, self._waits = min(capacity, _MOST_SAMPLES), waits
        self._changed = changed or threading.Condition()
        self._updates: collections.deque[Update] = collections.deque()
        self._events: dict[int, Event] = {}
        self._samples = self._reports = self._lost_reports = self._lost_samples = 0
        self._is_closed = self._is_abandoned = False

    def handle(self, update: Update) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._waits and self._is_full) or self._is_abandoned)
            self._events.update((event.number, event) for event in update.events)
            self._updates.append(update)
            self._samples, self._reports = self._samples + len(update.raw), self._reports + len(update.reports)
            while len(self._updates) > 1 and self._is_full and (self._is_abandoned or not self._waits):
                dropped = self._updates.popleft()
                self._samples, self._lost_samples = (
                    self._samples - len(dropped.raw),
                    self._lost_samples + len(dropped.raw),
                )
                self._reports, self._lost_reports = (
                    self._reports - len(dropped.reports),
                    self._lost_reports + len(dropped.reports),
                )
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def abandon(self) -> None:
        """Nobody fetches any more, so nothing may wait for room."""
        with self._changed:
            self._is_abandoned = True
            self._changed.notify_all()

    @property
    def is_finished(self) -> bool:
        with self._changed:
            return self._is_closed and not self._updates

    @property
    def is_ready(self) -> bool:
        with self._changed:
            return bool(self._updates and (self._reports or self._is_full or self._is_closed))

    def fetch(self) -> Delivery | None:
        """All that waits, if a report is among it, or the run has ended."""
        with self._changed:
            if not self.is_ready:
                return None
            delivery = Delivery(
                list(self._updates), list(self._events.values()), self._lost_reports, self._lost_samples
            )
            self._updates.clear()
            self._events.clear()
            self._samples = self._reports = self._lost_reports = self._lost_samples = 0
            self._changed.notify_all()
            return delivery

    @property
    def _is_full(self) -> bool:
        return self._samples > self._capacity
