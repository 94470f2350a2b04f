"""What an assessment has found."""

from typing import Any, Literal, NamedTuple

from pmu_app.quantities.class_a import IntervalRows
from pmu_app.quantities.statistics import known
from pmu_app.results import formatting
from pmu_app.results.compliance.event_tables import EventTables
from pmu_app.results.compliance.limits import Clause, Standard

Verdict = Literal["pass", "incomplete", "fail"]
VERDICTS: tuple[Verdict, ...] = ("pass", "incomplete", "fail")
"""The gravest is the last."""
OVER = 1 + 1e-6
"""A share of a limit is beyond it from here on, so that rounding fails nothing."""


class Judged(NamedTuple):
    """One phase of one quantity, over one week or day."""

    verdict: Verdict
    reason: str
    """Why it is incomplete."""
    phase: str
    order: int | None
    value: float
    """The one at the clause's percentile, counted from the middle of the limits outwards."""
    share_of_limit: float
    low: float | None
    high: float
    within_percent: float
    counted: int
    flagged: int
    start_s: float
    end_s: float

    @property
    def is_over(self) -> bool:
        return self.share_of_limit > OVER

    @property
    def gravity(self) -> tuple[bool, float]:
        return self.verdict == "fail", self.share_of_limit if self.share_of_limit >= 0 else -1.0

    def as_json(self) -> dict[str, Any]:
        numbers = {name: known(getattr(self, name)) for name in ("value", "share_of_limit", "within_percent")}
        return {name: getattr(self, name) for name in self._fields[:-2]} | numbers


def gravest(parts: list[Judged]) -> Judged:
    """The one nearest to failing, with the verdict of them all."""
    worst = max(parts, key=lambda each: (VERDICTS.index(each.verdict), each.gravity))
    return max(parts, key=lambda each: each.gravity)._replace(verdict=worst.verdict, reason=worst.reason)


class Finding(NamedTuple):
    clause: Clause
    unit: str
    parts: list[Judged]
    """Each phase and order, in its gravest week or day."""

    @property
    def title(self) -> str:
        return self.clause.title or self.clause.name

    @property
    def worst(self) -> Judged:
        return gravest(self.parts)

    def by_order(self) -> list[Judged]:
        orders = dict.fromkeys(each.order for each in self.parts if each.order)
        return [gravest([each for each in self.parts if each.order == order]) for order in orders]

    def as_json(self) -> dict[str, Any]:
        clause, orders = self.clause, self.by_order()
        own = {"name": clause.name, "title": self.title, "unit": self.unit}
        own_rule = {"interval": clause.interval, "days": clause.days, "percentile": clause.percent}
        return own | own_rule | self.worst.as_json() | ({"orders": [it.as_json() for it in orders]} if orders else {})


class Compliance(NamedTuple):
    standard: Standard
    start_s: float
    end_s: float
    nominal_voltage: float | None
    findings: list[Finding]
    not_assessed: dict[str, str]
    """The reason, by the title of the clause."""
    events: EventTables
    notes: list[str]
    ten_minutes: IntervalRows

    @property
    def verdict(self) -> Verdict:
        return max((each.worst.verdict for each in self.findings), key=VERDICTS.index, default="incomplete")

    @property
    def is_dated(self) -> bool:
        return bool(self.ten_minutes.is_dated.any())

    def as_json(self) -> dict[str, Any]:
        start, end = (
            formatting.utc(round(it * 1e6) * 1000) if self.is_dated else None for it in (self.start_s, self.end_s)
        )
        return {
            "standard": self.standard.title,
            "verdict": self.verdict,
            "start": start,
            "end": end,
            "nominal_voltage": self.nominal_voltage,
            "clauses": [each.as_json() for each in self.findings],
            "not_assessed": self.not_assessed,
            **self.events.as_json(),
            "notes": self.notes,
        }
