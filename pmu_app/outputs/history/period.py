"""A stretch of a history, and the facts about it that the terminal, the window and the report share."""

import functools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from calibration.html_page import text_table
from drivers.device import DeviceInfo
from drivers.errors import InputError, first_few
from pmu_app.measurement.meters.subgroups import highest_order
from pmu_app.outputs.history import losses
from pmu_app.outputs.history.losses import Loss
from pmu_app.outputs.history.reader import Downtime, StoredEvent
from pmu_app.outputs.history.timeline import HistoryTimeline
from pmu_app.quantities import intervals
from pmu_app.quantities.class_a import LENGTHS_S, Interval, IntervalRows, interval_names, two_hours
from pmu_app.quantities.intervals import TEN_MINUTES, Intervals
from pmu_app.results import formatting
from pmu_app.results.compliance.assessment import Survey
from pmu_app.results.compliance.kept import kept_names
from pmu_app.results.trend_store import DAY_S

PERCENTILES = (1, 5, 50, 95, 99)
_CHUNK_S = 6 * 3600
_MOST_LOSSES_NAMED = 8


class Period:
    def __init__(self, timeline: HistoryTimeline, start: float | None = None, end: float | None = None) -> None:
        self.timeline, self.reader = timeline, timeline.reader
        self.start, self.end = timeline.start_s if start is None else start, timeline.end_s if end is None else end
        # An event is dated by its waveform, so it may begin a little before its run.
        self._events_from = self.start - (start is None)
        if self.end <= timeline.start_s or self.start >= timeline.end_s:
            held = " to ".join(map(formatting.utc_to_the_second, (timeline.start_s, timeline.end_s)))
            missing = "".join(f" {sentence}" for sentence in self.describe_losses())
            raise InputError(f"The history has nothing in that period. It runs from {held} UTC.{missing}")
        self.runs = [run for run in timeline.runs if run.end >= self.start and run.start < self.end]

    @property
    def has_all_seconds(self) -> bool:
        """False if its first ones are gone."""
        return self.reader.oldest_second <= max(self.start, self.timeline.start_s) + 1

    @property
    def usual_interval_s(self) -> int:
        length_s = min(self.end, self.timeline.end_s) - max(self.start, self.timeline.start_s)
        return 1 if self.has_all_seconds and length_s <= DAY_S else TEN_MINUTES

    def losses(self, *parts: str) -> list[Loss]:
        """What is missing from this period, of these parts or of any. Damage shows only once it has been met."""
        return [
            each
            for each in self.reader.losses()
            if each.end >= self._events_from and each.start < self.end and each.part in (parts or [each.part])
        ]

    def describe_losses(self, *parts: str) -> list[str]:
        """A sentence for what was removed, and one for what is damaged."""
        found = sorted(self.losses(*parts), key=lambda each: losses.GRAVEST_FIRST.index(each.part))
        return [
            f"{words} {first_few(names, _MOST_LOSSES_NAMED)}."
            for is_damage, words in (
                (False, "The disk budget has removed"),
                (True, "The file is damaged, and has lost"),
            )
            if (names := [each.describe() for each in found if each.is_damage == is_damage])
        ]

    @property
    def has_all_events(self) -> bool:
        return not self.losses(losses.EVENTS)

    def events(self, most: int = -1, newest_first: bool = False) -> Iterator[StoredEvent]:
        return self.reader.events(self._events_from, self.end, most, newest_first)

    def intervals(self, length_s: int) -> Iterator[Intervals]:
        if length_s == TEN_MINUTES:
            yield self._ten_minutes()
            return
        first = math.floor(max(self.start, min(self.reader.oldest_second, self.end)))
        last = min(self.end, self.timeline.end_s)
        for start in range(first, math.ceil(last), _CHUNK_S):
            yield self.reader.seconds(start, min(start + _CHUNK_S, last))

    def _ten_minutes(self) -> Intervals:
        """Those at the edges have only their part of the period, if the budget has left its seconds."""
        whole = self.reader.ten_minutes(self.start, self.end)
        starts = np.maximum(whole.starts, max(self.start, self.timeline.start_s))
        ends = np.minimum(whole.starts + TEN_MINUTES, self.end)
        is_cut = (ends - starts < TEN_MINUTES) & (starts >= self.reader.oldest_second)
        parts = [self.reader.seconds(*each) for each in zip(starts[is_cut], ends[is_cut], strict=True)]
        return intervals.joined([whole.chosen(~is_cut), *(part.merged(TEN_MINUTES) for part in parts)])

    def interval_names(self, interval: Interval) -> tuple[str, ...]:
        """Raises InputError if the history has no such intervals."""
        if interval == "200ms":
            raise InputError("A history keeps no intervals of 200ms. pmu monitor --intervals logs them.")
        if not self.timeline.info.has_power_quality:
            raise InputError(f"Power quality was not measured for {self.reader.folder}. Monitor with --power-quality.")
        return kept_names("10min" if interval == "2h" else interval, interval_names(self.timeline.info))

    def class_a_by_day(self, interval: Interval) -> Iterator[IntervalRows]:
        """The intervals of power quality that reach into the period."""
        length_s = LENGTHS_S[interval] * (interval != "3s")
        start, end = (
            max(self.start, self.timeline.start_s),
            min(self.end, self.timeline.end_s) + max(length_s - 0.01, 0),
        )
        for day in range(int(start // DAY_S * DAY_S), math.ceil(end), int(DAY_S)):
            if interval == "2h":
                yield two_hours(self.reader.class_a("10min", day, day + DAY_S)).between(start, end)
            else:
                yield self.reader.class_a(interval, day, day + DAY_S).between(start, end)

    def survey(self) -> Survey:
        """Unless the period was given a start, it begins where power quality does."""
        self.interval_names("10min")
        first = self.reader.class_a_from if self._events_from < self.start else None
        start = self.start if first is None or first < self.start + 1 else min(first, self.end)
        run = next((run for run in reversed(self.runs) if run.info.has_power_quality), self.timeline.newest)
        events = (each.event for each in self.reader.events(start, self.end))
        return Survey(run.info, start, self.end, self.reader.class_a, events, self.has_all_events)

    def describe_overreach(self) -> str:
        """Empty, unless ten minutes that cannot be cut reach beyond the period."""
        timeline, oldest = self.timeline, self.reader.oldest_second
        first, last = max(self.start, timeline.start_s), min(self.end, timeline.end_s)
        start = max(first // TEN_MINUTES * TEN_MINUTES, timeline.start_s) if first < oldest else first
        last_row = (math.ceil(last / TEN_MINUTES) - 1) * TEN_MINUTES
        end = min(last_row + TEN_MINUTES, timeline.end_s) if max(last_row, first) < oldest else last
        if first - start < 1 and end - last < 1:
            return ""
        times = " to ".join(map(formatting.utc_to_the_second, (start, end)))
        return f"The seconds are gone, so the trends are of whole ten minutes: {times} UTC."

    def is_cut(self, stored: StoredEvent) -> bool:
        """It was still open when its run ended."""
        newest = self.timeline.newest
        return stored.event.end is None and not (newest.is_running and newest.id == stored.run)

    @property
    def downtimes(self) -> list[Downtime]:
        """Also before the first run, and from the last one up to now."""
        timeline, last = self.timeline, max(self.timeline.runs, key=lambda run: run.end)
        found = [each for each in timeline.downtimes if each.end > self.start and each.start < self.end]
        if self.start < timeline.start_s - 1:
            # A run goes with its last event.
            is_gone = any(each.start < timeline.start_s - 1 for each in self.losses(losses.EVENTS))
            cause = "unknown: that part of the history is gone" if is_gone else "the history had not begun"
            found.insert(0, Downtime(self.start, timeline.start_s, cause))
        if not last.is_running and (until := min(self.end, time.time())) > timeline.end_s + 1:
            found.append(Downtime(timeline.end_s, until, last.ending))
        return found

    @functools.cached_property
    def event_counts(self) -> dict[str, int]:
        return self.reader.count_events(self._events_from, self.end)

    def facts(self) -> list[list[str]]:
        timeline, length, newest = self.timeline, self.end - self.start, (self.runs or self.timeline.runs)[-1]
        first, last = max(self.start, timeline.start_s), min(self.end, max(run.end for run in timeline.runs))
        ran = last - first - sum(max(min(each.end, last) - max(each.start, first), 0) for each in self.downtimes)
        sampled = max(ran - self.reader.lost_seconds(self.start, self.end), 0)
        info, covered = newest.info, f"{_share(sampled / length)} of the period has samples"
        if not self.has_all_events or self.losses(losses.RUNS):
            # It rests on the runs, and on the events of lost data.
            covered = "it is no longer known how much of the period has samples"
        rows = self._table.rows[np.isfinite(self._table.rows[:, intervals.GOOD])]
        if (weights := rows[:, intervals.COVERED]).sum():
            good = float(np.average(rows[:, intervals.GOOD].astype(float), weights=weights.astype(float)))
            which = "" if self._has_all_trends else " that are left"
            covered += f", and {_share(good)} of the reports{which} are good"
        nominals = [_describe_nominal(run.info) for run in self.runs or [newest] if run.info.nominal_frequency]
        nominal = first_few(list(dict.fromkeys(nominals)), 4) or "unknown"
        times = " to ".join(map(formatting.utc_to_the_second, (self.start, self.end)))
        monitor = f"ran for {_share(ran / length)} of the period, in {len(self.runs)} run(s)"
        if killed := sum(not (run.is_closed or run.is_running) and run.end <= self.end for run in self.runs):
            monitor += f", of which {killed} ended by a kill, a crash, a power cut or a failure to write"
        if self.losses(losses.RUNS) or (not self.has_all_events and self.start < timeline.start_s - 1):
            monitor = "it is no longer known when it ran"
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(self.event_counts.items()))
        if not self.has_all_events:
            counts = f"not all are left: {counts}" if counts else "unknown, because those of this period are gone"
        return [
            ["Station", newest.station],
            ["Source", ", ".join(dict.fromkeys(run.source for run in self.runs or [newest]))],
            ["Channels", f"{formatting.describe_channels(info)}; nominal {nominal}"],
            ["Period", f"{times} UTC ({formatting.long_duration(length)})"],
            ["Covered", covered],
            ["Monitor", f"{monitor}. It is {'' if timeline.newest.is_running else 'not '}running now."],
            ["Events", counts or "none"],
            *(["Missing", sentence] for sentence in self.describe_losses()),
        ]

    def percentiles(self) -> list[list[str]]:
        """With a header. Of the means, while the extremes are those of single values."""
        table = self._table.rows
        rows = [["Quantity", "Lowest", *(f"{share} %" for share in PERCENTILES), "Highest"]]
        for column in self.timeline.columns:
            lows, means, highs = self._table.of(column.key)
            weights = np.where(np.isfinite(means), table[:, intervals.COVERED].astype(float), 0)
            shares = np.full(len(PERCENTILES), math.nan)
            if (counts := weights > 0).any():
                shares = np.percentile(means[counts], PERCENTILES, weights=weights[counts], method="inverted_cdf")
            values = [np.fmin.reduce(lows, initial=np.nan), *shares, np.fmax.reduce(highs, initial=np.nan)]
            size = float(np.fmax.reduce(np.abs(values))) if np.isfinite(values).any() else None
            rows.append([column.label, *(formatting.value_of(column, float(value), size) for value in values)])
        return rows

    def as_json(self) -> dict[str, Any]:
        newest = (self.runs or self.timeline.runs)[-1]
        start, end = (formatting.utc(round(each * 1e6) * 1000) for each in (self.start, self.end))
        own = {"station": newest.station, "source": newest.source, "start": start, "end": end}
        return own | {"event_counts": self.event_counts, "missing": self.describe_losses()}

    def as_text(self) -> str:
        percentiles = text_table(self.percentiles())
        return f"{text_table(self.facts())}\n\n{percentiles}\n\n{self.describe_method()}"

    def describe_method(self) -> str:
        info = self.timeline.newest.info
        orders = highest_order(info.sample_rate, self.timeline.nominal.frequency)
        thd = f"THD has the orders up to {orders}." if orders > 1 else "The sample rate is too low for THD."
        thd = thd if self.timeline.info.has_samples else "The source has phasors alone, and so no THD."
        return (
            f"Percentiles are of the {'one-second' if self.usual_interval_s == 1 else 'ten-minute'} means, events "
            "included, and weighted by the time covered. Lowest and highest are single values. "
            "Flagged values are left out. "
            + (thd if info.sample_rate else "The units are lost with the runs.")
            + f" {self.describe_overreach()}".rstrip()
        )

    @property
    def _has_all_trends(self) -> bool:
        return not self.losses(losses.SECONDS if self.usual_interval_s == 1 else losses.TEN_MINUTES)

    @functools.cached_property
    def _table(self) -> Intervals:
        return intervals.joined(list(self.intervals(self.usual_interval_s)))


def event_table(period: Period, events: list[StoredEvent]) -> list[list[str]]:
    """With a header."""
    units, has_currents = formatting.Units.of(period.timeline.info), bool(period.timeline.info.currents)
    rows = [["UTC", "Event", "Phases", "Duration", "Extreme", *["Current", "Cause"] * has_currents, "Acknowledged"]]
    for stored in events:
        event = stored.event
        lasted = "open" if event.duration is None else formatting.long_duration(event.duration)
        rows.append([
            formatting.utc_to_the_millisecond(event.utc_ns), formatting.event_name(event), event.phases,
            "until the stop" if period.is_cut(stored) else lasted, formatting.extreme(event, units),
            *[formatting.current_in(event, units.current), event.cause] * has_currents,
            formatting.utc_to_the_second(stored.acknowledged) if stored.acknowledged else "no",
        ])  # fmt: skip
    return rows


def _describe_nominal(info: DeviceInfo) -> str:
    voltage = f" at {formatting.amount(info.nominal_voltage, info.unit)}" if info.nominal_voltage else ""
    return f"{info.nominal_frequency:g} Hz{voltage}"


def _share(share: float) -> str:
    """Rounded down, so that only the whole is 100 %."""
    return f"{math.floor(min(share, 1) * 1e4 + 1e-4) / 100:.2f} %"
