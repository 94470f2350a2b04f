"""The harmonic subgroups of IEC 61000-4-7: each harmonic's line of a 0.2 s spectrum, with the two beside it."""

from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from estimators.sine_fit import fit_sines

HIGHEST_ORDER = 50


class Harmonics(NamedTuple):
    orders: np.ndarray
    percent: Floats
    """(orders, phases), of each phase's fundamental. NaN for a dead phase."""

    @property
    def thd_percent(self) -> Floats:
        return np.sqrt(np.sum(self.percent**2, axis=0))


def window_cycles(nominal_frequency: float) -> int:
    return 12 if 55 < nominal_frequency < 65 else 10


def measure_harmonics(volts: Floats, sample_rate: float, frequency: float, cycles: int = 10) -> Harmonics | None:
    """Over the last `cycles`, for orders from 2 up as far as the sample rate allows. None if samples are missing."""
    if not 0 < frequency < sample_rate or len(volts) < round(cycles * sample_rate / frequency):
        return None
    # Plain averaging keeps the fit small at high rates. Its droop is undone below.
    factor = max(1, int(sample_rate / frequency // 256))
    rate = sample_rate / factor
    count = min(round(cycles * rate / frequency), len(volts) // factor)
    averaged = volts[-count * factor :].reshape(count, factor, volts.shape[1]).mean(axis=1)
    if not np.isfinite(averaged).all():
        return None
    # The cycles fill no whole number of samples. Fitting the strong lines first keeps them from leaking.
    fit = fit_sines(averaged, rate, frequency, HIGHEST_ORDER, search=0)
    orders = np.arange(1, len(fit.harmonics) + 1)
    if len(orders) < 2:
        return None
    powers = np.abs(fit.harmonics) ** 2
    for side in (-1, 1):
        waves = np.exp(-2j * np.pi * fit.frequency / rate * np.outer(orders + side / cycles, np.arange(count)))
        powers += np.abs(waves @ fit.residual * (2 / count)) ** 2
    turns = orders * fit.frequency / sample_rate
    peaks = np.sqrt(powers) / (np.sinc(turns * factor) / np.sinc(turns))[:, None]
    fundamentals = np.where(peaks[0] > 0.02 * peaks[0].max(), peaks[0], np.nan)
    return Harmonics(orders[1:], 100 * peaks[1:] / fundamentals)


def highest_order(sample_rate: float, frequency: float) -> int:
    """With room for the frequency to rise."""
    return min(int(0.475 * sample_rate / frequency), HIGHEST_ORDER)


def thd_of_windows(windows: Floats, frequencies: Floats, sample_rate: float, orders: int) -> Floats:
    """In percent, for (windows, samples, phases) of about ten cycles each. NaN for a dead phase or a lost sample.

    It is a hundred times quicker than the fit. A Hann window keeps each line within the five bins around it.
    """
    count = windows.shape[1]
    taper = np.hanning(count + 1)[:count, None]
    spectra = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper, axis=1)
    lines = np.rint(np.outer(frequencies * count / sample_rate, np.arange(1, orders + 1))).astype(int)
    bins = lines[:, :, None] + np.arange(-2, 3)
    near = spectra[np.arange(len(windows))[:, None, None], np.clip(bins, 0, spectra.shape[1] - 1)]
    powers = np.sum(np.abs(near) ** 2, axis=2, where=(bins < spectra.shape[1])[..., None])
    fundamentals = np.where(powers[:, 0] > 0.02**2 * powers[:, 0].max(axis=1, keepdims=True), powers[:, 0], np.nan)
    return 100 * np.sqrt(powers[:, 1:].sum(axis=1) / fundamentals)
