"""Keeps drawing out of the moments in which a report is made and sent.

Both need the interpreter's lock, and class P leaves a report only a few milliseconds. So whoever draws works in short
steps, and before each one waits for any report that is about to be due. The lock is the process's, and so is this list.
"""

import math
import threading
import time

# The longest step of drawing, the time that outputs take to send a report, and how long a late report is waited for.
_STEP_S, _SENDING_S, _PATIENCE_S = 0.007, 0.001, 0.008
_expected: dict[int, tuple[float, threading.Event]] = {}


def expect_report(due_s: float | None) -> None:
    """The calling thread has made its last report, and will make the next at this `perf_counter`, if any."""
    _, made = _expected.pop(threading.get_ident(), (math.inf, threading.Event()))
    if due_s is not None:
        _expected[threading.get_ident()] = (due_s, threading.Event())
    made.set()


def give_way() -> None:
    """Returns at once, unless a report would have to wait for a step of drawing that began now."""
    for due_s, made in list(_expected.values()):
        left_s = due_s - time.perf_counter()
        if -_PATIENCE_S < left_s < _STEP_S and made.wait(left_s + _PATIENCE_S):
            time.sleep(_SENDING_S)
