"""An estimator, its preset from a menu, and its tuning as a form."""

import math
import tomllib
from collections.abc import Callable
from typing import Any

import tomli_w
from PyQt6.QtWidgets import QComboBox, QDialog, QFormLayout, QLineEdit, QWidget

from drivers.errors import InputError
from estimators import registry
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.forms import parse_number
from pmu_app.measurement.estimation import estimator_errors


class TuningForm(QWidget):
    """An empty field keeps the preset's value, which it shows in grey."""

    def __init__(self, estimator: str, tuning: dict[str, Any]) -> None:
        super().__init__()
        self.estimator, self.preset, self._description = widgets.estimator_box(), QComboBox(), widgets.label(wraps=True)
        self.editors: dict[str, QLineEdit] = {}
        self.estimator.setCurrentText(estimator)
        self._fields, top = widgets.scrolled(), QWidget()
        self.rows = QFormLayout(top)
        self.rows.addRow("Estimator", self.estimator)
        self.rows.addRow("", self._description)
        self.rows.addRow("Preset", self.preset)
        widgets.put_inside(self, widgets.column(top, (self._fields, 1), spacing=0))
        self._show(tuning)
        self.estimator.currentTextChanged.connect(lambda: self._show({}))
        self.preset.activated.connect(self._show_usual_values)

    def chosen(self) -> tuple[str, dict[str, Any]]:
        """Raises InputError if the estimator cannot take that tuning."""
        name, preset = self.estimator.currentText(), self.preset.currentText()
        tuning = {key: _parsed(key, text) for key, editor in self.editors.items() if (text := editor.text().strip())}
        tuning = ({"preset": preset} if preset not in ("", "default") else {}) | tuning
        with estimator_errors():
            registry.check_tuning(name, registry.find(name), tuning)
        return name, tuning

    def _show(self, tuning: dict[str, Any]) -> None:
        name = self.estimator.currentText()
        method, fields = registry.find(name), QWidget()
        self._description.setText(registry.descriptions()[name])
        self.preset.clear()
        self.preset.addItems(method.presets())
        self.preset.setCurrentText(str(tuning.get("preset", "default")))
        self.rows.setRowVisible(self.preset, bool(method.presets()))
        keys = dict.fromkeys(
            key for key in (*method.tuning_names(), *tuning) if key != "preset" or not method.presets()
        )
        self.editors, rows = (
            {key: QLineEdit(_text(tuning[key]) if key in tuning else "") for key in keys},
            QFormLayout(fields),
        )
        for key, editor in self.editors.items():
            rows.addRow(widgets.label(key), editor)
        if not self.editors:
            rows.addRow(widgets.label("It has no tuning."))
        self._fields.setWidget(fields)
        self._show_usual_values()

    def _show_usual_values(self) -> None:
        values = registry.find(self.estimator.currentText()).tuning_values(self.preset.currentText())
        for key, editor in self.editors.items():
            editor.setPlaceholderText(_text(values.get(key)))


class TuningDialog(QDialog):
    def __init__(self, parent: QWidget, estimator: str, keep: Callable[[str, dict[str, Any]], None]) -> None:
        super().__init__(parent.window())
        self.setWindowTitle("Compare an estimator")
        self.form, self._keep = TuningForm(estimator, {}), keep
        self.problem, self.ok = widgets.label(wraps=True, bold=True), widgets.button("Add", self._apply)
        self.ok.setDefault(True)
        buttons = widgets.row(None, self.ok, widgets.button("Cancel", self.reject))
        widgets.put_inside(self, widgets.column((self.form, 1), self.problem, buttons, margin=10))
        self.resize(520, 520)
        self.finished.connect(self.deleteLater)

    def _apply(self) -> None:
        try:
            self._keep(*self.form.chosen())
        except InputError as error:
            self.problem.setText(str(error))
        else:
            self.accept()


def _text(value: Any) -> str:
    if value is None:
        return "automatic"
    if isinstance(value, bool | list | tuple):
        return " ".join(tomli_w.dumps({"v": value}).partition("=")[2].split()).replace("[ ", "[").replace(", ]", "]")
    return f"{value:.12g}" if isinstance(value, float) and math.isfinite(value) else str(value)


def _parsed(key: str, text: str) -> Any:
    """As TOML, or as a number with a decimal comma, or else as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return parse_number(key, text) if text.lstrip("+-.,")[:1].isdigit() else text
