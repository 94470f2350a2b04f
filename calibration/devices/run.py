"""Plays the tests one signal after the other, and gathers their checks."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from calibration.bench.points import Unsteady
from calibration.conformance import plan
from calibration.conformance.plan import Setup, Sweep
from calibration.conformance.results import Check
from calibration.conformance.suite import Progress
from calibration.devices.frames import Frames
from calibration.devices.journal import Journal
from calibration.devices.judge import Outcome, checks_of, judge
from calibration.devices.reference import Reference
from calibration.devices.signals import LEAD_S, Signal, Test

_TRIES = 3


class Rig(Protocol):
    def obstacle(self, test: Test, signal: Signal) -> str:
        """Why the signal cannot be played or seen, as the end of a sentence. Empty if it can."""

    def play(self, test: Test, signal: Signal) -> tuple[Reference, Frames]: ...


class Run(NamedTuple):
    checks: list[Check]
    not_run: list[str]
    lacking: set[str]
    outcomes: list[tuple[Test, Signal, Outcome]]

    def omit(self, performance_class: str, what: str) -> None:
        """The class is then incomplete."""
        self.not_run.append(f"{performance_class}: {what}")
        self.lacking.add(performance_class)

    def omit_others(self, everything: Sequence[Test], tests: Sequence[Test]) -> None:
        titles = {each.title for each in tests}
        for each in everything:
            if each.title not in titles:
                self.omit(each.performance_class, f"{each.name}, which was left out")

    def frame_checks(self) -> list[Check]:
        classes = dict.fromkeys(test.performance_class for test, *_ in self.outcomes)
        return [
            Check(name, "Reporting", "Missing frames", "frames", sum(
                each.missing for test, _, each in self.outcomes if test.performance_class == name), 0)
            for name in classes
        ]  # fmt: skip

    def findings(self) -> dict[str, float | None]:
        """The gain and the time are those of the plain sines nearest to the nominal frequency and level."""
        sines = [
            (abs((signal.scenario.frequency or signal.scenario.nominal_frequency) - signal.scenario.nominal_frequency)
             + abs(signal.scenario.amplitudes_pu[0] - 1), each.gain_percent, each.time_us)
            for test, signal, each in self.outcomes
            if signal.is_sine and isinstance(test.plan, Sweep) and math.isfinite(each.gain_percent)
        ]  # fmt: skip
        _, gain, time = np.mean(sorted(sines)[:5], axis=0).tolist() if sines else (None,) * 3
        return {
            "gain_error_percent": gain,
            "time_error_us": time,
            "frames": sum(each.frames for *_, each in self.outcomes),
            "missing": sum(each.missing for *_, each in self.outcomes),
            "signal_seconds": sum(LEAD_S + signal.seconds for _, signal, _ in self.outcomes),
        }


def run_tests(
    rig: Rig, tests: Sequence[Test], setup: Setup, journal: Journal, progress: Progress, warn: Callable[[str], None]
) -> Run:
    run, done = Run([], [], set(), []), 0.0
    total = math.ceil(sum(each.seconds for each in tests))
    for test in tests:
        outcomes, reasons = list[Outcome | None](), list[str]()
        for number, signal in enumerate(test.signals):
            key, reason = f"{test.title} {number}", rig.obstacle(test, signal)
            if not reason and not (key in journal.outcomes and journal.outcomes[key].figures):
                progress(test.title, int(done), total)
                journal.keep(key, _outcome(rig, test, signal, setup.report_rate, warn))
            outcomes.append(outcome := None if reason else journal.outcomes[key])
            if outcome:
                run.outcomes.append((test, signal, outcome))
            if outcome and not outcome.figures:
                is_thin = outcome.frames <= outcome.missing
                reason = (
                    "of which too few frames came" if is_thin else "whose tone did not reach the reference's inputs"
                )
            reasons += [reason] * bool(reason)
            done += LEAD_S + signal.seconds
        for reason in dict.fromkeys(reasons):
            some = f", {reasons.count(reason)} of {len(outcomes)} signals" * (reasons.count(reason) < len(outcomes))
            run.omit(test.performance_class, f"{test.name}{some}, {reason}")
        if len(reasons) < len(outcomes):
            run.checks.extend(checks_of(test, outcomes, plan.latency_limit_s(setup, test.performance_class)))
    return run


def _outcome(rig: Rig, test: Test, signal: Signal, rate: float, warn: Callable[[str], None]) -> Outcome:
    """Only a fault of the bench is worth another try. The device has one."""
    for _ in range(_TRIES - 1):
        try:
            return judge(test, *rig.play(test, signal), rate)
        except Unsteady as error:
            warn(f"{test.title}: {error} It is played again.")
    return judge(test, *rig.play(test, signal), rate)
