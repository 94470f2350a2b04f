"""Reads the C37.118 streams in a pcap or pcapng file, over TCP or UDP and on any port."""

import collections
import contextlib
from collections.abc import Iterator

import dpkt
import numpy as np

from drivers.c37118.configuration import Configuration
from drivers.c37118.frames import Kind, Splitter
from drivers.c37118.stream import Arrived, PmuReader, Stream
from drivers.c37118.values import phasors_of
from drivers.captures.files import File, library_errors
from drivers.captures.scratch import Spool
from drivers.device import DeviceInfo, Origin
from drivers.errors import InputError
from drivers.phasors.choice import Phasor
from drivers.phasors.stored import LONGEST_GAP_S, StoredPmu, keep_rows, new_spool

MOST_STREAMS = 1000
# By the capture's link type: the bytes before the IP header. Ethernet may have tags too.
_ETHERNET, _BEFORE_IP = 1, {0: 4, 12: 0, 101: 0, 108: 4, 113: 16, 228: 0, 229: 0, 276: 20}
_SAMPLED_VALUES = b"\x88\xba"
# So many segments wait for one that is missing, and so many frames for their decoding.
_MOST_EARLY, _FRAMES_AT_A_TIME = 64, 2000
_Sender = tuple[bytes, int]


class _HasSamples(Exception):
    """A capture with sampled values is read for those."""


def has_pmus(file: File) -> bool:
    with contextlib.suppress(_HasSamples):
        return next(_frames(file, []), None) is not None
    return False


def read_pmus(file: File) -> list[StoredPmu]:
    """Empty if it has no such stream."""
    streams, warnings = dict[tuple[_Sender, int], _Kept](), list[str]()
    try:
        for sender, arrived in _frames(file, warnings):
            key = (sender, int.from_bytes(arrived.frame[4:6]))
            if key not in streams:
                if len(streams) == MOST_STREAMS:
                    raise InputError(f"{file} has over {MOST_STREAMS} streams. Filter it in Wireshark.")
                streams[key] = _Kept()
            kept = streams[key]
            if not kept.stream.configuration and arrived.frame[1] >> 4 == Kind.DATA:
                # The configuration may have come over TCP, and the data over UDP.
                for ((host, _), id_code), other in streams.items():
                    if (host, id_code) == (sender[0], key[1]) and other.stream.configuration:
                        kept.stream.configure(other.stream.configuration)
            kept.feed(arrived)
    except _HasSamples:
        return []
    for kept in streams.values():
        kept.drain(is_last=True)
    unread = [
        f"Stream {id_code} has no configuration that fits its data. {kept.stream.problem}".strip()
        for (_, id_code), kept in streams.items()
        if kept.stream.has_data and not kept.pmus
    ]
    found = [pmu for kept in streams.values() for pmu in kept.stored(file.name, [*warnings, *unread])]
    if streams and not found:
        cause = unread[0] if unread else "It has no data frame with a phasor."
        raise InputError(
            f"{file} has C37.118 that cannot be read. {cause} Start the capture before the client connects."
        )
    return found


def configurations_in(file: File) -> list[Configuration]:
    """Those of a capture, or of a file that has the bytes of the frames themselves."""
    with file.open("rb") as opened:
        head = opened.read(4 << 20)
    frames = Splitter().feed(head) if head[:1] == b"\xaa" else (arrived.frame for _, arrived in _frames(file, []))
    streams: dict[bytes, Stream] = collections.defaultdict(lambda: Stream(lambda text: None))
    for frame in frames:
        if frame[1] >> 4 != Kind.DATA:
            streams[frame[4:6]].feed(Arrived(frame, 0.0))
    return [each.configuration for each in streams.values() if each.configuration]


