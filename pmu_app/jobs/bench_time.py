"""Dates the bench's samples by their PPS, or else by this computer's clock."""

import math

import numpy as np

from calibration.bench.procedure import Bench
from calibration.devices.rigs import Dating
from drivers.device import Block, DeviceInfo, Role
from drivers.errors import DeviceError
from pmu_app.jobs.calibration import Operator
from pmu_app.measurement.clock.clock import Clock

# The shares within which a rate is known: that of a crystal without a profile, and one that is locked to the PPS.
_CRYSTAL, _LOCKED_RATE = 1e-4, 1e-6
_LOCK_S, _DATED_EVERY_S = 12, 0.25


class BenchTime:
    def __init__(self, info: DeviceInfo, operator: Operator) -> None:
        self._info, self._operator, self.clock, self._index = info, operator, Clock(info), info.first_index

    def take(self, block: Block) -> None:
        if block.arrival:
            self.clock.observe(block.arrival)
        if len(block.samples):
            self.clock.advance(self._index, block.since(self._index))
            self._index = block.end_index
        for text, is_warning in self.clock.take_messages():
            if is_warning:
                self._operator.warn(text)

    def wait_for_lock(self, bench: Bench) -> int:
        """Gives the whole second that its times count from."""
        for _ in range(_LOCK_S if self._info.having(Role.PPS) else 2):
            bench.sampler.take(1, 0)
            if self.clock.status(self._index).state == "locked":
                break
        if self._info.having(Role.PPS) and not self.clock.status(self._index).has_pps:
            raise DeviceError(
                f"There is no PPS on {self._info.having(Role.PPS)[0].name}. Check the receiver and its lead."
            )
        if self.clock.start_utc_ns is None:
            raise DeviceError(f"The samples of {self._info.name} have no date.")
        return self.clock.epoch_ns // 10**9

    def date(self, first: int, count: int) -> Dating:
        places = np.linspace(first, first + count - 1, math.ceil(count / self._info.sample_rate / _DATED_EVERY_S) + 1)
        seconds = np.array([((self.clock.utc_ns(at) or 0) - self.clock.epoch_ns) / 1e9 for at in places.tolist()])
        statuses, indices = [*map(self.clock.status, places.tolist())], np.arange(first, first + count)
        error_s = max(each.error_s for each in statuses)
        if all(each.has_pps for each in statuses):
            return Dating(np.interp(indices, places, seconds), error_s, _LOCKED_RATE)
        # The host's clock is steered, so only the sample clock gives the rate.
        ppm = self._info.calibrated.clock_ppm if self._info.calibrated else math.nan
        times = seconds[0] + (indices - first) / self._info.sample_rate
        return Dating(times, error_s + abs(times[-1] - seconds[-1]), _CRYSTAL if math.isnan(ppm) else 1e-6 * ppm)
