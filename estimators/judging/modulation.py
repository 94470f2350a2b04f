"""A symmetric pair of tones about the fundamental is a modulation of it."""

import cmath
import math

from estimators.judging.spectrum import Spectrum
from estimators.kernel import Floats

NO_MODULATION = (math.nan, math.nan, math.nan)
# The weaker tone is at least this share of the stronger, and their middle is this near the fundamental, in bins.
_ALIKE, _CENTRED_BINS = 0.7, 0.15


def strongest_modulation(tones: Floats, spectrum: Spectrum) -> tuple[float, float, float]:
    """Its rate in Hz, its depth in % of the fundamental, and the share of its power that is in the amplitude."""
    carrier, rows = spectrum.fundamental_hz, tones[:, :2].tolist()
    pairs = [
        (low_level + high_level, low, high)
        for low, low_level in rows
        for high, high_level in rows
        if low < carrier < high
        and abs((low + high) / 2 - carrier) < _CENTRED_BINS * spectrum.resolution_hz
        and min(low_level, high_level) > _ALIKE * max(low_level, high_level)
    ]
    if not pairs:
        return NO_MODULATION
    depth, low, high = max(pairs)
    lower, upper, middle = (spectrum.phasors_at(hertz) for hertz in (low, high, carrier))
    phase = int(abs(lower * upper).argmax())
    # Side tones whose mean angle is the carrier's add along it, and so move only its amplitude.
    angle = cmath.phase(lower[phase] * upper[phase] * middle[phase].conjugate() ** 2)
    return (high - low) / 2, 100 * depth, math.cos(angle / 2) ** 2
