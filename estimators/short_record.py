"""The one report of a record that is too short for any other, from a fit of the whole."""

import math

import numpy as np

from estimators.decimator import Sampling
from estimators.drafts import DRAFT
from estimators.kernel import Floats, Records
from estimators.reports import GAP, NO_SIGNAL, OUT_OF_RANGE, SHORT_RECORD
from estimators.sample_window import LARGEST_SAMPLE
from estimators.sine_fit import SineFit, fit_sines

SHORTEST_RECORD_CYCLES = 1.5
# What bends the fundamental is the noise up to this many times the nominal frequency.
_NOISE_BAND = 4
# Of the AC power, in the fundamental.
_LEAST_SHARE, _LEAST_CURRENT_SHARE = 0.7, 0.2


def draft_of_whole(samples: Floats, sampling: Sampling, min_rms: float, frequency: float | None = None) -> Records:
    """At the middle of (n, channels) samples. The caller gives the draft its instant, and may know its frequency."""
    drafts = np.zeros(1, DRAFT)
    drafts["quality"], drafts["frequency_scale"] = SHORT_RECORD, 1.0
    drafts["rocof"] = drafts["rocof_bound"] = drafts["tones"] = drafts["modulation"] = np.nan
    if not np.all(np.abs(samples) < LARGEST_SAMPLE):
        drafts["quality"] |= GAP
        return drafts
    nominal, seconds = sampling.nominal_frequency, len(samples) / sampling.sample_rate
    fit = fit_sines(samples, sampling.sample_rate, frequency or nominal, search=None if frequency else 0.3)
    drafts["phasors"][0, : sampling.channels], drafts["frequency"] = fit.harmonics[0] / math.sqrt(2), fit.frequency
    if (
        fit.fundamental_share < (_LEAST_CURRENT_SHARE if sampling.is_current else _LEAST_SHARE)
        or fit.rms.max() <= min_rms
    ):
        drafts["quality"] |= NO_SIGNAL
        return drafts
    if abs(fit.frequency - nominal) > 0.25 * nominal:
        drafts["quality"] |= OUT_OF_RANGE
    # Two deviations of the Cramér-Rao bound, for the samples that are independent and not used up by the fit.
    independent = min(len(samples), 2 * _NOISE_BAND * nominal * seconds)
    bounds = 2 * np.sqrt(2 * _noise_in_band(fit, independent) / independent)
    drafts["phasor_bounds"][0, : sampling.channels] = bounds
    drafts["frequency_bound"] = math.sqrt(6 * np.mean(bounds**2) / np.sum(fit.rms**2)) / (2 * math.pi * seconds)
    return drafts


def _noise_in_band(fit: SineFit, independent: float) -> Floats:
    """The power of each channel's noise in a band that holds so many independent samples.

    So few can seem quiet by chance, so it is never less than that band's share of all the noise.
    """
    count, orders = len(fit.residual), len(fit.harmonics)
    whole = np.mean(fit.residual**2, axis=0) / max(1 - (2 * orders + 2) / count, 0.1)
    lines = np.fft.rfft(fit.residual, axis=0)[: math.ceil(independent / 2) + 1]
    unused = max(1 - (2 * min(orders, _NOISE_BAND) + 2) / independent, 0.1)
    in_band = 2 * np.sum(np.abs(lines) ** 2, axis=0) / count**2 / unused
    return np.clip(in_band, whole * independent / count, whole)
