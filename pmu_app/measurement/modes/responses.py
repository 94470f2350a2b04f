"""The free responses of known poles: their amplitudes, and how well those and the poles are known."""

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.model import COVERAGE, SMOOTHNESS, Bins, Complexes, solve

_STEPS = 6


class Responses:
    """A pole has two parameters, its real and imaginary part, and in each signal a cosine and a sine."""

    def __init__(
        self, bins: Bins, poles: Complexes, trend: Complexes, mixtures: Complexes, powers: Floats | None
    ) -> None:
        """The mixtures must have equal and independent noise. Without its `powers`, they are found from them."""
        self._bins, self._poles = bins, poles
        waves, self._slopes = (
            np.stack(each, axis=1) for each in zip(*map(bins.responses, poles.tolist()), strict=True)
        )
        # A real pole has no sine, and stays real.
        self._is_used = np.column_stack([np.ones(len(poles), bool), poles.imag > 0]).ravel()
        self._columns = np.hstack([waves.reshape(len(trend), -1)[:, self._is_used], trend])
        self._weigh(self._background(mixtures) if powers is None else powers)
        amplitudes, levels = self._solved(mixtures)
        information = np.zeros((self._is_used.sum(),) * 2)
        for own, level in zip(amplitudes.T, levels, strict=True):
            # What the amplitudes can make up for tells nothing of the poles.
            slopes = self._slopes_of(own)
            slopes -= self._columns @ (self._to_amplitudes @ slopes).real
            information += ((slopes.conj().T / self._powers) @ slopes).real / level
        self._covariance = np.zeros((len(self._is_used),) * 2)
        self._covariance[np.ix_(self._is_used, self._is_used)] = solve(information, np.eye(len(information)))
        self._amplitudes = amplitudes / np.sqrt(levels)

    def evidence(self, places: list[int]) -> float:
        """The rise of the likelihood's logarithm that these poles bring, beyond what noise gives further mixtures."""
        own = np.flatnonzero(np.isin(np.flatnonzero(self._is_used) // 2, places))
        amplitudes = self._amplitudes[own]
        squares = (amplitudes * solve(self._inverse[np.ix_(own, own)], amplitudes)).sum()
        return float(squares / 2 - len(own) * (amplitudes.shape[1] - 1))

    def covariance(self, place: int) -> Floats:
        """Of a pole's real and imaginary part."""
        return self._covariance[2 * place : 2 * place + 2, 2 * place : 2 * place + 2]

    def widen(self, deviations: Complexes) -> None:
        """Adds these standard deviations of the poles' real and imaginary parts."""
        self._covariance += np.diag(deviations.view(float) ** 2 * self._is_used)

    def in_signals(self, spectra: Complexes) -> tuple[Complexes, Floats, Floats]:
        """For each pole and signal: the complex amplitude at the start, its bound, and the bound at the end."""
        (amplitudes, levels), is_used, count = self._solved(spectra), self._is_used, self._is_used.sum()
        phasors, variances = self._as_phasors(amplitudes), np.empty((2, len(self._poles), len(levels)))
        alone = np.zeros(len(is_used))
        alone[is_used] = np.diag(self._inverse)[:count]
        of_poles = np.kron(np.eye(len(self._poles)), [1, 1j])[:, is_used]
        covariance = self._covariance[np.ix_(is_used, is_used)]
        for at, (own, level) in enumerate(zip(amplitudes.T, levels, strict=True)):
            moves = -self._as_phasors((self._to_amplitudes @ self._slopes_of(own)).real)
            for row, seconds in enumerate((0, self._bins.seconds)):
                then = moves + seconds * phasors[:, at, None] * of_poles
                by_poles = ((then @ covariance) * then.conj()).real.sum(axis=1)
                growth = np.exp(2 * seconds * self._poles.real)
                variances[row, :, at] = (level * alone.reshape(-1, 2).sum(axis=1) + by_poles) / 2 * growth
        first, last = 1.2 * COVERAGE * np.sqrt(np.abs(variances))
        return phasors, first, last

    def _weigh(self, powers: Floats) -> None:
        self._powers, weighted = powers, self._columns.conj().T / powers
        self._inverse = solve((weighted @ self._columns).real, np.eye(len(weighted)))
        self._to_amplitudes = self._inverse @ weighted

    def _solved(self, spectra: Complexes) -> tuple[Floats, Floats]:
        """The amplitudes, and for each signal the variance of a real or imaginary part, in units of the powers."""
        amplitudes = (self._to_amplitudes @ spectra).real
        squares = (np.abs(spectra - self._columns @ amplitudes) ** 2 / self._powers[:, None]).sum(axis=0)
        freedom = 2 * len(spectra) - len(amplitudes) - self._is_used.sum() / spectra.shape[1]
        return amplitudes, squares / max(freedom, 4) + 1e-280

    def _background(self, mixtures: Complexes) -> Floats:
        """A smooth spectrum of the noise, by the restricted likelihood."""
        shapes, count = self._bins.background, mixtures.shape[1]
        weights, belief = np.zeros(shapes.shape[1]), np.diag(SMOOTHNESS[: shapes.shape[1]] + 1e-3)
        for _ in range(_STEPS):
            self._weigh(np.exp(shapes @ weights))
            amplitudes, levels = self._solved(mixtures)
            squares = (np.abs(mixtures - self._columns @ amplitudes) ** 2 / levels).sum(axis=1) / 2 / self._powers
            left = count * (1 - (self._columns * self._to_amplitudes.T).real.sum(axis=1) / 2).clip(0.001, 1)
            step = solve((shapes.T * left) @ shapes + belief, shapes.T @ (squares - left) - belief @ weights)
            weights += step / max(np.abs(step).max() / 2, 1)
        found: Floats = np.exp(shapes @ weights)
        return found

    def _as_phasors(self, amplitudes: Floats) -> Complexes:
        whole = np.zeros((len(self._is_used), *amplitudes.shape[1:]))
        whole[self._is_used] = amplitudes[: self._is_used.sum()]
        return whole[0::2] - 1j * whole[1::2]

    def _slopes_of(self, amplitudes: Floats) -> Complexes:
        """Of one signal's responses, by the poles' real and imaginary parts."""
        phasors = self._as_phasors(amplitudes)
        both = [(self._slopes * np.column_stack([it.real, -it.imag])).sum(axis=2) for it in (phasors, 1j * phasors)]
        return np.stack(both, axis=2).reshape(len(self._slopes), -1)[:, self._is_used]
