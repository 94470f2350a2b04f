"""Logs brief events one by one while they are few, and a burst of them as one event with a count."""

import math
from typing import Any

from pmu_app.measurement.alarms.events import EventBook

# So many in a row are logged singly, and one more for each such time that has passed.
SINGLY, _EARNED_IN_S = 10, 600.0
# A burst ends after this pause, or at this age.
_PAUSE_S, _LONGEST_S = 600.0, 3600.0


class Bursts:
    """A burst has the figures of its largest member, and the phases of them all."""

    def __init__(self, book: EventBook, kind: str) -> None:
        self._book, self._kind, self._is_burst = book, kind, False
        self._credit, self._last_start, self._last_end = float(SINGLY), 0.0, math.inf

    def begin(self, start: float, **details: Any) -> None:
        self.settle(start)
        self._credit = min(self._credit + (start - self._last_start) / _EARNED_IN_S, SINGLY)
        self._last_start, self._last_end = start, math.inf
        if event := self._book.open.get(self._kind):
            self._book.amend(self._kind, count=(event.count or 0) + 1)
        else:
            self._is_burst = self._credit < 1
            self._credit -= not self._is_burst
            self._book.begin(self._kind, start, count=1)
        self._amend(details)

    def end(self, end: float, **details: Any) -> None:
        self._amend(details)
        self._last_end = end
        if not self._is_burst:
            self._book.end(self._kind, end)

    def settle(self, time: float) -> None:
        """No further member can start before that time."""
        event = self._book.open.get(self._kind)
        if event and self._last_end < math.inf and time > min(self._last_end + _PAUSE_S, event.start + _LONGEST_S):
            self._book.end(self._kind, self._last_end)

    def _amend(self, details: dict[str, Any]) -> None:
        if details:
            event = self._book.open[self._kind]
            phases = "".join(sorted({*event.phases, *details["phases"]}))
            is_largest = details["extreme"] >= (event.extreme or 0)
            self._book.amend(self._kind, **(details if is_largest else {}) | {"phases": phases})
