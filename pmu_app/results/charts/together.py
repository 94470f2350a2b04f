"""Several records, or the points of one, on one time axis."""

import functools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError
from pmu_app.measurement.alarms.events import Event
from pmu_app.quantities import catalogue
from pmu_app.quantities.quantity import Column, Lane
from pmu_app.results import formatting
from pmu_app.results.charts.lanes import CURRENTS, VOLTAGES, Strip, Trace, record_strips
from pmu_app.results.charts.palette import Palette
from pmu_app.results.record.analysis import Analysis
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.tables import Cell, Row
from pmu_app.results.swings import PointSeries, Signal, signals_of
from pmu_app.results.timeline import Mark, Shifted
from pmu_app.results.trends import FLAGGED

CLOCKS, TRIGGERS, STARTS = ALIGNMENTS = ("clocks", "triggers", "starts")
_OF_A_POINT = (VOLTAGES, CURRENTS, catalogue.VOLTAGE_RMS, catalogue.VOLTAGE_MAGNITUDE, catalogue.CURRENT_MAGNITUDE)
_PER_UNIT = Lane("Voltage, first phase", events=catalogue.VOLTAGE_RMS.events)


class Member(NamedTuple):
    name: str
    clock: str
    """The same for all that share a device, which can only move together."""
    analysis: Analysis


