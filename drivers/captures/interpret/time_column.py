"""Tables whose timing is one of their columns, a stated rate, or the user's `--sample-rate`."""

import abc
import dataclasses
import math
import re
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from drivers.captures import timeline
from drivers.captures.interpret.time_axis import axis_from_stamps
from drivers.captures.interpret.waves import (
    HIGHEST_FREQUENCY,
    LOWEST_FREQUENCY,
    likeness_to_mains,
    spectral_peaks,
    tidy,
)
from drivers.captures.record import TIME_AXIS, Column, Record, first_rows
from drivers.captures.scratch import Spool
from drivers.captures.units import Measurand, parse_unit, seconds_per_unit
from drivers.device import Floats
from drivers.errors import InputError

_TIME_NAME = re.compile(
    r"(?<![a-z])(t|x|ts|utc|secs?|ms|us|ns|micros|millis)(?![a-z])|time|second|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間"
)
_INDEX_NAME = re.compile(r"^(n|i|k|#|no\.?|nr\.?|idx|index|row|samples?|sequence|seq|count|unnamed.*|column \d+|x)$")
_ANGLE_NAME = re.compile(r"(?<![a-z])(cycles?|cyc|deg(rees?)?|rad(ians?)?|wt|angle)(?![a-z])|°")
_DAY_S = 86_400.0
_WRAP = 2.0**32
_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", _DAY_S: "days"}
_EPOCH_RANGE_S = (6e8, 3e9)
# Day 25569 of a spreadsheet is 1 January 1970, and so is day 719529 of MATLAB.
_DAYS_OF_1970 = (25_569, 719_529)


