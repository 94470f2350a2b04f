"""When each pole of the breaker opens after a fault, and when it closes again, as the currents show it."""

import itertools
from collections.abc import Callable

import numpy as np

from pmu_app.measurement.faults.edges import first_change, last_change
from pmu_app.measurement.faults.evidence import Baseline
from pmu_app.measurement.faults.fault import PoleChange
from pmu_app.measurement.faults.phasors import WindowFit
from pmu_app.measurement.faults.samples import Waiting

# Of the load before the fault: under the first a pole is open, and over the second it is closed again. The third is
# more than a transformer's dying tail gives.
_OPEN, _CLOSED, _STRONG = 0.05, 0.1, 0.5
# Seconds: how long after the clearing a pole may still open, and the longest dead time.
_LATEST_OPENING_S, LONGEST_DEAD_S = 2.0, 200.0
_LONGEST_TAIL = 20


def follow_poles(
    fit: WindowFit,
    baseline: Baseline,
    inception: float,
    clearing: Callable[[], float],
    tell: Callable[[PoleChange], None],
) -> Waiting[None]:
    """A phase that had no load is not followed. `clearing` gives infinity while the fault lasts."""
    # Above low voltage, a phase without current beside loaded ones is an open pole, which has just been closed.
    usual, own = baseline.load * fit.samples.has_current * (not baseline.grid.is_low_voltage), np.abs(baseline.amps)
    loads = np.where((own > baseline.load / 4) & (baseline.load > 0), own, usual)
    steady = baseline.before.offsets[0] if baseline.before else 0.0
    is_open, has_reclosed, strong_at = np.zeros(3, bool), np.zeros(3, bool), np.full(3, inception)
    for step in itertools.count():
        start = inception + step * fit.period
        yield start + 2 * fit.length_s
        if start > clearing() + (LONGEST_DEAD_S if is_open.any() else _LATEST_OPENING_S):
            return
        if not fit.samples.reaches(start + fit.length_s) or (has_reclosed.any() and not is_open.any()):
            return
        if (window := fit.window(start)) is None:
            continue
        sizes = np.minimum(np.abs(window.amps), np.abs(window.plain_amps))
        strong_at[sizes > _STRONG * loads] = start
        # Some recorders store levels in the place of waves, once nothing happens.
        is_dead = (sizes < _OPEN * loads) & (np.abs(window.offsets[1] - steady) < _STRONG * loads)
        for phase in np.flatnonzero(np.where(is_open, sizes > _CLOSED * loads, is_dead)).tolist():
            if is_open[phase]:
                time = first_change(fit, [3 + phase], start - fit.period, start + fit.length_s)
                has_reclosed[phase] = True
            else:
                # The load may have been smaller for a while before the pole opened.
                last = strong_at[phase] if start - strong_at[phase] < _LONGEST_TAIL * fit.period else start - fit.period
                time = last_change(fit, [3 + phase], last - fit.period / 2, last + 1.75 * fit.period)
            is_open[phase] = not is_open[phase]
            tell(PoleChange(time or start, "ABC"[phase], bool(is_open[phase])))
