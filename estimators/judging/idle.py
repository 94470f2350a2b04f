"""Tells a line that carries no current from one whose current is changing. The fit of either has wide bounds."""

import math
from typing import Any

import numpy as np

from estimators.kernel import Floats, inner, power
from estimators.reports import CLIPPED, NO_SIGNAL, SETTLING

# A fit that its bound swallows is noise if it is under this share of the largest current so far, or within this
# factor of the level at which there was no signal.
_OF_LARGEST, _TIMES_IDLE = 0.005, 15.0
_LARGEST, _IDLE, _HAS_BEGUN = range(3)


def new_levels() -> Floats:
    return np.zeros(3)


@inner
def flag_idle(draft: Any, channels: int, relative_bound: float, levels: Floats) -> None:
    size = 0.0
    for channel in range(channels):
        size = max(size, math.sqrt(power(draft.phasors[channel])))
    noise = max(_OF_LARGEST * levels[_LARGEST], _TIMES_IDLE * levels[_IDLE])
    if draft.quality & NO_SIGNAL:
        is_edge, idle = levels[_HAS_BEGUN] and size > noise, levels[_IDLE]
        if is_edge:
            draft.quality |= SETTLING
        # Slowly, because the edge of a real current is flagged so too.
        first = size * (_OF_LARGEST if is_edge else 1.0)
        levels[_IDLE] = min(max(size, 0.7 * idle), 1.2 * idle) if idle > 0 else first
    elif relative_bound > 1 and size < noise:
        draft.quality = draft.quality & CLIPPED | NO_SIGNAL
    elif relative_bound < 1:
        levels[_LARGEST] = max(levels[_LARGEST], size)
    # A fit that its bound swallows shows no level against which an edge could stand out.
    if draft.quality & NO_SIGNAL or relative_bound < 1:
        levels[_HAS_BEGUN] = 1
