"""The analysis of one stored record at full speed, with the logs and the report that were asked for."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from drivers.device import DeviceInfo
from drivers.errors import InputError
from pmu_app.engine.full_speed import analyse_points
from pmu_app.engine.output import Output
from pmu_app.engine.points import stored_points
from pmu_app.engine.problems import describe_error
from pmu_app.engine.sources import InMemory
from pmu_app.jobs.remote_end import open_remote_end, read_remote_end
from pmu_app.jobs.run import Request
from pmu_app.jobs.run_group import check_angles, named, said_once
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.of_phasors import WITHOUT_SAMPLES
from pmu_app.measurement.update import Message, Update
from pmu_app.outputs.compliance_report import write_compliance_report
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.fault_report import report_lanes, write_report
from pmu_app.outputs.inlets import inlets
from pmu_app.outputs.logs.angle_log import AngleLog
from pmu_app.outputs.logs.log_file import check_log
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.outputs.summary_table import Row, summary_row
from pmu_app.quantities.class_a import Interval
from pmu_app.results.compliance.assessment import Survey, assess
from pmu_app.results.compliance.kept import IntervalBlocks
from pmu_app.results.compliance.limits import Standard
from pmu_app.results.record.analysis import Analysis
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.summary import MOST_EVENTS, Summary, json_of_points
from pmu_app.results.summary_text import text_of_points
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import path_for


class Task(NamedTuple):
    capture: str | InMemory
    settings: Settings
    reports: Path | None
    events: Path | None
    plot: Path | None
    report: Path | None
    event_captures: Path | None
    duration_s: float | None = None
    """Of a scenario."""
    angles: Path | None = None
    others: tuple[tuple[str | InMemory, Settings], ...] = ()
    """Further records, whose points are measured together with those of the first."""
    intervals: Path | None = None
    interval: Interval = "10min"
    standard: Standard | None = None
    """With this, the report is that of its verdicts."""
    comment: str = ""
    """The engineer's, for the fault report."""

    @property
    def files(self) -> list[Path | None]:
        """Those that it writes for itself."""
        return [self.reports, self.events, self.plot, self.report, self.angles, self.intervals]


class Outcome(NamedTuple):
    json: dict[str, Any]
    rows: list[Row]
    """One for each point."""
    text: str = ""
    is_bad_input: bool = False
    """Of an analysis that has failed, whose JSON then has an "error"."""
    summaries: tuple[Summary, ...] = ()

    @classmethod
    def failed(cls, task: Task, error: Exception) -> "Outcome":
        found = {"source": str(task.capture), "error": describe_error(error)}
        return cls(found, [found], is_bad_input=isinstance(error, InputError))


