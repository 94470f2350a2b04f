"""The sample index is the clock. This ties it to UTC: by a file's date, the host's clock, or a PPS."""

import bisect
import collections
import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats, Role
from drivers.timing.arrival_line import Arrival
from estimators.reports import LARGEST_FE_PU
from estimators.timebase import Knot, Timebase
from pmu_app.measurement.clock.host import SETTLING_S, HostKnot, HostTracker
from pmu_app.measurement.clock.pps import LOST_AFTER_S, Lock
from pmu_app.measurement.clock.pps_edges import EdgeFinder
from pmu_app.measurement.clock.pulse_time import PulseTime
from pmu_app.measurement.clock.status import ClockStatus

# Longer than any alarm's pick-up delay, so that an event's start can still be dated.
_MEMORY_S = 120.0
_NO_PULSE_WARNING_S = 10.0
# A smaller difference in rate may be the fault of the host's own crystal.
_HOST_RATE_ERROR = 5e-5
_SUSPECT_RATE_ERROR = 0.01
_SURELY_WRONG = 3
# 10 mHz in 50 Hz.
_CLASS_A_RATE_ERROR = 2e-4
_STATES = {"locked": "The clock is locked to the PPS.", "holdover": "The PPS is lost: the clock is in holdover."}


class _Standing(NamedTuple):
    """From the index `sample` on."""

    sample: float
    whole_s: int = 0
    host: HostKnot | None = None
    lock: Lock | None = None
    rate_error: float = 0.0


def _measurable_error(knot: HostKnot, rate: float) -> float:
    """The most by which `rate` is off, as a share, or 0 if the host's clock does not show that it is."""
    off = abs(knot.measured_rate / rate - 1)
    return off + knot.rate_error if off > knot.rate_error + _HOST_RATE_ERROR else 0.0


