"""Plots stacked on one time axis, with limits, shaded events and cursors."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QPainter

from pmu_app.gui import plots, widgets
from pmu_app.gui.views.time_axis import TimeAxisItem
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.results import formatting
from pmu_app.results.charts.lanes import Strip, Trace
from pmu_app.results.charts.ticks import time_unit
from pmu_app.results.comparison import TRUTH
from pmu_app.results.timeline import Series
from pmu_app.results.trend_store import Trend
from pmu_app.results.trends import FLAGGED, flagged_extent, flagged_line, has_neighbour, limits_in_reach

_MOST_EXPORTED_ROWS = 200_000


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


class _StripPlot:
    def __init__(self, scene: Scene, strip: Strip, is_last: bool) -> None:
        self.strip, self.lane, theme = strip, strip.lane, scene.theme
        self.plot = plots.make_plot(theme, "", None, axisItems={"bottom": TimeAxisItem("bottom")})
        self.plot.getAxis("bottom").setStyle(showValues=is_last)
        self.plot.setMouseEnabled(True, False)
        self.shading = _Shading()
        self.plot.addItem(self.shading, ignoreBounds=True)
        self.curves = [
            plots.add_curve(
                self.plot, each.colour, Qt.PenStyle.DotLine if each.name == TRUTH else Qt.PenStyle.SolidLine
            )
            for each in strip.traces
        ]
        self.flagged_curves = [plots.add_curve(self.plot, each.colour, Qt.PenStyle.DotLine) for each in strip.traces]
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
        margin = max(margin, 1e-4 * abs(high) if self.strip.decimals is None else 10.0**-self.strip.decimals)
        bottom, top = self._y_range
        if not (low - 2 * margin < bottom < low - margin / 4 and high + margin / 4 < top < high + 2 * margin):
            self._y_range = (low - margin, high + margin)
            self.plot.setYRange(*self._y_range, padding=0)
        return self._y_range


class TrendView(View):
    def __init__(self, scene: Scene, strips: list[Strip]) -> None:
        super().__init__(scene)
        self.plots = [_StripPlot(scene, strip, strip is strips[-1]) for strip in strips]
        self.cursor_readout = widgets.label(wraps=True)
        self.notes = widgets.ElidedLabel()
        self._drawn: tuple[Any, ...] = ()
        names = {trace.name: trace.colour for strip in strips if len(strip.traces) > 1 for trace in strip.traces}
        key = [*names.items(), *[("alarm limit", scene.theme.limit)] * any(strip.lane.limits for strip in strips)]
        has_flagged = any(FLAGGED in _places(trace) for strip in strips for trace in strip.traces)
        stack = widgets.column(
            widgets.row((self.notes, 1), widgets.label("···· flagged" if has_flagged else ""), widgets.legend(key)),
            *((each.plot, 10 + 2 * (len(self.plots) - 1) * (each is self.plots[-1])) for each in self.plots),
            self.cursor_readout,
            spacing=2,
        )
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
                (event.start, buffer.end_s if event.end is None else event.end, scene.theme.shade(event.kind))
                for event in events
                if event.kind in (*each.lane.events, "data-loss")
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
            for trace in each.strip.traces:
                trend, title = trends[trace.series], each.lane.title
                name = trace.label or (title if len(each.strip.traces) == 1 else f"{trace.name} {title}")
                for kind, at in _places(trace).items():
                    found = np.column_stack([trend.times, trend.low[:, at], trend.high[:, at]])
                    kept = found[~np.isnan(found[:, 1])] if kind else found
                    rows += [[name + kind, each.strip.unit, *values] for values in kept.tolist()]
        return ["series", "unit", "time", "min", "max"], rows

    def _trends(self, start: float, end: float, most_points: int) -> dict[Series, Trend]:
        drawn = {trace.series for each in self.plots for trace in each.strip.traces}
        return {series: series.between(start, end, most_points) for series in drawn}

    def _unit(self, each: _StripPlot) -> tuple[str, float]:
        """Voltages keep the prefix of the nominal one, and other values take the one that suits those on show."""
        is_voltage = each.strip.unit == self.scene.buffer.info.unit and self.scene.nominal.voltage
        return formatting.prefixed(each.strip.unit, self.scene.nominal.voltage if is_voltage else each.size)

    def _draw(self, each: _StripPlot, trends: dict[Series, Trend]) -> list[float]:
        """Returns the values that the plot's height must take in."""
        lane, traces = each.lane, each.strip.traces
        lines = [{kind: trends[it.series].as_line(at) for kind, at in _places(it).items()} for it in traces]
        each.size = max(float(np.fmax.reduce(np.abs(line[""][1]), initial=0.0)) for line in lines) or each.size
        unit, factor = self._unit(each)
        title = lane.symbol if len(self.plots) > 2 and lane.symbol else lane.title
        plots.set_axis_label(each.plot, "left", title + f" ({unit})" * bool(unit), self.scene.theme)
        limits = [limit * factor for limit in self.scene.limits.get(lane.limits, ())]
        for place, limit_line in enumerate(each.limit_lines):
            limit_line.setVisible(place < len(limits))
            limit_line.setValue(limits[place] if place < len(limits) else 0)
        shown, lone_times, lone_values = [], [], []
        for line, curve, flagged_curve in zip(lines, each.curves, each.flagged_curves, strict=True):
            times, values = line[""][0], line[""][1].astype(float) * factor
            doubtful = line[FLAGGED][1] * factor if FLAGGED in line else values * np.nan
            is_known, is_flagged = np.isfinite(values), np.isfinite(doubtful)
            curve.setData(times, values) if is_known.any() else curve.clear()
            flagged_curve.setData(times, flagged_line(doubtful, values)) if is_flagged.any() else flagged_curve.clear()
            shown += [values[is_known].min(), values[is_known].max()] if is_known.any() else []
            shown += flagged_extent(doubtful, values)
            # A value between two gaps has no line to show it.
            is_alone = is_known & ~has_neighbour(is_known | is_flagged)
            lone_times += times[is_alone].tolist()
            lone_values += values[is_alone].tolist()
        if lone_times or len(each.dots.data):
            each.dots.setData(lone_times, lone_values)
        if shown and (reach := lane.least_span / 2):
            middle = (min(shown) + max(shown)) / 2
            return [*shown, middle - reach, middle + reach, *limits_in_reach(limits, shown)]
        return shown + limits

    def _show_notes(self) -> None:
        """Names the limits that may be off their axis, and says what a lane is whose axis has only its symbol."""
        notes = []
        for each in self.plots:
            if each.lane.least_span and (limits := self.scene.limits.get(each.lane.limits)):
                notes.append(f"limits {' and '.join(f'{limit:g}' for limit in limits)} {each.strip.unit}")
            elif len(self.plots) > 2 and len(each.lane.symbol) == 1:
                notes.append(f"{each.lane.symbol}: {each.lane.title}")
        self.notes.show_text(";  ".join(notes))

    def _move_cursor(self, place: int, time: float) -> None:
        window = self.scene.window
        if window.cursors:
            window.cursors[place], window.active = time, place

    def _read_cursors(self, cursors: tuple[float, ...]) -> str:
        lines = []
        for number, time in enumerate(cursors, 1):
            trends, cells = self._trends(time - 0.01, time + 0.01, 100), [f"Cursor {number}: {time:.3f} s"]
            for each in self.plots:
                cells += [f"{it.name} {self._read(trends[it.series], it, time, each)}" for it in each.strip.traces]
            lines.append("   ".join(cells))
        return "\n".join(lines) + f"   Δt {cursors[1] - cursors[0]:.3f} s"

    def _read(self, trend: Trend, trace: Trace, time: float, each: _StripPlot) -> str:
        if not len(trend.times) or abs(trend.times - time).min() > 1:
            return formatting.UNKNOWN
        (unit, factor), row = self._unit(each), int(np.argmin(abs(trend.times - time)))
        decimals = each.strip.decimals or (2 if unit.endswith("V") else 3)
        for kind, at in _places(trace).items():
            if np.isfinite(high := float(trend.high[row, at]) * factor):
                low = float(trend.low[row, at]) * factor
                return f"{low:.{decimals}f} to " * (low < high) + formatting.number(high, decimals, unit) + kind
        return formatting.UNKNOWN


def _places(trace: Trace) -> dict[str, int]:
    """Where a trace's series has its good values, under "", and its flagged ones, if it keeps those apart."""
    names = trace.series.names
    return {kind: names.index(key) for kind in ("", FLAGGED) if (key := f"{trace.column}{kind}") in names}
