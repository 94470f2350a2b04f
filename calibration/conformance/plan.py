"""The standard's test signals and limits, for one class, nominal frequency and report rate."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drivers.simulated.scenario import (
    FrequencyChange,
    Harmonic,
    Interharmonic,
    Modulation,
    Sag,
    Scenario,
)

CLASSES = ("P", "M")
SETTLE_S = 1.0
STEADY_S = 2.0
TAIL_S = 0.6
INTERLEAVED_STEPS = 20


class Limits(NamedTuple):
    """In %, Hz and Hz/s. None where the standard sets no limit."""

    tve: float
    fe: float | None
    rfe: float | None


@dataclass(frozen=True)
class Setup:
    nominal_frequency: float
    sample_rate: float
    report_rate: float
    snr_db: float | None = None
    """Noise for the steady-state tests, which the standard does not ask for."""
    quantity: str = "voltage"
    phases: int = 3
    adc_bits: int | None = None
    """These two are for the rough signals. The converter's range is twice the nominal peak."""

    def describe(self) -> str:
        noise = "" if self.snr_db is None else f", {self.snr_db:g} dB noise in the steady-state tests"
        samples = f"{self.sample_rate:.10g} S/s, " * bool(self.sample_rate)
        rates = f"{self.nominal_frequency:g} Hz, {samples}{self.report_rate:g} reports a second"
        return rates + noise + ", for currents" * (self.quantity == "current")

    def scenario(self, **values: Any) -> Scenario:
        values = {"amplitudes_pu": (1.0,) * self.phases, "adc_bits": self.adc_bits} | values
        return Scenario(sample_rate=self.sample_rate, nominal_frequency=self.nominal_frequency, **values)


class Case(NamedTuple):
    """One signal, judged from `start` to `end`. `parameter` is what the test sweeps."""

    parameter: float
    scenario: Scenario
    start: float = SETTLE_S
    end: float = SETTLE_S + STEADY_S

    def changed(self, **values: Any) -> "Case":
        """The same case, with other values in its scenario."""
        return self._replace(scenario=self.scenario.model_copy(update=values))


class Sweep(NamedTuple):
    name: str
    parameter: str
    limits: Limits
    cases: list[Case]


class StepTest(NamedTuple):
    name: str
    steady_limits: Limits
    response_s: tuple[float, float, float]
    delay_s: float
    overshoot_percent: float
    cases: list[Case]
    """Each case's parameter is the instant of its step."""


def sweeps(setup: Setup, performance_class: str) -> list[Sweep]:
    is_p = performance_class == "P"
    planned = [_frequency(setup, is_p), _magnitude(setup, is_p), _harmonics(setup, is_p)]
    if not is_p:
        planned.append(_out_of_band(setup))
    planned = [
        sweep._replace(cases=[case.changed(snr_db=setup.snr_db, seed=seed) for seed, case in enumerate(sweep.cases)])
        for sweep in planned
    ]
    return [
        *planned,
        _modulation(setup, is_p, "amplitude"),
        _modulation(setup, is_p, "phase"),
        _ramps(setup, is_p),
    ]


def step_tests(setup: Setup, performance_class: str) -> list[StepTest]:
    is_p = performance_class == "P"
    nominal, rate = setup.nominal_frequency, setup.report_rate
    period = 1 / nominal if is_p else 1 / min(rate, nominal)
    tve, fe, rfe = (2, 4.5, 6) if is_p else (7, 14, 14)
    instants = [2 * SETTLE_S + shift / (INTERLEAVED_STEPS * rate) for shift in range(INTERLEAVED_STEPS)]
    changes = {
        "Step of +10 %": Sag(level_pu=1.1),
        "Step of -10 %": Sag(level_pu=0.9),
        "Step of +10°": Sag(phase_jump=10),
        "Step of -10°": Sag(phase_jump=-10),
    }
    return [
        StepTest(
            name,
            Limits(1, 0.005, 0.4 if is_p else 0.1),
            (tve * period, fe * period, rfe * period),
            1 / (4 * rate),
            5 if is_p else 10,
            [Case(at, setup.scenario(sag=(change.model_copy(update={"start": at}),)), end=4.0) for at in instants],
        )
        for name, change in changes.items()
    ]


