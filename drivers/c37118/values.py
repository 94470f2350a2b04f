"""From data frames to one PMU's rows. Many frames are decoded at once."""

from collections.abc import Sequence

import numpy as np

from drivers.c37118.configuration import FLOAT_FREQUENCY, FLOAT_PHASORS, POLAR, Pmu
from drivers.device import Floats
from drivers.phasors import rows
from drivers.phasors.choice import Phasor
from drivers.phasors.rows import Extras, make_rows
from drivers.phasors.status import clock_of, quality_of

_ABSENT = -0x8000
# Our own stream says in its digital word what the grid has done to a report.
_OUR_FLAGS = {
    "SETTLING": rows.SETTLING,
    "DISTURBED": rows.DISTURBED,
    "NO SIGNAL": rows.NO_SIGNAL,
    "OUT OF RANGE": rows.OUT_OF_RANGE,
}
_OUR_CURRENT_FLAG = "CURRENT FLAGGED"


def decode(frames: np.ndarray, pmu: Pmu, columns: Sequence[int], delays: Floats | float, shifts: np.ndarray) -> Floats:
    """`frames` has the bytes of one in each row. `columns` are the phasors that are wanted."""

    def field(offset: int, kind: str, count: int) -> np.ndarray:
        return np.ascontiguousarray(frames[:, offset : offset + count * int(kind[-1])]).view(f">{kind}")

    phasor_bytes, frequency_bytes, analog_bytes = pmu.sizes
    stat = field(pmu.offset, "u2", 1)[:, 0].astype(np.int64)
    parts = field(pmu.offset + 2, "f4" if pmu.format & FLOAT_PHASORS else "i2", 2 * len(pmu.phasors))
    pair = field(pmu.offset + 2 + phasor_bytes, "f4" if pmu.format & FLOAT_FREQUENCY else "i2", 2)
    with np.errstate(invalid="ignore", over="ignore"):
        magnitudes, degrees = _polar(parts.reshape(len(frames), -1, 2)[:, columns], pmu, columns)
        frequency, rocof = pair.astype(np.float64).T
        if not pmu.format & FLOAT_FREQUENCY:
            frequency, rocof = np.where(pair == _ABSENT, np.nan, pair * [1e-3, 1e-2] + [pmu.nominal_frequency, 0]).T
    quality = current_quality = quality_of(stat)
    if _OUR_FLAGS.keys() <= set(names := pmu.digital_names[:16]):
        word = field(pmu.offset + 2 + phasor_bytes + frequency_bytes + analog_bytes, "u2", 1)[:, 0].astype(np.int64)
        quality = quality | sum(flag * (word >> names.index(name) & 1) for name, flag in _OUR_FLAGS.items())
        if _OUR_CURRENT_FLAG in names:
            current_quality = current_quality | rows.DISTURBED * (word >> names.index(_OUR_CURRENT_FLAG) & 1)
    clock, error = clock_of(stat, frames[:, 10].astype(np.int64), int(frames[0, 1]) & 0xF)
    extras = Extras(frequency, rocof, quality, current_quality, clock, error, delays)
    return make_rows(magnitudes, degrees, extras.shifted(shifts))


def phasors_of(pmu: Pmu, frames: np.ndarray) -> list[Phasor]:
    """With their values in the frame that has the most of them."""
    count = len(pmu.phasors)
    found = (
        decode(frames, pmu, range(count), np.nan, np.zeros(1, int)).astype(np.float64) if count else np.zeros((1, 0))
    )
    row = found[np.argmax((found[:, :count] > 0).sum(axis=1))]
    values = (row[:count] * np.exp(1j * np.radians(row[count : 2 * count]))).tolist()
    return [
        Phasor(each.name, each.is_current, each.component, value)
        for each, value in zip(pmu.phasors, values, strict=True)
    ]


def _polar(parts: np.ndarray, pmu: Pmu, columns: Sequence[int]) -> tuple[Floats, Floats]:
    first, second = parts[..., 0].astype(np.float64), parts[..., 1].astype(np.float64)
    is_whole = not pmu.format & FLOAT_PHASORS
    if pmu.format & POLAR:
        is_absent = is_whole & (second == _ABSENT)
        magnitudes, radians = (first % 0x10000, second * 1e-4) if is_whole else (first, second)
    else:
        is_absent = is_whole & ((first == _ABSENT) | (second == _ABSENT))
        magnitudes, radians = np.hypot(first, second), np.arctan2(second, first)
    scales, leads = np.array([(pmu.phasors[at].scale, pmu.phasors[at].lead) for at in columns]).T
    magnitudes, degrees = magnitudes * scales, np.degrees(radians - leads)
    is_absent |= ~(np.abs(magnitudes) < 1e30) | ~(np.abs(degrees) < 1e6)
    return np.where(is_absent, np.nan, magnitudes), np.where(is_absent, np.nan, degrees)
