"""Channels that the user names, in a file or on a device."""

import itertools
from collections.abc import Mapping, Sequence

from drivers.captures.record import Column
from drivers.choice import PHASE_LETTERS, Chosen, Wanted, is_none, phases_beside
from drivers.device import Role
from drivers.errors import InputError, first_few


def choose_named(columns: Sequence[Column], wanted: Sequence[str]) -> tuple[int, ...]:
    """Each of `wanted` is a column's name, or its number from 1."""
    chosen = []
    for text in (item.strip() for item in wanted):
        matches = [at for at, column in enumerate(columns) if column.name == text] or [
            at
            for at, column in enumerate(columns)
            if _squeeze(text) in (_squeeze(column.name), _squeeze(column.label or column.name))
        ]
        if not matches and text.isdecimal() and 1 <= int(text) <= len(columns):
            matches = [int(text) - 1]
        if len(matches) != 1:
            problem = "Several channels are" if matches else "No channel is"
            raise InputError(f"{problem} called {text!r}. Give a name or a number from: {list_columns(columns)}.")
        if matches[0] in chosen:
            raise InputError(f"The channel {text!r} is named twice. Give each phase its own channel.")
        chosen.append(matches[0])
    return tuple(chosen)


def choose_currents(columns: Sequence[Column], wanted: Sequence[str]) -> list[Chosen]:
    named = [(name, phase) for name, phase in zip(wanted, itertools.cycle(PHASE_LETTERS)) if name.strip()]
    found = () if is_none(wanted) else choose_named(columns, [name for name, _ in named])
    return [Chosen(at, Role.CURRENT, phase) for at, (_, phase) in zip(found, named, strict=False)]


def choose_inputs(names: Sequence[str], wanted: Wanted) -> list[Chosen]:
    """For a device: the voltages that the user named, or else the first three that are free, the PPS, the currents."""
    columns = [Column(name) for name in names]
    others = [Chosen(at, Role.PPS) for at in choose_named(columns, [wanted.pps] if wanted.pps else [])]
    others += choose_currents(columns, wanted.currents)
    free = [at for at in range(len(names)) if at not in {each.column for each in others}]
    voltages = () if is_none(wanted.voltages) else choose_named(columns, wanted.voltages) or free[:3]
    chosen = [*(Chosen(at, Role.VOLTAGE) for at in voltages), *others]
    check_roles(columns, chosen)
    return chosen


def with_own_currents(
    wanted: Wanted, names: Sequence[str], voltages: int, currents: Mapping[str, str], is_line: bool = False
) -> Wanted:
    """Unless others are named, the source's own currents go with the wanted voltages.

    The first of `names` are its voltages. `currents` has the phase of each current, by its name or number.
    """
    taken = () if is_none(wanted.voltages) else choose_named([Column(name) for name in names], wanted.voltages)
    if wanted.currents or max(taken, default=-1) >= voltages:
        return wanted
    order = () if taken == tuple(range(voltages)) else taken
    phases = phases_beside(order, [*map(PHASE_LETTERS.index, currents.values())], is_line)
    found = dict(zip(phases, currents, strict=True))
    return wanted._replace(currents=[found.get(letter, "") for letter in PHASE_LETTERS])


def check_roles(columns: Sequence[Column], chosen: Sequence[Chosen]) -> None:
    is_shared = len({each.column for each in chosen}) < len(chosen)
    others = [each for each in chosen if each.role is not Role.PPS]
    if len({each.column for each in others}) < len(others):
        raise InputError(f"A channel is named both as a voltage and as a current. There are: {list_columns(columns)}.")
    if is_shared or (chosen and not others):
        raise InputError(f"The PPS needs an input of its own, beside the voltages. There are: {list_columns(columns)}.")
    if not chosen:
        raise InputError(f"With no voltages, name the currents with --currents, from: {list_columns(columns)}.")


def list_columns(columns: Sequence[Column]) -> str:
    shown = [
        f"{at} {c.name!r}" + "".join(f" ({more})" for more in (c.label, c.unit) if more)
        for at, c in enumerate(columns, 1)
    ]
    return first_few(shown, 60)


def _squeeze(name: str) -> str:
    return "".join(name.casefold().split())
