"""The live window. It pulls from the run on a timer, so it can never hold the run up."""

import functools
import math
import time
from collections.abc import Callable

from PyQt6.QtCore import QByteArray, Qt, QTimer
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QComboBox

from pmu_app.engine.right_of_way import give_way
from pmu_app.engine.warm_up import COMPILING
from pmu_app.gui import widgets
from pmu_app.gui.alarm_banner import AlarmBanner
from pmu_app.gui.base_window import BaseWindow
from pmu_app.gui.dialogs.fields import POINT_PAGES, SETTINGS_PAGES, describe_problem, names_a_source_field, reworded
from pmu_app.gui.dialogs.question import Question
from pmu_app.gui.dialogs.settings_dialog import SettingsDialog
from pmu_app.gui.event_table import EventTable
from pmu_app.gui.file_commands import FileCommands
from pmu_app.gui.input_table import InputTable
from pmu_app.gui.menus import Command, Entry, Menus, Recent, Submenu
from pmu_app.gui.message_log import Weight
from pmu_app.gui.panels import LAYOUTS, LOGS, panel_kinds
from pmu_app.gui.pictures import is_on_screen
from pmu_app.gui.replay_bar import ReplayBar
from pmu_app.gui.source_dialog import SourceDialog
from pmu_app.gui.status_bar import StatusBar
from pmu_app.gui.views.time_axis import SHORTEST_SPAN_S, SPANS, TimeWindow
from pmu_app.gui.views.view import Scene
from pmu_app.gui.views.waveform import EventView
from pmu_app.gui.workspace import Workspace
from pmu_app.jobs.controller import State
from pmu_app.jobs.monitor import Monitor
from pmu_app.results import journal
from pmu_app.results.trend_store import DAY_S
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.source_names import source_name

# Drawing holds the interpreter's lock, which the measurement needs. Fifteen frames a second still look smooth.
_FRAME_MS, _SAVE_AFTER_MS = 66, 1500
_NUMBERS_EVERY_S = 0.2
_LONGEST_FITTED_S = 60
_ON_TOOLBAR = (
    ("Source…", "Open file…", "Start or stop"),
    ("Record", "Stream"),
    ("Freeze", "Cursors"),
    ("Settings…", "Calibrate…"),
)
_GUIDE = {
    "Panels": "View, Panels opens any panel, and View, Layouts arranges several. Drag a panel by its title to dock it "
    "elsewhere, or out of the window. Quantities… and ⋮ choose what a trend or the tiles show. It is all kept.",
    "Zoom": "The wheel zooms the time. Over the vertical axis, or with Ctrl, it zooms the values and holds them. "
    "A right click types a range in, and a double click makes it automatic again.",
    "Sources": "Source… chooses what runs live: hardware, a scenario, or a replay. Open file… shows a record whole, "
    "in a window of its own, and this one goes on.",
    "Points": "With several measuring points, Point in the toolbar chooses the one that the other panels show. "
    "Source… sets the points up.",
    "Numbers": "The large numbers are those of the fundamental. Under each stands its error bound.",
    "Trends": "Voltages and currents are drawn as the true RMS of each cycle, with harmonics, which the alarms use. "
    "Scrolling or dragging a trend freezes it.",
    "Flagged values": "They are yellow and slanted, or dotted, and must not be trusted. The reason stands beside the "
    "frequency. Dashes mean that there is no value.",
    "Cursors": "They freeze the trends. The phasors, the scope and the spectrum follow the cursor that was moved last.",
    "Alarms": "An alarm stays on the banner until it is acknowledged. A click on an event shows its waveform.",
    "History": "This panel scrolls back through the history on disk, across restarts. Hardware gets one by default.",
    "Inputs": "This panel says what each input was taken for, and why.",
}


