"""The error bounds of every other method, from how it differs from the reference fit.

Its error is at most that difference plus the reference's bound. That would blame a smooth method for the
reference's noise, so while the difference looks like that noise, only its mean counts, with a part of
the bound that follows from how much smoother the method is.
"""

import math
from typing import Any

import numpy as np

from estimators.drafts import judged_power
from estimators.kernel import Complexes, Floats, Integers, Records, leaf, power
from estimators.reports import GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING

_MEMORY, _SHORT_MEMORY, _LEAST_REPORTS = 8, 2, 6
# How much of the reference's bound is left in the mean of the differences.
_LEFT_IN_MEAN = 0.3
# On the difference. An error of 50 mHz is then flagged at 60 Hz too, where the flag's limit is 60 mHz.
_MARGIN = 1.2
_FREQUENCY, _ROCOF = 3, 4

# One for each phase, one for the frequency and one for ROCOF. Pairs are the method's and the reference's.
_SERIES = np.dtype(
    [
        ("count", np.int64),
        ("is_phasor", np.int64),
        ("mean", np.complex128),
        ("short_mean", np.complex128),  # It follows an error that swings at a few hertz.
        ("last", np.complex128, (2,)),
        ("change", np.complex128, (2,)),
        ("roughness", np.float64, (2,)),
    ]
)


def new_comparison() -> Records:
    series = np.zeros(5, _SERIES)
    series["is_phasor"][:_FREQUENCY] = 1
    return series


@leaf
def take_estimates(
    drafts: Records, phasors: Complexes, frequency: Floats, rocof: Floats, quality: Integers, series: Records
) -> None:
    """Puts a method's estimates, with their bounds, in the place of the reference's."""
    channels = phasors.shape[1]
    for row in range(len(drafts)):
        draft = drafts[row]
        draft.quality = quality[row]
        if draft.quality & (SETTLING | GAP | NO_SIGNAL | OUT_OF_RANGE):
            for each in series:
                each.count = 0
        if draft.quality & NO_SIGNAL and np.isnan(phasors[row, 0].real):
            # A filter stops on a dead line, yet the level that is left there is worth knowing.
            continue
        for channel in range(channels):
            own, reference = phasors[row, channel], draft.phasors[channel]
            size = math.sqrt(judged_power(draft.phasors[:channels], channel))
            # Turned back to the reference's angle, so that the differences of several reports can be averaged.
            difference = (own - reference) * reference.conjugate() / (abs(reference) * size + 1e-300)
            bound = draft.phasor_bounds[channel] / size
            pair = (own, reference)
            draft.phasor_bounds[channel] = size * _bound(series[channel], pair, difference, bound, draft.is_anchor)
        for channel in range(channels):
            draft.phasors[channel] = phasors[row, channel]
        pair = (complex(frequency[row]), complex(draft.frequency))
        draft.frequency_bound = _bound(
            series[_FREQUENCY], pair, pair[0] - pair[1], draft.frequency_bound, draft.is_anchor
        )
        pair = (complex(rocof[row]), complex(draft.rocof))
        draft.rocof_bound = _bound(series[_ROCOF], pair, pair[0] - pair[1], draft.rocof_bound, draft.is_anchor)
        draft.frequency, draft.rocof = frequency[row], rocof[row]


@leaf
def _bound(
    series: Any, pair: tuple[complex, complex], difference: complex, reference_bound: float, is_anchor: bool
) -> float:
    plain = _MARGIN * math.sqrt(power(difference)) + reference_bound
    if not math.isfinite(plain):
        series.count = 0
        return np.nan
    if is_anchor:
        series.count += 1
        series.mean += (difference - series.mean) / min(series.count, _MEMORY)
        series.short_mean += (difference - series.short_mean) / min(series.count, _SHORT_MEMORY)
        for which in range(2):
            last = series.last[which]
            change = pair[which] * last.conjugate() * (1 / power(last)) if series.is_phasor else pair[which] - last
            share = 1 / min(max(series.count - 2, 1), _MEMORY)
            kept = (1 - share) * series.roughness[which] if share < 1 else 0.0
            series.roughness[which] = kept + share * power(change - series.change[which])
            series.last[which], series.change[which] = pair[which], change
    if series.count < _LEAST_REPORTS or not 0 <= series.roughness[0] < series.roughness[1]:
        return plain
    unexplained = max(math.sqrt(power(difference - series.mean)) - reference_bound, 0.0)
    own_share = math.sqrt(series.roughness[0] / series.roughness[1])
    mean = math.sqrt(max(power(series.mean), power(series.short_mean)))
    return min(plain, _MARGIN * mean + 2 * unexplained + (own_share + _LEFT_IN_MEAN) * reference_bound)
