"""The sockets to another PMU: TCP, UDP with commands, commands over TCP with data over UDP, or UDP unasked."""

import contextlib
import ipaddress
import select
import socket

from drivers.c37118.address import Address
from drivers.c37118.frames import Command, Splitter, command_frame

_CONNECT_S, _RECEIVE_BUFFER, _MOST_GARBAGE = 2.0, 4 << 20, 1 << 20


class Link:
    """Its methods raise OSError."""

    def __init__(self, address: Address, listens: bool | None) -> None:
        """Without `listens`, a UDP address is listened on if it is a free port of this computer."""
        self._id_code = 1 if address.id_code is None else address.id_code
        self._commands: socket.socket | None = None
        self._sockets: list[socket.socket] = []
        self._splitter, self._peer = Splitter(), ""
        self.is_damaged = False
        """Some of its bytes were no frame."""
        with contextlib.ExitStack() as stack:
            if not address.is_udp:
                self._commands = stack.enter_context(socket.create_connection((address.host, address.port), _CONNECT_S))
                self._peer = self._commands.getpeername()[0]
                if address.udp_port:
                    self._listen(stack, self._commands.getsockname()[0], address.udp_port)
            elif listens is not False:
                try:
                    self._listen(stack, address.host, address.port)
                except OSError:
                    if listens or not address.host or _is_group(address.host):
                        raise
            if address.is_udp and not self._sockets:
                family, *_, place = _resolve(address.host, address.port)
                self._commands = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                self._commands.connect(place)
            self._sockets += filter(None, [self._commands])
            for each in self._sockets:
                with contextlib.suppress(OSError):
                    each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
                each.settimeout(_CONNECT_S)
            self._stack = stack.pop_all()

    @property
    def listens(self) -> bool:
        """It takes what comes unasked, and sends nothing."""
        return self._commands is None

    def send(self, command: Command) -> None:
        if self._commands:
            self._commands.sendall(command_frame(command, self._id_code))

    def receive(self, timeout_s: float) -> list[tuple[str, bytes]]:
        """Frames, each with its sender where there may be several."""
        found: list[tuple[str, bytes]] = []
        for ready in select.select(self._sockets, [], [], timeout_s)[0]:
            if ready.type == socket.SOCK_DGRAM:
                data, peer = ready.recvfrom(1 << 16)
                if self._peer in ("", peer[0]):
                    frames = Splitter().feed(data)
                    self.is_damaged |= len(data) > sum(map(len, frames))
                    found += [(peer[0] * self.listens, frame) for frame in frames]
            elif data := ready.recv(1 << 18):
                found += [("", frame) for frame in self._splitter.feed(data)]
                self.is_damaged |= self._splitter.all_garbage > 0
                if self._splitter.garbage > _MOST_GARBAGE:
                    raise ConnectionError("What it sends is no C37.118")
            elif not found:
                raise ConnectionError("It has closed the connection")
        return found

    def close(self) -> None:
        """Over UDP, a device would go on sending for ever."""
        with contextlib.suppress(OSError):
            self.send(Command.STOP)
        self._stack.close()

    def _listen(self, stack: contextlib.ExitStack, host: str, port: int) -> None:
        is_group = _is_group(host)
        family, *_, place = _resolve("0.0.0.0" if is_group or not host else host, port)
        receiver = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        if is_group:
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        receiver.bind(place)
        if is_group:
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(host) + bytes(4))
        self._sockets.append(receiver)


def _resolve(host: str, port: int) -> tuple:
    """IPv4 goes first, as in our own server."""
    return min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM), key=lambda entry: entry[0] != socket.AF_INET)


def _is_group(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.IPv4Address(host).is_multicast
    return False
