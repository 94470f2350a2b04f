"""The log of each point against the reference, in order of time."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drivers.captures.writers import spreadsheet_text
from estimators.kernel import Records
from pmu_app.measurement.update import Update
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs.log_file import ANGLES
from pmu_app.outputs.logs.row_log import RowLog, stamps_of

COLUMNS = (
    "time",
    "utc",
    "point",
    "reference",
    "angle",
    "angle_bound",
    "frequency_difference",
    "voltage_ratio",
    "quality",
)
# No more rows than this wait for a point that has none of their time.
_MOST_WAITING = 200_000


class AngleLog:
    """A common output."""

    def __init__(self, path: Path, storage: Storage, pairs: Sequence[tuple[str, str]]) -> None:
        """For each point: its name, and that of its reference if it has one."""
        self._log = RowLog(path, ANGLES, storage)
        self._log.header = ",".join(COLUMNS).encode() + b"\n"
        self._names = [_cells(pair) for pair in pairs]
        self._reached = {place: -math.inf for place, (_, reference) in enumerate(pairs) if reference}
        self._waiting: list[tuple[int, Records]] = []
        self._count, self._written_to = 0, -math.inf

    def take(self, place: int, update: Update | None) -> None:
        if update is None:
            self._reached.pop(place, None)
        elif update.angles is not None:
            self._waiting.append((place, update.angles))
            self._reached[place], self._count = float(update.angles["order"][-1]), self._count + len(update.angles)
        until = min(self._reached.values(), default=math.inf) if self._count < _MOST_WAITING else math.inf
        if not self._waiting or until == self._written_to < math.inf:
            self._log.add([], None)
            return
        waiting, self._written_to = self._waiting, until
        ready = [(at, rows[rows["order"] <= until]) for at, rows in waiting]
        self._waiting = [(at, rest) for at, rows in waiting if len(rest := rows[rows["order"] > until])]
        self._count = sum(len(rows) for _, rows in self._waiting)
        places = np.concatenate([np.full(len(rows), at) for at, rows in ready])
        rows = np.concatenate([rows for _, rows in ready])
        order = np.lexsort((places, rows["order"].round(6)))
        self._write(places[order].tolist(), rows[order])

    def close(self) -> None:
        self._log.close()

    def _write(self, places: list[int], rows: Records) -> None:
        lines = []
        for place, stamp, (time, utc_ns, _, angle, bound, slip, ratio, quality) in zip(
            places, stamps_of(rows["utc_ns"]), rows.tolist(), strict=True
        ):
            # The bound is rounded up, so that it stays one.
            values = f"{angle:.6f},{1.0005 * bound:.4g},{slip:.6f},{ratio:.8g},{quality}".replace("nan", "")
            lines.append(f"{time:.9f},{stamp * bool(utc_ns)},{self._names[place]},{values}\n")
        self._log.add(lines, rows["utc_ns"] if rows["utc_ns"].all() else None)


def _cells(names: Sequence[str]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="").writerow(map(spreadsheet_text, names))
    return text.getvalue()
