"""Least-squares fit of DC and harmonics with one common frequency.

With one harmonic and one channel, this is the four-parameter fit of IEEE 1057.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimators.kernel import Complexes, Floats

_SEARCH_CYCLES = 6
_SEARCH_SAMPLES = 256


@dataclass(frozen=True)
class SineFit:
    frequency: float
    dc: Floats
    harmonics: Complexes
    """(orders, channels): peak amplitude and phase at the middle of the samples."""
    residual: Floats
    """(n, channels)"""

    @property
    def rms(self) -> Floats:
        return np.abs(self.harmonics[0]) / math.sqrt(2)

    @property
    def fundamental_share(self) -> float:
        """The part of all AC power that the fundamental holds."""
        total = np.sum(np.abs(self.harmonics) ** 2) / 2 + np.sum(np.mean(self.residual**2, axis=0))
        return float(np.sum(self.rms**2) / total) if total > 0 else 0.0


def fit_sines(
    samples: Floats, sample_rate: float, frequency: float, harmonics: int = 13, search: float | None = 0.3
) -> SineFit:
    """Fit finite (n, channels) samples, looking within the fraction `search` of `frequency`. None keeps to it."""
    count = len(samples)
    scale = float(np.max(np.abs(samples))) or 1.0
    scaled = samples / scale
    step = 2 * math.pi * frequency / sample_rate
    if search is not None:
        step = _fitted_step(scaled, step, harmonics, search)
    model = sine_model(_centred(count), step, _orders(count, step, harmonics))
    solution = np.linalg.lstsq(model, scaled, rcond=1e-8)[0] * scale
    return SineFit(
        frequency=step * sample_rate / (2 * math.pi),
        dc=solution[-1],
        harmonics=solution[0:-1:2] + 1j * solution[1:-1:2],
        residual=samples - model @ solution,
    )


def _fitted_step(scaled: Floats, step: float, harmonics: int, search: float) -> float:
    count = len(scaled)
    bounds = (step * (1 - max(search, 0.05)), min(step * (1 + max(search, 0.05)), 0.9 * math.pi))
    length = min(count, round(_SEARCH_CYCLES * 2 * math.pi / step))
    if search > 0:
        step = _best_step(scaled[:length], np.linspace(*bounds, 25))
    # Each stage is accurate enough to count the cycles of one four times as long.
    while length < count:
        step = _refine(scaled[:length], step, 1, bounds)
        length *= 4
    step = _refine(scaled, step, 1, bounds)
    orders = _orders(count, step, harmonics)
    return _refine(scaled, step, orders, bounds) if orders > 1 else step


def _orders(count: int, step: float, harmonics: int) -> int:
    return max(1, min(harmonics, int(0.95 * math.pi / step), (count - 4) // 3))


def _centred(count: int) -> Floats:
    return np.arange(count) - (count - 1) / 2


def sine_model(times: Floats, step: float, orders: int) -> Floats:
    """The columns of a fit: each order's cosine and negative sine, at `step` radians a unit of time, and then DC."""
    waves = np.exp(-1j * step * np.outer(times, np.arange(1, orders + 1)))
    return np.column_stack([waves.view(np.float64), np.ones(len(times))])


def _best_step(samples: Floats, candidates: Floats) -> float:
    stride = max(1, len(samples) // _SEARCH_SAMPLES)
    times, samples = _centred(len(samples))[::stride], samples[::stride]
    angles = np.outer(candidates, times)
    models = np.stack([np.cos(angles), np.sin(angles), np.ones_like(angles)], axis=2)
    explained = np.sum((np.linalg.qr(models).Q.mT @ (samples - samples.mean(axis=0))) ** 2, axis=(1, 2))
    return float(candidates[np.argmax(explained)])


def _refine(samples: Floats, step: float, orders: int, bounds: tuple[float, float]) -> float:
    """Gauss-Newton on the frequency, with the linear parameters projected out."""
    times = _centred(len(samples))
    weights = np.arange(1, orders + 1)[:, None]
    for _ in range(12):
        model = sine_model(times, step, orders)
        inverse = np.linalg.pinv(model.T @ model, rcond=1e-12, hermitian=True) @ model.T
        solution = inverse @ samples
        slope = model[:, 1:-1:2] @ (weights * solution[0:-1:2]) - model[:, 0:-1:2] @ (weights * solution[1:-1:2])
        slope *= times[:, None]
        slope -= model @ (inverse @ slope)
        curvature = float(np.sum(slope**2))
        if not curvature > 1e-20:
            break
        change = float(np.sum(slope * (samples - model @ solution))) / curvature
        limit = 1.5 / len(samples)
        step = min(max(step + min(max(change, -limit), limit), bounds[0]), bounds[1])
        if abs(change) * len(samples) < 1e-9:
            break
    return step
