"""Phasors from a file, as a signal that can be played."""

import dataclasses
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from drivers.captures.scratch import Spool
from drivers.choice import Wanted
from drivers.device import Block, DeviceInfo, Floats
from drivers.phasors.choice import Phasor, choose_bay
from drivers.phasors.rows import Extras, spread

LONGEST_GAP_S = 3600.0
"""A longer gap in a file takes only this long on its time axis. The dates stay right."""
_BLOCK = 8192


class StoredPmu(NamedTuple):
    """All phasors of one PMU. A row of the spool has a report's place, and then its row with every phasor."""

    station: str
    phasors: Sequence[Phasor]
    spool: Spool
    info: DeviceInfo
    """Without its channels."""

    def signal(self, wanted: Wanted) -> "StoredPhasors":
        return StoredPhasors(self, wanted)


def new_spool(phasors: int) -> Spool:
    return Spool(1 + 2 * phasors + len(Extras._fields))


def keep_rows(spool: Spool, places: np.ndarray, rows: Floats) -> None:
    spool.put(len(spool), np.column_stack([places, rows]))


class StoredPhasors:
    def __init__(self, pmu: StoredPmu, wanted: Wanted) -> None:
        self._spool, whole, count = pmu.spool, pmu.info, len(pmu.phasors)
        bay = choose_bay(pmu.phasors, wanted)
        bay = bay._replace(line_to_line=bay.line_to_line or whole.line_to_line)
        columns = np.array(bay.columns)
        self._columns = 1 + np.concatenate([columns, count + columns, 2 * count + np.arange(len(Extras._fields))])
        info = bay.info(whole.name, pmu.phasors, whole.sample_rate, whole.nominal_frequency)
        first, last = (int(pmu.spool.get(row, 1)[0, 0]) for row in (0, len(pmu.spool) - 1))
        self.info = dataclasses.replace(
            info, paced=False, start_utc_ns=whole.start_utc_ns, first_index=first, sample_count=last + 1,
            notes=info.notes + whole.notes, warnings=whole.warnings, origin=whole.origin,
            why_nominal_frequency=whole.why_nominal_frequency,
        )  # fmt: skip

    def blocks(self, first_index: int = 0) -> Generator[Block]:
        index = max(first_index, self.info.first_index)
        for chunk in self._spool.chunks():
            places = chunk[:, 0].astype(np.int64)
            while index <= places[-1]:
                stop = min(index + _BLOCK, int(places[-1]) + 1)
                inside = slice(*places.searchsorted([index, stop]))
                yield Block(index, spread(places[inside], chunk[inside][:, self._columns], index, stop))
                index = stop
