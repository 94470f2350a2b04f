"""What a format's reader provides: named columns, rows in chunks, and when each row was taken."""

import abc
import re
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.captures.timeline import Timeline
from drivers.device import NO_RAILS, Floats
from drivers.errors import InputError

MOST_CHANNELS = 10_000
CHUNK_ROWS = 65_536
_PREVIEW_VALUES = 2_000_000
_VOLTS = r"v|volts?|voltios?|voltage|vac|вольт|в|b|伏特?"
_PREFIXES = {
    "": 1.0,
    "k": 1e3,
    "к": 1e3,
    "kilo": 1e3,
    "千": 1e3,
    "m": 1e-3,
    "м": 1e-3,
    "milli": 1e-3,
    "μ": 1e-6,
}


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    skew_s: float = 0.0
    rails: tuple[float, float] = NO_RAILS
    noise_floor: float = 0.0
    to_primary: float = 1.0
    """The transformer ratio, where the values are secondary ones."""

    @property
    def volts_per_unit(self) -> float | None:
        """None unless the unit is a voltage."""
        unit = re.sub(r"[\s()\[\]]|\.?(pri|prim|sec|peak|pk)\.?$", "", self.unit.casefold())
        match = re.fullmatch(f"(.*?)({_VOLTS})", unit)
        return _PREFIXES.get(match[1]) if match else None


class Record(abc.ABC):
    """A reader's constructor takes the path and the sample rate that the user gave, if any."""

    format_name: str
    columns: list[Column]
    timeline: Timeline
    start_utc_ns: int | None = None
    nominal_frequency: float | None = None

    def __init__(self, path: Path, given_rate: float | None) -> None:
        self.path = path
        self.given_rate = given_rate
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.declared_rows: int | None = None

    @abc.abstractmethod
    def rows(self, columns: Sequence[int]) -> Generator[Floats]:
        """All rows in chunks, in the file's units, with NaN for missing values."""

    def files(self) -> list[Path]:
        return [self.path]

    def preview(self) -> Floats:
        """The first rows of every column."""
        wanted = min(4 * CHUNK_ROWS, max(_PREVIEW_VALUES // len(self.columns), 1000))
        chunks: list[Floats] = [np.empty((0, len(self.columns)))]
        for chunk in self.rows(range(len(self.columns))):
            chunks.append(chunk)
            if sum(map(len, chunks)) >= wanted:
                break
        return np.concatenate(chunks)[:wanted]

    def check_channel_count(self, count: int) -> None:
        if count > MOST_CHANNELS:
            raise InputError(f"{self.path} has {count} channels, and the limit is {MOST_CHANNELS}. Export fewer.")


def chunk_rows(values_a_row: int) -> int:
    """Wide files are read in fewer rows at a time."""
    return max(64, min(CHUNK_ROWS, 1_000_000 // max(values_a_row, 1)))
