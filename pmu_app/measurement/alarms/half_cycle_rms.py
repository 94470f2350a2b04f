"""The one-cycle RMS, refreshed each half cycle: Urms(1/2) of IEC 61000-4-30.

The window follows the signal's own frequency, so that the alarms do not depend on the estimator.
A steady DC offset is left out, as a voltage transformer would leave it out.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Floats, kernel, leaf, power, quantile

_HISTORY = 15
_REACH = 0.25
_LEFT, _HALF, _HALVES, _TRACKED, _OLD_HALF, _OLDER_HALF = range(6)
_SUM, _SQUARES, _REAL, _IMAGINARY = range(4)


class RmsSeries(NamedTuple):
    times: Floats
    """Each window's end, in seconds."""
    values: Floats
    """(n, phases), NaN where samples were lost."""


class HalfCycleRms:
    def __init__(self, sample_rate: float, nominal_frequency: float, phases: int, first_index: int) -> None:
        self._sample_rate = sample_rate
        self._nominal_half = sample_rate / nominal_frequency / 2
        self._index = first_index
        self._state = np.array([self._nominal_half, self._nominal_half, 0, 0, 0, 0], float)
        # Sums over the present half cycle and the two before it.
        self._sums = np.zeros((3, phases, 4))
        self._carrier = np.ones(1, np.complex128)
        self._means = np.zeros((phases, _HISTORY))
        self._halves = np.zeros(_HISTORY)

    def process(self, volts: Floats) -> RmsSeries:
        ends, values = _accumulate(
            volts,
            self._index,
            self._nominal_half,
            self._state,
            self._sums,
            self._carrier,
            self._means,
            self._halves,
        )
        self._index += len(volts)
        return RmsSeries(ends / self._sample_rate, values)


@kernel
def _accumulate(
    volts: Floats,
    first_index: int,
    nominal_half: float,
    state: Floats,
    sums: Floats,
    carrier: np.ndarray,
    means: Floats,
    halves: Floats,
) -> tuple[Floats, Floats]:
    most = int(len(volts) / (nominal_half * (1 - _REACH))) + 2
    ends, values = np.empty(most), np.empty((most, volts.shape[1]))
    count, wave = 0, carrier[0]
    turn = cmath.exp(-1j * math.pi / state[_HALF])
    for index in range(len(volts)):
        # A sample stands for the time until the next one, and is shared where a half cycle ends.
        share = min(1.0, state[_LEFT])
        _add(sums[0], volts[index], share, wave)
        state[_LEFT] -= 1
        if state[_LEFT] <= 0:
            if state[_HALVES] > 0:
                ends[count] = first_index + index + share
                _window_rms(state, sums, means, values[count])
                count += 1
            _next_half(nominal_half, state, sums, halves)
            turn = cmath.exp(-1j * math.pi / state[_HALF])
            wave = cmath.exp(1j * math.pi * share / state[_HALF])
            if share < 1:
                _add(sums[0], volts[index], 1 - share, wave)
        wave *= turn
    carrier[0] = wave
    return ends[:count], values[:count]


@leaf
def _add(sums: Floats, sample: Floats, share: float, wave: complex) -> None:
    for phase in range(len(sample)):
        value = share * sample[phase]
        sums[phase, _SUM] += value
        sums[phase, _SQUARES] += value * sample[phase]
        sums[phase, _REAL] += value * wave.real
        sums[phase, _IMAGINARY] += value * wave.imag


@kernel
def _window_rms(state: Floats, sums: Floats, means: Floats, out: Floats) -> None:
    length, window = state[_HALF] + state[_OLD_HALF], int(state[_HALVES]) - 1
    for phase in range(len(out)):
        mean = (sums[0, phase, _SUM] + sums[1, phase, _SUM]) / length
        square = (sums[0, phase, _SQUARES] + sums[1, phase, _SQUARES]) / length
        means[phase, window % _HISTORY] = mean
        dc = quantile(means[phase, : min(window + 1, _HISTORY)], 0.5)
        if np.isnan(dc):
            dc = mean
        out[phase] = math.sqrt(abs(square - 2 * dc * mean + dc * dc))


@kernel
def _next_half(nominal_half: float, state: Floats, sums: Floats, halves: Floats) -> None:
    """Follow the frequency by the fundamental's turn from the last window to this one."""
    advance, fundamental, total = 0j, 0.0, 0.0
    length = state[_HALF] + state[_OLD_HALF]
    for phase in range(sums.shape[1]):
        newest = complex(sums[0, phase, _REAL], sums[0, phase, _IMAGINARY])
        middle = complex(sums[1, phase, _REAL], sums[1, phase, _IMAGINARY])
        oldest = complex(sums[2, phase, _REAL], sums[2, phase, _IMAGINARY])
        advance += (newest - middle) * (oldest - middle).conjugate()
        fundamental += 2 * power(newest - middle) / length
        total += sums[0, phase, _SQUARES] + sums[1, phase, _SQUARES]
        total -= (sums[0, phase, _SUM] + sums[1, phase, _SUM]) ** 2 / length
    half = state[_HALF]
    if state[_HALVES] >= 2 and fundamental > 0.8 * total > 0 and not np.isnan(advance.real):
        elapsed = (state[_HALF] + 2 * state[_OLD_HALF] + state[_OLDER_HALF]) / 4
        tracked = int(state[_TRACKED])
        halves[tracked % _HISTORY] = elapsed / (1 + cmath.phase(advance) / math.pi)
        state[_TRACKED] += 1
        if tracked >= 2:
            half = quantile(halves[: min(tracked + 1, _HISTORY)], 0.5)
            half = min(max(half, nominal_half * (1 - _REACH)), nominal_half * (1 + _REACH))
    state[_OLDER_HALF], state[_OLD_HALF], state[_HALF] = state[_OLD_HALF], state[_HALF], half
    state[_LEFT] += half
    state[_HALVES] += 1
    for phase in range(sums.shape[1]):
        for part in range(4):
            sums[2, phase, part], sums[1, phase, part] = sums[1, phase, part], sums[0, phase, part]
            sums[0, phase, part] = 0.0
