"""What a conformance run found."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from calibration.conformance.plan import Setup

SCOPE = "This tests the algorithm on computed signals. It certifies no hardware."


@dataclass(frozen=True)
class Check:
    """One quantity of one test, against its limit. Infinite where reports were missing."""

    performance_class: str
    test: str
    quantity: str
    unit: str
    worst: float
    limit: float
    curve: tuple[tuple[float, float], ...] = ()
    curve_axes: tuple[str, str] = ("", "")
    curve_limit: float | None = None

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

    @property
    def passed(self) -> bool:
        return bool(self.checks) and all(check.passed for check in self.checks)

    def verdicts(self) -> dict[str, bool]:
        classes = dict.fromkeys(check.performance_class for check in self.checks)
        return {name: all(c.passed for c in self.checks if c.performance_class == name) for name in classes}

    def describe_setup(self) -> str:
        return f"{self.estimator} at {self.setup.describe()}"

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
                    "passed": check.passed,
                }
                for check in self.checks
            ],
            "not_run": list(self.not_run),
            "scope": self.scope,
        }
