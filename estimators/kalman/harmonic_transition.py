"""The prediction of `ukf-harmonic`. The state is laid out as there."""

import cmath
import math

from estimators.kalman.core import Weights, mirror, transpose
from estimators.kernel import Complexes, Floats, Integers, inner


@inner
def _turn(x: Floats, turns: Complexes) -> None:
    """The transition, for a state, with each harmonic's turn given."""
    for first in range(2, len(x), 1 + 2 * len(turns)):
        for place in range(len(turns)):
            i = first + 2 * place
            turned = complex(x[i], x[i + 1]) * turns[place]
            x[i], x[i + 1] = turned.real, turned.imag
    x[0] += x[-1]


@inner
def _turn_rows(matrix: Floats, turns: Complexes) -> None:
    """The same for all columns at once. Whole rows are mixed, which a processor does several values at a time."""
    n = len(matrix)
    for first in range(2, n, 1 + 2 * len(turns)):
        for place in range(len(turns)):
            upper, lower = matrix[first + 2 * place], matrix[first + 2 * place + 1]
            cosine, sine = turns[place].real, turns[place].imag
            for j in range(n):
                upper[j], lower[j] = cosine * upper[j] - sine * lower[j], sine * upper[j] + cosine * lower[j]
    for j in range(n):
        matrix[0, j] += matrix[n - 1, j]


@inner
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
        row, factor = covariance[i], column[i]
        for j in range(n):
            row[j] -= factor * column[j]
    _turn_rows(covariance, turns)
    transpose(covariance)
    _turn_rows(covariance, turns)
    for i in range(n):
        plus[i], minus[i] = plus[i] - x[i], minus[i] - x[i]
        shift[i] = weights.outer * (plus[i] + minus[i])
        x[i] += shift[i]
    # What the mean's shift from the centre adds, over all points.
    of_shift = weights.centre_covariance + 2 * n * weights.outer - 2
    for i in range(n):
        row, up, down, shifted = covariance[i], weights.outer * plus[i], weights.outer * minus[i], of_shift * shift[i]
        for j in range(i + 1):
            row[j] += up * plus[j] + down * minus[j] + shifted * shift[j]
    mirror(covariance)
    return True
