"""`pmu monitor`"""

import sys
from argparse import Namespace

from drivers.errors import InputError
from pmu_app.cli import console
from pmu_app.cli.options import everything_given
from pmu_app.cli.terminal_view import print_summary, show_in_terminal
from pmu_app.engine.source import Source
from pmu_app.engine.sources import make_source
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.gui import availability
from pmu_app.jobs.run import Owner, Request, Run
from pmu_app.outputs.paths import check_distinct, check_outputs
from pmu_app.settings.model import Settings


def run(arguments: Namespace) -> int:
    given = everything_given(arguments, arguments.source)
    request = Request(
        arguments.duration,
        arguments.reports,
        arguments.events,
        arguments.event_captures,
        arguments.record,
        arguments.serve,
    )

    def checked_source(settings: Settings) -> Source:
        source = make_source(arguments.source, settings, arguments.speed, arguments.loop)
        check_distinct([request.reports, request.events, arguments.screenshot], [*source.files, arguments.config])
        check_outputs([arguments.screenshot], [])
        return source

    if arguments.screenshot and arguments.headless:
        raise InputError("--screenshot saves the window, and --headless has none. Leave one of them out.")
    if not arguments.headless and _can_show_window(needs_screenshot=bool(arguments.screenshot)):
        from pmu_app.cli.window import run_window

        with announcing_compilation(console.say):
            return run_window(arguments, given, request, checked_source)

    with console.interruptible(), announcing_compilation(console.say):
        monitoring = Run(checked_source(given.settings()), request, owner=Owner(console.say))
    with console.on_stop_signals(monitoring.pipeline.ask_to_stop):
        show_in_terminal(monitoring, is_live=sys.stdout.isatty() and not given.service.quiet)
    return conclude(monitoring)


def conclude(monitoring: Run) -> int:
    pipeline = monitoring.pipeline
    if pipeline.failure:
        console.error(pipeline.failure)
    print_summary(monitoring)
    return console.FAILED if pipeline.failure or pipeline.output_problems else console.DONE


def _can_show_window(needs_screenshot: bool) -> bool:
    if needs_screenshot and not availability.has_display():
        availability.prepare_offscreen()
        return True
    obstacle = availability.window_obstacle()
    if obstacle and needs_screenshot:
        raise InputError(obstacle)
    if obstacle:
        console.say(f"{obstacle} Running in the terminal.")
    return obstacle is None
