"""The frames of one ID code, in the order of their stamps, each with the configuration that it was sent under."""

import collections
import itertools
import math
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drivers.c37118.configuration import FLOAT_PHASORS, BadConfiguration, Configuration, ConfigurationReader, Pmu
from drivers.c37118.frames import HEAD, Kind
from drivers.c37118.values import decode
from drivers.device import Floats
from drivers.phasors.axis import FrameAxis
from drivers.phasors.rows import NOT_DUE, Extras, spread
from drivers.phasors.status import CONFIGURATION_CHANGE, DATA_ERROR

# Frames wait this long for a configuration that may have changed, and so many bytes for one that fits them.
_CHANGE_WAIT_S, _MOST_WAITING_BYTES = 1.0, 8 << 20


class Arrived(NamedTuple):
    frame: bytes
    steady_s: float
    """By a clock that is never set."""
    utc_s: float = math.nan
    """By this computer's clock, if it has come live."""


class Batch(NamedTuple):
    """The places from `first` up to `stop`, of which those in `places` have a frame."""

    configuration: Configuration
    first: int
    stop: int
    places: np.ndarray
    shifts: np.ndarray
    delays: Floats
    frames: np.ndarray


class Stream:
    def __init__(self, warn: Callable[[str], None], longest_gap_s: float = math.inf) -> None:
        self.configuration: Configuration | None = None
        self.axis: FrameAxis[tuple[Configuration, bytes, float]] | None = None
        self.wants_configuration = True
        self.problem = ""
        """Why the last configuration was refused."""
        self.version = 1
        self._warn, self._longest_gap_s, self._reader = warn, longest_gap_s, ConfigurationReader()
        self._kind, self._held_to_s, self._is_changing = Kind.CFG1, -math.inf, False
        self._waiting: collections.deque[Arrived] = collections.deque()
        self._waiting_bytes = 0

    @property
    def has_data(self) -> bool:
        return bool(self._waiting or (self.axis and self.axis.start_slot is not None))

    def feed(self, arrived: Arrived) -> None:
        """Headers, and the commands that some devices send to their clients, are passed over."""
        kind = arrived.frame[1] >> 4
        if kind == Kind.DATA:
            self._take_data(arrived)
        # CFG-1 tells what a device could send, so it serves only for want of another.
        elif kind in (Kind.CFG2, Kind.CFG3) or (kind == Kind.CFG1 == self._kind):
            try:
                found = self._reader.read(arrived.frame)
            except BadConfiguration as error:
                self.problem = str(error)
                self._warn(f"A configuration is refused. {error}")
                return
            if found and not self._is_same_but_plainer(found, kind):
                self._kind, self.version = Kind(kind), arrived.frame[1] & 0xF
                self.configure(found)
            elif found and self.configuration:
                self.configure(self.configuration)

    def configure(self, found: Configuration) -> None:
        old, self.configuration, self.wants_configuration = self.configuration, found, False
        if not (self.axis and self.axis.start_slot is not None):
            self.axis = FrameAxis(found.rate, self._longest_gap_s)
        elif old and found.rate != old.rate and found.rate != self.axis.rate:
            self._warn(
                f"It now sends {found.rate:g} frames a second. Only those on the grid of {self.axis.rate:g} a second "
                "are taken, until you start again."
            )
        elif old and _outline(old) != _outline(found):
            self._warn("Its configuration has changed, and the new one is followed.")
        steps = np.diff([-2, *(pmu.offset for pmu in found.pmus)]) - 2
        self._stats = struct.Struct(">" + "".join(f"{step}xH" for step in steps))
        self._release()

    def doubt(self) -> None:
        """After a break, the device may have been set up anew. Its frames wait for its configuration."""
        self.wants_configuration, self._held_to_s = True, math.inf

    def take(self, missed_to: int = 0, is_last: bool = False) -> list[Batch]:
        axis = self.axis
        if is_last and self.configuration:
            self._release()
        if axis is None or axis.start_slot is None or self.configuration is None:
            return []
        first, batches = axis.next, []
        # By identity, which is far quicker than by the whole content.
        for _, group in itertools.groupby(axis.take(missed_to, is_last), lambda each: id(each.item[0])):
            places, shifts, items = zip(*group, strict=True)
            configurations, frames, delays = zip(*items, strict=True)
            table = np.frombuffer(b"".join(frames), np.uint8).reshape(len(frames), -1)
            arrays = np.array(places), np.array(shifts), np.array(delays)
            batches.append(Batch(configurations[0], first, places[-1] + 1, *arrays, table))
            first = places[-1] + 1
        if first < axis.next:
            none = np.empty(0, np.int64)
            batches.append(
                Batch(self.configuration, first, axis.next, none, none, np.empty(0), np.empty((0, 0), np.uint8))
            )
        return batches

    def _is_same_but_plainer(self, found: Configuration, kind: int) -> bool:
        """A CFG-2 must not take the place of a CFG-3 of the same layout, which has the longer names and the scales."""
        old = self.configuration
        if not (old and self._kind == Kind.CFG3 != kind and old.rate == found.rate):
            return False
        is_float = all(pmu.format & FLOAT_PHASORS for pmu in found.pmus)
        return is_float and _outline(old, with_scales=False) == _outline(found, with_scales=False)

    def _release(self) -> None:
        waiting, self._waiting, self._waiting_bytes, self._held_to_s = self._waiting, collections.deque(), 0, -math.inf
        for arrived in waiting:
            if self.configuration and len(arrived.frame) == self.configuration.frame_size:
                self._place(arrived)

    def _take_data(self, arrived: Arrived) -> None:
        configuration = self.configuration
        if configuration and len(arrived.frame) == configuration.frame_size:
            # The bit stays for a minute, before the change by the standard of 2011, and after it in many devices.
            sound = [stat for stat in self._stats.unpack_from(arrived.frame) if not stat & DATA_ERROR]
            if sound and any(stat & CONFIGURATION_CHANGE for stat in sound) != self._is_changing:
                self._is_changing, self.wants_configuration = not self._is_changing, True
                self._held_to_s = max(self._held_to_s, arrived.steady_s + _CHANGE_WAIT_S)
            if arrived.steady_s > self._held_to_s:
                if self._waiting:
                    self._release()
                self._place(arrived)
                return
        else:
            self.wants_configuration = True
        self._waiting.append(arrived)
        self._waiting_bytes += len(arrived.frame) + 200
        while self._waiting_bytes > _MOST_WAITING_BYTES:
            self._waiting_bytes -= len(self._waiting.popleft().frame) + 200

    def _place(self, arrived: Arrived) -> None:
        configuration, axis = self.configuration, self.axis
        assert configuration and axis
        *_, seconds, fraction = HEAD.unpack_from(arrived.frame)
        stamp = seconds + (fraction & 0xFFFFFF) / configuration.time_base
        if configuration.rate != axis.rate:
            slot = round(stamp * configuration.rate) * axis.rate / configuration.rate
            if abs(slot - round(slot)) > 1e-3:
                return
        axis.add(stamp, arrived.steady_s, (configuration, arrived.frame, arrived.utc_s - stamp))


