"""Reads CSV and other text tables, the exports of oscilloscopes, and LabVIEW's .lvm."""

import contextlib
import dataclasses
import itertools
import math
import re
from collections.abc import Generator, Sequence

import numpy as np

from drivers.captures.files import File, Unpacked
from drivers.captures.interpret.time_column import TableRecord
from drivers.captures.scratch import KeptChunks
from drivers.captures.text import reshape
from drivers.captures.text.date_times import DateTimeReader
from drivers.captures.text.dialect import AmbiguousNumbers, Dialect, is_value, sniff
from drivers.captures.text.empty_rows import EmptyRows, find_empty_rows, is_empty
from drivers.captures.text.layout import Layout, find_layout
from drivers.captures.text.lines import line_chunks, parse_clean
from drivers.captures.text.stated_rate import stated_rate
from drivers.device import Floats
from drivers.errors import InputError

_HEAD_LINES = 3000
# A table is read several times. Up to so many columns, it is quicker to parse all of them once, and to keep them.
_MOST_KEPT_FIELDS = 32
# A date-time of ISO 8601 is shorter than this.
_DATE_TIME_CELL = "S40"
_COMMENT = re.compile(r"\s*\"?(#(?![N,;\t])|%|//|!|\*\*\*|sep=)")
_BLANK = ' \t,;|"\u00a0'


