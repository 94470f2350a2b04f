"""Sets up the standard's tests, or those of rough grids, for the estimator in some settings."""

import dataclasses
import functools

import numpy as np

from calibration.conformance.currents import OfCurrents
from calibration.conformance.plan import CLASSES, Setup
from calibration.conformance.results import Conformance
from calibration.conformance.rough import RoughConformance, run_rough
from calibration.conformance.suite import Estimator, run_conformance
from calibration.conformance.through_hardware import run_through_hardware
from drivers.device import Channel, DeviceInfo, Role
from drivers.errors import InputError
from estimators.reports import Reports
from pmu_app.jobs.calibration import BenchJob, Operator, open_bench
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.estimation import start_estimator
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.nominal import Nominal
from pmu_app.settings.model import Settings

_DEFAULT_RATE = 6400.0


class _ThroughMeasurement:
    def __init__(self, info: DeviceInfo, settings: Settings) -> None:
        self._measurement = Measurement(info, settings)

    def process(self, block: np.ndarray) -> Reports:
        return self._measurement.process(block).reports


def judge_estimator(
    settings: Settings,
    operator: Operator,
    only_class: str | None,
    snr_db: float | None = None,
    quantity: str = "voltage",
) -> Conformance:
    """Runs the standard's tests on computed signals."""
    settings, setup = _prepared(settings)
    setup = dataclasses.replace(setup, snr_db=snr_db, quantity=quantity)
    create = functools.partial(_estimator, settings, setup)
    return run_conformance(settings.estimator, create, setup, _classes(settings, only_class), operator.progress)


def judge_on_rough_grids(settings: Settings, operator: Operator, quantity: str = "voltage") -> RoughConformance:
    settings, setup = _prepared(settings)
    setup, create = dataclasses.replace(setup, quantity=quantity), functools.partial(_estimator, settings)
    phases = _board_phases(settings, setup)
    return run_rough(settings.estimator, create, setup, progress=operator.progress, board_phases=phases)


def judge_hardware(settings: Settings, operator: Operator, only_class: str | None, job: BenchJob) -> Conformance:
    """Runs those of the standard's tests that the bench's generator can make."""
    settings, setup = _prepared(settings)
    with open_bench(job, settings.merged({"currents": ["none"], "current_scale": []}), operator) as (bench, source):
        if source.profile and any(channel.transformer_ratio != 1 for channel in source.profile.channel):
            raise InputError("The profile includes a transformer, which the generator bypasses. Use one without it.")
        info = source.corrected(bench.sampler.info)
        for text in set(info.warnings) - set(bench.sampler.info.warnings):
            operator.tell(f"warning: {text}")
        settings = settings.merged({"nominal_voltage": bench.generator.max_rms / 1.2})
        setup = dataclasses.replace(setup, sample_rate=info.sample_rate)
        create, classes = functools.partial(_ThroughMeasurement, info, settings), _classes(settings, only_class)
        return run_through_hardware(settings.estimator, create, bench, setup, classes, operator.progress)


def _prepared(settings: Settings) -> tuple[Settings, Setup]:
    nominal = settings.nominal_frequency or 50.0
    setup = Setup(nominal, settings.sample_rate or _DEFAULT_RATE, settings.report_rate or nominal)
    if nominal not in (50, 60) or not 10 <= setup.report_rate <= 2 * nominal:
        raise InputError("The standard's tests are for 50 or 60 Hz, and for 10 reports a second up to two a cycle.")
    return settings.merged({"nominal_frequency": nominal, "alarms": {"early_warning": False}}), setup


def _classes(settings: Settings, only_class: str | None) -> tuple[str, ...]:
    return (only,) if (only := only_class or settings.own_class) else CLASSES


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
