"""A cycle's voltage and current in each phase that has both."""

from typing import NamedTuple

import numpy as np

from estimators.connection import Connection
from estimators.kernel import Complexes, Records

# Noise has about this much of a fundamental for each unit of the rest, at 8 samples a cycle. A rectifier has more.
LEAST_FUNDAMENTAL = 0.6


class Pairs(NamedTuple):
    """Arrays are (cycles, phases)."""

    letters: str
    volts: Complexes
    amps: Complexes
    flows: np.ndarray
    """True where the current is a wave, and no noise."""


def pair_up(cycles: Records, connection: Connection, current_floor: float) -> Pairs:
    count = connection.to_neutral.shape[1]
    used = [at for at, phase in enumerate(connection.phases) if not np.isnan(connection.mixing[phase]).any()]
    phases, columns = [connection.phases[at] for at in used if count], [count + at for at in used if count]
    amps = cycles["phasors"][:, columns]
    # Not a matrix product, whose rounding may depend on the number of rows.
    volts = (cycles["phasors"][:, None, :count] * connection.to_neutral[phases]).sum(axis=2)
    flows = np.abs(amps) > np.maximum(LEAST_FUNDAMENTAL * cycles["distortion"][:, columns], current_floor)
    return Pairs("".join("ABC"[phase] for phase in phases), volts, amps, flows)
