"""Writes COMTRADE 2013 FLOAT32, which keeps every bit, or the integers of 1999, which every reader takes."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.captures.comtrade.binary import row_layout, status_words
from drivers.captures.scratch import Spool
from drivers.captures.units import without_stale_unit
from drivers.device import Channel, DeviceInfo, Role
from drivers.options import DEFAULT_FORM, Form
from drivers.stored_files import unless_held_open, write_atomically
from drivers.timing.quality import quality_code

ANALOG_ROLES = (Role.VOLTAGE, Role.PPS, Role.CURRENT, Role.REPORTED)
"""In the order in which they are written."""


class _Integers(NamedTuple):
    largest: int
    missing: int


_INTEGERS = {"1999-binary": _Integers(32_767, -32_768), "1999-ascii": _Integers(99_998, 99_999)}


class Timing(NamedTuple):
    """What the CFG says of the samples' times."""

    rate: float
    start_ns: int | None
    quality: int = 0xF
    """As in C37.118. This one says that the time cannot be relied on."""
    leap: int = 0
    """1 if a second was added during the record, and -1 if one was left out."""


class ComtradeWriter:
    """Stores raw samples. Each channel's gain, offset and skew go into the CFG.

    With FLOAT32 the CFG exists from the start and the DAT only grows. Integers wait until their range is known.
    """

    def __init__(self, cfg_path: Path, info: DeviceInfo, form: Form = DEFAULT_FORM) -> None:
        self.cfg_path = cfg_path
        self.dat_path = cfg_path.with_suffix(".DAT" if cfg_path.suffix.isupper() else ".dat")
        self.nominal_frequency = info.nominal_frequency
        self.timing = Timing(info.sample_rate, info.start_utc_ns, quality_code(info.origin.time_error_s))
        self.rows = 0
        self._info, self._form, self._integers = info, form, _INTEGERS.get(form)
        # Timestamps have 32 bits, which is 71 minutes of microseconds.
        self._tick_us = int((info.sample_count or 0) / info.sample_rate // 4200) + 1
        self._analogs, self._statuses = info.columns(*ANALOG_ROLES), info.columns(Role.STATUS)
        self._extent = np.zeros(len(self._analogs))
        self._waiting = Spool(len(info.channels)) if self._integers else None
        self._write_cfg(is_synced=False)
        self._file = self.dat_path.open("wb", buffering=0)

    @property
    def steps(self) -> np.ndarray:
        """For each analog channel, what one stored count is worth in raw units."""
        if not self._integers:
            return np.ones(len(self._extent))
        return np.where(self._extent > 0, self._extent / self._integers.largest, 1.0)

    def write(self, samples: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            samples = samples.astype(np.float32, copy=False)
        analogs = samples[:, self._analogs]
        if self._waiting is None:
            self._append(self._binary(self.rows, analogs, samples[:, self._statuses], "<f4"))
        else:
            self._waiting.put(self.rows, samples)
        self.rows += len(samples)
        self._extent = np.fmax(self._extent, np.abs(analogs).max(axis=0, where=np.isfinite(analogs), initial=0))

    def flush(self) -> None:
        """Waits for the disk. Another thread may go on writing meanwhile."""
        os.fsync(self._file.fileno())
        with unless_held_open():
            # The disk budget may have removed the record since its last sample.
            if self.dat_path.exists():
                self._write_cfg(is_synced=True)

    def close(self) -> None:
        try:
            for data in self._as_integers():
                self._append(data)
            self.flush()
        finally:
            self._file.close()

    def _append(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _counters(self, first: int, count: int) -> np.ndarray:
        numbers = np.arange(first, first + count)
        return np.column_stack([numbers + 1, np.rint(numbers * (1e6 / self._info.sample_rate / self._tick_us))])

    def _binary(self, first: int, values: np.ndarray, statuses: np.ndarray, value_type: str) -> bytes:
        rows = np.empty(len(values), row_layout(value_type, len(self._analogs), len(self._statuses)))
        rows["status"] = status_words(statuses)
        rows["counters"], rows["values"] = self._counters(first, len(values)), values
        return rows.tobytes()

    def _as_integers(self) -> Iterator[bytes]:
        if self._waiting is None or self._integers is None:
            return
        first = 0
        for chunk in self._waiting.chunks():
            analogs, statuses = chunk[:, self._analogs], chunk[:, self._statuses] > 0
            counts = np.where(np.isfinite(analogs), np.rint(analogs / self.steps), self._integers.missing)
            if self._form == "1999-binary":
                yield self._binary(first, counts, statuses, "<i2")
            else:
                rows = np.column_stack([self._counters(first, len(chunk)), counts, statuses]).astype(np.int64).tolist()
                yield "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
            first += len(chunk)

    def _write_cfg(self, is_synced: bool) -> None:
        info, origin, count = self._info, self._info.origin, len(self._extent)
        year, data_type = self._form.upper().split("-")
        labels = [*phase_labels(info), *(channel.phase for channel in info.having(*ANALOG_ROLES[1:]))]
        statuses = info.having(Role.STATUS)
        rate, start_ns = self.timing.rate, self.timing.start_ns or 0
        lines = [
            f"{_field(origin.station or info.name)},{_field(origin.recorder or 'desktop-pmu')},{year}",
            f"{count + len(statuses)},{count}A,{len(statuses)}D",
            *(self._channel_line(at, channel, labels[at]) for at, channel in enumerate(info.having(*ANALOG_ROLES))),
            *(f"{number},{_field(channel.name)},,,0" for number, channel in enumerate(statuses, 1)),
            f"{self.nominal_frequency or 0:g}",
            "1",
            f"{float(rate)!r},{self.rows}",
            _date(start_ns),
            _date(start_ns + round(origin.trigger_s * 1e9)),
            data_type,
            # The rows were stamped by the stated rate.
            f"{self._tick_us * info.sample_rate / rate:.12g}",
        ]
        if year == "2013":
            lines += ["0,0" if origin.has_time_zone else "x,x", f"{self.timing.quality:X},{self.timing.leap % 3}"]
        write_atomically(self.cfg_path, "\r\n".join(lines) + "\r\n", is_synced=is_synced)

    def _channel_line(self, at: int, channel: Channel, phase: str) -> str:
        extent, transformer = self._integers.largest if self._integers else self._extent[at], channel.transformer
        return (
            f"{at + 1},{_field(without_stale_unit(channel.name))},{phase},"
            f"{_field(channel.circuit)},{_field(channel.unit)},"
            f"{float(channel.gain * self.steps[at])!r},{float(channel.offset)!r},{channel.skew_s * 1e6:.6f},"
            f"{-extent:.7g},{extent:.7g},{transformer.primary:.12g},{transformer.secondary:.12g},"
            f"{'S' if transformer.values_are_secondary else 'P'}"
        )


def float_layout(info: DeviceInfo) -> np.dtype:
    """Of a row in the default form."""
    return row_layout("<f4", len(info.having(*ANALOG_ROLES)), len(info.having(Role.STATUS)))


def phase_labels(info: DeviceInfo) -> tuple[str, ...]:
    return ((("AB", "BC", "CA") if info.line_to_line else ("A", "B", "C")) * len(info.voltages))[: len(info.voltages)]


def _field(text: str) -> str:
    return text.replace(",", " ").strip()[:128]


def _date(utc_ns: int) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=(utc_ns + 500) // 1000)
    return moment.strftime("%d/%m/%Y,%H:%M:%S.%f")
