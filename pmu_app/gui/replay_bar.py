"""Play, pause, speed, loop, seek, and the jump to the next event."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import QCheckBox, QComboBox, QSlider, QStyle, QWidget

from drivers.simulated.player import Player
from pmu_app.gui import widgets
from pmu_app.jobs.controller import State
from pmu_app.jobs.monitor import Monitor

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 50.0)
_STEPS = 10_000
_BEFORE_EVENT_S = 0.5
_HANDLE = 16


class _Slider(QSlider):
    """A click goes straight to its place. Events are marked above the groove."""

    marks: tuple[float, ...] = ()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            place = round(event.position().x()) - _HANDLE // 2
            self.setSliderPosition(QStyle.sliderValueFromPosition(0, _STEPS, place, self.width() - _HANDLE))
            self.setSliderDown(True)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if self.isSliderDown():
            self.mousePressEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self.setSliderDown(False)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        painter = QPainter(self)
        for mark in self.marks:
            painter.fillRect(round(_HANDLE / 2 + mark * (self.width() - _HANDLE)) - 1, 0, 2, 5, QColor("#d55e00"))
        painter.end()


class ReplayBar(QWidget):
    def __init__(self, monitor: Monitor) -> None:
        super().__init__()
        self._monitor, self._controller = monitor, monitor.controller
        self.play = widgets.button("Pause", self.toggle_pause)
        self.next_event = widgets.button("Next event", self.jump_to_next_event)
        self.slider = _Slider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, _STEPS)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.slider.sliderReleased.connect(self._seek_to_slider)
        self.position = widgets.label()
        self.speed = QComboBox()
        for speed in _SPEEDS:
            self.speed.addItem(f"{speed:g}×", speed)
        self.speed.activated.connect(lambda: self._set_all(speed=self.speed.currentData()))
        self.loop = QCheckBox("Loop")
        self.loop.clicked.connect(lambda: self._set_all(loop=self.loop.isChecked()))
        items = (
            self.play,
            self.next_event,
            (self.slider, 1),
            self.position,
            widgets.label("Speed"),
            self.speed,
            self.loop,
        )
        widgets.put_inside(self, widgets.row(*items))

    @property
    def _player(self) -> Player | None:
        return next(iter(self._controller.players), None)

    @property
    def _can_seek(self) -> bool:
        return len(self._controller.points) == 1

    def toggle_pause(self) -> None:
        if player := self._player:
            is_over = self._controller.state not in (State.RUNNING, State.OPENING)
            self._set_all(paused=not is_over and not player.paused)
            if self._controller.state is State.ENDED and self._can_seek:
                self._controller.seek(0)
            elif is_over:
                self._monitor.start_or_stop()

    def jump_to_next_event(self) -> None:
        if (start := self._next_event_start()) is not None and self._player:
            self._player.paused = False
            self._controller.seek(start - _BEFORE_EVENT_S)

    def step(self, seconds: float) -> None:
        if self._times()[2]:
            self._controller.seek(self._times()[1] + seconds)

    def refresh(self) -> None:
        player, controller = self._player, self._controller
        self.setVisible(player is not None)
        if player is None:
            return
        first, now, end = self._times()
        for widget in (self.slider, self.loop, self.next_event):
            widget.setVisible(end > 0 and self._can_seek)
        self.play.setText("Pause" if controller.state is State.RUNNING and not player.paused else "Play")
        self.position.setText(f"{now:.2f} s of {end:.2f} s" if end else f"{now:.2f} s")
        self.position.setSizePolicy((self.slider if self.slider.isHidden() else self.play).sizePolicy())
        self.next_event.setEnabled(self._next_event_start() is not None)
        self.loop.setChecked(player.loop)
        if self.speed.findData(player.speed) < 0:
            self.speed.addItem("max" if player.speed == float("inf") else f"{player.speed:g}×", player.speed)
        if self.speed.currentData() != player.speed:
            self.speed.setCurrentIndex(self.speed.findData(player.speed))
        if end and not self.slider.isSliderDown():
            self.slider.marks = tuple((start - first) / (end - first) for start in self._event_starts()[:500])
            self.slider.setValue(round((now - first) / (end - first) * _STEPS))

    def _times(self) -> tuple[float, float, float]:
        """The signal's start, the present place, and its end or zero."""
        player, buffer = self._player, self._controller.buffer
        if not player or not buffer:
            return 0, 0, 0
        rate, info = buffer.info.sample_rate, player.signal.info
        now, target = player.place_in_signal(buffer.end_s * rate) / rate, self._controller.target_s
        return info.first_index / rate, now if target is None else target, (info.sample_count or 0) / rate

    def _event_starts(self) -> list[float]:
        return [event.start for event in self._controller.survey.findings.events] if self._controller.survey else []

    def _next_event_start(self) -> float | None:
        after = self._times()[1] + _BEFORE_EVENT_S + 0.01
        return next((start for start in self._event_starts() if start > after), None)

    def _seek_to_slider(self) -> None:
        first, _, end = self._times()
        self._controller.seek(first + self.slider.sliderPosition() / _STEPS * (end - first))

    def _set_all(self, **values: float) -> None:
        for player in self._controller.players:
            for name, value in values.items():
                setattr(player, name, value)
