"""The linear filter with DC and harmonic states that `kf-periodic` and `kf-dual` are built on.

State, for each phase: DC, then the in-phase and quadrature parts of each harmonic, against a
carrier that turns by the model's step. The measurement row holds the carriers, so the states stand
still. The covariance is kept in units of the measurement noise. It then does not depend on the
samples, so all phases share one, and the noise needs no tuning.
"""

import math

from estimators.kalman import core
from estimators.kernel import Floats, Integers, inner

# A variance at which the filter all but forgets a state.
FORGET = 1e4
_HARMONIC_MEMORY_CYCLES = 4


def harmonic_walk(cycle: float) -> float:
    """The process noise at which DC and the harmonics follow in a few cycles."""
    return 2 / (_HARMONIC_MEMORY_CYCLES * cycle) ** 2


@inner
def set_carriers(h: Floats, orders: Integers, angle: float) -> None:
    fundamental, carrier, order = complex(math.cos(angle), math.sin(angle)), 1 + 0j, 0
    h[0] = 1.0
    for place in range(len(orders)):
        while order < orders[place]:
            carrier, order = carrier * fundamental, order + 1
        h[1 + 2 * place], h[2 + 2 * place] = carrier.real, -carrier.imag


@inner
def fundamental(x: Floats, phase: int, h: Floats) -> complex:
    """With the phase that the wave has now."""
    return complex(x[phase, 1], x[phase, 2]) * complex(h[1], -h[2])


@inner
def update(x: Floats, covariance: Floats, h: Floats, walk: float, inputs: Floats, row: int, cross: Floats) -> float:
    """Returns the largest squared innovation, scaled to compare with the noise variance."""
    covariance[0, 0] += walk / 2
    for state in range(3, len(covariance)):
        covariance[state, state] += walk
    variance = core.project(covariance, h, cross) + 1
    largest = 0.0
    for phase in range(len(x)):
        innovation = inputs[row, phase]
        for state in range(len(h)):
            innovation -= h[state] * x[phase, state]
        largest = max(largest, innovation**2)
        if phase == 0:
            core.correct(x[0], covariance, cross, innovation, variance)
        else:
            pull = innovation / variance
            for state in range(len(h)):
                x[phase, state] += cross[state] * pull
    return largest / variance


@inner
def forget_fundamental(covariance: Floats) -> None:
    """Also restores the symmetry that rounding wears away."""
    for i in range(len(covariance)):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = 0.0 if i in (1, 2) or j in (1, 2) else covariance[i, j]
    covariance[1, 1] = covariance[2, 2] = FORGET


@inner
def grow_fundamental(covariance: Floats, factor: float) -> None:
    core.mirror(covariance)
    for i in (1, 2):
        for j in (1, 2):
            covariance[i, j] *= factor
