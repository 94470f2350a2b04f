"""Follows one surge of current from its inception to its end, and makes it a fault if the evidence says so."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from pmu_app.measurement.faults.course import Ending, Stages, time_constant
from pmu_app.measurement.faults.edges import last_change, rise_of
from pmu_app.measurement.faults.evidence import (
    LEAST_CHANGE,
    LONGEST_UNDECIDED_S,
    PLAIN_SURGE,
    Baseline,
    Evidence,
    Outcome,
)
from pmu_app.measurement.faults.fault import UNKNOWN, Fault
from pmu_app.measurement.faults.phasors import Window, WindowFit, median_of
from pmu_app.measurement.faults.samples import Waiting
from pmu_app.measurement.faults.types import CLEAR_DIP, phases_of, type_of

# Windows start each quarter of a cycle. One lies within the surge if that is not over so many later. After every
# so many, the surge is judged again.
_LAG, _JUDGED_EVERY = 5, 12
# Cycles: the first window keeps clear of the inception's own edge, and the last of the other poles' opening.
_AFTER_INCEPTION, _BEFORE_CLEARING = 1 / 16, 0.4
# A surge under so many cycles is a transient. One without a whole window must pull the voltage down this far.
_SHORTEST_CYCLES, _BRIEFEST_DIP = 0.35, 0.25
# Of the surge: how much the cycle before it may have moved, and how much must be left two cycles before its end.
_GRADUAL, _SUDDEN = 0.25, 0.6
# A balanced change that has grown by this factor after two and a half cycles is a swing.
_GROWN = 1.7
# No protection lets a fault last so long. What does is a load, and must not hide the next fault.
_LONGEST_S = 10.0
# Of the load before: under this a pole is open.
_TRIPPED = 0.15


class Surge:
    def __init__(
        self,
        fit: WindowFit,
        baseline: Baseline,
        inception: float,
        tell: Callable[[Fault], None],
        doubt: Callable[[float], None],
    ) -> None:
        """`tell` takes each snapshot of a fault, and `doubt` the inception of a large surge that stays undecided."""
        self._doubt = doubt
        self._fit, self._baseline, self._inception, self._tell = fit, baseline, inception, tell
        self._stages, self._ending = Stages(baseline, fit), Ending(baseline)
        self._recent = collections.deque[Window](maxlen=2 * _LAG)
        self._added_to = -math.inf
        self._peaks, self._peak_to = np.zeros(3), inception - fit.period * (baseline.before is None)
        self._fault: Fault | None = None
        self._is_cut = False

    def follow(self) -> Waiting[float | None]:
        """Returns when the fault has ended, or None if it is none."""
        ended = yield from self._follow()
        if ended is None and self._is_cut and not self._stages.first and self._baseline.was_live:
            last = self._fit.cycle(self._last_cycle)
            if last and (evidence := self._baseline.evidence(last)).rise > PLAIN_SURGE:
                self._doubt_if_large(evidence)
        return ended

    def _follow(self) -> Waiting[float | None]:
        fit, faulted, over_from, has_gap = self._fit, np.zeros(3, bool), np.full(3, np.nan), False
        first = self._inception + _AFTER_INCEPTION * fit.period + 1.5 / fit.samples.rate
        for step in itertools.count():
            start = first + step * fit.period / 4
            yield start + fit.length_s
            self._is_cut = is_last = not fit.samples.reaches(start + fit.length_s)
            # The last cycle of a record may be all that shows the end.
            if window := fit.window(start) or (fit.cycle(self._last_cycle) if is_last and step else None):
                if not step and not (faulted := self._first_phases(window)).any():
                    return None
                faulted = faulted | (phases_of("".join(self._stages.letters)) & fit.samples.has_current)
                over_from = np.where(self._ending.is_over(window), np.fmin(over_from, window.start), np.nan)
                if np.isfinite(over_from[faulted]).all():
                    return (yield from self._end(np.where(faulted, over_from, np.nan), has_gap))
                self._recent.extend([window] * (not is_last))
                self._add_until(start + fit.length_s - (_LAG - 0.5) * fit.period / 4)
            elif not step:
                return None
            has_gap = window is None
            if is_last:
                self._add_until(math.inf)
            if is_last or (step and not step % _JUDGED_EVERY):
                if not self._judge(start, None, is_last or start > self._inception + LONGEST_UNDECIDED_S):
                    return None
                if is_last:
                    break
                if self._fault and start > self._inception + _LONGEST_S:
                    self._tell(dataclasses.replace(self._fault, clearing=start, is_clearing_seen=False))
                    return start
        return math.inf

    @property
    def _last_cycle(self) -> float:
        samples = self._fit.samples
        return (samples.end_index + 0.5) / samples.rate - self._fit.length_s + self._fit.shift_s

    def _first_phases(self, window: Window) -> np.ndarray:
        """Those that the first cycle shows as faulted. None, if it is plainly no fault."""
        baseline, period = self._baseline, self._fit.period
        evidence = baseline.evidence(window._replace(volts=window.plain_volts, amps=window.plain_amps))
        change = np.abs(window.plain_amps - baseline.amps).max()
        earlier = self._fit.cycle(baseline.before.start - period) if baseline.before else None
        is_gradual = earlier is not None and np.abs(earlier.amps - baseline.amps).max() > _GRADUAL * change
        is_worth = change > LEAST_CHANGE * baseline.load and not is_gradual and baseline.may_be_fault(evidence)
        # The offset and a late second phase can falsify the first cycle's type, but not its strongest change.
        return np.asarray((np.abs(window.plain_amps - baseline.amps) > 0.7 * change) & is_worth)

    def _add_until(self, end: float) -> None:
        for window in self._recent:
            if window.start > self._added_to and window.start + self._fit.length_s <= end:
                self._stages.add(window)
                self._added_to = window.start

    def _end(self, over_from: np.ndarray, is_in_gap: bool) -> Waiting[float | None]:
        fit, baseline, last = self._fit, self._baseline, float(np.nanmax(over_from))
        yield last + 2 * fit.period
        faulted = np.flatnonzero(np.isfinite(over_from)).tolist()
        ends = [
            last_change(fit, [3 + phase], over_from[phase] - 1.25 * fit.period, over_from[phase] + 0.75 * fit.period)
            or float(over_from[phase])
            for phase in faulted
        ]
        clearing = last if is_in_gap else max(*ends, self._inception)
        self._add_until(min(ends))
        after = fit.window(last + 0.7 * fit.period) or fit.window(last) or fit.cycle(last)
        left, before = np.abs(after.amps[faulted]) if after else np.inf, np.abs(baseline.amps[faulted])
        rises = self._ending.largest[faulted] - before
        is_sudden = len(self._recent) < 2 * _LAG or bool(
            np.any(np.abs(np.abs(self._recent[0].plain_amps[faulted]) - before) >= _SUDDEN * np.abs(rises))
        )
        is_tripped = baseline.load > 0 and bool(np.all(left < _TRIPPED * baseline.load))
        has_returned = bool(np.all(left < before + 0.1 * np.abs(rises)))
        outcome = Outcome(clearing - self._inception, is_sudden and not is_in_gap, is_tripped, has_returned)
        if not self._stages.windows and not self._take_brief(clearing):
            return None
        if not self._judge(clearing, outcome, True) or not self._fault:
            return None
        windows = self._fault.windows
        clear = [each for each in windows if each.start + fit.length_s < min(ends) - _BEFORE_CLEARING * fit.period]
        fault = dataclasses.replace(self._fault, windows=tuple(clear or windows[:1]))
        self._tell(dataclasses.replace(fault, clearing=clearing, is_clearing_seen=not is_in_gap))
        return clearing

    def _take_brief(self, clearing: float) -> bool:
        """For a fault that a fuse ends within a cycle, a plain sine is fitted to what there is of it."""
        window = self._fit.part(self._inception, clearing)
        is_long_enough = clearing - self._inception > _SHORTEST_CYCLES * self._fit.period
        if window is None or not is_long_enough or self._baseline.dip(window.volts) < _BRIEFEST_DIP:
            return False
        self._stages.add(window)
        return True

    def _verdict_at_the_end(self, evidence: Evidence) -> bool:
        """For a surge whose end would have decided."""
        baseline = self._baseline
        if baseline.verdict(evidence, None, False) is False or not baseline.was_live:
            return False
        if baseline.is_beyond_any_start(evidence):
            return True
        self._doubt_if_large(evidence)
        return False

    def _doubt_if_large(self, evidence: Evidence) -> None:
        if evidence.dip >= CLEAR_DIP or (self._baseline.load and not self._baseline.grid.is_low_voltage):
            self._doubt(self._inception)

    def _is_swing(self) -> bool:
        """A fault on all three phases has its whole current at once."""
        first, later = self._stages.earliest[0], self._stages.earliest[: _JUDGED_EVERY - _LAG][-1]
        early, late = (each.plain_amps - self._baseline.amps for each in (first, later))
        return bool(np.abs(late).max() > _GROWN * np.abs(early).max()) and type_of(early, False) == "ABC"

    def _judge(self, now: float, outcome: Outcome | None, is_final: bool) -> bool:
        """Tells what is known if it is a fault. False if it is none."""
        stages, baseline = self._stages, self._baseline
        # Without a steady stage or an end, it may as well be a wave of another frequency.
        if not (stages.first or stages.saturation or (outcome and stages.windows)):
            return not is_final
        evidence = baseline.evidence(middle := median_of(stages.windows))
        if self._fault is None:
            if self._is_swing():
                return False
            if not (verdict := baseline.verdict(evidence, None, False)):
                verdict = not _is_overtaken(evidence, stages.newest) and baseline.verdict(evidence, outcome, is_final)
            if not verdict and self._is_cut and outcome is None and evidence.rise > PLAIN_SURGE:
                verdict = self._verdict_at_the_end(evidence)
            if not verdict:
                return verdict is None
        _, values = self._fit.samples.phases(self._peak_to, now + self._fit.length_s * (outcome is None))
        steady = baseline.before.offsets[0] if baseline.before else 0.0
        self._peaks = np.fmax.reduce(np.vstack([self._peaks, np.abs(values[:, 3:] - steady)]))
        # A second fault may have begun in another phase before this one ends.
        is_own = np.abs(middle.amps) > np.abs(middle.amps).max() / 2
        peak = float(self._peaks[is_own | phases_of("".join([evidence.type, *stages.letters]))].max())
        self._peak_to = now
        if other_type := baseline.other_type(middle, evidence.type):
            evidence = evidence._replace(direction=UNKNOWN)
        self._fault = Fault(
            self._inception, evidence.type, evidence.direction or UNKNOWN, stages.largest_amps, peak,
            1 / self._fit.period, baseline.before, tuple(stages.windows), baseline.was_live, evidence.has_earth,
            time_constant=None if stages.saturation else time_constant(stages.windows, baseline, self._fit),
            evolution=tuple(stages.evolution), saturation=tuple(stages.saturation),
            cause=baseline.cause(evidence), voltage=baseline.lowest(middle.volts), type_by_voltages=other_type,
        )  # fmt: skip
        if outcome is None:
            self._tell(self._fault)
        return True


def _is_overtaken(first: Evidence, newest: Evidence | None) -> bool:
    """The end of a fault that comes during a motor's start says nothing of that start."""
    return newest is not None and newest.amps > (2 if newest.type == first.type else 1.3) * first.amps


def next_inception(fit: WindowFit, baseline: Baseline, fault: Fault, cycles: float) -> Waiting[float | None]:
    """Of a surge that comes within so many cycles of a fault's clearing, or has outlasted it in another phase.

    No quiet cycle lies before such a one, so the state before the first fault stands for it.
    """
    clearing = fault.clearing or fault.inception
    least = max(PLAIN_SURGE * baseline.load, fault.current_rms / 10)
    for step in range(round(4 * cycles)):
        yield (start := clearing + (step / 4 + _AFTER_INCEPTION) * fit.period) + fit.length_s
        if (window := fit.window(start)) and min(np.abs(window.amps).max(), np.abs(window.plain_amps).max()) > least:
            phase = int(np.abs(window.plain_amps).argmax())
            was_sound = abs(fault.windows[-1].amps[phase]) < least and not step
            earliest = max(clearing - cycles * fit.period, fault.inception + fit.period) if was_sound else clearing
            times, values = fit.samples.phases(min(earliest, clearing), start + fit.length_s)
            added = np.nan_to_num(values[:, 3 + phase] - fit.wave(baseline.amps[phase], times))
            return float(times[rise_of(np.abs(added), fit.period * fit.samples.rate)])
    return None
