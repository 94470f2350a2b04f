"""The spectrum of a stretch of one channel, and its lines."""

from typing import NamedTuple

import numpy as np

from drivers.device import Floats

# Blackman and Harris's four terms keep side lobes under −92 dB. A line is this many bins wide on each side.
_TERMS, _LOBE_BINS = (0.35875, -0.48829, 0.14128, -0.01168), 4
_PADDING, _NEAR_BINS = 4, 16
# A line counts from this far above the median, of all bins and of the near ones, and down to this far.
_OVER_FLOOR_DB, _LOWEST_DB = 15.0, -80.0


class Line(NamedTuple):
    frequency: float
    rms: float
    order: int
    """0 for a tone that is no harmonic."""


class Spectrum(NamedTuple):
    frequencies: Floats
    rms: Floats
    """At each frequency, that of a sine which would peak there."""
    lines: list[Line]
    """The strongest first."""
    reference: float
    """The fundamental's RMS, or else the largest value."""

    def decibels(self, rms: Floats | float) -> Floats:
        return 20 * np.log10(np.maximum(np.divide(rms, self.reference), 1e-9))


def spectrum_of(samples: Floats, sample_rate: float, fundamental_hz: float) -> Spectrum | None:
    """None unless all samples are there, and not all are alike. The mean is taken out."""
    if len(samples) < 16 or not np.isfinite(samples).all() or not np.ptp(samples):
        return None
    angles = 2 * np.pi * np.arange(len(samples)) / len(samples)
    window = np.sum([term * np.cos(order * angles) for order, term in enumerate(_TERMS)], axis=0)
    size = 1 << (_PADDING * len(samples) - 1).bit_length()
    centred = samples - np.average(samples, weights=window)
    rms = np.abs(np.fft.rfft(centred * window, size)) * np.sqrt(2) / window.sum()
    frequencies, bin_hz = np.fft.rfftfreq(size, 1 / sample_rate), sample_rate / len(samples)
    least = max(np.median(rms) * 10 ** (_OVER_FLOOR_DB / 20), rms.max() * 10 ** (_LOWEST_DB / 20))
    peaks = np.flatnonzero((rms[1:-1] > rms[:-2]) & (rms[1:-1] >= rms[2:]) & (rms[1:-1] > least)) + 1
    # A step within the stretch gives each line a wide skirt, whose ripples are no tones.
    reach, peaks = round(_NEAR_BINS * size / len(samples)), peaks[np.argsort(-rms[peaks])][:200]
    around = np.array([np.median(rms[max(peak - reach, 0) : peak + reach]) for peak in peaks.tolist()])
    peaks = peaks[(rms[peaks] > around * 10 ** (_OVER_FLOOR_DB / 20)) | (rms[peaks] > rms.max() / 100)]
    # The top of such a lobe is a parabola in the logarithm.
    low, middle, high = (np.log(rms[peaks + step] + 1e-300) for step in (-1, 0, 1))
    shifts = (low - high) / (2 * (low - 2 * middle + high))
    hertz, levels = (peaks + shifts) * sample_rate / size, np.exp(middle - (low - high) * shifts / 4)
    near = np.flatnonzero(np.abs(hertz - fundamental_hz) < max(0.1 * fundamental_hz, bin_hz))
    first, reference = (hertz[near[0]], levels[near[0]]) if len(near) else (fundamental_hz, rms.max())
    orders = np.rint(hertz / first)
    orders *= np.abs(hertz - orders * first) < bin_hz * _LOBE_BINS / 4
    lines = [Line(*each) for each in zip(hertz.tolist(), levels.tolist(), orders.astype(int).tolist(), strict=True)]
    return Spectrum(frequencies, rms, lines, float(reference))
