"""Plans the trials of a comparison of estimators, runs them on all cores, and gathers its table."""

import contextlib
import itertools
import math
import pickle
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from calibration.benchmark.trials import DYNAMICS, Contender, Figures, Measure, Trial, pooled, run_trial
from calibration.conformance.suite import Progress
from drivers.errors import DeviceError, InputError
from drivers.simulated.scenario import Scenario
from drivers.stored_files import validate
from estimators import registry
from estimators.own.declared import Own
from pmu_app.measurement.estimation import estimator_errors

Row = dict[str, Any]
Draw = Callable[[int], Scenario]
"""Gives the scenario of the run with this seed."""
MOST_RUNS = 1_000_000
_ENDLESS_S, _SETTLED_S = 2.0, 0.5
_RUNS_A_TRIAL = 10


class Plan(NamedTuple):
    estimators: Mapping[str, tuple[str | Own, dict[str, Any]]]
    scenarios: Mapping[str, Draw]
    sweep: Mapping[str, Sequence[Any]]
    seeds: range
    start_s: float | None = None
    report_rate: float | None = None
    measure: Measure | None = None
    with_steps: bool = True


class _Cell(NamedTuple):
    """A row of the table, with the places of its trials."""

    labels: Row
    runs: range
    steps: int | None


def at_any_angle(scenario: Scenario) -> Draw:
    """Runs without noise would otherwise all be the same."""

    def draw(seed: int) -> Scenario:
        turn = float(np.random.default_rng(seed).uniform(-180, 180))
        return scenario.model_copy(update={"angles": tuple(angle + turn for angle in scenario.angles)})

    return draw


def compare(
    plan: Plan, jobs: int | None, progress: Progress, warn: Callable[[str], None]
) -> tuple[list[Row], list[Row]]:
    """A row for each estimator, scenario and swept value, and a row for each of their runs."""
    count = len(plan.estimators) * len(plan.scenarios) * math.prod(map(len, plan.sweep.values())) * len(plan.seeds)
    if not 0 < count <= MOST_RUNS:
        raise InputError(f"That would be {count} runs in all. There must be from 1 to {MOST_RUNS}.")
    cells, trials = _planned(plan)
    results, said = [], set[object]()
    progress("Running", 0, len(trials))
    with contextlib.closing(_in_parallel(trials, jobs)) as outcomes:
        for trial, (figures, warnings) in zip(trials, outcomes, strict=True):
            results.append(figures)
            progress("Running", len(results), len(trials))
            if warnings and trial.contender.method not in said:
                said.add(trial.contender.method)
                warn(warnings[0])
    rows, all_runs = [], []
    for labels, places, steps in cells:
        runs = [run for place in places for run in results[place]]
        dynamics = dict.fromkeys(DYNAMICS, math.nan) if steps is None else results[steps][0]
        rows.append(labels | {"runs": len(runs)} | pooled(runs) | dynamics)
        all_runs += [labels | {"seed": seed} | run for seed, run in zip(plan.seeds, runs, strict=True)]
    return rows, all_runs


def _planned(plan: Plan) -> tuple[list[_Cell], list[Trial]]:
    cells, trials, steps = [], list[Trial](), dict[str, int]()
    points = [dict(zip(plan.sweep, values, strict=True)) for values in itertools.product(*plan.sweep.values())]
    tunable = _tunable(plan)
    for (title, draw), point in itertools.product(plan.scenarios.items(), points):
        drawn = [_changed(title, draw(seed), point, seed) for seed in plan.seeds]
        first = drawn[0]
        start_s = min(_SETTLED_S, (first.duration or 0) / 2) if plan.start_s is None else plan.start_s
        for label, (method, tuning) in plan.estimators.items():
            swept = {name: point[key] for name in tunable[label] if (key := f"tuning.{name}") in point}
            contender = Contender(method, tuning | swept, point.get("report_rate", plan.report_rate))
            rates = (first.sample_rate, first.nominal_frequency, first.nominal_voltage, len(first.amplitudes_pu))
            if plan.with_steps and (key := repr((label, contender[1:], rates))) not in steps:
                steps[key] = len(trials)
                trials.append(Trial(contender, [first], None))
            begin = len(trials)
            for at in range(0, len(drawn), _RUNS_A_TRIAL):
                trials.append(Trial(contender, drawn[at : at + _RUNS_A_TRIAL], start_s, plan.measure))
            labels = {"estimator": label, "scenario": title} | point
            cells.append(_Cell(labels, range(begin, len(trials)), steps[key] if plan.with_steps else None))
    order = list(plan.estimators)
    return sorted(cells, key=lambda cell: order.index(cell.labels["estimator"])), trials


def _tunable(plan: Plan) -> dict[str, list[str]]:
    """Checks each estimator before any runs. A swept tuning leaves alone those that do not have it."""
    found = {}
    for label, (method, tuning) in plan.estimators.items():
        with estimator_errors(), registry.named(method) as name:
            registry.check_tuning(name, registry.find(name), tuning)
            found[label] = registry.find(name).tuning_names()
    for key in plan.sweep:
        if key.startswith("tuning.") and not any(key.removeprefix("tuning.") in names for names in found.values()):
            known = ", ".join(dict.fromkeys(itertools.chain(*found.values()))) or "none"
            raise InputError(f"None of these estimators has {key}. Their tunings are: {known}.")
    return found


def _changed(title: str, scenario: Scenario, point: Row, seed: int) -> Scenario:
    """With the swept values. A dotted key reaches into a table, or into each table of a list."""
    if "seed" in point:
        raise InputError("Each run has its own seed, so that cannot be swept. Give more runs.")
    if "nominal_frequency" in point:
        validate(Scenario, {"nominal_frequency": point["nominal_frequency"]}, "The sweep")
        scenario = scenario.adapted(nominal_frequency=point["nominal_frequency"])
    values: dict[str, Any] = scenario.model_dump() | {"seed": seed}
    for key, value in point.items():
        name, _, inner = key.partition(".")
        if name in ("tuning", "report_rate"):
            continue
        if not inner or name not in values:
            values[name] = value
        elif isinstance(values[name], dict | None):
            values[name] = (values[name] or {}) | {inner: value}
        elif isinstance(values[name], tuple) and values[name] and isinstance(values[name][0], dict):
            values[name] = [table | {inner: value} for table in values[name]]
        else:
            raise InputError(f"The scenario {title} has no {name}, whose {inner} could be swept.")
    values["duration"] = values["duration"] or values["repeat_every"] or _ENDLESS_S
    return validate(Scenario, values, "The sweep")


def _in_parallel(trials: list[Trial], jobs: int | None) -> Generator[tuple[list[Figures], list[str]]]:
    """Unlike the standard library's pool, loky's takes functions from a notebook, and needs no guard in a script."""
    import loky

    count = min(jobs or loky.cpu_count(), len(trials))
    if count == 1:
        yield from map(run_trial, trials)
        return
    # A new pool each time, because a kept one would go on with the user's code as it was before an edit.
    pool = loky.ProcessPoolExecutor(count, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        for future in [pool.submit(run_trial, trial) for trial in trials]:
            yield future.result()
    except pickle.PicklingError as error:
        raise InputError("An estimator or a measure cannot be sent to other processes. Give jobs=1.") from error
    except loky.BrokenProcessPool as error:
        raise DeviceError("A process of the benchmark has died. With one job, the cause may show.") from error
    finally:
        pool.shutdown(kill_workers=True)
