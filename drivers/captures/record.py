"""What a format's reader provides: raw columns, rows in chunks, and when each row was taken. It interprets nothing."""

import abc
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.captures.files import File, on_disk
from drivers.captures.scratch import CHUNK_ROWS
from drivers.captures.timeline import TimeAxis
from drivers.device import NO_RAILS, Floats, Origin, Transformer
from drivers.errors import InputError
from drivers.plain_text import PlainTexts

MOST_CHANNELS = 10_000
TIME_AXIS = "It is the time axis."
_PREVIEW_VALUES = 2_000_000


class NotMeasurable(InputError):
    """The record can be read and shown, but phasors cannot be estimated from it."""


@dataclass(frozen=True)
class Column(PlainTexts):
    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    skew_s: float = 0.0
    rails: tuple[float, float] = NO_RAILS
    noise_floor: float = 0.0
    transformer: Transformer = field(default_factory=Transformer)
    label: str = ""
    """A fuller or a better name, where the file has one."""


class Record(abc.ABC):
    """A reader's constructor takes the file and the sample rate that the user gave, if any."""

    columns: list[Column]
    time_axis: TimeAxis
    start_utc_ns: int | None = None
    nominal_frequency: float | None = None
    origin = Origin()
    remarks = ""
    """Free text around the samples, which may state their unit."""
    lists_main_channels_first = True
    is_filtered = False
    """True where the format is that of instruments which have an anti-alias filter."""

    def __init__(self, path: File, given_rate: float | None) -> None:
        self.path = path
        self.given_rate = given_rate
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.left_out: list[tuple[str, str]] = []
        """The name of each input that is not among the columns, and why."""
        self.declared_rows: int | None = None
        self.companions: list[File] = []

    @abc.abstractmethod
    def rows(self, columns: Sequence[int]) -> Generator[Floats]:
        """All rows in chunks, in the file's units, with NaN for missing values."""

    def changing_statuses(self) -> dict[int, str]:
        """The names of the status channels that change, by the numbers under which `rows` gives them."""
        return {}

    def status_names(self) -> dict[int, str]:
        """The same for all of them."""
        return {}

    def files(self) -> list[Path]:
        return [on_disk(file) for file in (self.path, *self.companions)]

    def tell_of_cut(self, held_rows: int, declared_rows: int) -> None:
        self.declared_rows = declared_rows
        self.warnings.append(f"The file holds {held_rows} of {declared_rows} samples. It may be cut off.")

    def check_channel_count(self, count: int) -> None:
        if count > MOST_CHANNELS:
            raise InputError(f"{self.path} has {count} channels, and the limit is {MOST_CHANNELS}. Export fewer.")


def first_rows(chunks: Iterator[Floats], width: int) -> Floats:
    wanted = min(4 * CHUNK_ROWS, max(_PREVIEW_VALUES // width, 1000))
    taken: list[Floats] = [np.empty((0, width))]
    for chunk in chunks:
        taken.append(chunk)
        if sum(map(len, taken)) >= wanted:
            break
    return np.concatenate(taken)[:wanted]


class RowRanges:
    """Hands out ranges of rows, in order, from a stream of chunks."""

    def __init__(self, chunks: Iterator[Floats]) -> None:
        self._chunks = chunks
        self._held: Floats = np.empty((0, 0))
        self._first = 0

    def between(self, first: int, stop: int) -> Iterator[Floats]:
        while first < stop:
            while first >= self._first + len(self._held):
                chunk = next(self._chunks, None)
                if chunk is None:
                    return
                self._first, self._held = self._first + len(self._held), chunk
            rows = self._held[first - self._first : stop - self._first]
            first += len(rows)
            yield rows


def side_by_side(streams: Sequence[Iterator[Floats]]) -> Generator[Floats]:
    """Joins the columns of tables that come in chunks of different sizes, up to the end of the shortest."""
    others, first = [RowRanges(stream) for stream in streams[1:]], 0
    for chunk in streams[0]:
        if not len(chunk):
            continue
        parts = [list(other.between(first, first + len(chunk))) for other in others]
        if not all(parts):
            return
        tables = [chunk, *map(np.concatenate, parts)]
        count = min(map(len, tables))
        yield np.column_stack([table[:count] for table in tables])
        first += len(chunk)