class TextRecord(TableRecord):
    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        self._unreadable: dict[str, str] = {}
        self._telling_cells: list[int] = []
        """If there are any, a row in which half of them are empty is no sample."""
        head = self._read_head()
        try:
            head = self._turned_upright(head)
            content = _content(head)
            self._dialect, self._layout = self._understand(head, content)
        except AmbiguousNumbers as error:
            raise InputError(f"{path} {error}.") from None
        layout = self._layout
        units = {
            at: unit for line in content[layout.first_line :][:20] for at, unit in self._dialect.units(line).items()
        }
        self.fields = [
            dataclasses.replace(field, unit=units.get(at, field.unit))
            for at, field in zip(layout.cells, layout.fields, strict=True)
        ]
        self.left_out += [(name, "It holds text, or too few numbers.") for name in layout.text_columns]
        self._first_row = self._dialect.split(content[layout.first_line])
        if layout.time_field is not None:
            self._date_the_start(self._first_row)
        self._kept = KeptChunks(len(self.fields))
        self._is_keeping, self._is_all_kept = len(self.fields) <= _MOST_KEPT_FIELDS, False
        above = self._dialect.split(content[layout.first_line - 1]) if layout.first_line > 1 else []
        if (
            len(above) > layout.cells[-1]
            and above[0] != "Sequence"
            and sum("." in cell and is_value(cell) for cell in above) > len(layout.cells) / 2
        ):
            self.warnings.append(f"The line above the first sample is not used: {' '.join(above)[:50]!r}.")
        # Tektronix puts its settings beside the first rows of data.
        first_data = head.index(content[layout.first_line])
        stated = stated_rate(head[: first_data + (20 if layout.cells[0] >= 2 else 0)], self._dialect)
        self.remarks = "\n".join(
            line for line in head[:first_data] if not all(field.name in line for field in self.fields)
        )
        timing, said = (stated.rate if stated and stated.is_exact else None, layout.time_field), self._said()
        try:
            self.find_timing(*timing)
        except InputError as error:
            if stated and "states no rate" in str(error):
                raise InputError(
                    f"{path} states its sample interval with too few digits: about {stated.rate:.4g} S/s. "
                    "Give the exact rate with --sample-rate."
                ) from None
            raise
        if (empty := self._find_empty_rows()).are_no_samples:
            self.notes, self.warnings, self.left_out = said
            self._telling_cells = [layout.cells[self._field_of_column[at]] for at in self._telling_columns]
            self.find_timing(*timing)
            self.notes.append(
                f"{empty.inner_count} row(s) without values are left out. The wave goes on across them, so they are "
                "no lost samples."
            )
            empty = self._find_empty_rows()
        # From now on, several threads may read.
        self._is_keeping = False
        self._drop_empty_ends(empty)
        self.warnings += self._unreadable.values()

    def field_rows(self, fields: Sequence[int]) -> Generator[Floats]:
        layout, clock, to_skip = self._layout, DateTimeReader(), self._layout.first_line
        if layout.time_field is not None:
            clock.seconds(self._date_time(self._first_row))
        chunks, number = ([] for _ in range(len(self._kept))) if self._is_all_kept else self._line_chunks(), -1
        for number, lines in enumerate(chunks):
            if to_skip:
                lines = _content(lines)
                lines, to_skip = lines[to_skip:], max(0, to_skip - len(lines))
            if (values := self._kept.get(number)) is None and self._is_keeping and "".join(lines[:1]).strip():
                values = self._parse_fast(lines, range(len(self.fields)), clock)
                if values is not None:
                    self._kept.put(number, values)
            if values is not None:
                yield values[:, list(fields)]
            elif lines := _content(lines):
                values = self._parse_fast(lines, fields, clock)
                yield self._parse_slowly(lines, fields, clock) if values is None else values
        self._is_all_kept = len(self._kept) == number + 1

    def forget_preview(self) -> None:
        self._unreadable.clear()

    def _read_head(self) -> list[str]:
        head: list[str] = []
        with contextlib.closing(self._line_chunks()) as chunks:
            for chunk in chunks:
                head += chunk[:_HEAD_LINES]
                if len(head) >= _HEAD_LINES or sum(map(len, head)) > 1 << 21:
                    break
        return head

    def _line_chunks(self) -> Generator[list[str]]:
        for number, lines in enumerate(line_chunks(self.path)):
            yield lines if number else reshape.unwrapped(lines)

    def _turned_upright(self, head: list[str]) -> list[str]:
        """A table with a row for each channel is replaced by its transpose."""
        most = reshape.MOST_TRANSPOSED_ROWS
        if 0 < len(_content(head)) <= most and max(map(len, head)) > 50:
            lines = list(itertools.islice(itertools.chain.from_iterable(self._line_chunks()), 2 * most))
            dialect = sniff([line[:5000] for line in sorted(_content(lines), key=len)[-3:]])
            rows = [dialect.split(line) for line in lines if line.strip(_BLANK)]
            if len(rows) <= most and reshape.is_transposed(rows):
                self.path = Unpacked(self.path, self.path.name, lambda: reshape.transposed(rows), is_alone=True)
                self.notes.append("The table has a row for each channel, and is read across.")
                head = self._read_head()
        self.check_channel_count(max((line.count(mark) for line in head[-3:] for mark in ",;\t"), default=0))
        return head

    def _said(self) -> tuple[list[str], list[str], list[tuple[str, str]]]:
        return list(self.notes), list(self.warnings), list(self.left_out)

    @property
    def _telling_columns(self) -> list[int]:
        return sorted({0, *range(len(self.columns))[-4:]})

    def _find_empty_rows(self) -> EmptyRows:
        """This pass also finds a cut-off row before the run."""
        return find_empty_rows(self.rows(self._telling_columns))

    def _drop_empty_ends(self, empty: EmptyRows) -> None:
        """Scopes write a time for rows that they did not fill."""
        first, row = empty.first_filled, empty.row_count
        axis, stop = self.time_axis, row if self._unreadable else empty.filled_stop
        if first is not None and stop - first < row and not axis.uneven:
            self.time_axis = axis.between(first, stop)
            self.notes.append(f"{row - stop + first} row(s) at the ends hold no values. Time 0 is the first sample.")
            if self.start_utc_ns is not None:
                self.start_utc_ns += round(first / axis.timeline[0].rate * 1e9)

    def _understand(self, head: list[str], content: list[str]) -> tuple[Dialect, Layout]:
        layout = None
        if len(content) >= 4:
            dialect = sniff(content[len(content) // 2 :])
            header_is_one_name = not is_value(content[0].split(",")[0].strip()) and "," not in content[0]
            if dialect.delimiter == "," and header_is_one_name and all(
                re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in content[1:]
            ):  # fmt: skip
                dialect = Dialect(";", ",")
            above = head[: head.index(content[0])]
            comments = [dialect.split(line.lstrip("#%/! ")) for line in above if line.strip(_BLANK + "#%/!")]
            layout = find_layout([self._split_header_aware(dialect, line) for line in content], comments)
        if layout is None:
            example = f": a line reads {content[len(content) // 2][:60]!r}" if content else ""
            raise InputError(
                f"{self.path} holds no table of numbers{example}. "
                "It needs a row for each sample, and a column of plain numbers for each voltage."
            )
        return dialect, layout

    @staticmethod
    def _split_header_aware(dialect: Dialect, line: str) -> list[str]:
        """Between runs of spaces, a unit in brackets belongs to the name before it."""
        return dialect.split(re.sub(r"(?<=\w) (?=[(\[])", "", line) if dialect.delimiter is None else line)

    def _parse_fast(self, lines: list[str], fields: Sequence[int], clock: DateTimeReader) -> Floats | None:
        dialect, layout = self._dialect, self._layout
        if dialect.has_grouping or dialect.packed or dialect.has_units or layout.cells[0] != 0:
            return None
        if dialect.decimal == ",":
            if dialect.delimiter == ",":
                return None
            lines = [line.replace(",", ".") for line in lines]
        # The first and last cell and the time are read too, so that every choice of columns sees the same rows.
        read = sorted({*fields, 0, len(layout.cells) - 1, layout.time_field or 0})
        cells = [layout.cells[field] for field in read]
        if layout.time_field is None:
            values = parse_clean(lines, dialect.delimiter, cells)
        else:
            row = np.dtype([(str(at), _DATE_TIME_CELL if at == layout.time_field else float) for at in read])
            rows = None if layout.date_cell is not None else parse_clean(lines, dialect.delimiter, cells, row)
            if rows is None or (seconds := clock.all_seconds(rows[str(layout.time_field)])) is None:
                return None
            values = np.column_stack([seconds if at == layout.time_field else rows[str(at)] for at in read])
        if values is None or not np.isfinite(values[:, 0]).all():
            return None
        return values if read == list(fields) else values[:, np.searchsorted(read, fields)]

    def _parse_slowly(self, lines: list[str], fields: Sequence[int], clock: DateTimeReader) -> Floats:
        rows = [row for row in map(self._dialect.split, lines) if self._is_sample(row)]
        values = np.empty((len(rows), len(fields)))
        for place, field in enumerate(fields):
            if field == self._layout.time_field:
                values[:, place] = [clock.seconds(self._date_time(row)) for row in rows]
            else:
                values[:, place] = [self._number(row, self._layout.cells[field]) for row in rows]
        return values

    def _is_sample(self, row: list[str]) -> bool:
        cells = self._layout.cells
        if row[0] in self._layout.header_starts:
            return False
        if self._telling_cells:
            values = [self._dialect.number(row[at]) if at < len(row) else math.nan for at in self._telling_cells]
            if is_empty(np.array([values]))[0]:
                return False
        # With a time column, a skipped row shows as a gap. Without one, it must stay as a lost sample.
        has_start = len(row) > cells[0] and is_value(row[cells[0]])
        if not has_start and self.first_field_is_axis:
            self._unreadable.setdefault(
                "rows", f"Lines that hold no sample are skipped, such as {' '.join(row)[:50]!r}."
            )
            return False
        return True

    def _number(self, row: list[str], cell: int) -> float:
        if cell >= len(row):
            self._unreadable.setdefault("short", "A row lacks columns. The file may be cut off.")
            return math.nan
        value = self._dialect.number(row[cell])
        if math.isnan(value) and row[cell]:
            self._unreadable.setdefault("cells", f"Cells such as {row[cell][:30]!r} are no numbers, and count as lost.")
        return value

    def _date_time(self, row: list[str]) -> str:
        layout = self._layout
        wanted = [layout.date_cell, layout.cells[layout.time_field or 0]]
        return " ".join(row[cell] for cell in wanted if cell is not None and cell < len(row))

    def _date_the_start(self, row: list[str]) -> None:
        clock = DateTimeReader()
        clock.seconds(self._date_time(row))
        self.start_utc_ns = clock.start_utc_ns
        self.origin = dataclasses.replace(
            self.origin,
            has_time_zone=clock.has_time_zone or "utc" in self.fields[self._layout.time_field or 0].name.casefold(),
        )
        if clock.unclear_date:
            self.warnings.append(
                f"The date {clock.unclear_date!r} could be day/month or month/day, so the record is undated. "
                "Write dates as YYYY-MM-DD."
            )


def _content(lines: list[str]) -> list[str]:
    return [line for line in lines if line[:1].isdigit() or (line.strip(_BLANK) and not _COMMENT.match(line))]
