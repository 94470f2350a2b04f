"""The stretch of time that all trend views show, and the axis that labels it."""

import math
from dataclasses import dataclass
from typing import Any

import pyqtgraph as pg

from pmu_app.results.charts.ticks import (
    clock_label,
    date_step,
    decimals_of,
    multiples,
    round_step,
    time_label,
    time_step,
)
from pmu_app.results.live_buffer import LiveBuffer
from pmu_app.results.trend_store import DAY_S

SPANS = {
    "1 s": 1,
    "5 s": 5,
    "20 s": 20,
    "1 min": 60,
    "5 min": 300,
    "15 min": 900,
    "1 h": 3600,
    "6 h": 21_600,
    "24 h": 86_400,
}
SHORTEST_SPAN_S = 0.05
_CLOCK_PIXELS = 100


@dataclass
class TimeWindow:
    span_s: float = 20.0
    frozen_end_s: float | None = None
    cursors: list[float] | None = None
    active: int = 0
    """The cursor that was moved last."""
    last_s: float = math.inf
    """The end of a record, beyond which the axis does not run."""

    @property
    def cursor_s(self) -> float | None:
        return self.cursors[self.active] if self.cursors else None

    def range(self, start_s: float, now_s: float) -> tuple[float, float]:
        end = (
            max(now_s, min(start_s + self.span_s, max(self.last_s, self.span_s)))
            if self.frozen_end_s is None
            else self.frozen_end_s
        )
        return end - self.span_s, end

    def toggle_freeze(self, buffer: LiveBuffer | None) -> None:
        is_live = self.frozen_end_s is None
        self.frozen_end_s = self.range(buffer.start_s, buffer.end_s)[1] if is_live and buffer else None
        if self.frozen_end_s is None:
            self.cursors = None

    def toggle_cursors(self, buffer: LiveBuffer | None) -> None:
        if self.cursors or not buffer:
            self.cursors = None
            return
        start, self.frozen_end_s = self.range(buffer.start_s, buffer.end_s)
        self.cursors = [start + share * (min(self.frozen_end_s, buffer.end_s) - start) for share in (1 / 3, 2 / 3)]

    def hold(self, start_s: float, end_s: float) -> None:
        self.span_s, self.frozen_end_s = min(max(end_s - start_s, SHORTEST_SPAN_S), DAY_S), end_s


class TimeAxisItem(pg.AxisItem):
    utc_offset_s: float | None = None
    """With this, it shows the time of day."""

    def tickValues(self, low: float, high: float, size: float) -> Any:
        if (offset := self.utc_offset_s) is None:
            return [(step := time_step(low, high, size), multiples(low, high, step))]
        least = (high - low) * _CLOCK_PIXELS / max(size, 1)
        step = round_step(least) if least < 1 else date_step(low, high, size)
        return [(step, [each - offset for each in multiples(low + offset, high + offset, step)])]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if (offset := self.utc_offset_s) is None:
            return [time_label(value, spacing, self.range[1]) for value in values]
        return [clock_label(value + offset, decimals_of(spacing)) for value in values]
