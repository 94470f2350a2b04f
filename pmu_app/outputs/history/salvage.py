"""Copies all that can be read of a damaged history into a temporary one, and names the rest."""

import contextlib
import itertools
import math
import os
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmu_app.engine.recording_layout import StoredDevice
from pmu_app.outputs.history import interval_table, layout, losses
from pmu_app.outputs.history.losses import Loss
from pmu_app.quantities.intervals import COVERED, HIGHS, LOWS, TEN_MINUTES

Row = tuple[Any, ...]
# The blocks of the other two tables have checksums, and are most of the file, so they are checked as they are read.
_PLAIN_TABLES = ("runs", "events", "acknowledgements", "ten_minutes")
_ERRORS = (sqlite3.DatabaseError, zlib.error, ValueError, TypeError)
# How many keys are tried for a way past the damage, where nothing says what the last one is.
_MOST_TRIED = 20_000


class _Table(NamedTuple):
    name: str
    part: str
    span: Callable[[Row], tuple[float, float]]
    """The times of a row. It raises for one that makes no sense."""
    is_by_time: bool = False


def is_whole(folder: Path, database: sqlite3.Connection) -> bool:
    """As far as a quick look shows."""
    checks = (database.execute(f"PRAGMA quick_check({table})").fetchone() for table in _PLAIN_TABLES)
    return _size_past_last_page(folder) == 0 and all(found == ("ok",) for found in checks)


def salvage(folder: Path) -> tuple[sqlite3.Connection, list[Loss]]:
    """The copy has no name, and goes when it is closed. The history itself is not changed."""
    with contextlib.ExitStack() as stack, contextlib.ExitStack() as unless_done:
        if rest := _size_past_last_page(folder):
            # SQLite would fill the last page with zeros, and give those as values.
            whole = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pmu-history-")))
            for path in filter(Path.exists, layout.files_of(folder)[:2]):
                shutil.copyfile(path, whole / path.name)
            os.truncate(path := layout.files_of(whole)[0], path.stat().st_size - rest)
            folder = whole
        source = stack.enter_context(contextlib.closing(layout.open_to_read(folder, may_be_cut=True)))
        copy = sqlite3.connect("", check_same_thread=False)
        unless_done.callback(copy.close)
        copy.executescript(layout.TABLES)
        found = _Salvage(source, copy).run()
        copy.commit()
        unless_done.pop_all()
    return copy, found


def _size_past_last_page(folder: Path) -> int:
    with layout.files_of(folder)[0].open("rb") as file:
        head = file.read(18)
        page_size = max(int.from_bytes(head[16:]), 512)
        return file.seek(0, os.SEEK_END) % page_size if head.startswith(b"SQLite format 3") else 0


