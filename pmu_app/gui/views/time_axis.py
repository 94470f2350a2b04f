"""The stretch of time that all trend views show, and the axis that labels it."""

from dataclasses import dataclass
from typing import Any

import pyqtgraph as pg

from pmu_app.results.charts.ticks import time_label, time_step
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


@dataclass
class TimeWindow:
    span_s: float = 20.0
    frozen_end_s: float | None = None
    cursors: list[float] | None = None
    active: int = 0
    """The cursor that was moved last."""

    @property
    def cursor_s(self) -> float | None:
        return self.cursors[self.active] if self.cursors else None

    def range(self, start_s: float, now_s: float) -> tuple[float, float]:
        end = max(now_s, start_s + self.span_s) if self.frozen_end_s is None else self.frozen_end_s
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
    def tickSpacing(self, low: float, high: float, size: float) -> Any:
        return [(time_step(low, high, size), 0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [time_label(value, spacing, self.range[1]) for value in values]
