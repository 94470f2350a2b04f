"""The filter tables of `pm-class`, one set for each step of a fine frequency grid.

The model is x(τ) = Re[(p0 + p1 τ + p2 τ²) exp(jωτ)] + disturbance. The disturbance's covariance
holds white noise that grows towards the ends of the window, DC, and every harmonic of ω with the
gain and the alias that the decimator gives it. Generalised least squares then yields the best
linear filters for p0, p1 and p2 at any sample rate, whole multiple of the frequency or not.
"""

import functools
from typing import NamedTuple

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Floats

HALF_WINDOW_CYCLES = 1.6
# Frequencies are in units of nominal.
LOWEST_BIN, BIN_WIDTH, BINS = 0.75, 0.005, 101
LOWEST_TONE, TONE_WIDTH, HIGHEST_TONE = 0.08, 0.02, 4.5
# A tone any closer to the fundamental could be confused with modulation.
TONE_CLEARANCE = 0.3
_WINDOW_BETA = 3.0
# Powers of the disturbances, in units of the noise at the middle of the window.
_HARMONIC_POWER = 3e3
_DC_POWER = 1e8
_HIGHEST_HARMONIC = 50


class Design(NamedTuple):
    fit: Floats
    """(bins, 6, n): rows for the real and imaginary parts of p0, p1 and p2, with τ in samples."""
    residual: Floats
    """(bins, n, n): M, for which xᵀMx is the weighted squared residual of the fit."""
    tones: Floats
    """(tones, 2, n): a cosine and a sine at each trial frequency."""
    tone_gain: Floats
    """(bins, tones, 2): 1 / (tᵀMt), or 0 where no tone is looked for."""
    tone_leak: Floats
    """(bins, tones, 6): what each tone adds to the fit. By symmetry only one of its parts adds to a row."""


@functools.lru_cache(maxsize=8)
def design(sample_rate: float, nominal_frequency: float) -> Design:
    sampling = Sampling(sample_rate, nominal_frequency, 1, 1)
    half = int(HALF_WINDOW_CYCLES * sampling.cycle)
    times = np.arange(-half, half + 1.0)
    to_step = 2 * np.pi / sampling.cycle
    bins = LOWEST_BIN + BIN_WIDTH * np.arange(BINS)

    carrier = np.exp(-1j * to_step * np.outer(bins, times))
    taylor = carrier[:, :, None] * (times[:, None] / half) ** np.arange(3)
    model = np.ascontiguousarray(taylor).view(np.float64)
    precision = np.linalg.inv(_disturbance_covariance(sampling, bins, times))
    weighted = model.mT @ precision
    fit = np.linalg.solve(weighted @ model, weighted)
    residual = precision - weighted.mT @ fit
    fit /= np.repeat(float(half) ** np.arange(3), 2)[:, None]

    trial = np.arange(LOWEST_TONE, min(HIGHEST_TONE, 0.48 * sampling.cycle), TONE_WIDTH)
    angles = to_step * np.outer(trial, times)
    tones = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    flat = tones.reshape(-1, len(times))
    energy = np.array([np.sum(flat @ matrix * flat, axis=1) for matrix in residual]).reshape(BINS, -1, 2)
    # A short window has too few samples to tell a tone from noise.
    allowed = (np.abs(trial - bins[:, None]) >= TONE_CLEARANCE) & (len(times) >= 19)
    tone_gain = np.where(allowed[:, :, None], 1 / np.maximum(energy, 1e-9), 0.0)
    tone_leak = (fit @ tones.sum(axis=1).T).mT
    return Design(*map(np.ascontiguousarray, (fit, residual, tones, tone_gain, tone_leak)))


def _disturbance_covariance(sampling: Sampling, bins: Floats, times: Floats) -> Floats:
    orders = np.arange(2, _HIGHEST_HARMONIC + 1)
    hertz = np.outer(bins, orders) * sampling.nominal_frequency
    # The converter's own filter is trusted to remove what lies above half of the input rate.
    present = hertz <= 0.5 * sampling.sample_rate
    powers = _HARMONIC_POWER * present * sampling.gain(np.where(present, hertz, 0)) ** 2
    lags = np.arange(len(times))
    # Each harmonic is a narrow band, because the fundamental may lie anywhere in its bin.
    band = np.sinc(np.outer(orders, lags) * BIN_WIDTH / sampling.cycle)
    waves = np.cos(2 * np.pi / sampling.rate * hertz[:, :, None] * lags)
    by_lag = _DC_POWER + np.sum(powers[:, :, None] * band * waves, axis=1)
    window = np.i0(_WINDOW_BETA * np.sqrt(1 - (times / (times[-1] + 1)) ** 2)) / np.i0(_WINDOW_BETA)
    return by_lag[:, np.abs(lags[:, None] - lags)] + np.diag(1 / window)
