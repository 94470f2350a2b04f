"""How drafts become the numbers of the reports."""

import cmath
import math
from typing import Any

import numpy as np

from estimators.drafts import judged_power
from estimators.kernel import Floats, Records, kernel, leaf, power
from estimators.phase_weights import ROTATE_120
from estimators.reports import (
    BOUND_FIELDS,
    DISTURBED,
    GAP,
    LARGEST_FE_PU,
    LARGEST_TVE_PERCENT,
    LAST_FIELDS,
    NO_SIGNAL,
    QUALITY_COLUMN,
)

_BOUNDS, _LAST = len(BOUND_FIELDS), len(LAST_FIELDS)


@kernel
def fill_reports(table: Floats, drafts: Records, skew_s: Floats, sample_rate: float, nominal_frequency: float) -> None:
    """Turns instantaneous phasors into synchrophasors. The columns of a method's own fields are already filled."""
    channels, flags, last = len(skew_s), table.view(np.int64), table.shape[1] - _LAST
    for row in range(len(drafts)):
        out, draft = table[row], drafts[row]
        has_signal = not draft.quality & (GAP | NO_SIGNAL)
        for column in range(QUALITY_COLUMN if has_signal else len(out)):
            out[column] = np.nan
        out[0] = draft.position / sample_rate
        if has_signal:
            out[1], out[2] = draft.frequency * draft.frequency_scale, draft.rocof
            _store_bounds(out[last:], draft, channels, nominal_frequency)
        flags[row, QUALITY_COLUMN] = draft.quality
        if draft.quality & GAP:
            continue
        phasors = draft.phasors
        for channel in range(channels):
            turns = draft.reference_turns + (out[1] * skew_s[channel] if has_signal else 0.0)
            if turns:
                phasors[channel] *= cmath.exp(-2j * math.pi * turns)
            _store_polar(out, 3 + channel, 6 + channel, phasors[channel], has_signal)
        if channels == 3:
            a, b, c = phasors[0] / 3, phasors[1] / 3, phasors[2] / 3
            _store_polar(out, 9, 10, a + b * ROTATE_120 + c * ROTATE_120.conjugate(), has_signal)
            _store_polar(out, 11, 12, a + b * ROTATE_120.conjugate() + c * ROTATE_120, has_signal)
            _store_polar(out, 13, 14, a + b + c, has_signal)


@leaf
def _store_bounds(out: Floats, draft: Any, channels: int, nominal_frequency: float) -> None:
    tve = 0.0
    for channel in range(channels):
        # TVE is a share of the true size, which may be smaller than the measured one.
        size, bound = math.sqrt(judged_power(draft.phasors[:channels], channel)), draft.phasor_bounds[channel]
        share = 100 * bound / max(size - bound, size / 2)
        tve = share if share > tve or np.isnan(share) else tve
    out[0], out[1], out[2] = draft.frequency_bound, draft.rocof_bound, tve
    if tve > LARGEST_TVE_PERCENT or draft.frequency_bound > LARGEST_FE_PU * nominal_frequency:
        draft.quality |= DISTURBED
    for field in range(_BOUNDS, _LAST):
        # Each tone has its frequency, and then its level.
        out[field] = draft.tones[field - _BOUNDS] * (1.0 if (field - _BOUNDS) % 2 else draft.frequency_scale)


@leaf
def _store_polar(out: Floats, rms_column: int, angle_column: int, phasor: complex, has_angle: bool) -> None:
    out[rms_column] = math.sqrt(power(phasor))
    if has_angle:
        out[angle_column] = math.degrees(math.atan2(phasor.imag, phasor.real))
