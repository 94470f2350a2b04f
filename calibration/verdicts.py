"""The decision rule: a verdict that takes in the uncertainty of its own measurement."""

import enum
import math
from collections.abc import Iterable

RULE = (
    "A result passes if it is within the limit by its expanded uncertainty (95 %) or more, and fails if it is outside "
    "by more than that. In between it is indeterminate. What was not measured is incomplete. So a device that is "
    "outside a limit passes it with a probability under 2.5 %."
)


class Verdict(enum.StrEnum):
    """Each outweighs those before it."""

    PASS = "pass"
    INCOMPLETE = "incomplete"
    INDETERMINATE = "indeterminate"
    FAIL = "fail"


def between(least: float, most: float, limit: float) -> Verdict:
    """For an error whose size is known to lie between two values."""
    if least > limit:
        return Verdict.FAIL
    if math.isnan(most):
        return Verdict.INCOMPLETE
    return Verdict.PASS if most <= limit else Verdict.INDETERMINATE


def decide(error: float, uncertainty: float, limit: float) -> Verdict:
    return between(abs(error) - uncertainty, abs(error) + uncertainty, limit)


def worst_of(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=list(Verdict).index, default=Verdict.INCOMPLETE)
