"""`pmu monitor`"""

import functools
import sys
from argparse import Namespace
from collections.abc import Callable

from drivers.errors import InputError
from pmu_app.cli import console
from pmu_app.cli.options import everything_given, settings_from
from pmu_app.cli.terminal_view import print_summary, show_in_terminal
from pmu_app.engine.points import Pace, make_points
from pmu_app.engine.source import Source
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.gui import availability
from pmu_app.jobs.run import Owner, Request
from pmu_app.jobs.run_group import RunGroup, patiently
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
        angles=arguments.angles,
        intervals=arguments.intervals,
        interval=arguments.interval,
    )
    if arguments.more_sources:
        given = given.merged({"together": arguments.more_sources}, "Options")

    def checked_sources(settings: Settings, settings_for: Callable[[str], Settings]) -> list[Source]:
        pace = Pace(arguments.speed, arguments.loop)
        sources = make_points(arguments.source, settings, pace, lambda text: settings_for(str(text)))
        files = [file for each in sources for file in each.files]
        check_distinct([*request.logs, request.angles, arguments.screenshot], [*files, arguments.config])
        check_outputs([arguments.screenshot], [])
        return sources

    if arguments.screenshot and arguments.headless:
        raise InputError("--screenshot saves the window, and --headless has none. Leave one of them out.")
    if not arguments.headless and _can_show_window(needs_screenshot=bool(arguments.screenshot)):
        from pmu_app.cli.window import run_window

        return run_window(arguments, given, request, checked_sources)

    with console.interruptible(), announcing_compilation(console.say):
        settings, owner = given.settings(), Owner(console.say)
        sources = patiently(
            lambda: checked_sources(settings, functools.partial(settings_from, arguments)), settings, owner
        )
        group = RunGroup(sources, request, owner=owner)
    with console.on_stop_signals(group.ask_to_stop):
        show_in_terminal(group, is_live=sys.stdout.isatty() and not given.service.quiet)
    if group.failure:
        console.error(group.failure)
    print_summary(group)
    return console.FAILED if group.has_problems else console.DONE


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
