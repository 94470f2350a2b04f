"""Every report and event of a stretch of signal, kept in memory."""

import numpy as np
from numpy.typing import NDArray

from estimators.kernel import Records
from estimators.reports import Reports, report_dtype
from pmu_app.engine.output import Output
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.clock.status import ClockStatus
from pmu_app.measurement.update import Update, with_fields
from pmu_app.quantities.class_a import Interval, IntervalRows


class Gathered(Output):
    """An output."""

    def __init__(self) -> None:
        self._parts: list[tuple[Reports, NDArray[np.int64] | None]] = []
        self.statuses: list[ClockStatus] = []
        """For each report, if a PPS or the host's clock keeps the time."""
        self.angles: list[Records] = []
        self.intervals: dict[Interval, list[IntervalRows]] = {}
        self._events: dict[int, Event] = {}

    def handle(self, update: Update) -> None:
        self.keep(update)
        self.note(update.events)

    def keep(self, update: Update) -> None:
        """All but its events."""
        if update.angles is not None:
            self.angles.append(update.angles)
        for rows in update.intervals:
            self.intervals.setdefault(rows.interval, []).append(rows)
        if len(update.reports) or not self._parts:
            self._parts.append((update.reports, update.utc_ns))
            self.statuses += update.statuses or ()

    def note(self, events: list[Event]) -> None:
        self._events.update((event.number, event) for event in events)

    @property
    def events(self) -> list[Event]:
        return sorted(self._events.values(), key=lambda event: event.order)

    def joined(self) -> tuple[Reports, NDArray[np.int64] | None]:
        """The reports, with the fields of the first as in a log, and their dates if all have one."""
        parts = [part for part in self._parts if len(part[0])] or self._parts or [(np.empty(0, report_dtype()), None)]
        reports = np.concatenate([with_fields(each, parts[0][0].dtype) for each, _ in parts])
        dates = [each for _, each in parts if each is not None]
        return reports, np.concatenate(dates) if len(dates) == len(parts) else None
