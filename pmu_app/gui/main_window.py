"""The live window. It pulls from the run on a timer, so it can never hold the run up."""

import functools
import time
from collections.abc import Callable

from PyQt6.QtCore import QByteArray, Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QComboBox, QWidget

from pmu_app.engine.warm_up import COMPILING
from pmu_app.gui import widgets
from pmu_app.gui.alarm_banner import AlarmBanner
from pmu_app.gui.base_window import BaseWindow
from pmu_app.gui.dialogs.fields import SETTINGS_PAGES, describe_problem, names_a_source_field, reworded
from pmu_app.gui.dialogs.question import Question
from pmu_app.gui.dialogs.settings_dialog import SettingsDialog
from pmu_app.gui.dialogs.source_dialog import SourceDialog
from pmu_app.gui.event_table import EventTable
from pmu_app.gui.file_commands import FileCommands
from pmu_app.gui.history.history_tab import HistoryTab
from pmu_app.gui.input_table import InputTable
from pmu_app.gui.menus import Command, Menus, Recent
from pmu_app.gui.message_log import Weight
from pmu_app.gui.replay_bar import ReplayBar
from pmu_app.gui.status_bar import StatusBar
from pmu_app.gui.views.display import VIEWS, Display
from pmu_app.gui.views.time_axis import SHORTEST_SPAN_S, SPANS, TimeWindow
from pmu_app.gui.views.view import Scene
from pmu_app.jobs.controller import State
from pmu_app.jobs.monitor import Monitor
from pmu_app.results.trend_store import DAY_S
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.source_names import source_name

_FRAME_MS = 33
_NUMBERS_EVERY_S = 0.2
_LONGEST_FITTED_S = 60
_ON_TOOLBAR = (
    ("Source…", "Open file…", "Start or stop"),
    ("Record", "Stream"),
    ("Freeze", "Cursors"),
    ("Settings…", "Calibrate…"),
)
_GUIDE = {
    "Sources": "Source… chooses what runs live: hardware, a scenario, or a replay. Open file… shows a record whole, "
    "in a window of its own, and this one goes on.",
    "Numbers": "The large numbers are those of the fundamental. Under each stands its error bound.",
    "Trends": "Voltages and currents are drawn as the true RMS of each cycle, with harmonics, which the alarms use. "
    "Scrolling or dragging a trend freezes it.",
    "Flagged values": "They are yellow and slanted, or dotted, and must not be trusted. The reason stands beside the "
    "frequency. Dashes mean that there is no value.",
    "Cursors": "They freeze the trends. The phasors and the waveform follow the cursor that was moved last.",
    "Alarms": "An alarm stays on the banner until it is acknowledged. A click on an event shows its waveform.",
    "History": "This tab scrolls back through the history on disk, across restarts. Hardware gets one by default.",
    "Inputs": "This tab says what each input was taken for, and why.",
}


