"""The currents and the power in the summary of a run."""

import collections
import copy
from typing import Any, NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from estimators.kernel import Records
from estimators.reports import (
    CURRENTS,
    DEAD_LINE,
    DISTURBED,
    NO_SIGNAL,
    PHASES,
    POWER_FIELDS,
    SHORT_RECORD,
    Quality,
    Reports,
)
from pmu_app.measurement.meters.cycles import NO_CYCLES, connection_of
from pmu_app.measurement.update import Update
from pmu_app.results import formatting
from pmu_app.results.power_totals import PowerTotals, TrueValues
from pmu_app.results.statistics import Statistics, known

_RMS = tuple(f"{name}_rms" for name in CURRENTS)
_POWER = (*POWER_FIELDS, *(f"{part}{letter}" for letter in "abc" for part in "pq"))
# The first reports and cycles are kept for this long after the first steady cycles, at the most.
_FIRST_S, _LONGEST_START_S = 1.5, 30.0
# Shares of the current: a load that is unchanged, two cycles that are steady, and a step.
_SAME_LOAD, _STEADY_CYCLES, _STEP = 0.05, 0.03, 0.2
_WIDEST_BOUND_PERCENT = 10.0
# Shares of the current: none at all, and a start-up that has ended, if it holds for so many seconds.
_AT_REST, _SETTLED, _SETTLED_S = 0.002, 0.003, 0.05


class Stretch(NamedTuple):
    """In seconds, from where the initial voltages are."""

    start: float
    end: float
    is_fit: bool
    """Of steady cycles, rather than of reports."""


