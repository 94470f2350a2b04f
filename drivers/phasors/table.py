"""Reads a text table of phasors: one of our own report logs, or a concentrator's export."""

import contextlib
import dataclasses
import itertools
import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from drivers.captures.files import File
from drivers.captures.text.date_times import DATE, DATE_TIME, DateTimeReader
from drivers.captures.text.dialect import AmbiguousNumbers, Dialect, is_number, sniff
from drivers.captures.text.lines import line_chunks
from drivers.device import DeviceInfo, Floats, Origin, system_frequency
from drivers.errors import InputError
from drivers.phasors.axis import FrameAxis
from drivers.phasors.rows import ClockState, Extras, make_rows
from drivers.phasors.status import clock_of, quality_of
from drivers.phasors.stored import LONGEST_GAP_S, StoredPmu, keep_rows, new_spool
from drivers.phasors.table_columns import PmuColumns, find_pmus, has_only_deviation, joined_header

HIGHEST_RATE = 250.0
"""Any faster table but our own is taken for waveforms."""
_HEADER_WITHIN, _ROWS_AT_A_TIME = 40, 2000
_OURS = ["time", "frequency", "rocof"]
_CLOCKS = {
    "locked": ClockState.LOCKED,
    "holdover": ClockState.HOLDOVER,
    "not synchronised": ClockState.NOT_SYNCHRONISED,
}
_TIME = re.compile(r"(?i)time|^t\b|^soc$|utc|epoch|^date")
# The sizes of numbers that count from 1970, and what makes seconds of them.
_EPOCHS = {(3e8, 5e9): 1.0, (3e11, 5e12): 1e-3, (3e14, 5e15): 1e-6, (6.2e17, 6.7e17): 1e-7, (7e17, 5e18): 1e-9}
# Historians write these for a value that is absent.
_PLACEHOLDERS = (-9999, -99_999, -999_999)
_TICKS_TO_1970_S = 62_135_596_800


def has_pmus(file: File) -> bool:
    with contextlib.closing(line_chunks(file)) as chunks:
        return _table_in(file, chunks) is not None


def read_pmus(file: File) -> list[StoredPmu]:
    """Empty if it is no table of phasors."""
    with contextlib.closing(line_chunks(file)) as chunks:
        return found[0].read(found[1]) if (found := _table_in(file, chunks)) else []


def _table_in(file: File, chunks: Iterator[list[str]]) -> "tuple[_Table, Iterator[str]] | None":
    """With the lines after its header."""
    lines = (line for chunk in chunks for line in chunk if line.strip())
    head = list(itertools.islice(lines, _HEADER_WITHIN + _ROWS_AT_A_TIME))
    for place, line in enumerate(head[:_HEADER_WITHIN]):
        mark = max(",;\t|", key=lambda mark: len(Dialect(mark).split(line)) if mark in line else 0)
        rows = [Dialect(mark).split(each) for each in head[place : place + 3]] if mark in line else [[]]
        if find_pmus(names := joined_header(rows) or rows[0]):
            try:
                table = _Table(file, names, mark, head[place + 1 :])
            except AmbiguousNumbers as error:
                raise InputError(f"{file} {error}.") from None
            return (table, itertools.chain(head[place + 1 :], lines)) if table.is_of_phasors else None
        if has_only_deviation(names):
            raise InputError(
                f"{file} has phasors, but only the frequency's deviation. Export the frequency itself, in Hz."
            )
    return None


