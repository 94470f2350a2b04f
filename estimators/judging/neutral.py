"""A neutral that rings at a frequency of its own. It leaves frequency and V1 right, but is in each phase's phasor.

Time is in decimated samples, and angles are in radians.
"""

import math
from typing import Any

from estimators.kernel import Complexes, Floats, inner, power
from estimators.phase_weights import ROTATE_120
from estimators.synchrophasor.pm_design import NOISE

# A zero sequence this far from the frequency of the phases is all error.
_FOREIGN_HZ = 0.4
_MEMORY = 6
_MARGIN = 1.1


@inner
def foreign_zero_sequence(track: Any, fit: Any, errors: Floats, is_anchor: bool) -> float:
    """The peak of the zero sequence, as far as it turns against the phases."""
    zero, zero_drift = _sequence(fit, 1 + 0j)
    size = math.sqrt(power(zero))
    if not size > 0:
        return 0.0
    # Phases that swing each in their own way move the minor sequence as much. A ringing neutral leaves it still.
    main, drift = _main_and_minor_drift(fit)
    across = (zero_drift * zero.conjugate()).imag / size
    minor = drift * main.conjugate() * (1 / math.sqrt(power(main) + 1e-300))
    count, drifts = min(track.count, _MEMORY), track.drifts
    if is_anchor:
        drifts[0] += (across - drifts[0]) * (1 / count)
        drifts[1] += (minor - drifts[1]) * (1 / count)
    # The noise of a slope falls in proportion to the time over which it is averaged.
    noise = 3 * math.sqrt(errors[1, NOISE] * max(fit.common_residual, 0.0))
    now = abs(across) - 1.5 * math.sqrt(power(minor)) - noise
    lately = abs(drifts[0].real) - 1.5 * math.sqrt(power(drifts[1])) - noise / count
    return fit.sequence_share * min(_MARGIN * size, max(now, lately, 0.0) / (_FOREIGN_HZ * track.hertz))


@inner
def minor_drift(fit: Any) -> float:
    """How fast the minor one of the two rotating sequences moves, as a share of the main one."""
    main, drift = _main_and_minor_drift(fit)
    return math.sqrt(power(drift) / power(main))


@inner
def _main_and_minor_drift(fit: Any) -> tuple[complex, complex]:
    one, other = _sequence(fit, ROTATE_120), _sequence(fit, ROTATE_120.conjugate())
    return (one[0], other[1]) if power(one[0]) > power(other[0]) else (other[0], one[1])


@inner
def _sequence(fit: Any, turn: complex) -> tuple[complex, complex]:
    """Its phasor, and how fast that moves against the angle that the phases share."""
    value = _combined(fit.values, turn)
    return value, _combined(fit.slopes, turn) - 1j * fit.slope * value


@inner
def _combined(phasors: Complexes, turn: complex) -> complex:
    return (phasors[0] + turn * (phasors[1] + turn * phasors[2])) * (1 / 3)
