"""The present value of any quantity as a tile or a table shows it: with its bound where it has one, and its flag."""

import math
from typing import NamedTuple

from pmu_app.quantities.inputs import current_names
from pmu_app.quantities.quantity import Column
from pmu_app.results import formatting
from pmu_app.results.formatting import UNKNOWN, Figure
from pmu_app.results.live_buffer import LiveBuffer
from pmu_app.results.mean_frequency import mean_frequency
from pmu_app.results.status import Readings

_POWERS = ("p", "q", "s")


class Shown(NamedTuple):
    figure: Figure
    is_flagged: bool = False
    detail: str = ""
    """A phasor's angle, or the state of the reports."""


def shown_value(column: Column, buffer: LiveBuffer, readings: Readings) -> Shown:
    key, load, update = column.key, readings.load, buffer.latest.update
    if key == "frequency":
        figure = formatting.number_within(readings.frequency, readings.bounds.frequency, 3, "Hz")
        return Shown(figure, readings.is_flagged, readings.state)
    if key == "rocof":
        return Shown(
            formatting.number_within(readings.rocof, readings.bounds.rocof, 2, "Hz/s", "+"), readings.is_flagged
        )
    if key[0] == "v" and key.endswith("_fundamental"):
        at, nominal = "abc".index(key[1]), update.nominal.voltage if update else None
        rms, bound = readings.rms[at], readings.rms_bounds[at]
        figure = formatting.amount_within(rms, bound, column.unit, nominal)
        return Shown(figure, readings.is_flagged, _angle(readings.angles[at], rms, bound))
    if key.endswith("_fundamental"):
        at = current_names(buffer.info).index(column.name)
        rms, bound = load.rms[at], load.rms_bounds[at]
        detail = _angle(load.angles[at], rms, bound) if load.state == "good" else load.state
        return Shown(formatting.amount_within(rms, bound, column.unit, load.largest_rms), load.is_flagged, detail)
    if key[0] in _POWERS and key[1:] in ("a", "b", "c", ""):
        part = ("a", "b", "c", "").index(key[1:])
        power = load.power[part]
        figure = formatting.amount_within(
            power[_POWERS.index(key[0])], readings.power_bound(part), column.unit, power.apparent
        )
        return Shown(figure, readings.is_power_flagged, f"PF {formatting.number(power.factor, 3)}" * (key[0] == "p"))
    # A source that has stopped has no present values, but keeps its counters.
    if not math.isfinite(readings.time) and not key.startswith("energy"):
        return Shown(Figure(UNKNOWN, ""))
    value, is_flagged = buffer.value(column)
    return Shown(Figure(formatting.value_of(column, value), ""), is_flagged)


def shown_mean_frequency(buffer: LiveBuffer, readings: Readings, seconds: float) -> tuple[Shown, float] | None:
    """Also gives the seconds that it is the mean of. None where the newest reports are not good."""
    update, reports = buffer.latest.update, buffer.reports(readings.time - seconds)
    if readings.is_flagged or update is None or reports is None:
        return None
    if (mean := mean_frequency(reports, update.nominal.frequency, update.report_rate)) is None:
        return None
    return Shown(formatting.number_within(mean.hertz, mean.bound, 5, "Hz"), False, readings.state), mean.seconds


def _angle(degrees: float, rms: float, bound: float) -> str:
    """A phasor that lies within its bound of zero has none."""
    if not rms > 0 or bound >= rms:
        return ""
    return f"∠ {formatting.number_within(degrees, min(math.degrees(bound / rms), 10), 1).value}°"
