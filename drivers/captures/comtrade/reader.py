"""Reads COMTRADE: a CFG and DAT pair, or a single CFF file."""

import functools
import math
import re
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from drivers.captures import timeline
from drivers.captures.comtrade.binary import binary_rows, row_layout, status_bits
from drivers.captures.comtrade.cfg import LARGEST_CFG, parse_config
from drivers.captures.comtrade.timing import ticks, timeline_from_table
from drivers.captures.files import File, beside
from drivers.captures.interpret.time_axis import axis_from_stamps
from drivers.captures.record import Record, first_rows
from drivers.captures.text.lines import line_chunks, parse_clean, to_number
from drivers.device import Floats, Origin
from drivers.errors import InputError
from drivers.text_files import decode_text, read_head, read_small_text

_MARKER = r"^[ \t]*-+ *file type[: ]*({})\b.*"
_VALUE_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


class ComtradeRecord(Record):
    is_filtered = True

    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        self._is_combined = path.suffix.lower() == ".cff" or bool(
            re.match(_MARKER.format("CFG"), decode_text(read_head(path, 200)), re.I)
        )
        self._data_offset = self._zeroed_rows = 0
        if self._is_combined:
            self._cfg_path = self._data_path = path
            text = self._split_combined()
        else:
            self._cfg_path, self._data_path = (
                (_partner(path, ".cfg"), path) if path.suffix.lower() == ".dat" else (path, _partner(path, ".dat"))
            )
            text = read_small_text(self._cfg_path, LARGEST_CFG)
        self.config = config = parse_config(text, self._cfg_path)
        self.companions = [self._cfg_path, self._data_path]
        self.origin = Origin(
            config.station, config.recorder, config.trigger_s, config.has_time_zone, config.time_error_s
        )
        self._has_rates = bool(config.rates) and all(rate > 0 for rate, _ in config.rates)
        self._counts_rows = self._is_padded = False
        self.columns = [analog.column for analog in config.analogs]
        self.start_utc_ns = config.start_ns
        self.warnings += config.warnings
        if 10 <= config.line_frequency <= 1000:
            self.nominal_frequency = config.line_frequency
        self.declared_rows = config.rates[-1][1] if config.rates else None
        self._check_layout()
        self._find_timeline()

    def rows(self, columns: Sequence[int]) -> Generator[Floats]:
        """Status channels are numbered on from the analog ones, and must be asked for last."""
        analogs = [self.config.analogs[column] for column in columns if column < len(self.columns)]
        for values in self._raw_rows(columns[: len(analogs)], columns[len(analogs) :]):
            with np.errstate(all="ignore"):
                # NumPy is slow to spread a short row over a long table.
                for column, analog in zip(values.T, analogs, strict=False):
                    if (analog.multiplier, analog.offset) != (1, 0):
                        column *= analog.multiplier
                        column += analog.offset
            yield values

    def changing_statuses(self) -> dict[int, str]:
        names, left = self.config.status_names, self.time_axis.row_count
        seen = np.zeros((2, len(names)), bool)
        for patterns, places in self._status_patterns() if names else ():
            held, left = patterns[np.unique(places[: max(left, 0)])], left - len(places)
            seen |= [(held == 0).any(axis=0), (held == 1).any(axis=0)]
        return {len(self.columns) + at: names[at] for at in np.flatnonzero(seen.all(axis=0)).tolist()}

    def status_names(self) -> dict[int, str]:
        return dict(enumerate(self.config.status_names, len(self.columns)))

    def _status_patterns(self) -> Iterator[tuple[Floats, np.ndarray]]:
        """For each chunk, the different rows of status values, and which of them each row has."""
        count, skipped = self.config.status_count, len(self.columns) + 2
        if self.config.data_type != "ASCII":
            for chunk, is_zeroed in self._binary_rows():
                words = chunk["status"]
                is_new = np.append(True, (words[1:] != words[:-1]).any(axis=1) | (is_zeroed[1:] != is_zeroed[:-1]))
                if len(words):
                    patterns = status_bits(words[is_new], range(count))
                    patterns[is_zeroed[is_new]] = np.nan
                    yield patterns, np.cumsum(is_new) - 1
            return
        for lines in self._ascii_lines():
            tails, places = np.unique([[*line.split(",", skipped), ""][skipped] for line in lines], return_inverse=True)
            cells = [[*tail.split(","), *[""] * count][:count] for tail in tails.tolist()]
            yield np.array([[to_number(cell.strip(' "')) for cell in row] for row in cells]), places

    def _raw_rows(self, columns: Sequence[int], statuses: Sequence[int]) -> Generator[Floats]:
        """As stored, before the multiplier and offset."""
        highest = np.array([self.config.analogs[column].highest for column in columns])
        if self.config.data_type == "ASCII":
            highest = np.append(highest, np.ones(len(statuses)))
            for values in self._ascii_fields([column + 2 for column in (*columns, *statuses)]):
                # The marks for a missing value are ordinary numbers in a channel of wider range.
                values[((values == 99999) | (values == 999999)) & ~(highest > values)] = np.nan
                yield values
            return
        for chunk, is_zeroed in self._binary_rows():
            stored = chunk["values"][:, list(columns)]
            with np.errstate(invalid="ignore"):
                values = stored.astype(np.float64)
            if stored.dtype.kind == "f":
                values[np.abs(values) > 3e38] = np.nan
            else:
                is_unsigned = (highest > 40_000) & (highest <= 65_535) & self._has_no_negatives(columns)
                values[(stored == np.iinfo(stored.dtype).min) & ~is_unsigned] = np.nan
                values[(values < 0) & is_unsigned] += 65_536
            if statuses:
                bits = status_bits(chunk["status"], [status - len(self.columns) for status in statuses])
                values = np.column_stack([values, bits])
            values[np.flatnonzero(is_zeroed)] = np.nan
            yield values

    def _has_no_negatives(self, columns: Sequence[int]) -> np.ndarray:
        lowest = np.array([self.config.analogs[column].lowest for column in columns])
        return (lowest >= 0) & (self.config.data_type == "BINARY")

    def _split_combined(self) -> str:
        head = read_head(self.path, LARGEST_CFG)
        data = re.search(_MARKER.format("DAT").encode() + b"\n", head, re.I | re.M)
        self._data_offset = data.end() if data else 0
        text = decode_text(head[: data.end()] if data else head)
        sections = re.split(_MARKER.format("CFG|INF|HDR|DAT"), text, flags=re.I | re.M)
        found = {name.upper(): body for name, body in zip(sections[1::2], sections[2::2], strict=True)}
        for name in ("CFG", "DAT"):
            if name not in found:
                raise InputError(f"{self.path} has no {name} section. It is cut off, or not a COMTRADE CFF file.")
        return found["CFG"].removeprefix("\n")

    def _check_layout(self) -> None:
        """A DAT that belongs to another CFG must not be read as numbers."""
        first = next(self._counters(), np.empty((0, 2)))[:200]
        if not len(first):
            raise InputError(f"{self._data_path} holds no complete sample. It is empty or cut off: copy it again.")
        steps = np.diff(first[: max(self.declared_rows or 200, 2), 0])
        self._counts_rows = bool(len(steps) and np.mean(steps == 1) > 0.5)
        if len(steps) and not (self._counts_rows or not steps.any() or np.isnan(first[:, 0]).all()):
            raise InputError(
                f"{self._data_path} does not fit {self._cfg_path.name}: read as {self.config.data_type} with "
                f"{len(self.columns)} analog and {self.config.status_count} status channels, its sample numbers "
                "make no sense. Check that the two files belong together."
            )

    def _find_timeline(self) -> None:
        config, is_padded = self.config, False
        try:
            if self._has_rates:
                pieces, is_padded = timeline_from_table(config, self._counters)
                self.time_axis = timeline.TimeAxis(pieces, "The file's table of rates is used.")
            else:
                values = first_rows(self.rows(range(len(self.columns))[:64]), min(len(self.columns), 64))
                stamps = functools.partial(ticks, self._unpadded_counters)
                self.time_axis = axis_from_stamps(stamps, config.tick_s, values, self.given_rate, config.tick_s)
                is_padded = self._is_padded
        except timeline.TimingError as error:
            if not self.given_rate:
                raise InputError(f"The timestamps of {self.path} {error}. Give --sample-rate.") from None
            rows = sum(map(len, self._unpadded_counters()))
            self.time_axis = timeline.uniform(rows, self.given_rate, "The rate was given.")
        rows = self.time_axis.row_count
        if self._zeroed_rows:
            self.warnings.append("A block of the file holds only zeros, and counts as lost.")
        elif self.declared_rows and rows < self.declared_rows:
            self.tell_of_cut(rows, self.declared_rows)
        elif self.declared_rows and rows > self.declared_rows:
            self.warnings.append(f"The file declares {self.declared_rows} samples and holds {rows}. All are used.")
        elif is_padded:
            self.notes.append("Padding after the last sample is ignored.")

    def _unpadded_counters(self) -> Iterator[Floats]:
        """Rows beyond the declared count are samples for as long as their numbers and stamps go on."""
        row, previous = 0, np.full((1, 2), np.nan)
        for chunk in self._counters():
            numbers, stamps = np.diff(chunk, axis=0, prepend=previous).T
            is_beyond = np.arange(row, row + len(chunk)) >= (self.declared_rows or math.inf)
            if len(ends := np.flatnonzero(is_beyond & ~((numbers == 1) & (stamps >= 0)))):
                self._is_padded = True
                yield chunk[: ends[0]]
                return
            row, previous = row + len(chunk), np.vstack([previous, chunk])[-1:]
            yield chunk

    def _counters(self) -> Iterator[Floats]:
        if self.config.data_type == "ASCII":
            yield from self._ascii_fields([0, 1])
            return
        for chunk, is_zeroed in self._binary_rows():
            counters = chunk["counters"].astype(np.float64, order="F")
            counters[np.flatnonzero(is_zeroed)] = np.nan
            yield counters

    def _binary_rows(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """With a mark on each row that a block of zeros touches. Where stamps rule, such rows are left out."""
        layout = row_layout(_VALUE_TYPES[self.config.data_type], len(self.columns), self.config.status_count)
        row = 0
        for rows, is_zeroed in binary_rows(self._data_path, layout, self._data_offset):
            is_zeroed &= self._counts_rows
            self._zeroed_rows += int(is_zeroed[: max(0, (self.declared_rows or 0) - row)].sum())
            row += len(rows)
            yield (rows, is_zeroed) if self._has_rates else (rows[~is_zeroed], is_zeroed[~is_zeroed])

    def _ascii_lines(self) -> Iterator[list[str]]:
        needed = len(self.columns) + 1
        in_data = not self._is_combined
        for lines in line_chunks(self._data_path):
            if not in_data:
                starts = [at for at, line in enumerate(lines) if re.match(_MARKER.format("DAT"), line, re.I)]
                in_data = bool(starts)
                lines = lines[starts[0] + 1 :] if starts else []
            # A row that lacks analog values is cut off. Its sample number shows the gap.
            if lines := [line for line in lines if line.count(",") >= needed and line.strip(", \t")]:
                yield lines

    def _ascii_fields(self, fields: Sequence[int]) -> Iterator[Floats]:
        for lines in self._ascii_lines():
            values = parse_clean(lines, ",", fields)
            if values is None:
                cells = [line.split(",") for line in lines]
                values = np.array(
                    [[to_number("".join(row[at : at + 1]).strip(' "')) for at in fields] for row in cells]
                )
            values[~np.isfinite(values)] = np.nan
            yield values


def _partner(path: File, suffix: str) -> File:
    if found := beside(path, path.stem + suffix):
        return found
    raise InputError(f"{path} needs {path.stem}{suffix} beside it. Copy both files of the COMTRADE record.")
