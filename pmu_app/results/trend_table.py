"""Trends as one table, with a row for each time and a column for each quantity."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.results.trend_store import Trend
from pmu_app.results.trends import FLAGGED


class Named(NamedTuple):
    name: str
    unit: str
    trend: Trend
    places: dict[str, int]
    """The trend's column with the good values, under "", and any with the flagged ones."""


def wide_table(
    named: Sequence[Named], start: float, end: float, utc_offset_s: float | None
) -> tuple[list[str], list[list[Any]]]:
    """The rows are those of the quantity that has the most. Any other gives its nearest value, within half of its step.

    Where values were merged, a quantity has its minimum and its maximum. The last column names the flagged values.
    """
    times = max((each.trend.times for each in named), key=len)
    times = times[(start <= times) & (times <= end)]
    header, columns, flags = ["utc", "time (s)"], [times], []
    for name, unit, trend, places in named:
        rows, is_near = _nearest(trend.times, times)
        good, flagged = places[""], places.get(FLAGGED, places[""])
        is_flagged = np.zeros(len(times), bool)
        for kind, values in (
            {"": trend.low}.items() if trend.low is trend.high else ((" min", trend.low), (" max", trend.high))
        ):
            picked = np.where(is_near[:, None], np.vstack([values, np.full(values.shape[1], np.nan)])[rows], np.nan)
            is_flagged = np.isnan(picked[:, good]) & np.isfinite(picked[:, flagged])
            header.append(name + kind + f" ({unit})" * bool(unit))
            columns.append(np.where(is_flagged, picked[:, flagged], picked[:, good]))
        flags.append(np.where(is_flagged, name, ""))
    stamps = [""] * len(times)
    if utc_offset_s is not None:
        stamps = np.datetime_as_string(
            np.rint((times + utc_offset_s) * 1e6).astype("datetime64[us]"), timezone="UTC"
        ).tolist()
    cells = zip(stamps, np.column_stack(columns).tolist(), np.column_stack(flags).tolist(), strict=True)
    return [*header, "flagged"], [[stamp, *row, "; ".join(filter(None, names))] for stamp, row, names in cells]


def _nearest(own: Floats, times: Floats) -> tuple[np.ndarray, np.ndarray]:
    if len(own) < 2:
        return np.zeros(len(times), int), np.isin(times, own)
    rows = np.searchsorted((own[1:] + own[:-1]) / 2, times)
    return rows, np.abs(own[rows] - times) <= 0.6 * np.median(np.diff(own))
