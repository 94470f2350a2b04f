"""Makes a device of a hardware link: it reconnects by itself, and keeps the time axis true across the gap.

The link runs in a thread of its own, so that a driver call that never returns cannot hold up a stop.
"""

import contextlib
import dataclasses
import queue
import threading
import time
from typing import Protocol

import numpy as np

from drivers.device import Block, DeviceInfo
from drivers.errors import DeviceError, InputError
from drivers.time_axis import SampleCounter
from drivers.timing.host_clock import HostClock, elapsed_s

STALL_S = 1.0
# A board that resets on connecting may send some old samples first, and then be silent in its boot loader.
_YOUNG_S, _YOUNG_STALL_S = 0.3, 4.0
_BACK_OFF_S = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
_READ_S = 0.02
_CLOSE_S = 0.7
# While the link is down, the gap is announced this far behind the present, to leave room for its return.
_GAP_LAG_S = 0.3
# Samples are overdue after this, and two of the link's usual pauses.
_OVERDUE_S = 0.08
# A read that took longer has seen this process paused, which is no silence of the device.
_LONGEST_READ_S = 0.5
_MOST_QUEUED_BLOCKS = 16_384


class Link(Protocol):
    def connect(self, stop: threading.Event) -> DeviceInfo:
        """Raises InputError with the cause and the remedy."""

    def read(self, wanted: int | None = None) -> list[Block]:
        """Within half a second, indexed by the device's own count. Raises DeviceError when it fails.

        It returns no later than when `wanted` samples have come.
        """

    def close(self) -> None:
        """Never raises, and may be called at any time after `connect` was.

        A link may also have `abort`, which is called from another thread if a read outlasts the stop.
        """


class Reconnecting:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._thread: threading.Thread | None = None
        self._stop = threading.Event()
        self._host = HostClock()
        self.due: tuple[int, ...] = ()

    def open(self) -> DeviceInfo:
        if self._thread and self._thread.is_alive():
            raise DeviceError("The device's driver has not returned from an earlier call. Unplug it, and try again.")
        self._stop = threading.Event()
        self._blocks: queue.Queue[Block | Exception] = queue.Queue(_MOST_QUEUED_BLOCKS)
        self._first: queue.Queue[DeviceInfo | Exception] = queue.Queue()
        self._axis: SampleCounter | None = None
        self._is_down = False
        self._delivered_to, self.due = 0, ()
        self._silent_s = self._usual_pause_s = 0.0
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
            block = self._in_silence()
        if isinstance(block, Exception):
            raise block
        overlap = max(0, self._delivered_to - block.first_index)
        block = block._replace(first_index=block.first_index + overlap, samples=block.samples[overlap:])
        self._delivered_to = block.end_index
        return block

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join(_CLOSE_S)
            if self._thread.is_alive() and (abort := getattr(self._link, "abort", None)):
                (closing := threading.Thread(target=abort, name="pmu abort", daemon=True)).start()
                closing.join(_CLOSE_S)

    def _in_silence(self) -> Block:
        """Silence is counted in reads, because by the clock a pause of this process would look like one."""
        self._silent_s += _READ_S
        now, gap_to, overdue_to = elapsed_s() - self._info.latency_s, 0, 0
        if self._axis and (self._is_down or self._silent_s > _OVERDUE_S + 2 * self._usual_pause_s):
            overdue_to = self._axis.line.index_at(now - _OVERDUE_S)
            if self._is_down or self._silent_s > 2 * STALL_S:
                gap_to = self._axis.line.index_at(now - _GAP_LAG_S)
        is_stuck = not self._is_down and self._silent_s - _READ_S <= _YOUNG_STALL_S + STALL_S < self._silent_s
        warning = f"{self._info.name}: Its driver does not return from a read." * is_stuck
        return Block(gap_to, np.empty((0, len(self._info.channels))), warning, overdue_index=overdue_to)

    def _run(self) -> None:
        try:
            info = self._connect()
            self._axis = axis = SampleCounter(info.sample_rate)
            blocks = self._next_blocks(info, axis)
            start_ns = time.time_ns() - round((axis.end_index / info.sample_rate + info.latency_s) * 1e9)
            self._first.put(dataclasses.replace(info, is_hardware=True, start_utc_ns=start_ns // 1000 * 1000))
        except Exception as error:
            self._link.close()
            self._first.put(error)
            return
        try:
            while not self._stop.is_set():
                self._deliver(blocks)
                try:
                    blocks = self._next_blocks(info, axis)
                except DeviceError as error:
                    blocks = self._recover(info, axis, error)
        except Exception as error:
            self._deliver([error])
        finally:
            self._link.close()

    def _connect(self) -> DeviceInfo:
        info = self._link.connect(self._stop)
        self._connected_at = elapsed_s()
        return info

    def _deliver(self, items: list[Block] | list[Exception]) -> None:
        for item in items:
            # If nobody reads, blocks are dropped, and their indices show the gap.
            with contextlib.suppress(queue.Full):
                self._blocks.put_nowait(item)

    def _next_blocks(self, info: DeviceInfo, axis: SampleCounter) -> list[Block]:
        """Empty while the time axis holds them back."""
        wanted = next((index - axis.end_index for index in self.due if index > axis.end_index), None)
        waited_s, began = 0.0, elapsed_s()
        patience_s = _YOUNG_STALL_S if began - self._connected_at < _YOUNG_S else STALL_S
        while not (blocks := self._link.read(None if axis.is_holding else wanted)):
            waited_s, began = waited_s + min(elapsed_s() - began, _LONGEST_READ_S), elapsed_s()
            if self._stop.is_set() or waited_s > patience_s:
                raise DeviceError("The device has stopped sending.")
        host, latency_s = self._host.read(), info.latency_s
        self._silent_s, self._usual_pause_s = 0.0, max(min(waited_s, _LONGEST_READ_S), 0.99 * self._usual_pause_s)
        return axis.place(
            blocks, host._replace(elapsed_s=host.elapsed_s - latency_s, utc_ns=host.utc_ns - round(latency_s * 1e9))
        )

    def _recover(self, info: DeviceInfo, axis: SampleCounter, cause: Exception) -> list[Block]:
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
                again = self._connect()
                if (again.sample_rate, again.channels) != (info.sample_rate, info.channels):
                    raise InputError("It now has another rate or other channels. Start again to use them.")
                blocks = self._next_blocks(info, axis)
            except (InputError, DeviceError) as error:
                self._link.close()
                if attempt >= len(_BACK_OFF_S) and str(error) != said and not self._stop.is_set():
                    warn(f"{info.name} is still not back. {(said := str(error))}")
            else:
                self._is_down = False
                warn(f"{info.name} is back. Angles may have shifted across the gap.")
                for text in again.warnings:
                    if text not in info.warnings:
                        warn(text)
                return blocks
        return []
