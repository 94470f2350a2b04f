"""The course of a surge, window by window: its steady stages, its saturated cycles, and its end."""

import math

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.faults.evidence import PLAIN_SURGE, Baseline, Evidence
from pmu_app.measurement.faults.fault import FORWARD, REVERSE, UNKNOWN, Evolution, Saturation
from pmu_app.measurement.faults.phasors import Window, WindowFit, median_of

# A stage lasts while its currents stay within this share of what the fault has added. It needs so many windows, and
# so many of them are kept.
_STEADY, _LEAST_WINDOWS, _KEPT_WINDOWS = 0.15, 3, 24
# Windows in a row that show saturation. Without voltages, they must outlast any single change of the current.
_SATURATED_WINDOWS, _WITHOUT_VOLTAGES = 2, 6
_MOST_LISTED = 30
# The cosine between two sets of three currents. A second faulted phase takes it under 0.8.
_SAME_PATTERN = 0.98
# An offset under this share of the RMS has no time constant to speak of. Nor has one outside these cycles.
_LEAST_OFFSET, _SHORTEST_CYCLES, _LONGEST_CYCLES = 0.1, 0.15, 50
# Shares of a phase's surge: it has gone, it is back at its load, and it has fallen while the voltage has come back.
_GONE, _BACK, _FALLEN = 0.1, 0.25, 0.7
# A dip that tells of the fault's course, and one whose end is the fault's end whatever the currents do.
_LEAST_DIP, _DEEP = 0.05, 0.2


class Stages:
    """It takes the windows that lie within the surge, in their order."""

    def __init__(self, baseline: Baseline, fit: WindowFit) -> None:
        self._baseline, self._fit = baseline, fit
        self.earliest: list[Window] = []
        self.first: list[Window] = []
        """The windows of the first steady stage. Saturated ones belong to no stage."""
        self.newest: Evidence | None = None
        self.evolution: list[Evolution] = []
        self.letters = set[str]()
        self.saturation: list[Saturation] = []
        self._run: list[Window] = []
        self._stage_end, self._largest, self._direction = -math.inf, 0.0, ""
        self._saturated_for = np.zeros(3, int)

    @property
    def windows(self) -> list[Window]:
        """Those that tell the type. A brief or restless surge has no steady stage."""
        return self.first or self.earliest

    @property
    def largest_amps(self) -> float:
        stages = (self.windows, self._run if len(self._run) >= _LEAST_WINDOWS else [])
        steady = max(self._largest, *(float(np.abs(median_of(each).amps).max()) for each in stages if each))
        # A generator's current dies away from its first cycle on, and a transformer may saturate after it.
        first = float(np.abs(self.earliest[0].amps).max())
        return first if first > (1 + _STEADY) * steady else steady

    def add(self, window: Window) -> None:
        self.earliest += [window][: _KEPT_WINDOWS - len(self.earliest)]
        self._note_saturation(window)
        if self._saturated_for.any():
            return
        run = self._run
        if run and np.abs(window.amps - run[0].amps).max() > _STEADY * np.abs(run[0].amps - self._baseline.amps).max():
            self._largest, self._run = self.largest_amps if self.first else 0.0, []
        self._run += [window][: _KEPT_WINDOWS - len(self._run)]
        if len(self._run) == _LEAST_WINDOWS:
            self._begin_stage()
        if len(self._run) >= _LEAST_WINDOWS:
            self._stage_end = window.start + self._fit.length_s

    def _begin_stage(self) -> None:
        self.newest = found = self._baseline.evidence(middle := median_of(self._run))
        # After a pole has opened, the phases that are left may look like another fault.
        added = np.abs(middle.amps) - np.abs(self._baseline.amps)
        loaded = "".join(each for each, size in zip("ABC", added, strict=True) if size > added.max() / 4)
        letters = {*loaded, "G"} & set(found.type)
        has_spread = bool(letters - self.letters - set("G" * (self.letters == set("ABC"))))
        has_turned = {found.direction, self._direction} == {FORWARD, REVERSE} and found.rise > PLAIN_SURGE
        if not self.first:
            self.first, letters, self._direction = self._run, set(found.type), found.direction
        elif has_turned or (has_spread and self._has_new_pattern(middle)):
            self._direction = found.direction if has_turned else self._direction
            changed = min((self._stage_end + self._run[0].start) / 2, self._run[0].start + self._fit.period / 4)
            kind = found.type
            if len(loaded) > 1 and not set(loaded) <= set(kind):
                # Two faults at two places give the pattern of no single one.
                kind = loaded.replace("AC", "CA") + "G" * (found.has_earth and len(loaded) == 2)
                letters |= set(kind)
            stage = Evolution(changed, kind, self._direction or UNKNOWN)
            self.evolution += [stage][: _MOST_LISTED - len(self.evolution)]
        self.letters |= letters

    def _has_new_pattern(self, window: Window) -> bool:
        """A fault beyond a transformer may lie between two types, and must not evolve by wavering."""
        first, now = (each.amps - self._baseline.amps for each in (self.first[0], window))
        return bool(abs(np.vdot(first, now)) < _SAME_PATTERN * np.linalg.norm(first) * np.linalg.norm(now))

    def _note_saturation(self, window: Window) -> None:
        is_saturated = self._baseline.saturated(window) & (not self._baseline.is_moving(window))
        self._saturated_for = (self._saturated_for + 1) * is_saturated
        least = _SATURATED_WINDOWS if self._baseline.has_voltages else _WITHOUT_VOLTAGES
        for phase in np.flatnonzero(self._saturated_for >= least):
            start = window.start - (least - 1) * self._fit.period / 4
            found = Saturation("ABC"[phase], start, window.start + self._fit.length_s)
            for earlier in [each for each in self.saturation if each.phase == found.phase and each.end >= start]:
                self.saturation.remove(earlier)
                found = found._replace(start=earlier.start)
            self.saturation = sorted([*self.saturation, found], key=lambda each: (each.start, each.phase))[
                :_MOST_LISTED
            ]


