"""Runs the rough signals on an estimator. Is each report right or flagged, and do its bounds hold?"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calibration.conformance import metrics, plan
from calibration.conformance.plan import Setup
from calibration.conformance.results import SCOPE
from calibration.conformance.rough_signals import DURATION_S, KINDS, RoughKind, on_a_board, rough_scenario
from calibration.conformance.suite import Estimator, Progress
from drivers.simulated.waveform import Waveform
from estimators.kernel import Floats
from estimators.reports import Reports

WRONG_TVE_PERCENT, WRONG_FE_HZ = 1.0, 0.05
MOST_MISLEADING_PERCENT = 2.0
LEAST_GOOD_PERCENT = 50.0
"""Of a mild kind's reports. An estimator that flags everything misleads nobody, but measures nothing."""
SEEDS = (1, 2, 3)
# Over which each input's true angle gives its frequency.
_STEP_S = 1e-4


class Figures(NamedTuple):
    """Of one signal. All but the first leave out the first second, in which tones are still being learnt."""

    misleading_percent: float
    """Of the reports, those that are wrong and not flagged."""
    good_percent: float
    worst_good_fe: float
    worst_good_tve: float
    bounds_held_percent: float
    """The lowest of the shares for frequency, ROCOF and TVE, among all reports that have bounds."""
    bound_to_error: float
    """The median bound over the 95th percentile of the error, for the loosest of the three."""


@dataclass(frozen=True)
class RoughCheck:
    """The worst of each figure over the signals of one kind."""

    signal: str
    figures: Figures
    least_good_percent: float = 0.0

    @property
    def passed(self) -> bool:
        figures = self.figures
        return figures.misleading_percent <= MOST_MISLEADING_PERCENT and figures.good_percent >= self.least_good_percent


@dataclass(frozen=True)
class RoughConformance:
    estimator: str
    setup: Setup
    seeds: tuple[int, ...]
    checks: tuple[RoughCheck, ...]
    board_checks: tuple[RoughCheck, ...] = ()
    """The same kinds at 10 bits and a low rate."""

    @property
    def passed(self) -> bool:
        return all(check.passed for check in (*self.checks, *self.board_checks))

    def as_json(self) -> dict[str, Any]:
        def numbers(figures: Figures) -> dict[str, float | None]:
            return {name: value if math.isfinite(value) else None for name, value in figures._asdict().items()}

        def rows(checks: tuple[RoughCheck, ...]) -> list[dict[str, Any]]:
            return [{"signal": each.signal, **numbers(each.figures), "passed": each.passed} for each in checks]

        return {
            "estimator": self.estimator,
            **dataclasses.asdict(self.setup),
            "passed": self.passed,
            "seeds": list(self.seeds),
            "rough": rows(self.checks),
            "scope": SCOPE,
            "rough_on_boards": rows(self.board_checks),
            "verdict": "pass" if self.passed else "fail",
        }


def run_rough(
    name: str,
    create: Callable[[Setup], Estimator],
    setup: Setup,
    seeds: Sequence[int] = SEEDS,
    progress: Progress = lambda test, done, total: None,
    board_phases: Sequence[int] = (1, 3),
) -> RoughConformance:
    """`create` must give a fresh estimator for the setup each time it is called. Boards take their phases in turn."""

    def check(kind: RoughKind, setups: list[Setup]) -> RoughCheck:
        runs = np.array(
            [judge_signal(create(each), kind, each, seed) for each, seed in zip(setups, seeds, strict=True)]
        )
        most, least = Figures(*np.fmax.reduce(runs).tolist()), Figures(*np.fmin.reduce(runs).tolist())
        worst = most._replace(good_percent=least.good_percent, bounds_held_percent=least.bounds_held_percent)
        return RoughCheck(kind.name, worst, LEAST_GOOD_PERCENT * kind.is_mild)

    checks, on_boards = [], []
    for number, kind in enumerate(KINDS):
        progress(kind.name, number, len(KINDS))
        checks.append(check(kind, [setup] * len(seeds)))
        phases = zip(seeds, itertools.cycle(board_phases))
        on_boards.append(check(kind, [on_a_board(kind, setup, seed, count) for seed, count in phases]))
    return RoughConformance(name, setup, tuple(seeds), tuple(checks), tuple(on_boards))


def judge_signal(estimator: Estimator, kind: RoughKind, setup: Setup, seed: int) -> Figures:
    waveform, samples = _signal(kind, setup, seed)
    reports = estimator.process(samples)
    truth = waveform.truth(reports["time"])
    found = [metrics.errors(reports, truth, kind.each_phase), metrics.errors(reports, truth, with_sequence=False)]
    if kind.each_frequency:
        later = waveform.truth(reports["time"] + _STEP_S).phasors
        hertz = setup.nominal_frequency + np.angle(later / truth.phasors) / (2 * np.pi * _STEP_S)
        found = [each._replace(fe=np.abs(reports["frequency"][:, None] - hertz).max(axis=1)) for each in found]
    # Where the grid is not connected, no value is right, and no bound can hold.
    is_dead = ~truth.phasors.any(axis=1)
    return figures_of(reports, *(metrics.Errors(*np.where(is_dead, np.inf, each)) for each in found))


@functools.lru_cache(maxsize=1)
def _signal(kind: RoughKind, setup: Setup, seed: int) -> tuple[Waveform, Floats]:
    """Kept, because it takes longer to make than most estimators take to run."""
    waveform = Waveform(rough_scenario(kind, setup, seed))
    return waveform, waveform.samples(0, math.floor(DURATION_S * setup.sample_rate))


def figures_of(reports: Reports, judged: metrics.Errors, of_each_phase: metrics.Errors) -> Figures:
    """`judged` says which reports are wrong. The TVE bound speaks of the worst phase, so it is held to that."""
    is_good, is_late = reports["quality"] == 0, reports["time"] >= plan.SETTLE_S
    if not is_late.any():
        return Figures(math.inf, 0.0, math.nan, math.nan, math.nan, math.nan)
    is_wrong = (judged.tve > WRONG_TVE_PERCENT) | (judged.fe > WRONG_FE_HZ)
    held, looseness = [], []
    for name, errors in zip(("tve_bound", "frequency_bound", "rocof_bound"), of_each_phase, strict=True):
        has_value = is_late & np.isfinite(errors + reports[name])
        if has_value.any():
            bounds, errors = reports[name][has_value], errors[has_value]
            held.append(_percent(errors <= bounds))
            looseness.append(float(np.median(bounds) / np.quantile(errors, 0.95)))
    return Figures(
        _percent(is_wrong & is_good),
        _percent(is_good[is_late]),
        max(judged.fe[is_good & is_late].tolist(), default=math.nan),
        max(judged.tve[is_good & is_late].tolist(), default=math.nan),
        min(held, default=math.nan),
        max(looseness, default=math.nan),
    )


def _percent(is_so: Floats | Reports) -> float:
    return 100 * float(np.mean(is_so))