class MainWindow(BaseWindow):
    def __init__(self, monitor: Monitor, looks: WindowSettings) -> None:
        super().__init__(monitor.setups, looks)
        self.monitor, self.controller = monitor, monitor.controller
        self.controller.ask, monitor.refused, monitor.opened = self._ask, self.show_refusal, self._greet_source
        self.time_window = TimeWindow(looks.span_s)
        self.display: Display | None = None
        self.question: Question | None = None
        self._numbers_at = 0.0
        self._is_compiling = self._may_close = False

        self.banner = AlarmBanner(self.controller, lambda: self.attempt(self.controller.acknowledge))
        self.event_table = EventTable()
        self.event_table.chosen.connect(lambda entry: self.display.show_event(entry) if self.display else None)
        self.inputs, self._stage = InputTable(), QWidget()
        self.logs = widgets.tabs({"Events": self.event_table, "Messages": self.messages, "Inputs": self.inputs})
        self.splitter = widgets.splitter(self._stage, self.logs, (0, 112), is_stacked=True)
        self.replay_bar = ReplayBar(monitor)
        parts = (self.banner, self.messages.notice, (self.splitter, 1), self.replay_bar)
        self.setCentralWidget(widgets.column(*parts, margin=4))
        self.status = StatusBar()
        self.setStatusBar(self.status)
        self.menus = Menus(self, self._commands(), _ON_TOOLBAR, self.attempt)
        self.estimator, self.span = widgets.estimator_box(), QComboBox()
        self.span.addItems(SPANS)
        self.span.setPlaceholderText("other")
        self.span.textActivated.connect(lambda name: self.set_span(SPANS[name]))
        self.estimator.textActivated.connect(
            lambda name: self.attempt(lambda: monitor.change_settings({"estimator": name}))
        )
        self.menus.toolbar.addWidget(
            widgets.row(None, widgets.label("Estimator"), self.estimator, widgets.label("Span"), self.span)
        )
        self.setWindowTitle("PMU")
        self.show_theme(looks.theme)
        if not self.restoreGeometry(QByteArray.fromBase64(looks.geometry.encode())):
            self.resize(1340, 700)
        self.splitter.restoreState(QByteArray.fromBase64(looks.splitter.encode()))

        self.timer.setTimerType(Qt.TimerType.PreciseTimer)
        self.timer.start(_FRAME_MS)

    def fail(self, reason: str) -> None:
        self.controller.fail(reason)

    def open_file(self, text: str) -> None:
        """A scenario is a source, and no record."""
        self.monitor.open(text) if text.startswith("sim:") else super().open_file(text)

    def show_refusal(self, text: str, error: Exception) -> None:
        """A source did not open. Where a field of the source dialog may mend that, the dialog comes up."""
        words = [f"{text} was not opened.", describe_problem(error), self.describe_remembered(source_name(text))]
        if self.controller.running:
            words.insert(1, f"{self.controller.running.title} goes on.")
        self.tell(" ".join(filter(None, words)), Weight.REFUSAL)
        if names_a_source_field(str(error)) and not self.controller.is_opening and not self.dialog:
            self.choose_source(text)

    def choose_source(self, text: str = "") -> None:
        self.show_dialog(SourceDialog(self, self.theme, self.monitor, text))

    def calibrate(self) -> None:
        from pmu_app.gui.dialogs.calibration_wizard import CalibrationWizard

        self.show_dialog(CalibrationWizard(self, self.theme, self.monitor))

    def show_theme(self, name: str) -> None:
        super().show_theme(name)
        self.banner.level = ""

    def set_span(self, span_s: float) -> None:
        self.time_window.span_s = min(max(span_s, SHORTEST_SPAN_S), DAY_S)
        self.remember(span_s=max(self.time_window.span_s, 1))

    def refresh(self, in_full: bool = False) -> None:
        controller = self.controller
        before = controller.state
        controller.poll()
        in_full = self._replace_display() or in_full or controller.state is not before
        if in_full or time.monotonic() - self._numbers_at >= _NUMBERS_EVERY_S:
            self._numbers_at = time.monotonic()
            self._refresh_numbers()
        elif controller.buffer and (update := controller.buffer.latest.update) and update.warnings:
            self.banner.show_state(controller.journal.entries())
        # Last, so that a view that fails cannot keep the banner and the numbers from showing it.
        if self.display:
            self.display.scene.readings = controller.readings()
            self.display.view.refresh()
            # A history needs the room, and lists its events itself.
            self.logs.setVisible(not (isinstance(view := self.display.view, HistoryTab) and view.shown))

    def close_unasked(self) -> None:
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and not self._may_close and (run := self.controller.running) and run.outputs_in_words():
            event.ignore()
            self.controller.confirm("Closing the window", self.close_unasked)
            return
        if self.question:
            self.question.reject()
        super().closeEvent(event)
        self.controller.close()
        self._remember_layout()
        self._show_messages()

    def _commands(self) -> dict[str, list[Command | Recent]]:
        monitor, files, replay = self.monitor, FileCommands(self, self.monitor), self.replay_bar
        views = [
            Command(name, f"Ctrl+{key}", functools.partial(self._show_view, name))
            for name, key in zip(VIEWS, "1234567890H", strict=True)
        ]
        return {
            "&File": [
                Command("Source…", "Ctrl+N", self.choose_source),
                Recent("Recent sources", lambda: self.setups.remembered.window.recent, monitor.open),
                *self._open_commands(),
                Command("Export view as PNG…", "Ctrl+P", lambda: files.export_picture(self.display)),
                Command("Export data as CSV…", "Ctrl+E", lambda: files.export_data(self.display)),
                Command("Load settings…", "", files.load_settings),
                Command("Save settings as…", "Ctrl+S", lambda: files.save_settings(self.looks)),
                *self._close_commands(),
            ],
            "&Run": [
                Command("Start or stop", "F5", monitor.start_or_stop),
                Command("Record", "Ctrl+R", files.toggle_recording, is_switch=True),
                Command("Stream", "Ctrl+T", monitor.toggle_streaming, is_switch=True),
                Command("Acknowledge", "Ctrl+K", self.controller.acknowledge),
                Command("Play or pause", "Space", replay.toggle_pause),
                Command("Next event", "Ctrl+J", replay.jump_to_next_event),
                Command("Back 5 s", "Ctrl+Left", lambda: replay.step(-5)),
                Command("Forward 5 s", "Ctrl+Right", lambda: replay.step(5)),
            ],
            "&View": [
                *views,
                Command("Freeze", "Ctrl+F", lambda: self.time_window.toggle_freeze(self.controller.buffer), True),
                Command("Cursors", "Ctrl+U", lambda: self.time_window.toggle_cursors(self.controller.buffer), True),
                Command("Zoom in", "Ctrl++", lambda: self.set_span(self.time_window.span_s / 2)),
                Command("Zoom out", "Ctrl+-", lambda: self.set_span(self.time_window.span_s * 2)),
                self._theme_command(),
                Command("Sound on alarms", "", lambda: self.remember(sound=not self.looks.sound), is_switch=True),
            ],
            "&Tools": [
                Command(
                    "Settings…",
                    "Ctrl+,",
                    lambda: self.show_dialog(SettingsDialog(self, monitor, monitor.name, SETTINGS_PAGES)),
                ),
                Command("Calibrate…", "Ctrl+B", self.calibrate),
            ],
            "&Help": self._help_commands(_GUIDE),
        }

    def _ask(self, text: str, proceed: Callable[[], None]) -> None:
        if self.question:
            self.question.reject()
        self.question = Question(self.dialog or self, text, lambda: self.attempt(proceed))
        self.question.finished.connect(lambda: setattr(self, "question", None))
        self.question.open()

    def _show_view(self, name: str) -> None:
        if self.display:
            self.display.show_view(name)

    def _remember_layout(self) -> None:
        self.logs.show()
        self.remember(
            geometry=self.saveGeometry().toBase64().data().decode(),
            splitter=self.splitter.saveState().toBase64().data().decode(),
            view=self.display.view_name if self.display and self.display.view_name != "Event" else "",
        )

    def _greet_source(self) -> None:
        """A short record is shown whole."""
        # What was said of the remembered file stays for the first source.
        if self.display or self.messages.weight is Weight.REFUSAL:
            self.messages.clear_notice()
        if remembered := self.describe_remembered(self.monitor.name):
            self.tell(remembered, Weight.REMEMBERED)
        self.time_window.span_s = self.looks.span_s
        player = self.controller.run.source.player if self.controller.run else None
        if player and (info := player.signal.info).sample_count:
            seconds = max((info.sample_count - player.first_index) / info.sample_rate, SHORTEST_SPAN_S)
            self.time_window.span_s = seconds if seconds <= _LONGEST_FITTED_S else self.looks.span_s

    def _replace_display(self) -> bool:
        """After a new run has started, or the theme has changed."""
        controller, old, theme = self.controller, self.display, self.theme
        if not controller.buffer or (old and old.scene.buffer is controller.buffer and old.scene.theme is theme):
            return False
        if old and old.scene.buffer is not controller.buffer:
            self.time_window.frozen_end_s = self.time_window.cursors = None
        scene = Scene(
            theme,
            controller.buffer,
            self.time_window,
            controller.comparison,
            controller.readings(),
            controller.journal,
            lambda scene: HistoryTab(scene, controller),
        )
        self.display = Display(scene, old.view_name if old and old.view_name != "Event" else self.looks.view)
        self.logs.show()
        widgets.put_inside(self._stage, self.display)
        return True

    def _refresh_numbers(self) -> None:
        controller, actions, settings = self.controller, self.menus.actions, self.monitor.settings
        run, buffer, entries = controller.run, controller.buffer, controller.journal.entries()
        self.banner.has_sound = self.looks.sound
        self.banner.show_state(entries)
        self.event_table.show_entries(entries, controller.journal)
        self.inputs.show_inputs(run.info if run else None, buffer.latest.update if buffer else None)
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
            ("Freeze", self.time_window.frozen_end_s is not None, buffer),
            ("Cursors", self.time_window.cursors, buffer),
            ("Sound on alarms", self.looks.sound, True),
        ):
            actions[name].setChecked(bool(is_on))
            actions[name].setEnabled(bool(is_possible))
        actions["Power"].setVisible(bool(buffer and buffer.info.currents))
        span = next((name for name, seconds in SPANS.items() if seconds == self.time_window.span_s), "")
        for box, text in ((self.span, span), (self.estimator, settings.estimator)):
            if box.currentIndex() != box.findText(text):
                box.setCurrentIndex(box.findText(text))

    def _show_messages(self) -> None:
        for warning in self.setups.remembered.take_warnings():
            self.tell(warning, Weight.WARNING)
        for message in self.controller.take_messages():
            self._is_compiling = self._is_compiling or message.text.startswith(COMPILING)
            self.tell(reworded(message.text), Weight.WARNING if message.is_warning else Weight.NOTE)
        is_opening = self.controller.is_opening
        self._is_compiling = self._is_compiling and is_opening
        self.messages.show_notice(f"Opening {self.monitor.opening}… {COMPILING * self._is_compiling}" * is_opening)
