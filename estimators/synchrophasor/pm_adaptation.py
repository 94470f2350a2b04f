"""Makes the filters of `pm-class` blind to steady tones, by adding them to the fit's covariance.

Tones that crowd around the fundamental are more than 3.2 cycles can tell apart. The window then reaches
further back, which adds no latency, until the next transient.
"""

import collections
import math

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Floats
from estimators.synchrophasor.pm_class import Tables
from estimators.synchrophasor.pm_design import BIN_WIDTH, BINS, LOWEST_BIN, Design, design, filters, toeplitz

LONG_LOOKBACK_CYCLES = 4.0
# The filters are made for this many bins on each side of the fundamental's.
_NEIGHBOURS = 2
# Two close tones beat, and one look shows only the present mixture. So a few earlier looks stay, each with this share
# of the weight of the next. They must end, or a strong tone that has gone would cost noise for seconds.
_KEPT, _KEPT_LOOKS = 0.7, 6
# The long window is taken where the tones multiply the variance of the frequency by more than the first, and kept
# down to the second.
_CROWDED, _STILL_CROWDED = 12.0, 3.0
# Broadband interference cannot be nulled, only averaged. So it takes the long window at this share of those.
_BROAD_CROWDED = 0.25


class AdaptiveDesign:
    def __init__(self, sampling: Sampling, half: int) -> None:
        self.sampling = sampling
        self._times = np.arange(-half, half + 1.0)
        self.long_times = np.arange(-math.floor(LONG_LOOKBACK_CYCLES * sampling.cycle), half + 1.0)
        self._plain = design(sampling.sample_rate, sampling.nominal_frequency, half, sampling.is_current)
        self.forget()

    def forget(self) -> None:
        self._short: Tables = tuple(self._plain)
        self._long: tuple[Tables, int] | None = None
        self._looks: collections.deque[Floats] = collections.deque(maxlen=_KEPT_LOOKS)

    def tables(self, may_be_long: bool) -> tuple[Tables, int]:
        """With the number of their first bin."""
        return self._long if may_be_long and self._long else (self._short, 0)

    @property
    def is_adapted(self) -> bool:
        return self._short[0] is not self._plain.fit

    @property
    def is_settled(self) -> bool:
        """True once none of the looks that it rests on is much stronger or weaker than the newest."""
        return all(0.5 < look[0] / self._looks[0][0] < 2 for look in self._looks)

    def adapt(self, frequency: float, autocorrelation: Floats, is_broad: bool) -> None:
        """The autocorrelation is that of the tones, for each lag of the long window, in units of the noise."""
        centre = min(max(round((frequency / self.sampling.nominal_frequency - LOWEST_BIN) / BIN_WIDTH), 0), BINS - 1)
        bins = np.arange(max(centre - _NEIGHBOURS, 0), min(centre + _NEIGHBOURS + 1, BINS))
        self._looks.appendleft(autocorrelation)
        learnt = _KEPT ** np.arange(len(self._looks)) @ np.array(self._looks)
        plain, frequencies = self._plain, LOWEST_BIN + BIN_WIDTH * bins
        tones = _covariance(learnt[: len(self._times)])
        fit, residual, errors, tone_gain = (table.copy() for table in (*plain[:3], plain.tone_gain))
        fit[bins], residual[bins], errors[bins] = filters(self.sampling, frequencies, self._times, tones)
        tone_gain[bins] = 0
        self._short = tuple(plain._replace(fit=fit, residual=residual, errors=errors, tone_gain=tone_gain))

        slopes, crowded, self._long = fit[centre, 2:4], _STILL_CROWDED if self._long else _CROWDED, None
        crowded *= _BROAD_CROWDED if is_broad else 1.0
        if np.sum((slopes + slopes @ tones) * slopes) > crowded * np.sum(plain.fit[centre, 2:4] ** 2):
            made = filters(self.sampling, frequencies, self.long_times, _covariance(learnt))
            no_tones = (np.empty((0, 2, 0)), np.empty((len(bins), 0, 2)), np.empty((len(bins), 0, 6)))
            self._long = tuple(Design(*map(np.ascontiguousarray, (*made, *no_tones)))), int(bins[0])


def _covariance(autocorrelation: Floats) -> Floats:
    powers, shapes = np.linalg.eigh(toeplitz(autocorrelation))
    # A measured autocorrelation can come out slightly negative in some directions.
    return shapes * np.abs(powers) @ shapes.T
