"""What feeders really do, and the class tests leave out. A seed draws each signal's values from their ranges."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from calibration.conformance.plan import Setup
from drivers.simulated.scenario import (
    DecayingDC,
    FrequencyChange,
    Harmonic,
    Interharmonic,
    Modulation,
    Sag,
    Scenario,
)

DURATION_S = 10.0
_SNR_DB = 60.0
_HARMONIC_LEVELS = {3: 0.02, 5: 0.04, 7: 0.03, 11: 0.015, 13: 0.01}
# The limits of EN 50160.
_HARMONIC_LIMITS = {
    3: 0.05, 5: 0.06, 7: 0.05, 9: 0.015, 11: 0.035, 13: 0.03, 15: 0.005, 17: 0.02, 19: 0.015, 21: 0.005, 23: 0.015,
    25: 0.015,
}  # fmt: skip
BOARD_BITS, BOARD_RATES = 10, (1000.0, 2000.0)
_LOWEST_TONE, _TONE_CLEARANCE = 5.0, 15.0
_Parts = dict[str, Any]


class _Draw:
    def __init__(self, setup: Setup, seed: list[int]) -> None:
        self._random = np.random.default_rng(seed)
        self.nominal, self.sample_rate, self.phases = setup.nominal_frequency, setup.sample_rate, setup.phases
        self.highest_tone = 0.45 * setup.sample_rate
        self.frequency = self.nominal + self.between(-0.2, 0.2)

    def between(self, low: float, high: float) -> float:
        return float(self._random.uniform(low, high))

    def one_of(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]

    def signed(self, low: float, high: float) -> float:
        return float(self.one_of(-1, 1)) * self.between(low, high)

    def instants(self, count: int) -> list[float]:
        """Spread over the signal, each at any point on the wave."""
        return [(place + self.between(0.35, 0.65)) * DURATION_S / count for place in range(count)]

    def faulted_phases(self) -> str:
        phases = str(self.one_of("A", "BC", "ABC"))
        return phases if self.phases == 3 else "A"

    def tone(self, frequency: float, level: float, **others: Any) -> Interharmonic:
        others = {"sequence": self.one_of("positive", "negative"), "angle": self.between(-180, 180)} | others
        return Interharmonic(frequency=min(frequency, self.highest_tone), level_pu=level, **others)


class RoughKind(NamedTuple):
    name: str
    make: Callable[[_Draw], _Parts]
    is_steady_tones: bool = False
    is_measurable: bool = False
    """Nothing in it hides the fundamental, so a flag is no way out for an estimator that claims to be robust."""
    each_phase: bool = True
    """False where a ringing zero sequence leaves only the positive sequence with a true phasor."""
    needs_three_phases: bool = False
    is_mild: bool = False
    """The grid is calm for most of the time, so any estimator must have good reports."""
    each_frequency: bool = False
    """The inputs have frequencies of their own, and a report must be right for each."""
    is_folding: bool = False
    """On a board, it is sampled at a rate that folds harmonics beside the fundamental."""


def _tones(count: int) -> Callable[[_Draw], _Parts]:
    def frequency(draw: _Draw) -> float:
        below = (_LOWEST_TONE, draw.frequency - _TONE_CLEARANCE)
        above = (draw.frequency + _TONE_CLEARANCE, 2 * draw.nominal)
        return draw.between(*draw.one_of(below, below, above, above, (2 * draw.nominal, 4 * draw.nominal)))

    return lambda draw: {"interharmonic": [draw.tone(frequency(draw), draw.between(0.005, 0.1)) for _ in range(count)]}


def _near_tone(draw: _Draw) -> _Parts:
    return {"interharmonic": [draw.tone(draw.frequency + draw.signed(8, 15), draw.between(0.02, 0.05))]}


def _growing_pair(draw: _Draw) -> _Parts:
    distance, start = draw.between(_TONE_CLEARANCE, 0.7 * draw.nominal), draw.between(1, 2)
    growth = {"start": start, "grows_from_pu": 0.002, "doubling_time": 1.0, "sequence": "positive"}
    return {"interharmonic": [draw.tone(draw.frequency + way * distance, 0.1, **growth) for way in (-1, 1)]}


def _ripple_control(draw: _Draw) -> _Parts:
    tone = draw.tone(draw.between(160, 500), draw.between(0.01, 0.06), sequence="positive")
    pulses = [{"start": start, "duration": draw.between(0.5, 1.2)} for start in draw.instants(4)]
    return {"interharmonic": [tone.model_copy(update=pulse) for pulse in pulses]}


def _faults(draw: _Draw) -> list[Sag]:
    return [
        Sag(
            start=start, duration=draw.between(0.06, 0.4), phases=draw.faulted_phases(),
            level_pu=draw.between(0.2, 0.8), phase_jump=draw.signed(0, 25),
        )
        for start in draw.instants(3)
    ]  # fmt: skip


def _faults_with_dc(draw: _Draw) -> _Parts:
    faults = _faults(draw)
    offsets = [
        DecayingDC(
            start=fault.start, phases=phase, level_pu=draw.signed(0.1, 0.5), time_constant=draw.between(0.02, 0.1)
        )
        for fault in faults
        for phase in fault.phases
    ]
    return {"sag": faults, "decaying_dc": offsets}


def _faults_with_ringing(draw: _Draw) -> _Parts:
    faults = _faults(draw)
    ringing = [
        draw.tone(
            draw.between(80, 600), draw.between(0.1, 0.4),
            start=start, phases=fault.phases, time_constant=draw.between(0.01, 0.05),
        )
        for fault in faults
        for start in (fault.start, fault.start + (fault.duration or 0))
    ]  # fmt: skip
    return {"sag": faults, "interharmonic": ringing}


def _ringing_neutral(draw: _Draw) -> _Parts:
    """After an earth fault has cleared in a resonant-earthed grid."""
    frequency, time_constant = draw.frequency + draw.signed(0.5, 6), draw.between(0.1, 0.4)
    ringing = {"sequence": "zero", "time_constant": time_constant}
    return {
        "interharmonic": [draw.tone(frequency, draw.between(0.3, 1), start=at, **ringing) for at in draw.instants(2)]
    }


def _ferroresonance(draw: _Draw) -> _Parts:
    """A voltage transformer's, on an isolated neutral: a subharmonic and its odd multiples in the zero sequence."""
    frequency = draw.frequency / draw.one_of(2, 3) * draw.between(0.96, 0.99)
    level, span = draw.between(0.2, 0.6), {"start": draw.between(2, 4), "duration": draw.between(2, 4)}
    return {"interharmonic": [draw.tone(k * frequency, level / k**2, sequence="zero", **span) for k in (1, 3, 5)]}


