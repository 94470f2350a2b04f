"""A recording's clock.csv: the knots of the host's clock, for as long as it has their samples."""

import collections
import contextlib
import itertools
from collections.abc import Iterable
from pathlib import Path

from drivers.errors import InputError
from drivers.stored_files import replacing
from pmu_app.engine import recording_layout as layout
from pmu_app.measurement.clock.host import HostKnot
from pmu_app.outputs.disk.budget import Budget
from pmu_app.outputs.disk.outage import replace_end

# While the disk is full the samples are lost, so older knots would date nothing.
_MOST_WAITING = 10_000


class ClockLog:
    def __init__(self, folder: Path, budget: Budget, in_force: HostKnot | None) -> None:
        self._path, self._budget, self._in_force = folder / layout.CLOCK_LOG, budget, in_force
        self._newest: list[HostKnot] = []
        self._trimmed_to = 0
        self.begin_again()

    def begin_again(self) -> None:
        """In a new file, from the knot that was in force before the latest update."""
        self._needs_header = True
        self._waiting = collections.deque(filter(None, [self._in_force, *self._newest]), _MOST_WAITING)

    def take(self, knots: Iterable[HostKnot]) -> None:
        """Those of one update."""
        self._in_force, self._newest = self._newest[-1] if self._newest else self._in_force, list(knots)
        self._waiting.extend(self._newest)

    def write(self) -> None:
        if not (self._waiting or self._needs_header):
            return
        rows = "".join(map(layout.knot_row, self._waiting))
        self._budget.spend(len(rows))
        with self._path.open("ab", buffering=0) as file:
            replace_end(file, size := file.tell(), size, (layout.CLOCK_HEADER * (not size) + rows).encode())
        self._needs_header = False
        self._waiting.clear()

    def trim(self, first_index: int) -> None:
        """Keeps the knot in force at that sample, and all later ones. If it cannot be done now, it is the next time."""
        if first_index <= self._trimmed_to:
            return
        with contextlib.suppress(InputError, ValueError):
            with replacing(self._path) as temporary, self._path.open("rb") as old, temporary.open("wb") as new:
                header, kept = old.readline(), b""
                while (row := old.readline()) and float(row.partition(b",")[0]) <= first_index:
                    kept = row
                new.writelines(itertools.chain([header, kept, row], old))
            self._trimmed_to = first_index
