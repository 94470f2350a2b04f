"""The PMUs of a live stream, each as a device of its own."""

import collections
import dataclasses
import threading
import time
import weakref
from typing import NamedTuple

import numpy as np

from drivers.c37118.address import Address, Unreachable
from drivers.c37118.client import FIRST_TRY_S, Client, Key
from drivers.c37118.configuration import Configuration
from drivers.c37118.stream import Batch, PmuReader, Stream
from drivers.c37118.values import phasors_of
from drivers.choice import Wanted
from drivers.device import Block, DeviceInfo, Origin
from drivers.errors import DeviceError, InputError, first_few
from drivers.phasors.choice import Phasor, choose_bay

# How long the first data is waited for: after asking, and unasked, where a configuration may come once a minute.
_ASKED_S, _UNASKED_S = 8.0, 65.0
# Further senders to one port are listened for this long.
_GATHERING_S = 1.0
# After so long a silence the frames are overdue, and after so long they count as lost.
_OVERDUE_S, _LOST_S = 0.5, 2.0
# Each PMU's frames are handed on in batches, so that all of them together make no more than this many a second.
_BATCHES_A_SECOND, _LONGEST_BATCH_S = 100, 0.5
_MOST_QUEUED = 20_000


class RemotePmu(NamedTuple):
    feed: "Feed"
    key: Key
    configuration: Configuration
    place: int
    station: str
    phasors: list[Phasor]

    def device(self, wanted: Wanted) -> "RemoteDevice":
        return RemoteDevice(self, wanted)


def connect(address: Address, cancel: threading.Event) -> list[RemotePmu]:
    """Returns once the data flows. The connection lasts until its devices are closed or dropped."""
    feed = Feed(address)
    try:
        found = feed.first_pmus(cancel)
        wanted = [
            each
            for each in found
            if each.phasors and (not address.pmus or _names(each) & {*map(str.casefold, address.pmus)})
        ]
        if not wanted or any(not any(name.casefold() in _names(each) for each in wanted) for name in address.pmus):
            known = first_few([f"{each.station} ({each.configuration.pmus[each.place].id_code})" for each in found], 70)
            raise InputError(f"{address.text} has no such PMU with phasors. It has: {known}.")
        return wanted
    except BaseException:
        feed.close()
        raise


def _names(pmu: RemotePmu) -> set[str]:
    return {pmu.station.casefold(), str(pmu.configuration.pmus[pmu.place].id_code)}


