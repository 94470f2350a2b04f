"""What a history no longer has: the parts that the disk budget has removed, and those that are damaged."""

import math
import sqlite3
from typing import NamedTuple

from pmu_app.outputs.history.layout import has_table
from pmu_app.results import formatting

WAVEFORMS, SECONDS, TEN_MINUTES = "waveforms", "trends by second", "trends by ten minutes"
EVENTS, RUNS, ACKNOWLEDGEMENTS = "events", "runs", "acknowledgements"
INTERVALS = "intervals of power quality"
GRAVEST_FIRST = (EVENTS, RUNS, INTERVALS, TEN_MINUTES, SECONDS, WAVEFORMS, ACKNOWLEDGEMENTS)
# A history has this table once something has been removed. The count is NULL where it is not known.
_TABLE = "CREATE TABLE removals (part TEXT PRIMARY KEY, start_utc REAL NOT NULL, end_utc REAL NOT NULL, count INTEGER)"
_NOTE = """
INSERT INTO removals VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    start_utc = min(start_utc, excluded.start_utc), end_utc = max(end_utc, excluded.end_utc),
    count = count + excluded.count"""
# Events are numbered from 1, so a history that was pruned before it had the table still shows that.
_UNNOTED = """
SELECT coalesce((SELECT min(utc) FROM events), (SELECT max(end_utc) FROM runs)) FROM sqlite_sequence
WHERE name = 'events' AND coalesce((SELECT min(id) FROM events), seq + 1) > 1"""


class Loss(NamedTuple):
    """All that is missing of that part lies between the two times, which may be infinite."""

    part: str
    start: float
    end: float
    rows: int | None = None
    is_damage: bool = False

    def describe(self) -> str:
        times = [
            f"{word} {formatting.utc_to_the_second(rounded(time))}"
            for word, time, rounded in (("from", self.start, math.floor), ("up to", self.end, math.ceil))
            if 0 < time < math.inf and (self.is_damage or word != "from")
        ]
        what = f"{self.rows} {self.part[:-1]}(s)" if self.rows else self.part
        return " ".join([what, *times, *["UTC"] * bool(times)])


def read_removals(database: sqlite3.Connection) -> list[Loss]:
    if has_table(database, "removals"):
        return [Loss(*row) for row in database.execute("SELECT * FROM removals")]
    return [Loss(EVENTS, 0.0, end) for (end,) in database.execute(_UNNOTED) if end]


def note_removal(database: sqlite3.Connection, removal: Loss) -> None:
    """Call this in the transaction that removes it, and before it does."""
    noted = [removal]
    if not has_table(database, "removals"):
        noted += read_removals(database)
        database.execute(_TABLE)
    database.executemany(_NOTE, [each[:4] for each in noted])
