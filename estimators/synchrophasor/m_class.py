"""The standard's M class reference filter: a sinc under a Hamming window, one for each report rate."""

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Floats
from estimators.synchrophasor.reference_filter import ReferenceFilter

# Report rate: (reference frequency in Hz, filter order at 16 samples a cycle).
_FILTERS = {
    50: {10: (1.779, 806), 25: (4.355, 338), 50: (7.75, 142), 100: (14.1, 66)},
    60: {
        10: (1.78, 968),
        12: (2.125, 816),
        15: (2.64, 662),
        20: (3.5, 502),
        30: (5.02, 306),
        60: (8.19, 164),
        120: (16.25, 70),
    },
}


class MClass(ReferenceFilter):
    def __init__(self, sampling: Sampling) -> None:
        # Other nominal frequencies take the 50 Hz filters, scaled in time.
        system = 60 if sampling.nominal_frequency == 60 else 50
        stretch = system / sampling.nominal_frequency
        filters = _FILTERS[system]
        rate = sampling.report_rate * stretch
        if rate not in filters:
            rate = max((listed for listed in filters if listed <= min(rate, system)), default=10)
        reference_hz, order = filters[int(rate)]
        half_width_s = order / 2 / (16 * system)

        def shape(distance: Floats) -> Floats:
            return np.sinc(4 * reference_hz * half_width_s * distance) * (0.54 + 0.46 * np.cos(np.pi * distance))

        # At the low rates, the filter alone lets too much of an out-of-band tone into the frequency.
        spacing_s = stretch * (0.9 if rate < system else 0.5) / rate
        super().__init__(sampling, shape, half_width_s * stretch, spacing_s)
        self.frequency_range = 1.1 * min(max(rate / 5, 2), 5) / stretch
