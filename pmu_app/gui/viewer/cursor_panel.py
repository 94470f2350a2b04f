"""What the two cursors read."""

from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QComboBox, QHeaderView, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.qt_canvas import Drawing, QtCanvas
from pmu_app.gui.row_table import RowTable
from pmu_app.results.charts.canvas import Box
from pmu_app.results.charts.impedance import draw_plane
from pmu_app.results.charts.palette import Palette
from pmu_app.results.charts.phasor_diagram import Diagram, diagrams_of, draw_diagram
from pmu_app.results.record import tables
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.impedance import Impedances, has_impedances, impedance_rows, read_impedances
from pmu_app.results.record.instant import Instant, read_instant

PAGES = ("Phasors", "Samples", "Power", "Harmonics", "R–X")
_CURSORS = ("Cursor 1", "Cursor 2")
_DIAGRAM_HEIGHT, _PLANE_HEIGHT = 170, 290


class CursorPanel(QWidget):
    changed = pyqtSignal(arguments=[])

    def __init__(self, palette: Palette) -> None:
        super().__init__()
        self.instants: list[Instant] = []
        self._palette, self._diagrams = palette, list[Diagram]()
        self._shown: tuple[Any, ...] = ()
        self._drawing = Drawing(self._draw)
        self._drawing.setMinimumHeight(_DIAGRAM_HEIGHT)
        self._impedances: Impedances | None = None
        self.interval = widgets.label(bold=True)
        self.reference, self.harmonics_of = QComboBox(), QComboBox()
        self.tables = {page: RowTable(QHeaderView.ResizeMode.Stretch) for page in PAGES}
        harmonics = widgets.column(self.harmonics_of, self.tables["Harmonics"])
        self.tabs = widgets.tabs({**self.tables, "Harmonics": harmonics})
        for box in (self.reference, self.harmonics_of):
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setMinimumContentsLength(4)
            box.activated.connect(self.changed)
        self.tabs.currentChanged.connect(self.changed)
        top = widgets.row(self.interval, None, widgets.label("Angles against"), self.reference)
        widgets.put_inside(self, widgets.column(top, (self._drawing, 1), (self.tabs, 3)))

    def refresh(self, shown: DisplayedRecord, palette: Palette, cursors: list[float], version: object) -> None:
        labels = [each.label for each in shown.measured + shown.others]
        for box in (self.reference, self.harmonics_of):
            widgets.offer(box, labels)
        shown.reference, page = self.reference.currentText(), self.tabs.currentIndex()
        choices = (shown.side, shown.reference, page, self.harmonics_of.currentIndex())
        if not cursors or (state := (version, palette, *cursors, *choices, *shown.extras)) == self._shown:
            return
        self._shown, self._palette = state, palette
        self.instants = instants = [read_instant(shown, time) for time in cursors]
        self.interval.setText(tables.describe_interval(shown, *instants))
        titles = [name + f", {each.flag}" * bool(each.flag) for name, each in zip(_CURSORS, instants, strict=True)]
        self._diagrams = diagrams_of(shown, palette, titles, instants)
        self.tabs.setTabVisible(PAGES.index("R–X"), has_impedances(shown))
        is_plane = page == PAGES.index("R–X") and has_impedances(shown)
        self._impedances = read_impedances(shown, instants) if is_plane else None
        self._drawing.setMinimumHeight(_PLANE_HEIGHT if is_plane else _DIAGRAM_HEIGHT)
        self._drawing.update()
        self.tabs.setTabEnabled(
            PAGES.index("Power"), bool(shown.analysis.info.voltages and shown.analysis.info.currents)
        )
        if page < len(PAGES):
            self.tables[PAGES[page]].show_rows(("", *_CURSORS), self._rows(shown, PAGES[page]), palette.flagged)

    def as_table(self, shown: DisplayedRecord) -> tuple[list[str], list[list[Any]]]:
        """All pages, for export."""
        rows = []
        for page in PAGES if self.instants else ():
            heading = f"Harmonics of {self.harmonics_of.currentText()}" if page == "Harmonics" else ""
            for row in self._rows(shown, page):
                heading = heading if row.cells else row.label
                rows += [[heading, *row.texts()]] * bool(row.cells)
        return ["section", "quantity", *_CURSORS], rows

    def _rows(self, shown: DisplayedRecord, page: str) -> list[tables.Row]:
        instants = self.instants
        if page == "Phasors":
            # A dead reference gives way to another, which must not go unseen.
            is_other = any(each.reference not in ("", shown.reference) for each in instants)
            against = tables.Row(
                "Angles against", [tables.Cell(each.reference, each.reference != shown.reference) for each in instants]
            )
            return [tables.time_rows(shown, instants)[0], *[against] * is_other, *tables.phasor_rows(instants)]
        if page == "Harmonics":
            return tables.harmonic_rows([each.channels[self.harmonics_of.currentIndex()] for each in instants])
        if page == "R–X":
            found = self._impedances or (read_impedances(shown, instants) if has_impedances(shown) else None)
            return impedance_rows(shown, found, instants) if found else []
        return tables.sample_rows(shown, instants) if page == "Samples" else tables.power_rows(shown, instants)

    def _draw(self, canvas: QtCanvas, area: Box) -> None:
        if self._impedances:
            draw_plane(canvas, area, self._palette, self._impedances, ("1", "2"))
            return
        half = area.width / 2
        for place, diagram in enumerate(self._diagrams):
            draw_diagram(canvas, Box(place * (half + 1), 0, half - 1, area.height), self._palette, diagram)
