"""Time stamps and rates against a simulated board and host, whose true time is known."""

import re
from pathlib import Path

import comtrade
import numpy as np
import pytest

from pmu_app.engine.source import Source
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.recording.recorder import Recorder
from tests.support.common import read_reports, read_rows
from tests.support.rough_host import FREQUENCY, NOON_S, RATE, Rig

NEW_YEAR_S = 1_483_228_800


def recorder(measurement):
    return Recorder(Path("rec"), Source("rig", None, measurement.settings), measurement, Storage())


def assert_replays_the_same(pmu):
    pmu("analyze", "rec", "--reports", "again.csv")
    assert Path("again.csv").read_bytes() == Path("rec/reports.csv").read_bytes()


def rough_rig(seed):
    random = np.random.default_rng(seed)

    def some(*sizes):
        return [(random.uniform(2, 30), random.choice(sizes)) for _ in range(random.integers(0, 3))]

    wrap = random.choice([np.inf, 65_536, 256, 1])
    return Rig(
        55, seed, random.choice([0, 1e-4, -5e-3]), random.choice([2e-4, 2e-3, 6e-3]), wrap,
        random.choice([0.1, 0.3, 2, 10]), has_pps=bool(wrap > 1 and random.random() < 0.6),
        host_ahead_s=random.uniform(-0.15, 0.15), pauses=some(0.07, 0.4, 1.5, 8), suspends=some(0.3, 5),
        resets=some(0, 0.1, 1.6), steps=some(0.06, -0.06, 0.93, -2, 3600, -3600), lost_pulses=some(1, 4),
    )  # fmt: skip


@pytest.mark.parametrize("seed", [*range(22), 80, 234])
@pytest.mark.mostly_slow(every=4)
def test_no_report_is_stamped_wrong_beyond_the_error_that_it_states(seed):
    rig = rough_rig(seed).run()
    assert (rig.wrongness() <= rig.errors).all()
    assert np.median(rig.errors) < 0.15
    assert rig.errors[-1] < (0.002 if rig.has_pps else 0.3)


@pytest.mark.parametrize("wrap", [np.inf, 65_536, 256, 1])
@pytest.mark.parametrize("fault", ["pauses", "suspends", "resets"])
def test_a_break_is_one_loss_of_its_true_length(fault, wrap):
    rig = Rig(20, wrap=wrap, **{fault: [(5, 8)]}).run()
    (loss,) = rig.events
    before, after = rig.true[rig.true < 9][-1], rig.true[rig.true > 9][0]
    assert (loss.kind, loss.duration) == ("data-loss", pytest.approx(after - before - 0.08, abs=0.03))
    assert loss.duration == pytest.approx(7.7 if fault == "pauses" and wrap > 8000 else 8, abs=0.07)
    assert rig.wrongness().max() < 0.003
    assert "sample rate" not in rig.said
    assert not rig.reports["quality"][-100:].any()


def test_a_pause_that_the_buffer_outlasts_loses_nothing():
    rig = Rig(15, wrap=1, buffer_s=10, pauses=[(3, 8)]).run()
    assert (rig.events, rig.warnings) == ([], [])
    assert rig.wrongness().max() < 0.003


@pytest.mark.parametrize("step_s", [3600, -3600, 1.7e9])
def test_a_host_that_is_set_after_the_lock_names_the_second_anew(pmu, step_s):
    rig = Rig(20, has_pps=True, start_s=100 if step_s > 1e9 else NOON_S, steps=[(10, step_s)]).run(recorder)
    assert [rig.states[np.searchsorted(rig.true, time)] for time in (9, 10.5, 15)] == [
        "locked", "not synchronised", "locked"
    ]  # fmt: skip
    assert rig.stamps[-1] - rig.true[-1] == pytest.approx(step_s, abs=1e-3)
    assert np.diff(rig.true[rig.true > 6]).max() < 0.021
    assert f"set by {step_s:+.3f} s" in rig.said
    assert_replays_the_same(pmu)
    assert {row["clock"] for row in read_rows("again.csv")} == {"locked", "not synchronised"}


@pytest.mark.parametrize("is_synchronised", [False, True])
def test_a_host_that_drifts_renames_no_second_unless_it_is_itself_kept_true(is_synchronised):
    rig = Rig(40, has_pps=True, host_drift=0.025, is_synchronised=is_synchronised).run()
    assert (round(rig.stamps[-1] - rig.true[-1]), rig.states[-1] == "locked") == (is_synchronised, is_synchronised)


@pytest.mark.parametrize(("leap", "is_announced"), [(1, True), (1, False), (-1, True)])
def test_a_leap_second_keeps_the_lock_and_is_flagged(pmu, leap, is_announced):
    at = 10 if leap > 0 else 9
    rig = Rig(15, has_pps=True, start_s=NEW_YEAR_S - 10, steps=[(at, -leap)], announced=(at, leap * is_announced))
    rig.run(recorder)
    locked, switch = rig.true > 6, 10 + leap
    assert set(rig.states[locked]) == {"locked"}
    is_after = np.round(rig.true, 2) >= switch
    assert (rig.stamps - rig.true)[locked] == pytest.approx(-leap * is_after[locked], abs=1e-3)
    assert [status.leap_occurred for status in rig.statuses] == list(leap * is_after)
    is_pending = np.array([status.leap_pending == leap for status in rig.statuses])
    assert not is_pending[is_after].any()
    assert is_pending[~is_after & (rig.true > (0 if is_announced else 10.1))].all()
    assert "was set" not in rig.said
    assert_replays_the_same(pmu)
    assert next(Path("rec").glob("*.cfg")).read_text().split()[-1].endswith(",1" if leap > 0 else ",2")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.mostly_slow(every=3)
