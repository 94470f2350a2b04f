"""The currents of every Kalman estimator. Once the voltages have given the frequency, each model is linear.

State, for each phase: DC and its slope, the fundamental's two parts and their slopes, and two parts for each
harmonic. The parts are taken against a carrier that turns at the voltages' frequency, so only the slopes move
the state. The measurement is their sum. The phases share one covariance, in units of the noise, so the filter
behaves alike at any current.
"""

import cmath
import math

import numpy as np

from estimators.decimator import Pace, Sampling, decimation_gain
from estimators.kernel import Floats, Marks, dot, inner, kernel
from estimators.method import Estimates, Estimator
from estimators.reports import GAP, SETTLING
from estimators.sample_window import Window

# DC and the fundamental's two parts come first, then their three slopes, and then the harmonics.
_MOVING, _HARMONICS = 3, 6
_HIGHEST_ORDER = 19
# As a share of the decimated rate: the decimator lets enough of a harmonic through up to here.
_ALIASED_TO = 0.7
# In radians a cycle: how fast DC, the fundamental and the harmonics are followed.
_DC_SPEED, _FUNDAMENTAL_SPEED, _HARMONIC_SPEED = 1.5, 1.0, 0.7
_RESTART_VARIANCE = 1e4
# Between slow reports the filter rests, and starts again this long before the next.
_RUN_UP_CYCLES = 4.0


class CurrentFilter(Estimator):
    def __init__(self, sampling: Sampling) -> None:
        self._pace, cycle = sampling.pace, sampling.cycle
        highest = min(int(_ALIASED_TO * cycle), math.ceil(sampling.factor * cycle / 2 - 0.4) - 1, _HIGHEST_ORDER)
        harmonic_parts = 2 * max(highest - 1, 0)
        slopes = np.array([_DC_SPEED**4, *[2 * _FUNDAMENTAL_SPEED**4] * 2]) / cycle**4
        walks = [*[0.0] * _MOVING, *slopes, *[2 * (_HARMONIC_SPEED / cycle) ** 2] * harmonic_parts]
        restarts = _RESTART_VARIANCE * np.array([*[1.0] * _MOVING, *[cycle**-2] * _MOVING, *[1.0] * harmonic_parts])
        self._noises = np.array([walks, restarts])
        self._states, self._covariance = np.zeros((sampling.channels, len(walks))), np.diag(restarts)
        # The index of the next sample, and the carrier's angle at the last.
        self._place = np.zeros(2)

    def estimate(self, window: Window, positions: Floats, out: Estimates) -> None:
        samples = (window.samples, window.marks, window.first)
        _run(samples, positions, self._pace, self._noises, self._states, self._covariance, self._place, out)


@kernel
def _run(
    window: tuple[Floats, Marks, int],
    positions: Floats,
    pace: Pace,
    noises: Floats,
    states: Floats,
    covariance: Floats,
    place: Floats,
    out: Estimates,
) -> None:
    samples, marks, first = window
    work, nominal_step = np.zeros((2, len(covariance))), 2 * math.pi / pace.cycle
    for row in range(len(positions)):
        nearest, step = int(positions[row] + 0.5), 2 * math.pi * out.frequency[row] / pace.rate
        step = min(max(step, 0.7 * nominal_step), 1.3 * nominal_step) if step > 0 else nominal_step
        begin = max(int(place[0]) - first, nearest - int(_RUN_UP_CYCLES * pace.cycle))
        for index in range(begin, nearest + 1):
            if marks[index] & (GAP | SETTLING) or index + first > place[0]:
                covariance[:] = np.diag(noises[1])
            place[0], place[1] = index + first + 1, (place[1] + step) % (2 * math.pi)
            if not marks[index] & GAP:
                _predict(states, covariance, noises[0])
                _update(states, covariance, cmath.exp(1j * place[1]), samples[:, index], work[0], work[1])
        offset = positions[row] - nearest
        to_rms = cmath.exp(1j * (place[1] + step * offset)) / (math.sqrt(2) * decimation_gain(step, pace.factor))
        for phase in range(len(states)):
            x = states[phase]
            out.phasors[row, phase] = to_rms * complex(x[1] + offset * x[4], x[2] + offset * x[5])


@inner
def _predict(states: Floats, covariance: Floats, walks: Floats) -> None:
    for moving in range(_MOVING):
        for phase in range(len(states)):
            states[phase, moving] += states[phase, moving + _MOVING]
        for other in range(len(walks)):
            covariance[moving, other] += covariance[moving + _MOVING, other]
        for other in range(len(walks)):
            covariance[other, moving] += covariance[other, moving + _MOVING]
    for state in range(len(walks)):
        covariance[state, state] += walks[state]


@inner
def _update(
    states: Floats, covariance: Floats, carrier: complex, measured: Floats, row: Floats, spread: Floats
) -> None:
    row[0], row[1], row[2] = 1.0, carrier.real, -carrier.imag
    wave = carrier
    for state in range(_HARMONICS, len(row), 2):
        wave *= carrier
        row[state], row[state + 1] = wave.real, -wave.imag
    for state in range(len(row)):
        spread[state] = dot(covariance[state], row)
    weight = 1 / (dot(spread, row) + 1)
    for phase in range(len(states)):
        innovation = (measured[phase] - dot(states[phase], row)) * weight
        for state in range(len(row)):
            states[phase, state] += spread[state] * innovation
    for state in range(len(row)):
        for other in range(len(row)):
            covariance[state, other] -= spread[state] * spread[other] * weight
