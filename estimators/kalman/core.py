"""The filter mathematics, for real or complex states. Everything works in place.

A model's loop calls these around its own transition and measurement. Measurements are taken one
at a time, which needs no matrix inverse and is exact when their noises are independent.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.kernel import Floats, inner, kernel

Array = np.ndarray
# One innovation may raise the noise estimate by at most this much, so that a fault hardly moves it.
_NOISE_CLIP = 9.0


class Weights(NamedTuple):
    """Of the scaled unscented transform."""

    spread: float
    centre_covariance: float
    outer: float


class Model(NamedTuple):
    """The constants of a filter that has the phase step as a state. Walks are variances for one sample."""

    weights: Weights
    is_unscented: bool
    walk: float
    step_walk: float
    nominal_step: float
    bend_walk: float = 0.0
    """Of the bend: the step's change from one sample to the next, which is ROCOF."""


def unscented_weights(states: int, alpha: float, beta: float, kappa: float) -> Weights:
    scale = alpha**2 * (states + kappa)
    return Weights(math.sqrt(scale), 1 - states / scale + 1 - alpha**2 + beta, 1 / (2 * scale))


@inner
def sigma_points(x: Array, covariance: Array, weights: Weights, points: Array) -> bool:
    """Fills (2n + 1, n) points. False if the covariance is no longer positive definite."""
    n = len(x)
    # Rows 1 to n first hold the columns of the Cholesky factor, and the rows after them its rows.
    for j in range(n):
        row_j, inverse_root = points[1 + n + j], 0.0
        for i in range(n):
            points[1 + j, i] = 0
        for i in range(j, n):
            row_i, value = points[1 + n + i], covariance[i, j]
            for k in range(j):
                value -= row_i[k] * np.conj(row_j[k])
            if i == j:
                if not value.real > 0:
                    return False
                value, inverse_root = value.real, 1 / math.sqrt(value.real)
            row_i[j] = points[1 + j, i] = value * inverse_root
    for j in range(n):
        for i in range(n):
            offset = weights.spread * points[1 + j, i]
            points[1 + j, i] = x[i] + offset
            points[1 + n + j, i] = x[i] - offset
        points[0, j] = x[j]
    return True


@kernel
def unscented_moments(points: Array, weights: Weights, x: Array, covariance: Array) -> None:
    """The mean and covariance of propagated points, which are left as deviations from the mean."""
    count, n = points.shape
    # Summed as differences from the centre, because the centre's own weight is huge and negative.
    for i in range(n):
        x[i] = 0
    for p in range(1, count):
        for i in range(n):
            x[i] += points[p, i] - points[0, i]
    for i in range(n):
        x[i] = points[0, i] + weights.outer * x[i]
    for p in range(count):
        for i in range(n):
            points[p, i] -= x[i]
    products = np.conj(points).T @ points
    extra = weights.centre_covariance - weights.outer
    for i in range(n):
        for j in range(n):
            covariance[i, j] = weights.outer * np.conj(products[i, j]) + extra * points[0, i] * np.conj(points[0, j])


@inner
def correct(x: Array, covariance: Array, cross: Array, innovation: Any, variance: float) -> None:
    """The measurement update, from the cross-covariance and the innovation's variance."""
    inverse = 1 / variance
    for i in range(len(x)):
        gain, row = cross[i] * inverse, covariance[i]
        x[i] += gain * innovation
        for j in range(len(x)):
            row[j] -= gain * np.conj(cross[j])


@inner
def project(covariance: Array, h: Floats, cross: Array) -> float:
    """Fills in P hᵀ, and returns h P hᵀ."""
    for i in range(len(h)):
        cross[i] = 0
    for j in range(len(h)):
        if h[j] != 0:
            for i in range(len(h)):
                cross[i] += np.conj(covariance[j, i]) * h[j]
    total = 0.0
    for i in range(len(h)):
        total += h[i] * cross[i].real
    return total


@inner
def linear_update(x: Array, covariance: Array, h: Floats, y: Any, noise: float, cross: Array) -> tuple[Any, float]:
    """For y = h·x + noise. Returns the innovation and its variance."""
    innovation = y
    for i in range(len(x)):
        innovation -= h[i] * x[i]
    variance = project(covariance, h, cross) + noise
    correct(x, covariance, cross, innovation, variance)
    return innovation, variance


@inner
def unscented_update(
    x: Floats,
    covariance: Floats,
    points: Floats,
    predicted: Floats,
    weights: Weights,
    y: float,
    noise: float,
    cross: Floats,
) -> tuple[float, float]:
    """`predicted` holds the measurement of each sigma point. Returns the innovation and its variance."""
    mean = 0.0
    for p in range(1, len(points)):
        mean += predicted[p] - predicted[0]
    mean = predicted[0] + weights.outer * mean
    variance = noise + weights.centre_covariance * (predicted[0] - mean) ** 2
    for i in range(len(x)):
        cross[i] = 0.0
    for p in range(1, len(points)):
        deviation = predicted[p] - mean
        variance += weights.outer * deviation**2
        for i in range(len(x)):
            cross[i] += weights.outer * deviation * (points[p, i] - x[i])
    correct(x, covariance, cross, y - mean, variance)
    return y - mean, variance


@inner
def propagate(covariance: Floats, jacobian: Floats, work: Floats) -> None:
    """P becomes F P Fᵀ."""
    n = len(covariance)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += jacobian[i, k] * covariance[j, k]
            work[i, j] = total
    for i in range(n):
        for j in range(i + 1):
            total = 0.0
            for k in range(n):
                total += work[i, k] * jacobian[j, k]
            covariance[i, j] = covariance[j, i] = total


@inner
def cap_variance(covariance: Floats, state: int, most: float) -> None:
    """Keeps a state that the signal does not show from growing ever more uncertain."""
    if covariance[state, state] > most:
        scale_state(covariance, state, math.sqrt(most / covariance[state, state]))


@inner
def scale_state(covariance: Floats, state: int, factor: float) -> None:
    for i in range(len(covariance)):
        covariance[state, i] *= factor
        covariance[i, state] *= factor


@inner
def learn_noise(noise: float, squared: float, memory: float, floor: float) -> float:
    """One step of a running estimate of a variance, over `memory` samples."""
    return max(floor, noise + (min(squared, _NOISE_CLIP * noise) - noise) / memory)


@inner
def transpose(matrix: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


@inner
def mirror(covariance: Floats) -> None:
    """The lower triangle replaces the upper one."""
    for i in range(len(covariance)):
        for j in range(i):
            covariance[j, i] = covariance[i, j]
