"""Runs the rough signals on an estimator. Is each report right or flagged, and do its bounds hold?"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calibration.conformance import metrics, plan
from calibration.conformance.plan import Setup
from calibration.conformance.results import SCOPE
from calibration.conformance.rough_signals import DURATION_S, KINDS, RoughKind, rough_scenario
from calibration.conformance.suite import Estimator, Progress
from drivers.simulated.waveform import Waveform
from estimators.kernel import Floats
from estimators.reports import Reports

WRONG_TVE_PERCENT, WRONG_FE_HZ = 1.0, 0.05
MOST_MISLEADING_PERCENT = 2.0
SEEDS = (1, 2, 3)


class Figures(NamedTuple):
    """Of one signal. All but the first leave out the first second, in which tones are still being learnt."""

    misleading_percent: float
    """Of the reports, those that are wrong and not flagged."""
    good_percent: float
    worst_good_fe: float
    worst_good_tve: float
    bounds_held_percent: float
    """The lowest of the shares for frequency, ROCOF and TVE, among all reports that have values."""
    bound_to_error: float
    """The median bound over the 95th percentile of the error, for the loosest of the three."""


@dataclass(frozen=True)
class RoughCheck:
    """The worst of each figure over the signals of one kind."""

    signal: str
    figures: Figures

    @property
    def passed(self) -> bool:
        return self.figures.misleading_percent <= MOST_MISLEADING_PERCENT


@dataclass(frozen=True)
class RoughConformance:
    estimator: str
    setup: Setup
    seeds: tuple[int, ...]
    checks: tuple[RoughCheck, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def as_json(self) -> dict[str, Any]:
        def numbers(figures: Figures) -> dict[str, float | None]:
            return {name: value if math.isfinite(value) else None for name, value in figures._asdict().items()}

        return {
            "estimator": self.estimator,
            **dataclasses.asdict(self.setup),
            "passed": self.passed,
            "seeds": list(self.seeds),
            "rough": [{"signal": each.signal, **numbers(each.figures), "passed": each.passed} for each in self.checks],
            "scope": SCOPE,
        }


def run_rough(
    name: str,
    create: Callable[[], Estimator],
    setup: Setup,
    seeds: Sequence[int] = SEEDS,
    progress: Progress = lambda test, done, total: None,
) -> RoughConformance:
    """`create` must give a fresh three-phase estimator for the setup each time it is called."""
    checks = []
    for number, kind in enumerate(KINDS):
        progress(kind.name, number, len(KINDS))
        runs = np.array([judge_signal(create(), kind, setup, seed) for seed in seeds])
        most, least = Figures(*np.fmax.reduce(runs).tolist()), Figures(*np.fmin.reduce(runs).tolist())
        worst = most._replace(good_percent=least.good_percent, bounds_held_percent=least.bounds_held_percent)
        checks.append(RoughCheck(kind.name, worst))
    return RoughConformance(name, setup, tuple(seeds), tuple(checks))


def judge_signal(estimator: Estimator, kind: RoughKind, setup: Setup, seed: int) -> Figures:
    waveform, samples = _signal(kind, setup, seed)
    reports = estimator.process(samples)
    truth = waveform.truth(reports["time"])
    return figures_of(reports, metrics.errors(reports, truth, kind.each_phase), metrics.errors(reports, truth))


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
        has_value = is_late & np.isfinite(errors)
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
