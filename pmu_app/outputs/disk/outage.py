"""A disk that is full or gone stops an output only until it is back."""

import math
import time
from collections.abc import Callable
from typing import BinaryIO

from drivers.errors import InputError
from pmu_app.engine.output import Notifier, Output
from pmu_app.measurement.update import Update

RETRY_S = 1.0
# A disk that is nearly full fails again at once, which is no news.
_SURELY_BACK_S = 3.0


class Outage:
    def __init__(self, name: str, notifier: Notifier | None) -> None:
        """Without a notifier nobody waits for the disk, and its errors are raised."""
        self._name, self._notifier = name, notifier
        self._failed_at = -math.inf
        self.is_on = False

    def start(self, open_output: Callable[[], object], is_patient: bool) -> None:
        """With `is_patient`, a failure begins an outage, and the caller opens it in a later attempt."""
        self.attempt(open_output) if is_patient else open_output()

    def attempt(self, write: Callable[[], object], is_last: bool = False) -> bool:
        """True if it was written. Soon after a failure it is not tried."""
        if time.monotonic() - self._failed_at < RETRY_S and not is_last:
            return False
        try:
            write()
        except InputError as error:
            if not self._notifier:
                raise
            if not self.is_on:
                self._notifier.alarm(
                    f"The {self._name} has stopped{'' if is_last else ', and goes on when it can'}.", error
                )
            self.is_on, self._failed_at = True, time.monotonic()
            return False
        if self.is_on and self._notifier and (is_last or time.monotonic() - self._failed_at > _SURELY_BACK_S):
            self.is_on = False
            self._notifier.say(f"The {self._name} is being written again.", True)
        return True


class Postponed:
    """An output that could not be opened yet. It is tried again as the updates come, which are lost until then."""

    def __init__(self, outage: Outage, open_output: Callable[[], Output]) -> None:
        self._outage, self._open_output = outage, open_output
        self.output: Output | None = None

    def open(self) -> None:
        self.output = self.output or self._open_output()

    def handle(self, update: Update) -> None:
        if self._outage.is_on:
            self._outage.attempt(self.open)
        if self.output:
            self.output.handle(update)

    def close(self) -> None:
        if self.output:
            self.output.close()


def write_all(file: BinaryIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def replace_end(file: BinaryIO, size: int, offset: int, data: bytes) -> None:
    """Of an unbuffered file of this size. The part that needs new space goes first, so a full disk changes nothing."""
    try:
        file.seek(size)
        write_all(file, data[size - offset :])
    except OSError:
        file.truncate(size)
        raise
    if offset < size:
        file.seek(offset)
        write_all(file, data[: size - offset])
        file.truncate(offset + len(data))
