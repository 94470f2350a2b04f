"""The sets of currents that a record holds, and the one that belongs to the chosen voltages."""

import collections
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse

from drivers.captures.interpret.families import find_families, line_pair
from drivers.captures.interpret.names import CURRENT, VOLTAGE, Clues, names_a_quantity
from drivers.captures.interpret.sets import VoltageSet
from drivers.captures.interpret.surges import Surges
from drivers.captures.interpret.waves import Waves
from drivers.choice import phases_beside

# Of the AC power. A rectifier's current may have only a fifth of it in the fundamental.
_MOST_DISTORTION = 0.8
_NEUTRAL = re.compile(r"(?<![a-z])(3?i[_ ]?l?[n0oge]\d?|ground|earth|gnd)(?![a-z0-9])")
# In I_Q2_A the Q is a breaker, since a current on the q axis has no phase.
_PHASE_FOLLOWS = r".*(?<![a-z])([abc]|l[123])(?![a-z])"
_COMPUTED = re.compile(
    r"diff|bias|restr|差|"
    rf"(?<![a-z])i[_ ]?(d[_ ]?l\d|op|d(?!\d{_PHASE_FOLLOWS})|q(?!{_PHASE_FOLLOWS})|alpha|beta)(?![a-z])"
)
_SIDE_BRANCH = re.compile(r"fault|flt|(?<![a-z])(cap|shunt|arrest)")
_LONE_PHASE = re.compile(r"(?<![a-z])(?:[uvi][ _]?l?|phase[ _]?|(?:current|voltage)[ _])([abc])[ng]?(?![a-z])")
_SYMBOL = re.compile(r"volt(age|s)?|curr(ent)?s?|(?<![a-z])[uvi]|^c(?=:)")
# Words that name no circuit, or that every circuit has.
_COMMON_WORD = re.compile(r"[abcngl]|l[ln]|ph|phase|[vpc]t|bus|busbar|line|feeder|load|grid|source|supply")
_BUS = re.compile(r"(?<![a-z])(bus(bar)?|barras?|sammelschiene)(?![a-z])|母线|шин")
_FAULTED, _UNTIED = "They surge as a fault's would.", "No name ties them to the voltages."
# A relay's module, as in "J1 -IA".
_SLOT = re.compile(r"^[a-z]\d+ ?-")
_TOKEN = re.compile(r"[a-z]+|\d+|[^\W\d_a-z]+")


@dataclass(frozen=True)
class CurrentSet:
    members: tuple[int, ...]
    phases: tuple[int, ...] | None
    """Of each member, from 0. None where no name gives them."""
    why: str = ""
    doubt: str = ""