def _tap_changes(draw: _Draw) -> _Parts:
    return {"sag": [Sag(start=start, level_pu=1 + draw.signed(0.006, 0.016)) for start in draw.instants(4)]}


def _phase_jumps(draw: _Draw) -> _Parts:
    return {"sag": [Sag(start=start, phase_jump=draw.signed(0.2, 3)) for start in draw.instants(6)]}


def _capacitor_switching(draw: _Draw) -> _Parts:
    starts = draw.instants(3)
    ringing = [
        draw.tone(draw.between(250, 900), draw.between(0.2, 0.5), start=start, time_constant=draw.between(0.003, 0.01))
        for start in starts
    ]
    return {
        "sag": [Sag(start=start, level_pu=draw.between(1.005, 1.025)) for start in starts],
        "interharmonic": ringing,
    }


def _motor_start(draw: _Draw) -> _Parts:
    """The voltage drops at once, and comes back over a quarter of a cosine as the motor reaches its speed."""
    start, run_up, recovery = draw.between(2, 4), draw.between(0.5, 2), draw.between(0.2, 0.6)
    drop, jump = draw.between(0.03, 0.09), draw.between(0.5, 3)
    shape: _Parts = {"start": start + run_up, "duration": recovery, "frequency": 1 / (4 * recovery)}
    shape["angle"] = -90 * (start + run_up) / recovery % 360
    return {
        "sag": [Sag(start=start, duration=run_up, level_pu=1 - drop, phase_jump=-jump)],
        "modulation": [
            Modulation(kind="amplitude", depth=-drop, **shape),
            Modulation(kind="phase", depth=-jump, **shape),
        ],
    }


