"""`pmu conformance`"""

import dataclasses
import functools
from argparse import Namespace

import numpy as np

from calibration.conformance import report, rough_report
from calibration.conformance.currents import OfCurrents
from calibration.conformance.plan import CLASSES, Setup
from calibration.conformance.results import Conformance
from calibration.conformance.rough import RoughConformance, run_rough
from calibration.conformance.suite import Estimator, run_conformance
from calibration.conformance.through_hardware import run_through_hardware
from drivers.device import Channel, DeviceInfo, Role
from drivers.errors import InputError
from drivers.stored_files import write_atomically
from estimators.reports import Reports
from pmu_app.cli import console
from pmu_app.cli.calibrate import terminal_operator
from pmu_app.cli.options import settings_from
from pmu_app.engine.problems import printable
from pmu_app.jobs.calibration import BenchJob, Operator, open_bench
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.estimation import start_estimator
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.nominal import Nominal
from pmu_app.outputs.paths import check_outputs
from pmu_app.settings.model import Settings

_DEFAULT_RATE = 6400.0


class _ThroughMeasurement:
    def __init__(self, info: DeviceInfo, settings: Settings) -> None:
        self._measurement = Measurement(info, settings)

    def process(self, block: np.ndarray) -> Reports:
        return self._measurement.process(block).reports


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments, arguments.source or "")
    settings = settings.merged(
        {"nominal_frequency": settings.nominal_frequency or 50.0, "alarms": {"early_warning": False}}
    )
    nominal = settings.nominal_frequency or 50.0
    report_rate = settings.report_rate or nominal
    if nominal not in (50, 60) or not 10 <= report_rate <= 2 * nominal:
        raise InputError("The standard's tests are for 50 or 60 Hz, and for 10 reports a second up to two a cycle.")
    if bool(arguments.source) != bool(arguments.generator):
        raise InputError("--source and --generator go together. Give both, or neither to test the algorithm alone.")
    if arguments.rough and (arguments.source or arguments.snr or arguments.performance_class):
        raise InputError("--rough has its own signals and noise, and no class. Leave out --source, --snr and --class.")
    if arguments.source and arguments.quantity == "current":
        raise InputError("--quantity current tests the algorithm alone. Leave out --source and --generator.")
    check_outputs([arguments.report], [arguments.config])
    only = arguments.performance_class or settings.own_class
    classes = (only,) if only else CLASSES
    job = BenchJob(
        arguments.source,
        arguments.generator,
        arguments.generator_channels,
        arguments.max_rms,
        arguments.meter,
    )
    result: Conformance | RoughConformance
    with terminal_operator(job) as operator:
        if arguments.source:
            result = _through_hardware(job, settings, operator, classes)
        else:
            setup = Setup(
                nominal, settings.sample_rate or _DEFAULT_RATE, report_rate, arguments.snr, arguments.quantity
            )
            create = functools.partial(_estimator, settings)
            if arguments.rough:
                phases = _board_phases(settings, setup)
                result = run_rough(settings.estimator, create, setup, progress=operator.progress, board_phases=phases)
            else:
                result = run_conformance(settings.estimator, lambda: create(setup), setup, classes, operator.progress)
    if isinstance(result, RoughConformance):
        text, page = rough_report.as_text(result), rough_report.as_html(result)
    else:
        text, page = report.as_text(result), report.as_html(result)
    if arguments.report:
        write_atomically(arguments.report, page)
    if arguments.json:
        console.print_json(result.as_json())
    else:
        print(printable(text))
    return console.DONE if result.passed else console.FAILED


def _estimator(settings: Settings, setup: Setup) -> Estimator:
    letters = "ABC"[: setup.phases] * (setup.quantity == "current")
    channels = (*[Channel("")] * setup.phases, *(Channel("", role=Role.CURRENT, phase=phase) for phase in letters))
    info = DeviceInfo("conformance", setup.sample_rate, channels)
    stream = start_estimator(info, settings, Nominal(setup.nominal_frequency, None), Clock(info), 0)
    return OfCurrents(stream) if letters else stream


def _board_phases(settings: Settings, setup: Setup) -> tuple[int, ...]:
    """A tuning may need three."""
    try:
        _estimator(settings, dataclasses.replace(setup, phases=1))
    except InputError:
        return (3,)
    return (1, 3)


def _through_hardware(job: BenchJob, settings: Settings, operator: Operator, classes: tuple[str, ...]) -> Conformance:
    with open_bench(job, settings.merged({"currents": ["none"], "current_scale": []}), operator) as (bench, source):
        if source.profile and any(channel.transformer_ratio != 1 for channel in source.profile.channel):
            raise InputError("The profile includes a transformer, which the generator bypasses. Use one without it.")
        info = source.corrected(bench.sampler.info)
        for text in set(info.warnings) - set(bench.sampler.info.warnings):
            console.say(text, is_warning=True)
        settings = settings.merged({"nominal_voltage": bench.generator.max_rms / 1.2})
        nominal = settings.nominal_frequency or 50.0
        setup = Setup(nominal, info.sample_rate, settings.report_rate or nominal)
        return run_through_hardware(
            settings.estimator,
            lambda: _ThroughMeasurement(info, settings),
            bench,
            setup,
            classes,
            operator.progress,
        )
