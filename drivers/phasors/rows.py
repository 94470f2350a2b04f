"""The row of numbers that stands for one report of another PMU. It travels as a row of samples would."""

import enum
from typing import Any, NamedTuple

import numpy as np

from drivers.device import Channel, DeviceInfo, Floats, Role

# The bits that the quality of a report has.
SETTLING, GAP, NO_SIGNAL, OUT_OF_RANGE, DISTURBED, INVALID = 1, 2, 8, 16, 64, 256
NOT_DUE = -1
"""In place of the quality: the PMU has lowered its rate, and owes no report here."""
# Rows are kept in 32 bits, which hold whole numbers only up to 2 ** 24.
_SHIFT_BASE = 2**20


class ClockState(enum.IntEnum):
    UNSTATED = 0
    NOT_SYNCHRONISED = 1
    LOCKED = 2
    HOLDOVER = 3


class Extras(NamedTuple):
    """The last columns, after the magnitudes and the angles in degrees. Each is a column, or one value for all."""

    frequency: Any
    rocof: Any
    quality: Any = 0
    current_quality: Any = 0
    clock: Any = ClockState.UNSTATED
    time_error: Any = np.nan
    delay: Any = np.nan
    """From the time stamp to the arrival, by this computer's clock."""
    frequency_bound: Any = np.nan
    rocof_bound: Any = np.nan
    tve_bound: Any = np.nan
    current_tve_bound: Any = np.nan
    """Only our own logs have these four."""
    shift_high: Any = 0
    shift_low: Any = 0

    @classmethod
    def of(cls, rows: Floats) -> "Extras":
        return cls(*rows[:, -len(cls._fields) :].astype(np.float64).T)

    @property
    def shift(self) -> Floats:
        """By how many frames the stamps have jumped against the rows' indices."""
        found: Floats = self.shift_high * _SHIFT_BASE + self.shift_low
        return found

    def shifted(self, shifts: np.ndarray) -> "Extras":
        return self._replace(shift_high=shifts // _SHIFT_BASE, shift_low=shifts % _SHIFT_BASE)


_UNITS = {"frequency": "Hz", "rocof": "Hz/s", "time_error": "s", "delay": "s"}


def phasor_channels(magnitudes: list[Channel]) -> tuple[Channel, ...]:
    """The voltages must come before the currents."""
    angles = (Channel(f"{each.name} angle", "deg", role=Role.REPORTED) for each in magnitudes)
    return (*magnitudes, *angles, *(Channel(name, _UNITS.get(name, ""), role=Role.REPORTED) for name in Extras._fields))


def make_rows(magnitudes: Floats, degrees: Floats, extras: Extras) -> Floats:
    count = magnitudes.shape[1]
    rows = np.empty((len(magnitudes), 2 * count + len(extras)), np.float32)
    with np.errstate(over="ignore"):
        rows[:, :count], rows[:, count : 2 * count] = magnitudes, degrees
        for place, values in enumerate(extras, 2 * count):
            rows[:, place] = values
    return rows


def angles_of(rows: Floats, info: DeviceInfo) -> Floats:
    return rows[:, len(info.measured) : 2 * len(info.measured)].astype(np.float64)


def spread(indices: np.ndarray, rows: Floats, first: int, stop: int) -> Floats:
    """The rows from `first` up to `stop`, with NaN for those that never came."""
    if len(rows) == stop - first:
        return rows
    whole = np.full((stop - first, rows.shape[1]), np.nan, np.float32)
    whole[indices - first] = rows
    return whole
