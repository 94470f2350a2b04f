import json
import shutil
import sqlite3
from pathlib import Path
from unittest.mock import Mock

import pytest

from pmu_app.engine.recording_layout import load_knots
from pmu_app.measurement.clock.host import HostKnot
from pmu_app.outputs.disk.budget import Budget
from pmu_app.outputs.recording.clock_log import ClockLog
from tests.support.common import read_rows

CHATTER = (
    "sample_rate = 3200\nsnr_db = 60\nrepeat_every = 0.5\nsag = [{ start = 0.3, duration = 0.05, level_pu = 0.6 }]"
)
FAST = ("monitor", "sim:s.toml", "--headless", "--speed", "max", "--set", "service.quiet=true", "--duration")
OUTPUTS = (
    "--record", "out/rec", "--history", "out/history", "--reports", "out/r.csv", "--events", "out/e.csv",
    "--event-captures", "out/captures", "--set", "recording.event_captures=true",
)  # fmt: skip


def megabytes(folder="out"):
    size = 0
    for path in Path(folder).rglob("*"):
        try:
            size += path.stat().st_size * path.is_file()
        except FileNotFoundError:
            continue
    return size / 1e6


@pytest.mark.slow
def test_one_budget_holds_for_all_outputs_across_restarts_and_events_go_last(pmu, monkeypatch):
    Path("s.toml").write_text(CHATTER)
    Path("out").mkdir()
    sizes, make_room = [], Budget._make_room
    monkeypatch.setattr(Budget, "_make_room", lambda *given: (sizes.append(megabytes()), make_room(*given))[1])
    for _ in range(3):
        err = pmu(*FAST, 40, *OUTPUTS, "--set", "recording.max_megabytes=2").err
        assert "To stay under 2 MB" in err
    assert 1.4 < max(*sizes, megabytes()) <= 2
    assert sum(len(read_rows(path)) for path in Path("out").glob("e*.csv")) == 240
    assert "240 sag" in pmu("history", "out/history").out
    assert "The cap on disk use has removed them" in pmu("analyze", "out/rec", status=2).err
    with sqlite3.connect("out/history/history.sqlite") as database:
        query = "SELECT id IN (SELECT event FROM waveforms) FROM events ORDER BY utc"
        has_waveform = [has for (has,) in database.execute(query)]
    assert (has_waveform[0], has_waveform[-1]) == (False, True)


def test_only_what_was_written_under_a_budget_is_removed(pmu):
    Path("s.toml").write_text(CHATTER)
    budget = ("--set", "recording.max_megabytes=1")
    pmu(*FAST, 5, "--record", "rec")
    pmu(*FAST, 5, "--record", "rec", *budget)
    Path("rec-2/removable.txt").unlink()
    pmu(*FAST, 5, "--record", "rec-9", *budget)
    pmu("simulate", "steady", "mine.cfg", "--duration", 1)
    kept = {path: path.read_bytes() for path in Path().rglob("*.*") if path.is_file()}
    assert "To stay under" in pmu(*FAST, 30, "--record", "rec", "--event-captures", ".", *budget).err
    assert {path: path.read_bytes() for path in kept} == kept


@pytest.mark.slow
def test_a_history_that_outgrows_its_budget_loses_its_oldest_events_with_a_warning(pmu):
    Path("s.toml").write_text(CHATTER.replace("3200", "400").replace("0.5\n", "0.15\n").replace("0.3", "0.1"))
    short = ("--set", "recording.before_event_s=0", "--set", "recording.after_event_s=0", "--nominal-voltage", 230)
    err = pmu(*FAST, 900, "--history", "out", "--events", "e.csv", "--set", "recording.max_megabytes=1", *short).err
    assert "warning: To stay under 1 MB" in err
    assert megabytes() <= 1
    pmu("history", "out", "--events", "kept.csv")
    starts = [float(row["start"]) for row in read_rows("kept.csv") if row["kind"] == "sag"]
    assert starts[0] > 10
    assert starts[-1] > 899
    assert len(starts) == round((starts[-1] - starts[0]) / 0.15) + 1


CLOCKED = (
    "sample_rate = 400\nstart_utc = 2026-01-01T00:00:00Z\nclock = { error_ppm = 50 }\nrepeat_every = 100\n"
    "sag = [{ start = 50, duration = 0.2, level_pu = 0.6 }]"
)


