"""The harmonic UKF as its paper prints it, for `ukf-harmonic` with `tied=False`.

State, four complex values for each harmonic: exp(jΔθ), A exp(jθ), exp(−jΔθ), B exp(−jθ).
Model: each wave is multiplied by the rotation before it. The measurement, the complex Clarke
voltage, is the sum of the waves. Transposes are conjugate, and the frequency is the first
rotation's angle rather than an arcsine.
"""

import cmath

import numpy as np

from estimators.kalman import core
from estimators.kalman.core import Model
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, STEP_VARIANCE, Start
from estimators.kalman.track import write_waves
from estimators.kernel import Complexes, Floats, Integers, kernel


def initial_state(start: Start, orders: Integers) -> Complexes:
    alpha, beta = start.harmonics[:, 0], start.harmonics[:, 1]
    turns = np.exp(1j * start.step * orders)
    return np.column_stack([turns, (alpha + 1j * beta) / 2, turns.conj(), (alpha - 1j * beta).conj() / 2]).ravel()


@kernel
def run_complex(inputs: Floats, track: Floats, x: Complexes, covariance: Complexes, model: Model) -> int:
    weights, _, walk, turn_walk, _, _ = model
    n = len(x)
    points, cross = np.empty((2 * n + 1, n), np.complex128), np.empty(n, np.complex128)
    h, waves = np.arange(n) % 2.0, np.zeros((3, 1 + n // 2))
    for row in range(len(inputs)):
        if not core.sigma_points(x, covariance, weights, points):
            return row
        for p in range(len(points)):
            for i in range(0, n, 2):
                points[p, i + 1] *= points[p, i]
        core.unscented_moments(points, weights, x, covariance)
        for i in range(n):
            covariance[i, i] = covariance[i, i].real + (walk if i % 2 else turn_walk)
        core.linear_update(x, covariance, h, complex(inputs[row, 0], inputs[row, 1]), 2 * track[row, NOISE], cross)

        for order in range(n // 4):
            forward, backward = x[4 * order + 1], x[4 * order + 3].conjugate()
            for axis, phasor in enumerate((forward + backward, -1j * (forward - backward))):
                waves[axis, 1 + 2 * order], waves[axis, 2 + 2 * order] = phasor.real, phasor.imag
        # Like the paper, this form takes the zero sequence to be nothing.
        for axis in range(inputs.shape[1]):
            write_waves(track, row, axis, waves[axis], 0, n // 4)
        track[row, STEP] = cmath.phase(x[0])
        track[row, STEP_VARIANCE], track[row, AMPLITUDE_VARIANCE] = (
            covariance[0, 0].real / 2,
            covariance[1, 1].real,
        )
    return len(inputs)