class Feed:
    """Hands each stream's batches to its devices."""

    def __init__(self, address: Address) -> None:
        self.address, self._handed_at = address, 0.0
        self._devices = weakref.WeakSet[RemoteDevice]()
        self._early: dict[Key, list[Batch]] = {}
        self._is_open, self._strangers = False, set[Key]()
        # The client's thread must not keep this alive.
        hand_on = weakref.WeakMethod(self.hand_on)
        self.client = Client(address, lambda: (method := hand_on()) and method())
        self.close = weakref.finalize(self, self.client.close)
        self.client.start()

    def first_pmus(self, cancel: threading.Event) -> list[RemotePmu]:
        client, began, first_at = self.client, time.monotonic(), None
        while not cancel.wait(0.02):
            client.raise_its_crash()
            now = time.monotonic()
            with client.lock:
                for key, stream in client.streams.items():
                    if batches := stream.take():
                        self._early.setdefault(key, []).extend(batches)
                unread = [stream for key, stream in client.streams.items() if key not in self._early]
                slowest = client.slowest_rate()
            first_at = first_at or (now if self._early else None)
            is_late = now - began > (_UNASKED_S if client.listens else _ASKED_S + 2 / slowest)
            is_gathered = first_at and now - first_at > _GATHERING_S and not any(each.has_data for each in unread)
            if self._early and (is_late or is_gathered or not client.listens or self.address.id_code is not None):
                self._strangers = set(client.streams) - set(self._early)
                client.warnings += [
                    f"Stream {key[1]} sends no configuration, and is left out." for key in self._strangers
                ]
                return [pmu for key, batches in sorted(self._early.items()) for pmu in self._pmus_of(key, batches[0])]
            if is_late or (now - began > FIRST_TRY_S and client.failure and not client.streams):
                raise self._why_nothing(unread)
        raise InputError(f"The connection to {self.address.text} was given up.")

    def add(self, device: "RemoteDevice", key: Key) -> Stream:
        with self.client.lock:
            self._devices.add(device)
            device.queue.extend(self._early[key])
            return self.client.streams[key]

    def release(self, device: "RemoteDevice") -> None:
        with self.client.lock:
            self._devices.discard(device)
        if not self._devices:
            self.close()

    def start(self) -> None:
        self._is_open = True

    def hand_on(self) -> None:
        """Any thread may call it, and does so in a silence."""
        now, client = time.monotonic(), self.client
        if not self._is_open or now - self._handed_at < min(
            (len(self._devices) - 1) / _BATCHES_A_SECOND, _LONGEST_BATCH_S
        ):
            return
        with client.lock:
            self._handed_at, news, client.warnings = now, client.warnings, []
            for key in client.streams.keys() - self._early.keys() - self._strangers:
                self._strangers.add(key)
                news.append(f"Stream {key[1]} has begun to send to this port. Start again to take it.")
            batches = {
                key: stream.take(stream.axis.place_at(now - _LOST_S - 1 / stream.axis.rate) if stream.axis else 0)
                for key, stream in client.streams.items()
            }
            for place, device in enumerate(sorted(self._devices, key=lambda each: each.order)):
                device.deliver(
                    batches[device.order[0]], [] if place else [f"{self.address.text}: {text}" for text in news]
                )

    def _pmus_of(self, key: Key, batch: Batch) -> list[RemotePmu]:
        return [
            RemotePmu(self, key, batch.configuration, at, pmu.name, phasors_of(pmu, batch.frames))
            for at, pmu in enumerate(batch.configuration.pmus)
        ]

    def _why_nothing(self, streams: list[Stream]) -> InputError:
        client, text = self.client, self.address.text
        if problem := next((each.problem for each in streams if each.problem), ""):
            return InputError(f"{text} cannot be read. {problem}")
        if any(each.has_data for each in streams):
            remedy = "Ask over TCP, as in c37://HOST:PORT?udp=PORT, or give a capture that has it, as in ?config=FILE."
            return Unreachable(f"{text} sends data, but no configuration that fits it. {remedy}")
        if streams:
            return Unreachable(f"{text} gives its configuration, but no data. If that comes over UDP, add ?udp=PORT.")
        if client.is_damaged:
            return InputError(f"What {text} sends is no C37.118. Check the port, and the device's protocol.")
        if client.listens:
            return Unreachable(f"Nothing has come to {text} in {_UNASKED_S:g} s. Check where the device sends to.")
        code = 1 if self.address.id_code is None else self.address.id_code
        hint = (
            f"A device ignores any ID code but its own, and {code} was tried: give it as ?id=N."
            if client.has_connected
            else ""
        )
        return Unreachable(
            f"Cannot reach {text}. {client.failure or 'It does not answer.'} {hint or 'Check the host and the port.'}"
        )


class RemoteDevice:
    """It can be opened once."""

    def __init__(self, pmu: RemotePmu, wanted: Wanted) -> None:
        self._feed, self.order = pmu.feed, (pmu.key, pmu.place)
        self.due: tuple[int, ...] = ()
        self.queue: collections.deque[Batch] = collections.deque(maxlen=_MOST_QUEUED)
        self._news: collections.deque[str] = collections.deque(maxlen=100)
        self._has_come, self._is_closed = threading.Event(), False
        bay = choose_bay(pmu.phasors, wanted)
        stream = pmu.feed.add(self, pmu.key)
        assert stream.axis
        self._axis = axis = stream.axis
        self._reader, self._next = PmuReader(stream, pmu.configuration, pmu.place, bay.columns), axis.first
        nominal = pmu.configuration.pmus[pmu.place].nominal_frequency
        self.info = dataclasses.replace(
            bay.info(pmu.feed.address.text, pmu.phasors, axis.rate, nominal), is_hardware=True,
            start_utc_ns=axis.start_ns, first_index=axis.first, origin=Origin(pmu.station),
        )  # fmt: skip

    def open(self) -> DeviceInfo:
        if self._is_closed:
            raise DeviceError(f"The connection to {self.info.name} has been closed. Open the source again.")
        self._feed.start()
        return self.info

    @property
    def off_grid_s(self) -> float:
        return self._axis.off_grid_s

    def deliver(self, batches: list[Batch], news: list[str]) -> None:
        self.queue.extend(batches)
        self._news.extend(news)
        if batches or news:
            self._has_come.set()

    def read(self) -> Block:
        if not (self.queue or self._news or self._has_come.wait(_LONGEST_BATCH_S)):
            self._feed.client.raise_its_crash()
            self._feed.hand_on()
        self._has_come.clear()
        warning = self._news.popleft() if self._news else ""
        if not self.queue:
            overdue = self._axis.place_at(time.monotonic() - _OVERDUE_S - _LONGEST_BATCH_S)
            return Block(self._next, np.empty((0, len(self.info.channels))), warning, overdue_index=overdue)
        batch = self.queue.popleft()
        rows, self._next = self._reader.all_rows(batch), batch.stop
        if not warning:
            warning, self._reader.warning = self._reader.warning, ""
        return Block(batch.first, rows, warning)

    def close(self) -> None:
        self._is_closed = True
        self._feed.release(self)
