"""The trigger of the oscilloscope: which stretch of the newest samples it shows."""

import math
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.alarms.events import Event
from pmu_app.results.live_buffer import LiveBuffer, Wave
from pmu_app.settings.panels import ScopeOptions

BEFORE_SHARE = 0.2
"""Of the width, before the trigger."""
# An edge must come from this far on the other side, as a share of the peak, so that noise makes none.
_HYSTERESIS = 0.05
# A running scope looks for an edge in the newest stretch of this length, and shows the samples as they are without one.
_SEARCHED_S = 0.15
_MOST_SEARCHED_S = 5.0


class Sweep(NamedTuple):
    wave: Wave
    zero_s: float
    """The time that is drawn as 0."""
    is_triggered: bool
    event: Event | None = None


class Scope:
    def __init__(self, buffer: LiveBuffer) -> None:
        self._buffer = buffer
        self.sweep: Sweep | None = None
        self.arm()

    def arm(self) -> None:
        """Only what comes from now on triggers."""
        self.is_armed, self._searched_to = True, self._buffer.end_s
        self._known = max((event.number for event in self._buffer.events()), default=-1)
        self._waiting: tuple[float, Event | None] | None = None

    def acquire(self, options: ScopeOptions, channel: int, is_single: bool) -> None:
        """Renews `sweep` if a trigger has come. After one, a single sweep stays until the scope is armed again."""
        buffer, width = self._buffer, options.width_s
        after = (1 - BEFORE_SHARE) * width
        if not self.is_armed:
            return
        if options.trigger == "event":
            events = [event for event in buffer.events() if event.number > self._known]
            if events and not self._waiting:
                self._known, first = max(event.number for event in events), events[0]
                self._waiting = (first.start if first.onset is None else first.onset, first)
        elif is_single and not self._waiting:
            # The stretches overlap, so that an edge between two of them is not missed.
            wave = buffer.wave(buffer.end_s, min(buffer.end_s - self._searched_to + _SEARCHED_S, _MOST_SEARCHED_S))
            times = [time for time in _edges(wave, channel, options).tolist() if time > self._searched_to]
            self._searched_to = float(wave.times[-1]) if len(wave.times) else self._searched_to
            self._waiting = (times[0], None) if times else None
        elif not is_single:
            times = _edges(buffer.wave(buffer.end_s - after, _SEARCHED_S), channel, options).tolist()
            self.sweep = self._cut(times[-1] if times else buffer.end_s - after, width, bool(times))
        if self._waiting and buffer.end_s >= self._waiting[0] + after:
            (zero_s, event), self._waiting = self._waiting, None
            # Further phases may have joined it.
            event = event and next((each for each in buffer.events() if each.number == event.number), event)
            self.sweep, self.is_armed = self._cut(zero_s, width, True)._replace(event=event), not is_single

    def resize(self, width_s: float) -> None:
        """A held sweep gets the new width, as far as its samples are still kept."""
        if (sweep := self.sweep) and len((wider := self._cut(sweep.zero_s, width_s, True)).wave.times):
            self.sweep = sweep._replace(wave=wider.wave)

    def _cut(self, zero_s: float, width_s: float, is_triggered: bool) -> Sweep:
        middle, margin = zero_s + (0.5 - BEFORE_SHARE) * width_s, 2 / self._buffer.info.sample_rate
        return Sweep(self._buffer.wave_around(middle, width_s + margin), zero_s, is_triggered)


def strongest_channel(buffer: LiveBuffer) -> int:
    """The first of the voltages, or of the currents if there are none, that has half of the largest's size."""
    wave = buffer.wave(buffer.end_s, 0.05)
    values = np.nan_to_num(wave.volts if buffer.info.voltages else wave.amps)
    sizes = values.std(axis=0) if len(values) else np.zeros(1)
    return int(np.argmax(sizes >= 0.5 * sizes.max()))


def _edges(wave: Wave, channel: int, options: ScopeOptions) -> Floats:
    """The times of the crossings, between the samples."""
    values = wave.values[:, channel]
    above = (values - options.level) * (-1 if options.trigger == "falling" else 1)
    hysteresis = _HYSTERESIS * np.fmax.reduce(np.abs(values), initial=0.0)
    if not hysteresis or math.isinf(hysteresis):
        return np.empty(0)
    decided = np.flatnonzero((above >= 0) | (above < -hysteresis))
    is_above = above[decided] >= 0
    rows = decided[1:][is_above[1:] & ~is_above[:-1]]
    rows = rows[np.isfinite(above[rows - 1])]
    shares = above[rows] / (above[rows] - above[rows - 1])
    return wave.times[rows] - shares * (wave.times[rows] - wave.times[rows - 1])
