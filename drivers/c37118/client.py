"""One connection to a PMU or a concentrator. It asks for the configuration, keeps the frames coming, and reconnects."""

import itertools
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path

from drivers.c37118.address import Address
from drivers.c37118.configuration import Configuration
from drivers.c37118.frames import Command, Kind
from drivers.c37118.link import Link
from drivers.c37118.stream import Arrived, Stream
from drivers.errors import InputError, file_errors

FIRST_TRY_S = 3.0
"""A device that is not there at the start is tried for this long."""
_BACK_OFF_S = (0.1, 0.2, 0.5, 1.0, 2.0)
# A device is given this long for an answer, and a CFG-3 that it may not know a shorter time.
_ANSWER_S, _THIRD_S = 1.5, 0.4
_STALL_S, _RECEIVE_S = 5.0, 0.05
_MOST_STREAMS = 256
# Some devices know only one of these. None is asked for a header, which many do not answer.
_REQUESTS = (Command.SEND_CFG2, Command.SEND_CFG3, Command.SEND_CFG2, Command.SEND_CFG1)
Key = tuple[str, int]
"""A stream's sender, where there may be several, and its ID code."""


class Client:
    """Its thread feeds `streams` while it holds `lock`, and then calls `heard`."""

    def __init__(self, address: Address, heard: Callable[[], None]) -> None:
        self.address, self.lock, self._heard = address, threading.Lock(), heard
        self.streams: dict[Key, Stream] = {}
        self.warnings: list[str] = []
        """For the owner to take, under the lock."""
        self.failure = ""
        """Why there is no connection."""
        self.listens: bool | None = None
        self.has_connected = self.is_damaged = self._has_data = False
        self._stop, self._said = threading.Event(), dict[str, float]()
        self._known = _known_configurations(address.config)
        self._thread = threading.Thread(target=self._run, name="pmu C37.118 client", daemon=True)
        self._crash: Exception | None = None

    def start(self) -> None:
        self._thread.start()

    def slowest_rate(self) -> float:
        """The frames a second of its slowest stream. The caller holds the lock."""
        return min((each.configuration.rate for each in self.streams.values() if each.configuration), default=1)

    def raise_its_crash(self) -> None:
        """A fault of our own has ended its thread, and must not look like a PMU that is silent."""
        if self._crash:
            raise self._crash

    def close(self) -> None:
        self._stop.set()
        if threading.current_thread() is not self._thread:
            self._thread.join(1.0)

    def _run(self) -> None:
        attempt = 0
        while not self._stop.is_set():
            try:
                link = Link(self.address, self.listens)
                self.listens, self.has_connected = link.listens, True
                try:
                    self._converse(link)
                finally:
                    link.close()
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or str(error) or "It does not answer"
                with self.lock:
                    if not self.failure:
                        attempt = 0
                        self.warnings += [f"{cause}. Reconnecting."] * self._has_data
                    self.failure = f"{cause[0].upper()}{cause[1:]}."
                    for stream in self.streams.values() if not self._known else ():
                        stream.doubt()
            except Exception as error:
                self._crash = error
                return
            self._stop.wait(_BACK_OFF_S[min(attempt, len(_BACK_OFF_S) - 1)])
            attempt += 1

    def _converse(self, link: Link) -> None:
        """As SEL's own client does, it sends stop, asks for CFG-2, and sends start."""
        requests, heard_at = itertools.cycle(_REQUESTS), time.monotonic()
        asked_at, start_at, may_have_third = -math.inf, heard_at if self._known else math.inf, not self._known
        is_started, is_configured = link.listens, bool(self._known)
        link.send(Command.STOP)
        while not self._stop.is_set():
            now = time.monotonic()
            with self.lock:
                is_wanted = not is_configured or any(each.wants_configuration for each in self.streams.values())
                slowest = self.slowest_rate()
            if is_wanted and now - asked_at > _ANSWER_S:
                link.send(next(requests))
                asked_at = now
            if not is_started and now >= start_at:
                link.send(Command.START)
                is_started, heard_at = True, now
            if now - heard_at > _STALL_S + 3 / slowest and not link.listens:
                raise TimeoutError("It has stopped sending" if self._has_data else "It does not answer")
            kinds = self._feed(link.receive(_RECEIVE_S))
            self.is_damaged |= link.is_damaged
            if Kind.DATA in kinds:
                heard_at = time.monotonic()
                with self.lock:
                    self.warnings += ["It is back."] * bool(self.failure and self._has_data)
                    self.failure, self._has_data = "", True
                    if link.is_damaged:
                        self._warn_once("Some of what it sends is damaged, and those frames count as lost.")
            if kinds & {Kind.CFG1, Kind.CFG2, Kind.CFG3} and (ready := self._configured()):
                requests, is_configured = itertools.cycle(_REQUESTS), True
                # CFG-3 has longer names, says which phasor is which, and may have a scale that CFG-2 lacks.
                if may_have_third and Kind.CFG3 not in kinds and ready[0].version > 1:
                    link.send(Command.SEND_CFG3)
                    start_at = min(start_at, now + _THIRD_S)
                else:
                    start_at = now
                asked_at = -math.inf if Kind.CFG1 not in kinds else asked_at
            self._heard()

    def _feed(self, frames: list[tuple[str, bytes]]) -> set[int]:
        now, utc_s, kinds = time.monotonic(), time.time(), set[int]()
        with self.lock:
            for sender, frame in frames:
                kind, id_code = frame[1] >> 4, int.from_bytes(frame[4:6])
                is_foreign = self.listens and self.address.id_code not in (None, id_code)
                if kind in (Kind.COMMAND, Kind.HEADER) or is_foreign:
                    continue
                # A device that is asked has one stream, under whatever ID code it answers.
                key = (sender, id_code if self.listens else 0)
                if key not in self.streams and len(self.streams) < _MOST_STREAMS:
                    self.streams[key] = Stream(self._warn_once)
                    for known in self._known:
                        if known.id_code == id_code:
                            self.streams[key].configure(known)
                if key in self.streams:
                    self.streams[key].feed(Arrived(frame, now, utc_s))
                    kinds.add(kind)
        return kinds

    def _configured(self) -> list[Stream]:
        with self.lock:
            return [each for each in self.streams.values() if each.configuration and not each.wants_configuration]

    def _warn_once(self, text: str) -> None:
        """Under the lock. It is said again only after a minute."""
        if time.monotonic() - self._said.get(text, -math.inf) > 60:
            self.warnings.append(text)
        self._said[text] = time.monotonic()


def _known_configurations(name: str) -> list[Configuration]:
    if not name:
        return []
    from drivers.c37118.pcap import configurations_in

    with file_errors("read", path := Path(name).expanduser()):
        found = configurations_in(path)
    if not found:
        raise InputError(f"{path} has no configuration frame. Give a capture that has one, or the frame's own bytes.")
    return found
