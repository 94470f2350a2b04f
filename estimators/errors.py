"""The one error that estimators raise, and their one warning."""

import math
from numbers import Real


class EstimatorError(ValueError):
    """An impossible argument, or a fault in a user's own estimator. The message names it and the remedy."""


class EstimatorWarning(UserWarning):
    """A user's own estimator gives doubtful results, or a plug-in cannot be used."""


def require_range(name: str, value: object, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise EstimatorError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise EstimatorError(f"{name} is {float(value):g}, but must be {allowed}.")
    return float(value)
