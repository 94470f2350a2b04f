"""A GPS pulse per second, as a converter sees it."""

import functools
import math

import numpy as np

from drivers.device import Floats
from drivers.simulated.scenario import Pps

_FILTER_SAMPLES = 16


def pulse_train(pps: Pps, sample_rate: float, times: Floats) -> Floats:
    level = np.zeros(len(times))
    if not len(times):
        return level
    seconds = range(math.floor(times[0]) - 1, math.floor(times[-1]) + 2)
    sent = [s for s in seconds if not any(gap.start <= s < gap.start + gap.duration for gap in pps.missing)]
    for start in [*sent, *(start for start in pps.false_pulses if seconds.start <= start < seconds.stop)]:
        for edge, sign in ((start, 1), (start + pps.width, -1)):
            after = (times - edge) * sample_rate
            level += sign * (after >= 0 if pps.sharp else np.interp(after, *_step_response(pps.bandwidth)))
    return pps.volts * level


@functools.cache
def _step_response(bandwidth: float) -> tuple[Floats, Floats]:
    """Of a windowed-sinc filter like a delta-sigma converter's, against time in samples."""
    samples = np.linspace(-_FILTER_SAMPLES, _FILTER_SAMPLES, 16_385)
    impulse = np.sinc(2 * bandwidth * samples) * np.kaiser(len(samples), 9)
    return samples, (np.cumsum(impulse) - impulse / 2) / impulse.sum()
