"""The spectrum of windows that hold whole cycles, and the subgroups of IEC 61000-4-7 in it.

Each window is resampled with a windowed sinc, whose known gain is then divided out of each line.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats
from estimators.kernel import Integers, leaf
from pmu_app.quantities.quantity import HIGHEST_ORDER

Spectra = NDArray[np.complex64]
# The interpolation's taps, the steps between two samples for which they are known, and their Kaiser window.
_TAPS, _STEPS, _BETA = 16, 4096, 10.0
# At high rates, means of neighbouring samples leave at least this many in a cycle.
_ENOUGH_SAMPLES = 512
# The highest harmonic, as a share of the sample rate.
_HIGHEST_LINE = 0.475
# With so many points for each sample, no image of the interpolation folds onto a line. That must hold down to the
# lowest frequency only at rates whose highest harmonics lie near half of them.
_POINTS, _LOWEST_FREQUENCY, _AMPLE_SAMPLES = 1.2, 0.85, 120
_FAST_SIZES = sorted(factor << power for factor in (16, 18, 20, 25) for power in range(14))
# Mains signalling reaches 3 kHz, which is this order at 47 Hz.
_ORDERS = 64


def highest_order(sample_rate: float, frequency: float) -> int:
    return min(int(_HIGHEST_LINE * sample_rate / frequency), HIGHEST_ORDER)


def reach_of(cycle: float) -> int:
    """The samples that a window needs on each side, with so many in a nominal cycle."""
    factor = _factor_of(cycle)
    return (_TAPS // 2 + 2 * (factor > 1)) * factor


def _factor_of(cycle: float) -> int:
    return max(1, int(cycle // _ENOUGH_SAMPLES))


def spectra_of(samples: Floats, first_index: int, starts: Floats, ends: Floats, cycles: int, cycle: float) -> Spectra:
    """RMS phasors as (windows, channels, lines), of (channels, n) samples. NaN for lines that the rate cannot carry.

    `cycle` is the number of samples in a nominal one.
    """
    factor, lengths = _factor_of(cycle), ends - starts
    skipped = -first_index % factor
    # The fractions are kept apart, so that their rounding does not depend on where these samples begin.
    firsts, fractions = np.divmod((starts - (factor - 1) / 2) / factor, 1)
    firsts = firsts.astype(np.int64) - (first_index + skipped) // factor
    if factor > 1:
        whole = (samples.shape[1] - skipped) // factor
        samples = samples[:, skipped : skipped + whole * factor].reshape(len(samples), whole, factor).mean(axis=2)
    least = _POINTS * cycles * cycle / factor / (1 if cycle > _AMPLE_SAMPLES else _LOWEST_FREQUENCY)
    points = next(size for size in _FAST_SIZES if size > 1.02 * least)
    locked = np.empty((len(starts), len(samples), points), np.float32)
    _resample(samples, firsts, fractions, lengths / factor / points, _taps(), locked)
    lines = np.arange(count := min(_ORDERS * cycles, points // 2))
    turns = lines / lengths[:, None]
    gains = np.interp(turns * factor, *_response()) * (np.sinc(turns * factor) / np.sinc(turns) if factor > 1 else 1)
    gains[lines > _HIGHEST_LINE / factor * lengths[:, None] + 1] = np.nan
    spectra = np.full((*locked.shape[:2], _ORDERS * cycles), complex(np.nan, np.nan), np.complex64)
    # Without a norm, NumPy would work in 64 bits.
    lines_found = np.fft.rfft(locked, norm="forward")[:, :, :count]
    np.multiply(lines_found, (math.sqrt(2) / gains[:, None]).astype(np.float32), out=spectra[:, :, :count])
    return spectra


def subgroups(squares: Floats, cycles: int, are_between: bool = False) -> Floats:
    """From the squared lines to the RMS of the orders from 1 up, or of what lies between each and the next."""
    by_order = squares[:, :, cycles - 1 : cycles * (HIGHEST_ORDER + 1) - 1].reshape(*squares.shape[:2], -1, cycles)
    lines = by_order[:, :, :-1, 3:] if are_between else by_order[:, :, :, :3]
    return np.sqrt(np.einsum("wcol->wco", lines))


def true_rms(samples: Floats, starts: Floats, ends: Floats) -> Floats:
    """As (windows, channels), without each window's mean. The places count from the first of these samples."""
    _true_rms(samples, starts, ends, found := np.empty((len(starts), len(samples))))
    return found


@functools.cache
def _taps() -> Floats:
    """A windowed sinc, with a row for each step between two samples."""
    distances = np.arange(1 - _TAPS // 2, _TAPS // 2 + 1) - np.arange(_STEPS + 1)[:, None] / _STEPS
    window = np.i0(_BETA * np.sqrt(1 - (2 * distances / _TAPS) ** 2)) / np.i0(_BETA)
    return np.asarray(np.sinc(distances) * window, np.float32)


@functools.cache
def _response() -> tuple[Floats, Floats]:
    """Frequencies as shares of the sample rate, and the interpolation's gain at each."""
    thinned, size = _taps()[: _STEPS : _STEPS // 32][::-1].T.ravel().astype(float), 1 << 16
    return np.arange(size // 32) * 32 / size, np.abs(np.fft.rfft(thinned, size)[: size // 32]) / 32


@leaf
def _resample(
    samples: Floats, firsts: Integers, fractions: Floats, steps: Floats, taps: Floats, locked: Floats
) -> None:
    """The loop over the taps is vectorised only because its indices are unsigned, and its length is no constant."""
    for window in range(len(firsts)):
        for point in range(locked.shape[2]):
            place = fractions[window] + point * steps[window]
            first = np.uint64(firsts[window] + int(place) + 1 - _TAPS // 2)
            row = np.uint64((place - int(place)) * _STEPS + 0.5)
            for channel in range(len(samples)):
                total = np.float32(0)
                for tap in range(taps.shape[1]):
                    total += taps[row, tap] * samples[channel, first + np.uint64(tap)]
                locked[window, channel, point] = total


@leaf
def _true_rms(samples: Floats, starts: Floats, ends: Floats, found: Floats) -> None:
    """Sample k stands for the stretch from k − ½ to k + ½."""
    for window in range(len(starts)):
        start, end = starts[window], ends[window]
        first, last = int(start + 0.5), int(end + 0.5)
        for channel in range(len(samples)):
            inside, total, squares = samples[channel, first : last + 1], 0.0, 0.0
            for index in range(len(inside)):
                total += np.float64(inside[index])
                squares += np.float64(inside[index]) ** 2
            for value, outside in ((inside[0], start - first + 0.5), (inside[-1], last + 0.5 - end)):
                total, squares = total - outside * value, squares - outside * value * value
            found[window, channel] = math.sqrt(abs(squares / (end - start) - (total / (end - start)) ** 2))
