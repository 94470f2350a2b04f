"""What all frames of IEEE C37.118 share, and how they are found in bytes that are split, merged or damaged."""

import binascii
import enum
import struct
import time
from collections.abc import Container

SYNC = 0xAA
SHORTEST_FRAME, LONGEST_FRAME = 16, 0xFFFF
HEAD = struct.Struct(">BBHHII")
"""SYNC, the kind with the version, the size, the ID code, SOC and FRACSEC."""
# Looking past an unfinished frame costs a checksum for each false start, so only so many are tried.
_MOST_TRIED = 64


class Kind(enum.IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(enum.IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


def checksum(data: bytes) -> bytes:
    return struct.pack(">H", binascii.crc_hqx(data, 0xFFFF))


def command_frame(command: Command, id_code: int) -> bytes:
    version = 2 if command is Command.SEND_CFG3 else 1
    head = HEAD.pack(SYNC, Kind.COMMAND << 4 | version, SHORTEST_FRAME + 2, id_code, int(time.time()) % 2**32, 0)
    return (body := head + struct.pack(">H", command)) + checksum(body)


class Splitter:
    """It holds back no more than one frame's length."""

    def __init__(self, kinds: Container[int] = range(len(Kind)), longest: int = LONGEST_FRAME) -> None:
        self._kinds, self._longest, self._held = kinds, longest, b""
        self.garbage = self.all_garbage = 0
        """The bytes that were no frame: since the last one, and in all."""

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that are now whole. One with a bad checksum is left out."""
        held, frames = self._held + data, []
        used, start, waiting_from, tried = 0, 0, None, 0
        while (start := held.find(SYNC, start)) >= 0 and tried < _MOST_TRIED:
            left = len(held) - start
            size = held[start + 2] << 8 | held[start + 3] if left >= 4 else SHORTEST_FRAME
            if left >= 2 and not (held[start + 1] >> 4 in self._kinds and SHORTEST_FRAME <= size <= self._longest):
                pass
            elif left < size:
                # It may be a frame's first part. A whole frame after it proves that it is not.
                waiting_from = start if waiting_from is None else waiting_from
            elif binascii.crc_hqx(frame := held[start : start + size], 0xFFFF) == 0:
                frames.append(frame)
                self.all_garbage += start - used
                used, waiting_from, self.garbage, tried = start + size, None, 0, 0
                start = used - 1
            else:
                tried += waiting_from is not None
            start += 1
        kept_from = len(held) if waiting_from is None else waiting_from
        self.garbage, self.all_garbage = self.garbage + kept_from - used, self.all_garbage + kept_from - used
        self._held = held[kept_from:]
        return frames
