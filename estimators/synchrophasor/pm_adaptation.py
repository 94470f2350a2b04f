"""Makes the filters of `pm-class` blind to any number of steady tones, by adding them to the fit's covariance."""

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Floats
from estimators.synchrophasor.pm_class import Tables
from estimators.synchrophasor.pm_design import BIN_WIDTH, BINS, LOWEST_BIN, design, filters, toeplitz

# The filters are made for this many bins on each side of the fundamental's.
_NEIGHBOURS = 2


class AdaptiveDesign:
    def __init__(self, sampling: Sampling, half: int) -> None:
        self.sampling = sampling
        self.times = np.arange(-half, half + 1.0)
        self._plain = design(sampling.sample_rate, sampling.nominal_frequency, half)
        self.tables: Tables = tuple(self._plain)

    def forget(self) -> None:
        self.tables = tuple(self._plain)

    def adapt(self, frequency: float, autocorrelation: Floats) -> None:
        """The autocorrelation is that of the tones, by lag, in units of the noise."""
        centre = round((frequency / self.sampling.nominal_frequency - LOWEST_BIN) / BIN_WIDTH)
        bins = np.arange(max(centre - _NEIGHBOURS, 0), min(centre + _NEIGHBOURS + 1, BINS))
        powers, shapes = np.linalg.eigh(toeplitz(autocorrelation))
        # A measured autocorrelation can come out slightly negative in some directions.
        covariance = shapes * np.abs(powers) @ shapes.T
        plain = self._plain
        fit, residual, errors, tone_gain = (table.copy() for table in (*plain[:3], plain.tone_gain))
        fit[bins], residual[bins], errors[bins] = filters(
            self.sampling, LOWEST_BIN + BIN_WIDTH * bins, self.times, covariance
        )
        tone_gain[bins] = 0
        self.tables = tuple(plain._replace(fit=fit, residual=residual, errors=errors, tone_gain=tone_gain))
