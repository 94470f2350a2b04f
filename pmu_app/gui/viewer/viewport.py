"""Where the user looks in a record or a history: the stretch of time on show, the cursors, and the lanes."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pmu_app.quantities.quantity import Lane
from pmu_app.results.charts.lanes import usual_lanes
from pmu_app.results.timeline import Timeline


@dataclass
class Viewport:
    timeline: Timeline
    start: float
    end: float
    cursors: list[float] = field(default_factory=list)
    active: int = 0
    lanes: tuple[Lane, ...] = field(default_factory=usual_lanes)
    phases_apart: bool = False

    @property
    def span(self) -> float:
        return self.end - self.start

    @property
    def cursor(self) -> float:
        return self.cursors[self.active] if self.cursors else self.start

    def show(self, start: float, end: float) -> None:
        """It keeps within the record."""
        first, last = self.timeline.start_s, self.timeline.end_s
        span = min(max(end - start, self.timeline.shortest_span_s), last - first)
        self.start = max(min((start + end - span) / 2, last - span), first)
        self.end = self.start + span

    def show_whole(self) -> None:
        self.show(self.timeline.start_s, self.timeline.end_s)

    def show_cursors(self) -> None:
        if self.cursors:
            margin = max(0.15 * abs(self.cursors[1] - self.cursors[0]), 1.5 / self.timeline.nominal.frequency)
            self.show(min(self.cursors) - margin, max(self.cursors) + margin)

    def pan(self, seconds: float) -> None:
        self.show(self.start + seconds, self.end + seconds)

    def zoom(self, factor: float, about: float | None = None) -> None:
        """A factor over 1 shows more. `about` stays in its place: by default the cursor, if it is in sight."""
        if about is None:
            about = self.cursor if self.start < self.cursor < self.end else (self.start + self.end) / 2
        factor = max(factor, self.timeline.shortest_span_s / self.span)
        self.show(about - (about - self.start) * factor, about + (self.end - about) * factor)

    def place(self, cursor: int, time: float) -> None:
        self.cursors = self.cursors or [self.timeline.on_sample(time)] * 2
        self.cursors[cursor], self.active = self.timeline.on_sample(time), cursor

    def step(self, seconds: float) -> None:
        """The view follows the cursor."""
        self.place(self.active, self.cursor + seconds)
        if not self.start <= self.cursor <= self.end:
            self.pan(self.cursor - (self.start + self.end) / 2)


MOVES: tuple[tuple[str, str, Callable[[Viewport], None]], ...] = (
    ("Zoom in", "+; =; Ctrl++", lambda viewport: viewport.zoom(0.5)),
    ("Zoom out", "-; Ctrl+-", lambda viewport: viewport.zoom(2)),
    ("Earlier", "Ctrl+Left", lambda viewport: viewport.pan(-viewport.span / 2)),
    ("Later", "Ctrl+Right", lambda viewport: viewport.pan(viewport.span / 2)),
)
"""Commands, with their keys."""
