"""The least-squares fit of a wave by which the drivers judge samples. The estimators have their own."""

import numpy as np
from numpy.typing import ArrayLike

from drivers.device import Floats

ROTATION = np.exp(2j * np.pi / 3 * np.arange(3))
"""Turns the phasors of a positive sequence onto that of phase A."""


def sine_model(angles: Floats, orders: ArrayLike = (1,)) -> Floats:
    """The columns of a fit: the cosine of each order, then the sine of each, and DC."""
    turned = np.outer(angles, np.asarray(orders, float))
    return np.column_stack([np.cos(turned), np.sin(turned), np.ones(len(angles))])


def fitted(model: Floats, values: Floats) -> tuple[Floats, float]:
    """The weight of each column, and the sum of the squares that they leave over."""
    weights = np.linalg.lstsq(model, values, rcond=1e-9)[0]
    return weights, float(np.sum((values - model @ weights) ** 2))
