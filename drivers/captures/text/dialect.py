"""How a text table separates its cells and writes its numbers."""

import collections
import csv
import math
import re
from dataclasses import dataclass

from drivers.captures.text.date_times import DATE, DATE_TIME
from drivers.captures.text.lines import to_number

_DELIMITERS = ("\t", ";", "|", ",", None)
_NUMBER_LIKE = re.compile(
    r"[-+−–]?(\d{1,3}([ \u00a0\u202f'’.,]\d{3})+|\d*)([.,]\d*)?([eE][-+−]?\d+|[dD][-+]\d\d)?", re.ASCII
)
_SPREADSHEET_QUOTES = re.compile(r"""^="(.*)"$|^'(.*?)'?$""")
_EXPONENTS = {"": 0, "k": 3, "K": 3, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12}
_UNIT = rf"(?P<prefix>[{''.join(_EXPONENTS)}]?)(?P<unit>s|sec|V|A)"
_WITH_UNIT = re.compile(
    rf"(?P<number>[-+−]?[0-9][0-9.,]*)([eE](?P<exponent>[-+]?[0-9]{{1,3}}))?[ \u00a0\u202f]?{_UNIT}"
)
_UNIT_APART = re.compile(rf"(?<=[0-9]) (?={_UNIT}(\s|$))")
_TIDY = str.maketrans(
    {"D": "e", "d": "e", "−": "-", "–": "-", " ": None, "\u00a0": None, "\u202f": None, "'": None, "’": None}
)


class AmbiguousNumbers(ValueError):
    """The message completes "FILE …"."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    """None for runs of spaces."""
    decimal: str = "."
    has_grouping: bool = False
    packed: tuple[int, int] | None = None
    """The place of a cell that holds a list of values, and how many."""
    has_units: bool = False
    """Its cells end with their unit, as in 1.25 ms. They are then given without it, in seconds, volts or amperes."""

    def split(self, line: str) -> list[str]:
        cells = self._cells(line)
        return [_without_unit(cell) for cell in cells] if self.has_units else cells

    def units(self, line: str) -> dict[int, str]:
        """By the places of the cells that have one."""
        matches = map(_WITH_UNIT.fullmatch, self._cells(line) if self.has_units else ())
        return {at: match["unit"][0] for at, match in enumerate(matches) if match}

    def _cells(self, line: str) -> list[str]:
        if self.has_units and self.delimiter is None:
            line = _UNIT_APART.sub("", line)
        if '"' in line:
            try:
                cells = next(csv.reader([line.strip(" ")], delimiter=self.delimiter or " ", skipinitialspace=True))
            except csv.Error:
                cells = line.split(self.delimiter)
        else:
            cells = line.split(self.delimiter)
        cells = [_SPREADSHEET_QUOTES.sub(r"\1\2", cell.strip()) for cell in cells]
        if self.packed and len(cells) > self.packed[0]:
            place, count = self.packed
            parts = _unpacked(cells[place])
            names = [f"{cells[place]} {number}" if cells[place] and not parts else "" for number in range(1, count + 1)]
            cells[place : place + 1] = parts if len(parts) == count else names
        return cells

    def number(self, cell: str) -> float:
        if not is_number(cell):
            return math.nan
        cell = cell.translate(_TIDY)
        other = "," if self.decimal == "." else "."
        if self.has_grouping:
            cell = cell.replace(other, "")
        return to_number(cell.replace(",", "."))


def is_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell)) and any(character.isdigit() for character in cell)


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(DATE_TIME.fullmatch(cell) or DATE.fullmatch(cell))


def sniff(lines: list[str]) -> Dialect:
    """From lines that are mostly data."""
    sample = lines[:: max(1, len(lines) // 200)]

    def merit(delimiter: str | None) -> tuple[bool, float]:
        rows = [[cell for cell in Dialect(delimiter, has_units=True).split(line)[:200] if cell] for line in sample]
        splits = sum(len(row) > 1 for row in rows) > len(rows) / 2
        shares = sorted(sum(map(is_value, row)) / max(len(row), 1) for row in rows)
        return splits and shares[len(shares) // 2] >= 0.5, round(sum(shares) / len(shares), 1)

    delimiter = max(_DELIMITERS, key=merit)
    lists = collections.Counter(
        (place, len(parts))
        for line in sample
        for place, cell in enumerate(Dialect(delimiter).split(line)[:50])
        if (parts := _unpacked(cell)) and not is_number(cell)
    )
    packed = next((found for found, count in lists.most_common(1) if count > len(sample) / 2), None)
    trial = Dialect(delimiter, packed=packed, has_units=True)
    plain = Dialect(
        delimiter,
        packed=packed,
        has_units=_has_units([trial.split(line) for line in sample], [trial.units(line) for line in sample]),
    )
    cells = [cell for line in lines for cell in plain.split(line)[: max(50, 5000 // len(lines))] if is_number(cell)]
    return Dialect(delimiter, *_decimal_mark(cells), packed, plain.has_units)


def _has_units(rows: list[list[str]], units: list[dict[int, str]]) -> bool:
    """A column that always says the same, such as the range "10 V", is a remark."""
    places = collections.Counter(at for each in units for at in each)
    return any(
        count > len(rows) / 2 and len({row[at] for row in rows if at < len(row)}) > 2 for at, count in places.items()
    )


def _without_unit(cell: str) -> str:
    if not (match := _WITH_UNIT.fullmatch(cell)):
        return cell
    exponent = int(match["exponent"] or 0) + _EXPONENTS[match["prefix"]]
    return f"{match['number']}e{exponent}" if exponent else match["number"]


def _unpacked(cell: str) -> list[str]:
    """The numbers of a list such as "1,2,3" or "[1 2 3]"."""
    parts = re.split(r"[,;\s]+", cell.strip("[]() "))
    return parts if len(parts) > 2 and all(map(is_number, parts)) else []


def _decimal_mark(cells: list[str]) -> tuple[str, bool]:
    for cell in cells:
        if "." in cell and "," in cell:
            return ("," if cell.rindex(",") > cell.rindex(".") else "."), True
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    could_group = {
        mark: all(re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", cell) for cell in marked[mark])
        for mark in ".,"
    }
    for mark, other in (".,", ",."):
        if marked[mark] and not could_group[mark]:
            return mark, bool(marked[other]) and could_group[other]
    for mark in ".,":
        whole = sum(bool(re.fullmatch(r"[-+−]?\d{2,3}", cell)) for cell in cells)
        if marked[mark] and whole > 0.002 * len(marked[mark]):
            raise AmbiguousNumbers(
                f"has numbers such as {marked[mark][0]!r} among whole ones, so {mark!r} may mark decimals or "
                "thousands. Save it without thousands separators"
            )
    return ("," if marked[","] else "."), False
