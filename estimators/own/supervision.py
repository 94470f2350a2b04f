"""What happens when users' code raises, or is too slow for a live source, and how its line is found."""

import ctypes
import inspect
import math
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, NamedTuple

from estimators.errors import EstimatorError, EstimatorWarning

# The rest of the measurement needs the remainder of the time.
_LARGEST_SHARE = 0.8
# The ring buffer holds 30 s. A first call may have to import or compile something.
_LONGEST_LAG_S, _FIRST_CALL_S = 2.0, 15.0
# Waiting is counted in short steps, so that a pause of the whole process is not held against the estimator.
_STEP_S, _LONGEST_STEP_S = 0.05, 0.5


def _warn(text: str) -> None:
    warnings.warn(text, EstimatorWarning, stacklevel=2)


def _raise(error: EstimatorError) -> None:
    raise error


class Supervisor(NamedTuple):
    """Is told when a user's estimator misbehaves."""

    warn: Callable[[str], None] = _warn
    fail: Callable[[EstimatorError], None] = _raise
    """If this returns, the reports go on with the fit of `pm-class`."""
    speed: Callable[[], float] = lambda: math.inf
    """How many times faster than real time the samples come. It is infinite where they wait for the estimator."""


class TooSlow(Exception):
    def __init__(self, frames: list[tuple[FrameType, int]]) -> None:
        self.frames = frames


class Watchdog:
    """Runs users' code in a thread of its own, which is given up when the code falls too far behind the signal."""

    def __init__(self) -> None:
        self._lag_s = 0.0

    def run(self, work: Callable[[], None], allowed_s: float, is_first: Callable[[], bool]) -> None:
        """`allowed_s` is the time in which the work's samples came. The work must not raise."""
        thread = threading.Thread(target=work, name="pmu own estimator", daemon=True)
        self._lag_s, first_s, last = self._lag_s - _LARGEST_SHARE * allowed_s, 0.0, time.perf_counter()
        was_first = is_first()
        thread.start()
        while thread.is_alive() and self._lag_s < _LONGEST_LAG_S:
            thread.join(_STEP_S)
            step_s, last = min(time.perf_counter() - last, _LONGEST_STEP_S), time.perf_counter()
            if was_first and first_s < _FIRST_CALL_S:
                first_s, was_first = first_s + step_s, is_first()
            else:
                self._lag_s += step_s
        self._lag_s = max(self._lag_s, 0.0)
        if self._lag_s >= _LONGEST_LAG_S:
            frame = sys._current_frames().get(thread.ident or 0)
            frames = list(traceback.walk_stack(frame))[::-1] if frame else []
            # An endless loop would go on taking half of the interpreter's time.
            if frame:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
                )
            raise TooSlow(frames)


def place_in(function: Any, frames: Iterable[tuple[FrameType, int]] = ()) -> str:
    """The innermost of these lines that lies in the function's file, or else the function's first line."""
    function = getattr(function, "func", function)
    function = inspect.unwrap(getattr(function, "py_func", function))
    code = getattr(function, "__code__", None)
    if code is None:
        return "an unknown line"
    lines = [line for frame, line in frames if frame.f_code.co_filename == code.co_filename]
    # Code that was sent to another process has lost its file's name.
    file = function.__globals__.get("__file__", "your code") if "<dynamic" in code.co_filename else code.co_filename
    return f"line {lines[-1] if lines else code.co_firstlineno} of {file}"


def describe_raised(error: BaseException) -> str:
    text = str(error).strip().partition("\n")[0].rstrip(".")[:300]
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
