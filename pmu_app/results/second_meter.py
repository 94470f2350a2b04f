"""Turns the updates of a dated source into one row for each UTC second. Flagged values are left out."""

import dataclasses
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from estimators.reports import CLIPPED, DEAD_LINE, DISTURBED, NO_SIGNAL, PHASES, SHORT_RECORD
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.alarms.report_alarms import unbalance_percent
from pmu_app.measurement.harmonics import highest_order, thd_of_windows, window_cycles
from pmu_app.measurement.update import Update
from pmu_app.results import intervals
from pmu_app.results.intervals import NO_INTERVALS, Intervals

# Columns of the table of reports. The quantities follow.
_TIME, _SECOND, _FLAGS, _CURRENT_FLAGS, _FREQUENCY = range(5)
_LAG_S, _KEPT_S, _CLOCK_STEP_S = 0.1, 0.1, 0.5


def dated(event: Event, update: Update, sample_rate: float) -> Event:
    """One that began before its source had a date has none of its own."""
    if event.utc_ns is not None or update.end_utc_ns is None:
        return event
    return dataclasses.replace(
        event, utc_ns=update.end_utc_ns - round((update.end_index / sample_rate - event.start) * 1e9)
    )


class _Side(NamedTuple):
    """The voltages, or the currents."""

    role: Role
    names: list[str]
    flags: int
    """Its column in the table of reports."""
    step: float
    """A larger change of the RMS within a window would pass for distortion."""
    rms: list[Floats]
    """Times and values that wait for their second to end."""


