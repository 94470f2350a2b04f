"""Harmonics that a converter without a filter has folded, from above half of its rate into the band.

At a rate near a multiple of the frequency, each lands beside a true harmonic, and two beside the fundamental. Those
two look like a modulation, and pass every filter. The others give them away. They are nearer to their neighbours than
the spectrum resolves, so all are fitted together, by least squares.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.judging.spectrum import Spectrum
from estimators.kernel import Floats, Integers, fade, inner

HIGHEST_ORDER = 53
# Power quality standards limit the orders up to this one, and a grid has little beyond it.
_USUAL_ORDERS = 25
_LEAST_LEVEL, _TIMES_NOISE = 0.001, 4.0
# A true harmonic wavers by up to this share of itself a second, which leaks into whatever is fitted beside it.
_WAVER = 0.25
# Up to this level, what lies beside the fundamental is more likely folded than a sign that all harmonics are modulated.
_USUAL_BESIDE = 0.025
# Two waves must slip by the first of these turns within the stretch to be told apart, and by the second to be measured.
_RESOLVED_TURNS, _MEASURED_TURNS = 0.15, 1.2
_MEASURED_MARGIN, _KEPT = 1.15, 0.8
# The folded orders have gone if the spectrum has under this share of their levels there, even with their neighbours'.
_GONE = 0.3
# They have also gone if two of the lines that they lay in have fallen to this share. Two hardly ever cancel so well.
_VANISHED = 0.05
# A fit of at least these seconds holds while the frequency and the levels stay within these.
_DENYING_S, _SAME_HZ, _SAME_SHARE = 0.6, 0.02, 0.03
# A fundamental that strays from a steady sine by more than this share smears its harmonics beyond any verdict.
_MOST_UNREST = 0.12
# No wave has harmonics much stronger than a square wave's, which are one over their order.
_MOST_TIMES_SQUARE = 1.5
# Further from the fundamental, in Hz, the fit's track shows a folded harmonic as it shows any tone.
_UNSEEN_HZ, _SEEN_HZ = 7.5, 10.0
# The most by which folded harmonics make the frequency ripple.
_RIPPLE_HZ = 0.25
# The frequency is refined until the highest order is placed within so many turns.
_MOST_FITS, _PLACED_TURNS = 4, 0.03
# Orders that cannot be measured are taken to fall off as a rectifier's do, with multiples of two and three weaker.
_USUAL_SHAPE = np.array(
    [0.0, *((0.3 if n % 2 == 0 else 0.6 if n % 3 == 0 else 1.0) / n for n in range(1, HIGHEST_ORDER + 1))]
)


class Folds(NamedTuple):
    levels: Floats
    """By order, as shares of the fundamental: measured where that can be, and else estimated. Zero if not folded."""
    order: int = 0
    """Of those that gave them away, the one that stood out most from its neighbour. Zero if none is known."""
    frequency: float = 0.0
    denied: Floats | None = None
    """If a fit has found none: the spectrum's levels where they would lie."""
    lines: Floats = np.zeros(0)
    """The spectrum's levels at the true harmonics, from the second on, when they were found."""


NO_FOLDS = Folds(np.zeros(HIGHEST_ORDER + 1))


def may_fold(sample_rate: float, frequency: float) -> bool:
    return sample_rate / frequency < HIGHEST_ORDER - 2.5


def folded_hertz(hertz: Any, sample_rate: float) -> Any:
    return np.abs(hertz - sample_rate * np.rint(hertz / sample_rate))


