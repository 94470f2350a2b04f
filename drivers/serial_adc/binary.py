"""Our own frames. docs/reference/serial.md has the layout, and firmware/ a sketch that sends them."""

import struct
import zlib

import numpy as np

from drivers.device import Block
from drivers.errors import DeviceError
from drivers.serial_adc.wire_format import StreamLayout, WireFormat

SYNC = b"\xa5\x5a"
VERSION = 1
# Sync, version, channels, bits, samples, counter, rate in mHz, skew in ns, header check.
_HEADER = struct.Struct("<2sBBBBIIIB")
_CRC_BYTES = 4
_MOST_CHANNELS = 8


class BinaryFormat(WireFormat):
    def __init__(self) -> None:
        self._held = b""
        self._next_index: int | None = None
        self._setup: tuple[int, ...] | None = None

    def feed(self, data: bytes) -> list[Block]:
        held, at = self._held + data, 0
        runs: list[tuple[int, list[bytes]]] = []
        while (found := held.find(SYNC, at)) >= 0 and len(held) - (at := found) >= _HEADER.size:
            _, version, channels, bits, count, counter, rate_mhz, skew_ns, _ = _HEADER.unpack_from(held, at)
            end = at + _HEADER.size + 2 * channels * count
            is_sane = version == VERSION and 1 <= channels <= _MOST_CHANNELS and 1 <= bits <= 16 and count and rate_mhz
            if not is_sane or sum(held[at : at + _HEADER.size]) & 0xFF:
                at += 1
            elif len(held) < end + _CRC_BYTES:
                break
            elif zlib.crc32(held[at:end]) != int.from_bytes(held[end : end + _CRC_BYTES], "little"):
                at += 1
            else:
                self._check_setup(channels, bits, rate_mhz, skew_ns, end + _CRC_BYTES - at, count)
                expected = counter if self._next_index is None else self._next_index
                index = expected + (counter - expected + 2**31) % 2**32 - 2**31
                if not runs or index != self._next_index:
                    runs.append((index, []))
                runs[-1][1].append(held[at + _HEADER.size : end])
                self._next_index, at = index + count, end + _CRC_BYTES
        self._held = held[at:] if found >= 0 else held[max(at, len(held) - 1) :]
        width = len(self.stream.names) if self.stream else 1
        return [
            Block(index, np.frombuffer(b"".join(parts), "<u2").reshape(-1, width).astype(float))
            for index, parts in runs
        ]

    def _check_setup(self, channels: int, bits: int, rate_mhz: int, skew_ns: int, frame_bytes: int, count: int) -> None:
        setup = (channels, bits, rate_mhz, skew_ns)
        if self._setup is None:
            self._setup = setup
            names = tuple(f"ch{number}" for number in range(1, channels + 1))
            skews = tuple(place * skew_ns * 1e-9 for place in range(channels))
            self.stream = StreamLayout(
                names, skews, frame_bytes / count, rate_mhz / 1000, bits, frame_bytes=frame_bytes
            )
        elif setup != self._setup:
            raise DeviceError("The board has changed its rate or its channels.")
