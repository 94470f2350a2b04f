"""The sample index is the clock. This ties it to UTC: by a file's date, the host's clock, or a PPS."""

import collections
import math
import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats, Role
from estimators.timebase import Knot, Timebase
from pmu_app.measurement.clock.host import Arrival, HostTracker
from pmu_app.measurement.clock.pps import LOST_AFTER_S, Fix, PpsTracker
from pmu_app.measurement.clock.pps_edges import EdgeFinder

# Longer than any alarm's pick-up delay, so that an event's start can still be dated.
_MEMORY_S = 120.0
_NO_PULSE_WARNING_S = 10.0


class ClockStatus(NamedTuple):
    state: Literal["undated", "not synchronised", "locked", "holdover"]
    error_s: float = math.inf
    unlocked_s: float = math.inf
    since_s: float = 0.0
    """The signal time from which the present lock holds. Earlier reports are not synchronised."""

    def describe(self) -> str:
        if self.state in ("locked", "holdover"):
            return f"PPS {self.state}, ±{self.error_s * 1e6:.3g} µs"
        return self.state


class Clock:
    def __init__(self, info: DeviceInfo, recorded_knots: Sequence[Knot] = ()) -> None:
        self._info = info
        self.start_utc_ns = start_ns = info.start_utc_ns
        self._epoch_ns = (start_ns or 0) // 10**9 * 10**9
        self.timebase = Timebase(info.sample_rate, ((start_ns or 0) - self._epoch_ns) / 1e9)
        # The voltages and the pulse pass the same converter, so only their difference in skew counts.
        self.reference_skew_s = next((channel.skew_s for channel in info.having(Role.PPS)), 0.0)
        self._pps_column = next(iter(info.columns(Role.PPS)), None)
        self._recorded = collections.deque(recorded_knots)
        self._host = HostTracker(info.sample_rate)
        self._edges = EdgeFinder(info.sample_rate, info.first_index)
        self._pps = PpsTracker(info.sample_rate)
        self._index = self._locked_from = info.first_index
        self._pulse_second = 0
        self._lost_at: int | None = None
        self._host_knots: list[Knot] = []
        self._messages: list[tuple[str, bool]] = []
        self._announced = ""

    @property
    def true_rate(self) -> float:
        """The sample rate that frequencies rest on."""
        return self._info.sample_rate * self.timebase.knot_at(self._index).frequency_scale

    def date_by_host(self) -> None:
        """Gives an undated signal the present date. Its reports keep their instants and their angles."""
        if self.start_utc_ns is None:
            # On a whole second, where every report grid and nominal cosine starts.
            start_ns = time.time_ns() - round(self._index / self._info.sample_rate * 1e9)
            self._epoch_ns = self.start_utc_ns = start_ns // 10**9 * 10**9

    def observe(self, arrival: Arrival) -> None:
        best = self._host.observe(arrival)
        if best and not self._pps.has_locked and self.start_utc_ns is not None:
            offset_s = (best.utc_ns - self._epoch_ns) / 1e9 - self.timebase.seconds(best.sample)
            knot = self._host.steer(self._index, self.timebase.seconds(self._index), offset_s)
            self.timebase.steer(knot)
            self._host_knots.append(knot)

    def advance(self, first_index: int, raw: np.ndarray) -> None:
        """Must see each block before the estimator does."""
        self._index = first_index + len(raw)
        self.timebase.forget_before(first_index - _MEMORY_S * self._info.sample_rate)
        if self._pps_column is not None:
            self._follow_pulses(first_index, raw[:, self._pps_column])
            self._announce()
        self._replay_knots(self._index)

    def status(self, index: int) -> ClockStatus:
        if not self._pps.has_locked or self._lost_at is not None:
            return ClockStatus("undated" if self.start_utc_ns is None else "not synchronised")
        silent_s = self._pps.seconds_since_pulse(index)
        return ClockStatus(
            "holdover" if silent_s > LOST_AFTER_S else "locked",
            self._pps.time_error_s(index),
            max(0.0, silent_s - LOST_AFTER_S),
            self._locked_from / self._info.sample_rate,
        )

    def utc_ns(self, index: float) -> int | None:
        return None if self.start_utc_ns is None else self._epoch_ns + round(self.timebase.seconds(index) * 1e9)

    def report_utc_ns(self, times: Floats, report_rate: float) -> NDArray[np.int64] | None:
        if self.start_utc_ns is None:
            return None
        seconds = np.array([self.timebase.seconds(index) for index in (times * self._info.sample_rate).tolist()])
        # Rounding errors must not move a stamp off the report grid.
        on_grid = np.rint(seconds * report_rate) / report_rate
        seconds = np.where(np.abs(on_grid - seconds) < 1e-6, on_grid, seconds)
        whole = np.floor(seconds)
        return self._epoch_ns + whole.astype(np.int64) * 10**9 + np.rint((seconds - whole) * 1e9).astype(np.int64)

    def take_host_knots(self) -> list[Knot]:
        """A recording keeps these, because a replay cannot ask the host's clock again."""
        knots, self._host_knots = self._host_knots, []
        return knots

    def take_messages(self) -> list[tuple[str, bool]]:
        messages, self._messages = self._messages, []
        return messages

    def _follow_pulses(self, first_index: int, samples: np.ndarray) -> None:
        """The length of a gap may be only an estimate, so after one the lock is in doubt until a pulse confirms it."""
        lost = first_index + np.flatnonzero(np.isnan(samples))
        for edge in self._edges.process(samples):
            self._replay_knots(edge.known_at)
            if len(lost) and lost[0] < edge.known_at:
                self._lost_at = int(lost[lost < edge.known_at][-1])
            if fix := self._pps.take(edge):
                if self._lost_at is not None and edge.position > self._lost_at:
                    self._lost_at, self._locked_from = None, edge.known_at
                    lost = lost[lost >= edge.known_at]
                self._steer(fix, edge.known_at)
        if len(lost):
            self._lost_at = int(lost[-1])

    def _replay_knots(self, before: float) -> None:
        while self._recorded and self._recorded[0].sample < before:
            self.timebase.steer(self._recorded.popleft())

    def _steer(self, fix: Fix, index: int) -> None:
        if fix.seconds_on is None:
            # A pulse does not say which second it marks. That is the nearest by the clock so far.
            self._pulse_second, self._locked_from = round(self.timebase.seconds(fix.position)), index
        else:
            self._pulse_second += fix.seconds_on
        seconds = self._pulse_second + (index - fix.position) / fix.rate
        self.timebase.steer(Knot(index, seconds, fix.rate, fix.rate / self._info.sample_rate))

    def _announce(self) -> None:
        state = self.status(self._index).state
        has_waited = self._index - self._info.first_index > _NO_PULSE_WARNING_S * self._info.sample_rate
        if state != self._announced and (self._pps.has_locked or has_waited):
            self._announced = state
            text = {
                "locked": "The clock is locked to the PPS.",
                "holdover": "The PPS is lost: the clock is in holdover.",
            }
            missing = f"The clock has no PPS lock. Check the pulse on {self._info.having(Role.PPS)[0].name}."
            self._messages.append((text.get(state, missing), state != "locked"))
