"""How the Python interface speaks: by warnings, and by progress where that is asked for."""

import contextlib
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator

from pmu_app.engine.problems import printable
from pmu_app.engine.warm_up import announcing_compilation

Report = Callable[[str, float, float], None]
Progress = bool | Report
"""True prints to standard error. A function is told what is being done, how much of it is done, and the total."""
_OURS = ("pmu_app", "calibration", "drivers", "estimators", "contextlib", "functools")


class PmuWarning(UserWarning):
    """What the command prints as a warning: a doubt about the input, or lost data."""


def warn(text: str) -> None:
    """The warning points at the user's own line."""
    packages = (
        frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in traceback.walk_stack(sys._getframe())
    )
    level = next((level for level, package in enumerate(packages, 1) if package not in _OURS), 1)
    warnings.warn(printable(text), PmuWarning, stacklevel=level)


@contextlib.contextmanager
def reporting(progress: Progress) -> Iterator[Report]:
    if progress is not True:
        yield progress or (lambda what, done, total: None)
        return
    shown = ""

    def show(what: str, done: float, total: float) -> None:
        nonlocal shown
        if (text := printable(f"{done / (total or 1):4.0%} {what}")) != shown:
            print(f"\r{text:{len(shown)}}", end="", file=sys.stderr, flush=True)
            shown = text

    try:
        with announcing_compilation(lambda text: show(text, 0, 1)):
            yield show
    finally:
        print(f"\r{'':{len(shown)}}\r", end="", file=sys.stderr, flush=True)
