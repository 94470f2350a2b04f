"""The likelihood of one signal's spectrum, given its modes. It is the same model for ring-downs and for ambient noise.

A mode has the pole λ = -σ + jω. In the DFT of a stretch, it leaves two traces:

    its free response      Re(c·exp(λt)), which is all there is of a ring-down or of a sustained line
    its answer to noise    a power of q·(1 - w + w·|D|²) / |(1 - z/Z)(1 - z*/Z)|², with z = exp(λ/rate)

Z is a bin's place on the unit circle, and D = (1 - 1/Z) over its value at the mode, so that w moves between a position
and a speed. That power may also droop towards high frequencies, which would else make the damping too low. The bins
are independent and Gaussian. Their means are the free responses and a trend. Their variances are the answers to noise
and a background, whose logarithm is a polynomial in that of the frequency. Maximising this likelihood is Whittle's
method with transient terms, and the inverse of Fisher's information gives the bounds.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats

Complexes = NDArray[np.complex128]
LOWEST_HZ, HIGHEST_HZ = 0.1, 3.0
COVERAGE = 2.3
"""Standard deviations in a bound. It is more than 1.96, because the model is chosen by the data that it fits."""
_LOWEST_BIN_HZ, HIGHEST_BIN_HZ = 0.05, 4.0
_MOST_STEPS, _CONVERGED = 40, 0.02
# A free response may grow by this many nepers within the stretch.
_MOST_GROWTH = 25.0
_TREND_TIME_CONSTANTS_S = (1.0, 3.0)
# The belief that a background is smooth, as the precisions of its coefficients. Without it, the background can take
# the place of a mode, or fall to nothing behind one.
SMOOTHNESS = np.array([0.0, 0.06, 0.7, 1.5, 3.0, 3.0])


class Bins:
    """The part of a stretch's DFT that is fitted, with the shapes that a trend and the background can have there."""

    def __init__(self, count: int, rate: float) -> None:
        self.count, self.rate, self.seconds = count, rate, count / rate
        hertz = np.fft.rfftfreq(count, 1 / rate)
        self.places = np.flatnonzero((hertz >= _LOWEST_BIN_HZ) & (hertz <= HIGHEST_BIN_HZ) & (hertz < rate / 2))
        self.hertz = hertz[self.places]
        self.delay: Complexes = np.exp(-2j * np.pi * self.hertz / rate)
        self.squares = (self.hertz / self.hertz[-1]) ** 2
        self.difference = np.abs(1 - self.delay) ** 2
        times = np.arange(count) / rate
        # The first sample alone stands for whatever dies away at once.
        columns = [*np.polynomial.legendre.legvander(2 * times / self.seconds - 1, 2 + (self.seconds > 8)).T[1:]]
        columns += [np.exp(-times / each) for each in _TREND_TIME_CONSTANTS_S if 4 * each < self.seconds]
        self.trend_in_time = np.column_stack([*columns, times == 0])
        self.trend = self.of(self.trend_in_time)
        logs = np.log(self.hertz)
        degree = 2 if len(logs) < 100 else 3 if len(logs) < 400 else 5
        self.background = np.polynomial.legendre.legvander(2 * (logs - logs[0]) / np.ptp(logs) - 1, degree)

    def of(self, values: Floats) -> Complexes:
        return np.fft.rfft(values, axis=0)[self.places] / math.sqrt(self.count)

    def responses(self, pole: complex) -> tuple[Complexes, Complexes]:
        """The DFTs of the real and the imaginary part of exp(λt), as two columns, and their derivatives by λ."""
        z = np.exp(np.array([pole, pole.conjugate()]) / self.rate)
        last, below = z**self.count, 1 - self.delay[:, None] * z
        below = np.where(np.abs(below) < 1e-9, 1e-9, below)
        whole = (1 - last) / below / math.sqrt(self.count)
        slope = (whole * (1 - below) / self.rate - self.seconds * last / math.sqrt(self.count)) / below
        return whole @ _TO_PARTS, slope @ _TO_PARTS


_TO_PARTS = np.array([[0.5, -0.5j], [0.5, 0.5j]])


class Term(NamedTuple):
    """One mode of a model."""

    sigma: float
    omega: float
    level: float | None = None
    """The logarithm of its answer to noise, if it has one."""
    tilt: float = 0.5
    droop: float = 0.0
    """The nepers of that answer which the filters of a PMU have taken at the highest bin."""

    @property
    def pole(self) -> complex:
        return complex(-self.sigma, self.omega)

    @property
    def size(self) -> int:
        return 2 if self.level is None else 5