def _outline(configuration: Configuration, with_scales: bool = True) -> list[object]:
    return [
        (
            pmu.id_code,
            pmu.end,
            pmu.format,
            [(each.name[:16].rstrip(), each.scale * with_scales) for each in pmu.phasors],
        )
        for pmu in configuration.pmus
    ]


class PmuReader:
    """Follows some phasors of one PMU through changes of the configuration, by its ID code and their names."""

    def __init__(self, stream: Stream, first: Configuration, place: int, columns: Sequence[int]) -> None:
        assert stream.axis
        self._axis, self._first, self._place, self._columns = stream.axis, first, place, columns
        self._found: tuple[Configuration, Pmu | None, list[int]] = (first, first.pmus[place], list(columns))
        self.warning = ""

    def rows(self, batch: Batch) -> Floats:
        """One for each of its places that has a frame."""
        if batch.configuration is not self._found[0]:
            self._found = (batch.configuration, *self._find(batch.configuration))
        _, pmu, columns = self._found
        if pmu and len(batch.places):
            return decode(batch.frames, pmu, columns, batch.delays, batch.shifts)
        return np.full((len(batch.places), 2 * len(self._columns) + len(Extras._fields)), np.nan, np.float32)

    def all_rows(self, batch: Batch) -> Floats:
        """One for each of its places."""
        rows, axis = spread(batch.places, self.rows(batch), batch.first, batch.stop), self._axis
        if batch.configuration.rate != axis.rate:
            places = np.arange(batch.first, batch.stop)
            slots = (places + (axis.start_slot or 0)) * batch.configuration.rate / axis.rate
            is_free = (np.abs(slots - np.rint(slots)) > 1e-3) & ~np.isin(places, batch.places)
            rows[is_free, Extras._fields.index("quality") - len(Extras._fields)] = NOT_DUE
        return rows

    def _find(self, configuration: Configuration) -> tuple[Pmu | None, list[int]]:
        old = self._first.pmus[self._place]
        pmus = sorted(
            configuration.pmus, key=lambda pmu: (pmu.station[:16] != old.station[:16], pmu.offset != old.offset)
        )
        pmu = next((each for each in pmus if each.id_code == old.id_code), None)
        names, before = ([each.name[:16].rstrip() for each in one.phasors] if one else [] for one in (pmu, old))
        if pmu and pmu.nominal_frequency == old.nominal_frequency:
            if names == before:
                return pmu, list(self._columns)
            if all(names.count(before[at]) == 1 for at in self._columns):
                return pmu, [names.index(before[at]) for at in self._columns]
        self.warning = (
            "The new configuration lacks this PMU's phasors, or has another nominal frequency, so its reports count "
            "as lost. Start again to choose anew."
        )
        return None, []
