"""An alarm on one reported quantity, with a pick-up delay and hysteresis."""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Floats
from pmu_app.measurement.alarms.events import EventBook

RELEASE = -math.inf
"""An excess that ends the alarm. NaN, by contrast, holds it as it is."""


class Timing(NamedTuple):
    hysteresis: float
    delay_s: float


class LimitAlarm:
    def __init__(self, book: EventBook, kind: str) -> None:
        self._book = book
        self._kind = kind
        self._beyond_since: float | None = None
        self._worst_excess = -math.inf
        self._worst: dict[str, float] = {}

    def watch(self, times: Floats, excess: Floats, bounds: Floats, timing: Timing, **details: Floats) -> None:
        """`excess` is how far each value is beyond the limit. The limit is crossed, either way, only beyond the bound.

        The event starts at the crossing, and takes its `details` from the worst report.
        """
        book, kind = self._book, self._kind
        if kind not in book.open and not np.any(excess > bounds):
            self._beyond_since = None
            return
        for row, (time, over, bound) in enumerate(zip(times.tolist(), excess.tolist(), bounds.tolist(), strict=True)):
            if over > bound:
                if kind not in book.open and self._beyond_since is None:
                    self._beyond_since, self._worst_excess = time, -math.inf
                if over - bound > self._worst_excess:
                    self._worst_excess = over - bound
                    self._worst = {name: float(values[row]) for name, values in details.items()}
                if kind in book.open:
                    book.amend(kind, **self._worst)
                elif self._beyond_since is not None and time - self._beyond_since >= timing.delay_s - 1e-9:
                    book.begin(kind, self._beyond_since, **self._worst)
                continue
            self._beyond_since = None
            if kind in book.open and over <= -max(timing.hysteresis, bound):
                book.end(kind, time)
