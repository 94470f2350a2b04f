"""The currents of a scenario's loads, and the voltage that they drop across its source.

Every load follows the source, so each is a complex factor on the source's own wave.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats
from drivers.simulated.scenario import Load, Scenario


class Drawn(NamedTuple):
    load: Load
    phasor: complex
    """RMS amperes, against a source of 1 pu."""
    shares: Floats
    """(3, n, phases): how much of it flows, and the first two derivatives of that in time."""


def draw(load: Load, active: NDArray[np.bool_], local: Floats) -> Drawn:
    shares = np.zeros((3, len(local)))
    shares[0] = 1
    if load.fade and load.duration:
        speed = math.pi / load.fade
        angle = speed * (local - (load.start + load.duration - load.fade))
        falling = np.array([1 + np.cos(angle), -speed * np.sin(angle), -(speed**2) * np.cos(angle)]) / 2
        shares = np.where(angle > 0, falling, shares)
    return Drawn(load, cmath.rect(load.current, -math.radians(load.lag)), shares[:, :, None] * active)


def impedance_pu(scenario: Scenario, order: int = 1) -> complex:
    """Per unit of the nominal voltage, for each ampere."""
    source = scenario.source_impedance
    return complex(source.resistance, order * source.reactance) / scenario.nominal_voltage


def waves(scenario: Scenario, drawn: Drawn, level: Floats, angles: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """One load's current in amperes, and its drop in per unit of the nominal peak. `angles` are the source's."""
    amps, drop = np.zeros_like(level), np.zeros_like(level)
    own = angles + cmath.phase(drawn.phasor)
    parts = [(1, 1.0, 0.0), *((each.order, each.level_pu, each.angle) for each in drawn.load.harmonic)]
    for order, share, degrees in parts:
        # A converter's own filter would remove a harmonic above half of its rate.
        passed = (order * frequency < scenario.sample_rate / 2)[:, None]
        size = drawn.load.current * share * level * drawn.shares[0] * passed
        wave = size * np.exp(1j * (order * own + math.radians(degrees)))
        amps += math.sqrt(2) * wave.real
        drop += (impedance_pu(scenario, order) * wave).real
    return amps, drop
