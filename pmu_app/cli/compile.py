"""`pmu compile`"""

import contextlib
import os
from argparse import Namespace

from drivers.errors import DeviceError
from estimators import registry
from estimators.kernel import Cache
from estimators.own.method import OwnEstimator
from pmu_app.cli import console
from pmu_app.engine.warm_up import announcing_compilation, warm_up
from pmu_app.jobs.batch import in_processes
from pmu_app.settings.model import Settings


def run(arguments: Namespace) -> int:
    if not Cache.is_kept:
        raise DeviceError("Compiled code cannot be kept. Set NUMBA_CACHE_DIR to a folder that can be written.")
    names = [name for name in registry.names() if not isinstance(registry.find(name), OwnEstimator)]
    with console.interruptible(), console.progress_bar() as advance:
        # All others share the loops of the first, which must not be compiled twice.
        advance(names[0], 0, len(names))
        with announcing_compilation(lambda _: None):
            _compile(names[0])
        with contextlib.closing(in_processes(_compile, names[1:], min(os.cpu_count() or 1, 4))) as results:
            for done, name in enumerate(names[1:], 1):
                advance(name, done, len(names))
                if not next(results):
                    raise DeviceError(f"The process that compiled {name} has died. Memory may have run out.")
            next(results, None)
    print(f"{len(names)} estimators are compiled, for voltages, currents and power quality.")
    return console.DONE


def _compile(name: str) -> bool:
    warm_up(Settings(estimator=name, power_quality=True), with_currents=True)
    return True
