"""Tells a line that rings after a trip from the grid.

A disconnected line discharges through its shunt reactors, at a frequency of its own. Two things show that together:
the frequency has jumped, which no rotating mass can do, and the voltage then keeps decaying. A generator's step of
frequency has only the first, and an island that collapses only the second. A strong tone beside the fundamental seems
to have both for half a beat, but then the frequency and the level both come back.

Time is in seconds and frequencies are in Hz, both as on a grid of 50 or 60 Hz.
"""

import math
from typing import Any

import numpy as np

from estimators.decimator import Sampling
from estimators.judging.signal_watch import sine_frequency
from estimators.kernel import Floats, Records, inner, is_finite, power
from estimators.reports import DEAD_LINE, GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING

# A change of frequency is a jump if it is this far beyond what the present ROCOF, and a half more, explains. It
# must also end this far from nominal, because switching in a power swing moves the frequency abruptly too.
_LEAST_JUMP_HZ, _TIMES_ROCOF = 0.42, 1.5
# In Hz/s: no grid moves faster than the first, and noise moves one report's ROCOF by less than the second.
_MOST_ROCOF, _ROCOF_NOISE = 12.0, 3.0
# The slowest decay of the amplitude, for each second. Lines have time constants of 0.1 to 3 s.
_LEAST_DECAY = 0.15
# The level ripples by less than this share.
_RIPPLE = 0.02
# Beating modes may hold the level up for this long. A level this far over the lowest one is a reclosure.
_LONGEST_PAUSE_S, _RISE = 0.6, 1.5
# A level has come back once it has regained this share of its fall. A known beat may dip this far under its trough.
_REGAINED, _UNDER_TROUGH = 0.5, 0.9
_SHORTEST_DEAD_TIME_S = 0.2
# For so long after a jump, reports may be held back as settling, until the level shows which it is.
_UNDECIDED_S = 0.35
# A trusted frequency says nothing after this long.
_MEMORY_S = 1.5
# Beyond this share from nominal, frequencies are too rough to tell a machine's run from a jump.
_FAR_OUT = 0.22
# A frequency is trusted with a bound under the first. Wider ones, and those after a step, are averaged over the second.
_TRUSTED_HZ, _MEAN_S, _CYCLE_S = 0.1, 0.25, 0.02

LINE = np.dtype(
    [
        *((name, np.float64) for name in ("nominal", "hertz", "cycle", "sample_rate")),
        *((name, np.float64) for name in ("grid_frequency", "grid_at", "lowest", "lowest_at", "jumped_at")),
        # The means of frequency, ROCOF, bound and time since the last trusted frequency or step, and over how long.
        ("means", np.float64, (4,)),
        *((name, np.float64) for name in ("span_s", "seen_at", "unsettled_at")),
        *((name, np.float64) for name in ("highest", "side", "trough", "beat_at")),
        ("lows", np.int64),
        ("has_jumped", np.bool_),
        ("is_dead", np.bool_),
        ("is_watched", np.bool_),
        ("is_grid_assumed", np.bool_),
    ],
    align=True,
)


def new_line(sampling: Sampling) -> Records:
    line = np.zeros(1, LINE)
    line["nominal"], line["hertz"], line["cycle"] = sampling.nominal_frequency, sampling.hertz, sampling.cycle
    line["seen_at"] = line["unsettled_at"] = line["beat_at"] = -math.inf
    line["sample_rate"], line["grid_at"], line["is_watched"] = sampling.sample_rate, -math.inf, not sampling.is_current
    return line


@inner
def flag_dead_line(line: Any, fit: Any, samples: Floats, centre: int, draft: Any) -> None:
    """Flags the draft while the line rings. The draft has the fit's frequency and bounds, at the column `centre`."""
    if not line.is_watched or draft.quality & GAP:
        return
    if draft.quality & NO_SIGNAL:
        line.has_jumped = line.is_dead = False
        return
    now, is_far_out = draft.position / line.sample_rate * line.hertz, draft.quality & OUT_OF_RANGE != 0
    frequency, bound, rocof = draft.frequency, draft.frequency_bound, draft.rocof
    if is_far_out:
        reach = min(int(line.cycle), fit.lookahead)
        frequency = line.nominal * sine_frequency(samples, centre - reach, centre + reach + 1, line.cycle)
        # The rough frequency is about that good.
        bound, rocof = 0.03 * line.nominal, 0.0
    if not (line.has_jumped or _has_jumped(line, now, (frequency, rocof, bound), draft.quality & SETTLING)):
        return
    level = _level(samples, centre, fit.lookahead)
    if not line.has_jumped:
        if now - line.beat_at < _MEMORY_S and _UNDER_TROUGH * line.trough < level < _RISE * line.trough:
            line.beat_at = now
            return
        line.has_jumped, line.lows, line.lowest_at, line.jumped_at = True, 0, now, now
        line.lowest = line.highest = level
        line.side = 0.0 if line.is_grid_assumed else np.sign(line.means[0] - line.grid_frequency)
    _follow_decay(line, now, level, draft.quality & SETTLING)
    if _is_beat(line, level, frequency):
        _acquit(line, now)
        return
    # Far out the fit shows no decay, and a beat hides it while the level rises. A tone beats too, so a beat counts
    # only after a jump that was seen.
    may_decay = is_far_out or (level > (1 + _RIPPLE) * line.lowest and not line.is_grid_assumed)
    if line.has_jumped and not (is_far_out or draft.quality & SETTLING):
        decay = _decay(fit, len(samples)) * line.cycle * line.nominal / line.hertz
        line.is_dead |= decay > _LEAST_DECAY + 2 * math.pi * bound / line.hertz
        may_decay |= decay > _LEAST_DECAY
        if abs(frequency - line.grid_frequency) + bound < _LEAST_JUMP_HZ * line.hertz and decay < _LEAST_DECAY:
            _acquit(line, now)
    if line.is_dead:
        draft.quality |= DEAD_LINE
    elif line.has_jumped and may_decay and now - line.jumped_at < _UNDECIDED_S:
        draft.quality |= SETTLING
    elif not line.has_jumped and frequency > 0 and not draft.quality & SETTLING:
        line.grid_frequency, line.grid_at, line.span_s, line.is_grid_assumed = frequency, now, 0.0, False


