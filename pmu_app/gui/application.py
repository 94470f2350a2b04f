"""All open windows, and the event loop around them."""

import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import TypeVar

from PyQt6.QtCore import QEventLoop, QTimer
from PyQt6.QtWidgets import QApplication, QWidget

from pmu_app.engine.points import has_points
from pmu_app.engine.problems import describe_error
from pmu_app.gui.base_window import BaseWindow
from pmu_app.gui.pictures import save_picture
from pmu_app.gui.viewer.points_viewer import PointsViewer
from pmu_app.gui.viewer.viewer import Viewer
from pmu_app.jobs.open_points import OpenPoints
from pmu_app.jobs.open_record import OpenRecord
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import any_history_folder, source_name

_WATCH_MS = 50
# By default, a thread that draws keeps the interpreter for 5 ms each time that the measurement asks for it.
_SWITCH_S = 0.0005
_Window = TypeVar("_Window", bound=BaseWindow)


class Desk:
    def __init__(self) -> None:
        self.windows: list[BaseWindow] = []
        self._replays: dict[Viewer, BaseWindow] = {}

    def add(self, window: _Window) -> _Window:
        window.record_wanted.connect(lambda text: self._view(text, window))
        window.records_wanted.connect(lambda texts: self._view_together(texts, window))
        window.theme_chosen.connect(self._show_theme)
        window.quit_wanted.connect(lambda: [each.close() for each in self.windows])
        if isinstance(window, Viewer):
            window.play_wanted.connect(lambda seconds: window.attempt(lambda: self._play(window, seconds)))
        self.windows.append(window)
        window.show()
        return window

    def run_until(self, should_close: Callable[[], bool]) -> None:
        """Returns when the user has closed every window, or `should_close` has. The latter asks no questions."""

        def watch() -> None:
            """Also lets Python run its signal handlers, which it cannot while Qt waits."""
            timer.stop()
            self._let_closed_windows_go()
            if self.windows and should_close():
                self.close_all()
            timer.start(_WATCH_MS) if self.windows else loop.quit()

        def show_error(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
            """Without this, an error in a slot would abort the process with its files open."""
            owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(trace))
            involved = [owner.window() for owner in owners if isinstance(owner, QWidget)]
            for window in [each for each in self.windows if each in involved] or self.windows:
                window.fail(describe_error(error))
            timer.start(_WATCH_MS)

        # A loop of its own, because quitting the application would leave it unusable for a program that embeds this.
        loop, timer = QEventLoop(), QTimer()
        timer.timeout.connect(watch)
        timer.start(_WATCH_MS)
        previous_hook, sys.excepthook = sys.excepthook, show_error
        previous_interval_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_S)
        try:
            loop.exec()
        finally:
            timer.stop()
            sys.excepthook = previous_hook
            sys.setswitchinterval(previous_interval_s)
            self.close_all()

    def close_all(self) -> None:
        windows, self.windows = self.windows, []
        for window in windows:
            window.close_unasked()

    def _let_closed_windows_go(self) -> None:
        for window in [each for each in self.windows if not each.isVisible()]:
            self.windows.remove(window)
            self._replays = {viewer: each for viewer, each in self._replays.items() if window not in (viewer, each)}
            window.deleteLater()

    def _show_theme(self, name: str) -> None:
        for window in self.windows:
            window.show_theme(name)

    def _view(self, text: str, opener: BaseWindow) -> None:
        if folder := any_history_folder(text):
            from pmu_app.gui.history.history_window import HistoryWindow

            opener.attempt(lambda: self.add(HistoryWindow(folder, opener.setups, opener.looks)))
            return
        if has_points(text, settings := opener.setups.settings_for(source_name(text))):
            self._view_together([text], opener)
        else:
            self.add(Viewer(OpenRecord(text, settings), opener.setups, opener.looks))

    def _view_together(self, texts: list[str], opener: BaseWindow) -> None:
        record = OpenPoints(texts, lambda text: opener.setups.settings_for(source_name(text)))
        self.add(PointsViewer(record, opener.setups, opener.looks))

    def _play(self, viewer: Viewer, seconds: float) -> None:
        """In a live window of the viewer's own, so that no other source is ended."""
        from pmu_app.gui.main_window import MainWindow
        from pmu_app.jobs.monitor import Monitor

        source, findings = viewer.record.for_replay()
        window = self._replays.get(viewer)
        if not (isinstance(window, MainWindow) and window.isVisible() and window.monitor.name == viewer.name):
            monitor = Monitor(Setups(viewer.setups.remembered))
            window = self._replays[viewer] = self.add(MainWindow(monitor, viewer.looks))
        window.raise_()
        window.activateWindow()
        monitor = window.monitor
        monitor.controller.confirm("Playing", lambda: monitor.play(source, seconds, findings), resumes=True)


def take_screenshot(window: BaseWindow, path: Path) -> None:
    for _ in range(4):
        window.refresh(in_full=True)
        QApplication.processEvents()
    save_picture(window, path)
