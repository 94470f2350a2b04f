"""The newest samples of a point, by their times, and what its wiring lets them show of the three phases."""

import bisect
import math
from collections.abc import Generator
from typing import TypeVar

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.connection import Connection

_Result = TypeVar("_Result")
Waiting = Generator[float, None, _Result]
"""A task that yields the time up to which it needs samples. So its result cannot depend on the size of the blocks."""


class RecentSamples:
    def __init__(self, info: DeviceInfo) -> None:
        connection = Connection(len(info.voltages), info.current_phases or "A", info.line_to_line)
        # In three wires, two currents give the third only while nothing flows to earth.
        to_lines = np.eye(3)[:, connection.phases][:, : len(info.currents)]
        self.has_current, self.has_voltage = to_lines.any(axis=1), connection.to_neutral.any(axis=1)
        # Voltages say nothing of a current that has none of its own.
        if (self.has_current & ~self.has_voltage).any():
            self.has_voltage = np.zeros(3, bool)
        self.mixing: Floats = np.zeros((len(info.measured), 6))
        """From the measured channels to the three voltages against the neutral, and the three currents."""
        self.mixing[: len(info.voltages), :3] = connection.to_neutral.T * self.has_voltage
        self.mixing[len(info.voltages) :, 3:] = to_lines.T
        self.rate, self.skews = info.sample_rate, np.array([channel.skew_s for channel in info.measured])
        self.end_index, self.is_ended = info.first_index, False
        self._firsts: list[int] = []
        self._blocks: list[tuple[Floats, Floats]] = []

    def add(self, volts: Floats, amps: Floats) -> None:
        """The arrays are kept, not copied, so a quiet signal costs next to nothing."""
        self._firsts.append(self.end_index)
        self._blocks.append((volts, amps))
        self.end_index += len(volts)

    def hold(self, first_index: int, volts: Floats, amps: Floats) -> None:
        """Takes a stretch of a stored record, in the place of all earlier samples."""
        self._firsts, self._blocks, self.end_index = [first_index], [(volts, amps)], first_index + len(volts)

    def forget_before(self, time: float) -> None:
        passed = max(bisect.bisect(self._firsts, time * self.rate) - 1, 0)
        del self._firsts[:passed], self._blocks[:passed]

    def reaches(self, time: float) -> bool:
        return math.ceil(time * self.rate) < self.end_index

    def rows(self, first: int, count: int) -> Floats:
        """As (count, measured channels), with NaN where there are none."""
        found = np.full((count, len(self.mixing)), np.nan)
        for at in range(max(bisect.bisect(self._firsts, first) - 1, 0), bisect.bisect(self._firsts, first + count)):
            (volts, amps), place = self._blocks[at], self._firsts[at] - first
            begin, stop = max(-place, 0), min(count - place, len(volts))
            if begin < stop:
                part = found[place + begin : place + stop]
                part[:, : volts.shape[1]], part[:, volts.shape[1] :] = volts[begin:stop], amps[begin:stop]
        found[~(np.abs(found) < 1e100)] = np.nan
        return found

    def phases(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The times of the samples in a stretch, and their six values."""
        first = math.ceil(start * self.rate)
        count = max(math.floor(end * self.rate) + 1 - first, 0)
        return (first + np.arange(count)) / self.rate, self.rows(first, count) @ self.mixing