class _Table:
    def __init__(self, file: File, names: list[str], mark: str, lines: list[str]) -> None:
        self._header = names
        self._file, self._is_ours, self._pmus = file, names[:3] == _OURS, find_pmus(names)
        found = sniff(lines) if lines else Dialect(mark)
        self._dialect = Dialect(mark, found.decimal, found.has_grouping) if found.delimiter == mark else Dialect(mark)
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._start_s: float | None = None
        self._origin = Origin()
        self._hex_columns: set[int] = set()
        rows = [row for row in map(self._cells, lines) if is_number(row[self._pmus[0].frequency])]
        rows = rows or [self._cells(line) for line in lines if self._is_ours]
        self._seconds = self._time_reader(rows)
        self._rate = _rate_of(np.array([self._seconds(row) for row in rows]))
        self.is_of_phasors = self._is_ours or (bool(rows) and not self._rate > HIGHEST_RATE)
        if self.is_of_phasors and not 1e-4 < self._rate < 1e7:
            raise InputError(
                f"{file} has phasors, but no rising times for two rows or more. If a spreadsheet has saved it, "
                "that may have cut the times short: export it again."
            )
        # It counts from the first cell that it reads, and counts midnights.
        self._seconds, self._first_rows = self._time_reader(rows), rows

    def read(self, lines: Iterator[str]) -> list[StoredPmu]:
        axis, unread = FrameAxis[list[str]](self._rate, LONGEST_GAP_S), 0
        first = self._numbers(self._first_rows)
        valued = [self._with_values(pmu, first) for pmu in self._pmus]
        pmus = [(pmu, factor, new_spool(len(pmu.pairs))) for pmu, factor in valued if pmu.pairs]
        while True:
            batch = [self._cells(line) for line in itertools.islice(lines, _ROWS_AT_A_TIME)]
            for row in batch:
                if math.isfinite(seconds := self._seconds(row)):
                    axis.add(seconds + (self._start_s or 0.0), seconds, row)
                else:
                    unread += axis.start_slot is not None
            if placed := axis.take(is_last=not batch):
                places, shifts, rows = zip(*placed, strict=True)
                column = self._numbers(list(rows))
                for pmu, to_degrees, spool in pmus:
                    magnitudes = np.column_stack([column(each.magnitude) * each.factor for each in pmu.pairs])
                    magnitudes[magnitudes < 0] = np.nan
                    degrees = to_degrees * np.column_stack([column(each.angle) for each in pmu.pairs])
                    extras = self._extras(pmu, list(rows), column).shifted(np.array(shifts))
                    keep_rows(spool, np.array(places), make_rows(magnitudes, degrees, extras))
            if not batch:
                break
        self._warnings += [f"{unread} row(s) have no time that can be read, and are left out."] * bool(unread)
        self._warnings += [f"{axis.late} row(s) repeat an earlier time, and are left out."] * bool(axis.late)
        if not pmus:
            raise InputError(f"{self._file} has no phasor with a value in its first {len(self._first_rows)} rows.")
        return [
            StoredPmu(pmu.station, [each.phasor for each in pmu.pairs], spool, self._info(pmu, axis, first))
            for pmu, _, spool in pmus
        ]

    def _cells(self, line: str) -> list[str]:
        """A row of another width is cut off or damaged, and none of it can be trusted."""
        is_plain = not any(mark in line for mark in "\"'= ")
        cells = line.split(self._dialect.delimiter) if is_plain else self._dialect.split(line)
        width = len(self._header)
        is_whole = width - (not self._header[-1]) <= len(cells) and not any(cells[width:])
        return [*cells, ""][:width] if is_whole else [""] * width

    def _numbers(self, rows: list[list[str]]) -> Callable[[int], Floats]:
        def column(at: int) -> Floats:
            values = numbers(at)
            return np.where(np.isin(values, _PLACEHOLDERS), np.nan, values)

        def numbers(at: int) -> Floats:
            cells = [row[at] or "nan" for row in rows]
            if self._dialect.decimal == "." and not self._dialect.has_grouping:
                with contextlib.suppress(ValueError):
                    return np.array(cells, np.float64)
            return np.array([self._dialect.number(cell) for cell in cells])

        return column

    def _time_reader(self, rows: list[list[str]]) -> Callable[[list[str]], float]:
        """A date goes before a count of seconds. It gives the seconds from `_start_s`, or else from any origin."""
        first, dates = rows[0] if rows else [], DateTimeReader()
        clocks = [at for at, cell in enumerate(first) if DATE_TIME.fullmatch(cell)]
        days = [at for at, cell in enumerate(first) if DATE.fullmatch(cell)]
        if clocks:
            parts = clocks[:1] if DATE.match(first[clocks[0]]) else [*days[:1], clocks[0]]
            dates.seconds(" ".join(first[at] for at in parts))
            self._start_s = None if dates.start_utc_ns is None else dates.start_utc_ns / 1e9
            self._origin = Origin(has_time_zone=dates.has_time_zone)
            unclear = f"The date {dates.unclear_date} may have its day or its month first, so the record has no date."
            self._warnings = [unclear] * bool(dates.unclear_date)
            unzoned = self._start_s and not dates.has_time_zone
            self._notes = ["The table gives no time zone. Its times are taken as UTC."] * bool(unzoned)
            return lambda row: dates.seconds(" ".join(row[at] for at in parts))
        at = next((at for at, cell in enumerate(first) if is_number(cell) and _TIME.search(self._header[at])), None)
        if at is None:
            return lambda row: math.nan
        value = self._dialect.number(first[at])
        unit = next((unit for (low, high), unit in _EPOCHS.items() if low < value < high), None)
        self._start_s = unit and -_TICKS_TO_1970_S * (unit == 1e-7) + 0.0
        unit = unit or (1e-3 if re.search(r"(?i)(?<![a-z])ms(?![a-z])", self._header[at]) else 1.0)
        return lambda row: self._dialect.number(row[at]) * unit

    def _with_values(self, pmu: PmuColumns, column: Callable[[int], Floats]) -> tuple[PmuColumns, float]:
        """Each phasor gets an early value, and one without any goes. Also gives the factor to degrees."""
        pairs = [each for each in pmu.pairs if np.isfinite(column(each.magnitude)).any()]
        if not pairs:
            return PmuColumns(pmu.station, pmu.frequency), 1.0
        angles = np.column_stack([column(each.angle) for each in pairs])
        unit = pairs[0].angle_unit[:3] or "deg" * self._is_ours or self._angle_unit(pmu, angles, column)
        factor = math.degrees(1) if unit == "rad" else 1.0
        row = int(np.argmax(np.isfinite(angles).sum(axis=1)))
        values = [
            column(each.magnitude)[row] * np.exp(1j * np.radians(factor * angle))
            for each, angle in zip(pairs, angles[row], strict=True)
        ]
        pairs = [
            each._replace(phasor=each.phasor._replace(value=value)) for each, value in zip(pairs, values, strict=True)
        ]
        return PmuColumns(pmu.station, pmu.frequency, pmu.rocof, pmu.status, pairs), factor

    def _angle_unit(self, pmu: PmuColumns, angles: Floats, column: Callable[[int], Floats]) -> str:
        """Where the header has none: small angles are radians if they turn as slowly as the frequency then says."""
        if np.fmax.reduce(np.abs(angles), axis=None, initial=0) > 2 * math.pi + 0.01:
            return "deg"
        hertz = column(pmu.frequency)
        expected = np.nansum(np.abs(hertz - (_nominal(hertz) or np.nan))) / self._rate * 2 * math.pi
        turned = np.nansum(np.abs(np.angle(np.exp(1j * np.diff(angles[:, 0])))))
        apart = np.abs(np.angle(np.exp(1j * np.diff(angles[0]))))
        if (np.abs(apart - 2 * math.pi / 3) < 0.1).sum() >= 2 or (expected > 0.1 and 0.5 < turned / expected < 2):
            self._notes.append("The angles are taken as radians.")
            return "rad"
        self._warnings.append(
            "The angles are all small, and are taken as degrees. For radians, end their names in (rad)."
        )
        return "deg"

    def _extras(self, pmu: PmuColumns, rows: list[list[str]], column: Callable[[int], Floats]) -> Extras:
        extras = Extras(column(pmu.frequency), np.nan if pmu.rocof is None else column(pmu.rocof))
        if self._is_ours:
            places = {name: at for at, name in enumerate(self._header)}
            places |= {"time_error": places["utc_error"]} if "utc_error" in places else {}
            found = {name: column(places[name]) for name in Extras._fields[2:] if name in places and name != "clock"}
            if "clock" in places:
                found["clock"] = np.array([_CLOCKS.get(row[places["clock"]], ClockState.UNSTATED) for row in rows])
            return extras._replace(**found)
        if pmu.status is None:
            return extras
        stat = self._status_words(pmu.status, rows)
        clock, error = clock_of(stat, np.zeros_like(stat), version=1)
        return extras._replace(
            quality=quality_of(stat), current_quality=quality_of(stat), clock=clock, time_error=error
        )

    def _status_words(self, at: int, rows: list[list[str]]) -> np.ndarray:
        """In decimal, or in hexadecimal once the column has shown that. In decimal, 8000 would be no likely status."""
        texts = [row[at].replace(" ", "").lower().removesuffix(".0") for row in rows]
        if any(re.fullmatch(r"0x[0-9a-f]+|0[0-9a-f]{3}|[1-9]000|(?=.*[a-f])[0-9a-f]{4}", text) for text in texts):
            self._hex_columns.add(at)
        return np.array([_status_word(text, 16 if at in self._hex_columns else 10) for text in texts])

    def _info(self, pmu: PmuColumns, axis: FrameAxis[list[str]], column: Callable[[int], Floats]) -> DeviceInfo:
        notes = self._notes + ["It has no status, so nothing tells which values its PMU has marked."] * (
            pmu.status is None and not self._is_ours
        )
        return DeviceInfo(
            self._file.name, self._rate, (), start_utc_ns=None if self._start_s is None else axis.start_ns,
            nominal_frequency=_nominal(column(pmu.frequency)), notes=tuple(notes), warnings=tuple(self._warnings),
            origin=dataclasses.replace(self._origin, off_grid_s=axis.off_grid_s),
            why_nominal_frequency="The first frequencies lie nearest to it.",
            line_to_line=self._is_ours and self._is_log_of_lines(column),
        )  # fmt: skip

    def _is_log_of_lines(self, column: Callable[[int], Floats]) -> bool:
        """An older log has no column for it, but shows it by a power that is √3 under that of its phasors."""
        places = {name: at for at, name in enumerate(self._header)}
        if "line_to_line" in places:
            return True
        for names in ((f"v{x}_rms", f"i{x}_rms", f"s{x}") for x in "abc"):
            if places.keys() >= set(names):
                volts, amps, power = (column(places[name]) for name in names)
                if (is_known := (volts * amps > 0) & (power > 0)).any():
                    return float(np.median(power[is_known] / (volts * amps)[is_known])) < 0.8
        return False


def _nominal(hertz: Floats) -> float | None:
    known = hertz[np.isfinite(hertz) & (hertz > 0)]
    return system_frequency(float(np.median(known)), 0.1) if len(known) else None


def _rate_of(times: Floats) -> float:
    """Stamps may be rounded to milliseconds, and some rows may be missing."""
    steps = np.diff(times[np.isfinite(times)])
    if not len(steps) or not (usual := float(np.median(steps))) > 0:
        return math.nan
    rate = (
        1 / float(steps[np.abs(steps / usual - 1) < 0.4].mean()) if np.abs(steps / usual - 1).min() < 0.4 else 1 / usual
    )
    whole = round(rate) if rate > 0.9 else 1 / round(1 / rate)
    return float(whole) if abs(whole / rate - 1) < 0.01 else round(rate, 4)


def _status_word(text: str, base: int) -> int:
    """One that is no number counts as good only if it says so."""
    try:
        return int(text, base) & 0xFFFF
    except ValueError:
        return 0 if text in ("ok", "good", "valid", "normal") else 0xE000
