"""What the reports prove: a value and its bound, from one report or from several.

Interference ripples through single reports, and gives them bounds too wide for any alarm. Their mean is far better.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Floats, exact

_MEAN_S, _LEAST_IN_MEAN = 0.4, 8
# A bound is up to this many times the RMS of the ripple that it covers. The mean keeps at least a share of the bound.
_BOUND_TO_RIPPLE, _LEAST_SHARE_LEFT = 3.5, 0.1


class Bounded(NamedTuple):
    values: Floats
    bounds: Floats

    def or_where_tighter(self, other: "Bounded", is_allowed: np.ndarray) -> "Bounded":
        takes = np.logical_and(is_allowed, other.bounds < self.bounds)
        return Bounded(np.where(takes, other.values, self.values), np.where(takes, other.bounds, self.bounds))


class Mean:
    def __init__(self, report_rate: float) -> None:
        self._length = max(round(_MEAN_S * report_rate), _LEAST_IN_MEAN)
        self._earlier = np.full((2, self._length - 1), np.nan)

    def of(self, reports: Bounded) -> Bounded:
        joined = np.concatenate([self._earlier, reports], axis=1)
        self._earlier = joined[:, len(reports.values) :]
        return Bounded(*_smooth(joined, self._length))


class MeanUnbalance:
    """Of the ratio of the sequences' phasors. A real unbalance stands still in it, and a tone turns or drops out."""

    def __init__(self, report_rate: float) -> None:
        self._means = [Mean(report_rate) for _ in range(3)]

    def of(self, unbalance: Bounded, angles: Floats) -> Bounded:
        parts = (unbalance.values * np.cos(angles), unbalance.values * np.sin(angles), unbalance.bounds)
        means = zip(self._means, parts, strict=True)
        real, imaginary, bounds = (mean.of(Bounded(part, unbalance.bounds)).values for mean, part in means)
        return Bounded(np.hypot(real, imaginary), _LEAST_SHARE_LEFT * bounds)


@exact
def _smooth(joined: Floats, length: int) -> Floats:
    """Means under a Hann window. Only ripple that shows lowers a bound: one that aliases to a constant stays in it."""
    found = np.empty((2, joined.shape[1] - length + 1))
    places = (np.arange(length) + 0.5) / length - 0.5
    weights = np.cos(math.pi * places) ** 2 * (2 / length)
    for row in range(found.shape[1]):
        mean, bound, moment, spread = 0.0, 0.0, 0.0, 0.0
        for at in range(length):
            mean += weights[at] * joined[0, row + at]
            bound += weights[at] * joined[1, row + at]
            moment += weights[at] * places[at] * joined[0, row + at]
            spread += weights[at] * places[at] ** 2
        ripple = 0.0
        for at in range(length):
            ripple += weights[at] * (joined[0, row + at] - mean - moment / spread * places[at]) ** 2
        found[0, row] = mean
        found[1, row] = np.maximum(bound - _BOUND_TO_RIPPLE * math.sqrt(ripple), _LEAST_SHARE_LEFT * bound)
    return found
