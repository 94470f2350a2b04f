"""`kf`: the linear filter at the nominal frequency, the base of `kf-periodic` and `kf-dual`.

State, for each phase: the in-phase and quadrature parts of the fundamental, turning by the nominal
step. The measurement is the in-phase part. Frequency is the drift of the phase over one cycle.
"""

import cmath
import math
from typing import ClassVar

import numpy as np

from estimators.kalman import core
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, KalmanMethod, Start
from estimators.kalman.track import write_phasor
from estimators.kernel import Complexes, Floats, inner, kernel, power


class Kf(KalmanMethod):
    PRESETS: ClassVar = {
        "default": {"amplitude_walk": 0.1},
        "paper": {"amplitude_walk": 0.0, "prefilter": False, "decimate": False, "restart": False},
    }
    TUNABLE = ("amplitude_walk", "state_variance", "noise_variance")

    def configure(self) -> None:
        self.frequency_delay = round(self.sampling.cycle / 2)

    def start(self, start: Start) -> None:
        self._x = start.harmonics[0].view(np.float64).reshape(-1, 2).copy()
        self._covariance = np.tile(np.eye(2) * self.start_variances(start)[1], (len(self._x), 1, 1))
        self._history = drift_history(start, round(self.sampling.cycle))
        self._taken = 0

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        step, walk = self.nominal_step, self.state_variance()
        _run(inputs, track, self._x, self._covariance, self._history, self._taken, step, walk)
        self._taken += len(inputs)
        return len(inputs)


def drift_history(start: Start, length: int) -> Complexes:
    """The phasors of the samples before the start, the newest last."""
    return np.exp(1j * start.step * np.arange(1.0 - length, 1))[:, None] * start.harmonics[0]


@inner
def phase_drift(history: Complexes, count: int, phasors: Complexes, step: float) -> float:
    """The mean step since the oldest phasors in the history, a ring, which then takes the newest."""
    length, slot = len(history), count % len(history)
    # Weighted by the fourth power of amplitude, so that a sagged or open phase hardly counts.
    turned = 0j
    for axis in range(len(phasors)):
        newest = phasors[axis]
        turned += newest * history[slot, axis].conjugate() * power(newest)
        history[slot, axis] = newest
    drift = math.atan2(turned.imag, turned.real) - step * length
    return step + (drift - 2 * math.pi * np.rint(drift / (2 * math.pi))) / length


@inner
def track_sine(x: Floats, covariance: Floats, turn: complex, walk: float, y: float, noise: float, work: Floats) -> None:
    """One step of the two-state filter. `work` is (4, 2)."""
    x[0], x[1] = x[0] * turn.real - x[1] * turn.imag, x[0] * turn.imag + x[1] * turn.real
    work[0, 0], work[0, 1], work[1, 0], work[1, 1] = turn.real, -turn.imag, turn.imag, turn.real
    core.propagate(covariance, work[:2], work[2:])
    covariance[0, 0] += walk
    covariance[1, 1] += walk
    work[0, 0], work[0, 1] = 1.0, 0.0
    core.linear_update(x, covariance, work[0], y, noise, work[1])


@kernel
def _run(
    inputs: Floats,
    track: Floats,
    x: Floats,
    covariance: Floats,
    history: Complexes,
    taken: int,
    step: float,
    walk: float,
) -> None:
    work, turn = np.empty((4, 2)), cmath.exp(1j * step)
    for row in range(len(inputs)):
        for phase in range(len(x)):
            track_sine(x[phase], covariance[phase], turn, walk, inputs[row, phase], track[row, NOISE], work)
            write_phasor(track, row, phase, x[phase, 0], x[phase, 1])
        track[row, STEP] = phase_drift(history, taken + row, x.reshape(-1).view(np.complex128), step)
        track[row, AMPLITUDE_VARIANCE] = (covariance[0, 0, 0] + covariance[0, 1, 1]) / 2