def _islanding(draw: _Draw) -> _Parts:
    start, reach = draw.between(2, 4), draw.signed(1.5, 3)
    away = FrequencyChange(start=start, duration=abs(reach) / 3, to=draw.frequency + reach)
    return {"frequency_change": [away, FrequencyChange(start=start + 2, duration=3, to=draw.frequency)]}


def _swings(draw: _Draw) -> _Parts:
    rate = math.exp(draw.between(math.log(0.2), math.log(2)))
    return {"modulation": [Modulation(kind="frequency", depth=0.5, frequency=rate, angle=draw.between(-180, 180))]}


def _steep_ramps(draw: _Draw) -> _Parts:
    changes = []
    for start in draw.instants(2):
        rocof, duration = draw.signed(1.2, 10), draw.between(0.25, 0.3)
        changes.append(FrequencyChange(start=start, duration=duration, to=draw.frequency + rocof * duration))
        changes.append(FrequencyChange(start=start + 1, duration=duration, to=draw.frequency))
    return {"frequency_change": changes}


def _collapse(draw: _Draw) -> _Parts:
    """An island's voltage and frequency fall far, until the grid is back."""
    start, duration, lowest = draw.between(2, 4), draw.between(1, 3), draw.nominal * draw.between(0.7, 0.85)
    falls = FrequencyChange(start=start, duration=draw.one_of(0, 0.7 * duration), to=lowest)
    return {
        "sag": [Sag(start=start, duration=duration, level_pu=draw.between(0.2, 0.6))],
        "frequency_change": [falls, FrequencyChange(start=start + duration, to=draw.frequency)],
    }


def _dead_line(draw: _Draw) -> _Parts:
    """It rings in two modes from the trip to the reclosure, over a little that a parallel circuit induces."""
    span: _Parts = {"start": draw.between(2, 4), "duration": draw.between(0.6, 2)}
    frequency = draw.nominal * draw.between(0.65, 0.97)
    modes = [
        draw.tone(frequency, draw.between(0.7, 1.1), sequence="positive", time_constant=draw.between(0.2, 2), **span),
        draw.tone(frequency * draw.between(1, 1.2), draw.between(0, 0.3), sequence="zero", time_constant=0.3, **span),
        draw.tone(draw.frequency, draw.between(0, 0.02), sequence="zero", **span),
    ]
    return {"sag": [Sag(level_pu=0, **span)], "interharmonic": modes}


def _two_grids(draw: _Draw) -> _Parts:
    """A swing this slow is a steady difference of frequency."""
    slip = {"start": draw.one_of(0, draw.between(2, 4)), "phases": draw.one_of(*"ABC"), "depth": draw.signed(0.1, 1.5)}
    return {"modulation": [Modulation(kind="frequency", frequency=1e-4, **slip)]}


def _arc_furnace(draw: _Draw, count: int = 30) -> _Parts:
    """The amplitude moves at random, by 1 % RMS."""
    rates = [1 + 14 * (place + draw.between(0, 1)) / count for place in range(count)]
    depth = 0.01 * math.sqrt(2 / count)
    return {
        "modulation": [
            Modulation(kind="amplitude", depth=depth, frequency=rate, angle=draw.between(-180, 180)) for rate in rates
        ]
    }


