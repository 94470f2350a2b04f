"""The amplitude of each mode in each signal, once its pole is known."""

import math
from dataclasses import replace

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.mode import Mode, decay_of
from pmu_app.measurement.modes.model import COVERAGE, Bins, Complexes, Fit, solve

# What other modes leak into an ambient amplitude and shape is in no scatter. Simulated grids of up to three modes give
# these factors.
_NEIGHBOURS_IN_AMPLITUDE, _NEIGHBOURS_IN_SHAPE = 1.25, 2.0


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
    # A mode has no sharp border with its neighbours, least of all a broad one, so it is vaguer than its scatter says.
    vagueness, peak = mode.damping / 100, peak_of(share * np.abs(mixture) ** 2, bins)
    found = _with_shape(mode, peak * gains[0], peak * np.hypot(1.6 * errors, vagueness * np.abs(gains[0]).max()))
    # Its power is the mean of about as many independent values as its decay has nepers in the stretch.
    scatter = COVERAGE / 2 / math.sqrt(max(min(decay_of(mode) * bins.seconds, share.sum()), 1))
    bound = _NEIGHBOURS_IN_AMPLITUDE * math.hypot(
        found.amplitude_bound, scatter * found.amplitude, vagueness * found.amplitude
    )
    found = replace(found, shape_bound=_NEIGHBOURS_IN_SHAPE * found.shape_bound)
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
