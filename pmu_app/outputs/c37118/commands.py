"""Finds the commands in a client's bytes."""

import struct

from drivers.c37118.frames import SHORTEST_FRAME, Command, Kind, Splitter

_LONGEST = 1024


class CommandReader:
    def __init__(self, id_code: int) -> None:
        self._id_code, self._splitter = id_code, Splitter([Kind.COMMAND], _LONGEST)
        self.wrong_id_code: int | None = None
        self.version = 1
        """2 once a command has shown that the client knows the standard of 2011."""

    @property
    def garbage(self) -> int:
        """Bytes since the last valid frame that were none."""
        return self._splitter.garbage

    def feed(self, data: bytes) -> list[int]:
        """As the standard asks, a frame with a bad CRC or another ID code is ignored."""
        commands = []
        for frame in (each for each in self._splitter.feed(data) if len(each) >= SHORTEST_FRAME + 2):
            id_code, code = struct.unpack_from(">H8xH", frame, 4)
            if id_code != self._id_code:
                self.wrong_id_code = id_code
                continue
            commands.append(code)
            if code == Command.SEND_CFG3 or frame[1] & 0xF >= 2:
                self.version = 2
        return commands
