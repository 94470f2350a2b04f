"""What the envelope of a point's last minutes says of a mode: whether it swings by itself, and until when it did."""

import math

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes import stretches
from pmu_app.measurement.modes.alarm import Sighting
from pmu_app.measurement.modes.envelope import Envelope
from pmu_app.measurement.modes.last_minutes import SLOW_WINDOW_S, LastMinutes
from pmu_app.measurement.modes.mode import Mode, decay_of
from pmu_app.measurement.modes.signals import on_one_grid

# Two swings that beat pass through nothing. So an alarm ends only after this time without a large envelope.
_BEAT_S = 8.0
# A mode that noise drives has bursts which pass for a poorly damped swing, and one look in twenty would be wrong. So a
# swing's envelope must reach this share of the limit, and either have the lower quartile of the last minutes under
# the second share of its peak, or be explained so far by one free response over so many cycles.
_SHOWN, _NEW, _COHERENT, _ENOUGH_CYCLES = 0.85, 0.17, 0.97, 8
# A run may begin in a lull of such a mode. So within this time of its start, the second share is this one.
_LULL_S, _SURELY_NEW = 15.0, 0.06


def large_until(kept: LastMinutes, time: float, sighting: Sighting, level: float) -> tuple[float, bool]:
    """When the envelope of the swing was last over the level, and whether that is too recent to end an alarm."""
    stretch = on_one_grid([kept.signal(sighting.quantity, time - SLOW_WINDOW_S, time)])
    if not np.isfinite(stretch.values).any():
        return -math.inf, False
    # A step has something at every frequency, and so is left out.
    values, is_lost = stretches.bridged(stretch.values / sighting.limit, stretch.rate)
    envelope = Envelope.of(np.where(is_lost, np.nan, values[:, 0]), stretch.rate, sighting.mode.frequency)
    if not len(large := np.flatnonzero(envelope.sizes > level)):
        return -math.inf, False
    # If a disturbance follows the last large window, the swing has lasted to that window's end.
    is_cut, half_s = np.isnan(envelope.sizes[large[-1] :][:2]).any(), envelope.length / stretch.rate / 2
    middle_s = stretch.start_s + envelope.places[large[-1]] / stretch.rate
    return float(middle_s + half_s * is_cut), bool(middle_s + half_s > time - _BEAT_S)


def is_free(kept: LastMinutes, mode: Mode, name: str, limit: float, values: Floats, rate: float) -> bool:
    """Whether the mode swings by itself, and is no burst of noise. `values` are its stretch, in shares of the limit."""
    own = Envelope.of(values, rate, mode.frequency)
    if not len(own.places) or own.sizes.max() < _SHOWN:
        return False
    if mode.frequency * (mode.end - mode.start) > _ENOUGH_CYCLES and own.coherence(decay_of(mode) / rate) > _COHERENT:
        return True
    times, earlier = kept.thinned(name)
    before = on_one_grid([(times[times < mode.start], earlier[times < mode.start] / limit)])
    usual = Envelope.of(before.values[:, 0], before.rate, mode.frequency).sizes
    new = _NEW if mode.start > before.start_s + _LULL_S and len(before.values) else _SURELY_NEW
    # What has grown so much within its own stretch is new too.
    usual = np.append(usual[np.isfinite(usual)], own.sizes[: len(own.sizes) // 2 * (mode.damping < 0)])
    return bool(np.quantile(usual, 0.25) < new * own.sizes.max()) if len(usual) else mode.start > before.start_s + 1