def test_the_hosts_clock_corrects_a_resonator(pmu, seed):
    rig = Rig(65, seed, 0.005 * (-1) ** seed, settings={"clock": "host"}).run(recorder)
    errors = np.abs(rig.reports["frequency"] - FREQUENCY)
    assert errors[rig.true > 60].max() < 1e-3
    assert (errors <= rig.reports["frequency_bound"]).all()
    assert not rig.reports["quality"][rig.true > 15].any()
    assert rig.events == []
    assert_replays_the_same(pmu)
    assert comtrade.load(str(next(Path("rec").glob("*.cfg")))).cfg.sample_rates[0][0] == pytest.approx(
        RATE * (1 + rig.rate_error), rel=2e-5
    )


@pytest.mark.parametrize("rate_error", [-0.04, 0.04, -0.5])
def test_a_wrong_rate_that_is_not_corrected_gives_no_good_report_and_no_alarm(pmu, rate_error):
    rig = Rig(10, rate_error=rate_error).run(recorder)
    assert rig.reports["quality"].all()
    assert rig.events == []
    assert rig.said.count("--clock host corrects") == 1
    if abs(rate_error) < 0.1:
        assert (np.abs(rig.reports["frequency"] - FREQUENCY) <= rig.reports["frequency_bound"]).all()
        pmu("analyze", "rec", "--clock", "host", "--reports", "r.csv")
        assert read_reports("r.csv")["frequency"][-1] == pytest.approx(FREQUENCY, abs=0.01)


@pytest.mark.parametrize("has_pps", [False, True])
@pytest.mark.parametrize("is_reset", [False, True])
@pytest.mark.parametrize("change", [0.012, -0.05])
@pytest.mark.mostly_slow(every=4)
def test_a_change_of_rate_is_noticed_within_three_seconds_even_after_minutes(pmu, change, is_reset, has_pps):
    rig = Rig(56, rate_changes=[(50, change)], resets=[(49.5, 0.5)] * is_reset, has_pps=has_pps).run(recorder)
    assert not rig.reports["quality"][(rig.true > 6) & (rig.true < 49)].any()
    late = rig.reports[rig.true > 53]
    assert len(late) > 100
    assert late["quality"].all()
    assert (np.abs(late["frequency"] - FREQUENCY) <= late["frequency_bound"]).all()
    assert rig.said.count("The measured sample rate is about") == 1
    assert all(event.end is not None for event in rig.events)
    assert_replays_the_same(pmu)


def test_each_new_rate_is_told_and_the_stated_one_is_good_again():
    rig = Rig(22, rate_changes=[(4, 0.03), (9, -0.02), (14, 0)]).run()
    told = re.findall(r"sample rate is about (\S+) S/s", rig.said)
    assert [float(rate) for rate in told] == pytest.approx([1030, 980], rel=0.005)
    assert not rig.reports["quality"][rig.true > 17].any()


def test_a_board_that_comes_back_far_faster_is_not_taken_for_a_backlog_for_ever():
    rig = Rig(14, rate_changes=[(6, 0.3)], resets=[(5.5, 0.5)]).run()
    assert rig.reports["quality"][rig.true > 6].all()
    assert float(re.findall(r"sample rate is about (\S+) S/s", rig.said)[-1]) == pytest.approx(1300, rel=0.02)


def test_a_scenario_rehearses_the_hosts_clock(pmu):
    Path("s.toml").write_text("duration = 10\nsample_rate = 1600\nclock = { error_ppm = 5000 }")
    pmu("monitor", "sim:s.toml", "--headless", "--speed", "max", "--clock", "host", "--record", "rec")
    assert read_reports("rec/reports.csv")["frequency"][-1] == pytest.approx(50, abs=1e-4)
    assert_replays_the_same(pmu)
    pmu("convert", "rec", "c.cfg")
    assert "no effect" in pmu("analyze", "c.cfg", "--clock", "host", "--reports", "r.csv").err
    assert read_reports("r.csv")["frequency"][-1] == pytest.approx(50, abs=1e-4)


def test_a_locked_recording_tells_another_reader_its_true_rate_start_and_quality(pmu):
    Path("s.toml").write_text("duration = 30\nstart_utc = 2026-01-01T00:00:00.2Z\nclock = { error_ppm = 100 }\n[pps]\n")
    pmu("monitor", "sim:s.toml", "--pps", "PPS", "--headless", "--speed", 30, "--record", "rec")
    (path,) = Path("rec").glob("*.cfg")
    record = comtrade.load(str(path))
    assert record.cfg.sample_rates[0][0] == pytest.approx(6400.64, rel=1e-7)
    assert abs(record.start_timestamp.timestamp() % 1 - 0.5) == pytest.approx(0.5, abs=2e-6)
    assert path.read_text().split()[-1] == "0,0"
    assert "arning" not in pmu("analyze", path, "--reports", "r.csv").err
    assert read_reports("r.csv")["frequency"][-1] == pytest.approx(50, abs=1e-4)


def test_a_clock_log_of_four_columns_still_dates_its_recording(pmu):
    Rig(3).run(recorder)
    Path("rec/clock.csv").write_text("index,seconds,rate,frequency_scale\n1000.0,11.0,1000.0,1.0\n")
    pmu("analyze", "rec", "--reports", "r.csv")
    row = next(row for row in read_rows("r.csv") if float(row["time"]) == 2)
    assert (row["utc"][11:], row["utc_error"]) == ("12:00:12.000000Z", "")
