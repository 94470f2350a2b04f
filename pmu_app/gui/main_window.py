"""The window. It pulls from the run on a timer, so it can never hold the run up."""

import functools
import time
from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import QByteArray, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QDialog, QMainWindow, QSplitter, QTabWidget, QWidget

from drivers.errors import DeviceError, InputError
from pmu_app.engine.warm_up import COMPILING
from pmu_app.gui import widgets
from pmu_app.gui.alarm_banner import AlarmBanner
from pmu_app.gui.dialogs.fields import describe_problem, describe_values, names_a_source_field, reworded
from pmu_app.gui.dialogs.question import Question
from pmu_app.gui.dialogs.settings_dialog import SettingsDialog
from pmu_app.gui.dialogs.source_dialog import SourceDialog, source_for_file
from pmu_app.gui.event_table import EventTable
from pmu_app.gui.file_commands import FileCommands
from pmu_app.gui.input_table import InputTable
from pmu_app.gui.menus import Command, Menus
from pmu_app.gui.message_log import MessageLog, Weight
from pmu_app.gui.replay_bar import ReplayBar
from pmu_app.gui.status_bar import StatusBar
from pmu_app.gui.theme import THEMES
from pmu_app.gui.views.display import VIEWS, Display
from pmu_app.gui.views.time_axis import SHORTEST_SPAN_S, SPANS, TimeWindow
from pmu_app.gui.views.view import Scene
from pmu_app.jobs.controller import State
from pmu_app.jobs.monitor import Monitor
from pmu_app.measurement.update import Message
from pmu_app.results.trend_store import DAY_S
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.source_names import source_name

_FRAME_MS = 33
_NUMBERS_EVERY_S = 0.2
_LONGEST_FITTED_S = 60


