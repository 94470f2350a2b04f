"""Small steps that the models' loops share."""

import numpy as np

from estimators.kalman.method import EXTRAS, LOCK_RANGE, PHASORS, STEP
from estimators.kernel import Complexes, Floats, inner
from estimators.phase_weights import phase_weights

# A phase with less than this share in the frequency is told the frequency by the others.
WEAK_SHARE = 0.02


@inner
def is_locked(step: float, nominal_step: float) -> bool:
    return abs(step - nominal_step) < LOCK_RANGE * nominal_step


@inner
def write_phasor(track: Floats, row: int, axis: int, real: float, imaginary: float) -> None:
    track[row, PHASORS + 2 * axis] = real
    track[row, PHASORS + 2 * axis + 1] = imaginary


@inner
def write_waves(track: Floats, row: int, axis: int, states: Floats, first: int, orders: int) -> None:
    """From states that hold, from `first` on, DC and then an in-phase and quadrature pair for each order."""
    write_phasor(track, row, axis, states[first + 1], states[first + 2])
    track[row, EXTRAS + axis] = states[first]
    for order in range(1, orders):
        column = EXTRAS + 6 * order - 3 + 2 * axis
        track[row, column] = states[first + 1 + 2 * order]
        track[row, column + 1] = states[first + 2 + 2 * order]


@inner
def weigh_axes(track: Floats, row: int, phasors: Complexes, weights: Floats) -> None:
    for axis in range(len(phasors)):
        phasors[axis] = complex(track[row, PHASORS + 2 * axis], track[row, PHASORS + 2 * axis + 1])
    phase_weights(phasors, weights)


@inner
def fuse_steps(states: Floats, state: int, weights: Floats, track: Floats, row: int) -> float:
    """One frequency from a filter for each phase."""
    fused = 0.0
    for phase in range(len(states)):
        fused += weights[phase] * states[phase, state]
    for phase in range(len(states)):
        if weights[phase] < WEAK_SHARE:
            states[phase, state] = fused
    track[row, STEP] = fused
    return fused


def wave_states(harmonics: Complexes, dc: Floats) -> Floats:
    """(axes, states) in the order that `write_waves` reads."""
    return np.column_stack([dc, np.ascontiguousarray(harmonics.T).view(np.float64)])
