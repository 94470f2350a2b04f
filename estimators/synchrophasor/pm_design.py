"""The filter tables of `pm-class`, one set for each step of a fine frequency grid.

The model is x(τ) = Re[(p0 + p1 τ + p2 τ²) exp(jωτ)] + disturbance. The disturbance's covariance
holds white noise that grows towards the ends of the window, DC, and every harmonic of ω with the
gain and the alias that the decimator gives it. Generalised least squares then yields the best
linear filters for p0, p1 and p2 at any sample rate, whole multiple of the frequency or not.
For currents it also holds decaying offsets, and far stronger harmonics.
"""

import functools
from typing import NamedTuple

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Floats

HALF_WINDOW_CYCLES = 1.6
# Frequencies are in units of nominal.
LOWEST_BIN, BIN_WIDTH, BINS = 0.75, 0.005, 101
LOWEST_TONE, TONE_WIDTH, HIGHEST_TONE = 0.08, 0.02, 8.0
# A tone any closer to the fundamental could be confused with modulation.
TONE_CLEARANCE = 0.3
_WINDOW_BETA = 3.0
# Powers of the disturbances, in units of the noise at the middle of the window.
_HARMONIC_POWER = 3e3
_DC_POWER = 1e8
_HIGHEST_HARMONIC = 50
# For currents. They keep the error from 100 % THD, or from a full offset, near 0.03 %, and add 5 % to the noise.
_CURRENT_HARMONIC_POWER, _OFFSET_POWER = 3e6, 3e4
_OFFSET_CYCLES = np.geomspace(0.5, 8, 6)
# The plain fit overshoots a step by more than class P allows. Averaging the fitted parabola over
# this many cycles (one standard deviation) trades the overshoot for a little droop.
SMOOTHING_CYCLES = 0.3
NOISE, CUBIC, QUARTIC = range(3)


class Design(NamedTuple):
    fit: Floats
    """(bins, 6, n): rows for the real and imaginary parts of p0, p1 and p2, with τ in samples."""
    residual: Floats
    """(bins, n, n): M, for which xᵀMx is the weighted squared residual of the fit."""
    errors: Floats
    """(bins, 3, 3): for each of the phasor, p1 and p2, the variance that white noise gives one of its
    parts for each unit of xᵀMx (NOISE), and the error from a p3 or p4 of one (CUBIC, QUARTIC)."""
    tones: Floats
    """(tones, 2, n): a cosine and a sine at each trial frequency."""
    tone_gain: Floats
    """(bins, tones, 2): 1 / (tᵀMt), or 0 where no tone is looked for."""
    tone_leak: Floats
    """(bins, tones, 6): what each tone adds to the fit. By symmetry only one of its parts adds to a row."""


@functools.lru_cache(maxsize=8)
def design(sample_rate: float, nominal_frequency: float, half: int, is_current: bool) -> Design:
    """For a window of `half` samples on each side."""
    sampling = Sampling(sample_rate, nominal_frequency, 1, 1, is_current=is_current)
    times = np.arange(-half, half + 1.0)
    bins = LOWEST_BIN + BIN_WIDTH * np.arange(BINS)
    fit, residual, errors = filters(sampling, bins, times, 0.0)

    trial = np.arange(LOWEST_TONE, min(HIGHEST_TONE, 0.48 * sampling.cycle), TONE_WIDTH)
    angles = 2 * np.pi / sampling.cycle * np.outer(trial, times)
    tones = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    flat = tones.reshape(-1, len(times))
    energy = np.array([np.sum(flat @ matrix * flat, axis=1) for matrix in residual]).reshape(BINS, -1, 2)
    # A short window has too few samples to tell a tone from noise. A current's fit leaves too few to tell one from
    # a step, so there tones wait for the spectrum.
    allowed = (np.abs(trial - bins[:, None]) >= TONE_CLEARANCE) & (len(times) >= 19 and not is_current)
    tone_gain = np.where(allowed[:, :, None], 1 / np.maximum(energy, 1e-9), 0.0)
    tone_leak = (fit @ tones.sum(axis=1).T).mT
    return Design(*map(np.ascontiguousarray, (fit, residual, errors, tones, tone_gain, tone_leak)))


