"""The keywords that tune the Kalman filters. docs/methods/estimators.md explains them."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from estimators.errors import EstimatorError, require_range


@dataclass(frozen=True)
class Tuning:
    """Walks are standard deviations after one second. Variances are for one sample, in the input's unit."""

    frequency_walk: float = 0.045
    amplitude_walk: float = 0.003
    rocof_walk: float = 0.0
    adaptive: bool = False
    watch_cycles: float = 1.0
    """The shorter window on the innovations. A longer one is slower, and less easily fooled by a tone."""
    swing_cycles: float = 0.0
    """If set, the longer time constant with which a process noise sinks back that a fast swing has raised."""
    hold: bool = False
    """Through a marked transient the phasors follow freely, and the frequency is left alone."""
    rocof_cycles: float = 2.0
    """ROCOF is the change of frequency over so many."""
    noise_variance: float | None = None
    state_variance: float | None = None
    step_variance: float | None = None
    alpha: float = 0.1
    beta: float = 2.0
    kappa: float = 0.0
    harmonics: tuple[int, ...] = (2, 3, 5, 7)
    prefilter: bool = True
    decimate: bool = True
    restart: bool = True
    initial_frequency: float | None = None
    initial_amplitude: float | None = None
    tied: bool = True
    lag_cycles: float = 1.0
    balanced: bool = False
    filters: int = 100
    span: float = 0.5
    forgetting: float | None = None
    follow: float = math.inf
    period_cycles: float = 1.0
    sensing_growth: float = 8.0
    tracking_growth: float = 1.6
    threshold: float = 0.01
    raise_threshold: bool = True


# The least process noise, which is that of a steady grid. The innovations raise it.
ADAPTIVE = {"adaptive": True, "rocof_walk": 0.1, "frequency_walk": 0.003, "amplitude_walk": 0.0005}

_RANGES = {
    "alpha": (1e-4, 1),
    "initial_frequency": (1, 2000),
    "initial_amplitude": (-10, 10),
    "lag_cycles": (0, 2),
    "filters": (5, 2000),
    "span": (0.01, 20),
    "forgetting": (0, 1),
    "period_cycles": (0.5, 25),
    "sensing_growth": (1, 100),
    "tracking_growth": (1, 100),
    "noise_variance": (1e-300, math.inf),
}
# Whoever sets one of these wants that process noise, and no other.
_FIXING = {"frequency_walk", "rocof_walk", "amplitude_walk", "state_variance", "step_variance", "forgetting"}


def make_tuning(presets: Mapping[str, Mapping[str, Any]], keywords: Mapping[str, Any]) -> Tuning:
    given = dict(keywords)
    preset = given.pop("preset", "default")
    if not isinstance(preset, str) or preset not in presets:
        raise EstimatorError(f"There is no preset called {preset!r}. Choose from: {', '.join(presets)}.")
    checked = {name: _checked(name, value) for name, value in given.items()}
    is_adaptive = checked.get("adaptive", checked.get("tied", True) and not _FIXING & set(checked))
    chosen = presets[preset] if is_adaptive or preset != "default" else {}
    return dataclasses.replace(Tuning(), **{**presets.get("fixed", presets["default"]), **chosen, **checked})


def _checked(name: str, value: Any) -> Any:
    default = getattr(Tuning, name)
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise EstimatorError(f"{name} must be true or false, not {value!r}.")
        return value
    if name == "harmonics":
        orders = list(value) if isinstance(value, list | tuple | range) else [None]
        if len(orders) > 25 or not all(isinstance(order, Integral) and 1 <= int(order) <= 50 for order in orders):
            raise EstimatorError(f"harmonics must list at most 25 orders up to 50, such as [3, 5], not {value!r}.")
        return tuple(sorted({int(order) for order in orders if order} - {1}))
    if (value is None and default is None) or (name == "follow" and value == math.inf):
        return value
    number = require_range(name, value, *_RANGES.get(name, (0, math.inf)))
    return round(number) if isinstance(default, int) else number
