"""Inside a run of `benchmarks.viewer`: times the pictures, and moves the chart by mouse events."""

import itertools
import json
import os
import resource
import time
from collections.abc import Callable, Iterator
from typing import Any

from PyQt6.QtCore import QPoint, QPointF, Qt, QTimer
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QApplication

from pmu_app.gui.viewer import chart as module

_MOVING_S = 8.0
_figures: dict[str, float] = {}
_paint = module._Part.paintEvent


def _painted(part: Any, event: Any) -> None:
    chart = part._chart
    _paint(part, event)
    if part is chart.lanes_part:
        if "first" not in _figures:
            _figures["first"] = _elapsed()
            QTimer.singleShot(0, lambda: _go_on(chart))
        if chart.viewport.cursors:
            _figures.setdefault("whole", _elapsed())


def _elapsed() -> float:
    return time.time() - float(os.environ["BEGAN"])


def _moves(chart: Any) -> Iterator[None]:
    """From the whole down to single samples and back, with a pan after each notch of the wheel."""
    place = QPointF(chart.frame.x(chart.viewport.timeline.end_s / 100), 50)
    for notch in itertools.cycle([120] * 42 + [-120] * 42):
        for turn in (QPoint(0, notch), QPoint(notch // 3, 0)):
            keys = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False)
            before = chart.frame
            QApplication.sendEvent(chart.lanes_part, QWheelEvent(place, place, QPoint(), turn, *keys))
            if chart.frame != before:
                yield


def _drags(chart: Any) -> Iterator[None]:
    for x in itertools.cycle(range(200, 900, 3)):
        chart.place(0, x)
        yield


def _rate(steps: Iterator[None], goes_on: Callable[[], bool] = lambda: True) -> float:
    began, frames = time.monotonic(), 0
    while time.monotonic() - began < _MOVING_S and goes_on():
        next(steps)
        QApplication.processEvents()
        frames += 1
    return frames / (time.monotonic() - began)


def _go_on(chart: Any) -> None:
    analysis, moves = chart.viewport.timeline, os.environ["MOVES"]
    if moves and not analysis.is_complete and analysis.end_s > 60:
        _figures["during"] = _rate(_moves(chart), lambda: not analysis.is_complete)
    while "whole" not in _figures:
        time.sleep(0.01)
        QApplication.processEvents()
    if moves:
        chart.viewport.show_whole()
        _figures["after"] = _rate(_moves(chart))
        chart.viewport.show_whole()
        _figures["cursor"] = _rate(_drags(chart))
    print(json.dumps(_figures | {"memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}), flush=True)
    os._exit(0)


module._Part.paintEvent = _painted  # type: ignore[method-assign, assignment]
