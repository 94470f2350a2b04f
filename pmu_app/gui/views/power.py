"""Power over time, and a table of the newest values of each phase."""

import math
import time
from collections.abc import Sequence

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QLabel, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.views import panels
from pmu_app.gui.views.trends import TrendView
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.results import formatting
from pmu_app.results.power_totals import TrueValues
from pmu_app.results.status import Readings

_REFRESH_S = 0.2
_COLUMNS = ("A", "B", "C", "Total")
_OF_FUNDAMENTAL = ("P", "Q", "S", "Power factor")
_WITH_HARMONICS = ("Voltage", "Current", "Current THD", "Active power")
_ENERGY = ("Into the load", "Out of the load")
_WITHOUT_VOLTAGES = ("Current", "Current THD")


class PowerView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.trends = TrendView(scene, panels.power(scene) if scene.has_power else [panels.currents(scene)])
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
        true, energies = scene.buffer.latest.true_values()
        # A source that has stopped has no present values, but keeps its energy.
        texts = self._true_texts(true if math.isfinite(readings.time) else None)
        if scene.has_power:
            hours, largest = formatting.power_unit(scene.buffer.info, "Wh"), max(energies)
            texts |= self._fundamental_texts(readings)
            for name, energy in zip(_ENERGY, energies, strict=True):
                texts[name] = ["", "", "", formatting.amount(energy, hours, largest)]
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
                formatting.amount_within(
                    power[at], readings.power_bound(part), formatting.power_unit(info, unit), size
                ).value
                for part, power in enumerate(powers)
            ]
            for at, (name, unit) in enumerate((("P", "W"), ("Q", "var"), ("S", "VA")))
        }
        return texts | {"Power factor": [formatting.number(power.factor, 3) for power in powers]}

    def _true_texts(self, true: TrueValues | None) -> dict[str, list[str]]:
        if true is None:
            return {name: [formatting.UNKNOWN] * len(_COLUMNS) for name in _WITH_HARMONICS}
        info = self.scene.buffer.info

        def amounts(values: np.ndarray, unit: str) -> list[str]:
            return [formatting.amount(value, unit, float(np.fmax.reduce(np.abs(values)))) for value in values.tolist()]

        def by_phase(phases: Sequence[str], texts: list[str]) -> list[str]:
            return [dict(zip(phases, texts, strict=False)).get(column, "") for column in _COLUMNS]

        return {
            "Voltage": by_phase("ABC", amounts(true.voltages, info.unit)),
            "Current": by_phase(info.current_phases, amounts(true.currents, info.currents[0].unit)),
            "Current THD": by_phase(info.current_phases, [formatting.number(thd, 1, "%") for thd in true.thd_percent]),
            "Active power": amounts(true.power, formatting.power_unit(info)),
        }

    def _show_flag(self, is_flagged: bool) -> None:
        if is_flagged != self._is_flagged:
            self._is_flagged = is_flagged
            for cell in (cell for name in _OF_FUNDAMENTAL for cell in self.cells[name]):
                cell.setStyleSheet(self.scene.theme.flagged_style if is_flagged else "")
