"""`kf-dual`: the two filters of dual_filter.py as an estimator. The tracking filter gives the phasors."""

import math
from typing import ClassVar

import numpy as np

from estimators.kalman.dual_filter import CYCLE_SAMPLES, DualFilter
from estimators.kalman.method import KalmanMethod, Start
from estimators.kernel import Floats


class KfDual(KalmanMethod):
    PRESETS: ClassVar = {
        "default": {},
        "paper": {
            "harmonics": (), "follow": 0.0, "decimate": False, "restart": False,
            "sensing_growth": 2.5, "tracking_growth": 1.0, "raise_threshold": False,
        },
    }  # fmt: skip
    TUNABLE = ("sensing_growth", "tracking_growth", "threshold", "raise_threshold", "follow")
    has_harmonics = True
    has_deviations = False
    cycle_samples = CYCLE_SAMPLES
    own_fields = (("triggers", ()), ("since_trigger", ()))

    def configure(self) -> None:
        self.frequency_delay = round(self.sampling.cycle)
        self._count, self._latest, self._counted_to = 0, math.nan, 0

    def start(self, start: Start) -> None:
        reach = min(self.tuning.follow * 2 * math.pi / self.sampling.rate, 0.25 * self.nominal_step)
        steps = self.nominal_step + np.array([-reach, reach])
        self._filter = DualFilter(self.sampling, self.tuning, self.orders, start, steps)

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        # A new start runs through old samples again, whose triggers have been counted.
        found = [first + trigger.row for trigger in self._filter.run(inputs, track)]
        found = [index for index in found if index >= self._counted_to]
        indices = np.arange(first, first + len(track))
        before = np.searchsorted(found, indices, side="right")
        track[:, self.own_column] = self._count + before
        track[:, self.own_column + 1] = (indices - np.array([self._latest, *found])[before]) / self.sampling.rate
        self._count, self._latest = self._count + len(found), found[-1] if found else self._latest
        self._counted_to = first + len(track)
        return len(inputs)
