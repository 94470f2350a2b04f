"""Plots stacked on one time axis, with limits, shaded events and cursors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QPainter

from pmu_app.gui import plots, widgets
from pmu_app.gui.views.time_axis import TimeAxisItem
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.results import formatting
from pmu_app.results.charts.ticks import time_unit
from pmu_app.results.live_buffer import Stores
from pmu_app.results.trend_rows import FLAGGED, flagged_extent, flagged_line, has_neighbour, limits_in_reach
from pmu_app.results.trend_store import Trend

_MOST_EXPORTED_ROWS = 200_000
VOLTS = "volts"
"""As a panel's unit: whichever unit suits the source."""


class Series(NamedTuple):
    name: str
    colour: str
    store: str
    column: str
    is_dashed: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    series: list[Series]
    limits: Callable[[Scene], list[float]] = lambda scene: []
    shaded: tuple[str, ...] = ()
    decimals: int = 3
    has_prefix: bool = False
    """The unit takes the prefix that suits the values on show."""
    symbol: str = ""
    """Labels the axis where the title would not fit."""
    least_span: float = 0.0
    """With this, the axis fits the values, and takes in a limit only when they come near it."""
    note: str = ""
    """Says in the key what the curves are."""


class _Shading(pg.GraphicsObject):
    """All of a plot's events in one item. Each is at least two pixels wide."""

    def __init__(self) -> None:
        super().__init__()
        self._area = QRectF()
        self.spans: list[tuple[float, float, Any]] = []
        self.setZValue(-10)

    def show_spans(self, area: QRectF, spans: list[tuple[float, float, Any]]) -> None:
        if spans or self.spans:
            self.prepareGeometryChange()
            self._area, self.spans = area, spans
            self.update()

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter, *_: Any) -> None:
        least = 2 * self.pixelWidth()
        for start, end, colour in self.spans:
            painter.fillRect(QRectF(start, self._area.top(), max(end - start, least), self._area.height()), colour)


class _PanelPlot:
    def __init__(self, scene: Scene, panel: Panel, is_last: bool) -> None:
        self.panel, theme = panel, scene.theme
        self.plot = plots.make_plot(theme, "", None, axisItems={"bottom": TimeAxisItem("bottom")})
        self.plot.getAxis("bottom").setStyle(showValues=is_last)
        self.plot.setMouseEnabled(True, False)
        self.shading = _Shading()
        self.plot.addItem(self.shading, ignoreBounds=True)
        self.curves = [
            plots.add_curve(
                self.plot, series.colour, Qt.PenStyle.DotLine if series.is_dashed else Qt.PenStyle.SolidLine
            )
            for series in panel.series
        ]
        self.flagged_curves = [plots.add_curve(self.plot, each.colour, Qt.PenStyle.DotLine) for each in panel.series]
        self.dots = pg.ScatterPlotItem(size=6, pen=None, brush=theme.text)
        self.plot.addItem(self.dots, ignoreBounds=True)
        self.limit_lines = [self._line(0, theme.limit, Qt.PenStyle.DashLine) for _ in range(2)]
        self.cursors = [self._line(90, theme.text, Qt.PenStyle.SolidLine) for _ in range(2)]
        self._y_range = (0.0, 0.0)
        self.size = 0.0
        """The largest value on show, without a prefix."""

    def _line(self, angle: int, colour: str, style: Qt.PenStyle) -> Any:
        line = pg.InfiniteLine(angle=angle, movable=angle == 90, pen=pg.mkPen(colour, style=style))
        line.hide()
        self.plot.addItem(line, ignoreBounds=True)
        return line

    def fit_height(self, values: list[float]) -> tuple[float, float]:
        """The range changes only when it must, so that the axis does not jitter."""
        low, high = (min(values), max(values)) if values else (0.0, 1.0)
        margin = 0.12 * (high - low) or 0.01 * abs(high) or 1.0
        is_relative = self.panel.unit == VOLTS or self.panel.has_prefix
        margin = max(margin, 1e-4 * abs(high) if is_relative else 10.0**-self.panel.decimals)
        bottom, top = self._y_range
        if not (low - 2 * margin < bottom < low - margin / 4 and high + margin / 4 < top < high + 2 * margin):
            self._y_range = (low - margin, high + margin)
            self.plot.setYRange(*self._y_range, padding=0)
        return self._y_range


