"""Reads SEL's compressed event reports: pairs of label and value lines, then the samples, each line with a checksum."""

import csv
import itertools
import math
import re
from collections.abc import Generator, Sequence
from datetime import UTC, datetime

import numpy as np

from drivers.captures.files import File
from drivers.captures.record import Column, Record
from drivers.captures.text.lines import to_number
from drivers.captures.timeline import Piece, TimeAxis
from drivers.device import Floats, Origin, Transformer
from drivers.errors import InputError
from drivers.text_files import read_small_text

_LARGEST = 64 << 20
_CHECKED_LINE = re.compile(r'(.*,)"([0-9A-F]{4})"\s*')
_FILTERED_SAMPLES_A_CYCLE = 8
_SMOOTH_SAMPLES_A_CYCLE = 16
_LEAST_DIGITS = 20


class CevRecord(Record):
    is_filtered = True

    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        text = re.sub("[\x00-\x08]", "", read_small_text(path, _LARGEST))
        lines = [line for line in text.split("\n") if line.strip()]
        header = next((at for at, line in enumerate(lines[:40]) if _labels_channels(line)), 0)
        stated: dict[str, str] = {}
        for labels, values in itertools.pairwise(map(_cells, lines[:header])):
            stated |= dict(zip(labels, values, strict=False)) if {"MONTH", "SAM/CYC_A", "FID"} & {*labels} else {}
        a_cycle, frequency = (to_number(stated.get(key, "")) for key in ("SAM/CYC_A", "FREQ"))
        names = list(itertools.takewhile("TRIG".__ne__, _cells(lines[header]))) if header else []
        if not (names and 2 <= a_cycle <= 1000 and 10 < frequency < 1000):
            raise InputError(
                f"{path} lacks the FREQ, SAM/CYC_A or channel labels of an SEL compressed event report. "
                "Fetch it again with the CEV command, or save the event as COMTRADE."
            )
        self.check_channel_count(len(names))
        self._values, trigger_row = self._read_samples(lines[header + 1 :], len(names))
        self.columns = [Column(name, transformer=_transformer(name, stated)) for name in names]
        nominal = to_number(stated.get("NFREQ", ""))
        self.nominal_frequency = nominal if nominal in (50, 60) else 50.0 if frequency < 55 else 60.0
        declared = a_cycle * to_number(stated.get("NUM_OF_CYC", ""))
        if len(self._values) < declared - a_cycle < 1e9:
            self.tell_of_cut(len(self._values), round(declared))
        self._scale_to_peaks(round(a_cycle), stated)
        trigger_s = self._find_timing(round(a_cycle), frequency, trigger_row)
        station = re.search(r"\bTID *:?= *(.*)", text)
        self.origin = Origin(
            station[1][:64] if station else "", stated.get("FID", "").removeprefix("FID="), trigger_s, False
        )
        self._date(stated, trigger_s)

    def rows(self, columns: Sequence[int]) -> Generator[Floats]:
        yield self._values[:, list(columns)]

    def _read_samples(self, lines: list[str], width: int) -> tuple[Floats, int]:
        lines = list(itertools.takewhile(lambda line: not line.startswith(('"SETTINGS', '"FID')), lines))
        rows = [_cells(line) + [""] * (width + 1) for line in lines]
        values = np.array([[to_number(cell) for cell in row[:width]] for row in rows]).reshape(-1, width)
        # Hardly any line fits where the file was saved again, so only a few that do not are damage.
        is_bad = np.array([not _fits_checksum(line) for line in lines], bool)
        if 0 < is_bad.sum() < len(lines) / 2:
            values[is_bad] = np.nan
            self.warnings.append(f"{is_bad.sum()} line(s) fail their checksum, and count as lost.")
        elif is_bad.any():
            self.notes.append("The checksums do not fit, so the file was saved again. They are not checked.")
        values[(values == -99999) | ~np.isfinite(values)] = np.nan
        marks = [row[width] for row in rows]
        return values, next((marks.index(mark) for mark in ">*" if mark in marks), 0)

    def _scale_to_peaks(self, a_cycle: int, stated: dict[str, str]) -> None:
        """A filtered report's waves peak at their RMS value. The relay's summary of the fault shows if it is one."""
        shown, witness = self._by_currents(a_cycle, stated), "fault current agrees"
        if shown is None:
            shown, witness = self._by_voltages(a_cycle, stated), "voltages agree"
        is_rms = a_cycle <= _FILTERED_SAMPLES_A_CYCLE if shown is None else shown
        reading = "to peak at their RMS value, so they are multiplied by √2" if is_rms else "as instantaneous values"
        if shown is not None:
            self.notes.append(f"The samples are taken {reading}. The relay's own {witness}.")
        else:
            remedy = "0.707107 undoes that" if is_rms else "1.414214 is right for a filtered report"
            self.warnings.append(f"The samples are taken {reading}. Nothing in the file confirms it. --scale {remedy}.")
        if is_rms:
            is_wave = [not re.match(r"FREQ|VDC", column.name) for column in self.columns]
            self._values = self._values * np.where(is_wave, math.sqrt(2), 1)

    def _against_summary(self, symbol: str, a_cycle: int, stated: dict[str, str]) -> list[tuple[float, Floats]]:
        """For each phase of that kind: the summary's RMS value, and the peak of each cycle as a multiple of it."""
        found, turns = [], np.exp(2j * np.pi * np.arange(a_cycle) / a_cycle) * 2 / a_cycle
        for column, values in zip(self.columns, self._values.T, strict=True):
            summary = to_number(stated.get(column.name, "")) * (stated.get("PRIM_VAL") != "NO")
            is_whole = len(values) > a_cycle and np.isfinite(values).all()
            # With no load, a current is a few steps of rounding.
            is_resolved = is_whole and summary > 0 and _is_resolved(values)
            if is_resolved and re.match(rf"{symbol}[ABC]\b", column.name):
                found.append((summary, np.abs(np.convolve(values, turns, "valid")) / summary))
        return found

    def _by_currents(self, a_cycle: int, stated: dict[str, str]) -> bool | None:
        """The summary has the largest current. True if the waves peak at it, and None if it does not tell."""
        found = self._against_summary("I", a_cycle, stated)
        ratio = float(max(found, key=lambda each: each[0])[1].max()) if found else 0.0
        return ratio < 1.2 if 0.9 < ratio < 1.15 or 1.3 < ratio < 1.6 else None

    def _by_voltages(self, a_cycle: int, stated: dict[str, str]) -> bool | None:
        """The summary's voltages may be from any moment, so they tell only if no cycle fits the other reading."""
        found = [ratios for _, ratios in self._against_summary("V", a_cycle, stated)]
        is_rms, is_peak = (
            bool(found) and all(np.abs(ratios / factor - 1).min() < 0.05 for ratios in found)
            for factor in (1, math.sqrt(2))
        )
        return is_rms if is_rms != is_peak else None

    def _find_timing(self, a_cycle: int, frequency: float, trigger_row: int) -> float:
        """The relay samples in step with the frequency that it tracks. Returns the trigger's time."""
        names = [column.name for column in self.columns]
        tracked = self._values[:, names.index("FREQ")] if "FREQ" in names else np.zeros(len(self._values))
        is_known = np.abs(tracked / frequency - 1) < 0.3
        rows = np.arange(len(tracked))
        tracked = np.interp(rows, rows[is_known], tracked[is_known]) if is_known.any() else rows * 0 + frequency
        more = math.ceil(_SMOOTH_SAMPLES_A_CYCLE / a_cycle) if len(set(tracked)) > 1 and len(rows) > 2 * a_cycle else 1
        if more > 1:
            self._values = _upsampled(self._values, a_cycle, more)
        timeline, row, start_s = [], 0, 0.0
        for value, same in itertools.groupby(tracked.tolist()):
            piece = Piece(row, min(more * len(list(same)), len(self._values) - row), start_s, value * a_cycle * more)
            timeline.append(piece)
            row, start_s = row + piece.rows, start_s + piece.rows / piece.rate
        why = f"The relay took {a_cycle} samples in each cycle of the frequency that it tracked."
        doubt = "The report has no clock of its own, so the frequency is only as exact as the relay's FREQ."
        self.time_axis = TimeAxis(timeline, why, doubt=doubt)
        return float(np.sum(1 / tracked[:trigger_row]) / a_cycle)

    def _date(self, stated: dict[str, str], trigger_s: float) -> None:
        try:
            year, month, day, hour, minute, second = (
                int(stated[key]) for key in ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
            )
            moment = datetime(year + 2000 * (year < 100), month, day, hour, minute, second, tzinfo=UTC)
            nanoseconds = round((float(stated.get("MSEC", 0)) / 1e3 % 1 - trigger_s) * 1e9)
        except (KeyError, ValueError, OverflowError):
            self.warnings.append("The report's date cannot be read, so the record is undated.")
            return
        self.start_utc_ns = int(moment.timestamp()) * 10**9 + nanoseconds if 1970 < moment.year < 2200 else None


