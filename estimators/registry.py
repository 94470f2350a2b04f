"""The table of methods, with plug-ins and users' own, and the functions that start one."""

import contextlib
import functools
import importlib
import inspect
import itertools
import threading
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.decimator import Sampling
from estimators.errors import EstimatorError, EstimatorWarning, require_range
from estimators.method import Method
from estimators.own import loading
from estimators.own.declared import Own, as_own
from estimators.own.method import OwnEstimator
from estimators.own.supervision import Supervisor
from estimators.reports import Reports
from estimators.stream import Stream, as_samples

DEFAULT_METHOD = "pm-class"
LEAST_SAMPLES_PER_CYCLE = 3.9
HIGHEST_SAMPLE_RATE = 10e6
Found = type[Method] | OwnEstimator

# Imported on use, because each module registers compiled functions.
_BUILT_IN = {
    "pm-class": ("synchrophasor.pm_class:PMClass",
                 "The default. It meets the standard's classes P and M at once, and removes interfering tones."),
    "p-class": ("synchrophasor.p_class:PClass",
                "The standard's protection filter, over two cycles. The least delay, but tones disturb it."),
    "m-class": ("synchrophasor.m_class:MClass",
                "The standard's measurement filter. It rejects tones at any report rate, but is slow."),
    "ukf-harmonic": ("kalman.ukf_harmonic:UkfHarmonic",
                     "An unscented Kalman filter with DC and harmonics. It follows steps of frequency most sharply."),
    "ukf-recurrence": ("kalman.recurrence:UkfRecurrence",
                       "A three-state unscented Kalman filter for each phase. With presets, it passes class P or M."),
    "ukf-dc": ("kalman.ukf_dc:UkfDc",
               "An unscented Kalman filter that models a fault's decaying DC, and follows fast swings."),
    "mmae": ("kalman.mmae:Mmae",
             "A bank of Kalman filters over candidate frequencies. It gives each one's probability."),
    "kf-periodic": ("kalman.kf_periodic:KfPeriodic",
                    "A linear Kalman filter with harmonics, which starts anew each cycle. Simple and robust."),
    "kf-dual": ("kalman.kf_dual:KfDual",
                "Two linear Kalman filters, which find a sag in a quarter cycle. Its frequency is noisy."),
    "kf": ("kalman.kf:Kf", "A plain linear Kalman filter, for comparison. It holds only near the nominal frequency."),
    "ekf": ("kalman.five_state:Ekf", "A plain extended Kalman filter, for comparison."),
    "ukf": ("kalman.five_state:Ukf", "A plain unscented Kalman filter, for comparison."),
    "ekf-recurrence": ("kalman.recurrence:EkfRecurrence", "The extended form of ukf-recurrence, for comparison."),
}  # fmt: skip
_SHARED_KEYWORDS = (
    "skew_s", "rails", "min_rms", "timebase", "first_index",
    "current_skew_s", "current_rails", "current_min_rms", "current_phases", "line_to_line",
)  # fmt: skip
# What the user has handed over in this process, by the name that settings carry for it.
_named: dict[str, Own] = {}
_naming = threading.Lock()


def names() -> list[str]:
    """The built-in methods, and then those of installed plug-ins. A plug-in that cannot be used gives a warning."""
    for text in broken_plugins():
        warnings.warn(text, EstimatorWarning, stacklevel=2)
    return [*_BUILT_IN, *_plugins()[0]]


def descriptions() -> dict[str, str]:
    """Every name that `find` knows, with a sentence about it."""
    own = {name: (inspect.getdoc(each) or "").partition("\n")[0] for name, each in (_plugins()[0] | _named).items()}
    return {name: text for name, (_, text) in _BUILT_IN.items()} | own


def broken_plugins() -> list[str]:
    return list(_plugins()[1].values())


def is_installed(name: str) -> bool:
    return name in _BUILT_IN or name in _plugins()[0]


