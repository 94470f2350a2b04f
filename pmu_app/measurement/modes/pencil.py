"""The poles of a ring-down, by the matrix pencil of Hua and Sarkar on all signals at once.

The order is the number of singular values that stand out of the noise. A real grid has more modes than any stretch can
resolve, and is not quite linear. So the poles are also found from later starts and at a higher order. Each is the
median of those trials, and how far it moves among them is part of its bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from drivers.device import Floats
from pmu_app.measurement.modes.model import HIGHEST_BIN_HZ, Complexes

_RATE, _MOST_MIXTURES, _MOST_LAGS, _HIGHEST_ORDER = 10.0, 8, 150, 30
# A singular value counts if it is this many times their median, and this share of the largest.
_STANDS_OUT, _FAINTEST = 2.0, 1e-4
_LATER_S, _MORE_ORDERS = (0.3, 0.6), 4
# A pole that moves by more than this share of itself is not the same in all trials.
_SAME_POLE = 0.03
# In nepers: the most that a pole may decay in a second, and grow within the stretch.
_FASTEST_DECAY, _MOST_GROWTH = 20.0, 25.0


class Poles(NamedTuple):
    values: Complexes
    """One of each pair, and those that are real."""
    doubts: Complexes
    """The RMS of how far the real and the imaginary part move with the start and the order."""
    weights: Floats
    """(signals, mixtures). Their mixtures have equal and independent noise."""


def find_poles(values: Floats, rate: float, pause: Callable[[], None]) -> Poles:
    """`values` is (n, signals), and each must have some noise."""
    size = max(int(rate / _RATE + 0.1), 1)
    means = values[: len(values) // size * size].reshape(-1, size, values.shape[1]).mean(axis=1)
    means, rate = means - means.mean(axis=0), rate / size
    scales = np.diff(means, axis=0).std(axis=0)
    weights = np.linalg.svd(means / scales, full_matrices=False)[2][:_MOST_MIXTURES].T / scales[:, None]
    weights = weights @ _whitening(means @ weights, _pencils(means @ weights, rate)[0], rate)
    trials = []
    for later_s in (0, *_LATER_S):
        pause()
        trials += _pencils(means[round(later_s * rate) :] @ weights, rate)
    poles, *others = trials
    moves = np.array(
        [[it[np.argmin(np.abs(it - pole))] - pole if len(it) else pole for pole in poles] for it in others]
    )
    doubts = np.sqrt((moves.real**2).mean(axis=0)) + 1j * np.sqrt((moves.imag**2).mean(axis=0))
    moves = np.vstack([np.zeros(len(poles)), moves])
    usual = np.median(moves.real, axis=0) + 1j * np.median(moves.imag, axis=0)
    return Poles(poles + usual * ((poles.imag > 0) & (np.abs(usual) < _SAME_POLE * np.abs(poles))), doubts, weights)


def _pencils(values: Floats, rate: float) -> list[Complexes]:
    """The poles at the order that the data asks for, and at a higher one."""
    lags = min(len(values) * 2 // 5, _MOST_LAGS)
    hankel = sliding_window_view(values, lags, axis=0).reshape(-1, lags)
    powers, vectors = (each[..., ::-1] for each in scipy.linalg.eigh(hankel.T @ hankel))
    order = int(np.sum(powers > max(_STANDS_OUT**2 * np.median(powers), _FAINTEST**2 * powers[0])))
    found = []
    for more in (0, _MORE_ORDERS):
        basis = vectors[:, : min(min(max(order, 2), _HIGHEST_ORDER) + more, lags - 2)]
        poles = np.log(scipy.linalg.eigvals(scipy.linalg.lstsq(basis[:-1], basis[1:])[0]) + 1e-30) * rate
        is_kept = (poles.imag >= 0) & (poles.imag < min(2.1 * np.pi * HIGHEST_BIN_HZ, 0.99 * np.pi * rate))
        found.append(poles[is_kept & (poles.real > -_FASTEST_DECAY) & (poles.real * len(values) / rate < _MOST_GROWTH)])
    return found


def _whitening(values: Floats, poles: Complexes, rate: float) -> Floats:
    """By the covariance of what these poles leave over."""
    waves = np.exp(np.outer(np.arange(len(values)) / rate, poles))
    waves /= np.abs(waves).max(axis=0)
    columns = np.column_stack([waves.real, waves.imag, np.ones(len(values))])
    rest = values - columns @ scipy.linalg.lstsq(columns, values, cond=1e-10)[0]
    powers, vectors = scipy.linalg.eigh(rest.T @ rest / len(rest))
    found: Floats = vectors / np.sqrt(np.maximum(powers, 0) + 0.01 * powers.mean())
    return found
