"""The figures of a whole run, gathered in bounded memory."""

import collections
import dataclasses
import math
from typing import Any

import numpy as np

from drivers.device import DeviceInfo
from estimators.reports import BOUND_FIELDS, DISTURBED, PHASES, SHORT_RECORD, Reports
from pmu_app.engine.problems import printable
from pmu_app.measurement.alarms.events import Event, event_columns
from pmu_app.measurement.alarms.voltage import VOLTAGE_KINDS
from pmu_app.measurement.modulation import Modulation, modulation_at
from pmu_app.measurement.nominal import LEAST_CYCLES, SteadyCycles
from pmu_app.measurement.update import Update
from pmu_app.results import formatting
from pmu_app.results.current_summary import CurrentSummary, Stretch, count_flags
from pmu_app.results.current_text import current_rows
from pmu_app.results.reasons import describe_cycles, reasons
from pmu_app.results.statistics import Statistics

_FIELDS = ("frequency", "rocof", *(f"{phase}_rms" for phase in PHASES))
MOST_EVENTS = 10_000
_EVENTS_SHOWN = 50
_FIRST_S = 1.0
# One change can disturb this many reports, which in a brief record are all of them.
_FEW_REPORTS = 4
# Shares of nominal: how far a fitted frequency may be off, how far the first report's voltage may be from the fit,
# and how far the later ones' may be from the first.
_INITIAL_REACH, _INITIAL_AGREEMENT, _INITIAL_STEP = 0.1, 0.005, 0.02


