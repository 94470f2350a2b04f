"""A table of plain text, in which flagged values and headings look different."""

import heapq
import html
import itertools
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from PyQt6.QtCore import QAbstractTableModel, QModelIndex, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QFont, QKeyEvent
from PyQt6.QtWidgets import QHeaderView, QTableView

from pmu_app.gui import widgets
from pmu_app.results.record.tables import Cell, Row

_TOP, _ROLE = QModelIndex(), Qt.ItemDataRole
_MEASURED_TEXTS, _CELL_MARGIN = 10, 7
_Row = TypeVar("_Row")


class TableModel(QAbstractTableModel, Generic[_Row]):
    """Rows under a header. A subclass gives their `data`."""

    header: Sequence[str] = ()
    rows: Sequence[_Row] = ()

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.rows)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.header)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        return self.header[section] if role == _ROLE.DisplayRole and orientation == Qt.Orientation.Horizontal else None


class _Model(TableModel[Row]):
    def __init__(self) -> None:
        super().__init__()
        self.flagged_colour = QColor()
        self._bold, self._slanted = QFont(), QFont()
        self._bold.setBold(True)
        self._slanted.setItalic(True)

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        (label, cells), column = self.rows[index.row()], index.column()
        text, is_flagged = cells[column - 1] if column and cells else ("" if column else label, False)
        if role == _ROLE.DisplayRole:
            return text
        if role == _ROLE.FontRole:
            return self._slanted if is_flagged else None if cells else self._bold
        if role == _ROLE.ToolTipRole:
            return f"<p>{html.escape(text)}</p>" if len(text) > 12 else None
        return self.flagged_colour if role == _ROLE.ForegroundRole and is_flagged else None


class RowTable(QTableView):
    chosen = pyqtSignal(int, arguments=["row"])

    def __init__(self, column_widths: QHeaderView.ResizeMode = QHeaderView.ResizeMode.Interactive) -> None:
        super().__init__()
        self._model, self._widths = _Model(), list[int]()
        self.setModel(self._model)
        widgets.style_table(self, column_widths)
        self.clicked.connect(lambda index: self.chosen.emit(index.row()))

    @property
    def rows(self) -> Sequence[Row]:
        return self._model.rows

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        before = self.currentIndex().row()
        super().keyPressEvent(event)
        if (row := self.currentIndex().row()) != before:
            self.chosen.emit(row)

    def show_text(self, table: Sequence[Sequence[str]]) -> None:
        """The first row is the header."""
        self.show_rows(table[0], [Row(first, [*map(Cell, rest)]) for first, *rest in table[1:]])
        # Qt's own fitting would ask the model for every cell, several times.
        width_of, header = self.fontMetrics().horizontalAdvance, self.horizontalHeader()
        assert header is not None
        for column, texts in enumerate(itertools.zip_longest(*table, fillvalue="")):
            widest = max(map(width_of, heapq.nlargest(_MEASURED_TEXTS, set(texts), key=len)))
            header.resizeSection(column, max(widest + _CELL_MARGIN, header.sectionSizeHint(column)))

    def widen_columns(self) -> None:
        """To fit the rows on show. They only grow, so that they do not jitter."""
        header, width_of = self.horizontalHeader(), self.fontMetrics().horizontalAdvance
        rows = ([row.label, *(cell.text for cell in row.cells)] for row in self.rows if row.cells)
        widths = [width_of(max(texts, key=len)) + 12 for texts in zip(self._model.header, *rows, strict=True)]
        if header and (widths := [*map(max, widths, self._widths or widths)]) != self._widths:
            self._widths = widths
            for place, width in enumerate(widths):
                header.resizeSection(place, width)

    def show_rows(self, header: Sequence[str], rows: Sequence[Row], flagged_colour: str = "") -> None:
        model = self._model
        model.flagged_colour = QColor(flagged_colour)
        if header == model.header and [row.label for row in rows] == [row.label for row in model.rows]:
            # The place to which the user has scrolled stays.
            model.rows = rows
            if viewport := self.viewport():
                viewport.update()
            return
        model.beginResetModel()
        model.header, model.rows = header, rows
        model.endResetModel()
        self.clearSpans()
        for place, row in enumerate(rows):
            if not row.cells:
                self.setSpan(place, 0, 1, len(header))
