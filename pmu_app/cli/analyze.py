"""`pmu analyze`"""

import collections
import contextlib
import glob
import sys
from argparse import Namespace
from collections.abc import Generator
from pathlib import Path

from drivers.captures.formats import records_in
from drivers.errors import DeviceError, InputError, first_few
from pmu_app.cli import console
from pmu_app.cli.analyze_one import Outcome, Task, analyse_apart, analyse_one
from pmu_app.cli.options import settings_from
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.gui.availability import prepare_offscreen
from pmu_app.jobs import batch
from pmu_app.measurement.update import Message
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.outputs.summary_table import Row, check_replaceable, save_summary
from pmu_app.settings.source_names import recording_folder


def run(arguments: Namespace) -> int:
    captures, stems = _expand(arguments.captures)
    is_many = bool(stems) or len(captures) > 1
    tags = _tags([stems.get(capture) or Path(capture).stem.replace(":", "-") for capture in captures])
    tasks = [_task(capture, tag * is_many, arguments) for capture, tag in zip(captures, tags, strict=True)]
    check_outputs(
        [arguments.summary, *(path for task in tasks for path in task.files)], [*map(Path, captures), arguments.config]
    )
    for task in tasks:
        check_page(task.report)
    if arguments.summary:
        check_replaceable(arguments.summary)
    if arguments.plot:
        prepare_offscreen()
    results, rows, status = [], list[Row](), console.DONE
    with contextlib.ExitStack() as stack:
        # Even after Ctrl-C, the rows so far are kept.
        stack.callback(lambda: save_summary(rows, arguments.summary) if arguments.summary and rows else None)
        stack.enter_context(console.interruptible())
        stack.enter_context(announcing_compilation(console.say))
        for outcome in stack.enter_context(contextlib.closing(_outcomes(tasks, is_many, arguments))):
            results += [outcome.json] * arguments.json
            rows.append(outcome.row)
            status = max(status, outcome.status)
            if outcome.status:
                console.error(outcome.json["error"])
            elif not arguments.json and not (is_many and arguments.summary):
                print(outcome.text + "\n" * is_many, flush=True)
    if arguments.json:
        console.print_json(results if is_many else results[0])
    elif is_many and arguments.summary:
        failed, eventful = (sum(bool(row.get(name)) for row in rows) for name in ("error", "event_count"))
        print(f"{len(rows)} record(s): {eventful} with events, and {failed} that could not be analysed.")
    return status


def _outcomes(tasks: list[Task], is_many: bool, arguments: Namespace) -> Generator[Outcome]:
    def say(task: Task, message: Message) -> None:
        if message.is_warning or not (is_many and arguments.summary):
            console.say(f"{Path(task.capture).name}: " * is_many + message.text, message.is_warning)

    def here(number: int, task: Task) -> Outcome:
        # The bar is gone again before a result is printed.
        with console.progress_bar() as advance:

            def show(share: float) -> None:
                if is_many or sys.stderr.isatty():
                    advance(task.capture, number + share, len(tasks))

            try:
                show(0.0)
                return analyse_one(task, lambda message: say(task, message), show)
            except Exception as error:
                if not is_many or arguments.debug:
                    raise
                return Outcome.failed(task, error)

    if min(arguments.jobs, len(tasks)) == 1:
        yield from map(here, range(len(tasks)), tasks)
        return
    with contextlib.closing(batch.in_processes(analyse_apart, tasks, min(arguments.jobs, len(tasks)))) as results:
        for number, task in enumerate(tasks):
            with console.progress_bar() as advance:
                advance(task.capture, number, len(tasks))
                result = next(results)
            died = DeviceError(f"The process that analysed {task.capture} has died. Memory may have run out.")
            outcome, messages = result or (Outcome.failed(task, died), list[Message]())
            for message in messages:
                say(task, message)
            yield outcome
        next(results, None)


def _expand(names: list[str]) -> tuple[list[str], dict[str, str]]:
    """Windows leaves patterns to the program. A COMTRADE pair counts once, and FILE/* means all records in a file.

    A record found in a folder goes by its path there, so that its outputs keep their names when others come and go.
    """
    found, stems = list[str](), dict[str, str]()
    for name in names:
        is_pattern = any(mark in name for mark in "*?") and not Path(name).exists()
        if Path(name).name == "*" and (whole := Path(name).parent).is_file():
            inner = records_in(whole)
            found += map(str, inner)
            stems |= _stems(inner, whole.parent)
            continue
        for each in (sorted(glob.glob(name)) if is_pattern else []) or [name]:  # noqa: PTH207
            if (
                not (folder := recording_folder(each))
                or folder != Path(each).expanduser()
                or batch.is_recording(folder)
            ):
                found.append(each)
                continue
            records, others = batch.find_records(folder)
            if others:
                console.say(f"Passed over, as no records: {first_few([str(path) for path in others], 5)}.")
            found += map(str, records)
            stems |= _stems(records, folder)
    if not found:
        raise InputError(f"{first_few(names, 3)} is a folder without recording.json, and without any capture.")
    folded = {name.casefold() for name in found}
    return [
        name for name in found if not (name.lower().endswith(".dat") and f"{name[:-4].casefold()}.cfg" in folded)
    ], stems


def _stems(records: list[Path], folder: Path) -> dict[str, str]:
    return {str(path): "-".join((*path.relative_to(folder).parts[:-1], path.stem)) for path in records}


def _tags(stems: list[str]) -> list[str]:
    """What tells the output files of several captures apart."""
    counts = collections.Counter(stem.casefold() for stem in stems)
    return [f"-{stem}" if counts[stem.casefold()] == 1 else f"-{number}-{stem}" for number, stem in enumerate(stems, 1)]


def _task(capture: str, tag: str, arguments: Namespace) -> Task:
    reports, events, plot, report, event_captures = (
        path.with_stem(path.stem + tag) if path and tag and path.name else path
        for path in (arguments.reports, arguments.events, arguments.plot, arguments.report, arguments.event_captures)
    )
    settings = settings_from(arguments, capture)
    return Task(capture, settings, reports, events, plot, report, event_captures)
