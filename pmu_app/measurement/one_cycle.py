"""The full-cycle DFT that relays use, over the cycle that ends at a chosen sample.

The cycle is that of the measured frequency. It seldom fills a whole number of samples, so DC and the harmonics are
fitted by least squares. Where it does, that is the DFT.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Complexes, Floats
from estimators.sine_fit import sine_model
from pmu_app.quantities.quantity import HIGHEST_ORDER

# With more samples in a cycle, the fraction of one that is left over leaks under 0.05 %.
_MOST_FITTED = 1024
_COMPARED_CYCLES = (0.25, 0.5)


class Cycle(NamedTuple):
    """Of each channel. NaN where the cycle has lost samples."""

    harmonics: Complexes
    """(orders from 1, channels): RMS, with the angle that each has at the last sample."""
    dc: Floats
    rms: Floats
    change: Floats
    """How far the fundamental is from that of the cycles a quarter and a half earlier. It shows a transient."""


def reach(cycle: float) -> int:
    """How many samples `measure_cycle` may use on either side. `cycle` is in samples."""
    return round(cycle) + math.ceil(cycle * max(_COMPARED_CYCLES))


def measure_cycle(samples: Floats, cycle: float, skews: Floats) -> Cycle:
    """At the middle one of 2 · `reach` + 1 samples. `skews` are in samples too."""
    count, stop = round(cycle), len(samples) // 2 + 1
    dc, harmonics, rms = _fit(samples[stop - count : stop], cycle)

    def change(direction: int) -> Floats:
        shifts = [direction * max(1, round(share * cycle)) for share in _COMPARED_CYCLES]
        others = [
            _fit(samples[stop + shift - count : stop + shift], cycle)[1][0] * np.exp(-2j * np.pi * shift / cycle)
            for shift in shifts
        ]
        return np.abs(others - harmonics[0]).max(axis=0)

    # Just after the start or a gap there are no earlier cycles.
    earlier = change(-1)
    moved = np.where(np.isnan(earlier), change(1), earlier) if np.isnan(earlier).any() else earlier
    turns = np.outer(np.arange(1, len(harmonics) + 1), skews) / cycle
    return Cycle(harmonics * np.exp(-2j * np.pi * turns), dc, rms, moved)


def _fit(window: Floats, cycle: float) -> tuple[Floats, Complexes, Floats]:
    """The DC, the harmonics with their angles at the last sample, and the RMS."""
    count, orders = len(window), max(1, min(HIGHEST_ORDER, (math.floor(cycle + 1e-6) - 1) // 2))
    if count > _MOST_FITTED:
        lines = np.fft.rfft(np.roll(window, 1, axis=0), axis=0)[: orders + 1] / count
        return lines[0].real, math.sqrt(2) * lines[1:], np.sqrt(np.mean(window**2, axis=0))
    model, inverse = _model(count, round(cycle, 4), orders)
    solution = inverse @ window
    harmonics = (solution[0:-1:2] + 1j * solution[1:-1:2]).astype(np.complex128) / math.sqrt(2)
    square = solution[-1] ** 2 + np.sum(np.abs(harmonics) ** 2, axis=0) + np.mean((window - model @ solution) ** 2, 0)
    return solution[-1], harmonics, np.sqrt(square)


@functools.lru_cache(maxsize=8)
def _model(count: int, cycle: float, orders: int) -> tuple[Floats, Floats]:
    model = sine_model(np.arange(1.0 - count, 1), 2 * math.pi / cycle, orders)
    return model, np.linalg.solve(model.T @ model, model.T)