class _Salvage:
    def __init__(self, source: sqlite3.Connection, copy: sqlite3.Connection) -> None:
        self._source, self._copy = source, copy
        self._widths: dict[int, int] = {}
        """The number of channels in each run that can be read."""
        self._spans: dict[str, tuple[float, float]] = {}

    def run(self) -> list[Loss]:
        with contextlib.suppress(*_ERRORS):
            layout.add_quantities(self._copy, layout.stored_quantities(self._source))
        has_intervals = False
        with contextlib.suppress(*_ERRORS):
            has_intervals = layout.has_table(self._source, "intervals")
        interval_table.create(self._copy)
        found = [
            loss
            for table in (
                _Table("runs", losses.RUNS, self._run_span),
                _Table("events", losses.EVENTS, lambda row: (float(row[2]), float(row[3] or row[2]))),
                _Table("acknowledgements", losses.ACKNOWLEDGEMENTS, lambda row: (float(row[2]), float(row[2]))),
                _Table("ten_minutes", losses.TEN_MINUTES, _ten_minutes_span, is_by_time=True),
                _Table("seconds", losses.SECONDS, _seconds_span, is_by_time=True),
                _Table("waveforms", losses.WAVEFORMS, self._waveform_span),
                *[_Table("intervals", losses.INTERVALS, _intervals_span)] * has_intervals,
            )
            for loss in self._copy_table(table)
        ]
        self._stand_in_for_runs([loss for loss in found if loss.part == losses.RUNS])
        try:
            return found + losses.read_removals(self._source)
        except _ERRORS:
            is_explained = any(loss.part in (losses.EVENTS, losses.RUNS) for loss in found)
            # Without the list of removals, the numbers of the events still show whether any have gone.
            return found + ([] if is_explained else losses.read_removals(self._copy))

    def _copy_table(self, table: _Table) -> Iterator[Loss]:
        end, is_missing = -math.inf, False
        width = len(self._copy.execute(f"SELECT * FROM {table.name}").description)
        for row in self._rows(table):
            try:
                if row is None:
                    raise ValueError
                first, last = table.span(row)
                # A row of an earlier release lacks the last columns.
                values = (*row, *[None] * width)[:width]
                self._copy.execute(f"INSERT INTO {table.name} VALUES (?{', ?' * (width - 1)})", values)
            except _ERRORS:
                is_missing = True
                continue
            lowest, highest = self._spans.get(table.part, (first, last))
            self._spans[table.part] = min(lowest, first), max(highest, last)
            if is_missing:
                yield Loss(table.part, min(end, first), max(end, first), is_damage=True)
            # An event may last beyond the start of the next.
            end, is_missing = first if table.part == losses.EVENTS else last, False
        if is_missing:
            yield Loss(table.part, end, math.inf, is_damage=True)

    def _rows(self, table: _Table) -> Iterator[Row | None]:
        """In the order of their keys, and None wherever one or more cannot be read.

        Each row is looked up on its own, because a scan could not go on past a damaged page.
        """
        first, last = self._key_range(table)
        key, step = 0, TEN_MINUTES if table.is_by_time else 1
        while key < 2**62:
            try:
                query = f"SELECT min(rowid) FROM {table.name} WHERE rowid >= ?"
                if (found := self._source.execute(query, (key,)).fetchone()[0]) is None:
                    return
                is_readable = found >= key
            except _ERRORS:
                is_readable = False
            if not is_readable:
                yield None
                if (key := max(first, (key // step + 1) * step)) > max(last, first + _MOST_TRIED * (step == 1)):
                    return
                continue
            try:
                yield self._source.execute(f"SELECT * FROM {table.name} WHERE rowid = ?", (found,)).fetchone()
            except _ERRORS:
                yield None
            key = found + 1
            last = max(last, found + _MOST_TRIED * (step == 1))

    def _key_range(self, table: _Table) -> tuple[int, int]:
        """Where its keys may lie, as far as the rows that were saved so far can tell."""
        if not table.is_by_time:
            return 1, self._copy.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0]
        start, end = self._extent()
        first = int(start or 0) // TEN_MINUTES * TEN_MINUTES
        return first, int(min(end or 0, 2**32)) + TEN_MINUTES

    def _extent(self) -> tuple[float | None, float | None]:
        """Of the rows that were saved so far. Those of ten minutes count only where they reach beyond the others."""
        rough = (losses.ACKNOWLEDGEMENTS, losses.TEN_MINUTES, losses.INTERVALS)
        spans = [span for part, span in self._spans.items() if part not in rough]
        start, end = min((span[0] for span in spans), default=None), max((span[1] for span in spans), default=None)
        if coarse := self._spans.get(losses.TEN_MINUTES):
            start = coarse[0] if start is None or start >= coarse[0] + TEN_MINUTES else start
            end = coarse[1] if end is None or end <= coarse[1] - TEN_MINUTES else end
        return start, end

    def _stand_in_for_runs(self, lost: list[Loss]) -> None:
        """Runs without a device span the time of the lost ones, so that their trends and events are still shown."""
        start, end = self._extent()
        if not lost or start is None or end is None:
            return
        orphans = self._copy.execute("SELECT DISTINCT run FROM events WHERE run NOT IN (SELECT id FROM runs)")
        numbers = itertools.chain([number for (number,) in orphans], itertools.count(-1, -1))
        query = "INSERT INTO runs VALUES (?, 'unknown', 'unknown', '', ?, ?, 0, 1, NULL, NULL, '{}')"
        for loss, number in zip(lost, numbers, strict=False):
            self._copy.execute(query, (number, max(loss.start, start), max(min(loss.end, end), start)))

    def _run_span(self, row: Row) -> tuple[float, float]:
        self._widths[row[0]] = len(StoredDevice.model_validate_json(row[3]).channels)
        layout.limits_of(row[10])
        return float(row[4]), float(row[5])

    def _waveform_span(self, row: Row) -> tuple[float, float]:
        if row[1] not in self._widths or not row[3] > 0:
            raise ValueError("its channels or its rate are not known")
        layout.unpacked(row[6], self._widths[row[1]])
        return row[2] / 1e9 + row[5], row[2] / 1e9 + row[5]


def _ten_minutes_span(row: Row) -> tuple[float, float]:
    values = np.array(row[1:], float)
    if row[0] % TEN_MINUTES or not values[COVERED] >= 0 or (values[LOWS] > values[HIGHS]).any():
        raise ValueError("it is no row of ten minutes")
    return row[0], row[0] + TEN_MINUTES


def _intervals_span(row: Row) -> tuple[float, float]:
    interval_table.unpacked_block(row)
    return float(row[2]), float(row[3])


def _seconds_span(row: Row) -> tuple[float, float]:
    return row[0], int(layout.unpacked_seconds(*row).starts[-1]) + 1
