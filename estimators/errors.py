"""The one error that estimators raise for impossible arguments."""

import math
from numbers import Real


class EstimatorError(ValueError):
    """An argument that no estimator can work with. The message names it and the remedy."""


def require_range(name: str, value: object, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise EstimatorError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise EstimatorError(f"{name} is {float(value):g}, but must be {allowed}.")
    return float(value)