class SecondMeter:
    def __init__(self, info: DeviceInfo) -> None:
        self._info, quantities = info, intervals.quantities_of(info)
        self._of_power = [name for name in quantities if name[0] in "pq"]
        self._voltages = _Side(Role.VOLTAGE, list(PHASES[: len(info.voltages)]), _FLAGS, 0.05, [])
        self._currents = _Side(Role.CURRENT, [f"i{x}" for x in info.current_phases.lower()], _CURRENT_FLAGS, 0.2, [])
        self._sides = [side for side in (self._voltages, self._currents) if side.names]
        self._latest: Update | None = None
        self._zero_ns = 0
        """The UTC of sample 0, as the clock has it now."""

    def handle(self, update: Update) -> Intervals:
        """The seconds that have ended with it."""
        if update.end_utc_ns is None:
            return NO_INTERVALS
        rate, parts = self._info.sample_rate, []
        zero_ns = update.end_utc_ns - round(update.end_index / rate * 1e9)
        step_s = _CLOCK_STEP_S + 0.02 * len(update.raw) / rate
        if self._latest and (
            update.first_index != self._latest.end_index or abs(zero_ns - self._zero_ns) > step_s * 1e9
        ):
            parts.append(self.finish())
        self._zero_ns = zero_ns
        if self._latest is None:
            self._begin(update)
        self._latest = update
        self._gather(update)
        if len(update.rms.times):
            parts.append(self._take(self._second_at(update.rms.times[-1] - update.reach_s[1] - _LAG_S)))
        return parts[0] if len(parts) == 1 else intervals.joined(parts)

    def finish(self) -> Intervals:
        """What is left, with the part of a second at the end."""
        if not (latest := self._latest) or latest.end_index == self._first_index:
            self._latest = None
            return NO_INTERVALS
        rest, self._latest = self._take(self._second_at((latest.end_index - 1) / self._info.sample_rate) + 1), None
        return rest

    def _begin(self, update: Update) -> None:
        self._first_index = update.first_index
        self._next_second = self._second_at(update.first_index / self._info.sample_rate)
        self._raw: list[Floats] = []
        self._reports: list[Floats] = []
        for side in self._sides:
            side.rms.clear()

    def _second_at(self, time: float) -> int:
        return (self._zero_ns + round(time * 1e9)) // 10**9

    def _gather(self, update: Update) -> None:
        reports, info = update.reports, self._info
        self._raw.append(update.raw)
        if len(reports) and update.utc_ns is not None:
            flags = [reports["quality"], reports["current_quality" if info.currents else "quality"]]
            quantities = [reports["frequency"], unbalance_percent(reports), *(reports[name] for name in self._of_power)]
            self._reports.append(
                np.column_stack([reports["time"], (update.utc_ns + 500) // 10**9, *flags, *quantities])
            )
        if info.voltages:
            self._voltages.rms.append(np.column_stack(update.rms))
        if info.currents:
            values = update.cycles["rms"][:, len(info.voltages) : len(info.measured)]
            self._currents.rms.append(np.column_stack([update.cycles["end"], values]))

    def _take(self, end_second: int) -> Intervals:
        if end_second <= self._next_second:
            return NO_INTERVALS
        info, first_second = self._info, self._next_second
        self._next_second, count = end_second, end_second - first_second
        edges_s = (np.arange(first_second, end_second + 1) * 10**9 - self._zero_ns) / 1e9
        edges = np.ceil(edges_s * info.sample_rate - 1e-6).astype(int) - self._first_index
        raw = np.concatenate(self._raw)
        reports = np.concatenate([np.empty((0, _FREQUENCY + 2 + len(self._of_power))), *self._reports])
        rows = np.full((count, len(intervals.COLUMNS)), np.nan)
        known = np.append(0, np.cumsum(np.isfinite(raw[:, info.columns(info.leading_role)]).all(axis=1)))
        rows[:, intervals.COVERED] = np.diff(known[np.clip(edges, 0, len(raw))]) / np.diff(edges)
        self._add_reports(rows, reports, reports[:, _SECOND].astype(int) - first_second)
        for side in self._sides:
            rms, flags = np.concatenate(side.rms), reports[:, side.flags].astype(int)
            times = rms[:, 0]
            side.rms[:] = [rms[times >= edges_s[-1]]]
            is_clipped = _any_between(flags & (CLIPPED | NO_SIGNAL) == CLIPPED, reports[:, _TIME], times, times)
            values = np.where(is_clipped[:, None], np.nan, rms[:, 1:])
            _fill(rows, [f"{name}_rms" for name in side.names], np.searchsorted(edges_s, times, "right") - 1, values)
            self._add_thd(rows, side, info.values(raw, side.role), edges, reports, rms)
        done = int(np.clip(edges[-1] - round(_KEPT_S * info.sample_rate), 0, len(raw)))
        self._raw, self._first_index = [raw[done:].copy()], self._first_index + done
        self._reports = [reports[max(int(np.searchsorted(reports[:, _TIME], edges_s[-1] - _KEPT_S)) - 1, 0) :]]
        with np.errstate(over="ignore"):
            return Intervals(np.arange(first_second, end_second), rows.astype(np.float32))

    def _add_reports(self, rows: Floats, reports: Floats, places: np.ndarray) -> None:
        is_inside = (places >= 0) & (places < len(rows))
        reports, places = reports[is_inside], places[is_inside]
        flags = reports[:, _FLAGS].astype(int) & ~SHORT_RECORD
        with np.errstate(invalid="ignore"):
            rows[:, intervals.GOOD] = np.bincount(places, flags == 0, len(rows)) / np.bincount(places, None, len(rows))
        all_flags = np.zeros(len(rows), int)
        np.bitwise_or.at(all_flags, places, flags)
        rows[:, intervals.QUALITY] = all_flags
        values = np.where(flags[:, None] == 0, reports[:, _FREQUENCY:], np.nan)
        current_flags = reports[:, _CURRENT_FLAGS].astype(int) & ~SHORT_RECORD
        values[current_flags & ~NO_SIGNAL != 0, 2:] = np.nan
        # With neither a grid nor a current, the power is known all the same.
        values[((flags == NO_SIGNAL) | (flags & DEAD_LINE != 0)) & (current_flags == NO_SIGNAL), 2:] = 0.0
        values[:, 1] = values[:, 1] if len(self._info.voltages) == 3 else np.nan
        _fill(rows, ["frequency", "unbalance", *self._of_power], places, values)

    def _add_thd(
        self, rows: Floats, side: _Side, values: Floats, edges: np.ndarray, reports: Floats, rms: Floats
    ) -> None:
        assert self._latest
        rate, nominal = self._info.sample_rate, self._latest.nominal.frequency
        length, orders = int(window_cycles(nominal) * rate / nominal), highest_order(rate, nominal)
        has_frequency = np.isfinite(reports[:, _FREQUENCY])
        if orders < 2 or not has_frequency.any():
            return
        each_second = max(int(rate // length), 1)
        firsts = (edges[:-1, None] + length * np.arange(each_second)).ravel()
        starts_s = (firsts + self._first_index) / rate
        ends_s, is_flagged = starts_s + length / rate, reports[:, side.flags].astype(int) & ~DISTURBED != 0
        # A step is no harmonic, and at a low report rate no flag need show it.
        is_unsteady = _any_between(is_flagged, reports[:, _TIME], starts_s, ends_s)
        is_unsteady |= _has_step(rms, starts_s, ends_s + 1 / nominal, side.step)
        chosen = np.flatnonzero((firsts >= 0) & (firsts + length <= len(values)) & ~is_unsteady)
        if len(chosen):
            middles_s = starts_s[chosen] + length / rate / 2
            frequencies = np.interp(middles_s, *reports[has_frequency][:, [_TIME, _FREQUENCY]].T)
            thd = thd_of_windows(values[firsts[chosen, None] + np.arange(length)], frequencies, rate, orders)
            _fill(rows, [f"{name}_thd" for name in side.names], chosen // each_second, thd)


def _any_between(is_marked: np.ndarray, times: Floats, starts: Floats, ends: Floats) -> np.ndarray:
    """Among the reports in each stretch, and the one on either side of it."""
    counts = np.append(0, np.cumsum(is_marked))
    first, stop = np.searchsorted(times, starts, "right") - 1, np.searchsorted(times, ends) + 1
    return counts[np.minimum(stop, len(times))] > counts[np.maximum(first, 0)]


def _has_step(rms: Floats, starts: Floats, ends: Floats, share: float) -> np.ndarray:
    """Whether any phase's RMS changes by that share of the strongest. The table's first column is the time."""
    padded = np.vstack([rms[:, 1:], np.full(rms.shape[1] - 1, np.nan)])
    places = np.searchsorted(rms[:, 0], np.column_stack([starts, ends]).ravel())
    low, high = (extreme.reduceat(padded, places)[::2] for extreme in (np.fmin, np.fmax))
    return np.fmax.reduce(high - low, axis=1) > share * np.fmax.reduce(high, axis=1)


def _fill(rows: Floats, quantities: list[str], places: np.ndarray, values: Floats) -> None:
    """`places` has the row of each value, and rises."""
    is_inside = (places >= 0) & (places < len(rows))
    places, values = places[is_inside], values[is_inside]
    if len(places):
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        values = np.where(np.isfinite(values), values, np.nan)
        lowest = np.array([intervals.column_of(name, "min") for name in quantities])
        found = (
            np.fmin.reduceat(values, firsts),
            intervals.weighted_means(values, 1.0, firsts),
            np.fmax.reduceat(values, firsts),
        )
        for step, part in enumerate(found):
            rows[np.ix_(places[firsts], lowest + step)] = part
