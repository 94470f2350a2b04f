"""The report array: its fields and its quality flags."""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.kernel import Floats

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
    DISTURBED = 64

    def describe(self) -> str:
        return ", ".join(str(flag.name).lower().replace("_", " ") for flag in self) or "good"


# Compiled code takes plain integers.
SETTLING, GAP, CLIPPED, NO_SIGNAL, OUT_OF_RANGE, SHORT_RECORD, DISTURBED = (int(flag) for flag in Quality)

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
BOUND_FIELDS = ("frequency_bound", "rocof_bound", "tve_bound")
TONE_FIELDS = ("tone_frequency", "tone_percent", "oscillation_frequency", "oscillation_percent")
LAST_FIELDS = (*BOUND_FIELDS, *TONE_FIELDS)
"""These follow a method's own fields."""
# Bounds over these make a report disturbed.
LARGEST_TVE_PERCENT, LARGEST_FE_PU = 1.0, 0.001


def report_dtype(extra_fields: ExtraFields = ()) -> np.dtype:
    """Every field is eight bytes wide, so that compiled code can fill the array as a table."""
    fields: list[Any] = [(name, np.float64) for name in _MEASURED]
    fields.append(("quality", np.int64))
    fields += [(name, np.float64, shape) for name, shape in extra_fields]
    fields += [(name, np.float64) for name in LAST_FIELDS]
    return np.dtype(fields)


def as_table(reports: Reports) -> Floats:
    return reports.view(np.float64).reshape(len(reports), reports.dtype.itemsize // 8)