class Clock:
    def __init__(
        self, info: DeviceInfo, recorded: Sequence[HostKnot] = (), simulated: Iterator[Arrival] | None = None
    ) -> None:
        """A source that is no hardware may bring the host's clock along, as knots or as arrivals."""
        self._info = info
        self.start_utc_ns = start_ns = info.start_utc_ns
        self._epoch_ns = (start_ns or 0) // 10**9 * 10**9
        self.timebase = Timebase(info.sample_rate, ((start_ns or 0) - self._epoch_ns) / 1e9)
        # The voltages and the pulse pass the same converter, so only their difference in skew counts.
        self.reference_skew_s = next((channel.skew_s for channel in info.having(Role.PPS)), 0.0)
        self._pps_column = next(iter(info.columns(Role.PPS)), None)
        self.has_host = bool(info.is_hardware or recorded or simulated)
        self.is_checked = self.has_host or self._pps_column is not None
        """If not, the date is taken as it is, and has no status to speak of."""
        self.takes_host_rate = False
        in_force = max(bisect.bisect(recorded, float(info.first_index), key=lambda knot: knot.sample) - 1, 0)
        self._waiting = collections.deque(recorded[in_force:])
        self._simulated = simulated
        self._host = HostTracker(self._epoch_ns, info.first_index, info.hidden_latency_s)
        self._edges = EdgeFinder(info.sample_rate, info.first_index)
        self._pulses = PulseTime(info.sample_rate, self.timebase, self._say)
        self._index = self._observed_to = info.first_index
        self._standings = [_Standing(-math.inf)]
        self._latest_host: HostKnot | None = None
        self._host_knots: list[HostKnot] = []
        self._messages: list[tuple[str, bool]] = []
        self._announced = ""
        self._told_rate: HostKnot | None = None

    def date_by_host(self, not_before_s: float = 0.0) -> None:
        """Gives an undated signal the present date. Its reports keep their instants and their angles."""
        if self.start_utc_ns is None:
            # On a whole second, where every report grid and nominal cosine starts.
            now_ns = max(time.time_ns(), round((not_before_s + 1) * 1e9))
            start_ns = now_ns - round(self._index / self._info.sample_rate * 1e9)
            self._epoch_ns = self.start_utc_ns = start_ns // 10**9 * 10**9

    def date_like(self, other: "Clock") -> None:
        """For two signals without a date of their own, which began together."""
        self._epoch_ns, self.start_utc_ns = other._epoch_ns, other.start_utc_ns

    @property
    def epoch_ns(self) -> int:
        """The date at which the cosine that angles are against has its first peak."""
        return self._epoch_ns

    def observe(self, arrival: Arrival) -> None:
        """Before `advance` sees its samples."""
        self._observed_to = arrival.end_index
        if knot := self._host.observe(arrival, self._index):
            while self._waiting and self._waiting[-1].sample == knot.sample == self._info.first_index:
                self._waiting.pop()
            self._waiting.append(knot)

    def advance(self, first_index: int, raw: np.ndarray) -> None:
        """Must see each block before the estimator does."""
        end_index, rate = first_index + len(raw), self._info.sample_rate
        while self._simulated and self._observed_to < max(end_index, self._info.first_index + 2 * SETTLING_S * rate):
            self.observe(next(self._simulated))
        self._index = end_index
        if not self.is_checked:
            return
        self.timebase.forget_before(first_index - _MEMORY_S * rate)
        if forgotten := self._standing_number(self._standings, first_index - _MEMORY_S * rate):
            self._standings = self._standings[forgotten:]
        steps = [] if self._pps_column is None else self._pulse_steps(first_index, raw[:, self._pps_column])
        while self._waiting and self._waiting[0].sample < end_index:
            knot = self._waiting.popleft()
            steps.append((knot.sample, 1, functools.partial(self._follow_host, knot)))
        for index, _, step in sorted(steps, key=lambda step: step[:2]):
            step()
            self._stand(index)
        if self._pps_column is not None:
            self._announce()

    def status(self, index: float) -> ClockStatus:
        _, whole_s, host, lock, rate_error = self._standing_at(index)
        seconds = self.timebase.seconds(index) + whole_s
        rate = self._info.sample_rate * self.timebase.knot_at(index).frequency_scale
        leap = host.leap(seconds)[1:] if host else (0, 0)
        if lock:
            unlocked_s = max(0.0, lock.seconds_since_pulse(index) - LOST_AFTER_S)
            return ClockStatus(
                "holdover" if unlocked_s else "locked",
                rate,
                lock.time_error_s(index) + self._info.pps_error_s,
                unlocked_s,
                rate_error,
                *leap,
            )
        if self.start_utc_ns is None:
            return ClockStatus("undated", rate, rate_error=rate_error)
        error_s = abs(host.host_seconds(index) - seconds) + host.error_at(index) if host else math.inf
        return ClockStatus("not synchronised", rate, error_s, math.inf, rate_error, *leap)

    def report_statuses(self, times: Floats) -> list[ClockStatus] | None:
        return [*map(self.status, (times * self._info.sample_rate).tolist())] if self.is_checked else None

    def rate_errors(self, times: Floats) -> Floats | float:
        if not self.has_host:
            return 0.0
        return np.array([self._standing_at(index).rate_error for index in (times * self._info.sample_rate).tolist()])

    def frequency_scales(self, indices: Floats) -> Floats:
        """The factor on frequencies at each index. NaN where they may be further off than class A allows."""
        scales = np.array([self.timebase.knot_at(index).frequency_scale for index in indices.tolist()])
        return np.where(self.rate_errors(indices / self._info.sample_rate) > _CLASS_A_RATE_ERROR, np.nan, scales)

    def utc_ns(self, index: float) -> int | None:
        if self.start_utc_ns is None:
            return None
        seconds = self.timebase.seconds(index)
        return self._epoch_ns + self._whole_s(index, seconds) * 10**9 + round(seconds * 1e9)

    def report_utc_ns(self, times: Floats, report_rate: float) -> NDArray[np.int64] | None:
        if self.start_utc_ns is None:
            return None
        seconds = self.timebase.all_seconds(indices := times * self._info.sample_rate)
        # Rounding errors must not move a stamp off the report grid.
        on_grid = np.rint(seconds * report_rate) / report_rate
        seconds = np.where(np.abs(on_grid - seconds) < 1e-6, on_grid, seconds)
        whole = np.floor(seconds)
        nanoseconds = np.rint((seconds - whole) * 1e9).astype(np.int64)
        if self.has_host:
            whole += [*map(self._whole_s, indices.tolist(), seconds.tolist())]
        return self._epoch_ns + whole.astype(np.int64) * 10**9 + nanoseconds

    def knot_in_force(self) -> HostKnot:
        """For a recording that starts now."""
        return self._latest_host or HostKnot(*self.timebase.knot_at(self._index))

    def take_host_knots(self) -> list[HostKnot]:
        """A recording keeps these, because a replay cannot ask the host's clock again."""
        knots, self._host_knots = self._host_knots, []
        return knots

    def take_messages(self) -> list[tuple[str, bool]]:
        messages, self._messages = self._messages, []
        return messages

    def _say(self, text: str, is_warning: bool) -> None:
        self._messages.append((text, is_warning))

    @staticmethod
    def _standing_number(standings: list[_Standing], index: float) -> int:
        return max(bisect.bisect(standings, index, key=lambda standing: standing.sample) - 1, 0)

    def _standing_at(self, index: float) -> _Standing:
        standings = self._standings
        return standings[self._standing_number(standings, index)]

    def _whole_s(self, index: float, seconds: float) -> int:
        standing = self._standing_at(index)
        return standing.whole_s + (standing.host.leap(seconds + standing.whole_s)[0] if standing.host else 0)

    def _stand(self, index: float) -> None:
        host, pulses = self._latest_host, self._pulses
        rate_error = self._rate_error(host, index) if host else 0.0
        standing = _Standing(index, pulses.whole_s, host, pulses.trusted_lock, rate_error)
        if standing[1:] != self._standings[-1][1:]:
            self._standings.append(standing)

    def _pulse_steps(self, first_index: int, samples: np.ndarray) -> list[tuple[float, int, Callable[[], None]]]:
        """What happens at which index. An edge that is known there comes first, as it would if a block ended there."""
        steps: list[tuple[float, int, Callable[[], None]]] = [
            (edge.known_at, 0, functools.partial(lambda edge: self._pulses.take(edge, self._latest_host), edge))
            for edge in self._edges.process(samples)
        ]
        if (is_lost := np.isnan(samples)).any():
            ends = first_index + np.flatnonzero(np.diff(is_lost, prepend=False, append=False))
            steps += [
                (first, 2, functools.partial(self._pulses.doubt, stop)) for first, stop in ends.reshape(-1, 2).tolist()
            ]
        return steps

    def _follow_host(self, knot: HostKnot) -> None:
        self._latest_host = knot
        self._host_knots.append(knot)
        if knot.step_s:
            self._say(f"The host's clock was set by {knot.step_s:+.3f} s.", True)
        if self._pulses.has_locked:
            self._pulses.check_name(knot)
            if self._rate_error(knot, knot.sample):
                self._tell_rate(knot)
            return
        self._pulses.whole_s = round(knot.whole_s)
        self.timebase.steer(Knot(knot.sample, knot.seconds, knot.rate, self._host_rate(knot)[0]))
        self._tell_rate(knot)

    def _rate_error(self, knot: HostKnot, index: float) -> float:
        """The share by which frequencies may be off. A PPS vouches for the rate only while its pulses fit it."""
        if not self._pulses.has_locked:
            return self._host_rate(knot)[1]
        held_rate = self._pulses.unconfirmed_rate(index)
        return _measurable_error(knot, held_rate) if held_rate and knot.measured_rate else 0.0

    def _host_rate(self, knot: HostKnot) -> tuple[float, float]:
        """The factor on frequencies, and the share by which they may then be off."""
        if not knot.measured_rate:
            return knot.frequency_scale, 0.0
        scale = knot.measured_rate / self._info.sample_rate
        tolerance = self._info.rate_tolerance
        # A sound server's buffer grows in steps, which for a while look like a slower clock.
        if knot.rate_error > tolerance > 0 and abs(scale - 1) < _SURELY_WRONG * knot.rate_error:
            return 1.0, tolerance * self.takes_host_rate
        if self.takes_host_rate:
            return scale, knot.rate_error
        return 1.0, _measurable_error(knot, self._info.sample_rate)

    def _tell_rate(self, knot: HostKnot) -> None:
        """Says so once for each rate that is surely not the stated one."""
        stated, measured, told = self._info.sample_rate, knot.measured_rate, self._told_rate
        is_corrected = self.takes_host_rate and not self._pulses.has_locked
        least = max(_SUSPECT_RATE_ERROR if is_corrected else LARGEST_FE_PU, _SURELY_WRONG * knot.rate_error)
        if not measured or (told and abs(measured / told.measured_rate - 1) < least + told.rate_error):
            return
        self._told_rate = knot if abs(measured / stated - 1) >= least else None
        if not self._told_rate:
            return
        outcome = "Frequencies are wrong by the same ratio, and are flagged. "
        outcome += "Check" if self._pulses.has_locked else "--clock host corrects them. Or check"
        outcome = "Frequencies are corrected for it, but check" if is_corrected else outcome
        self._say(
            f"The measured sample rate is about {measured:.4g} S/s, but the stated one is {stated:.7g} S/s. "
            f"{outcome} --sample-rate, the firmware and the baud rate.",
            True,
        )

    def _announce(self) -> None:
        state = self.status(self._index).state
        has_waited = self._index - self._info.first_index > _NO_PULSE_WARNING_S * self._info.sample_rate
        if state != self._announced and (self._pulses.has_locked or has_waited):
            self._announced = state
            missing = f"The clock has no PPS lock. Check the pulse on {self._info.having(Role.PPS)[0].name}."
            doubt = "The PPS lock is in doubt, so times are marked as not synchronised."
            self._say(_STATES.get(state, doubt if self._pulses.has_locked else missing), state != "locked")
