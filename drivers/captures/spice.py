"""Reads the transient analysis in the .raw file of LTspice, ngspice, Xyce or QSPICE, in binary or in text."""

import io
import itertools
import re
from collections.abc import Generator, Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from drivers.captures.files import File, chosen_part, size_of
from drivers.captures.interpret.time_column import TableRecord
from drivers.captures.record import Column
from drivers.captures.scratch import Spool, chunk_rows
from drivers.captures.text.lines import to_number
from drivers.device import Floats
from drivers.errors import InputError, file_errors, first_few
from drivers.text_files import decode_text, detect_encoding

_LONGEST_HEADER = 8 << 20
_MOST_PLOTS = 1000
_TEXT_CHUNK = 1 << 22


class _Plot(NamedTuple):
    """One analysis. A file has one or more, each a header and then the values."""

    entries: dict[str, str]
    """By their keys in lower case."""
    variables: list[tuple[str, str]]
    """The name and the type of each."""
    is_binary: bool
    start: int
    stop: int
    """Where its values are."""

    @property
    def flags(self) -> list[str]:
        return self.entries.get("flags", "").lower().split()

    @property
    def points(self) -> int:
        """Zero where a run was stopped before the count was written."""
        return int(count) if re.fullmatch(r"[0-9]{1,15}", count := self.entries.get("no. points", "")) else 0


