"""The middle of the viewer: the chart, the cursors' read-outs, and the lists of events and status changes."""

import bisect
import time

from PyQt6.QtWidgets import QWidget

from pmu_app.gui import widgets
from pmu_app.gui.input_table import InputTable
from pmu_app.gui.row_table import RowTable
from pmu_app.gui.viewer.channel_list import ChannelList
from pmu_app.gui.viewer.chart import Chart
from pmu_app.gui.viewer.cursor_panel import CursorPanel
from pmu_app.gui.viewer.viewport import Viewport
from pmu_app.jobs.open_record import OpenRecord
from pmu_app.results.charts.lanes import record_strips
from pmu_app.results.charts.palette import Palette
from pmu_app.results.record import tables
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.episodes import Episode, close_up, episode_of, main_episodes
from pmu_app.results.statuses import Change

# While a record is analysed, its growth is drawn no more often.
_GROWTH_EVERY_S = 0.5
_CYCLES_AROUND = 6
_FAULTS_HEIGHT = 176


class RecordView(QWidget):
    def __init__(self, record: OpenRecord, shown: DisplayedRecord, palette: Palette, messages: QWidget) -> None:
        super().__init__()
        self._shown, self._palette = shown, palette
        self.viewport = Viewport(shown.analysis, shown.analysis.start_s, shown.analysis.end_s)
        self.chart, self.panel = Chart(self.viewport, palette), CursorPanel(palette)
        self.channels = ChannelList(record, self.viewport)
        self.panel.tabs.addTab(self.channels, "Add…")
        self.events, self.changes, self.inputs = RowTable(), RowTable(), InputTable()
        self.faults = RowTable()
        pages = {"Events": self.events, "Status changes": self.changes, "Messages": messages, "Inputs": self.inputs}
        self.logs = widgets.tabs(pages | {"Faults": self.faults})
        self._fault_events: list[int] = []
        self._status_changes: list[Change] = []
        self._version, self._grown_at = (0, 0.0, False), 0.0
        self._listed: tuple[object, ...] = ()
        self._visited: tuple[int, list[float]] = (-1, [])
        for signal in (self.chart.moved, self.panel.changed, self.channels.changed):
            signal.connect(self.redraw)
        self.events.chosen.connect(self.go_to_event)
        self.changes.chosen.connect(lambda row: self.go_to(self._status_changes[row].time, self.viewport.active))
        self.faults.chosen.connect(lambda row: self.go_to_event(self._fault_events[row], self.faults))
        self._left = widgets.splitter(self.chart, self.logs, (0, 112), is_stacked=True)
        widgets.put_inside(self, widgets.splitter(self._left, self.panel, (0, 430)))
        self.channels.fill(shown)
        self._draw_chart()

    def refresh(self, shown: DisplayedRecord, palette: Palette) -> None:
        analysis, viewport = shown.analysis, self.viewport
        is_changed = shown is not self._shown or palette != self._palette
        if analysis is not viewport.timeline:
            was_whole = viewport.span > 0.999 * (viewport.timeline.end_s - viewport.timeline.start_s)
            viewport.timeline, self._grown_at, self._visited = analysis, 0.0, (-1, [])
            viewport.show_whole() if was_whole else viewport.pan(0)
            viewport.cursors = [*map(analysis.on_sample, viewport.cursors)]
            self.channels.fill(shown)
        self._shown, self._palette = shown, palette
        version = (id(analysis), analysis.read_s + analysis.reached_s, analysis.is_complete)
        if version != self._version and (analysis.is_complete or time.monotonic() - self._grown_at > _GROWTH_EVERY_S):
            self._version, is_changed = version, True
            self._grown_at = time.monotonic()
            if analysis.is_complete and not viewport.cursors:
                self._show_first_picture()
        listed = (self._version, shown.side, *shown.extras)
        if listed != self._listed:
            self._listed, is_changed = listed, True
            self._fill_lists()
        if is_changed:
            self.redraw()

    def _show_first_picture(self) -> None:
        """The cursors go to the main event. A fault is shown close up too, with its account."""
        analysis, viewport = self._shown.analysis, self.viewport
        self._place_cursors(episode := next(iter(main_episodes(analysis, 1)), None))
        self._visited = -1, list(viewport.cursors)
        if episode and episode.event and episode.event.kind == "fault":
            if viewport.span > 0.999 * (analysis.end_s - analysis.start_s):
                viewport.show(*close_up(analysis, episode))
            self._visited = analysis.events.index(episode.event), list(viewport.cursors)
            self._fill_lists()
            self.logs.setCurrentWidget(self.faults)
            self._left.setSizes([max(self._left.height() - _FAULTS_HEIGHT, _FAULTS_HEIGHT), _FAULTS_HEIGHT])

    def redraw(self) -> None:
        self.panel.refresh(self._shown, self._palette, self.viewport.cursors, self._version)
        self._draw_chart()

    def _draw_chart(self) -> None:
        shown, palette, lanes, apart = self._shown, self._palette, self.viewport.lanes, self.viewport.phases_apart
        content = (self._version, shown.side, shown.reference, *shown.extras, lanes, apart)
        self.chart.refresh(palette, content, lambda: record_strips(shown, palette, lanes, apart), shown.statuses)

    def go_to(self, seconds: float, cursor: int = 0) -> None:
        """It zooms in, unless single cycles show already."""
        viewport = self.viewport
        reach = min(_CYCLES_AROUND / viewport.timeline.nominal.frequency, viewport.span / 2)
        if not viewport.cursors:
            viewport.place(1, seconds + reach / 3)
        viewport.place(cursor, seconds)
        if viewport.span > 8 * reach or not viewport.start <= seconds <= viewport.end:
            viewport.show(seconds - reach, seconds + reach)
        self.redraw()

    def go_to_event(self, place: int, page: QWidget | None = None) -> None:
        """Cursor 1 goes before it, and cursor 2 into its worst."""
        analysis = self._shown.analysis
        episode = episode_of(analysis, analysis.events[place])
        self._place_cursors(episode)
        self.viewport.show(*close_up(analysis, episode))
        self._visited = place, list(self.viewport.cursors)
        self.events.selectRow(place)
        self.logs.setCurrentWidget(page or self.events)
        self.redraw()

    def neighbour_event(self, direction: int) -> int | None:
        """After a cursor has been moved, it is counted from that cursor."""
        events, (place, cursors), viewport = self._shown.analysis.events, self._visited, self.viewport
        if cursors == viewport.cursors:
            place += direction
        else:
            place = bisect.bisect(events, viewport.cursor, key=lambda event: event.start) - (direction < 0)
        return place if 0 <= place < len(events) else None

    def _place_cursors(self, episode: Episode | None) -> None:
        first, last = self._shown.analysis.start_s, self._shown.analysis.end_s
        if episode is None:
            times = [first + (last - first) / 3, first + (last - first) * 2 / 3]
        elif episode.before is not None:
            times = [episode.before, episode.during]
        else:
            times = [episode.during, last if episode.after is None else episode.after]
        for cursor, seconds in enumerate(times):
            self.viewport.place(cursor, seconds)
        self.viewport.active = 0

    def _fill_lists(self) -> None:
        shown, analysis = self._shown, self._shown.analysis
        self.events.show_text(tables.event_table(shown))
        count, listed = analysis.summary.event_count, len(analysis.events)
        words = f"the first {listed} of {count}" if count > listed else str(count)
        words = "not measured" if analysis.obstacle else words
        self.logs.setTabText(0, f"Events ({words}{'' if analysis.is_complete else ' so far'})")
        self._status_changes = tables.status_changes(shown)
        self.changes.show_text(tables.change_table(shown, self._status_changes))
        count, listed = sum(len(each.times) - 1 for each in shown.statuses), len(self._status_changes)
        self.logs.setTabText(1, "Status changes" + f" (the first {listed} of {count})" * (count > listed))
        self.logs.setTabVisible(1, bool(listed))
        self.inputs.show_inputs(analysis.info, analysis.latest)
        places, rows = tables.fault_table(shown)
        self._fault_events = places
        self.faults.show_text(rows)
        self.logs.setTabVisible(self.logs.indexOf(self.faults), bool(places))
