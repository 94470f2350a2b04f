"""Aggregates the stored quantities of a dated source over each UTC second. Flagged values are left out."""

import dataclasses
from typing import Any

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from estimators.reports import CLIPPED, SHORT_RECORD
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.meters.meter import LONGEST_DELAY_CYCLES
from pmu_app.measurement.update import Update
from pmu_app.quantities import intervals
from pmu_app.quantities.catalogue import main_columns
from pmu_app.quantities.intervals import NO_INTERVALS, Intervals
from pmu_app.quantities.quantity import Column, Use
from pmu_app.quantities.rows import IF_CLIPPED, Rows
from pmu_app.quantities.selection import Selection, reconciled

_CLOCK_STEP_S = 0.5
# A report lies on the edge of its second, and rounding must not move it into the one before.
_EARLY_S = 2**-10


def dated(event: Event, update: Update, sample_rate: float) -> Event:
    """The event with a date, which it lacks if it began before its source had one."""
    if event.utc_ns is not None or update.end_utc_ns is None:
        return event
    return dataclasses.replace(
        event, utc_ns=update.end_utc_ns - round((update.end_index / sample_rate - event.start) * 1e9)
    )


class SecondAggregator:
    def __init__(self, info: DeviceInfo) -> None:
        self._info, self.columns = info, main_columns(info, Use.STORED)
        self._selection, self._keys = Selection(info, self.columns), tuple(column.key for column in self.columns)
        self._latest: Update | None = None
        self._zero_ns = 0
        """The UTC of sample 0, as the clock has it now."""

    def handle(self, update: Update) -> Intervals:
        """Returns the seconds that have ended with the update."""
        if update.end_utc_ns is None:
            return NO_INTERVALS
        info, rate, parts = self._info, self._info.sample_rate, []
        zero_ns = update.end_utc_ns - round(update.end_index / rate * 1e9)
        step_s = _CLOCK_STEP_S + 0.02 * len(update.raw) / rate
        if self._latest and (
            update.first_index != self._latest.end_index or abs(zero_ns - self._zero_ns) > step_s * 1e9
        ):
            parts.append(self.finish())
        self._zero_ns = zero_ns
        if self._latest is None:
            self._first_index, self._next_second = update.first_index, self._second_at(update.first_index / rate)
            self._has_sample: list[Any] = []
            self._waiting = {meter: [Rows.empty(2 * len(own))] for meter, own in self._selection.by_meter.items()}
        self._latest = update
        self._has_sample.append(np.isfinite(update.raw[:, info.columns(info.leading_role)]).all(axis=1))
        for meter, rows in self._selection.for_statistics(update.rows):
            ages_s = (update.end_index - rows.times * rate) / update.clock.rate
            self._waiting[meter].append(rows._replace(times=update.end_utc_ns / 1e9 - ages_s + _EARLY_S))
        if len(update.rms.times):
            delay_s = update.reach_s[1] + LONGEST_DELAY_CYCLES / update.nominal.frequency
            # The angles wait for the reference.
            delay_s += (update.settings.wait_s + 1) * bool(info.reference)
            parts.append(self._take(self._second_at(update.rms.times[-1] - delay_s)))
        return parts[0] if len(parts) == 1 else intervals.joined(parts)

    def finish(self) -> Intervals:
        """Returns what is left, with the part of a second at the end."""
        latest, self._latest = self._latest, None
        if not latest or latest.end_index == self._first_index:
            return NO_INTERVALS
        return self._take(self._second_at((latest.end_index - 1) / self._info.sample_rate) + 1)

    def _second_at(self, time: float) -> int:
        return (self._zero_ns + round(time * 1e9)) // 10**9

    def _take(self, end_second: int) -> Intervals:
        if end_second <= self._next_second:
            return NO_INTERVALS
        starts, self._next_second = np.arange(self._next_second, end_second), end_second
        table = np.full((len(starts), 3 + 3 * len(self._keys)), np.nan)
        table[:, intervals.COVERED], table[:, intervals.QUALITY] = self._covered(starts), 0
        for meter, own in self._selection.by_meter.items():
            ready, rest = Rows.followed_by(*self._waiting[meter]).split(end_second)
            self._waiting[meter] = [rest]
            if len((rows := ready.split(starts[0])[1]).times):
                self._fill(table, own, rows, int(starts[0]))
        with np.errstate(over="ignore"):
            return Intervals(starts, table.astype(np.float32), self._keys)

    def _covered(self, starts: np.ndarray) -> Floats:
        edges_s = (np.append(starts, starts[-1] + 1) * 10**9 - self._zero_ns) / 1e9
        edges = np.ceil(edges_s * self._info.sample_rate - 1e-6).astype(int) - self._first_index
        has_sample = np.concatenate(self._has_sample)
        inside = np.clip(edges, 0, len(has_sample))
        # A clock that is being steered may move the next edge back a little.
        done = max(int(inside[-1]) - round(0.1 * self._info.sample_rate), 0)
        self._has_sample, self._first_index = [has_sample[done:]], self._first_index + done
        return np.diff(np.append(0, np.cumsum(has_sample))[inside]) / np.diff(edges)

    def _fill(self, table: Floats, columns: list[Column], rows: Rows, first_second: int) -> None:
        places = np.maximum.accumulate(np.clip(rows.times - first_second, 0, len(table) - 1).astype(int))
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        values, filled = np.where(np.isfinite(rows.values), rows.values, np.nan), places[firsts]
        keys = [column.key for column in columns]
        lowest = np.array([3 + 3 * self._keys.index(key) for key in keys])
        means = intervals.aggregated(values[:, len(keys) :], keys, 1.0, firsts)
        found = reconciled(np.fmin.reduceat(values, firsts), means, np.fmax.reduceat(values, firsts))
        for place, figures in enumerate(found):
            table[np.ix_(filled, lowest + place)] = figures
        # Of the currents' flags only clipping lowers a second's quality. A restless load is no fault.
        is_of_currents = columns[0].quantity.role is Role.CURRENT and columns[0].quantity.flag_rule is IF_CLIPPED
        if is_of_currents or "frequency" in keys:
            flags = rows.flags & (CLIPPED if is_of_currents else ~SHORT_RECORD)
            good = np.add.reduceat(flags == 0, firsts) / np.diff(firsts, append=len(flags))
            table[filled, intervals.GOOD] = np.minimum(table[filled, intervals.GOOD], good) if is_of_currents else good
            quality = table[filled, intervals.QUALITY].astype(np.int64) | np.bitwise_or.reduceat(flags, firsts)
            table[filled, intervals.QUALITY] = quality
