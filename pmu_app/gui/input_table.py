"""The table of what each input was taken for, and why."""

from PyQt6.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from drivers.device import DeviceInfo
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import reworded
from pmu_app.measurement.update import Update
from pmu_app.results import formatting
from pmu_app.results.reasons import reasons

_HEADERS = ("Input", "Taken as", "Unit", "Used as", "Why")
_MOST_ROWS = 500


class InputTable(QTableWidget):
    def __init__(self) -> None:
        super().__init__(0, len(_HEADERS))
        self._shown: list[tuple[str, ...]] = []
        self.setHorizontalHeaderLabels(_HEADERS)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        widgets.style_table(self, QHeaderView.ResizeMode.ResizeToContents)

    def show_inputs(self, info: DeviceInfo | None, update: Update | None) -> None:
        rows = _rows(info, update) if info else []
        if rows != self._shown:
            self._shown = rows
            self.setRowCount(len(rows))
            for row, cells in enumerate(rows):
                for column, text in enumerate(cells):
                    self.setItem(row, column, QTableWidgetItem(text))


def _rows(info: DeviceInfo, update: Update | None) -> list[tuple[str, ...]]:
    """The inputs that are measured, then time and the nominal values, then the rest."""
    why = reasons(info, update)
    inputs: list[tuple[str, ...]] = [
        (f"{each.number or '–'}  {each.name[:60]}", each.role, each.unit, each.used_as, reworded(each.why))
        for each in sorted(info.inputs, key=lambda each: (not each.used_as, each.used_as))[:_MOST_ROWS]
    ]
    settled = [("Time", f"{info.sample_rate:.7g}", "S/s", "", why["time"])]
    if update:
        voltage, _, unit = formatting.amount(update.nominal.voltage, info.unit).partition(" ")
        settled += [
            ("Nominal frequency", f"{update.nominal.frequency:g}", "Hz", "", why["nominal_frequency"]),
            *[("Nominal voltage", voltage, unit, "", why["nominal_voltage"])] * bool(info.voltages),
        ]
    used = sum(bool(each.used_as) for each in info.inputs)
    return [*inputs[:used], *settled, *inputs[used:]]
