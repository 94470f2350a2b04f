"""The type of a fault, from what it adds to the currents or to the voltages. Either rotation gives the same.

The differences between the phases hold no zero sequence, so the earthing of the grid does not move them. A fault on
one phase leaves the difference of the other two as it was. A fault between two phases changes theirs the most.
"""

import numpy as np

from estimators.kernel import Complexes
from pmu_app.measurement.faults.phasors import between_phases

_PAIRS = ("BC", "CA", "AB")
# The smallest difference over the largest: under the first one phase is faulted, and over the second all three are.
# Without earth, the third is enough for all three. In theory it is 0, 0.5 and 1 for one, two and three phases.
_ONE_PHASE, _THREE_PHASES, _THREE_WITHOUT_EARTH = 0.25, 0.85, 0.7
# The residual over the largest change. The first needs the currents and the voltages to agree, because an untransposed
# line or a transformer's error gives as much in one. The second will do in the currents, and the third in the voltages.
_FAINT_EARTH, _EARTH_IN_CURRENTS, _EARTH_IN_VOLTAGES = 0.03, 0.12, 0.3
# Of the nominal voltage: a change that is large enough to tell the type by.
CLEAR_DIP = 0.1


def type_of(changes: Complexes, has_earth: bool) -> str:
    sizes = np.abs(between_phases(changes))
    evenness = sizes.min() / (sizes.max() or 1.0)
    if evenness < _ONE_PHASE:
        return "ABC"[int(sizes.argmin())] + "G"
    if evenness > (_THREE_PHASES if has_earth else _THREE_WITHOUT_EARTH):
        return "ABC"
    return _PAIRS[int(sizes.argmax())] + "G" * has_earth


def type_by_voltages(volts: Complexes) -> str:
    return type_of(volts, _residual_share(volts) > _EARTH_IN_VOLTAGES)


def classify(amps: Complexes, volts: Complexes, is_saturated: bool, is_weak: bool) -> tuple[str, bool]:
    """The type, and whether earth was seen. The changes of `volts` are in per unit, and zero where none are known.

    The currents are weak if they have not risen far above the load, whose own answer to the sag then counts.
    """
    of_amps, dip = _residual_share(amps), np.abs(volts).max()
    of_volts = _residual_share(volts) if dip > CLEAR_DIP / 5 else 0.0
    has_earth = of_volts > _EARTH_IN_VOLTAGES or min(of_amps, of_volts) > _FAINT_EARTH
    # A saturated transformer makes up a residual of its own.
    has_earth |= of_amps > _EARTH_IN_CURRENTS and not (is_saturated and dip > CLEAR_DIP)
    found = type_of(amps, has_earth)
    # An earthed transformer without a source behind it feeds all phases alike, and a converter feeds them in balance.
    is_misleading = found == "ABC" or np.abs(between_phases(amps)).max() < abs(amps.sum()) / 6
    is_misleading |= is_saturated or is_weak
    return type_of(volts, has_earth) if is_misleading and dip > CLEAR_DIP else found, has_earth


def phases_of(fault_type: str) -> np.ndarray:
    return np.array([letter in fault_type for letter in "ABC"])


def _residual_share(changes: Complexes) -> float:
    return float(abs(changes.sum()) / (np.abs(changes).max() or 1.0))