def find_folds(samples: Floats, sample_rate: float, spectrum: Spectrum, earlier: Folds) -> Folds:
    """From the spectrum's (channels, n) samples. What was found `earlier` stays unless they show or deny it."""
    frequency, seconds = spectrum.fundamental_hz, samples.shape[1] / sample_rate
    found_orders = np.flatnonzero(earlier.levels)
    # All count, because one alone may cancel its neighbour for seconds.
    shown = np.minimum(
        spectrum.level_at(folded_hertz(found_orders * frequency, sample_rate)), earlier.levels[found_orders]
    )
    is_there = earlier.order and shown.sum() > _GONE * earlier.levels.sum()
    now = spectrum.level_at(np.arange(2, 2 + len(earlier.lines)) * frequency)
    has_changed = (
        np.count_nonzero((earlier.lines > _TIMES_NOISE * _LEAST_LEVEL) & (now < _VANISHED * earlier.lines)) > 1
    )
    known = earlier._replace(frequency=frequency) if is_there and not has_changed else NO_FOLDS
    orders = np.arange(1, min(max(_USUAL_ORDERS, round(sample_rate / frequency) + 3), HIGHEST_ORDER) + 1)
    places, is_folded = folded_hertz(orders * frequency, sample_rate), orders * frequency > sample_rate / 2
    is_fitted = ~is_folded | (orders % 2 == 1) | (np.abs(places - frequency) < frequency / 4)
    orders, places, is_folded = orders[is_fitted], places[is_fitted], is_folded[is_fitted]
    neighbours = np.clip(np.rint(places / frequency).astype(int), 1, np.count_nonzero(~is_folded))
    lines = spectrum.level_at(places) * (is_folded & (neighbours > 1))
    is_witness = lines > _LEAST_LEVEL / 2
    if len(set(neighbours[is_witness])) < 2:
        return NO_FOLDS
    if _is_as_denied(earlier, lines, frequency):
        return earlier
    # What lies beside the fundamental pulls the spectrum's frequency, and that error grows with the order.
    for _ in range(_MOST_FITS):
        turns = np.abs(folded_hertz(orders * frequency, sample_rate) - neighbours * frequency) * seconds
        if not (turns[is_witness] > _RESOLVED_TURNS).any():
            return known
        levels, noises, rest, error = _fit(samples, orders, frequency / sample_rate)
        if not abs(error * samples.shape[1] * orders[-1]) > _PLACED_TURNS or levels[is_witness].max() < _LEAST_LEVEL:
            break
        frequency -= min(max(error * sample_rate, -_RIPPLE_HZ), _RIPPLE_HZ)

    beside = math.sqrt(np.sum(levels[is_folded & (neighbours == 1)] ** 2))
    unrest = math.hypot(rest, max(beside - _USUAL_BESIDE, beside / 4))
    if unrest > _MOST_UNREST:
        return known
    leaks = (_WAVER * seconds + neighbours * unrest) * levels[neighbours - 1] / np.maximum(turns, _RESOLVED_TURNS)
    is_seen = is_witness & (turns > _RESOLVED_TURNS) & (levels * orders < _MOST_TIMES_SQUARE)
    is_seen &= levels > _LEAST_LEVEL + _TIMES_NOISE * noises + leaks
    # One alone may be a tone, unless folding is already known.
    if len(set(neighbours[is_seen])) < (1 if known.order else 2):
        if known.order and turns[is_witness].max() <= _MEASURED_TURNS:
            return known
        return NO_FOLDS._replace(frequency=spectrum.fundamental_hz, denied=lines if seconds > _DENYING_S else None)

    found = np.max(levels[is_seen] * orders[is_seen]) * _USUAL_SHAPE
    found[: orders[is_folded][0]] = found[orders[-1] + 1 :] = 0
    # Which orders stand out varies from look to look.
    found = np.maximum(found, _KEPT * known.levels)
    is_measured = is_folded & (is_seen | (turns > _MEASURED_TURNS))
    found[orders[is_measured]] = levels[is_measured]
    order = int(orders[is_seen][np.argmax((levels - levels[neighbours - 1])[is_seen])])
    return Folds(found, order, frequency, lines=spectrum.level_at(orders[~is_folded][1:] * frequency))