def analyse_one(
    task: Task,
    say: Callable[[Message], None],
    advance: Callable[[float], None],
    save_plot: Callable[[DisplayedRecord, Path], None] | None = None,
    further: Callable[[int], Sequence[Output]] = lambda place: (),
) -> Outcome:
    """`advance` takes the share that is done. The caller brings `save_plot`, because that needs Qt.

    `further` gives more outputs for the point at each place.
    """
    others = {id(given): settings for given, settings in task.others}
    points = stored_points(
        task.capture, task.settings, task.duration_s, None, lambda given: others.get(id(given), task.settings),
        [given for given, _ in task.others],
    )  # fmt: skip
    names, request = (
        [each.source.name for each in points],
        Request(None, task.reports, task.events, task.event_captures, intervals=task.intervals, interval=task.interval),
    )
    requests = [request.for_point(name) if name else request for name in names]
    pictures = [(path_for(name, task.plot), path_for(name, task.report)) for name in names]
    logs = [task.angles, *(path for each in requests for path in each.logs)]
    check_angles(task.angles, len(points))
    for _, report in pictures:
        check_page(report)
    files = [file for each in points for file in each.source.files]
    remote = open_remote_end(points[0].source.settings, files)
    check_outputs([*logs, *itertools.chain(*pictures)], files + (remote.source.files if remote else []))
    for log in filter(None, logs):
        check_log(log)
    infos = [source.corrected(signal.info) for source, signal in points]
    if task.standard and not any(info.has_power_quality for info in infos):
        raise InputError("--standard needs power quality, and that needs samples of the voltages.")
    is_drawn = bool(task.plot or (task.report and not task.standard))
    if is_drawn and not all(info.has_samples for info in infos):
        raise InputError("--plot and --report draw waveforms, which phasors lack. pmu view --screenshot draws these.")
    summaries = [Summary(info, name) for info, name in zip(infos, names, strict=True)]
    analyses = [
        Analysis(summary.info, stored.source.settings, summary, "", report_lanes())
        for stored, summary in zip(points, summaries, strict=True)
        if is_drawn
    ]
    kept = [IntervalBlocks(info.sample_rate) for info in infos if task.standard]

    def tell(place: int, message: Message) -> None:
        """What any source of phasors would say is said once."""
        if message.text != WITHOUT_SAMPLES:
            say(named(message, names[place : place + 1], len(points)))

    said = (
        (name, Message(text, text in info.warnings))
        for name, info in zip(names, infos, strict=True)
        for text in (*info.notes, *info.warnings, *[WITHOUT_SAMPLES] * (not info.has_samples))
    )
    for message in said_once(said, len(points)):
        say(message)
    if remote:
        summaries[0].faults.remote = read_remote_end(remote, say, lambda: None)
    pairs = [(name, info.reference) for name, info in zip(names, infos, strict=True)]
    angle_log = inlets(AngleLog(task.angles, Storage(), pairs), len(points)) if task.angles else []
    shares = [0.0] * len(points)

    def make_outputs(place: int, measurement: Measurement) -> list[Output]:
        # Only the opened source has the date that was given to it.
        summaries[place].info = dataclasses.replace(infos[place], start_utc_ns=measurement.info.start_utc_ns)
        outputs: list[Output] = [summaries[place], *analyses[place : place + 1], *angle_log[place : place + 1]]
        outputs += kept[place : place + 1]
        requests[place].open_logs(measurement, Storage(), lambda _, log: outputs.append(log))
        return [*outputs, *further(place)]

    def progress(place: int, update: Update, info: DeviceInfo) -> None:
        for message in update.messages:
            tell(place, message)
        shares[place] = update.end_index / (info.sample_count or 1)
        advance(sum(shares) / len(shares))

    try:
        analyse_points(points, make_outputs, progress)
    finally:
        for inlet in angle_log:
            inlet.close()
    for summary, blocks, (_, report) in zip(summaries, kept, pictures, strict=False):
        if task.standard and summary.info.has_power_quality:
            _judge(summary, blocks, task.standard, report)
    for analysis, stored, (plot, report) in zip(analyses, points, pictures, strict=False):
        if report and not task.standard:
            write_report(report, DisplayedRecord(analysis), stored.source, comment=task.comment)
        if plot and save_plot:
            save_plot(DisplayedRecord(analysis), plot)
    rows = [
        {"source": str(task.capture), "report": str(report or "")}
        | summary_row(summary, summary.info)
        | {"point": summary.name}
        for summary, (_, report) in zip(summaries, pictures, strict=True)
    ]
    return Outcome(json_of_points(summaries), rows, text_of_points(summaries), summaries=tuple(summaries))


def _judge(summary: Summary, blocks: IntervalBlocks, standard: Standard, page: Path | None) -> None:
    found, info = summary.as_json(), summary.info
    info = dataclasses.replace(
        info, nominal_frequency=found["nominal_frequency"], nominal_voltage=found["nominal_voltage"]
    )
    has_all = summary.event_count <= MOST_EVENTS
    summary.compliance = assess(
        Survey(info, *(blocks.span_s or (0.0, 0.0)), blocks.rows, summary.events, has_all), standard
    )
    if page:
        facts = [("Station", info.origin.station), ("Point", summary.name), ("Source", info.name)]
        write_compliance_report(page, summary.compliance, info, facts)
