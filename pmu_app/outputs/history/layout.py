"""The history's tables, and how its file is opened."""

import contextlib
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from drivers.errors import InputError, file_errors
from pmu_app.quantities.intervals import Intervals, column_names
from pmu_app.settings.source_names import HISTORY

VERSION = 2
FIRST_QUANTITIES = (
    "frequency", "va_rms", "vb_rms", "vc_rms", "unbalance", "va_thd", "vb_thd", "vc_thd", "ia_rms", "ib_rms", "ic_rms",
    "ia_thd", "ib_thd", "ic_thd", "p", "q", "pa", "pb", "pc",
)  # fmt: skip
"""Those of version 1, whose blocks of seconds name none. The table of ten minutes always has their columns."""
_APPLICATION = int.from_bytes(b"dPMU")
EVENT_FIELDS = (
    "number", "kind", "start", "end", "phases", "extreme", "extreme_pu", "onset", "frequency", "current_before",
    "current_rms", "current_peak", "cause", "steady_change_pu", "count",
)  # fmt: skip
"""Columns that are named as the fields of an event."""
# Times called utc are in seconds since 1970. An event's start, end and onset count from the first sample of its run.
TABLES = f"""
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, source TEXT NOT NULL, station TEXT NOT NULL, device TEXT NOT NULL,
    start_utc REAL NOT NULL, end_utc REAL NOT NULL, written_utc REAL NOT NULL, is_closed INTEGER NOT NULL,
    nominal_frequency REAL, nominal_voltage REAL, limits TEXT NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, run INTEGER NOT NULL, utc REAL NOT NULL, end_utc REAL,
    number INTEGER NOT NULL, kind TEXT NOT NULL, start REAL NOT NULL, end REAL, phases TEXT, extreme REAL,
    extreme_pu REAL, onset REAL, frequency REAL, current_before REAL, current_rms REAL, current_peak REAL, cause TEXT,
    steady_change_pu REAL, count INTEGER, UNIQUE (utc, kind)
);
CREATE INDEX events_of_runs ON events (run, number);
CREATE INDEX lasting_events ON events (utc) WHERE end_utc IS NULL OR end_utc > utc + 60;
CREATE TABLE waveforms (
    event INTEGER PRIMARY KEY, run INTEGER NOT NULL, start_ns INTEGER NOT NULL, rate REAL NOT NULL,
    time_quality INTEGER NOT NULL, trigger_s REAL NOT NULL, samples BLOB NOT NULL
);
CREATE TABLE acknowledgements (
    run INTEGER NOT NULL, up_to INTEGER NOT NULL, utc REAL NOT NULL, PRIMARY KEY (run, up_to)
);
CREATE TABLE seconds (utc INTEGER PRIMARY KEY, rows BLOB NOT NULL, quantities TEXT);
CREATE TABLE ten_minutes (utc INTEGER PRIMARY KEY, {" REAL, ".join(column_names(FIRST_QUANTITIES))} REAL);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
"""
# No block is rewritten, and one transaction makes both changes, so a kill leaves either version whole.
_FROM_VERSION_1 = "BEGIN IMMEDIATE; ALTER TABLE seconds ADD COLUMN quantities TEXT; PRAGMA user_version = 2; COMMIT;"
_REMEDIES = {
    "SQLITE_FULL": "Free some space, or choose another disk",
    "SQLITE_BUSY": "Close the program that is changing it",
}
_BUSY_S = 3.0


class Damaged(InputError):
    """The file has parts that cannot be read."""


def files_of(folder: Path) -> list[Path]:
    return [folder / f"{HISTORY}{suffix}" for suffix in ("", "-wal", "-shm")]


@contextlib.contextmanager
def history_errors(action: str, folder: Path) -> Iterator[None]:
    try:
        with file_errors(action, folder / HISTORY):
            yield
    except (sqlite3.DatabaseError, zlib.error) as error:
        # An error without a name comes from decoding what was read.
        name, problem = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT"), f"Cannot {action} {folder / HISTORY}"
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            remedy = "It is damaged or no history. Move it to another folder, or name a new one"
            raise Damaged(f"{problem}: {error}. {remedy}.") from error
        raise InputError(f"{problem}: {error}. {_REMEDIES.get(name, 'Check the path and the disk')}.") from error


def open_to_write(folder: Path, creates: bool = False) -> sqlite3.Connection:
    """Only the monitor `creates` a history or migrates it, since one of an earlier release may still be writing it."""
    with history_errors("write", folder), contextlib.ExitStack() as unless_opened:
        database = _connect(folder, "mode=rwc" if creates else "mode=rw")
        unless_opened.callback(database.close)
        if creates and not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            # Vacuuming gives the space of removed rows back, which the disk budget needs.
            database.executescript(f"PRAGMA auto_vacuum = FULL; BEGIN; {TABLES} COMMIT;")
        version = _checked_version(database, folder)
        # A monitor is wanted most when the power fails, so each commit reaches the disk.
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 0;")
        if creates and version == 1:
            database.executescript(_FROM_VERSION_1)
        for name in lacking_event_fields(database) if creates else ():
            database.execute(f"ALTER TABLE events ADD COLUMN {name} {'INTEGER' if name == 'count' else 'REAL'}")
        unless_opened.pop_all()
    return database


