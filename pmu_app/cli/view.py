"""`pmu view`"""

from argparse import Namespace
from pathlib import Path

from drivers.errors import InputError
from pmu_app.cli import console
from pmu_app.cli.options import everything_given, give_further
from pmu_app.engine.points import has_points
from pmu_app.gui import availability
from pmu_app.jobs.open_points import OpenPoints
from pmu_app.jobs.open_record import OpenRecord
from pmu_app.outputs.paths import check_outputs
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.remembered import Remembered, remembered_path
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import any_history_folder, history_folder, source_name


def run(arguments: Namespace) -> int:
    given, screenshot, name = (
        everything_given(arguments, arguments.capture),
        arguments.screenshot,
        source_name(arguments.capture),
    )
    if screenshot and not availability.has_display():
        availability.prepare_offscreen()
    elif obstacle := availability.window_obstacle():
        raise InputError(f"{obstacle} Without a window, use --screenshot PNG, or: pmu analyze CAPTURE --report HTML")
    from pmu_app.gui.pictures import is_on_screen

    # A scripted run ends by itself, and neither depends on nor changes what the user's windows remember.
    is_scripted = not is_on_screen() or bool(screenshot)
    setups = Setups(Remembered(None if is_scripted else remembered_path()))
    looks = setups.remembered.window.model_copy(update=given.given().get("window"))
    if folder := any_history_folder(arguments.capture):
        if arguments.more_sources:
            raise InputError(f"{arguments.capture} is a history, which is shown by itself.")
        if not history_folder(arguments.capture):
            console.say(f"This is the point {folder.name}. File, Histories beside this one opens the others.")
        return _view_history(folder, arguments, setups, looks, is_scripted)
    setups.give(name, given.settings().given())
    if arguments.more_sources or has_points(arguments.capture, setups.settings_for(name)):
        return _view_together(arguments, setups, looks, is_scripted)
    record = OpenRecord(arguments.capture, setups.settings_for(name))
    # The record is being read meanwhile.
    from pmu_app.cli.desk import raise_any, show_until
    from pmu_app.gui.application import take_screenshot
    from pmu_app.gui.viewer.viewer import Viewer

    viewer = Viewer(record, setups, looks, arguments.at)
    viewer.said.connect(lambda message: console.say(*message))
    # If what is remembered may be the cause of a failure, the window stays open, because it is mended there.
    is_checked = bool(setups.remembered_for(name))

    def is_over(is_stopped: bool) -> bool:
        nonlocal is_checked
        if viewer.error and (is_scripted or not is_checked):
            raise_any(viewer.error)
        elif record.shown and record.stored and not is_checked:
            is_checked, analysis = True, record.shown.analysis
            check_outputs([screenshot], [*record.stored.source.files, arguments.config])
            if arguments.at is not None and not analysis.start_s <= arguments.at <= analysis.end_s:
                raise InputError(
                    f"--at {arguments.at:g} is outside the record's {analysis.start_s:g} to {analysis.end_s:g} s."
                )
        elif screenshot and record.is_complete and not viewer.failure:
            take_screenshot(viewer, screenshot)
            return True
        return is_stopped or (is_scripted and (bool(viewer.failure) or (record.is_complete and not screenshot)))

    show_until(viewer, is_over)
    raise_any(None, viewer.failure)
    return console.DONE if record.shown else console.FAILED


def _view_together(arguments: Namespace, setups: Setups, looks: WindowSettings, is_scripted: bool) -> int:
    give_further(setups, arguments, arguments.more_sources)
    texts = [arguments.capture, *arguments.more_sources]
    record = OpenPoints(texts, lambda text: setups.settings_for(source_name(text)), arguments.align)
    from pmu_app.cli.desk import raise_any, show_until
    from pmu_app.gui.application import take_screenshot
    from pmu_app.gui.viewer.points_viewer import PointsViewer

    viewer = PointsViewer(record, setups, looks, arguments.at)
    viewer.said.connect(lambda message: console.say(*message))

    def is_over(is_stopped: bool) -> bool:
        if viewer.view and arguments.screenshot and not viewer.failure:
            check_outputs([arguments.screenshot], [*record.files, arguments.config])
            take_screenshot(viewer, arguments.screenshot)
        return bool(viewer.error or is_stopped or (is_scripted and (viewer.view or viewer.failure)))

    show_until(viewer, is_over)
    raise_any(viewer.error, viewer.failure)
    return console.DONE if viewer.view else console.FAILED


def _view_history(folder: Path, arguments: Namespace, setups: Setups, looks: WindowSettings, is_scripted: bool) -> int:
    from pmu_app.cli.desk import raise_any, show_until
    from pmu_app.gui.application import take_screenshot
    from pmu_app.gui.history.history_window import HistoryWindow
    from pmu_app.outputs.history.layout import files_of

    check_outputs([arguments.screenshot], [*files_of(folder), arguments.config])
    window = HistoryWindow(folder, setups, looks, arguments.at)
    window.said.connect(lambda message: console.say(*message))
    if arguments.screenshot:
        window.show()
        take_screenshot(window, arguments.screenshot)
    show_until(window, lambda is_stopped: is_scripted or is_stopped)
    raise_any(None, window.failure or window.view.timeline.problem)
    return console.DONE
