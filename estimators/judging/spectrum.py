"""The spectrum of the recent past, and the tones that stand out in it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Complexes, Floats, Records, inner, kernel, leaf, power, quantile

# A Kaiser window with side lobes at −82 dB. Its main lobe is a little under LOBE_BINS wide on each side.
_KAISER_BETA = 11.0
LOBE_BINS = 4
_NOISE_BINS = float(np.mean(np.kaiser(401, _KAISER_BETA) ** 2) / np.mean(np.kaiser(401, _KAISER_BETA)) ** 2)
_LEAST_LEVEL = 2e-4
_TIMES_FLOOR = 40.0
_FLOOR_POINTS, _FLOOR_SHARE = 24, 0.3
# The mean power of noise against the least of a few bins.
_TIMES_LOWEST = 4.0
# Noise counts as interference if this share of the band is so many times the valley's power, and has this level.
_BROAD_SHARE, _TIMES_VALLEY, _LEAST_BROAD_LEVEL = 0.35, 8.0, 5e-4
_HIGHEST_ORDER = 50.5
# In bins. Anything slower is the drift of an offset.
_LOWEST_PEAK = 2
# The noise is taken for at least this share of the fundamental's power, which keeps the filters' design stable.
_QUIETEST = 1e-9
# Each null is made this wide, so that a tone may drift a little before the next look.
_DRIFT_BINS = 0.05


class Spectrum(NamedTuple):
    powers: Floats
    """Summed over the phases, with the strongest fundamental's peak amplitude as the unit."""
    bin_hz: float
    resolution_hz: float
    """One over the length of the stretch. Zeros fill it up to a quick size, so the bins may be finer."""
    fundamental_hz: float
    peaks: Floats
    """Rows of Hz and level, for the strongest phase, and 1 for a line or 0 for a bump in broadband noise.

    Harmonics are among them, the fundamental is not.
    """
    lines: Complexes
    """(phases, bins)"""

    def level_at(self, hertz: Floats) -> Floats:
        return np.sqrt(np.interp(hertz / self.bin_hz, np.arange(len(self.powers)), self.powers))

    def phasors_at(self, hertz: float) -> Complexes:
        """Of each phase, with the angle that a tone there has at the middle of the stretch."""
        line = min(round(hertz / self.bin_hz), len(self.powers) - 1)
        middle = 1 / (2 * self.resolution_hz) - 1 / (4 * self.bin_hz * (len(self.powers) - 1))
        return self.lines[:, line] * np.exp(2j * np.pi * line * self.bin_hz * middle)

    def valley(self, reach_hz: float) -> float:
        """The usual power between the fundamental's lobe and `reach_hz` from it. Modulation at many rates raises it."""
        centre, near = self.fundamental_hz / self.bin_hz, LOBE_BINS * self.resolution_hz / self.bin_hz
        far = max(reach_hz / self.bin_hz, near + 1)
        sides = (
            self.powers[max(round(centre + low), 0) : round(centre + high) + 1]
            for low, high in ((-far, -near), (near, far))
        )
        return _TIMES_LOWEST * math.sqrt(math.prod(float(side.min()) if len(side) else 0.0 for side in sides))


@functools.lru_cache(maxsize=8)
def _window(length: int) -> Floats:
    window = np.kaiser(length, _KAISER_BETA)
    return window * (2 / window.sum())


def measure_spectrum(samples: Floats, stop: int, length: int, sampling: Sampling, peak: float, near: float) -> Spectrum:
    """Of the `length` samples before column `stop`, whose fundamental has about this peak and lies `near` Hz."""
    octave = 2 ** max(0, length.bit_length() - 4)
    size = octave * next(each for each in (8, 9, 10, 12, 15, 16) if each * octave >= length)
    tapered = np.zeros((len(samples), size))
    _taper(samples, stop - length, _window(length), 1 / peak, tapered)
    bin_hz = sampling.rate / size
    highest = min(_HIGHEST_ORDER * near, sampling.rate / 2)
    lines = np.fft.rfft(tapered)
    powers, fundamental, peaks = _find_peaks(lines, near / bin_hz, size / length, highest / bin_hz)
    peaks[:, 0] *= bin_hz
    if sampling.factor > 1:
        peaks[:, 1] *= sampling.gain(near) / sampling.gain(peaks[:, 0])
    return Spectrum(powers, bin_hz, sampling.rate / length, fundamental * bin_hz, peaks, lines)


def is_broadband(spectrum: Spectrum, target: Sampling, clear_hz: float) -> bool:
    """True if much of the target's band is far stronger than what lies within `clear_hz` of the fundamental."""
    band = _band(spectrum, target)
    strong = float(np.partition(band, place := int((1 - _BROAD_SHARE) * len(band)))[place])
    return strong > _LEAST_BROAD_LEVEL**2 and strong > _TIMES_VALLEY * spectrum.valley(clear_hz)


def _band(spectrum: Spectrum, target: Sampling) -> Floats:
    return spectrum.powers[1 : max(2, round(target.rate / 2 / spectrum.bin_hz))]


