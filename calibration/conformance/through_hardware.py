"""The tests that a sine generator can produce, run through a real acquisition chain."""

from collections.abc import Callable, Sequence

import numpy as np

from calibration.bench.procedure import Bench
from calibration.conformance import metrics, plan
from calibration.conformance.plan import Case, Setup
from calibration.conformance.results import Check, Conformance
from calibration.conformance.suite import Estimator, Progress, sweep_checks
from estimators.kernel import Floats
from estimators.reports import PHASES

_POSSIBLE = ("Frequency range", "Magnitude")
_HIGHEST_LEVEL = 1.2


def run_through_hardware(
    name: str,
    create: Callable[[], Estimator],
    bench: Bench,
    setup: Setup,
    classes: Sequence[str],
    progress: Progress,
) -> Conformance:
    """`create` gives an estimator for the device's raw samples, with its corrections applied."""
    checks: list[Check] = []
    not_run = []
    sweeps = []
    for each in classes:
        for sweep in plan.sweeps(setup, each):
            if sweep.name not in _POSSIBLE:
                not_run.append(f"{each}: {sweep.name}, which needs more than a steady sine")
            elif bench.generator.is_manual:
                sweeps.append((each, sweep._replace(cases=[sweep.cases[at] for at in (0, len(sweep.cases) // 2, -1)])))
            else:
                sweeps.append((each, sweep))
        not_run.append(f"{each}: Steps and latency, which need a source locked to UTC")
    total, done = sum(len(sweep.cases) for _, sweep in sweeps), 0
    for each, sweep in sweeps:
        worst = []
        for case in sweep.cases:
            progress(f"{each}: {sweep.name}", done, total)
            worst.append(_worst_errors(create(), bench, case))
            done += 1
        checks += sweep_checks(each, sweep, np.array(worst))
    reference = bench.reference
    scope = (
        f"Measured through {bench.sampler.info.name} against {reference.description}, taken as good to "
        f"±{100 * reference.rms_uncertainty:g} % and ±{reference.frequency_uncertainty_ppm:g} ppm. "
        "TVE covers magnitude and the phase between channels: absolute phase needs a source locked to a PPS. "
        "This certifies no hardware."
    )
    return Conformance(name, setup, tuple(checks), tuple(not_run), scope)


def _worst_errors(estimator: Estimator, bench: Bench, case: Case) -> Floats:
    scenario, generator = case.scenario, bench.generator
    rms = scenario.amplitudes_pu[0] / _HIGHEST_LEVEL * generator.max_rms
    point, raw = bench.take(rms, scenario.frequency or scenario.nominal_frequency, plan.SETTLE_S + 1 + plan.TAIL_S)
    reports = estimator.process(raw)
    reports = reports[reports["time"] >= plan.SETTLE_S]
    if not len(reports):
        return np.full(3, np.inf)
    count = len(point.rms)
    expected = np.exp(1j * np.radians(generator.angles)[np.minimum(np.arange(count), generator.outputs - 1)])
    ratios = np.array([metrics.phasor(reports, phase) for phase in PHASES[:count]]).T / (point.true.rms * expected)
    tve = 100 * np.abs(ratios * np.exp(-1j * np.angle(ratios[:, :1])) - 1)
    worst = np.array(
        [tve.max(), np.abs(reports["frequency"] - point.true.frequency).max(), np.abs(reports["rocof"]).max()]
    )
    return np.where(np.isnan(worst), np.inf, worst)
