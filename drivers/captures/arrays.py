"""Named arrays, with a time array or a scalar that gives the rate: NumPy's files, and the base of MATLAB's."""

import itertools
import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.captures.files import File, check_unpacked, library_errors, listing, size_of
from drivers.captures.interpret.names import VOLTAGE, read_clues
from drivers.captures.interpret.time_column import TableRecord
from drivers.captures.record import Column
from drivers.captures.scratch import chunk_rows
from drivers.device import Floats
from drivers.errors import InputError
from drivers.text_files import read_head

WHOLE_FILE_REMEDY = "Save it as .npy or as a MAT file of version 7.3, which are read piece by piece"
_RATE_NAME = re.compile(r"(.*\.)?(f_?s|sr|srate|rate|sampl(e|ing)_?(rate|freq(uency)?))(_?hz)?", re.I)
_INTERVAL_NAME = re.compile(r"(.*\.)?(dt|ts|tinterval|time_?step|sampl(e|ing)_?(interval|period|time))", re.I)
_UNIT_NAME = re.compile(r"(?i)unit")
_DEEPEST_STRUCTURE = 16


class StoredArray:
    """An array of which only the parts that are indexed are read."""

    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> np.ndarray:
        raise NotImplementedError


class ArrayColumn(NamedTuple):
    """One column of an array."""

    column: Column
    array: np.ndarray | StoredArray
    axis: int = 0
    """The one along which time runs."""
    place: tuple[int, ...] = ()
    """Its index on the other axes."""
    sign: float = 1.0

    @property
    def length(self) -> int:
        return self.array.shape[self.axis]


