"""Tables of present values: of every quantity, and of the power by phase."""

import math

import numpy as np

from pmu_app.gui import widgets
from pmu_app.gui.row_table import RowTable
from pmu_app.gui.views.view import Choices, Scene, Table, View, title_of
from pmu_app.measurement.meters.windows import window_cycles
from pmu_app.quantities.inputs import unit_for
from pmu_app.quantities.quantity import Column, Shape
from pmu_app.results import formatting
from pmu_app.results.figures import shown_value
from pmu_app.results.record.tables import Cell, Row
from pmu_app.results.status import Readings, readings_of

# Each row has the keys of the catalogue for its phases and its total.
_WITH_HARMONICS = {
    "Voltage": ("v{}_true_rms", ""),
    "Current": ("i{}_true_rms", ""),
    "Current THD": ("i{}_thd", ""),
    "Current distortion": ("i{}_distortion", ""),
    "Active power": ("p{}_total", "p_total"),
}
_ENERGY = {"Into the load": ("", "energy_import"), "Out of the load": ("", "energy_export")}
# A window in which a current changes by more than this share describes no one state.
_STEADY = 0.02


class _TableView(View):
    header: tuple[str, ...] = ("", "A", "B", "C", "Total")

    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self.cells = RowTable()
        widgets.put_inside(self, self.cells)

    def rows(self, readings: Readings) -> list[Row]:
        raise NotImplementedError

    def refresh(self) -> None:
        scene = self.scene
        if scene.readings and not (scene.is_frozen and self.cells.rows):
            self.cells.show_rows(self.header, self.rows(scene.readings), scene.theme.flagged)
            self.cells.widen_columns()

    def table(self) -> Table:
        return ["quantity", *self.header[1:]], [row.texts() for row in self.cells.rows if row.cells]


class ValuesView(_TableView):
    every_s, header = 0.4, ("", "Value, or A", "B", "C")

    def rows(self, readings: Readings) -> list[Row]:
        rows: dict[tuple[str, str], list[Cell]] = {}
        for column in self.scene.buffer.columns:
            if (shape := column.quantity.shape) is not Shape.SPECTRUM:
                cells = rows.setdefault((title_of(column), column.unit), [Cell("")] * 3)
                shown = shown_value(column, self.scene.buffer, readings)
                cells[column.colour if shape is Shape.PHASES else 0] = Cell(shown.figure.value, shown.is_flagged)
        return [Row(title, cells) for (title, _), cells in rows.items()]


class PowerTable(_TableView):
    """All values are of the newest window of 10 or 12 cycles. One that has a step in it is flagged as a whole."""

    def rows(self, readings: Readings) -> list[Row]:
        scene, buffer = self.scene, self.scene.buffer
        if not buffer.info.has_samples:
            return self._fundamental(readings, readings.is_power_flagged)
        cycles, current = window_cycles(scene.nominal.frequency), f"i{buffer.info.current_phases[0].lower()}"
        end_s = buffer.newest_row_s(scene.columns[f"{current}_true_rms"])
        reports, is_flagged = buffer.reports(end_s - cycles / scene.nominal.frequency), False
        if is_known := reports is not None and math.isfinite(readings.time + end_s):
            assert reports is not None
            within = reports[: max(int(reports["time"].searchsorted(end_s, "right")), 1)]
            each = [readings_of(report, buffer.info) for report in within[:: max(len(within) // cycles, 1)]]
            readings, amps = each[len(each) // 2], np.array([one.load.rms for one in each])
            is_flagged = any(one.is_power_flagged for one in each) or bool(
                np.ptp(amps, axis=0).max() > _STEADY * amps.max()
            )
        rows = [
            Row(f"With harmonics, over the last {cycles} cycles"),
            *self._measured(_WITH_HARMONICS, is_known, is_flagged),
        ]
        if not scene.has_power:
            return rows
        fundamental = self._fundamental(readings, is_flagged)
        # A source that has stopped has no present values, but keeps its energy.
        return [
            Row(f"Fundamental, amid the last {cycles} cycles"),
            *fundamental,
            *rows,
            Row("Energy"),
            *self._measured(_ENERGY, True, False),
        ]

    def _fundamental(self, readings: Readings, is_flagged: bool) -> list[Row]:
        info, powers = self.scene.buffer.info, readings.load.power
        size = float(np.fmax.reduce([power.apparent for power in powers]))
        texts = {
            name: [
                formatting.amount_within(power[at], readings.power_bound(part), unit_for(info, unit), size).value
                for part, power in enumerate(powers)
            ]
            for at, (name, unit) in enumerate((("P", "W"), ("Q", "var"), ("S", "VA")))
        }
        texts["Power factor"] = [formatting.number(power.factor, 3) for power in powers]
        return [Row(name, [Cell(text, is_flagged) for text in row]) for name, row in texts.items()]

    def _measured(self, rows: dict[str, tuple[str, str]], is_known: bool, is_flagged: bool) -> list[Row]:
        """Values in one unit share their prefix. A cell is empty if the source has no such column."""
        columns, buffer = self.scene.columns, self.scene.buffer
        cells = {name: [*map(of_phase.format, "abc"), total] for name, (of_phase, total) in rows.items()}
        listed = [columns[key] for keys in cells.values() for key in keys if key in columns]
        values = {column.key: buffer.value(column)[0] if is_known else math.nan for column in listed}

        def cell(column: Column) -> Cell:
            size = float(np.fmax.reduce([abs(values[each.key]) for each in listed if each.unit == column.unit]))
            return Cell(formatting.value_of(column, values[column.key], size), is_flagged)

        return [
            Row(name, [cell(columns[key]) if key in columns else Cell("") for key in keys])
            for name, keys in cells.items()
            if columns.keys() & keys
        ]
