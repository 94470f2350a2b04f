"""What the current did at the beginning of a sag, and on which side its cause lies.

The changes of voltage and current tell the side. A cause downstream draws its current through the source, so
ΔV = −Z ΔI, with the source's impedance. A cause upstream acts on the load, so ΔV = +Z ΔI, with the load's.
"""

import cmath
import math
from typing import Any

import numpy as np

from estimators.connection import Connection
from estimators.kernel import Records
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.currents.pairs import pair_up
from pmu_app.measurement.meters.cycles import NO_CYCLES

# An impedance is taken to lie within 70° of 45°.
_USUAL_IMPEDANCE, _LEAST_COSINE = cmath.rect(1, math.radians(45)), math.cos(math.radians(70))
_LEAST_VOLTAGE_CHANGE = 0.03
# A load of constant power also draws more in a sag, but its share of change is no more than about twice the voltage's.
_BEYOND_CONSTANT_POWER = 3.0
# A power factor beyond this, either way, shows where the power flows.
CLEAR_FLOW = 0.2
# The cycles that count as a sag's beginning. A long one may hold a dead time, a reclosure and a second fault.
_BEGINNING = 5


class SagEvidence:
    """For one sag. It uses no cycle that was known only after the sag's end, so blocks cannot matter."""

    def __init__(self, sag: Event, cycles: Records, period: float, connection: Connection, floor: float) -> None:
        """`cycles` must reach back some cycles from the sag's start."""
        self.number, self._period, self._connection, self._floor = sag.number, period, connection, floor
        self._currents = slice(count := connection.to_neutral.shape[1], count + len(connection.phases))
        known = cycles[cycles["known_at"] <= sag.start]
        # The start is stamped up to a cycle and a half late. A record may have less than that before it.
        self._before = known[known["end"] <= sag.start - 1.5 * period][-1:]
        if not len(self._before):
            self._before = known[known["end"] <= sag.start - 0.5 * period][:1]
        self._first_cycles = NO_CYCLES
        self._looked_to = sag.start - period
        self._peak = self._largest = math.nan
        self._cause, self._is_told = "", False

    def details(self, sag: Event, cycles: Records, tells_side: bool) -> dict[str, Any]:
        """Empty once they can no longer change."""
        last = min(sag.end or math.inf, sag.start + _BEGINNING * self._period)
        new = cycles[(cycles["end"] > self._looked_to) & (cycles["known_at"] <= last)]
        if self._is_told and not len(new):
            return {}
        self._is_told = True
        if len(new):
            self._looked_to = float(new["end"][-1])
            rms, peak = (new[name][:, self._currents] for name in ("rms", "peak"))
            self._largest = float(np.fmax.reduce(rms, axis=None, initial=self._largest))
            self._peak = float(np.fmax.reduce(peak[np.isfinite(rms)], initial=self._peak))
        if len(early := new[new["end"] <= sag.start + 2 * self._period]):
            self._first_cycles = np.concatenate([self._first_cycles, early])
            self._cause = self._side() if len(self._before) else ""
        before = self._before["rms"][:, self._currents].max() if len(self._before) else math.nan
        values = {"current_before": float(before), "current_rms": self._largest, "current_peak": self._peak}
        found = {name: value if math.isfinite(value) else None for name, value in values.items()}
        return found | {"cause": self._cause if tells_side else ""}

    def _side(self) -> str:
        _, volts, amps, flows = pair_up(
            np.concatenate([self._before, self._first_cycles]), self._connection, self._floor
        )
        changes = np.nan_to_num(np.linalg.norm(volts - volts[0], axis=1))
        # The first cycle that lies well inside the sag. In a later one, a breaker may have opened.
        row = int(np.argmax(changes >= 0.8 * changes.max()))
        voltage, current = np.linalg.norm(volts[0]), np.linalg.norm(amps[0])
        if not (
            changes[row] > _LEAST_VOLTAGE_CHANGE * voltage
            and flows[[0, row]].any()
            and np.isfinite(amps[[0, row]]).all()
        ):
            return ""
        more = amps[row] - amps[0]
        added = np.sum((volts[row] - volts[0]) * more.conj())
        along = (added / _USUAL_IMPEDANCE).real / (changes[row] * np.linalg.norm(more) or math.inf)
        is_surge = np.linalg.norm(more) / _BEYOND_CONSTANT_POWER > current * changes[row] / voltage
        if along < -_LEAST_COSINE and is_surge:
            return "downstream"
        power_factor = np.sum(volts[0] * amps[0].conj()).real / (voltage * current) if flows[0].any() else 0.0
        # A generator that feeds a fault upstream looks just as a fault downstream of reversed transformers does.
        # Only a load before the sag shows that they are not reversed.
        if is_surge and power_factor < CLEAR_FLOW:
            return ""
        has_not_risen = flows[0].any() and power_factor > -CLEAR_FLOW and np.linalg.norm(amps[row]) < current
        return "upstream" if along > _LEAST_COSINE or has_not_risen else ""
