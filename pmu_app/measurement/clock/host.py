"""Keeps the sample index near the host's clock, without passing on its jitter.

Times are seconds from the clock's epoch, on a scale that runs on through leap seconds.
"""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from drivers.timing.arrival_line import Arrival
from drivers.timing.host_clock import UTC_RESOLUTION_S, HostTime

SETTLING_S = 1.0
"""The arrivals of this first stretch should be observed before any sample is measured."""
NOTICED_STEP_S = 0.1
_FIRST_INTERVAL_S, _LAST_INTERVAL_S = 0.25, 5.0
_PULL_IN_S = 60.0
_MOST_SLEW = 5e-4
# Smaller offsets are slewed away. Going back reorders the reports, so that takes more.
_STEP_FORWARD_S, _STEP_BACK_S, _STEP_IN_A_GAP_S = 0.128, 1.0, 0.005
# Even the promptest sample is late by its transfer, which cannot be measured.
_LEAST_ERROR_S = 0.002 + UTC_RESOLUTION_S
_DAY_S = 86_400
_PENDING_S = 60


class HostKnot(NamedTuple):
    """What the host's clock says from the index `sample` on. A recording keeps these. The first four are a `Knot`."""

    sample: float
    seconds: float
    rate: float
    frequency_scale: float = 1.0
    whole_s: float = 0.0
    """Whole seconds to add. Large steps go here, where they cost no digits and no reports."""
    offset_s: float = 0.0
    """The host's clock minus this line, at `sample`."""
    error_s: float = math.inf
    measured_rate: float = 0.0
    rate_error: float = 0.0
    step_s: float = 0.0
    """By which the host's clock has just been set."""
    is_synchronised: float = 0.0
    leap_at_s: float = 0.0
    """The midnight of the latest leap second. UTC is ahead of our scale by the next two, before and after it."""
    leap_before_s: float = 0.0
    leap_after_s: float = 0.0

    def line_seconds(self, index: float) -> float:
        return self.seconds + (index - self.sample) / self.rate

    def host_seconds(self, index: float) -> float:
        return self.whole_s + self.seconds + self.offset_s + (index - self.sample) / (self.measured_rate or self.rate)

    def error_at(self, index: float) -> float:
        return self.error_s + self.rate_error * abs(index - self.sample) / self.rate

    def leap(self, seconds: float) -> tuple[int, int, int]:
        """The seconds to add for UTC, a leap second that is pending, and one that has occurred."""
        added = round(self.leap_before_s - self.leap_after_s)
        since_s = seconds - self.leap_at_s - added + 1e-6
        is_over = since_s >= 0
        shift = round(self.leap_after_s if is_over else self.leap_before_s)
        return shift, added * (-_PENDING_S < since_s < 0), added * (is_over and since_s < _DAY_S)


