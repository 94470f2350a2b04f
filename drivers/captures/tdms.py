"""Reads NI's TDMS files."""

import logging
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from drivers.captures.files import File, library_errors, size_of
from drivers.captures.interpret.time_column import TableRecord
from drivers.captures.record import Column
from drivers.captures.scratch import chunk_rows
from drivers.device import Floats
from drivers.errors import InputError

# Its warnings about cut-off files are replaced by ours.
log_manager.set_level(logging.ERROR)
# From 1971 to about 2200.
_EARLIEST_NS, _LATEST_NS = 365 * 86_400 * 10**9, 84_000 * 86_400 * 10**9
# So much may be cut from the channels that start first. Beyond it, the others get lost samples instead.
_MOST_CUT_S = 0.05


class TdmsRecord(TableRecord):
    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        with library_errors(path, "TDMS"), path.open("rb") as stream, TdmsFile.open(stream) as file:
            channels = [channel for group in file.groups() for channel in group.channels() if _holds_numbers(channel)]
            if not channels:
                raise InputError(f"{path} holds no channel of numbers. It may be cut off.")
            longest = max(channels, key=len)
            interval = longest.properties.get("wf_increment")
            kept = [c for c in channels if c.properties.get("wf_increment") == interval and len(c) >= len(longest) / 2]
            every = [channel for group in file.groups() for channel in group.channels()]
            self.left_out += [(c.name, "It has another rate, length or type.") for c in every if c not in kept]
            if len(kept) < len(channels):
                self.notes.append(f"{len(channels) - len(kept)} channel(s) of another rate or length are ignored.")
            # LabVIEW writes an increment of 1 for data that has no timing.
            rate = 1 / float(interval) if interval and 1e-12 < interval < 1e6 and interval != 1 else None
            kept, skews_s = self._align(kept, longest, rate)
            if self._length > size_of(path):
                raise ValueError("it declares more samples than it has bytes")
            if file.file_status.incomplete_final_segment or min(map(len, kept)) < len(longest):
                self.warnings.append(f"The file may be cut off. It holds {self._length} samples of every channel.")
            self._paths = [(channel.group_name, channel.name) for channel in kept]
            prefixed = len({group for group, _ in self._paths}) > 1
            self.fields = [
                Column(
                    f"{c.group_name}/{c.name}" if prefixed else c.name,
                    str(c.properties.get("unit_string", "")),
                    skew_s=skew_s,
                )
                for c, skew_s in zip(kept, skews_s, strict=True)
            ]
            if (start_ns := _start_ns(longest)) and _EARLIEST_NS < start_ns < _LATEST_NS:
                self.start_utc_ns = start_ns + round(self._firsts[kept.index(longest)] / (rate or 1) * 1e9)
        self.find_timing(rate)

    def _align(self, channels: list[Any], main: Any, rate: float | None) -> tuple[list[Any], list[float]]:
        """Each channel has a start of its own. Returns those that overlap the main one, and their skews from it."""
        kept, lags = [], list[float]()
        for channel in channels:
            own, mains = _start_ns(channel), _start_ns(main)
            is_comparable = own is not None and mains is not None and (own > _EARLIEST_NS) == (mains > _EARLIEST_NS)
            lag = ((own or 0) - (mains or 0)) * 1e-9 * rate if rate and is_comparable else 0.0
            if abs(lag) > len(main) / 2:
                self.left_out.append((channel.name, "It was sampled at another time than the others."))
            else:
                kept.append(channel)
                lags.append(lag)
        shifts = [round(lag) for lag in lags]
        self._firsts = [max(shifts) - shift for shift in shifts]
        self._length = max(min(len(channel) - first for channel, first in zip(kept, self._firsts, strict=True)), 0)
        if rate and (spread := max(shifts) - min(shifts)) > _MOST_CUT_S * rate:
            self._firsts = [first - spread for first in self._firsts]
            self._length += 2 * spread
        if rate and max(lags) > min(lags):
            spread_s = (max(lags) - min(lags)) / rate
            text = f"The channels' start times differ by up to {spread_s * 1e3:.4g} ms, which is allowed for."
            if any(shifts):
                self.warnings.append(f"{text} If they were in fact sampled together, the angles are wrong.")
            else:
                self.notes.append(text)
        return kept, [(lag - shift) / (rate or 1) for lag, shift in zip(lags, shifts, strict=True)]

    def field_rows(self, fields: Sequence[int]) -> Generator[Floats]:
        size = chunk_rows(len(fields))
        with library_errors(self.path, "TDMS"), self.path.open("rb") as stream, TdmsFile.open(stream) as file:
            channels = [file[group][name] for group, name in (self._paths[field] for field in fields)]
            for first in range(0, self._length, size):
                parts = [
                    _read(channel, self._firsts[field] + first, min(size, self._length - first))
                    for field, channel in zip(fields, channels, strict=True)
                ]
                yield np.stack(parts, axis=1)


def _read(channel: Any, first: int, count: int) -> Floats:
    """The samples from `first` on, with NaN before the channel's start and after its end."""
    values, start, stop = np.full(count, np.nan), max(first, 0), min(first + count, len(channel))
    if start < stop:
        with np.errstate(invalid="ignore"):
            values[start - first : stop - first] = channel.read_data(start, stop - start)
    return values


def _start_ns(channel: Any) -> int | None:
    """Since 1970. A relative time counts from 1904, which is LabVIEW's zero."""
    start, offset = channel.properties.get("wf_start_time"), channel.properties.get("wf_start_offset")
    is_dated, has_offset = isinstance(start, np.datetime64), isinstance(offset, int | float) and abs(offset) < 1e9
    if not is_dated and not has_offset:
        return None
    microseconds = int((start if is_dated else np.datetime64("1904")).astype("datetime64[us]").astype(np.int64))
    return microseconds * 1000 + (round(offset * 1e9) if has_offset else 0)


def _holds_numbers(channel: Any) -> bool:
    return len(channel) > 1 and channel.dtype.kind in "iuf"
