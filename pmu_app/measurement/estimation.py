"""Starts an estimator for a source's channels."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from drivers.device import Channel, DeviceInfo, Floats
from drivers.errors import InputError
from estimators import EstimatorError, registry
from estimators.own.supervision import Supervisor
from estimators.stream import Stream
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.nominal import Nominal
from pmu_app.settings.model import Settings


def _refuse(error: EstimatorError) -> None:
    raise InputError(str(error)) from error.__cause__


def strict_supervisor(warn: Callable[[str], None]) -> Supervisor:
    """A fault in a user's estimator ends the job, as bad input does."""
    return Supervisor(warn, _refuse)


@contextlib.contextmanager
def estimator_errors() -> Iterator[None]:
    try:
        yield
    except EstimatorError as error:
        _refuse(error)


def start_estimator(
    info: DeviceInfo, settings: Settings, nominal: Nominal, clock: Clock, first_index: int, supervisor: Supervisor
) -> Stream:
    keywords: dict[str, Any] = {
        "min_rms": settings.alarms.interruption_pu * nominal.voltage if nominal.voltage else info.noise_floor,
        "current_min_rms": info.current_floor,
        "current_phases": info.current_phases,
        "line_to_line": info.line_to_line,
        "timebase": clock.timebase,
        "first_index": first_index,
    }
    for prefix, channels in (("", info.voltages), ("current_", info.currents)):
        keywords[f"{prefix}skew_s"] = [channel.skew_s - clock.reference_skew_s for channel in channels]
        keywords[f"{prefix}rails"] = _rails(channels)
    with estimator_errors():
        return registry.start(
            settings.estimator, registry.find(settings.estimator), supervisor, info.sample_rate, nominal.frequency,
            len(info.voltages), settings.report_rate, len(info.currents), settings.tuning | keywords,
        )  # fmt: skip


def _rails(channels: Sequence[Channel]) -> Floats:
    """A little inside, because the samples have been rounded to 32 bits."""
    gains, offsets = np.array([(channel.gain, channel.offset) for channel in channels]).reshape(-1, 2).T
    rails = np.sort(np.reshape([channel.rails for channel in channels], (-1, 2)) * gains[:, None] + offsets[:, None])
    margin = 2e-7 * np.nan_to_num(np.abs(rails).max(axis=1) + np.abs(offsets), posinf=0)
    return rails + np.outer(margin, [1, -1])
