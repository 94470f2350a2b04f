"""Inputs that slip against each other, and so are not one system. Their shared frequency is then that of none.

Time is in decimated samples, and angles are in radians.
"""

import math
from typing import Any

import numpy as np

from estimators.drafts import judged_power
from estimators.judging.neutral import minor_drift
from estimators.kernel import fade, inner, power

_MEMORY = 8
# Interference that is this share of a phasor turns its angle by about this many Hz times the share.
_INTERFERENCE_HZ = 10.0
# A slip is named when it has gone one way for so many anchors, and by this angle. No load turns a phase so far.
_LEAST_ANCHORS, _LEAST_ANGLE = 20, math.radians(20)

# An open phase that rings slips too, but its level changes by more than this factor meanwhile.
_STEADY = 1.05

SLIP = np.dtype([*((name, np.float64) for name in ("mean", "angle", "level")), ("anchors", "i8"), ("steady", "i8")])
"""Of one input: its recent speed against the shared angle, and for how far and how long that has kept its sign.

`steady` counts the anchors for which it has kept `level` too.
"""


@inner
def name_slips(track: Any, draft: Any) -> None:
    """Once an input has slipped far, gives the draft each one's distance in Hz from the shared frequency."""
    is_steady = True
    for channel in range(track.channels):
        is_steady &= track.slips[channel].steady >= _LEAST_ANCHORS // 2
    for slip in track.slips:
        slip.angle *= is_steady
        if slip.anchors >= _LEAST_ANCHORS and abs(slip.angle) > _LEAST_ANGLE:
            for channel in range(track.channels):
                draft.slips[channel] = track.slips[channel].mean / track.hertz * track.scale


@inner
def input_slip(track: Any, fit: Any, channel: int, errors: tuple[float, float], draft: Any) -> float:
    """Returns how far this input's frequency may be from the shared one, if it is surely not the same.

    `errors` are the bounds on its relative error and on its speed.
    """
    slip, value = track.slips[channel], fit.values[channel]
    judged = judged_power(fit.values[: track.channels], channel)
    if draft.is_anchor:
        slip.steady += 1
        if not slip.level / _STEADY < math.sqrt(judged) < slip.level * _STEADY:
            slip.level, slip.steady = math.sqrt(judged), 0
    if judged > power(value) or not power(value) > 0:
        slip.mean, slip.angle, slip.anchors = 0.0, 0.0, 0
        return 0.0
    speed = (fit.slopes[channel] * value.conjugate()).imag / power(value) - fit.slope
    if fit.sequence_share > 0:
        # A ringing neutral turns each phase too, but leaves the minor sequence still, and the frequency right.
        speed *= 1 - fit.sequence_share * fade(minor_drift(fit) / abs(speed), 0.2, 0.1)
    if draft.is_anchor:
        is_fresh = track.count == 1 or track.is_settling
        mean = speed if is_fresh else slip.mean + (speed - slip.mean) / min(track.count, _MEMORY)
        if is_fresh or mean * slip.mean <= 0:
            slip.angle, slip.anchors = 0.0, 0
        slip.mean, slip.angle, slip.anchors = mean, slip.angle + speed * track.spacing, slip.anchors + 1
    doubt = errors[1] + errors[0] * _INTERFERENCE_HZ * track.hertz
    known = (abs(speed) + doubt) * fade(abs(speed) / doubt, 1.0, 1.5)
    if slip.anchors >= _LEAST_ANCHORS:
        # Noise and interference cancel in the mean.
        known = max(known, (abs(slip.mean) + errors[1]) * fade(abs(slip.mean) / errors[1], 0.5, 1.0))
    # A weak input has little part in the shared frequency.
    most = max(fit.weights[0], fit.weights[1], fit.weights[2])
    return known * fit.weights[channel] / most if most > 0 else 0.0
