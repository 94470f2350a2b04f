"""How the swings of one signal change with time."""

import math
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.signals import Stretch

WINDOW_S = 30.0
EDGES_HZ = np.geomspace(0.05, 5, 121)
_COLUMNS, _LEAST_GOOD = 100, 0.9


class Spectrogram(NamedTuple):
    times: Floats
    """The middle of each window."""
    step_s: float
    amplitudes: Floats
    """(times, bands): the peak of the strongest sine in each band. NaN where too little is known."""


def spectrogram_of(stretch: Stretch, span_s: float) -> Spectrogram:
    """The windows lie on multiples of their step, so that the picture stands still while it scrolls."""
    start_s, rate, values = stretch
    step_s, size = span_s / _COLUMNS, round(WINDOW_S * rate)
    numbers = range(
        math.ceil((start_s + WINDOW_S / 2) / step_s), math.floor((stretch.end_s - WINDOW_S / 2) / step_s) + 1
    )
    times = step_s * np.array(numbers, float)
    amplitudes, is_known = np.full((len(times), len(EDGES_HZ) - 1), np.nan), np.isfinite(values[:, 0])
    if len(times) and is_known.any() and size >= 8:
        rows = (np.rint((times - WINDOW_S / 2 - start_s) * rate).astype(int)[:, None] + np.arange(size)).clip(
            0, len(values) - 1
        )
        parts = np.interp(np.arange(len(values)), np.flatnonzero(is_known), values[is_known, 0])[rows]
        ramp, window = np.linspace(-1, 1, size), np.hanning(size)
        parts -= parts.mean(axis=1, keepdims=True) + np.outer(parts @ ramp / (ramp @ ramp), ramp)
        spectra = np.abs(np.fft.rfft(parts * window, 4 * size)) * 2 / window.sum()
        bins = np.rint(EDGES_HZ * 4 * size / rate).astype(int)
        count = np.count_nonzero(bins[1:] < spectra.shape[1])
        amplitudes[:, :count] = np.maximum.reduceat(spectra, bins[: count + 1], axis=1)[:, :count]
        amplitudes[is_known[rows].mean(axis=1) < _LEAST_GOOD] = np.nan
    return Spectrogram(times, step_s, amplitudes)
