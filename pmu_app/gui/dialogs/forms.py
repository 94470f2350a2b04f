"""Forms whose fields are settings, named by their keys such as "alarms.sag_pu"."""

import functools
import typing
from typing import Any

from PyQt6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QWidget

from drivers.errors import InputError
from pmu_app.gui.dialogs.fields import Field, as_text, bare_label
from pmu_app.settings.model import Settings
from pmu_app.settings.servers import is_secret, shown_value

_LISTS = ("channels", "currents")


def _model_field(key: str) -> Any:
    section, _, name = key.rpartition(".")
    model: Any = Settings.model_fields[section].annotation if section else Settings
    return model.model_fields[name]


class Form(QWidget):
    def __init__(self, fields: list[Field], settings: Settings) -> None:
        super().__init__()
        self.rows = QFormLayout(self)
        self.editors: dict[str, Any] = {}
        self._fields = fields
        for field in fields:
            model_field = _model_field(field.key)
            editor: Any = QLineEdit()
            if model_field.annotation is bool:
                editor = QCheckBox()
            elif typing.get_origin(model_field.annotation) is typing.Literal:
                editor = QComboBox()
                editor.addItems(typing.get_args(model_field.annotation))
            else:
                editor.setPlaceholderText(field.when_empty or as_text(model_field.default))
                if is_secret(field.key):
                    editor.setEchoMode(QLineEdit.EchoMode.Password)
            self.editors[field.key] = editor
            self.rows.addRow(field.label, editor)
        self.show_settings(settings)

    def show_settings(self, settings: Settings) -> None:
        for key, editor in self.editors.items():
            value = functools.reduce(getattr, key.split("."), settings)
            if isinstance(editor, QCheckBox):
                editor.setChecked(bool(value))
            elif isinstance(editor, QComboBox):
                editor.setCurrentText(str(value))
            elif key.endswith(".url"):
                editor.setText(as_text(shown_value(key, value)))
            else:
                editor.setText(",".join(getattr(settings, key)) if key in _LISTS else as_text(value))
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

    def _value(self, field: Field) -> Any:
        editor, model_field = self.editors[field.key], _model_field(field.key)
        if isinstance(editor, QCheckBox):
            return editor.isChecked()
        text = editor.currentText() if isinstance(editor, QComboBox) else editor.text().strip()
        if not text:
            return list(default) if isinstance(default := model_field.default, tuple) else default
        if field.key in _LISTS:
            return [name.strip() for name in text.split(",")]
        if field.key in ("scale", "current_scale"):
            return [parse_number(field.label, part) for part in text.replace(", ", " ").split()]
        is_number = {int, float} & {model_field.annotation, *typing.get_args(model_field.annotation)}
        return parse_number(field.label, text) if is_number else text


def parse_number(label: str, text: str) -> float:
    """Takes a decimal comma too, unless it could as well mark thousands."""
    whole, comma, fraction = text.partition(",")
    try:
        if comma and len(fraction) == 3 and whole.strip("-0"):
            raise ValueError
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"“{bare_label(label)}”: {text!r} is not a plain number, such as 1500 or 0.85.") from None
