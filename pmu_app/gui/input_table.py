"""The table of what each input was taken for, and why."""

from collections.abc import Sequence

from drivers.device import DeviceInfo
from pmu_app.gui.dialogs.fields import reworded
from pmu_app.gui.row_table import RowTable
from pmu_app.measurement.update import Update
from pmu_app.results import formatting
from pmu_app.results.reasons import reasons

_HEADERS = ("Input", "Taken as", "Unit", "Used as", "Why")
_MOST_ROWS = 500


class InputTable(RowTable):
    _shown: Sequence[tuple[str, ...]] = ()

    def show_inputs(self, info: DeviceInfo | None, update: Update | None) -> None:
        if (rows := _rows(info, update) if info else []) != self._shown:
            self._shown = rows
            self.show_text([_HEADERS, *rows])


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
