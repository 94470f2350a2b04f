"""Another maker's PMU, written from the frame layout of C37.118.2, with the habits that real ones have."""

import binascii
import cmath
import contextlib
import math
import select
import socket
import struct
import threading
import time
from dataclasses import dataclass, field

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
STOP, START, HEADER, CFG1, CFG2, CFG3 = range(1, 7)
EPOCH = 1_767_225_600


@dataclass
class Station:
    """A bus at a steady frequency. Its phasors are (name, is a current, RMS, degrees)."""

    name: str = "North"
    id_code: int = 7
    format: int = 15
    degrees: float = 0.0
    frequency: float = 50.0
    nominal: int = 50
    stat: int = 0
    phasors: tuple = (("VA", 0, 63_500, 0), ("VB", 0, 63_400, -120), ("VC", 0, 63_600, 120))
    analogs: int = 0
    digitals: int = 0
    step: float = 4.0
    """Volts or amperes for each bit of an integer."""
    lead: float = 0.0
    """Radians that CFG-3 says must be taken off."""

    def values(self, stamp):
        turn = self.degrees + 360 * (self.frequency - self.nominal) * (stamp - EPOCH)
        return [cmath.rect(rms, math.radians((angle + turn) % 360)) for _, _, rms, angle in self.phasors]

    def data(self, stamp):
        body = struct.pack(">H", self.stat)
        for value in self.values(stamp):
            value *= cmath.rect(1, self.lead)
            if self.format & FLOAT_PHASORS:
                body += struct.pack(">ff", *(cmath.polar(value) if self.format & POLAR else (value.real, value.imag)))
            elif self.format & POLAR:
                body += struct.pack(">Hh", round(abs(value) / self.step), round(cmath.phase(value) * 1e4))
            else:
                body += struct.pack(">hh", round(value.real / self.step), round(value.imag / self.step))
        if self.format & FLOAT_FREQUENCY:
            body += struct.pack(">ff", self.frequency, 0.02)
        else:
            body += struct.pack(">Hh", round(1000 * (self.frequency - self.nominal)) % 65_536, 2)
        return body + bytes((4 if self.format & FLOAT_ANALOGS else 2) * self.analogs + 2 * self.digitals)

    def configuration(self, is_third):
        def name(text):
            data = text.encode()
            return bytes([len(data)]) + data if is_third else data[:16].ljust(16)

        body = name(self.name) + struct.pack(">H", self.id_code) + bytes(16 * is_third)
        body += struct.pack(">HHHH", self.format, len(self.phasors), self.analogs, self.digitals)
        body += b"".join(name(each[0]) for each in self.phasors)
        body += b"".join(name(f"extra {at}") for at in range(self.analogs + 16 * self.digitals))
        for at, (_, is_current, _, _) in enumerate(self.phasors):
            if is_third:
                scale = 1.0 if self.format & FLOAT_PHASORS else self.step
                body += struct.pack(">HBBff", 0, 8 * is_current + 4 + at % 3, 0, scale, self.lead)
            else:
                body += struct.pack(">I", is_current << 24 | round(self.step * 1e5))
        body += (struct.pack(">ff", 1, 0) if is_third else struct.pack(">I", 1)) * self.analogs + bytes(
            4 * self.digitals
        )
        body += struct.pack(">fffcii", 0, 0, 0, b"P", 40_000, 20_000) * is_third
        return body + struct.pack(">HH", self.nominal == 50, 1)


@dataclass
class Stream:
    stations: list = field(default_factory=lambda: [Station()])
    id_code: int = 1
    rate: int = 50
    version: int = 1
    time_base: int = 1_000_000
    time_quality: int = 0

    @property
    def period(self):
        return 1 / self.rate if self.rate > 0 else -self.rate

    def frame(self, kind, body, stamp=EPOCH):
        fraction = self.time_quality << 24 | int(stamp % 1 * self.time_base)
        head = struct.pack(
            ">BBHHII", 0xAA, kind << 4 | self.version, 16 + len(body), self.id_code, int(stamp), fraction
        )
        return head + body + struct.pack(">H", binascii.crc_hqx(head + body, 0xFFFF))

    def body(self, is_third=False):
        stations = b"".join(each.configuration(is_third) for each in self.stations)
        return struct.pack(">IH", self.time_base, len(self.stations)) + stations + struct.pack(">h", self.rate)

    def cfg2(self):
        return self.frame(3, self.body())

    def cfg3(self, piece=60_000):
        body = self.body(True)
        parts = [body[at : at + piece] for at in range(0, len(body), piece)]
        numbers = [*range(1, len(parts)), 0xFFFF] if len(parts) > 1 else [0]
        return [self.frame(5, struct.pack(">H", number) + part) for number, part in zip(numbers, parts, strict=True)]

    def data(self, stamp, error=0.0):
        return self.frame(0, b"".join(each.data(stamp) for each in self.stations), stamp + error + 1e-7)

    def frames(self, count, first=0):
        return [self.data(EPOCH + at * self.period) for at in range(first, first + count)]


