"""A history's trends, with the events of the stretch in sight. It follows a history that is being written."""

import functools
import math
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QComboBox, QWidget

from drivers.errors import InputError
from pmu_app.gui import widgets
from pmu_app.gui.base_window import BaseWindow
from pmu_app.gui.dialogs.file_dialogs import ask_where
from pmu_app.gui.history.event_picture import EventPicture
from pmu_app.gui.row_table import RowTable
from pmu_app.gui.viewer.chart import Chart
from pmu_app.gui.viewer.viewport import Viewport
from pmu_app.outputs.history import export, losses
from pmu_app.outputs.history.period import Period, event_table
from pmu_app.outputs.history.reader import HistoryReader, StoredEvent, acknowledge
from pmu_app.outputs.history.report import write_history_report
from pmu_app.outputs.history.timeline import HistoryTimeline
from pmu_app.outputs.logs.log_file import check_log
from pmu_app.results import formatting
from pmu_app.results.charts.palette import Palette
from pmu_app.results.timeline import Mark
from pmu_app.results.trend_store import Trend
from pmu_app.settings.source_names import source_name

_SPANS = {"All": math.inf, "30 days": 2_592_000, "7 days": 604_800, "24 h": 86_400, "1 h": 3600, "10 min": 600}
_MOST_ROWS = 500
_LIST_EVERY_S, _LONGEST_PAUSE_S = 0.3, 10.0
_AROUND_EVENT_S = 30.0


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It goes when the program ends."""
    return tempfile.TemporaryDirectory(prefix="pmu-events-", ignore_cleanup_errors=True)


class _Timeline(HistoryTimeline):
    """An error while painting would end the window's monitoring, so it is only noted."""

    problem = ""

    def marks(self, start: float, end: float, pixel_s: float) -> Iterable[Mark]:
        try:
            return super().marks(start, end, pixel_s)
        except InputError as error:
            self.problem = str(error)
            return []

    def between(self, start: float, end: float, most_points: int) -> Trend:
        try:
            return super().between(start, end, most_points)
        except InputError as error:
            self.problem = str(error)
            return self.no_trend()


