"""What a wire format provides to the port handling."""

import abc
from typing import NamedTuple

from drivers.device import Block


class StreamLayout(NamedTuple):
    """What the bytes turned out to carry."""

    names: tuple[str, ...]
    skews_s: tuple[float, ...]
    bytes_a_sample: float
    """On the wire, for all channels. Zero where the baud rate does not matter."""
    sample_rate: float | None = None
    bits: int | None = None
    is_counted: bool = True
    latency_s: float = 0.0
    is_whole: bool = False
    """Text of whole numbers, which are then likely to be a converter's counts."""
    frame_bytes: int = 0
    """Of a frame that is sent only once it is complete, and may have passed a filter."""


class WireFormat(abc.ABC):
    """A parser for one connection. Its memory stays bounded, whatever bytes it is given."""

    stream: StreamLayout | None = None
    """Known once the first block has been returned."""
    start_commands: tuple[bytes, ...] = ()
    stop_command = b""

    @abc.abstractmethod
    def feed(self, data: bytes) -> list[Block]:
        """Blocks of raw counts, indexed by the board's own count. An index that goes back is a reset."""
