"""Quick tests of a signal in shares of its limit, which spare a quiet grid the search for modes."""

import itertools
import math

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.last_minutes import WINDOW_S
from pmu_app.measurement.modes.model import HIGHEST_HZ, LOWEST_HZ
from pmu_app.measurement.modes.stretches import hides_step
from pmu_app.quantities.rows import runs_of

LAST_S = 10.0
# A signal is lively if a line of this share of its limit stands in its last seconds, or a slow one in the window.
_LIVELY, _SLOW_HZ = 0.25, 0.3
# A swing at its limit moves by 2 in half a cycle, and by 1.7 if it has a damping of 11 %. The slowest takes 5 s.
_EXCURSION, _HALF_CYCLE_S = 1.7, 6


def may_be_over(times: Floats, values: Floats) -> bool:
    """It moves as far within half a cycle as any swing must that is over the limit. The values have no NaN."""
    if len(times) < 8 or np.ptp(values) < _EXCURSION:
        return False
    seconds = np.flatnonzero(np.diff(times // 1, prepend=-np.inf))
    highs, lows = np.maximum.reduceat(values, seconds), np.minimum.reduceat(values, seconds)
    is_near = np.abs(np.subtract.outer(times[seconds] // 1, times[seconds] // 1)) <= _HALF_CYCLE_S
    return bool(np.subtract.outer(highs, lows)[is_near].max() >= _EXCURSION)


def is_lively(times: Floats, values: Floats) -> bool:
    """It has a line in its spectrum that is worth a search. The values have no NaN."""
    if len(times) < 8 or np.ptp(values) < 4 * _LIVELY:
        return False
    return largest_line(times, values) > _LIVELY or largest_line(times, values, WINDOW_S, _SLOW_HZ) > _LIVELY


def has_slow_swing(times: Floats, values: Floats, highest_hz: float) -> bool:
    """A line under that frequency is near its limit over the whole of these values, which must have no long gap."""
    is_known = np.isfinite(values)
    if len(times) < 8 or is_known.mean() < 0.95 or not may_be_over(times[is_known], values[is_known]):
        return False
    return largest_line(times[is_known], values[is_known], math.inf, highest_hz, 0.9 * LOWEST_HZ) > 2 * _LIVELY


def largest_line(
    times: Floats, values: Floats, seconds: float = LAST_S, highest_hz: float = 1.1 * HIGHEST_HZ, lowest_hz: float = 0.0
) -> float:
    """The amplitude of the strongest sine in the last seconds."""
    length = min(seconds, times[-1] - times[0])
    even = np.interp(times[-1] - length * np.linspace(1, 0, 512), times, values)
    even -= np.linspace(even[:64].mean(), even[-64:].mean(), 512) * 8 / 7
    lines = (
        np.abs(np.fft.rfft(even - even.mean(), 1024))[
            max(3, int(2 * lowest_hz * length)) : math.ceil(2 * highest_hz * length) + 1
        ]
        / 256
    )
    return float(lines.max(initial=0))


def is_switched(values: Floats) -> bool:
    """It steps again and again while it is flagged, as in repeated sags, which have their own alarm."""
    # The gaps of a brief sag are too near to each other for `hides_step`, so only the slope before each counts.
    gaps = [each for each in runs_of(np.isnan(values)) if each.start >= 2 and each.stop < len(values) - 1]
    steps = [
        abs(values[it.stop] - values[it.start - 1])
        - 3 * (it.stop - it.start + 1) * abs(values[it.start - 1] - values[it.start - 2])
        for it in gaps
    ]
    return sum(each > 1 for each in steps) >= 3


def may_be_over_between_steps(times: Floats, values: Floats) -> bool:
    """A step moves as far as a swing does, but no search reaches across one. The values have NaN where flagged."""
    is_known = np.isfinite(values)
    if not may_be_over(times[is_known], values[is_known]):
        return False
    edges = [0, *(gap.stop for gap in runs_of(np.isnan(values)) if hides_step(values, gap)), len(values)]
    if len(edges) > 4:
        # More than the two of a sag may be a forced square wave.
        return True
    parts = [slice(*each) for each in itertools.pairwise(edges)]
    return any(may_be_over(times[part][is_known[part]], values[part][is_known[part]]) for part in parts)
