"""Chooses a source, maps and scales its channels, and shows it live before it is opened."""

from typing import Any

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QComboBox, QDialog, QFileDialog, QWidget

from drivers.captures.capture import Capture
from drivers.driver import Found
from drivers.errors import InputError
from drivers.registry import discover
from pmu_app.engine.source import Source
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import CHANNELS, SOURCE_FIELDS, describe_problem, reworded
from pmu_app.gui.dialogs.file_dialogs import ask_for_capture, ask_for_folder
from pmu_app.gui.dialogs.forms import Form
from pmu_app.gui.theme import Theme
from pmu_app.gui.views.scope import ScopeView
from pmu_app.gui.views.view import Scene
from pmu_app.jobs.background import Job
from pmu_app.jobs.controller import Controller, Opening, State
from pmu_app.jobs.monitor import Monitor
from pmu_app.jobs.run import Request
from pmu_app.results import formatting
from pmu_app.results.status import describe_calibration
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import is_hardware, shares_hardware

_SETTLE_MS = 500
_PREVIEW_SPAN_S = 10.0


class SourceDialog(QDialog):
    def __init__(self, parent: QWidget, theme: Theme, monitor: Monitor, text: str = "") -> None:
        super().__init__(parent)
        self.setWindowTitle("Source")
        self._theme, self._monitor = theme, monitor
        self.preview = Controller(_PREVIEW_SPAN_S)
        self._waveform: ScopeView | None = None
        self.source = QComboBox()
        self.source.setEditable(True)
        self.source.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._text = text or monitor.name or "sim:demo"
        self.source.addItems(dict.fromkeys([self._text, *monitor.setups.remembered.window.recent]))
        self.form = Form(SOURCE_FIELDS, Settings())
        self.channels = [QComboBox() for _ in range(3)]
        for place, box in enumerate(self.channels):
            box.setEditable(True)
            if editor := box.lineEdit():
                editor.setPlaceholderText(CHANNELS.if_empty)
            self.form.rows.insertRow(place, f"Phase {'ABC'[place]}", box)
        self.status = widgets.label(wraps=True)
        self._plot_area = QWidget()
        self.ok = widgets.button("Open", self._open)
        self.ok.setDefault(True)
        self.retry = widgets.button("Try again", self._changed)
        self.retry.hide()
        top = widgets.row(
            widgets.label("Source"), (self.source, 1), widgets.button("File…", self._browse_file),
            widgets.button("Recording…", self._browse_folder), widgets.button("Profile…", self._browse_profile),
        )  # fmt: skip
        preview = widgets.column(widgets.label("Preview", bold=True), (self._plot_area, 1), self.status)
        buttons = widgets.row(None, self.retry, self.ok, widgets.button("Cancel", self.reject))
        widgets.put_inside(
            self, widgets.column(top, (widgets.row((self.form, 2), (preview, 3)), 1), buttons, margin=10)
        )
        self.resize(940, 520)

        self._discovery: Job[tuple[list[Found], list[str]]] | None = Job(discover)
        self._notes: list[str] = []
        self._problem = ""
        self._shown_channels: list[str] = []
        self._debounce, self._timer = QTimer(self), QTimer(self)
        self._debounce.setSingleShot(True)
        self._debounce.timeout.connect(self._start_preview)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(100)
        self.source.currentTextChanged.connect(self._source_changed)
        self.form.on_change(self._changed)
        for box in self.channels:
            box.currentTextChanged.connect(self._changed)
        self._show_setup()
        self._start_preview()

    def done(self, result: int) -> None:
        self._timer.stop()
        self._debounce.stop()
        self.preview.close()
        super().done(result)

    def _changes(self) -> dict[str, Any]:
        """To the set-up that this source has."""
        channels = [box.currentText() for box in self.channels if box.currentText().strip()]
        changes = self.form.changes({} if channels == self._shown_channels else {"channels": channels})
        self._monitor.settings_for(self._text).merged(changes)
        return changes

    def _open(self) -> None:
        try:
            changes = self._changes()
        except InputError as error:
            self._problem = describe_problem(error)
            return
        self.accept()
        self._monitor.open(self._text, changes)

    def _source_changed(self, text: str) -> None:
        self._text = text.strip()
        self._show_setup()
        self._changed()

    def _show_setup(self) -> None:
        """Each source shows its own. The last one's scale or channels would be wrong for it."""
        try:
            settings = self._monitor.settings_for(self._text)
        except InputError:
            settings = Settings()
        self.form.show_settings(settings)
        self._shown_channels = list(settings.channels)
        for box, name in zip(self.channels, [*settings.channels, "", "", ""], strict=False):
            box.clear()
            box.setEditText(name)
        for key, editor in self.form.editors.items():
            if "." in key:
                self.form.rows.setRowVisible(editor, self._text.lower().startswith(f"{key.partition('.')[0]}:"))

    def _changed(self) -> None:
        self._debounce.start(_SETTLE_MS)

    def _is_in_use(self) -> bool:
        run = self._monitor.controller.running
        return bool(run and shares_hardware(run.source.text, self._text))

    def _start_preview(self) -> None:
        if self.preview.is_opening:
            self._changed()
            return
        self.preview.stop()
        self._notes, self._problem, text = [], "", self._text
        try:
            changes = self._changes()
        except InputError as error:
            self._problem = describe_problem(error)
            return
        if self._is_in_use():
            self._notes = ["This device is in use, so the preview shows it as it runs now."]
            return

        def failed(error: Exception) -> None:
            self._problem = describe_problem(error)

        def make_source() -> Source:
            return self._monitor.source_with(text, changes, loop=not is_hardware(text))

        self.preview.open(Opening(make_source, Request(allows_udp=False, is_preview=True), failed=failed))

    def _refresh(self) -> None:
        if self._discovery and self._discovery.is_done:
            found, self._discovery = self._discovery.result, None
            for each in found[0] if found else []:
                if self.source.findText(each.source) < 0:
                    self.source.addItem(each.source)
        was_running = self.preview.running
        self.preview.poll()
        if was_running and self.preview.state is State.FAILED:
            self._problem = reworded(self.preview.failure)
        for message in self.preview.take_messages():
            if (text := "Warning: " * message.is_warning + reworded(message.text)) not in self._notes:
                self._notes.insert(0 if message.is_warning else len(self._notes), text)
        shown = self._monitor.controller if self._is_in_use() else self.preview
        buffer = shown.buffer if shown.running else None
        if buffer is not (self._waveform.scene.buffer if self._waveform else None):
            self._replace_waveform(ScopeView(Scene(self._theme, buffer), has_controls=False) if buffer else None)
        lines = [self._problem or ("Opening…" if shown.is_opening else "")]
        if self._waveform and buffer and shown.run:
            self._waveform.refresh()
            readings, unit = shown.readings().for_plain_text(), buffer.info.unit
            values = [
                formatting.number(readings.frequency, 3, "Hz"),
                *(formatting.amount(rms, unit) for rms in readings.rms),
                *(formatting.amount(rms, buffer.info.measured[-1].unit) for rms in readings.load.rms),
            ]
            lines += [
                f"{formatting.describe_channels(buffer.info)} at {buffer.info.sample_rate:.7g} S/s",
                "    ".join([*values, describe_calibration(shown.run.source)]),
            ]
        self.status.setText("\n".join(filter(None, [*lines, *self._notes[:4]]))[:900])
        # An edit may have mended the problem, and is checked before the running source is let go.
        has_failed = bool(self._problem) and not self._debounce.isActive()
        self.ok.setEnabled(not has_failed)
        self.retry.setVisible(has_failed)

    def _replace_waveform(self, waveform: ScopeView | None) -> None:
        self._waveform = waveform
        widgets.put_inside(self._plot_area, waveform or QWidget())
        if waveform is None:
            return
        player = self.preview.run.source.player if self.preview.run else None
        columns = (
            player.signal.record.columns
            if player and isinstance(player.signal, Capture)
            else waveform.scene.buffer.info.measured
        )
        for box in self.channels:
            if box.count() < len(columns):
                box.blockSignals(True)
                text = box.currentText()
                box.clear()
                box.addItems(["", *(column.name for column in columns)])
                box.setEditText(text)
                box.blockSignals(False)

    def _browse_file(self) -> None:
        if path := ask_for_capture(self):
            self.source.setEditText(path)

    def _browse_folder(self) -> None:
        if path := ask_for_folder(self):
            self.source.setEditText(path)

    def _browse_profile(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a calibration profile", "", "Profiles (*.toml)")[0]:
            self.form.editors["calibration"].setText(path)