def test_the_clock_log_goes_with_its_samples_and_dates_the_rest_as_a_whole_one_does(pmu):
    Path("s.toml").write_text(CLOCKED)
    run = (*FAST, 600, "--clock", "host", "--report-rate", 5)
    pmu(*run, "--record", "whole")
    pmu(*run, "--record", "rec", "--set", "recording.max_megabytes=1")
    first_kept = json.loads(Path("rec/recording.json").read_text())["removed_before"]
    kept, whole = read_rows("rec/clock.csv"), read_rows("whole/clock.csv")
    assert kept == whole[-len(kept) :]
    assert first_kept - 400 * 100 < float(kept[0]["index"]) <= first_kept
    assert first_kept > 400 * 450
    pmu("analyze", "rec", "--reports", "trimmed.csv")
    shutil.copy("whole/clock.csv", "rec")
    pmu("analyze", "rec", "--reports", "again.csv")
    assert len(read_rows("again.csv")) > 100
    assert Path("trimmed.csv").read_bytes() == Path("again.csv").read_bytes()


def test_a_trim_that_fails_loses_no_knot_and_is_made_later(monkeypatch):
    log = ClockLog(Path(), Budget(), None)
    log.take(HostKnot(index, index / 400, 400) for index in range(0, 500, 100))
    log.write()
    with monkeypatch.context() as held_open:
        held_open.setattr(Path, "replace", Mock(side_effect=PermissionError(13, "Access is denied")))
        log.trim(250)
    assert [knot.sample for knot in load_knots(Path(), [])] == [0, 100, 200, 300, 400]
    for index, expected in ((250, [200, 300, 400]), (300, [300, 400]), (900, [400])):
        log.trim(index)
        assert [knot.sample for knot in load_knots(Path(), [])] == expected
    assert [path.name for path in Path().iterdir()] == ["clock.csv"]


@pytest.mark.parametrize("burden", ["a file of the user's", "a damaged manifest", "many short runs"])
@pytest.mark.mostly_slow(every=3)
def test_nothing_in_a_recording_crowds_out_the_events(pmu, burden):
    Path("s.toml").write_text(CLOCKED)
    Path("out").mkdir()
    budget = ("--record", "out/rec", "--report-rate", 5, "--set", "recording.max_megabytes=1")
    for seconds in (0.01, 0.01 if burden == "many short runs" else 40):
        pmu(*FAST, seconds, *budget)
    folders = {"history", "rec", "rec-3"}
    if burden == "a file of the user's":
        Path("out/rec-2/photo.jpg").write_bytes(bytes(2_000_000))
        folders.add("rec-2")
    elif burden == "a damaged manifest":
        Path("out/rec-2/recording.json").write_text("")
        for index in range(1, 20):
            Path(f"out/rec-2/segment-{index:015d}.dat").write_bytes(bytes(50_000))
    else:
        Path("out/rec-2/.reports.csv.lock").touch()
        for number in range(3, 400):
            shutil.copytree("out/rec-2", f"out/rec-{number}")
        folders = {"history", "rec", "rec-400"}
    err = pmu(*FAST, 300, *budget, "--history", "out/history").err
    assert "warning" not in err.replace(f"warning: {Path('out/rec')} is not empty", "")
    assert "3 sag" in pmu("history", "out/history").out
    assert {path.name for path in Path("out").iterdir()} == folders
    assert [path.name for path in Path("out").glob("rec-2/*")] == ["photo.jpg"] * ("rec-2" in folders)
    assert megabytes() <= 1 + 2 * ("rec-2" in folders)


def test_a_later_run_has_a_higher_number_though_the_budget_has_cleared_a_lower_one(pmu):
    Path("s.toml").write_text(CLOCKED)
    run = ("--record", "rec", "--report-rate", 5, "--set", "recording.max_megabytes=1")
    for seconds in (1, 1, 200, 1):
        pmu(*FAST, seconds, *run)
    assert sorted(path.name for path in Path().glob("rec*")) == ["rec", "rec-3", "rec-4"]
    shutil.rmtree("rec")
    assert "Recording to rec." in pmu(*FAST, 1, *run).err
