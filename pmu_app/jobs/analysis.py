"""The analysis of one stored record at full speed, with the logs and the report that were asked for."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from drivers.device import DeviceInfo
from drivers.errors import InputError
from pmu_app.engine.full_speed import analyse
from pmu_app.engine.output import Output
from pmu_app.engine.problems import describe_error
from pmu_app.engine.sources import InMemory, stored_source
from pmu_app.jobs.run import Request
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Message, Update
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.fault_report import report_lanes, write_report
from pmu_app.outputs.logs.log_file import check_log
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.outputs.summary_table import Row, summary_row
from pmu_app.results.record.analysis import Analysis
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.summary import Summary
from pmu_app.results.summary_text import summary_text
from pmu_app.settings.model import Settings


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

    @property
    def files(self) -> list[Path | None]:
        """Those that it writes for itself."""
        return [self.reports, self.events, self.plot, self.report]


class Outcome(NamedTuple):
    json: dict[str, Any]
    row: Row
    text: str = ""
    is_bad_input: bool = False
    """Of an analysis that has failed, whose JSON then has an "error"."""
    info: DeviceInfo | None = None

    @classmethod
    def failed(cls, task: Task, error: Exception) -> "Outcome":
        found = {"source": str(task.capture), "error": describe_error(error)}
        return cls(found, found, is_bad_input=isinstance(error, InputError))


def analyse_one(
    task: Task,
    say: Callable[[Message], None],
    advance: Callable[[float], None],
    save_plot: Callable[[DisplayedRecord, Path], None] | None = None,
    further: Sequence[Output] = (),
) -> Outcome:
    """`advance` takes the share that is done. The caller brings `save_plot`, because that needs Qt."""
    stored = stored_source(task.capture, task.settings, task.duration_s)
    check_page(task.report)
    check_outputs(task.files, stored.source.files)
    for log in filter(None, (task.reports, task.events)):
        check_log(log)
    info = stored.source.corrected(stored.signal.info)
    summary = Summary(info)
    analysis = Analysis(info, stored.source.settings, summary, "", report_lanes()) if task.plot or task.report else None
    for text in (*info.notes, *info.warnings):
        say(Message(text, text in info.warnings))

    def make_outputs(measurement: Measurement) -> list[Output]:
        outputs: list[Output] = [summary, *([analysis] if analysis else []), *further]
        request = Request(None, task.reports, task.events, task.event_captures)
        request.open_logs(measurement, Storage(), lambda _, log: outputs.append(log))
        return outputs

    def progress(update: Update, info: DeviceInfo) -> None:
        for message in update.messages:
            say(message)
        advance(update.end_index / (info.sample_count or 1))

    analyse(stored, make_outputs, progress)
    if analysis and task.report:
        write_report(task.report, DisplayedRecord(analysis), stored.source)
    if analysis and task.plot and save_plot:
        save_plot(DisplayedRecord(analysis), task.plot)
    row = {"source": str(task.capture), "report": str(task.report or "")} | summary_row(summary, info)
    return Outcome(summary.as_json(), row, summary_text(summary), info=info)
