"""The figures of IEEE 1459 that include harmonics, over windows of 10 or 12 cycles."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.device import Role
from estimators.kernel import Records
from estimators.reports import CLIPPED
from pmu_app.measurement.meters.cycles import NO_CYCLES, joined
from pmu_app.measurement.meters.meter import Measured, Meter
from pmu_app.quantities.rows import Rows

# Distortion is given where the fundamental keeps within this factor, and has this share of the strongest phase's.
_STEADY, _LEAST_LOAD = 0.9, 0.02
# More is what noise gives.
_HIGHEST_DISTORTION_PERCENT = 250.0


class TrueValues(Meter):
    def start(self) -> None:
        self._waiting, self._longest, self._reports = NO_CYCLES, 0, Rows.empty()
        letters = self.info.current_phases.lower()
        keys = [f"v{x}_true_rms" for x in "abc"[: len(self.info.voltages)]]
        keys += [f"i{x}_{part}" for part in ("true_rms", "distortion") for x in letters]
        keys += ["pa_total", "pb_total", "pc_total", "p_total"]
        self._places = [keys.index(column.key) for column in self.columns]

    def measure(self, block: Measured) -> Iterator[Rows]:
        cycles, length = joined(self._waiting, block.cycles), 2 * block.window_cycles
        # A window waits for the reports of its time, which say whether it is clipped.
        whole, self._waiting = np.split(cycles, [cycles["end"].searchsorted(block.reported_to_s) // length * length])
        self._reports = self._reports.followed_by(self.report_flags(block, Role.CURRENT))
        self._longest = max(self._longest, min(len(cycles), length))
        if len(whole):
            yield self._of_windows(whole.reshape(-1, length))
            self._reports = self._reports.since(whole["end"][-1])
        if math.isinf(block.reported_to_s) and len(self._waiting):
            yield self._of_windows(self._waiting[None])._replace(weight=len(self._waiting) / self._longest)

    def _of_windows(self, cycles: Records) -> Rows:
        """`cycles` has the shape (windows, half cycles)."""
        count, end = len(self.info.voltages), len(self.info.measured)
        rms = np.sqrt(np.mean(cycles["rms"][:, :, :end] ** 2, axis=1))
        sizes = np.abs(cycles["phasors"][:, :, count:end])
        with np.errstate(invalid="ignore", divide="ignore"):
            # The median, because a step at the very end of a window hardly shows in its fundamental.
            percent = 100 * np.median(cycles["distortion"][:, :, count:end] / sizes, axis=1)
        lowest, highest = sizes.min(axis=1), sizes.max(axis=1)
        least = np.maximum(_LEAST_LOAD * highest.max(axis=1, keepdims=True), self.info.current_floor)
        is_known = (lowest > _STEADY * highest) & (lowest > least) & (percent < _HIGHEST_DISTORTION_PERCENT)
        is_known &= self._reports.flags_within(cycles["end"][:, 0], cycles["end"][:, -1])[:, None] & CLIPPED == 0
        values = np.hstack([rms, np.where(is_known, percent, np.nan), cycles["power"].mean(axis=1)])
        return Rows.unflagged(cycles["end"][:, -1], values[:, self._places])