def time_constant(windows: list[Window], baseline: Baseline, fit: WindowFit) -> float | None:
    """Of the largest offset, in seconds."""
    steady = baseline.before.offsets[0] if baseline.before else 0.0
    offsets = np.array([each.offsets for each in windows]) - steady
    phase = int(np.abs(offsets[0, 0]).argmax())
    early, late = offsets[:, :, phase].T
    if abs(early[0]) < _LEAST_OFFSET * np.abs(windows[0].amps - baseline.amps).max():
        return None
    ratio = float(early @ late / (early @ early))
    seconds = -fit.shift_s / math.log(ratio) if 0 < ratio < 1 else math.inf
    return seconds if _SHORTEST_CYCLES < seconds / fit.period < _LONGEST_CYCLES else None


class Ending:
    """Says of each window in which phases the surge is over."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._deepest = baseline, 0.0
        self.largest: Floats = np.zeros(3)
        self._changes: Floats = np.zeros(3)

    def is_over(self, window: Window) -> np.ndarray:
        baseline, sizes = self._baseline, np.abs(window.plain_amps)
        changes, dip = np.abs(window.plain_amps - baseline.amps), baseline.dip(window.plain_volts)
        self.largest, self._changes = np.maximum(self.largest, sizes), np.maximum(self._changes, changes)
        self._deepest, before = max(self._deepest, dip), np.abs(baseline.amps)
        rises, is_deep = self.largest - before, self._deepest > _LEAST_DIP
        # Over seconds the angles drift, so a surge that has raised the size is judged by that too.
        is_back = (changes < _BACK * self._changes) | ((rises > self._changes / 2) & (sizes < before + _BACK * rises))
        if self._deepest > max(_DEEP, 3 * dip) and baseline.is_sound(window.plain_volts):
            is_back |= True
        elif is_deep and dip > _FALLEN * self._deepest:
            # One of several sources may have been cut off, or a generator's current may be dying away.
            is_back &= sizes < 1.2 * before
        elif is_deep and dip < _BACK * self._deepest:
            is_back |= sizes < _FALLEN * self.largest
        return np.asarray(is_back | (sizes < _GONE * self.largest))
