"""Hints at a reversed or swapped current transformer. Export, or an odd load, looks the same, so none is certain."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from estimators.kernel import Complexes
from pmu_app.measurement.currents.pairs import Pairs

STEADY_ROWS = 3
_STEADY_CHANGE, _EVEN_VOLTAGES, _MOST_SUM, _LEAST_LOAD = 0.05, 0.9, 0.5, 0.1
# The length of the mean of the phases' unit powers: 1 if their angles agree, and at most 0.67 for any miswiring.
_DISAGREE, _AGREE = 0.8, 0.93
_BACKWARD_DEGREES, _LEADING_DEGREES = 97, 70
_CONSEQUENCE = "If so, the power and the side of a sag's cause are wrong."


class Hint(NamedTuple):
    text: str
    is_uneven: bool
    """The phases disagree, which export alone does not explain."""


def steady_loads(pairs: Pairs) -> np.ndarray:
    """For each row from the third on: which phases have carried a steady load since two rows before."""
    sizes, voltages = np.abs(pairs.amps), np.abs(pairs.volts)
    is_load = pairs.flows & (sizes > _LEAST_LOAD * sizes.max(axis=1, keepdims=True))
    is_load &= voltages.min(axis=1, keepdims=True) > _EVEN_VOLTAGES * voltages.max(axis=1, keepdims=True)
    if pairs.volts.shape[1] == 3:
        # With an inverted voltage, it is not the currents that need mending.
        is_load &= np.abs(pairs.volts.sum(axis=1, keepdims=True)) < _MOST_SUM * voltages.max(axis=1, keepdims=True)
    powers = pairs.volts * pairs.amps.conj()
    is_still = np.abs(np.diff(powers, axis=0)) < _STEADY_CHANGE * np.abs(powers[1:])
    is_steady = is_load[2:] & is_still[1:] & is_still[:-1]
    # The phases of one load settle one by one, and are judged together.
    return is_steady & (is_steady == is_load[2:]).all(axis=1, keepdims=True)


def find_hint(volts: Complexes, amps: Complexes, names: list[str]) -> Hint | None:
    """For the phases that carry a load. `names` are those of their currents."""
    volts, amps = volts / np.abs(volts), amps / np.abs(amps)
    mean = np.mean(volts * amps.conj())
    if abs(mean) >= _DISAGREE:
        return _even_hint(math.degrees(np.angle(mean)), names)
    repairs = []
    for order in itertools.permutations(range(len(amps))):
        moved = [name for place, name in enumerate(names) if order[place] != place]
        for signs in itertools.product((1, -1), repeat=len(amps)) if len(moved) < 3 else ():
            repaired = np.mean(volts * (amps * signs)[list(order)].conj())
            turned = [name for name, sign in zip(names, signs, strict=True) if sign < 0]
            if abs(repaired) > _AGREE and repaired.real > 0 and not (moved and len(turned) > 1):
                repairs.append((bool(moved) + len(turned), -repaired.real, moved, turned))
    if not repairs:
        return None
    *_, moved, turned = min(repairs)
    findings = [f"{' and '.join(moved)} seem swapped"] * bool(moved)
    findings += [f"{' and '.join(turned)} seem{'s' * (len(turned) == 1)} reversed"] * bool(turned)
    return Hint(
        f"Check the current transformers: {', and '.join(findings)}. {_CONSEQUENCE} --currents sets their order, and "
        "-1 in --current-scale turns one round. A phase that exports, or a very uneven load, looks the same.",
        is_uneven=True,
    )


def _even_hint(lag: float, names: list[str]) -> Hint | None:
    listed, moved = ", ".join(names), ", or each is on the next phase" * (len(names) == 3)
    if abs(lag) > _BACKWARD_DEGREES:
        return Hint(
            f"The power in {listed} is negative. That is right for export. For a load, the current transformers "
            f"are reversed{moved}. --current-scale -1 turns them round.",
            is_uneven=False,
        )
    if lag < -_LEADING_DEGREES and moved:
        return Hint(
            f"{listed} lead by {-lag:.0f}°. That is right for capacitors or an unloaded line. "
            "Otherwise each current transformer is on the next phase.",
            is_uneven=False,
        )
    return None
