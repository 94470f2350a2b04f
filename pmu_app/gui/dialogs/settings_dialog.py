"""Estimator, tuning, alarm limits and outputs. Most change while the source runs."""

import tomllib
from typing import Any, Protocol

import tomli_w
from PyQt6.QtWidgets import QDialog, QPlainTextEdit, QWidget

from drivers.errors import InputError
from estimators.registry import descriptions, find
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import describe_problem
from pmu_app.gui.dialogs.forms import Form
from pmu_app.settings.declared import Setting
from pmu_app.settings.model import Settings


class HasSettings(Protocol):
    @property
    def settings(self) -> Settings: ...

    def change_settings(self, values: dict[str, Any]) -> None: ...


class SettingsDialog(QDialog):
    def __init__(self, parent: QWidget, owner: HasSettings, name: str, pages: dict[str, list[Setting]]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Settings")
        self._owner, settings = owner, owner.settings
        self._chosen = {"estimator": settings.estimator, "tuning": settings.tuning}
        self.forms = {title: Form(fields, settings) for title, fields in pages.items()}
        self.estimator = widgets.estimator_box()
        self.estimator.setCurrentText(settings.estimator)
        self.tuning = QPlainTextEdit(tomli_w.dumps(settings.tuning))
        self.tuning.setPlaceholderText("name = value, one a line")
        self._keywords, self._description = widgets.label(wraps=True), widgets.label(wraps=True)
        self._show_keywords()
        self.estimator.currentTextChanged.connect(self._show_keywords)
        self.estimator.currentTextChanged.connect(self.tuning.clear)
        rows = self.forms["Estimator"].rows
        rows.insertRow(0, "Estimator", self.estimator)
        rows.insertRow(1, "", self._description)
        rows.addRow("Tuning", self.tuning)
        rows.addRow("Keywords", self._keywords)
        for title in self.forms.keys() & {"Recording", "C37.118"}:
            self.forms[title].rows.addRow(widgets.label("These apply the next time that it is started."))
        for title in self.forms.keys() & {"MQTT", "InfluxDB", "Webhook"}:
            self.forms[title].rows.addRow(widgets.label("The station's name is the one under C37.118.", True))
        for title in self.forms.keys() - {"Record", "Estimator", "Recording", "C37.118"}:
            self.forms[title].rows.addRow(widgets.label(f"These apply to {name or 'this source'} alone.", True))
        self.tabs, self.problem = widgets.tabs({**self.forms}), widgets.label(wraps=True, bold=True)
        self.ok = widgets.button("OK", lambda: self.accept() if self.try_apply() else None)
        self.ok.setDefault(True)
        buttons = widgets.row(
            None, self.ok, widgets.button("Apply", self.try_apply), widgets.button("Cancel", self.reject)
        )
        widgets.put_inside(self, widgets.column((self.tabs, 1), self.problem, buttons, margin=10))
        self.resize(max(620, 90 * len(pages)), 440)

    def try_apply(self) -> bool:
        try:
            chosen = {"estimator": self.estimator.currentText(), "tuning": self._parse_tuning()}
            changes = {} if chosen == self._chosen else dict(chosen)
            for form in self.forms.values():
                form.changes(changes)
            self._owner.change_settings(changes)
        except InputError as error:
            self.problem.setText(describe_problem(error))
            return False
        self._chosen = chosen
        for form in self.forms.values():
            form.show_settings(self._owner.settings)
        self.problem.clear()
        return True

    def _parse_tuning(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.tuning.toPlainText())
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"Tuning: {error}. Write name = value, with text in quotes.") from None

    def _show_keywords(self) -> None:
        self._description.setText(descriptions()[self.estimator.currentText()])
        self._keywords.setText(", ".join(find(self.estimator.currentText()).tuning_names()) or "none")