def filters(sampling: Sampling, bins: Floats, times: Floats, tones: Floats | float) -> tuple[Floats, Floats, Floats]:
    """The first three tables of a design. `tones` is the covariance of any interference, in units of the noise."""
    half = times[-1]
    carrier = np.exp(-2j * np.pi / sampling.cycle * np.outer(bins, times))
    taylor = np.ascontiguousarray(carrier[:, :, None] * (times[:, None] / half) ** np.arange(5)).view(np.float64)
    model = taylor[:, :, :6]
    precision = np.linalg.inv(_disturbance_covariance(sampling, bins, times) + tones)
    weighted = model.mT @ precision
    fit = np.linalg.solve(weighted @ model, weighted)
    residual = precision - weighted.mT @ fit
    fit /= np.repeat(half ** np.arange(3), 2)[:, None]

    given = fit.copy()
    given[:, :2] += (SMOOTHING_CYCLES * sampling.cycle) ** 2 * fit[:, 4:]
    noise = toeplitz(_decimated_noise(sampling, len(times)))
    variances = np.sum(given @ noise * given, axis=2).reshape(-1, 3, 2).mean(axis=2)
    variances /= np.maximum(np.sum(residual * noise, axis=(1, 2)), 1e-3)[:, None]
    leaks = np.sqrt(np.sum((given @ taylor[:, :, 6:]).reshape(-1, 3, 2, 2, 2) ** 2, axis=(2, 4)) / 2)
    return fit, residual, np.concatenate([variances[:, :, None], leaks * half ** np.array([3, 4])], axis=2)


def toeplitz(by_lag: Floats) -> Floats:
    lags = np.arange(by_lag.shape[-1])
    return by_lag[..., np.abs(lags[:, None] - lags)]


def _decimated_noise(sampling: Sampling, length: int) -> Floats:
    """The autocorrelation that the decimator gives white noise."""
    taps = sampling.taps
    shifts = range(0, length * sampling.factor, sampling.factor)
    return np.array([taps[shift:] @ taps[: max(0, len(taps) - shift)] for shift in shifts]) / (taps @ taps)


def _disturbance_covariance(sampling: Sampling, bins: Floats, times: Floats) -> Floats:
    orders = np.arange(2, _HIGHEST_HARMONIC + 1)
    hertz = np.outer(bins, orders) * sampling.nominal_frequency
    # The converter's own filter is trusted to remove what lies above half of the input rate.
    present = hertz <= 0.5 * sampling.sample_rate
    level = _CURRENT_HARMONIC_POWER if sampling.is_current else _HARMONIC_POWER
    powers = level * present * sampling.gain(np.where(present, hertz, 0)) ** 2
    lags = np.arange(len(times))
    # Each harmonic is a narrow band, because the fundamental may lie anywhere in its bin.
    band = np.sinc(np.outer(orders, lags) * BIN_WIDTH / sampling.cycle)
    waves = np.cos(2 * np.pi / sampling.rate * hertz[:, :, None] * lags)
    by_lag = _DC_POWER + np.sum(powers[:, :, None] * band * waves, axis=1)
    outwards = times / np.where(times > 0, times[-1] + 1, times[0] - 1)
    window = np.i0(_WINDOW_BETA * np.sqrt(1 - outwards**2)) / np.i0(_WINDOW_BETA)
    covariance = toeplitz(by_lag) + np.diag(1 / window)
    if sampling.is_current:
        decays = np.exp((times[0] - times[:, None]) / (sampling.cycle * _OFFSET_CYCLES))
        covariance += _OFFSET_POWER / len(_OFFSET_CYCLES) * decays @ decays.T
    return covariance