class SpiceRecord(TableRecord):
    # A netlist's nodes come in no useful order.
    lists_main_channels_first = False

    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        with file_errors("read", path), path.open("rb") as file:
            # Offsets are counted in the file's bytes, which Latin-1 keeps one to one.
            self._encoding = "utf-16-le" if detect_encoding(file.read(64)).startswith("utf-16") else "latin-1"
            plots = list(itertools.islice(self._plots(file), _MOST_PLOTS))
        transients = [plot for plot in plots if plot.variables[0][1] == "time" and "complex" not in plot.flags]
        if not transients:
            names = first_few(list(dict.fromkeys(plot.entries.get("plotname", "?") for plot in plots)), 5)
            held = f"holds no transient analysis, but only: {names}" if plots else "is cut off within its header"
            raise InputError(f"{path} {held}. Simulate with .tran, and name that run's file.")
        runs = []
        for plot in transients:
            self._use(plot)
            runs += [(plot, rows) for rows in self._runs()]
        described = [f"{len(rows)} points" for _, rows in runs]
        plot, self._rows = runs[chosen_part(path, described, "runs")]
        if plot is not self._plot:
            self._use(plot)
        if self._count < plot.points:
            self.tell_of_cut(self._count, plot.points)
        self.fields = [Column("time", "s"), *(_column(*variable) for variable in plot.variables[1:])]
        self.find_timing(time_field=0)

    def field_rows(self, fields: Sequence[int]) -> Generator[Floats]:
        return self._table(fields, self._rows)

    def _plots(self, file: BinaryIO) -> Iterator[_Plot]:
        place, size = 0, size_of(self.path)
        while (
            end := self._find(file, place, min(place + _LONGEST_HEADER, size), "\nBinary:", "\nValues:")
        ) is not None:
            file.seek(place)
            head = file.read(end - place)
            after = file.read(200).decode(self._encoding, "replace")
            text = head.decode(self._encoding, "replace") if self._encoding != "latin-1" else decode_text(head)
            entries, _, listed = text.replace("\r", "").partition("\nVariables:")
            variables = [(cells[1], cells[2].lower()) for line in listed.split("\n") if len(cells := line.split()) > 2]
            if not variables or "\n" not in after[1:]:
                return
            self.check_channel_count(len(variables))
            start = end + len(after[: after.index("\n", 1) + 1].encode(self._encoding))
            pairs = (line.partition(":") for line in entries.split("\n"))
            plot = _Plot(
                {key.lower(): value.strip() for key, _, value in pairs}, variables, "Binary" in after[:8], start, size
            )
            if plot.is_binary and plot.points:
                plot = plot._replace(stop=min(start + plot.points * self._layout(plot).itemsize, size))
            elif not plot.is_binary and (following := self._find(file, start, size, "\nTitle:")) is not None:
                plot = plot._replace(stop=following + len("\n".encode(self._encoding)))
            yield plot
            place = plot.stop

    def _find(self, file: BinaryIO, start: int, stop: int, *texts: str) -> int | None:
        """Where the first of these texts begins."""
        marks = [text.encode(self._encoding) for text in texts]
        for first in range(start, stop, 1 << 20):
            file.seek(first)
            data = file.read((1 << 20) + max(map(len, marks)))
            if found := [at for mark in marks if (at := data.find(mark)) >= 0]:
                return first + min(found)
        return None

    def _layout(self, plot: _Plot) -> np.dtype:
        """Of a point. LTspice alone keeps all but the first variable in 32 bits, unless it says otherwise."""
        is_ltspice = self._encoding != "latin-1" or "ltspice" in plot.entries.get("command", "").lower()
        first = "<c16" if "complex" in plot.flags else "<f8"
        rest = "<f4" if is_ltspice and not {"complex", "double"} & {*plot.flags} else first
        return np.dtype([("time", first), ("values", rest, (len(plot.variables) - 1,))])

    def _use(self, plot: _Plot) -> None:
        self._plot, self._parsed = plot, None if plot.is_binary else Spool(len(plot.variables), self._text_rows(plot))
        self._count = (
            (plot.stop - plot.start) // self._layout(plot).itemsize if self._parsed is None else len(self._parsed)
        )
        if "fastaccess" in plot.flags and plot.is_binary and self._count < plot.points:
            raise InputError(f"{self.path} is cut off, and stores one variable after another. Copy it again.")

    def _runs(self) -> list[range]:
        """The rows of each run of a stepped analysis, whose time starts again."""
        starts, row, last = [0], 0, 0.0
        for chunk in self._table([0], range(self._count)) if "stepped" in self._plot.flags else ():
            starts += (row + np.flatnonzero(np.diff(chunk[:, 0], prepend=last) < 0)).tolist()
            row, last = row + len(chunk), float(chunk[-1, 0])
            if len(starts) > _MOST_PLOTS:
                raise InputError(f"{self.path} has over {_MOST_PLOTS} runs, which is the limit. Simulate fewer steps.")
        return [range(*pair) for pair in itertools.pairwise([*starts, self._count])]

    def _table(self, fields: Sequence[int], rows: range) -> Generator[Floats]:
        size = chunk_rows(len(self._plot.variables))
        with file_errors("read", self.path), self.path.open("rb") as file:
            for first in range(rows.start, rows.stop, size):
                count = min(size, rows.stop - first)
                with np.errstate(invalid="ignore"):
                    chunk = (
                        self._binary_rows(file, first, count, fields)
                        if self._parsed is None
                        else self._parsed.get(first, count)[:, list(fields)]
                    )
                if 0 in fields:
                    # LTspice marks some points by the sign of their time.
                    chunk[:, fields.index(0)] = np.abs(chunk[:, fields.index(0)])
                yield chunk

    def _binary_rows(self, file: BinaryIO, first: int, count: int, fields: Sequence[int]) -> Floats:
        plot, layout = self._plot, self._layout(self._plot)
        if "fastaccess" not in plot.flags:
            file.seek(plot.start + first * layout.itemsize)
            points = np.frombuffer(file.read(count * layout.itemsize), layout)
            return np.column_stack([points["values"][:, at - 1] if at else points["time"] for at in fields]).astype(
                float
            )
        columns = []
        for at in fields:
            dtype = layout["values"].base if at else layout["time"]
            before = layout["time"].itemsize + (at - 1) * dtype.itemsize if at else 0
            file.seek(plot.start + self._count * before + first * dtype.itemsize)
            columns.append(np.frombuffer(file.read(count * dtype.itemsize), dtype).astype(float))
        return np.column_stack(columns)

    def _text_rows(self, plot: _Plot) -> Iterator[Floats]:
        """Each point is its number, and then a value for each variable. A value without a line end may be cut."""
        width, words, rest = len(plot.variables) + 1, list[str](), ""
        left = (plot.stop - plot.start) // len("0".encode(self._encoding))
        with file_errors("read", self.path), self.path.open("rb") as file:
            file.seek(plot.start)
            text = io.TextIOWrapper(file, self._encoding, "replace", newline="")
            while left > 0 and (part := text.read(min(left, _TEXT_CHUNK))):
                left -= len(part)
                *whole, rest = (rest + part + "?").split()
                words, rest = words + whole, rest[:-1][-100:]
                taken = len(words) // width * width
                table = np.array([to_number(word) for word in words[:taken]]).reshape(-1, width)
                if not (table[:, 0] == np.rint(table[:, 0])).all():
                    raise InputError(f"{self.path} has a point with too few or too many values. Simulate it again.")
                words = words[taken:]
                yield table[:, 1:]


def _column(name: str, kind: str) -> Column:
    """The type decides what a variable is. As a label, Xyce's IN is V(IN), and ngspice's v1#branch is I(v1)."""
    symbol, unit = ("V", "V") if kind == "voltage" else ("I", "A") if kind.endswith("current") else ("", "")
    inner = re.fullmatch(r"(?i)[vi]\w?\((.*)\)|(.*?)(#branch)?", name)
    assert inner
    return Column(name, unit, label=f"{symbol}({inner[1] or inner[2]})" if unit else f"parameter {name}")
