"""The one step, for all formats, that gives each column a role and a unit, and chooses what is measured.

Names, units and waveforms are weighed together. Thin evidence gives a warning, and a tie gives a question.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.captures.interpret.current_choice import CurrentChoice
from drivers.captures.interpret.currents import CurrentSearch
from drivers.captures.interpret.families import find_families, is_named_line_voltage, line_pair
from drivers.captures.interpret.level import usual_level
from drivers.captures.interpret.named import check_roles, choose_currents, choose_named, list_columns
from drivers.captures.interpret.names import CURRENT, OTHER, VOLTAGE, Clues, read_clues
from drivers.captures.interpret.sets import PROBE, STATED, UNKNOWN, Evidence, VoltageSet
from drivers.captures.interpret.surges import Surges
from drivers.captures.interpret.waves import Waves
from drivers.captures.record import TIME_AXIS, Column, NotMeasurable, Record
from drivers.choice import Chosen, Wanted, is_none
from drivers.device import Floats, Input, Role
from drivers.errors import InputError, first_few

_LEAST_USUAL_VOLTS = 40.0
_MOST_NAMED = 8


class _Rank(NamedTuple):
    """What speaks against a set, the weightiest first."""

    unknown: bool
    single: bool
    dead: bool
    contradicted: bool
    incomplete: bool
    probe: bool
    set_point: bool
    line_to_line: bool
    unnamed: bool


class Interpretation:
    def __init__(self, record: Record, preview: Floats, rate: float, wanted: Wanted, has_current_scale: bool) -> None:
        """`preview` holds the first samples of every column."""
        named = () if is_none(wanted.voltages) else choose_named(record.columns, wanted.voltages)
        named_currents = choose_currents(record.columns, wanted.currents)
        self._record, self.pps = record, choose_named(record.columns, [wanted.pps] if wanted.pps else [])
        self._reserved = {*self.pps, *(each.column for each in named_currents)}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._clues = clues = read_clues(record.columns, record.remarks)
        factors = np.array([clue.factor for clue in clues])
        trust = [
            float(at in named) if named else {VOLTAGE: 1.0, None: 0.7, CURRENT: 0.4, OTHER: 0.05}[clue.quantity]
            for at, clue in enumerate(clues)
        ]
        with np.errstate(over="ignore"):
            self._waves = waves = Waves(preview * factors, rate, trust)
        self._clues = clues = self._with_misleading_words_overruled(clues, waves, has_current_scale)
        floors = [
            min(0.25, column.noise_floor * factor) for column, factor in zip(record.columns, factors, strict=True)
        ]
        self._evidence = Evidence(clues, waves, floors)
        surges = Surges(record.columns, waves)
        search = CurrentSearch(clues, waves, surges, [*named, *self.pps], has_current_scale)
        self.currents = currents = CurrentChoice(record.columns, clues, search)
        has_currents = bool(named_currents or (not wanted.currents and search.alone()))
        candidates = [] if is_none(wanted.voltages) else self._candidates(is_needed=not named, may_lack=has_currents)
        self._sets = sorted(self._evidence.find_sets(candidates) if candidates else [], key=self._order)
        self.chosen = self._as_named(named) if named else self._choose() if self._sets else VoltageSet((), "")
        if self.chosen.members and not (named or wanted.currents):
            self.chosen = self._with_the_fault(search, surges)
        self.columns = self.chosen.members
        if named_currents:
            currents.take_named(named_currents, self.chosen, has_gaps=len(named_currents) < len(wanted.currents))
        elif not wanted.currents:
            currents.find(self.chosen, self._rivals_of(self.chosen))
        roles = [*(Chosen(at, Role.VOLTAGE) for at in self.columns), *(Chosen(at, Role.PPS) for at in self.pps)]
        self.roles = roles + currents.chosen
        check_roles(record.columns, self.roles)
        units, to_units = self._settle_units(is_named=bool(named)) if self.columns else ([], np.empty(0))
        current_units, current_factors = currents.units()
        self.units = [*units, *["V"] * len(self.pps), *current_units]
        """For each of `roles`, as are the factors that give these units."""
        self.factors = np.array([*to_units, *[1.0] * len(self.pps), *current_factors])
        self.frequency = waves.steady_frequency(
            self.columns or currents.members, None if self.columns else search.is_live
        )
        self.usual_level = usual_level(waves, self.columns, np.abs(to_units) / factors[list(self.columns)])
        """Of the voltages, where the record does not begin at it."""
        self.inputs = self._describe_all()
        self.other_voltages = self._other_voltages()
        self._tell_of_the_rest(is_named=bool(named))
        after_voltages = int(bool(self.columns) and not named)
        self.notes[after_voltages:after_voltages] = currents.notes
        self.warnings += currents.warnings

    def _with_misleading_words_overruled(self, clues: list[Clues], waves: Waves, has_scale: bool) -> list[Clues]:
        """A column in volts that is named as a current is a probe's output, unless the record shows otherwise.

        It does where that would leave no voltage, and the wave is too large for a probe, or amperes stand beside it.
        """
        live = [at for at in range(len(clues)) if waves.is_wave[at] and at not in self._reserved]
        if has_scale or any(clues[at].quantity in (VOLTAGE, None) for at in live):
            return clues
        has_amperes = any(clues[at].quantity is CURRENT and not clues[at].is_in_volts for at in live)
        overruled = [
            at for at in live if clues[at].is_in_volts and (has_amperes or waves.sizes[at] > _LEAST_USUAL_VOLTS)
        ]
        if overruled:
            self.warnings.append(
                f"{self._names(overruled)} is named as a current, but is taken as a voltage by its unit and its wave. "
                "If it is a probe's output, give --current-scale."
            )
        return [dataclasses.replace(clue, named_as=None) if at in overruled else clue for at, clue in enumerate(clues)]

    def _with_the_fault(self, search: CurrentSearch, surges: Surges) -> VoltageSet:
        """The chosen voltages, unless others have currents of their own that carry a fault."""
        best, most, taken = self.chosen, 0.0, set[tuple[int, ...]]()
        rivals = [each for each in self._rivals_of(best) if not self._evidence.is_dead(each.members)]
        for voltages in (best, *rivals[:_MOST_NAMED]) if rivals else ():
            if (found := search.beside(voltages, self._rivals_of(voltages))) and found[0].members not in taken:
                taken.add(found[0].members)
                if (surge := surges.of(voltages.members, found[0].members)).size > most:
                    best, most = voltages, surge.lead
        return (
            best if best is self.chosen else dataclasses.replace(best, why=f"{best.why} Their circuit has the fault.")
        )

    def _rivals_of(self, voltages: VoltageSet) -> list[VoltageSet]:
        """The other voltages that a set of currents could belong to."""
        rivals, taken = [], set(voltages.members)
        for found in self._sets:
            is_alike = len(found.members) >= len(voltages.members) and found.is_line == voltages.is_line
            is_real = (
                self._evidence.standing(found.members) == STATED and not self._clues[found.members[0]].is_set_point
            )
            is_level = self._waves.is_level[list(found.members)].all()
            if is_alike and is_real and not is_level and taken.isdisjoint(found.members):
                rivals.append(found)
                taken.update(found.members)
        return rivals

    def _names(self, members: Sequence[int]) -> str:
        return first_few([self._record.columns[at].name for at in members], _MOST_NAMED)

    def _candidates(self, is_needed: bool, may_lack: bool) -> list[int]:
        """With `may_lack`, a record without voltages is no error."""
        clues, listed = self._clues, list_columns(self._record.columns)
        usable = [at for at in range(len(clues)) if at not in self._reserved]
        voltages = [at for at in usable if clues[at].quantity in (VOLTAGE, None)] or [
            at for at in usable if clues[at].named_as is VOLTAGE and clues[at].is_name_clear
        ]
        direct = [at for at in voltages if self._waves.is_wave[at] or not clues[at].is_derived]
        is_vague = all(clues[at].quantity is None and not clues[at].is_generic for at in direct)
        has_no_wave = is_vague and not self._waves.is_wave[direct].any()
        if is_needed and (not direct or has_no_wave):
            if may_lack:
                return []
            if any("dc" not in clues[at].text for at in {*voltages} - {*direct}):
                raise NotMeasurable(
                    f"The values of {listed} are not a waveform, but results such as RMS. "
                    "Export the instantaneous samples."
                )
            raise NotMeasurable(f"No channel is a voltage. To use others, name them with --channels: {listed}.")
        numbered_from_zero = {"v0", "v1", "v2"} == {clues[at].text for at in direct if clues[at].quantity}
        phases = {at for family in find_families(clues, direct) if len(family.members) == 3 for at in family.members}
        return [at for at in direct if numbered_from_zero or at in phases or not clues[at].is_neutral] or direct

    def _rank(self, found: VoltageSet) -> _Rank:
        members, standing = found.members, self._evidence.standing(found.members)
        is_dead = self._evidence.is_dead(members)
        # A lone dead channel, such as a DC voltage, must not keep live ones from being weighed.
        return _Rank(
            unknown=standing == UNKNOWN or (is_dead and (len(members) == 1 or standing == PROBE)),
            single=len(members) == 1 or (is_dead and standing != STATED),
            dead=is_dead,
            contradicted=found.is_contradicted,
            incomplete=len(members) < 3,
            probe=standing == PROBE,
            set_point=self._clues[members[0]].is_set_point,
            line_to_line=found.is_line,
            unnamed=self._clues[members[0]].named_as is not VOLTAGE,
        )

    def _order(self, found: VoltageSet) -> tuple[_Rank, float, int]:
        size = 0.0 if self._record.lists_main_channels_first else -float(self._waves.sizes[found.members[0]])
        return self._rank(found), float(f"{size:.2g}"), min(found.members)

    def _choose(self) -> VoltageSet:
        evidence, best = self._evidence, self._sets[0]
        rank, stem = self._rank(best), self._clues[best.members[0]].stem
        is_stated = evidence.standing(best.members) == STATED
        tied = [
            found
            for found in self._sets
            if found is best or (self._rank(found) == rank and not set(found.members) & set(best.members))
        ]
        # Several voltages are no puzzle. The halves of one array, or bare inputs, may be voltages and currents.
        if is_stated and not rank.single:
            is_one_array = "#" in stem and len({self._clues[at].stem for at in best.members}) == 1
            tied = [found for found in tied if is_one_array and self._clues[found.members[0]].stem == stem]
            tied = tied if self._clues[best.members[0]].unit is None and "abc" not in stem else []
        if len(tied) > 1 and not rank.dead:
            cleanest = min(tied, key=lambda found: evidence.distortion(found.members))
            others = [found for found in tied if found is not cleanest]
            rivals = self._names([at for found in others for at in found.members])
            if all(evidence.is_cleaner(cleanest.members, found.members) for found in others):
                doubt = f"The choice is the cleaner sine. {rivals} may be a current, and is more distorted."
                best = dataclasses.replace(cleanest, doubt=doubt)
            elif is_stated and rank.single:
                best = dataclasses.replace(
                    best, doubt="It is the first of several voltages that form no set of phases."
                )
            else:
                options = " or ".join(",".join(str(at + 1) for at in found.members) for found in tied[:4])
                raise InputError(
                    f"It is not clear which channels are the phase voltages: {options} would fit. "
                    f"Name one or three with --channels, from: {list_columns(self._record.columns)}."
                )
        if all(self._clues[at].is_neutral for at in best.members):
            return dataclasses.replace(best, doubt="By its name it is no phase voltage, but nothing better was found.")
        return best

    def _as_named(self, members: tuple[int, ...]) -> VoltageSet:
        same = next((found for found in self._sets if set(members) <= set(found.members)), None)
        is_line = same.is_line if same else all(is_named_line_voltage(self._clues[at]) for at in members)
        odd = [at for at in members if self._clues[at].quantity in (CURRENT, OTHER)]
        doubt = f"By name or unit, {self._names(odd)} is no voltage." if odd else ""
        return VoltageSet(members, "It was named.", is_line, doubt)

    def _settle_units(self, is_named: bool) -> tuple[list[str], Floats]:
        """For each chosen column: the unit that is shown, and the factor that gives it."""
        clues = [self._clues[at] for at in self.columns]
        names, sizes = self._names(self.columns), self._waves.sizes[list(self.columns)]
        live = self._evidence.is_live[list(self.columns)]
        stated = next((clue.unit for clue in clues if clue.unit), None)
        units = [clue.unit or stated for clue in clues]
        factors = np.array([unit.factor if unit else 1.0 for unit in units])
        self.warnings += dict.fromkeys(clue.unit_doubt for clue in clues if clue.unit_doubt)
        if stated is None and live.any() and sizes.max() < _LEAST_USUAL_VOLTS:
            self.warnings.append(
                f"No unit is stated for {names}, whose RMS of {sizes.max():.3g} is taken as volts. "
                "If that is kV, per-unit or a probe's output, give --scale."
            )
        elif stated is None:
            self.notes.append(f"No unit is stated for {names}. The values are taken as volts.")
        elif not stated.is_known:
            self.warnings.append(
                f"The unit {stated.symbol!r} is not known, so the values are shown as they are stored."
            )
        elif len({clue.unit for clue in clues}) > 1 and not all(clue.unit for clue in clues):
            self.notes.append(f"Only some of {names} state a unit. It is taken for all of them.")
        elif len(set(factors)) > 1 and live.all() and sizes.max() > 100 * sizes.min():
            self.warnings.append(f"{names} state different units, and then differ hugely in size. Check the units.")
        pairs = [line_pair(clue) for clue in clues] if self.chosen.is_line and not is_named else []
        is_reversed = np.array([bool(pair and pair.is_reversed) for pair in pairs])
        phasors = self._waves.first_phasors(self.columns)
        if is_reversed.any() and not is_reversed.all() and abs(phasors.sum()) > 1.3 * np.abs(phasors).max():
            factors *= np.where(is_reversed, -1, 1)
            turned = self._names([at for at, turn in zip(self.columns, is_reversed, strict=True) if turn])
            self.notes.append(f"{turned} is measured the other way round, as its name says, and is inverted.")
        return [unit.symbol if unit else "V" for unit in units], factors

    def _describe_all(self) -> tuple[Input, ...]:
        in_set: dict[int, VoltageSet] = {}
        for found in (self.chosen, *self._sets):
            if in_set.keys().isdisjoint(found.members):
                in_set |= dict.fromkeys(found.members, found)
        labels = ("AB", "BC", "CA") if self.chosen.is_line else ("A", "B", "C")
        uses = dict(zip(self.columns, labels, strict=False)) | dict.fromkeys(self.pps, "PPS")
        uses |= {at: f"I{phase.lower()}" for at, _, phase in self.currents.chosen}
        settled = zip(self.roles, self.units, self.factors, strict=True)
        shown = {each.column: (unit, factor) for each, unit, factor in settled if each.role is not Role.PPS}
        inputs = []
        for at, (column, clue) in enumerate(zip(self._record.columns, self._clues, strict=True)):
            role, why = self._role(at, clue, in_set.get(at))
            unit, factor = shown.get(at, (clue.unit.symbol if clue.unit else "", clue.factor))
            prefix = {1e3: "k", 1e-3: "m", 1e-6: "µ"}.get(abs(factor), "")
            inputs.append(Input(at + 1, column.name, role, prefix + unit, uses.get(at, ""), why))
        return (*inputs, *(Input(None, name, "other", "", "", why) for name, why in self._record.left_out))

    def _role(self, at: int, clue: Clues, found: VoltageSet | None) -> tuple[str, str]:
        if at in self.pps:
            return "other", "It was named as the PPS."
        if at in self.currents.members:
            return "current", f"{clue.evidence()}. " * (clue.quantity is CURRENT) + self.currents.why
        is_chosen, is_live = found is self.chosen, self._evidence.is_live[at]
        if (
            self.columns
            and not is_chosen
            and clue.quantity in (VOLTAGE, None)
            and self._waves.is_difference(at, self.columns)
        ):
            return "line voltage", "It is the difference of two of the chosen channels."
        is_stated = self._evidence.standing([at]) == STATED
        if found and (is_chosen or (is_stated and (len(found.members) > 1 or (is_live and found.is_line)))):
            reasons = [f"{clue.evidence()}." * is_stated, found.why, found.doubt]
            return "line voltage" if found.is_line else "phase voltage", " ".join(filter(None, reasons))
        if clue.quantity is CURRENT:
            return "current", f"{clue.evidence()}."
        if clue.quantity is OTHER:
            return "other", "By name or unit, it is neither a voltage nor a current."
        if clue.is_neutral:
            return "other", "By its name, it is a neutral, residual or synchronising voltage."
        if is_stated and is_live:
            return "other", "It is a voltage, but belongs to no set of phases."
        return "other", "It holds a wave, but nothing says of what." if is_live else "It holds no mains wave."

    def _other_voltages(self) -> list[tuple[int, ...]]:
        voltages = {each.number - 1 for each in self.inputs if each.number and each.role.endswith("voltage")}
        taken, others = set(self.columns), []
        for members in (found.members for found in self._sets):
            is_free = len(members) > 1 and len(taken) < 15 and taken.isdisjoint(members)
            if is_free and not self._evidence.is_dead(members) and voltages >= set(members):
                others.append(members)
                taken |= set(members)
        return others

    def _tell_of_the_rest(self, is_named: bool) -> None:
        chosen, evidence, names = self.chosen, self._evidence, self._names(self.columns)
        if chosen.doubt:
            self.warnings.append(f"{names}: {chosen.doubt}" + " --channels chooses others." * (not is_named))
        if is_named or not self.columns:
            return
        self.notes.insert(0, f"Measuring {names}. {chosen.why}")
        for other in self.other_voltages:
            numbers = ",".join(str(at + 1) for at in other)
            self.notes.append(f"For the other voltages ({self._names(other)}), give --channels {numbers}")
        taken = set(self.columns).union(*self.other_voltages)
        rest = [at for at in range(len(self._clues)) if at not in {*taken, *self.pps, *self.currents.members}]
        unexplained = [at for at in rest if evidence.is_live[at] and self._clues[at].quantity in (VOLTAGE, None)]
        if unexplained and (evidence.is_dead(self.columns) or (len(self.columns) == 1 and not chosen.doubt)):
            self.warnings.append(
                f"{self._names(unexplained)} holds a wave too, and is not used. --channels chooses it."
            )
        for role in ("phase voltage", "line voltage", "current", "other"):
            if members := [at for at in rest if self.inputs[at].role == role]:
                self.notes.append(f"Not used ({role}): {self._names(members)}.")
        for name, why in [each for each in self._record.left_out if each[1] != TIME_AXIS][:_MOST_NAMED]:
            is_voltage = read_clues([Column(name)])[0].named_as is VOLTAGE and len(self.columns) < 3
            (self.warnings if is_voltage else self.notes).append(f"Not used: {name}. {why}")
