"""From an address as the user writes it to a socket."""

import contextlib
import errno
import socket
import struct
import sys

from drivers.errors import InputError

_WINDOWS_DENIES = 10013
# Windows has numbers of its own for these, which the C library has no words for.
_CAUSES = {
    errno.EADDRINUSE: "Address already in use by another program",
    errno.EADDRNOTAVAIL: "This computer has no such address",
    _WINDOWS_DENIES: "The port is reserved, or another program has it for itself",
}
# Linux's IP_RECVERR and IPV6_RECVERR, which Python does not name.
_KEEP_ERRORS = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}


def _resolve(address: str, kind: int) -> tuple[socket.AddressFamily, tuple]:
    host, port = split_address(address)
    try:
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", port, type=kind)
    except (OSError, UnicodeError) as error:
        raise InputError(f"The host {host!r} cannot be found: {error}. Check its name or address.") from None
    family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, place


def listen(address: str) -> socket.socket:
    family, place = _resolve(address, socket.SOCK_STREAM)
    try:
        listener = socket.create_server(place, family=family, backlog=128)
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0) or str(error.strerror or error).partition(" (while")[0]
        raise InputError(
            f"Cannot listen on {address}: {cause}. Choose another port, or an address of this computer."
        ) from None
    listener.setblocking(False)
    return listener


def udp_sender(address: str, stack: contextlib.ExitStack) -> tuple[socket.socket, tuple]:
    family, place = _resolve(address, socket.SOCK_DGRAM)
    sender = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
    sender.setblocking(False)
    return sender, place


def listen_beside(listener: socket.socket) -> socket.socket:
    """For UDP, on the same address and port. Raises OSError."""
    with contextlib.ExitStack() as stack:
        receiver = stack.enter_context(socket.socket(listener.family, socket.SOCK_DGRAM))
        receiver.bind(listener.getsockname())
        receiver.setblocking(False)
        if sys.platform == "linux":
            receiver.setsockopt(*_KEEP_ERRORS[listener.family], 1)
        stack.pop_all()
    return receiver


def closed_ports(receiver: socket.socket) -> set[tuple]:
    """The peers whose computers have said, since the last call, that nobody has that port. Only Linux names them."""
    found = set[tuple]()
    with contextlib.suppress(OSError):
        while sys.platform == "linux":
            _, reports, _, peer = receiver.recvmsg(0, 256, socket.MSG_ERRQUEUE)
            if any(struct.unpack_from("I", report)[0] == errno.ECONNREFUSED for _, _, report in reports):
                found.add(peer)
    return found


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdecimal() and int(port) <= 65535):
        raise InputError(f"{address!r} has no port from 0 to 65535. Write PORT or HOST:PORT, such as 4712.")
    return host, int(port)
