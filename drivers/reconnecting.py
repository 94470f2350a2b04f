"""Makes a device of a hardware link: it reconnects by itself, and keeps the time axis true across the gap.

The link runs in a thread of its own, so that a driver call that never returns cannot hold up a stop.
"""

import collections
import contextlib
import dataclasses
import queue
import threading
import time
from typing import Protocol

import numpy as np

from drivers.device import Block, DeviceInfo
from drivers.errors import DeviceError, InputError

STALL_S = 1.0
_BACK_OFF_S = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
_READ_S = 0.1
_CLOSE_S = 0.7
# While the link is down, the gap is announced this far behind the present, to leave room for its return.
_GAP_LAG_S = 0.3
_COUNTER_AGREES_S = 0.1
_RECENT_S = 0.5
_LONGEST_UNSEEN_GAP_S = 5.0
_MOST_QUEUED_BLOCKS = 4096
_RATE_TOLERANCE, _RATE_SLACK_S = 0.01, 0.15


class Link(Protocol):
    def connect(self, stop: threading.Event) -> DeviceInfo:
        """Raises InputError with the cause and the remedy."""

    def read(self) -> list[Block]:
        """Within half a second, indexed by the device's own count. Raises DeviceError when it fails."""

    def close(self) -> None:
        """Never raises, and may be called at any time after `connect` was."""


