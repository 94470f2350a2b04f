"""Compiling ahead, and where compiled code is kept when the usual folders cannot be written."""

import os
import subprocess
import sys

import pytest

from tests.support.common import ROOT, needs_linux, run_pmu

PROGRAM = """
import numba.core.caching as caching

# Root can write anywhere, so Numba is told that only a folder which was named to it can be written.
usable = caching.UserProvidedCacheLocator
caching.CacheImpl._locator_classes = [usable]

from estimators.decimator import place_in_window
from pmu_app.engine.warm_up import announcing_compilation

with announcing_compilation(print):
    print(place_in_window(10.0, 2.0, 2, 1))
"""


def run(temporary):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(ROOT), "TMPDIR": str(temporary)}
    return subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, check=True)


def test_the_temporary_folder_keeps_it_and_the_second_run_does_not_compile(tmp_path):
    assert f"The result is kept in {tmp_path}" in run(tmp_path).stdout
    assert run(tmp_path).stdout == "3.0\n"


@needs_linux
def test_a_folder_that_others_can_write_is_not_trusted_and_the_notice_says_every_run(tmp_path):
    folder = tmp_path / f"desktop-pmu-cache-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert "needed on every run, until NUMBA_CACHE_DIR" in run(tmp_path).stdout
    assert list(folder.iterdir()) == []


def test_the_second_process_of_a_first_run_compiles_the_very_loops_that_the_run_calls():
    program = """
from pmu_app.engine import compiling_ahead, warm_up
from pmu_app.measurement.alarms import evidence, rocof
from pmu_app.measurement.meters import half_cycle_rms
from pmu_app.settings.model import Settings
from estimators import assembly
from estimators.judging import signal_watch, spectrum
from estimators.kalman import dual_filter

loops = [evidence._smooth, rocof._weigh, half_cycle_rms._measure]
loops += [assembly.fill_reports, spectrum._find_peaks, dual_filter._run, signal_watch.flag_out_of_range]
compiling_ahead.compile_later_loops()
print([len(each.signatures) for each in loops])
warm_up.warm_up(Settings(), False)
print([len(each.signatures) for each in loops])
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [str([1] * 7)] * 2


@pytest.mark.slow
def test_after_compile_no_estimator_compiles(tmp_path):
    assert "13 estimators are compiled" in run_pmu("compile")[0]
    run_pmu("simulate", "feeder", record := tmp_path / "feeder.cfg", "--duration", 15)
    for name in ("m-class", "ukf-dc"):
        assert "Compiling" not in run_pmu("analyze", record, "--estimator", name, "--power-quality")[1]
