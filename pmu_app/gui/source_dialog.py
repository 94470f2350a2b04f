"""Chooses a source, maps and scales its channels, and shows it live before it is opened."""

from typing import Any

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QDialog, QFileDialog, QWidget

from drivers.c37118.address import is_remote
from drivers.captures.capture import Capture
from drivers.driver import Found
from drivers.errors import InputError
from drivers.registry import discover
from pmu_app.engine.points import Pace
from pmu_app.engine.source import Source
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import CHANNELS, SOURCE_FIELDS, describe_problem, reworded
from pmu_app.gui.dialogs.file_dialogs import ask_for_capture, ask_for_folder
from pmu_app.gui.dialogs.forms import Form
from pmu_app.gui.dialogs.point_table import PointSetupTable, points_of_sets
from pmu_app.gui.theme import Theme
from pmu_app.gui.views.scope import ScopeView
from pmu_app.gui.views.view import Scene
from pmu_app.jobs.background import Job
from pmu_app.jobs.controller import Controller, Opening, State
from pmu_app.jobs.monitor import Monitor
from pmu_app.jobs.run import Request
from pmu_app.results import formatting
from pmu_app.results.live_buffer import LiveBuffer
from pmu_app.results.points import point_row
from pmu_app.results.status import describe_calibration
from pmu_app.settings.model import Settings

_SETTLE_MS = 500
_PREVIEW_SPAN_S = 10.0
_MOST_DESCRIBED = 6


