"""A history as a chart shows it: lanes of bands from the minimum to the maximum, on a UTC axis."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from drivers.errors import InputError
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.nominal import Nominal
from pmu_app.outputs.history.losses import EVENTS
from pmu_app.outputs.history.reader import HistoryReader, downtimes
from pmu_app.quantities import catalogue, intervals
from pmu_app.quantities.intervals import TEN_MINUTES, Intervals
from pmu_app.quantities.quantity import Use
from pmu_app.results import formatting
from pmu_app.results.charts.lanes import MEAN, Strip, trend_strips
from pmu_app.results.charts.palette import Palette
from pmu_app.results.timeline import Mark
from pmu_app.results.trend_store import Trend

# A longer stretch is drawn from the ten-minute rows.
_LONGEST_BY_SECOND_S = 12 * 3600
_STEPS_S = (1, 2, 5, 10, 20, 30, 60, 120)


class HistoryTimeline:
    """The time axis of a history's chart, and the one series from which all its lanes are drawn."""

    is_dated, trigger_s, shortest_span_s = True, None, 10.0

    def __init__(self, reader: HistoryReader) -> None:
        self.reader = reader
        self.read_again()

    def read_again(self) -> None:
        self.version, runs = self.reader.version, self.reader.runs()
        if not runs:
            state = "is damaged, and nothing in it can be read" if self.reader.is_damaged else "holds nothing yet"
            raise InputError(f"The history {self.reader.folder} {state}.")
        self.runs, self.newest, self.downtimes = runs, runs[-1], downtimes(runs)
        self.newest_numbers = self.reader.newest_numbers()
        """Of the events of each run."""
        self.start_s = min(run.start for run in runs)
        self.end_s = self.read_s = max(*(run.end for run in runs), self.start_s + 1)
        # The channels may have changed between the runs. The history has made sure that their units have not.
        kinds = list({(run.info.channels, run.info.has_power_quality): run.info for run in runs}.values())
        with_currents = next((info for info in reversed(kinds) if info.currents and info.voltages), self.newest.info)
        self.info = dataclasses.replace(self.newest.info, channels=with_currents.channels)
        self.info = dataclasses.replace(self.info, has_power_quality=any(each.has_power_quality for each in kinds))
        stored, order = self.reader.quantities(), catalogue.CATALOGUE
        found = {
            each.key: each for info in kinds for each in catalogue.main_columns(info, Use.STORED) if each.key in stored
        }
        self.columns = sorted(found.values(), key=lambda column: (order.index(column.quantity), column.key))
        self.quantities = tuple(column.key for column in self.columns)
        self.names = (*self.quantities, *(key + MEAN for key in self.quantities))
        self.nominal = Nominal(self.info.nominal_frequency or 50.0, self.info.nominal_voltage)

    def on_sample(self, time: float) -> float:
        """The middle of that second."""
        return math.floor(min(max(time, self.start_s), self.end_s)) + 0.5

    def marks(self, start: float, end: float, pixel_s: float) -> Iterable[Mark]:
        marks = [
            Mark(kind, formatting.event_name(Event(0, kind, first)), first, last)
            for kind, first, last in self.reader.event_spans(start, end, 2 * pixel_s)
        ]
        marks += [
            Mark("data-loss", "not running", *each[:2])
            for each in self.downtimes
            if each.start < end and each.end > start
        ]
        marks += [
            Mark("data-loss", f"{each.part} {'damaged' if each.is_damage else 'removed'}", first, last)
            for each in self.reader.losses()
            if each.part == EVENTS and (first := max(each.start, self.start_s)) < (last := min(each.end, self.end_s))
            if first < end and last > start
        ]
        return sorted(marks, key=lambda mark: mark.start)

    def between(self, start: float, end: float, most_points: int) -> Trend:
        """Where the budget has removed the seconds, their ten minutes stand in."""
        width, parts = (end - start) / most_points, list[tuple[Intervals, int]]()
        by_second_from = self.reader.oldest_second if end - start <= _LONGEST_BY_SECOND_S else math.inf
        if start < by_second_from:
            length = TEN_MINUTES * max(int(width / TEN_MINUTES), 1)
            coarse = self.reader.ten_minutes(start - length, end + length)
            coarse = coarse.chosen(coarse.starts + TEN_MINUTES <= by_second_from)
            parts.append((coarse.merged(length, TEN_MINUTES), length))
        if end > by_second_from:
            length = max(step for step in _STEPS_S if step <= max(width, 1))
            parts.append((self.reader.seconds(start - length, end + length).merged(length), length))
        return _as_trend(parts, self.quantities, width, (self.start_s, self.end_s))

    def no_trend(self) -> Trend:
        return _as_trend([], self.quantities, 1.0, (self.start_s, self.end_s))

    def strips(self, palette: Palette) -> list[Strip]:
        """Many grids show no ambient mode, and its lanes would then only take room."""
        whole = self.reader.ten_minutes(self.start_s - TEN_MINUTES, self.end_s).having(("mode_frequency",))
        lacking = (
            ()
            if np.isfinite(whole.rows[:, intervals.MEANS]).any()
            else (catalogue.MODE_FREQUENCY, catalogue.MODE_DAMPING)
        )
        lanes = [lane for lane in catalogue.lanes() if lane not in lacking]
        return trend_strips(lanes, self.columns, lambda _: self, palette, self.newest.limits)


def _as_trend(
    parts: list[tuple[Intervals, int]], quantities: tuple[str, ...], pixel_s: float, extent: tuple[float, float]
) -> Trend:
    """An interval of more than a few pixels is drawn flat. A row of NaN parts two that do not meet."""
    times, rows = [np.empty(0)], [intervals.NO_INTERVALS.having(quantities).rows]
    for part, length in parts:
        has_gap = np.append(np.diff(part.starts) > length, False)[: len(part.starts)]
        offsets = np.array([0.0, length, length] if length > 3 * pixel_s else [length / 2, length])
        is_kept = np.column_stack([np.ones((len(has_gap), len(offsets) - 1), bool), has_gap]).ravel()
        repeated = np.repeat(part.having(quantities).rows[:, None], len(offsets), axis=1)
        repeated[:, -1] = np.nan
        times.append((part.starts[:, None] + offsets).ravel()[is_kept])
        rows.append(repeated.reshape(-1, rows[0].shape[1])[is_kept])
    table = np.concatenate(rows).astype(float)
    low, high = (np.hstack([table[:, edge], table[:, intervals.MEANS]]) for edge in (intervals.LOWS, intervals.HIGHS))
    return Trend(np.clip(np.concatenate(times), *extent), low, high)