class TimeAxis:
    """From a device's own count, which may restart or jump, to an index that follows real time."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._offset: int | None = None
        self._arrivals: collections.deque[tuple[float, int]] = collections.deque(maxlen=50)
        self._rate_from: tuple[float, int] | None = None
        self._is_interrupted = self._has_warned = False
        self.end_index = 0

    def index_at(self, now: float) -> int:
        """By the promptest of the recent arrivals."""
        return max((round(index + (now - then) * self._rate) for then, index in self._arrivals.copy()), default=0)

    def interrupt(self) -> None:
        self._is_interrupted = True

    def place(self, blocks: list[Block], now: float) -> list[Block]:
        """The blocks arrived together, the last one just now."""
        placed = []
        for number, block in enumerate(blocks):
            if self._offset is None:
                self._offset = -block.first_index
            skipped = block.first_index + self._offset - self.end_index
            if self._is_interrupted or skipped:
                still_to_come = sum(len(later.samples) for later in blocks[number:])
                by_host = self.index_at(now) - still_to_come - self.end_index
                if self._is_interrupted:
                    counter_ran_on = skipped > 0 and abs(skipped - by_host) < _COUNTER_AGREES_S * self._rate
                else:
                    counter_ran_on = 0 < skipped < max(by_host, 0) + _LONGEST_UNSEEN_GAP_S * self._rate
                if not counter_ran_on:
                    self._offset += max(by_host, 1) - skipped
                    self._rate_from = None
                    if not self._is_interrupted:
                        block = block._replace(warning="The device's sample count jumped. It may have been reset.")
                self._is_interrupted = False
            placed.append(block._replace(first_index=block.first_index + self._offset))
            self.end_index = placed[-1].end_index
        self._arrivals.append((now, self.end_index))
        while self._arrivals[0][0] < now - _RECENT_S:
            self._arrivals.popleft()
        if warning := self._check_rate(now):
            placed.append(Block(self.end_index, placed[-1].samples[:0], warning))
        return placed

    def _check_rate(self, now: float) -> str:
        self._rate_from = self._rate_from or (now, self.end_index)
        elapsed, count = now - self._rate_from[0], self.index_at(now) - self._rate_from[1]
        if (
            self._has_warned
            or elapsed < 2
            or abs(count / self._rate - elapsed) < _RATE_TOLERANCE * elapsed + _RATE_SLACK_S
        ):
            return ""
        self._has_warned = True
        measured = (self.end_index - self._rate_from[1]) / elapsed
        return (
            f"The measured sample rate is about {measured:.4g} S/s, but the stated one is {self._rate:.7g} S/s. "
            "Frequencies are wrong by the same ratio. Check --sample-rate, the firmware and the baud rate."
        )


class Reconnecting:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._thread: threading.Thread | None = None
        self._stop = threading.Event()

    def open(self) -> DeviceInfo:
        if self._thread and self._thread.is_alive():
            raise DeviceError("The device's driver has not returned from an earlier call. Unplug it, and try again.")
        self._stop = threading.Event()
        self._blocks: queue.Queue[Block | Exception] = queue.Queue(_MOST_QUEUED_BLOCKS)
        self._first: queue.Queue[DeviceInfo | Exception] = queue.Queue()
        self._axis: TimeAxis | None = None
        self._is_down = False
        self._delivered_to = 0
        self._thread = threading.Thread(target=self._run, name="pmu hardware", daemon=True)
        self._thread.start()
        try:
            # Short waits, because on Windows Ctrl-C does not end a long one.
            while self._first.empty():
                time.sleep(0.01)
            info = self._first.get()
            if isinstance(info, Exception):
                raise info
        except BaseException:
            self.close()
            raise
        self._info = info
        return info

    def read(self) -> Block | None:
        try:
            block = self._blocks.get(timeout=_READ_S)
        except queue.Empty:
            now = time.monotonic()
            is_down = self._is_down or now - self._heard_at > 2 * STALL_S
            gap_to = self._axis.index_at(now - _GAP_LAG_S) if is_down and self._axis else 0
            block = Block(gap_to, np.empty((0, len(self._info.channels))))
        if isinstance(block, Exception):
            raise block
        overlap = max(0, self._delivered_to - block.first_index)
        block = Block(block.first_index + overlap, block.samples[overlap:], block.warning)
        self._delivered_to = block.end_index
        return block

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join(_CLOSE_S)

    def _run(self) -> None:
        try:
            info = self._link.connect(self._stop)
            self._axis = axis = TimeAxis(info.sample_rate)
            blocks = axis.place(self._next_blocks(), time.monotonic())
            start_ns = time.time_ns() - round(axis.end_index / info.sample_rate * 1e9)
            self._first.put(dataclasses.replace(info, is_hardware=True, start_utc_ns=start_ns // 1000 * 1000))
        except Exception as error:
            self._link.close()
            self._first.put(error)
            return
        try:
            while not self._stop.is_set():
                self._deliver(blocks)
                try:
                    blocks = axis.place(self._next_blocks(), time.monotonic())
                except DeviceError as error:
                    blocks = self._recover(info, axis, error)
        except Exception as error:
            self._deliver([error])
        finally:
            self._link.close()

    def _deliver(self, items: list[Block] | list[Exception]) -> None:
        for item in items:
            # If nobody reads, blocks are dropped, and their indices show the gap.
            with contextlib.suppress(queue.Full):
                self._blocks.put_nowait(item)

    def _next_blocks(self) -> list[Block]:
        deadline = time.monotonic() + STALL_S
        while not (blocks := self._link.read()):
            if self._stop.is_set() or time.monotonic() > deadline:
                raise DeviceError("The device has stopped sending.")
        self._heard_at = time.monotonic()
        return blocks

    def _recover(self, info: DeviceInfo, axis: TimeAxis, cause: Exception) -> list[Block]:
        def warn(text: str) -> None:
            self._deliver([Block(0, np.empty((0, len(info.channels))), text)])

        self._link.close()
        if self._stop.is_set():
            return []
        warn(f"{info.name}: {cause} Reconnecting.")
        axis.interrupt()
        self._is_down, attempt, said = True, 0, ""
        while not self._stop.wait(_BACK_OFF_S[min(attempt, len(_BACK_OFF_S) - 1)]):
            attempt += 1
            try:
                again = self._link.connect(self._stop)
                if (again.sample_rate, again.channels) != (info.sample_rate, info.channels):
                    raise InputError("It now has another rate or other channels. Start again to use them.")
                blocks = axis.place(self._next_blocks(), time.monotonic())
            except (InputError, DeviceError) as error:
                self._link.close()
                if attempt >= len(_BACK_OFF_S) and str(error) != said and not self._stop.is_set():
                    warn(f"{info.name} is still not back. {(said := str(error))}")
            else:
                self._is_down = False
                warn(f"{info.name} is back. Angles may have shifted across the gap.")
                return blocks
        return []
