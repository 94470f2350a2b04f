"""`history`, and the period that it gives."""

import functools
import os
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, first_few
from pmu_app.api import plots
from pmu_app.api.keywords import PathLike, as_path, plain, positive
from pmu_app.api.notices import warn
from pmu_app.api.tables import Events, interval_named, intervals_table, timed_frame
from pmu_app.engine.problems import printable
from pmu_app.jobs.history import doubts_of_file, doubts_of_trends, judge_period, open_period, period_between
from pmu_app.measurement.alarms.events import as_datetime
from pmu_app.outputs.history import losses
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.quantities import intervals
from pmu_app.quantities.catalogue import lanes
from pmu_app.quantities.class_a import IntervalRows
from pmu_app.results.compliance.limits import load_standard
from pmu_app.settings.source_names import file_name, history_folder, point_histories

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class History:
    """A period of a history. It keeps no file open, and its repr is what `pmu history` prints."""

    def __init__(self, folder: Path, start: float | None, end: float | None, interval: int | None) -> None:
        self._folder, self._asked_start = folder.absolute(), start
        with open_period(self._folder, start, end) as period:
            # It is fixed now, because a monitor may go on writing.
            self._end, self._info, self._columns = period.end, period.timeline.info, period.timeline.columns
            self._text, self._station = printable(period.as_text()), period.timeline.newest.station
            self.start: datetime | None = as_datetime(round(period.start * 1e9))
            self.end: datetime | None = as_datetime(round(period.end * 1e9))
            self.interval: int = interval or period.usual_interval_s
            """Of the trends, in seconds."""
            self.downtimes: list[tuple[datetime | None, datetime | None, str]] = [
                (as_datetime(round(each.start * 1e9)), as_datetime(round(each.end * 1e9)), each.cause)
                for each in period.downtimes
            ]
            """The start, end and cause of each time in which the monitor did not run."""
            stored = list(period.events())
            self.events = Events([each.event for each in stored], self._info, True)
            self.warnings: list[str] = [
                *period.describe_losses(losses.EVENTS),
                *doubts_of_trends(period, self.interval),
                *doubts_of_file(period),
            ]
        for text in self.warnings:
            warn(text)

    def __repr__(self) -> str:
        return self._text

    @functools.cached_property
    def trends(self) -> NDArray[np.void]:
        """A structured array with a row for each interval: `utc` at its start, and the columns of `--trends`."""
        with open_period(self._folder, self._asked_start, self._end) as period:
            found = intervals.joined(list(period.intervals(self.interval))).having(period.timeline.quantities)
            doubts = [*doubts_of_trends(period, self.interval), *doubts_of_file(period)]
        for text in doubts:
            if text not in self.warnings:
                self.warnings.append(text)
                warn(text)
        names = intervals.column_names(found.quantities)
        fields = [(name, np.int64 if name == "quality" else np.float64) for name in names]
        table = np.empty(len(found.starts), [("utc", "datetime64[s]"), *fields])
        for name, column in zip(("utc", *names), (found.starts, *found.rows.T), strict=True):
            table[name] = column
        return table

    def intervals(self, interval: str = "10min") -> NDArray[np.void]:
        """A structured array with the columns of `--intervals`, for "3s", "10s", "10min" or "2h"."""
        named = interval_named(interval)
        with open_period(self._folder, self._asked_start, self._end) as period:
            names = period.interval_names(named)
            return intervals_table(IntervalRows.joined(named, list(period.class_a_by_day(named)), names))

    def compliance(
        self, standard: PathLike = "en50160", *, nominal_voltage: float | None = None, report: PathLike | None = None
    ) -> dict[str, Any]:
        """The verdicts of `pmu history --standard`, as its JSON has them. `report` is the path of their page."""
        limits, volts = load_standard(str(plain(standard))), positive("nominal_voltage", nominal_voltage)
        check_page(page := as_path(report))
        check_outputs([page], [])
        with open_period(self._folder, self._asked_start, self._end) as period:
            return judge_period(period, limits, volts, page).as_json()

    def to_pandas(self) -> "pandas.DataFrame":
        """The trends."""
        trends = self.trends
        columns = {name: trends[name] for name in (trends.dtype.names or ())[1:]}
        return timed_frame(columns, np.empty(0), trends["utc"].astype("datetime64[ns]").astype(np.int64))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The means, each in a band from its minima to its maxima, with the events shaded."""
        plots.check_picture(path)
        trends, step = self.trends, np.timedelta64(self.interval, "s")
        # Each interval is drawn from its start to its end, with no line through a time without one.
        edges = np.column_stack([trends["utc"], trends["utc"] + step]).ravel().astype("datetime64[ms]")
        breaks = 2 * (np.flatnonzero(np.diff(trends["utc"]) > step) + 1)
        times = np.insert(edges, breaks, edges[breaks - 1])

        def curve(key: str, name: str, colour: int) -> plots.Curve:
            low, mean, high = (
                np.insert(trends[f"{key}_{each}"].repeat(2), breaks, np.nan) for each in intervals.STATISTICS
            )
            return plots.Curve(name, colour, mean, band=(low, high))

        drawn = [
            plots.Lane(lane.title, [own[0].unit], [curve(c.key, c.name, c.colour) for c in own], lane.least_span)
            for lane in lanes()
            if lane.is_usual and (own := [column for column in self._columns if column.quantity.lane is lane])
        ]
        starts = [np.datetime64(event.utc_ns or 0, "ns") for event in self.events]
        lengths = [np.timedelta64(round(1e9 * (event.duration or 0)), "ns") for event in self.events]
        spans = [(start, start + length) for start, length in zip(starts, lengths, strict=True)]
        return plots.plot_lanes(path, self._station, times, drawn, spans)


def history(
    folder: PathLike,
    start: str | date | None = None,
    end: str | date | None = None,
    *,
    interval: Literal[1, 600] | None = None,
    point: str | None = None,
) -> History:
    """Opens a period of a history, also while a monitor writes it. Times are UTC unless they have a zone.

    `interval` is that of the trends in seconds. By default it is 1 for up to a day, and else 600. A history of
    several measuring points needs the name of one as `point`.
    """
    if interval not in (None, 1, 600):
        raise InputError(f"interval is {interval!r}, but a history has trends of 1 and of 600 seconds.")
    path = as_path(folder) or Path()
    if (points := point_histories(path)) or point:
        if (own := path / file_name(str(point or ""))) not in points or not point:
            known = f"Give one of these as point: {first_few([each.name for each in points], 20)}."
            raise InputError(f"{path} has several points. {known}" if points else f"{path} has no point {point}.")
        path = own
    times = (
        None if each is None else each.isoformat() if isinstance(each, date) else str(each) for each in (start, end)
    )
    return History(history_folder(os.fspath(path)) or path, *period_between(*times), interval)
