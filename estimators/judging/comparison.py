"""The error bounds of every other method, from how it differs from the reference fit.

Its error is at most that difference plus the reference's bound. That would blame a smooth method for the
reference's noise, so while the difference looks like that noise, only its mean counts, with a part of
the bound that follows from how much smoother the method is.

The noise of a frequency, or of ROCOF, falls quickly as it is averaged. So where the differences show no more than that
noise over any length of time, a far smoother method is charged only the slow unrest of its own values.
"""

import math
from typing import Any

import numpy as np

from estimators.drafts import judged_power
from estimators.kernel import Complexes, Floats, Integers, Records, inner, is_finite, leaf, power
from estimators.reports import GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING

_MEMORY, _SHORT_MEMORY, _ROUGHNESS_MEMORY, _LEAST_REPORTS = 8, 2, 14, 6
# How much of the reference's bound is left in the mean of the differences.
_LEFT_IN_MEAN = 0.3
# On the difference. An error of 50 mHz is then flagged at 60 Hz too, where the flag's limit is 60 mHz.
_MARGIN = 1.2
_FREQUENCY, _ROCOF = 3, 4
# The memories, in anchors, of the two-pole means of a frequency's differences. With each is the share of the
# reference's bound that white noise exceeds in that mean once in a hundred times.
_SCALES, _NOISE_AT_SCALE = (2.0, 4.0, 8.0), (0.5, 0.2, 0.08)
# The unrest is the second difference at this lag, averaged over so many anchors. The factor makes a bound of its RMS.
_UNREST_LAG, _UNREST_MEMORY, _UNREST_FACTOR = 8, 32, 1.1
# A ripple whose period divides that lag shows at this one.
_OTHER_LAG = 5

# One for each phase, one for the frequency and one for ROCOF. Pairs are the method's and the reference's.
_SERIES = np.dtype(
    [
        ("count", np.int64),
        ("is_phasor", np.int64),
        ("mean", np.complex128),
        ("short_mean", np.complex128),  # It follows an error that swings at a few hertz.
        ("last", np.complex128, (2,)),
        ("change", np.complex128, (2,)),
        # Rings, because a fading mean of squares would remember a wild value for many seconds.
        ("bends", np.float64, (2, _ROUGHNESS_MEMORY)),  # Second differences, squared.
        ("roughness", np.float64, (2,)),  # Their sums.
        ("means", np.float64, (len(_SCALES), 2)),
        ("own", np.float64, (2 * _UNREST_LAG + _UNREST_MEMORY,)),  # The method's values.
        ("unrest", np.float64),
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


@inner
def _bound(
    series: Any, pair: tuple[complex, complex], difference: complex, reference_bound: float, is_anchor: bool
) -> float:
    plain = _MARGIN * math.sqrt(power(difference)) + reference_bound
    if not is_finite(plain):
        series.count = 0
        return np.nan
    if is_anchor:
        series.count += 1
        series.mean += (difference - series.mean) / min(series.count, _MEMORY)
        series.short_mean += (difference - series.short_mean) / min(series.count, _SHORT_MEMORY)
        for which in range(2):
            last = series.last[which]
            change = pair[which] * last.conjugate() * (1 / power(last)) if series.is_phasor else pair[which] - last
            series.bends[which, max(series.count - 3, 0) % _ROUGHNESS_MEMORY] = power(change - series.change[which])
            series.roughness[which] = 0.0
            for bend in series.bends[which, : max(series.count - 2, 1)]:
                series.roughness[which] += bend
            series.last[which], series.change[which] = pair[which], change
        if not series.is_phasor:
            _remember_slowly(series, pair[0].real, difference.real)
    if series.count < _LEAST_REPORTS or not 0 <= series.roughness[0] < series.roughness[1]:
        return plain
    unexplained = max(math.sqrt(power(difference - series.mean)) - reference_bound, 0.0)
    own_share = math.sqrt(series.roughness[0] / series.roughness[1])
    mean = math.sqrt(max(power(series.mean), power(series.short_mean)))
    smooth = _MARGIN * mean + (own_share + _LEFT_IN_MEAN) * reference_bound
    if not series.is_phasor and series.count > 4 * _UNREST_LAG:
        smooth = min(smooth, _slow_bound(series, reference_bound) + own_share * reference_bound)
    return min(plain, smooth + 2 * unexplained)


@inner
def _remember_slowly(series: Any, own: float, difference: float) -> None:
    for place in range(len(_SCALES)):
        means, share = series.means[place], 1 / min(series.count, _SCALES[place])
        means[0] += share * (difference - means[0])
        means[1] += share * (means[0] - means[1])
    ring, count = series.own, series.count
    ring[count % len(ring)] = own
    series.unrest, bends = 0.0, min(count - 2 * _UNREST_LAG, _UNREST_MEMORY)
    for lag in (_UNREST_LAG, _OTHER_LAG):
        unrest = 0.0
        for at in range(count - bends + 1, count + 1):
            bend = ring[at % len(ring)] - 2 * ring[(at - lag) % len(ring)] + ring[(at - 2 * lag) % len(ring)]
            unrest += bend * bend / bends
        series.unrest = max(series.unrest, unrest)


@inner
def _slow_bound(series: Any, reference_bound: float) -> float:
    """The method's own unrest, what the longest mean shows or may hide, and what any shorter one has beyond noise."""
    bound = _UNREST_FACTOR * math.sqrt(series.unrest) + _MARGIN * abs(series.means[-1, 1])
    for place in range(len(_SCALES) - 1):
        bound += 3 * max(abs(series.means[place, 1]) - _NOISE_AT_SCALE[place] * reference_bound, 0.0)
    return bound + _NOISE_AT_SCALE[-1] / 2 * reference_bound
