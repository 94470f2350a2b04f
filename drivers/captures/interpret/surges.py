"""Which of a record's circuits a fault is on: that whose current surges the most while its voltage falls."""

from collections.abc import Sequence

import numpy as np

from drivers.captures.interpret.waves import Waves
from drivers.captures.record import Column

CLEARLY_LARGER = 1.3
"""A fault's current that only passes through is as large in two circuits, and then the names decide."""
# A surge's current over that at the start, with voltages and without. Its voltage must fall under the third share,
# unless its current ends under the fourth, as after a trip.
_RISE, _RISE_ALONE, _DIP, _TRIPPED = 1.8, 3.0, 0.98, 0.1


class Surges:
    def __init__(self, columns: Sequence[Column], waves: Waves) -> None:
        self._sizes = np.abs(waves.phasors) * [column.transformer.to_primary for column in columns]
        self._is_wave = waves.is_wave

    def of(self, voltages: Sequence[int], currents: Sequence[int]) -> float:
        """In primary volt-amperes, so that the two sides of a transformer compare. Zero if there is none."""
        amps, volts = self._sizes[:, list(currents)], self._sizes[:, list(voltages)]
        rises = amps - amps[0]
        worst = int(rises.max(axis=1).argmax())
        has_voltage = bool(self._is_wave[list(voltages)].any())
        if not amps[worst].max() > (_RISE if has_voltage else _RISE_ALONE) * amps[0].max():
            return 0.0
        is_tripped = amps[worst:, rises[worst].argmax()].min() < _TRIPPED * amps[0].max()
        has_dip = has_voltage and (volts[worst] < _DIP * volts.max(axis=0))[volts[worst] > 0].any()
        return float(rises.max() * (volts.max() if has_voltage else 1.0)) if has_dip or is_tripped else 0.0
