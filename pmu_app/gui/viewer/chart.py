"""The ruler, the lanes and the status channels on one time axis, under the mouse."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPixmap, QWheelEvent
from PyQt6.QtWidgets import QFrame, QScrollArea, QScrollBar, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.qt_canvas import QtCanvas, drawing_on
from pmu_app.gui.viewer.viewport import Viewport
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box
from pmu_app.results.charts.frame import LEFT, RULER_HEIGHT, Frame
from pmu_app.results.charts.lanes import Strip
from pmu_app.results.charts.palette import Palette
from pmu_app.results.charts.strips import STATUS_HEIGHT, draw_lanes, draw_statuses, least_height
from pmu_app.results.statuses import Status

# Pixels: how near a press takes hold of a cursor, and how far the mouse may slip in a click.
_GRIP, _SLIP = 6, 4
_ZOOM_A_NOTCH = 1.4
_SCROLL_STEPS = 1_000_000
_STATUSES_IN_SIGHT = 7


class _Part(QWidget):
    """It keeps its picture, so that moving a cursor draws only the cursors."""

    def __init__(self, chart: "Chart", draw: Callable[[QtCanvas, Frame, int], None], is_ruler: bool = False) -> None:
        super().__init__()
        self._chart, self._draw, self._is_ruler = chart, draw, is_ruler
        self._picture = QPixmap()
        self._drawn: tuple[Any, ...] = ()
        self._press: tuple[float, float] | None = None
        self._held: int | None = None
        self._has_moved = False
        self.setMouseTracking(True)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        chart, frame, ratio = self._chart, self._chart.frame, self.devicePixelRatioF()
        if (drawn := (frame, chart.content, self.size(), ratio)) != self._drawn:
            self._drawn, self._picture = drawn, QPixmap(self.size() * ratio)
            self._picture.setDevicePixelRatio(ratio)
            self._picture.fill(QColor(frame.palette.window))
            with drawing_on(self._picture) as canvas:
                self._draw(canvas, frame, self.height())
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._picture)
            canvas = QtCanvas(painter)
            # The active one comes last, so that it lies on top.
            for place, time in sorted(
                enumerate(chart.viewport.cursors), key=lambda each: each[0] == chart.viewport.active
            ):
                if not self._is_ruler:
                    frame.draw_cursor(canvas, time, frame.area(0, self.height()))
                elif frame.start <= time <= frame.end:
                    self._draw_handle(canvas, frame, place, frame.x(time))

    def _draw_handle(self, canvas: QtCanvas, frame: Frame, place: int, x: float) -> None:
        is_active, top = place == self._chart.viewport.active, self.height() - LINE_HEIGHT
        canvas.box(Box(x - 7, top, 15, LINE_HEIGHT), frame.palette.accent if is_active else frame.palette.dim)
        canvas.text(
            x + 0.5,
            top + LINE_HEIGHT / 2,
            str(place + 1),
            "#ffffff" if is_active else frame.palette.plot,
            "centre",
            True,
        )

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and (x := event.position().x()) >= LEFT - _GRIP:
            self._press, self._has_moved = (x, self._chart.viewport.start), False
            is_second = event.button() == Qt.MouseButton.RightButton or bool(
                event.modifiers() & Qt.KeyboardModifier.ShiftModifier
            )
            self._held = 1 if is_second else self._cursor_near(x)
            if is_second:
                self._chart.place(1, x)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if not event:
            return
        chart, x = self._chart, event.position().x()
        if self._press is None:
            self.setCursor(Qt.CursorShape.ArrowCursor if self._cursor_near(x) is None else Qt.CursorShape.SplitHCursor)
            return
        pressed_x, pressed_start = self._press
        self._has_moved = self._has_moved or abs(x - pressed_x) > (_SLIP if self._held is None else 0)
        if self._has_moved and self._held is not None:
            chart.place(self._held, x)
        elif self._has_moved:
            chart.viewport.pan(pressed_start - chart.viewport.start + chart.frame.time(pressed_x) - chart.frame.time(x))
            chart.moved.emit()

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        if event and self._press and not self._has_moved:
            self._chart.place(self._held or 0, event.position().x())
        self._press = None

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if not event:
            return
        if event.position().x() < LEFT:
            # Over the names, the wheel scrolls the lanes.
            event.ignore()
            return
        chart, notches = self._chart, event.angleDelta()
        if notches.x() or event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            chart.viewport.pan(-chart.viewport.span * (notches.x() or notches.y()) / 1200)
        else:
            chart.viewport.zoom(_ZOOM_A_NOTCH ** (-notches.y() / 120), chart.frame.time(event.position().x()))
        chart.moved.emit()

    def _cursor_near(self, x: float) -> int | None:
        viewport, frame = self._chart.viewport, self._chart.frame
        near = [
            (abs(frame.x(time) - x), place != viewport.active, place) for place, time in enumerate(viewport.cursors)
        ]
        return min(near)[2] if near and min(near)[0] <= _GRIP else None


class Chart(QWidget):
    moved = pyqtSignal(arguments=[])

    def __init__(self, viewport: Viewport, palette: Palette) -> None:
        super().__init__()
        self.viewport, self._palette = viewport, palette
        self.content: tuple[Any, ...] = ()
        """It changes with whatever is drawn."""
        self.lanes: list[Strip] = []
        self.statuses: list[Status] = []
        self.ruler = _Part(self, lambda canvas, frame, _: frame.draw_ruler(canvas, 0), is_ruler=True)
        self.ruler.setFixedHeight(RULER_HEIGHT)
        self.lanes_part = _Part(self, lambda canvas, frame, height: draw_lanes(canvas, frame, self.lanes, 0, height))
        self._status_part = _Part(self, lambda canvas, frame, _: draw_statuses(canvas, frame, self.statuses, 0))
        self._areas = [QScrollArea(), QScrollArea()]
        for area, part in zip(self._areas, (self.lanes_part, self._status_part), strict=True):
            area.setWidget(part)
            area.setWidgetResizable(True)
            area.setFrameShape(QFrame.Shape.NoFrame)
            area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            area.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
            area.setMinimumHeight(STATUS_HEIGHT)
        self._splitter = widgets.splitter(self._areas[0], self._areas[1], (0, STATUS_HEIGHT), is_stacked=True)
        self.scroller = QScrollBar(Qt.Orientation.Horizontal)
        self.scroller.actionTriggered.connect(self._scroll)
        widgets.put_inside(self, widgets.column(self.ruler, (self._splitter, 1), self.scroller, spacing=0))
        self.setMinimumWidth(LEFT + 150)

    @property
    def frame(self) -> Frame:
        return Frame(
            self.viewport.timeline, self._palette, self.viewport.start, self.viewport.end, self.lanes_part.width()
        )

    def place(self, cursor: int, x: float) -> None:
        self.viewport.place(cursor, min(max(self.frame.time(x), self.viewport.start), self.viewport.end))
        self.moved.emit()

    def refresh(
        self, palette: Palette, content: tuple[Any, ...], make_lanes: Callable[[], list[Strip]], statuses: list[Status]
    ) -> None:
        viewport, timeline = self.viewport, self.viewport.timeline
        if content != self.content or palette != self._palette:
            self.content, self._palette, self.lanes = content, palette, make_lanes()
            self.lanes_part.setMinimumHeight(least_height(self.lanes))
            self._show_statuses(statuses)
        length = timeline.end_s - timeline.start_s
        page = max(round(viewport.span / length * _SCROLL_STEPS), 1)
        if not self.scroller.isSliderDown():
            self.scroller.setRange(0, _SCROLL_STEPS - page)
            self.scroller.setPageStep(page)
            self.scroller.setSingleStep(max(page // 10, 1))
            self.scroller.setValue(round((viewport.start - timeline.start_s) / length * _SCROLL_STEPS))
        for part in (self.ruler, self.lanes_part, self._status_part):
            part.update()

    def _show_statuses(self, statuses: list[Status]) -> None:
        self._areas[1].setVisible(bool(statuses))
        self._status_part.setMinimumHeight(len(statuses) * STATUS_HEIGHT)
        if len(statuses) != len(self.statuses):
            self._splitter.setSizes([1, min(len(statuses), _STATUSES_IN_SIGHT) * STATUS_HEIGHT])
        self.statuses = statuses

    def _scroll(self) -> None:
        timeline = self.viewport.timeline
        start = timeline.start_s + self.scroller.sliderPosition() / _SCROLL_STEPS * (timeline.end_s - timeline.start_s)
        self.viewport.pan(start - self.viewport.start)
        self.moved.emit()