@contextlib.contextmanager
def changing(folder: Path) -> Iterator[sqlite3.Connection]:
    """Any thread may have to make room or to acknowledge, so this is no connection of the writer's."""
    with history_errors("write", folder), contextlib.closing(open_to_write(folder)) as database:
        yield database


def open_to_read(folder: Path, may_be_cut: bool = False) -> sqlite3.Connection:
    with history_errors("read", folder):
        if not (folder / HISTORY).is_file():
            raise InputError(f"{folder} has no {HISTORY}. Name a folder that `pmu monitor --history` has written.")
        try:
            return _opened_and_checked(folder, "mode=ro", may_be_cut)
        except sqlite3.OperationalError:
            # On a disk that cannot be written, SQLite cannot make the files through which it follows a writer.
            if files_of(folder)[1].exists() and files_of(folder)[1].stat().st_size:
                raise
            return _opened_and_checked(folder, "immutable=1", may_be_cut)


def has_table(database: sqlite3.Connection, name: str) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())


def lacking_event_fields(database: sqlite3.Connection) -> list[str]:
    """Those that an earlier release did not store."""
    names = [name for name, *_ in database.execute("SELECT * FROM events LIMIT 0").description]
    return [name for name in EVENT_FIELDS if name not in names]


def limits_of(text: str) -> dict[str, list[float]]:
    """A run's alarm limits. Raises ValueError for a text that holds none."""
    return dict(json.loads(text))


def packed(values: np.ndarray) -> bytes:
    """As float32, column by column and byte by byte, so that like bytes lie together for zlib."""
    columns = np.ascontiguousarray(values.T, "<f4")
    return zlib.compress(columns.view(np.uint8).reshape(*columns.shape, 4).transpose(0, 2, 1).tobytes(), 3)


def unpacked(data: bytes, width: int) -> np.ndarray:
    raw = zlib.decompress(data if isinstance(data, bytes) else b"")
    if len(raw) % (4 * width):
        raise zlib.error("a block has the wrong size")
    planes = np.frombuffer(raw, np.uint8).reshape(width, 4, -1)
    return np.ascontiguousarray(planes.transpose(0, 2, 1)).view("<f4")[:, :, 0].T


def packed_seconds(seconds: Intervals) -> tuple[int, bytes, str]:
    """A row of the table of seconds. They must lie within one ten-minute interval."""
    block = packed(np.column_stack([seconds.starts - seconds.starts[0], seconds.rows]))
    return int(seconds.starts[0]), block, ",".join(seconds.quantities)


def unpacked_seconds(utc: int, data: bytes, names: str | None = None) -> Intervals:
    quantities = FIRST_QUANTITIES if names is None else checked_keys(str(names).split(","))
    table = unpacked(data, 1 + len(column_names(quantities)))
    return Intervals(utc + table[:, 0].astype(np.int64), table[:, 1:], quantities)


def stored_quantities(database: sqlite3.Connection) -> tuple[str, ...]:
    """All that the table of ten minutes has columns for, in their order."""
    names = [name for name, *_ in database.execute("SELECT * FROM ten_minutes LIMIT 0").description]
    return checked_keys([name.removesuffix("_min") for name in names[4::3]])


def add_quantities(database: sqlite3.Connection, quantities: Sequence[str]) -> None:
    """Gives the table of ten minutes the columns that it lacks for them."""
    known = stored_quantities(database)
    for name in column_names([key for key in quantities if key not in known])[3:]:
        database.execute(f"ALTER TABLE ten_minutes ADD COLUMN {name} REAL")


def checked_keys(keys: list[str]) -> tuple[str, ...]:
    """They come from the file, and become part of statements."""
    if not all(re.fullmatch(r"[a-z][a-z0-9_]*", key) for key in keys):
        raise sqlite3.DatabaseError("the names of its quantities cannot be read")
    return tuple(keys)


def _connect(folder: Path, options: str) -> sqlite3.Connection:
    # SQLite takes no host in a URI, so that of a network share becomes a part of the path.
    uri = (folder / HISTORY).absolute().as_uri().removeprefix("file://")
    uri = f"file://{uri if uri.startswith('/') else '//' + uri}?{options}"
    return sqlite3.connect(uri, _BUSY_S, uri=True, check_same_thread=False)


def _opened_and_checked(folder: Path, options: str, may_be_cut: bool) -> sqlite3.Connection:
    with contextlib.ExitStack() as unless_checked:
        database = _connect(folder, options)
        unless_checked.callback(database.close)
        # With this, SQLite reads a file that is shorter than its header says.
        database.execute(f"PRAGMA writable_schema = {may_be_cut}")
        _checked_version(database, folder)
        unless_checked.pop_all()
    return database


def _checked_version(database: sqlite3.Connection, folder: Path) -> int:
    application, version = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != _APPLICATION:
        raise InputError(f"{folder / HISTORY} is empty, or is no history of this program. Name another folder.")
    if version > VERSION:
        raise InputError(
            f"{folder / HISTORY} has format version {version}, and this release reads up to version {VERSION}. "
            "Update the program."
        )
    return int(version)