class MainWindow(QMainWindow):
    said = pyqtSignal(object, arguments=["message"])

    def __init__(self, monitor: Monitor, looks: WindowSettings) -> None:
        super().__init__()
        self.monitor, self.controller, self.looks = monitor, monitor.controller, looks
        self.controller.ask, monitor.refused, monitor.opened = self._ask, self.show_refusal, self._greet_source
        self.time_window = TimeWindow(looks.span_s)
        self.display: Display | None = None
        self.dialog: QDialog | None = None
        self.question: Question | None = None
        self._remembered = monitor.setups.remembered
        self._numbers_at = 0.0
        self._is_compiling = self._may_close = False

        self.banner = AlarmBanner(self.controller)
        self.event_table = EventTable()
        self.event_table.chosen.connect(lambda entry: self.display.show_event(entry) if self.display else None)
        self.messages = MessageLog()
        self.logs = QTabWidget()
        self.logs.addTab(self.event_table, "Events")
        self.logs.addTab(self.messages, "Messages")
        self.inputs = InputTable()
        self.logs.addTab(self.inputs, "Inputs")
        self.splitter = QSplitter(Qt.Orientation.Vertical)
        self.splitter.addWidget(QWidget())
        self.splitter.addWidget(self.logs)
        self.splitter.setStretchFactor(0, 1)
        self.splitter.setSizes([3000, 112])
        self.replay_bar = ReplayBar(monitor)
        parts = (self.banner, self.messages.notice, (self.splitter, 1), self.replay_bar)
        self.setCentralWidget(widgets.column(*parts, margin=4))
        self.status = StatusBar()
        self.setStatusBar(self.status)
        self.menus = menus = Menus(self, self._commands(), self.attempt)
        menus.recent.aboutToShow.connect(lambda: menus.list_recent(self._remembered.window.recent, monitor.open))
        menus.span.textActivated.connect(lambda name: self.set_span(SPANS[name]))
        menus.estimator.textActivated.connect(
            lambda name: self.attempt(lambda: monitor.change_settings({"estimator": name}))
        )
        self.setAcceptDrops(True)
        self.setWindowTitle("PMU")
        self._apply_theme()
        if not self.restoreGeometry(QByteArray.fromBase64(looks.geometry.encode())):
            self.resize(1340, 700)
        self.splitter.restoreState(QByteArray.fromBase64(looks.splitter.encode()))

        self.timer = QTimer(self)
        self.timer.setTimerType(Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.refresh)
        self.timer.start(_FRAME_MS)

    def attempt(self, command: Callable[[], Any]) -> None:
        """Runs a command, and shows the user why if it cannot be done."""
        try:
            command()
        except (InputError, DeviceError) as error:
            self._tell(describe_problem(error), Weight.REFUSAL)
        if self.timer.isActive():
            self.refresh(in_full=True)

    def show_refusal(self, text: str, error: Exception) -> None:
        """A source did not open. Where a field of the source dialog may mend that, the dialog comes up."""
        words = [f"{text} was not opened.", describe_problem(error), self._describe_remembered(source_name(text))]
        if self.controller.running:
            words.insert(1, f"{self.controller.running.title} goes on.")
        self._tell(" ".join(filter(None, words)), Weight.REFUSAL)
        if names_a_source_field(str(error)) and not self.controller.is_opening and not self.dialog:
            self.choose_source(text)

    def choose_source(self, text: str = "") -> None:
        self._show_dialog(SourceDialog(self, THEMES[self.looks.theme], self.monitor, text))

    def calibrate(self) -> None:
        from pmu_app.gui.dialogs.calibration_wizard import CalibrationWizard

        self._show_dialog(CalibrationWizard(self, THEMES[self.looks.theme], self.monitor))

    def toggle_theme(self) -> None:
        self._remember(theme="light" if self.looks.theme == "dark" else "dark")
        self._apply_theme()

    def set_span(self, span_s: float) -> None:
        self.time_window.span_s = min(max(span_s, SHORTEST_SPAN_S), DAY_S)
        self._remember(span_s=max(self.time_window.span_s, 1))

    def refresh(self, in_full: bool = False) -> None:
        controller = self.controller
        before = controller.state
        controller.poll()
        in_full = self._replace_display() or in_full or controller.state is not before
        if in_full or time.monotonic() - self._numbers_at >= _NUMBERS_EVERY_S:
            self._numbers_at = time.monotonic()
            self._refresh_numbers()
        elif controller.history and (update := controller.history.latest.update) and update.warnings:
            self.banner.show_state(controller.journal.entries())
        # Last, so that a view that fails cannot keep the banner and the numbers from showing it.
        if self.display:
            self.display.scene.readings = controller.readings()
            self.display.view.refresh()

    def close_unasked(self) -> None:
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and not self._may_close and (run := self.controller.running) and run.outputs_in_words():
            event.ignore()
            self.controller.confirm("Closing the window", self.close_unasked)
            return
        for dialog in filter(None, (self.question, self.dialog)):
            dialog.reject()
        self.timer.stop()
        self.controller.close()
        self._remember_layout()
        self._show_messages()
        super().closeEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped_file(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (path := _dropped_file(event)):
            self.attempt(lambda: self.monitor.open(source_for_file(path)))

    def _commands(self) -> dict[str, list[Command]]:
        monitor, files, replay = self.monitor, FileCommands(self, self.monitor), self.replay_bar
        views: list[Command] = [
            (name, f"Ctrl+{number % 10}", functools.partial(self._show_view, name))
            for number, name in enumerate(VIEWS, 1)
        ]
        return {
            "&File": [
                ("Source…", "Ctrl+N", self.choose_source),
                ("Open file…", "Ctrl+O", files.open_capture),
                ("Export view as PNG…", "Ctrl+P", lambda: files.export_picture(self.display)),
                ("Export data as CSV…", "Ctrl+E", lambda: files.export_data(self.display)),
                ("Load settings…", "", files.load_settings),
                ("Save settings as…", "Ctrl+S", lambda: files.save_settings(self.looks)),
                ("Quit", "Ctrl+Q", self.close),
            ],
            "&Run": [
                ("Start or stop", "F5", monitor.start_or_stop),
                ("Record", "Ctrl+R", files.toggle_recording),
                ("Stream", "Ctrl+T", monitor.toggle_streaming),
                ("Acknowledge", "Ctrl+K", self.banner.acknowledge),
                ("Play or pause", "Space", replay.toggle_pause),
                ("Next event", "Ctrl+J", replay.jump_to_next_event),
                ("Back 5 s", "Ctrl+Left", lambda: replay.step(-5)),
                ("Forward 5 s", "Ctrl+Right", lambda: replay.step(5)),
            ],
            "&View": [
                *views,
                ("Freeze", "Ctrl+F", lambda: self.time_window.toggle_freeze(self.controller.history)),
                ("Cursors", "Ctrl+U", lambda: self.time_window.toggle_cursors(self.controller.history)),
                ("Zoom in", "Ctrl++", lambda: self.set_span(self.time_window.span_s / 2)),
                ("Zoom out", "Ctrl+-", lambda: self.set_span(self.time_window.span_s * 2)),
                ("Light theme", "Ctrl+L", self.toggle_theme),
                ("Sound on alarms", "", lambda: self._remember(sound=not self.looks.sound)),
            ],
            "&Tools": [
                ("Settings…", "Ctrl+,", lambda: self._show_dialog(SettingsDialog(self, monitor))),
                ("Calibrate…", "Ctrl+B", self.calibrate),
            ],
        }

    def _ask(self, text: str, proceed: Callable[[], None]) -> None:
        if self.question:
            self.question.reject()
        self.question = Question(self.dialog or self, text, lambda: self.attempt(proceed))
        self.question.finished.connect(lambda: setattr(self, "question", None))
        self.question.open()

    def _show_dialog(self, dialog: QDialog) -> None:
        if self.dialog:
            self.dialog.reject()
        self.dialog = dialog
        dialog.finished.connect(lambda: setattr(self, "dialog", None))
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _show_view(self, name: str) -> None:
        if self.display:
            self.display.show_view(name)

    def _remember(self, **values: Any) -> None:
        self.looks = self.looks.model_copy(update=values)
        self._remembered.keep({"window": values})

    def _remember_layout(self) -> None:
        self._remember(
            geometry=self.saveGeometry().toBase64().data().decode(),
            splitter=self.splitter.saveState().toBase64().data().decode(),
            view=self.display.view_name if self.display and self.display.view_name != "Event" else "",
        )

    def _apply_theme(self) -> None:
        theme = THEMES[self.looks.theme]
        theme.apply()
        self.menus.show_theme(theme)
        self.banner.level = ""

    def _describe_remembered(self, name: str) -> str:
        values = self.monitor.setups.remembered_for(name)
        where = f" (in {self._remembered.path})" if self._remembered.path else ""
        return f"Remembered for this source: {describe_values(values)}{where}." if values else ""

    def _greet_source(self) -> None:
        """A short record is shown whole."""
        # What was said of the remembered file stays for the first source.
        if self.display or self.messages.weight is Weight.REFUSAL:
            self.messages.clear_notice()
        if remembered := self._describe_remembered(self.monitor.name):
            self._tell(remembered, Weight.REMEMBERED)
        self.time_window.span_s = self.looks.span_s
        player = self.controller.run.source.player if self.controller.run else None
        if player and (info := player.signal.info).sample_count:
            seconds = (info.sample_count - info.first_index) / info.sample_rate
            self.time_window.span_s = seconds if seconds <= _LONGEST_FITTED_S else self.looks.span_s

    def _replace_display(self) -> bool:
        """After a new run has started, or the theme has changed."""
        controller, old, theme = self.controller, self.display, THEMES[self.looks.theme]
        if not controller.history or (old and old.scene.history is controller.history and old.scene.theme is theme):
            return False
        if old and old.scene.history is not controller.history:
            self.time_window.frozen_end_s = self.time_window.cursors = None
        scene = Scene(
            theme,
            controller.history,
            self.time_window,
            controller.comparison,
            controller.readings(),
            controller.journal,
        )
        self.display = Display(scene, old.view_name if old and old.view_name != "Event" else self.looks.view)
        sizes = self.splitter.sizes()
        if replaced := self.splitter.replaceWidget(0, self.display):
            replaced.deleteLater()
        self.splitter.setStretchFactor(0, 1)
        self.splitter.setSizes(sizes)
        return True

    def _refresh_numbers(self) -> None:
        controller, actions, settings = self.controller, self.menus.actions, self.monitor.settings
        run, history, entries = controller.run, controller.history, controller.journal.entries()
        self.banner.has_sound = self.looks.sound
        self.banner.show_state(entries)
        self.event_table.show_entries(entries, controller.journal)
        self.inputs.show_inputs(run.info if run else None, history.latest.update if history else None)
        self.replay_bar.refresh()
        self._show_messages()
        if self.display:
            is_live = controller.state is State.RUNNING and not controller.is_paused
            self.display.readouts.show_readings(controller.readings(), is_live)
        self.status.show_state(self.monitor)
        self.setWindowTitle(f"{run.title} - PMU" if run else "PMU")
        is_busy = controller.state in (State.RUNNING, State.OPENING)
        actions["Start or stop"].setIconText("Stop" if is_busy else "Start")
        for name, is_on, is_possible in (
            ("Record", controller.switches.record, not controller.is_opening),
            ("Stream", self.monitor.is_streaming, not controller.is_opening),
            ("Freeze", self.time_window.frozen_end_s is not None, history),
            ("Cursors", self.time_window.cursors, history),
            ("Light theme", self.looks.theme == "light", True),
            ("Sound on alarms", self.looks.sound, True),
        ):
            actions[name].setChecked(bool(is_on))
            actions[name].setEnabled(bool(is_possible))
        actions["Power"].setVisible(bool(history and history.info.currents))
        self.menus.show_choices(settings.estimator, self.time_window.span_s)

    def _tell(self, text: str, weight: Weight) -> None:
        is_compiling = text.startswith(COMPILING)
        self._is_compiling = self._is_compiling or is_compiling
        self.messages.add(text, Weight.PASSING if is_compiling else weight)
        self.said.emit(Message(text, weight >= Weight.WARNING))

    def _show_messages(self) -> None:
        for warning in self._remembered.take_warnings():
            self._tell(warning, Weight.WARNING)
        for message in self.controller.take_messages():
            self._tell(reworded(message.text), Weight.WARNING if message.is_warning else Weight.NOTE)
        is_opening = self.controller.is_opening
        self._is_compiling = self._is_compiling and is_opening
        self.messages.show_notice(f"Opening {self.monitor.opening}… {COMPILING * self._is_compiling}" * is_opening)


def _dropped_file(event: QDropEvent) -> str:
    data = event.mimeData()
    return next((url.toLocalFile() for url in data.urls() if url.isLocalFile()), "") if data else ""