class MainWindow(BaseWindow):
    def __init__(self, monitor: Monitor, looks: WindowSettings) -> None:
        super().__init__(monitor.setups, looks)
        self.monitor, self.controller = monitor, monitor.controller
        self.controller.ask, monitor.refused, monitor.opened = self._ask, self.show_refusal, self._greet_source
        self.time_window = TimeWindow(looks.span_s)
        self.question: Question | None = None
        self._numbers_at = 0.0
        self._is_compiling = self._may_close = False

        self.banner = AlarmBanner(self.controller, lambda: self.attempt(self.controller.acknowledge))
        self.event_table = EventTable()
        self.event_table.chosen.connect(self._show_event)
        self.inputs, self._kinds, self._saver = InputTable(), panel_kinds(self.controller), QTimer(self)
        self._saver.setSingleShot(True)
        self._saver.timeout.connect(self._remember_layout)
        logs = dict(zip(LOGS, (self.event_table, self.messages, self.inputs), strict=True))
        self.workspace = Workspace(self._kinds, logs, looks, lambda: self._saver.start(_SAVE_AFTER_MS))
        self.replay_bar = ReplayBar(monitor)
        parts = (self.banner, self.messages.notice, (self.workspace, 1), self.replay_bar)
        self.setCentralWidget(widgets.column(*parts, margin=4, spacing=3))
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
        self.point = QComboBox()
        self.point.setMaximumWidth(150)
        self.point.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.point.textActivated.connect(lambda name: self.attempt(lambda: self.controller.show_point(name)))
        self._choices = [
            widgets.row(widgets.label(name), box)
            for name, box in (("Point", self.point), ("Estimator", self.estimator))
        ]
        self._choices[0].hide()
        self.menus.toolbar.addWidget(widgets.row(None, *self._choices, widgets.label("Span"), self.span))
        self.setWindowTitle("PMU")
        self.show_theme(looks.theme)
        if not self.restoreGeometry(QByteArray.fromBase64(looks.geometry.encode())):
            self.fit_screen() if is_on_screen() else self.resize(1340, 700)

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
        give_way()
        controller = self.controller
        before = controller.state
        controller.span_s = self.time_window.span_s
        controller.poll()
        in_full = self._replace_scene() or in_full or controller.state is not before
        if in_full or time.monotonic() - self._numbers_at >= _NUMBERS_EVERY_S:
            self._numbers_at = time.monotonic()
            self._refresh_numbers()
        elif self.banner.level == "warning" or (
            controller.buffer and (update := controller.buffer.latest.update) and update.warnings
        ):
            self.banner.show_state(controller.journal.entries())
        # Last, so that a view that fails cannot keep the banner and the numbers from showing it.
        if (scene := self.workspace.scene) and not self.isMinimized():
            scene.readings, scene.is_live = (
                controller.readings(),
                controller.state is State.RUNNING and not controller.is_paused,
            )
            player = controller.run.source.player if controller.run else None
            count = player.signal.info.sample_count if player and not player.loop else None
            self.time_window.last_s = count / scene.buffer.info.sample_rate if count else math.inf
        if not self.isMinimized():
            self.workspace.refresh(in_full)

    def close_unasked(self) -> None:
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and not self._may_close and (group := self.controller.running) and group.outputs_in_words():
            event.ignore()
            self.controller.confirm("Closing the window", self.close_unasked)
            return
        if self.question:
            self.question.reject()
        if not (panel := self.workspace.panels["Event"]).isFloating():
            # It would be empty at the next start.
            panel.hide()
        self._remember_layout()
        super().closeEvent(event)
        self.controller.close()
        self._show_messages()

    def _commands(self) -> dict[str, list[Entry]]:
        monitor, files, replay, workspace = (
            self.monitor,
            FileCommands(self, self.monitor),
            self.replay_bar,
            self.workspace,
        )
        panels: list[Entry] = [
            Command(
                name,
                self._kinds[name].shortcut if name in self._kinds else "",
                functools.partial(self._show_panel, name),
            )
            for name in (*self._kinds, *LOGS)
        ]
        layouts = [
            Command(name, f"Ctrl+Shift+{key}", functools.partial(workspace.apply_layout, name))
            for name, key in zip(LAYOUTS, "DGMPSAW", strict=True)
        ]
        return {
            "&File": [
                Command("Source…", "Ctrl+N", self.choose_source),
                Recent("Recent sources", lambda: self.setups.remembered.window.recent, monitor.open),
                None,
                *self._open_commands(),
                Command("Export view as PNG…", "Ctrl+P", lambda: files.export_picture(workspace.active)),
                Command("Export what is in sight…", "Ctrl+Shift+E", lambda: files.export_data(workspace.active, True)),
                Command("Export data as CSV…", "Ctrl+E", lambda: files.export_data(workspace.active)),
                None,
                Command("Load settings…", "", files.load_settings),
                Command("Save settings as…", "Ctrl+S", lambda: files.save_settings(self.looks)),
                *self._close_commands(),
            ],
            "&Run": [
                Command("Start or stop", "F5", monitor.start_or_stop),
                Command("Record", "Ctrl+R", files.toggle_recording, is_switch=True),
                Command("Stream", "Ctrl+T", monitor.toggle_streaming, is_switch=True),
                Command("Acknowledge", "Ctrl+K", self.controller.acknowledge),
                None,
                Command("Play or pause", "Space", replay.toggle_pause),
                Command("Next event", "Ctrl+J", replay.jump_to_next_event),
                Command("Back 5 s", "Ctrl+Left", lambda: replay.step(-5)),
                Command("Forward 5 s", "Ctrl+Right", lambda: replay.step(5)),
            ],
            "&View": [
                Submenu("&Layouts", [layouts[0], None, *layouts[1:]]),
                Submenu("&Panels", [*panels[: -len(LOGS)], None, *panels[-len(LOGS) :]]),
                Command("New trend…", "", lambda: self._add_panel("Trend")),
                Command("New tiles…", "", lambda: self._add_panel("Tiles")),
                Recent("Your own panels", lambda: workspace.own_names, workspace.show_panel),
                None,
                Command("Freeze", "Ctrl+F", lambda: self.time_window.toggle_freeze(self.controller.buffer), True),
                Command("Cursors", "Ctrl+U", lambda: self.time_window.toggle_cursors(self.controller.buffer), True),
                Command("Zoom in", "Ctrl++", lambda: self.set_span(self.time_window.span_s / 2)),
                Command("Zoom out", "Ctrl+-", lambda: self.set_span(self.time_window.span_s * 2)),
                Command("Reset zoom", "Ctrl+Home", self._reset_zoom),
                None,
                self._theme_command(),
                Command("Sound on alarms", "", lambda: self.remember(sound=not self.looks.sound), is_switch=True),
            ],
            "&Tools": [
                Command("Settings…", "Ctrl+,", self._show_settings),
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

    def _show_settings(self) -> None:
        monitor, buffer = self.monitor, self.controller.buffer
        if not (buffer and buffer.name):
            self.show_dialog(SettingsDialog(self, monitor, monitor.name, SETTINGS_PAGES))
            return
        scope = widgets.switch(
            f"Change the alarms of every point, and not only those of {buffer.name}",
            monitor.changes_all_points,
            lambda is_on: setattr(monitor, "changes_all_points", is_on),
        )
        self.show_dialog(SettingsDialog(self, monitor, monitor.name, POINT_PAGES, scope))

    def _show_panel(self, name: str) -> None:
        if name == "Power" and self.workspace.panels[name].isHidden():
            self.workspace.show_panel("Power table")
        self.workspace.show_panel(name)

    def _add_panel(self, kind: str) -> None:
        if choose := getattr(self.workspace.add_own(kind), "choose", None):
            choose()

    def _show_event(self, entry: journal.Entry) -> None:
        self.controller.show_point(entry.point)
        self._replace_scene()
        if isinstance(view := self.workspace.show_panel("Event"), EventView):
            view.show_event(entry)

    def _reset_zoom(self) -> None:
        """Back to the live trends, with the usual span, and to automatic ranges in every panel that is in sight."""
        self.time_window.frozen_end_s = self.time_window.cursors = None
        self.time_window.span_s = self.looks.span_s
        for panel in self.workspace.panels.values():
            if panel.view and panel.is_in_sight:
                panel.view.reset_zoom()

    def _remember_layout(self) -> None:
        self._saver.stop()
        self.remember(geometry=self.saveGeometry().toBase64().data().decode(), **self.workspace.remembered())

    def _greet_source(self) -> None:
        """A short record is shown whole."""
        # What was said of the remembered file stays for the first source.
        if self.workspace.scene or self.messages.weight is Weight.REFUSAL:
            self.messages.clear_notice()
        if remembered := self.describe_remembered(self.monitor.name):
            self.tell(remembered, Weight.REMEMBERED)
        self.time_window.span_s = self.looks.span_s
        player = self.controller.run.source.player if self.controller.run else None
        if player and (info := player.signal.info).sample_count:
            seconds = max((info.sample_count - player.first_index) / info.sample_rate, SHORTEST_SPAN_S)
            self.time_window.span_s = seconds if seconds <= _LONGEST_FITTED_S else self.looks.span_s

    def _replace_scene(self) -> bool:
        """After a new run has started, or the theme has changed."""
        controller, old, theme = self.controller, self.workspace.scene, self.theme
        if not controller.buffer or (old and old.buffer is controller.buffer and old.theme is theme):
            return False
        if old and old.buffer is not controller.buffer:
            self.time_window.frozen_end_s = self.time_window.cursors = None
        scene = Scene(theme, controller.buffer, self.time_window, controller.comparison, None, controller.journal)
        self.workspace.show_scene(scene, len(controller.points))
        widgets.offer(self.point, [each.buffer.name for each in controller.points])
        self.point.setCurrentIndex(controller.place)
        self._choices[0].setVisible(len(controller.points) > 1)
        self._choices[1].setVisible(scene.buffer.info.has_samples)
        for name, kind in self._kinds.items():
            self.menus.actions[name].setVisible(not kind.lack(scene))
        for name, layout in LAYOUTS.items():
            self.menus.actions[name].setVisible(not self._kinds[layout.main].lack(scene))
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
        self.status.show_state(self.monitor)
        self.setWindowTitle(f"{controller.group.title} - PMU" if controller.group else "PMU")
        is_busy = controller.state in (State.RUNNING, State.OPENING)
        self.menus.rename("Start or stop", "Stop" if is_busy else "Start")
        for name, is_on, is_possible in (
            ("Record", controller.switches.record, not controller.is_opening),
            ("Stream", self.monitor.is_streaming, not controller.is_opening),
            ("Freeze", self.time_window.frozen_end_s is not None, buffer),
            ("Cursors", self.time_window.cursors, buffer),
            ("Sound on alarms", self.looks.sound, True),
        ):
            actions[name].setChecked(bool(is_on))
            actions[name].setEnabled(bool(is_possible))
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
        progress = f"{COMPILING} About {self.controller.compilation.percent} % is done." * self._is_compiling
        self.messages.show_notice(f"Opening {self.monitor.opening}… {progress}" * is_opening)
