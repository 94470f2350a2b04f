"""Reads pcap and pcapng files. Streams of one rate stand side by side, as the channels of one record."""

import dataclasses
import itertools
from collections.abc import Generator, Iterator, Sequence

import dpkt
import numpy as np

from drivers.captures import timeline
from drivers.captures.files import File, library_errors
from drivers.captures.record import Column, Record
from drivers.captures.sampled_values.frames import TYPE_PLACES, DamagedFrame, samples_in
from drivers.captures.sampled_values.stream import SampledStream
from drivers.captures.scratch import Spool, chunk_rows
from drivers.device import Floats
from drivers.errors import InputError, first_few

MOST_STREAMS = 64
_LONGEST_GAPS_S = 60
# The data set of the 9-2LE guideline: a count is 1 mA or 10 mV.
_LIGHT_EDITION = [
    (f"{symbol}{phase}", unit, step) for symbol, unit, step in (("I", "A", 1e-3), ("V", "V", 1e-2)) for phase in "abcn"
]
_SYSTEMS = {4000: 50.0, 12_800: 50.0, 15_360: 60.0}


class SampledValuesRecord(Record):
    is_filtered = True

    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        streams = self._read_streams()
        main = max(streams, key=len)
        if given_rate and not main.is_rate_standard:
            main.rate = given_rate
        if not 40 <= main.rate <= 1e7:
            raise InputError(f"The times in {path} do not show how fast {main.name!r} samples. Give --sample-rate.")
        if not main.is_rate_standard and not given_rate:
            self.warnings.append(f"{main.rate:g} S/s is no standard rate, and rests on the capture's clock alone.")
        kept = [each for each in streams if each.rate == main.rate and len(each) > len(main) / 2]
        self.left_out += [
            (each.name, "The stream has another rate, or is short.") for each in streams if each not in kept
        ]
        self.columns = []
        self._tables: list[tuple[Spool, int, float]] = []
        kept.sort(key=lambda each: len(each) < 0.9 * len(main))
        main = kept[0]
        for stream in kept:
            self._add(stream, main, f"{stream.name} " * (len(kept) > 1))
        why = "The sample counter gives the order, and its range or the capture's clock the rate."
        self.time_axis = timeline.uniform(len(self._tables[0][0]), main.rate, why)
        self.nominal_frequency = _SYSTEMS.get(round(main.rate))
        self.start_utc_ns = main.start_ns if 3e7 < main.first_time < 7e9 else None
        self.origin = dataclasses.replace(self.origin, station=main.name)

    def rows(self, columns: Sequence[int]) -> Generator[Floats]:
        wanted, count = [self._tables[column] for column in columns], self.time_axis.row_count
        size = chunk_rows(len(columns) + max(spool.width for spool, _, _ in wanted))
        for first in range(0, count, size):
            chunk = np.full((min(size, count - first), len(columns)), np.nan)
            parts = {id(spool): spool.get(first, len(chunk)) for spool in {spool for spool, _, _ in wanted}}
            for at, (spool, place, step) in enumerate(wanted):
                part = parts[id(spool)]
                chunk[: len(part), at] = np.where(part[:, -1] == 1, part[:, place] * step, np.nan)
            yield chunk

    def _read_streams(self) -> list[SampledStream]:
        streams: dict[tuple[tuple[bytes, bytes], int], SampledStream] = {}
        damaged = 0
        for time, frame, type_place in self._frames():
            try:
                samples = samples_in(frame, type_place)
            except DamagedFrame:
                damaged, samples = damaged + 1, []
            for sample in samples:
                if (key := (sample.stream, len(sample.data))) not in streams:
                    if len(streams) == MOST_STREAMS:
                        raise InputError(
                            f"{self.path} has over {MOST_STREAMS} streams. Filter it by svID in Wireshark."
                        )
                    streams[key] = SampledStream(sample)
                streams[key].add(time, sample)
        if not streams:
            cause = (
                f"{damaged} frames of them are cut, or hold other data than values with quality words"
                if damaged
                else "Capture EtherType 0x88BA"
            )
            raise InputError(f"{self.path} holds no IEC 61850-9-2 sampled values that can be read. {cause}.")
        if damaged:
            self.warnings.append(f"{damaged} frame(s) are damaged, and count as lost.")
        for stream in streams.values():
            stream.finish()
        return list(streams.values())

    def _frames(self) -> Iterator[tuple[float, bytes, int]]:
        with library_errors(self.path, "pcap"), self.path.open("rb") as file:
            reader = dpkt.pcap.UniversalReader(file)
            if reader.datalink() not in TYPE_PLACES:
                raise InputError(f"{self.path} has link type {reader.datalink()}. Capture on an Ethernet interface.")
            type_place = TYPE_PLACES[reader.datalink()]
            try:
                for time, frame in reader:
                    yield float(time), frame, type_place
            except (dpkt.Error, ValueError):
                self.warnings.append("The capture is cut off or damaged. What came before that is read.")

    def _add(self, stream: SampledStream, main: SampledStream, prefix: str) -> None:
        """The last column of a spool is 1 where a sample has come."""
        spool, shift = Spool(stream.width + 1), round((stream.start_ns - main.start_ns) * 1e-9 * main.rate)
        end = len(stream) + _LONGEST_GAPS_S * main.rate
        for places, values in stream.placed():
            if places.max() > end or abs(shift) > end:
                raise InputError(
                    f"{self.path} has gaps of over {_LONGEST_GAPS_S} s in all, which is the limit. Split it there."
                )
            rows, places = (
                np.column_stack([values, np.ones(len(values))])[places + shift >= 0],
                places[places + shift >= 0] + shift,
            )
            edges = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist(), len(places)]
            for first, stop in itertools.pairwise(edges if len(places) else []):
                spool.put(int(places[first]), rows[first:stop])
        channels = _LIGHT_EDITION
        if stream.width != len(_LIGHT_EDITION):
            channels = [(f"channel {number}", "counts", 1.0) for number in range(1, stream.width + 1)]
            self.warnings.append(
                f"{stream.name!r} is not 9-2LE, so its values are counts. Voltages usually need --scale 0.01."
            )
        for place, (name, unit, step) in enumerate(channels):
            self.columns.append(Column(prefix + name, unit, circuit=stream.name))
            self._tables.append((spool, place, step))
        for mark, count in stream.lost_values.items():
            if count:
                self.warnings.append(f"{stream.name!r} marks {count} values as {mark}. They count as lost.")
        if names := [name for (name, _, _), is_so in zip(channels, stream.never_good, strict=True) if is_so]:
            self.warnings.append(
                f"{stream.name!r} marks {first_few(names, 8)} as questionable throughout. Whatever is measured from "
                "them is so too, even where a report is called good."
            )
