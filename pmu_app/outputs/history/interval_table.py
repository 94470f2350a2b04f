"""The history's table of power quality. It has a block of each length of interval for each ten minutes."""

import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmu_app.outputs.history import layout
from pmu_app.quantities.class_a import LENGTHS_S, Interval, IntervalRows, merged

# A history has this table once power quality has been measured. A block's times span its samples.
_TABLE = """CREATE TABLE IF NOT EXISTS intervals (
    id INTEGER PRIMARY KEY, length TEXT NOT NULL, utc REAL NOT NULL, end_utc REAL NOT NULL, names BLOB NOT NULL,
    rows BLOB NOT NULL, UNIQUE (length, end_utc, utc)
)"""


def create(database: sqlite3.Connection) -> None:
    database.execute(_TABLE)


def add_blocks(database: sqlite3.Connection, blocks: Sequence[IntervalRows]) -> None:
    """Within the caller's transaction. A block that is there already stays."""
    for rows in blocks:
        create(database)
        ends_s, end_s = rows.ends_ns / 1e9, int(rows.ends_ns[-1]) // 1000 / 1e6
        start_s = round(float(ends_s[0] - rows.of("seconds")[0]), 3)
        names = zlib.compress(",".join(rows.names).encode(), 9)
        values = (rows.interval, start_s, end_s, names, layout.packed(np.column_stack([ends_s - end_s, rows.values])))
        database.execute("INSERT OR IGNORE INTO intervals VALUES (NULL, ?, ?, ?, ?, ?)", values)


def unpacked_block(row: Sequence[Any]) -> IntervalRows:
    _, interval, _, end_s, packed_names, data = row
    names = layout.checked_keys(zlib.decompress(bytes(packed_names)).decode("ascii", "replace").split(","))
    table = layout.unpacked(data, 1 + len(names))
    # To the millisecond, which is what 32 bits carry over ten minutes.
    ends_ns = np.rint((end_s + table[:, 0].astype(float)) * 1000).astype(np.int64) * 10**6
    return IntervalRows(interval, ends_ns, table[:, 1:], names)


def read_intervals(database: sqlite3.Connection, interval: Interval, start_s: float, end_s: float) -> IntervalRows:
    """Those that end in that time. The parts of one that a restart has cut are joined."""
    query = "SELECT * FROM intervals WHERE length = ? AND end_utc > ? AND end_utc < ? ORDER BY id"
    values = (interval, start_s, end_s + 2 * LENGTHS_S["10min"])
    found = database.execute(query, values).fetchall() if layout.has_table(database, "intervals") else []
    rows = IntervalRows.joined(interval, [unpacked_block(each).between(start_s, end_s) for each in found])
    if (np.diff(rows.ends_ns) > 0).all():
        return rows
    order = np.lexsort((-np.round(rows.of("seconds")), -rows.of("complete"), rows.ends_ns))
    rows = rows.chosen(order)
    _, firsts, counts = np.unique(rows.ends_ns, return_index=True, return_counts=True)
    for first, count in zip(firsts[counts > 1].tolist(), counts[counts > 1].tolist(), strict=True):
        # Where they are too long together, a time has come twice, and the longest or else the first stays.
        if rows.of("seconds")[first : first + count].sum() < LENGTHS_S[interval] + 0.5:
            rows.values[first] = merged(rows.values[first : first + count].astype(float), rows.names)
    return rows.chosen(firsts)


def first_interval_s(database: sqlite3.Connection) -> float | None:
    """When the first one begins."""
    query = "SELECT min(utc) FROM intervals WHERE length = '10s'"
    return database.execute(query).fetchone()[0] if layout.has_table(database, "intervals") else None
