"""`ekf` and `ukf`: the baselines of `mmae`.

State: the in-phase and quadrature parts of the α and β voltages, and the phase step ξ.
Model: both pairs turn by ξ. The measurements are the two in-phase parts.
"""

import cmath
from typing import ClassVar

import numpy as np

from estimators.kalman import core
from estimators.kalman.clarke_model import PAPER_TUNING, ClarkeMethod
from estimators.kalman.core import Model
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, STEP_VARIANCE, Start
from estimators.kalman.track import is_locked, write_phasor
from estimators.kernel import Floats, inner, kernel


class Ukf(ClarkeMethod):
    PRESETS: ClassVar = {"default": {}, "paper": PAPER_TUNING | {"step_variance": 1e-12}}
    TUNABLE: ClassVar[tuple[str, ...]] = (
        "frequency_walk", "amplitude_walk", "noise_variance", "state_variance", "step_variance",
        "initial_frequency", "initial_amplitude", "alpha", "beta", "kappa",
    )  # fmt: skip

    def start(self, start: Start) -> None:
        step_variance, amplitude_variance = self.start_variances(start)
        self._x = np.append(self.start_axes(start), start.step)
        self._covariance = np.diag([*[amplitude_variance] * 4, step_variance])
        self._model = self.model(5)

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        taken = run_filter(inputs, track, self._x, self._covariance, self._model)
        self.finish_axes(inputs[:taken], track)
        return taken


class Ekf(Ukf):
    TUNABLE = Ukf.TUNABLE[:-3]
    is_unscented = False


@inner
def _turn(states: Floats) -> complex:
    turn = cmath.exp(1j * states[4])
    for first in (0, 2):
        turned = complex(states[first], states[first + 1]) * turn
        states[first], states[first + 1] = turned.real, turned.imag
    return turn


@kernel
def run_filter(inputs: Floats, track: Floats, x: Floats, covariance: Floats, model: Model) -> int:
    weights, is_unscented, walk, step_walk, nominal_step, _ = model
    points, cross, selectors = np.empty((11, 5)), np.empty(5), np.eye(5)
    jacobian, work = np.eye(5), np.empty((5, 5))
    for row in range(len(inputs)):
        if is_unscented:
            if not core.sigma_points(x, covariance, weights, points):
                return row
            for p in range(len(points)):
                _turn(points[p])
            core.unscented_moments(points, weights, x, covariance)
        else:
            turn = _turn(x)
            for i in (0, 2):
                jacobian[i, i], jacobian[i, i + 1], jacobian[i, 4] = turn.real, -turn.imag, -x[i + 1]
                jacobian[i + 1, i], jacobian[i + 1, i + 1], jacobian[i + 1, 4] = turn.imag, turn.real, x[i]
            core.propagate(covariance, jacobian, work)
        for i in range(5):
            covariance[i, i] += walk if i < 4 else step_walk
        for axis in range(2):
            y = inputs[row, axis] if axis < inputs.shape[1] else 0.0
            core.linear_update(x, covariance, selectors[2 * axis], y, track[row, NOISE], cross)
        if not is_locked(x[4], nominal_step):
            return row
        for axis in range(min(2, inputs.shape[1])):
            write_phasor(track, row, axis, x[2 * axis], x[2 * axis + 1])
        track[row, STEP], track[row, STEP_VARIANCE] = x[4], covariance[4, 4]
        track[row, AMPLITUDE_VARIANCE] = (covariance[0, 0] + covariance[1, 1]) / 2
    return len(inputs)
