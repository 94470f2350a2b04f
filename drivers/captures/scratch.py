"""Temporary storage that has no name on the disk, and that goes when its last user does."""

import contextlib
import io
import tempfile
import threading
import weakref
from collections.abc import Generator, Iterable
from typing import Any, BinaryIO

import numpy as np

from drivers.device import Floats
from drivers.errors import InputError, file_errors

CHUNK_ROWS = 65_536


def chunk_rows(values_a_row: int) -> int:
    """Wide files are read in fewer rows at a time."""
    return max(64, min(CHUNK_ROWS, 1_000_000 // max(values_a_row, 1)))


class Scratch:
    """Bytes that several threads may read at once."""

    def __init__(self, parts: Iterable[bytes] = ()) -> None:
        self.size = 0
        self._lock = threading.Lock()
        with file_errors("write", "a temporary file"):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for part in parts:
            self.write(self.size, part)

    def write(self, place: int, data: bytes) -> None:
        with self._lock, file_errors("write", f"a temporary file in {tempfile.gettempdir()}"):
            self._file.seek(place)
            self._file.write(data)
            self._file.flush()
            self.size = max(self.size, place + len(data))

    def read(self, place: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(place)
            return self._file.read(size)

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Cursor(self))


class _Cursor(io.RawIOBase):
    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._place = scratch, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        place = offset + (0, self._place, self._scratch.size)[whence]
        if place < 0:
            raise OSError("The file is too short")
        self._place = place
        return place

    def readinto(self, buffer: Any) -> int:
        data = self._scratch.read(self._place, len(buffer))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


class Spool:
    """A table of numbers on the disk, for rows that do not come in the order in which they are needed."""

    def __init__(self, width: int, chunks: Iterable[Floats] = (), dtype: type = np.float64) -> None:
        self.width, self._scratch, self._dtype = width, Scratch(), dtype
        self._row_bytes = width * np.dtype(dtype).itemsize
        for chunk in chunks:
            self.put(len(self), chunk)

    def __len__(self) -> int:
        return self._scratch.size // self._row_bytes

    def put(self, first_row: int, rows: Floats) -> None:
        """Rows that were never put hold zeros."""
        self._scratch.write(self._row_bytes * first_row, rows.astype(self._dtype, copy=False).tobytes())

    def get(self, first_row: int, count: int) -> Floats:
        data = self._scratch.read(self._row_bytes * first_row, self._row_bytes * count)
        return np.frombuffer(data, self._dtype).reshape(-1, self.width)

    def chunks(self, backwards: bool = False) -> Generator[Floats]:
        size, step = chunk_rows(self.width), -1 if backwards else 1
        for first in range(0, len(self), size)[::step]:
            yield self.get(first, size)[::step]


class KeptChunks:
    """Tables of one width on the disk, by their numbers, so that the work of making them is done once."""

    def __init__(self, width: int) -> None:
        self._places: dict[int, tuple[int, int]] = {}
        self._spool: Spool | None = None
        with contextlib.suppress(InputError):
            self._spool = Spool(width)

    def __len__(self) -> int:
        return len(self._places)

    def put(self, number: int, rows: Floats) -> None:
        """A full disk only costs time."""
        if self._spool is not None:
            with contextlib.suppress(InputError):
                self._spool.put(first := len(self._spool), rows)
                self._places[number] = first, len(rows)

    def get(self, number: int) -> Floats | None:
        return self._spool.get(*self._places[number]) if self._spool is not None and number in self._places else None
