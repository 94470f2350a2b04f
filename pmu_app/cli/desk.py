"""Runs a command's window, and ends the command with its error."""

import threading
from collections.abc import Callable

from drivers.errors import DeviceError, InputError
from pmu_app.cli import console
from pmu_app.engine.problems import describe_error
from pmu_app.gui.application import Desk
from pmu_app.gui.base_window import BaseWindow


def show_until(window: BaseWindow, is_over: Callable[[bool], bool]) -> None:
    """`is_over` is told whether a signal has come. If it raises an error, the windows are closed first."""
    desk, stop, errors = Desk(), threading.Event(), list[Exception]()

    def should_close() -> bool:
        try:
            return is_over(stop.is_set())
        except (InputError, DeviceError) as error:
            errors.append(error)
            return True

    with console.on_stop_signals(stop.set):
        desk.add(window)
        desk.run_until(should_close)
    if errors:
        raise errors[0]


def raise_any(error: Exception | None, failure: str = "") -> None:
    if error or failure:
        error = error or DeviceError(failure)
        raise error if isinstance(error, InputError | DeviceError) else DeviceError(describe_error(error))