def latency_limit_s(setup: Setup, performance_class: str) -> float:
    return (2 if performance_class == "P" else 7) / setup.report_rate


def _span(low: float, high: float, step: float) -> list[float]:
    """Both ends, and points between them that are at most `step` apart."""
    return [float(value) for value in np.linspace(low, high, math.ceil((high - low) / step - 1e-9) + 1)]


def _frequency(setup: Setup, is_p: bool) -> Sweep:
    reach = 2 if is_p else min(max(setup.report_rate / 5, 2), 5)
    frequencies = _span(setup.nominal_frequency - reach, setup.nominal_frequency + reach, 0.1)
    cases = [Case(frequency, setup.scenario(frequency=frequency)) for frequency in frequencies]
    return Sweep("Frequency range", "Frequency (Hz)", Limits(1, 0.005, 0.4 if is_p else 0.1), cases)


def _magnitude(setup: Setup, is_p: bool) -> Sweep:
    levels = _span(10, 200, 10) if setup.quantity == "current" else _span(80 if is_p else 10, 120, 10)
    cases = [Case(level, setup.scenario(amplitudes_pu=(level / 100,) * 3)) for level in levels]
    return Sweep("Magnitude", "Magnitude (%)", Limits(1, None, None), cases)


def _harmonics(setup: Setup, is_p: bool) -> Sweep:
    level = 0.01 if is_p else 0.1
    limits = Limits(1, 0.005, 0.4) if is_p else Limits(1, 0.025 if setup.report_rate > 20 else 0.005, None)
    orders = [order for order in range(2, 51) if order * setup.nominal_frequency < setup.sample_rate / 2]
    cases = [Case(order, setup.scenario(harmonic=(Harmonic(order=order, level_pu=level),))) for order in orders]
    return Sweep("Harmonics", "Harmonic order", limits, cases)


def _out_of_band(setup: Setup) -> Sweep:
    nominal, half_band = setup.nominal_frequency, setup.report_rate / 2
    tones = [
        tone
        for low, high in ((10, nominal - half_band), (nominal + half_band, 2 * nominal))
        if low <= high
        for tone in _span(low, high, 1)
        if tone < setup.sample_rate / 2
    ]
    cases = [
        Case(
            tone,
            setup.scenario(frequency=frequency, interharmonic=(Interharmonic(frequency=tone, level_pu=0.1),)),
        )
        for tone in tones
        for frequency in (nominal - half_band / 10, nominal, nominal + half_band / 10)
    ]
    return Sweep("Out-of-band tone", "Tone (Hz)", Limits(1.3, 0.01, None), cases)


def _modulation(setup: Setup, is_p: bool, kind: Any) -> Sweep:
    highest = min(setup.report_rate / 10, 2) if is_p else min(setup.report_rate / 5, 5)
    limits = Limits(3, (0.03 if is_p else 0.06) * highest, 0.18 * math.pi * highest**2)
    depth = 0.1 if kind == "amplitude" else math.degrees(0.1)
    cases = [
        Case(
            frequency,
            setup.scenario(modulation=(Modulation(kind=kind, depth=depth, frequency=frequency),)),
            end=SETTLE_S + max(STEADY_S, 2 / frequency),
        )
        for frequency in _span(min(0.1, highest), highest, 0.2)
    ]
    return Sweep(f"{kind.capitalize()} modulation", "Modulation (Hz)", limits, cases)


def _ramps(setup: Setup, is_p: bool) -> Sweep:
    reach = 2 if is_p else min(setup.report_rate / 5, 5)
    skipped = (2 if is_p else 7) / min(setup.report_rate, setup.nominal_frequency)
    cases = []
    for slope in (-1, 1):
        first, last = setup.nominal_frequency - slope * reach, setup.nominal_frequency + slope * reach
        ramp = FrequencyChange(start=SETTLE_S, duration=2 * reach, to=last)
        scenario = setup.scenario(frequency=first, frequency_change=(ramp,))
        cases.append(Case(slope, scenario, SETTLE_S + skipped, SETTLE_S + 2 * reach - skipped))
    return Sweep("Frequency ramp", "Ramp (Hz/s)", Limits(1, 0.01, 0.4 if is_p else 0.2), cases)
