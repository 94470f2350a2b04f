"""Estimator, tuning, alarm limits and outputs. Most change while the source runs."""

from typing import Any, Protocol

from PyQt6.QtWidgets import QDialog, QFormLayout, QGroupBox, QWidget

from drivers.errors import InputError
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import describe_problem
from pmu_app.gui.dialogs.forms import Form
from pmu_app.gui.dialogs.limit_table import LimitTable
from pmu_app.gui.dialogs.tuning_form import TuningForm
from pmu_app.settings.declared import Setting
from pmu_app.settings.model import Preferences, Settings

_SERVERS = ("MQTT", "InfluxDB", "Webhook")


class HasSettings(Protocol):
    @property
    def settings(self) -> Settings: ...

    def change_settings(self, values: dict[str, Any]) -> None: ...


class SettingsDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        owner: HasSettings,
        name: str,
        pages: dict[str, list[Setting]],
        scope: QWidget | None = None,
    ) -> None:
        """`scope` chooses which of several points the alarms are changed for."""
        super().__init__(parent)
        self.setWindowTitle("Settings")
        self._owner, settings = owner, owner.settings
        self.forms = {title: Form(fields, settings) for title, fields in pages.items()}
        self.tuning, self.limits = TuningForm(settings.estimator, settings.tuning), LimitTable(settings.alarms.limit)
        self._shown = self._tuning_and_limits()
        for_this_source = f"These apply to {name or 'this source'} alone."
        for title in self.forms.keys() & {"Recording", "C37.118"}:
            self.forms[title].rows.addRow(widgets.label("These apply the next time that it is started."))
        for title in self.forms.keys() - {"Record", *_SERVERS}:
            is_shared = any(each.key.partition(".")[0] in Preferences.model_fields for each in pages[title])
            if not (is_shared or (scope and title.endswith("alarms"))):
                self.forms[title].rows.addRow(widgets.label(for_this_source, True))
        tabs: dict[str, QWidget] = {}
        for title, form in self.forms.items():
            if title not in _SERVERS:
                tabs[title] = widgets.column(form, (self.tuning, 1), spacing=0) if title == "Estimator" else form
            tabs |= {"Other limits": self.limits} if title == "Swing alarms" else {}
        if servers := [self._boxed(title) for title in _SERVERS if title in self.forms]:
            note = widgets.label(f"{for_this_source} The station's name is the one under C37.118.", True)
            tabs["Servers"] = widgets.column((widgets.row(*((box, 1) for box in servers)), 1), note, margin=8)
        self.tabs, self.problem = widgets.tabs(tabs), widgets.label(wraps=True, bold=True)
        self.ok = widgets.button("OK", lambda: self.accept() if self.try_apply() else None)
        self.ok.setDefault(True)
        buttons = widgets.row(
            *filter(None, [scope]),
            None,
            self.ok,
            widgets.button("Apply", self.try_apply),
            widgets.button("Cancel", self.reject),
        )
        widgets.put_inside(self, widgets.column((self.tabs, 1), self.problem, buttons, margin=10))
        self.resize(max(680, 110 * len(tabs)), 480)

    def try_apply(self) -> bool:
        try:
            ((estimator, tuning), limits) = chosen = self._tuning_and_limits()
            changes: dict[str, Any] = {} if chosen[0] == self._shown[0] else {"estimator": estimator, "tuning": tuning}
            changes |= {} if limits == self._shown[1] else {"alarms": {"limit": limits}}
            for form in self.forms.values():
                form.changes(changes)
            self._owner.change_settings(changes)
        except InputError as error:
            self.problem.setText(describe_problem(error))
            return False
        self._shown = chosen
        for form in self.forms.values():
            form.show_settings(self._owner.settings)
        self.problem.clear()
        return True

    def _tuning_and_limits(self) -> tuple[tuple[str, dict[str, Any]], list[dict[str, Any]]]:
        return self.tuning.chosen(), self.limits.values()

    def _boxed(self, title: str) -> QGroupBox:
        box, form = QGroupBox(title), self.forms[title]
        form.rows.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapAllRows)
        form.rows.setVerticalSpacing(2)
        widgets.put_inside(box, form)
        return box
