"""Where to look at an event: before it, in it, and after it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.alarms.voltage import VOLTAGE_KINDS
from pmu_app.quantities.catalogue import CURRENT_RMS, FREQUENCY, VOLTAGE_RMS
from pmu_app.quantities.quantity import Lane
from pmu_app.results.record.analysis import Analysis
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.instant import Instant, read_instant

# A current that rises by this factor marks the fault better than the voltage does.
_FAULT_CURRENT = 1.5
# Cycles: how late the RMS stamps a change, the pause that parts two episodes, and what follows a trigger.
_STAMP_DELAY, _PAUSE, _AROUND_TRIGGER = 1.5, 3, 10
# A cycle is still in the worst of an event if it has this share of the excursion.
_NEAR_THE_WORST = 0.8
_CLOSE_UP_CYCLES = 12
_CYCLES_AFTER = (2, 3, 4, 6, 8, 11, 15)
_SEARCHED_CYCLES = np.arange(-1, 3.1, 0.25)
_GRAVEST_FIRST = ("sag", "swell", "interruption")


class Episode(NamedTuple):
    event: Event | None
    """None for the trigger."""
    start: float
    end: float
    before: float | None
    during: float
    after: float | None
    """None where the record does not reach."""


def main_events(events: Sequence[Event], nominal_frequency: float) -> list[Event]:
    """The faults in their order, and of other events that overlap or follow at once the gravest, the gravest first."""
    faults = [event for event in events if event.kind == "fault"]
    pause, groups, reach = _PAUSE / nominal_frequency, list[list[Event]](), -math.inf
    in_voltage = [event for event in events if event.kind in VOLTAGE_KINDS]
    for event in in_voltage:
        if event.start > reach + pause:
            groups.append([])
        groups[-1].append(event)
        reach = max(reach, math.inf if event.end is None else event.end)
    groups = [group for group in groups if not any(is_due_to(group[0], fault, nominal_frequency) for fault in faults)]
    starts = np.array([event.start for event in (*in_voltage, *faults)])
    others = [
        event
        for event in events
        if event.kind not in VOLTAGE_KINDS and not (np.abs(starts - event.start) < pause).any()
    ]

    def excursion(event: Event) -> float:
        return abs((event.extreme_pu or 0.0) - 1)

    mains = [min(group, key=lambda event: (_GRAVEST_FIRST.index(event.kind), -excursion(event))) for group in groups]
    return faults + sorted(mains, key=excursion, reverse=True) + others


def is_due_to(event: Event, fault: Event, nominal_frequency: float) -> bool:
    end = math.inf if fault.end is None else fault.end + _PAUSE / nominal_frequency
    return fault.start - 1 / nominal_frequency <= event.start <= end


def main_episodes(analysis: Analysis, most: int) -> list[Episode]:
    """The gravest first. The trigger counts too, unless one of them shows it."""
    found, trigger = (
        [episode_of(analysis, event) for event in main_events(analysis.events, analysis.nominal.frequency)[:most]],
        analysis.trigger_s,
    )
    margin = _AROUND_TRIGGER / analysis.nominal.frequency
    if trigger and len(found) < most and not any(each.start - margin < trigger < each.end + margin for each in found):
        found.append(episode_of(analysis, None))
    return found


def episode_of(analysis: Analysis, event: Event | None) -> Episode:
    cycle = 1 / analysis.nominal.frequency
    fault = analysis.summary.faults.at(event.start) if event and event.kind == "fault" else None
    if event is None:
        start = analysis.trigger_s or analysis.start_s
        end, before = min(start + _AROUND_TRIGGER * cycle, analysis.end_s), start - 2 * cycle
    else:
        start, end = event.onset or event.start, analysis.end_s if event.end is None else event.end
        before = (
            start - cycle / 8 if event.kind == "fault" else min(start - cycle / 2, event.start - _STAMP_DELAY * cycle)
        )
    if before < analysis.start_s + cycle <= start:
        before = analysis.start_s + cycle
    after = None
    if end + cycle / 2 <= analysis.end_s:
        # A dead line rings for long, and its currents are noise, so no cycle after a trip need be steady.
        after = min(end + _PAUSE * cycle, analysis.end_s) if fault else _calm_time(analysis, end)
    # The last steady cycle of a fault has the least offset.
    during = min(fault.windows[-1].start + cycle, end) if fault else _worst_time(analysis, event, before, start, end)
    return Episode(event, start, end, before if before >= analysis.start_s + cycle else None, during, after)


def _calm_time(analysis: Analysis, end: float) -> float:
    """The first steady cycle soon after, and before the next event. Events that follow at once are passed."""
    cycle, shown = 1 / analysis.nominal.frequency, DisplayedRecord(analysis)
    following = [event.start for event in analysis.events if event.start > end + _PAUSE * cycle]
    last = min([analysis.end_s, *(start - _STAMP_DELAY * cycle for start in following[:1])])
    times = sorted({min(end + cycles * cycle, last) for cycles in _CYCLES_AFTER})
    return next((time for time in times if not read_instant(shown, time).flag), times[-1])


def close_up(analysis: Analysis, episode: Episode | None, with_worst: bool = True) -> tuple[float, float]:
    """The stretch that shows how it begins, or else the record's first cycles."""
    cycle = 1 / analysis.nominal.frequency
    if episode is None:
        return analysis.start_s, min(analysis.start_s + _CLOSE_UP_CYCLES * cycle, analysis.end_s)
    end = min(episode.end, episode.start + _CLOSE_UP_CYCLES * cycle)
    end = max(end, episode.during) if with_worst else end
    margin = max(4 * cycle, 0.1 * (end - episode.start))
    return max(episode.start - margin, analysis.start_s), min(end + margin, analysis.end_s)


