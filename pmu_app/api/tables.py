"""Results as tables of pandas, which is optional."""

import importlib
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats
from drivers.errors import InputError
from estimators.kernel import Records
from estimators.reports import Reports, as_table, column_names
from pmu_app.measurement.alarms.events import Event, event_columns
from pmu_app.measurement.update import ANGLES
from pmu_app.outputs.logs import angle_log
from pmu_app.quantities.class_a import LENGTHS_S, YES_OR_NO, Interval, IntervalRows
from pmu_app.results import formatting

if TYPE_CHECKING:
    import pandas

_MOST_SHOWN = 20


def optional(module: str, needed_by: str) -> ModuleType:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or package).partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"{needed_by} needs {package}. Install it: pip install {package}", name=package
        ) from None


def frame(columns: Any, **keywords: Any) -> "pandas.DataFrame":
    return optional("pandas", "to_pandas()").DataFrame(columns, **keywords)


def timed_frame(columns: Mapping[str, Any], times: Floats, utc_ns: NDArray[np.int64] | None) -> "pandas.DataFrame":
    """The index is `utc` where there are dates, and else `seconds`."""
    pandas = optional("pandas", "to_pandas()")
    if utc_ns is None:
        return frame(columns, index=pandas.Index(times, name="seconds"))
    return frame(columns, index=pandas.to_datetime(utc_ns, unit="ns", utc=True).rename("utc"))


def reports_frame(reports: Reports, utc_ns: NDArray[np.int64] | None) -> "pandas.DataFrame":
    columns = dict(zip(column_names(reports.dtype), as_table(np.ascontiguousarray(reports)).T, strict=True))
    flags = {name: reports[name] for name in columns if name.endswith("quality")}
    return timed_frame(columns | flags, reports["time"], utc_ns)


def angles_table(points: Sequence[tuple[str, str, Sequence[Records]]]) -> NDArray[np.void]:
    """From each point's name, reference and rows to the columns of the angle log, in order of time."""
    width = max((len(name) for point in points for name in point[:2]), default=0)
    kinds = {"utc": "datetime64[ns]", "point": f"U{width or 1}", "reference": f"U{width or 1}", "quality": "int64"}
    rows = np.concatenate([np.empty(0, ANGLES), *(part for _, _, parts in points for part in parts)])
    table = np.empty(len(rows), [(name, kinds.get(name, "float64")) for name in angle_log.COLUMNS])
    counts = [sum(map(len, parts)) for _, _, parts in points]
    table["point"], table["reference"] = (np.repeat([point[at] for point in points], counts) for at in range(2))
    table["utc"] = np.where(rows["utc_ns"], rows["utc_ns"].astype("datetime64[ns]"), np.datetime64("NaT", "ns"))
    for name in set(angle_log.COLUMNS) & set(ANGLES.names or ()):
        table[name] = rows[name]
    return table[np.argsort(rows["order"].round(6), kind="stable")]


def interval_named(name: str) -> Interval:
    if name not in LENGTHS_S:
        raise InputError(f"The interval is {name!r}, but it must be one of: {', '.join(LENGTHS_S)}.")
    return name


def intervals_table(rows: IntervalRows) -> NDArray[np.void]:
    """With the columns of the interval log."""
    fields = [("utc", "datetime64[ns]"), *((name, "bool" if name in YES_OR_NO else "float64") for name in rows.names)]
    table = np.empty(len(rows.values), fields)
    table["utc"] = np.where(rows.is_dated, rows.ends_ns.astype("datetime64[ns]"), np.datetime64("NaT", "ns"))
    for name, column in zip(rows.names, rows.values.T, strict=True):
        table[name] = column > 0 if name in YES_OR_NO else column
    return table


class Events(list[Event]):
    """A list of events, in order of their starts. Each has the columns of the event log as attributes."""

    def __init__(self, events: list[Event], info: DeviceInfo, is_dated: bool) -> None:
        super().__init__(events)
        self._units, self._columns, self._is_dated = formatting.Units.of(info), event_columns(info), is_dated

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each event."""
        columns: dict[str, Any] = {
            name: np.array(
                [getattr(event, name) for event in self], str if name in ("kind", "phases", "cause") else float
            )
            for name in self._columns
            if name != "utc"
        }
        is_dated = self._is_dated and all(event.utc_ns is not None for event in self)
        utc_ns = np.array([event.utc_ns for event in self], np.int64) if is_dated else None
        return timed_frame(columns, columns["start"], utc_ns)

    def __repr__(self) -> str:
        lines = [formatting.describe_event(event, self._units) for event in self[:_MOST_SHOWN]]
        lines += [f"and {len(self) - _MOST_SHOWN} more"] * (len(self) > _MOST_SHOWN)
        return "[" + ",\n ".join(lines) + "]"