class ArrayRecord(TableRecord):
    def use_arrays(self, arrays: Mapping[str, Any]) -> None:
        series: list[ArrayColumn] = []
        rate = None
        for name, array, labels in self._flatten(arrays, 0):
            if np.prod(array.shape) != 1:
                series += self._columns_of(name, array, labels)
                continue
            value = float(np.ravel(array[()])[0])
            if _RATE_NAME.fullmatch(name) and 0 < value < 1e12:
                rate = value
            elif _INTERVAL_NAME.fullmatch(name) and 1e-12 < value < 1e6:
                rate = 1 / value
        self.remarks = "\n".join(
            f"{name} in {text}" for name, value in arrays.items() if _UNIT_NAME.search(name) for text in _texts(value)
        )
        self.use_series(series, rate)

    def use_series(self, series: list[ArrayColumn], rate: float | None = None) -> None:
        if not series:
            unread = "".join(f" {name}: {why}" for name, why in self.left_out[:3])
            raise InputError(f"{self.path} holds no array of real numbers with a row for each sample.{unread}")
        self.check_channel_count(len(series))
        clues = read_clues([each.column for each in series])
        voltages = [
            each for each, clue in zip(series, clues, strict=True) if clue.quantity is VOLTAGE and clue.is_name_clear
        ]
        length = max(each.length for each in [each for each in voltages if each.length > 32] or series)
        others = [each for each in series if each.length != length]
        self.left_out += [(each.column.name, "It has another length than the voltages.") for each in others]
        if names := [each.column.name for each in others if each.length > 16]:
            self.warnings.append(f"Arrays of another length are ignored: {', '.join(names[:8])}.")
        self._series = [each for each in series if each.length == length]
        self.fields = [each.column for each in self._series]
        self.find_timing(rate)

    def field_rows(self, fields: Sequence[int]) -> Generator[Floats]:
        wanted = [self._series[at] for at in fields]
        arrays = {id(each.array): each for each in wanted}
        size = chunk_rows(sum(int(np.prod(each.array.shape)) // each.length for each in arrays.values()))
        for first in range(0, self._series[0].length, size):
            with library_errors(self.path, "array"), np.errstate(invalid="ignore", over="ignore"):
                parts = {
                    key: np.moveaxis(
                        each.array[(*[slice(None)] * each.axis, slice(first, first + size))], each.axis, -1
                    )
                    for key, each in arrays.items()
                }
                chunk = np.empty((len(parts[id(wanted[0].array)][wanted[0].place]), len(wanted)))
                for at, each in enumerate(wanted):
                    np.multiply(parts[id(each.array)][each.place], float(each.sign), out=chunk[:, at], dtype=float)
            yield chunk

    def _columns_of(self, name: str, array: np.ndarray | StoredArray, labels: list[str]) -> list[ArrayColumn]:
        shape = array.shape
        axis = int(np.argmax(shape))
        others = shape[:axis] + shape[axis + 1 :]
        if not all(shape) or sum(size > 1 for size in others) > 1:
            self.left_out.append((name, "It is empty, or has more than two dimensions."))
            return []
        self.check_channel_count(count := int(np.prod(others)))
        if len(labels) == 1 and count > 1:
            labels = [f"{labels[0]} {number}" for number in range(1, count + 1)]
        names = [name] if name and count == 1 else [f"{name or 'column'} {at + 1}" for at in range(count)]
        described = zip(names, labels if len(labels) == count else [""] * count, np.ndindex(others), strict=True)
        return [ArrayColumn(Column(own, label=label), array, axis, place) for own, label, place in described]

    def _flatten(self, arrays: Mapping[str, Any], depth: int, prefix: str = "") -> Iterator[tuple[str, Any, list[str]]]:
        """Each array of numbers, with its path and the labels that stand beside it."""
        texts = {name: found for name, value in arrays.items() if (found := _texts(value))}
        labels = next(
            (texts[name] for name in texts if re.search(r"(?i)label|^(col|channel|signal)?_?(name|header)", name)), []
        )
        units = next((texts[name] for name in texts if _UNIT_NAME.search(name)), [])
        if len(units) == len(labels) or (len(units) > 1 and not labels):
            labels = [f"{label} [{unit}]" for label, unit in itertools.zip_longest(labels, units, fillvalue="")]
        for name, value in arrays.items():
            if name in texts or name.startswith("__") or depth > _DEEPEST_STRUCTURE:
                continue
            path = prefix + name
            if np.isscalar(value) and np.asarray(value).dtype.kind in "iuf":
                value = np.asarray(value)
            if isinstance(value, np.ndarray) and value.dtype.names and not value.dtype.hasobject:
                value = {field: value[field] for field in value.dtype.names}
            if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
                items = value if isinstance(value, list) else value.ravel()
                yield from self._flatten({f"({number})": item for number, item in enumerate(items, 1)}, depth + 1, path)
            elif isinstance(value, dict):
                yield from self._flatten(value, depth + 1, f"{path}." if name else "")
            elif isinstance(value, StoredArray) or (isinstance(value, np.ndarray) and value.dtype.kind in "iuf"):
                yield path, value, labels * _takes(name, labels)
            elif np.size(value) and not isinstance(value, str):
                self.left_out.append(
                    (path, "It is an object, or holds no real numbers. Save its data as plain arrays.")
                )


def _takes(name: str, labels: list[str]) -> bool:
    """One label describes the array that holds a signal's values, and not the time beside it."""
    return len(labels) > 1 or name.casefold() in ("values", "data", "y")


def _texts(value: Any) -> list[str]:
    items = value.ravel().tolist() if isinstance(value, np.ndarray) and value.dtype.kind in "UO" else value
    items = items if isinstance(items, list) else [items]
    return [item.strip() for item in items] if all(isinstance(item, str) and item for item in items) else []


class RawArray(StoredArray):
    """A matrix whose rows lie one after the other in a file."""

    def __init__(self, file: File, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> None:
        self._file, self._offset, self._dtype, self.shape = file, offset, dtype, shape

    def __getitem__(self, index: Any) -> np.ndarray:
        rows, *rest = (index if isinstance(index, tuple) else (index,)) or (slice(None),)
        first, stop, _ = rows.indices(self.shape[0])
        row_size, itemsize = int(np.prod(self.shape[1:])), self._dtype.itemsize
        with self._file.open("rb") as stream:
            if len(self.shape) == 2 and rest:
                begin, end, _ = rest[0].indices(row_size)
                parts = []
                for row in range(first, stop):
                    stream.seek(self._offset + (row * row_size + begin) * itemsize)
                    parts.append(np.frombuffer(stream.read((end - begin) * itemsize), self._dtype))
                return np.stack(parts)
            stream.seek(self._offset + first * row_size * itemsize)
            data = stream.read((stop - first) * row_size * itemsize)
        return np.frombuffer(data, self._dtype).reshape(-1, *self.shape[1:])[(slice(None), *rest)]


class NumpyRecord(ArrayRecord):
    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        with library_errors(path, "NumPy"):
            if read_head(path, 2) == b"PK":
                check_unpacked(path, sum(entry.file_size for entry in listing(path)), WHOLE_FILE_REMEDY)
                with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    arrays: dict[str, Any] = dict(stored)
            else:
                arrays = {"": self._stored_array()}
        self.use_arrays(arrays)

    def _stored_array(self) -> StoredArray | Mapping[str, StoredArray]:
        with self.path.open("rb") as file:
            formats = np.lib.format
            is_first_version = formats.read_magic(file) == (1, 0)
            read_header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
            shape, by_column, dtype = read_header(file)
            offset = file.tell()
        if dtype.hasobject or not shape or not (dtype.names or dtype.kind in "iuf"):
            raise ValueError("it holds no array of real numbers")
        shape = shape[::-1] if by_column else shape
        held = (size_of(self.path) - offset) // (dtype.itemsize * int(np.prod(shape[1:])))
        if held < shape[0]:
            if shape[0] != max(shape):
                raise ValueError("it is cut off")
            self.tell_of_cut(held, shape[0])
            shape = (held, *shape[1:])
        array = RawArray(self.path, offset, dtype, shape)
        return (
            {name: _Field(array, name, dtype[name].shape) for name in dtype.names if dtype[name].base.kind in "iuf"}
            if dtype.names
            else array
        )


class _Field(StoredArray):
    """One field of a structured array."""

    def __init__(self, array: RawArray, name: str, inner_shape: tuple[int, ...]) -> None:
        self._array, self._name, self.shape = array, name, array.shape + inner_shape

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._array[index][self._name]
