"""One step of a bank of four-state filters, each with its own phase step, fused into one estimate.

The loops run over the filters innermost, so that the processor takes several at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Floats, dot, inner, kernel

_X, _P, _CROSS, _INNOVATION, _INVERSE, _DETERMINANT, _WORK_ROWS = 0, 4, 20, 24, 25, 26, 27


class Bank(NamedTuple):
    """The fused estimate, then a value for each filter."""

    x: Floats
    covariance: Floats
    steps: Floats
    cosines: Floats
    sines: Floats
    log_likelihood: Floats


class BankNoise(NamedTuple):
    walk: float
    noise: float
    forgetting: float


def new_bank(x: Floats, covariance: Floats, steps: Floats) -> Bank:
    return Bank(x, covariance, steps, np.cos(steps), np.sin(steps), np.zeros(len(steps)))


@kernel
def bank_workspace(filters: int) -> Floats:
    return np.empty((_WORK_ROWS, filters))


@inner
def bank_step(bank: Bank, y: tuple[float, float], noises: BankNoise, posterior: Floats, work: Floats) -> None:
    """Every filter starts from the fused x and covariance, which are then replaced. `y` is (α, β)."""
    x, covariance, _, cosines, sines, log_likelihood = bank
    walk, noise, forgetting = noises
    _predict(x, covariance, cosines, sines, walk, work)
    for m in range(len(cosines)):
        log_likelihood[m] *= forgetting
        work[_DETERMINANT, m] = 1.0
    _update(0, y[0], noise, log_likelihood, work)
    _update(2, y[1], noise, log_likelihood, work)
    best = -np.inf
    for m in range(len(cosines)):
        log_likelihood[m] -= 0.5 * math.log(work[_DETERMINANT, m])
        best = max(best, log_likelihood[m])
    total = 0.0
    for m in range(len(cosines)):
        log_likelihood[m] -= best
        posterior[m] = math.exp(log_likelihood[m]) if log_likelihood[m] > -60 else 0.0
        total += posterior[m]
    for m in range(len(cosines)):
        posterior[m] /= total
    for i in range(4):
        x[i] = dot(posterior, work[_X + i])
    for i in range(4):
        for j in range(i + 1):
            total, mean_i, mean_j = 0.0, x[i], x[j]
            for m in range(len(cosines)):
                total += posterior[m] * (
                    work[_P + 4 * i + j, m] + (work[_X + i, m] - mean_i) * (work[_X + j, m] - mean_j)
                )
            covariance[i, j] = covariance[j, i] = total


@inner
def _predict(x: Floats, covariance: Floats, cosines: Floats, sines: Floats, walk: float, work: Floats) -> None:
    # Row i of the rotation is cos·e(i) + sign·sin·e(its partner).
    for i in range(4):
        sign_i = 1.0 if i & 1 else -1.0
        own, partner = x[i], sign_i * x[i ^ 1]
        for m in range(len(cosines)):
            work[_X + i, m] = cosines[m] * own + sines[m] * partner
        for j in range(i + 1):
            sign_j = 1.0 if j & 1 else -1.0
            both_cos, both_sin = covariance[i, j], sign_i * sign_j * covariance[i ^ 1, j ^ 1]
            mixed = sign_i * covariance[i ^ 1, j] + sign_j * covariance[i, j ^ 1]
            added = walk if i == j else 0.0
            for m in range(len(cosines)):
                c, s = cosines[m], sines[m]
                work[_P + 4 * i + j, m] = c * c * both_cos + c * s * mixed + s * s * both_sin + added


@inner
def _update(state: int, y: float, noise: float, log_likelihood: Floats, work: Floats) -> None:
    count = len(log_likelihood)
    for m in range(count):
        variance = work[_P + 5 * state, m] + noise
        innovation = y - work[_X + state, m]
        work[_INNOVATION, m], work[_INVERSE, m] = innovation / variance, 1 / variance
        work[_DETERMINANT, m] *= variance
        log_likelihood[m] -= 0.5 * innovation * innovation / variance
    for i in range(4):
        source = _P + 4 * max(i, state) + min(i, state)
        for m in range(count):
            work[_CROSS + i, m] = work[source, m]
    for i in range(4):
        for m in range(count):
            work[_X + i, m] += work[_CROSS + i, m] * work[_INNOVATION, m]
        for j in range(i + 1):
            for m in range(count):
                work[_P + 4 * i + j, m] -= work[_CROSS + i, m] * work[_CROSS + j, m] * work[_INVERSE, m]