class CurrentSearch:
    def __init__(
        self, clues: Sequence[Clues], waves: Waves, surges: Surges, taken: Sequence[int], has_scale: bool
    ) -> None:
        """With a scale from the user, a probe's volts will do for a current."""
        self._clues, self._waves, self._surges = clues, waves, surges
        self.is_live = (waves.distortion < _MOST_DISTORTION) & (waves.sizes > 0.02 * waves.total_rms)
        sets = self._find([at for at in range(len(clues)) if at not in taken and self._may_be(at, has_scale)])
        self.sets = [found for found in sets if self.has_live(found) or not waves.is_level[list(found.members)].all()]

    def alone(self) -> tuple[CurrentSet, list[str]] | None:
        """For a record without voltages: the first whole and live set, and the phase of each member."""
        sets = [found for found in self.sets if len(found.members) > 1 or self.has_live(found)]
        if not sets:
            return None
        best = max(sets, key=lambda found: (self.has_live(found), len(found.members)))
        faulted = self._faulted((), best, [found for found in sets if len(found.members) == len(best.members)])
        best, why = (
            (faulted, f"The record has no voltages. {_FAULTED}") if faulted else (best, "The record has no voltages.")
        )
        return replace(best, why=why), phases_beside((), self._phases(best), False)

    def beside(self, voltages: VoltageSet, others: Sequence[VoltageSet]) -> tuple[CurrentSet, list[str]] | None:
        """The set that goes with these voltages rather than with the others, and the phase of each member."""
        fitting = [
            found
            for found in self.sets
            if any(self._pair_up(voltages, found))
            and all(self._likeness(other, found) <= self._likeness(voltages, found) for other in others)
        ]
        if not fitting:
            return None

        def rank(found: CurrentSet) -> tuple[int, bool, float, bool]:
            is_main = not _SIDE_BRANCH.search(self._clues[found.members[0]].text)
            count = sum(map(bool, self._pair_up(voltages, found)))
            return min(count, 2), is_main, self._likeness(voltages, found), self.has_live(found)

        ranks = [rank(found) for found in fitting]
        highest = max(ranks)
        tied = [found for found, own in zip(fitting, ranks, strict=True) if own == highest]
        others = [other for other in others if self._waves.is_wave[list(other.members)].any()]
        # Where the names say nothing, the second voltages go with the second currents.
        rivals = sorted([voltages, *others], key=lambda found: min(found.members))
        best = tied[rivals.index(voltages) if len(rivals) == len(tied) else 0]
        alike = [
            found
            for found, own in zip(fitting, ranks, strict=True)
            if own[:2] == highest[:2] and len(found.members) >= len(best.members)
        ]
        best = (faulted := self._faulted(voltages.members, best, alike)) or best
        likeness = self._likeness(voltages, best)
        is_contested = any(self._likeness(other, best) == likeness for other in others)
        # A bus has the voltage of every line on it.
        is_bus = not is_contested and bool(_BUS.search(self._clues[voltages.members[0]].text))
        if faulted:
            why, doubt = _FAULTED, _UNTIED * is_contested
        elif len(tied) > 1 or is_contested:
            why, doubt = "They were chosen by their place in the file.", _UNTIED * (not is_bus)
        else:
            doubt = self._doubt(voltages, best, is_bus)
            why = "Their names go with the voltages'." if likeness and not doubt else "No other currents fit."
        return replace(best, why=why, doubt=doubt), self._pair_up(voltages, best)

    def _faulted(self, voltages: Sequence[int], usual: CurrentSet, sets: list[CurrentSet]) -> CurrentSet | None:
        """Of several, the one that carries a fault."""
        surges = [self._surges.of(voltages, each.members) for each in sets]
        sizes = [surge.lead if each is usual else surge.size for each, surge in zip(sets, surges, strict=True)]
        return sets[sizes.index(max(sizes))] if len(sets) > 1 and max(sizes) else None

    def phases_of_named(self, members: Sequence[int], voltages: VoltageSet) -> list[str]:
        """For fewer currents than three, whose own names may say which they are. Empty if they do not."""
        known = tuple(phase for at in members if (phase := self.phase_of(at)) is not None)
        if len(voltages.members) == len(members) == 1:
            return []
        if len(set(known)) == len(members):
            letters = phases_beside(self._voltage_phases(voltages) or (), known, voltages.is_line)
        else:
            is_current = all(self._clues[at].named_as is CURRENT for at in members)
            letters = self._by_numbers(voltages, members) if is_current else []
        return letters if all(letters) else []

    def _may_be(self, at: int, has_scale: bool) -> bool:
        clue, unit = self._clues[at], self._clues[at].unit
        return (
            clue.quantity is CURRENT
            and (unit is None or unit.is_known)
            and (has_scale or not clue.is_in_volts)
            and (self.is_live[at] or not clue.is_derived)
            and not (clue.is_set_point or _COMPUTED.search(clue.text))
        )

    def has_live(self, found: CurrentSet) -> bool:
        return bool(self.is_live[list(found.members)].any())

    def _find(self, candidates: list[int]) -> list[CurrentSet]:
        clues, sets, taken = self._clues, [], set[int]()
        families = find_families(clues, candidates)
        for members, is_line, is_certain, phases in sorted(families, key=lambda family: -len(family.members)):
            if is_certain and not is_line and taken.isdisjoint(members):
                sets.append(CurrentSet(members, phases))
                taken.update(members)
        rest = [at for at in candidates if at not in taken]
        counts_from_zero = {"i0", "i1", "i2"} == {clues[at].text for at in rest}
        groups = collections.defaultdict(list)
        for at in rest:
            if counts_from_zero or not (clues[at].is_neutral or _NEUTRAL.search(clues[at].text)):
                groups[clues[at].stem, clues[at].circuit if len(rest) > 4 and clues[at].phase in "abc" else ""].append(
                    at
                )
        for group in groups.values():
            group.sort(key=lambda at: _numbers(clues[at]))
            # A fourth is the neutral's.
            size = 4 if len(group) % 4 == 0 and len(group) % 3 else 3
            parts = [tuple(group[first : first + size][:3]) for first in range(0, len(group), size)]
            sets += [CurrentSet(part, None) for part in parts if len(part) > 1]
            for at in group:
                if clues[at].is_name_clear or clues[at].unit:
                    phase = self.phase_of(at)
                    sets.append(CurrentSet((at,), None if phase is None else (phase,)))
        return sorted(sets, key=lambda found: min(found.members))

    def phase_of(self, at: int) -> int | None:
        clue = self._clues[at]
        if clue.phase in ("a", "b", "c"):
            return "abc".index(clue.phase)
        match = _LONE_PHASE.search(clue.text)
        return "abc".index(match[1]) if match else None

    def _voltage_phases(self, voltages: VoltageSet) -> tuple[int, ...] | None:
        """Of each, from 0. None for a lone voltage whose name gives none."""
        clues, members = self._clues, voltages.members
        pairs = [pair.place for at in members if (pair := line_pair(clues[at]))]
        if voltages.is_line and len(set(pairs)) == len(members):
            return tuple(pairs)
        for family in find_families(clues, [at for at, clue in enumerate(clues) if clue.quantity in (VOLTAGE, None)]):
            if family.is_certain and set(members) <= set(family.members):
                return tuple(family.phases[family.members.index(at)] for at in members)
        if len(members) == 1:
            phase = self.phase_of(members[0])
            return None if phase is None else (phase,)
        return tuple(range(len(members)))

    def _phases(self, found: CurrentSet) -> tuple[int, ...]:
        """By name, by number, or else in their order."""
        return found.phases or _as_phases(self._own_numbers(found.members)) or tuple(range(len(found.members)))

    def _own_numbers(self, members: Sequence[int]) -> list[int]:
        """The last number in each name, if each has its own."""
        numbers = [number for at in members for number in _numbers(self._clues[at])[-1:]]
        return numbers if len(set(numbers)) == len(members) else []

    def _by_numbers(self, voltages: VoltageSet, members: Sequence[int]) -> list[str]:
        """I3 goes with U3, or else with phase C. Empty if the numbers say nothing."""
        own, numbers = self._own_numbers(voltages.members), self._own_numbers(members)
        if own and numbers and not voltages.is_line and ({*own} <= {*numbers} or {*numbers} <= {*own}):
            return phases_beside(own, numbers, False)
        if voltages.is_line and len(voltages.members) == 1:
            return []
        if (theirs := _as_phases(numbers)) and (phases := self._voltage_phases(voltages)):
            return phases_beside(phases, theirs, voltages.is_line)
        return []

    def _by_fields(self, voltages: VoltageSet, members: Sequence[int]) -> list[str]:
        """Phase fields on both sides overrule the names. Empty where a channel has none of its own."""
        places = {name: at % 3 for at, name in enumerate(("a", "b", "c", "ab", "bc", "ca"))}
        own, theirs = ([places.get(self._clues[at].phase, -1) for at in each] for each in (voltages.members, members))
        if any(len({*each} - {-1}) < len(each) for each in (own, theirs)) or (voltages.is_line and len(own) == 1):
            return []
        return phases_beside(own, theirs, voltages.is_line)

    def _pair_up(self, voltages: VoltageSet, found: CurrentSet) -> list[str]:
        if letters := self._by_fields(voltages, found.members):
            return letters
        if not found.phases and (letters := self._by_numbers(voltages, found.members)):
            return letters
        own, count = self._voltage_phases(voltages), len(found.members)
        if len(voltages.members) == 1 and (own is None or voltages.is_line or (count == 1 and not found.phases)):
            # Which of several currents such a voltage drives, nothing says.
            return ["A"] if count == 1 else [""] * count
        return phases_beside(own or (), self._phases(found), voltages.is_line) if found.phases or count > 1 else [""]

    def _doubt(self, voltages: VoltageSet, found: CurrentSet, is_bus: bool) -> str:
        """What speaks against the only currents that fit."""
        sides = (voltages.members, found.members)
        for texts in (
            [[_SYMBOL.sub("", _SLOT.sub("", self._clues[at].text)) for at in side] for side in sides],
            [[_SYMBOL.sub("", self._clues[at].circuit) for at in side] for side in sides],
        ):
            one, other = ({*filterfalse(_is_common, _shared_words(each))} for each in texts)
            if len(found.members) > 1 and not (is_bus or one <= other or other <= one):
                return "They are named for another circuit than the voltages."
        pair = line_pair(self._clues[voltages.members[0]]) if voltages.is_line else None
        if pair and len(voltages.members) == 1 and found.phases == ((pair.place + 2) % 3,):
            return "It flows in neither of the voltage's lines."
        is_placed = found.phases or self._by_numbers(voltages, found.members)
        return "No name gives their phases." * (len(found.members) == 2 < len(voltages.members) and not is_placed)

    def _likeness(self, voltages: VoltageSet, found: CurrentSet) -> float:
        """The same name but for V and I counts most, then the same circuit or node, and then shared words."""
        names, circuits, words = [], [], []
        for members in (voltages.members, found.members):
            texts = [_SYMBOL.sub("", self._clues[at].text) for at in members]
            names.append({re.sub(r"(?<=[abc])[ng]\b|[\W_]", "", text) for text in texts})
            circuits.append(self._clues[members[0]].circuit)
            words.append(_shared_words(texts) - {"a", "b", "c", "n", "l"})
        is_twin = names[0] <= names[1] or names[1] <= names[0]
        is_same_circuit = bool(circuits[0]) and circuits[0] == circuits[1]
        # A simulator names a branch by its two nodes, and its current flows from the first.
        is_from_there = all(any(name and branch.startswith(name) for name in names[0]) for branch in names[1])
        return (
            4 * is_twin
            + 2 * is_same_circuit
            + is_from_there
            + len(words[0] & words[1]) / max(len(words[0] | words[1]), 1)
        )


def _numbers(clue: Clues) -> list[int]:
    return [*map(int, re.findall(r"\d+", clue.text))]


def _as_phases(numbers: Sequence[int]) -> tuple[int, ...]:
    """Empty unless there are several, from 1 to 3."""
    return tuple(number - 1 for number in numbers) if len(numbers) > 1 and {*numbers} <= {1, 2, 3} else ()


def _shared_words(texts: Sequence[str]) -> set[str]:
    return set.intersection(*({*_TOKEN.findall(text)} for text in texts))


def _is_common(word: str) -> bool:
    return bool(_COMMON_WORD.fullmatch(word)) or names_a_quantity(word)
