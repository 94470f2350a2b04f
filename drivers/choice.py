"""The channels that the user names, and the roles and phases that they get."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.device import Role

PHASE_LETTERS = "ABC"


class Wanted(NamedTuple):
    """Names, or numbers from 1. Where none are given the source chooses, and "none" asks for none."""

    voltages: Sequence[str] = ()
    currents: Sequence[str] = ()
    """One for each phase. An empty one stands for a phase without."""
    pps: str | None = None


class Chosen(NamedTuple):
    column: int
    role: Role
    phase: str = ""


def is_none(names: Sequence[str]) -> bool:
    return [name.strip().casefold() for name in names] == ["none"]


def phases_beside(voltages: Sequence[int], currents: Sequence[int], is_line: bool) -> list[str]:
    """The phase of each current, or "" if it has none.

    Both are given by their phases in the source, from 0. The voltages become A, B and C in their order, and
    the currents go with them. A line voltage counts as the first of its two phases.
    """
    order = list(voltages) or [0, 1, 2]
    if is_line and len(order) > 1:
        if order != [(order[0] + step) % 3 for step in range(len(order))]:
            return [""] * len(currents)
        order = [(order[0] + step) % 3 for step in range(3)]
    return [PHASE_LETTERS[order.index(phase)] if phase in order else "" for phase in currents]
