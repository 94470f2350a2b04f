"""The currents and the power in the text of a summary."""

from typing import Any

from drivers.device import DeviceInfo
from estimators.reports import PHASES
from pmu_app.results import formatting

Row = tuple[str, list[str] | str]
"""A label, and either the initial value, the mean, the minimum and the maximum, or a sentence."""
_UNITS = {"p": "W", "q": "var", "s": "VA"}


def current_rows(found: dict[str, Any], info: DeviceInfo) -> list[Row]:
    """`found` is the summary's JSON."""
    labels, unit = formatting.current_names(info), info.currents[0].unit
    names = [label.lower() for label in labels]
    rows = _in_one_scale(found, [(f"{name}_rms", name.capitalize(), unit) for name in names])
    has_total = found["energy_import"] is not None
    parts = list("pqs") if has_total else [part + letter for letter in "abc" for part in "pq"]
    powers = [(name, name.capitalize(), formatting.power_unit(info, _UNITS[name[0]])) for name in parts]
    # Where the phases cancel, what is left is rounding.
    least = (
        1e-3 * (found["va_true_rms"]["mean"] or 0) * (found[f"{names[0]}_true_rms"]["mean"] or 0)
        if info.voltages
        else 0
    )
    rows += _in_one_scale(found, powers, least)
    if any(value is not None for value in _figures(found, "power_factor")):
        rows.append(("PF", [formatting.number(value, 4) for value in _figures(found, "power_factor")]))
    currents, power = found["counted_current_reports"], found["counted_power_reports"]
    if min(currents, power) < (total := found["reports"]):
        counts = f"{currents} of {total} reports" + f", and {power} for the power" * (power != currents)
        rows.append(("", f"from {counts}. The rest are unsettled, and count only below."))
    sets = [(PHASES[: len(info.voltages)], info.unit), (names, unit)]
    true_rms = [_listed([found[f"{name}_true_rms"]["mean"] for name in each], unit) for each, unit in sets if each]
    rows.append(("True RMS", f"{' and '.join(true_rms)}, on average"))
    if any(distortions := [found[f"{name}_thd"]["mean"] for name in names]):
        listed = ", ".join(formatting.number(percent, 1, "%") for percent in distortions)
        rows.append(("THD of I", f"{listed}, on average while steady"))
    if has_total:
        active = formatting.amount(
            found["p_total"]["mean"], formatting.power_unit(info), max(abs(found["p_total"]["mean"] or 0), least)
        )
        energies = _listed(
            [found["energy_import"], found["energy_export"]],
            formatting.power_unit(info, "Wh"),
            " in and ",
            least / 3600,
        )
        rows.append(("Energy", f"{energies} out, at a mean of {active} with harmonics"))
    return rows


def _figures(found: dict[str, Any], name: str) -> list[float | None]:
    return [found["initial"].get(name), *found[name].values()]


def _in_one_scale(found: dict[str, Any], fields: list[tuple[str, str, str]], least: float = 0.0) -> list[Row]:
    """Each field has its name, label and unit. Those with no value at all are left out."""
    size = max(abs(next(filter(None, _figures(found, name)), 0.0)) for name, _, _ in fields)
    size = max(size, least, *(abs(found[name]["mean"] or 0) for name, _, _ in fields))
    return [
        (label, [formatting.amount(value, unit, size) for value in _figures(found, name)])
        for name, label, unit in fields
        if any(value is not None for value in _figures(found, name))
    ]


def _listed(values: list[float | None], unit: str, separator: str = ", ", least: float = 0.0) -> str:
    size = max(least, *(value or 0 for value in values))
    return separator.join(formatting.amount(value, unit, size) for value in values)
