"""Two linear filters on the same samples: one senses a change, and the other tracks the wave.

Both have the model of wave_bank.py. Every half cycle the fundamental's covariance grows: much in
the sensing filter, little in the tracking one. When their amplitudes differ by more than the
threshold, that is a trigger, and both forget the fundamental. Frequency is the drift of the sensing
filter's phase, and the model follows it.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.decimator import Sampling
from estimators.kalman import core, wave_bank
from estimators.kalman.kf import drift_history, phase_drift
from estimators.kalman.method import STEP, Start
from estimators.kalman.prefilter import NOISE_FLOOR, NOISE_MEMORY_CYCLES
from estimators.kalman.track import wave_states, write_phasor, write_waves
from estimators.kalman.tuning import Tuning
from estimators.kernel import Complexes, Floats, Integers, inner, is_finite, kernel

CYCLE_SAMPLES = 32.0
_MODEL_STEP, _AGE, _SINCE_TRIGGER, _NOISE, _EVIDENCE, _QUIET_AT, _ANGLE = range(7)
_SENSING, _TRACKING = range(2)
_FOLLOWING_CYCLES = 1.2
_HOLD_OFF_CYCLES = 0.75
_THRESHOLD_DEVIATIONS = 5.0
# The onset is where squared innovations began to run above this many noise variances.
_ONSET_LEVEL = 6.0


class Trigger(NamedTuple):
    """Rows of the inputs. The onset may lie before the first."""

    row: int
    onset_row: float
    is_falling: bool
    is_at_reach: bool
    """The model could follow the frequency no further."""


class DualModel(NamedTuple):
    orders: Integers
    walk: float
    cycle: float
    reach: Floats
    sensing_growth: float
    tracking_growth: float
    threshold: float
    deviations: float


class DualState(NamedTuple):
    """`x` and `covariance` hold the sensing filter, then the tracking one."""

    x: Floats
    covariance: Floats
    scalars: Floats
    history: Complexes


class DualFilter:
    def __init__(self, sampling: Sampling, tuning: Tuning, orders: Integers, start: Start, reach: Floats) -> None:
        """`reach` holds the lowest and highest step that the model may follow."""
        cycle, x = sampling.cycle, np.array([wave_states(start.harmonics, start.dc)] * 2)
        self._state = DualState(
            x,
            np.array([np.eye(x.shape[2]) / cycle] * 2),
            np.array([np.clip(start.step, *reach), 0, 0, start.noise, 0, 0, 0]),
            drift_history(start, round(cycle)),
        )
        self._model = DualModel(
            orders=orders,
            walk=wave_bank.harmonic_walk(cycle),
            cycle=cycle,
            reach=reach,
            sensing_growth=tuning.sensing_growth,
            tracking_growth=tuning.tracking_growth,
            threshold=tuning.threshold,
            deviations=_THRESHOLD_DEVIATIONS * tuning.raise_threshold,
        )

    def run(self, inputs: Floats, track: Floats) -> list[Trigger]:
        """An empty track is left unwritten."""
        found = _run(inputs, track, self._state, self._model)
        return [Trigger(int(row), onset, bool(falling), bool(stuck)) for row, onset, falling, stuck in found.tolist()]


@kernel
def _run(inputs: Floats, track: Floats, filters: DualState, model: DualModel) -> Floats:
    x, covariance, state, history = filters
    orders, walk, cycle, reach, sensing_growth, tracking_growth, threshold, deviations = model
    sensing, tracking = x[_SENSING], x[_TRACKING]
    sensing_covariance, tracking_covariance = covariance[_SENSING], covariance[_TRACKING]
    h, cross, phasors = np.empty(x.shape[2]), np.empty(x.shape[2]), np.empty(x.shape[1], np.complex128)
    triggers, count = np.empty((int(len(inputs) / (_HOLD_OFF_CYCLES * cycle)) + 1, 4)), 0
    for row in range(len(inputs)):
        step = state[_MODEL_STEP]
        state[_ANGLE] += step - 2 * math.pi * (state[_ANGLE] > math.pi)
        wave_bank.set_carriers(h, orders, state[_ANGLE])
        state[_AGE] += 1
        state[_SINCE_TRIGGER] += 1
        if int(state[_AGE]) % round(cycle / 2) == 0:
            wave_bank.grow_fundamental(sensing_covariance, sensing_growth)
            wave_bank.grow_fundamental(tracking_covariance, tracking_growth)
        surprise = wave_bank.update(sensing, sensing_covariance, h, walk, inputs, row, cross)
        wave_bank.update(tracking, tracking_covariance, h, walk, inputs, row, cross)

        state[_EVIDENCE] = max(0.0, state[_EVIDENCE] + surprise / state[_NOISE] - _ONSET_LEVEL)
        if state[_EVIDENCE] == 0 or state[_AGE] - state[_QUIET_AT] > cycle:
            state[_QUIET_AT], state[_EVIDENCE] = state[_AGE], 0.0
        memory = min(state[_AGE] + 4, NOISE_MEMORY_CYCLES * cycle)
        state[_NOISE] = core.learn_noise(state[_NOISE], surprise, memory, NOISE_FLOOR)

        difference = _largest_difference(sensing, tracking)
        spread = math.sqrt(state[_NOISE] * (sensing_covariance[1, 1] + sensing_covariance[2, 2]) / 2)
        if abs(difference) > max(threshold, deviations * spread) and state[_SINCE_TRIGGER] > _HOLD_OFF_CYCLES * cycle:
            triggers[count, 0], triggers[count, 2] = row, difference < 0
            triggers[count, 1] = row - max(0.0, state[_AGE] - state[_QUIET_AT] - 1)
            triggers[count, 3] = not reach[0] < step < reach[1]
            count += 1
            state[_SINCE_TRIGGER], state[_QUIET_AT], state[_EVIDENCE] = 0.0, state[_AGE], 0.0
            wave_bank.forget_fundamental(tracking_covariance)
            wave_bank.forget_fundamental(sensing_covariance)

        for phase in range(len(phasors)):
            phasors[phase] = wave_bank.fundamental(sensing, phase, h)
        measured = phase_drift(history, int(state[_AGE]) - 1, phasors, step)
        if is_finite(measured):
            # A phase jump looks like a large, brief drift. The limit keeps it from pulling the model away.
            pull = min(max(measured - step, -0.005 * step), 0.005 * step) / (_FOLLOWING_CYCLES * cycle)
            state[_MODEL_STEP] = min(max(step + pull, reach[0]), reach[1])
        if len(track):
            track[row, STEP] = measured
            for phase in range(len(tracking)):
                write_waves(track, row, phase, tracking[phase], 0, len(orders))
                phasor = wave_bank.fundamental(tracking, phase, h)
                write_phasor(track, row, phase, phasor.real, phasor.imag)
    return triggers[:count]


@inner
def _largest_difference(sensing: Floats, tracking: Floats) -> float:
    largest = 0.0
    for phase in range(len(sensing)):
        difference = math.sqrt(sensing[phase, 1] ** 2 + sensing[phase, 2] ** 2)
        difference -= math.sqrt(tracking[phase, 1] ** 2 + tracking[phase, 2] ** 2)
        if abs(difference) > abs(largest):
            largest = difference
    return largest
