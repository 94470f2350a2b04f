"""Finds clipped samples: at a known rail, or in a flat top that neither rounding nor the wave's own shape explains."""

import math
from typing import Any

import numpy as np

from estimators.kernel import Floats, Marks, Records, inner, is_finite, leaf

# A sine would have fallen by this much, of its amplitude and in converter steps, along the flat top.
_LEAST_FALL = 0.005
_LEAST_FALL_STEPS = 4
# Harmonics flatten a top too, and coarse rounding then makes a few samples equal by chance. So under this many steps,
# a top counts only once it has come back at the very same, highest value in so many cycles in a row.
_SURE_FALL_STEPS, _REPEATS = 20, 4
# Shares of the amplitude: a sample rests at the middle under the first, and is on a slope between the other two.
_REST, _SLOPE_FROM, _SLOPE_TO = 0.15, 0.2, 0.8
# Shares of a cycle: the shortest and the longest rest of a stepped wave, and the most slope of a square one.
_LEAST_REST, _MOST_REST, _MOST_SLOPE = 0.08, 0.75, 0.03

_STATE = np.dtype(
    [
        # The extremes of this cycle and of the last, the smallest step, and how long the value has stood still.
        *((name, np.float64) for name in ("high", "low", "old_high", "old_low", "age", "step", "previous", "run")),
        *((name, np.float64) for name in ("low_rail", "high_rail", "cycle", "least_swing")),
        *((name, np.int64) for name in ("is_current", "seen", "is_judged", "is_own")),
        # For the top and the bottom: the last flat value, its place, and how often it has come.
        *((name, np.float64, (2,)) for name in ("flat", "flat_at", "repeats")),
    ]
)


class ClipDetector:
    def __init__(self, rails: Floats, samples_per_cycle: float, min_rms: float = 0.0, is_current: bool = False) -> None:
        """`rails` is (channels, 2): the lowest and highest value that each input can give.

        A line under `min_rms` is dead, and the flat stretches in what is left on it mean nothing.
        """
        self._states = states = np.zeros(len(rails), _STATE)
        states["high"] = states["old_high"] = -np.inf
        states["low"] = states["old_low"] = states["step"] = np.inf
        states["previous"], states["low_rail"], states["high_rail"] = np.nan, *rails.T
        states["cycle"], states["is_current"] = samples_per_cycle, is_current
        states["least_swing"] = 2 * math.sqrt(2) * min_rms
        self._last_cycle = np.full((len(rails), math.ceil(samples_per_cycle)), np.nan)

    def process(self, block: Floats) -> Marks:
        """One byte a sample, in which bit k is set when channel k is clipped."""
        clipped = np.zeros(len(block), np.uint8)
        _find_clipping(block, self._states, self._last_cycle, clipped)
        return clipped


@leaf
def _find_clipping(block: Floats, states: Records, last_cycle: Floats, clipped: Marks) -> None:
    """`last_cycle` is a ring of the samples before the block, for each channel."""
    for channel in range(block.shape[1]):
        state, ring = states[channel], last_cycle[channel]
        previous, run, step, high, low, age = state.previous, state.run, state.step, state.high, state.low, state.age
        low_rail, high_rail, cycle = state.low_rail, state.high_rail, state.cycle
        for index in range(len(block)):
            value = block[index, channel]
            if not is_finite(value):
                previous = np.nan
                continue
            age += 1
            if age > cycle:
                state.old_high, state.old_low = high, low
                high, low, age = value, value, 0.0
            high, low = max(high, value), min(low, value)
            hit = value <= low_rail or value >= high_rail
            if value == previous:
                run += 1
                if run < 2:
                    state.is_judged = False
                elif not hit:
                    state.run, state.step, state.high, state.low = run, step, high, low
                    hit = _is_clipped_top(block[: index + 1, channel], ring, state)
            else:
                run = 0.0
                if abs(value - previous) < step:
                    step = abs(value - previous)
            previous = value
            if hit:
                clipped[index] |= 1 << channel
        state.previous, state.run, state.step, state.high, state.low, state.age = previous, run, step, high, low, age
        first = max(len(block) - len(ring), 0)
        place = (state.seen + first) % len(ring)
        for index in range(first, len(block)):
            ring[place] = block[index, channel]
            place = place + 1 if place + 1 < len(ring) else 0
        state.seen += len(block)


@inner
def _is_clipped_top(newest: Floats, ring: Floats, state: Any) -> bool:
    """For the last of the `newest` samples, which ends a run of equal ones."""
    top, bottom = max(state.high, state.old_high), min(state.low, state.old_low)
    value, amplitude, run_cycles = newest[-1], (top - bottom) / 2, state.run / state.cycle
    # A line that stays flat for half a cycle is dead, not clipped.
    if run_cycles >= 0.5 or top - bottom <= state.least_swing or abs(value) < 0.5 * amplitude:
        return False
    fall = amplitude * (1 - math.cos(math.pi * run_cycles))
    if min(top - value, value - bottom) > 0.02 * amplitude:
        return False
    if not fall > max(_LEAST_FALL * amplitude, _LEAST_FALL_STEPS * state.step):
        return False
    side, place = int(top - value > value - bottom), state.seen + len(newest)
    if not state.is_judged:
        state.is_judged, state.is_own = True, _is_stepped(newest, ring, state, top, bottom)
        cycles = (place - state.flat_at[side]) / state.cycle
        is_again = value == state.flat[side] and cycles < 1.5 and not bottom < value < top
        state.repeats[side] = state.repeats[side] + (cycles > 0.5) if is_again else 1
        state.flat[side], state.flat_at[side] = value, place
    return not state.is_own and (fall > _SURE_FALL_STEPS * state.step or state.repeats[side] >= _REPEATS)


@inner
def _is_stepped(newest: Floats, ring: Floats, state: Any, top: float, bottom: float) -> bool:
    """True if the last cycle has flat tops of its own, as an inverter's modified sine and a rectifier's current do.

    Those rest at the middle for longer than they are on a slope. A clipped sine passes the middle fastest. A square
    wave is a current's own shape too, but a voltage that looks like one is more likely far overdriven.
    """
    rest, slope, known = 0, 0, 0
    for age in range(len(ring)):
        index = len(newest) - 1 - age
        value = newest[index] if index >= 0 else ring[(state.seen + index) % len(ring)]
        share = abs(2 * value - top - bottom) / (top - bottom)
        rest, slope, known = rest + (share < _REST), slope + (_SLOPE_FROM < share < _SLOPE_TO), known + (share >= 0)
    # Less than a cycle may not have shown the rest yet.
    if slope <= _MOST_SLOPE * len(ring) and (state.is_current or known < len(ring)):
        return True
    return rest > slope and _LEAST_REST <= rest / len(ring) <= _MOST_REST