@dataclass(frozen=True, eq=False)
class Fit:
    """The amplitudes of the trend and the free responses are no parameters, because they are solved for each time."""

    bins: Bins
    spectrum: Complexes
    background: Floats
    terms: tuple[Term, ...]
    powers: Floats
    """Each bin's variance."""
    shares: Floats
    """Of that variance, for the background and then each term."""
    columns: Complexes
    slopes: list[Complexes]
    amplitudes: Floats
    residual: Complexes
    likelihood: float

    @classmethod
    def at(cls, bins: Bins, spectrum: Complexes, background: Floats, terms: tuple[Term, ...]) -> "Fit":
        parts = [np.exp(np.clip(bins.background @ background, -60, 60)), *(_answer(bins, each) for each in terms)]
        powers, responses = sum(parts[1:], parts[0]), [bins.responses(each.pole) for each in terms]
        columns = np.hstack([*(each[0] for each in responses), bins.trend])
        weighted = columns.conj().T / powers
        amplitudes = solve((weighted @ columns).real, (weighted @ spectrum).real)
        residual = spectrum - columns @ amplitudes
        likelihood = -float(np.sum(np.log(powers) + (residual.real**2 + residual.imag**2) / powers))
        likelihood -= float(SMOOTHNESS[: len(background)] @ background**2) / 2
        slopes = [each[1] for each in responses]
        shares = np.array(parts) / powers
        return cls(bins, spectrum, background, terms, powers, shares, columns, slopes, amplitudes, residual, likelihood)

    @classmethod
    def of_noise(cls, bins: Bins, spectrum: Complexes, pause: Callable[[], None]) -> "Fit":
        logs = np.log(np.abs(spectrum) ** 2 + 1e-30) + np.euler_gamma
        return cls.at(bins, spectrum, np.linalg.lstsq(bins.background, logs)[0], ()).refined(pause)

    @property
    def freedom(self) -> int:
        """The real numbers in the spectrum, less those that were fitted to its means."""
        return 2 * len(self.spectrum) - len(self.amplitudes) - 2 * len(self.terms)

    def with_terms(self, terms: tuple[Term, ...]) -> "Fit":
        return Fit.at(self.bins, self.spectrum, self.background, terms)

    def with_term(self, place: int, term: Term) -> "Fit":
        return self.with_terms((*self.terms[:place], term, *self.terms[place + 1 :]))

    def refined(self, pause: Callable[[], None]) -> "Fit":
        """By Fisher's scoring, with Levenberg's damping. `pause` is called between the steps."""
        fit, damping = self, 1e-3
        for _ in range(_MOST_STEPS):
            pause()
            information, score = fit.information()
            for _ in range(6):
                trial = fit._moved(solve(information + damping * np.diag(np.diag(information)), score))
                rise = trial.likelihood - fit.likelihood + fit.absorbed @ np.log(trial.powers / fit.powers)
                if rise > 0:
                    break
                damping *= 8
            else:
                return fit
            fit, damping = trial, damping / 8
            if rise < _CONVERGED:
                break
        return fit

    @functools.cached_property
    def absorbed(self) -> Floats:
        """The share of each bin's noise that the fitted means take up.

        Allowing for it makes the likelihood a restricted one. Without that, the background would fall to nothing in
        the lowest bins, which the trend fits exactly.
        """
        columns = np.hstack([self.columns, *self.slopes]) / np.sqrt(self.powers)[:, None]
        parts = np.vstack([columns.real, columns.imag])
        leverages = ((parts @ solve(parts.T @ parts, np.eye(parts.shape[1]))) * parts).sum(axis=1)
        found: Floats = leverages.reshape(2, -1).mean(axis=0).clip(0, 0.999)
        return found

    def first_of(self, place: int) -> int:
        """Where a term's σ, ω, level, tilt and droop begin among the parameters."""
        return len(self.background) + sum(each.size for each in self.terms[:place])

    def information(self) -> tuple[Floats, Floats]:
        """Fisher's, and the likelihood's gradient, for the background and the terms."""
        bins, count = self.bins, self.first_of(len(self.terms))
        of_powers, of_means = (
            np.zeros((len(self.powers), count)),
            np.empty((len(self.powers), 2 * len(self.terms)), complex),
        )
        of_powers[:, : len(self.background)] = bins.background * self.shares[0][:, None]
        poles = []
        for place, term in enumerate(self.terms):
            first, (cosine, sine) = self.first_of(place), self.amplitudes[2 * place : 2 * place + 2]
            of_means[:, 2 * place : 2 * place + 2] = self.slopes[place] @ np.array([[-cosine, sine], [-sine, -cosine]])
            poles += [first, first + 1]
            if term.level is not None:
                of_powers[:, first : first + 5] = _answer_slopes(bins, term) * self.shares[1 + place][:, None]
        information = (of_powers.T * (1 - self.absorbed)) @ of_powers
        score = of_powers.T @ (np.abs(self.residual) ** 2 / self.powers - 1 + self.absorbed)
        if poles:
            # What the amplitudes can make up for tells nothing of the poles.
            both = np.hstack([of_means, self.columns])
            gram, size = 2 * ((both.conj().T / self.powers) @ both).real, len(poles)
            information[np.ix_(poles, poles)] += gram[:size, :size] - gram[:size, size:] @ solve(
                gram[size:, size:], gram[size:, :size]
            )
            score[poles] += 2 * ((of_means.conj().T / self.powers) @ self.residual).real
        smoothness = SMOOTHNESS[: len(self.background)]
        information[np.diag_indices(len(smoothness))] += smoothness
        score[: len(smoothness)] -= smoothness * self.background
        # A weak belief that keeps a tilt, or a background that the modes hide, from running away.
        weak = [
            *range(len(self.background)),
            *(self.first_of(at) + 2 for at, it in enumerate(self.terms) if it.size > 2),
        ]
        information[weak, weak] += 0.02
        tilts = [each + 1 for each in weak[len(self.background) :]]
        information[tilts, tilts] += 4
        droops = [each + 1 for each in tilts]
        information[droops, droops] += 0.2
        for tilt, term in zip(tilts, (each for each in self.terms if each.size > 2), strict=True):
            if (term.tilt == 0 and score[tilt] < 0) or (term.tilt == 1 and score[tilt] > 0):
                information[tilt, tilt], score[tilt] = 1e9, 0
            if term.droop == 0 and score[tilt + 1] < 0:
                information[tilt + 1, tilt + 1], score[tilt + 1] = 1e9, 0
        return information, score

    def _moved(self, step: Floats) -> "Fit":
        terms, bins = [], self.bins
        for place, term in enumerate(self.terms):
            own = step[self.first_of(place) :]
            sigma = min(max(term.sigma + own[0], -_MOST_GROWTH / bins.seconds), 20.0)
            moved = term._replace(sigma=sigma, omega=min(max(term.omega + own[1], 0.05), 0.999 * math.pi * bins.rate))
            if term.level is not None:
                moved = moved._replace(
                    level=term.level + min(max(own[2], -3), 3), tilt=min(max(term.tilt + own[3], 0), 1)
                )
                moved = moved._replace(droop=min(max(term.droop + min(own[4], 2), 0), 20))
            terms.append(moved)
        background = self.background + step[: len(self.background)] / max(
            np.abs(step[: len(self.background)]).max() / 3, 1
        )
        return replace(self, background=background).with_terms(tuple(terms))


