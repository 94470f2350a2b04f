"""Minimum, mean and maximum over intervals of the UTC clock, as the history keeps them and the servers get them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats
from estimators.reports import CURRENTS, PHASES
from pmu_app.measurement.meters.cycles import connection_of
from pmu_app.results import formatting

QUANTITIES = (
    "frequency", *(f"{phase}_rms" for phase in PHASES), "unbalance", *(f"{phase}_thd" for phase in PHASES),
    *(f"{phase}_{part}" for part in ("rms", "thd") for phase in CURRENTS), "p", "q", "pa", "pb", "pc",
)  # fmt: skip
STATISTICS = ("min", "mean", "max")
COVERED, GOOD, QUALITY = range(3)
COLUMNS = ("covered", "good", "quality", *(f"{name}_{each}" for name in QUANTITIES for each in STATISTICS))
"""The share of the time that has samples, the share of the reports that are good, and all flags of the others."""
LOWS, MEANS, HIGHS = (slice(3 + place, None, 3) for place in range(3))
TEN_MINUTES = 600


class Intervals(NamedTuple):
    starts: NDArray[np.int64]
    """In seconds since 1970."""
    rows: Floats
    """(n, COLUMNS), with NaN where no value was good."""

    def chosen(self, which: np.ndarray | slice) -> "Intervals":
        return Intervals(self.starts[which], self.rows[which])

    def merged(self, length_s: int, own_length_s: int = 1) -> "Intervals":
        """Into longer intervals, which start at multiples of their length."""
        if not len(self.starts):
            return self
        firsts = np.flatnonzero(np.diff(self.starts // length_s, prepend=-1))
        rows, covered = np.empty((len(firsts), len(COLUMNS))), self.rows[:, [COVERED]].astype(float)
        rows[:, [COVERED]] = np.add.reduceat(covered, firsts) * own_length_s / length_s
        rows[:, [GOOD]] = weighted_means(self.rows[:, [GOOD]], covered, firsts)
        rows[:, QUALITY] = np.bitwise_or.reduceat(self.rows[:, QUALITY].astype(int), firsts)
        rows[:, LOWS] = np.fmin.reduceat(self.rows[:, LOWS], firsts)
        rows[:, MEANS] = weighted_means(self.rows[:, MEANS], covered, firsts)
        rows[:, HIGHS] = np.fmax.reduceat(self.rows[:, HIGHS], firsts)
        return Intervals(self.starts[firsts] // length_s * length_s, rows)


NO_INTERVALS = Intervals(np.empty(0, np.int64), np.empty((0, len(COLUMNS)), np.float32))


def joined(parts: list[Intervals]) -> Intervals:
    """In order of time. Of two with one start, the first stays."""
    starts, rows = (np.concatenate(each) for each in zip(NO_INTERVALS, *parts, strict=True))
    whole = Intervals(starts, rows)
    return whole if (np.diff(starts) > 0).all() else whole.chosen(np.unique(starts, return_index=True)[1])


def weighted_means(values: Floats, weights: Floats | float, firsts: np.ndarray) -> Floats:
    is_known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(np.where(is_known, values * weights, 0.0), firsts)
        return sums / np.add.reduceat(is_known * weights, firsts)


def column_of(quantity: str, statistic: str = "mean") -> int:
    return COLUMNS.index(f"{quantity}_{statistic}")


def quantities_of(info: DeviceInfo) -> list[str]:
    """Those that this source has. Where the currents give no total power, each phase has its own."""
    letters = info.current_phases.lower()
    phases = (*PHASES[: len(info.voltages)], *(f"i{letter}" for letter in letters))
    found = {"frequency", *(f"{phase}_{part}" for phase in phases for part in ("rms", "thd"))}
    if len(info.voltages) == 3:
        found.add("unbalance")
    if info.voltages and info.currents:
        has_total = not np.isnan(connection_of(info).mixing[3]).any()
        found |= {"p", "q"} if has_total else {f"p{letter}" for letter in letters}
    return [name for name in QUANTITIES if name in found]


class Wording(NamedTuple):
    name: str
    unit: str


def wording_of(quantity: str, info: DeviceInfo) -> Wording:
    phase, _, part = quantity.partition("_")
    if part:
        is_voltage = phase in PHASES
        name = ("Vab", "Vbc", "Vca")[PHASES.index(phase)] if is_voltage and info.line_to_line else phase.capitalize()
        unit = formatting.Units.of(info)[not is_voltage]
        return Wording(f"{name} {part.upper()}", unit if part == "rms" else "%")
    if quantity in ("frequency", "unbalance"):
        return Wording(quantity.capitalize(), "Hz" if quantity == "frequency" else "%")
    return Wording(quantity.capitalize(), formatting.power_unit(info, "var" if quantity == "q" else "W"))
