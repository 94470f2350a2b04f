"""Sets up the measuring points of a run, a row for each."""

import re
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

from PyQt6.QtWidgets import QGridLayout, QLineEdit, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import as_text
from pmu_app.gui.dialogs.forms import parse_number
from pmu_app.settings.model import Settings

_COLUMNS = {
    "name": ("Name", ""),
    "source": ("Source", "this one"),
    "channels": ("Voltages", "VA, VB, VC"),
    "currents": ("Currents", "none"),
    "nominal_voltage": ("Nominal (V)", "as set"),
    "angle_shift": ("Shift (°)", "0"),
}
_LISTS, _NUMBERS = ("channels", "currents"), ("nominal_voltage", "angle_shift")
_HINT = (
    "Without rows, a source gives the points that it has. A row with a source alone adds all points of that source. "
    "The shift is a transformer's, by which the point leads the reference."
)


class PointRow:
    def __init__(self, values: dict[str, Any]) -> None:
        self._others = {key: value for key, value in values.items() if key not in _COLUMNS}
        self.editors = {
            key: QLineEdit(", ".join(values.get(key, ())) if key in _LISTS else as_text(values.get(key)))
            for key in _COLUMNS
        }
        for key, editor in self.editors.items():
            editor.setPlaceholderText(_COLUMNS[key][1])
            editor.setMinimumWidth(40)
            # Three long names do not fit their field.
            editor.setCursorPosition(0)
            editor.textChanged.connect(lambda text, own=editor: own.setToolTip(f"<p>{escape(text)}</p>" * bool(text)))
            editor.textChanged.emit(editor.text())

    def values(self) -> dict[str, Any]:
        """With what a settings file has given it beside these."""
        found: dict[str, Any] = {key: text for key, each in self.editors.items() if (text := each.text().strip())}
        found |= {key: [name.strip() for name in found[key].split(",")] for key in _LISTS if key in found}
        return (
            found | {key: parse_number(_COLUMNS[key][0], found[key]) for key in _NUMBERS if key in found} | self._others
        )


class PointSetupTable(QWidget):
    def __init__(self, changed: Callable[[], None]) -> None:
        super().__init__()
        self.rows: dict[PointRow, list[QWidget]] = {}
        self._changed, self._shown = changed, dict[str, Any]()
        self._sets: Sequence[dict[str, Any]] = ()
        self._grid = QGridLayout(table := QWidget())
        self._grid.setSpacing(3)
        for place, (key, (title, _)) in enumerate(_COLUMNS.items()):
            self._grid.addWidget(widgets.label(title, bold=True), 0, place)
            self._grid.setColumnStretch(place, 1 if key in _NUMBERS else 3 if key in _LISTS else 2)
        self.add_button = widgets.button("Add a point", lambda: self.add({}))
        self.sets_button, self.reference = widgets.button("", self._add_sets), widgets.NameBox("the first")
        self.reference.setMinimumWidth(110)
        self.reference.currentTextChanged.connect(changed)
        buttons = widgets.row(self.add_button, self.sets_button, None, widgets.label("Reference"), self.reference)
        content = widgets.column(table, buttons, None, widgets.label(_HINT, wraps=True), margin=6)
        widgets.put_inside(self, widgets.scrolled(content))

    def show_settings(self, settings: Settings) -> None:
        for row in list(self.rows):
            self._remove(row)
        for point in settings.point:
            self.add(point.model_dump(mode="json", exclude_unset=True))
        for text in settings.together:
            if all(point.source != text for point in settings.point):
                self.add({"source": text})
        self.reference.setEditText(settings.reference)
        self.offer_sets(())
        self._shown = self._values()

    def offer_sets(self, sets: Sequence[dict[str, Any]]) -> None:
        """A point for each of a file's sets of voltages."""
        self._sets = sets
        self.sets_button.setText(f"A point for each of the file's {len(sets)} sets")
        self.sets_button.setVisible(len(sets) > 1)

    def changes(self) -> dict[str, Any]:
        return {key: value for key, value in self._values().items() if value != self._shown[key]}

    def add(self, values: dict[str, Any]) -> None:
        row, line = PointRow(values), self._grid.rowCount()
        self.rows[row] = [*row.editors.values(), widgets.small_button("Remove", lambda: self._remove(row))]
        for place, part in enumerate(self.rows[row]):
            self._grid.addWidget(part, line, place)
        for editor in row.editors.values():
            editor.editingFinished.connect(self._changed)
        self._changed()

    def _values(self) -> dict[str, Any]:
        rows = [row.values() for row in self.rows]
        return {
            "point": [{"name": f"Point {at}"} | row for at, row in enumerate(rows, 1) if row.keys() - {"source"}],
            "together": list(dict.fromkeys(row["source"] for row in rows if "source" in row)),
            "reference": self.reference.currentText().strip(),
        }

    def _remove(self, row: PointRow) -> None:
        for part in self.rows.pop(row):
            part.hide()
            part.deleteLater()
        self._changed()

    def _add_sets(self) -> None:
        for row in [each for each in self.rows if not each.editors["source"].text().strip()]:
            self._remove(row)
        for point in self._sets:
            self.add(point)


def points_of_sets(
    columns: Sequence[str], voltages: Sequence[Sequence[int]], currents: Sequence[Sequence[int]]
) -> list[dict[str, Any]]:
    """A set is named by the words that its channels share, and takes the one set of currents with that name."""

    def name_of(members: Sequence[int]) -> str:
        words = [re.split(r"[\s_:]+", columns[at]) for at in members]
        return " ".join(word for word in words[0] if all(word in each for each in words))

    def channels_of(members: Sequence[int]) -> list[str]:
        is_plain = all(columns.count(columns[at]) == 1 and "," not in columns[at] for at in members)
        return [columns[at] if is_plain else str(at + 1) for at in members]

    points = []
    for place, members in enumerate(filter(None, voltages), 1):
        own = [each for each in currents if len(each) == len(members) and name_of(each) == name_of(members) != ""]
        point = {"name": name_of(members) or f"Set {place}", "channels": channels_of(members)}
        points.append(point | ({"currents": channels_of(own[0])} if len(own) == 1 else {}))
    return points
