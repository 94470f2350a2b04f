"""What a surge of current shows against the state before it, and whether that makes it a fault.

No rating is known, so the size of a current says little. A fault is told from a load by how deep it pulls the
voltage, by its unbalance where loads are balanced, and by its end, which is sudden and soon.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo
from estimators.kernel import Complexes
from pmu_app.measurement.currents.pairs import LEAST_FUNDAMENTAL
from pmu_app.measurement.currents.sag_evidence import CLEAR_FLOW
from pmu_app.measurement.faults.fault import FORWARD, REVERSE, UNKNOWN
from pmu_app.measurement.faults.phasors import Window, between_phases
from pmu_app.measurement.faults.samples import RecentSamples
from pmu_app.measurement.faults.types import CLEAR_DIP, classify, phases_of, type_by_voltages

LEAST_CHANGE = 0.3
"""Of the load before. A smaller change of the current is not looked at."""
LONGEST_UNDECIDED_S = 1.0
# The current over that before: a slight rise, a surge, and one that needs no voltage to confirm it.
_SLIGHT_RISE, _SURGE, PLAIN_SURGE = 1.2, 1.5, 3.0
# Dips that no motor start and no load gives: a balanced one, and an unbalanced one. Between them, the end decides.
_DEEPEST_START, _DEEPEST_LOAD = 0.5, 0.25
# Above low voltage, loads are balanced, so this dip will do for an unbalanced surge, or a brief one.
_FAINT_DIP = 0.02
# At low voltage: the dip of a surge that ends in a trip, and of one that ends by itself within so many seconds.
_TRIPPED_DIP, _BRIEF_DIP, _BRIEF_S = 0.05, 0.15, 0.5
# Volts to earth: the secondary of a voltage transformer, the top of low voltage, and where no motors are connected.
_SECONDARY_V, _LOW_V, _TRANSMISSION_V = (55.0, 72.0), 1000.0, 35_000.0
_LARGE_A, _BEYOND_A_START = 1000.0, 10.0
# Of nominal: more than any line rings with, beyond its first cycle.
_NO_SINE = 0.35
# Of nominal: between a window's first cycle and its whole.
_MOVING = 0.015
_SAME_ANGLE = math.radians(15)
# Under this share of nominal a phase is dead, and under the second share a voltage or a load is absent.
_DEAD, _ABSENT = 0.5, 0.05
# What a fault draws lags its voltage by 0 to 90°, give or take the load angle. An impedance lies around 60°.
_DRAWN, _IMPEDANCE, _LEAST_COSINE = cmath.rect(1, math.radians(-45)), cmath.rect(1, math.radians(60)), 0.25
# Orders 2 and 3, over the fundamental. True ones would distort the voltage too, by at least the second share of that.
DISTORTED, _IN_THE_VOLTAGE = 0.1, 0.5


class Grid(NamedTuple):
    """What is known of the place when a surge comes."""

    nominal: float
    """The voltage to earth as it is measured, or 0 if it is not known."""
    is_low_voltage: bool
    is_transmission: bool
    large_amps: float
    floor_amps: float
    is_line_to_line: bool

    @classmethod
    def of(cls, info: DeviceInfo, nominal_voltage: float | None) -> "Grid":
        is_line = info.line_to_line and len(info.voltages) > 1
        nominal = (nominal_voltage or 0.0) / (math.sqrt(3) if is_line else 1)
        primary = nominal * info.voltages[0].transformer.to_primary if nominal else 0.0
        is_low = info.unit != "pu" and 0 < primary < _LOW_V and not _SECONDARY_V[0] < primary < _SECONDARY_V[1]
        large = _LARGE_A / info.currents[0].transformer.to_primary
        return cls(nominal, is_low, primary > _TRANSMISSION_V, large, 10 * info.current_floor, is_line)


class Outcome(NamedTuple):
    """How a surge has ended."""

    seconds: float
    is_sudden: bool
    is_tripped: bool
    """No current flows after it, where a load's did before."""
    has_returned: bool
    """The current is no higher after it than before."""


