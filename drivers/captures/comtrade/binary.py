"""The rows of a binary DAT, and which of them a block of zeros has touched, as a power cut leaves one."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from drivers.captures.files import File
from drivers.captures.scratch import chunk_rows
from drivers.errors import file_errors


def row_layout(value_type: str, analog_count: int, status_count: int = 0) -> np.dtype:
    """The counters are the sample number and the timestamp."""
    return np.dtype([
        ("counters", "<u4", (2,)),
        ("values", value_type, (analog_count,)),
        ("status", "<u2", (math.ceil(status_count / 16),)),
    ])  # fmt: skip


def status_bits(words: np.ndarray, numbers: Sequence[int]) -> np.ndarray:
    """The first status channel is the lowest bit of the first word."""
    places = np.array(numbers, int)
    return (words[:, places // 16] >> places % 16 & 1).astype(np.float64)


def status_words(bits: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(bits), math.ceil(bits.shape[1] / 16) * 16), bool)
    padded[:, : bits.shape[1]] = bits > 0
    return np.packbits(padded, axis=1, bitorder="little").view("<u2")


def binary_rows(file: File, layout: np.dtype, offset: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A row of zeros has no sample number, so it is no sample. The block may reach into the rows beside it."""
    size, width = chunk_rows(layout.itemsize // 2), layout.itemsize
    with file_errors("read", file), file.open("rb") as stream:
        was_blank, is_first = False, True
        while True:
            stream.seek(offset)
            # One row more than is given, to see whether a block starts there.
            data = stream.read((size + 1) * width)
            rows = np.frombuffer(data, layout, len(data) // width)
            if not len(rows):
                return
            octets = np.frombuffer(data, np.uint8, len(rows) * width).reshape(-1, width)
            is_blank = rows["counters"][:, 0] == 0
            is_blank[is_blank] = ~octets[is_blank].any(axis=1)
            # Some recorders count from 0.
            is_blank[0] &= not is_first or bool(is_blank[1:2].any())
            is_zeroed = is_blank.copy()
            if was_blank or is_blank.any():
                is_zeroed |= np.r_[is_blank[1:], False] & (octets[:, -1] == 0) & _ends_in_zeros(rows)
                is_zeroed |= np.r_[was_blank, is_blank[:-1]] & (octets[:, 0] == 0)
            was_blank, is_first, offset = bool(is_blank[:size][-1]), False, offset + size * width
            yield rows[:size], is_zeroed[:size]


def _ends_in_zeros(rows: np.ndarray) -> np.ndarray:
    """Whether the last value has lost its top byte."""
    last = np.ascontiguousarray(rows["values"][:, -1])
    return last.view(np.uint8).reshape(len(rows), -1)[:, -1] == 0
