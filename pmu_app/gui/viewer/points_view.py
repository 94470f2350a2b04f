"""The middle of the viewer for several points: the chart, their alignment, the cursors' read-outs, and the events."""

import functools
from collections.abc import Callable
from typing import Any

from PyQt6.QtWidgets import QDoubleSpinBox, QGridLayout, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.row_table import RowTable
from pmu_app.gui.viewer.chart import Chart
from pmu_app.gui.viewer.viewport import Viewport
from pmu_app.results import formatting
from pmu_app.results.charts.palette import Palette
from pmu_app.results.charts.together import ALIGNMENTS, CLOCKS, Member, Together
from pmu_app.results.record.tables import Row

_READ_OUTS = ("Point", "Frequency", "Angle", "Phase A", "B", "C")
_DETAILED_AT_FIRST, _LARGEST_SHIFT_MS = 2, 1e8


class PointsView(QWidget):
    def __init__(self, together: Together, palette: Palette, messages: QWidget, attempt: Callable[[Any], None]) -> None:
        super().__init__()
        self.together, self._palette, members = together, palette, together.members
        self.detailed = list(members) if len(members) <= _DETAILED_AT_FIRST else []
        self.viewport = viewport = Viewport(together, together.start_s, together.end_s)
        for cursor in (1, 0):
            viewport.place(cursor, viewport.start + (cursor + 1) * viewport.span / 3)
        self.chart, self.read_outs, self.events = Chart(viewport, palette), RowTable(), RowTable()
        self.chart.moved.connect(lambda: self.refresh(self._palette))
        self.events.chosen.connect(lambda row: self.go_to(*together.events()[row][2:]))
        self._drawn: tuple[object, ...] = ()
        self._placed: tuple[object, ...] = ()
        self.align = widgets.choice(
            {f"by their {name}": name for name in ALIGNMENTS},
            together.alignment,
            lambda it: attempt(lambda: self._align(it)),
        )
        self.remark, self.shifts = widgets.label(wraps=True), dict[str, QDoubleSpinBox]()
        self.logs = widgets.tabs({"Events": self.events, "Messages": messages})
        chooser = widgets.row(widgets.label("Align"), (self.align, 1))
        chooser.setVisible(len(together.by_hand_s) > 1)
        points = widgets.scrolled(widgets.column(self._point_list(), None))
        points.setVisible(len(members) > 1)
        side = widgets.column(chooser, (points, 1), self.remark, (self.read_outs, 3))
        left = widgets.splitter(self.chart, self.logs, (0, 112), is_stacked=True)
        widgets.put_inside(self, widgets.splitter(left, side, (0, 450)))
        self.refresh(palette)

    def refresh(self, palette: Palette) -> None:
        together, viewport, self._palette = self.together, self.viewport, palette
        placed = (together.alignment, *together.by_hand_s.values())
        content = (*placed, *(each.name for each in self.detailed))
        if (
            drawn := (content, palette, viewport.start, viewport.end, *viewport.cursors, viewport.active)
        ) == self._drawn:
            return
        self._drawn = drawn
        self.chart.refresh(palette, content, lambda: together.strips(palette, self.detailed), [])
        self.read_outs.show_rows(_READ_OUTS, self._rows(), palette.flagged)
        self.read_outs.widen_columns()
        if placed != self._placed:
            self._placed = placed
            self._list_events()
            self.remark.setText(self._describe_axis())

    def go_to(self, start: float, end: float) -> None:
        """With a cursor at each end."""
        margin = max(0.5 * (end - start), 3 * self.together.shortest_span_s, 0.1)
        self.viewport.place(1, end)
        self.viewport.place(0, start)
        self.viewport.show(start - margin, end + margin)
        self.refresh(self._palette)

    def as_table(self) -> tuple[list[str], list[list[Any]]]:
        return ["cursor", "time", *map(str.lower, _READ_OUTS)], [
            [number, time, *row.texts()]
            for number, time in enumerate(self.viewport.cursors, 1)
            for row in self.together.readings(time)
        ]

    def _point_list(self) -> QWidget:
        grid = QGridLayout(table := QWidget())
        grid.setContentsMargins(0, 0, 0, 0)
        for line, member in enumerate(self.together.members):
            switch = widgets.switch(member.name, member in self.detailed, functools.partial(self._detail, member))
            grid.addWidget(switch, line, 0)
            if line and member.clock not in (*self.shifts, self.together.members[0].clock):
                box = self.shifts[member.clock] = QDoubleSpinBox()
                box.setRange(-_LARGEST_SHIFT_MS, _LARGEST_SHIFT_MS)
                box.setDecimals(3)
                box.setPrefix("shift ")
                box.setSuffix(" ms")
                box.setKeyboardTracking(False)
                box.valueChanged.connect(lambda ms, key=member.clock: self.together.by_hand_s.update({key: ms / 1e3}))
                grid.addWidget(box, line, 1)
        return table

    def _detail(self, member: Member, is_on: bool) -> None:
        self.detailed.append(member) if is_on else self.detailed.remove(member)

    def _align(self, alignment: str) -> None:
        try:
            self.together.align(alignment)
        finally:
            self.align.setCurrentIndex(ALIGNMENTS.index(self.together.alignment))
        for box in self.shifts.values():
            box.setValue(0)
        self.viewport.show_whole()

    def _rows(self) -> list[Row]:
        return [
            row
            for number, time in enumerate(self.viewport.cursors, 1)
            for row in (Row(f"Cursor {number}, at {time:.4f} s"), *self.together.readings(time))
        ]

    def _describe_axis(self) -> str:
        together, first = self.together, self.together.members[0]
        start_ns = first.analysis.info.start_utc_ns
        words = [f"Time 0 is {formatting.utc(start_ns)}{f' at {first.name}' * bool(first.name)}."] * bool(start_ns)
        if not together.obstacle_to(CLOCKS) and together.alignment != CLOCKS:
            apart_s = max(abs(together.shift_s(each) - together.shift_s(each, CLOCKS)) for each in together.members)
            words.append(f"That moves them by up to {formatting.long_duration(apart_s)} against their clocks.")
        if any(each.analysis.info.reference and not together.has_angle(each) for each in together.members):
            words.append("Angles are shown only between records that lie as their clocks say.")
        return " ".join(words)

    def _list_events(self) -> None:
        rows = [
            [member.name, formatting.event_name(event), event.phases, f"{start:.3f} s",
             "to the end" if event.end is None else formatting.duration(event.duration),
             formatting.extreme(event, formatting.Units.of(member.analysis.info)),
             formatting.utc_to_the_millisecond(event.utc_ns)]
            for member, event, start, _ in self.together.events()
        ]  # fmt: skip
        self.events.show_text([["Point", "Event", "Phases", "Start", "Duration", "Extreme", "UTC"], *rows])
        self.events.setColumnHidden(0, len(self.together.members) == 1)
        count = sum(each.analysis.summary.event_count for each in self.together.members)
        self.logs.setTabText(0, f"Events ({f'the first {len(rows)} of ' * (count > len(rows))}{count})")
