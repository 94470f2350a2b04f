"""Rapid voltage changes, by IEC 61000-4-30.

The voltage is steady while the last 100 half-cycle values, or 120 at 60 Hz, all lie within a threshold of their mean. A
change lasts from the end of one steady state to the first value of the next. One that becomes a sag or a swell is none.
"""

import dataclasses
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.device import Floats
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.power_quality.bursts import Bursts
from pmu_app.quantities.rows import IN_EVENT, Rows

_HYSTERESIS = 0.5
# One that has found no steady state by then is logged all the same, while its waveform is still at hand.
_LATEST_S = 8.0


@dataclasses.dataclass
class _Change:
    start: float
    before: Floats
    """The last steady mean of each phase."""
    farthest: Floats
    """Each phase's largest distance from that, but for the values that may yet belong to the next steady state."""
    count: int = 0
    is_logged: bool = False


class RapidChanges:
    def __init__(self, book: EventBook) -> None:
        self._log, self._kept = Bursts(book, "rvc"), Rows.empty()
        self._steady: Floats | None = None
        self._change: _Change | None = None

    def watch(self, rms: Rows, half_cycles: int, nominal: float, percent: float) -> None:
        """`rms` has a row for each half cycle, and a steady state has `half_cycles` of them."""
        rows = self._kept.followed_by(rms)
        self._kept = rows.chosen(slice(1 - half_cycles, None))
        if len(rows.times) < half_cycles:
            return
        threshold = percent / 100 * nominal
        values = np.where(rows.flags[:, None] & IN_EVENT, np.nan, rows.values).T.copy()
        if self._change is None and np.ptp(values, axis=1).max() <= threshold:
            self._steady = values[:, -half_cycles:].mean(axis=1)
        else:
            self._follow(rows.times, sliding_window_view(values, half_cycles, axis=1), threshold, nominal)
        self._log.settle(rows.times[-1] - 2 * _LATEST_S)

    def finish(self, nominal: float, percent: float) -> None:
        """A change that the run's end has cut stays open."""
        if (change := self._change) and not change.is_logged:
            change.farthest = np.maximum(
                change.farthest, np.abs(self._kept.values[-change.count :] - change.before).max(axis=0)
            )
            self._log.begin(change.start, **_details(change, percent / 100 * nominal, nominal))
        self._log.settle(np.inf)

    def _follow(self, times: Floats, windows: Floats, threshold: float, nominal: float) -> None:
        """`windows` is (phases, rows, half cycles), with NaN in a sag, a swell or a gap."""
        length, means = windows.shape[2], windows.mean(axis=2)
        spreads = np.maximum(windows.max(axis=2) - means, means - windows.min(axis=2)).max(axis=0)
        for row, (time, spread) in enumerate(zip(times[length - 1 :].tolist(), spreads.tolist(), strict=True)):
            if self._change is None:
                # An old value may leave the band as the mean drifts. Nothing has happened then.
                is_new = np.abs(windows[:, row, -1] - means[:, row]).max() > threshold
                if is_new and spread > threshold and self._steady is not None:
                    self._change = _Change(time, self._steady, np.abs(windows[:, row, -1] - self._steady))
                self._steady = means[:, row] if spread <= threshold else None
            if (change := self._change) is None:
                continue
            change.count += 1
            if change.count >= length:
                change.farthest = np.maximum(change.farthest, np.abs(windows[:, row, 0] - change.before))
            is_over = change.count > length and spread <= _HYSTERESIS * threshold
            if np.isnan(spread):
                self._change = None
                if change.is_logged:
                    self._log.end(time, **_details(change, threshold, nominal))
                continue
            if not change.is_logged and (is_over or time - change.start > _LATEST_S):
                change.is_logged = True
                self._log.begin(change.start, **_details(change, threshold, nominal))
            if is_over:
                self._change, self._steady, left = None, means[:, row], (means[:, row] - change.before) / nominal
                details = _details(change, threshold, nominal) | {"steady_change_pu": float(max(left, key=abs))}
                self._log.end(float(times[row]), **details)


def _details(change: _Change, threshold: float, nominal: float) -> dict[str, Any]:
    largest = float(change.farthest.max())
    phases = "".join(
        name for name, each in zip("ABC", change.farthest, strict=False) if each >= min(threshold, largest)
    )
    return {"phases": phases, "extreme": largest, "extreme_pu": largest / nominal, "steady_change_pu": None}