def find(name: str) -> Found:
    """The method with this name. It never runs a file, so a name from a stored file is safe here."""
    if name in _BUILT_IN:
        module, class_name = _BUILT_IN[name][0].split(":")
        method: type[Method] = getattr(importlib.import_module(f"estimators.{module}"), class_name)
        return method
    if own := _named.get(name) or _plugins()[0].get(name):
        return OwnEstimator(name, own)
    if loading.split_file_name(name):
        raise EstimatorError(f"A stored setting never runs code. To run {name}, name it with --estimator.")
    unknown = f"There is no estimator called {name!r}. Choose from: {', '.join(descriptions())}."
    raise EstimatorError(_plugins()[1].get(name) or " ".join([unknown, *broken_plugins()]))


def admit(name: str) -> None:
    """Takes a name that the user has just given. If it is that of a file, this runs the file, and `find` knows it."""
    if parts := loading.split_file_name(name):
        _named[name] = loading.from_file(*parts)


@contextlib.contextmanager
def named(method: str | Own) -> Iterator[str]:
    """Gives a name that `find` knows within the block, for anything that the user may give as an estimator."""
    if isinstance(method, str):
        admit(method)
        yield method
        return
    own = _as_own(method)
    with _naming:
        # Under the name of an installed one, its results and its recordings would pass for that one's.
        choices = itertools.chain([own.name], (f"{own.name} ({number})" for number in itertools.count(2)))
        name = next(each for each in choices if not is_installed(each) and each not in _named)
        _named[name] = own.own
    try:
        yield name
    finally:
        del _named[name]


def check_tuning(name: str, method: Found, keywords: Mapping[str, Any]) -> None:
    tunable = method.tuning_names()
    if unknown := sorted(set(keywords) - {*tunable, *_SHARED_KEYWORDS}):
        choices = f"It takes: {', '.join(tunable)}." if tunable else "It takes none."
        raise EstimatorError(f"{name} has no tuning called {unknown[0]!r}. {choices}")
    method.least_cycle({name: value for name, value in keywords.items() if name in tunable})


def create(
    method: str | Own,
    sample_rate: float,
    nominal_frequency: float,
    channels: int = 3,
    report_rate: float | None = None,
    current_channels: int = 0,
    **keywords: Any,
) -> Stream:
    """Start an estimator that takes samples block by block. docs/reference/library.md lists the keywords."""
    if isinstance(method, str):
        admit(method)
    name, found = (method, find(method)) if isinstance(method, str) else (_as_own(method).name, _as_own(method))
    return start(
        name, found, Supervisor(), sample_rate, nominal_frequency, channels, report_rate, current_channels, keywords
    )


def start(
    name: str,
    method: Found,
    supervisor: Supervisor,
    sample_rate: float,
    nominal_frequency: float,
    channels: int,
    report_rate: float | None,
    current_channels: int,
    keywords: Mapping[str, Any],
) -> Stream:
    """Does the work of `create`, for a method that has been found."""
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

    shared = {key: value for key, value in keywords.items() if key in _SHARED_KEYWORDS}
    tuning = {key: value for key, value in keywords.items() if key not in shared}
    check_tuning(name, method, tuning)
    sampling = Sampling(sample_rate, nominal_frequency, int(channels), report_rate, method.least_cycle(tuning))
    if isinstance(method, OwnEstimator):
        make = functools.partial(method.method, supervisor=supervisor, tuning=tuning)
        return Stream(make, sampling, int(current_channels), **shared)
    return Stream(functools.partial(method, **tuning), sampling, int(current_channels), **shared)


def estimate(
    samples: ArrayLike | None,
    sample_rate: float,
    nominal_frequency: float,
    method: str | Own = DEFAULT_METHOD,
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


def _plugins() -> tuple[dict[str, Own], dict[str, str]]:
    return loading.installed(frozenset(_BUILT_IN))


def _as_own(method: object) -> OwnEstimator:
    name = getattr(method, "__name__", repr(method)[:60])
    return OwnEstimator(name, as_own(method, name))
