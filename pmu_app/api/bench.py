"""`conformance` and `calibrate`, and their results."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from calibration.bench import report as calibration_report
from calibration.bench.solution import Calibration as Solution
from calibration.conformance.results import Conformance as Checks
from calibration.conformance.rough import MOST_MISLEADING_PERCENT, RoughConformance
from drivers.errors import DeviceError, InputError
from estimators.own.declared import Own
from pmu_app.api import plots
from pmu_app.api.keywords import PathLike, as_path, plain, positive, settings_of, whole
from pmu_app.api.notices import Progress, reporting, warn
from pmu_app.api.tables import frame
from pmu_app.engine.problems import printable
from pmu_app.jobs import calibration as calibration_job
from pmu_app.jobs.calibration import NO_OPERATOR, BenchJob, Operator
from pmu_app.jobs.conformance import Tests, as_text, judge
from pmu_app.results.charts.palette import LIGHT

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

Factors = float | Sequence[float]
"""One for all channels, or one for each."""


class Conformance:
    """The outcome of the tests. Its repr is the table that `pmu conformance` prints."""

    def __init__(self, result: Checks | RoughConformance) -> None:
        self._result = result
        self.passed: bool = bool(result.passed)
        self.summary: dict[str, Any] = result.as_json()
        """What `pmu conformance --json` prints."""
        rough = [
            row | {"on_boards": key != "rough"}
            for key in ("rough", "rough_on_boards")
            for row in self.summary.get(key, ())
        ]
        self.checks: list[dict[str, Any]] = self.summary.get("checks", rough)
        self.verdict: str = self.summary["verdict"]
        self.not_run: list[str] = self.summary.get("not_run", [])

    def __bool__(self) -> bool:
        """`assert pmu.conformance(...)` must be able to fail."""
        return self.passed

    def __repr__(self) -> str:
        return printable(as_text(self._result))

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each check."""
        return frame(self.checks)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Each check's worst value as a share of its limit."""
        result = self._result
        if isinstance(result, Checks):
            bars = [
                (f"{c.performance_class}: {c.test}, {c.quantity}", c.share_of_limit, c.passed) for c in result.checks
            ]
        else:
            bars = [
                (each.signal + where, each.figures.misleading_percent / MOST_MISLEADING_PERCENT, each.passed)
                for where, checks in (("", result.checks), (", on a board", result.board_checks))
                for each in checks
            ]
        labels, shares, passed = zip(*bars, strict=True)
        with plots.new_figure(path, (7, 1 + 0.17 * len(bars)), **{"font.size": 8}) as figure:
            axes, colours = figure.subplots(), [LIGHT.accent if each else LIGHT.limit for each in passed]
            drawn = axes.barh(range(len(bars)), np.fmin(shares, 2), color=colours, tick_label=labels)
            axes.bar_label(drawn, ["" if ok else f"fails: {share:.3g}" for _, share, ok in bars], padding=3)
            axes.axvline(1, color=LIGHT.text, lw=1, ls="--")
            axes.set(xlim=(0, 2.5), ylim=(len(bars), -1), xlabel="Worst value over its limit")
            figure.suptitle(
                result.describe_setup()
                if isinstance(result, Checks)
                else f"{result.estimator} at {result.setup.describe()}"
            )
        return figure


class Calibration:
    """A device's errors, and the verdict on what is left of them. Its repr is what `pmu calibrate` prints."""

    def __init__(self, solution: Solution) -> None:
        self._solution, profile = solution, solution.profile
        self.passed: bool = solution.passed
        self.channels: list[dict[str, Any]] = [
            each.model_dump(exclude={"transformer_ratio", "transformer_phase_error"}) for each in profile.inputs
        ]
        """Each one's `name`, `gain`, `offset` and `skew_us`, and their uncertainties at 95 %."""
        is_measured = profile.clock_uncertainty_ppm is not None
        self.clock_error_ppm: float | None = profile.clock_error_ppm if is_measured else None
        self.clock_uncertainty_ppm: float | None = profile.clock_uncertainty_ppm
        self.notes: list[str] = list(solution.notes)
        self.verdict: str = solution.verdict.value
        self.summary: dict[str, Any] = calibration_report.as_json(solution)
        """What `pmu calibrate --json` prints."""

    def __bool__(self) -> bool:
        """As the command's exit status."""
        return self.verdict == "pass" if self._solution.is_verification else self.passed

    def __repr__(self) -> str:
        return printable(calibration_report.as_text(self._solution))

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each channel."""
        return frame(self.channels).set_index("name")

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The gain and phase errors at each point of the verification, as found and as left."""
        solution = self._solution
        points = [f"{each.true.rms:.3g} V\n{each.true.frequency:.4g} Hz" for each in solution.checks]
        stages, limits = [("as found", solution.as_found, "x:")], solution.limits
        with plots.new_figure(path, (8, 5)) as figure:
            for part, (axes, label) in enumerate(
                zip(figure.subplots(2, sharex=True), ("Gain (%)", "Phase (°)"), strict=True)
            ):
                for stage, deviation, style in [*stages, ("as left", solution.as_left, "o-")]:
                    values = np.array([deviation(each)[part] for each in solution.checks])
                    for at, channel in enumerate(self.channels):
                        axes.plot(values[:, at], style, color=LIGHT.curve(at % 3), label=f"{channel['name']}, {stage}")
                axes.axhspan(-limits[part], limits[part], color=LIGHT.dim, alpha=0.15, lw=0, label="limits")
                axes.set(ylabel=label, xticks=range(len(points)), xticklabels=points)
            figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
        return figure


