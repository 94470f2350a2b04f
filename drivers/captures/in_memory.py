"""Records whose arrays are in memory: those that a program hands over, and those that a plug-in has read."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from drivers.captures.arrays import ArrayColumn, ArrayRecord
from drivers.captures.files import File
from drivers.captures.format import Reader
from drivers.captures.record import Column
from drivers.errors import InputError, file_errors
from drivers.plugins import describe_fault


class _NamedArrays(ArrayRecord):
    def use_named(self, named: Mapping[str, Any]) -> None:
        """Besides columns and a rate, there may be `start_utc` and `nominal_frequency`. Dates are a time column."""
        arrays = {str(name): value for name, value in named.items()}
        start, self.nominal_frequency = arrays.pop("start_utc", None), arrays.pop("nominal_frequency", None)
        if isinstance(start, datetime):
            self.start_utc_ns = round(start.replace(tzinfo=start.tzinfo or UTC).timestamp() * 1e6) * 1000
        elif start is not None:
            raise InputError(f"start_utc of {self.path} must be a datetime, not {start!r}.")
        arrays = {name: _unmasked(value) for name, value in arrays.items()}
        for name, dates in [(name, each) for name, each in arrays.items() if each.dtype.kind in "Mm" and each.size][:1]:
            del arrays[name]
            if dates.dtype.kind == "M":
                self.start_utc_ns = int(dates[0].astype("datetime64[ns]").astype(np.int64))
            arrays = {"time [s]": (dates - dates[0]) / np.timedelta64(1, "s"), **arrays}
        self.use_arrays(arrays)


class PluginRecord(_NamedArrays):
    def __init__(self, path: File, given_rate: float | None, read: Reader) -> None:
        super().__init__(path, given_rate)
        with file_errors("read", path), path.open("rb") as file:
            try:
                named = read(file)
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
            except Exception as error:
                raise InputError(f"{path} cannot be read. Its plug-in raised {describe_fault(error, read)}") from error
        if not isinstance(named, Mapping):
            raise InputError(
                f"The plug-in that reads {path} must return a dict of columns, not {type(named).__name__}."
            )
        self.use_named(named)


class MemoryRecord(_NamedArrays):
    """Up to three bare columns are the phases in their order. Any other table is interpreted as a file would be."""

    NAME = "the array"

    def __init__(self, samples: Any, currents: Any, given_rate: float | None) -> None:
        super().__init__(Path(self.NAME), given_rate)
        self.voltage_names: tuple[str, ...] = ()
        self.current_names: tuple[str, ...] = ()
        """These two are empty where the choice is left to the interpretation."""
        amps = None if currents is None else _as_columns(currents, "currents")
        if (named := _named_columns(samples)) is not None:
            self.current_names = () if amps is None else tuple(f"I{phase} [A]" for phase in "abc"[: amps.shape[1]])
            _check_lengths(max(map(np.size, named.values()), default=0), amps)
            self.use_named(named | dict(zip(self.current_names, () if amps is None else amps.T, strict=True)))
            return
        volts = None if samples is None and amps is not None else _as_columns(samples, "samples")
        if (count := len(volts) if volts is not None else len(amps) if amps is not None else 0) < 4:
            raise InputError(f"The array holds {count} samples, too few to estimate from.")
        # No wave rises all the time, so such a first column is the time.
        is_table = volts is not None and (
            volts.shape[1] > 3 or (volts.shape[1] > 1 and (volts[1:, 0] > volts[:-1, 0]).all())
        )
        if given_rate is None and not is_table:
            raise InputError("An array has no time axis. Give sample_rate, in samples a second.")
        _check_lengths(count, amps)
        series = []
        if volts is not None and is_table:
            series += self._columns_of("", volts, [])
        elif volts is not None:
            self.voltage_names = tuple(f"V{phase}" for phase in "abc"[: volts.shape[1]])
            series += [ArrayColumn(Column(name, "V"), volts, 0, (at,)) for at, name in enumerate(self.voltage_names)]
        if amps is not None:
            self.voltage_names = ("none",) if volts is None else self.voltage_names
            self.current_names = tuple(f"I{phase}" for phase in "abc"[: amps.shape[1]])
            series += [ArrayColumn(Column(name, "A"), amps, 0, (at,)) for at, name in enumerate(self.current_names)]
        self.use_series(series)

    def files(self) -> list[Path]:
        return []


def _named_columns(samples: Any) -> dict[str, Any] | None:
    """Of a dict, a structured array or a table of pandas, whose index is the time unless it only counts the rows."""
    if isinstance(samples, Mapping):
        return dict(samples)
    if names := getattr(getattr(samples, "dtype", None), "names", None):
        return {name: samples[name] for name in names}
    table = samples.to_frame(samples.name or "V") if hasattr(samples, "to_frame") else samples
    if not (hasattr(table, "columns") and hasattr(table, "index")):
        return None
    index, columns = table.index, {}
    if index.dtype.kind in "fMm":
        columns[str(index.name or "time")] = index
    elif (
        index.dtype.kind in "iu" and len(steps := np.diff(index)) and steps.min() == np.median(steps) == 1 < steps.max()
    ):
        # Rows have been dropped. As a counter, the index shows where.
        columns["row"] = index
    for place, (name, column) in enumerate(table.items(), 1):
        columns[name if isinstance(name, str) and name not in columns else f"column {place}"] = column
    return {name: _as_numpy(each) for name, each in columns.items()}


def _as_numpy(column: Any) -> Any:
    """Dates with a zone become UTC."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy("datetime64[ns]" if column.dtype.kind == "M" else None)


def _as_columns(given: Any, name: str) -> np.ndarray:
    """(n, columns). The longer axis is taken for time."""
    try:
        values = _unmasked(given)
    except ValueError:
        values = np.empty(0, object)
    if values.dtype.kind not in "iuf" or values.ndim not in (1, 2):
        what = f"{values.dtype} of shape {values.shape}" if values.ndim else type(given).__name__
        raise InputError(f"The {name} must be real numbers of shape (n,) or (n, phases), not {what}.")
    values = values[:, None] if values.ndim == 1 else values.T if values.shape[1] > len(values) > 0 else values
    if name == "currents" and values.shape[1] > 3:
        raise InputError(f"There may be up to three currents, not {values.shape[1]}.")
    return values


def _check_lengths(count: int, amps: np.ndarray | None) -> None:
    if amps is not None and len(amps) != count:
        raise InputError(f"The voltages have {count} samples, and the currents {len(amps)}.")


def _unmasked(value: Any) -> np.ndarray:
    return np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
