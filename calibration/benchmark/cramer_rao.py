"""The Cramér-Rao bound: the least variance of any unbiased estimate from so many samples of sines in white noise.

With N samples of phases that have the per-unit amplitudes a and one frequency, at a signal-to-noise ratio η:

    var(ω) = 12 / (η Σa² N (N² − 1))          in radians a sample
    TVE²   = 2 / (η a² N) + d² var(ω)         for one phase, d samples from the middle of them

These are the usual forms, for a record of several cycles.
"""

import math
from typing import NamedTuple

import numpy as np

from calibration.conformance.metrics import POSITIVE_SEQUENCE
from drivers.simulated.scenario import Scenario
from estimators.kernel import Floats

_DISTURBANCES = (
    "frequency_change", "sag", "modulation", "ambient", "harmonic", "interharmonic", "decaying_dc", "dropout", "load",
)  # fmt: skip
_LEAST_CYCLES = 1.5


class Bound(NamedTuple):
    """Standard deviations, as the RMS over the reports."""

    fe: float = math.nan
    tve: float = math.nan


def cramer_rao(scenario: Scenario, times: Floats, used_s: tuple[float, float]) -> Bound:
    """For reports at these times, each from the samples so far before and after it. NaN where it does not apply."""
    is_plain = not (any(getattr(scenario, key) for key in _DISTURBANCES) or scenario.clock or scenario.clip_pu)
    if not (is_plain and len(times) and min(scenario.amplitudes_pu) > 0) or scenario.snr_db is None:
        return Bound()
    rate, levels, snr = scenario.sample_rate, np.array(scenario.amplitudes_pu), 10 ** (scenario.snr_db / 10)
    before, after = np.minimum(times, used_s[0]) * rate, used_s[1] * rate
    count = before + after + 1
    if count.min() < _LEAST_CYCLES * rate / scenario.nominal_frequency:
        return Bound()
    step_variance = 12 / (snr * np.sum(levels**2) * count * (count**2 - 1))
    # With three phases TVE is that of the positive sequence, which has a third of their noise.
    phasors = levels * np.exp(1j * np.radians(scenario.angles[: len(levels)]))
    power = 3 * abs(phasors @ POSITIVE_SEQUENCE) ** 2 if len(levels) == 3 else levels.min() ** 2
    tve_variance = 2 / (snr * max(power, 1e-30) * count) + ((before - after) / 2) ** 2 * step_variance
    return Bound(math.sqrt(step_variance.mean()) * rate / (2 * math.pi), 100 * math.sqrt(tve_variance.mean()))
