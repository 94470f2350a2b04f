"""All that a summary says of each fault, in primary values where the record states its transformers."""

from typing import Any, NamedTuple

from drivers.device import DeviceInfo, Role
from pmu_app.engine.output import Output
from pmu_app.measurement.faults.fault import Fault, Hint, PoleChange
from pmu_app.measurement.faults.watch import looks_for_faults
from pmu_app.measurement.update import Update
from pmu_app.results import formatting
from pmu_app.results.faults.locator import Placing, RemoteEnd, locate
from pmu_app.results.statuses import Change, Status
from pmu_app.settings.line import LineSettings

MOST_FAULTS = 1000
_MOST_STATUS_CHANGES, _MOST_OF_A_FAULT = 10_000, 100
# Cycles: a status may be stamped so long before the inception, and a reclosure fails by a fault so soon.
_EARLY_STATUS, _FAILED_WITHIN = 1.0, 15.0
# Seconds after the clearing, or the last pole's change, for which status changes belong to a fault.
_STATUS_AFTER_S = 5.0


class Account(NamedTuple):
    fault: Fault
    utc_ns: int | None
    to_primary: float
    """For its currents."""
    placing: Placing
    line_km: float | None
    poles: list[PoleChange]
    """Up to the next fault."""
    status_changes: list[Change]
    is_followed_by_fault: bool
    """The next one comes with the reclosure."""
    follows_reclosure: bool

    @property
    def reclosure(self) -> float | None:
        return next((each.time for each in self.poles if not each.is_open), None)

    @property
    def dead_time(self) -> float | None:
        """From the last opening before the reclosure."""
        reclosure = self.reclosure
        return reclosure and reclosure - max(each.time for each in self.poles if each.time < reclosure)

    def as_json(self) -> dict[str, Any]:
        fault, (location, note), amps = self.fault, self.placing, self.to_primary
        inception = fault.inception if fault.before else None
        return {
            "type": fault.type,
            "inception": inception,
            "clearing": fault.clearing if fault.is_clearing_seen else None,
            "current_rms": amps * fault.current_rms,
            "direction": fault.direction,
            "distance_km": location.km if location else None,
            "distance_bound_km": location.bound_km if location else None,
            "method": location.method if location else None,
            "distance_note": note or None,
            "utc": formatting.utc(self.utc_ns) or None if fault.before else None,
            "current_peak": amps * fault.current_peak,
            "current_before": fault.current_before and amps * fault.current_before,
            "time_constant": fault.time_constant,
            "beyond_transformer": fault.is_beyond_transformer,
            "evolution": [each._asdict() for each in fault.evolution],
            "saturation": [each._asdict() for each in fault.saturation],
            "poles": [
                {"time": time, "phase": phase, "state": "open" if is_open else "closed"}
                for time, phase, is_open in self.poles
            ],
            "reclosure": self.reclosure,
            "dead_time": self.dead_time,
            "follows_reclosure": self.follows_reclosure,
            "status_changes": [
                {"name": name, "value": value, "time": time, "after_inception": inception and time - inception}
                for time, name, value in self.status_changes
            ],
            "may_be_two": fault.may_be_two,
            "type_by_voltages": fault.type_by_voltages or None,
        }  # fmt: skip


class FaultAccounts(Output):
    """An output."""

    def __init__(self, info: DeviceInfo) -> None:
        self._info, self._line = info, LineSettings()
        self.remote: RemoteEnd | None = None
        self.has_looked = False
        """If not, nothing is known of faults, and no list of them may be given."""
        self.hints: list[Hint] = []
        self._faults: dict[float, Fault] = {}
        self._dates: dict[float, int | None] = {}
        self._placings: dict[float, tuple[Fault, Placing]] = {}
        self._statuses = [Status(each.name) for each in info.having(Role.STATUS)] * looks_for_faults(info)

    def handle(self, update: Update) -> None:
        info, self._line = self._info, update.settings.line
        self.has_looked |= looks_for_faults(info) and update.settings.alarms.faults
        self.hints += update.hints[: MOST_FAULTS - len(self.hints)]
        for fault in update.faults:
            if fault.inception in self._faults or len(self._faults) < MOST_FAULTS:
                self._faults[fault.inception] = fault
        if update.faults:
            self._dates |= {each.start: each.utc_ns for each in update.events if each.start in self._faults}
        for status, column in zip(self._statuses, info.columns(Role.STATUS), strict=False):
            if len(status.times) < _MOST_STATUS_CHANGES:
                status.add(update.raw[:, column], update.first_index, info.sample_rate)

    @property
    def faults(self) -> list[Fault]:
        return list(self._faults.values())

    def at(self, inception: float) -> Fault | None:
        return self._faults.get(inception)

    def accounts(self) -> list[Account]:
        found, faults = list[Account](), self.faults
        for fault, following in zip(faults, [*faults[1:], None], strict=False):
            cycle, until = 1 / fault.frequency, following.inception if following else float("inf")
            poles = [each for each in fault.poles if each.time < until + cycle / 2]
            closed = [each.time for each in poles if not each.is_open]
            last = max([fault.clearing or until, *(each.time for each in poles)]) + _STATUS_AFTER_S
            changes = self._changes(fault.inception - _EARLY_STATUS * cycle, min(last, until - _EARLY_STATUS * cycle))
            found.append(
                Account(
                    fault, self._dates.get(fault.inception), self._info.currents[0].transformer.to_primary,
                    self._placing(fault), self._line.length_km, poles, changes,
                    bool(closed) and until - closed[0] < _FAILED_WITHIN * cycle,
                    bool(found) and found[-1].is_followed_by_fault,
                )
            )  # fmt: skip
        return found

    def _placing(self, fault: Fault) -> Placing:
        known = self._placings.get(fault.inception)
        if known is None or known[0] is not fault:
            known = self._placings[fault.inception] = fault, locate(fault, self._info, self._line, self.remote)
        return known[1]

    def _changes(self, start: float, end: float) -> list[Change]:
        found = [
            Change(time, status.name, value)
            for status in self._statuses
            for time, value in zip(*(each[1:].tolist() for each in status.between(start, end)), strict=True)
        ]
        return sorted(found, key=lambda change: change.time)[:_MOST_OF_A_FAULT]
