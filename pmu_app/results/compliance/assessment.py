"""Judges the intervals of a period by a standard's clauses, week by week or day by day.

A clause fails once more values lie beyond its limits than it allows, even if all that was not measured lay within. It
passes only on a whole period that is covered well enough. Anything else is incomplete.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.measurement.alarms.events import Event
from pmu_app.quantities.class_a import LENGTHS_S, Interval, IntervalRows, two_hours
from pmu_app.quantities.inputs import current_names, phase_names
from pmu_app.results import formatting
from pmu_app.results.compliance.event_tables import LONGEST_DIP_S, EventTables
from pmu_app.results.compliance.findings import OVER, Compliance, Finding, Judged, Verdict, gravest
from pmu_app.results.compliance.limits import Clause, Standard
from pmu_app.results.trend_store import DAY_S

# A usual voltage is taken if the measured one is this near it.
_USUAL_WITHIN = 0.16
# Of a period's length: the least that must be left when the flagged intervals are taken out.
_LEAST_UNFLAGGED = 0.5
_NO_NOMINAL = "no nominal voltage was declared"


class Survey(NamedTuple):
    """What a history or a capture has of a period."""

    info: DeviceInfo
    """With the nominal values that it was measured with."""
    start_s: float
    end_s: float
    rows: Callable[[Interval, float, float], IntervalRows]
    """Gives those of 3 s, 10 s or ten minutes that end between two times."""
    events: Iterable[Event]
    has_all_events: bool


class _Series(NamedTuple):
    phase: str
    order: int | None
    values: Floats
    low: float | None
    high: float
    lack: str = ""
    """Why it cannot pass, whatever its values."""


def assess(survey: Survey, standard: Standard, nominal_voltage: float | None = None) -> Compliance:
    """`nominal_voltage` goes before the one that was declared when it was measured."""
    info, notes = survey.info, list(standard.notes)
    ten_minutes = _inside(survey, survey.rows("10min", survey.start_s, survey.end_s + LENGTHS_S["10min"] - 0.01))
    declared = nominal_voltage or _declared(ten_minutes, standard, info, notes)
    volts = declared or info.nominal_voltage
    if declared and info.nominal_voltage and abs(info.nominal_voltage / declared - 1) > 0.005:
        measured_with = formatting.amount(info.nominal_voltage, info.unit)
        notes.append(f"Sags, swells and their flags were found against {measured_with}, so some may be missing.")
    to_line = 1 if info.line_to_line else math.sqrt(3)
    kilovolts = (volts or 0) * to_line / 1000 * {"V": 1, "kV": 1000}.get(info.unit, 0)
    if not kilovolts:
        notes.append("The voltage is not known in volts, so the limits are those for low voltage.")
    judge = _Judge(survey, standard, ten_minutes, volts or math.nan, bool(declared))
    findings, not_assessed = [], {}
    for clause in standard.clause:
        # A rounded nominal voltage must not move a system into the next class.
        if not 1.005 * clause.above_kv < (kilovolts or 0.4) <= 1.005 * (clause.up_to_kv or math.inf):
            continue
        if reason := judge.obstacle(clause):
            not_assessed[clause.title or clause.name] = reason
        else:
            findings.append(judge.finding(clause))
    named = {each.title for each in findings} | set(not_assessed)
    not_assessed |= {
        title: "there are no limits for this voltage"
        for it in standard.clause
        if (title := it.title or it.name) not in named
    }
    events = EventTables(survey.events, volts, survey.has_all_events)
    return Compliance(standard, survey.start_s, survey.end_s, volts, findings, not_assessed, events, notes, ten_minutes)


def _inside(survey: Survey, rows: IntervalRows) -> IntervalRows:
    """Without those that have samples from before or after the period."""
    ends = rows.ends_ns / 1e9
    shared = np.minimum(ends, survey.end_s) - np.maximum(ends - LENGTHS_S[rows.interval], survey.start_s)
    return rows.chosen(rows.of("seconds") < shared + 1)


def _declared(rows: IntervalRows, standard: Standard, info: DeviceInfo, notes: list[str]) -> float | None:
    """A voltage that was taken from the first cycles is the supply's own, and would always be within its limits."""
    if stated := [each for each in rows.of("declared_voltage").tolist() if each > 0]:
        if min(stated) < 0.999 * max(stated):
            notes.append("The declared voltage has changed in this period. The last one is used throughout.")
        return float(f"{stated[-1]:.7g}")
    levels = rows.of("va_rms")[rows.of("interrupted_seconds") == 0]
    if standard.usual_voltages and info.unit == "V" and len(levels := levels[levels > 0]):
        usual = standard.usual_voltages[info.line_to_line]
        if abs(np.median(levels) / usual - 1) < _USUAL_WITHIN:
            notes.append(f"No nominal voltage was declared, so the standard's {usual:g} V is taken.")
            return usual
    notes.append("No nominal voltage was declared, so that of the first cycles stands in. Give --nominal-voltage.")
    return None


