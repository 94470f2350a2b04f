"""The dips and swells of a period in the cells of EN 50160, and the counts of its other events."""

import bisect
import collections
import math
from collections.abc import Iterable
from typing import Any

from pmu_app.measurement.alarms.events import DEPARTURES, Event

LONGEST_DIP_S, _LONGEST_SHORT_INTERRUPTION_S = 60.0, 180.0
# Each row by its letter and its lowest level in %, and the upper end of each column in seconds.
_DIP_ROWS, _DIP_ENDS_S = {"A": 80, "B": 70, "C": 40, "D": 5, "X": 0}, (0.2, 0.5, 1.0, 5.0, LONGEST_DIP_S)
_SWELL_ROWS, _SWELL_ENDS_S = {"S": 120, "T": 110}, (0.5, 5.0, LONGEST_DIP_S)
_COUNTS = {
    "short_interruptions": "Interruptions of up to 3 minutes",
    "long_interruptions": "Longer interruptions",
    "lasting": "Sags and swells of over a minute",
    "unfinished": "Sags, swells and interruptions whose end was not seen",
    "rvc": "Rapid voltage changes",
    "transient": "Transients",
}


class EventTables:
    def __init__(self, events: Iterable[Event], nominal_voltage: float | None, are_all: bool) -> None:
        """The events are in order of their starts. A sag that becomes an interruption counts as that alone."""
        self.are_all, self._nominal = are_all, nominal_voltage
        self.cells = collections.Counter[str]()
        self.counts = dict.fromkeys(_COUNTS, 0)
        self.largest: dict[str, float] = {}
        """Of the rapid changes and the transients, in %."""
        sag: Event | None = None
        for event in events:
            if event.kind in DEPARTURES:
                self.counts[event.kind] += event.count or 1
                self.largest[event.kind] = max(self.largest.get(event.kind, 0), 100 * (event.extreme_pu or 0))
            elif event.kind == "interruption":
                sag = None
                self._count(event)
            elif event.kind == "swell":
                self._count(event)
            elif event.kind == "sag":
                self._count(sag)
                sag = event
        self._count(sag)

    def dips(self) -> list[list[str]]:
        """With a header, as are the next two."""
        labels = ("80 to 90 %", "70 to 80 %", "40 to 70 %", "5 to 40 %", "Under 5 %")
        return self._table("Residual voltage", dict(zip(_DIP_ROWS, labels, strict=True)), _DIP_ENDS_S)

    def swells(self) -> list[list[str]]:
        return self._table("Highest voltage", {"S": "120 % or more", "T": "110 to 120 %"}, _SWELL_ENDS_S)

    def others(self) -> list[list[str]]:
        return [["Events", "Count", "Largest"]] + [
            [title, str(self.counts[key]), f"{self.largest[key]:.1f} %" if key in self.largest else ""]
            for key, title in _COUNTS.items()
            if self.counts[key] or key != "unfinished"
        ]

    def as_json(self) -> dict[str, Any]:
        def cells(rows: Iterable[str], ends: tuple[float, ...]) -> dict[str, int]:
            return {(cell := f"{row}{at + 1}"): self.cells[cell] for row in rows for at in range(len(ends))}

        tables = {"dips": cells(_DIP_ROWS, _DIP_ENDS_S), "swells": cells(_SWELL_ROWS, _SWELL_ENDS_S)}
        return tables | {"event_counts": self.counts, "has_all_events": self.are_all}

    def _table(self, title: str, labels: dict[str, str], ends: tuple[float, ...]) -> list[list[str]]:
        header = [title, *(f"to {1000 * end:g} ms" if end < 1 else f"to {end:g} s" for end in ends)]
        return [header] + [
            [label, *(str(self.cells[f"{row}{at + 1}"]) for at in range(len(ends)))] for row, label in labels.items()
        ]

    def _count(self, event: Event | None) -> None:
        if event is None:
            return
        if event.duration is None:
            self.counts["unfinished"] += 1
        elif event.kind == "interruption":
            self.counts[f"{'long' if event.duration > _LONGEST_SHORT_INTERRUPTION_S else 'short'}_interruptions"] += 1
        elif event.duration > LONGEST_DIP_S:
            self.counts["lasting"] += 1
        else:
            level = 100 * ((event.extreme or 0) / self._nominal if self._nominal else event.extreme_pu or math.nan)
            rows, ends = (_DIP_ROWS, _DIP_ENDS_S) if event.kind == "sag" else (_SWELL_ROWS, _SWELL_ENDS_S)
            # A user's own thresholds may have logged what the standard does not count.
            if level < 90 if event.kind == "sag" else level > 110:
                row = next(name for name, lowest in rows.items() if level >= lowest)
                self.cells[f"{row}{bisect.bisect_left(ends, event.duration) + 1}"] += 1
