"""What the samples say of each column: whether it holds a mains wave, how large, how clean, and at what angle."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.device import Floats, system_frequency
from drivers.sines import ROTATION, fitted, sine_model

LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 12.0, 520.0
_WINDOW_CYCLES = 1.5
_JUDGED_WINDOWS = 24


def tidy(values: Floats) -> Floats:
    """Without the mean, and with zeros for what is missing."""
    known = np.abs(values) < 1e100
    values = np.where(known, values, 0.0)
    return np.where(known, values - values.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 0.0)


def spectral_peaks(values: Floats, lowest: float = 0.0, highest: float = 0.45) -> tuple[Floats, Floats]:
    """Each column's strongest tone in cycles a row, and the share of its power that lies near it."""
    size = 1 << math.ceil(math.log2(3 * max(len(values), 2)))
    first, stop = math.ceil(size * max(lowest, 0.7 / max(len(values), 2))), math.floor(size * highest) + 1
    peaks, shares = np.full(values.shape[1], highest), np.zeros(values.shape[1])
    for at, column in enumerate(tidy(values).T if first < stop else ()):
        power = np.abs(np.fft.rfft(column, size)) ** 2
        if power.sum() > 0:
            peak = first + int(np.argmax(power[first:stop]))
            reach = round(max(0.2 * peak, size / len(values)))
            peaks[at], shares[at] = peak / size, power[max(0, peak - reach) : peak + reach + 1].sum() / power.sum()
    return peaks, shares


def likeness_to_mains(frequency: float) -> float:
    system = system_frequency(frequency, 0.1)
    return 1.0 if system in (50, 60) else 0.8 if system else 0.6 if 35 < frequency < 90 else 0.3


class Waves:
    """The fundamental of every column, window by window, at one common frequency."""

    def __init__(self, values: Floats, rate: float, weights: Sequence[float]) -> None:
        """`weights` say how far each column is trusted to show the frequency."""
        peaks, shares = spectral_peaks(values, LOWEST_FREQUENCY / rate, min(0.45, HIGHEST_FREQUENCY / rate))
        merits = (shares > 0.3) * shares * weights * [likeness_to_mains(peak * rate) for peak in peaks]
        best = int(np.argmax(merits))
        turn = _refined(tidy(values[:, [best]])[:, 0], float(peaks[best])) if merits[best] else min(50 / rate, 0.25)
        self.frequency = turn * rate
        length = min(len(values), max(8, round(_WINDOW_CYCLES / turn)))
        self._window_s = length / rate
        windows = values[: len(values) // length * length].reshape(-1, length, values.shape[1])
        windows = np.where((np.abs(windows) < 1e100).all(axis=1, keepdims=True), windows, 0.0)
        model = sine_model(2 * np.pi * turn * np.arange(length))
        solution = np.linalg.pinv(model) @ windows
        self.phasors = (solution[:, 0] - 1j * solution[:, 1]) / math.sqrt(2)
        """(windows, columns), as RMS."""
        spread = np.linspace(0, len(windows) - 1, _JUDGED_WINDOWS).astype(int)
        self._judged = self.phasors[np.unique(np.r_[: min(len(windows), 4), spread])]
        wanted, rest = np.abs(self.phasors) ** 2, np.mean((windows - model @ solution) ** 2, axis=1)
        self.sizes = np.sqrt(wanted.max(axis=0))
        self.total_rms = np.sqrt(np.mean(windows**2, axis=(0, 1)))
        is_live = wanted >= 0.1 * wanted.max(axis=0)
        self.distortion = np.nanmedian(np.where(is_live, rest / np.maximum(wanted + rest, 1e-300), np.nan), axis=0)
        """The share of the AC power that is not in the fundamental."""
        self.is_wave = (wanted.sum(axis=0) > 1.2 * rest.sum(axis=0)) & (self.sizes > 0.02 * self.total_rms)
        self.is_level = (windows.min(axis=(0, 1)) > -0.01 * self.total_rms) & (
            self.sizes < 0.3 * windows.max(axis=(0, 1))
        )
        """Never negative and no wave, as a magnitude is."""

    def imbalance(self, triples: Sequence[Sequence[int]]) -> Floats:
        """How far each triple is, at its best, from one size and 120° apart: 0 is not at all, and 1 is in phase."""
        phasors = self._judged[:, np.array(triples, int).reshape(-1, 3)]
        power = np.mean(np.abs(phasors) ** 2, axis=2)
        turning = np.maximum(np.abs(phasors @ ROTATION), np.abs(phasors @ ROTATION.conj())) ** 2 / 9
        is_live = power > 0.01 * power.max(axis=0)
        return np.sqrt(np.abs(1 - np.where(is_live, turning / np.maximum(power, 1e-300), 0))).min(axis=0)

    def first_phasors(self, columns: Sequence[int]) -> np.ndarray:
        """From the first window in which the weakest of them is well alive."""
        weakest = (np.abs(self.phasors[:, columns]) / np.maximum(self.sizes[list(columns)], 1e-300)).min(axis=1)
        return self.phasors[np.argmax(weakest >= 0.7 * weakest.max()), columns]

    def is_difference(self, column: int, members: Sequence[int]) -> bool:
        """True if the column is one of the members less another."""
        own, parts = self._judged[:, column], self._judged[:, members]
        misses = np.abs(parts[:, :, None] - parts[:, None, :] - own[:, None, None]) ** 2
        return bool(self.is_wave[column] and misses.sum(axis=0).min() < 0.03**2 * np.sum(np.abs(own) ** 2))

    def steady_frequency(self, columns: Sequence[int], is_wave: np.ndarray | None = None) -> float | None:
        """The frequency of these columns, if they keep to it."""
        phasors = self.phasors[:, [at for at in columns if (self.is_wave if is_wave is None else is_wave)[at]]]
        if not phasors.size:
            return None
        advances = np.sum(phasors[1:] * phasors[:-1].conj(), axis=1)
        advances = advances[np.abs(advances) >= 0.25 * np.abs(advances).max(initial=0)]
        expected = np.exp(2j * np.pi * self.frequency * self._window_s)
        offsets = np.angle(advances / expected) / (2 * np.pi * self._window_s) if len(advances) else np.zeros(1)
        middle = float(np.median(offsets))
        return self.frequency + middle if np.mean(np.abs(offsets - middle) < 0.02 * self.frequency) > 0.6 else None


def _refined(wave: Floats, turn: float) -> float:
    """The spectrum of a few cycles is too blunt, so a sine is fitted."""
    cycles = turn * len(wave)
    if cycles > 20:
        return turn
    trials = np.minimum(turn * (1 + np.linspace(-0.3, 0.3, 61) / max(cycles, 1)), 0.45)
    return float(min(trials, key=lambda trial: fitted(sine_model(2 * np.pi * trial * np.arange(len(wave))), wave)[1]))