class _Judge:
    def __init__(
        self, survey: Survey, standard: Standard, ten_minutes: IntervalRows, volts: float, is_declared: bool
    ) -> None:
        self._survey, self._volts, self._is_declared = survey, volts, is_declared
        self._least_coverage, self._ten_minutes = standard.least_coverage_percent / 100, ten_minutes
        self._two_hours = two_hours(ten_minutes)
        self._carrier = next((each for each in ten_minutes.of("signalling_frequency")[::-1].tolist() if each > 0), None)

    def obstacle(self, clause: Clause) -> str:
        """Why the clause does not apply to what was measured, if it does not."""
        info, quantity = self._survey.info, clause.quantity
        if quantity == "signalling" and not self._carrier:
            return "no carrier was set in supply.signalling_hz"
        if quantity.endswith("unbalance") and len(info.voltages) < 3:
            return "it needs three phases"
        return "it needs currents" if quantity == "tdd" and not info.currents else ""

    def finding(self, clause: Clause) -> Finding:
        by_series: dict[tuple[str, int | None], list[Judged]] = {}
        for start, end in self._periods(clause.days * DAY_S):
            rows = self._rows(clause.interval, start, end)
            for series in self._series(clause, rows):
                by_series.setdefault(series[:2], []).append(self._judged(clause, series, rows, start, end))
        unit = {"frequency": "Hz", "rms": self._survey.info.unit, "pst": "", "plt": ""}.get(clause.quantity, "%")
        return Finding(clause, unit, [*map(gravest, by_series.values())])

    def _periods(self, length_s: float) -> Iterator[tuple[float, float]]:
        """One after the other from the start. What is left over is judged with the time before it."""
        start, end = self._survey.start_s, self._survey.end_s
        count = max(int((end - start) // length_s), 1)
        yield from ((start + at * length_s, min(start + (at + 1) * length_s, end)) for at in range(count))
        if end - start > count * length_s + 1:
            yield end - length_s, end

    def _rows(self, interval: Interval, start: float, end: float) -> IntervalRows:
        """The interval that the survey's end has cut is among them, though its tick lies beyond that."""
        end += (LENGTHS_S[interval] - 0.01) * (end == self._survey.end_s and interval != "3s")
        if interval in ("10min", "2h"):
            return (self._ten_minutes if interval == "10min" else self._two_hours).between(start, end)
        return _inside(self._survey, self._survey.rows(interval, start, end))

    def _series(self, clause: Clause, rows: IntervalRows) -> Iterator[_Series]:
        info, quantity, high = self._survey.info, clause.quantity, clause.high or math.nan
        phases = list(zip(phase_names(info), ("va", "vb", "vc"), strict=False))
        if clause.is_relative:
            nominal = self._volts if quantity == "rms" else info.nominal_frequency or math.nan
            lack = _NO_NOMINAL * (quantity == "rms" and not self._is_declared)
            for name, key in [(name, f"{key}_rms") for name, key in phases] if quantity == "rms" else [("", quantity)]:
                yield _Series(name, None, rows.of(key), (clause.low or 0) * nominal / 100, high * nominal / 100, lack)
        elif quantity.endswith("unbalance"):
            yield _Series("", None, rows.of(quantity), None, high)
        elif quantity == "tdd":
            yield from (_Series(it, None, rows.of(f"{it.lower()}_tdd"), None, high) for it in current_names(info))
        elif quantity in ("thd", "harmonics"):
            for name, key in phases:
                yield from self._of_harmonics(clause, rows, name, key)
        else:
            if clause.by_carrier:
                high = float(np.exp(np.interp(math.log(self._carrier or 1), *np.log(clause.by_carrier).T)).round(6))
            yield from (_Series(name, None, rows.of(f"{key}_{quantity}"), None, high) for name, key in phases)

    def _of_harmonics(self, clause: Clause, rows: IntervalRows, name: str, key: str) -> Iterator[_Series]:
        orders = range(2, clause.highest_order + 1)
        values = rows.having(tuple(f"{key}_h{order}" for order in orders)).values
        values = values * (rows.of(f"{key}_h1")[:, None] / self._volts) if clause.of_nominal else values
        is_known = np.isfinite(values)
        is_short = is_known[:, 0] & ~is_known[:, -1]
        is_often_short = is_short.sum() > (1 - self._least_coverage) * len(values)
        top = 1 + int(is_known[is_short].sum(axis=1).min()) if is_often_short else 0
        lack = f"the sample rate carries the orders up to {top} only" if top else ""
        if clause.quantity == "thd":
            total = np.where(is_known[:, 0], np.sqrt(np.nansum(values**2, axis=1)), np.nan)
            yield _Series(name, None, total, None, clause.high or math.nan, lack)
            return
        for order, own in zip(orders, values.T, strict=True):
            if limit := clause.orders.get(order, clause.high):
                yield _Series(name, order, own, None, limit, lack * (order > top))

    def _judged(self, clause: Clause, series: _Series, rows: IntervalRows, start: float, end: float) -> Judged:
        period_s, length_s, seconds = clause.days * DAY_S, LENGTHS_S[clause.interval], rows.of("seconds")
        is_complete, is_flagged = rows.of("complete") > 0, rows.of("flagged") > 0
        if clause.quantity == "rms":
            # A voltage outside its limits is always in a sag or a swell. One that lasts is no dip, but the supply.
            dark_s = rows.of("interrupted_seconds")
            is_lasting = rows.of("event_seconds") - dark_s > min(LONGEST_DIP_S + 1, 0.9 * length_s)
            is_flagged &= ~is_lasting
            # An interruption in the same interval is taken out of its RMS.
            series = series._replace(values=series.values * np.sqrt(seconds / np.maximum(seconds - dark_s, 1e-9)))
        is_usable = ~is_flagged & ~(rows.of("clipped") > 0) & np.isfinite(series.values)
        is_counted, is_left_out = is_complete & is_usable, is_complete & is_flagged
        counted, flagged = int(is_counted.sum()), int(is_left_out.sum())
        # Where no interval is whole, what there is of them is shown, and counts for nothing.
        values = series.values[is_counted if counted else is_usable].astype(float)
        middle = 0.0 if series.low is None else 100 * series.high / (clause.high or 100)
        with np.errstate(invalid="ignore"):
            shares = (values - middle) / (np.where(values < middle, series.low or 0, series.high) - middle)
        rank = math.ceil(clause.percent / 100 * len(values) - 1e-9) - 1
        at = int(np.argpartition(shares, rank)[rank]) if len(values) else None
        over, allowed = int((shares > OVER).sum()), 1 - clause.percent / 100 + 1e-9
        covered = float(seconds[is_counted | is_left_out].sum()) / period_s
        reason = series.lack or self._thinness(end - start, period_s, covered, float(seconds[is_counted].sum()))
        unseen = max(1 - covered, 0) * period_s / length_s if reason else 0
        is_beyond = counted > 0 and over > allowed * (counted + unseen) and series.lack != _NO_NOMINAL
        verdict: Verdict = "fail" if is_beyond else "incomplete" if reason else "pass"
        value, share = (math.nan, math.nan) if at is None else (float(values[at]), float(shares[at]))
        within = 100 - 100 * over / len(values) if len(values) else math.nan
        return Judged(
            verdict, reason * (not is_beyond), *series[:2], value, share, series.low, series.high, within, counted,
            flagged, start, end,
        )  # fmt: skip

    def _thinness(self, length_s: float, period_s: float, covered: float, counted_s: float) -> str:
        # A survey is rarely started and stopped on the second.
        if length_s < 0.999 * period_s:
            return f"it needs {formatting.long_duration(period_s)}, and has {formatting.long_duration(length_s)}"
        if covered < self._least_coverage:
            return f"only {math.floor(100 * covered)} % of its intervals were measured whole and unclipped"
        return "over half of its intervals are flagged" if counted_s < _LEAST_UNFLAGGED * period_s else ""
