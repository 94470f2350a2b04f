"""An alarm on one reported quantity, with a pick-up delay and hysteresis."""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Floats
from pmu_app.measurement.alarms.events import EventBook

RELEASE = -math.inf
"""An excess that ends the alarm. NaN, by contrast, holds it as it is, and pauses its delay."""
_LONGEST_PAUSE_S = 0.5


class Timing(NamedTuple):
    hysteresis: float
    delay_s: float


class LimitAlarm:
    def __init__(self, book: EventBook, kind: str, report_rate: float) -> None:
        self._book, self._kind, self._report_rate = book, kind, report_rate
        self._beyond_count = 0
        self._first_beyond = self._last_beyond = -math.inf
        self._worst_excess = -math.inf
        self._worst: dict[str, float] = {}

    def watch(self, times: Floats, excess: Floats, bounds: Floats, timing: Timing, **details: Floats) -> None:
        """`excess` is how far each value is beyond the limit. The limit is crossed, either way, only beyond the bound.

        The event starts at the crossing, and takes its `details` from the worst report.
        """
        book, kind = self._book, self._kind
        if kind not in book.open and not self._beyond_count and not np.any(excess > bounds):
            return
        for row, (time, over, bound) in enumerate(zip(times.tolist(), excess.tolist(), bounds.tolist(), strict=True)):
            if over <= bound or time - self._last_beyond > _LONGEST_PAUSE_S + 1 / self._report_rate:
                self._beyond_count = 0
            if over > bound:
                if kind not in book.open and not self._beyond_count:
                    self._first_beyond, self._worst_excess = time, -math.inf
                self._beyond_count, self._last_beyond = self._beyond_count + 1, time
                if over - bound > self._worst_excess:
                    self._worst_excess = over - bound
                    self._worst = {name: float(values[row]) for name, values in details.items()}
                if kind in book.open:
                    book.amend(kind, **self._worst)
                elif self._beyond_count - 1 >= timing.delay_s * self._report_rate - 1e-6:
                    book.begin(kind, self._first_beyond, **self._worst)
            elif kind in book.open and over <= -max(timing.hysteresis, bound):
                book.end(kind, time)
