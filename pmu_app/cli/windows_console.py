"""Makes a closed console and a closed pipe end the command on Windows as they do elsewhere."""

import ctypes
import errno
import io
import signal
import sys
import time
from typing import Any

_CLOSE, _LOGOFF, _SHUTDOWN = 2, 5, 6
_STANDARD_INPUT = -10
# Longer than Windows waits, which is 5 s for a closed console and 20 s for a service at a shutdown.
_LONGEST_END_S = 60
_handlers: list[object] = []


class Pipe(io.FileIO):
    """Windows reports a pipe whose reader has gone as an invalid argument."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, "Broken pipe") from None
            raise


def end_cleanly_when_closed() -> None:
    """Closing the console, or shutting down, then acts as Ctrl-C does.

    Windows kills the process as soon as a handler returns, which Python's own does before any of our code has run.
    This one stays until the process has ended by itself.
    """
    if sys.platform != "win32":
        return
    from ctypes import wintypes

    kernel = ctypes.WinDLL("kernel32")
    kernel.GetStdHandle.restype = wintypes.HANDLE

    def handle(event: int) -> bool:
        if event in (_CLOSE, _SHUTDOWN):
            signal.raise_signal(signal.SIGINT)
            # A calibration may be waiting for Enter, with its generator on.
            kernel.CancelIoEx(wintypes.HANDLE(kernel.GetStdHandle(_STANDARD_INPUT)), None)
            time.sleep(_LONGEST_END_S)
        # Only a service hears of a logoff, which is then somebody else's.
        return event == _LOGOFF

    # The C runtime adds its handler with the first use of a signal, and Windows asks the newest first.
    signal.signal(signal.SIGBREAK, signal.getsignal(signal.SIGBREAK))
    _handlers.append(ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(handle))
    kernel.SetConsoleCtrlHandler(_handlers[-1], True)
