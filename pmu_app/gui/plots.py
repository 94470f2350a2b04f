"""Small helpers for pyqtgraph, which is slow to load, and which only the live window needs."""

import html
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QSize, Qt

from pmu_app.engine.right_of_way import give_way
from pmu_app.gui.theme import Theme

AXIS_WIDTH = 64


class ZoomBox(pg.ViewBox):
    """The mouse works along the horizontal axis. Over the vertical one, or with Ctrl, it works along that."""

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        super().wheelEvent(event, self._axis(event, axis))

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        super().mouseDragEvent(event, self._axis(event, axis))

    def _axis(self, event: Any, axis: int | None) -> int:
        has_control = bool(event.modifiers() & Qt.KeyboardModifier.ControlModifier)
        return int(has_control or not self.state["mouseEnabled"][0]) if axis is None else axis


class _Plot(pg.PlotWidget):
    def sizeHint(self) -> QSize:
        """It takes what room there is. A panel with wrapped text would scroll to give it the size that it asks for."""
        return self.minimumSize()

    def paintEvent(self, event: Any) -> None:
        give_way()
        super().paintEvent(event)


def make_plot(theme: Theme, left: str, bottom: str | None, **options: Any) -> Any:
    """A plot that the program steers. Labels are plain text, with their unit in brackets."""
    plot = _Plot(background=theme.plot, viewBox=ZoomBox(enableMenu=False), enableMenu=False, **options)
    plot.hideButtons()
    plot.setMouseEnabled(False, False)
    plot.getPlotItem().layout.setContentsMargins(2, 5, 12, 2)
    for side, text in (("left", left), ("bottom", bottom)):
        axis = plot.getAxis(side)
        axis.setPen(theme.dim)
        axis.setTextPen(theme.text)
        axis.enableAutoSIPrefix(False)
        axis.setStyle(maxTickLevel=1, maxTextLevel=0)
        if text:
            set_axis_label(plot, side, text, theme)
    plot.getAxis("left").setWidth(AXIS_WIDTH)
    plot.showGrid(True, True, 0.12)
    return plot


def set_axis_label(plot: Any, side: str, text: str, theme: Theme) -> None:
    axis, escaped = plot.getAxis(side), html.escape(text)
    if axis.labelText != escaped:
        axis.setLabel(escaped, color=theme.text)
        # pyqtgraph centres a label only when the axis is resized.
        axis.resizeEvent()


def add_curve(plot: Any, colour: str, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> Any:
    # One logical pixel. Wider pens are many times slower to draw.
    width = round(plot.devicePixelRatioF())
    curve = pg.PlotCurveItem(pen=pg.mkPen(colour, width=width, style=style), connect="finite")
    plot.addItem(curve, ignoreBounds=True)
    return curve


def add_line(plot: Any, colour: str, is_cursor: bool) -> Any:
    """A hidden one. A cursor is upright and can be dragged, and any other is level and dashed."""
    pen = pg.mkPen(colour, style=Qt.PenStyle.SolidLine if is_cursor else Qt.PenStyle.DashLine)
    line = pg.InfiniteLine(angle=90 * is_cursor, movable=is_cursor, pen=pen)
    line.hide()
    plot.addItem(line, ignoreBounds=True)
    return line
