"""`ukf-recurrence`, and its baseline `ekf-recurrence`.

State: two consecutive samples and the phase step, [x(k), x(k−1), δ]. To follow a ramp, the change of δ is a fourth.
Model: x(k+1) = 2 x(k) cos δ − x(k−1). The measurement is x(k).

Three phases have a filter each, and their frequencies are averaged. With `balanced`, one filter
instead takes phases B and C as phase A turned by ∓120°, as in the paper.
"""

import cmath
import math
from typing import ClassVar

import numpy as np

from estimators.kalman import core
from estimators.kalman.adaptation import OPEN_WALK, adapt, note, widen
from estimators.kalman.core import Model, Weights
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, STEP_VARIANCE, KalmanMethod, Start
from estimators.kalman.track import WEAK_SHARE, fuse_steps, is_locked, weigh_axes, write_phasor
from estimators.kalman.tuning import ADAPTIVE
from estimators.kernel import Floats, Records, inner, kernel, power

_STEADY = {"frequency_walk": 0.0, "amplitude_walk": 1e-7, "prefilter": False, "restart": False}
_BEND = 3
_SHIFTS = (0.0, -2 * math.pi / 3, 2 * math.pi / 3)


class UkfRecurrence(KalmanMethod):
    PRESETS: ClassVar = {
        "default": ADAPTIVE,
        "steady": _STEADY,
        "paper": _STEADY | {"balanced": True, "decimate": False},
        "fixed": {},
        "class-p": ADAPTIVE | {"hold": True, "rocof_walk": 3.0, "rocof_cycles": 1.0},
        "class-m": ADAPTIVE | {"hold": True, "rocof_walk": 0.12, "rocof_cycles": 4.0, "watch_cycles": 3.0},
    }
    TUNABLE: ClassVar[tuple[str, ...]] = (
        "frequency_walk", "amplitude_walk", "noise_variance", "state_variance", "step_variance", "balanced",
        "initial_frequency", "initial_amplitude", "rocof_walk", "adaptive", "alpha", "beta", "kappa",
    )  # fmt: skip

    def start(self, start: Start) -> None:
        tuning = self.tuning
        phasors = start.harmonics[0][: 1 if tuning.balanced and self.sampling.channels == 3 else None]
        n = 4 if tuning.rocof_walk else 3
        self._x = np.array([[z.real, (z * cmath.exp(-1j * start.step)).real, start.step, 0.0][:n] for z in phasors])
        step_variance, amplitude_variance = self.start_variances(start)
        bend_variance = step_variance / self.sampling.cycle**2
        covariance = np.diag([amplitude_variance, amplitude_variance, step_variance, bend_variance][:n])
        covariance[0, 1] = covariance[1, 0] = amplitude_variance * math.cos(start.step)
        self._covariance = np.tile(covariance, (len(phasors), 1, 1))
        self._model = self.model(n)

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        return _run(inputs, track, self._x, self._covariance, self._model, self.gauges)


class EkfRecurrence(UkfRecurrence):
    TUNABLE = UkfRecurrence.TUNABLE[:-3]
    is_unscented = False


@inner
def _quadrature(newest: float, previous: float, step: float) -> float:
    return (previous - newest * math.cos(step)) / math.sin(step)


@inner
def _slope_by_step(x: Floats) -> float:
    """How the older sample must move with δ for the wave to stay the same. Else a ramp would change its amplitude."""
    return (x[1] * math.cos(x[2]) - x[0]) / math.sin(x[2])


@kernel
def predict(x: Floats, covariance: Floats, weights: Weights, is_unscented: bool, points: Floats) -> bool:
    if is_unscented:
        if not core.sigma_points(x, covariance, weights, points):
            return False
        for p in range(len(points)):
            points[p, 0], points[p, 1] = (
                2 * points[p, 0] * math.cos(points[p, 2]) - points[p, 1],
                points[p, 0],
            )
            if len(x) > _BEND:
                points[p, 1] += points[p, _BEND] * _slope_by_step(points[p])
                points[p, 2] += points[p, _BEND]
        core.unscented_moments(points, weights, x, covariance)
        return True
    n = len(x)
    jacobian = points[:n]
    jacobian[:] = 0.0
    jacobian[0, 0], jacobian[0, 1], jacobian[0, 2] = 2 * math.cos(x[2]), -1.0, -2 * x[0] * math.sin(x[2])
    jacobian[1, 0] = jacobian[2, 2] = 1.0
    x[0], x[1] = 2 * x[0] * math.cos(x[2]) - x[1], x[0]
    if n > _BEND:
        jacobian[1, _BEND], jacobian[2, _BEND], jacobian[_BEND, _BEND] = _slope_by_step(x), 1.0, 1.0
        x[1] += x[_BEND] * jacobian[1, _BEND]
        x[2] += x[_BEND]
    core.propagate(covariance, jacobian, points[n : 2 * n])
    return True


