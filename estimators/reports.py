"""The report array: its fields and its quality flags."""

import enum
import math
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
    DEAD_LINE = 128
    INVALID = 256
    """Another PMU has marked it so."""
    UNSYNCHRONISED = 512
    """Only of an angle between two points, whose clocks are not known to agree."""

    @classmethod
    def _missing_(cls, value: object) -> Any:
        """The flags in a report are one of NumPy's integers."""
        return super()._missing_(int(value) if isinstance(value, np.integer) else value)

    def describe(self) -> str:
        return ", ".join(str(flag.name).lower().replace("_", " ") for flag in self) or "good"


# Compiled code takes plain integers.
SETTLING, GAP, CLIPPED, NO_SIGNAL, OUT_OF_RANGE, SHORT_RECORD, DISTURBED, DEAD_LINE, INVALID, UNSYNCHRONISED = (
    int(flag) for flag in Quality
)

PHASES = ("va", "vb", "vc")
SEQUENCES = ("v1", "v2", "v0")
CURRENTS = ("ia", "ib", "ic")
CURRENT_SEQUENCES = ("i1", "i2", "i0")


def _phasor_fields(phases: tuple[str, ...], sequences: tuple[str, ...]) -> tuple[str, ...]:
    return (
        *(f"{phase}_rms" for phase in phases),
        *(f"{phase}_angle" for phase in phases),
        *(f"{sequence}_{part}" for sequence in sequences for part in ("rms", "angle")),
    )


_MEASURED = ("time", "frequency", "rocof", *_phasor_fields(PHASES, SEQUENCES))
QUALITY_COLUMN = len(_MEASURED)
BOUND_FIELDS = ("frequency_bound", "rocof_bound", "tve_bound")
TONE_FIELDS = ("tone_frequency", "tone_percent", "oscillation_frequency", "oscillation_percent")
LAST_FIELDS = (*BOUND_FIELDS, *TONE_FIELDS)
"""These follow a method's own fields."""
POWER_FIELDS = ("p", "q", "s", "power_factor")
POWER_BY_PART = (*(tuple(f"{name}{x}" for name in ("p", "q", "s", "power_factor_")) for x in "abc"), POWER_FIELDS)
"""For each phase, and then for the total."""
CURRENT_FIELDS = (
    *_phasor_fields(CURRENTS, CURRENT_SEQUENCES),
    *POWER_FIELDS,
    *(f"{part}{letter}" for letter in "abc" for part in "pq"),
    "current_quality",
    *(f"s{letter}" for letter in "abc"),
    *(f"power_factor_{letter}" for letter in "abc"),
    "current_tve_bound",
)
"""With currents, these come after all others."""
# Bounds over these make a report disturbed.
LARGEST_TVE_PERCENT, LARGEST_FE_PU = 1.0, 0.001


def report_dtype(extra_fields: ExtraFields = (), has_currents: bool = False) -> np.dtype:
    """Every field is eight bytes wide, so that compiled code can fill the array as a table."""
    fields: list[Any] = [(name, np.float64) for name in _MEASURED]
    fields.append(("quality", np.int64))
    fields += [(name, np.float64, shape) for name, shape in extra_fields]
    fields += [(name, np.float64) for name in LAST_FIELDS]
    if has_currents:
        fields += [(name, np.int64 if name == "current_quality" else np.float64) for name in CURRENT_FIELDS]
    return np.dtype(fields)


def column_names(dtype: np.dtype) -> list[str]:
    """Of the columns of `as_table`. A field with several values has a numbered column for each."""
    names = []
    for name in dtype.names or ():
        count = math.prod(dtype[name].shape)
        names += [f"{name}_{place}" for place in range(1, count + 1)] if dtype[name].shape else [name]
    return names


def as_table(reports: Reports) -> Floats:
    return reports.view(np.float64).reshape(len(reports), reports.dtype.itemsize // 8)