class CurrentSummary:
    """Beside the good reports, those of no current count, and those of a restless load.

    Without them, a mean would be that of the quiet moments.
    """

    def __init__(self, info: DeviceInfo) -> None:
        self._info, self._totals = info, PowerTotals(info)
        self._currents, self._power = Statistics((*_RMS, "current_tve_bound")), Statistics(_POWER)
        names = [name.lower() for name in formatting.current_names(info)]
        self._true_names = [
            *(f"{name}_true_rms" for name in (*PHASES[: len(info.voltages)], *names)),
            *(f"{name}_thd" for name in names),
            "p_total",
        ]
        self._true = Statistics(self._true_names)
        self.qualities: collections.Counter[int] = collections.Counter()
        self._first_reports: list[Reports] = []
        self._first_cycles = [NO_CYCLES]
        self._first_sample: Floats | None = None

    def handle(self, update: Update) -> None:
        steady, start_s = update.steady, self._info.first_index / self._info.sample_rate
        waits = _LONGEST_START_S if self._info.voltages and not steady else _FIRST_S
        is_early = update.first_index / self._info.sample_rate < (steady.end_s if steady else start_s) + waits
        if self._first_sample is None and len(update.raw):
            self._first_sample = self._info.values(update.raw[:1], Role.CURRENT)
        if len(reports := update.reports):
            self.qualities.update(reports["current_quality"].tolist())
            is_usable = _counts(reports["current_quality"], reports["current_tve_bound"])
            has_power = is_usable & _counts(reports["quality"], reports["tve_bound"])
            values = np.array([reports[name] for name in (*_RMS, "current_tve_bound", *_POWER)])
            self._currents.add_values(values[: len(_RMS) + 1, is_usable])
            self._power.add_values(values[len(_RMS) + 1 :, has_power])
            if is_early:
                self._first_reports.append(reports[is_usable])
        if is_early:
            self._first_cycles.append(update.cycles)
        _add_windows(self._true, self._totals.take(update))

    def as_json(self) -> dict[str, Any]:
        info, true = self._info, copy.deepcopy(self._true)
        _add_windows(true, *self._totals.rest())
        imported, exported = self._totals.watt_hours()
        return {
            "current_channels": [channel.name for channel in info.currents],
            "current_unit": info.currents[0].unit,
            "good_current_reports": self.qualities[0],
            "flagged_current_reports": count_flags(self.qualities),
            "counted_current_reports": self._currents.count,
            "counted_power_reports": self._power.count,
            **{name: self._of(self._currents, name) for name in _RMS},
            "current_tve_bound": self._currents.of("current_tve_bound"),
            **{name: self._of(self._power, name) for name in _POWER},
            **{name: true.of(name) for name in self._true_names},
            "energy_import": known(imported),
            "energy_export": known(exported),
        }

    def _of(self, statistics: Statistics, name: str) -> dict[str, float | None]:
        """Unknown if most reports do not count: the pauses of a burst-fired heater say nothing of its power."""
        found = statistics.of(name)
        return found if 2 * statistics.count >= self.qualities.total() else dict.fromkeys(found)

    def initial(self, stretch: Stretch | None) -> dict[str, float | None]:
        """From the reports of the stretch, up to the first change of load. Where those come too late, from cycles."""
        reports: Reports = np.concatenate(self._first_reports) if self._first_reports else np.empty(0)
        cycles = np.concatenate(self._first_cycles)
        if stretch and len(cycles):
            margin = 0.1 * np.median(cycles["seconds"])
            # A report describes the middle of a cycle, and a fit whole cycles.
            length = 2 * np.median(cycles["seconds"])
            start, end = np.add(stretch[:2], (length, 0) if stretch.is_fit else (0, length))
            inside = cycles[(cycles["end"] > start - margin) & (cycles["end"] < end + margin)]
            if len(reports) and not stretch.is_fit:
                reports = reports[(reports["time"] >= stretch.start) & (reports["time"] <= stretch.end)]
            if stretch.is_fit or not len(reports):
                return self._of_cycles(inside)
        sizes = np.abs(cycles["phasors"][:2, len(self._info.voltages) : len(self._info.measured)])
        begins_steady = len(sizes) == 2 and np.abs(sizes[1] - sizes[0]).max() <= _STEADY_CYCLES * sizes.max()
        if not len(reports):
            return self._of_cycles(cycles[: 2 if begins_steady and not self._info.voltages else 0])
        levels = np.array([reports[f"i{phase.lower()}_rms"] for phase in self._info.current_phases])
        if is_starting := self._starts_from_rest(sizes, levels):
            settled = _first_settled(reports["time"], levels)
            reports, levels = reports[settled:], levels[:, settled:]
        reach = _SAME_LOAD * levels[:, 0].max()
        if begins_steady and not is_starting and np.abs(levels[:, 0] - sizes[0]).max() > reach:
            return self._of_cycles(cycles[:2])
        has_moved = (np.abs(levels - levels[:, :1]) > reach).any(axis=0)
        first = Statistics((*_RMS, *_POWER))
        first.add(reports[: np.argmax(has_moved) or None])
        return {name: first.of(name)["mean"] for name in (*_RMS, *_POWER)}

    def _starts_from_rest(self, first_cycles: Floats, levels: Floats) -> bool:
        """As a simulation does: no current flows at the first sample, and at once one begins to, or to settle."""
        if self._first_sample is None or len(first_cycles) < 2:
            return False
        first, change = first_cycles[0].max(), np.abs(first_cycles[1] - first_cycles[0]).max()
        is_at_rest = np.abs(self._first_sample).max() <= _AT_REST * first
        return bool(is_at_rest and first > _AT_REST * levels.max() and change > _SETTLED * first)

    def _of_cycles(self, cycles: Records) -> dict[str, float | None]:
        """The mean, up to the first step."""
        info = self._info
        volts, amps = np.split(cycles["phasors"][:, : len(info.measured)], [len(info.voltages)], axis=1)
        is_before = np.abs(np.abs(amps) - np.abs(amps[:1])).max(axis=1) <= _STEP * np.abs(amps[:1]).max(initial=0)
        count = len(amps) if is_before.all() else int(np.argmin(is_before))
        if not count:
            return dict.fromkeys((*_RMS, *_POWER))
        mixing = connection_of(info).mixing
        *phases, total = np.einsum("pvi,nv,ni->p", mixing, volts[:count], amps[:count].conj()) / count
        rms = dict(zip(info.current_phases, np.abs(amps[:count]).mean(axis=0), strict=True))
        power = [total.real, total.imag, abs(total), total.real / (abs(total) or np.nan)]
        power += [part for phase in phases for part in (phase.real, phase.imag)]
        values = [*(rms.get(letter, np.nan) for letter in "ABC"), *(power if info.voltages else [np.nan] * len(power))]
        return dict(zip((*_RMS, *_POWER), map(known, values), strict=True))


def count_flags(qualities: collections.Counter[int]) -> dict[str, int]:
    counts = {flag: sum(count for quality, count in qualities.items() if quality & flag) for flag in Quality}
    return {flag.describe(): count for flag, count in counts.items() if count}


def _first_settled(times: Floats, levels: Floats) -> int:
    """The first report after which the currents hardly move for a while, or else the last."""
    for at, stop in enumerate(np.searchsorted(times, times + _SETTLED_S).tolist()):
        if stop < len(times) and np.ptp(levels[:, at : stop + 1], axis=1).max() <= _SETTLED * levels[:, at].max():
            return at
    return len(times) - 1


def _counts(quality: np.ndarray, bound: Floats) -> np.ndarray:
    return (quality & ~(SHORT_RECORD | NO_SIGNAL | DISTURBED | DEAD_LINE) == 0) & ~(bound > _WIDEST_BOUND_PERCENT)


def _add_windows(statistics: Statistics, windows: TrueValues | None, weight: float = 1.0) -> None:
    if windows:
        statistics.add_values(np.column_stack([*windows[:3], windows.power[:, 3]]).T, weight)
