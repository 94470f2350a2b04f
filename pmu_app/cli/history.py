"""`pmu history`"""

import contextlib
from argparse import Namespace

from calibration.html_page import text_table
from drivers.errors import InputError
from pmu_app.cli import console
from pmu_app.engine.problems import printable
from pmu_app.outputs.history import export, layout, losses
from pmu_app.outputs.history.period import Period
from pmu_app.outputs.history.reader import HistoryReader
from pmu_app.outputs.history.report import write_history_report
from pmu_app.outputs.history.timeline import HistoryTimeline
from pmu_app.outputs.logs.log_file import check_log
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.settings.model import start_time_ns
from pmu_app.settings.source_names import HISTORY, history_folder


def run(arguments: Namespace) -> int:
    folder = history_folder(str(arguments.folder)) or arguments.folder
    start, end = _seconds("--from", arguments.start), _seconds("--to", arguments.end)
    if start is not None and end is not None and start >= end:
        raise InputError("--from must be before --to. A date alone means the midnight at its start.")
    check_outputs([arguments.events, arguments.trends, arguments.report], layout.files_of(folder))
    for table in filter(None, (arguments.events, arguments.trends)):
        check_log(table)
    check_page(arguments.report)
    with console.interruptible(), contextlib.closing(HistoryReader(folder)) as reader:
        period = Period(HistoryTimeline(reader), start, end)
        _export(period, arguments)
        percentiles = text_table(period.percentiles())
        print(printable(f"{text_table(period.facts())}\n\n{percentiles}\n\n{period.describe_method()}"))
        if reader.is_damaged:
            console.say(f"{folder / HISTORY} is damaged. All that can be read of it is given.", True)
    return console.DONE


def _export(period: Period, arguments: Namespace) -> None:
    if arguments.events:
        console.say(f"Saved {export.save_events(period, arguments.events)} event(s) to {arguments.events}.")
        _tell_of_losses(period, losses.EVENTS)
    if arguments.trends:
        length_s = arguments.interval or period.usual_interval_s
        if length_s == 1 and not period.has_all_seconds:
            console.say("The seconds at the start of this period are gone. Try --interval 600.", True)
        count = export.save_trends(period, arguments.trends, length_s)
        console.say(f"Saved {count} interval(s) of {length_s} s to {arguments.trends}.")
        _tell_of_losses(period, losses.SECONDS if length_s == 1 else losses.TEN_MINUTES)
    if arguments.event_captures:
        saved = [bool(export.save_waveform(period, stored, arguments.event_captures)) for stored in period.events()]
        console.say(f"Saved the waveforms of {sum(saved)} of {len(saved)} event(s) to {arguments.event_captures}.")
        _tell_of_losses(period, losses.WAVEFORMS, losses.EVENTS)
    if arguments.report:
        write_history_report(period, arguments.report)
        console.say(f"Saved {arguments.report}.")


def _tell_of_losses(period: Period, *parts: str) -> None:
    for sentence in period.describe_losses(*parts):
        console.say(sentence, True)


def _seconds(option: str, text: str | None) -> float | None:
    try:
        return None if text is None else start_time_ns(text) / 10**9
    except ValueError:
        raise InputError(f"{option} {text!r} is no time from 1971 to 2105, such as 2026-01-31T12:00:00Z.") from None
