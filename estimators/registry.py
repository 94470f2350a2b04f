"""The table of methods, and the functions that start one."""

import functools
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.decimator import Sampling
from estimators.errors import EstimatorError, require_range
from estimators.method import Method
from estimators.reports import Reports
from estimators.stream import Stream, as_samples

DEFAULT_METHOD = "pm-class"
LEAST_SAMPLES_PER_CYCLE = 3.9
HIGHEST_SAMPLE_RATE = 10e6

# Imported on use, because each module registers compiled functions.
_METHODS = {
    "pm-class": "synchrophasor.pm_class:PMClass",
    "p-class": "synchrophasor.p_class:PClass",
    "m-class": "synchrophasor.m_class:MClass",
    "ukf-harmonic": "kalman.ukf_harmonic:UkfHarmonic",
    "ukf-recurrence": "kalman.recurrence:UkfRecurrence",
    "ukf-dc": "kalman.ukf_dc:UkfDc",
    "mmae": "kalman.mmae:Mmae",
    "kf-periodic": "kalman.kf_periodic:KfPeriodic",
    "kf-dual": "kalman.kf_dual:KfDual",
    "kf": "kalman.kf:Kf",
    "ekf": "kalman.five_state:Ekf",
    "ukf": "kalman.five_state:Ukf",
    "ekf-recurrence": "kalman.recurrence:EkfRecurrence",
}
DESCRIPTIONS = {
    "pm-class": "The default. It meets the standard's classes P and M at once, and removes interfering tones.",
    "p-class": "The standard's protection filter, over two cycles. The least delay, but tones disturb it.",
    "m-class": "The standard's measurement filter. It rejects tones at any report rate, but is slow.",
    "ukf-harmonic": "An unscented Kalman filter with DC and harmonics. It follows steps of frequency most sharply.",
    "ukf-recurrence": "A three-state unscented Kalman filter for each phase. With presets, it passes class P or M.",
    "ukf-dc": "An unscented Kalman filter that models a fault's decaying DC, and follows fast swings.",
    "mmae": "A bank of Kalman filters over candidate frequencies. It gives each one's probability.",
    "kf-periodic": "A linear Kalman filter with harmonics, which starts anew each cycle. Simple and robust.",
    "kf-dual": "Two linear Kalman filters, which find a sag in a quarter cycle. Its frequency is noisy.",
    "kf": "A plain linear Kalman filter, for comparison. It holds only near the nominal frequency.",
    "ekf": "A plain extended Kalman filter, for comparison.",
    "ukf": "A plain unscented Kalman filter, for comparison.",
    "ekf-recurrence": "The extended form of ukf-recurrence, for comparison.",
}
_SHARED_KEYWORDS = (
    "skew_s", "rails", "min_rms", "timebase", "first_index",
    "current_skew_s", "current_rails", "current_min_rms", "current_phases", "line_to_line",
)  # fmt: skip


def names() -> list[str]:
    return list(_METHODS)


def tuning_names(method: str) -> list[str]:
    return _method_class(method).tuning_names()


def check_tuning(method: str, keywords: Mapping[str, Any]) -> None:
    tunable = tuning_names(method)
    if unknown := sorted(set(keywords) - {*tunable, *_SHARED_KEYWORDS}):
        choices = f"It takes: {', '.join(tunable)}." if tunable else "It takes none."
        raise EstimatorError(f"{method} has no tuning called {unknown[0]!r}. {choices}")
    _method_class(method).least_cycle({name: value for name, value in keywords.items() if name in tunable})


def create(
    method: str,
    sample_rate: float,
    nominal_frequency: float,
    channels: int = 3,
    report_rate: float | None = None,
    current_channels: int = 0,
    **keywords: Any,
) -> Stream:
    """Start an estimator that takes samples block by block. docs/library.md lists the keywords."""
    method_class = _method_class(method)
    nominal_frequency = require_range("The nominal frequency in Hz", nominal_frequency, 10, 1000)
    sample_rate = require_range(
        f"For {nominal_frequency:g} Hz, the sample rate in S/s",
        sample_rate,
        LEAST_SAMPLES_PER_CYCLE * nominal_frequency,
        HIGHEST_SAMPLE_RATE,
    )
    if current_channels not in (0, 1, 2, 3):
        raise EstimatorError(f"An estimator takes up to 3 currents, not {current_channels!r}.")
    if channels not in (1, 2, 3) and not (channels == 0 and current_channels):
        raise EstimatorError(f"An estimator takes 1, 2 or 3 channels, not {channels!r}.")
    if report_rate is None:
        report_rate = nominal_frequency
    report_rate = require_range("The report rate", report_rate, 0.1, sample_rate)

    shared = {name: keywords.pop(name) for name in _SHARED_KEYWORDS if name in keywords}
    check_tuning(method, keywords)
    sampling = Sampling(sample_rate, nominal_frequency, int(channels), report_rate, method_class.least_cycle(keywords))
    return Stream(functools.partial(method_class, **keywords), sampling, int(current_channels), **shared)


def estimate(
    samples: ArrayLike | None,
    sample_rate: float,
    nominal_frequency: float,
    method: str = DEFAULT_METHOD,
    report_rate: float | None = None,
    currents: ArrayLike | None = None,
    **keywords: Any,
) -> Reports:
    """Reports for a whole record of shape (n,) or (n, 3), in any unit. With currents, `samples` may be None."""
    amps = None if currents is None else as_samples(currents, name="Currents")
    volts = None if samples is None and amps is not None else as_samples(samples)
    channels, current_channels = (0 if block is None else block.shape[1] for block in (volts, amps))
    keywords.setdefault("current_channels", current_channels)
    stream = create(method, sample_rate, nominal_frequency, channels, report_rate, **keywords)
    return np.concatenate([stream.process(volts, amps), stream.finish()])


def _method_class(name: str) -> type[Method]:
    if name not in _METHODS:
        raise EstimatorError(f"There is no estimator called {name!r}. Choose from: {', '.join(_METHODS)}.")
    module, class_name = _METHODS[name].split(":")
    return getattr(importlib.import_module(f"estimators.{module}"), class_name)