class SourceDialog(QDialog):
    def __init__(self, parent: QWidget, theme: Theme, monitor: Monitor, text: str = "") -> None:
        super().__init__(parent)
        self.setWindowTitle("Source")
        self._theme, self._monitor = theme, monitor
        self.preview = Controller(_PREVIEW_SPAN_S)
        self._waveform: ScopeView | None = None
        self._text = text or monitor.name or "sim:demo"
        self.source = widgets.open_choice(self._text, *monitor.setups.remembered.window.recent)
        self.form = Form(SOURCE_FIELDS, Settings())
        self.channels = [widgets.NameBox(CHANNELS.if_empty) for _ in range(3)]
        for place, box in enumerate(self.channels):
            self.form.rows.insertRow(place, f"Phase {'ABC'[place]}", box)
        self._debounce, self._timer = QTimer(self), QTimer(self)
        self.points = PointSetupTable(self._changed)
        self.pages = widgets.tabs({"Signal": self.form, "Points": self.points})
        self.status = widgets.label(wraps=True)
        self._plot_area = QWidget()
        self.ok = widgets.button("Open", self._open)
        self.ok.setDefault(True)
        self.retry = widgets.button("Try again", lambda: self._start_preview(is_asked=True))
        self.retry.hide()
        top = widgets.row(
            widgets.label("Source"), (self.source, 1), widgets.button("File…", self._browse_file),
            widgets.button("Recording…", self._browse_folder), widgets.button("Profile…", self._browse_profile),
        )  # fmt: skip
        preview = widgets.column(widgets.label("Preview", bold=True), (self._plot_area, 1), self.status)
        buttons = widgets.row(None, self.retry, self.ok, widgets.button("Cancel", self.reject))
        middle = widgets.splitter(self.pages, preview, (540, 540))
        # A row of the points needs more width than a form does.
        self.pages.currentChanged.connect(lambda page: middle.setSizes([800, 280] if page else [540, 540]))
        widgets.put_inside(self, widgets.column(top, (middle, 1), buttons, margin=10))
        self.resize(1100, 540)

        self._discovery: Job[tuple[list[Found], list[str]]] | None = Job(discover)
        self._notes: list[str] = []
        self._problem, self._texts, self._awaits_asking = "", [self._text], False
        self._buffer: LiveBuffer | None = None
        self._shown_channels: list[str] = []
        self._debounce.setSingleShot(True)
        self._debounce.timeout.connect(self._start_preview)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(100)
        self.source.currentTextChanged.connect(self._source_changed)
        self.form.on_change(self._changed)
        for box in self.channels:
            box.currentTextChanged.connect(self._changed)
        self._show_setup()
        self._debounce.stop()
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
        changes |= self.points.changes()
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
        self.points.show_settings(settings)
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
        return self._monitor.controller.holds(self._texts)

    def _start_preview(self, is_asked: bool = False) -> None:
        if self.preview.is_opening and not any(map(is_remote, self._texts)):
            self._changed()
            return
        self.preview.stop()
        self._notes, self._problem, text = [], "", self._text
        self._texts, self._awaits_asking = [text], False
        try:
            changes = self._changes()
            self._texts += self._monitor.settings_for(text).merged(changes).together
        except InputError as error:
            self._problem = describe_problem(error)
            return
        if self._is_in_use():
            self._notes = ["This device is in use, so the preview shows it as it runs now."]
            return
        # An address that is half typed may be that of another PMU, which must not be sent any command.
        if any(map(is_remote, self._texts)) and not is_asked:
            self._notes, self._awaits_asking = ["Connect shows what it sends."], True
            return

        def failed(error: Exception) -> None:
            self._problem = describe_problem(error)

        def make_sources() -> list[Source]:
            sources = self._monitor.sources_with(text, changes, Pace(), self.preview.owner.cancel)
            if len(sources) == 1 and sources[0].player:
                sources[0].player.loop = True
            return sources

        self.preview.open(Opening(make_sources, Request(allows_udp=False, is_preview=True), failed=failed))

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
        buffer = shown.buffer if shown.state in (State.RUNNING, State.ENDED) else None
        if buffer is not self._buffer:
            self._show_buffer(buffer)
        if self._waveform:
            self._waveform.refresh()
        lines = [self._problem or ("Opening…" if shown.is_opening else ""), *(_describe(shown) if buffer else ())]
        self.status.setText("\n".join(filter(None, [*lines, *self._notes[:4]]))[:1200])
        # An edit may have mended the problem, and is checked before the running source is let go.
        has_failed = bool(self._problem) and not self._debounce.isActive()
        self.ok.setEnabled(not has_failed)
        self.retry.setVisible(has_failed or self._awaits_asking)
        self.retry.setText("Connect" if self._awaits_asking else "Try again")

    def _show_buffer(self, buffer: LiveBuffer | None) -> None:
        has_waves = buffer and buffer.info.has_samples
        self._buffer = buffer
        self._waveform = ScopeView(Scene(self._theme, buffer), has_controls=False) if buffer and has_waves else None
        widgets.put_inside(self._plot_area, self._waveform or QWidget())
        if buffer is None:
            return
        self.points.reference.suggest([each.buffer.name for each in self.preview.points if each.buffer.name])
        signal = players[0].signal if (players := self.preview.players) and not self._is_in_use() else None
        if isinstance(signal, Capture):
            columns = [column.name for column in signal.record.columns]
            self.points.offer_sets(points_of_sets(columns, signal.voltage_sets, signal.current_sets))
        else:
            columns = [each.name for each in (buffer.info.measured if has_waves else buffer.info.inputs)]
        for box in self.channels:
            if box.count() < len(columns):
                box.suggest(columns)

    def _browse_file(self) -> None:
        if path := ask_for_capture(self):
            self.source.setEditText(path)

    def _browse_folder(self) -> None:
        if path := ask_for_folder(self):
            self.source.setEditText(path)

    def _browse_profile(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a calibration profile", "", "Profiles (*.toml)")[0]:
            self.form.editors["calibration"].setText(path)


def _describe(shown: Controller) -> list[str]:
    if len(shown.points) > 1:
        rows = [
            point_row(each.buffer.name, each.buffer.latest, shown.readings(at), not each.buffer.info.reference)
            for at, each in enumerate(shown.points[:_MOST_DESCRIBED])
        ]
        more = len(shown.points) - len(rows)
        return [*("    ".join(row.texts()[:4]) for row in rows), *[f"and {more} more"] * bool(more)]
    run, readings = shown.points[0].run, shown.readings().for_plain_text()
    values = [
        formatting.number(readings.frequency, 3, "Hz"),
        *(formatting.amount(rms, run.info.unit) for rms in readings.rms),
        *(formatting.amount(rms, run.info.measured[-1].unit) for rms in readings.load.rms),
        describe_calibration(run.source) * run.info.has_samples,
    ]
    return [f"{formatting.describe_channels(run.info)} at {formatting.describe_rate(run.info)}", "    ".join(values)]