class Summary:
    """An output. Statistics count only good reports, and the one report of a short record."""

    def __init__(self, info: DeviceInfo) -> None:
        self._info = info
        self._latest: Update | None = None
        self._statistics = Statistics((*_FIELDS, *BOUND_FIELDS))
        self._disturbed = Statistics(("frequency",))
        self._interfered_from = math.inf
        self._tone: dict[str, float] | None = None
        self._modulation: Modulation | None = None
        self._is_tone_of_modulation = False
        self._first_reports: list[Reports] = []
        self._qualities: collections.Counter[int] = collections.Counter()
        self._events: dict[int, Event] = {}
        self.event_count = 0
        self._cycle_rms = np.full((2, len(info.voltages)), np.nan)
        self._currents = CurrentSummary(info) if info.currents else None
        self._messages = [*((text, False) for text in info.notes), *((text, True) for text in info.warnings)]

    def handle(self, update: Update) -> None:
        self._latest = update
        reports = update.reports
        if len(reports):
            self._qualities.update(reports["quality"].tolist())
            usable = reports[reports["quality"] & ~SHORT_RECORD == 0]
            self._statistics.add(usable)
            self._disturbed.add(reports[reports["quality"] == DISTURBED])
            self._note_tones(reports, update.modulations)
            if len(usable) and (not self._first_reports or usable["time"][0] < self._first_until()):
                self._first_reports.append(usable[["time", *_FIELDS]])
        if self._info.voltages and len(rms := update.rms.values):
            low, high = self._cycle_rms
            self._cycle_rms = np.array([np.fmin(low, np.fmin.reduce(rms)), np.fmax(high, np.fmax.reduce(rms))])
        if self._currents:
            self._currents.handle(update)
        for event in update.events:
            self.event_count = max(self.event_count, event.number + 1)
            if event.number < MOST_EVENTS:
                self._events[event.number] = event
        self._messages += update.messages[: 200 - len(self._messages)]

    def close(self) -> None:
        pass

    @property
    def events(self) -> list[Event]:
        return sorted(self._events.values(), key=lambda event: event.order)

    @property
    def listed_to_s(self) -> float:
        """How far `events` is complete."""
        if self.event_count > MOST_EVENTS:
            return self._events[MOST_EVENTS - 1].start
        return self._latest.end_index / self._info.sample_rate if self._latest else 0.0

    def as_json(self) -> dict[str, Any]:
        info, latest = self._info, self._latest
        initial, why_initial, stretch = self._initial()
        return {
            "source": info.name,
            "channels": [channel.name for channel in info.voltages],
            "line_to_line": info.line_to_line,
            "unit": info.unit,
            "sample_rate": info.sample_rate,
            "duration": (latest.end_index - info.first_index) / info.sample_rate if latest else 0.0,
            "start_utc": formatting.utc(info.start_utc_ns) or None,
            "estimator": latest.settings.estimator if latest else None,
            "nominal_frequency": latest.nominal.frequency if latest else None,
            "nominal_voltage": latest.nominal.voltage if latest else None,
            "reports": self._qualities.total(),
            "good_reports": self._qualities[0],
            "flagged_reports": count_flags(self._qualities),
            **{name: self._statistics.of(name) for name in _FIELDS},
            "initial": initial | (self._currents.initial(stretch) if self._currents else {}),
            "event_count": self.event_count,
            "events": [
                {name: getattr(event, name, None) for name in event_columns(bool(info.currents))}
                | {"utc": formatting.utc(event.utc_ns) or None}
                for event in self.events
            ],
            "notes": [text for text, is_warning in self._messages if not is_warning],
            "warnings": [text for text, is_warning in self._messages if is_warning],
            "inputs": [dataclasses.asdict(each) for each in info.inputs],
            "why": reasons(info, latest) | {"initial": why_initial},
            **{name: self._statistics.of(name) for name in BOUND_FIELDS},
            "tone": self._tone,
            **(self._currents.as_json() if self._currents else {"current_channels": []}),
            "cycle_rms": {
                phase: {"min": low, "max": high}
                for phase, (low, high) in zip(PHASES, self._cycle_rms.T.tolist(), strict=False)
                if math.isfinite(low + high)
            },
            "modulation": self._modulation._asdict() if self._modulation else None,
        }

    def as_text(self) -> str:
        found, info = self.as_json(), self._info
        unit, nominal = found["unit"], found["nominal_voltage"]
        dated = f", from {found['start_utc']}" if found["start_utc"] else ""
        rows = [
            ("Source", f"{info.name}: {found['duration']:.3f} s at {info.sample_rate:.7g} S/s{dated}"),
            ("Channels", formatting.describe_channels(info)),
            (
                "Nominal",
                f"{found['nominal_frequency'] or 0:g} Hz"
                + f", {formatting.amount(nominal, unit)}" * bool(info.voltages),
            ),
            ("Reports", f"{found['reports']} by {found['estimator']}: {_describe_qualities(self._qualities)}"),
        ]
        if self._currents and info.voltages:
            rows.append(("", f"of the currents: {_describe_qualities(self._currents.qualities)}"))

        def figures(name: str) -> list[float | None]:
            return [found["initial"][name], *found[name].values()]

        def columns(cells: list[str]) -> str:
            return "".join(f" {cell:>12}" for cell in cells)

        heading = ("", columns(["initial", "mean", "min", "max"]))
        if self._statistics.count or found["initial"]["va_rms"] is not None:
            rows += [("Values", "of the fundamental, over the good reports"), heading]
            rows.append(("Frequency", columns([formatting.number(value, 3, "Hz") for value in figures("frequency")])))
            for label, phase in zip(formatting.phase_names(info), PHASES, strict=False):
                rows.append((label, columns([formatting.amount(v, unit, nominal) for v in figures(f"{phase}_rms")])))
        else:
            rows.append(("Frequency", f"no valid value: {self._why_none()}"))
        if self._currents:
            rows += [heading] * (heading not in rows)
            rows += [(label, row if isinstance(row, str) else columns(row)) for label, row in current_rows(found, info)]
        if found["cycle_rms"]:
            names, (lows, highs) = formatting.phase_names(info), self._cycle_rms
            low, high = (
                f"{formatting.amount(float(values[at]), unit, nominal)} on {names[at]}"
                for values, at in ((lows, np.nanargmin(lows)), (highs, np.nanargmax(highs)))
            )
            rows.append(("Extremes", f"{low} and {high}, in the true RMS of any cycle, events included"))
        if (hertz := found["frequency_bound"]["mean"]) is not None:
            bounds = f"±{1e3 * hertz:.1f} mHz"
            if (percent := found["tve_bound"]["mean"]) is not None:
                bounds += f" and {percent:.2f} % TVE"
            rows.append(("Bounds", f"{bounds}, on average over the good reports"))
            if self._currents and (percent := found["current_tve_bound"]["mean"]) is not None:
                rows.append(("", f"{percent:.2f} % TVE for the currents, on average"))
        if modulation := self._modulation:
            rows.append(("Modulation", f"{formatting.modulation(modulation)}, the deepest, at {modulation.time:.2f} s"))
        if (tone := self._tone) and not self._is_tone_of_modulation:
            strongest = formatting.tone(tone["percent"], tone["frequency"])
            rows.append(("Tone", f"{strongest}, the strongest that is no harmonic, at {tone['time']:.2f} s"))
        rows.append(("Events", str(self.event_count or "none")))
        rows += [
            ("", formatting.describe_event(event, formatting.Units.of(info))) for event in self.events[:_EVENTS_SHOWN]
        ]
        if self.event_count > _EVENTS_SHOWN:
            more = f"{self.event_count - _EVENTS_SHOWN} more ({formatting.count_kinds(self.events[_EVENTS_SHOWN:])})"
            rows.append(("", f"and {more}, which --events FILE.csv lists"))
        return printable("\n".join(f"{label:<11}{text}" for label, text in rows))

    def _note_tones(self, reports: Reports, modulations: tuple[Modulation, ...]) -> None:
        known = [self._modulation] if self._modulation else []
        self._modulation = max([*known, *modulations], key=lambda each: each.percent, default=None)
        interfered = reports["time"][reports["tone_percent"] > 100 * _INITIAL_AGREEMENT]
        self._interfered_from = float(interfered.min(initial=self._interfered_from))
        report = reports[np.argmax(np.fmax(reports["tone_percent"], 0))]
        if report["tone_percent"] > (self._tone["percent"] if self._tone else 0):
            fields = {"frequency": "tone_frequency", "percent": "tone_percent", "time": "time"}
            self._tone = {key: float(report[name]) for key, name in fields.items()}
            modulation = modulation_at(modulations, report["time"])
            self._is_tone_of_modulation = bool(modulation and modulation.has_tone(report))

    def _why_none(self) -> str:
        counts = {name: count for name, count in count_flags(self._qualities).items() if name != "short record"}
        if not counts:
            return "the run was too short"
        if len(counts) > 1:
            counts.pop("gap", None)
        commonest = max(counts, key=lambda name: counts[name])
        if commonest == "disturbed" and (mean := self._disturbed.of("frequency")["mean"]):
            return f"the reports are flagged disturbed, and their mean is {mean:.2f} Hz"
        return (
            f"no {self._info.leading_role.value} is present"
            if commonest == "no signal"
            else f"the reports are flagged {commonest}"
        )

    def _first_until(self) -> float:
        return float(self._first_reports[0]["time"][0]) + _FIRST_S

    def _initial(self) -> tuple[dict[str, float | None], str, Stretch | None]:
        """The values from before the first event, and where they come from."""
        first = self._first_second()
        if (steady := self._cycles_before_the_reports()) is None:
            why = f"The mean of the first {first.count} good report(s)." if first.count else "No report is good."
            _, start, end = first.of("time").values()
            stretch = None if start is None or end is None else Stretch(start, end, is_fit=False)
            return {name: first.of(name)["mean"] for name in _FIELDS}, why, stretch
        frequency = steady.fit.frequency if steady.cycles >= LEAST_CYCLES else None
        values = [frequency, None, *steady.fit.rms.tolist(), None, None]
        why = f"A fit of {describe_cycles(steady)}, because no good report shows them."
        return dict(zip(_FIELDS, values, strict=False)), why, Stretch(steady.start_s, steady.end_s, is_fit=True)

    def _cycles_before_the_reports(self) -> SteadyCycles | None:
        """The first steady cycles, if the voltage had changed by the first good report."""
        steady = self._latest.steady if self._latest else None
        if not self._latest or not steady or not steady.is_steady or not self._info.voltages:
            return None
        is_in_range = abs(steady.fit.frequency / self._latest.nominal.frequency - 1) < _INITIAL_REACH
        if not is_in_range or any(event.kind == "clipping" and event.start < steady.end_s for event in self.events):
            return None
        # A tone bends a fit of a few cycles far more than it does the reports.
        if self._interfered_from < steady.end_s + _FIRST_S and not self._has_early_event(steady):
            return None
        # An event is stamped at the end of its first cycle, so one within the steady cycles was there from the start.
        settled_s = steady.start_s + 1.25 / steady.fit.frequency
        changes = [event.start for event in self.events if event.kind in VOLTAGE_KINDS and event.start > settled_s]
        if not len(reports := self._settled_reports()):
            is_disturbed = {quality & ~SHORT_RECORD for quality in self._qualities} == {DISTURBED}
            is_brief = is_disturbed and self._qualities.total() <= _FEW_REPORTS
            return steady if changes or self._first_reports or is_brief else None
        first = reports[0]
        rms = np.array([first[f"{phase}_rms"] for phase in PHASES[: len(steady.rms)]])
        has_moved = np.abs(rms - steady.fit.rms).max() > max(_INITIAL_AGREEMENT, steady.spread) * steady.voltage
        is_late = bool(changes) and (changes[0] <= first["time"] or not self._qualities[0])
        return steady if steady.start_s < first["time"] and (has_moved or is_late) else None

    def _has_early_event(self, steady: SteadyCycles) -> bool:
        """One that lasts, unlike those that a tone's beat makes."""
        return any(
            event.kind in VOLTAGE_KINDS
            and event.start < self._interfered_from
            and (event.duration or math.inf) > 4 / steady.fit.frequency
            for event in self.events
        )

    def _settled_reports(self) -> Reports:
        """The first good reports, without those of a start-up that was still rising to the first steady cycles."""
        reports: Reports = np.concatenate(self._first_reports) if self._first_reports else np.empty(0)
        steady = self._latest.steady if self._latest else None
        if len(reports) and steady and reports["va_rms"][0] < (1 - _INITIAL_AGREEMENT) * steady.fit.rms[0]:
            return reports[reports["time"] >= steady.end_s]
        return reports

    def _first_second(self) -> Statistics:
        """The good reports of the first second, up to the first event or change of level after them."""
        statistics = Statistics((*_FIELDS, "time"))
        if len(reports := self._settled_reports()):
            times, levels = reports["time"], np.array([reports[f"{phase}_rms"] for phase in PHASES])
            has_moved = (np.abs(levels - levels[:, :1]) > _INITIAL_STEP * np.fmax.reduce(levels[:, 0])).any(axis=0)
            events = (event.start for event in self.events if event.start > times[0])
            statistics.add(reports[times < min([self._first_until(), *events, *times[has_moved]])])
        return statistics


def _describe_qualities(qualities: collections.Counter[int]) -> str:
    return f"{qualities[0]} good" + "".join(f", {count} {name}" for name, count in count_flags(qualities).items())
