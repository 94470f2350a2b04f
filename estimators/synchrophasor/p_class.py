"""The standard's P class reference filter: a triangle two nominal cycles wide."""

from estimators.decimator import Sampling
from estimators.synchrophasor.reference_filter import ReferenceFilter


class PClass(ReferenceFilter):
    def __init__(self, sampling: Sampling) -> None:
        cycle_s = 1 / sampling.nominal_frequency
        super().__init__(sampling, lambda distance: 1 - distance, cycle_s, cycle_s / 2)
        self.frequency_range = 0.11 * sampling.nominal_frequency
