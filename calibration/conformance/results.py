"""What a conformance run found."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from calibration.conformance.plan import Setup
from calibration.verdicts import Verdict, between, worst_of

SCOPE = "This tests the algorithm on computed signals. It certifies no hardware."


@dataclass(frozen=True)
class Check:
    """One quantity of one test, against its limit. Infinite where reports were missing, and NaN if not run."""

    performance_class: str
    test: str
    quantity: str
    unit: str
    worst: float
    limit: float
    curve: tuple[tuple[float, float], ...] = ()
    curve_axes: tuple[str, str] = ("", "")
    curve_limit: float | None = None
    uncertainty: float | None = None
    """The reference's, where that is no formula."""
    span: tuple[float, float] | None = None
    """The least and the most that the worst value may truly be, if not within the uncertainty on either side."""

    @property
    def verdict(self) -> Verdict:
        bound = self.uncertainty or 0.0
        return between(*(self.span or (self.worst - bound, self.worst + bound)), self.limit)

    @property
    def ratio(self) -> float | None:
        """The limit over the uncertainty."""
        return self.limit / self.uncertainty if self.uncertainty and math.isfinite(self.uncertainty) else None

    @property
    def passed(self) -> bool:
        return self.worst <= self.limit

    @property
    def share_of_limit(self) -> float:
        return self.worst / self.limit if self.limit else self.worst and math.inf


@dataclass(frozen=True)
class Conformance:
    estimator: str
    setup: Setup
    checks: tuple[Check, ...]
    not_run: tuple[str, ...] = ()
    scope: str = SCOPE
    title: str = "Conformance to IEC/IEEE 60255-118-1"
    lacking: frozenset[str] = frozenset()
    """The classes of which a test that applies was not run."""
    findings: dict[str, float | None] | None = None
    """Only of another PMU."""

    def class_verdicts(self) -> dict[str, Verdict]:
        names = dict.fromkeys([*(check.performance_class for check in self.checks), *sorted(self.lacking)])
        return {
            name: worst_of(
                [check.verdict for check in self.checks if check.performance_class == name]
                + [Verdict.INCOMPLETE] * (name in self.lacking)
            )
            for name in names
        }

    @property
    def verdict(self) -> Verdict:
        return worst_of(self.class_verdicts().values())

    @property
    def passed(self) -> bool:
        """No measured value is over its limit. For another PMU, the verdict must be a pass."""
        verdicts = self.verdicts()
        return bool(verdicts) and all(verdicts.values())

    def verdicts(self) -> dict[str, bool]:
        if self.findings is not None:
            return {name: verdict is Verdict.PASS for name, verdict in self.class_verdicts().items()}
        classes = dict.fromkeys(check.performance_class for check in self.checks)
        return {name: all(c.passed for c in self.checks if c.performance_class == name) for name in classes}

    def describe_setup(self) -> str:
        setup = self.setup if self.findings is None else dataclasses.replace(self.setup, sample_rate=0.0)
        return f"{self.estimator} at {setup.describe()}"

    def as_json(self) -> dict[str, Any]:
        return {
            "estimator": self.estimator,
            **dataclasses.asdict(self.setup),
            "passed": self.passed,
            "classes": self.verdicts(),
            "checks": [
                {
                    "class": check.performance_class,
                    "test": check.test,
                    "quantity": check.quantity,
                    "unit": check.unit,
                    "worst": check.worst if math.isfinite(check.worst) else None,
                    "limit": check.limit,
                    "passed": check.passed if self.findings is None else check.verdict is Verdict.PASS,
                    "verdict": check.verdict.value,
                    "uncertainty": check.uncertainty if math.isfinite(check.uncertainty or 0) else None,
                    "uncertainty_ratio": check.ratio,
                }
                for check in self.checks
            ],
            "not_run": list(self.not_run),
            "scope": self.scope,
            "verdict": self.verdict.value,
            "class_verdicts": {name: verdict.value for name, verdict in self.class_verdicts().items()},
            **(self.findings or {}),
        }
