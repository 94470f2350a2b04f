"""The rows of the intervals of IEC 61000-4-30, and how shorter ones become a longer one."""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats
from pmu_app.quantities.catalogue import columns_of, interval_columns
from pmu_app.quantities.inputs import Inputs
from pmu_app.quantities.quantity import Aggregation, Column, Shape, Use

Interval = Literal["200ms", "3s", "10s", "10min", "2h"]
LENGTHS_S: dict[Interval, float] = dict(zip(get_args(Interval), (0.2, 3, 10, 600, 7200), strict=True))
_FIRST = {"complete": Aggregation.MEAN, "flagged": Aggregation.HIGHEST}
_LAST = {
    "time": Aggregation.LAST,
    **dict.fromkeys(("seconds", "event_seconds", "interrupted_seconds"), Aggregation.SUM),
    **dict.fromkeys(("clipped", "current_clipped"), Aggregation.HIGHEST),
    **dict.fromkeys(("declared_voltage", "signalling_frequency", "lamp"), Aggregation.LAST),
}
YES_OR_NO = ("complete", "flagged", "clipped", "current_clipped")
# A source without a date counts from 1970, and no date that we take lies in that year.
_FIRST_DATE_NS = 365 * 86_400 * 10**9


def measured_columns(info: DeviceInfo) -> list[Column]:
    """The single values come first, so that a table can be read without scrolling past its spectra."""

    def place(column: Column) -> int:
        is_own = Inputs.POWER_QUALITY in column.quantity.needs
        return 2 + is_own if column.quantity.shape is Shape.SPECTRUM else 1 - is_own

    return sorted(columns_of(info, Use.INTERVALS), key=place)


def interval_names(info: DeviceInfo) -> tuple[str, ...]:
    return (*_FIRST, *(column.field for column in measured_columns(info)), *_LAST)


class IntervalRows(NamedTuple):
    interval: Interval
    ends_ns: NDArray[np.int64]
    """Since 1970, or since the first sample for a source without a date."""
    values: Floats
    """(n, names), with 0 and 1 for no and yes."""
    names: tuple[str, ...]

    @classmethod
    def joined(cls, interval: Interval, parts: Sequence["IntervalRows"], names: Sequence[str] = ()) -> "IntervalRows":
        """With these names, or else with those of all parts."""
        names = tuple(names or dict.fromkeys(name for own in dict.fromkeys(it.names for it in parts) for name in own))
        values = [np.empty((0, len(names)), np.float32), *(part.having(names).values for part in parts)]
        ends = np.concatenate([np.empty(0, np.int64), *(part.ends_ns for part in parts)])
        return cls(interval, ends, np.concatenate(values), names)

    @property
    def is_dated(self) -> NDArray[np.bool_]:
        return self.ends_ns > _FIRST_DATE_NS

    def of(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)] if name in self.names else np.full(len(self.values), np.nan)

    def having(self, names: tuple[str, ...]) -> "IntervalRows":
        """A column that it lacks is NaN."""
        if names == self.names:
            return self
        padded = np.column_stack([self.values, np.full(len(self.values), np.nan, self.values.dtype)])
        return self._replace(values=padded[:, _places(self.names, names)], names=names)

    def chosen(self, which: np.ndarray | slice) -> "IntervalRows":
        return self._replace(ends_ns=self.ends_ns[which], values=self.values[which])

    def between(self, start_s: float, end_s: float) -> "IntervalRows":
        """Those that end in that time."""
        seconds = self.ends_ns / 1e9
        return self.chosen((start_s + 1e-3 < seconds) & (seconds <= end_s + 1e-3))


@functools.lru_cache(maxsize=64)
def _places(names: tuple[str, ...], wanted: tuple[str, ...]) -> NDArray[np.intp]:
    places = {name: place for place, name in enumerate(names)}
    return np.array([places.get(name, -1) for name in wanted], np.intp)


class _Rules(NamedTuple):
    by_kind: dict[Aggregation, NDArray[np.intp]]
    shares: NDArray[np.intp]
    fundamentals: NDArray[np.intp]
    """The columns that are percentages of a fundamental, and that of each one's fundamental."""


@functools.lru_cache(maxsize=16)
def _rules(names: tuple[str, ...]) -> _Rules:
    columns = interval_columns()
    stated = _FIRST | _LAST | {name: column.quantity.aggregation for name, column in columns.items()}
    kinds = np.array([stated.get(name, Aggregation.MEAN) for name in names])
    pairs = [
        (place, names.index(fundamental))
        for place, name in enumerate(names)
        if name in columns and (fundamental := columns[name].quantity.share_of.format(x=name[1])) in names
    ]
    shares, fundamentals = np.array(pairs, np.intp).reshape(-1, 2).T
    return _Rules({kind: np.flatnonzero(kinds == kind) for kind in Aggregation}, shares, fundamentals)


def merged(values: Floats, names: tuple[str, ...]) -> Floats:
    """One row from several, each of which weighs as much as its seconds. It is complete if they all are.

    A harmonic is aggregated in volts or amperes, and is then a share of the aggregated fundamental. A mean of the
    percentages would be that of a load's pauses.
    """
    kinds, shares, fundamentals = _rules(names)
    short, over, means = (kinds[each] for each in (Aggregation.SHORTFALL, Aggregation.EXCESS, Aggregation.MEAN))
    terms = values.copy()
    terms[:, short], terms[:, over] = 100 - values[:, short], 100 + values[:, over]
    terms *= terms
    terms[:, means] = values[:, means]
    weights = np.repeat(values[:, [names.index("seconds")]], len(names), axis=1)
    weights[:, shares] *= terms[:, fundamentals]
    terms *= weights
    is_known = np.isfinite(terms)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(is_known, terms, 0).sum(axis=0) / np.where(is_known, weights, 0).sum(axis=0)
    row: Floats = np.sqrt(np.abs(mean))
    row[means], row[short], row[over] = mean[means], abs(100 - row[short]).round(10), abs(row[over] - 100).round(10)
    highest, sums, last = (kinds[each] for each in (Aggregation.HIGHEST, Aggregation.SUM, Aggregation.LAST))
    row[highest], row[sums], row[last] = (
        np.fmax.reduce(values[:, highest]),
        values[:, sums].sum(axis=0),
        values[-1, last],
    )
    row[0] = values[:, 0].min()
    return row


def two_hours(rows: IntervalRows) -> IntervalRows:
    """From rows of ten minutes, in order of time. Plt is the cubic mean of their Pst."""
    length_ns, names, found = round(LENGTHS_S["2h"] * 1e9), rows.names, []
    ends = -(-rows.ends_ns // length_ns) * length_ns
    firsts = np.flatnonzero(np.diff(ends, prepend=-1))
    pst, plt = ([at for at, name in enumerate(names) if name.endswith(part)] for part in ("_pst", "_plt"))
    for part in np.split(rows.values.astype(float), firsts)[1:]:
        row, cubes = merged(part, names), part[:, pst] ** 3
        with np.errstate(invalid="ignore"):
            row[plt], row[pst] = np.cbrt(np.nansum(cubes, axis=0) / np.isfinite(cubes).sum(axis=0)), np.nan
        row[0] *= len(part) == LENGTHS_S["2h"] / LENGTHS_S["10min"]
        found.append(row)
    return IntervalRows("2h", ends[firsts], np.array(found).reshape(len(found), len(names)), names)
