"""The viewer's window: its commands, its choices, and the progress of the analysis."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QComboBox, QInputDialog, QProgressBar, QStackedWidget

from pmu_app.gui import widgets
from pmu_app.gui.base_window import BaseWindow
from pmu_app.gui.dialogs.fields import RECORD_PAGES, describe_problem, describe_values, reworded
from pmu_app.gui.dialogs.file_dialogs import ask_where
from pmu_app.gui.dialogs.settings_dialog import SettingsDialog
from pmu_app.gui.menus import Command, Entry, Menus
from pmu_app.gui.message_log import Weight
from pmu_app.gui.modes_panel import MODES, ModesDialog
from pmu_app.gui.pictures import save_picture
from pmu_app.gui.viewer.record_view import RecordView
from pmu_app.gui.viewer.viewport import MOVES, Viewport
from pmu_app.jobs.open_record import OF_THE_CHANNELS, SET_KEYS, OpenRecord
from pmu_app.measurement.update import Message
from pmu_app.outputs.fault_report import write_report
from pmu_app.outputs.tables import save_table
from pmu_app.results import formatting
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.status import describe_calibration
from pmu_app.results.swings import PointSeries, signals_of
from pmu_app.settings.model import Settings, WindowSettings, split_setup
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import source_name

_POLL_MS = 25
_ON_TOOLBAR = (
    ("Open file…", "Save report…"),
    ("Previous event", "Next event", "Whole record"),
    ("Play",),
    ("Settings…",),
)
_GUIDE = {
    "Cursors": "A click places cursor 1, and a right click cursor 2. Drag them, or use the arrow keys.",
    "Zoom and move": "The wheel zooms, and a drag moves. Over the names at the left, the wheel scrolls the lanes.",
    "Read-outs": "Each phasor is a DFT of the shaded cycle that ends at the cursor, at the measured frequency.",
    "Settling": "A yellow, slanted value is from a cycle in which the wave changes or clips, and may be off by more "
    "than 1 %. Dotted lines are flagged reports.",
    "Frequency": "In a fault, a read-out's frequency is held from the nearest good report, and says so.",
    "Events": "A click on one puts cursor 1 before it, and cursor 2 into its worst. Only new settings change the list.",
    "R–X": "This tab has the six loops at the cursors, and their paths between them. Settings… has the line.",
    "Add…": "This tab adds any other channel of the file, sums of channels, more lanes, and other estimators.",
    "Play": "It sends the record through the simulated device from the active cursor, in a live window.",
}


class Viewer(BaseWindow):
    play_wanted = pyqtSignal(float, arguments=["seconds"])

    def __init__(self, record: OpenRecord, setups: Setups, looks: WindowSettings, at_s: float | None = None) -> None:
        super().__init__(setups, looks)
        self.record, self.name, self._at_s = record, source_name(record.text), at_s
        self.view: RecordView | None = None
        self.error: Exception | None = None
        """Why the record is not on show, or not whole."""
        self.failure = self._comment = ""
        self._told: set[Message] = set()
        self._to_remember: dict[str, Any] = {}
        self._undone: dict[str, Any] = {}
        self._greeted: DisplayedRecord | None = None
        self.placeholder = widgets.label(f"Opening {record.text}…", wraps=True)
        self.placeholder.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.placeholder)
        self.status, self.progress = widgets.ElidedLabel(), QProgressBar()
        self.progress.setMaximumSize(240, self.fontMetrics().height())
        bottom = widgets.row((self.status, 1), self.progress)
        self.setCentralWidget(widgets.column(self.messages.notice, (self._pages, 1), bottom, margin=4))
        self.menus = Menus(self, self._commands(), _ON_TOOLBAR, self.attempt)
        self.choices = {name: QComboBox() for name in ("Voltages", "Currents", "Values")}
        self._choice_actions = [
            self.menus.toolbar.addWidget(widgets.row(widgets.label(f" {name}"), box))
            for name, box in self.choices.items()
        ]
        for box, key in zip(self.choices.values(), (*SET_KEYS, ""), strict=True):
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
            box.setMaximumWidth(250)
            box.activated.connect(lambda place, key=key: self.attempt(lambda: self._choose(key, place)))
        self.setWindowTitle(f"{Path(self.name).name} - PMU viewer")
        self.show_theme(looks.theme)
        self.fit_screen()
        if remembered := self.describe_remembered(self.name):
            self.tell(remembered, Weight.REMEMBERED)
        self.timer.start(_POLL_MS)
        self.refresh()

    @property
    def settings(self) -> Settings:
        """The nominal voltage is on the side that is shown."""
        settings = self.record.settings
        volts = settings.nominal_voltage
        return settings.model_copy(update={"nominal_voltage": volts and volts * self._voltage_factor})

    def change_settings(self, values: dict[str, Any]) -> None:
        """Those that describe the record are remembered for it, once it has opened with them."""
        if (volts := values.get("nominal_voltage")) and "scale" not in values:
            values = values | {"nominal_voltage": volts / self._voltage_factor}
        self.record.change_settings(values)
        self._to_remember = split_setup(values)[0]
        if values.keys() & OF_THE_CHANNELS:
            self._to_remember |= self.record.settings.model_dump(mode="json", include=set(OF_THE_CHANNELS))

    @property
    def _voltage_factor(self) -> float:
        return self.record.shown.factors[0] if self.record.shown else 1.0

    def fail(self, reason: str) -> None:
        self.timer.stop()
        self.record.close()
        self.failure = reason
        self.placeholder.setText(reason)
        self._pages.setCurrentWidget(self.placeholder)

    def refresh(self, in_full: bool = False) -> None:
        record = self.record
        record.poll()
        for warning in self.setups.remembered.take_warnings():
            self.tell(warning, Weight.WARNING)
        while record.errors:
            self._show_error(record.errors.pop(0))
        if shown := record.shown:
            if self.view is None:
                self.view = RecordView(record, shown, self.theme, self.messages)
                self.view.channels.refused.connect(lambda text: self.tell(text, Weight.REFUSAL))
                self._pages.setCurrentIndex(self._pages.addWidget(self.view))
            if shown is not self._greeted:
                self._greet(shown)
            if self._at_s is not None:
                self.view.go_to(self._at_s)
                self._at_s = None
            self.view.refresh(shown, self.theme)
            for message in [each for each in shown.analysis.messages if each not in self._told]:
                self._told.add(message)
                self.tell(reworded(message.text), Weight.WARNING if message.is_warning else Weight.PASSING)
        self._show_state()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        super().closeEvent(event)
        self.record.close()

    def _commands(self) -> dict[str, list[Entry]]:
        def move(name: str, keys: str, action: Callable[[Viewport], object], is_switch: bool = False) -> Command:
            def run() -> None:
                if self.view:
                    action(self.view.viewport)
                    self.view.redraw()

            return Command(name, keys, run, is_switch)

        def sample(viewport: Viewport) -> float:
            return 1 / viewport.timeline.info.sample_rate

        def cycle(viewport: Viewport) -> float:
            return 1 / viewport.timeline.nominal.frequency

        return {
            "&File": [
                *self._open_commands(str(Path(self.name).parent)),
                self._add_command([self.record.text]),
                Command("Save report…", "Ctrl+S", self._save_report),
                Command("Comment for the report…", "", self._ask_comment),
                Command("Export view as PNG…", "Ctrl+P", self._export_picture),
                Command("Export read-outs as CSV…", "Ctrl+E", self._export_readouts),
                *self._close_commands(),
            ],
            "&View": [
                move("Whole record", "Home", Viewport.show_whole),
                *(move(*each) for each in MOVES),
                move("Zoom to the cursors", "Z", Viewport.show_cursors),
                move(
                    "A lane for each phase",
                    "A",
                    lambda viewport: setattr(viewport, "phases_apart", not viewport.phases_apart),
                    True,
                ),
                self._theme_command(),
            ],
            "&Cursors": [
                Command("Previous event", "P", functools.partial(self._step_event, -1)),
                Command("Next event", "N; Ctrl+J", functools.partial(self._step_event, 1)),
                move("Take cursor 1", "1", lambda viewport: setattr(viewport, "active", 0)),
                move("Take cursor 2", "2", lambda viewport: setattr(viewport, "active", 1)),
                move("A sample back", "Left", lambda viewport: viewport.step(-sample(viewport))),
                move("A sample on", "Right", lambda viewport: viewport.step(sample(viewport))),
                move("A cycle back", "Shift+Left", lambda viewport: viewport.step(-cycle(viewport))),
                move("A cycle on", "Shift+Right", lambda viewport: viewport.step(cycle(viewport))),
            ],
            "&Tools": [
                Command("Play", "F5", lambda: self.play_wanted.emit(self.view.viewport.cursor if self.view else 0.0)),
                Command(MODES, "M", self._show_modes),
                Command("Settings…", "Ctrl+,", self._show_settings),
            ],
            "&Help": self._help_commands(_GUIDE),
        }

    def _show_settings(self) -> None:
        self.show_dialog(SettingsDialog(self, self, Path(self.name).name, RECORD_PAGES))

    def _show_modes(self) -> None:
        if self.view and (shown := self.record.shown):
            point = PointSeries("", shown.analysis.info, shown.analysis.trends.series_of, factor_of=shown.factor_of)
            self.show_dialog(ModesDialog(self, self.theme, signals_of([point]), self.view.viewport.cursors))

    def _step_event(self, direction: int) -> None:
        if self.view and (place := self.view.neighbour_event(direction)) is not None:
            self.view.go_to_event(place)

    def _choose(self, key: str, place: int) -> None:
        if key:
            before = self.record.settings.model_dump(mode="json")
            self._undone = {name: before[name] for name in self.record.choose_set(key, place)}
        elif shown := self.record.shown:
            shown.side = shown.sides[place]

    def _greet(self, shown: DisplayedRecord) -> None:
        """A new analysis has begun."""
        if self._greeted or self.error:
            self.messages.clear_notice()
        self._greeted, self.error = shown, None
        self._told.clear()
        if self._undone:
            self.tell(
                f"Taken off, as it was for the other channels: {describe_values(self._undone)}.", Weight.REMEMBERED
            )
            self._undone = {}
        self.setups.remembered.keep_recent("recent_records", self.name)
        if self._to_remember:
            self.setups.change(self.name, self._to_remember)
            self._to_remember = {}
        self._show_choices(shown)

    def _show_choices(self, shown: DisplayedRecord) -> None:
        record, capture = self.record, self.record.capture
        offers = [([], 0), ([], 0), (shown.sides, shown.sides.index(shown.side) if shown.side in shown.sides else 0)]
        for place, found in enumerate((capture.voltage_sets, capture.current_sets) if capture else ()):
            sets = list(record.sets[SET_KEYS[place]])
            names = [", ".join(capture.record.columns[at].name for at in each) for each in sets] if capture else []
            offers[place] = names, sets.index(found[0]) if found[0] in sets else -1
        for (names, chosen), box, action in zip(offers, self.choices.values(), self._choice_actions, strict=True):
            widgets.offer(box, names)
            box.setCurrentIndex(chosen)
            if action:
                action.setVisible(len(names) > (chosen >= 0))

    def _show_error(self, error: Exception) -> None:
        text, shown, self._to_remember, self._undone = describe_problem(error), self.record.shown, {}, {}
        if shown and self.view:
            self._show_choices(shown)
            self.view.channels.fill(shown)
        if not self.record.is_complete:
            self.error = error
        if shown:
            self.tell(
                f"That was not done. {text}" if shown.analysis.is_complete else f"The analysis has stopped. {text}",
                Weight.REFUSAL,
            )
        else:
            words = [f"{self.record.text} was not opened.", text, self.describe_remembered(self.name)]
            self.placeholder.setText(
                "\n\n".join([*filter(None, words), "Settings… has the channels, the sample rate and the scales."])
            )

    def _show_state(self) -> None:
        record, actions, view = self.record, self.menus.actions, self.view
        self.messages.show_notice("")
        self.progress.setVisible(record.activity is not None)
        if record.activity:
            words, share = record.activity
            self.status.show_text(f"{words}…" if words[-1] != "." else words)
            self.progress.setValue(round(100 * share))
        elif record.shown and record.stored:
            analysis = record.shown.analysis
            dated = f"from {formatting.utc(analysis.info.start_utc_ns)}" * bool(analysis.info.start_utc_ns)
            volts = record.shown.nominal_voltage if analysis.info.voltages else None
            nominal = f", {formatting.amount(volts, analysis.info.unit)}" if volts else ""
            facts = (
                formatting.describe_channels(analysis.info),
                f"{analysis.end_s - analysis.start_s:.3f} s at {analysis.info.sample_rate:.7g} S/s {dated}".strip(),
                f"nominal {analysis.nominal.frequency:g} Hz{nominal}", analysis.settings.estimator,
                describe_calibration(record.stored.source),
            )  # fmt: skip
            self.status.show_text("  |  ".join((facts[1], "not measured") if analysis.obstacle else facts))
        else:
            self.status.show_text("")
        is_measured = record.is_complete and not (record.shown and record.shown.analysis.obstacle)
        for name in ("Save report…", "Play", "Export read-outs as CSV…", MODES):
            actions[name].setEnabled(is_measured)
        for name, direction in (("Previous event", -1), ("Next event", 1)):
            actions[name].setEnabled(view is not None and view.neighbour_event(direction) is not None)
        for action in self._choice_actions if not record.shown else ():
            if action:
                action.setVisible(False)

    def _save(self, title: str, suffix: str, write: Callable[[Path], None]) -> None:
        stored, stem = self.record.stored, Path(self.name).stem.replace(":", "-")
        if path := ask_where(self, title, f"{stem}{suffix}", stored.source.files if stored else []):
            write(path)
            self.tell(f"Saved {path}.")

    def _ask_comment(self) -> None:
        dialog = QInputDialog(self)
        dialog.setOption(QInputDialog.InputDialogOption.UsePlainTextEditForTextInput)
        dialog.setWindowTitle("Comment for the report")
        dialog.setLabelText("The engineer's comment")
        dialog.setTextValue(self._comment)
        dialog.textValueSelected.connect(lambda text: setattr(self, "_comment", text))
        self.show_dialog(dialog)

    def _save_report(self) -> None:
        if (shown := self.record.shown) and (stored := self.record.stored) and self.view:
            write = functools.partial(write_report, shown=shown, source=stored.source, comment=self._comment)
            self._save("Save the report", "-report.html", functools.partial(write, cursors=self.view.viewport.cursors))

    def _export_picture(self) -> None:
        if self.view:
            self._save("Export the view", ".png", functools.partial(save_picture, self.view))

    def _export_readouts(self) -> None:
        if (view := self.view) and (shown := self.record.shown):
            self._save("Export the read-outs", "-cursors.csv", lambda to: save_table(view.panel.as_table(shown), to))
