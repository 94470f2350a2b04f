"""How the phases share in one frequency."""

import cmath
import math

from estimators.kernel import Complexes, Floats, fade, inner, power

ROTATE_120 = cmath.exp(2j * math.pi / 3)
# Phases above this part of the strongest one's amplitude count in full.
_FULL_WEIGHT_FROM = 0.5
_BALANCED, _UNBALANCED = 0.1, 0.2


@inner
def main_sequence(phasors: Complexes) -> tuple[float, complex]:
    """How far the frequency is read from the main sequence alone, and that sequence's turn from phase to phase.

    While the voltages between phases are balanced, wholly: a neutral can ring at a frequency of its own, and a
    tone that turns the other way then drops out. Otherwise not at all, because that would spread a faulted
    phase's trouble over the healthy ones.
    """
    if len(phasors) < 3:
        return 0.0, 1 + 0j
    a, b, c = phasors[0], phasors[1], phasors[2]
    forward = power(a + b * ROTATE_120 + c * ROTATE_120.conjugate())
    backward = power(a + b * ROTATE_120.conjugate() + c * ROTATE_120)
    larger = max(forward, backward)
    is_turning = fade(larger / (larger + power(a + b + c)), 0.05, 0.1)
    share = is_turning * fade(math.sqrt(min(forward, backward) / larger), _UNBALANCED, _BALANCED)
    return share, ROTATE_120.conjugate() if forward >= backward else ROTATE_120


@inner
def towards_sequence(phasors: Complexes, share: float, turn: complex, moved: Complexes) -> None:
    """Moves each phasor by `share` of the way to its part in that sequence."""
    part = (phasors[0] + phasors[1] * turn.conjugate() + phasors[2] * turn) * (share / 3) if share > 0 else 0j
    for channel in range(len(phasors)):
        moved[channel] = (1 - share) * phasors[channel] + part
        part *= turn


@inner
def phase_weights(phasors: Complexes, weights: Floats) -> None:
    """Fill in weights that sum to one, or zeros where there is no signal at all.

    Healthy phases count alike, which equals using the positive sequence but needs no particular
    rotation. A sagged or open phase, which may ring at a frequency of its own, fades out fast.
    """
    largest = 0.0
    for phasor in phasors:
        largest = max(largest, power(phasor))
    if not largest > 0:
        for channel in range(len(phasors)):
            weights[channel] = 0.0
        return
    total = 0.0
    for channel in range(len(phasors)):
        weights[channel] = min(1.0, power(phasors[channel]) / (_FULL_WEIGHT_FROM**2 * largest)) ** 2
        if not weights[channel] > 1e-12:
            weights[channel] = 0.0
        total += weights[channel]
    for channel in range(len(phasors)):
        weights[channel] /= total
