"""Adds seconds to the history, and keeps the row of their ten minutes in step."""

import sqlite3

import numpy as np

from pmu_app.outputs.history import layout
from pmu_app.quantities.intervals import NO_INTERVALS, TEN_MINUTES, Intervals, column_names, joined


def read_seconds(database: sqlite3.Connection, start: int, end: int) -> Intervals:
    query = "SELECT * FROM seconds WHERE utc >= ? AND utc < ? ORDER BY utc"
    blocks = database.execute(query, (start // TEN_MINUTES * TEN_MINUTES, end)).fetchall()
    found = joined([layout.unpacked_seconds(*block) for block in blocks])
    return found.chosen(slice(*np.searchsorted(found.starts, [start, end])))


class TrendTables:
    """Each commit adds a small block. When their ten minutes are over they become one, which packs far better."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._start, self._open = -1, NO_INTERVALS

    def add(self, seconds: Intervals) -> int:
        """Within the caller's transaction. Seconds that are there already stay, and their count is returned."""
        repeated = 0
        for start in np.unique(seconds.starts // TEN_MINUTES * TEN_MINUTES).tolist():
            if start != self._start:
                self.compact()
                self._start, self._open = start, read_seconds(self._database, start, start + TEN_MINUTES)
            part = seconds.chosen(slice(*np.searchsorted(seconds.starts, [start, start + TEN_MINUTES])))
            new = part.chosen(~np.isin(part.starts, self._open.starts))
            repeated += len(part.starts) - len(new.starts)
            if len(new.starts):
                self._open = joined([self._open, new])
                if len(self._open.starts) == TEN_MINUTES:
                    self._write_as_one()
                else:
                    self._database.execute("INSERT INTO seconds VALUES (?, ?, ?)", layout.packed_seconds(new))
                self._write_ten_minutes(self._open.merged(TEN_MINUTES))
        return repeated

    def compact(self) -> None:
        if 0 < len(self._open.starts) < TEN_MINUTES:
            self._write_as_one()

    def forget(self) -> None:
        """Drops what it holds of the open ten minutes, after a transaction has failed."""
        self._start, self._open = -1, NO_INTERVALS

    def _write_ten_minutes(self, interval: Intervals) -> None:
        names = column_names(interval.quantities)
        layout.add_quantities(self._database, interval.quantities)
        self._database.execute(
            f"INSERT INTO ten_minutes (utc, {', '.join(names)}) VALUES (?{', ?' * len(names)}) ON CONFLICT DO UPDATE "
            f"SET {', '.join(f'{name} = excluded.{name}' for name in names)} WHERE excluded.covered >= covered",
            (int(interval.starts[0]), *interval.rows[0].tolist()),
        )

    def _write_as_one(self) -> None:
        self._database.execute(
            "DELETE FROM seconds WHERE utc >= ? AND utc < ?", (self._start, self._start + TEN_MINUTES)
        )
        self._database.execute("INSERT INTO seconds VALUES (?, ?, ?)", layout.packed_seconds(self._open))
