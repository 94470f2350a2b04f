"""Sets up the standard's tests, or those of rough grids, for the estimator in some settings."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.conformance import report, rough_report
from calibration.conformance.currents import OfCurrents
from calibration.conformance.plan import CLASSES, Setup
from calibration.conformance.power_quality.suite import run_power_quality
from calibration.conformance.results import Conformance
from calibration.conformance.rough import RoughConformance, run_rough
from calibration.conformance.suite import Estimator, measure_latency, run_conformance
from calibration.devices.journal import Journal, corrections_of
from calibration.devices.signals import chosen, tests_of
from calibration.devices.through_hardware import run_through_hardware
from drivers.device import Channel, DeviceInfo, Role
from drivers.errors import InputError
from drivers.stored_files import write_atomically
from estimators import registry
from estimators.own.method import OwnEstimator
from estimators.own.supervision import Supervisor
from estimators.reports import Reports
from pmu_app.jobs.calibration import BenchJob, Operator, check_has_volts, open_bench
from pmu_app.jobs.device_tests import DeviceTest, export_signals, judge_recorded, run_on_bench
from pmu_app.jobs.power_quality_tests import Measurer
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.estimation import start_estimator, strict_supervisor
from pmu_app.measurement.nominal import Nominal
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.outputs.paths import check_outputs
from pmu_app.settings.model import Settings, check_estimator

_DEFAULT_RATE = 6400.0


class _ThroughMeasurement:
    def __init__(self, info: DeviceInfo, settings: Settings) -> None:
        # Each signal is a record of its own, whose angles count from its first sample.
        self._measurement = SampleMeasurement(dataclasses.replace(info, start_utc_ns=None, is_hardware=False), settings)

    def process(self, block: np.ndarray) -> Reports:
        return self._measurement.process(block).reports


@dataclass(frozen=True)
class Tests:
    """Which tests are to run. With a bench, they run through its hardware."""

    only_class: str | None = None
    rough: bool = False
    snr_db: float | None = None
    quantity: str = "voltage"
    bench: BenchJob | None = None
    of_power_quality: bool = False
    device: str | None = None
    """Another PMU, or a file of its phasors."""
    words: tuple[str, ...] = ()
    journal: Path | None = None

    @property
    def of_device(self) -> DeviceTest:
        return DeviceTest(self.device or "", self.only_class or "P", self.words, self.journal)


def judge(tests: Tests, settings: Settings, operator: Operator, page: Path | None) -> Conformance | RoughConformance:
    """Runs the tests, and writes their report to the page."""
    if tests.bench and not (tests.bench.source and tests.bench.generator):
        raise InputError("--source and --generator go together. Give both, or neither to test the algorithm alone.")
    if tests.rough and (tests.bench or tests.snr_db or tests.only_class):
        raise InputError("--rough has its own signals and noise, and no class. Leave out the source, SNR and class.")
    if tests.bench and tests.quantity == "current":
        raise InputError("--quantity current tests the algorithm alone. Leave out --source and --generator.")
    if tests.of_power_quality and tests != Tests(of_power_quality=True):
        raise InputError("--power-quality has its own tests. Leave out the class, source, SNR, quantity and --rough.")
    if tests.device and (tests.rough or tests.snr_db or tests.quantity == "current"):
        raise InputError(
            "--device tests a PMU's voltages by the standard. Leave out --rough, the SNR and the quantity."
        )
    if tests.device and tests.bench and not tests.of_device.needs_bench:
        raise InputError(f"{tests.device} is no live PMU, so it needs no bench. Leave out --source and --generator.")
    if (tests.words or tests.journal) and not (tests.device or tests.bench):
        raise InputError("--test and --resume are for a bench. Give --device, or --source and --generator.")
    check_estimator(settings)
    if tests.quantity == "current" and isinstance(registry.find(settings.estimator), OwnEstimator):
        raise InputError(f"The currents beside {settings.estimator} are those of pm-class. Test that one for them.")
    check_outputs(
        [page, tests.journal],
        [Path(each) for each in (tests.device, settings.calibration) if each and Path(each).is_file()],
    )
    result: Conformance | RoughConformance
    if tests.of_power_quality:
        hertz, rate = settings.nominal_frequency, settings.sample_rate
        if hertz not in (None, 50, 60) or not 1000 <= (rate or _DEFAULT_RATE) <= 100_000:
            raise InputError("The tests of power quality are for 50 or 60 Hz, and for 1000 to 100 000 S/s.")
        result = run_power_quality(Measurer(), hertz, rate, operator.progress)
    elif tests.device and tests.of_device.needs_bench:
        own, setup = _prepared(settings)
        create = functools.partial(_estimator, own, strict_supervisor(operator.warn))
        result = run_on_bench(tests.of_device, tests.bench, settings, setup, create, operator)
    elif tests.device:
        result = judge_recorded(tests.of_device, settings, operator)
    elif tests.bench:
        result = _judge_hardware(settings, operator, tests, tests.bench)
    else:
        result = _judge_algorithm(tests, settings, operator)
    if page:
        text = rough_report.as_html(result) if isinstance(result, RoughConformance) else report.as_html(result)
        write_atomically(page, text)
    return result


def export(tests: Tests, settings: Settings, operator: Operator, folder: Path) -> list[Path]:
    if tests != Tests(tests.only_class, words=tests.words):
        raise InputError("--export only writes the signals. It goes with --class, --test, the rates and the level.")
    return export_signals(folder, tests.of_device, settings, _prepared(settings)[1], operator)


def as_text(result: Conformance | RoughConformance) -> str:
    return rough_report.as_text(result) if isinstance(result, RoughConformance) else report.as_text(result)


def _judge_algorithm(tests: Tests, settings: Settings, operator: Operator) -> Conformance | RoughConformance:
    settings, setup = _prepared(settings)
    setup = dataclasses.replace(setup, snr_db=tests.snr_db, quantity=tests.quantity)
    said: list[str] = []

    def warn(text: str) -> None:
        """Every signal would repeat it, with other numbers."""
        if not said:
            said.append(text)
            operator.warn(text)

    name, create = settings.estimator, functools.partial(_estimator, settings, strict_supervisor(warn))
    if tests.rough:
        return run_rough(name, create, setup, progress=operator.progress, board_phases=_board_phases(create, setup))
    return run_conformance(name, lambda: create(setup), setup, _classes(settings, tests.only_class), operator.progress)


def _judge_hardware(settings: Settings, operator: Operator, tests: Tests, job: BenchJob) -> Conformance:
    """Runs those of the standard's tests that the bench's generator can make."""
    check_has_volts(job)
    settings, setup = _prepared(settings)
    everything = [each for name in _classes(settings, tests.only_class) for each in tests_of(setup, name)]
    wanted, inputs = chosen(everything, tests.words), {"currents": ["none"], "current_scale": [], "pps": None}
    with open_bench(job, settings.merged(inputs), operator) as (bench, source):
        if source.profile and any(channel.transformer_ratio != 1 for channel in source.profile.channel):
            raise InputError("The profile includes a transformer, which the generator bypasses. Use one without it.")
        info = source.corrected(bench.sampler.info)
        for text in set(info.warnings) - set(bench.sampler.info.warnings):
            operator.warn(text)
        settings = settings.merged({"nominal_voltage": bench.generator.max_rms / 1.2})
        setup = dataclasses.replace(setup, sample_rate=info.sample_rate)
        known = bench.reference
        conditions = {
            "scale or profile": corrections_of(info),
            "tuning": settings.tuning,
            "generator": (bench.generator.name, bench.generator.outputs, bench.generator.max_rms),
            "reference": (known.description, known.rms_uncertainty, known.frequency_uncertainty_ppm),
        }
        journal = Journal(tests.journal, f"{settings.estimator} at {setup.describe()}, through {info.name}", conditions)
        latency_s = measure_latency(_estimator(settings, strict_supervisor(operator.warn), setup), setup)
        return run_through_hardware(
            settings.estimator, functools.partial(_ThroughMeasurement, info, settings), bench, info, setup, everything,
            wanted, journal, operator.progress, operator.warn, latency_s,
        )  # fmt: skip


def _prepared(settings: Settings) -> tuple[Settings, Setup]:
    nominal = settings.nominal_frequency or 50.0
    setup = Setup(nominal, settings.sample_rate or _DEFAULT_RATE, settings.report_rate or nominal)
    if nominal not in (50, 60) or not 10 <= setup.report_rate <= 2 * nominal:
        raise InputError("The standard's tests are for 50 or 60 Hz, and for 10 reports a second up to two a cycle.")
    return settings.merged({"nominal_frequency": nominal, "alarms": {"early_warning": False}}), setup


def _classes(settings: Settings, only_class: str | None) -> tuple[str, ...]:
    return (only,) if (only := only_class or settings.own_class) else CLASSES


def _estimator(settings: Settings, supervisor: Supervisor, setup: Setup) -> Estimator:
    letters = "ABC"[: setup.phases] * (setup.quantity == "current")
    channels = (*[Channel("")] * setup.phases, *(Channel("", role=Role.CURRENT, phase=phase) for phase in letters))
    info = DeviceInfo("conformance", setup.sample_rate, channels)
    stream = start_estimator(info, settings, Nominal(setup.nominal_frequency, None), Clock(info), 0, supervisor)
    return OfCurrents(stream) if letters else stream


def _board_phases(create: Callable[[Setup], Estimator], setup: Setup) -> tuple[int, ...]:
    """A tuning may need three."""
    try:
        create(dataclasses.replace(setup, phases=1))
    except InputError:
        return (3,)
    return (1, 3)