def _cells(line: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line]))]
    except csv.Error:
        return [cell.strip(' "') for cell in line.split(",")]


def _labels_channels(line: str) -> bool:
    """TRIG ends their labels. As the type of an event that was triggered by hand, it follows numbers."""
    cells = _cells(line)
    return "TRIG" in cells[1:] and all(math.isnan(to_number(cell)) for cell in cells[: cells.index("TRIG")])


def _is_resolved(values: Floats) -> bool:
    """The digits are found from the values, since the same few may repeat in every cycle."""
    digit = next((10.0**-places for places in range(7) if np.allclose(values, values.round(places), 0, 1e-9)), 0.0)
    return bool(np.abs(values).max() > _LEAST_DIGITS * digit)


def _fits_checksum(line: str) -> bool:
    match = _CHECKED_LINE.fullmatch(line)
    return bool(match and sum(map(ord, match[1])) % 65_536 == int(match[2], 16))


def _transformer(name: str, stated: dict[str, str]) -> Transformer:
    bare = name.partition("(")[0]
    ratio = to_number(stated.get(f"PTR_{bare}") or stated.get(f"CTR_{bare}", ""))
    return Transformer(ratio, 1.0, stated.get("PRIM_VAL") == "NO") if 0 < ratio < 1e9 else Transformer()


def _upsampled(values: Floats, a_cycle: int, more: int) -> Floats:
    """A polynomial through four samples a cycle would be 2 % off. The end cycles are repeated as padding."""
    from scipy.signal import resample_poly

    pad = 12 // a_cycle + 1
    padded = np.vstack([*[values[:a_cycle]] * pad, values, *[values[-a_cycle:]] * pad])
    first = pad * a_cycle * more
    return resample_poly(padded, more, 1, window=("kaiser", 10.0))[first : first + more * (len(values) - 1) + 1]
