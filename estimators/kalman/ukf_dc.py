"""`ukf-dc`: a UKF on a single phase, with DC and harmonics. Three phases have a filter each.

State: the phase step δ and its rate of change, DC and its slope, and each harmonic's amplitude and phase.
Model: each phase advances by its order times δ. The measurement is DC + Σ amplitude · cos(phase).
"""

import cmath
import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators.kalman import core
from estimators.kalman.adaptation import adapt, note, widen
from estimators.kalman.core import Model
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP_VARIANCE, KalmanMethod, Start
from estimators.kalman.track import WEAK_SHARE, fuse_steps, is_locked, weigh_axes, write_waves
from estimators.kalman.tuning import ADAPTIVE
from estimators.kernel import Floats, Integers, Records, inner, kernel

_STEP, _BEND, _DC_SLOPE, _DC, _WAVES = range(5)
# The phase of a harmonic that is absent cannot be seen, and its variance must not grow without end.
_MOST_PHASE_VARIANCE = 0.05
# In variance, against the amplitudes' walk. It lets the slope of DC settle in about two cycles.
_DC_SLOPE_WALK = 1e-3
# A transient brings ROCOF and a slope of DC, which the starting fit knows nothing of.
_DOUBT_AFTER_TRANSIENT = 10.0
# In radians. The first term that the series leave out is then under 3e-17.
_SMALL_ANGLE = 0.1


class DcModel(NamedTuple):
    orders: Integers
    unmodelled: float


class UkfDc(KalmanMethod):
    PRESETS: ClassVar = {
        # Its process noise must stay up through the moments at which a fast swing turns.
        "default": ADAPTIVE | {"frequency_walk": 0.0, "amplitude_walk": 0.002, "swing_cycles": 8.0},
        "fast": {"rocof_walk": 250.0, "amplitude_walk": 0.02, "harmonics": (3, 5)},
        "paper": {
            "frequency_walk": 5.0, "rocof_walk": 0.0, "amplitude_walk": 0.03, "harmonics": (3, 5),
            "decimate": False, "restart": False,
        },
        "fixed": {"frequency_walk": 0.0, "rocof_walk": 3.0, "amplitude_walk": 0.002},
    }  # fmt: skip
    TUNABLE = ("frequency_walk", "rocof_walk", "amplitude_walk", "noise_variance", "adaptive", "alpha", "beta", "kappa")
    has_harmonics = True

    def start(self, start: Start) -> None:
        waves = np.stack([np.abs(start.harmonics.T), np.angle(start.harmonics.T)], axis=2)
        self._x = np.array(
            [[start.step, 0.0, 0.0, dc, *wave.ravel()] for dc, wave in zip(start.dc, waves, strict=True)]
        )
        doubt = _DOUBT_AFTER_TRANSIENT if start.follows_transient else 1.0
        step_variance, amplitude_variance = (doubt * each for each in self.start_variances(start))
        self._covariance = np.zeros((len(waves), self._x.shape[1], self._x.shape[1]))
        for covariance, wave in zip(self._covariance, waves, strict=True):
            angles = np.minimum(amplitude_variance / (wave[:, 0] ** 2 + 1e-30), _MOST_PHASE_VARIANCE)
            by_wave = np.column_stack([np.full(len(wave), amplitude_variance), angles]).ravel()
            bend = step_variance / self.sampling.cycle**2 if self.tuning.rocof_walk else 1e-30
            np.fill_diagonal(covariance, [step_variance, bend, step_variance, amplitude_variance, *by_wave])
        self._models = self.model(self._x.shape[1]), DcModel(self.orders, start.unmodelled)

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        return run_filter(inputs, track, self._x, self._covariance, *self._models, self.gauges)


@inner
def _move(x: Floats, orders: Integers) -> None:
    """The transition F, for a state or a row of the covariance."""
    for place in range(len(orders)):
        x[_WAVES + 1 + 2 * place] += orders[place] * (x[_STEP] + x[_BEND] / 2)
    x[_STEP] += x[_BEND]
    x[_DC] += x[_DC_SLOPE]


