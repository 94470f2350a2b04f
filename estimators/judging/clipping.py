"""Finds clipped samples: at a known rail, or in a flat top that rounding cannot explain."""

import math

import numpy as np

from estimators.kernel import Floats, Marks, kernel, leaf

_PREVIOUS, _RUN, _STEP, _HIGH, _LOW, _OLD_HIGH, _OLD_LOW, _AGE, _ENTRY, _RESTS = range(10)
# A sine would have fallen by this much, of its amplitude and in converter steps, along the flat top.
_LEAST_FALL = 0.005
_LEAST_FALL_STEPS = 4
# A rectifier's current has flat tops of its own. It jumps to them by this share of its amplitude, or rests at zero
# between them for this share of a cycle. A clipped sine does neither.
_JUMP, _REST_CYCLES = 0.9, 0.08


class ClipDetector:
    def __init__(self, rails: Floats, samples_per_cycle: float, min_rms: float = 0.0, is_current: bool = False) -> None:
        """`rails` is (channels, 2): the lowest and highest value that each input can give.

        A line under `min_rms` is dead, and the flat stretches in what is left on it mean nothing.
        """
        self._rails, self._least_swing = rails, 2 * math.sqrt(2) * min_rms
        self._samples_per_cycle, self._is_current = samples_per_cycle, is_current
        fresh = [np.nan, 0.0, np.inf, -np.inf, np.inf, -np.inf, np.inf, 0.0, np.nan, 0.0]
        self._state = np.tile(fresh, (len(rails), 1))

    def process(self, block: Floats) -> Marks:
        """One byte a sample, in which bit k is set when channel k is clipped."""
        clipped = np.zeros(len(block), np.uint8)
        cycle, swing = self._samples_per_cycle, self._least_swing
        _find_clipping(block, self._rails, cycle, swing, self._is_current, self._state, clipped)
        return clipped


@leaf
def _find_clipping(
    block: Floats, rails: Floats, cycle: float, least_swing: float, is_current: bool, states: Floats, clipped: Marks
) -> None:
    for channel in range(block.shape[1]):
        state = states[channel]
        previous, run, step = state[_PREVIOUS], state[_RUN], state[_STEP]
        high, low, age, entry = state[_HIGH], state[_LOW], state[_AGE], state[_ENTRY]
        low_rail, high_rail = rails[channel, 0], rails[channel, 1]
        for index in range(len(block)):
            value = block[index, channel]
            if not math.isfinite(value):
                previous = np.nan
                continue
            age += 1
            if age > cycle:
                state[_OLD_HIGH], state[_OLD_LOW] = high, low
                high, low, age = value, value, 0.0
                state[_RESTS] -= 1
            high, low = max(high, value), min(low, value)
            hit = value <= low_rail or value >= high_rail
            if value == previous:
                run += 1
                if run >= 2:
                    top, bottom = max(high, state[_OLD_HIGH]), min(low, state[_OLD_LOW])
                    if is_current and run >= _REST_CYCLES * cycle and abs(value) < 0.05 * (top - bottom):
                        # For the rest of this cycle, and the next. A dead line is no such rest.
                        state[_RESTS] = 2 * (run < cycle / 2)
                    is_own = is_current and (state[_RESTS] > 0 or not entry < _JUMP * (top - bottom) / 2)
                    if not (hit or is_own) and top - bottom > least_swing:
                        hit = _is_flat_top(value, run / cycle, top, bottom, step)
            else:
                run, entry = 0.0, abs(value - previous)
                if entry < step:
                    step = entry
            previous = value
            if hit:
                clipped[index] |= 1 << channel
        state[_PREVIOUS], state[_RUN], state[_STEP] = previous, run, step
        state[_HIGH], state[_LOW], state[_AGE], state[_ENTRY] = high, low, age, entry


@kernel
def _is_flat_top(value: float, run_cycles: float, top: float, bottom: float, step: float) -> bool:
    amplitude = (top - bottom) / 2
    # A line that stays flat for half a cycle is dead, not clipped.
    if run_cycles >= 0.5 or min(top - value, value - bottom) > 0.02 * amplitude:
        return False
    if abs(value) < 0.5 * amplitude:
        return False
    fall = amplitude * (1 - math.cos(math.pi * run_cycles))
    return fall > max(_LEAST_FALL * amplitude, _LEAST_FALL_STEPS * step)
