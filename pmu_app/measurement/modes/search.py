"""Chooses a model's order: it adds one mode at a time, for as long as the data demands another."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pmu_app.measurement.modes.model import Bins, Complexes, Fit, Term, level_for

MOST_MODES = 6
# The logarithm of the likelihood must rise by this much, and by that of the number of bins. Noise alone does that in
# about one stretch of a thousand.
_EVIDENCE = 9.5
# A guess is tried if its own rough gain is this share of that.
_WORTH_TRYING = 0.4
# An answer to noise is kept at far less, because leaving a true one out would make the bounds too narrow.
_NOISE_EVIDENCE = 1.5
_LEAST_FREEDOM = 14


def needed_evidence(bins: Bins) -> float:
    return _EVIDENCE + math.log(len(bins.hertz))


def find_terms(bins: Bins, spectrum: Complexes, pause: Callable[[], None]) -> Fit:
    fit, needed = Fit.of_noise(bins, spectrum, pause), needed_evidence(bins)
    while len(fit.terms) < MOST_MODES and fit.freedom - 4 >= _LEAST_FREEDOM:
        trials = [fit.with_terms((*fit.terms, guess)).refined(pause) for guess in _guesses(fit, _WORTH_TRYING * needed)]
        if not trials:
            break
        best = _settled(max(trials, key=_merit), len(fit.terms), pause)
        if gain(best, fit) < needed:
            break
        fit = best
    for place in reversed(range(len(fit.terms) - 1)):
        # A later term may have made an earlier one needless.
        without = fit.with_terms(fit.terms[:place] + fit.terms[place + 1 :]).refined(pause)
        fit = without if gain(fit, without) < needed else _settled(fit, place, pause)
    for place, term in enumerate(fit.terms):
        if term.level is not None and term.sigma < 0:
            # An answer to noise has the same power with either sign, so only its free response can show growth.
            stable = fit.with_term(place, term._replace(sigma=-term.sigma)).refined(pause)
            fit = stable if gain(fit, stable) < needed / 2 else fit
    return fit


def gain(fit: Fit, simpler: Fit) -> float:
    """With Bartlett's correction, because a short stretch flatters each parameter that is added."""
    extra = sum(each.size - 2 for each in fit.terms) - sum(each.size - 2 for each in simpler.terms)
    return (fit.likelihood - simpler.likelihood) * (fit.freedom - len(fit.background)) / (
        2 * len(fit.spectrum)
    ) - extra / 2


def _merit(fit: Fit) -> float:
    return fit.likelihood - _NOISE_EVIDENCE * sum(each.level is not None for each in fit.terms)


def _settled(fit: Fit, place: int, pause: Callable[[], None]) -> Fit:
    """With or without that term's answer to noise, whichever the data prefers."""
    term = fit.terms[place]
    if term.level is None:
        other = term._replace(
            sigma=max(term.sigma, 1 / fit.bins.seconds) if term.sigma > -1 / fit.bins.seconds else term.sigma
        )
        nearest = np.argmin(np.abs(fit.bins.hertz - term.omega / (2 * math.pi)))
        other = other._replace(level=level_for(fit.bins, other, 3 * fit.powers[nearest]))
    elif fit.shares[1 + place].sum() > 30:
        return fit
    else:
        other = term._replace(level=None)
    return max(fit, fit.with_term(place, other).refined(pause), key=_merit)


def _guesses(fit: Fit, least_gain: float) -> Iterator[Term]:
    """The free response, and the peak of power, that stand out most in the whitened residual."""
    bins, whitened = fit.bins, fit.residual / np.sqrt(fit.powers)
    size = 4 * (int(bins.places[-1]) + 1)
    padded = np.zeros(size // 2, complex)
    padded[bins.places] = whitened
    signal, times = np.fft.ifft(padded) * math.sqrt(len(padded)), np.arange(len(padded)) * bins.seconds / len(padded)
    sigmas = np.array([-4 / bins.seconds, 0, *np.geomspace(3 / bins.seconds, 2, 7)])
    windows = np.exp(-sigmas[:, None] * times)
    gains = (
        np.abs(np.fft.fft(windows * signal, 2 * size)[:, : 4 * bins.places[-1]]) ** 2
        / (windows**2).sum(axis=1)[:, None]
    )
    # Of those that surely count, the largest comes first, so that a square wave's harmonics do not crowd it out.
    sizes = (
        (gains > least_gain / _WORTH_TRYING) * gains * np.interp(np.arange(gains.shape[1]) / 4, bins.places, fit.powers)
    )
    row, column = np.unravel_index(np.argmax((sizes if sizes[:, 4:].any() else gains)[:, 4:]), gains[:, 4:].shape)
    if gains[row, column + 4] > least_gain:
        yield Term(float(sigmas[row]) + 1e-4 / bins.seconds, 2 * math.pi * (column + 4) / 4 / bins.seconds)
    sums, best = np.append(0, np.cumsum(np.abs(whitened) ** 2)), (0.0, 0, 0, 0.0)
    for width in np.unique(np.geomspace(2, max(len(whitened) // 8, 2), 9).astype(int)):
        means = np.maximum((sums[width:] - sums[:-width]) / width, 1)
        rough = width * (means - 1 - np.log(means))
        first = int(np.argmax(rough))
        best = max(best, (float(rough[first]), first, int(width), float(means[first])))
    rough_gain, first, width, mean = best
    if rough_gain > 0.6 * least_gain:
        term = Term(math.pi * width / bins.seconds / 1.5, 2 * math.pi * float(bins.hertz[first : first + width].mean()))
        yield term._replace(level=level_for(bins, term, 1.5 * (mean - 1) * float(fit.powers[first + width // 2])))