def conformance(
    estimator: str | Own | None = None,
    pmu_class: Literal["P", "M"] | None = None,
    *,
    rough: bool = False,
    snr_db: float | None = None,
    quantity: Literal["voltage", "current"] = "voltage",
    report: PathLike | None = None,
    source: str | None = None,
    generator: str | None = None,
    generator_channels: int = 1,
    max_rms: float | None = None,
    meter: str | None = None,
    progress: Progress = False,
    power_quality: bool = False,
    device: PathLike | None = None,
    test: str | Sequence[str] = (),
    resume: PathLike | None = None,
    **settings: Any,
) -> Conformance:
    """Tests an estimator against IEC/IEEE 60255-118-1, as `pmu conformance` does with the options of these names.

    Without `pmu_class`, both classes are tested, unless the estimator is made for one. With `power_quality`, the
    class A methods are tested instead.
    """
    only_class = None if pmu_class is None else str(pmu_class).upper()
    if only_class not in (None, "P", "M") or quantity not in ("voltage", "current"):
        raise InputError('pmu_class must be "P" or "M", and quantity "voltage" or "current".')
    outputs = whole("generator_channels", generator_channels, 1, 3)
    bench = BenchJob(source or "", generator or "", outputs, positive("max_rms", max_rms), meter)
    tests = Tests(only_class, bool(rough), positive("snr_db", snr_db), quantity, bench if source or generator else None)
    tests = dataclasses.replace(tests, of_power_quality=bool(power_quality), journal=as_path(resume))
    words = (test,) if isinstance(test, str) else tuple(map(str, test))
    tests = dataclasses.replace(tests, device=str(plain(device)) if device else None, words=words)
    with (
        settings_of(source or "", settings | {"estimator": estimator}) as chosen,
        _operator(progress, bench) as operator,
    ):
        return Conformance(judge(tests, chosen, operator, as_path(report)))


def calibrate(
    source: PathLike,
    generator: str,
    output: PathLike | None = None,
    *,
    report: PathLike | None = None,
    generator_channels: int = 1,
    max_rms: float | None = None,
    meter: str | None = None,
    reference_rms: float | None = None,
    reference_frequency: float | None = None,
    rms_uncertainty: float | None = None,
    frequency_uncertainty: float | None = None,
    transformer_ratio: Factors = 1.0,
    transformer_phase: Factors = 0.0,
    probe_ratio: Factors = (),
    probe_phase: Factors = 0.0,
    progress: Progress = False,
    verify: bool = False,
    **settings: Any,
) -> Calibration:
    """Calibrates a source against a generator, as `pmu calibrate` does with the options of these names.

    The profile is written to `output` only if the fit agrees with its reference.
    A manual generator or meter asks by `input`.
    """
    try:
        factors = [
            tuple(map(float, np.atleast_1d(each)))
            for each in (transformer_ratio, transformer_phase, probe_ratio, probe_phase)
        ]
        uncertainties = [None if each is None else float(each) for each in (rms_uncertainty, frequency_uncertainty)]
    except (TypeError, ValueError):
        raise InputError("The ratios, phases and uncertainties must be numbers.") from None
    job = BenchJob(
        str(plain(source)), str(generator), whole("generator_channels", generator_channels, 1, 3),
        positive("max_rms", max_rms), meter, positive("reference_rms", reference_rms),
        positive("reference_frequency", reference_frequency), uncertainties[0], uncertainties[1],
        factors[0], factors[1], factors[2], factors[3],
    )  # fmt: skip
    is_plain = factors == [(1.0,), (0.0,), (), (0.0,)]
    job = dataclasses.replace(job, keeps_transformers=is_plain, is_verification=bool(verify))
    with settings_of(job.source, settings) as chosen, _operator(progress, job) as operator:
        solution = calibration_job.calibrate(job, chosen, operator, as_path(output), as_path(report))
    if output and not solution.passed:
        warn(f"The errors that remain are beyond the limits, so {output} was not written.")
    return Calibration(solution)


@contextlib.contextmanager
def _operator(progress: Progress, job: BenchJob) -> Iterator[Operator]:
    def ask(question: str) -> str:
        try:
            return input(printable(f"{question} Then press Enter. "))
        except EOFError:
            raise DeviceError(NO_OPERATOR) from None

    def tell(text: str) -> None:
        """Whoever sets the generator by hand must hear when to turn it off."""
        if job.generator == "manual":
            print(printable(text), flush=True)

    with reporting(progress) as advance:
        yield Operator(ask, tell, advance, warned=warn)