class Together:
    """A timeline. It has the times of the first point, and each other is shifted onto them."""

    is_dated = False

    def __init__(self, members: Sequence[Member], alignment: str | None = None) -> None:
        self.members, first = members, members[0].analysis
        self.info, self.nominal = first.info, first.nominal
        self.by_hand_s = dict.fromkeys((each.clock for each in members), 0.0)
        """What the user has added to the times of each device."""
        self.alignment = next(each for each in ALIGNMENTS if not self.obstacle_to(each) and self._overlap(each))
        if alignment:
            self.align(alignment)

    def obstacle_to(self, alignment: str) -> str:
        lacking = [each.name for each in self.members if self._anchor_s(each, alignment) is None]
        what = "date" if alignment == CLOCKS else "trigger"
        return f"{lacking[0]} has no {what}." if lacking and len(self.by_hand_s) > 1 else ""

    def align(self, alignment: str) -> None:
        if obstacle := self.obstacle_to(alignment):
            raise InputError(f"They cannot be aligned by their {alignment}: {obstacle}")
        self.alignment, self.by_hand_s = alignment, dict.fromkeys(self.by_hand_s, 0.0)

    def shift_s(self, member: Member, alignment: str = "") -> float:
        """What is added to its own times."""
        own, first = (self._anchor_s(each, alignment or self.alignment) or 0.0 for each in (member, self.members[0]))
        return (first - own) * (member.clock != self.members[0].clock) + self.by_hand_s[member.clock]

    @property
    def start_s(self) -> float:
        return min(each.analysis.start_s + self.shift_s(each) for each in self.members)

    @property
    def end_s(self) -> float:
        return max(each.analysis.end_s + self.shift_s(each) for each in self.members)

    @property
    def read_s(self) -> float:
        return self.end_s

    @property
    def trigger_s(self) -> float | None:
        trigger = self.members[0].analysis.trigger_s
        return None if trigger is None else trigger + self.shift_s(self.members[0])

    @property
    def shortest_span_s(self) -> float:
        return min(each.analysis.shortest_span_s for each in self.members)

    def on_sample(self, time: float) -> float:
        step, shift_s = 1 / max(each.analysis.info.sample_rate for each in self.members), self.shift_s(self.members[0])
        return min(max(round((time - shift_s) / step) * step + shift_s, self.start_s), self.end_s)

    def marks(self, start: float, end: float, pixel_s: float) -> Iterator[Mark]:
        for member, event, first, last in self.events():
            if first <= end and last >= start:
                yield Mark(event.kind, f"{member.name} {formatting.event_name(event)}".strip(), first, last)

    def events(self) -> list[tuple[Member, Event, float, float]]:
        """In order, each with its start and its end on the common axis."""
        found = [
            (each, event, event.start + shift_s, (each.analysis.end_s if event.end is None else event.end) + shift_s)
            for each in self.members
            for shift_s in [self.shift_s(each)]
            for event in each.analysis.events
        ]
        return sorted(found, key=lambda each: each[2])

    def has_angle(self, member: Member) -> bool:
        """Angles are measured by the clocks, and so mean nothing beside records that have been moved against them."""
        reference = next((each for each in self.members if each.name == member.analysis.info.reference), None)
        if reference is None or reference.clock == member.clock:
            return reference is not None
        is_moved = self.by_hand_s[member.clock] != self.by_hand_s[reference.clock]
        return self.alignment == CLOCKS and not is_moved

    def strips(self, palette: Palette, detailed: Collection[Member]) -> list[Strip]:
        """The lanes that all share, and then those of each point that is to be shown in detail."""
        if len(self.members) == 1:
            return self._own_strips(self.members[0], palette, None)
        common = {catalogue.FREQUENCY: "frequency", catalogue.ANGLE: "angle_difference", _PER_UNIT: "va_fundamental"}
        strips = []
        for lane, key in common.items():
            traces, unit = [], "pu"
            for place, member in enumerate(self.members):
                if column := self._column(member, key):
                    factor = 1 / (member.analysis.nominal.voltage or math.nan) if lane is _PER_UNIT else 1.0
                    series = Shifted(member.analysis.trends.series_of(key), functools.partial(self.shift_s, member))
                    traces.append(Trace(member.name, palette.point(place), key, series, factor))
                    unit = unit if lane is _PER_UNIT else column.unit
            strips += [Strip(lane, unit, traces)] if traces else []
        return strips + [
            strip for each in self.members if each in detailed for strip in self._own_strips(each, palette, _OF_A_POINT)
        ]

    def swing_signals(self) -> dict[str, list[Signal]]:
        """As the records lie now, and so without the angles that this makes meaningless."""
        points = [
            PointSeries(
                each.name, each.analysis.info, each.analysis.trends.series_of, functools.partial(self.shift_s, each)
            )
            for each in self.members
        ]
        found = signals_of(points)
        angles = [each for each in found.pop("angle", ()) if self.has_angle(self.members[each.place])]
        return found | ({"angle": angles} if angles else {})

    def readings(self, time: float) -> list[Row]:
        """For each point: its frequency, its angle, and the fundamental of each voltage."""
        keys = ("frequency", "angle_difference", *(f"v{phase}_fundamental" for phase in "abc"))
        return [Row(each.name, [self._cell(each, key, time) for key in keys]) for each in self.members]

    def _anchor_s(self, member: Member, alignment: str) -> float | None:
        """The time on its own axis that is to be the same for all."""
        if alignment == CLOCKS:
            own, first = (each.analysis.info.start_utc_ns for each in (member, self.members[0]))
            return None if own is None or first is None else (first - own) / 1e9
        return member.analysis.trigger_s if alignment == TRIGGERS else member.analysis.start_s

    def _overlap(self, alignment: str) -> bool:
        """Records that are further apart than they are long would each be a speck."""
        starts = [each.analysis.start_s + self.shift_s(each, alignment) for each in self.members]
        return max(starts) - min(starts) <= 2 * sum(it.analysis.end_s - it.analysis.start_s for it in self.members)

    def _column(self, member: Member, key: str) -> Column | None:
        is_shown = key != "angle_difference" or self.has_angle(member)
        return next((column for column in member.analysis.columns if column.key == key and is_shown), None)

    def _own_strips(self, member: Member, palette: Palette, lanes: Sequence[Lane] | None) -> list[Strip]:
        strips, shifted = [], dict[object, Shifted]()
        for strip in record_strips(DisplayedRecord(member.analysis), palette, lanes):
            for trace in strip.traces:
                shifted.setdefault(trace.series, Shifted(trace.series, functools.partial(self.shift_s, member)))
            title = f"{member.name}, {strip.lane.title.replace('Voltage, ', '').lower()}".replace("rms", "RMS")
            lane = replace(strip.lane, title=title) if len(self.members) > 1 else strip.lane
            strips.append(
                replace(strip, lane=lane, traces=[replace(it, series=shifted[it.series]) for it in strip.traces])
            )
        return strips

    def _cell(self, member: Member, key: str, time: float) -> Cell:
        if (column := self._column(member, key)) is None:
            return Cell("")
        analysis, own_s = member.analysis, time - self.shift_s(member)
        reach_s = 0.51 / (analysis.latest.report_rate if analysis.latest else 1)
        series = analysis.trends.series_of(key)
        trend = series.between(own_s - reach_s, own_s + reach_s, 100)
        if not len(trend.times) or np.abs(trend.times - own_s).min() > reach_s:
            return Cell(formatting.UNKNOWN)
        row = trend.low[np.argmin(np.abs(trend.times - own_s))]
        good, flagged = (float(row[series.names.index(key + kind)]) for kind in ("", FLAGGED))
        return Cell(formatting.value_of(column, flagged if math.isnan(good) else good), math.isfinite(flagged))