@inner
def _has_jumped(line: Any, now: float, found: tuple[float, float, float], is_settling: int) -> bool:
    """Follows the grid's frequency. `found` has the frequency, its ROCOF and its bound."""
    step_s, line.seen_at = min(now - line.seen_at, _CYCLE_S), now
    if is_settling or not is_finite(found[0] + found[1] + found[2]):
        line.span_s, line.unsettled_at = 0.0, now
        return False
    # The modes of a ringing line beat, which widens the bounds, and cancels in a mean.
    line.span_s = min(line.span_s + step_s, _MEAN_S)
    for part, value in enumerate((found[0], found[1], found[2], now)):
        line.means[part] += (value - line.means[part]) * step_s / line.span_s
    frequency, bound, then = line.means[0], line.means[2] * min(_CYCLE_S / line.span_s, 1.0), line.means[3]
    since_s = now - line.grid_at
    if since_s > _MEMORY_S or abs(line.grid_frequency / line.nominal - 1) > _FAR_OUT:
        # No jump was seen. Only a signal that begins with a step is taken to have come from the nominal frequency.
        is_first = line.grid_at == -np.inf and line.unsettled_at > -np.inf
        line.grid_frequency, line.grid_at, since_s = line.nominal if is_first else frequency, then, 0.0
        line.is_grid_assumed = is_first
    change = (frequency - line.grid_frequency) / line.hertz
    # A ramp goes on in one direction, where a beat turns back.
    mean, newest = line.means[1] * np.sign(change) / line.hertz**2, found[1] * np.sign(change) / line.hertz**2
    rocof = max(min(mean, newest + _ROCOF_NOISE, _MOST_ROCOF), 0.0)
    is_off = abs(frequency - line.nominal) > _LEAST_JUMP_HZ * line.hertz
    if is_off and abs(change) > _LEAST_JUMP_HZ + _TIMES_ROCOF * rocof * since_s + bound / line.hertz:
        return True
    if bound < _TRUSTED_HZ * line.hertz and now - line.unsettled_at > _MEAN_S:
        line.grid_frequency, line.grid_at, line.span_s, line.is_grid_assumed = frequency, then, 0.0, False
    return False


@inner
def _follow_decay(line: Any, now: float, level: float, is_settling: int) -> None:
    """A free decay keeps reaching new lows. The edge of a sag does so too, but is flagged as settling."""
    if level < line.lowest * min(math.exp(-_LEAST_DECAY * (now - line.lowest_at)), 1 - _RIPPLE):
        line.lows = 0 if is_settling else line.lows + 1
        line.is_dead |= line.lows > 1
        line.lowest, line.lowest_at = level, now
    elif level > _RISE * line.lowest or now - line.lowest_at > _LONGEST_PAUSE_S:
        line.has_jumped = line.is_dead = False


@inner
def _acquit(line: Any, now: float) -> None:
    """What is over sooner than any reclosure was a beat, and its next troughs are expected."""
    if line.lowest_at > line.jumped_at > now - _SHORTEST_DEAD_TIME_S:
        line.trough, line.beat_at = line.lowest, now
    line.has_jumped = line.is_dead = False


@inner
def _is_beat(line: Any, level: float, frequency: float) -> bool:
    """True once the frequency has been back at the grid's, and the level is back from a fall."""
    if line.side * (frequency - line.grid_frequency) < 0:
        line.side = 0.0
    line.highest = max(line.highest, level)
    regained = max(_REGAINED * (line.highest - line.lowest), 2 * _RIPPLE * line.lowest)
    return line.side == 0 and regained < level - line.lowest < (_RISE - 1) * line.lowest


@inner
def _level(samples: Floats, centre: int, half: int) -> float:
    """The RMS of all phases under a Hann window, without DC. It needs no frequency."""
    total = 0.0
    for channel in range(len(samples)):
        mean, square = 0.0, 0.0
        for offset in range(-half, half + 1):
            weight = (1 + math.cos(math.pi * offset / (half + 1))) / (2 * half + 2)
            mean += weight * samples[channel, centre + offset]
            square += weight * samples[channel, centre + offset] ** 2
        total += square - mean * mean
    return math.sqrt(max(total, 0.0))


@inner
def _decay(fit: Any, channels: int) -> float:
    """The share by which the phases' joint amplitude falls in one sample."""
    change, size = 0.0, 0.0
    for channel in range(channels):
        change += (fit.slopes[channel] * fit.values[channel].conjugate()).real
        size += power(fit.values[channel])
    return -change / size
