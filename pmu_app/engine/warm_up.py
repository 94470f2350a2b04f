"""Compiles or loads every per-sample loop before acquisition starts."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba.core.event
import numpy as np

from drivers.device import Channel, DeviceInfo, Floats, Role
from estimators import registry, windowed
from estimators.judging import clipping
from estimators.kernel import Cache
from estimators.own.method import OwnEstimator
from pmu_app.engine import compiling_ahead
from pmu_app.measurement.estimation import estimator_errors
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.settings.model import Settings

COMPILING = "Compiling the estimators. This takes up to a minute."
# So many functions are compiled in this process at a first run.
_USUAL_COUNT = 75


def compiling_notice() -> str:
    if not Cache.is_kept:
        return f"{COMPILING} It is needed on every run, until NUMBA_CACHE_DIR names a folder that can be written."
    if Cache.spare_folder:
        return (
            f"{COMPILING} The result is kept in {Cache.spare_folder}, because the installation and the home folder "
            "cannot be written. NUMBA_CACHE_DIR names a more lasting place."
        )
    return f"{COMPILING} It is needed only once for each."


class Compilation(numba.core.event.Listener):
    """Says once that compiling has begun, and follows it."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say: Callable[[str], None] | None = say
        self._count = 0

    @property
    def percent(self) -> int:
        """An estimate of how much is done."""
        return min(100 * self._count // _USUAL_COUNT, 99)

    def on_start(self, event: Any) -> None:
        if self._say:
            self._say(compiling_notice())
            self._say = None
        # Samples meet this loop first, so the cache is empty if it lacks that.
        if event.data["dispatcher"].py_func.__module__ == clipping.__name__:
            compiling_ahead.start()

    def on_end(self, event: object) -> None:
        self._count += 1


@contextlib.contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[Compilation]:
    with numba.core.event.install_listener("numba:compile", compilation := Compilation(say)):
        yield compilation


def warm_up(settings: Settings, with_currents: bool) -> None:
    currents = [Channel("", role=Role.CURRENT, phase=phase) for phase in "ABC" * with_currents]
    info = DeviceInfo("warm-up", 1600.0, (*[Channel("")] * 3, *currents), nominal_frequency=50.0, nominal_voltage=1.0)
    info = dataclasses.replace(info, has_power_quality=settings.power_quality)
    angles = 2 * np.pi * (np.arange(1600)[:, None] / 32 - np.arange(len(info.channels)) / 3)
    with estimator_errors():
        is_own = isinstance(registry.find(settings.estimator), OwnEstimator)
    # A user's code gets no made-up signal. The loops around it are the same for any.
    with registry.named(_stand_in if is_own else settings.estimator) as name:
        SampleMeasurement(info, Settings(estimator=name)).process(np.sqrt(2) * np.cos(angles))


class Preparation:
    """Warms an estimator up in a thread of its own, and says so if that means compiling it."""

    def __init__(self, estimator: str, with_currents: bool, say: Callable[[str], None]) -> None:
        def work() -> None:
            # Whatever is wrong with it is said when it runs.
            with contextlib.suppress(Exception), announcing_compilation(lambda _: say(notice)):
                warm_up(Settings(estimator=estimator), with_currents)

        notice = f"{COMPILING} {estimator} starts after that, and all else goes on meanwhile."
        self._thread = threading.Thread(target=work, name="pmu warm-up", daemon=True)
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return not self._thread.is_alive()


@windowed(cycles=1)
def _stand_in(samples: Floats, sample_rate: float, nominal_frequency: float) -> tuple[Floats, float]:
    return samples[0], nominal_frequency
