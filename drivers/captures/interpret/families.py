"""Columns whose names or phase fields are the same but for the phase."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivers.captures.interpret.names import Clues

_ALPHABETS = ("abc", "rst", "uvw", "ryb", "123", "xyz")
_PAIRS = "ab|bc|ca|ba|cb|ac|12|23|31|21|32|13|rs|st|tr|rt|ry|yb|br|uv|vw|wu"
_PAIR_PATTERNS = (
    r"(?<![a-z0-9])[uv]?[_ ]?l([123])[_ -]*l([123])(?![a-z0-9])",
    r"(?<![a-z])[uve]?\(?([abcrstuvwy])(?:[-,]| - )([abcrstuvwy])(?![a-z0-9])",
    rf"(?:(?<![a-z])[uve][_ -]?l?|(?<![a-z0-9]))(?=(?:{_PAIRS})(?![a-z0-9]))(.)(.)",
)
_BEFORE_A_PHASE_NUMBER = re.compile(r"(l|(?<![a-z])(ph|phase|fase|фаза))[ _]?$")
_LINE_WORDS = re.compile(
    r"(?<![a-z])([uv]?_?(ll|l-l|pp)|(line|phase|ph)[ _-](to[ _-])?\3)(?![a-z])"
    r"|:ul:|线电压|leiter-leiter|verkettet|линейн"
)


class Family(NamedTuple):
    members: tuple[int, ...]
    """In phase order."""
    is_line: bool
    is_certain: bool
    """False where two letters may as well be chance, as in Vs and Vr."""
    phases: tuple[int, ...]
    """Of each member, from 0."""


class Pair(NamedTuple):
    place: int
    """0 for AB, 1 for BC and 2 for CA."""
    is_reversed: bool
    around: str


def line_pair(clue: Clues) -> Pair | None:
    """The two phases that a name or a phase field may give."""
    field = re.sub(r"[^a-z0-9]|l", "", clue.phase)
    if re.fullmatch(_PAIRS, field) and not clue.phase.isdecimal():
        first, second, around = field[0], field[1], clue.circuit
    elif match := next(filter(None, (re.search(pattern, clue.text) for pattern in _PAIR_PATTERNS)), None):
        first, second, around = match[1], match[2], f"{clue.text[: match.start()]}|{clue.text[match.end() :]}"
    else:
        return None
    letters = next((letters for letters in _ALPHABETS if first in letters and second in letters), None)
    if letters is None or first == second:
        return None
    one, other = letters.index(first), letters.index(second)
    is_reversed = (other - one) % 3 == 2
    return Pair(other if is_reversed else one, is_reversed, re.sub(r"\d+", "#", around))


def is_named_line_voltage(clue: Clues) -> bool:
    """On its own. "AC" may mean alternating, and "V12" a bus."""
    is_plain = bool(line_pair(clue)) and bool(clue.phase or not re.search(r"ac|\d\d", clue.text))
    return is_plain or bool(_LINE_WORDS.search(clue.text))


def find_families(clues: Sequence[Clues], candidates: Sequence[int]) -> list[Family]:
    """A column may be in several. Exact names come first, then those whose numbers differ, as F5-VA and F6-VB."""
    families: list[Family] = []
    for ignores_numbers in (False, True):
        taken = {at for family in families if len(family.members) == 3 for at in family.members}
        groups: dict[tuple[str, ...], list[dict[int, int]]] = {}
        for at in (at for at in candidates if at not in taken):
            for key, phase in _memberships(clues[at], ignores_numbers):
                sets = groups.setdefault(key, [])
                free = next((members for members in sets if phase not in members), None)
                if free is None:
                    sets.append({phase: at})
                else:
                    free[phase] = at
        for (kind, alphabet, *_), sets in groups.items():
            for members in (members for members in sets if len(members) > 1):
                order = tuple(members[phase] for phase in sorted(members))
                is_line = kind == "pair" or all(
                    _LINE_WORDS.search(clues[at].text) or clues[at].phase in ("ab", "bc", "ca") for at in order
                )
                # Uab and Ucb differ in one letter too.
                if (
                    kind == "name"
                    and len({pair.place for at in order if (pair := line_pair(clues[at]))}) == len(order) == 2
                ):
                    continue
                is_certain = len(order) == 3 or (alphabet in ("abc", "123", "") and kind != "branch")
                families.append(Family(order, is_line, is_certain, tuple(sorted(members))))
    complete = [set(family.members) for family in families if len(family.members) == 3]
    in_complete = set().union(*complete)
    return [
        family for family in dict.fromkeys(families) if len(family.members) == 3 or not in_complete & {*family.members}
    ]


def _memberships(clue: Clues, ignores_numbers: bool) -> Iterator[tuple[tuple[str, ...], int]]:
    def blurred(text: str) -> str:
        return re.sub(r"\d+", "#", text) if ignores_numbers else text

    if pair := line_pair(clue):
        yield ("pair", "", pair.around), pair.place
    field = re.fullmatch(r"(?:l|v|u|phase ?)?(\w)[-ng]{0,2}", clue.phase)
    text = "" if clue.is_generic and "volt" not in clue.text and len(clue.text) > 1 else clue.text
    for alphabet in _ALPHABETS:
        if field and field[1] in alphabet and ignores_numbers and not pair:
            yield ("field", alphabet, clue.circuit), alphabet.index(field[1])
        for place, letter in enumerate(text):
            before, after = text[:place], text[place + 1 :]
            is_number = letter.isdigit() and (after[:1].isdigit() or not _BEFORE_A_PHASE_NUMBER.search(before))
            if letter in alphabet and not is_number:
                yield ("name", alphabet, blurred(before), blurred(after)), alphabet.index(letter)
                # A branch between two nodes, such as iBusaLoada, has the phase after each of them.
                if alphabet == "abc" and len(after) > 1 and after[-1] == letter and not ignores_numbers:
                    yield ("branch", alphabet, before, after[:-1]), alphabet.index(letter)