class Evidence(NamedTuple):
    type: str
    has_earth: bool
    direction: str
    """Empty if no fault on either side would change the currents so."""
    rise: float
    dip: float
    amps: float
    is_distorted: bool
    """By harmonics that really flow, as an inrush's do."""
    is_lopsided: bool
    """The phases with the least voltage carry the most current."""
    adds_unbalance: bool
    has_risen: bool
    """In the faulted phases, if only a little."""


class Baseline:
    """The state before a surge."""

    def __init__(self, samples: RecentSamples, grid: Grid, before: Window | None, usual_amps: float) -> None:
        """`usual_amps` is the last load that flowed while the voltages were sound."""
        self._samples, self.grid, self.before = samples, grid, before
        nothing = np.zeros(3, complex)
        self.volts: Complexes = before.volts if before else nothing
        self.amps: Complexes = before.amps if before else nothing
        levels = np.abs(self.volts[samples.has_voltage]) / (grid.nominal or math.inf)
        least = max(grid.floor_amps, _ABSENT * usual_amps)
        flows = np.abs(self.amps) > np.maximum(LEAST_FUNDAMENTAL * before.amp_rest if before else 0.0, least)
        # Where current flows without any voltage, the voltages' inputs are not connected.
        self.has_voltages = bool(
            grid.nominal and len(levels) and (levels.max() > _ABSENT or not flows[samples.has_current].all())
        )
        self.was_live = before is not None and (not self.has_voltages or bool(levels.min() > _DEAD))
        own = float(np.abs(self.amps).max()) * flows.any()
        is_whole = self.was_live and (flows[samples.has_current].all() or (grid.is_low_voltage and own > 0))
        self.load = own if is_whole else max(own, usual_amps)
        self.is_three_phase = bool(samples.has_current.all())

    def dip(self, volts: Complexes) -> float:
        """By how much the lowest voltage has fallen, to earth or between phases, as a share of nominal."""
        if not self.has_voltages:
            return 0.0
        nominal = self.grid.nominal
        usual = np.minimum(self._levels(self.volts), (1 + CLEAR_DIP) * nominal) if self.was_live else nominal
        return float((usual - self._levels(volts)).max() / nominal)

    def lowest(self, volts: Complexes) -> float | None:
        """The lowest of the voltages that the inputs measure."""
        if not self.has_voltages:
            return None
        return float(
            np.abs(between_phases(volts) if self.grid.is_line_to_line else volts[self._samples.has_voltage]).min()
        )

    def is_sound(self, volts: Complexes) -> bool:
        return self.has_voltages and bool(self._levels(volts).min() > (1 - CLEAR_DIP) * self.grid.nominal)

    def cause(self, evidence: Evidence) -> str:
        """For the event log. Only a load before it tells a fault upstream from reversed transformers."""
        faulted = phases_of(evidence.type)
        power = complex(np.vdot(self.amps[faulted], self.volts[faulted]))
        if evidence.direction == REVERSE and self.load and power.real > CLEAR_FLOW * abs(power):
            return "upstream"
        return "downstream" * (evidence.direction == FORWARD)

    def saturated(self, window: Window) -> np.ndarray:
        """The phases whose current is distorted while the voltages are not. Without voltages, all distorted ones."""
        sizes = np.abs(window.amps)
        shares = window.amp_distortion / np.maximum(sizes, 1e-300) * (sizes > max(_SURGE * self.load, sizes.max() / 4))
        if not self.has_voltages:
            return shares > DISTORTED
        dip = max(np.abs(self._changes(window.volts)).max(), self.dip(window.volts))
        in_voltage = window.volt_distortion.max() / self.grid.nominal / dip if dip > _TRIPPED_DIP else math.inf
        return shares > max(DISTORTED, in_voltage / _IN_THE_VOLTAGE)

    def evidence(self, window: Window) -> Evidence:
        amps, volts, saturated = window.amps - self.amps, self._changes(window.volts), self.saturated(window)
        sizes, strongest = np.abs(window.amps), int(np.abs(amps).argmax())
        if self.is_three_phase:
            found, has_earth = classify(amps, volts, bool(saturated.any()), sizes.max() < PLAIN_SURGE * self.load)
        elif self._samples.has_voltage.all() and np.abs(volts).max() > CLEAR_DIP:
            found = type_by_voltages(volts)
            has_earth = "G" in found
        else:
            is_faulted = (np.abs(amps) > np.abs(amps).max() / 2) & self._samples.has_current
            found, has_earth = "".join(np.array([*"ABC"])[is_faulted]).replace("AC", "CA"), False
        faulted = phases_of(found)
        is_distorted = window.amp_distortion[strongest] > 2 * DISTORTED * abs(amps[strongest])
        is_distorted &= not (saturated.any() and self.has_voltages)
        # The frequency from before may not be that of what follows, and then no phasor holds.
        is_distorted |= self.has_voltages and window.volt_rest.max() > _NO_SINE * self.grid.nominal
        admittances = sizes / np.maximum(np.abs(window.volts), 1e-3 * self.grid.nominal or 1.0)
        is_lopsided = not faulted.all() and admittances[faulted].min() > PLAIN_SURGE * admittances[~faulted].max()
        # A small change counts even if it only turns the voltage, as a resistance's does. A large one must be a fall.
        dip = max(min(float(np.abs(volts).max()), CLEAR_DIP), self.dip(window.volts))
        return Evidence(
            found, has_earth, self._direction(window, faulted), sizes.max() / (self.load or 1e-300), dip,
            float(sizes.max()), bool(is_distorted),
            bool(is_lopsided and self.is_three_phase), _unbalance(window.amps) > 2 * _unbalance(self.amps),
            bool(sizes[faulted].max() > _SLIGHT_RISE * np.abs(self.amps[faulted]).max()),
        )  # fmt: skip

    def may_be_fault(self, evidence: Evidence) -> bool:
        """A first sieve, which lets through all that `verdict` may accept."""
        if evidence.amps <= self.grid.floor_amps:
            return False
        if not self.has_voltages:
            return self.load > 0 and evidence.rise > _SURGE
        if not self.was_live:
            return evidence.rise > _SURGE and evidence.dip > CLEAR_DIP and (bool(self.before) or evidence.is_lopsided)
        # Where power flows in, a fault through a high resistance need not raise the current at all.
        is_drawn = evidence.direction == FORWARD and (evidence.adds_unbalance or evidence.type == "ABC")
        is_surge = is_drawn or (bool(evidence.direction) and evidence.rise > _SURGE)
        return is_surge and evidence.dip > _FAINT_DIP * self.grid.is_low_voltage

    def verdict(self, evidence: Evidence, outcome: Outcome | None, is_final: bool) -> bool | None:
        """None while only the surge's end can tell. Without an `outcome`, it has not ended."""
        if evidence.is_distorted or not self.may_be_fault(evidence):
            return False
        grid, dip, is_surge = self.grid, evidence.dip, evidence.rise > _SURGE
        is_balanced, is_sudden = evidence.type == "ABC", bool(outcome and outcome.is_sudden)
        is_tripped = bool(outcome and is_sudden and outcome.is_tripped)
        is_brief = bool(outcome and is_sudden and outcome.has_returned and outcome.seconds < _BRIEF_S)
        if not self.has_voltages:
            is_large = evidence.amps > grid.large_amps and (is_sudden or (self.is_three_phase and not is_balanced))
            is_fault = evidence.rise > PLAIN_SURGE and (is_tripped or is_large)
        elif not self.was_live:
            is_fault = evidence.is_lopsided or (is_sudden and self.load > 0)
        elif dip > _DEEPEST_LOAD and (is_surge or not is_balanced):
            is_fault = not is_balanced or dip > _DEEPEST_START or is_sudden or (is_final and not outcome)
        elif grid.is_low_voltage:
            is_fault = is_surge and ((is_tripped and dip > _TRIPPED_DIP) or (is_brief and dip > _BRIEF_DIP))
        elif is_balanced or not self.is_three_phase:
            is_beyond_a_load = dip > (_FAINT_DIP if evidence.rise > PLAIN_SURGE else _TRIPPED_DIP)
            is_fault = (is_brief and is_beyond_a_load) or (grid.is_transmission and dip > CLEAR_DIP)
            is_fault = (is_fault and is_surge) or (is_tripped and (is_surge or dip > _FAINT_DIP))
        else:
            is_fault = (dip > _FAINT_DIP and evidence.has_risen) or is_tripped or (is_surge and is_brief)
        return True if is_fault else False if is_final else None

    def other_type(self, window: Window, found: str) -> str:
        """The type by the voltages, if it has as many phases as that by the currents, but others."""
        volts = self._changes(window.volts)
        if not (self._samples.has_voltage.all() and np.abs(volts).max() > 2 * CLEAR_DIP):
            return ""
        own, other = phases_of(found), phases_of(by_voltages := type_by_voltages(volts))
        return by_voltages if own.sum() == other.sum() and (own != other).any() else ""

    def is_moving(self, window: Window) -> bool:
        """The voltages change within it, so its distortion is that of an edge."""
        return self.has_voltages and np.abs(window.volts - window.plain_volts).max() > _MOVING * self.grid.nominal

    def is_beyond_any_start(self, evidence: Evidence) -> bool:
        """A motor draws six or seven times its own load, and less against that of a whole circuit."""
        is_judged = self.load > 0 and not self.grid.is_low_voltage and evidence.dip > _FAINT_DIP
        return is_judged and evidence.rise > _BEYOND_A_START

    def _levels(self, volts: Complexes) -> np.ndarray:
        known = self._samples.has_voltage
        return np.abs(np.append(volts[known], between_phases(volts) / math.sqrt(3) if known.all() else ()))

    def _changes(self, volts: Complexes) -> Complexes:
        """In per unit. They are zero where the voltages before say nothing."""
        is_known = self.has_voltages and self.was_live
        return (volts - self.volts) / self.grid.nominal if is_known else np.zeros(3, complex)

    def _direction(self, window: Window, faulted: np.ndarray) -> str:
        """As a relay's memory gives it. The source's impedance, which the changes show, must not speak against it."""
        amps = (window.amps - self.amps)[faulted]
        if not self.has_voltages:
            return UNKNOWN
        if not self.was_live:
            # Between two phases, only the voltage between them drives the fault.
            volts = window.volts[faulted] - window.volts[faulted].mean() * (faulted.sum() > 1)
            if faulted.sum() == 1 and self._samples.has_voltage.all():
                # The sound phases show where the faulted one's voltage would point.
                volts = -window.volts[~faulted].sum(keepdims=True)
            is_clear = np.abs(volts).max() > _FAINT_DIP * self.grid.nominal
            return _side(amps, volts * _DRAWN) or UNKNOWN if is_clear else UNKNOWN
        # A pole that opens against an inflow of power adds just what a resistance would draw.
        if np.abs(window.amps[faulted]).max() < np.abs(self.amps[faulted]).max() / 5:
            return ""
        if _is_load_like(window.volts[faulted], window.amps[faulted], self.volts[faulted], self.amps[faulted]):
            return ""
        side, changes = _side(amps, self.volts[faulted] * _DRAWN), self._changes(window.volts)[faulted]
        by_source = _side(amps * _IMPEDANCE, -changes) if np.abs(changes).max() > _TRIPPED_DIP else ""
        if side and by_source in ("", side):
            return side
        return UNKNOWN if np.abs(window.amps).max() > PLAIN_SURGE * self.load and by_source else ""


def _side(phasors: Complexes, expected: Complexes) -> str:
    """Forward if they point as expected, reverse if against that, and empty if across."""
    product = complex(np.vdot(expected, phasors))
    cosine = product.real / (abs(product) or 1.0)
    return FORWARD if cosine > _LEAST_COSINE else REVERSE if cosine < -_LEAST_COSINE else ""


def _is_load_like(volts: Complexes, amps: Complexes, volts_before: Complexes, amps_before: Complexes) -> bool:
    """In a sag from upstream a load keeps its power factor, and at the most its power."""
    now, before = complex(np.vdot(amps, volts)), complex(np.vdot(amps_before, volts_before))
    is_alike = 0 < abs(now) < _SLIGHT_RISE * abs(before) and abs(cmath.phase(now / before)) < _SAME_ANGLE
    return bool(is_alike and np.abs(amps).max() < PLAIN_SURGE * np.abs(amps_before).max())


def _unbalance(amps: Complexes) -> float:
    """The zero sequence and the lesser of the two that rotate."""
    zero, *rotating = np.abs(np.fft.fft(amps))
    return float(zero + min(rotating))
