"""`ukf-harmonic`: a UKF on the Clarke voltage of an unbalanced grid with harmonics.

State: the phase step δ, then for each of the axes α, β and zero: DC, and the in-phase and
quadrature parts of each harmonic. Model: each pair turns by its order times δ. Each axis measures
the sum of its DC and in-phase parts.

The α and β pairs are the paper's A exp(jθ) and B exp(−jθ) in other coordinates. The paper gives
each wave a free rotation, which cannot be seen when that wave is absent: here all are tied to δ.
complex_harmonic.py has the printed form.
"""

import cmath
import math
from typing import ClassVar

import numpy as np

from estimators.errors import EstimatorError
from estimators.kalman import core
from estimators.kalman.complex_harmonic import initial_state, run_complex
from estimators.kalman.core import Weights
from estimators.kalman.harmonic_smoother import jump_variance, smooth
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, STEP_VARIANCE, KalmanMethod, Start
from estimators.kalman.track import is_locked, wave_states, write_waves
from estimators.kernel import Floats, Integers, kernel

_TAKEN, _JUMPED_AT, _MISFIT = range(3)
# Of the fundamental's amplitude walk: what its phase, DC and the harmonics get, in variance.
_SIDE_WALK = 0.02


class UkfHarmonic(KalmanMethod):
    PRESETS: ClassVar = {
        "default": {"amplitude_walk": 0.14, "frequency_walk": 0.1},
        "paper": {
            "tied": False, "harmonics": (2, 3), "noise_variance": 4.21e-2, "state_variance": 1e-4,
            "step_variance": 1e-4, "alpha": 1e-2, "decimate": False, "restart": False,
        },
    }  # fmt: skip
    TUNABLE = (
        "frequency_walk", "amplitude_walk", "noise_variance", "state_variance", "step_variance", "tied",
        "lag_cycles", "alpha", "beta", "kappa",
    )  # fmt: skip
    has_harmonics = True
    uses_clarke = True

    def configure(self) -> None:
        if not self.tuning.tied and self.sampling.channels != 3:
            raise EstimatorError("With tied=False, ukf-harmonic needs three phases.")
        self._lag = round(self.tuning.lag_cycles * self.sampling.cycle) if self.tuning.tied else 0
        self._ahead = max(4, round(0.75 * self._lag)) if self._lag else 0
        self.delay = self._lag + self._ahead

    def start(self, start: Start) -> None:
        tuning, axes = self.tuning, self.sampling.channels
        step_variance, amplitude_variance = self.start_variances(start)
        if tuning.tied:
            self._x = np.append(start.step, wave_states(start.harmonics, start.dc))
            variances = [step_variance, *[amplitude_variance] * (len(self._x) - 1)]
        else:
            self._x = initial_state(start, self.orders)
            variances = [step_variance, amplitude_variance] * (len(self._x) // 2)
        n, slots = len(self._x), self._lag + 1
        self._covariance = np.diag(variances).astype(self._x.dtype)
        self._weights = core.unscented_weights(n, tuning.alpha, tuning.beta, tuning.kappa)
        self._state = np.array([0.0, -math.inf, 0.0])
        self._unmodelled = start.unmodelled
        self._coming = np.zeros((self._ahead, axes))
        self._rings = (
            np.zeros((slots, n)),
            np.zeros((slots, n, n)),
            np.zeros((slots, axes, n)),
            np.zeros((slots, axes)),
        )
        self._h = np.column_stack([np.zeros(axes), np.kron(np.eye(axes), [1.0, *[1.0, 0.0] * len(self.orders)])])

    def has_followed_transient(self) -> bool:
        state = self._state
        return bool(state[_TAKEN] - state[_JUMPED_AT] < 4 * self.sampling.cycle and state[_MISFIT] < 3)

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        walks = (self.state_variance(), self.step_variance())
        if not self.tuning.tied:
            return run_complex(inputs, track, self._x, self._covariance, self._weights, *walks)
        return _run(
            inputs, track, self._x, self._covariance, self._weights, self._h, self.orders, self._state,
            self._coming, *self._rings, *walks, self._unmodelled, self.nominal_step,
        )  # fmt: skip


@kernel
def predict(x: Floats, covariance: Floats, weights: Weights, orders: Integers, points: Floats) -> bool:
    if not core.sigma_points(x, covariance, weights, points):
        return False
    block, step = 1 + 2 * len(orders), np.nan
    turns = np.empty(len(orders), np.complex128)
    for p in range(len(points)):
        # δ comes first in the state, so all but two sigma points share it.
        if points[p, 0] != step:
            step = points[p, 0]
            for place in range(len(orders)):
                turns[place] = cmath.exp(1j * step * orders[place])
        for first in range(2, len(x), block):
            for place in range(len(orders)):
                i = first + 2 * place
                turned = complex(points[p, i], points[p, i + 1]) * turns[place]
                points[p, i], points[p, i + 1] = turned.real, turned.imag
    core.unscented_moments(points, weights, x, covariance)
    return True


@kernel
def _add_walks(x: Floats, covariance: Floats, block: int, walk: float, step_walk: float) -> None:
    """The fundamental's amplitude walks freely. Its phase hardly does, or it would hide the frequency."""
    covariance[0, 0] += step_walk
    for i in range(1, len(x)):
        covariance[i, i] += _SIDE_WALK * walk
    for first in range(2, len(x), block):
        for i in range(first, first + 2):
            for j in range(first, first + 2):
                covariance[i, j] += walk * x[i] * x[j]


@kernel
def _run(
    inputs: Floats,
    track: Floats,
    x: Floats,
    covariance: Floats,
    weights: Weights,
    h: Floats,
    orders: Integers,
    state: Floats,
    coming: Floats,
    states: Floats,
    covariances: Floats,
    gains: Floats,
    surprises: Floats,
    walk: float,
    step_walk: float,
    unmodelled: float,
    nominal_step: float,
) -> int:
    axes, n = h.shape
    block, ahead = 1 + 2 * len(orders), len(coming)
    points, cross, smoothed, y = np.empty((2 * n + 1, n)), np.empty(n), np.empty(n), np.empty(axes)
    for row in range(len(inputs)):
        taken = int(state[_TAKEN])
        state[_TAKEN] += 1
        for axis in range(axes):
            y[axis] = coming[taken % ahead, axis] if ahead else inputs[row, axis]
            if ahead:
                coming[taken % ahead, axis] = inputs[row, axis]
        if taken < ahead:
            continue

        if not predict(x, covariance, weights, orders, points):
            return row
        _add_walks(x, covariance, block, walk, step_walk)
        slot, noise, misfit = taken % len(states), track[row, NOISE] + unmodelled, 0.0
        for axis in range(axes):
            innovation, variance = core.linear_update(x, covariance, h[axis], y[axis], noise, cross)
            surprises[slot, axis] = innovation / variance
            misfit += innovation**2 / variance / axes
            for i in range(n):
                gains[slot, axis, i] = cross[i] / variance
        state[_MISFIT] += (misfit - state[_MISFIT]) / len(states)
        if not is_locked(x[0], nominal_step):
            return row
        if ahead:
            # The amplitude goes on walking while the filter looks ahead, which adds to the noise.
            jump = jump_variance(x, orders, coming, taken % ahead, noise + 0.4 * walk)
            covariance[0, 0] += jump
            if jump > 10 * step_walk:
                state[_JUMPED_AT] = taken

        for i in range(n):
            states[slot, i] = x[i]
            for j in range(n):
                covariances[slot, i, j] = covariance[i, j]
        if taken - ahead >= len(states) - 1:
            smooth(states, covariances, gains, surprises, orders, slot, smoothed)
            for axis in range(axes):
                write_waves(track, row, axis, smoothed, 1 + axis * block, len(orders))
            track[row, STEP], track[row, STEP_VARIANCE] = smoothed[0], covariance[0, 0]
            track[row, AMPLITUDE_VARIANCE] = (covariance[2, 2] + covariance[3, 3]) / 2
    return len(inputs)
