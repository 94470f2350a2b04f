"""Chooses any of a source's quantities, for a trend or for tiles."""

import itertools
from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QLineEdit, QTreeWidget, QTreeWidgetItem

from pmu_app.gui import widgets
from pmu_app.gui.views.view import View, title_of

MOST = 24
_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class QuantityDialog(QDialog):
    def __init__(self, view: View, chosen: Sequence[str]) -> None:
        """Chosen ones that this source lacks stay chosen, for the next source."""
        super().__init__(view.window())
        self.setWindowTitle("Quantities")
        self._chosen, self._choices = chosen, view.choices
        self.search, self.tree, self.items = QLineEdit(), QTreeWidget(), dict[str, QTreeWidgetItem]()
        self.search.setPlaceholderText("Find a quantity")
        self.search.textChanged.connect(self._filter)
        self.tree.setHeaderLabels(["Quantity", "Unit", "What it is"])
        self.tree.setStyleSheet("QTreeView::indicator:unchecked { border: 1px solid #80868b; }")
        for _, group in itertools.groupby(view.scene.buffer.columns, key=lambda column: column.quantity):
            columns = list(group)
            words = [columns[0].unit, columns[0].quantity.description]
            heading = QTreeWidgetItem(self.tree, [title_of(columns[0]), *words]) if len(columns) > 1 else None
            for column in columns:
                item = (
                    QTreeWidgetItem(heading, [column.label])
                    if heading
                    else QTreeWidgetItem(self.tree, [column.label, *words])
                )
                item.setCheckState(0, _CHECKED if column.key in chosen else _UNCHECKED)
                self.items[column.key] = item
            if heading and len(columns) <= 3:
                heading.setFlags(heading.flags() | Qt.ItemFlag.ItemIsAutoTristate)
                heading.setCheckState(0, _UNCHECKED) if not any(column.key in chosen for column in columns) else None
        self.tree.setColumnWidth(0, 250)
        self.tree.setColumnWidth(1, 50)
        self.problem, self.ok = widgets.label(bold=True), widgets.button("OK", self._apply)
        self.ok.setDefault(True)
        buttons = widgets.row(
            widgets.button("None", self._clear), (self.problem, 1), self.ok, widgets.button("Cancel", self.reject)
        )
        widgets.put_inside(self, widgets.column(self.search, (self.tree, 1), buttons, margin=10))
        self.resize(760, 560)
        self.finished.connect(self.deleteLater)

    def _filter(self, text: str) -> None:
        wanted, shown = text.strip().casefold(), set[int]()
        for key, item in self.items.items():
            heading = item.parent() or item
            item.setHidden(wanted not in f"{key} {item.text(0)} {heading.text(0)} {heading.text(2)}".casefold())
            shown |= set() if item.isHidden() else {id(heading)}
            if heading is not item:
                heading.setHidden(id(heading) not in shown)
                heading.setExpanded(bool(wanted))

    def _clear(self) -> None:
        self._chosen = ()
        for item in self.items.values():
            item.setCheckState(0, _UNCHECKED)

    def _apply(self) -> None:
        ticked = [key for key, item in self.items.items() if item.checkState(0) == _CHECKED]
        keys = tuple(dict.fromkeys([*(key for key in self._chosen if key in ticked or key not in self.items), *ticked]))
        if len(keys) > MOST:
            self.problem.setText(f"A panel takes up to {MOST}. Add another one for the rest.")
        else:
            self._choices.change(quantities=keys)
            self.accept()
