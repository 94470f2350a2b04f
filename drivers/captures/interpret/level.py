"""The usual voltage of a record that begins in a fault, from the healthy cycles that come later."""

from collections.abc import Sequence

import numpy as np

from drivers.captures.interpret.waves import Waves
from drivers.device import Floats
from drivers.sines import ROTATION

# Shares of the level: from window to window, between healthy phases, and between phases in a fault.
_STEADY, _BALANCED, _UNBALANCED = 0.02, 0.05, 0.12
# No real swell lifts every phase by more than this, and stays.
_BEYOND_A_SWELL = 1.3
_LEAST_WINDOWS = 3


def usual_level(waves: Waves, columns: Sequence[int], factors: Floats) -> float | None:
    """Its true RMS. None if the first steady cycles will do, or if nothing later is better."""
    if not columns or not waves.is_wave[list(columns)].any():
        return None
    phasors = waves.phasors[:, list(columns)] * factors
    sizes = np.abs(phasors)
    levels = sizes.max(axis=1)
    is_steady = np.abs(np.diff(sizes, axis=0)).max(axis=1, initial=0) < _STEADY * levels[1:]
    # A first window that is healthy may be all that there is before a fault.
    first = 0 if np.ptp(sizes[0]) < _BALANCED * levels[0] else int(np.argmax(np.append(is_steady, True)))
    if first >= len(is_steady) or not levels[first] > 0:
        return None
    is_healthy = np.append(False, is_steady) & (np.ptp(sizes, axis=1) < _BALANCED * levels)
    if (
        len(columns) == 3
        and np.ptp(sizes[first]) > _UNBALANCED * levels[first]
        and np.ptp(sizes[0]) > _UNBALANCED * levels[0]
    ):
        # Whatever the fault, the voltage without it is not much under the sum of these two sequences.
        least = 0.9 * (abs(phasors[first] @ ROTATION) + abs(phasors[first] @ ROTATION.conj())) / 3
        later = np.flatnonzero(is_healthy & (levels > least))
    else:
        is_high = sizes.min(axis=1) > _BEYOND_A_SWELL * levels[first]
        stays = is_steady[:1].all() and is_high[-1] and is_high.mean() > 0.5
        later = np.flatnonzero(is_healthy & is_high & stays)
    if len(later) < _LEAST_WINDOWS:
        return None
    distortion = float(np.nanmedian(waves.distortion[list(columns)]))
    return float(np.median(sizes[later]) / np.sqrt(1 - min(distortion, 0.5)))
