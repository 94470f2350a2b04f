"""A small C37.118.2 client, written from the standard's frame layout."""

import socket
import struct


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ 0x1021 * (value >> 15)) & 0xFFFF
    return value


def command(code, id_code=1):
    body = struct.pack(">HHHIIH", 0xAA41, 18, id_code, 1_700_000_000, 0, code)
    return body + struct.pack(">H", crc(body))


def stat(frame):
    return int.from_bytes(frame[14:16])


class Client:
    def __init__(self, port, receive_buffer=None):
        self.socket = socket.socket()
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.settimeout(20)
        self.socket.connect(("127.0.0.1", port))
        self._stream = self.socket.makefile("rb")

    def send(self, *codes):
        self.socket.sendall(b"".join(map(command, codes)))

    def frame(self):
        """Empty once the server has closed the connection."""
        try:
            head = self._stream.read(4)
            return head and head + self._stream.read(int.from_bytes(head[2:]) - 4)
        except ConnectionResetError:
            return b""

    def close(self):
        self._stream.close()
        self.socket.close()
