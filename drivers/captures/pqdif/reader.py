"""Reads one of the observations of a PQDIF file that hold waveforms. Trends and magnitudes are passed over."""

import collections
import dataclasses
from collections.abc import Generator, Iterator, Sequence
from datetime import UTC, datetime
from typing import BinaryIO

import numpy as np

from drivers.captures.files import File, Part, chosen_part
from drivers.captures.interpret.regrid import interpolated
from drivers.captures.interpret.time_column import TableRecord
from drivers.captures.pqdif import tags
from drivers.captures.pqdif.observation import Observation, Waveform
from drivers.captures.pqdif.physical import Collection, Damaged, headers, read_body
from drivers.captures.record import Column
from drivers.captures.scratch import chunk_rows
from drivers.device import Floats, Origin
from drivers.errors import InputError, file_errors
from drivers.plain_text import plain_text

_MOST_VALUES = 200_000_000
# In a channel's usual steps, the longest that is no gap.
_LONGEST_STEP = 1.5
# Times that were stored in 32 bits agree within this.
_SAME_S = 1e-6


class PqdifRecord(TableRecord):
    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        self._damage: dict[str, None] = {}
        wanted, described, observation = path.number if isinstance(path, Part) else 1, list[str](), None
        with file_errors("read", path), path.open("rb") as file:
            for each, description in self._observations(file):
                described.append(description)
                observation = each if len(described) == wanted else observation
        damage = "; ".join(self._damage)
        if not described:
            if damage:
                raise InputError(f"{path} is damaged: {damage}. No waveform can be read. Copy it again.")
            raise InputError(
                f"{path} holds no waveform, and trends or magnitudes are not measured. "
                "Export an event with its waveforms."
            )
        chosen_part(path, described, "waveform records")
        assert observation
        if damage:
            self.warnings.append(f"Parts of the file are damaged, and are left out: {damage}.")
        try:
            self._take(observation)
        except Damaged as error:
            raise InputError(f"{path} cannot be read, because {error}. Export it again.") from None
        self.find_timing(time_field=0)

    def field_rows(self, fields: Sequence[int]) -> Generator[Floats]:
        size = chunk_rows(len(fields))
        for first in range(0, len(self._series[0]), size):
            yield np.column_stack([self._series[at][first : first + size] for at in fields])

    def _observations(self, file: BinaryIO) -> Iterator[tuple[Observation, str]]:
        """Those with waveforms. Each goes by the newest data source and settings before it."""
        is_packed, source, settings, definitions = False, None, None, list[Collection]()
        try:
            for header in headers(file):
                try:
                    if header.kind == tags.CONTAINER:
                        is_packed = self._is_packed(read_body(file, header, is_packed=False))
                    elif header.kind == tags.DATA_SOURCE:
                        source = None
                        definitions = (found := read_body(file, header, is_packed)).collections(
                            tags.CHANNEL_DEFINITIONS
                        )
                        source = found
                    elif header.kind == tags.MONITOR_SETTINGS:
                        # They may hold the ratios, without which the values that follow would be wrong.
                        kept, source = source, None
                        settings, source = read_body(file, header, is_packed), kept
                    elif header.kind == tags.OBSERVATION and source:
                        observation = Observation(read_body(file, header, is_packed), source, definitions, settings)
                        if observation.waveform_count:
                            yield observation, _describe(observation.body)
                except Damaged as error:
                    self._damage[str(error)] = None
        except Damaged as error:
            self._damage[str(error)] = None

    def _is_packed(self, container: Collection) -> bool:
        way = container.number(tags.COMPRESSION_STYLE, tags.UNPACKED), container.number(tags.COMPRESSION_ALGORITHM, 0)
        if tags.UNPACKED not in way and way != tags.EACH_RECORD_BY_ZLIB:
            raise InputError(f"{self.path} is compressed in a way that the standard has withdrawn. Export it again.")
        return way == tags.EACH_RECORD_BY_ZLIB

    def _take(self, observation: Observation) -> None:
        """All channels go onto the times of the one with the most samples, a voltage if there is one."""
        self.check_channel_count(observation.waveform_count)
        waveforms, size = list[Waveform](), 0
        for waveform in observation.waveforms():
            waveforms.append(waveform)
            if (size := max(size, len(waveform.values))) * observation.waveform_count > _MOST_VALUES:
                raise Damaged(f"its channels have over {_MOST_VALUES // 10**6} million samples in all")
        times = max(waveforms, key=lambda each: (each.column.unit == "V", len(each.seconds))).seconds
        if len(times) < 2 or not (np.abs(times) < 1e9).all():
            raise Damaged("its waveforms have no usable times")
        whole = times
        for seconds in (each.seconds for each in waveforms if len(each.seconds) > 1):
            # A slower channel ends a part of its step sooner. Nothing is guessed beyond that.
            first_step, last_step = np.diff(seconds)[[0, -1]]
            is_just_before = (times < seconds[0] - _SAME_S) & (times > seconds[0] - first_step)
            is_just_after = (times > seconds[-1] + _SAME_S) & (times < seconds[-1] + last_step)
            is_edge = is_just_before * is_just_before[:1] | is_just_after * is_just_after[-1:]
            times = times[~is_edge] if np.count_nonzero(~is_edge) > 1 else times
        self._series, self.fields = [times - times[0]], [Column("time", "s")]
        counts = collections.Counter(each.column.name for each in waveforms)
        for column, seconds, values in waveforms:
            if np.array_equal(seconds, whole):
                values = values[(whole >= times[0]) & (whole <= times[-1])]
            else:
                if (
                    len(seconds) < 2
                    or not (np.diff(seconds) > 0).all()
                    or np.isnan(values := _at(seconds, values, times)).all()
                ):
                    self.left_out.append((column.name, "It has no samples in the time of the others."))
                    continue
                self.notes.append(f"{column.name} has times of its own, and is interpolated to those of the others.")
            is_shared = counts[column.name] > 1 and column.label
            self.fields.append(
                dataclasses.replace(column, name=f"{column.name} {column.label}") if is_shared else column
            )
            self._series.append(values)
        start_ns, trigger_ns = map(observation.body.time_ns, (tags.TIME_START, tags.TIME_TRIGGERED))
        self.start_utc_ns = start_ns and start_ns + round(float(times[0]) * 1e9)
        trigger_s = (trigger_ns - self.start_utc_ns) / 1e9 if trigger_ns and self.start_utc_ns else 0.0
        # The standard asks for UTC, but instruments often write their local time.
        self.origin = Origin(observation.source.text(tags.SOURCE_NAME), "", max(trigger_s, 0.0), has_time_zone=False)
        self.nominal_frequency, self.is_filtered = observation.nominal_frequency, True
        if observation.asks_for_calibration:
            self.warnings.append("The file asks for a calibration to be applied to its values. That is not done.")


def _at(seconds: Floats, values: Floats, wanted: Floats) -> Floats:
    """NaN where the channel has no samples near."""
    step, after = float(np.median(np.diff(seconds))), np.clip(np.searchsorted(seconds, wanted), 1, len(seconds) - 1)
    is_inside = (wanted >= seconds[0] - _SAME_S) & (wanted <= seconds[-1] + _SAME_S)
    is_near = is_inside & (seconds[after] - seconds[after - 1] < _LONGEST_STEP * step)
    with np.errstate(all="ignore"):
        return np.where(is_near, interpolated(seconds, values[:, None], wanted)[:, 0], np.nan)


def _describe(body: Collection) -> str:
    start_ns = body.time_ns(tags.TIME_START)
    date = f"{datetime.fromtimestamp((start_ns + 1000) // 10**9, UTC):%Y-%m-%d %H:%M:%S}" if start_ns else "undated"
    return " ".join(filter(None, (date, plain_text(body.text(tags.OBSERVATION_NAME))[:40])))
