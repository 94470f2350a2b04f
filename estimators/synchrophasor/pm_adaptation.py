"""Makes the filters of `pm-class` blind to any number of steady tones, by adding them to the fit's covariance."""

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Floats
from estimators.synchrophasor.pm_class import Tables
from estimators.synchrophasor.pm_design import BIN_WIDTH, BINS, LOWEST_BIN, design, filters, toeplitz

# The filters are made for this many bins on each side of the fundamental's.
_NEIGHBOURS = 2
# Two close tones beat, and one look shows only the present mixture. So this much of the earlier looks stays.
_KEPT = 0.7


class AdaptiveDesign:
    def __init__(self, sampling: Sampling, half: int) -> None:
        self.sampling = sampling
        self.times = np.arange(-half, half + 1.0)
        self._plain = design(sampling.sample_rate, sampling.nominal_frequency, half)
        self.tables: Tables = tuple(self._plain)
        self._learnt: Floats | float = 0.0

    @property
    def is_adapted(self) -> bool:
        return self.tables[0] is not self._plain.fit

    def forget(self) -> None:
        self.tables, self._learnt = tuple(self._plain), 0.0

    def adapt(self, frequency: float, autocorrelation: Floats) -> None:
        """The autocorrelation is that of the tones, by lag, in units of the noise."""
        centre = round((frequency / self.sampling.nominal_frequency - LOWEST_BIN) / BIN_WIDTH)
        bins = np.arange(max(centre - _NEIGHBOURS, 0), min(centre + _NEIGHBOURS + 1, BINS))
        self._learnt = autocorrelation + _KEPT * self._learnt
        powers, shapes = np.linalg.eigh(toeplitz(self._learnt))
        # A measured autocorrelation can come out slightly negative in some directions.
        covariance = shapes * np.abs(powers) @ shapes.T
        plain = self._plain
        fit, residual, errors, tone_gain = (table.copy() for table in (*plain[:3], plain.tone_gain))
        fit[bins], residual[bins], errors[bins] = filters(
            self.sampling, LOWEST_BIN + BIN_WIDTH * bins, self.times, covariance
        )
        tone_gain[bins] = 0
        self.tables = tuple(plain._replace(fit=fit, residual=residual, errors=errors, tone_gain=tone_gain))