class HistoryView(QWidget):
    acknowledged = pyqtSignal(arguments=[])

    def __init__(self, folder: Path, palette: Palette) -> None:
        """Raises InputError if it cannot be read, or holds nothing yet."""
        super().__init__()
        reader = HistoryReader(folder)
        try:
            self.timeline, self._palette = _Timeline(reader), palette
        except InputError:
            reader.close()
            raise
        # Windows neither moves nor deletes a history that is open.
        self.destroyed.connect(lambda: reader.close())
        self.viewport = Viewport(self.timeline, self.timeline.start_s, self.timeline.end_s)
        self.chart, self.picture = Chart(self.viewport, palette), EventPicture(palette)
        self.events = RowTable()
        self.status, self.readout = widgets.ElidedLabel(), widgets.ElidedLabel()
        self.span = QComboBox()
        self.span.addItems(_SPANS)
        self.span.setPlaceholderText("other")
        self.span.textActivated.connect(lambda name: self.show_newest(_SPANS[name]))
        self._listed: list[StoredEvent] = []
        self._chosen: StoredEvent | None = None
        self._list_of: tuple[object, ...] = ()
        self._listed_at = self._read_at = 0.0
        self.commands: dict[str, Callable[[], None]] = {
            "Analyse event": self.analyse_event,
            "Acknowledge all": self.acknowledge_all,
            "Report…": self.save_report,
            "Export trends…": self.export_trends,
            "Export events…": self.export_events,
        }
        self.buttons = {
            name: widgets.button(name, functools.partial(self._attempt, work)) for name, work in self.commands.items()
        }
        self.chart.moved.connect(self.redraw)
        self.events.chosen.connect(lambda row: self._attempt(lambda: self._choose(self._listed[row])))
        self.events.doubleClicked.connect(lambda: self._attempt(self.analyse_event))
        below = widgets.splitter(self.events, self.picture, (3000, 1600))
        splitter = widgets.splitter(widgets.column((self.chart, 1), self.readout), below, (3000, 1000), is_stacked=True)
        top = widgets.row(widgets.label("Newest"), self.span, (self.status, 1), *self.buttons.values())
        widgets.put_inside(self, widgets.column(top, (splitter, 1), margin=2))
        self.redraw()

    def refresh(self, palette: Palette, at_once: bool = False) -> None:
        viewport, timeline, now = self.viewport, self.timeline, time.monotonic()
        if palette != self._palette:
            self._palette = self.picture.colours = palette
            self.redraw()
        try:
            if at_once or now - self._read_at > min(max(viewport.span / 1000, 1), _LONGEST_PAUSE_S):
                self._read_at = now
                self._follow()
            list_of = (timeline.version, timeline.newest.is_running, viewport.start, viewport.end)
            if list_of != self._list_of and (at_once or now - self._listed_at > _LIST_EVERY_S):
                self._list_of, self._listed_at = list_of, now
                self._list_events()
        except InputError as error:
            timeline.problem = str(error)
        self.status.show_text(timeline.problem or self.status.full_text)
        self.readout.show_text(self.readout.full_text)

    def redraw(self) -> None:
        timeline, viewport = self.timeline, self.viewport
        self.chart.refresh(self._palette, (timeline.version,), lambda: timeline.strips(self._palette), [])
        is_newest, whole = viewport.end > timeline.end_s - 0.01, timeline.end_s - timeline.start_s
        fitting = [
            at for at, span in enumerate(_SPANS.values()) if is_newest and abs(min(span, whole) - viewport.span) < 0.01
        ]
        self.span.setCurrentIndex(fitting[0] if fitting else -1)
        self.buttons["Analyse event"].setEnabled(self.picture.waveform is not None)
        try:
            self.readout.show_text(self._read_cursor() if viewport.cursors else "Click a trend to read its values.")
        except InputError as error:
            timeline.problem = str(error)

    def show_newest(self, span_s: float) -> None:
        timeline = self.timeline
        self.viewport.show(max(timeline.end_s - span_s, timeline.start_s), timeline.end_s)
        self.redraw()

    def go_to(self, utc_s: float, length_s: float = 0.0) -> None:
        self.viewport.place(0, utc_s)
        self.viewport.cursors = [self.viewport.cursor] * 2
        self.viewport.show(utc_s - _AROUND_EVENT_S, utc_s + length_s + _AROUND_EVENT_S)
        self.redraw()

    def period(self) -> Period:
        """The stretch in sight."""
        is_first = self.viewport.start < self.timeline.start_s + 0.01
        return Period(self.timeline, None if is_first else self.viewport.start, self.viewport.end)

    def analyse_event(self) -> None:
        window, chosen = self.window(), self._chosen
        path = chosen and export.save_waveform(self.period(), chosen, Path(_scratch().name))
        if path and chosen and isinstance(window, BaseWindow):
            run = next(run for run in self.timeline.runs if run.id == chosen.run)
            window.setups.give(source_name(str(path)), {"nominal_voltage": run.info.nominal_voltage})
            window.record_wanted.emit(str(path))

    def acknowledge_all(self) -> None:
        """Only what had been read when the list was last filled."""
        acknowledge(self.timeline.reader.folder, self.timeline.newest_numbers)
        self.acknowledged.emit()
        self.refresh(self._palette, at_once=True)

    def save_report(self) -> None:
        self._save("Save a report of the stretch in sight", "history.html", write_history_report)

    def export_trends(self) -> None:
        self._save(
            "Export the trends in sight",
            "trends.csv",
            lambda period, path: export.save_trends(period, path, period.usual_interval_s),
        )

    def export_events(self) -> None:
        self._save("Export the events in sight", "events.csv", export.save_events)

    def _save(self, title: str, suggestion: str, write: Callable[[Period, Path], object]) -> None:
        period = self.period()
        if path := ask_where(self, title, suggestion):
            if path.suffix == ".csv":
                check_log(path)
            write(period, path)
            if isinstance(window := self.window(), BaseWindow):
                window.tell(f"Saved {path}.")

    def _attempt(self, work: Callable[[], None]) -> None:
        window = self.window()
        window.attempt(work) if isinstance(window, BaseWindow) else work()

    def _follow(self) -> None:
        viewport, timeline = self.viewport, self.timeline
        if timeline.reader.version != timeline.version or timeline.newest.is_running:
            was_newest, was_first = viewport.end > timeline.end_s - 0.01, viewport.start < timeline.start_s + 0.01
            timeline.read_again()
            if was_newest:
                viewport.show(timeline.start_s if was_first else timeline.end_s - viewport.span, timeline.end_s)
            if self._chosen and not self.picture.waveform:
                self.picture.show_event(self._chosen.event, timeline.reader.waveform(self._chosen))
            self.redraw()

    def _list_events(self) -> None:
        period, newest = self.period(), self.timeline.newest
        self._listed = list(period.events(_MOST_ROWS + 1, newest_first=True))
        count = f"the newest {_MOST_ROWS} events" if self._listed[_MOST_ROWS:] else f"{len(self._listed)} event(s)"
        del self._listed[_MOST_ROWS:]
        self.events.show_text(event_table(period, self._listed))
        self.events.setAutoScroll(False)
        for row, stored in enumerate(self._listed):
            if self._chosen and stored.id == self._chosen.id:
                self.events.selectRow(row)
        self.events.setAutoScroll(True)
        state = "being written" if newest.is_running else f"last written {formatting.utc_to_the_second(newest.end)} UTC"
        state = "damaged, and shown as far as it can be read" if self.timeline.reader.is_damaged else state
        missing = "".join(f". {each[:-1]}" for each in period.describe_losses(losses.EVENTS))
        self.status.show_text(f"{newest.station}, {state}; {count} in sight{missing}")

    def _choose(self, stored: StoredEvent) -> None:
        """The trends stay as they are, so that the list does."""
        self._chosen = stored
        self.picture.show_event(stored.event, self.timeline.reader.waveform(stored))
        self.viewport.cursors, self.viewport.active = [self.timeline.on_sample(stored.utc)] * 2, 0
        self.redraw()

    def _read_cursor(self) -> str:
        timeline, second = self.timeline, math.floor(self.viewport.cursor)
        found, length = timeline.reader.seconds(second, second + 1), "second"
        if second < timeline.reader.oldest_second:
            found, length = timeline.reader.ten_minutes(second, second + 1), "ten minutes"
        if not len(found.starts):
            return f"{formatting.utc_to_the_second(second)} UTC: nothing was stored."
        cells = [f"{it.label} {formatting.value_of(it, float(found.of(it.key)[1, 0]))}" for it in timeline.columns]
        return (
            f"Means of the {length} from {formatting.utc_to_the_second(int(found.starts[0]))} UTC:  {',  '.join(cells)}"
        )