@kernel
def _update_shifted(
    x: Floats,
    covariance: Floats,
    weights: Weights,
    is_unscented: bool,
    points: Floats,
    shift: float,
    y: float,
    noise: float,
) -> bool:
    """With a phase that is the state's wave, turned by `shift`."""
    cosine, sine, cross = math.cos(shift), math.sin(shift), np.empty(len(x))
    if is_unscented:
        if not core.sigma_points(x, covariance, weights, points):
            return False
        predicted = np.empty(len(points))
        for p in range(len(points)):
            predicted[p] = cosine * points[p, 0] - sine * _quadrature(points[p, 0], points[p, 1], points[p, 2])
        core.unscented_update(x, covariance, points, predicted, weights, y, noise, cross)
        return True
    h, quadrature = points[0], _quadrature(x[0], x[1], x[2])
    h[:] = 0.0
    h[0], h[1] = cosine + sine / math.tan(x[2]), -sine / math.sin(x[2])
    h[2] = -sine * (x[0] - quadrature / math.tan(x[2]))
    variance = core.project(covariance, h, cross) + noise
    core.correct(x, covariance, cross, y - cosine * x[0] + sine * quadrature, variance)
    return True


@kernel
def _run(inputs: Floats, track: Floats, x: Floats, covariances: Floats, model: Model, gauges: Records) -> int:
    weights, is_unscented, walk, step_walk, nominal_step, bend_walk = model
    phases, n, gauge = inputs.shape[1], x.shape[1], gauges[0]
    points, cross, h = np.empty((2 * n + 1, n)), np.empty(n), np.eye(n)[0]
    phasors, shares = np.empty(len(x), np.complex128), np.empty(len(x))
    for row in range(len(inputs)):
        noise = track[row, NOISE]
        for phase in range(len(x)):
            state, covariance = x[phase], covariances[phase]
            if not predict(state, covariance, weights, is_unscented, points):
                return row
            wave = complex(state[0], _quadrature(state[0], state[1], state[2]))
            # A random change of the phasor moves both samples nearly alike. One of its amplitude scales them.
            of_phasor = OPEN_WALK if gauge.is_open else walk
            of_amplitude = walk * (gauge.amplitude - 1) / (power(wave) + walk * gauge.amplitude + 1e-30)
            for i in range(2):
                for j in range(2):
                    alike = 1.0 if i == j else math.cos(state[2])
                    covariance[i, j] += of_phasor * alike + of_amplitude * state[i] * state[j]
            covariance[2, 2] += step_walk
            if n > _BEND:
                widen(gauge, covariance, (2, _BEND), bend_walk, 2 * noise / power(wave))
            innovation, variance = core.linear_update(state, covariance, h, inputs[row, phase], noise, cross)
            note(gauge, phase, innovation, variance, wave)
            for other in range(len(x), phases):
                y = inputs[row, other]
                if not _update_shifted(state, covariance, weights, is_unscented, points, _SHIFTS[other], y, noise):
                    return row
            write_phasor(track, row, phase, state[0], _quadrature(state[0], state[1], state[2]))
        for other in range(len(x), phases):
            turned = complex(x[0, 0], _quadrature(x[0, 0], x[0, 1], x[0, 2])) * cmath.exp(1j * _SHIFTS[other])
            write_phasor(track, row, other, turned.real, turned.imag)

        weigh_axes(track, row, phasors, shares)
        adapt(gauge, len(x), noise, walk)
        bend = fuse_steps(x, _BEND, shares, track, row) if n > _BEND else 0.0
        # δ leads to the next sample, so it is half a sample ahead.
        track[row, STEP] = fuse_steps(x, 2, shares, track, row) - bend / 2
        track[row, STEP_VARIANCE] = track[row, AMPLITUDE_VARIANCE] = 0.0
        for phase in range(len(x)):
            if shares[phase] < WEAK_SHARE:
                core.cap_variance(covariances[phase], 2, (1e-3 * nominal_step) ** 2)
                if n > _BEND:
                    core.cap_variance(covariances[phase], _BEND, (1e-5 * nominal_step**2) ** 2)
            track[row, STEP_VARIANCE] += shares[phase] ** 2 * covariances[phase, 2, 2]
            track[row, AMPLITUDE_VARIANCE] += shares[phase] * covariances[phase, 0, 0]
        if not is_locked(track[row, STEP], nominal_step):
            return row
    return len(inputs)
