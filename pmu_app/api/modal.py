"""`modes`: the swings in signals that a program has."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.device import Floats
from drivers.errors import InputError
from pmu_app.api import plots, tables
from pmu_app.api.keywords import PathLike, positive
from pmu_app.measurement.modes.find import check_length, find_modes
from pmu_app.measurement.modes.mode import Found, Mode
from pmu_app.results.swings import COLUMNS

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_MOST_SIGNALS, _HIGHEST_RATE, _MOST_LANES = 256, 250.0, 6


class Modes(list[Mode]):
    """A list of modes, the strongest first."""

    def __init__(self, found: Found, values: Floats, rate: float) -> None:
        super().__init__(found.modes)
        self.notes = found.notes
        """What was left out, and what could not have been found."""
        self.fitted = found.fitted
        """(n, signals): the trend and the free responses, and NaN where there are none."""
        self._values, self._rate = values, rate

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each mode."""
        return tables.frame({name: [getattr(mode, name) for mode in self] for name in COLUMNS})

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The fit over the data, for the six signals in which the first mode is strongest."""
        order = np.argsort(-np.abs(self[0].shape)) if self else range(self._values.shape[1])
        lanes = [
            plots.Lane(
                f"Signal {at}",
                ["as given"],
                [plots.Curve("data", 1, self._values[:, at]), plots.Curve("fit", -1, self.fitted[:, at])],
            )
            for at in sorted(order[:_MOST_LANES])
        ]
        title = repr(self[0]).strip("<>") if self else "No mode stands out of the noise"
        return plots.plot_lanes(path, title, np.arange(len(self._values)) / self._rate, lanes)

    def __repr__(self) -> str:
        return "\n".join(["[" + ",\n ".join(map(repr, self)) + "]", *self.notes])


def modes(values: ArrayLike, rate: float) -> Modes:
    """The modes between 0.1 and 3 Hz in `values`, which is (n,) or (n, signals) at `rate` rows a second.

    NaN stands for a value that is lost or flagged. An angle must be unwrapped.
    """
    rate = positive("rate", rate) or 0.0
    if not 0 < rate <= _HIGHEST_RATE:
        raise InputError(
            f"rate is {rate:g}. It must be that of reports, up to {_HIGHEST_RATE:g}: analyze() gives them."
        )
    array = _as_signals(values)
    check_length(len(array) / rate)
    return Modes(find_modes(array, rate), array, rate)


def _as_signals(values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array: Floats = np.ma.filled(np.ma.array(values, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("values must be real numbers, such as reports['frequency'].") from None
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not 0 < array.shape[1] <= min(_MOST_SIGNALS, max(len(array), 1)):
        raise InputError(
            f"values has the shape {np.shape(values)}. It must be (n,), or (n, signals) for up to {_MOST_SIGNALS}."
        )
    return np.where(np.isfinite(array), array, np.nan)