class HostTracker:
    def __init__(self, epoch_ns: int, first_index: int, hidden_latency_s: float) -> None:
        self._least_error_s = _LEAST_ERROR_S + hidden_latency_s
        self._epoch_ns, self._first_index = epoch_ns, first_index
        self._knot: HostKnot | None = None
        self._skew_s: float | None = None
        self._leaped_s = 0
        self._leap = (0.0, 0.0, 0.0)
        self._end_index = first_index
        self._latest_s = 0.0
        self._interval_s, self._due = _FIRST_INTERVAL_S, -math.inf

    def observe(self, arrival: Arrival, measured_to: int) -> HostKnot | None:
        """Returns a knot when one is due, and at once when the last no longer covers an arrival."""
        now, last, knot = arrival.host.elapsed_s, arrival.end_index - 1, self._knot
        host_s, step_s = self._read(arrival.host)
        follows_gap, self._end_index = arrival.first_index > self._end_index, arrival.end_index
        self._latest_s = max(self._latest_s, arrival.late_s)
        is_settling = measured_to == self._first_index and last - measured_to < 1.5 * SETTLING_S * arrival.rate
        if knot and abs(arrival.rate / knot.measured_rate - 1) > knot.rate_error:
            # The device has changed its rate, and the measurement of the new one will improve quickly.
            self._interval_s, self._due = _FIRST_INTERVAL_S, -math.inf
        if knot and not is_settling and now < self._due and self._leap == knot[-3:] and abs(step_s) < NOTICED_STEP_S:
            reach_s = knot.error_at(last) - self._least_error_s
            if max(abs(host_s - late_s - knot.host_seconds(last)) for late_s in (0, arrival.late_s)) <= reach_s:
                return None
        # A step may have come at any time since the last arrival, and so holds for all that is not yet measured.
        earliest = measured_to if abs(step_s) >= NOTICED_STEP_S else max(measured_to, arrival.first_index)
        index = measured_to if is_settling or not knot else max(earliest, knot.sample)
        behind_s = (last - index) / arrival.rate
        seconds, whole_s = (knot.line_seconds(index), knot.whole_s) if knot and not is_settling else (0.0, 0.0)
        offset_s = host_s - whole_s - arrival.late_s - behind_s - seconds
        if abs(offset_s) >= _STEP_BACK_S:
            whole_s, seconds, offset_s = whole_s + math.floor(offset_s), seconds + offset_s % 1, 0.0
        elif is_settling or offset_s > _STEP_FORWARD_S or (follows_gap and abs(offset_s) > _STEP_IN_A_GAP_S):
            seconds, offset_s = seconds + offset_s, 0.0
        slew = math.copysign(min(abs(offset_s) / _PULL_IN_S, _MOST_SLEW), offset_s)
        error_s = self._least_error_s + 1.5 * self._latest_s + 5e-4 + arrival.rate_error * behind_s
        self._knot = HostKnot(
            index, seconds, arrival.rate / (1 + slew), 1.0, whole_s, offset_s, error_s, arrival.rate,
            arrival.rate_error, step_s * (abs(step_s) >= NOTICED_STEP_S), arrival.host.is_synchronised, *self._leap,
        )  # fmt: skip
        if not is_settling and now >= self._due:
            self._due, self._latest_s = now + self._interval_s, arrival.late_s
            self._interval_s = min(1.2 * self._interval_s, _LAST_INTERVAL_S)
        return self._knot

    def _read(self, host: HostTime) -> tuple[float, float]:
        """The time, and its step since the last reading. A step of one second as a month ends is a leap second."""
        utc_s = (host.utc_ns - self._epoch_ns) / 1e9
        skew_s = utc_s - host.elapsed_s
        step_s, self._skew_s = 0.0 if self._skew_s is None else skew_s - self._skew_s, skew_s
        at_s, before_s, after_s = self._leap
        is_awaited = before_s == self._leaped_s != after_s
        if abs(abs(step_s) - 1) < NOTICED_STEP_S:
            if (midnight := self._month_end(utc_s, 3, 3)) is not None:
                self._leap = (midnight - self._leaped_s, self._leaped_s, self._leaped_s + round(step_s))
            if midnight is not None or (is_awaited and utc_s - before_s > at_s and after_s - before_s == round(step_s)):
                self._leaped_s, step_s = self._leaped_s + round(step_s), 0.0
        elif host.leap and (midnight := self._month_end(utc_s, _DAY_S, -2)) is not None:
            self._leap = (midnight - self._leaped_s, self._leaped_s, self._leaped_s - host.leap)
        elif is_awaited and not host.leap and utc_s - before_s < at_s - 2:
            self._leap = (0.0, before_s, before_s)
        return utc_s - self._leaped_s, step_s

    def _month_end(self, utc_s: float, ahead_s: float, behind_s: float) -> float | None:
        epoch_s = self._epoch_ns // 10**9
        midnight = math.ceil((epoch_s + utc_s - behind_s) / _DAY_S) * _DAY_S
        is_near = 0 < midnight <= epoch_s + utc_s + ahead_s
        return midnight - epoch_s if is_near and datetime.fromtimestamp(midnight, UTC).day == 1 else None
