"""The currents that are measured, in amperes, with what the user must be told of them."""

from collections.abc import Sequence

from drivers.captures.interpret.currents import CurrentSearch, CurrentSet
from drivers.captures.interpret.families import line_pair
from drivers.captures.interpret.names import CURRENT, OTHER, VOLTAGE, Clues
from drivers.captures.interpret.sets import VoltageSet
from drivers.captures.record import Column
from drivers.choice import PHASE_LETTERS, Chosen
from drivers.device import Role
from drivers.errors import first_few

_MOST_OTHERS = 4


class CurrentChoice:
    """It starts with no currents."""

    def __init__(self, columns: Sequence[Column], clues: Sequence[Clues], search: CurrentSearch) -> None:
        self._columns, self._clues, self._search = columns, clues, search
        self.chosen: list[Chosen] = []
        self.why = ""
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @property
    def members(self) -> list[int]:
        return [each.column for each in self.chosen]

    @property
    def others(self) -> list[tuple[int, ...]]:
        """The sets that could be measured instead."""
        return [
            tuple(other.members)
            for other in self._search.sets
            if len(other.members) >= len(self.members)
            and set(other.members).isdisjoint(self.members)
            and self._search.has_live(other)
        ]

    def take_named(self, named: list[Chosen], voltages: VoltageSet, has_gaps: bool) -> None:
        """With `has_gaps`, the user has left the place of a phase empty, and so has given the phases."""
        members = [each.column for each in named]
        phases = self._search.phases_of_named(members, voltages) if len(named) < 3 and not has_gaps else []
        self._take(members, phases or [each.phase for each in named], "It was named.")
        if odd := [at for at in members if self._clues[at].quantity is OTHER or self._clues[at].named_as is VOLTAGE]:
            self.warnings.append(f"By name or unit, {self._names(odd)} is no current.")

    def find(self, voltages: VoltageSet, others: Sequence[VoltageSet]) -> None:
        clues = self._clues
        if any(clues[at].quantity in (CURRENT, OTHER) for at in voltages.members):
            return
        found = self._search.beside(voltages, others) if voltages.members else self._search.alone()
        if found:
            self._take(found[0].members, found[1], " ".join(filter(None, (found[0].why, found[0].doubt))))
            self._tell_of(found[0])
        elif probes := [at for at, clue in enumerate(clues) if clue.quantity is CURRENT and clue.is_in_volts]:
            self.notes.append(f"{self._names(probes)} is in volts. --current-scale gives its amperes for a volt.")
        elif live := sorted({at for each in self._search.sets for at in each.members if self._search.is_live[at]}):
            self.notes.append(
                f"Nothing ties {self._names(live)} to the phases of these voltages. --currents names them in order."
            )
        if (
            self.chosen
            and voltages.is_line
            and all((pair := line_pair(clues[at])) and pair.is_reversed for at in voltages.members)
        ):
            self.notes.append(
                f"{self._names(voltages.members)} are taken as A to B, B to C and C to A, as many relays mean them. "
                "If they are the reverse, the power has the wrong sign: give --scale -1."
            )

    def units(self) -> tuple[list[str], list[float]]:
        """For each current: the unit that is shown, and the factor that gives it."""
        clues = [self._clues[at] for at in self.members]
        stated = next((clue.unit for clue in clues if clue.unit and clue.unit.quantity is not OTHER), None)
        if clues and stated is None:
            self.notes.append(f"No unit is stated for {self._names(self.members)}. The values are taken as amperes.")
        self.warnings += dict.fromkeys(clue.unit_doubt for clue in clues if clue.unit_doubt)
        units = [clue.unit or stated for clue in clues]
        return [unit.symbol if unit else "A" for unit in units], [unit.factor if unit else 1.0 for unit in units]

    def _take(self, members: Sequence[int], phases: Sequence[str], why: str) -> None:
        pairs = sorted((phase, at) for at, phase in zip(members, phases, strict=True) if phase)
        self.chosen, self.why = [Chosen(at, Role.CURRENT, phase) for phase, at in pairs], why

    def _tell_of(self, found: CurrentSet) -> None:
        names = self._names(self.members)
        self.notes.append(f"Measuring the currents {names}. {found.why}")
        if moved := [each for each in self.chosen if self._search.phase_of(each.column) not in (None, _place(each))]:
            shown = ", and ".join(f"{self._names([each.column])} is shown as I{each.phase.lower()}" for each in moved)
            self.notes.append(f"The phases are lettered in the order of the voltages, so {shown}.")
        if found.doubt:
            self.warnings.append(f"{names}: {found.doubt} The power may be of no circuit: --currents chooses others.")
        for members in self.others[:_MOST_OTHERS]:
            numbers = ",".join(str(at + 1) for at in members)
            self.notes.append(f"For the other currents ({self._names(members)}), give --currents {numbers}")
        if more := self.others[_MOST_OTHERS:]:
            sets = first_few([f"({','.join(str(at + 1) for at in members)})" for members in more], 8)
            self.notes.append(f"There are {len(more)} more set(s) of currents, in the columns {sets}.")

    def _names(self, members: Sequence[int]) -> str:
        return first_few([self._columns[at].name for at in members], 8)


def _place(current: Chosen) -> int:
    return PHASE_LETTERS.index(current.phase)