def solve(gram: Floats, right: Floats) -> Floats:
    """For a symmetric matrix that may be all but singular."""
    scales = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    scaled = gram / scales / scales[:, None] + 1e-11 * np.eye(len(gram))
    found: Floats = (np.linalg.solve(scaled, (right.T / scales).T).T / scales).T
    return found


def level_for(bins: Bins, term: Term, power: float) -> float:
    """The level at which a term's answer to noise has this power at its peak."""
    return math.log(power / _answer(bins, term._replace(level=0.0)).max())


def _answer(bins: Bins, term: Term) -> Floats:
    if term.level is None:
        return np.zeros(len(bins.hertz))
    z = np.exp(term.pole / bins.rate)
    below = np.abs((1 - z * bins.delay) * (1 - z.conjugate() * bins.delay)) ** 2
    level = np.exp(term.level - term.droop * bins.squares)
    return level * (1 - term.tilt + term.tilt * _speed(bins, term)) / np.maximum(below, 1e-40)


def _speed(bins: Bins, term: Term) -> Floats:
    found: Floats = bins.difference / (2 - 2 * math.cos(term.omega / bins.rate))
    return found


def _answer_slopes(bins: Bins, term: Term) -> Floats:
    """The derivatives of its logarithm by σ, ω, the level and the tilt."""
    z, speed = np.exp(term.pole / bins.rate), _speed(bins, term)
    upper, lower = (2 * each * bins.delay / (1 - each * bins.delay + 1e-20) / bins.rate for each in (z, z.conjugate()))
    above = 1 - term.tilt + term.tilt * speed
    of_speed = term.tilt * speed / above / math.tan(term.omega / bins.rate / 2) / bins.rate
    return np.column_stack(
        [
            -(upper + lower).real,
            (lower - upper).imag - of_speed,
            np.ones(len(speed)),
            (speed - 1) / above,
            -bins.squares,
        ]
    )
