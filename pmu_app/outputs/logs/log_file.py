"""A log's file: it keeps earlier logs, rotates, and notices when it has been moved, emptied or deleted."""

import contextlib
import itertools
import math
import os
import re
import time
from pathlib import Path
from typing import BinaryIO, NamedTuple

from drivers.errors import InputError, file_errors
from drivers.stored_files import check_writable, is_stream, unless_held_open
from pmu_app.outputs.disk.budget import Holding, Rank, file_piece, files_in, in_order, size_of
from pmu_app.outputs.disk.claim import Claim
from pmu_app.outputs.disk.outage import Outage, replace_end, write_all
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.paths import check_table
from pmu_app.results.trend_store import DAY_S

FLUSH_S = 0.5
_HELD_OPEN_S = 30.0


class Kind(NamedTuple):
    name: str
    rank: Rank


REPORTS, EVENTS = Kind("report log", Rank.RAW), Kind("event log", Rank.EVENTS)
ANGLES, INTERVALS = Kind("angle log", Rank.RAW), Kind("interval log", Rank.TRENDS)


def check_log(path: Path) -> None:
    """Before anything else is opened or moved."""
    check_earlier_log(path)
    if not is_stream(path):
        Claim(path.resolve()).release()


def check_earlier_log(path: Path) -> None:
    """Whatever has that name must be a log. One that another program keeps us from reading is never touched."""
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"Cannot write {path}: it is a folder. Name a file, not a folder.")
    with unless_held_open():
        check_table(path)


def earlier_logs(path: Path) -> list[Path]:
    """The oldest first."""
    dated = re.compile(rf"{re.escape(path.stem)}-\d{{8}}T\d{{6}}Z(_\d+)?{re.escape(path.suffix)}")
    return [each for each in files_in(path.parent) if dated.fullmatch(each.name)]


def log_holding(path: Path, kind: Kind, in_use: Path | None = None) -> Holding:
    earlier = earlier_logs(path)
    pieces = (file_piece(kind.rank, each) for each in earlier if each != in_use)
    return Holding(size_of([path, *earlier]), in_order(pieces))


class LogFile:
    def __init__(self, path: Path, kind: Kind, storage: Storage, is_counted: bool = True) -> None:
        """`is_counted` is false where the budget has the whole folder."""
        self._kind, self._storage = kind, storage
        self._claim: Claim | None = None
        self._file: BinaryIO | None = None
        self._newest_s: float | None = None
        self._rotates_from = -math.inf
        self.size = 0
        with file_errors("write", path):
            self.is_stream = is_stream(path)
        self.path = self._wanted = Path(os.path.realpath(path)) if path.is_symlink() and not self.is_stream else path
        self.outage = Outage(kind.name, storage.notifier)
        try:
            self.outage.start(self.begin_anew, storage.is_patient)
        except BaseException:
            self.close()
            raise
        if is_counted and not self.is_stream:
            storage.budget.include(self._wanted, lambda: log_holding(self._wanted, kind, self.path))

    @property
    def largest_size(self) -> float:
        return min((self._storage.logs.rotate_megabytes or math.inf) * 1e6, self._storage.budget.piece_bytes)

    @property
    def is_whole(self) -> bool:
        """Wherever it is now, it holds what was written and no more."""
        with file_errors("write", self.path):
            return self._file is not None and os.fstat(self._file.fileno()).st_size == self.size

    def has_gone(self) -> bool:
        """True, with a warning, if another program has taken it. Then it must begin anew."""
        if self.is_stream or self._file is None:
            return self._file is None
        with file_errors("write", self.path):
            ours = os.fstat(self._file.fileno())
            is_there = self.path.exists() and os.path.samestat(ours, self.path.stat())
        if is_there and ours.st_size == self.size:
            return False
        fate = ("changed" if ours.st_size else "emptied") if is_there else "moved" if ours.st_nlink else "deleted"
        self._storage.say(f"{self.path} was {fate}. The {self._kind.name} goes on in a new file of that name.", True)
        return True

    def is_due(self, utc_s: float, size: int) -> bool:
        """Whether so many bytes from that time belong in a new file."""
        if self.is_stream or self._newest_s is None or time.monotonic() < self._rotates_from:
            return False
        is_new_day = self._storage.logs.rotate_daily and utc_s // DAY_S > self._newest_s // DAY_S
        return is_new_day or self.size + size > self.largest_size

    def rotate(self) -> bool:
        """False where Windows will not rename it, because another program has it open. It then grows for a while."""
        assert self._file
        if self.path != self._wanted:
            self.begin_anew()
            return True
        with file_errors("write", self.path):
            self._file.close()
            self._file = None
            with unless_held_open():
                self._move_aside(self._newest_s)
            if self.path.exists():
                self._file, self._rotates_from = self.path.open("r+b", buffering=0), time.monotonic() + _HELD_OPEN_S
                return False
        self._open()
        return True

    def begin_anew(self) -> None:
        self.close()
        if not self.is_stream:
            self._claim, self.path = Claim(self._wanted), self._wanted
            self._make_way() if self._storage.notifier else check_table(self.path)
        self._open()

    def write(self, offset: int, data: bytes, utc_s: float | None = None) -> None:
        """It replaces all from the offset on, or nothing. The time is that of its last row."""
        self._storage.budget.spend(max(offset + len(data) - self.size, 0))
        with file_errors("write", self.path):
            assert self._file
            write_all(self._file, data) if self.is_stream else replace_end(self._file, self.size, offset, data)
        self.size, self._newest_s = offset + len(data), self._newest_s if utc_s is None else utc_s

    def read(self, offset: int, end: int) -> bytes:
        with file_errors("write", self.path):
            assert self._file
            self._file.seek(offset)
            return self._file.read(end - offset)

    def close(self) -> None:
        file, self._file = self._file, None
        with contextlib.suppress(OSError):
            if file:
                file.close()
        if self._claim:
            self._claim.release()

    def _make_way(self) -> None:
        """Moves an earlier log aside. Where a spreadsheet holds it open on Windows, this log takes a dated name."""
        path = self.path
        with file_errors("write", path):
            if not path.exists():
                return
            with unless_held_open():
                check_table(path)
                if path.stat().st_size:
                    self._storage.say(f"The earlier {path} was moved to {self._move_aside().name}.")
                else:
                    check_writable(path)
                return
            self.path = self._dated_name(time.time())
        cause = f"{path} cannot be replaced, as when it is open in a spreadsheet"
        self._storage.say(f"{cause}. The {self._kind.name} goes to {self.path.name}.", True)

    def _open(self) -> None:
        with file_errors("write", self.path):
            self._file = self.path.open("wb" if self.is_stream else "w+b", buffering=0)
        self.size, self._newest_s = 0, None

    def _move_aside(self, newest_s: float | None = None) -> Path:
        """Its name gets the time of its last row."""
        return self.path.rename(self._dated_name(newest_s or self.path.stat().st_mtime))

    def _dated_name(self, utc_s: float) -> Path:
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(utc_s))
        copies = itertools.chain([""], (f"_{number:03d}" for number in itertools.count(2)))
        names = (self._wanted.with_stem(f"{self._wanted.stem}-{stamp}{copy}") for copy in copies)
        return next(name for name in names if not name.exists())
