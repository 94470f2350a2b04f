"""The prediction of `ukf-harmonic`. The state is laid out as there."""

import cmath
import math

from estimators.kalman.core import Weights, mirror, transpose
from estimators.kernel import Complexes, Floats, Integers, leaf


@leaf
def _turn(x: Floats, turns: Complexes) -> None:
    """The transition, for a state or a row of the covariance, with each harmonic's turn given."""
    for first in range(2, len(x), 1 + 2 * len(turns)):
        for place in range(len(turns)):
            i = first + 2 * place
            turned = complex(x[i], x[i + 1]) * turns[place]
            x[i], x[i + 1] = turned.real, turned.imag
    x[0] += x[-1]


@leaf
def predict(x: Floats, covariance: Floats, weights: Weights, orders: Integers, work: Floats, turns: Complexes) -> bool:
    """The unscented transform, without most of its sigma points. `work` is (4, n).

    δ comes first in the state, so all but two points share it. For those the transition is linear, and together
    they carry the covariance less its first Cholesky column.
    """
    if not covariance[0, 0] > 0:
        return False
    n, column, plus, minus, shift = len(x), work[0], work[1], work[2], work[3]
    for i in range(n):
        column[i] = covariance[0, i] / math.sqrt(covariance[0, 0])
        plus[i], minus[i] = x[i] + weights.spread * column[i], x[i] - weights.spread * column[i]
    for point in (plus, minus, x):
        for place in range(len(orders)):
            turns[place] = cmath.exp(1j * point[0] * orders[place])
        _turn(point, turns)
    for i in range(n):
        for j in range(n):
            covariance[i, j] -= column[i] * column[j]
        _turn(covariance[i], turns)
    transpose(covariance)
    for i in range(n):
        plus[i], minus[i] = plus[i] - x[i], minus[i] - x[i]
        shift[i] = weights.outer * (plus[i] + minus[i])
        x[i] += shift[i]
    # What the mean's shift from the centre adds, over all points.
    of_shift = weights.centre_covariance + 2 * n * weights.outer - 2
    for i in range(n):
        _turn(covariance[i], turns)
        for j in range(i + 1):
            of_pair = weights.outer * (plus[i] * plus[j] + minus[i] * minus[j])
            covariance[i, j] += of_pair + of_shift * shift[i] * shift[j]
    mirror(covariance)
    return True
