"""One plot of a trend: its curves, limits, shaded events and cursors, under a line with its title and legend."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QPainter

from pmu_app.gui import plots, widgets
from pmu_app.gui.views.time_axis import TimeAxisItem
from pmu_app.gui.views.value_range import ValueRange
from pmu_app.gui.views.view import Choices, Scene
from pmu_app.results import formatting
from pmu_app.results.charts.lanes import Strip, Trace
from pmu_app.results.comparison import TRUTH
from pmu_app.results.timeline import Series
from pmu_app.results.trend_store import Trend
from pmu_app.results.trends import FLAGGED, flagged_extent, flagged_line, has_neighbour, limits_in_reach

# A logarithmic axis shows so many decades under its largest value at most, because an error passes through zero.
_DECADES = 5
_MOST_NAMED = 12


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


class StripPlot:
    def __init__(self, scene: Scene, choices: Choices, strip: Strip, is_last: bool, is_logarithmic: bool) -> None:
        self.strip, self._scene, self._is_logarithmic, theme = strip, scene, is_logarithmic, scene.theme
        self.time_axis = TimeAxisItem("bottom")
        self.plot = plots.make_plot(theme, "", None, axisItems={"bottom": self.time_axis})
        self.plot.setMinimumHeight(70 if is_last else 40)
        self.plot.getAxis("left").setLogMode(is_logarithmic)
        self.time_axis.setStyle(showValues=is_last)
        self.plot.setMouseEnabled(True, False)
        self.range = ValueRange(self.plot, choices, "log " * is_logarithmic + strip.lane.title, strip.unit)
        self.shading = _Shading()
        self.plot.addItem(self.shading, ignoreBounds=True)
        dotted, solid = Qt.PenStyle.DotLine, Qt.PenStyle.SolidLine
        self.curves = [
            plots.add_curve(self.plot, it.colour, dotted if it.name == TRUTH else solid) for it in strip.traces
        ]
        self.flagged_curves = [plots.add_curve(self.plot, each.colour, dotted) for each in strip.traces]
        self.dots = pg.ScatterPlotItem(size=6, pen=None, brush=theme.text)
        self.plot.addItem(self.dots, ignoreBounds=True)
        self.limit_lines: list[Any] = []
        self.cursors = [plots.add_line(self.plot, theme.text, is_cursor=True) for _ in range(2)]
        self.title, self.legend = widgets.label(bold=True), widgets.legend([])
        self.legend.setWordWrap(True)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.with_names = len(strip.traces) > 1 or strip.traces[0].name not in (strip.lane.title, strip.lane.symbol)
        self.date = ""
        """That of the right edge, for the heading."""
        self._size = 0.0
        """The largest value on show, without a prefix."""

    @property
    def unit(self) -> tuple[str, float]:
        """Voltages keep the prefix of the nominal one, and other values take the one that suits those on show."""
        scene = self._scene
        is_voltage = self.strip.unit == scene.buffer.info.unit and scene.nominal.voltage
        return formatting.prefixed(self.strip.unit, scene.nominal.voltage if is_voltage else self._size)

    def draw(
        self, trends: dict[Series, Trend], start: float, end: float, spans: list[tuple[float, float, Any]]
    ) -> None:
        lane, decimals = self.strip.lane, self.strip.decimals
        lines = [{kind: trends[it.series].as_line(at) for kind, at in places(it).items()} for it in self.strip.traces]
        self._size = max(float(np.fmax.reduce(np.abs(line[""][1]), initial=0.0)) for line in lines) or self._size
        (unit, factor), limits = self.unit, self._scene.limits_of(self.strip)
        shown, has_flagged = self._draw_curves(lines, factor)
        limits = [limit * factor for limit in limits]
        self._show_heading(unit, limits, "···· flagged" if has_flagged else "" if shown else "no value in this stretch")
        self.limit_lines += [
            plots.add_line(self.plot, self._scene.theme.limit, False) for _ in limits[len(self.limit_lines) :]
        ]
        for place, line in enumerate(self.limit_lines):
            line.setVisible(place < len(limits))
            line.setValue(limits[place] if place < len(limits) else 0)
        if shown and self._is_logarithmic:
            shown = [max(shown), max(min(shown), max(shown) - _DECADES), max(shown) - 1]
        elif shown and (reach := lane.least_span / 2):
            middle = (min(shown) + max(shown)) / 2
            shown += [middle - reach, middle + reach, *limits_in_reach(limits, shown)]
        else:
            shown += limits + [0.0] * (not shown and len(limits) == 1)
        self.plot.setXRange(start, end, padding=0)
        bottom, top = self.range.fit(shown, 0.0 if decimals is None else 10.0**-decimals, factor)
        self.shading.show_spans(QRectF(start, bottom, end - start, top - bottom), spans)

    def _draw_curves(self, lines: list[dict[str, Any]], factor: float) -> tuple[list[float], bool]:
        """Returns the values that the plot's height must take in, and whether any are flagged."""
        shown, lone_times, lone_values, has_flagged = [], [], [], False
        for line, curve, flagged_curve in zip(lines, self.curves, self.flagged_curves, strict=True):
            times, values = line[""][0], line[""][1].astype(float) * factor
            doubtful = line[FLAGGED][1] * factor if FLAGGED in line else values * np.nan
            if self._is_logarithmic:
                values, doubtful = (np.log10(np.maximum(each, 1e-12)) for each in (values, doubtful))
            is_known, is_flagged = np.isfinite(values), np.isfinite(doubtful)
            _show(curve, times, values if is_known.any() else None)
            _show(flagged_curve, times, flagged_line(doubtful, values) if is_flagged.any() else None)
            shown += [values[is_known].min(), values[is_known].max()] if is_known.any() else []
            shown += flagged_extent(doubtful, values)
            has_flagged |= bool(is_flagged.any())
            # A value between two gaps has no line to show it.
            is_alone = is_known & ~has_neighbour(is_known | is_flagged)
            lone_times += times[is_alone].tolist()
            lone_values += values[is_alone].tolist()
        if lone_times or len(self.dots.data):
            self.dots.setData(lone_times, lone_values)
        return shown, has_flagged

    def _show_heading(self, unit: str, limits: list[float], remark: str) -> None:
        """It names the limits, which may lie off the axis."""
        theme = self._scene.theme
        entries = [(trace.name, trace.colour) for trace in self.strip.traces] * self.with_names
        if (more := len(entries) - _MOST_NAMED) > 1:
            entries[_MOST_NAMED:] = [(f"and {more} more", theme.dim)]
        levels = " and ".join(f"{limit:.5g}" for limit in limits)
        entries += [(f"limit{'s' * (len(limits) > 1)} {levels}", theme.limit)] * bool(limits)
        self.title.setText(self.strip.lane.title + f" ({unit})" * bool(unit))
        self.legend.setText(
            f"{remark} &nbsp; " * bool(remark) + widgets.legend_text(entries) + f" &nbsp; {self.date}" * bool(self.date)
        )


def places(trace: Trace) -> dict[str, int]:
    """Where a trace's series has its good values, under "", and its flagged ones, if it keeps those apart."""
    names = trace.series.names
    return {kind: names.index(key) for kind in ("", FLAGGED) if (key := f"{trace.column}{kind}") in names}


def _show(curve: Any, times: np.ndarray, values: np.ndarray | None) -> None:
    """A hidden curve costs no drawing."""
    curve.setVisible(values is not None)
    curve.clear() if values is None else curve.setData(times, values)
