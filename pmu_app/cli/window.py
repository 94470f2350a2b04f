"""`pmu monitor` in the window."""

from argparse import Namespace
from collections.abc import Callable

from drivers.c37118.address import Unreachable
from drivers.errors import InputError
from pmu_app.cli import console
from pmu_app.cli.desk import raise_any, show_until
from pmu_app.cli.options import give_further
from pmu_app.cli.terminal_view import print_summary
from pmu_app.engine.source import Source
from pmu_app.gui import application
from pmu_app.gui.main_window import MainWindow
from pmu_app.gui.pictures import is_on_screen
from pmu_app.jobs.controller import State
from pmu_app.jobs.monitor import Monitor
from pmu_app.jobs.plugins import broken_plugins
from pmu_app.jobs.run import Request
from pmu_app.settings.files import SettingsFile
from pmu_app.settings.model import Settings
from pmu_app.settings.remembered import Remembered, remembered_path
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import source_name


def run_window(
    arguments: Namespace,
    given: SettingsFile,
    request: Request,
    make_sources: Callable[[Settings, Callable[[str], Settings]], list[Source]],
) -> int:
    # A scripted run ends by itself, and neither depends on nor changes what the user's window remembers.
    is_scripted = not is_on_screen() or bool(arguments.screenshot or request.duration_s)
    remembered = Remembered(None if is_scripted else remembered_path())
    monitor = Monitor(Setups(remembered))
    monitor.prepare(arguments.source, given.settings(), request, arguments.speed, arguments.loop)
    give_further(monitor.setups, arguments, given.together)
    controller, named = monitor.controller, monitor.name
    # If what is remembered may be the cause of a failure, the window stays open, because it is mended there.
    may_be_mended = bool(monitor.setups.remembered_for(named))
    try:
        sources = make_sources(monitor.settings, lambda text: monitor.setups.settings_for(source_name(text)))
    except InputError as error:
        if not (may_be_mended or (isinstance(error, Unreachable) and monitor.settings.service.wait_for_device)):
            raise
        sources = None
    window = MainWindow(monitor, remembered.window.model_copy(update=given.given().get("window")))
    window.said.connect(lambda message: console.say(*message))
    for text in broken_plugins():
        controller.say(text, True)
    errors: list[Exception] = []
    if not may_be_mended:

        def refused(text: str, error: Exception) -> None:
            is_first = controller.run is None and text == arguments.source
            (errors.append(error) if is_first else window.show_refusal(text, error))

        monitor.refused = refused
    monitor.open(arguments.source, sources=sources)

    def is_over(is_stopped: bool) -> bool:
        has_ended = is_stopped or (is_scripted and controller.state in (State.ENDED, State.FAILED))
        if has_ended and arguments.screenshot and not errors:
            application.take_screenshot(window, arguments.screenshot)
        return has_ended or bool(errors)

    show_until(window, is_over)
    raise_any(next(iter(errors), None))
    if controller.failure:
        console.error(controller.failure)
    if controller.group:
        print_summary(controller.group)
    return console.FAILED if controller.had_problems or not controller.run else console.DONE
