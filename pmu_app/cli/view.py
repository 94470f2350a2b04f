"""`pmu view`"""

import threading
from argparse import Namespace
from pathlib import Path

from drivers.errors import DeviceError, InputError
from pmu_app.cli import console
from pmu_app.cli.options import everything_given, give_further
from pmu_app.engine.points import has_points
from pmu_app.engine.problems import describe_error
from pmu_app.gui import availability
from pmu_app.jobs.open_points import OpenPoints
from pmu_app.jobs.open_record import OpenRecord
from pmu_app.outputs.paths import check_outputs
from pmu_app.settings.files import SettingsFile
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
    if folder := any_history_folder(arguments.capture):
        if arguments.more_sources:
            raise InputError(f"{arguments.capture} is a history, which is shown by itself.")
        if not history_folder(arguments.capture):
            console.say(f"This is the point {folder.name}. File, Histories beside this one opens the others.")
        return _view_history(folder, arguments, setups, given, is_scripted)
    setups.give(name, given.settings().given())
    if arguments.more_sources or has_points(arguments.capture, setups.settings_for(name)):
        return _view_together(arguments, setups, given, is_scripted)
    record = OpenRecord(arguments.capture, setups.settings_for(name))
    # The record is being read meanwhile.
    from pmu_app.gui.application import Desk, take_screenshot
    from pmu_app.gui.viewer.viewer import Viewer

    desk, stop, errors = Desk(), threading.Event(), list[Exception]()
    looks = setups.remembered.window.model_copy(update=given.given().get("window"))
    viewer = Viewer(record, setups, looks, arguments.at)
    viewer.said.connect(lambda message: console.say(*message))
    # If what is remembered may be the cause of a failure, the window stays open, because it is mended there.
    is_checked = bool(setups.remembered_for(name))

    def should_close() -> bool:
        nonlocal is_checked
        try:
            if viewer.error and (is_scripted or not is_checked):
                errors.append(viewer.error)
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
        except InputError as error:
            errors.append(error)
        return (
            bool(errors)
            or stop.is_set()
            or (is_scripted and (bool(viewer.failure) or (record.is_complete and not screenshot)))
        )

    with console.on_stop_signals(stop.set):
        desk.add(viewer)
        desk.run_until(should_close)
    _raise_any(next(iter(errors), None), viewer.failure)
    return console.DONE if record.shown else console.FAILED


def _view_together(arguments: Namespace, setups: Setups, given: SettingsFile, is_scripted: bool) -> int:
    give_further(setups, arguments, arguments.more_sources)
    texts = [arguments.capture, *arguments.more_sources]
    record = OpenPoints(texts, lambda text: setups.settings_for(source_name(text)), arguments.align)
    from pmu_app.gui.application import Desk, take_screenshot
    from pmu_app.gui.viewer.points_viewer import PointsViewer

    desk, stop, errors = Desk(), threading.Event(), list[Exception]()
    looks = setups.remembered.window.model_copy(update=given.given().get("window"))
    viewer = PointsViewer(record, setups, looks, arguments.at)
    viewer.said.connect(lambda message: console.say(*message))

    def should_close() -> bool:
        try:
            if viewer.view and arguments.screenshot and not viewer.failure:
                check_outputs([arguments.screenshot], [*record.files, arguments.config])
                take_screenshot(viewer, arguments.screenshot)
        except InputError as error:
            errors.append(error)
        return bool(viewer.error or stop.is_set() or (is_scripted and (viewer.view or viewer.failure)))

    with console.on_stop_signals(stop.set):
        desk.add(viewer)
        desk.run_until(should_close)
    _raise_any(viewer.error or next(iter(errors), None), viewer.failure)
    return console.DONE if viewer.view else console.FAILED


def _raise_any(error: Exception | None, failure: str) -> None:
    if error or failure:
        error = error or DeviceError(failure)
        raise error if isinstance(error, InputError | DeviceError) else DeviceError(describe_error(error))


def _view_history(folder: Path, arguments: Namespace, setups: Setups, given: SettingsFile, is_scripted: bool) -> int:
    from pmu_app.gui.application import Desk, take_screenshot
    from pmu_app.gui.history.history_window import HistoryWindow
    from pmu_app.outputs.history.layout import files_of

    check_outputs([arguments.screenshot], [*files_of(folder), arguments.config])
    looks = setups.remembered.window.model_copy(update=given.given().get("window"))
    desk, stop = Desk(), threading.Event()
    window = desk.add(HistoryWindow(folder, setups, looks, arguments.at))
    window.said.connect(lambda message: console.say(*message))
    if arguments.screenshot:
        take_screenshot(window, arguments.screenshot)
    with console.on_stop_signals(stop.set):
        desk.run_until(lambda: is_scripted or stop.is_set())
    if problem := window.failure or window.view.timeline.problem:
        raise DeviceError(problem)
    return console.DONE
