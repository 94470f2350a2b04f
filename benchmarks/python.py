"""`pmu.analyze` on an array beside the command on the same samples, and the speed of users' own estimators."""

import contextlib
import functools
import io
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pmu_app as pmu
from benchmarks.tools import print_table, use_one_core
from examples.ipdft import ipdft
from examples.kalman import Kalman
from pmu_app.cli.main import main

SECONDS, REPEATS = 300, 7


def command(*arguments: object) -> None:
    """In this process, so that neither side pays for its start."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main([str(each) for each in arguments]) == 0


def speeds(jobs: dict[str, Callable[[], object]]) -> list[list[object]]:
    """They take turns. The first round warms the caches."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(REPEATS + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - began)
    return [[name, round(SECONDS / statistics.median(found[1:]))] for name, found in times.items()]


if __name__ == "__main__":
    use_one_core()
    with tempfile.TemporaryDirectory() as folder:
        command("simulate", "demo", capture := Path(folder) / "demo.cfg", "--duration", SECONDS)
        on_array = functools.partial(pmu.analyze, pmu.read(capture).voltages, sample_rate=6400)
        jobs: dict[str, Callable[[], object]] = {
            "`pmu analyze` on COMTRADE": lambda: command("analyze", capture),
            "`analyze` on the array": on_array,
            "The same with `examples/ipdft.py`": lambda: on_array(estimator=ipdft),
            "The same with `examples/kalman.py`": lambda: on_array(estimator=Kalman),
        }
        print_table(f"{SECONDS} s of the demo, the median of {REPEATS}", [["Job", "Times real time"], *speeds(jobs)])
