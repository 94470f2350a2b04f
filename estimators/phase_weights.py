"""How the phases share in one frequency."""

from estimators.kernel import Complexes, Floats, leaf, power

# Phases above this part of the strongest one's amplitude count in full.
_FULL_WEIGHT_FROM = 0.5


@leaf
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
