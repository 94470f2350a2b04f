"""The trends of some of the catalogue's columns, in memory or on disk, and how their flagged values are drawn.

Flagged values are kept in columns of their own, so that no extreme mixes them with good ones.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.engine.output import Output
from pmu_app.measurement.update import Update
from pmu_app.quantities.quantity import Column
from pmu_app.quantities.rows import Rows
from pmu_app.quantities.selection import Selection
from pmu_app.results.timeline import Series

FLAGGED = " (flagged)"
"""After a column's key, this names the column that has its flagged values."""
_SHOWN_SHARE = 0.8


class GrowingSeries(Series, Protocol):
    def add(self, values: Floats, times: Floats) -> None: ...


class Trends(Output):
    """An output, with one series for each meter."""

    def __init__(
        self, info: DeviceInfo, columns: Sequence[Column], make_series: Callable[[tuple[str, ...]], GrowingSeries]
    ) -> None:
        self.columns, self._selection = columns, Selection(info, columns)
        self.series = {
            meter: make_series(tuple(column.key + kind for kind in ("", FLAGGED) for column in own))
            for meter, own in self._selection.by_meter.items()
        }

    def handle(self, update: Update) -> None:
        self.add(update.rows)

    def add(self, metered: Iterable[tuple[str, Rows]]) -> None:
        for meter, good, every in self._selection.of(metered):
            self.series[meter].add(np.hstack([good.values, np.where(np.isnan(good.values), every, np.nan)]), good.times)

    def series_of(self, key: str) -> Series:
        return next(series for series in self.series.values() if key in series.names)


def has_neighbour(is_there: np.ndarray) -> np.ndarray:
    return np.append(False, is_there[:-1]) | np.append(is_there[1:], False) if len(is_there) else is_there


def flagged_line(flagged: Floats, good: Floats) -> Floats:
    """Joined to the good line at both ends."""
    is_flagged = np.isfinite(flagged)
    return np.where(is_flagged, flagged, np.where(has_neighbour(is_flagged), good, np.nan))


def flagged_extent(flagged: Floats, good: Floats) -> list[float]:
    """What a plot's height must take in of the flagged values: the nearest, until most values are in sight.

    The swings of a short transient would flatten all the rest.
    """
    flagged, good = flagged[np.isfinite(flagged)], good[np.isfinite(good)]
    if (count := int(_SHOWN_SHARE * (len(flagged) + len(good))) - len(good)) <= 0:
        return []
    nearest = flagged[np.argsort(np.abs(flagged - np.median(good if len(good) else flagged)))[:count]]
    return [float(nearest.min()), float(nearest.max())]


def limits_in_reach(limits: Sequence[float], values: list[float]) -> list[float]:
    """Those that the values have come halfway to. The others would flatten the normal wander."""
    if not values or not limits:
        return list(limits)
    low, high = (min(limits), max(limits)) if len(limits) > 1 else (-limits[0], limits[0])
    rooms = ((low, min(values) - low), (high, high - max(values)))
    return [limit for limit, room in rooms if room < (high - low) / 4 and limit in limits]
