"""A second process that compiles the later loops of a first run into the cache, while that run compiles the earlier.

Numba compiles one function at a time in a process, so threads would not help.
"""

import atexit
import contextlib
import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from estimators.assembly import fill_reports
from estimators.decimator import Sampling
from estimators.drafts import DRAFT
from estimators.judging.signal_watch import flag_out_of_range
from estimators.judging.spectrum import measure_spectrum
from estimators.kernel import Cache
from estimators.reports import as_table, report_dtype
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.alarms.panel import AlarmPanel
from pmu_app.measurement.nominal import Nominal
from pmu_app.settings.model import AlarmSettings

_RATE, _HERTZ = 1600.0, 50.0


@functools.cache
def start() -> None:
    """Whatever it has not finished in time, the run compiles for itself."""
    if not Cache.is_kept or (os.cpu_count() or 1) < 2:
        return
    paths = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__], env=os.environ | {"PYTHONPATH": paths}, stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )  # fmt: skip
        # These run in the opposite order.
        atexit.register(process.wait)
        atexit.register(process.kill)


def compile_later_loops() -> None:
    """Those after the fit, in the order in which a run needs them."""
    volts = np.cos(2 * np.pi * (_HERTZ * np.arange(_RATE)[:, None] / _RATE - np.arange(3) / 3))
    drafts, reports = np.zeros(1, DRAFT), np.zeros(1, report_dtype())
    measure_spectrum(volts.T.copy(), len(volts), len(volts), Sampling(_RATE, _HERTZ, 3, _HERTZ), 1.0, _HERTZ)
    flag_out_of_range(drafts, volts.T.copy(), _RATE / _HERTZ, _HERTZ, 1.0)
    fill_reports(as_table(reports), drafts, np.zeros(3), _RATE, _HERTZ)
    panel = AlarmPanel(EventBook(lambda time: None), Nominal(_HERTZ, 0.5**0.5), _RATE, _HERTZ, 3, 0)
    series, _ = panel.rms.process(volts)
    panel.early_warning.watch(volts, AlarmSettings(), is_live=True)
    panel.watch(series, reports, drafts, AlarmSettings(), np.zeros(1))


if __name__ == "__main__":
    compile_later_loops()
