"""Results go to standard output. Notes, warnings and progress go to standard error."""

import contextlib
import io
import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from pmu_app.cli.windows_console import Pipe
from pmu_app.engine.problems import printable

DONE, FAILED, BAD_INPUT = 0, 1, 2
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def prepare_streams(owns_process: bool) -> None:
    """Text that goes to a file or a pipe is UTF-8, as all our files are, unless PYTHONIOENCODING says otherwise."""
    for name in ("stdout", "stderr"):
        # A service may be started without them, as pythonw.exe is.
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115
        elif isinstance(stream, io.TextIOWrapper):
            is_redirected = owns_process and not stream.isatty()
            encoding = "utf-8" if is_redirected and not os.environ.get("PYTHONIOENCODING") else stream.encoding
            if is_redirected and sys.platform == "win32":
                pipe = io.BufferedWriter(Pipe(stream.fileno(), "w", closefd=False))
                stream = io.TextIOWrapper(pipe, line_buffering=stream.line_buffering or stream.write_through)
                setattr(sys, name, stream)
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def say(text: str, is_warning: bool = False) -> None:
    _to_stderr(f"warning: {text}" if is_warning else text)


def error(text: str) -> None:
    _to_stderr(f"pmu: {text}")


def _to_stderr(text: str) -> None:
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


@contextlib.contextmanager
def outliving_stdout(lost: Callable[[OSError], None]) -> Iterator[None]:
    """If standard output fails in this block, `lost` is told, and all that is printed later goes nowhere."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        discard_stdout()
        lost(error)


def discard_stdout() -> None:
    """Else Python would complain of it again on its way out."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float], None]]:
    """Gives a function of (what, done, total). Without a terminal, it prints each new `what` once."""
    if not sys.stderr.isatty():
        said = {""}

        def announce(what: str, done: float, total: float) -> None:
            if what not in said:
                said.add(what)
                say(f"[{done / max(total, 1):4.0%}] {what}")

        yield announce
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("")
        yield lambda what, done, total: bar.update(task, description=printable(what), completed=done, total=total)


@contextlib.contextmanager
def on_stop_signals(action: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal call `action`, rather than ending the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A signal that the parent ignores, as nohup does, stays ignored.
    numbers = [n for n in _STOP_SIGNALS if n == signal.SIGINT or signal.getsignal(n) is not signal.SIG_IGN]
    previous = {number: signal.signal(number, lambda *_: action()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def interruptible() -> contextlib.AbstractContextManager[None]:
    """SIGTERM then unwinds the stack as Ctrl-C does, so that files are closed and outputs turned off."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    return on_stop_signals(interrupt)