class TrendView(View):
    def __init__(self, scene: Scene, panels: list[Panel], stores: Stores | None = None) -> None:
        super().__init__(scene)
        self._stores = stores or scene.buffer
        self.plots = [_PanelPlot(scene, panel, panel is panels[-1]) for panel in panels]
        self.cursor_readout = widgets.label(wraps=True)
        self.notes = widgets.ElidedLabel()
        self._drawn: tuple[Any, ...] = ()
        names = {series.name: series.colour for panel in panels if len(panel.series) > 1 for series in panel.series}
        key = [
            *names.items(),
            *([("alarm limit", scene.theme.limit)] if any(p.shaded for p in panels) else []),
        ]
        has_flagged = any(self._flagged(series) for panel in panels for series in panel.series)
        stack = widgets.column(
            widgets.row((self.notes, 1), widgets.label("···· flagged" if has_flagged else ""), widgets.legend(key)),
            *((each.plot, 10 + 2 * (len(self.plots) - 1) * (each is self.plots[-1])) for each in self.plots),
            self.cursor_readout,
        )
        if layout := stack.layout():
            layout.setSpacing(2)
        widgets.put_inside(self, stack)
        for each in self.plots:
            box = each.plot.getViewBox()
            box.sigRangeChangedManually.connect(lambda _, box=box: scene.window.hold(*box.viewRange()[0]))
            for place, cursor in enumerate(each.cursors):
                cursor.sigDragged.connect(lambda line, place=place: self._move_cursor(place, line.value()))

    def refresh(self) -> None:
        scene, buffer = self.scene, self.scene.buffer
        start, end = scene.window.range(buffer.start_s, buffer.end_s)
        cursors = tuple(scene.window.cursors or ())
        drawn = (
            start,
            end,
            # Results may come later than their samples, as those of a short record do at its end.
            buffer.version if buffer.end_s < end + 2 else None,
            cursors,
            buffer.events_version,
            self.width(),
            id(scene.settings),
        )
        if drawn == self._drawn:
            return
        self._drawn = drawn
        trends = self._trends(start, end, max(self.width() // 2, 300))
        events = [e for e in buffer.events() if e.start < end and (buffer.end_s if e.end is None else e.end) > start]
        for each in self.plots:
            shown = self._draw(each, trends)
            each.plot.setXRange(start, end, padding=0)
            bottom, top = each.fit_height(shown)
            spans = [
                (
                    event.start,
                    buffer.end_s if event.end is None else event.end,
                    scene.theme.shade(event.kind),
                )
                for event in events
                if event.kind in (*each.panel.shaded, "data-loss")
            ]
            each.shading.show_spans(QRectF(start, bottom, end - start, top - bottom), spans)
            for place, cursor in enumerate(each.cursors):
                cursor.setVisible(bool(cursors))
                cursor.setValue(cursors[place] if cursors else 0)
        self._show_notes()
        plots.set_axis_label(
            self.plots[-1].plot, "bottom", f"Time from the first sample ({time_unit(end)})", scene.theme
        )
        self.cursor_readout.setVisible(bool(cursors))
        if cursors:
            self.cursor_readout.setText(self._read_cursors(cursors))

    def table(self) -> Table:
        buffer = self.scene.buffer
        trends = self._trends(*self.scene.window.range(buffer.start_s, buffer.end_s), _MOST_EXPORTED_ROWS)
        rows = []
        for each in self.plots:
            unit = buffer.info.unit if each.panel.unit == VOLTS else each.panel.unit
            for series in each.panel.series:
                if trend := trends.get(series.store):
                    at, name = self._column(series), self._series_name(each.panel, series)
                    rows += [
                        [name, unit, *values]
                        for values in zip(
                            trend.times.tolist(),
                            trend.low[:, at].tolist(),
                            trend.high[:, at].tolist(),
                            strict=True,
                        )
                    ]
                    if flagged := self._flagged(series):
                        at = self._column(flagged)
                        found = np.column_stack([trend.times, trend.low[:, at], trend.high[:, at]])
                        rows += [[name + FLAGGED, unit, *values] for values in found[~np.isnan(found[:, 1])].tolist()]
        return ["series", "unit", "time", "min", "max"], rows

    def _trends(self, start: float, end: float, most_points: int) -> dict[str, Trend]:
        names = {series.store for each in self.plots for series in each.panel.series} & set(self._stores.stores)
        return {name: self._stores.trend(name, start, end, most_points) for name in names}

    def _column(self, series: Series) -> int:
        return self._stores.stores[series.store].names.index(series.column)

    def _flagged(self, series: Series) -> Series | None:
        """The same quantity in flagged reports, where those are kept apart."""
        store, column = self._stores.stores.get(series.store), series.column + FLAGGED
        return series._replace(column=column) if store and column in store.names else None

    def _unit(self, each: _PanelPlot) -> tuple[str, float]:
        unit = each.panel.unit
        return (
            self.scene.voltage_unit if unit == VOLTS else formatting.prefixed(unit, each.size * each.panel.has_prefix)
        )

    @staticmethod
    def _series_name(panel: Panel, series: Series) -> str:
        return panel.title if len(panel.series) == 1 else f"{series.name} {panel.title}"

    def _draw(self, each: _PanelPlot, trends: dict[str, Trend]) -> list[float]:
        """Returns the values that the plot's height must take in."""
        if each.panel.has_prefix:
            columns = [trends[series.store].as_line(self._column(series))[1] for series in each.panel.series]
            each.size = float(np.fmax.reduce(np.abs(columns), axis=None, initial=0.0)) or each.size
        unit, factor = self._unit(each)
        title = each.panel.symbol if len(self.plots) > 2 and each.panel.symbol else each.panel.title
        plots.set_axis_label(each.plot, "left", title + f" ({unit})" * bool(unit), self.scene.theme)
        limits = [limit * factor for limit in each.panel.limits(self.scene)]
        for place, line in enumerate(each.limit_lines):
            line.setVisible(place < len(limits))
            line.setValue(limits[place] if place < len(limits) else 0)
        shown, lone_times, lone_values = [], [], []
        for series, curve, flagged_curve in zip(each.panel.series, each.curves, each.flagged_curves, strict=True):
            times, values = trends[series.store].as_line(self._column(series)) if series.store in trends else ([], [])
            values = np.asarray(values, float) * factor
            is_known = np.isfinite(values)
            curve.setData(np.asarray(times, float), values) if is_known.any() else curve.clear()
            if is_known.any():
                shown += [values[is_known].min(), values[is_known].max()]
            is_drawn = is_known
            if flagged := self._flagged(series):
                doubtful = trends[series.store].as_line(self._column(flagged))[1] * factor
                if np.isfinite(doubtful).any():
                    flagged_curve.setData(np.asarray(times), flagged_line(doubtful, values))
                    shown += flagged_extent(doubtful, values)
                else:
                    flagged_curve.clear()
                is_drawn = is_known | np.isfinite(doubtful)
            # A value between two gaps has no line to show it.
            is_alone = is_known & ~has_neighbour(is_drawn)
            lone_times += np.asarray(times)[is_alone].tolist()
            lone_values += values[is_alone].tolist()
        if lone_times or len(each.dots.data):
            each.dots.setData(lone_times, lone_values)
        if shown and (reach := each.panel.least_span / 2):
            middle = (min(shown) + max(shown)) / 2
            return [*shown, middle - reach, middle + reach, *limits_in_reach(limits, shown)]
        return shown + limits

    def _show_notes(self) -> None:
        """A limit that is off the axis is named instead."""
        notes = [each.panel.note for each in self.plots]
        for each in self.plots:
            if each.panel.least_span:
                limits = " and ".join(f"{limit:g}" for limit in each.panel.limits(self.scene))
                notes.append(f"limits {limits} {each.panel.unit}")
        self.notes.show_text(";  ".join(filter(None, notes)))

    def _move_cursor(self, place: int, time: float) -> None:
        window = self.scene.window
        if window.cursors:
            window.cursors[place], window.active = time, place

    def _read_cursors(self, cursors: tuple[float, ...]) -> str:
        lines = []
        for number, time in enumerate(cursors, 1):
            trends, cells = self._trends(time - 0.01, time + 0.01, 100), [f"Cursor {number}: {time:.3f} s"]
            for each in self.plots:
                for series in each.panel.series:
                    text = self._read(trends.get(series.store), series, time, each)
                    if text == formatting.UNKNOWN and (flagged := self._flagged(series)):
                        text = self._read(trends.get(series.store), flagged, time, each)
                        text += "" if text == formatting.UNKNOWN else FLAGGED
                    cells.append(f"{series.name} {text}")
            lines.append("   ".join(cells))
        return "\n".join(lines) + f"   Δt {cursors[1] - cursors[0]:.3f} s"

    def _read(self, trend: Trend | None, series: Series, time: float, each: _PanelPlot) -> str:
        if not trend or not len(trend.times) or abs(trend.times - time).min() > 1:
            return formatting.UNKNOWN
        panel, (unit, factor) = each.panel, self._unit(each)
        at = int(np.argmin(abs(trend.times - time))), self._column(series)
        low, high = float(trend.low[at]) * factor, float(trend.high[at]) * factor
        span = f"{low:.{panel.decimals}f} to " if low < high else ""
        return f"{span}{formatting.number(high, panel.decimals, unit)}"
