"""Which products of a voltage and a current make up each phase's power, and the total."""

import numpy as np

from estimators.errors import EstimatorError
from estimators.kernel import Floats

# From Vab, Vbc and Vca, or from the first two, to the voltages against an artificial neutral.
_FROM_LINES = {3: np.array([[1, 0, -1], [-1, 1, 0], [0, -1, 1]]) / 3, 2: np.array([[2, 1], [-1, 1], [-1, -2]]) / 3}


class Connection:
    def __init__(self, voltages: int, current_phases: str, line_to_line: bool = False) -> None:
        """The voltages are in phase order. `current_phases` has the letter of each current."""
        letters = current_phases.upper() if isinstance(current_phases, str) else "?"
        if len(set(letters) & set("ABC")) != len(letters) or not letters:
            raise EstimatorError(f'current_phases needs a letter for each current, as in "AC", not {current_phases!r}.')
        self.phases = phases = ["ABC".index(letter) for letter in letters]
        is_three_wire = line_to_line and voltages > 1
        self.to_neutral: Floats = _FROM_LINES[voltages] if is_three_wire else np.eye(3)[:, :voltages]
        """(3, voltages)"""
        self.to_lines: Floats = np.eye(3)[:, phases]
        """(3, currents). In three wires, two currents give the third."""
        if is_three_wire and len(phases) == 2:
            self.to_lines[3 - sum(phases)] = -1
        has_voltage, has_current = self.to_neutral.any(axis=1), self.to_lines.any(axis=1)
        # One line voltage goes with one current, but says nothing of the phases of several.
        if line_to_line and voltages == 1 and len(phases) > 1:
            has_voltage = np.zeros(3, bool)
        products = self.to_neutral[:, :, None] * self.to_lines[:, None, :]
        self.mixing: Floats = np.concatenate([products, products.sum(axis=0, keepdims=True)])
        """(4, voltages, currents): the weights for phases A, B and C, and for the total. NaN where it is not known."""
        self.mixing[:3][~(has_voltage & np.isin(range(3), phases))] = np.nan
        if (has_voltage != has_current).any():
            self.mixing[3] = np.nan
