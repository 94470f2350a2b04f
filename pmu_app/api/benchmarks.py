"""`benchmark`, and its table."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from calibration.html_page import text_table
from drivers.errors import InputError
from drivers.simulated import scenario as models
from estimators.own.declared import Own
from estimators.reports import Reports
from pmu_app.api import benchmark_figure
from pmu_app.api.keywords import PathLike, as_path, plain, positive, whole
from pmu_app.api.notices import Progress, reporting, warn
from pmu_app.api.records import Scenario, model_of, scenario
from pmu_app.api.tables import frame
from pmu_app.engine.problems import printable
from pmu_app.jobs.benchmark import Draw, Plan, Row, at_any_angle, compare
from pmu_app.outputs.tables import save_table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

Entry = str | Own | tuple[str | Own, Mapping[str, Any]]
"""An estimator, alone or with its tuning."""
Signal = PathLike | Scenario | Callable[[int], Scenario]
"""A scenario, its name, or a function that draws one from a seed."""
# The columns that are printed, with their titles and factors.
_SHOWN = {
    "good_percent": ("good %", 1),
    "missing_percent": ("missing %", 1),
    "fe_rms": ("FE mHz", 1e3),
    "fe_crlb": ("bound", 1e3),
    "tve_rms": ("TVE %", 1),
    "tve_crlb": ("bound", 1),
    "rfe_rms": ("RFE Hz/s", 1),
    "tve_response": ("response ms", 1e3),
    "latency": ("latency ms", 1e3),
    "cost": ("cost µs", 1e6),
}


class Benchmark:
    """A comparison of estimators. Its repr has the main columns."""

    def __init__(self, rows: list[Row], runs: list[Row], swept: Sequence[str]) -> None:
        self.rows: list[dict[str, Any]] = rows
        """One for each estimator, scenario and swept value."""
        self.runs: list[dict[str, Any]] = runs
        """One for each run, with its `seed`."""
        self._swept = list(swept)

    def __repr__(self) -> str:
        labels = ["estimator", "scenario", *self._swept]
        shown = {
            key: each for key, each in _SHOWN.items() if any(row[key] > 0 for row in self.rows) or key == "good_percent"
        }
        table = [[*labels, *(title for title, _ in shown.values())]]
        table += [
            [*(_label(row[key]) for key in labels), *(_cell(row[key] * factor) for key, (_, factor) in shown.items())]
            for row in self.rows
        ]
        legend = f"Errors are the RMS over {self.rows[0]['runs']} run(s), flagged reports included."
        legend += " Each bound is Cramér and Rao's." * ("fe_crlb" in shown)
        return printable(f"{text_table(table)}\n{legend}")

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows, with all columns."""
        return frame(self.rows)

    def save(self, path: PathLike) -> None:
        """Writes the rows as CSV."""
        if file := as_path(path):
            save_table((list(self.rows[0]), [list(row.values()) for row in self.rows]), file)

    def plot(self, path: PathLike | None = None, columns: Sequence[str] = ("fe_rms", "tve_rms")) -> "Figure":
        """These columns against the swept parameter, with the Cramér-Rao bounds, at the width of a journal's column."""
        columns = [columns] if isinstance(columns, str) else list(columns)
        known = [key for key, value in self.rows[0].items() if isinstance(value, float) and key not in self._swept]
        if not columns or set(columns) - set(known):
            raise InputError(f"Choose the columns from: {', '.join(known)}.")
        return benchmark_figure.draw(path, self.rows, self._swept, columns)


def benchmark(
    estimators: Entry | Sequence[Entry] | Mapping[str, Entry],
    scenarios: Signal | Sequence[Signal] | Mapping[str, Signal] = "steady",
    sweep: Mapping[str, Any] | None = None,
    *,
    runs: int = 20,
    seed: int = 0,
    start: float | None = None,
    report_rate: float | None = None,
    measure: Callable[[Reports, Scenario], Mapping[str, float]] | None = None,
    steps: bool = True,
    jobs: int | None = None,
    progress: Progress = False,
) -> Benchmark:
    """Compares estimators on scenarios, for each value of a sweep such as `{"snr_db": [30, 40, 50]}`.

    An estimator may come with its tuning, as `("mmae", {"filters": 200})`. A dict gives estimators or scenarios their
    labels. Run k has the seed `seed + k` for every estimator. Reports count from `start` seconds on. `measure` gives
    further figures of a run. Without `steps`, response times and latency are left out. `jobs` counts the processes.
    """
    if not isinstance(sweep, Mapping | None):
        raise InputError('sweep must be a dict, such as {"snr_db": [30, 40, 50]}.')
    swept = {str(key): _values(values) for key, values in (sweep or {}).items()}
    first = whole("seed", seed, 0)

    def further(reports: Reports, model: models.Scenario) -> Mapping[str, float]:
        return measure(reports, Scenario("scenario", model)) if measure else {}

    plan = Plan(
        {label: _with_tuning(each) for label, each in _labelled(estimators, _estimator_label).items()},
        {label: _draw(each) for label, each in _labelled(scenarios, _scenario_label).items()},
        swept, range(first, first + whole("runs", runs, 1)), 0.0 if start == 0 else positive("start", start),
        positive("report_rate", report_rate), further if measure else None, bool(steps),
    )  # fmt: skip
    with reporting(progress) as advance:
        return Benchmark(*compare(plan, jobs and whole("jobs", jobs, 1, 61), advance, warn), list(swept))


def _values(given: Any) -> list[Any]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values: list[Any] = plain(list(given) if is_many else [given])
    return values


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)


def _labelled(given: Any, label_of: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return {str(label): each for label, each in given.items()}
    found: dict[str, Any] = {}
    for each in given if isinstance(given, list | tuple) and not _is_pair(given) else [given]:
        label = label_of(each)
        found[f"{label} ({len(found) + 1})" if label in found else label] = each
    return found


def _with_tuning(entry: Any) -> tuple[Any, dict[str, Any]]:
    return (plain(entry[0]), dict(entry[1])) if _is_pair(entry) else (plain(entry), {})


def _estimator_label(entry: Any) -> str:
    method, tuning = _with_tuning(entry)
    name = method.rpartition(".py:")[2] if isinstance(method, str) else getattr(method, "__name__", str(method))
    return ", ".join([name, *(f"{key}={_label(value)}" for key, value in tuning.items())])


def _scenario_label(signal: Any) -> str:
    name = signal.name if isinstance(signal, Scenario) else getattr(signal, "__name__", None) or str(signal)
    return name.removeprefix("sim:")


def _draw(signal: Any) -> Draw:
    def model(found: Any) -> models.Scenario:
        if not isinstance(found, Scenario):
            raise InputError(f"A benchmark needs the truth of a scenario, which a {type(found).__name__} has not.")
        return model_of(found)

    if callable(signal):
        return lambda seed: model(signal(seed))
    return at_any_angle(model(scenario(signal) if isinstance(signal, str | os.PathLike) else signal))


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _cell(value: float) -> str:
    return (
        ""
        if math.isnan(value)
        else "never"
        if math.isinf(value)
        else f"{value:.0f}"
        if value >= 99.5
        else f"{value:.3g}"
    )
