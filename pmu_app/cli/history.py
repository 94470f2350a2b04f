"""`pmu history`"""

from argparse import Namespace
from pathlib import Path
from typing import Any

from calibration.html_page import text_table
from drivers.errors import InputError
from pmu_app.cli import console
from pmu_app.engine.problems import printable
from pmu_app.jobs.history import doubts_of_file, doubts_of_trends, judge_period, open_period, period_between
from pmu_app.outputs.history import export, layout, losses
from pmu_app.outputs.history.period import Period
from pmu_app.outputs.history.report import write_history_report
from pmu_app.outputs.logs.log_file import check_log
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.quantities.class_a import LENGTHS_S, Interval
from pmu_app.results.compliance.limits import Standard, load_standard
from pmu_app.results.compliance.wording import compliance_text
from pmu_app.settings.source_names import history_folder, path_for, point_histories

_FILES = ("events", "trends", "intervals", "report")


def run(arguments: Namespace) -> int:
    """A history of several points is done point by point, and each file gets its point's name."""
    if arguments.interval in LENGTHS_S and not arguments.intervals:
        raise InputError(f"--interval {arguments.interval} is for --intervals. The trends have 1 or 600 seconds.")
    standard = load_standard(arguments.standard) if arguments.standard else None
    points, found = point_histories(arguments.folder), []
    for folder in points:
        paths = {key: path_for(folder.name, getattr(arguments, key)) for key in _FILES}
        captures = arguments.event_captures and arguments.event_captures / folder.name
        own = _run_one(folder, Namespace(**vars(arguments) | paths | {"event_captures": captures}), standard)
        found.append(own | {"name": folder.name})
        print(end="\n" * (not arguments.json))
    if not points:
        found.append(_run_one(history_folder(str(arguments.folder)) or arguments.folder, arguments, standard))
    if arguments.json:
        console.print_json(found[0] | ({"points": found} if points else {}))
    return console.DONE


def _run_one(folder: Path, arguments: Namespace, standard: Standard | None) -> dict[str, Any]:
    """Prints the text, unless the JSON is wanted, and returns that."""
    start, end = period_between(arguments.start, arguments.end)
    check_outputs([getattr(arguments, key) for key in _FILES], layout.files_of(folder))
    for table in filter(None, (arguments.events, arguments.trends, arguments.intervals)):
        check_log(table)
    check_page(arguments.report)
    with console.interruptible(), open_period(folder, start, end) as period:
        verdict = standard and judge_period(period, standard, arguments.nominal_voltage, arguments.report)
        _export(period, arguments)
        if arguments.report:
            if not verdict:
                write_history_report(period, arguments.report)
            console.say(f"Saved {arguments.report}.")
        if not arguments.json:
            print(
                printable(
                    f"{text_table(period.facts())}\n\n{compliance_text(verdict)}" if verdict else period.as_text()
                )
            )
        _warn(doubts_of_file(period))
        return period.as_json() | ({"compliance": verdict.as_json()} if verdict else {})


def _export(period: Period, arguments: Namespace) -> None:
    if arguments.intervals:
        interval: Interval = arguments.interval if arguments.interval in LENGTHS_S else "10min"
        count = export.save_intervals(period, arguments.intervals, interval)
        console.say(f"Saved {count} interval(s) of {interval} to {arguments.intervals}.")
        _warn(period.describe_losses(losses.INTERVALS))
    if arguments.events:
        console.say(f"Saved {export.save_events(period, arguments.events)} event(s) to {arguments.events}.")
        _warn(period.describe_losses(losses.EVENTS))
    if arguments.trends:
        length_s = arguments.interval if arguments.interval in (1, 600) else period.usual_interval_s
        count = export.save_trends(period, arguments.trends, length_s)
        console.say(f"Saved {count} interval(s) of {length_s} s to {arguments.trends}.")
        _warn(doubts_of_trends(period, length_s))
    if arguments.event_captures:
        saved = [bool(export.save_waveform(period, stored, arguments.event_captures)) for stored in period.events()]
        console.say(f"Saved the waveforms of {sum(saved)} of {len(saved)} event(s) to {arguments.event_captures}.")
        _warn(period.describe_losses(losses.WAVEFORMS, losses.EVENTS))


def _warn(sentences: list[str]) -> None:
    for sentence in sentences:
        console.say(sentence, True)
