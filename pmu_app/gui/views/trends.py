"""Plots stacked on one time axis, with cursors, and their export."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QVBoxLayout, QWidget

from pmu_app.engine.right_of_way import give_way
from pmu_app.gui import widgets
from pmu_app.gui.views.quantity_dialog import QuantityDialog
from pmu_app.gui.views.strip_plot import StripPlot, places
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.measurement.alarms.events import Event
from pmu_app.results import formatting
from pmu_app.results.charts.lanes import Strip, Trace
from pmu_app.results.charts.ticks import clock_label, date_title, time_unit
from pmu_app.results.timeline import Series
from pmu_app.results.trend_store import Trend
from pmu_app.results.trend_table import Named, wide_table

_MOST_EXPORTED_ROWS = 200_000
# The axis is dated anew only when the clock has moved by more than this, so that its ticks stand still.
_CLOCK_STEP_S = 0.002


class TrendView(View):
    every_s = 0.0

    def __init__(
        self,
        scene: Scene,
        choices: Choices,
        strips: list[Strip],
        corner: QWidget | None = None,
        logarithmic: Collection[str] = (),
    ) -> None:
        """`corner` goes at the end of the first heading. `logarithmic` has the titles of the lanes that are."""
        super().__init__(scene, choices)
        self.plots = [
            StripPlot(scene, choices, each, each is strips[-1], each.lane.title in logarithmic) for each in strips
        ]
        self.cursor_readout, self.time_title = widgets.label(wraps=True), widgets.label(scale=0.9)
        self._drawn: tuple[object, ...] = ()
        parts: list[object] = []
        for each in self.plots:
            heading = widgets.row(
                each.title, (each.legend, 1), *filter(None, [corner if each is self.plots[0] else None])
            )
            heading.setContentsMargins(4, 0, 4, 0)
            parts += [heading, (each.plot, 10 + len(self.plots) * (each is self.plots[-1]))]
            box = each.plot.getViewBox()
            box.sigRangeChangedManually.connect(
                lambda mask, box=box: scene.window.hold(*box.viewRange()[0]) if mask[0] else None
            )
            for place, cursor in enumerate(each.cursors):
                cursor.sigDragged.connect(lambda line, place=place: self._move_cursor(place, line.value()))
        # In the corner of the axes, where it takes no height.
        corner_of_axes = QVBoxLayout(self.plots[-1].plot)
        corner_of_axes.setContentsMargins(3, 0, 0, 1)
        corner_of_axes.addWidget(self.time_title, 0, Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignBottom)
        widgets.put_inside(self, widgets.column(*parts, self.cursor_readout, spacing=0))

    @property
    def stretch(self) -> tuple[float, float]:
        return self.scene.window.range(self.scene.buffer.start_s, self.end_s)

    @property
    def end_s(self) -> float:
        """How far the results have come."""
        return self.scene.buffer.end_s

    @property
    def versions(self) -> tuple[int, int]:
        """They rise with the results, and with the events."""
        return self.scene.buffer.version, self.scene.buffer.events_version

    def spans(self) -> Iterator[tuple[Event, float, float]]:
        """Each event, with its start and its end so far."""
        return ((each, each.start, self.end_s if each.end is None else each.end) for each in self.scene.events)

    def refresh(self) -> None:
        scene, end_s, (start, end), (version, of_events) = self.scene, self.end_s, self.stretch, self.versions
        cursors, pixel_s = tuple(scene.window.cursors or ()), (end - start) / max(self.width(), 1)
        # Results may come later than their samples, as those of a short record do at its end.
        grown = end_s // min(pixel_s, 1) if scene.is_live else version
        drawn = (
            end // pixel_s, pixel_s, grown if end_s < end + 2 else None, cursors, of_events,
            id(scene.settings), self.choices.options,
        )  # fmt: skip
        if drawn == self._drawn:
            return
        self._drawn, offset = drawn, self._follow_clock()
        trends = self._trends(start, end, max(self.width() // 2, 300))
        self.plots[-1].date = "" if offset is None else date_title(min(end, end_s) + offset)[-10:]
        events = [(event, first, last) for event, first, last in self.spans() if first < end and last > start]
        for each in self.plots:
            kinds, keys = (*each.strip.lane.events, "data-loss"), [trace.column for trace in each.strip.traces]
            spans = [
                (first, last, scene.theme.shade(event.kind))
                for event, first, last in events
                if event.kind in kinds or event.limited in keys
            ]
            give_way()
            each.draw(trends, start, end, spans)
            for place, cursor in enumerate(each.cursors):
                cursor.setVisible(bool(cursors))
                cursor.setValue(cursors[place] if cursors else 0)
        self.time_title.setText(f"t ({time_unit(end)})" if offset is None else "UTC")
        self.cursor_readout.setVisible(bool(cursors))
        if cursors:
            self.cursor_readout.setText(self._read_cursors(cursors))

    def table(self) -> Table:
        rows = []
        for name, unit, trend, found in self._named():
            for kind, at in found.items():
                values = np.column_stack([trend.times, trend.low[:, at], trend.high[:, at]])
                rows += [
                    [name + kind, unit, *row] for row in (values[~np.isnan(values[:, 1])] if kind else values).tolist()
                ]
        return ["series", "unit", "time", "min", "max"], rows

    def table_in_sight(self) -> Table:
        return wide_table(self._named(), *self.stretch, self.scene.buffer.utc_offset_s)

    def _named(self) -> list[Named]:
        trends, named = self._trends(*self.stretch, _MOST_EXPORTED_ROWS), []
        for strip in (each.strip for each in self.plots):
            for trace in strip.traces:
                name = trace.label or (f"{trace.name} " * (len(strip.traces) > 1) + strip.lane.title)
                named.append(Named(name, strip.unit, trends[trace.series], places(trace)))
        return named

    def _follow_clock(self) -> float | None:
        offset, shown = self.scene.buffer.utc_offset_s, self.plots[0].time_axis.utc_offset_s
        if offset is not None and (shown is None or abs(offset - shown) > _CLOCK_STEP_S):
            for each in self.plots:
                each.time_axis.utc_offset_s, each.time_axis.picture = offset, None
        return offset

    def _trends(self, start: float, end: float, most_points: int) -> dict[Series, Trend]:
        drawn = {trace.series for each in self.plots for trace in each.strip.traces}
        return {series: series.between(start, end, most_points) for series in drawn}

    def _move_cursor(self, place: int, time: float) -> None:
        window = self.scene.window
        if window.cursors:
            window.cursors[place], window.active = time, place

    def _read_cursors(self, cursors: tuple[float, ...]) -> str:
        lines, offset = [], self.scene.buffer.utc_offset_s
        for number, time in enumerate(cursors, 1):
            place = f"{time:.3f} s" if offset is None else clock_label(time + offset, 3)
            trends, cells = self._trends(time - 0.01, time + 0.01, 100), [f"Cursor {number}: {place}"]
            for each in self.plots:
                cells += [f"{it.name} {_read(trends[it.series], it, time, each)}" for it in each.strip.traces]
            lines.append("   ".join(cells))
        return "\n".join(lines) + f"   Δt {cursors[1] - cursors[0]:.3f} s"


class TrendHolder(View):
    """A panel whose trends are built anew when its choices change."""

    trends: TrendView | None = None

    def table(self) -> Table:
        return self.trends.table() if self.trends else super().table()

    def table_in_sight(self) -> Table:
        return self.trends.table_in_sight() if self.trends else super().table()


class ChosenTrends(TrendHolder):
    """The trends of whichever quantities the user chooses."""

    every_s = 0.0

    def __init__(self, scene: Scene, choices: Choices, usual: Sequence[str] = ()) -> None:
        super().__init__(scene, choices)
        self._usual = tuple(usual)
        self._keys: tuple[str, ...] = ("",)
        self.dialog: QuantityDialog | None = None
        self.refresh()

    def choose(self) -> None:
        self.dialog = QuantityDialog(self, self._keys)
        self.dialog.open()

    def refresh(self) -> None:
        chosen = self.choices.options.quantities
        if (keys := self._usual if chosen is None else chosen) != self._keys:
            self._keys, strips = keys, self.scene.strips(keys)
            self.button = widgets.small_button("Quantities…", self.choose)
            self.trends = TrendView(self.scene, self.choices, strips, self.button) if strips else None
            why = widgets.label("This source has none of the chosen quantities." if keys else "No quantity is chosen.")
            widgets.put_inside(
                self, self.trends or widgets.column(widgets.row(why, self.button, None), None, margin=10)
            )
        if self.trends:
            self.trends.refresh()


def _read(trend: Trend, trace: Trace, time: float, each: StripPlot) -> str:
    if not len(trend.times) or abs(trend.times - time).min() > 1:
        return formatting.UNKNOWN
    (unit, factor), row = each.unit, int(np.argmin(abs(trend.times - time)))
    decimals = each.strip.decimals or (2 if unit.endswith("V") else 3)
    for kind, at in places(trace).items():
        if np.isfinite(high := float(trend.high[row, at]) * factor):
            low = float(trend.low[row, at]) * factor
            return f"{low:.{decimals}f} to " * (low < high) + formatting.number(high, decimals, unit) + kind
    return formatting.UNKNOWN
