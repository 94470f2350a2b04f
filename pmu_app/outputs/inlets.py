"""One output for all points of a run. Each point's pipeline gets an inlet to it."""

import threading
from typing import Protocol

from pmu_app.measurement.update import Update


class CommonOutput(Protocol):
    def take(self, place: int, update: Update | None) -> None:
        """From one thread at a time. None says that this point has ended."""

    def close(self) -> None: ...


class Inlet:
    def __init__(self, output: CommonOutput, place: int, lock: threading.Lock, open_places: set[int]) -> None:
        self._output, self._place, self._lock, self._open = output, place, lock, open_places

    def handle(self, update: Update) -> None:
        with self._lock:
            self._output.take(self._place, update)

    def close(self) -> None:
        """The last one closes the output."""
        with self._lock:
            if self._place not in self._open:
                return
            self._open.remove(self._place)
            try:
                self._output.take(self._place, None)
            finally:
                if not self._open:
                    self._output.close()


def inlets(output: CommonOutput, count: int) -> list[Inlet]:
    lock, open_places = threading.Lock(), set(range(count))
    return [Inlet(output, place, lock, open_places) for place in range(count)]
