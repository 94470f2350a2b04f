"""The viewer for several records on one time axis, for the points of one record, and for phasors."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QProgressBar, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.base_window import BaseWindow
from pmu_app.gui.dialogs.fields import describe_problem, reworded
from pmu_app.gui.dialogs.file_dialogs import ask_where
from pmu_app.gui.menus import Command, Entry, Menus
from pmu_app.gui.message_log import Weight
from pmu_app.gui.modes_panel import MODES, ModesDialog
from pmu_app.gui.pictures import save_picture
from pmu_app.gui.viewer.points_view import PointsView
from pmu_app.gui.viewer.viewport import MOVES, Viewport
from pmu_app.jobs.open_points import OpenPoints
from pmu_app.outputs.tables import save_table
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import source_name

_POLL_MS = 50
_GUIDE = {
    "Cursors": "A click places cursor 1, and a right click cursor 2. The table reads the report that is nearest.",
    "Zoom and move": "The wheel zooms, and a drag moves. Over the names at the left, the wheel scrolls the lanes.",
    "Points": "The first lanes have all points. Tick a point for lanes of its own.",
    "Align": "Records lie on one axis by their clocks, their triggers or their starts. A shift moves one by hand.",
    "Angles": "They are measured by the clocks, and so are not shown for a record that has been moved against those.",
}


class PointsViewer(BaseWindow):
    def __init__(self, record: OpenPoints, setups: Setups, looks: WindowSettings, at_s: float | None = None) -> None:
        super().__init__(setups, looks)
        self.record, self._at_s = record, at_s
        self.view: PointsView | None = None
        self.error: Exception | None = None
        self.failure, names = "", ", ".join(Path(text).name for text in record.texts)
        self.placeholder, self.progress = widgets.label(wraps=True), QProgressBar()
        self.placeholder.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._page = QWidget()
        widgets.put_inside(self._page, widgets.column((self.placeholder, 1), self.progress))
        self.setCentralWidget(widgets.column(self.messages.notice, (self._page, 1), margin=4))
        self.menus = Menus(self, self._commands(), (("Open file…", "Add a record…"), ("Whole record",)), self.attempt)
        self.setWindowTitle(f"{names} - PMU viewer")
        self.show_theme(looks.theme)
        self.fit_screen()
        self.timer.start(_POLL_MS)

    def refresh(self, in_full: bool = False) -> None:
        job = self.record.job
        if self.view:
            self.view.refresh(self.theme)
        elif not job.is_done:
            self.placeholder.setText(self.record.notice or f"Analysing {', '.join(self.record.texts)}…")
            self.progress.setValue(round(100 * self.record.share))
        elif job.result:
            self.view = PointsView(job.result, self.theme, self.messages, self.attempt)
            widgets.put_inside(self._page, self.view)
            if self._at_s is not None:
                self.view.go_to(self._at_s, self._at_s)
            for text, is_warning in self.record.messages:
                self.tell(reworded(text), Weight.WARNING if is_warning else Weight.PASSING)
            self.setups.remembered.keep_recent("recent_records", source_name(self.record.texts[0]))
        elif job.error and not self.error:
            self.error = job.error
            self.placeholder.setText(f"It was not opened. {describe_problem(job.error)}")
            self.progress.hide()
        self.messages.show_notice(self.failure)

    def fail(self, reason: str) -> None:
        self.timer.stop()
        self.failure = reason
        self._page.hide()
        self.messages.show_notice(reason)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        super().closeEvent(event)
        self.record.close()

    def _show_modes(self) -> None:
        if self.view:
            self.show_dialog(
                ModesDialog(self, self.theme, self.view.together.swing_signals(), self.view.viewport.cursors)
            )

    def _commands(self) -> dict[str, list[Entry]]:
        def move(name: str, keys: str, action: Callable[[Viewport], object]) -> Command:
            return Command(name, keys, lambda: self.view and action(self.view.viewport))

        def save(title: str, suffix: str, write: Callable[[PointsView, Path], None]) -> None:
            if self.view and (path := ask_where(self, title, f"points.{suffix}", self.record.files)):
                write(self.view, path)
                self.tell(f"Saved {path}.")

        return {
            "&File": [
                *self._open_commands(),
                self._add_command(self.record.texts),
                Command("Export view as PNG…", "Ctrl+P", lambda: save("Export the view", "png", save_picture)),
                Command(
                    "Export read-outs as CSV…",
                    "Ctrl+E",
                    lambda: save("Export the read-outs", "csv", lambda view, to: save_table(view.as_table(), to)),
                ),
                *self._close_commands(),
            ],
            "&View": [
                move("Whole record", "Home", Viewport.show_whole),
                *(move(*each) for each in MOVES),
                move("Zoom to the cursors", "Z", Viewport.show_cursors),
                self._theme_command(),
            ],
            "&Tools": [Command(MODES, "M", self._show_modes)],
            "&Help": self._help_commands(_GUIDE),
        }
