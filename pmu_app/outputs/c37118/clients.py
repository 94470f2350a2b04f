"""Those who take frames, over TCP or UDP."""

import contextlib
import socket
import time
from collections.abc import Sequence

from drivers.c37118.frames import Kind
from pmu_app.outputs.c37118.commands import CommandReader

_MOST_QUEUED_BYTES = 1 << 16
_SEND_BUFFER_BYTES = 1 << 15


class Gone(Exception):
    """With the reason, if it is worth a line in the log."""


class Client:
    """Over UDP. It shares its socket with the others."""

    def __init__(self, connection: socket.socket, peer: tuple, id_code: int) -> None:
        self.connection, self.peer, self.name = connection, peer, f"{peer[0]}:{peer[1]}"
        self.reader = CommandReader(id_code)
        self.queued = bytearray()
        self.is_streaming = self.has_spoken = False
        self.configuration = Kind.CFG2
        """The kind in which it learns of a new layout."""
        self.heard_at = time.monotonic()

    def send(self, frames: Sequence[bytes]) -> None:
        for frame in frames:
            # Nobody need be listening, and a full buffer must not hold up the others. The first try may also fail
            # with news of another client, which the socket had pending.
            for _ in range(2):
                with contextlib.suppress(OSError):
                    self.connection.sendto(frame, self.peer)
                    break


class TcpClient(Client):
    def __init__(self, connection: socket.socket, peer: tuple, id_code: int) -> None:
        super().__init__(connection, peer, id_code)
        with contextlib.suppress(OSError):
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)

    def send(self, frames: Sequence[bytes]) -> None:
        """With no frames, it only tries again what is queued."""
        if frames and len(self.queued) > _MOST_QUEUED_BYTES:
            raise Gone("it does not take its data fast enough")
        self.queued += b"".join(frames)
        try:
            if self.queued:
                del self.queued[: self.connection.send(self.queued)]
        except BlockingIOError:
            pass
        except OSError:
            raise Gone from None
