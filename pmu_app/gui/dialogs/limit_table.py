"""The user's alarm limits on any quantity, a row for each."""

from typing import Any

from PyQt6.QtWidgets import QComboBox, QGridLayout, QLineEdit, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import as_text
from pmu_app.gui.dialogs.forms import parse_number
from pmu_app.quantities.catalogue import limitable_columns
from pmu_app.settings.model import QuantityLimit

_NUMBERS = {
    "below": ("Below", "none"),
    "above": ("Above", "none"),
    "delay_s": ("Delay (s)", "0.1"),
    "hysteresis": ("Hysteresis", "2 %"),
}
_HINT = (
    "A limit is in the quantity's unit, without a prefix. It applies to this source alone. Flagged values cross none."
)


class LimitRow:
    def __init__(self, limit: QuantityLimit | None) -> None:
        self.quantity = QComboBox()
        self.quantity.setMaxVisibleItems(24)
        columns = sorted(limitable_columns().values(), key=lambda column: "{order}" in column.quantity.key)
        for column in columns:
            words = column.label + " fundamental" * column.key.endswith("_fundamental")
            self.quantity.addItem(words + f" ({column.unit})" * bool(column.unit), column.key)
        self.quantity.setCurrentIndex(self.quantity.findData(limit.quantity if limit else "ia_rms"))
        self.editors = {key: QLineEdit(as_text(getattr(limit, key, None))) for key in _NUMBERS}
        for key, editor in self.editors.items():
            editor.setPlaceholderText(_NUMBERS[key][1])

    def values(self) -> dict[str, Any]:
        texts = {key: editor.text().strip() for key, editor in self.editors.items()}
        numbers = {key: parse_number(_NUMBERS[key][0], text) for key, text in texts.items() if text}
        return {"quantity": self.quantity.currentData(), **numbers}


class LimitTable(QWidget):
    def __init__(self, limits: tuple[QuantityLimit, ...]) -> None:
        super().__init__()
        self.rows: list[LimitRow] = []
        self._grid = QGridLayout(table := QWidget())
        for place, title in enumerate(("Quantity", *(title for title, _ in _NUMBERS.values()))):
            self._grid.addWidget(widgets.label(title, bold=True), 0, place)
        for limit in limits:
            self.add(limit)
        self.add_button = widgets.button("Add a limit", self.add)
        content = widgets.column(
            table, widgets.row(self.add_button, None), None, widgets.label(_HINT, wraps=True), margin=8
        )
        widgets.put_inside(self, widgets.scrolled(content))

    def add(self, limit: QuantityLimit | None = None) -> None:
        self.rows.append(row := LimitRow(limit))
        parts: list[QWidget] = [row.quantity, *row.editors.values()]

        def remove() -> None:
            self.rows.remove(row)
            for part in parts:
                part.deleteLater()

        parts.append(widgets.button("Remove", remove))
        line = self._grid.rowCount()
        for place, part in enumerate(parts):
            self._grid.addWidget(part, line, place)

    def values(self) -> list[dict[str, Any]]:
        return [row.values() for row in self.rows]
