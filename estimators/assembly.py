"""How drafts become the numbers of the reports."""

import cmath
import math
from typing import Any

import numpy as np

from estimators.drafts import relative_bound
from estimators.judging.idle import flag_idle
from estimators.kernel import Complexes, Floats, Integers, Records, inner, kernel, power
from estimators.phase_weights import ROTATE_120
from estimators.reports import (
    BOUND_FIELDS,
    CURRENT_FIELDS,
    DISTURBED,
    GAP,
    LARGEST_FE_PU,
    LARGEST_TVE_PERCENT,
    LAST_FIELDS,
    NO_SIGNAL,
    OUT_OF_RANGE,
    POWER_BY_PART,
    QUALITY_COLUMN,
)

_BOUNDS, _LAST, _CURRENT_COLUMNS = len(BOUND_FIELDS), len(LAST_FIELDS), len(CURRENT_FIELDS)
_CURRENT_QUALITY, _CURRENT_BOUND = (CURRENT_FIELDS.index(name) for name in ("current_quality", "current_tve_bound"))
_POWER_COLUMNS = tuple(tuple(map(CURRENT_FIELDS.index, names)) for names in POWER_BY_PART)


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
            out[1], out[2] = draft.frequency * draft.frequency_scale, draft.rocof * draft.frequency_scale**2
            _store_bounds(out[last:], draft, channels, nominal_frequency)
        flags[row, QUALITY_COLUMN] = draft.quality
        if not draft.quality & GAP:
            _to_synchrophasors(draft, skew_s)
            _store_phasors(out[3:], draft.phasors, (0, 1, 2), channels, has_signal)


@kernel
def with_currents(
    reports: Floats,
    drafts: Records,
    voltages: Records,
    skew_s: Floats,
    phases: Integers,
    mixing: Floats,
    levels: Floats,
) -> Floats:
    """The table of `fill_reports`, with the columns of `CURRENT_FIELDS`. `phases` and `mixing` are a `Connection`'s."""
    first = reports.shape[1]
    table = np.full((len(reports), first + _CURRENT_COLUMNS), np.nan)
    flags, report_flags = table.view(np.int64), reports.view(np.int64)
    for row in range(len(drafts)):
        out, draft, voltage = table[row, first:], drafts[row], voltages[row]
        for column in range(first):
            flags[row, column] = report_flags[row, column]
        if not draft.quality & GAP:
            is_far_out = voltage.quality & OUT_OF_RANGE and np.isnan(voltage.phasors[0].real)
            draft.quality = OUT_OF_RANGE if is_far_out else draft.quality | voltage.quality & OUT_OF_RANGE
            if not is_far_out:
                _store_currents(out, draft, skew_s, phases, levels)
            if not (is_far_out or voltage.quality & GAP):
                has_factor = not (draft.quality | voltage.quality) & NO_SIGNAL
                _store_power(out, voltage.phasors, draft.phasors, mixing, has_factor)
        flags[row, first + _CURRENT_QUALITY] = draft.quality
    return table


@inner
def _store_currents(out: Floats, draft: Any, skew_s: Floats, phases: Integers, levels: Floats) -> None:
    bound = relative_bound(draft, len(phases))
    flag_idle(draft, len(phases), bound, levels)
    has_signal = not draft.quality & NO_SIGNAL
    if has_signal:
        out[_CURRENT_BOUND] = 100 * bound
        draft.quality |= DISTURBED * (out[_CURRENT_BOUND] > LARGEST_TVE_PERCENT)
    _to_synchrophasors(draft, skew_s)
    _store_phasors(out, draft.phasors, phases, len(phases), has_signal)


@inner
def _to_synchrophasors(draft: Any, skew_s: Floats) -> None:
    frequency = 0.0 if draft.quality & NO_SIGNAL else draft.frequency * draft.frequency_scale
    for channel in range(len(skew_s)):
        turns = draft.reference_turns + frequency * skew_s[channel]
        if turns:
            draft.phasors[channel] *= cmath.exp(-2j * math.pi * turns)


@inner
def _store_phasors(out: Floats, phasors: Complexes, phases: Any, count: int, has_angle: bool) -> None:
    """Three sizes, three angles, and then the sequences. `phases` gives each channel's place."""
    a, b, c = 0j, 0j, 0j
    for channel in range(count):
        phase, third = phases[channel], phasors[channel] / 3
        _store_polar(out, phase, 3 + phase, phasors[channel], has_angle)
        a, b, c = (third, b, c) if phase == 0 else (a, third, c) if phase == 1 else (a, b, third)
    if count == 3:
        _store_polar(out, 6, 7, a + b * ROTATE_120 + c * ROTATE_120.conjugate(), has_angle)
        _store_polar(out, 8, 9, a + b * ROTATE_120.conjugate() + c * ROTATE_120, has_angle)
        _store_polar(out, 10, 11, a + b + c, has_angle)


@inner
def _store_power(out: Floats, voltages: Complexes, currents: Complexes, mixing: Floats, has_factor: bool) -> None:
    for part in range(len(mixing)):
        if np.isnan(mixing[part, 0, 0]):
            continue
        total = 0j
        for voltage in range(mixing.shape[1]):
            for current in range(mixing.shape[2]):
                if mixing[part, voltage, current]:
                    total += mixing[part, voltage, current] * voltages[voltage] * currents[current].conjugate()
        active, reactive, apparent, factor = _POWER_COLUMNS[part]
        out[active], out[reactive], out[apparent] = total.real, total.imag, math.sqrt(power(total))
        if has_factor:
            out[factor] = total.real / out[apparent]


@inner
def _store_bounds(out: Floats, draft: Any, channels: int, nominal_frequency: float) -> None:
    tve = 100 * relative_bound(draft, channels)
    out[0], out[1], out[2] = draft.frequency_bound + draft.shared_frequency, draft.rocof_bound + draft.shared_rocof, tve
    if tve > LARGEST_TVE_PERCENT or out[0] > LARGEST_FE_PU * nominal_frequency:
        draft.quality |= DISTURBED
    for field in range(_BOUNDS, _LAST):
        # Each tone has its frequency, and then its level.
        out[field] = draft.tones[field - _BOUNDS] * (1.0 if (field - _BOUNDS) % 2 else draft.frequency_scale)


@inner
def _store_polar(out: Floats, rms_column: int, angle_column: int, phasor: complex, has_angle: bool) -> None:
    out[rms_column] = math.sqrt(power(phasor))
    if has_angle:
        out[angle_column] = math.degrees(math.atan2(phasor.imag, phasor.real))