def autocorrelation(spectrum: Spectrum, clear_hz: float, source: Sampling, target: Sampling, count: int) -> Floats:
    """Of the interference from `clear_hz` off the fundamental, at the target's first `count` lags, against its noise.

    The noise is at least what lies nearer to the fundamental. That may be modulation, which a deep null would distort.
    """
    bins_hz, powers, band = np.arange(len(spectrum.powers)) * spectrum.bin_hz, spectrum.powers, _band(spectrum, target)
    distances = np.abs(bins_hz - spectrum.fundamental_hz)
    # Harmonics too, because a tone can hide in the lobe of one.
    hertz = spectrum.peaks[np.abs(spectrum.peaks[:, 0] - spectrum.fundamental_hz) >= clear_hz, 0]
    is_kept = (np.abs(bins_hz[:, None] - hertz) <= (LOBE_BINS + 1) * spectrum.resolution_hz).any(axis=1)
    is_kept &= distances > LOBE_BINS * spectrum.resolution_hz
    floor = spectrum.valley(clear_hz)
    if is_broadband(spectrum, target, clear_hz):
        # One look at noise has deep dips, which the next will not have.
        is_kept = (distances >= clear_hz) & (bins_hz < target.rate)
        powers = np.convolve(powers * is_kept, np.full(5, 0.2), "same")
    else:
        floor = max(floor, float(np.quantile(band, _FLOOR_SHARE)) * 1.5)
    kept_hz, lags = bins_hz[is_kept], np.arange(count) / target.rate
    powers = powers[is_kept] * (target.gain(kept_hz) / source.gain(kept_hz)) ** 2
    noise = max(floor * len(band), _QUIETEST * float(spectrum.powers.max()))
    # The window widens every tone. Dividing by its own autocorrelation makes them sharp again.
    widening = np.interp(lags * spectrum.resolution_hz, *_window_autocorrelation())
    drift = np.exp(-0.5 * (2 * np.pi * _DRIFT_BINS * spectrum.resolution_hz * lags) ** 2)
    return np.cos(2 * np.pi * np.outer(lags, kept_hz)) @ powers * drift / (widening * noise)


@functools.cache
def _window_autocorrelation() -> tuple[Floats, Floats]:
    window = _window(4001)
    by_lag = np.correlate(window, window, "full")[len(window) - 1 :]
    return np.linspace(0, 1, len(window)), by_lag / by_lag[0]


@leaf
def _taper(samples: Floats, first: int, window: Floats, scale: float, tapered: Floats) -> None:
    for channel in range(len(samples)):
        stretch, mean = samples[channel, first:], 0.0
        for index in range(len(window)):
            mean += window[index] * stretch[index]
        mean /= 2
        for index in range(len(window)):
            tapered[channel, index] = (stretch[index] - mean) * (window[index] * scale)


@kernel
def _find_peaks(lines: Records, near: float, padding: float, highest: float) -> tuple[Floats, float, Floats]:
    """The powers, the fundamental's place, and each other peak's place and level. Places are in bins."""
    powers = np.zeros(lines.shape[1])
    for channel in range(len(lines)):
        for line in range(len(powers)):
            powers[line] += power(lines[channel, line])
    lobe = LOBE_BINS * padding
    low, high = max(1, int(near - lobe)), min(len(powers) - 1, int(near + lobe) + 2)
    # By its energy, because a moving frequency flattens the peak.
    strongest, moment, total = 0.0, 0.0, 0.0
    for channel in range(len(lines)):
        energy = 0.0
        for line in range(low, high):
            energy += power(lines[channel, line])
            moment += power(lines[channel, line]) * line
        strongest, total = max(strongest, energy), total + energy
    strongest /= _NOISE_BINS * padding

    peaks, count = np.empty((len(powers) // 2, 3)), 0
    floor = np.empty(_FLOOR_POINTS)
    least = _LEAST_LEVEL**2 * strongest
    for line in range(_LOWEST_PEAK, min(len(powers) - 1, int(highest))):
        here = powers[line]
        if here < least or here <= powers[line - 1] or here < powers[line + 1]:
            continue
        first = min(max(line - _FLOOR_POINTS, 0), max(len(powers) - 2 * _FLOOR_POINTS, 0))
        for point in range(_FLOOR_POINTS):
            floor[point] = powers[min(first + 2 * point, len(powers) - 1)]
        if here < _TIMES_FLOOR * quantile(floor, _FLOOR_SHARE):
            continue
        # The logarithm of the main lobe is very nearly a parabola.
        left, right = math.log(powers[line - 1] / here + 1e-30), math.log(powers[line + 1] / here + 1e-30)
        shift = 0.5 * (left - right) / (left + right)
        if abs(line + shift - moment / total) < lobe:
            continue
        largest = 0.0
        for channel in range(len(lines)):
            largest = max(largest, power(lines[channel, line]))
        peaks[count, 0] = line + shift
        peaks[count, 1] = math.sqrt(largest * math.exp(-0.25 * (left - right) * shift) / strongest)
        peaks[count, 2] = _is_line(powers, line, floor)
        count += 1
    return powers, moment / total, peaks[:count]


@inner
def _is_line(powers: Floats, line: int, floor: Floats) -> bool:
    """A line stands out on both sides. A bump at the edge of a band of noise does so only on one."""
    for direction in (-1, 1):
        for point in range(len(floor)):
            place = line + direction * (point + 2)
            floor[point] = powers[place] if 0 <= place < len(powers) else 0.0
        if powers[line] < _TIMES_FLOOR * quantile(floor, _FLOOR_SHARE):
            return False
    return True
