"""One cap over all that a run writes, and all that earlier runs wrote to the same places."""

import contextlib
import enum
import functools
import heapq
import math
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError, first_few
from pmu_app.engine.output import Notifier

# Shares of the cap. What lies above the first is room for writes under way, and for the history's journal.
_FULL, _TIDIED, _PIECE = 13 / 16, 12 / 16, 1 / 16
# A full budget removes something all the time. Each kind of removal is told once in this time.
_TELL_S = 3600.0


class Rank(enum.IntEnum):
    """The lowest goes first, and within it the oldest."""

    RAW = 0
    """Samples and reports."""
    DETAIL = 1
    """Waveforms of events, and trends by second."""
    TRENDS = 2
    EVENTS = 3


class Piece(NamedTuple):
    rank: Rank
    time: float
    name: str
    remove: Callable[[], int]
    """Returns the bytes that it has freed."""


class Holding(NamedTuple):
    size: int
    pieces: Iterable[Piece]
    """Those that can be removed, in the order of their going. Each is asked for when the one before has gone."""


class Budget:
    def __init__(self, megabytes: float | None = None, notifier: Notifier | None = None) -> None:
        self._notifier, self._lock = notifier, threading.Lock()
        self._surveys: dict[object, Callable[[], Holding]] = {}
        self._has_failed = False
        self._told_at: dict[Rank, float] = {}
        self.limit_to(megabytes)

    def limit_to(self, megabytes: float | None) -> None:
        self._cap, self._room = (megabytes or math.inf) * 1e6, 0.0

    @property
    def piece_bytes(self) -> float:
        """No file that is still being written may be larger, or too little could be removed."""
        return self._cap * _PIECE

    def include(self, place: object, survey: Callable[[], Holding]) -> None:
        """A place stays in the budget after its output has closed."""
        with self._lock:
            self._surveys[place], self._room = survey, 0.0

    def spend(self, size: int) -> None:
        """Call this before writing, and without holding a lock that a removal needs."""
        if math.isinf(self._cap):
            return
        with self._lock:
            self._room -= size
            if self._room < 0:
                self._room = max(self._make_room(size), self.piece_bytes / 4)

    def _make_room(self, wanted: int) -> float:
        holdings = [survey() for survey in self._surveys.values()]
        used, removed = wanted + sum(holding.size for holding in holdings), list[Piece]()
        if used > _FULL * self._cap:
            for piece in heapq.merge(*(holding.pieces for holding in holdings), key=lambda piece: piece[:2]):
                try:
                    used -= piece.remove()
                    removed.append(piece)
                except (OSError, InputError):
                    # Windows keeps a file that another program has open. It goes at a later turn.
                    continue
                if used <= _TIDIED * self._cap:
                    break
        self._tell(removed, used > self._cap)
        return _FULL * self._cap - used

    def _tell(self, removed: list[Piece], has_failed: bool) -> None:
        cap = f"{self._cap / 1e6:g} MB"
        if self._notifier and removed and time.monotonic() - self._told_at.get(removed[-1].rank, -math.inf) > _TELL_S:
            self._told_at[removed[-1].rank] = time.monotonic()
            names = first_few(list(dict.fromkeys(piece.name for piece in removed)), 3)
            self._notifier.say(
                f"To stay under {cap}, the oldest data is removed, now {names}.", removed[-1].rank >= Rank.TRENDS
            )
        if self._notifier and has_failed and not self._has_failed:
            self._notifier.say(
                f"More than {cap} is in use, and no more can be removed. Raise recording.max_megabytes.", True
            )
        self._has_failed = has_failed


def size_of(paths: Iterable[Path]) -> int:
    """Files may go while they are counted."""
    total = 0
    for path in paths:
        with contextlib.suppress(OSError):
            total += path.stat().st_size
    return total


def remove_files(*paths: Path) -> int:
    size = size_of(paths)
    for path in paths:
        path.unlink(missing_ok=True)
    return size


def file_piece(rank: Rank, path: Path, *companions: Path) -> Piece:
    try:
        written = path.stat().st_mtime
    except OSError:
        written = 0.0
    return Piece(rank, written, path.name, functools.partial(remove_files, *companions, path))


def in_order(pieces: Iterable[Piece]) -> list[Piece]:
    return sorted(pieces, key=lambda piece: piece[:3])


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []
