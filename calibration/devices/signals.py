"""The standard's tests as signals that a generator plays one after the other, with no tie to UTC."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from calibration.conformance import plan
from calibration.conformance.plan import Setup, StepTest, Sweep
from drivers.device import Floats
from drivers.errors import InputError
from drivers.simulated.scenario import Scenario
from drivers.simulated.waveform import Waveform

HIGHEST_LEVEL = 1.2
LATENCY = "Latency"
LEAD_S = 0.25
"""The silence before a signal, whose end shows when the signal has begun."""
_STEADY_S, _SHIFTS, _LATENCY_FRAMES = 1.2, 10, 1000


class Signal(NamedTuple):
    """Its times are seconds from the end of the silence. It is judged from `start` to `end`."""

    parameter: float
    scenario: Scenario
    start: float
    end: float
    seconds: float

    @property
    def is_sine(self) -> bool:
        scenario = self.scenario
        return not (self.tone or scenario.modulation or scenario.frequency_change or scenario.sag)

    @property
    def tone(self) -> tuple[float, float] | None:
        """The frequency and the level of what disturbs it."""
        scenario = self.scenario
        tones = [(each.order * scenario.nominal_frequency, each.level_pu) for each in scenario.harmonic]
        return next(iter([*tones, *((each.frequency, each.level_pu) for each in scenario.interharmonic)]), None)

    def at_level(self, volts: float) -> "Signal":
        return self._replace(scenario=self.scenario.model_copy(update={"nominal_voltage": volts}))

    def volts(self, times: Floats) -> Floats:
        """At seconds from the start of the silence."""
        times = times - LEAD_S
        return Waveform(self.scenario).volts_at(times) * ((times >= 0) & (times < self.seconds))[:, None]


class Test(NamedTuple):
    performance_class: str
    name: str
    plan: Sweep | StepTest | None
    """None for the latency."""
    signals: list[Signal]

    @property
    def title(self) -> str:
        return f"{self.performance_class}: {self.name}"

    @property
    def seconds(self) -> float:
        return sum(LEAD_S + each.seconds for each in self.signals)


def tests_of(setup: Setup, performance_class: str) -> list[Test]:
    # No test is left out here for the sample rate's sake: whoever plays them knows what can be played.
    setup = Setup(setup.nominal_frequency, 1e5, setup.report_rate)
    tail = max(0.3, 7 / setup.report_rate)
    tests = []
    for sweep in plan.sweeps(setup, performance_class):
        signals = []
        for parameter, scenario, start, end in sweep.cases:
            end = end if scenario.modulation or scenario.frequency_change else start + _STEADY_S
            signals.append(Signal(parameter, scenario, start, end, end + tail))
        tests += [Test(performance_class, sweep.name, sweep, signals)] * bool(signals)
    tests += [
        Test(performance_class, each.name, each, [_steps(each, setup, tail)])
        for each in plan.step_tests(setup, performance_class)
    ]
    end = plan.SETTLE_S + _LATENCY_FRAMES / setup.report_rate
    return [
        *tests,
        Test(performance_class, LATENCY, None, [Signal(0, setup.scenario(), plan.SETTLE_S, end, end + tail)]),
    ]


def chosen(tests: Sequence[Test], words: Sequence[str]) -> list[Test]:
    """Those with any of these words in their names, or all."""
    for word in words:
        if not any(word.casefold() in each.name.casefold() for each in tests):
            names = ", ".join(dict.fromkeys(each.name for each in tests))
            raise InputError(f"No test has {word!r} in its name. There are: {names}.")
    return [each for each in tests if not words or any(word.casefold() in each.name.casefold() for word in words)]


def _steps(test: StepTest, setup: Setup, tail: float) -> Signal:
    """Each step comes a little later among the reports than the last, and is taken back half-way to the next."""
    rate, change = setup.report_rate, test.cases[0].scenario.sag[0]
    hold = math.ceil(max(0.6, 1.4 * max(test.response_s)) * rate) / rate
    instants = [plan.SETTLE_S + hold / 2 + at * (2 * hold + 1 / (_SHIFTS * rate)) for at in range(_SHIFTS)]
    steps = tuple(change.model_copy(update={"start": at, "duration": hold}) for at in instants)
    end = instants[-1] + hold / 2
    return Signal(0, setup.scenario(sag=steps), plan.SETTLE_S, end, end + tail)