class TableRecord(Record):
    """The subclass lists all of its `fields`, then calls `find_timing`."""

    fields: list[Column]
    first_field_is_axis = False
    _reversed: Spool | None = None

    @abc.abstractmethod
    def field_rows(self, fields: Sequence[int]) -> Generator[Floats]: ...

    def forget_preview(self) -> None:
        """Called once the axes are known, for a reader that noted problems while it had to guess."""

    def rows(self, columns: Sequence[int]) -> Generator[Floats]:
        return self._oldest_first([self._field_of_column[column] for column in columns])

    def find_timing(self, stated_rate: float | None = None, time_field: int | None = None) -> None:
        """A `time_field` that the caller has recognised must give seconds, from `start_utc_ns` if that is set."""
        self.check_channel_count(len(self.fields))
        every = range(len(self.fields))
        preview = first_rows(self.field_rows(every), len(every))
        if len(preview) < 4:
            raise InputError(f"{self.path} holds {len(preview)} samples, too few to estimate from.")
        axes = [at for at in every if at == time_field or self._is_axis(at, preview[:, at])]
        self.first_field_is_axis = 0 in axes
        self._field_of_column = [at for at in every if at not in axes]
        self.columns = [self.fields[at] for at in self._field_of_column]
        if not self.columns:
            raise InputError(f"{self.path} has no column of samples. Its rows must each hold one instant.")
        counters = [at for at in axes if at != time_field and self._is_counter(at, preview[:, at])]
        axes.sort(key=lambda at: (at != time_field, at in counters, not self._names_time(at)))
        rate = stated_rate or self.given_rate
        # A column that only looks like a clock may be an angle, or an energy.
        usable = [
            at
            for at in axes
            if at == time_field
            or self._names_time(at)
            or ((at == 0 or not rate or at in counters) and not _starts_again(preview[:, at]))
        ]
        usable = [
            at for at in usable if not _ANGLE_NAME.search(f"{self.fields[at].name} {self.fields[at].unit}".casefold())
        ]
        clock = next((at for at in usable if rate or at not in counters), None)
        self.left_out += [
            (
                self.fields[at].name,
                TIME_AXIS if at == clock else "It only rises or falls, as a clock does.",
            )
            for at in axes
        ]
        self.forget_preview()
        if clock is not None and np.mean(np.diff(preview[:, clock]) <= 0) > 0.98 and _fall(preview[:, clock]) > 0:
            self._reversed = Spool(len(every), self.field_rows(every))
            preview = first_rows(self._oldest_first(every), len(every))
            self.notes.append("The newest row comes first, so the rows are read from the last.")
        try:
            if clock is not None:
                unit_s = 1.0 if clock == time_field else 1 / rate if rate and clock in counters else None
                self._use_clock(clock, unit_s, preview, stated_rate)
            elif rate:
                self._use_rate(rate)
            else:
                raise InputError(f"{self.path} has no time column and states no rate. Give --sample-rate.")
        except timeline.TimingError as error:
            if not rate or "backwards" in str(error):
                remedy = "Sort or split the file" if "backwards" in str(error) else "Give --sample-rate"
                raise InputError(f"The timestamps of {self.path} {error}. {remedy}.") from None
            self.warnings.append(f"The timestamps {error}, so {rate:.7g} S/s is used.")
            self._use_rate(rate)
        if clock in counters:
            self.time_axis = self.time_axis._replace(why=self._why_rate(rate))

    def _oldest_first(self, fields: Sequence[int]) -> Generator[Floats]:
        if self._reversed is None:
            return self.field_rows(fields)
        return (chunk[:, list(fields)] for chunk in self._reversed.chunks(backwards=True))

    def _names_time(self, field: int) -> bool:
        return bool(_TIME_NAME.search(self.fields[field].name.casefold()))

    def _is_axis(self, field: int, values: Floats) -> bool:
        values, column = values[np.abs(values) < 1e100], self.fields[field]
        unit = parse_unit(column.unit)
        if len(values) < 2 or (unit and unit.quantity is Measurand.VOLTAGE):
            return False
        if field == 0 and re.search("time|second|zeit", column.name.casefold()):
            return True
        values = next(_unwrapped(iter([values])))
        # A falling column may well be a decaying signal.
        steps = np.diff(values) * (-1 if _fall(values) > 0 and (field == 0 or self._names_time(field)) else 1)
        rises, falls = np.mean(steps > 0), np.mean(~(steps >= 0))
        # A square wave seldom falls, but it rises no more often.
        return bool(steps.sum() > 0 and falls < 0.02 and rises > max(0.01, 3 * falls))

    def _is_counter(self, field: int, values: Floats) -> bool:
        column = self.fields[field]
        names_time = self._names_time(field) and not _INDEX_NAME.match(column.name.casefold())
        counts = np.mean(np.abs(np.diff(values)) == 1) > 0.9 and values[0] < 1e9
        return bool(counts and not names_time and not seconds_per_unit(column.unit))

    def _why_rate(self, rate: float | None) -> str:
        return "The rate was given." if rate == self.given_rate else "The file states the rate."

    def _use_rate(self, rate: float) -> None:
        rows = sum(map(len, self.field_rows(self._field_of_column[:1])))
        self.time_axis = timeline.uniform(rows, rate, self._why_rate(rate))

    def _use_clock(self, field: int, unit_s: float | None, preview: Floats, stated_rate: float | None) -> None:
        column, first, values = self.fields[field], float(preview[0, field]), preview[:, self._field_of_column]
        if count := _interleaved_channels(preview[:, field], values):
            raise InputError(
                f"{self.path} has {count} rows for each instant, one for each channel. Pivot it, so that each "
                "channel has a column of its own."
            )
        why = ""
        if unit_s is None:
            unit_s = seconds_per_unit(column.unit) or seconds_per_unit(column.name)
            if unit_s is None:
                unit_s, evidence = self._infer_unit(preview[:, field], values)
                why = f" The column {column.name!r} has no unit, and is taken as {_UNIT_NAMES[unit_s]}{evidence}."
                self.notes += [why.strip()] * (unit_s != 1)
            if (start_ns := _as_date(first, unit_s)) is not None:
                self.start_utc_ns = start_ns
                self.origin = dataclasses.replace(self.origin, has_time_zone=unit_s != _DAY_S)
        elif self.start_utc_ns is not None and self._reversed is not None:
            self.start_utc_ns += round(first * 1e9)

        def stamps() -> Iterator[Floats]:
            return _unwrapped(chunk[:, 0] for chunk in self._oldest_first([field]))

        axis = axis_from_stamps(stamps, unit_s, values, self.given_rate)
        self.time_axis = axis._replace(why=axis.why + why)
        found = max(axis.timeline, key=lambda piece: piece.rows).rate
        if stated_rate and abs(found / stated_rate - 1) > 0.01:
            self.warnings.append(
                f"The header states {stated_rate:.7g} S/s, but the stamps give {found:.7g}, which is used."
            )

    def _infer_unit(self, stamps: Floats, values: Floats) -> tuple[float, str]:
        """The units lie so far apart that only one can put the wave at a power frequency."""
        is_known = np.abs(stamps) < 1e100
        stamps, values = stamps[is_known], values[is_known]
        if len(stamps) < 4 or not stamps[-1] > stamps[0]:
            return 1.0, ""
        step = float(stamps[-1] - stamps[0]) / (len(stamps) - 1)
        usual = float(np.median(np.diff(stamps)))
        # Across a long gap, the mean step is no guide.
        step = usual if usual > 0 and np.diff(stamps).max() > 0.3 * (stamps[-1] - stamps[0]) else step
        if rate := self.given_rate:
            return min(_UNIT_NAMES, key=lambda unit: abs(math.log(step * unit * rate))), ", which fits the given rate"
        merits = [
            (share * likeness_to_mains(peak / step / unit), unit)
            for peak, share in zip(*spectral_peaks(values[:, :64]), strict=True)
            for unit in _UNIT_NAMES
            if share > 0.3 and LOWEST_FREQUENCY < peak / step / unit < HIGHEST_FREQUENCY
        ]
        merit, unit = max(merits, default=(0.0, 1.0))
        if merit > 0.3:
            return unit, ", which puts the wave at a power frequency"
        dates = [unit for unit in _UNIT_NAMES if _as_date(float(stamps[0]), unit) and (unit != _DAY_S or step < 1e-6)]
        return (dates or [1.0])[0], ""


