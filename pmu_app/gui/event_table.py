"""The table of events, the newest first. A burst is one row, which a click opens and closes."""

from typing import Any, NamedTuple

from PyQt6.QtCore import QModelIndex, Qt, pyqtSignal
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import QHeaderView, QTableView

from pmu_app.gui import widgets
from pmu_app.gui.row_table import TableModel
from pmu_app.results import formatting
from pmu_app.results.bursts import Burst, group_bursts
from pmu_app.results.journal import Entry, Journal, Key

_HEADERS = ("Event", "Point", "Phases", "Run", "Start", "Duration", "Extreme", "Current", "Cause", "Acknowledged")
_MEASURED_ROWS, _CELL_MARGIN = 30, 16
_OF_CURRENTS = ("Current", "Cause")


class _Row(NamedTuple):
    burst: Burst
    prefix: str = ""

    @property
    def key(self) -> tuple[Key, bool]:
        return self.burst.entries[0].key, len(self.burst.entries) > 1


class _Model(TableModel[_Row]):
    def __init__(self) -> None:
        super().__init__()
        self.header, self.journal = _HEADERS, Journal()

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        burst, prefix = self.rows[index.row()]
        first, main = burst.entries[0], burst.main
        date = formatting.utc_to_the_millisecond(first.event.utc_ns)
        return (
            prefix + burst.describe_kinds(), first.point, burst.phases, str(first.run),
            f"{date} UTC" if date else f"{first.event.start:.3f} s",
            "until the stop" if any(entry.is_cut for entry in burst.entries) else formatting.duration(burst.duration),
            formatting.extreme(main.event, main.units), formatting.current_in(main.event, main.units.current),
            main.event.cause, "yes" if all(map(self.journal.is_acknowledged, burst.entries)) else "no",
        )[index.column()]  # fmt: skip


class EventTable(QTableView):
    chosen = pyqtSignal(object, arguments=["entry"])

    def __init__(self) -> None:
        super().__init__()
        self._model = _Model()
        self._shown: tuple[list[Entry], int, int] = ([], 0, 0)
        self._opened: set[Key] = set()
        self.setModel(self._model)
        widgets.style_table(self, QHeaderView.ResizeMode.Interactive)
        self.setMinimumHeight(40)
        for name in (*_OF_CURRENTS, "Run", "Point"):
            self.setColumnHidden(_HEADERS.index(name), True)
        self.clicked.connect(self._choose)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.currentIndex().isValid():
            self._choose(self.currentIndex())
        else:
            super().keyPressEvent(event)

    def show_entries(self, entries: list[Entry], journal: Journal) -> None:
        shown = (entries, sum(map(journal.is_acknowledged, entries)), journal.run)
        if shown == self._shown:
            return
        if journal is not self._model.journal:
            self._opened.clear()
        is_new = not {entry.key for entry in entries} <= {entry.key for entry in self._shown[0]}
        self._shown, self._model.journal = shown, journal
        self._fill()
        if is_new:
            self.scrollToTop()
        for name in _OF_CURRENTS:
            self.setColumnHidden(_HEADERS.index(name), all(entry.event.current_rms is None for entry in entries))
        self.setColumnHidden(_HEADERS.index("Point"), not any(entry.point for entry in entries))
        # Each start counts its time anew.
        self.setColumnHidden(_HEADERS.index("Run"), journal.run < 2)

    def _choose(self, index: QModelIndex) -> None:
        burst = self._model.rows[index.row()].burst
        if len(burst.entries) > 1:
            self._opened ^= {burst.entries[0].key}
            self._fill()
        self.chosen.emit(burst.main)

    def _fill(self) -> None:
        selected = [self._model.rows[index.row()].key for index in self.selectedIndexes()[:1]]
        rows = []
        for burst in reversed(group_bursts(self._shown[0])):
            if len(burst.entries) == 1:
                rows.append(_Row(burst))
            elif burst.entries[0].key in self._opened:
                rows.append(_Row(burst, f"▾ {len(burst.entries)} events: "))
                rows += [_Row(Burst([entry]), "      ") for entry in reversed(burst.entries)]
            else:
                rows.append(_Row(burst, f"▸ {len(burst.entries)} events: "))
        self._model.beginResetModel()
        self._model.rows = rows
        self._model.endResetModel()
        # Else the table would follow the selected row, and push new events out of sight.
        self.setAutoScroll(False)
        for place, row in enumerate(rows if selected else []):
            if row.key in selected:
                self.selectRow(place)
        self.setAutoScroll(True)
        # They only grow, so that the columns do not jitter while an event lasts.
        for column in range(len(_HEADERS) - 1):
            texts = [self._model.index(row, column).data() for row in range(min(len(rows), _MEASURED_ROWS))]
            widest = max(map(self.fontMetrics().horizontalAdvance, [_HEADERS[column], *texts])) + _CELL_MARGIN
            self.setColumnWidth(column, max(widest, self.columnWidth(column)))
