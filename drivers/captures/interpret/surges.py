"""Which of a record's circuits a fault is on: that whose current surges the most while its voltage falls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.captures.interpret.waves import Waves
from drivers.captures.record import Column

# A fault's current that only passes through is as large in two circuits, and then the names decide. A circuit
# that has tripped is the faulted one, though the sum of both its ends, which differential relays record, is larger.
_CLEARLY_LARGER, _THAN_A_TRIPPED_ONE = 1.3, 4.0
# A surge's current over that at the start, with voltages and without. Its voltage must fall under the third share,
# unless its current ends under the fourth, as after a trip.
_RISE, _RISE_ALONE, _DIP, _TRIPPED = 1.8, 3.0, 0.98, 0.1


class Surge(NamedTuple):
    size: float
    """In primary volt-amperes, so that the two sides of a transformer compare. Zero if there is none."""
    is_tripped: bool

    @property
    def lead(self) -> float:
        """What another circuit's size must exceed, to be chosen before one that the names or the order prefer."""
        return self.size * (_THAN_A_TRIPPED_ONE if self.is_tripped else _CLEARLY_LARGER)


class Surges:
    def __init__(self, columns: Sequence[Column], waves: Waves) -> None:
        # A relay records its own magnitudes too, which surge as the currents do.
        self._sizes = np.abs(waves.phasors) * ~waves.is_level * [column.transformer.to_primary for column in columns]
        self._is_wave = waves.is_wave

    def of(self, voltages: Sequence[int], currents: Sequence[int]) -> Surge:
        amps, volts = self._sizes[:, list(currents)], self._sizes[:, list(voltages)]
        rises = amps - amps[0]
        worst = int(rises.max(axis=1).argmax())
        has_voltage = bool(self._is_wave[list(voltages)].any())
        if not amps[worst].max() > (_RISE if has_voltage else _RISE_ALONE) * amps[0].max():
            return Surge(0.0, False)
        is_tripped = bool(amps[worst:, rises[worst].argmax()].min() < _TRIPPED * amps[0].max())
        has_dip = has_voltage and (volts[worst] < _DIP * volts.max(axis=0))[volts[worst] > 0].any()
        return Surge(float(rises.max() * (volts.max() if has_voltage else 1.0) * (has_dip or is_tripped)), is_tripped)
