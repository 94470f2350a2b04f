"""The amplitude of each mode in each signal, once its pole is known."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.mode import Mode, decay_of
from pmu_app.measurement.modes.model import COVERAGE, Bins, Complexes, Fit, solve


def free_responses(fit: Fit, poles: Sequence[complex], spectra: Complexes) -> tuple[Complexes, Floats, Floats]:
    """For each pole and signal: the complex amplitude at the start, its bound, and the bound at the end."""
    bins, count = fit.bins, 2 * len(poles)
    responses = [bins.responses(pole) for pole in poles]
    plain = np.hstack([*(each[0] for each in responses), bins.trend])
    weighted = plain.conj().T / fit.powers
    amplitudes = solve((weighted @ plain).real, (weighted @ spectra).real)
    # With the slopes, the bounds take in what is not known of the poles.
    columns = np.hstack([plain, *(each[1] for each in responses)])
    covariance = solve(((columns.conj().T / fit.powers) @ columns).real, np.eye(columns.shape[1]))
    levels = (np.abs(spectra - plain @ amplitudes) ** 2 / fit.powers[:, None]).sum(axis=0)
    levels /= max(2 * len(spectra) - columns.shape[1], 4)

    def bounds(seconds: float) -> Floats:
        to_then = np.eye(count, len(covariance)) + seconds * np.eye(count, len(covariance), plain.shape[1])
        variances = np.abs(np.diag(to_then @ covariance @ to_then.T)).reshape(-1, 2).mean(axis=1)
        return 1.2 * COVERAGE * np.sqrt(np.outer(variances * np.exp(2 * seconds * np.real(poles)), levels))

    return amplitudes[0:count:2] - 1j * amplitudes[1:count:2], bounds(0.0), bounds(bins.seconds)


def with_free_shape(mode: Mode, phasors: Complexes, bounds: Floats, final_bounds: Floats) -> Mode:
    growth, strongest = math.exp(-decay_of(mode) * (mode.end - mode.start)), int(np.argmax(np.abs(phasors)))
    # The shape is known best where the swing is largest.
    found = _with_shape(mode, phasors, np.minimum(bounds, final_bounds / max(growth, 1e-100)))
    return replace(
        found,
        amplitude_bound=float(bounds[strongest]),
        final_amplitude=found.amplitude * growth,
        final_amplitude_bound=float(final_bounds[strongest]),
    )


def with_ambient_shape(mode: Mode, fit: Fit, place: int, spectra: Complexes) -> Mode:
    """Each signal's cross-spectrum with the fitted mixture is split among the modes and the background."""
    bins, share = fit.bins, fit.shares[1 + place]
    weighted = bins.trend.conj().T / fit.powers
    rests = spectra - bins.trend @ solve((weighted @ bins.trend).real, (weighted @ spectra).real)
    mixture = fit.spectrum - bins.trend @ fit.amplitudes[2 * len(fit.terms) :]
    others = [each for at, each in enumerate(fit.shares[1:]) if at != place and each.any()]
    shares = np.column_stack([share, *others, fit.shares[0][:, None] * bins.background[:, :3]])
    weighted = shares.T * np.sqrt(share) * mixture.conj() / fit.powers
    to_gains = np.linalg.pinv((weighted * mixture).real @ shares) @ weighted
    gains = to_gains @ rests
    errors = COVERAGE * np.sqrt(np.abs(to_gains[0]) ** 2 @ np.abs(rests - shares @ gains * mixture[:, None]) ** 2)
    # A broad mode has no sharp border with its neighbours, and that makes it vaguer than its scatter says.
    vagueness, peak = mode.damping / 100, peak_of(share * fit.powers, bins)
    found = _with_shape(mode, peak * gains[0], peak * np.hypot(errors, 0.7 * vagueness * np.abs(gains[0]).max()))
    # Its power is the mean of about as many independent values as its decay has nepers in the stretch.
    scatter = COVERAGE / 2 / math.sqrt(min(decay_of(mode) * bins.seconds, share.sum()))
    bound = math.hypot(found.amplitude_bound, scatter * found.amplitude, vagueness * found.amplitude)
    return replace(found, amplitude_bound=bound, final_amplitude=found.amplitude, final_amplitude_bound=bound)


def peak_of(powers: Floats, bins: Bins) -> float:
    """That of a sine with the same power."""
    return 2 * math.sqrt(powers.sum() / bins.count)


def _with_shape(mode: Mode, phasors: Complexes, errors: Floats) -> Mode:
    at = int(np.argmax(np.abs(phasors)))
    amplitude, shape = float(abs(phasors[at])) or 1e-300, phasors / (phasors[at] or 1)
    bounds = np.hypot(errors, np.abs(shape) * errors[at]) / amplitude
    shape[at], bounds[at] = 1, 0
    return replace(mode, amplitude=amplitude, amplitude_bound=float(errors[at]), shape=shape, shape_bound=bounds)