def _worst_time(analysis: Analysis, event: Event | None, before: float, start: float, end: float) -> float:
    kind = event.kind if event else "trigger"
    if kind in ("under-frequency", "over-frequency"):
        return _extreme_time(analysis, FREQUENCY, start, end, is_high=kind == "over-frequency")
    if kind not in (*VOLTAGE_KINDS, "trigger"):
        return (start + end) / 2
    shown = DisplayedRecord(analysis)
    of_currents = not analysis.info.voltages
    if analysis.info.currents:
        peak = _extreme_time(analysis, CURRENT_RMS, start, end, is_high=True)
        usual, most = (_level(read_instant(shown, time), True, True) for time in (before, peak))
        of_currents = of_currents or most > _FAULT_CURRENT * usual
    is_high = of_currents or kind == "swell"
    worst = peak if of_currents else _extreme_time(analysis, VOLTAGE_RMS, start, end, is_high)
    # The worst cycle is mostly the first, with its offset. A steadier one close by gives truer phasors.
    times = worst + _SEARCHED_CYCLES / analysis.nominal.frequency
    instants = [read_instant(shown, time) for time in times[(times >= start) & (times <= end)].tolist()]
    usual = np.nan_to_num(_level(read_instant(shown, before), of_currents, is_high))
    excursions = np.nan_to_num([abs(_level(each, of_currents, is_high) - usual) for each in instants])
    near = [each for each, size in zip(instants, excursions, strict=True) if size >= _NEAR_THE_WORST * excursions.max()]
    return min(near, key=lambda each: _unrest(each, of_currents)).time if near else worst


def _level(instant: Instant, of_currents: bool, is_high: bool) -> float:
    sizes = [abs(each.phasor.value) for each in (instant.currents if of_currents else instant.voltages)]
    return float(np.max(sizes) if is_high else np.min(sizes))


def _unrest(instant: Instant, of_currents: bool) -> float:
    changes = [each.change for each in (instant.currents if of_currents else instant.voltages)]
    return float(np.nan_to_num(np.max(changes), nan=np.inf))


def _extreme_time(analysis: Analysis, lane: Lane, start: float, end: float, is_high: bool) -> float:
    """A long stretch is searched again around what the first look has found."""
    points, found = 500, (start + end) / 2
    while end > start:
        trend = analysis.levels(lane, start, end, points)
        values = trend.high if is_high else -trend.low
        width = 0.0 if trend.low is trend.high else (end - start) / points
        levels = np.fmax.reduce(values, axis=1, initial=-np.inf)
        levels[(trend.times < start - width) | (trend.times > end)] = -np.inf
        if not np.isfinite(levels).any():
            break
        found = max(float(trend.times[np.argmax(levels)]), start)
        start, end = max(found - 2 * width, start), min(found + 2 * width, end)
    return found
