"""Lines of numbers, as a sketch prints them. The layout is learnt from the first lines that agree."""

import collections
import math
import re

import numpy as np

from drivers.device import Block
from drivers.serial_adc import seams
from drivers.serial_adc.counters import CoarseClock, Counter, counter_in
from drivers.serial_adc.wire_format import StreamLayout, WireFormat

_LINES_TO_LEARN = 128
_LONGEST_LINE = 512
_NUMBER = rb"[-+]?(?:\d{1,15}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_NAME = rb"([A-Za-z_][\w.]*) ?[:=] ?"
_FIELD = re.compile(rb"(?:" + _NAME + rb")?(" + _NUMBER + rb")(?:[,;\t ]+|$)")


class TextFormat(WireFormat):
    def __init__(self) -> None:
        self._rest = b""
        self._learning: list[bytes] = []
        self._pattern: re.Pattern[bytes] | None = None
        self._counter: Counter | CoarseClock | None = None
        self._counter_column = 0
        self._index = self._misses = 0
        self._waiting: list[list[float] | None] = []
        self._recent: collections.deque[list[float]] = collections.deque(maxlen=seams.ROWS_BEFORE)

    def feed(self, data: bytes) -> list[Block]:
        *lines, rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest if len(rest) <= _LONGEST_LINE else b"?"
        lines = [line for line in map(_tidy, lines) if line]
        if self._pattern is None:
            lines = self._learn(lines)
        return self._parse(self._pattern, lines) if self._pattern and lines else []

    def _learn(self, lines: list[bytes]) -> list[bytes]:
        """Returns the lines from which the samples start, once enough of them have agreed."""
        for place, line in enumerate(lines):
            names = _field_names(line)
            if names is None or (self._learning and names != _field_names(self._learning[-1])):
                self._learning = []
            if names is None:
                continue
            self._learning.append(line)
            # The first may be the tail of a line, with a number cut short.
            if len(self._learning) > _LINES_TO_LEARN:
                agreed, self._learning = self._learning[1:], []
                self._adopt(names, agreed)
                return agreed + lines[place + 1 :]
        return []

    def _adopt(self, names: list[bytes], lines: list[bytes]) -> None:
        fields = [(re.escape(name) + rb" ?[:=] ?" if name else b"") + b"(" + _NUMBER + b")" for name in names]
        self._pattern = re.compile(rb"[,;\t ]+".join(fields))
        values = np.array([[float(number) for _, number in _FIELD.findall(line)] for line in lines])
        for column in (0, len(names) - 1) if len(names) > 1 else ():
            if self._counter is None:
                self._counter, self._counter_column = counter_in(values[:, column]), column
        if self._counter:
            del names[self._counter_column]
        named = tuple(name.decode() or f"ch{number}" for number, name in enumerate(names, 1))
        size = sum(map(len, lines)) / len(lines) + 2
        signals = np.delete(values, self._counter_column, axis=1) if self._counter else values
        self.stream = StreamLayout(
            named, (0.0,) * len(named), size, is_counted=isinstance(self._counter, Counter),
            is_whole=bool((signals == np.rint(signals)).all()),
        )  # fmt: skip

    def _parse(self, pattern: re.Pattern[bytes], lines: list[bytes]) -> list[Block]:
        matches = map(pattern.fullmatch, lines)
        if self._counter is None:
            # With nothing to count by, a damaged line stands for one lost sample.
            lost, found = [math.nan] * pattern.groups, list(matches)
            samples = np.array([list(map(float, match.groups())) if match else lost for match in found])
            self._index, self._misses = self._index + len(samples), 0 if any(found) else self._misses + len(found)
            # Lines that never fit are no samples. The link then connects again, and learns their new layout.
            return [Block(self._index - len(samples), samples)] if self._misses < _LINES_TO_LEARN else []
        return self._number([list(map(float, match.groups())) if match else None for match in matches], self._counter)

    def _number(self, lines: list[list[float] | None], counter: Counter | CoarseClock) -> list[Block]:
        runs: list[tuple[int, list[list[float]]]] = []
        lines, self._waiting = self._waiting + lines, []
        for at, values in enumerate(lines):
            if values is None:
                counter.miss()
                continue
            count = values[self._counter_column]
            if isinstance(counter, Counter) and counter.may_be_rounding(count):
                if len(lines) - at < seams.ROWS_AFTER:
                    self._waiting = lines[at:]
                    break
                rows = np.array([*self._recent, *filter(None, lines[at : at + seams.ROWS_BEFORE])])
                if seams.is_seamless(np.delete(rows, self._counter_column, axis=1), len(self._recent)):
                    self._counter = counter = counter.as_coarse_clock()
            self._recent.append(values)
            if (index := counter.index_of(count)) is not None:
                if not runs or index != runs[-1][0] + len(runs[-1][1]):
                    runs.append((index, []))
                runs[-1][1].append(values)
        return [Block(index, np.delete(rows, self._counter_column, axis=1)) for index, rows in runs]


def _tidy(line: bytes) -> bytes:
    line = line.strip(b" \t,;>") if len(line) <= _LONGEST_LINE else b"?"
    # Between semicolons, a comma is a decimal mark.
    return line.replace(b",", b".") if b";" in line else line


def _field_names(line: bytes) -> list[bytes] | None:
    """Each field's name, empty if it has none. None unless the whole line is numbers."""
    names, at = [], 0
    while at < len(line):
        if not (match := _FIELD.match(line, at)):
            return None
        names.append(match[1] or b"")
        at = match.end()
    return names
