"""`pmu history`"""

from argparse import Namespace
from pathlib import Path

from pmu_app.cli import console
from pmu_app.engine.problems import printable
from pmu_app.jobs.history import doubts_of_file, doubts_of_trends, open_period, period_between
from pmu_app.outputs.history import export, layout, losses
from pmu_app.outputs.history.period import Period
from pmu_app.outputs.history.report import write_history_report
from pmu_app.outputs.logs.log_file import check_log
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.settings.source_names import history_folder, path_for, point_histories


def run(arguments: Namespace) -> int:
    """A history of several points is done point by point, and each file gets its point's name."""
    points = point_histories(arguments.folder)
    for folder in points:
        paths = {key: path_for(folder.name, getattr(arguments, key)) for key in ("events", "trends", "report")}
        captures = arguments.event_captures and arguments.event_captures / folder.name
        _run_one(folder, Namespace(**vars(arguments) | paths | {"event_captures": captures}))
        print()
    if not points:
        _run_one(history_folder(str(arguments.folder)) or arguments.folder, arguments)
    return console.DONE


def _run_one(folder: Path, arguments: Namespace) -> None:
    start, end = period_between(arguments.start, arguments.end)
    check_outputs([arguments.events, arguments.trends, arguments.report], layout.files_of(folder))
    for table in filter(None, (arguments.events, arguments.trends)):
        check_log(table)
    check_page(arguments.report)
    with console.interruptible(), open_period(folder, start, end) as period:
        _export(period, arguments)
        print(printable(period.as_text()))
        _warn(doubts_of_file(period))


def _export(period: Period, arguments: Namespace) -> None:
    if arguments.events:
        console.say(f"Saved {export.save_events(period, arguments.events)} event(s) to {arguments.events}.")
        _warn(period.describe_losses(losses.EVENTS))
    if arguments.trends:
        length_s = arguments.interval or period.usual_interval_s
        count = export.save_trends(period, arguments.trends, length_s)
        console.say(f"Saved {count} interval(s) of {length_s} s to {arguments.trends}.")
        _warn(doubts_of_trends(period, length_s))
    if arguments.event_captures:
        saved = [bool(export.save_waveform(period, stored, arguments.event_captures)) for stored in period.events()]
        console.say(f"Saved the waveforms of {sum(saved)} of {len(saved)} event(s) to {arguments.event_captures}.")
        _warn(period.describe_losses(losses.WAVEFORMS, losses.EVENTS))
    if arguments.report:
        write_history_report(period, arguments.report)
        console.say(f"Saved {arguments.report}.")


def _warn(sentences: list[str]) -> None:
    for sentence in sentences:
        console.say(sentence, True)
