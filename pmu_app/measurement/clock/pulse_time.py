"""Time by the PPS. A pulse marks a second, but only the host's clock can name it, so that name is checked for ever."""

from collections.abc import Callable

from estimators.timebase import Knot, Timebase
from pmu_app.measurement.clock.host import HostKnot
from pmu_app.measurement.clock.pps import Lock, PpsTracker
from pmu_app.measurement.clock.pps_edges import Edge

# Seconds between the host's clock and ours: the name is in doubt, it is again not, and a slewed host renames it.
_DISAGREES_S, _AGREES_S, _RENAMES_S = 0.5, 0.45, 0.6
_FAR_S = 0.3
_CONFIRMED_S = 1.2
_DOUBT_AFTER_RENAMING_S = 2.0


class PulseTime:
    def __init__(self, sample_rate: float, timebase: Timebase, say: Callable[[str, bool], None]) -> None:
        self._sample_rate, self._timebase, self._say = sample_rate, timebase, say
        self._tracker = PpsTracker(sample_rate)
        self.whole_s = 0
        """To add to the timebase."""
        self._pulse_second = 0
        self._doubted_to: float | None = None
        self._is_disputed = False

    @property
    def has_locked(self) -> bool:
        return self._tracker.lock is not None

    @property
    def trusted_lock(self) -> Lock | None:
        return self._tracker.lock if self._doubted_to is None and not self._is_disputed else None

    def unconfirmed_rate(self, index: float) -> float | None:
        """The lock's sample rate, if no pulse has fitted it in the last second and a bit."""
        lock = self._tracker.lock
        return lock.rate if lock and lock.seconds_since_pulse(index) > _CONFIRMED_S else None

    def doubt(self, up_to: float) -> None:
        """Until a later pulse confirms the lock. The length of a gap may be only an estimate."""
        self._doubted_to = max(up_to, self._doubted_to or 0)

    def take(self, edge: Edge, host: HostKnot | None) -> None:
        if not (fix := self._tracker.take(edge)):
            if (lock := self._tracker.lock) and lock.is_belied_by(edge):
                self.doubt(edge.position)
            return
        lock, index = fix.lock, edge.known_at
        if self._doubted_to is not None and edge.position > self._doubted_to:
            self._doubted_to = None
        if fix.seconds_on is not None:
            self._pulse_second += fix.seconds_on
        else:
            self._pulse_second = round(self._timebase.seconds(lock.position))
            if host and host.measured_rate and not self._is_disputed:
                ahead_s = host.host_seconds(lock.position) - self._pulse_second
                self.whole_s = round(ahead_s)
                if (off_s := abs(ahead_s - self.whole_s)) > _FAR_S:
                    self._say(f"The host's clock is {off_s:.1f} s from the PPS, and may name the wrong second.", True)
        seconds = self._pulse_second + (index - lock.position) / lock.rate
        self._timebase.steer(Knot(index, seconds, lock.rate, lock.rate / self._sample_rate))

    def check_name(self, host: HostKnot) -> None:
        """A host that was set is believed. One that drifts away by itself is no better than the count of pulses."""
        if not host.measured_rate:
            return
        ahead_s = host.host_seconds(host.sample) - self._timebase.seconds(host.sample) - self.whole_s
        follows_gap = self._doubted_to is not None and not self._is_disputed
        is_believed = host.step_s or follows_gap or (host.is_synchronised and abs(ahead_s) > _RENAMES_S)
        if abs(ahead_s) > _DISAGREES_S and is_believed:
            self.whole_s, self._is_disputed = self.whole_s + round(ahead_s), False
            self.doubt(host.sample + _DOUBT_AFTER_RENAMING_S * self._sample_rate)
            self._say(f"The PPS's second is named anew by the host's clock: times move by {round(ahead_s):+} s.", True)
        elif abs(ahead_s) > _DISAGREES_S and not self._is_disputed:
            self._is_disputed = True
            self._say(
                "The host's clock has drifted half a second from the PPS, so the second's name is in doubt. "
                "Set that clock, as by NTP.",
                True,
            )
        elif abs(ahead_s) < _AGREES_S or host.step_s:
            self._is_disputed = False
