"""What a look at a point's last minutes finds: ring-downs, the ambient estimate, and changes of the swing alarm.

A look takes up to some tenths of a second. It depends on the rows before its time alone, so any thread may make it.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.measurement.modes import persistence, screening, stretches
from pmu_app.measurement.modes.alarm import Sighting, SwingAlarm
from pmu_app.measurement.modes.find import AMBIENT_S, Pause, find_ambient, shortest_s
from pmu_app.measurement.modes.last_minutes import SLOW_WINDOW_S, WINDOW_S, LastMinutes
from pmu_app.measurement.modes.mode import Mode
from pmu_app.measurement.modes.signals import on_one_grid
from pmu_app.measurement.modes.unbroken import analyse
from pmu_app.quantities.rows import Rows, runs_of

EVERY_S = 5.0
# With these scales a swing of 0.5 Hz, whose frequency is the slope of its angle, is as large in both.
_AMBIENT_SCALES = {"frequency": 0.01, "angle": 1.0}
# In those scales, a signal that never moves by more than this has only the rounding of its 32 bits.
_ROUNDING = 1e-3
# A grid's ambient modes have ten times this amplitude, which is 50 µHz. What flicker leaves in the reports has less.
_FAINTEST = 0.005
# So soon after a disturbance, the rise of a beat looks like a swing that is not damped.
_YOUNG_S = 8.0
# Whatever is older than this has been searched by an earlier look, young as its disturbance then was.
_NEW_S = _YOUNG_S + 2 * EVERY_S
# Under this frequency, a swing is also sought in the longer window.
_SLOW_HZ = 0.2
# Ring-downs that start within this time are of one disturbance.
_SAME_START_S = 2.0


class Limits(NamedTuple):
    amplitudes: dict[str, float]
    """By the quantities that are watched, in their units."""
    damping: float


class Finding(NamedTuple):
    time: float
    began: float | None
    """These two are the times of a change of the alarm. It may both begin and end in one look."""
    ended: float | None
    worst: Sighting | None
    """The largest of the swings that are surely beyond the limits."""
    ring_downs: list[Sighting]
    """Of a disturbance that is over."""
    ambient: list[Mode] | None
    """The strongest first, if the estimate has been renewed."""


def _is_lively(name: str, times: Floats, values: Floats, now: float) -> bool:
    is_known = np.isfinite(values)
    is_there = is_known[times > now - screening.LAST_S].any() and screening.is_lively(times[is_known], values[is_known])
    return bool(is_there) and not (name in ("v1_rms", "p") and screening.is_switched(values))


class Looks:
    def __init__(self, info: DeviceInfo) -> None:
        self.kept, self._alarm = LastMinutes(info), SwingAlarm()
        self._last_look = self._told_until = -math.inf
        self._ring_downs: list[Sighting] = []

    def look(
        self, rows: Sequence[tuple[str, Rows]], time: float, limits: Limits, wants_ambient: bool, pause: Pause
    ) -> Finding:
        """`rows` are those that have come since the last look. They may reach beyond `time`."""
        self.kept.keep(rows, time)
        pause()
        sightings, is_of_disturbance = self._sightings(time, limits, pause, WINDOW_S)
        judged = sightings
        # A longer window would be cut by the same disturbance.
        if not is_of_disturbance and self._may_hide_slow_swing(time, limits, sightings):
            slow = self._sightings(time, limits, pause, SLOW_WINDOW_S)[0] or ()
            judged = [*(sightings or ()), *(each for each in slow if each.mode.frequency < _SLOW_HZ)] or sightings
        ambient = None
        if time % AMBIENT_S == 0 and (wants_ambient or self._alarm.is_in_doubt(time)):
            ambient = self._ambient(pause)
            self._alarm.take_ambient(ambient, time, limits.damping)
            ambient = [each for each in ambient if each.kind == "ambient" and each.amplitude > _FAINTEST]
        began, ended, worst = self._alarm.judge(
            judged, time, limits.damping, functools.partial(persistence.large_until, self.kept, time)
        )
        ring_downs = [each for each in sightings or () if each.mode.kind == "ringdown" and each.mode.damping > 0]
        ring_downs = [
            it for it in ring_downs if it.mode.amplitude > 1 and it.mode.start > self._told_until
        ] * is_of_disturbance
        is_same = (
            ring_downs
            and self._ring_downs
            and abs(ring_downs[0].mode.start - self._ring_downs[0].mode.start) < _SAME_START_S
        )
        over, self._ring_downs, self._last_look = [] if is_same else self._ring_downs, ring_downs, time
        self._told_until = over[0].mode.start + _SAME_START_S if over else self._told_until
        return Finding(time, began, ended, worst, over, ambient)

    def unfinished(self) -> list[Sighting]:
        """The ring-downs that are still being followed."""
        return self._ring_downs

    def _may_hide_slow_swing(self, time: float, limits: Limits, sightings: list[Sighting] | None) -> bool:
        """In half a minute, a few cycles cannot be told from the wander of a grid."""
        is_seen = any(it.is_free and it.mode.damping + it.mode.damping_bound < limits.damping for it in sightings or ())
        if self._alarm.is_on or is_seen or time < WINDOW_S:
            return False
        for name in (each for each in self.kept.columns if each in limits.amplitudes):
            times, values = self.kept.signal(name, time - SLOW_WINDOW_S, time)
            if screening.has_slow_swing(times, values / limits.amplitudes[name], _SLOW_HZ):
                return True
        return False

    def _lively(self, time: float, limits: Limits, window_s: float) -> dict[str, tuple[Floats, Floats]]:
        """The signals that are worth a search, in shares of their limits. None are, unless one may be over it."""
        signals = {}
        for name in (each for each in self.kept.columns if each in limits.amplitudes):
            times, values = self.kept.signal(name, time - window_s, time)
            signals[name] = times, values / limits.amplitudes[name]
        is_followed = self._alarm.is_on or bool(self._ring_downs)
        over = {
            name
            for name, (times, values) in signals.items()
            if is_followed
            or screening.may_be_over_between_steps(
                times[(first := times.searchsorted(time - _NEW_S, "right")) :], values[first:]
            )
        }
        lively = {name: each for name, each in signals.items() if over and _is_lively(name, *each, time)}
        return lively if over & lively.keys() else {}

    def _sightings(
        self, time: float, limits: Limits, pause: Pause, window_s: float
    ) -> tuple[list[Sighting] | None, bool]:
        """Of the last unbroken part, and whether a disturbance began it. None where it cannot be told yet."""
        signals = self._lively(time, limits, window_s)
        if not signals or (stretch := on_one_grid(list(signals.values()))).rate < 1:
            return [], False
        pause()
        is_used, whole, is_broken = stretches.prepared(stretch.values, stretch.rate)
        times, parts = stretch.times, runs_of(~is_broken, shortest_s(stretch.rate) * stretch.rate)
        if not parts or times[parts[-1].stop - 1] < self._last_look:
            return None, False
        part = parts[-1]
        is_lively = np.array([screening.is_lively(times[part], each) for each in whole[part].T])
        is_lively &= self._alarm.is_on or any(screening.may_be_over(times[part], each) for each in whole[part].T)
        names = np.array(list(signals))[is_used][is_lively].tolist()
        modes = analyse(whole[part, is_lively], stretch.rate, float(times[part.start]), pause)[0] if names else []
        last = times[part] > times[part][-1] - screening.LAST_S
        line = max(screening.largest_line(times[part][last], each) for each in whole[part][last].T)
        is_young = part.start > 0 and part.stop - part.start < _YOUNG_S * stretch.rate and time % EVERY_S == 0
        # A swing that is plainly there, and that no mode explains, must not end an alarm.
        if (is_young and modes) or (
            line > 1 and all(max(it.amplitude, it.final_amplitude) < line / 1.5 for it in modes)
        ):
            return None, False
        sightings = []
        for mode in modes:
            name, values = names[at := int(np.argmax(np.abs(mode.shape)))], whole[part, is_lively][:, at]
            is_free = persistence.is_free(self.kept, mode, name, limits.amplitudes[name], values, stretch.rate)
            sightings.append(Sighting(mode, name, limits.amplitudes[name], is_free))
        return sightings, part.start > 0

    def _ambient(self, pause: Pause) -> list[Mode]:
        scales = {name: scale for name, scale in _AMBIENT_SCALES.items() if name in self.kept.columns}
        signals = [
            (times, values / scale) for name, scale in scales.items() for times, values in [self.kept.thinned(name)]
        ]
        start_s, rate, values = on_one_grid(signals)
        values = values[:, np.fmax.reduce(np.abs(np.diff(values, axis=0)), initial=0) > _ROUNDING]
        return find_ambient(values, rate, start_s, pause) if values.size else []
