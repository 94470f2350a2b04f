"""The table of a run's measuring points, as the terminal and the window show it."""

import math
from typing import NamedTuple

import numpy as np

from estimators.reports import SHORT_RECORD, UNSYNCHRONISED, Quality
from pmu_app.results import formatting
from pmu_app.results.record.tables import Cell, Row
from pmu_app.results.status import Latest, Readings

HEADER = ("Point", "Frequency", "Voltage", "Angle", "Slip", "State", "Clock", "Reception")


class Against(NamedTuple):
    """A point against the reference, now."""

    angle: float = math.nan
    bound: float = math.nan
    slip: float = math.nan
    ratio: float = math.nan
    quality: int = 0

    @classmethod
    def of(cls, latest: Latest, readings: Readings) -> "Against":
        if (row := latest.angle) is None or not math.isfinite(readings.time):
            return cls()
        values = (float(row[name]) for name in ("angle", "angle_bound", "frequency_difference", "voltage_ratio"))
        angle, bound, slip, ratio = values
        return cls(angle, bound, slip, ratio, int(row["quality"]) & ~SHORT_RECORD)

    @property
    def is_slip_flagged(self) -> bool:
        return bool(self.quality & ~UNSYNCHRONISED)

    def describe_flags(self) -> str:
        return f"angle {Quality(self.quality).describe()}" if self.quality else ""

    def describe_angle(self) -> str:
        value, bound = formatting.number_within(self.angle, self.bound, 2, sign="+")
        return value + "°" * math.isfinite(self.angle) + f" {bound}" * bool(bound)


def point_row(name: str, latest: Latest, readings: Readings, is_reference: bool) -> Row:
    update, against, is_flagged = latest.update, Against.of(latest, readings), readings.is_flagged
    volts = float(np.mean(readings.rms)) if readings.rms else math.nan
    state = against.describe_flags() if against.quality and not is_flagged else readings.state
    reception = ""
    if update and (now := update.reception):
        reception = f"{formatting.number(now.rate, 1)}/s, {now.missing} missing"
        reception += f", {formatting.delay(now.delay_s)} late" * math.isfinite(now.delay_s)
    return Row(name, [
        Cell(formatting.number_within(readings.frequency, readings.bounds.frequency, 3, "Hz").value, is_flagged),
        Cell(formatting.amount(volts, latest.info.unit, update.nominal.voltage if update else None), is_flagged),
        Cell("reference") if is_reference else Cell(against.describe_angle(), bool(against.quality)),
        Cell("" if is_reference else formatting.number(against.slip, 3, "Hz", "+"), against.is_slip_flagged),
        Cell(state, state != "good"),
        Cell(update.clock.describe() if update else ""),
        Cell(reception),
    ])  # fmt: skip
