"""The sets of voltages that a record may hold, from names and waveforms together."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.captures.interpret.families import find_families, is_named_line_voltage, line_pair
from drivers.captures.interpret.names import CURRENT, VOLTAGE, Clues
from drivers.captures.interpret.waves import Waves

UNKNOWN, PROBE, STATED = range(3)
"""How much speaks for a voltage: nothing, the volts of an input that any probe may feed, or a name or unit."""
_BALANCED = 0.15
_MOST_SEARCHED = 40
# A share of the power: 0.005 is a THD of 7 %, and 0.3 is nearly a sawtooth.
_CLEAN, _HARDLY_A_SINE = 0.005, 0.3


@dataclass(frozen=True)
class VoltageSet:
    members: tuple[int, ...]
    why: str
    is_line: bool = False
    doubt: str = ""
    is_contradicted: bool = False
    """Its names make a set, but its waves are in phase."""


class Evidence:
    def __init__(self, clues: Sequence[Clues], waves: Waves, floors: Sequence[float]) -> None:
        self.clues, self.waves = clues, waves
        self.is_live = waves.is_wave & (waves.sizes > floors)
        self._has_currents = any(clue.quantity is CURRENT and self.is_live[at] for at, clue in enumerate(clues))
        volts = [at for at, clue in enumerate(clues) if clue.quantity is VOLTAGE and self.is_live[at]]
        # Pick-up on an open input is a fine sine too.
        self.is_live[volts] &= waves.sizes[volts] > min(0.003 * waves.sizes[volts].max(initial=0), 0.5)

    def standing(self, members: Sequence[int]) -> int:
        clues = [self.clues[at] for at in members]
        if not any(clue.quantity is VOLTAGE for clue in clues):
            return UNKNOWN
        return PROBE if all(clue.is_generic and clue.named_as is None for clue in clues) else STATED

    def is_dead(self, members: Sequence[int]) -> bool:
        return not self.is_live[list(members)].any()

    def distortion(self, members: Sequence[int]) -> float:
        return float(self.waves.distortion[list(members)].max())

    def is_cleaner(self, members: Sequence[int], others: Sequence[int]) -> bool:
        return self.distortion(others) > max(_CLEAN, 6 * self.distortion(members))

    def find_sets(self, candidates: Sequence[int]) -> list[VoltageSet]:
        sets = []
        for members, is_line, is_certain, _ in find_families(self.clues, candidates):
            if is_certain or self._apart(members, 120):
                sets.append(self._checked(VoltageSet(members, "The names differ only in the phase", is_line)))
        named = {at for found in sets if not found.is_contradicted for at in found.members}
        for standing in (STATED, PROBE, UNKNOWN):
            loose = [at for at in candidates if at not in named and self.standing([at]) == standing]
            sets += self._by_waveform(loose, standing) if loose else []
        # An odd name may have kept one phase from the others.
        complete = {
            at for found in sets if len(found.members) == 3 and not found.is_contradicted for at in found.members
        }
        for members in self._balanced_triples([at for at in candidates if self.is_live[at] and at not in complete]):
            sets.append(replace(self._in_file_order(members), doubt="Their names differ, so check their order."))
        return [self._with_line_checked(found, sets) for found in sets]

    def _checked(self, found: VoltageSet) -> VoltageSet:
        members = found.members
        if self.is_dead(members):
            return replace(found, why=f"{found.why}. They hold no mains wave.")
        if len(members) == 3 and self.waves.imbalance([members])[0] < _BALANCED:
            return replace(found, why=f"{found.why}, and the waves are of one size and 120° apart.")
        if self.is_live[list(members)].all() and self._apart(members, 0):
            return replace(found, why=f"{found.why}, but the waves are in phase.", is_contradicted=True)
        remark = "The waves are not balanced" if len(members) == 3 else "There is no third"
        return replace(found, why=f"{found.why}. {remark}.")

    def _with_line_checked(self, found: VoltageSet, sets: list[VoltageSet]) -> VoltageSet:
        """The waves overrule the names."""
        for other in sets[:_MOST_SEARCHED] if len(found.members) == 3 else ():
            if len(other.members) != 3 or set(other.members) & set(found.members):
                continue
            if all(self.waves.is_difference(at, other.members) for at in found.members):
                return replace(found, is_line=True, why=f"{found.why} Each is the difference of two other channels.")
        return found

    def _angles(self, members: Sequence[int]) -> np.ndarray:
        """From each member to the next."""
        phasors = self.waves.first_phasors(members)
        return np.angle(phasors[1:] * phasors[:-1].conj(), deg=True)

    def _apart(self, members: Sequence[int], degrees: float, within: float = 12) -> bool:
        return bool((np.abs(np.abs(self._angles(members)) - degrees) < within).all())

    def _alike(self, members: Sequence[int], least: float) -> bool:
        sizes = np.abs(self.waves.first_phasors(members))
        return bool(sizes.min() > least * sizes.max())

    def _by_waveform(self, loose: list[int], standing: int) -> list[VoltageSet]:
        """For columns whose names give no phases."""
        loose = self._in_numbered_order(loose)
        live = [at for at in loose if self.is_live[at]]
        sets = [self._in_file_order(members) for members in self._balanced_triples(live)]
        rest = [at for at in loose if not any(at in found.members for found in sets)]
        for _, same in itertools.groupby(rest, lambda at: self.clues[at].stem if standing == STATED else ""):
            group = list(same)
            if not (sets and standing != STATED and self.is_dead(group)):
                sets += self._without_balance(group, standing)
        return sets

    def _in_numbered_order(self, loose: list[int]) -> list[int]:
        firsts: dict[str, int] = {}
        for at in loose:
            firsts.setdefault(self.clues[at].stem, at)
        if len(firsts) > 0.6 * len(loose):
            return loose
        return sorted(
            loose, key=lambda at: (firsts[self.clues[at].stem], [*map(int, re.findall(r"\d+", self.clues[at].text))])
        )

    def _balanced_triples(self, live: list[int]) -> list[tuple[int, ...]]:
        neighbours = [tuple(live[at : at + 3]) for at in range(len(live) - 2)]
        triples = list(dict.fromkeys([*neighbours, *itertools.combinations(live[:_MOST_SEARCHED], 3)]))
        misses = self.waves.imbalance(triples) if triples else np.empty(0)

        def rank(at: int) -> tuple[bool, bool, float]:
            is_mixed = len({self.clues[column].stem for column in triples[at]}) > 1
            return is_mixed, at >= len(neighbours), misses[at] if at >= len(neighbours) else at

        found: list[tuple[int, ...]] = []
        taken: set[int] = set()
        for at in sorted(np.flatnonzero(misses < _BALANCED).tolist(), key=rank):
            if taken.isdisjoint(triples[at]):
                found.append(triples[at])
                taken.update(triples[at])
        return found

    def _in_file_order(self, members: tuple[int, ...]) -> VoltageSet:
        why = "The waves are of one size and 120° apart. No name gives the phases, so they keep their order."
        return VoltageSet(members, why, all(is_named_line_voltage(self.clues[at]) for at in members))

    def _without_balance(self, group: list[int], standing: int) -> list[VoltageSet]:
        live = [at for at in group if self.is_live[at]]
        sines = [at for at in live if self.distortion([at]) < _HARDLY_A_SINE] or live
        is_numbered = standing == STATED and len(group) in (3, 4)
        if not live and (is_numbered or standing != STATED):
            return [VoltageSet(tuple(group[:3]), "No channel holds a mains wave, so the first are taken.")]
        if is_numbered and self._may_be_phases(group[:3]):
            return [self._checked(VoltageSet(tuple(group[:3]), "The names differ only in a number"))]
        if len(sines) == 3 and (found := self._unbalanced_triple(tuple(sines))):
            return [found]
        for pair in itertools.combinations(sines if len(sines) <= 3 else (), 2):
            if all(self.waves.is_difference(at, pair) for at in set(sines) - set(pair)) and (
                found := self._pair(pair, group)
            ):
                return [found]
        why = "It holds a mains wave." if live else "It holds no mains wave."
        return [VoltageSet((at,), why, is_named_line_voltage(self.clues[at])) for at in sines or group]

    def _may_be_phases(self, three: list[int]) -> bool:
        """Not taps of one winding, not a supply and its chopped copy, and not a DC rail beside them."""
        live = [at for at in three if self.is_live[at]]
        largest = self.waves.sizes[three].max()
        are_taps = len(live) > 1 and self._apart(live, 0) and not self._are_in_parallel(live)
        is_odd = any(
            self.is_cleaner([one], [other]) and self.distortion([other]) > 0.1 for one in live for other in live
        )
        return not (are_taps or is_odd or any(self.waves.total_rms[at] > 0.1 * largest for at in {*three} - {*live}))

    def _are_in_parallel(self, members: Sequence[int]) -> bool:
        """Of waves in phase: inputs on one source, as for a calibration, rather than one phase at several places."""
        if len(members) == 2:
            return self._alike(members, 0.98) and self.standing(members) != STATED and not self._has_currents
        return self._alike(members, 0.9) and not self._has_currents

    def _unbalanced_triple(self, members: tuple[int, ...]) -> VoltageSet | None:
        if self._apart(members, 0) and self._are_in_parallel(members):
            return VoltageSet(members, "The waves are of one size, but in phase.")
        # Doubling the angles hides an inverted lead.
        doubled = np.exp(2j * np.radians(self._angles(members)))
        is_turning = any(
            (np.abs(np.angle(doubled * np.exp(2j * np.pi / 3 * way), deg=True)) < 40).all() for way in (1, -1)
        )
        if is_turning and self._alike(members, 0.2):
            doubt = "They are not balanced, so check that they are three phases."
            return VoltageSet(members, "The waves lie about 120° or 60° apart.", doubt=doubt)
        return None

    def _pair(self, pair: tuple[int, int], group: list[int]) -> VoltageSet | None:
        if not self._alike(pair, 0.85) or self.is_cleaner(pair[:1], pair[1:]) or self.is_cleaner(pair[1:], pair[:1]):
            return None
        if self._apart(pair, 120):
            first, last = map(group.index, pair)
            three = group if len(group) == 3 else group[first : last + 1]
            quiet = [at for at in three if self.waves.total_rms[at] < 0.1 * self.waves.sizes[pair[0]]]
            if len(three) == 3 and len(quiet) == 1:
                doubt = "One holds no wave, and is taken as a dead phase."
                return VoltageSet(tuple(three), "Two waves are of one size and 120° apart.", doubt=doubt)
        for degrees in (180, 120, 60, 0):
            if self._apart(pair, degrees, 12 if degrees else 2) and (degrees or self._are_in_parallel(pair)):
                why = f"The two waves are of one size and {f'{degrees}° apart' if degrees else 'in phase'}."
                is_line = all(line_pair(self.clues[at]) for at in pair)
                return VoltageSet(pair, why, is_line, "No third phase was found." * (degrees != 180))
        return None
