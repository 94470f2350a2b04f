"""The clock of another PMU, as its reports describe it."""

import bisect
import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats
from drivers.phasors.rows import ClockState, Extras
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.clock.status import ClockStatus

_MOST_STEPS, _MOST_TOLD = 1000, 10


class ReportedClock(Clock):
    def __init__(self, info: DeviceInfo, is_redated: bool = False) -> None:
        """What a PMU has said of its clock does not hold for a new date."""
        super().__init__(dataclasses.replace(info, is_hardware=False))
        self._is_redated = is_redated
        self._steps: list[tuple[int, int]] = [(-(2**62), 0)]
        """From each index on, the stamps are so many frames later than the index says."""
        self._status: ClockStatus | None = None
        self._state, self._told = ClockState.UNSTATED, 0

    def follow(self, indices: NDArray[np.intp], extras: Extras) -> list[ClockStatus] | None:
        """Gives the status at each of these reports, if the source states any. A lost one has that of the last."""
        shifts, known = extras.shift, np.flatnonzero(np.isfinite(extras.shift))
        for row in known[np.diff(shifts[known], prepend=self._steps[-1][1]) != 0].tolist():
            seconds = (shifts[row] - self._steps[-1][1]) / self._info.sample_rate
            self._tell(f"Its time stamps have jumped by {seconds:+.3f} s, and the dates follow them.")
            self._steps = [*self._steps[-_MOST_STEPS:], (int(indices[row]), int(shifts[row]))]
        states = extras.clock[np.isfinite(extras.clock)]
        if self._is_redated or (self._status is None and not states.any()):
            return None
        statuses, last = [], (math.nan, math.nan)
        for now in zip(extras.clock.tolist(), np.nan_to_num(extras.time_error, nan=math.inf).tolist(), strict=True):
            if now != last and now[0] in (ClockState.NOT_SYNCHRONISED, ClockState.LOCKED, ClockState.HOLDOVER):
                last = now
                self._take(ClockState(now[0]), now[1])
            statuses.append(self.status(0))
        return statuses

    def status(self, index: float) -> ClockStatus:
        return self._status or super().status(index)

    def utc_ns(self, index: float) -> int | None:
        if self.start_utc_ns is None:
            return None
        shift = self._steps[max(bisect.bisect(self._steps, (math.floor(index + 1e-6) + 1,)) - 1, 0)][1]
        return int(self._dates(np.array([index + shift]))[0])

    def dates(self, indices: NDArray[np.intp]) -> NDArray[np.int64] | None:
        if self.start_utc_ns is None:
            return None
        firsts, shifts = np.array(self._steps).T
        return self._dates(indices + shifts[np.maximum(firsts.searchsorted(indices, "right") - 1, 0)])

    def _dates(self, frames: Floats) -> NDArray[np.int64]:
        """Whole seconds apart from the rest, because a float has too few digits for years of nanoseconds."""
        rate = self._info.sample_rate
        seconds = np.floor(frames / rate)
        rest_ns = np.rint((frames - seconds * rate) / rate * 1e9).astype(np.int64)
        return (self.start_utc_ns or 0) + seconds.astype(np.int64) * 10**9 + rest_ns

    def _take(self, state: ClockState, error_s: float) -> None:
        rate = self._info.sample_rate
        if state is ClockState.NOT_SYNCHRONISED:
            self._status = ClockStatus("not synchronised", rate, error_s)
        else:
            self._status = ClockStatus("locked" if state is ClockState.LOCKED else "holdover", rate, error_s, 0.0)
        if state is not self._state and (self._state or state is not ClockState.LOCKED):
            self._tell(
                f"Its clock is {'in ' * (state is ClockState.HOLDOVER)}{self._status.state}.",
                state is not ClockState.LOCKED and bool(self._state),
            )
        self._state = state

    def _tell(self, text: str, is_warning: bool = True) -> None:
        self._told += 1
        if self._told <= _MOST_TOLD:
            self._say(text + " Further such changes are not told." * (self._told == _MOST_TOLD), is_warning)
