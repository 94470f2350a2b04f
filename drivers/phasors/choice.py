"""Finds which of a PMU's phasors are the phases: by what it states, by their names, or else by their angles."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.captures.interpret.named import check_roles, choose_currents, choose_named
from drivers.captures.record import Column
from drivers.choice import Chosen, Wanted, is_none
from drivers.device import Channel, DeviceInfo, Input, Role
from drivers.errors import InputError, first_few
from drivers.phasors.rows import phasor_channels
from drivers.sines import ROTATION

_PHASES, _LINES, _SEQUENCE = ("A", "B", "C"), ("AB", "BC", "CA"), ("1",)
_FOR_WANT_OF_A_SET = "as one phase, for want of a set"
_SYNONYMS = {"R": "A", "S": "B", "T": "C", "L1": "A", "L2": "B", "L3": "C", "P": "1", "+": "1", "POS": "1"}
# In order of their worth. The second is SEL's: VALPM and V1LPM.
_NAMES = [
    re.compile(pattern)
    for pattern in (
        r"(?<![A-Z0-9])[VUI][ _-]?(AB|BC|CA|[ABCRST]|L[123]|[012+]|POS|P)N?(?![A-Z0-9])",
        r"(?<![A-Z0-9])[VI]([ABC012])[A-Z]{0,2}PM",
        r"(?<![A-Z])PH(?:ASE)?[ _-]?([ABC])(?![A-Z])",
        r"(?<![A-Z])(POS|\+)(?:ITIVE)?[ _-]?(?:SEQ|$)",
        r"(?<![A-Z0-9])([ABC]|L[123])(?![A-Z0-9])",
        r"[VI]([ABC])$",
    )
]
# Three phases, turned onto each other, lie within this share of their mean.
_MOST_UNBALANCE = 0.25


class Phasor(NamedTuple):
    name: str
    is_current: bool
    component: str = ""
    """A, B, C, or the number of a sequence, where the source states it."""
    value: complex = complex("nan")
    """An early one."""
    unit: str = ""
    """Without one, volts or amperes."""


class Bay(NamedTuple):
    """The phasors of one measuring point."""

    chosen: list[Chosen]
    why: str
    line_to_line: bool = False
    is_positive_sequence: bool = False

    @property
    def columns(self) -> list[int]:
        return [each.column for each in self.chosen]

    def info(self, name: str, phasors: Sequence[Phasor], rate: float, nominal_frequency: float | None) -> DeviceInfo:
        channels = [
            Channel(phasors[at].name, phasors[at].unit or "VA"[role is Role.CURRENT], role=role, phase=phase)
            for at, role, phase in self.chosen
        ]
        labels = ["1"] if self.is_positive_sequence else [each.lower() for each in (_PHASES, _LINES)[self.line_to_line]]
        voltages = iter(labels)
        uses = {
            at: f"V{next(voltages)}" if role is Role.VOLTAGE else f"I{'1' if labels == ['1'] else phase.lower()}"
            for at, role, phase in self.chosen
        }
        notes = [f"Taken {self.why}: {', '.join(f'{phasors[at].name} as {use}' for at, use in uses.items())}."]
        if others := [each.name for at, each in enumerate(phasors) if at not in uses]:
            notes[0] += f" Not taken: {first_few(others, 12)}. --channels, --currents and --point choose others."
        if self.is_positive_sequence:
            notes.append("It has only the positive sequence, which is shown in the place of phase A.")
        inputs = (
            Input(at + 1, each.name, "current" if each.is_current else "voltage", each.unit or "VA"[each.is_current],
                  uses.get(at, ""), f"Taken {self.why}." * (at in uses))
            for at, each in enumerate(phasors)
        )  # fmt: skip
        return DeviceInfo(
            name, rate, phasor_channels(channels), self.line_to_line, nominal_frequency=nominal_frequency,
            notes=tuple(notes), inputs=tuple(inputs), is_positive_sequence=self.is_positive_sequence,
            why_timing="The time stamps are rounded to the grid of the reports.",
        )  # fmt: skip


class _Set(NamedTuple):
    members: tuple[int, ...]
    kind: tuple[str, ...]
    why: str


def choose_bay(phasors: Sequence[Phasor], wanted: Wanted) -> Bay:
    if wanted.pps:
        raise InputError("A source of phasors has no PPS channel. Leave out --pps.")
    columns, volts = [Column(each.name) for each in phasors], next(iter(_sets(phasors, is_current=False)), None)
    if wanted.voltages:
        members = () if is_none(wanted.voltages) else choose_named(columns, wanted.voltages)
        kind = tuple(_component(phasors[at])[0] for at in members)
        volts = _Set(members, kind if _is_named_kind(kind) else _PHASES, "as you have named them")
    chosen = [Chosen(at, Role.VOLTAGE) for at in (volts.members if volts else ())]
    is_sequence, all_amps = bool(volts and volts.kind == _SEQUENCE), _sets(phasors, is_current=True)
    if wanted.currents:
        chosen += choose_currents(columns, wanted.currents)[: 1 if is_sequence else 3]
    elif all_amps and not chosen:
        is_sequence, letters = all_amps[0].kind == _SEQUENCE, all_amps[0].kind
        letters = letters if set(letters) <= set(_PHASES) else _PHASES
        chosen += [Chosen(at, Role.CURRENT, phase) for at, phase in zip(all_amps[0].members, letters, strict=False)]
    # Which currents go with voltages that the user has picked cannot be told.
    elif volts and not wanted.voltages:
        chosen += next(filter(None, (_beside(volts, each) for each in all_amps)), [])
    check_roles(columns, chosen)
    leading = volts or next(iter(all_amps), None)
    is_line = bool(volts and volts.kind and set(volts.kind) <= set(_LINES))
    return Bay(chosen, leading.why if leading else "", is_line, is_sequence)


def phase_named(name: str) -> int:
    """Of a voltage, from 0 for A or AB. Only a plain name such as VB, U_L2 or VBC makes it any other than the first."""
    match = next(filter(None, (pattern.search(name.upper()) for pattern in _NAMES[:2])), None)
    return max("ABC".find(_SYNONYMS.get(match[1], match[1])[0]), 0) if match else 0


def _is_named_kind(kind: tuple[str, ...]) -> bool:
    return kind in (_SEQUENCE, _LINES, _LINES[:2]) or (len(kind) == 1 and kind[0] in _LINES)


def _beside(volts: _Set, amps: _Set) -> list[Chosen]:
    """Those of the currents whose phases are known to go with the voltages. A lone voltage has the place of phase A."""
    if len(volts.members) > 1:
        places = {letter: letter for letter in _PHASES}
    else:
        places = dict.fromkeys((volts.kind[0] or "A", *[""] * (volts.kind[0] in ("", *_PHASES))), "A")
    return [
        Chosen(at, Role.CURRENT, places[it]) for at, it in zip(amps.members, amps.kind, strict=True) if it in places
    ]


def _sets(phasors: Sequence[Phasor], is_current: bool) -> list[_Set]:
    """The best first."""
    places = [at for at, each in enumerate(phasors) if each.is_current == is_current]
    families: dict[str, dict[str, int]] = {}
    for at in places:
        component, family = _component(phasors[at])
        while component in families.get(family, ()):
            family += "'"
        families.setdefault(family, {})[component] = at
    why = "as the source describes them" if any(phasors[at].component for at in places) else "by their names"

    def named(*kinds: tuple[str, ...]) -> list[_Set]:
        whole = ((kind, each) for kind in kinds for each in families.values() if set(kind) <= each.keys())
        return [_Set(tuple(each[part] for part in kind), kind, why) for kind, each in whole]

    trios = (tuple(places[at : at + 3]) for at in range(len(places) - 2))
    by_angles = [_Set(each, _PHASES, "by their angles") for each in trios if _is_three_phase(phasors, each)]
    # Voltages have their phases by their order, so two can only be the first two.
    pairs = itertools.combinations(_PHASES, 2) if is_current else (_PHASES[:2], _LINES[:2])
    singles = ((each,) for each in (*_PHASES, *_LINES))
    found = [*named(_PHASES, _LINES), *by_angles, *named(_SEQUENCE, *pairs, *singles)]
    # A concentrator may carry an idle bay before the live one.
    live = [each for each in found if any(abs(phasors[at].value) > 0 for at in each.members)]
    lone = sorted(places, key=lambda at: bool(_component(phasors[at])[0]))
    return [*live, *found, *(_Set((at,), _component(phasors[at])[:1], _FOR_WANT_OF_A_SET) for at in lone)]


def _component(phasor: Phasor) -> tuple[str, str]:
    """What it is, and the rest of its name, which those of one set share."""
    name = phasor.name.upper()
    match = next(filter(None, (pattern.search(name) for pattern in _NAMES)), None)
    if phasor.component and not (match and match[1] in _LINES):
        return phasor.component, ""
    if not match:
        return "", name
    # openPDC numbers each phasor in its name.
    return _SYNONYMS.get(match[1], match[1]), re.sub(r"PM\d+", "", name[: match.start(1)] + name[match.end(1) :])


def _is_three_phase(phasors: Sequence[Phasor], members: tuple[int, ...]) -> bool:
    turned = np.array([phasors[at].value for at in members]) * ROTATION
    return bool(np.abs(turned - turned.mean()).max() < _MOST_UNBALANCE * abs(turned.mean()))
