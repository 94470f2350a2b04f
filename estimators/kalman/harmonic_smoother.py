"""The look-ahead and the fixed-lag smoother of `ukf-harmonic`. The state is laid out as there."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Floats, Integers, dot, kernel

_JUMP_EVIDENCE = 60.0
_JUMP_SHARE = 0.75
_TIMES_USUAL = 3.0


class Rings(NamedTuple):
    """What the filter held after each of its last samples."""

    states: Floats
    covariances: Floats
    gains: Floats
    surprises: Floats
    """Each innovation over its variance."""


@kernel
def jump_variance(
    x: Floats, orders: Integers, coming: Floats, newest: int, noise: float, usual: float
) -> tuple[float, float]:
    """The process noise that the phase step needs now, if the coming samples show a step of frequency.

    `coming` is a ring of the inputs that the filter has yet to take. A step of frequency makes
    their phase error grow in a straight line, and where that line starts is where the step was.
    Also returns the energy that the filter leaves unexplained in them. `usual` is what that has been of late, or
    NaN for a fixed tuning, which takes no account of it.
    """
    length, axes = coming.shape
    block = 1 + 2 * len(orders)
    residuals, slopes = np.empty((length, axes)), np.zeros((length, axes))
    for axis in range(axes):
        first = 1 + axis * block
        for ahead in range(length):
            residuals[ahead, axis] = coming[(newest + 1 + ahead) % length, axis] - x[first]
        for place in range(len(orders)):
            wave = complex(x[first + 1 + 2 * place], x[first + 2 + 2 * place])
            turn, bend = cmath.exp(1j * x[0] * orders[place]), cmath.exp(1j * x[-1] * orders[place])
            for ahead in range(length):
                wave, turn = wave * turn, turn * bend
                residuals[ahead, axis] -= wave.real
                slopes[ahead, axis] -= orders[place] * wave.imag
    unexplained = dot(residuals.ravel(), residuals.ravel())
    # A tone or a swing is no step.
    if unexplained < _JUMP_EVIDENCE * noise or unexplained < _TIMES_USUAL * usual:
        return 0.0, unexplained

    starts = length // 2 + 1
    explained, jumps = np.empty(starts), np.empty(starts)
    for start in range(starts):
        cross, norm = 0.0, 1e-300
        for ahead in range(start, length):
            for axis in range(axes):
                signature = (ahead + 1 - start) * slopes[ahead, axis]
                cross += signature * residuals[ahead, axis]
                norm += signature * signature
        explained[start], jumps[start] = cross * cross / norm, cross / norm
    best = explained.max()
    if best < _JUMP_EVIDENCE * noise or best < _JUMP_SHARE * unexplained:
        return 0.0, unexplained
    # A quiet filter lags the start of a ramp. That error was there before, and is more like a constant than a line.
    if usual >= 0 and dot(slopes.ravel(), residuals.ravel()) ** 2 > best * dot(slopes.ravel(), slopes.ravel()):
        return 0.0, unexplained
    # Each start's likelihood, against the noise and whatever else the line leaves unexplained.
    spread = 2 * max(noise, (unexplained - best) / (length * axes))
    total = 0.0
    for start in range(starts):
        total += math.exp((explained[start] - best) / spread)
    return jumps[0] ** 2 * math.exp((explained[0] - best) / spread) / total, unexplained


@kernel
def smooth(rings: Rings, orders: Integers, newest: int, out: Floats) -> None:
    """The oldest state of the rings, given all measurements since: the Bryson-Frazier smoother."""
    states, covariances, gains, surprises = rings
    length, axes, n = gains.shape
    block = 1 + 2 * len(orders)
    adjoint = np.zeros(n)
    for age in range(length - 1):
        slot, before = (newest - age) % length, (newest - age - 1) % length
        for axis in range(axes - 1, -1, -1):
            pull = surprises[slot, axis]
            for i in range(n):
                pull -= gains[slot, axis, i] * adjoint[i]
            adjoint[1 + axis * block] += pull
            for place in range(len(orders)):
                adjoint[2 + axis * block + 2 * place] += pull
        adjoint[-1] += adjoint[0]
        back, turn, order = cmath.exp(-1j * states[before, 0]), 1 + 0j, 0
        for place in range(len(orders)):
            while order < orders[place]:
                turn, order = turn * back, order + 1
            for axis in range(axes):
                i = 2 + axis * block + 2 * place
                turned = complex(adjoint[i], adjoint[i + 1]) * turn
                adjoint[i], adjoint[i + 1] = turned.real, turned.imag
                adjoint[0] += order * (turned.imag * states[before, i] - turned.real * states[before, i + 1])
    oldest = (newest + 1) % length
    for i in range(n):
        out[i] = states[oldest, i] + dot(covariances[oldest, i], adjoint)