class _Kept:
    def __init__(self) -> None:
        self._warnings: dict[str, None] = {}
        self.stream, self._count = Stream(self._warnings.setdefault, LONGEST_GAP_S), 0
        self.pmus: list[tuple[int, list[Phasor], PmuReader, Spool]] = []

    def feed(self, arrived: Arrived) -> None:
        self.stream.feed(arrived)
        self._count += 1
        if self._count % _FRAMES_AT_A_TIME == 0:
            self.drain()

    def drain(self, is_last: bool = False) -> None:
        for batch in self.stream.take(is_last=is_last):
            if not self.pmus and len(batch.places):
                self._first = first = batch.configuration
                for at, pmu in enumerate(first.pmus):
                    reader = PmuReader(self.stream, first, at, range(len(pmu.phasors)))
                    self.pmus += [(at, phasors_of(pmu, batch.frames), reader, new_spool(len(pmu.phasors)))] * bool(
                        pmu.phasors
                    )
            for _, _, reader, spool in self.pmus:
                if batch.configuration.rate == self._first.rate:
                    keep_rows(spool, batch.places, reader.rows(batch))
                else:
                    keep_rows(spool, np.arange(batch.first, batch.stop), reader.all_rows(batch))

    def stored(self, name: str, warnings: list[str]) -> Iterator[StoredPmu]:
        axis = self.stream.axis
        for at, phasors, reader, spool in self.pmus:
            assert axis
            pmu = self._first.pmus[at]
            info = DeviceInfo(
                name, axis.rate, (), start_utc_ns=axis.start_ns, nominal_frequency=pmu.nominal_frequency,
                warnings=(*warnings, *self._warnings, *filter(None, [reader.warning])),
                origin=Origin(pmu.station, off_grid_s=axis.off_grid_s),
            )  # fmt: skip
            yield StoredPmu(pmu.name, phasors, spool, info)


class _Flow:
    """One direction of a TCP connection. Repeated segments count once, and early ones wait."""

    def __init__(self) -> None:
        self._splitter, self._early = Splitter(), dict[int, bytes]()
        self._next: int | None = None

    def feed(self, number: int, data: bytes) -> list[bytes]:
        self._next = number if self._next is None else self._next
        self._early[self._next + (number - self._next + 2**31) % 2**32 - 2**31] = data
        return self.flush(_MOST_EARLY)

    def flush(self, most_early: int = 0) -> list[bytes]:
        frames = []
        while self._early and ((first := min(self._early)) <= (self._next or 0) or len(self._early) > most_early):
            data = self._early.pop(first)
            frames += self._splitter.feed(data[max((self._next or 0) - first, 0) :])
            self._next = max(self._next or 0, first + len(data))
        return frames


def _frames(file: File, warnings: list[str]) -> Iterator[tuple[_Sender, Arrived]]:
    flows, time = dict[tuple[_Sender, bytes, int], _Flow](), 0.0
    for time, packet in _packets(file, warnings):
        segment, frames = packet.data, []
        sender = (packet.src, segment.sport)
        if isinstance(segment, dpkt.udp.UDP):
            frames = Splitter().feed(bytes(segment.data))
        elif segment.flags & dpkt.tcp.TH_SYN:
            frames = flows.pop((sender, packet.dst, segment.dport), _Flow()).flush()
        elif segment.data:
            flow = flows.get(key := (sender, packet.dst, segment.dport)) or flows.setdefault(key, _Flow())
            frames = flow.feed(segment.seq, bytes(segment.data))
        yield from ((sender, Arrived(frame, time)) for frame in frames if frame[1] >> 4 != Kind.COMMAND)
    for (sender, *_), flow in flows.items():
        yield from ((sender, Arrived(frame, time)) for frame in flow.flush() if frame[1] >> 4 != Kind.COMMAND)


def _packets(file: File, warnings: list[str]) -> Iterator[tuple[float, dpkt.Packet]]:
    """Those of TCP and UDP."""
    has_samples = False
    with library_errors(file, "pcap"), file.open("rb") as opened:
        reader = dpkt.pcap.UniversalReader(opened)
        link = reader.datalink()
        try:
            for time, data in reader if link in (_ETHERNET, *_BEFORE_IP) else ():
                if (packet := _ip_packet(data, link)) and isinstance(packet.data, dpkt.tcp.TCP | dpkt.udp.UDP):
                    yield float(time), packet
                elif not packet and _SAMPLED_VALUES in data[12:28]:
                    has_samples = True
                    break
        except (dpkt.Error, ValueError):
            warnings.append("The capture is cut off or damaged. What came before that is read.")
    if has_samples:
        raise _HasSamples


def _ip_packet(data: bytes, link: int) -> dpkt.Packet | None:
    start = _BEFORE_IP.get(link, 14)
    while link == _ETHERNET and data[start - 2 : start] in (b"\x81\x00", b"\x88\xa8"):
        start += 4
    if link in (_ETHERNET, 113) and data[start - 2 : start] not in (b"\x08\x00", b"\x86\xdd"):
        return None
    try:
        return {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}[data[start] >> 4](data[start:])
    except (dpkt.Error, LookupError, AttributeError):
        return None
