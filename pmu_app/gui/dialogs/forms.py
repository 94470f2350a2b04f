"""Forms whose fields are settings, named by their keys such as "alarms.sag_pu"."""

import functools
import operator
from typing import Any

from PyQt6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QWidget

from drivers.errors import InputError
from pmu_app.gui.dialogs.fields import as_text, bare_label
from pmu_app.settings.declared import Setting
from pmu_app.settings.model import Settings
from pmu_app.settings.servers import is_secret, shown_value


class Form(QWidget):
    def __init__(self, fields: list[Setting], settings: Settings) -> None:
        super().__init__()
        self.rows = QFormLayout(self)
        self.editors: dict[str, Any] = {}
        self._fields = fields
        for field in fields:
            editor: Any = QLineEdit()
            if field.kind is bool:
                editor = QCheckBox()
            elif field.choices:
                editor = QComboBox()
                editor.addItems(field.choices)
            else:
                editor.setPlaceholderText(field.if_empty or as_text(field.default))
                if is_secret(field.key):
                    editor.setEchoMode(QLineEdit.EchoMode.Password)
            self.editors[field.key] = editor
            self.rows.addRow(field.label, editor)
        self.show_settings(settings)

    def show_settings(self, settings: Settings) -> None:
        values = settings.whole()
        for field in self._fields:
            key, editor = field.key, self.editors[field.key]
            value: Any = functools.reduce(operator.getitem, key.split("."), values)
            if isinstance(editor, QCheckBox):
                editor.setChecked(bool(value))
            elif isinstance(editor, QComboBox):
                editor.setCurrentText(str(value))
            elif key.endswith(".url"):
                editor.setText(as_text(shown_value(key, value)))
            else:
                editor.setText(",".join(value) if field.is_list and field.kind is str else as_text(value))
        self._shown = {field.key: self._value(field) for field in self._fields}

    def on_change(self, action: Any) -> None:
        for editor in self.editors.values():
            signal = editor.toggled if isinstance(editor, QCheckBox) else getattr(editor, "currentTextChanged", None)
            (signal or editor.textChanged).connect(action)

    def changes(self, into: dict[str, Any]) -> dict[str, Any]:
        """Adds the fields that the user has changed to a nested table, such as `Settings.merged` takes."""
        for field in self._fields:
            section, _, name = field.key.rpartition(".")
            if (value := self._value(field)) != self._shown[field.key]:
                (into.setdefault(section, {}) if section else into)[name] = value
        return into

    def _value(self, field: Setting) -> Any:
        editor = self.editors[field.key]
        if isinstance(editor, QCheckBox):
            return editor.isChecked()
        text = editor.currentText() if isinstance(editor, QComboBox) else editor.text().strip()
        if not text:
            return list(field.default) if field.is_list else field.default
        if field.kind is str:
            return [name.strip() for name in text.split(",")] if field.is_list else text
        if field.is_list:
            return [parse_number(field.label, part) for part in text.replace(", ", " ").split()]
        return parse_number(field.label, text)


def parse_number(label: str, text: str) -> float:
    """Takes a decimal comma too, unless it could as well mark thousands."""
    whole, comma, fraction = text.partition(",")
    try:
        if comma and len(fraction) == 3 and whole.strip("-0"):
            raise ValueError
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"“{bare_label(label)}”: {text!r} is not a plain number, such as 1500 or 0.85.") from None
