"""Prepares signals for the search: it bridges short gaps, and finds the disturbances between the responses."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.device import Floats
from pmu_app.measurement.modes.envelope import switchings
from pmu_app.measurement.modes.model import solve
from pmu_app.quantities.rows import runs_of

Mask = NDArray[np.bool_]
LONGEST_GAP_S = 1.0
# A signal with less than this share of the best one's values would cost the others too much of theirs.
_LEAST_SHARE = 0.7
# A gap is filled by what this much on each side predicts, for so many gaps at most. A line serves for the others.
_CONTEXT_S, _MOST_PREDICTED, _MOST_LAGS = 8.0, 300, 40
# A gap hides a step if the values cross it this many times as steeply as so many rows on either side of it.
_TIMES_SLOPE, _BESIDE = 3.0, 8
_WATCHED_RATE, _LAGS = 10.0, 6
# A disturbance is a surprise of this many times those of the last or the next seconds, and of the usual ones.
_SURPRISE, _USUAL_SURPRISE, _NEAR_S = 8.0, 5.0, 2.0
# In a clean signal any flaw is a surprise, so it must also be this share of the largest change near it.
_SHARE_OF_CHANGE = 0.15
_SETTLING_S = 0.3
# Blows keep time if their periods agree within the first of these, and none is further from the next than the second.
_RHYTHM_S, _SLOWEST_RHYTHM_S = 0.45, 5.3
# A swing has an onset if its envelope rises from this share of its peak to half of it within so many seconds.
_ENVELOPE_S, _CALM, _LONGEST_RISE_S = 2.5, 0.1, 6.0
_LOUD = 4.5
# A longer stretch is mostly noise, whose lulls must not cut it.
_LONGEST_SWITCHED_S = 100.0


def prepared(values: Floats, rate: float) -> tuple[Mask, Floats, Mask]:
    """Which of the (n, signals) are used, those without NaN, and the rows that a long gap or a disturbance breaks."""
    counts = np.isfinite(values).sum(axis=0)
    is_used = counts >= _LEAST_SHARE * counts.max()
    whole, is_broken = bridged(values[:, is_used], rate)
    for part in runs_of(~is_broken, 2 * _ENVELOPE_S * rate):
        is_broken[part][building_up(whole[part], rate)] = True
    for part in runs_of(~is_broken, 4 * _ENVELOPE_S * rate):
        for rows in switchings(whole[part], rate) if part.stop - part.start < _LONGEST_SWITCHED_S * rate else ():
            is_broken[part][rows] = True
    return is_used, whole, is_broken


def bridged(values: Floats, rate: float) -> tuple[Floats, Mask]:
    """The (n, signals) values without NaN, and the rows of a disturbance or of a gap that is too long to be bridged."""
    values, predicted = values.copy(), 0
    is_lost, is_step = np.zeros((2, len(values)), bool)
    for column in values.T:
        if (is_missing := ~np.isfinite(column)).any():
            known = np.flatnonzero(~is_missing)
            column[is_missing] = np.interp(np.flatnonzero(is_missing), known, column[known])
            for gap in runs_of(is_missing):
                if gap.stop - gap.start > LONGEST_GAP_S * rate or gap.start == 0 or gap.stop == len(column):
                    is_lost[gap] = True
                elif hides_step(column, gap):
                    is_step[gap.start : gap.stop + round(_SETTLING_S * rate)] = True
                elif (predicted := predicted + 1) <= _MOST_PREDICTED:
                    _predict(column, is_missing, gap, rate)
    return values, is_lost | _without_rhythm(is_step | _struck(values, rate), rate)


def hides_step(values: Floats, gap: slice) -> bool:
    """The values have moved much further across the gap than their slopes beside it explain, as at a sag's edge."""
    before, after = values[max(gap.start - _BESIDE, 0) : gap.start], values[gap.stop : gap.stop + _BESIDE]
    if min(len(before), len(after)) < 2:
        return False
    slope = np.abs(np.concatenate([before[1:] - before[:-1], after[1:] - after[:-1]])).max()
    return bool(abs(after[0] - before[-1]) > _TIMES_SLOPE * (gap.stop - gap.start + 1) * slope)


def _predict(column: Floats, is_missing: Mask, gap: slice, rate: float) -> None:
    """With the values that an autoregression of the surroundings finds least surprising."""
    lags, reach = min(max(round(0.8 * rate), 4), _MOST_LAGS), round(_CONTEXT_S * rate)
    around = slice(first := max(gap.start - reach, 0), gap.stop + reach)
    part = column[around] - column[around].mean()
    if len(part) <= 4 * lags:
        return
    rows = sliding_window_view(part, lags + 1)
    whole = rows[~sliding_window_view(is_missing[around], lags + 1).any(axis=1)]
    if len(whole) < 3 * lags:
        return
    taps = np.append(-solve(whole[:, :-1].T @ whole[:, :-1], whole[:, :-1].T @ whole[:, -1]), 1)
    touched = np.arange(max(gap.start - first - lags, 0), min(gap.stop - first, len(rows)))
    offsets = np.arange(gap.start, gap.stop) - first - touched[:, None]
    weights = np.where((offsets >= 0) & (offsets <= lags), taps[offsets.clip(0, lags)], 0)
    column[gap] -= solve(weights.T @ weights, weights.T @ (rows[touched] @ taps))