def write_pcap(path, payloads, is_udp=False, order=None):
    """Each payload is one packet from a PMU. `order` has the places of the packets as they were captured."""
    packets, sequence = [], 2**32 - 300
    for payload in payloads:
        udp = struct.pack(">HHHH", 4713, 50_000, 8 + len(payload), 0)
        body = (
            udp if is_udp else struct.pack(">HHIIHHI", 4712, 50_000, sequence % 2**32, 1, 0x5018, 65_535, 0)
        ) + payload
        packets.append(
            struct.pack(">BBHIBBH", 0x45, 0, 20 + len(body), 0, 64, 17 if is_udp else 6, 0)
            + bytes([127, 0, 0, 1] * 2)
            + body
        )
        sequence += len(payload)
    with open(path, "wb") as file:  # noqa: PTH123
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, 101))
        for at, place in enumerate(range(len(packets)) if order is None else order):
            file.write(
                struct.pack("<IIII", EPOCH + at // 50, at % 50 * 20_000, *[len(packets[place])] * 2) + packets[place]
            )
    return path


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class OtherPmu:
    """A live one on loopback, with the true time. It serves one client, and never answers a request for the header."""

    def __init__(self, stream=None, *, is_udp=False, port=0, data_to=None, knows=(CFG2,), is_started=False, cut=None):
        """`data_to` is a port for UDP data. `cut` turns the bytes that are due into the segments to send."""
        self.stream, self.knows, self.commands = stream or Stream(), knows, []
        self.is_started, self.is_silent, self.late_s, self.sent = is_started, False, 0.0, 0
        self._is_udp, self._data_to, self._cut = is_udp, data_to, cut or (lambda data: [data])
        self._udp, self._client, self._peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), None, None
        self._udp.bind(("127.0.0.1", port if is_udp else 0))
        self._listener = self._udp if is_udp else socket.create_server(("127.0.0.1", port))
        self.port, self._stop = self._listener.getsockname()[1], threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for each in filter(None, (self._client, self._listener, self._udp)):
            each.close()

    @property
    def address(self):
        return f"c37{'+udp' * self._is_udp}://127.0.0.1:{self.port}?id={self.stream.id_code}"

    def send(self, data, is_data=False):
        with contextlib.suppress(OSError):
            if is_data and self._data_to:
                self._udp.sendto(data, ("127.0.0.1", self._data_to))
            elif self._is_udp and self._peer:
                self._udp.sendto(data, self._peer)
            elif self._client:
                for segment in self._cut(data):
                    self._client.sendall(segment)

    def _run(self):
        sent_to = time.time()
        while not self._stop.is_set():
            for ready in select.select([*filter(None, (self._listener, self._client))], [], [], 0.005)[0]:
                with contextlib.suppress(OSError):
                    self._receive(ready)
            period, now = self.stream.period, time.time() - self.late_s
            for slot in range(math.floor(sent_to / period) + 1, math.floor(now / period) + 1):
                if self.is_started and not self.is_silent:
                    self.send(self.stream.data(slot * period), is_data=True)
                    self.sent += 1
            sent_to = max(sent_to, now)

    def _receive(self, ready):
        if ready is self._udp:
            data, self._peer = ready.recvfrom(1000)
        elif ready is self._listener:
            old, self._client, data = self._client, ready.accept()[0], b""
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            old and old.close()
        else:
            data = b""
            with contextlib.suppress(OSError):
                data = ready.recv(18 * 50)
            if not data:
                self._client = ready.close()
        for frame in (data[at : at + 18] for at in range(0, len(data), 18)):
            if binascii.crc_hqx(frame, 0xFFFF) == 0 and int.from_bytes(frame[4:6]) == self.stream.id_code:
                self.obey(int.from_bytes(frame[14:16]))

    def obey(self, command):
        self.commands.append(command)
        if command in (STOP, START):
            self.is_started = command == START
        elif command in self.knows:
            answers = {CFG1: [self.stream.frame(2, self.stream.body())], CFG2: [self.stream.cfg2()]}
            for frame in answers.get(command) or self.stream.cfg3(100):
                self.send(frame)
