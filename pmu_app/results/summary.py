"""The figures of a whole run, gathered in bounded memory."""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.device import Calibrated, DeviceInfo
from estimators.reports import BOUND_FIELDS, DISTURBED, PHASES, Quality, Reports
from pmu_app.engine.output import Output
from pmu_app.measurement.alarms.events import Event, event_columns
from pmu_app.measurement.modulation import Modulation, modulation_at
from pmu_app.measurement.update import Update
from pmu_app.quantities.catalogue import CATALOGUE, columns_of
from pmu_app.quantities.inputs import Inputs
from pmu_app.quantities.quantity import Aggregation, Column, Use
from pmu_app.quantities.statistics import Statistics, known
from pmu_app.results import formatting
from pmu_app.results.compliance.findings import Compliance
from pmu_app.results.faults.account import FaultAccounts
from pmu_app.results.initial import InitialValues
from pmu_app.results.power_quality import PowerQualitySummary
from pmu_app.results.reasons import reasons
from pmu_app.results.status import Bounds, whole_bounds

MOST_EVENTS = 10_000


class Summary(Output):
    """An output. Its statistics count the good reports, and the one report of a short record."""

    def __init__(self, info: DeviceInfo, name: str = "") -> None:
        """`name` is that of its point, if the run has several."""
        self.name, self.angle_qualities = name, collections.Counter[int]()
        self.info, self.columns = info, columns_of(info, Use.JSON)
        self._latest: Update | None = None
        self.statistics, self._initial = Statistics(info, self.columns), InitialValues(info)
        self.power_quality = PowerQualitySummary(info) if info.has_power_quality else None
        self.compliance: Compliance | None = None
        """The verdict of a standard on it, if one was asked for."""
        self.faults = FaultAccounts(info)
        self._tone: dict[str, float] | None = None
        self.modulation: Modulation | None = None
        self.is_tone_of_modulation = False
        self.qualities, self.current_qualities = collections.Counter[int](), collections.Counter[int]()
        """How many reports have each combination of flags."""
        self._largest_bounds = np.full(len(BOUND_FIELDS), np.nan)
        self._clock_states = collections.Counter[str]()
        self.disturbed_hz = 0.0
        """The sum of the frequencies of the reports that have no flag but `disturbed`."""
        self._events: dict[int, Event] = {}
        self.event_count = 0
        self._estimators: list[tuple[str, float]] = []
        """Each one that has run, with the time at which it took over."""
        self._cycle_rms = np.full((2, len(info.voltages)), np.nan)
        self._messages = [*((text, False) for text in info.notes), *((text, True) for text in info.warnings)]

    def handle(self, update: Update) -> None:
        self._latest = update
        self.statistics.add(update.rows)
        self._initial.handle(update)
        self.faults.handle(update)
        if self.power_quality:
            self.power_quality.handle(update)
        if update.angles is not None:
            self.angle_qualities.update(update.angles["quality"].tolist())
        if len(reports := update.reports):
            if self.info.has_samples and [name for name, _ in self._estimators[-1:]] != [update.settings.estimator]:
                self._estimators.append((update.settings.estimator, float(reports["time"][0])))
            self.qualities.update(reports["quality"].tolist())
            self._clock_states.update(each.state for each in update.statuses or ())
            if self.info.currents:
                self.current_qualities.update(reports["current_quality"].tolist())
            if self.info.calibrated and len(good := reports[reports["quality"] == 0]):
                self._largest_bounds = np.fmax(self._largest_bounds, [good[name].max() for name in BOUND_FIELDS])
            self.disturbed_hz += float(reports["frequency"].sum(where=reports["quality"] == DISTURBED))
            self._note_tones(reports, update.modulations)
        if self.info.voltages and self.info.has_samples and len(rms := update.rms.values):
            # NumPy reduces a tall table far faster in this order.
            (low, high), rms = self._cycle_rms, np.asfortranarray(rms)
            self._cycle_rms = np.array([np.fmin(low, np.fmin.reduce(rms)), np.fmax(high, np.fmax.reduce(rms))])
        for event in update.events:
            self.event_count = max(self.event_count, event.number + 1)
            if event.number < MOST_EVENTS:
                self._events[event.number] = event
        self._messages += update.messages[: 200 - len(self._messages)]

    @property
    def events(self) -> list[Event]:
        return sorted(self._events.values(), key=lambda event: event.order)

    @property
    def listed_to_s(self) -> float:
        """How far `events` is complete."""
        if self.event_count > MOST_EVENTS:
            return self._events[MOST_EVENTS - 1].start
        return self._latest.end_index / self.info.sample_rate if self._latest else 0.0

    def as_json(self) -> dict[str, Any]:
        info, latest = self.info, self._latest
        initial, why_initial = self._initial.values(self.events)
        # A phase that the source lacks keeps its keys.
        listed = [
            column
            for quantity in CATALOGUE
            if Use.JSON in quantity.uses and (info.currents or Inputs.CURRENTS not in quantity.needs)
            if info.reference or Inputs.REFERENCE not in quantity.needs
            for column in quantity.columns(info, with_absent=True)
        ]
        return {
            "source": info.name,
            "channels": [channel.name for channel in info.voltages],
            "line_to_line": info.line_to_line,
            "unit": info.unit,
            "sample_rate": info.sample_rate,
            "duration": (latest.end_index - info.first_index) / info.sample_rate if latest else 0.0,
            "start_utc": formatting.utc(info.start_utc_ns) or None,
            "estimator": latest.settings.estimator if latest and info.has_samples else None,
            "nominal_frequency": latest.nominal.frequency if latest else None,
            "nominal_voltage": latest.nominal.voltage if latest else None,
            "reports": self.qualities.total(),
            "good_reports": self.qualities[0],
            "flagged_reports": count_flags(self.qualities),
            **{column.field: self._figures(column) for column in listed},
            "initial": {each.field: initial.get(each.key) for each in listed if Use.INITIAL in each.quantity.uses},
            "event_count": self.event_count,
            "events": [
                {name: getattr(event, name, None) for name in event_columns(info)}
                | {"utc": formatting.utc(event.utc_ns) or None}
                for event in self.events
            ],
            "notes": [text for text, is_warning in self._messages if not is_warning],
            "warnings": [text for text, is_warning in self._messages if is_warning],
            "inputs": [dataclasses.asdict(each) for each in info.inputs],
            "why": reasons(info, latest) | {"initial": why_initial},
            "tone": self._tone,
            "current_channels": [channel.name for channel in info.currents],
            **(self._of_currents() if info.currents else {}),
            "cycle_rms": {
                phase: {"min": low, "max": high}
                for phase, (low, high) in zip(PHASES, self._cycle_rms.T.tolist(), strict=False)
                if math.isfinite(low + high)
            },
            "modulation": self.modulation._asdict() if self.modulation else None,
            "estimators": [{"name": name, "start": start} for name, start in self._estimators],
            "clock": dict(self._clock_states),
            **({"reception": known_values(latest.reception._asdict())} if latest and latest.reception else {}),
            **({"name": self.name, "reference": info.reference or None} if self.name else {}),
            **(
                {"angles": self.angle_qualities.total(), "good_angles": self.angle_qualities[0]}
                if info.reference
                else {}
            ),
            **({"power_quality": self.power_quality.as_json()} if self.power_quality else {}),
            **({"compliance": self.compliance.as_json()} if self.compliance else {}),
            "faults": [each.as_json() for each in self.faults.accounts()],
            "faults_sought": self.faults.has_looked,
            "fault_hints": [each._asdict() for each in self.faults.hints],
            **({"uncertainty": self._uncertainty(info.calibrated, latest)} if info.calibrated and latest else {}),
        }

    def _uncertainty(self, calibrated: Calibrated, latest: Update) -> dict[str, dict[str, float | None]]:
        signal, hertz = Bounds(*self._largest_bounds.tolist()), latest.nominal.frequency
        parts = {"signal": signal, "calibration": whole_bounds(Bounds(0, 0, 0), calibrated, hertz)}
        parts["whole"] = whole_bounds(signal, calibrated, hertz)
        return {
            name: {"tve_percent": known(each.tve_percent), "frequency": known(each.frequency)}
            for name, each in parts.items()
        }

    def _figures(self, column: Column) -> dict[str, float | None] | float | None:
        found, quantity = self.statistics.of(column), column.quantity
        # The pauses of a burst-fired heater say nothing of its power.
        is_partial = 2 * self.statistics.counted[quantity.meter] < self.qualities.total()
        if is_partial and quantity.flag_rule.forgiven and Use.TABLE in quantity.uses:
            return dict.fromkeys(found)
        return found["mean"] if quantity.aggregation is Aggregation.LAST else found

    def _of_currents(self) -> dict[str, Any]:
        counted, currents = self.statistics.counted, self.info.currents
        return {
            "current_unit": currents[0].unit,
            "good_current_reports": self.current_qualities[0],
            "flagged_current_reports": count_flags(self.current_qualities),
            "counted_current_reports": counted["reported.CurrentReports"],
            "counted_power_reports": counted[
                "reported.PowerReports" if self.info.voltages else "reported.CurrentReports"
            ],
        }

    def _note_tones(self, reports: Reports, modulations: tuple[Modulation, ...]) -> None:
        known = [self.modulation] if self.modulation else []
        self.modulation = max([*known, *modulations], key=lambda each: each.percent, default=None)
        report = reports[np.argmax(np.fmax(reports["tone_percent"], 0))]
        if report["tone_percent"] > (self._tone["percent"] if self._tone else 0):
            fields = {"frequency": "tone_frequency", "percent": "tone_percent", "time": "time"}
            self._tone = {key: float(report[name]) for key, name in fields.items()}
            modulation = modulation_at(modulations, report["time"])
            self.is_tone_of_modulation = bool(modulation and modulation.has_tone(report))


def known_values(values: dict[str, Any]) -> dict[str, Any]:
    """With None for each number that JSON cannot hold."""
    return {key: known(value) if isinstance(value, float) else value for key, value in values.items()}


def count_flags(qualities: collections.Counter[int]) -> dict[str, int]:
    counts = {flag: sum(count for quality, count in qualities.items() if quality & flag) for flag in Quality}
    return {flag.describe(): count for flag, count in counts.items() if count}


def json_of_points(summaries: Sequence[Summary]) -> dict[str, Any]:
    """That of the first point, with all of them under `points` if there are several."""
    found = [each.as_json() for each in summaries]
    return found[0] | ({"points": found} if len(found) > 1 else {})