def _is_as_denied(earlier: Folds, lines: Floats, frequency: float) -> bool:
    """The fit takes longer than all else, and need not be repeated while the spectrum stays as it was."""
    if earlier.denied is None or earlier.denied.shape != lines.shape or abs(frequency - earlier.frequency) > _SAME_HZ:
        return False
    return bool(np.all(np.abs(lines - earlier.denied) < _LEAST_LEVEL / 2 + _SAME_SHARE * lines))


def _fit(samples: Floats, orders: Integers, turn: float) -> tuple[Floats, Floats, float, float]:
    """Of harmonics of a wave that makes `turn` turns a sample.

    Returns their levels in the worst phase, their noise and the RMS of the rest, as shares of the fundamental, and by
    how much `turn` is too large.
    """
    count = samples.shape[1]
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count)[:, None]
    waves = np.cumprod(np.broadcast_to(np.exp(-2j * np.pi * turn * orders), (count, len(orders))), axis=0)
    model = np.column_stack([np.ascontiguousarray(waves).view(np.float64), np.ones(count)]) * taper
    inverse = np.linalg.inv(model.T @ model + 1e-7 * count * np.eye(model.shape[1]))
    solution = inverse @ (model.T @ (samples.T * taper))
    left = samples.T * taper - model @ solution
    cosines, sines = solution[0:-1:2], solution[1:-1:2]
    slopes = model[:, 1:-1:2] @ (orders[:, None] * cosines) - model[:, 0:-1:2] @ (orders[:, None] * sines)
    slopes *= 2 * np.pi * (np.arange(count) - count / 2)[:, None]
    slopes -= model @ (inverse @ (model.T @ slopes))
    peaks = np.hypot(cosines, sines)
    is_alive = peaks[0] >= 0.5 * peaks[0].max()
    rest = float(
        np.max(np.sqrt(np.sum(left**2, axis=0) / max(count / 2 - len(orders), 1))[is_alive] / peaks[0, is_alive])
    )
    gains = np.sqrt(np.abs(np.diag(inverse)[0:-1:2] + np.diag(inverse)[1:-1:2]))
    levels = np.max(peaks[:, is_alive] / peaks[0, is_alive], axis=1)
    return levels, rest * gains, math.sqrt(2) * rest, -float(np.sum(slopes * left) / (np.sum(slopes**2) + 1e-300))


def without_folds(tones: Floats, folds: Folds, sample_rate: float, spectrum: Spectrum) -> Floats:
    """Of rows of Hz and level. A peak that has merged with a neighbour lies a little off."""
    orders = np.flatnonzero(folds.levels)
    places, levels = folded_hertz(orders * folds.frequency, sample_rate), folds.levels[orders]
    is_near = np.abs(tones[:, :1] - places) < 2.5 * spectrum.resolution_hz
    explains = is_near & (levels > 0.4 * tones[:, 1:2]) & (tones[:, 1:2] * orders < _MOST_TIMES_SQUARE)
    return tones[~explains.any(axis=1)]


@inner
def allow_for_folds(levels: Floats, sample_rate: float, hertz: float, steady: float, draft: Any) -> None:
    """Widens the draft's bounds by the folded harmonics that lie beside the fundamental at its present frequency.

    `steady` is the frequency at the last look. The draft's own ripples with what is folded, and would misplace it.
    """
    moved = draft.frequency - steady
    frequency = steady + math.copysign(max(abs(moved) - _RIPPLE_HZ * hertz, 0.0), moved)
    for order in range(2, len(levels)):
        if levels[order] > 0:
            place = order * frequency
            offset = abs(abs(place - sample_rate * np.rint(place / sample_rate)) - frequency)
            level = _MEASURED_MARGIN * levels[order] * fade(offset / hertz, _SEEN_HZ, _UNSEEN_HZ)
            if level > 0:
                draft.shared_tve += level
                draft.shared_frequency += level * offset
                draft.shared_rocof += 2 * math.pi * level * offset**2
