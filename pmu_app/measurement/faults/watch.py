"""The faults' part of the measurement. Each change of the currents is looked at, and a quiet signal costs little."""

import cmath
import collections
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.kernel import Records
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.faults.edges import first_change
from pmu_app.measurement.faults.evidence import LEAST_CHANGE, LONGEST_UNDECIDED_S, Baseline, Grid
from pmu_app.measurement.faults.fault import FORWARD, Fault, Hint, PoleChange
from pmu_app.measurement.faults.phasors import Window, WindowFit, between_phases
from pmu_app.measurement.faults.poles import follow_poles
from pmu_app.measurement.faults.samples import RecentSamples, Waiting
from pmu_app.measurement.faults.surge import Surge, next_inception
from pmu_app.measurement.faults.types import type_by_voltages
from pmu_app.measurement.nominal import LOOK_S, Nominal

# A row of the cycle meter is compared with the one so many half cycles before.
_ROWS_BACK = 3
# Cycles: how far a change may lie before the row that shows it, and for how long rows go on showing it.
_BEFORE_TRIGGER, _SHOWN_FOR = 2.25, 2.5
_KEPT_CYCLES, _LATE_SAG = 20, 4
# At low voltage, a change of the current is passed over unless the voltage moves by this share.
_LEAST_AT_LOW_VOLTAGE = 0.02
# Under this share of nominal in every phase, the supply has been cut.
_CUT = 0.15
# Of a sag's depth: the orders 2 and 3 of an inrush.
_INRUSH = 0.3
# Shares of a cycle's current, and of the surge after it, that are no sine where the surge has begun within it.
_BEGUN = (0.1, 0.01)
_FREQUENCY_REACH, _MOST_POLE_CHANGES = 0.05, 30
_UNDECIDED = (
    "The current surges at {:.3f} s, and the signal ends too soon to tell a fault from a start or a load. "
    "It is not listed as a fault."
)


class _Trigger(NamedTuple):
    time: float
    frequency: float
    nominal: Nominal
    grid: Grid
    is_first: bool
    """No cycle is known before it."""


class _Ahead(NamedTuple):
    """A fault on the load's side."""

    known_at: float
    end: float
    """Of the time in which a sag that begins is due to it."""


def looks_for_faults(info: DeviceInfo) -> bool:
    return bool(info.currents) and info.has_samples


