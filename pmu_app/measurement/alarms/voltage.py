"""Sags, swells and interruptions, by the polyphase rules of IEC 61000-4-30."""

import math
from collections.abc import Callable

import numpy as np

from estimators.kernel import Floats
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.meters.half_cycle_rms import RmsSeries
from pmu_app.settings.model import AlarmSettings

VOLTAGE_KINDS = ("sag", "interruption", "swell")
# The standard's reference takes 0.0033 of each window of 0.2 s.
_SLIDING_S = 0.2 / 0.0033


class SlidingReference:
    """Each phase's own voltage of the last minute, for grids whose voltage is not held near the nominal one."""

    def __init__(self, nominal_voltage: float, phases: int) -> None:
        self._levels, self._time = [nominal_voltage] * phases, math.nan

    def of(self, series: RmsSeries, limits: AlarmSettings) -> Floats:
        """For each row. It stands still in a sag or a swell, or else an interruption would end by itself."""
        found = np.empty(series.values.shape)
        for row, (time, values) in enumerate(zip(series.times.tolist(), series.values.tolist(), strict=True)):
            found[row], share, self._time = self._levels, (time - self._time) / _SLIDING_S, time
            self._levels = [
                level + share * (value - level)
                if limits.sag_pu < value / level < limits.swell_pu and share < 1
                else level
                for level, value in zip(self._levels, values, strict=True)
            ]
        return found


def watch_voltage(
    book: EventBook,
    series: RmsSeries,
    limits: AlarmSettings,
    nominal_voltage: float,
    onset_before: Callable[[float], float | None],
    references: Floats | None = None,
) -> Floats:
    """Returns, for each row, 1 if one of these events was open, and else 0. `references` stand in for the nominal."""
    per_unit = series.values / (nominal_voltage if references is None else references)
    is_open = np.full(len(per_unit), float(any(kind in book.open for kind in VOLTAGE_KINDS)))
    if not is_open.any() and not np.any((per_unit < limits.sag_pu) | (per_unit > limits.swell_pu)):
        return is_open
    margin = limits.voltage_hysteresis_pu
    rows = np.flatnonzero(~np.isnan(per_unit).any(axis=1))
    is_calm = np.all((per_unit >= limits.sag_pu + margin) & (per_unit <= limits.swell_pu - margin), axis=1)[rows]
    # One calm row ends every event, so the calm rows after it change nothing.
    rows = rows[~(is_calm & np.append(False, is_calm[:-1]))]
    states = list(is_open[:1])
    for time, levels, volts in zip(
        *(each[rows].tolist() for each in (series.times, per_unit, series.values)), strict=True
    ):
        lowest, highest = min(levels), max(levels)
        # Kind, the phases beyond its limit, whether it starts, whether it is over, and its extreme.
        for kind, beyond, starts, is_over, extreme in (
            ("sag", [level < limits.sag_pu for level in levels], any, lowest >= limits.sag_pu + margin, min),
            (
                "swell",
                [level > limits.swell_pu for level in levels],
                any,
                highest <= limits.swell_pu - margin,
                max,
            ),
            (
                "interruption",
                [level < limits.interruption_pu for level in levels],
                all,
                highest >= limits.interruption_pu + margin,
                min,
            ),
        ):
            if kind not in book.open:
                if not starts(beyond):
                    continue
                book.begin(kind, time, onset=None if kind == "interruption" else onset_before(time))
            elif is_over:
                book.end(kind, time)
                continue
            event = book.open[kind]
            level = extreme(levels if event.extreme_pu is None else [event.extreme_pu, *levels])
            phases = "".join(name for name, hit in zip("ABC", beyond, strict=False) if hit or name in event.phases)
            if (level, phases) != (event.extreme_pu, event.phases):
                reached = event.extreme if level == event.extreme_pu else volts[levels.index(level)]
                book.amend(kind, phases=phases, extreme_pu=level, extreme=reached)
        states.append(any(kind in book.open for kind in VOLTAGE_KINDS))
    return np.array(states, float)[np.searchsorted(rows, np.arange(len(per_unit)))]
