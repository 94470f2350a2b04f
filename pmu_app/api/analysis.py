"""`analyze`, and its result."""

import collections
import contextlib
import functools
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats
from drivers.errors import InputError
from estimators.own.declared import Own
from estimators.reports import PHASES, SHORT_RECORD, Reports
from pmu_app.api import plots
from pmu_app.api.keywords import PathLike, as_path, plain, settings_of
from pmu_app.api.notices import Progress, reporting, warn
from pmu_app.api.records import Record, further_inputs, input_of
from pmu_app.api.tables import Events, angles_table, interval_named, intervals_table, reports_frame
from pmu_app.jobs.analysis import Task, analyse_one
from pmu_app.measurement.update import Message
from pmu_app.quantities.class_a import IntervalRows, interval_names
from pmu_app.quantities.inputs import current_names, phase_names, unit_for
from pmu_app.results.compliance.limits import load_standard
from pmu_app.results.gathered import Gathered
from pmu_app.results.summary import Summary, json_of_points
from pmu_app.results.summary_text import text_of_points

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Measured:
    """The reports and events of a stretch of signal."""

    def __init__(self, info: DeviceInfo, gathered: Gathered, point: str = "") -> None:
        self._info, (reports, self._utc_ns) = info, gathered.joined()
        self._angles = [(point, info.reference, gathered.angles)]
        self.point: str = point
        """The name of the measuring point, if the run has several."""
        self.reports: Reports = reports
        """A structured array with a row for each report."""
        statuses = gathered.statuses
        self.clock: NDArray[np.str_] | None = np.array([each.state for each in statuses]) if statuses else None
        """The clock's state at each report, such as "locked", if a PPS or the host's clock keeps the time."""
        errors = np.array([each.error_s for each in statuses])
        self.utc_error: Floats | None = np.where(np.isinf(errors), np.nan, errors) if statuses else None
        """The bound on each date's error, in seconds."""
        self.events = Events(gathered.events, info, self._utc_ns is not None)
        self._intervals = gathered.intervals

    @property
    def utc(self) -> NDArray[np.datetime64] | None:
        """The date of each report, if the source has one."""
        return None if self._utc_ns is None else self._utc_ns.astype("datetime64[ns]")

    @functools.cached_property
    def angles(self) -> NDArray[np.void]:
        """A structured array with the columns of `--angles`. It is empty for the reference, and with one point."""
        return angles_table(self._angles)

    def intervals(self, interval: str = "10min") -> NDArray[np.void]:
        """A structured array with the columns of `--intervals`, for "200ms", "3s", "10s", "10min" or "2h"."""
        if not self._info.has_power_quality:
            raise InputError("Power quality was not measured. It needs power_quality=True, and samples of voltages.")
        named = interval_named(interval)
        return intervals_table(IntervalRows.joined(named, self._intervals.get(named, []), interval_names(self._info)))

    def to_pandas(self) -> "pandas.DataFrame":
        """The reports, by `utc` if the source has a date, and else by `seconds`."""
        table = reports_frame(self.reports, self._utc_ns)
        return table if self.clock is None else table.assign(clock=self.clock, utc_error=self.utc_error)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Frequency, and the fundamental's voltages, currents and power. Flagged reports are dotted, events shaded."""
        info, reports = self._info, self.reports

        def curve(label: str, colour: int, field: str, *flags: str) -> plots.Curve:
            is_good = np.all([reports[each] & ~SHORT_RECORD == 0 for each in flags], axis=0)
            return plots.Curve(label, colour, reports[field], is_good)

        def lane(title: str, units: list[str], curves: list[plots.Curve]) -> plots.Lane:
            # A sag's level is what the plot is for, though its reports may all be flagged as settling.
            return plots.Lane(title, units, curves, with_flagged=True)

        lanes = [plots.Lane("Frequency", ["Hz"], [curve("f", -1, "frequency", "quality")], 0.02)]
        if info.voltages:
            names = enumerate(phase_names(info))
            lanes.append(
                lane("Voltage", [info.unit], [curve(name, at, f"{PHASES[at]}_rms", "quality") for at, name in names])
            )
        if info.currents:
            phases = zip(current_names(info), info.current_phases.lower(), strict=True)
            curves = [curve(name, "abc".index(x), f"i{x}_rms", "current_quality") for name, x in phases]
            lanes.append(lane("Current", [info.currents[0].unit], curves))
            if np.isfinite(reports["p"]).any():
                curves = [curve(x.upper(), at, x, "quality", "current_quality") for at, x in ((-1, "p"), (3, "q"))]
                lanes.append(lane("Power", [unit_for(info, "W"), unit_for(info, "var")], curves))
        for name, reference, _ in self._angles[:1] if len(self.angles) else ():
            own = self.angles[self.angles["point"] == name]
            places = reports["time"].searchsorted(own["time"]).clip(0, len(reports) - 1)
            values, is_good = np.full(len(reports), np.nan), np.zeros(len(reports), bool)
            values[places], is_good[places] = own["angle"], own["quality"] & ~SHORT_RECORD == 0
            lanes += [plots.Lane(f"Angle to {reference}", ["°"], [plots.Curve(name, -1, values, is_good)])] * bool(
                reference
            )
        end_s = float(reports["time"].max(initial=0.0))
        spans = [(event.start, end_s if event.end is None else event.end) for event in self.events]
        title = self.point or info.name
        if self._utc_ns is not None and len(reports):
            title = plots.dated(title, int(self._utc_ns[0]), float(reports["time"][0]))
        return plots.plot_lanes(path, title, reports["time"], lanes, spans)


