"""Tells a line that rings after a trip from the grid.

A disconnected line discharges through its shunt reactors, at a frequency of its own. Two things show that together:
the frequency has jumped, which no rotating mass can do, and the voltage then keeps decaying. A generator's step of
frequency has only the first, and an island that collapses only the second.

Time is in seconds, and frequencies are in Hz.
"""

import math
from typing import Any

import numpy as np

from estimators.decimator import Sampling
from estimators.judging.signal_watch import sine_frequency
from estimators.kernel import Floats, Records, leaf, power
from estimators.reports import DEAD_LINE, GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING

# A change of frequency is a jump if it is this far beyond what the present ROCOF, and a half more, explains.
_LEAST_JUMP_HZ, _TIMES_ROCOF = 0.42, 1.5
# No grid moves faster, in Hz/s. The modes of a ringing line beat, which can look like any ROCOF.
_MOST_ROCOF = 12.0
# The slowest decay of the amplitude, for each second. Lines have time constants of 0.1 to 3 s.
_LEAST_DECAY = 0.15
# Beating modes may hold the level up for this long. A level this far over the lowest one is a reclosure.
_LONGEST_PAUSE_S, _RISE = 0.3, 1.5
# After this long without a trusted frequency, the grid is expected at the nominal one.
_MEMORY_S = 1.5

LINE = np.dtype(
    [
        *((name, np.float64) for name in ("nominal", "hertz", "cycle", "sample_rate")),
        *((name, np.float64) for name in ("grid_frequency", "grid_at", "lowest", "lowest_at", "jumped_at")),
        ("has_jumped", np.bool_),
        ("is_dead", np.bool_),
        ("is_watched", np.bool_),
    ],
    align=True,
)


def new_line(sampling: Sampling) -> Records:
    line = np.zeros(1, LINE)
    line["nominal"], line["hertz"], line["cycle"] = sampling.nominal_frequency, sampling.hertz, sampling.cycle
    line["sample_rate"], line["grid_at"], line["is_watched"] = sampling.sample_rate, -math.inf, not sampling.is_current
    return line


@leaf
def flag_dead_line(line: Any, fit: Any, samples: Floats, centre: int, draft: Any) -> None:
    """Flags the draft while the line rings. The draft has the fit's frequency and bounds, at the column `centre`."""
    if not line.is_watched or draft.quality & GAP:
        return
    if draft.quality & NO_SIGNAL:
        line.has_jumped = line.is_dead = False
        return
    now, is_far_out = draft.position / line.sample_rate * line.hertz, draft.quality & OUT_OF_RANGE
    frequency, bound, rocof = draft.frequency, draft.frequency_bound, min(abs(draft.rocof), _MOST_ROCOF * line.hertz**2)
    if is_far_out:
        reach = min(int(line.cycle), fit.lookahead)
        frequency = line.nominal * sine_frequency(samples, centre - reach, centre + reach + 1, line.cycle)
        # The rough frequency is about that good.
        bound, rocof = 0.03 * line.nominal, 0.0
    if not line.has_jumped:
        is_known = now - line.grid_at < _MEMORY_S
        expected, since_s = (line.grid_frequency, now - line.grid_at) if is_known else (line.nominal, 0.0)
        allowed = _LEAST_JUMP_HZ * line.hertz + _TIMES_ROCOF * rocof * since_s / line.hertz + bound
        if abs(frequency - expected) <= allowed and not draft.quality & SETTLING:
            line.grid_frequency, line.grid_at = frequency, now
        if not abs(frequency - expected) > allowed or draft.quality & SETTLING:
            return
        line.has_jumped, line.grid_frequency = True, expected
        line.jumped_at = line.lowest_at = now
        line.lowest = _level(samples, centre, fit.lookahead)
    _follow_decay(line, now, _level(samples, centre, fit.lookahead))
    if line.has_jumped and not (is_far_out or draft.quality & SETTLING):
        decay = _decay(fit, len(samples)) * line.cycle * line.nominal
        line.is_dead |= decay > _LEAST_DECAY * line.hertz + 2 * math.pi * bound
        if abs(frequency - line.grid_frequency) + bound < _LEAST_JUMP_HZ * line.hertz and decay < _LEAST_DECAY:
            line.has_jumped = line.is_dead = False
    if line.is_dead:
        draft.quality |= DEAD_LINE
    elif not line.has_jumped and frequency > 0 and not draft.quality & SETTLING:
        line.grid_frequency, line.grid_at = frequency, now


@leaf
def _follow_decay(line: Any, now: float, level: float) -> None:
    """A free decay keeps reaching new lows."""
    # The level ripples, so a new low counts only from a fall of 2 %.
    if level < line.lowest * min(math.exp(-_LEAST_DECAY * (now - line.lowest_at)), 0.98):
        line.is_dead |= line.lowest_at > line.jumped_at
        line.lowest, line.lowest_at = level, now
    elif level > _RISE * line.lowest or now - line.lowest_at > _LONGEST_PAUSE_S:
        line.has_jumped = line.is_dead = False


@leaf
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


@leaf
def _decay(fit: Any, channels: int) -> float:
    """The share by which the phases' joint amplitude falls in one sample."""
    change, size = 0.0, 0.0
    for channel in range(channels):
        change += (fit.slopes[channel] * fit.values[channel].conjugate()).real
        size += power(fit.values[channel])
    return -change / size
