"""`monitor` and `history`, and a user's estimator in a live run, a recording and the commands."""

import gc
import json
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from tests.support import own
from tests.support.common import read_rows
from tests.support.own import after, fit


def sags(**keys):
    return pmu_app.scenario(sag=[{"start": at, "duration": 0.2, "level_pu": 0.5} for at in (1, 3)], **keys)


def running_threads():
    return [thread.name for thread in threading.enumerate() if thread.name.startswith("pmu ")]


@pytest.fixture(autouse=True)
def _nothing_is_left_running():
    before = running_threads()
    yield
    assert running_threads() == before


def test_the_updates_are_the_analysis_in_pieces(capsys):
    scenario = sags(duration=4)
    with pmu_app.monitor(scenario, speed=8) as run:
        updates = list(run)
        assert (run.sample_rate, run.channels) == (6400, ["Va", "Vb", "Vc"])
    whole = pmu_app.analyze(scenario)
    assert len(updates) > 2
    assert np.concatenate([each.reports for each in updates]).tobytes() == whole.reports.tobytes()
    volts = np.concatenate([each.voltages for each in updates])
    assert volts == pytest.approx(scenario.voltages[: len(volts)], abs=1e-4)
    told = [event for each in updates for event in each.events]
    assert [event for event in told if event.duration] == whole.events == run.events
    assert len(told) <= 4
    assert run.summary["reports"] == len(whole.reports)
    assert capsys.readouterr() == ("", "")


def leave_by_break(run):
    with run:
        for _ in run:
            break


def leave_by_interrupt(run):
    with pytest.raises(KeyboardInterrupt), run:
        next(iter(run))
        raise KeyboardInterrupt


def leave_a_bare_loop(run):
    for _ in run:
        break


def forget_it(run):
    next(iter(run.__enter__()))


@pytest.mark.parametrize("speed", [1, "max"])
@pytest.mark.parametrize("leave", [leave_by_break, leave_by_interrupt, leave_a_bare_loop, forget_it])
def test_any_way_out_stops_the_run_and_closes_its_recording(leave, speed):
    leave(pmu_app.monitor("sim:steady", speed=speed, record="rec", buffer=1))
    gc.collect()
    assert json.loads(Path("rec/recording.json").read_text())["end_index"] > 0


def test_a_slow_loop_is_told_what_it_lost_and_loses_no_event():
    with (
        pytest.warns(pmu_app.PmuWarning, match=r"too slow, and has lost \d+ report"),
        pmu_app.monitor(sags(duration=5), speed=10, buffer=0.5, reports="r.csv") as run,
    ):
        while len(read_rows("r.csv")) < 240:
            time.sleep(0.1)
        updates = list(run)
    assert sum(len(each.reports) + each.lost_reports for each in updates) == len(read_rows("r.csv"))
    assert updates[0].lost_seconds == pytest.approx(updates[0].reports["time"][0], abs=0.06)
    assert [round(event.start) for event in updates[0].events] == [1, 3]


def test_at_full_speed_the_source_waits_for_a_slow_loop():
    times = []
    for update in pmu_app.monitor("sim:steady", duration=20, speed="max", buffer=0.5):
        times += update.reports["time"].tolist()
        time.sleep(0.01)
    assert times == pytest.approx(np.arange(2, 999) / 50)


def test_mistakes_are_refused_at_the_call_and_a_run_is_used_once():
    for keywords in ({"speed": 0}, {"duration": -1}, {"estimator": "fft"}, {"source": "absent.cfg"}, {"buffer": "a"}):
        with pytest.raises(pmu_app.InputError):
            pmu_app.monitor(**keywords)
    with pytest.raises(pmu_app.InputError, match="absent"), pmu_app.monitor("serial:absent"):
        pass
    run = pmu_app.monitor(duration=0.1, speed="max")
    list(run)
    with pytest.raises(pmu_app.InputError, match="has ended"):
        list(run)


def spin():
    while True:
        pass


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: None, "returned None"),
        (lambda: time.sleep(0.1) or (np.ones(3), 50.0), "is too slow"),
        (spin, "is too slow"),
    ],
)
@pytest.mark.mostly_slow(every=3)
def test_a_failing_estimator_is_named_and_ends_no_recording(fault, words):
    with (
        pytest.warns(pmu_app.PmuWarning) as caught,
        pmu_app.monitor(sags(duration=4), estimator=after(20, fault), speed=2, record="rec") as run,
    ):
        reports = np.concatenate([each.reports for each in run])
    (text,) = [text for each in caught if "has taken over" in (text := str(each.message))]
    assert text.startswith("The estimator fickle, at line ")
    assert f"own.py, {words}" in text
    assert reports["time"] == pytest.approx(np.arange(3, 199) / 50)
    assert (reports[-1]["quality"], reports[-1]["va_rms"]) == (0, pytest.approx(230))
    assert ([each["name"] for each in run.summary["estimators"]], len(run.events)) == (["fickle", "pm-class"], 2)
    assert "by fickle, then pm-class from 0." in repr(run)
    assert run.problems == [text]
    recorded = pmu_app.read(run.recording)
    assert recorded.voltages == pytest.approx(sags(duration=4).voltages, abs=1e-4)
    time.sleep(0.2)


