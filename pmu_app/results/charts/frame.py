"""What all parts of a chart share: the time axis, with the trigger and the events on it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pmu_app.results.charts import ticks
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box, Canvas, Stroke
from pmu_app.results.charts.palette import Palette
from pmu_app.results.timeline import Timeline

LEFT, RIGHT = 176, 14
RULER_HEIGHT = 2 * LINE_HEIGHT + 10


@dataclass(frozen=True)
class Frame:
    timeline: Timeline
    palette: Palette
    start: float
    end: float
    full_width: float

    @property
    def width(self) -> float:
        return max(self.full_width - LEFT - RIGHT, 20)

    @property
    def step(self) -> float:
        """Between the ticks."""
        return (ticks.date_step if self.timeline.is_dated else ticks.time_step)(self.start, self.end, self.width)

    def x(self, time: Any) -> Any:
        return LEFT + (time - self.start) * (self.width / (self.end - self.start))

    def time(self, x: float) -> float:
        return self.start + (x - LEFT) / self.width * (self.end - self.start)

    def area(self, top: float, height: float) -> Box:
        return Box(LEFT, top, self.width, height)

    def upright(self, canvas: Canvas, time: float, area: Box, colour: str, stroke: Stroke, opacity: float = 1) -> None:
        if self.start <= time <= self.end:
            canvas.line([self.x(time)] * 2, [area.top, area.bottom], colour, stroke, opacity)

    def draw_ground(self, canvas: Canvas, area: Box, shaded: Sequence[str]) -> None:
        """The grid, the trigger, and the events of these kinds. Each event is at least two pixels wide."""
        palette = self.palette
        canvas.box(area, palette.plot)
        for time in ticks.multiples(self.start, self.end, self.step):
            self.upright(canvas, time, area, palette.dim, "solid", 0.2)
        covered = dict.fromkeys((palette.dim, palette.limit), 0.0)
        for kind, _, left, right in self._events:
            colour = palette.event_colour(kind)
            if kind in (*shaded, "data-loss") and right > covered[colour]:
                left, covered[colour] = max(left, covered[colour]), right
                canvas.box(Box(left, area.top, right - left, area.height), colour, 0.25 if kind == "data-loss" else 0.1)
            # Its sag outlasts a fault, and would hide its end.
            if kind == "fault" and kind in shaded and right - left > 2:
                canvas.box(Box(right - 1, area.top, 1, area.height), colour, 0.8)
        if (trigger := self.timeline.trigger_s) is not None:
            self.upright(canvas, trigger, area, palette.curves[3], "dashed")

    def draw_cursor(self, canvas: Canvas, time: float, area: Box) -> None:
        """With a shade on the cycle that it reads."""
        left = max(self.x(time - 1 / self.timeline.nominal.frequency), area.left)
        if (width := min(self.x(time), area.right) - left) > 0:
            canvas.box(Box(left, area.top, width, area.height), self.palette.text, 0.08)
        self.upright(canvas, time, area, self.palette.text, "solid")

    def draw_ruler(self, canvas: Canvas, top: float) -> None:
        """The names of the trigger and the events, as far as there is room, and under them the times."""
        palette, step = self.palette, self.step
        names_y, times_y = top + LINE_HEIGHT / 2 + 1, top + RULER_HEIGHT - LINE_HEIGHT / 2 - 1
        is_dated = self.timeline.is_dated
        title = ticks.date_title(self.start) if is_dated else f"Time ({ticks.time_unit(self.end)})"
        canvas.text(6, times_y, title, palette.text, is_bold=True)
        for time in ticks.multiples(self.start, self.end, step):
            label = ticks.date_label(time, step) if is_dated else ticks.time_label(time, step, self.end)
            if self.x(time) + canvas.width_of(label) / 2 <= self.full_width:
                canvas.text(self.x(time), times_y, label, palette.text, "centre")
        covered, written = 0.0, [(0.0, 0.0)]
        for kind, label, left, right in self._events:
            colour = palette.event_colour(kind)
            if right > covered:
                canvas.box(Box(left, top + LINE_HEIGHT + 2, right - left, 4), colour)
                covered = right
            if (
                left >= written[-1][1]
                and (left := min(left, self.full_width - canvas.width_of(label) - 2)) >= written[-1][1]
            ):
                canvas.text(left, names_y, label, colour)
                written.append((left, left + canvas.width_of(label) + 8))
        if (trigger := self.timeline.trigger_s) is not None and self.start <= trigger <= self.end:
            x, width = self.x(trigger), canvas.width_of("Trigger") + 5
            canvas.polygon([x - 5, x + 5, x], [names_y + 5, names_y + 5, names_y + 13], palette.curves[3])
            # Faults come at the trigger, so its name takes the nearest place that theirs leave free.
            places = [x - width, x + 6, *(place for left, right in written[1:] for place in (left - width, right))]
            for left in sorted(places, key=lambda left: abs(left + width / 2 - x))[:5]:
                is_free = all(left + width <= first + 0.01 or left >= last for first, last in written)
                if is_free and abs(left + width / 2 - x) < 2 * width and left + width < self.full_width:
                    canvas.text(left, names_y, "Trigger", palette.curves[3])
                    break

    @functools.cached_property
    def _events(self) -> list[tuple[str, str, float, float]]:
        """Of those in sight: the kind, the label, and the pixels where it starts and ends."""
        found, taken = [], dict[str, float]()
        for kind, label, start, end in self.timeline.marks(self.start, self.end, (self.end - self.start) / self.width):
            # Thousands of events may share the few pixels of a long record.
            if end >= taken.get(kind, self.start):
                left = max(self.x(start), LEFT)
                right = min(max(self.x(end), left + 2), LEFT + self.width)
                found.append((kind, label, left, right))
                taken[kind] = self.time(right)
        return found