def _unwrapped(chunks: Iterator[Floats]) -> Iterator[Floats]:
    """A board's clock of 32 bits starts again at 0."""
    previous, wraps = math.nan, 0
    for chunk in filter(len, chunks):
        with np.errstate(invalid="ignore"):
            counts = wraps + np.cumsum(np.abs(np.diff(chunk, prepend=previous) + _WRAP) < _WRAP / 100)
        previous, wraps = chunk[-1], int(counts[-1])
        yield chunk + _WRAP * counts


def _interleaved_channels(stamps: Floats, values: Floats) -> int:
    """Coarse stamps repeat too, but then each row follows from the one before."""
    count = round(len(stamps) / len(np.unique(stamps)))
    if not 1 < count < min(50, len(stamps) / 8):
        return 0
    values = tidy(values)
    near, far = (np.abs(values[lag:] - values[:-lag]).mean(axis=0) for lag in (1, count))
    repeats = np.diff(np.flatnonzero(np.diff(stamps)))
    # With coarse stamps, a whole cycle may lie between two of them. Its wave then repeats exactly.
    return count if np.mean(repeats == count) > 0.9 and ((far < 0.5 * near) & (far > 0.01 * near)).any() else 0


def _starts_again(values: Floats) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.min() < 0 < np.median(steps) and -steps.min() > 20 * np.median(steps))


def _fall(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known[0] - known[-1]) if len(known) else 0.0


def _as_date(stamp: float, unit_s: float) -> int | None:
    for zero in _DAYS_OF_1970 if unit_s == _DAY_S else (0,):
        if _EPOCH_RANGE_S[0] < (stamp - zero) * unit_s < _EPOCH_RANGE_S[1]:
            return round((stamp - zero) * unit_s * 1e6) * 1000
    return None
