"""The figures of IEEE 1459 that include harmonics, over windows of 10 or 12 cycles, and the energy."""

import math
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.kernel import Records
from pmu_app.measurement.harmonics import window_cycles
from pmu_app.measurement.meters.cycles import NO_CYCLES, joined
from pmu_app.measurement.update import Update

# A THD is given where the fundamental keeps within this factor, and has this share of the strongest phase's.
_STEADY, _LEAST_LOAD = 0.9, 0.02
# More is what noise gives.
_HIGHEST_THD_PERCENT = 250.0


class TrueValues(NamedTuple):
    """With a first axis of windows, or for one window."""

    voltages: Floats
    currents: Floats
    thd_percent: Floats
    """Of each current."""
    power: Floats
    """Active: of phases A, B and C, and in total."""


class PowerTotals:
    def __init__(self, info: DeviceInfo) -> None:
        self._info = info
        self._recent, self._uncounted = NO_CYCLES, 0
        self._energy = np.zeros(2)
        self._end_s = 0.0

    def take(self, update: Update) -> TrueValues | None:
        """As `keep`, and returns the windows that this update completes."""
        whole = self.keep(update)
        return self._of_windows(whole) if len(whole) else None

    def keep(self, update: Update) -> Records:
        """Counts the energy. Returns the cycles of the completed windows, as (windows, rows)."""
        self._end_s, new = update.end_index / self._info.sample_rate, update.cycles
        if not len(new):
            return new
        joules = np.nan_to_num(new["power"][:, 3] * new["seconds"])
        self._energy += (joules.sum(where=joules > 0), -joules.sum(where=joules < 0))
        rows = 2 * window_cycles(update.nominal.frequency)
        cycles = joined(self._recent, new)
        waiting = cycles[len(self._recent) - self._uncounted :]
        self._recent, self._uncounted = cycles[-rows:], len(waiting) % rows
        return waiting[: len(waiting) - self._uncounted].reshape(-1, rows)

    def rest(self) -> tuple[TrueValues | None, float]:
        """The window that is not yet complete, and its share of the longest so far."""
        if not self._uncounted:
            return None, 0.0
        return self._of_windows(self._recent[None, -self._uncounted :]), self._uncounted / len(self._recent)

    def newest(self) -> TrueValues | None:
        if not len(self._recent):
            return None
        return TrueValues(*(values[0] for values in self._of_windows(self._recent[None])))

    def watt_hours(self) -> tuple[float, float]:
        """Into the load and out of it. NaN where the total power is not known."""
        if not len(self._recent) or (np.isnan(self._recent["power"][:, 3]).all() and not self._energy.any()):
            return math.nan, math.nan
        # The last power holds for the samples that fill no further window.
        last = self._recent[-1]
        more = float(np.nan_to_num(last["power"][3])) * max(self._end_s - float(last["end"]), 0.0)
        return (self._energy[0] + max(more, 0)) / 3600, (self._energy[1] + max(-more, 0)) / 3600

    def _of_windows(self, cycles: Records) -> TrueValues:
        """From (windows, rows) cycles."""
        count, end = len(self._info.voltages), len(self._info.measured)
        rms = np.sqrt(np.mean(cycles["rms"] ** 2, axis=1))
        sizes = np.abs(cycles["phasors"][:, :, count:end])
        with np.errstate(invalid="ignore", divide="ignore"):
            # The median, because a step at the very end of a window hardly shows in its fundamental.
            thd = 100 * np.median(cycles["distortion"][:, :, count:end] / sizes, axis=1)
        lowest, highest = sizes.min(axis=1), sizes.max(axis=1)
        least = np.maximum(_LEAST_LOAD * highest.max(axis=1, keepdims=True), self._info.current_floor)
        is_known = (lowest > _STEADY * highest) & (lowest > least) & (thd < _HIGHEST_THD_PERCENT)
        return TrueValues(
            rms[:, :count], rms[:, count:end], np.where(is_known, thd, np.nan), cycles["power"].mean(axis=1)
        )
