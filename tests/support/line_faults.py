"""Faults on a line between two sources, solved in the time domain from the circuit's own equations.

The line is a ladder of seven coupled sections with their capacitance. Between two switchings the circuit is linear, so
each step is one matrix exponential. Nothing here knows phasors or symmetrical components, but for the true current.
"""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, signal

TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
OVERSAMPLING, OPEN_OHMS = 6, 1e7
_NODES, _FAULT_NODE = 9, 4


@dataclass(frozen=True)
class Case:
    """Impedances are ohms, and those of the line for each km. Times are seconds."""

    type: str = "AG"
    place: float = 0.4
    """As a share of the length. Under 0 it is on the near bus, and over 1 on the far one."""
    ohms: float = 2.0
    earth_ohms: float = 2.0
    inception: float = 0.1037
    trip: float = 0.16
    far_trip: float | None = None
    poles: str = "ABC"
    reclosure: float | None = None
    is_permanent: bool = False
    evolves: tuple[float, str] | None = None
    seconds: float = 0.3
    kilovolts: float = 230.0
    nominal: float = 50.0
    frequency: float | None = None
    km: float = 120.0
    z1: complex = 0.045 + 0.41j
    z0: complex = 0.29 + 1.27j
    sources: tuple[complex, complex] = (2 + 25j, 3 + 40j)
    zero_ratios: tuple[float, float] = (1.2, 1.5)
    load_angle: float = 8.0
    rotation: int = 1
    is_line_side: bool = False
    rates: tuple[float, float] = (2000.0, 2400.0)
    noise: float = 0.001
    transformer_error: float = 0.0
    seed: int = 0

    @property
    def b1(self):
        return (2 * math.pi * self.nominal / 293_000) ** 2 / self.z1.imag

    @property
    def line(self):
        z1, z0 = self.z1, self.z0
        return {"length_km": self.km, "r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag, "b1": 1e6 * self.b1}


def random_case(seed):
    """A third of the faults to earth have up to 60 Ω. The sources span a strong grid to a weak infeed."""
    random = np.random.default_rng(seed)
    uniform, nominal = random.uniform, random.choice([50.0, 60.0])
    kilovolts, longest = [(110, 80), (230, 200), (400, 300)][random.integers(3)]
    x1, km, inception = uniform(0.28, 0.42) * nominal / 50, uniform(0.2, 1) * longest, uniform(0.1, 0.12)
    z1, trip = complex(x1 / uniform(3 if kilovolts < 200 else 7, 13), x1), inception + uniform(2.2, 6) / nominal
    sources = [kilovolts**2 / np.exp(uniform(*np.log([5, 60]))) / kilovolts for _ in range(2)]
    return Case(
        str(random.choice(TYPES, p=[0.15] * 3 + [0.08] * 6 + [0.07])), uniform(0.02, 0.98), uniform(0.05, 5),
        uniform(0, 60) if random.random() < 1 / 3 else uniform(0, 10), inception, trip,
        trip + uniform(-0.2, 2) / nominal,
        seconds=0.34, kilovolts=kilovolts, nominal=nominal, frequency=nominal + uniform(-0.1, 0.1), km=km, z1=z1,
        z0=complex(z1.real + uniform(0.12, 0.25), x1 * uniform(2.6, 3.6)),
        sources=tuple(size * np.exp(1j * np.radians(uniform(74, 88))) for size in sources),
        zero_ratios=tuple(uniform(0.7, 2.5, 2)), load_angle=uniform(-15, 15),
        rotation=random.choice([1, -1], p=[0.8, 0.2]),
        is_line_side=random.random() < 0.5, rates=tuple(random.choice([1000.0, 1600.0, 2400.0, 4000.0], 2)),
        noise=10 ** uniform(-3.5, -2.5), transformer_error=0.002, seed=seed,
    )  # fmt: skip


def coupled(positive, zero):
    return positive * np.eye(3) + (zero - positive) / 3 * np.ones((3, 3))


class Circuit:
    """Its state is the currents of 10 branches, the voltages of 9 nodes, and the sources' cosine and sine."""

    def __init__(self, case):
        self.case, omega, place = case, 2 * math.pi * case.nominal, case.place if 0 < case.place < 1 else 0.5
        odd = np.array([1, 3, 5]) / 7
        places = case.km * np.array([0, *place * odd, place, *(1 - (1 - place) * odd[::-1]), 1])
        ends = [coupled(z, ratio * z) for z, ratio in zip(case.sources, case.zero_ratios, strict=True)]
        branches = [ends[0], *(coupled(case.z1, case.z0) * length for length in np.diff(places)), ends[1]]
        self.ohms, self.henries = linalg.block_diag(*branches).real, linalg.block_diag(*branches).imag / omega
        edges = np.r_[0, (places[1:-2] + places[2:-1]) / 2, case.km]
        line = (coupled(case.b1, 0.65 * case.b1) * length / omega for length in np.diff(edges))
        self.farads = linalg.block_diag(2e-8 * np.eye(3), *line, 2e-8 * np.eye(3))
        # Each bus has a load, which also damps the line's ringing.
        self.loads = np.diag(np.r_[[0.02 / abs(case.sources[0])] * 3, [0] * 21, [0.02 / abs(case.sources[1])] * 3])
        self.incidence = np.kron(np.eye(_NODES + 1, _NODES, -1) - np.eye(_NODES + 1, _NODES), np.eye(3))
        emf = case.kilovolts * 1e3 * math.sqrt(2 / 3) * np.exp(-2j * np.pi / 3 * case.rotation * np.arange(3))
        self.emfs = np.r_[emf, np.zeros(24), -emf * np.exp(-1j * math.radians(case.load_angle))]
        self.omega = 2 * math.pi * (case.frequency or case.nominal)

    def matrix(self, fault_type, is_open):
        case, siemens, ohms = self.case, self.loads.copy(), self.ohms.copy()
        if fault_type:
            node = 3 * (0 if case.place <= 0 else _NODES - 1 if case.place >= 1 else _FAULT_NODE)
            legs = np.array([letter in fault_type for letter in "ABC"]) / case.ohms
            to_earth = 1 / (case.earth_ohms + 1e-3) if "G" in fault_type else 0
            siemens[node : node + 3, node : node + 3] += np.diag(legs) - np.outer(legs, legs) / (legs.sum() + to_earth)
        ohms[BREAKERS, BREAKERS] += OPEN_OHMS * is_open
        drive = np.column_stack([self.emfs.real, -self.emfs.imag])
        return np.block([
            [np.linalg.solve(self.henries, np.hstack([-ohms, self.incidence, drive]))],
            [np.linalg.solve(self.farads, np.hstack([-self.incidence.T, -siemens, np.zeros((27, 2))]))],
            [np.hstack([np.zeros((2, 57)), [[0, -self.omega], [self.omega, 0]]])],
        ])  # fmt: skip

    def steady(self, fault_type):
        matrix = self.matrix(fault_type, np.zeros(6))
        return np.linalg.solve(1j * self.omega * np.eye(57) - matrix[:57, :57], matrix[:57, 57:] @ [1, -1j])


BREAKERS = np.r_[3:6, 24:27]


@dataclass
class Simulated:
    case: Case
    ends: list
    """For each, (n, 6): the voltages, and the currents into the line."""
    switchings: list
    """At the near end: the time, the phase, and whether it opens."""
    current_rms: float

    @property
    def clearing(self):
        return max(time for time, phase, opens in self.switchings[: len(self.case.poles)] if phase in self.case.type)

    def table(self, end=0):
        names = [f"{kind}{phase} [{unit}]" for kind, unit in ("VV", "IA") for phase in "abc"]
        return dict(zip(names, self.ends[end].T, strict=True))

    def save(self, name, end=0, skipped=0):
        rows = self.ends[end][skipped:]
        table = np.column_stack([np.arange(len(rows)) / self.case.rates[end], rows])
        np.savetxt(Path(name), table, "%.9g", ",", header=",".join(["time [s]", *self.table()]), comments="")
        return str(name)


def simulate(case=None, **changes):
    case = dataclasses.replace(case or Case(), **changes)
    circuit, rate, lead_s = Circuit(case), OVERSAMPLING * max(case.rates), 0.02
    times = np.arange(-round(lead_s * rate), round(case.seconds * rate) + 2 * OVERSAMPLING) / rate
    turn = np.exp(1j * circuit.omega * times[0])
    state, states = np.r_[(circuit.steady("") * turn).real, turn.real, turn.imag], np.empty((len(times), 12))
    trips = np.repeat([case.trip, case.far_trip or case.trip], 3) + np.tile(
        [0 if p in case.poles else 1e9 for p in "ABC"], 2
    )
    is_open, steps, switchings, last, reclosure = np.zeros(6, bool), {}, [], state[BREAKERS], case.reclosure or math.inf
    for at, time in enumerate(times.tolist()):
        amps, was_open = state[BREAKERS], is_open
        if time >= reclosure:
            is_open, reclosure = np.zeros(6, bool), math.inf
            trips = np.full(6, time + 0.06 if case.is_permanent else math.inf)
        elif time >= trips.min():
            # An arc goes out at a zero of its current.
            is_open = is_open | ((time >= trips) & (amps * last <= 0))
        if is_open is not was_open:
            switchings += [(time, "ABC"[pole], is_open[pole]) for pole in np.flatnonzero((is_open != was_open)[:3])]
        kind = case.evolves[1] if case.evolves and time >= case.evolves[0] else case.type
        is_on = time >= case.inception and (case.is_permanent or time < (case.reclosure or math.inf) - 0.05)
        if (key := (kind * is_on, is_open.tobytes())) not in steps:
            steps[key] = linalg.expm(circuit.matrix(key[0], is_open) / rate)
        states[at, :3], states[at, 3:6], states[at, 6:9], states[at, 9:] = (
            state[30:33],
            amps[:3],
            state[54:57],
            -amps[3:],
        )
        if case.is_line_side and is_open.any():
            states[at, np.r_[:3, 6:9][is_open]] = state[np.r_[33:36, 51:54][is_open]]
        state, last = steps[key] @ state, amps
    rms = np.abs(circuit.steady(case.type)[3:6]).max() / math.sqrt(2)
    random = np.random.default_rng(case.seed)
    ends = [_recorded(case, times, states[:, 6 * end : 6 * end + 6], case.rates[end], random) for end in (0, 1)]
    return Simulated(case, ends, switchings, rms)


def _recorded(case, times, values, rate, random):
    """Through transformers with errors of ratio and delay, an anti-alias filter, and a noisy converter."""
    values = signal.sosfilt(signal.butter(2, 0.35 * rate, fs=1 / (times[1] - times[0]), output="sos"), values, axis=0)
    wanted, errors = np.arange(round(case.seconds * rate)) / rate, random.normal(0, case.transformer_error, (2, 6))
    delays = errors[1] / (2 * math.pi * case.nominal)
    found = np.column_stack([np.interp(wanted - delays[at], times, values[:, at]) for at in range(6)]) * (1 + errors[0])
    return found + case.noise * np.repeat([case.kilovolts * 577, 1000], 3) * random.normal(size=found.shape)


def saturated(amps, rate, knee, remanence=0.0):
    """Through a current transformer with a resistive burden. At the knee, in ampere-seconds, its core takes all."""
    found, flux = np.empty(len(amps)), remanence * knee
    for at, value in enumerate(amps.tolist()):
        # The step is implicit, because the core's current is very steep in its flux.
        low, high = -3 * knee, 3 * knee
        for _ in range(40):
            middle = (low + high) / 2
            core = 314 * knee * math.copysign(abs(middle / knee) ** 17, middle)
            low, high = (middle, high) if middle - flux < (value - core) / rate else (low, middle)
        found[at], flux = (middle - flux) * rate, middle
    return found
