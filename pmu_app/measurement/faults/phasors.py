"""Phasors that a decaying offset does not disturb, from a cycle and a quarter.

Two one-cycle fits start a quarter of a cycle apart. Their DC values give the size and the decay of the offset. What
such an exponential leaks into each fit is then known, and is taken out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from estimators.kernel import Complexes
from estimators.sine_fit import sine_model
from pmu_app.measurement.faults.samples import RecentSamples

# At high rates, means of neighbouring samples leave at least this many in a cycle.
_ENOUGH_SAMPLES, _ORDERS = 48, 7
# The slowest and the quickest decay of an offset, in nepers a cycle.
_DECAYS = (0.02, 8.0)


class Window(NamedTuple):
    """Each array has phases A, B and C. Phasors are RMS, and those of a steady wave keep their angle."""

    start: float
    volts: Complexes
    amps: Complexes
    plain_volts: Complexes
    plain_amps: Complexes
    """These two are the DFT of the first cycle. Across a change, they lie between the values on either side."""
    offsets: Floats
    """(2, phases): the mean current of each of the two cycles."""
    volt_distortion: Floats
    amp_distortion: Floats
    """These two are the RMS of orders 2 and 3, which saturation and inrush have, and a ringing line has not."""
    volt_rest: Floats
    amp_rest: Floats
    """These two are the RMS of all in the first cycle but its fundamental and its mean."""


class WindowFit:
    def __init__(self, samples: RecentSamples, frequency: float, origin: float) -> None:
        """Angles are those at the time `origin`."""
        self.samples, self.period, self._origin = samples, 1 / frequency, origin
        self._factor = max(1, int(samples.rate / frequency // _ENOUGH_SAMPLES))
        self._cycle = cycle = samples.rate / frequency / self._factor
        self._count, self._shift = max(round(cycle), 3), max(round(cycle / 4), 1)
        self._orders = np.arange(1, max(min(_ORDERS, (math.floor(cycle + 1e-6) - 1) // 2), 1) + 1)
        model = sine_model(np.arange(float(self._count)), 2 * math.pi / cycle, len(self._orders))
        self._inverse, self._fundamental = np.linalg.solve(model.T @ model, model.T), model[:, :2]
        gains = math.sqrt(2) * np.sinc(self._orders / cycle) / np.sinc(self._orders / cycle / self._factor)
        self._to_rms = np.exp(-2j * np.pi * frequency * np.outer(self._orders, samples.skews)) / gains[:, None]
        self.shift_s = self._shift * self._factor / samples.rate
        self.length_s = (self._count + self._shift) * self._factor / samples.rate

    def window(self, start: float) -> Window | None:
        """None where samples are missing."""
        return self._fit(start, self._shift)

    def cycle(self, start: float) -> Window | None:
        """Of one cycle alone, in which an offset is taken to be steady."""
        return self._fit(start, 0)

    def part(self, start: float, end: float) -> Window | None:
        """A plain sine through a stretch of any length. Its distortion and its offset are not known, and are zero."""
        first = math.ceil(start * self.samples.rate)
        rows = self.samples.rows(first, max(math.ceil(end * self.samples.rate) - first, 0))
        if len(rows) < 3 or np.isnan(rows).any():
            return None
        places = (np.arange(len(rows)) - (self._factor - 1) / 2) / self._factor
        weights = np.zeros((len(self._inverse), rows.shape[1]))
        weights[:2] = np.linalg.lstsq(sine_model(places, 2 * math.pi / self._cycle, 1)[:, :2], rows)[0]
        volts, amps = np.split(self._phasors(weights, first)[0], 2)
        return Window(start, volts, amps, volts, amps, np.zeros((2, 3)), *np.zeros((4, 3)))

    def wave(self, phasor: complex, times: Floats) -> Floats:
        return np.asarray(math.sqrt(2) * (phasor * np.exp(2j * np.pi * (times - self._origin) / self.period)).real)

    def _fit(self, start: float, shift: int) -> Window | None:
        samples, count, first = self.samples, self._count, math.floor(start * self.samples.rate)
        rows = samples.rows(first, (count + shift) * self._factor).reshape(count + shift, self._factor, -1).mean(axis=1)
        if np.isnan(rows).any():
            return None
        early, late = self._inverse @ rows[:count], self._inverse @ rows[shift:]
        plain = clean = self._phasors(early, first)
        if shift:
            least, most = (math.exp(-decay * shift / self._cycle) for decay in reversed(_DECAYS))
            ratios = np.clip(late[-1] * early[-1] / (early[-1] ** 2 + 1e-300), least, most)
            leaks = self._inverse @ ratios ** (np.arange(count)[:, None] / shift)
            leaks *= (early[-1] - late[-1]) / ((1 - ratios) * leaks[-1])
            later = self._phasors(late - ratios * leaks, first + shift * self._factor)
            clean = (self._phasors(early - leaks, first) + later) / 2
        offsets, distortion = np.array([early[-1], late[-1]]) @ samples.mixing, np.linalg.norm(clean[1:3], axis=0)
        rest = (rows[:count] - self._fundamental @ early[:2]) @ samples.mixing
        return Window(
            first / samples.rate, clean[0, :3], clean[0, 3:], plain[0, :3], plain[0, 3:], offsets[:, 3:],
            distortion[:3], distortion[3:], *np.split(rest.std(axis=0), 2),
        )  # fmt: skip

    def _phasors(self, weights: Floats, first: int) -> Complexes:
        """As (orders, 6)."""
        turns = self._orders[:, None] * (first / self.samples.rate - self._origin) / self.period
        found = (weights[:-1:2] + 1j * weights[1:-1:2]) * np.exp(-2j * np.pi * turns) * self._to_rms
        return np.asarray(found @ self.samples.mixing, complex)


def median_of(windows: Sequence[Window]) -> Window:
    """Field by field, and for phasors part by part."""
    start, *fields = (np.array(each) for each in zip(*windows, strict=True))
    medians = (np.median(each.view(float), axis=0).view(each.dtype) for each in fields)
    return Window(float(np.median(start)), *medians)


def between_phases(values: Complexes) -> Complexes:
    """B less C, C less A, and A less B, so that each has the place of the phase that it leaves out."""
    return values[..., [1, 2, 0]] - values[..., [2, 0, 1]]