def test_a_recording_never_runs_its_estimator_unless_that_is_named_again(pmu):
    Path("recorded.py").write_text(own.FILE)
    named = ("--estimator", "recorded.py:dft")
    live = ("monitor", "sim:steady", "--headless", "--duration", 1, "--speed", "max")
    assert "by recorded.py:dft" in pmu(*live, *named, "--set", "tuning.gain=1.002", "--record", "rec").out
    Path("ran").unlink()
    for command in (("analyze", "rec"), ("monitor", "rec", "--headless", "--speed", "max")):
        done = pmu(*command)
        assert "by pm-class" in done.out
        assert "made with the estimator recorded.py:dft" in done.err
    assert not Path("ran").exists()
    again = json.loads(pmu("analyze", "rec", *named, "--json").out)
    assert (again["va_rms"]["mean"], again["warnings"]) == (pytest.approx(230 * 1.002), [])

    list(pmu_app.monitor("sim:steady", estimator=fit, duration=0.5, speed="max", record="api"))
    with pytest.warns(pmu_app.PmuWarning, match="made with the estimator least_squares"):
        assert pmu_app.analyze("api").summary["estimator"] == "pm-class"


def test_a_settings_file_runs_no_code_but_keeps_its_tuning(pmu):
    Path("configured.py").write_text(own.FILE)
    Path("c.toml").write_text('estimator = "configured.py:dft"\ntuning.gain = 1.003')
    assert "name it with --estimator" in pmu("analyze", "sim:kf-sag", "--config", "c.toml", status=2).err
    assert not Path("ran").exists()
    result = pmu_app.analyze("sim:steady", duration=1, config="c.toml", estimator="configured.py:dft")
    assert result.reports["va_rms"] == pytest.approx(230 * 1.003)


def test_the_commands_name_a_fault_and_go_on_where_they_record(pmu):
    Path("mine.py").write_text(own.FILE)
    broken = ("--estimator", "mine.py:dft", "--set", "tuning.gain=-1")
    words = "mine.py:dft, at line 10 of mine.py, raised RuntimeError: no such gain"
    assert words in pmu("analyze", "sim:kf-sag", *broken, status=2).err
    assert words in pmu("conformance", *broken, status=2).err
    done = pmu("monitor", "sim:kf-sag", "--headless", "--speed", "max", "--record", "rec", *broken, status=1)
    assert words in done.err
    assert len(pmu_app.read("rec")) == 6400
    assert "those of pm-class" in pmu("conformance", *broken, "--quantity", "current", status=2).err


@pytest.mark.slow
def test_other_processes_get_the_estimators_file(pmu):
    Path("mine.py").write_text(own.FILE)
    done = pmu("analyze", "sim:kf-sag", "sim:dc-static", "--jobs", 2, "--json", "--estimator", "mine.py:dft")
    assert [each["estimator"] for each in json.loads(done.out)] == ["mine.py:dft"] * 2


def test_a_history_gives_what_the_command_exports(pmu):
    for start in ("2026-03-01T12:00:00Z", "2026-03-01T12:00:10Z"):
        list(pmu_app.monitor(sags(duration=4), speed="max", start_time=start, history="site"))
    printed = pmu("history", "site", "--from", "2026-03-01T12:00:02", "--trends", "t.csv").out
    period = pmu_app.history("site", start="2026-03-01T13:00:02+01:00")
    assert repr(period) == printed.rstrip()
    table, rows = period.to_pandas(), read_rows("t.csv")
    assert [each.strftime("%Y-%m-%dT%H:%M:%SZ") for each in table.index] == [row["utc"] for row in rows]
    assert list(table.columns) == list(rows[0])[2:]
    assert table.va_rms_min.tolist() == pytest.approx([float(row["va_rms_min"]) for row in rows])
    assert table.va_rms_min.min() == pytest.approx(115, rel=1e-3)
    assert [event.utc.second for event in period.events] == [3, 11, 13]
    assert [(start.second, end.second) for start, end, _ in period.downtimes] == [(4, 10)]
    times, hertz = period.plot("h.png").axes[0].lines[0].get_data()
    seconds = (times - np.datetime64("2026-03-01T12:00")) / np.timedelta64(1, "s")
    (gap,) = np.flatnonzero(np.isnan(hertz))
    assert seconds[[0, gap - 1, gap + 1, -1]].tolist() == [2, 4, 10, 14]
    with pytest.raises(pmu_app.InputError, match="nothing in that period"):
        pmu_app.history("site", start=period.end.replace(year=2027))
    Path("site").rename("moved")