class Result(Measured):
    """What `analyze` has found. Its repr is the summary that the command prints.

    With several measuring points, the reports and events are the first one's, and the angles those of all.
    """

    def __init__(self, summaries: Sequence[Summary], gathered: Sequence[Gathered]) -> None:
        super().__init__(summaries[0].info, gathered[0], summaries[0].name)
        self._summaries, pairs = summaries, list(zip(summaries, gathered, strict=True))
        self._angles = [(each.name, each.info.reference, own.angles) for each, own in pairs]
        self.points: dict[str, Result] = {each.name: Result([each], [own]) for each, own in pairs if len(pairs) > 1}
        """Each point's own result by its name, if there are several."""

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """What `pmu analyze --json` prints."""
        return dict(json.loads(json.dumps(json_of_points(self._summaries))))

    @property
    def faults(self) -> list[dict[str, Any]]:
        """Those of `summary`, in order of time."""
        return list(self.summary["faults"])

    @property
    def notes(self) -> list[str]:
        return list(self.summary["notes"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    def __repr__(self) -> str:
        return text_of_points(self._summaries)


def analyze(
    source: Any,
    *,
    estimator: str | Own | None = None,
    duration: float | None = None,
    reports: PathLike | None = None,
    events: PathLike | None = None,
    report: PathLike | None = None,
    event_captures: PathLike | None = None,
    progress: Progress = False,
    together: Sequence[Any] = (),
    angles: PathLike | None = None,
    intervals: PathLike | None = None,
    interval: str = "10min",
    standard: PathLike | None = None,
    comment: str = "",
    **settings: Any,
) -> Result:
    """Measures a path, a source's name, a record, an array or a table at full speed, as `pmu analyze` does.

    An array has a column for each phase, and needs `sample_rate`. Its `currents` are another array. Other keywords are
    the keys of the settings file, with a dict for a table. `duration` is that of a scenario. `reports`, `events`,
    `report`, `event_captures`, `angles` and `intervals` are paths to write, as the options of those names are.
    `together` has further paths or records, which are compared with the first. `standard` names the limits to judge
    power quality by. `comment` is the engineer's, for the fault report.
    """
    keywords = settings | {"estimator": estimator} if estimator else settings
    keywords = {"power_quality": True} | keywords if intervals or standard else keywords
    limits = None if standard is None else load_standard(str(plain(standard)))
    given, gathered = input_of(source, keywords, duration), collections.defaultdict[int, Gathered](Gathered)
    told = set(source.warnings if isinstance(source, Record) else ())
    duration_s = given.duration_s or (source.duration if isinstance(source, Record) else None)
    if duration and not str(given.source).lower().startswith("sim:"):
        raise InputError("duration is for a scenario. For a part of a file, give pmu.read(path).slice(start, end).")

    def say(message: Message) -> None:
        if message.is_warning and message.text not in told:
            warn(message.text)

    with contextlib.ExitStack() as stack:
        (_, chosen), *others = (
            (each.source, stack.enter_context(settings_of(each.source, each.keywords)))
            for each in (given, *further_inputs(together, keywords))
        )
        logs, advance = (as_path(reports), as_path(events)), stack.enter_context(reporting(progress))
        files = as_path(report), as_path(event_captures)
        task = Task(given.source, chosen, *logs, None, *files, duration_s, as_path(angles), tuple(others))
        task = task._replace(intervals=as_path(intervals), interval=interval_named(interval), standard=limits)
        task = task._replace(comment=str(comment))
        outcome = analyse_one(
            task, say, lambda share: advance(str(given.source), share, 1), further=lambda place: [gathered[place]]
        )
    return Result(outcome.summaries, [gathered[place] for place in range(len(gathered))])
