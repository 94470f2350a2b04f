"""What a PMU's STAT word and its time quality say of a report and of its clock."""

import numpy as np

from drivers.device import Floats
from drivers.phasors.rows import INVALID, ClockState
from drivers.timing.quality import stated_error_s

DATA_ERROR, CONFIGURATION_CHANGE = 0xC000, 0x0400
_NOT_SYNCHRONISED, _SORTED_BY_ARRIVAL = 0x2000, 0x1000
_BY_CODE = np.array([0.0, *map(stated_error_s, range(1, 16))])
# Bits 8 to 6 of version 2. They are 0 if they are not used.
_BY_BITS = np.array([0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, np.inf])


def quality_of(stat: np.ndarray) -> np.ndarray:
    return INVALID * (stat & DATA_ERROR != 0)


def clock_of(stat: np.ndarray, time_quality: np.ndarray, version: int) -> tuple[np.ndarray, Floats]:
    """The state, and the stated error in seconds or NaN.

    A concentrator's frame has its own time quality, which cannot vouch for a PMU that has lost its lock.
    """
    own = _BY_BITS[stat >> 6 & 7] * 1.0 if version > 1 else np.zeros(len(stat))
    error = np.maximum(_BY_CODE[time_quality & 0xF], own)
    is_unlocked = stat & _NOT_SYNCHRONISED != 0
    is_unknown = np.isinf(error) | (stat & _SORTED_BY_ARRIVAL != 0) | (is_unlocked & (error == 0))
    state = np.select([is_unknown, is_unlocked], [ClockState.NOT_SYNCHRONISED, ClockState.HOLDOVER], ClockState.LOCKED)
    return state, np.where(is_unknown | (error == 0), np.nan, error)
