"""The report array: its fields, its quality flags, and how phasors become its numbers."""

import cmath
import enum
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.kernel import Complexes, Floats, Integers, kernel

Reports = NDArray[Any]
ExtraFields = tuple[tuple[str, tuple[int, ...]], ...]


class Quality(enum.IntFlag):
    """Why a report must not be trusted. Zero is good."""

    SETTLING = 1
    GAP = 2
    CLIPPED = 4
    NO_SIGNAL = 8
    OUT_OF_RANGE = 16
    SHORT_RECORD = 32

    def describe(self) -> str:
        return ", ".join(str(flag.name).lower().replace("_", " ") for flag in self) or "good"


# Compiled code takes plain integers.
SETTLING, GAP, CLIPPED, NO_SIGNAL, OUT_OF_RANGE, SHORT_RECORD = (int(flag) for flag in Quality)

PHASES = ("va", "vb", "vc")
SEQUENCES = ("v1", "v2", "v0")
_MEASURED = (
    "time",
    "frequency",
    "rocof",
    *(f"{phase}_rms" for phase in PHASES),
    *(f"{phase}_angle" for phase in PHASES),
    *(f"{sequence}_{part}" for sequence in SEQUENCES for part in ("rms", "angle")),
)
QUALITY_COLUMN = len(_MEASURED)
_ROTATE_120 = cmath.exp(2j * math.pi / 3)


def report_dtype(extra_fields: ExtraFields = ()) -> np.dtype:
    """Every field is eight bytes wide, so that compiled code can fill the array as a table."""
    fields: list[Any] = [(name, np.float64) for name in _MEASURED]
    fields.append(("quality", np.int64))
    fields += [(name, np.float64, shape) for name, shape in extra_fields]
    return np.dtype(fields)


def as_table(reports: Reports) -> Floats:
    return reports.view(np.float64).reshape(len(reports), reports.dtype.itemsize // 8)


@kernel
def fill_reports(
    table: Floats,
    times: Floats,
    reference_turns: Floats,
    phasors: Complexes,
    frequency: Floats,
    rocof: Floats,
    skew_s: Floats,
    quality: Integers,
) -> None:
    """Turn instantaneous RMS phasors (reports, channels) into synchrophasors, in place."""
    channels = phasors.shape[1]
    for row in range(len(times)):
        out = table[row]
        out[:QUALITY_COLUMN] = np.nan
        out[0] = times[row]
        if quality[row] & GAP:
            out[QUALITY_COLUMN + 1 :] = np.nan
            continue
        has_signal = not quality[row] & NO_SIGNAL
        if has_signal:
            out[1], out[2] = frequency[row], rocof[row]
        else:
            out[QUALITY_COLUMN + 1 :] = np.nan
        for channel in range(channels):
            turns = reference_turns[row]
            if has_signal:
                turns += frequency[row] * skew_s[channel]
            phasors[row, channel] *= cmath.exp(-2j * math.pi * turns)
            _store_polar(out, 3 + channel, 6 + channel, phasors[row, channel], has_signal)
        if channels == 3:
            a, b, c = phasors[row, 0] / 3, phasors[row, 1] / 3, phasors[row, 2] / 3
            _store_polar(out, 9, 10, a + b * _ROTATE_120 + c * _ROTATE_120.conjugate(), has_signal)
            _store_polar(out, 11, 12, a + b * _ROTATE_120.conjugate() + c * _ROTATE_120, has_signal)
            _store_polar(out, 13, 14, a + b + c, has_signal)


@kernel
def _store_polar(out: Floats, rms_column: int, angle_column: int, phasor: complex, has_angle: bool) -> None:
    out[rms_column] = abs(phasor)
    if has_angle:
        out[angle_column] = math.degrees(math.atan2(phasor.imag, phasor.real))
