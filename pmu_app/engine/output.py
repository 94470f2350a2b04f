"""Each output has its own thread and a bounded queue, so that a slow one delays no other."""

import collections
import dataclasses
import threading
import time
from collections.abc import Iterable
from typing import Protocol

from pmu_app.measurement.update import Update

# About a minute of a live source, or a few of the large blocks of a full-speed replay.
_MOST_UPDATES = 4000
_MOST_SAMPLES = 3_000_000
_MOST_UNPACED_SAMPLES = 200_000
# What the manual says that a kill may lose.
LONGEST_LAG_S = 2.0


class Output(Protocol):
    def handle(self, update: Update) -> None:
        """Updates come in order. Where this output fell behind, their indices jump."""

    def close(self) -> None:
        """An output that holds nothing open can inherit this."""
        return


def meters_for(outputs: Iterable[Output]) -> set[str]:
    """An output that reads rows has an attribute `columns`, with those of the catalogue that it needs."""
    return {column.quantity.meter for output in outputs for column in getattr(output, "columns", ())}


class Notifier(Protocol):
    """How an output reaches the user, from any thread."""

    def say(self, text: str, is_warning: bool = False) -> None: ...

    def alarm(self, text: str, error: BaseException | None = None) -> None:
        """Data is being lost. The run goes on, and will end as a failure."""


class OutputWorker:
    """An output that hands the updates to another, in that one's own thread."""

    def __init__(self, name: str, output: Output, notifier: Notifier, waits: bool, is_stored: bool = False) -> None:
        """With `waits`, a full queue holds up the sender. With `is_stored`, the user is told when it falls behind."""
        self.output = output
        self._name, self._waits, self._notifier = name, waits, notifier
        self._queue: collections.deque[Update] = collections.deque()
        self._queued_at: collections.deque[float] = collections.deque()
        self._queued_samples = 0
        self._changed = threading.Condition()
        self._is_closing = self._has_dropped = False
        self._tells_of_lag = is_stored and not waits
        self._thread = threading.Thread(target=self._run, name=f"pmu {name}", daemon=True)
        self._thread.start()

    def handle(self, update: Update) -> None:
        with self._changed:
            if self._waits:
                self._changed.wait_for(lambda: self._queued_samples < _MOST_UNPACED_SAMPLES or self._is_closing)
            if self._is_closing:
                return
            self._queue.append(update)
            self._queued_at.append(now := time.monotonic())
            self._queued_samples += len(update.raw)
            if self._tells_of_lag and now - self._queued_at[0] > LONGEST_LAG_S:
                self._tells_of_lag = False
                self._notifier.say(
                    f"The {self._name} is {now - self._queued_at[0]:.1f} s behind, which a kill would lose. "
                    "Check the disk and the load.",
                    True,
                )
            while not self._waits and len(self._queue) > 1 and (
                len(self._queue) > _MOST_UPDATES or self._queued_samples > _MOST_SAMPLES
            ):  # fmt: skip
                self._drop_oldest()
            self._changed.notify_all()

    def close(self) -> None:
        """Returns when the queue has been worked off and the output closed."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()
        self._thread.join()

    def _drop_oldest(self) -> None:
        """Its samples and reports go. Its events, long intervals and clock corrections move on to the next update."""
        dropped, following = self._take(), self._queue[0]
        events = {event.number: event for event in dropped.events + following.events}
        intervals = [each for each in dropped.intervals if each.interval in ("10min", "2h")] + following.intervals
        knots = dropped.host_knots + following.host_knots
        self._queue[0] = dataclasses.replace(
            following, events=list(events.values()), host_knots=knots, intervals=intervals
        )
        if not self._has_dropped:
            self._has_dropped = True
            self._notifier.alarm(f"The {self._name} cannot keep up, and is losing data. Check the disk and the load.")

    def _run(self) -> None:
        try:
            try:
                while (update := self._next()) is not None:
                    self.output.handle(update)
            finally:
                with self._changed:
                    self._is_closing = True
                    self._queue.clear()
                    self._changed.notify_all()
                self.output.close()
        except Exception as error:
            self._notifier.alarm(f"The {self._name} has stopped.", error)

    def _next(self) -> Update | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_closing)
            if not self._queue:
                return None
            self._changed.notify_all()
            return self._take()

    def _take(self) -> Update:
        update = self._queue.popleft()
        self._queued_at.popleft()
        self._queued_samples -= len(update.raw)
        return update
