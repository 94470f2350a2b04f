"""The energy that has gone into the load and out of it, with harmonics."""

import math
from collections.abc import Iterator

import numpy as np

from pmu_app.measurement.meters.meter import Measured, Meter
from pmu_app.quantities.rows import Rows


class Energy(Meter):
    def start(self) -> None:
        self._watt_hours, self._last_watts, self._end_s = np.full(2, np.nan), math.nan, 0.0

    def measure(self, block: Measured) -> Iterator[Rows]:
        ends, seconds, watts = block.cycles["end"], block.cycles["seconds"], block.cycles["power"][:, 3]
        if math.isinf(block.reported_to_s):
            # The last power holds for the samples that fill no further cycle.
            ends, watts = np.array([block.first_index / self.info.sample_rate]), np.array([self._last_watts])
            seconds = np.maximum(ends - self._end_s, 0)
        if len(ends):
            self._last_watts, self._end_s = watts[-1], ends[-1]
            if np.isfinite(watts).any():
                gained = np.fmax(np.outer((1, -1), watts * seconds), 0).sum(axis=1) / 3600
                self._watt_hours = np.nan_to_num(self._watt_hours) + gained
            yield Rows.unflagged(ends[-1:], self._watt_hours[None])
