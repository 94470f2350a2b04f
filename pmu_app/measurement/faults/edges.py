"""The sample at which a wave stops repeating its last cycle, or begins to repeat its next."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.faults.phasors import WindowFit

# Shares of the largest difference: that which surely belongs to the change, and that down to which it is followed.
_SURE, _FAINT = 0.2, 0.02


def first_change(fit: WindowFit, columns: Sequence[int], start: float, end: float) -> float | None:
    """Columns 0 to 2 are the voltages, and 3 to 5 the currents."""
    times, values = fit.samples.phases(start - fit.period, end)
    return _departure(times, values[:, columns], fit.period * fit.samples.rate, may_cross_zero=True)


def last_change(fit: WindowFit, columns: Sequence[int], start: float, end: float) -> float | None:
    """It needs the samples of one more cycle."""
    times, values = fit.samples.phases(start, end + fit.period)
    return _departure(times[::-1], values[::-1, columns], fit.period * fit.samples.rate, may_cross_zero=False)


def rise_of(sizes: Floats, cycle: float) -> int:
    """The sample from which the size of a wave grows, for one that starts from about nothing."""
    at = int(np.argmax(sizes > _SURE * sizes.max()))
    earliest = max(at - round(cycle / 4), 0)
    while at > earliest and _FAINT * sizes.max() < sizes[at - 1] < sizes[at]:
        at -= 1
    return at


def _departure(times: Floats, values: Floats, cycle: float, may_cross_zero: bool) -> float | None:
    """A current that starts just before a zero of its voltage turns round. One that ends does so at its own zero."""
    # A cycle that rounding has made a hair too long must not need one more sample.
    whole = math.floor(cycle + 1e-3)
    part = cycle - whole
    earlier = values[1:-whole] + part * (values[: -whole - 1] - values[1:-whole]) if part > 1e-3 else values[1:-whole]
    sizes = np.nan_to_num(np.abs(values[whole + 1 :] - earlier).max(axis=1))
    if not sizes.any():
        return None
    at = sure = int(np.argmax(sizes > _SURE * sizes.max()))
    earliest = max(sure - round(cycle / 4), 0)
    is_over = sizes > max(_FAINT * sizes.max(), 1.5 * sizes[: max(earliest - round(cycle / 8), 0)].max(initial=0.0))
    while at > earliest and (is_over[earliest:at].any() if may_cross_zero else is_over[at - 1]):
        at -= 1
    return float(times[whole + at] + times[whole + at + 1]) / 2
