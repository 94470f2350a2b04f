"""Power over time, and a table of the newest values of each phase."""

import math
import time

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QLabel, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.views.trends import TrendView
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.quantities.inputs import unit_for
from pmu_app.quantities.quantity import Column
from pmu_app.results import formatting
from pmu_app.results.status import Readings

_REFRESH_S = 0.2
_COLUMNS = ("A", "B", "C", "Total")
_OF_FUNDAMENTAL = ("P", "Q", "S", "Power factor")
# Each row has the keys of the catalogue for its phases and its total.
_WITH_HARMONICS = {
    "Voltage": ("v{}_true_rms", ""),
    "Current": ("i{}_true_rms", ""),
    "Current THD": ("i{}_thd", ""),
    "Current distortion": ("i{}_distortion", ""),
    "Active power": ("p{}_total", "p_total"),
}
_ENERGY = {"Into the load": ("", "energy_import"), "Out of the load": ("", "energy_export")}
_WITHOUT_VOLTAGES = ("Current", "Current THD", "Current distortion")


class PowerView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.trends = TrendView(scene, scene.strips("Power") or scene.strips("Overview")[1:])
        self.cells: dict[str, list[QLabel]] = {}
        self._shown_at, self._is_flagged = -math.inf, False
        table = QWidget()
        grid = QGridLayout(table)
        for column, name in enumerate(_COLUMNS, 1):
            grid.addWidget(widgets.label(name, bold=True), 0, column, Qt.AlignmentFlag.AlignRight)
            grid.setColumnMinimumWidth(column, self.fontMetrics().horizontalAdvance("-8888.8 Mvar"))
        for title, names in (
            ("Fundamental", _OF_FUNDAMENTAL),
            ("With harmonics", _WITH_HARMONICS),
            ("Energy", _ENERGY),
        ):
            shown = [name for name in names if scene.has_power or name in _WITHOUT_VOLTAGES]
            for name in (title, *shown) if shown else ():
                row = grid.rowCount()
                grid.addWidget(widgets.label(name, bold=name == title), row, 0)
                self.cells[name] = [widgets.label() for _ in _COLUMNS]
                for column, cell in enumerate(self.cells[name], 1):
                    grid.addWidget(cell, row, column, Qt.AlignmentFlag.AlignRight)
        grid.setRowStretch(grid.rowCount(), 1)
        widgets.put_inside(self, widgets.row((self.trends, 1), table, margin=2))

    def refresh(self) -> None:
        scene, readings = self.scene, self.scene.readings
        self.trends.refresh()
        if not readings or time.monotonic() - self._shown_at < _REFRESH_S or (scene.is_frozen and self._shown_at > 0):
            return
        self._shown_at = time.monotonic()
        values = scene.buffer.latest.values()
        # A source that has stopped has no present values, but keeps its energy.
        texts = self._texts(_WITH_HARMONICS, values if math.isfinite(readings.time) else {})
        if scene.has_power:
            texts |= self._fundamental_texts(readings) | self._texts(_ENERGY, values)
            self._show_flag(readings.is_power_flagged)
        for name in texts.keys() & self.cells.keys():
            for cell, text in zip(self.cells[name], texts[name], strict=True):
                cell.setText(text)

    def table(self) -> Table:
        return self.trends.table()

    def _fundamental_texts(self, readings: Readings) -> dict[str, list[str]]:
        info, powers = self.scene.buffer.info, readings.load.power
        size = float(np.fmax.reduce([power.apparent for power in powers]))
        texts = {
            name: [
                formatting.amount_within(power[at], readings.power_bound(part), unit_for(info, unit), size).value
                for part, power in enumerate(powers)
            ]
            for at, (name, unit) in enumerate((("P", "W"), ("Q", "var"), ("S", "VA")))
        }
        return texts | {"Power factor": [formatting.number(power.factor, 3) for power in powers]}

    def _texts(self, rows: dict[str, tuple[str, str]], values: dict[str, float]) -> dict[str, list[str]]:
        """Values in one unit share their prefix. A cell is empty if the source has no such column."""
        columns = {column.key: column for column in self.scene.buffer.columns}
        cells = {name: [*map(of_phase.format, "abc"), total] for name, (of_phase, total) in rows.items()}
        listed = [columns[key] for keys in cells.values() for key in keys if key in columns]

        def text(column: Column) -> str:
            alike = [abs(values.get(each.key, math.nan)) for each in listed if each.unit == column.unit]
            return formatting.value_of(column, values.get(column.key), float(np.fmax.reduce(alike)))

        return {name: [text(columns[key]) if key in columns else "" for key in keys] for name, keys in cells.items()}

    def _show_flag(self, is_flagged: bool) -> None:
        if is_flagged != self._is_flagged:
            self._is_flagged = is_flagged
            for cell in (cell for name in _OF_FUNDAMENTAL for cell in self.cells[name]):
                cell.setStyleSheet(self.scene.theme.flagged_style if is_flagged else "")