@inner
def _predict(x: Floats, covariance: Floats, orders: Integers, walks: tuple[float, ...]) -> None:
    """The transition is linear, so the unscented transform is needed only for the measurement."""
    walk, phase_walk, step_walk = walks
    _move(x, orders)
    # F P Fᵀ, without a product: F is nearly the identity.
    for row in covariance:
        _move(row, orders)
    core.transpose(covariance)
    for row in covariance:
        _move(row, orders)
    core.mirror(covariance)
    for state in range(_WAVES + 1, len(x), 2):
        x[state] %= 2 * math.pi
        covariance[state - 1, state - 1] += walk
        covariance[state, state] += (phase_walk if state == _WAVES + 1 else walk) / (
            x[state - 1] ** 2 + covariance[state - 1, state - 1]
        )
        core.cap_variance(covariance, state, _MOST_PHASE_VARIANCE)
    covariance[_STEP, _STEP] += step_walk
    covariance[_DC, _DC] += walk
    covariance[_DC_SLOPE, _DC_SLOPE] += _DC_SLOPE_WALK * walk


@inner
def _measure_points(points: Floats, predicted: Floats) -> None:
    """The measurement of each sigma point. Their phases lie in pairs around the centre's, and mostly very near it."""
    n = points.shape[1]
    for p in range(len(points)):
        predicted[p] = points[p, _DC]
    for i in range(_WAVES, n, 2):
        cosine, sine = math.cos(points[0, i + 1]), math.sin(points[0, i + 1])
        predicted[0] += points[0, i] * cosine
        for p in range(1, n + 1):
            along, across = _turn_by(points[p, i + 1] - points[0, i + 1])
            predicted[p] += points[p, i] * (cosine * along - sine * across)
            predicted[n + p] += points[n + p, i] * (cosine * along + sine * across)


@inner
def _turn_by(angle: float) -> tuple[float, float]:
    """Its cosine and its sine. For a small one, their series are as exact, and several times faster."""
    if abs(angle) > _SMALL_ANGLE:
        return math.cos(angle), math.sin(angle)
    square = angle * angle
    return (
        1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40_320)))),
        angle * (1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040 - square * (1 / 362_880))))),
    )


@kernel
def run_filter(
    inputs: Floats, track: Floats, x: Floats, covariances: Floats, model: Model, dc_model: DcModel, gauges: Records
) -> int:
    weights, _, walk, step_walk, nominal_step, bend_walk = model
    orders, unmodelled = dc_model
    (phases, n), gauge = x.shape, gauges[0]
    points, predicted, cross = np.empty((2 * n + 1, n)), np.empty(2 * n + 1), np.empty(n)
    waves, phasors, shares = np.empty(n - _DC), np.empty(phases, np.complex128), np.empty(phases)
    for row in range(len(inputs)):
        noise = track[row, NOISE] + unmodelled
        for phase in range(phases):
            state, covariance = x[phase], covariances[phase]
            _predict(state, covariance, orders, (walk * gauge.amplitude, walk, step_walk))
            widen(gauge, covariance, (_STEP, _BEND), bend_walk, 2 * noise / state[_WAVES] ** 2)
            if not core.sigma_points(state, covariance, weights, points):
                return row
            _measure_points(points, predicted)
            wave, y = cmath.rect(state[_WAVES], state[_WAVES + 1]), inputs[row, phase]
            innovation, variance = core.unscented_update(state, covariance, points, predicted, weights, y, noise, cross)
            note(gauge, phase, innovation, variance, wave)
            waves[0] = state[_DC]
            for i in range(_WAVES, n, 2):
                waves[i - _DC], waves[i - _DC + 1] = (
                    state[i] * math.cos(state[i + 1]),
                    state[i] * math.sin(state[i + 1]),
                )
            write_waves(track, row, phase, waves, 0, len(orders))

        adapt(gauge, phases, noise, walk)
        weigh_axes(track, row, phasors, shares)
        fuse_steps(x, _BEND, shares, track, row)
        if not is_locked(fuse_steps(x, _STEP, shares, track, row), nominal_step):
            return row
        track[row, STEP_VARIANCE] = track[row, AMPLITUDE_VARIANCE] = 0.0
        for phase in range(phases):
            if shares[phase] < WEAK_SHARE:
                core.cap_variance(covariances[phase], _STEP, (1e-3 * nominal_step) ** 2)
                core.cap_variance(covariances[phase], _BEND, (1e-5 * nominal_step**2) ** 2)
            track[row, STEP_VARIANCE] += shares[phase] ** 2 * covariances[phase, _STEP, _STEP]
            track[row, AMPLITUDE_VARIANCE] += shares[phase] * covariances[phase, _WAVES, _WAVES]
    return len(inputs)
