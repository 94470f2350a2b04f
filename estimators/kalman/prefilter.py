"""For models without harmonics: a one-cycle band-pass. For all: the noise, measured without a model."""

import functools
import math

import numpy as np

from estimators.kalman.core import learn_noise
from estimators.kernel import Floats, dot, kernel

NOISE_MEMORY_CYCLES = 20
# Per unit squared. It keeps a noiseless input from making a covariance singular.
NOISE_FLOOR = 1e-11
_MOST_OVER_RECENT = 8.0


def band_pass_taps(cycle: float) -> Floats:
    """Symmetric, with unit gain at the nominal frequency, and zeros at DC and its harmonics."""
    half = math.ceil(cycle / 2 - 1e-9)
    orders = np.arange(int(cycle / 2 + 1e-9) + 1)
    responses = np.cos(2 * np.pi / cycle * np.outer(orders, np.arange(-half, half + 1)))
    return np.linalg.lstsq(responses, (orders == 1).astype(float), rcond=1e-6)[0]


def band_pass_gain(taps: Floats, steps: Floats) -> Floats:
    return np.sum(np.cos(steps[:, None] * (np.arange(len(taps)) - len(taps) // 2)) * taps, axis=1)


def noise_taps(cycle: float) -> Floats:
    """Also blind to the fundamental, so that only the noise near it comes through, at unit gain."""
    lag = round(cycle / 2)
    notch = np.zeros(2 * lag + 1)
    notch[::lag] = 1, -2 * math.cos(2 * math.pi * lag / cycle), 1
    taps = functools.reduce(np.convolve, [band_pass_taps(cycle), notch, notch, notch])
    return taps / np.linalg.norm(taps)


@kernel
def apply_taps(samples: Floats, first: int, stop: int, taps: Floats, mixing: Floats) -> Floats:
    """The filter's outputs whose newest inputs are `first` to `stop`, as (n, axes) after mixing."""
    outputs = np.zeros((stop - first, len(mixing)))
    for index in range(first, stop):
        for channel in range(len(samples)):
            value = dot(taps, samples[channel, index + 1 - len(taps) : index + 1])
            for axis in range(len(mixing)):
                outputs[index - first, axis] += mixing[axis, channel] * value
    return outputs


@kernel
def follow_noise(residuals: Floats, state: Floats, memory: float, out: Floats) -> None:
    """`state` holds the variance, the number of samples that it rests on, and the last cycle's variance."""
    for index in range(len(residuals)):
        state[1] = min(state[1] + 1, memory)
        squared = dot(residuals[index], residuals[index]) / residuals.shape[1]
        state[2] += (squared - state[2]) * min(1.0, 1.5 * NOISE_MEMORY_CYCLES / memory)
        # A disturbance must be forgotten as soon as it is over, or it would slow the filter for seconds.
        if state[0] > _MOST_OVER_RECENT * state[2]:
            state[0], state[1] = state[2], memory / NOISE_MEMORY_CYCLES / 4
        out[index] = state[0] = learn_noise(state[0], squared, state[1], NOISE_FLOOR)
