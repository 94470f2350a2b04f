"""The bank of `mmae` as a phase-locked loop: its forgetting, its process noise and its grid's drift.

The posterior's mean moves by the phase error times the square of the loop's speed, and the filters' own gain damps
it. To follow a ramp, the grid drifts at the rate at which that mean has been moving.
"""

import math
from typing import Any

import numpy as np

from estimators.kalman.filter_bank import BankNoise
from estimators.kernel import Floats, inner

# The loop's natural frequency, as shares of the nominal one, and in radians a sample.
_SLOWEST, _FASTEST, _MOST_SPEED = 0.01, 0.4, 0.3
# A loop that adapts is that fast only for a moment, after a step, and so may be faster still.
_ADAPTING_FASTER = 1.5
_DAMPING = 0.8
# Against the speed. With that damping it gives nearly the gains of a Kalman filter that has a ROCOF state.
DRIFT_GAIN = 0.33
# After a start, the speed falls as this over the number of samples, like that of a fit to them all.
_OPENING = 4.0

LOOP = np.dtype(
    [
        # The tuning. Where one of the first two is NaN, it follows the noise.
        *((name, np.float64) for name in ("walk", "forgetting", "step_walk", "bend_walk", "amplitude_walk")),
        *((name, np.float64) for name in ("nominal_step", "age", "speed", "drift", "next_step")),
        ("width", np.float64),  # The posterior's variance, or 0 before the first sample.
    ]
)


@inner
def steer(loop: Any, gauge: Any, steps: Floats, noise: float, strength: float) -> BankNoise:
    """Sets the speed and the width for this sample, and returns what the bank needs to have them."""
    of_rocof = (8 * loop.bend_walk * gauge.rocof * strength / noise) ** (1 / 6)
    speed = max((loop.step_walk * strength / noise) ** 0.25, of_rocof, _SLOWEST * loop.nominal_step)
    loop.age += 1
    if gauge.is_adaptive:
        of_amplitude = math.sqrt(loop.amplitude_walk * gauge.amplitude / (2 * noise)) / (2 * _DAMPING)
        speed = max(speed, of_amplitude, _OPENING / loop.age)
    most = min(_FASTEST * loop.nominal_step, _MOST_SPEED)
    loop.speed = speed = min(speed, most * (_ADAPTING_FASTER if gauge.is_adaptive else 1.0))
    forgetting, before = loop.forgetting, loop.width
    if np.isnan(forgetting):
        # A posterior narrower than the grid's spacing would jump from one candidate to the next.
        extent = steps[-1] - steps[0]
        noise = max(noise, strength * (0.5 * extent / (len(steps) - 1) / speed) ** 2)
        if gauge.is_adaptive:
            # One wider than the grid would be cut off, and the drift would run away.
            noise = min(noise, strength * (extent / 7 / speed) ** 2)
        loop.width = speed**2 * noise / strength
        # Forgetting alone would take seconds to widen the posterior for a faster loop.
        forgetting = (1 - speed**2) * (before / loop.width if gauge.is_adaptive and before else 1.0)
    return BankNoise(2 * (2 * _DAMPING * speed) ** 2 * noise if np.isnan(loop.walk) else loop.walk, noise, forgetting)