def _struck(values: Floats, rate: float) -> Mask:
    """The rows in which something has struck any signal, such as a fault, a step or the corner of a ramp."""
    size, changes = _changes(values, rate)
    near, found = max(round(_NEAR_S * rate / size), 12), np.zeros(len(values), bool)
    if changes.shape[1] < 3 * _LAGS + near // 2:
        return found
    is_struck = np.zeros(changes.shape[1], bool)
    for each in changes:
        # A large blow spoils the prediction, and the swing after it would then look like another. So it is made again.
        if (is_own := _blows(each, near, np.zeros(len(each), bool))).any():
            is_struck |= is_own & _blows(each, near, is_own)
    for at in np.flatnonzero(is_struck).tolist():
        found[max(at - 1, 0) * size : (at + 2) * size + round(_SETTLING_S * rate)] = True
    return found


def _blows(changes: Floats, near: int, is_left_out: Mask) -> Mask:
    """The changes that their past does not predict, nor those of the `near` rows on one side."""
    # The first rows have no past, so they are predicted from their future, or else to stand still.
    first = np.minimum(_surprises(changes[::-1], is_left_out[::-1])[::-1][:_LAGS], np.abs(changes[:_LAGS]))
    errors, found = np.append(first, _surprises(changes, is_left_out)), np.zeros(len(changes), bool)
    for at in np.flatnonzero(errors > _USUAL_SURPRISE * 1.48 * np.median(errors)).tolist():
        if errors[at] > _SHARE_OF_CHANGE * np.abs(changes[max(at - near, 0) : at + near]).max():
            # The row before may have the beginning of the same surprise.
            sides = errors[max(at - near, 0) : max(at - 1, 0)], errors[at + 2 : at + near]
            found[at] = any(len(it) >= 4 and errors[at] ** 2 > _SURPRISE**2 * (it @ it) / len(it) for it in sides)
    return found


def _without_rhythm(is_struck: Mask, rate: float) -> Mask:
    """Blows that keep a quick time are a forced oscillation, such as a square wave. Only the first disturbs."""
    blows = runs_of(is_struck)
    for five in zip(*(blows[first:] for first in range(5)), strict=False):
        starts = np.array([each.start for each in five]) / rate
        if np.ptp(starts[2:] - starts[:-2]) < _RHYTHM_S and np.diff(starts).max() < _SLOWEST_RHYTHM_S:
            is_struck[five[1].start : five[-1].stop] = False
    return is_struck


def building_up(values: Floats, rate: float) -> slice:
    """The rows in which the largest swing rises gently out of a calm, and so is not yet free. There may be none."""
    size, envelope = _envelope(values, rate)
    if not len(envelope):
        return slice(0, 0)
    peak, most, per_second = int(np.argmax(envelope)), envelope.max(), rate / size
    half = int(np.argmax(envelope > most / 2))
    calm = np.flatnonzero(envelope[:half] < _CALM * most)
    if not len(calm) or half - calm[-1] > _LONGEST_RISE_S * per_second:
        return slice(0, 0)
    if np.median(envelope[max(calm[-1] - round(10 * per_second), 0) : calm[-1] + 1]) > _CALM * most:
        return slice(0, 0)
    # A swing that dies away is taken from its peak, and one that stays or grows as soon as it is there.
    dies = (
        peak - half < 2 * _LONGEST_RISE_S * per_second
        and envelope[peak : peak + round(30 * per_second)].min() < 0.7 * most
    )
    return slice(int(calm[-1]) * size, (peak if dies else half + round(_ENVELOPE_S / 2 * per_second)) * size)


def loud(values: Floats, rate: float) -> Mask:
    """The rows of bursts that are far over the usual level, until they have died away into it."""
    (size, envelope), found = _envelope(values, rate), np.zeros(len(values), bool)
    usual = np.median(envelope) if len(envelope) else 0
    for burst in runs_of(envelope > usual):
        found[burst.start * size : burst.stop * size] = envelope[burst].max() > _LOUD * usual
    return found


def _changes(values: Floats, rate: float) -> tuple[int, Floats]:
    """So many rows make a tenth of a second, and each signal changes by so much from one to the next."""
    size = max(round(rate / _WATCHED_RATE), 1)
    return size, np.diff(values[: len(values) // size * size].reshape(-1, size, values.shape[1]).mean(axis=1), axis=0).T


def _envelope(values: Floats, rate: float) -> tuple[int, Floats]:
    """The running RMS of those changes, over all signals."""
    size, changes = _changes(values, rate)
    if changes.shape[1] < 2 * (width := max(round(_ENVELOPE_S * rate / size), 3)):
        return size, np.empty(0)
    squares = (changes - np.median(changes, axis=1, keepdims=True)) ** 2
    powers = (squares / (squares.mean(axis=1, keepdims=True) + 1e-280)).sum(axis=0)
    return size, np.sqrt(
        np.convolve(powers, np.ones(width), "same") / np.convolve(powers * 0 + 1, np.ones(width), "same")
    )


def _surprises(values: Floats, is_left_out: Mask) -> Floats:
    """The errors of an autoregression's predictions, from the row after its lags. Some rows have no part in its fit."""
    rows = sliding_window_view(values, _LAGS + 1)
    used = rows[~sliding_window_view(is_left_out, _LAGS + 1).any(axis=1)] if is_left_out.any() else rows
    gram = used.T @ used
    return np.abs(rows @ np.append(-solve(gram[:-1, :-1], gram[:-1, -1]), 1))


def without(values: Floats, is_left_out: Mask) -> Floats:
    """The signals stand still in those rows, so that no step remains."""
    changes = np.diff(values, axis=0, prepend=values[:1])
    changes[is_left_out] = 0
    return changes.cumsum(axis=0)
