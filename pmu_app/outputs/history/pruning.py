"""What the history holds of the disk budget, and the removal of its oldest parts."""

import functools
import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError
from pmu_app.outputs.disk.budget import Holding, Piece, Rank, size_of
from pmu_app.outputs.history import layout, losses

_MOST_ROWS = 5000


class _Part(NamedTuple):
    rank: Rank
    name: str
    oldest: str
    """Gives the key, the time and about the size of each row, in the order of the keys."""
    extent: str
    """Gives the first time, the last, and the count if it means anything to the user, of all up to a key."""
    removals: tuple[str, ...]
    """Of all up to a key."""


_PARTS = (
    _Part(
        Rank.DETAIL,
        losses.WAVEFORMS,
        "SELECT event, start_ns / 1e9, length(samples) FROM waveforms ORDER BY event",
        "SELECT min(start_ns) / 1e9, max(start_ns / 1e9 + trigger_s), count(*) FROM waveforms WHERE event <= :key",
        ("DELETE FROM waveforms WHERE event <= :key",),
    ),
    _Part(
        Rank.DETAIL,
        losses.SECONDS,
        "SELECT utc, utc, length(rows) FROM seconds ORDER BY utc",
        "SELECT min(utc), min(max(utc) / 600 * 600 + 600, coalesce((SELECT min(utc) FROM seconds WHERE utc > :key), "
        "(SELECT max(end_utc) FROM runs))), NULL FROM seconds WHERE utc <= :key",
        ("DELETE FROM seconds WHERE utc <= :key",),
    ),
    _Part(
        Rank.TRENDS,
        losses.TEN_MINUTES,
        "SELECT utc, utc, 400 FROM ten_minutes ORDER BY utc",
        "SELECT min(utc), min(max(utc) + 600, (SELECT max(end_utc) FROM runs)), NULL "
        "FROM ten_minutes WHERE utc <= :key",
        ("DELETE FROM ten_minutes WHERE utc <= :key",),
    ),
    _Part(
        Rank.TRENDS,
        losses.INTERVALS,
        "SELECT id, utc, length(names) + length(rows) FROM intervals ORDER BY id",
        "SELECT min(utc), max(end_utc), NULL FROM intervals WHERE id <= :key",
        ("DELETE FROM intervals WHERE id <= :key",),
    ),
    _Part(
        Rank.EVENTS,
        losses.EVENTS,
        "SELECT utc, utc, 150 FROM events UNION ALL "
        "SELECT end_utc, end_utc, 1500 FROM runs WHERE id < (SELECT max(id) FROM runs) ORDER BY 1",
        "SELECT (SELECT min(start_utc) FROM runs), max(:key, coalesce(max(end_utc), 0)), count(*) "
        "FROM events WHERE utc <= :key",
        (
            "DELETE FROM waveforms WHERE event IN (SELECT id FROM events WHERE utc <= :key)",
            "DELETE FROM events WHERE utc <= :key",
            "DELETE FROM runs WHERE end_utc <= :key AND id < (SELECT max(id) FROM runs) "
            "AND id NOT IN (SELECT run FROM events UNION SELECT run FROM waveforms)",
            "DELETE FROM acknowledgements WHERE run NOT IN (SELECT id FROM runs)",
        ),
    ),
)


def history_holding(folder: Path, piece_bytes: float) -> Holding:
    pieces = (_pieces(folder, part, piece_bytes) for part in _PARTS)
    return Holding(size_of(layout.files_of(folder)), heapq.merge(*pieces, key=lambda piece: piece[:2]))


def _pieces(folder: Path, part: _Part, piece_bytes: float) -> Iterator[Piece]:
    offered = None
    while True:
        try:
            with layout.changing(folder) as database:
                rows = database.execute(f"{part.oldest} LIMIT {_MOST_ROWS}").fetchall()
        except InputError:
            return
        # The same rows again could not be removed.
        if not rows or rows[0] == offered:
            return
        offered, size = rows[0], 0
        key = next((key for key, _, each in rows if (size := size + each) >= piece_bytes), rows[-1][0])
        yield Piece(
            part.rank, rows[0][1], f"the history's oldest {part.name}", functools.partial(_remove, folder, part, key)
        )


def _remove(folder: Path, part: _Part, key: float) -> int:
    before = size_of(layout.files_of(folder))
    with layout.changing(folder) as database:
        with database:
            database.execute("BEGIN IMMEDIATE")
            start, end, count = database.execute(part.extent, {"key": key}).fetchone()
            if start is not None and end is not None:
                losses.note_removal(database, losses.Loss(part.name, start, end, count))
            for removal in part.removals:
                database.execute(removal, {"key": key})
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return before - size_of(layout.files_of(folder))
