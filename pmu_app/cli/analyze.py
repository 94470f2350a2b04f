"""`pmu analyze`"""

import contextlib
import functools
import sys
from argparse import Namespace
from collections.abc import Generator
from pathlib import Path

from drivers.errors import DeviceError
from estimators import registry
from pmu_app.cli import console
from pmu_app.cli.options import settings_from
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.gui.availability import prepare_offscreen
from pmu_app.jobs import batch
from pmu_app.jobs.analysis import Outcome, Task, analyse_one
from pmu_app.measurement.update import Message
from pmu_app.outputs.paths import check_outputs, check_page
from pmu_app.outputs.summary_table import Row, check_replaceable, save_summary
from pmu_app.results.compliance.limits import load_standard
from pmu_app.results.record.displayed import DisplayedRecord


def run(arguments: Namespace) -> int:
    captures, stems = batch.expand(arguments.captures, console.say)
    others, captures = (captures[1:], captures[:1]) if arguments.together else ([], captures)
    is_many = (bool(stems) or len(captures) > 1) and not arguments.together
    tags = batch.output_tags([stems.get(capture) or Path(capture).stem.replace(":", "-") for capture in captures])
    tasks = [_task(capture, tag * is_many, arguments) for capture, tag in zip(captures, tags, strict=True)]
    tasks[0] = tasks[0]._replace(others=tuple((each, settings_from(arguments, each)) for each in others))
    check_outputs(
        [arguments.summary, *(path for task in tasks for path in task.files)],
        [*map(Path, captures + others), arguments.config],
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
            rows += outcome.rows
            if "error" in outcome.json:
                status = max(status, console.BAD_INPUT if outcome.is_bad_input else console.FAILED)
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
            console.say(f"{Path(str(task.capture)).name}: " * is_many + message.text, message.is_warning)

    def here(number: int, task: Task) -> Outcome:
        # The bar is gone again before a result is printed.
        with console.progress_bar() as advance:

            def show(share: float) -> None:
                if is_many or sys.stderr.isatty():
                    advance(str(task.capture), number + share, len(tasks))

            try:
                show(0.0)
                return analyse_one(task, lambda message: say(task, message), show, _save_plot)
            except Exception as error:
                if not is_many or arguments.debug:
                    raise
                return Outcome.failed(task, error)

    if min(arguments.jobs, len(tasks)) == 1:
        yield from map(here, range(len(tasks)), tasks)
        return
    work = functools.partial(_analyse_apart, arguments.admitted)
    with contextlib.closing(batch.in_processes(work, tasks, min(arguments.jobs, len(tasks)))) as results:
        for number, task in enumerate(tasks):
            with console.progress_bar() as advance:
                advance(str(task.capture), number, len(tasks))
                result = next(results)
            died = DeviceError(f"The process that analysed {task.capture} has died. Memory may have run out.")
            outcome, messages = result or (Outcome.failed(task, died), list[Message]())
            for message in messages:
                say(task, message)
            yield outcome
        next(results, None)


def _analyse_apart(admitted: str, task: Task) -> tuple[Outcome, list[Message]]:
    """In another process. What it has to say is handed back, so that the lines of several records do not mix."""
    messages: list[Message] = []
    try:
        with console.interruptible(), announcing_compilation(console.say):
            registry.admit(admitted)
            return analyse_one(task, messages.append, lambda share: None, _save_plot)._replace(summaries=()), messages
    except Exception as error:
        return Outcome.failed(task, error), messages


def _save_plot(shown: DisplayedRecord, path: Path) -> None:
    from pmu_app.gui.pictures import save_plot

    save_plot(shown, path)


def _task(capture: str, tag: str, arguments: Namespace) -> Task:
    reports, events, plot, report, event_captures, angles, intervals = (
        path.with_stem(path.stem + tag) if path and tag and path.name else path
        for path in (
            arguments.reports,
            arguments.events,
            arguments.plot,
            arguments.report,
            arguments.event_captures,
            arguments.angles,
            arguments.intervals,
        )
    )
    settings = settings_from(arguments, capture)
    standard = load_standard(arguments.standard) if arguments.standard else None
    files = reports, events, plot, report, event_captures
    return Task(capture, settings, *files, None, angles, (), intervals, arguments.interval, standard, arguments.comment)
