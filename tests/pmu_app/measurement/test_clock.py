from pathlib import Path

import numpy as np
import pytest

import estimators
from benchmarks.pps_case import run_with_pps
from drivers.device import Channel, DeviceInfo, Role
from estimators.timebase import Knot, Timebase
from tests.support.common import measure, wave
from tests.support.rough_host import Rig

START_NS = 1_700_000_000 * 10**9 + 123_456_000


def assert_error_bound_is_honest(run):
    assert np.all(np.abs(run.time_error_s) <= [status.error_s for status in run.statuses])


def test_a_band_limited_pulse_holds_tve_under_a_tenth_of_a_percent():
    run = run_with_pps(200)
    assert run.seconds[0] < 6
    assert run.tve_percent.max() < 0.1
    assert np.abs(run.frequency_error).max() < 5e-4
    np.testing.assert_allclose(np.diff(run.seconds), 0.02, atol=1e-9)
    assert {status.state for status in run.statuses} == {"locked"}
    assert_error_bound_is_honest(run)


def test_a_sharp_edge_locks_and_admits_its_half_sample():
    run = run_with_pps(60, sharp=True)
    assert np.abs(run.time_error_s).max() < 1 / 6400
    assert_error_bound_is_honest(run)


def test_false_and_missing_pulses_are_ridden_through_and_loss_shows_within_3_s():
    missing = [{"start": 9.5, "duration": 1}, {"start": 19.5, "duration": 40}]
    run = run_with_pps(75, 320, missing=missing, false_pulses=[1.5, 10.3, 12.7, 25.4, 26.6])
    holdover = run.seconds[[status.state == "holdover" for status in run.statuses]]
    assert 19 < holdover[0] < 22
    assert 59 < holdover[-1] < 65
    assert run.tve_percent[run.seconds < 25].max() < 0.1
    assert np.all(np.diff(run.seconds) > 0)
    assert_error_bound_is_honest(run)


def test_a_gap_of_unknown_length_withdraws_the_lock():
    t = np.arange(16_000) / 1000
    t[8000:] += 0.0123
    volts = np.column_stack([wave(t), 5.0 * (t % 1 < 0.1)])
    volts[7900:8100] = np.nan
    info = DeviceInfo("test", 1000, (*map(Channel, "abc"), Channel("p", role=Role.PPS)), start_utc_ns=START_NS)
    states = [update.clock.state for update in measure(volts, splits=range(500, 16_000, 500), info=info)[2]]
    assert (states[14], states[16], states[-1]) == ("locked", "not synchronised", "locked")


def test_a_recording_with_pps_replays_to_the_same_times(pmu):
    err = pmu(
        "monitor", "sim:pps", "--pps", "PPS", "--headless", "--speed", 30, "--duration", 35, "--record", "rec"
    ).err
    assert "locked to the PPS" in err
    assert "holdover" in err
    pmu("analyze", "rec", "--reports", "again.csv")
    assert Path("again.csv").read_bytes() == Path("rec/reports.csv").read_bytes()


@pytest.mark.parametrize("step_s", [0, 30, -0.03])
@pytest.mark.mostly_slow(every=3)
def test_the_host_clock_is_followed_without_its_jitter_or_small_steps(step_s):
    rig = Rig(200, rate_error=3e-4, jitter_s=0.005, steps=[(20, step_s)]).run()
    assert np.ptp(rig.reports["frequency"]) < 1e-5
    assert np.diff(rig.stamps).min() > 0.0199
    assert rig.stamps * 50 == pytest.approx(np.round(rig.stamps * 50), abs=1e-6)
    assert rig.stamps[-1] == pytest.approx(rig.true[-1] + step_s, abs=0.005)
    assert set(rig.states) == {"not synchronised"}


def test_a_gap_that_no_report_sees_does_not_reach_the_spectrum():
    timebase, volts = Timebase(1000), wave(np.arange(6000) / 1000)
    timebase.steer(Knot(1700, 1.2, 1000))
    volts[2000:2010] = np.nan
    reports = estimators.create("pm-class", 1000, 50, 3, timebase=timebase).process(volts)
    assert reports["frequency"] == pytest.approx(50, abs=1e-4)