class FaultWatch:
    def __init__(self, info: DeviceInfo, book: EventBook, say_once: Callable[[str, bool], None]) -> None:
        """`say_once` takes a text, and whether it is a warning. `start` must follow."""
        self._info, self._book, self._say_once, self._samples = info, book, say_once, RecentSamples(info)
        self._tasks: dict[str, tuple[float, Waiting[None]]] = {}
        self._triggers = collections.deque[_Trigger]()
        self._ended_at, self._hinted_number = -math.inf, -1
        self._usual_amps = self._usual_hz = 0.0
        self._fault: Fault | None = None
        self._found: list[Fault | Hint] = []
        self._ahead, self._now = dict[float, _Ahead](), -math.inf

    def start(self, nominal: Nominal) -> None:
        """Whenever the cycle meter starts anew."""
        self._nominal, self._grid = nominal, Grid.of(self._info, nominal.voltage) if self._info.currents else None
        self._rows: np.ndarray = np.full((_ROWS_BACK, len(self._info.measured)), complex(np.nan))
        self._frequencies = np.full(_ROWS_BACK, nominal.frequency)

    def watch(self, volts: Floats, amps: Floats, cycles: Records, is_on: bool) -> None:
        """After the voltage alarms have seen the same samples."""
        samples = self._samples
        samples.add(volts, amps)
        if self._grid and len(cycles):
            self._find_triggers(cycles, self._grid, is_on)
        elif is_on and not self._grid and samples.has_voltage.all():
            for sag in (each for each in self._book.recent("sag") if each.number > self._hinted_number):
                self._hinted_number = sag.number
                self._begin(f"hint {sag.number}", self._hint(sag.start, self._nominal))
        self._run()
        kept_s = LONGEST_UNDECIDED_S * bool(self._grid) + _KEPT_CYCLES / self._nominal.frequency
        kept_from = samples.end_index / samples.rate - kept_s
        samples.forget_before(kept_from)
        if self._ahead:
            self._ahead = {inception: each for inception, each in self._ahead.items() if each.end > kept_from}

    def finish(self) -> None:
        self._samples.is_ended = True
        self._run()

    def take(self) -> tuple[list[Fault], list[Hint]]:
        """What has changed since the last call."""
        found, self._found = self._found, []
        faults = {each.inception: each for each in found if isinstance(each, Fault)}
        return list(faults.values()), [each for each in found if isinstance(each, Hint)]

    def _find_triggers(self, cycles: Records, grid: Grid, is_on: bool) -> None:
        count, nominal = len(self._info.voltages), self._nominal.frequency
        rows = np.concatenate([self._rows, cycles["phasors"][:, : self._rows.shape[1]]])
        frequencies = np.concatenate([self._frequencies, 0.5 / cycles["seconds"]])
        self._rows, self._frequencies = rows[-_ROWS_BACK:], frequencies[-_ROWS_BACK:]
        now, earlier = rows[_ROWS_BACK:], rows[:-_ROWS_BACK]
        for back in range(1, _ROWS_BACK) if np.isnan(earlier).any() else ():
            earlier = np.where(np.isnan(earlier), rows[back : back - _ROWS_BACK], earlier)
        changes = np.abs(now - earlier)
        least = np.maximum(LEAST_CHANGE * np.abs(earlier[:, count:]).max(axis=1), grid.floor_amps)
        # A row without one to compare it with counts as changed.
        is_new = ~(changes[:, count:].max(axis=1) <= least)
        if not (is_on and is_new.any()):
            return
        if grid.is_low_voltage:
            is_new &= ~(changes[:, :count].max(axis=1) <= _LEAST_AT_LOW_VOLTAGE * grid.nominal)
        # Noise on an idle input changes all the time, but is no wave.
        noise = cycles["distortion"][:, count : rows.shape[1]].max(axis=1)
        is_new &= np.maximum(np.abs(now[:, count:]), np.nan_to_num(changes[:, count:])).max(axis=1) > noise
        is_known = np.isfinite(rows).all(axis=1)
        for row in np.flatnonzero(is_new & is_known[_ROWS_BACK:]).tolist():
            # The first row of all spans a whole cycle, and a line that rings has a frequency of its own.
            known = frequencies[row : row + _ROWS_BACK + 1][is_known[row : row + _ROWS_BACK + 1]]
            hertz = next((each for each in known if abs(each / nominal - 1) < _FREQUENCY_REACH), nominal)
            is_first = not is_known[row + _ROWS_BACK - 1]
            self._triggers.append(_Trigger(float(cycles["end"][row]), float(hertz), self._nominal, grid, is_first))
        if self._triggers and "surges" not in self._tasks:
            self._begin("surges", self._follow_triggers())

    def _begin(self, name: str, task: Waiting[None]) -> None:
        self._tasks[name] = -math.inf, task

    def _run(self) -> None:
        """The task that waits for the earliest sample goes first, so that the order is the same for any blocks."""
        while self._tasks:
            name = min(self._tasks, key=lambda name: self._tasks[name][0])
            time, task = self._tasks[name]
            if not (math.isinf(time) or self._samples.is_ended or self._samples.reaches(time)):
                break
            self._now = max(self._now, time)
            if (wanted := next(task, None)) is None:
                del self._tasks[name]
            else:
                self._tasks[name] = wanted, task
        self._explain_sags()

    def _explain_sags(self) -> None:
        """The dead line after a trip may be all that a sag shows of the fault that has caused it."""
        for sag in self._book.recent("sag") if self._ahead else ():
            # What is learnt after a sag has ended would reach it only in a long block.
            open_until = math.inf if sag.end is None else sag.end - 2 / self._samples.rate
            for inception, (known_at, end) in self._ahead.items():
                if inception <= sag.start <= end and known_at < open_until:
                    self._book.annotate(sag, cause="downstream")

    def _follow_triggers(self) -> Waiting[None]:
        while self._triggers:
            if (trigger := self._triggers.popleft()).time > self._ended_at + _SHOWN_FOR / trigger.frequency:
                yield from self._follow(trigger)

    def _follow(self, trigger: _Trigger) -> Waiting[None]:
        period = 1 / trigger.frequency
        yield trigger.time + period
        fit, before = WindowFit(self._samples, trigger.frequency, trigger.time), None
        if trigger.is_first and not fit.cycle(trigger.time - _BEFORE_TRIGGER * period):
            inception = max(trigger.time - period, self._info.first_index / self._info.sample_rate)
        else:
            # The meter starts anew once a line that was dead has shown its nominal voltage, which may be in a fault.
            earliest = max(trigger.time - _BEFORE_TRIGGER * period - LOOK_S * trigger.is_first, self._ended_at)
            found = first_change(fit, [3, 4, 5], earliest, trigger.time + period)
            if found is None or (before := _cycle_before(fit, found)) is None:
                return
            inception = found
            if _holds_its_start(fit, before, found):
                before = None
        grid = trigger.grid
        if not grid.nominal and self._samples.has_voltage.all():
            # A line that is closed onto a fault may never show a steady voltage. Its sound phases must do.
            yield inception + 2 * period
            if (first := fit.window(inception + period / 2)) and abs(first.volts).max() > 5 * first.volt_rest.max():
                grid = Grid.of(
                    self._info, float(abs(first.volts).max()) * (math.sqrt(3) if grid.is_line_to_line else 1)
                )
        baseline = Baseline(self._samples, grid, before, self._usual_amps)
        if before and not baseline.was_live:
            # A dead line rings at a frequency of its own.
            fit = WindowFit(self._samples, self._usual_hz or trigger.nominal.frequency, trigger.time)
            baseline = Baseline(self._samples, grid, _cycle_before(fit, inception) or before, self._usual_amps)

        ended = yield from self._follow_surge(fit, baseline, inception, trigger.nominal)
        if baseline.was_live and np.abs(baseline.amps).max() >= baseline.load > 0:
            self._usual_amps, self._usual_hz = baseline.load, trigger.frequency
        while ended is not None:
            self._ended_at, fault = ended, self._fault
            if not (fault and fault.clearing and fault.is_clearing_seen and baseline.was_live):
                return
            if (again := (yield from next_inception(fit, baseline, fault, _SHOWN_FOR))) is None:
                return
            ended = yield from self._follow_surge(fit, baseline, again, trigger.nominal)

    def _follow_surge(
        self, fit: WindowFit, baseline: Baseline, inception: float, nominal: Nominal
    ) -> Waiting[float | None]:
        def tell(fault: Fault) -> None:
            if self._fault is None or self._fault.inception != inception:
                self._book.begin("fault", inception, onset=inception if baseline.before else None)
                if fault.direction == FORWARD:
                    self._ahead[inception] = _Ahead(self._now, math.inf)
                self._begin("poles", follow_poles(fit, baseline, inception, self._clearing, self._note_pole))
                self._fault = fault
            self._keep(dataclasses.replace(fault, poles=self._fault.poles))
            self._book.amend(
                "fault", phases=fault.type, cause=fault.cause, current_before=fault.current_before,
                current_rms=fault.current_rms, current_peak=fault.current_peak, extreme=fault.voltage,
                extreme_pu=fault.voltage and nominal.voltage and fault.voltage / nominal.voltage,
            )  # fmt: skip
            if fault.clearing is not None:
                self._book.end("fault", fault.clearing)
                if inception in self._ahead:
                    late = fault.clearing + _LATE_SAG * fit.period
                    self._ahead[inception] = self._ahead[inception]._replace(end=late)

        return Surge(fit, baseline, inception, tell, self._note_doubt).follow()

    def _note_doubt(self, inception: float) -> None:
        self._say_once(_UNDECIDED.format(inception), True)

    def _clearing(self) -> float:
        return self._fault.clearing if self._fault and self._fault.clearing is not None else math.inf

    def _note_pole(self, change: PoleChange) -> None:
        if self._fault and len(self._fault.poles) < _MOST_POLE_CHANGES:
            self._keep(dataclasses.replace(self._fault, poles=tuple(sorted([*self._fault.poles, change]))))

    def _keep(self, fault: Fault) -> None:
        self._fault = fault
        self._found.append(fault)

    def _hint(self, sag_start: float, nominal: Nominal) -> Waiting[None]:
        fit = WindowFit(self._samples, nominal.frequency, sag_start)
        yield sag_start + 2 * fit.period
        onset = first_change(fit, [0, 1, 2], sag_start - _BEFORE_TRIGGER * fit.period, sag_start)
        if onset is None or not (before := _cycle_before(fit, onset)):
            return
        if earlier := fit.cycle(before.start - fit.period):
            turned = cmath.phase(np.vdot(earlier.volts, before.volts)) / (before.start - earlier.start)
            fit = WindowFit(self._samples, nominal.frequency + turned / (2 * math.pi), sag_start)
        before, during = _cycle_before(fit, onset), fit.window(onset + fit.period / 8)
        if not (before and during and np.abs(during.volts).max() > _CUT * np.abs(before.volts).max()):
            return
        changes = during.volts - before.volts
        if np.abs(between_phases(changes)).max() < abs(changes.mean()) / 2:
            # Without a solid earth, an earth fault moves only the neutral. After it, that swings through all phases.
            shifts = (changes.mean() / before.volts).real
            if shifts.min() < -0.5 and abs(before.volts.mean()) < abs(changes.mean()) / 4:
                self._found.append(Hint(sag_start, "ABC"[int(shifts.argmin())] + "G"))
        elif (during.volt_distortion - before.volt_distortion).max() < _INRUSH * np.abs(changes).max():
            self._found.append(Hint(sag_start, type_by_voltages(changes)))


def _cycle_before(fit: WindowFit, time: float) -> Window | None:
    """With a margin, unless the record begins too soon for one."""
    return fit.cycle(time - 1.125 * fit.period) or fit.cycle(time - fit.period + 0.5 / fit.samples.rate)


def _holds_its_start(fit: WindowFit, before: Window, inception: float) -> bool:
    """A change within a record's first cycle is first seen at that cycle's end."""
    during = fit.cycle(inception)
    if during is None or fit.cycle(inception - 1.125 * fit.period):
        return False
    return bool(before.amp_rest.max() > max(np.abs([before.amps, during.amps]).max(axis=1) * _BEGUN))
