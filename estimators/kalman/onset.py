"""The trigger of `kf-dual` on its own, with no wait for a report: for early warnings."""

import math
from typing import NamedTuple

import numpy as np

from estimators.decimator import Decimator, Sampling
from estimators.kalman.dual_filter import CYCLE_SAMPLES, DualFilter
from estimators.kalman.method import Start
from estimators.kalman.prefilter import NOISE_FLOOR
from estimators.kalman.tuning import Tuning
from estimators.kernel import Floats
from estimators.sample_window import Window
from estimators.sine_fit import fit_sines

# The thesis's factor. A tracking filter this slow drifts off, and triggers, when the frequency is wrong.
_TUNING = Tuning(tracking_growth=1.05)
_NO_TRACK = np.empty((0, 0))


class Onset(NamedTuple):
    """In seconds from the detector's first sample."""

    time: float
    known_at: float
    is_falling: bool
    is_off_frequency: bool


class OnsetDetector:
    def __init__(self, sample_rate: float, nominal_frequency: float, channels: int, peak: float) -> None:
        self._sampling = sampling = Sampling(sample_rate, nominal_frequency, channels, 1, CYCLE_SAMPLES)
        self.factor = sampling.factor
        self._input = Window(channels, 0)
        self._decimator, self._peak = Decimator(sampling, self._input, 0), peak
        self._orders = np.array([1, *(order for order in (3, 5, 7) if order < 0.47 * sampling.cycle)], np.int64)
        self._fit_length = math.ceil(2 * sampling.cycle)
        self._reach = np.empty(2)
        self._filter: DualFilter | None = None
        self._held = np.empty((0, channels))
        self._index = 0

    def process(self, samples: Floats, band: tuple[float, float]) -> list[Onset]:
        """The model follows the frequency only within `band`, in Hz. Outside it, triggers repeat."""
        self._reach[:] = [2 * math.pi * frequency / self._sampling.rate for frequency in band]
        self._input.append(samples, np.zeros(len(samples), np.uint8))
        more, window = self._decimator.catch_up(), self._decimator.window
        new = slice(window.count - more, window.count)
        inputs, marks = np.ascontiguousarray(window.samples[:, new].T) / self._peak, window.marks[new]
        edges = (
            np.flatnonzero(np.diff(marks == 0, prepend=False, append=False)).tolist()
            if marks.any()
            else [0, len(marks)]
        )
        onsets = []
        for first, stop in zip(edges[::2], edges[1::2], strict=True):
            if first:
                self._filter, self._held = None, self._held[:0]
            onsets += self._take(inputs[first:stop], self._index + first)
        if len(marks) and marks[-1]:
            self._filter, self._held = None, self._held[:0]
        self._index += len(marks)
        return onsets

    def _take(self, inputs: Floats, first: int) -> list[Onset]:
        if self._filter is None:
            wanted = self._fit_length - len(self._held)
            self._held = np.concatenate([self._held, inputs[:wanted]])
            if len(self._held) < self._fit_length:
                return []
            self._filter = DualFilter(self._sampling, _TUNING, self._orders, self._fit(), self._reach)
            self._filter.run(self._held, _NO_TRACK)
            inputs, first = inputs[wanted:], first + wanted
        sampling, delay = self._sampling, self._sampling.delay
        return [
            Onset(
                (delay + (first + trigger.onset_row) * sampling.factor) / sampling.sample_rate,
                (2 * delay + (first + trigger.row) * sampling.factor) / sampling.sample_rate,
                trigger.is_falling,
                trigger.is_at_reach,
            )
            for trigger in self._filter.run(inputs, _NO_TRACK)
        ]

    def _fit(self) -> Start:
        sampling = self._sampling
        fit = fit_sines(self._held, sampling.rate, sampling.nominal_frequency, int(self._orders[-1]), search=0)
        step = 2 * math.pi * fit.frequency / sampling.rate
        fitted = np.concatenate([fit.harmonics, np.zeros((self._orders[-1], sampling.channels))])[self._orders - 1]
        harmonics = fitted * np.exp(-1j * step * (self._fit_length + 1) / 2 * self._orders)[:, None]
        return Start(step, harmonics, fit.dc, max(3 * float(np.mean(fit.residual**2)), NOISE_FLOOR))