def _broadband_noise(draw: _Draw, count: int = 120) -> _Parts:
    """4 % RMS, as tones that lie far closer than any spectrum here resolves."""
    frequencies = [75 + 325 * (place + draw.between(0, 1)) / count for place in range(count)]
    return {"interharmonic": [draw.tone(frequency, 0.04 / math.sqrt(count)) for frequency in frequencies]}


def _unfiltered_harmonics(draw: _Draw) -> _Parts:
    """Two that fold beside the fundamental lie 2 Hz or more from it. Nearer, the samples cannot show them."""
    multiple = round(draw.sample_rate / draw.nominal)
    frequency = (draw.sample_rate + draw.signed(2, 7)) / multiple
    harmonics = [
        Harmonic(order=order, level_pu=limit * draw.between(0.7, 1), angle=draw.between(-180, 180), folds=True)
        for order, limit in _HARMONIC_LIMITS.items()
    ]
    return {"harmonic": harmonics, "frequency": frequency if abs(frequency - draw.nominal) < 0.7 else draw.frequency}


KINDS = (
    RoughKind("One tone", _tones(1), is_steady_tones=True, is_measurable=True),
    RoughKind("Two tones", _tones(2), is_steady_tones=True, is_measurable=True),
    RoughKind("Three tones", _tones(3), is_steady_tones=True, is_measurable=True),
    RoughKind("Near tone", _near_tone),
    RoughKind("Growing pair", _growing_pair, is_measurable=True),
    RoughKind("Ripple control", _ripple_control, is_measurable=True),
    RoughKind("Noise of 35 dB", lambda draw: {"snr_db": 35.0}, is_measurable=True),
    RoughKind("Faults with DC", _faults_with_dc),
    RoughKind("Faults with ringing", _faults_with_ringing),
    RoughKind("Ringing neutral", _ringing_neutral, each_phase=False, needs_three_phases=True),
    RoughKind("Ferroresonance", _ferroresonance, each_phase=False, needs_three_phases=True),
    RoughKind("Tap changes", _tap_changes, is_mild=True),
    RoughKind("Phase jumps", _phase_jumps),
    RoughKind("Capacitor switching", _capacitor_switching, is_mild=True),
    RoughKind("Motor start", _motor_start),
    RoughKind("Islanding", _islanding, is_measurable=True),
    RoughKind("Swings", _swings, is_measurable=True),
    RoughKind("Steep ramps", _steep_ramps),
    RoughKind("Collapse", _collapse),
    RoughKind("Dead line", _dead_line),
    RoughKind("Two grids", _two_grids, needs_three_phases=True, each_frequency=True),
    RoughKind("Arc furnace", _arc_furnace),
    RoughKind("Broadband noise", _broadband_noise, is_measurable=True),
    RoughKind("Unfiltered harmonics", _unfiltered_harmonics, is_folding=True),
)


def on_a_board(kind: RoughKind, setup: Setup, seed: int, phases: int) -> Setup:
    """What most users have: 10 bits, and a low rate, which the seed draws."""
    draw = _Draw(setup, [seed, BOARD_BITS, *kind.name.encode()])
    rate = draw.between(*BOARD_RATES)
    if kind.is_folding:
        rate = draw.one_of(20, 22, 24) * setup.nominal_frequency + draw.between(0, 4)
    return dataclasses.replace(
        setup, sample_rate=rate, adc_bits=BOARD_BITS, phases=3 if kind.needs_three_phases else phases
    )


def rough_scenario(kind: RoughKind, setup: Setup, seed: int) -> Scenario:
    draw = _Draw(setup, [seed, *kind.name.encode()])
    harmonics = [
        Harmonic(order=order, level_pu=most * draw.between(0.3, 1), angle=draw.between(-180, 180))
        for order, most in _HARMONIC_LEVELS.items()
    ]
    shared = {"frequency": draw.frequency, "harmonic": harmonics, "snr_db": _SNR_DB, "duration": DURATION_S}
    return setup.scenario(description=kind.name, seed=draw.one_of(*range(1000)), **shared | kind.make(draw))
