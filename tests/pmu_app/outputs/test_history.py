import contextlib
import dataclasses
import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import time
from datetime import datetime
from html.parser import HTMLParser
from pathlib import Path

import comtrade
import numpy as np
import pytest

from drivers.device import Channel, DeviceInfo
from pmu_app.outputs.disk import outage
from pmu_app.outputs.history.reader import acknowledge
from pmu_app.outputs.history.trend_tables import TrendTables
from pmu_app.quantities import intervals
from pmu_app.results.seconds import SecondAggregator
from tests.support.common import ROOT, SAMPLES, measure, needs_linux, read_rows, start_pmu, times, wave

FAST = ("monitor", "sim:s.toml", "--headless", "--speed", "max", "--history", "h", "--duration")
GRID = """
sample_rate = 3200
start_utc = 2025-05-06T07:09:55.25Z
amplitudes_pu = [1, 1, 0.97]
frequency_change = [{ start = 0, to = 50.2, duration = 20 }]
harmonic = [{ order = 5, level_pu = 0.04 }, { order = 7, level_pu = 0.03 }]
sag = [{ start = 8, duration = 0.3, level_pu = 0.5, phases = "A" }]
dropout = [{ start = 12, duration = 0.5 }]
load = [{ current = 10, lag = 60, harmonic = [{ order = 3, level_pu = 0.2 }] }]
"""


def numbers(row, *names):
    return [float(row[name]) for name in names]


def exported(pmu, *options, folder="h"):
    out = pmu("history", folder, "--events", "e.csv", "--trends", "t.csv", *options).out
    return out, read_rows("e.csv"), read_rows("t.csv")


def test_each_second_and_ten_minutes_have_the_values_of_the_formula(pmu):
    Path("s.toml").write_text(GRID)
    pmu(*FAST, 20, "--events", "log.csv")
    out, events, seconds = exported(pmu)
    assert [row["utc"][11:] for row in seconds[::10]] == ["07:09:55Z", "07:10:05Z", "07:10:15Z"]
    assert [float(row["covered"]) for row in seconds] == [0.75, *[1] * 11, 0.5, *[1] * 7, 0.25]
    # This second lasts from 2.75 to 3.75 s of the ramp, and its last report is at 3.73 s.
    row, true_rms = seconds[3], 230 * np.hypot(1, 0.05)
    assert numbers(row, "frequency_min", "frequency_mean", "frequency_max") == pytest.approx(
        [50.0275, 50.0324, 50.0373], abs=5e-4
    )
    assert numbers(row, "va_rms_min", "va_rms_max", "ia_rms_mean") == pytest.approx(
        [true_rms, true_rms, 10 * np.hypot(1, 0.2)], rel=5e-4
    )
    assert numbers(row, "va_thd_mean", "ib_thd_mean", "unbalance_mean") == pytest.approx([5, 20, 1 / 0.99], rel=2e-3)
    power = 2300 * (2 + 0.97**2)
    assert numbers(row, "p_mean", "q_mean", "good", "quality") == pytest.approx(
        [power / 2, power * 0.75**0.5, 1, 0], rel=1e-3
    )
    assert numbers(seconds[8], "va_rms_min", "va_thd_max") == pytest.approx([true_rms / 2, 5], rel=3e-3)
    assert float(seconds[8]["good"]) < 1
    logged = read_rows("log.csv")
    assert [{name: row[name] for name in logged[0]} for row in events] == logged
    assert "97.50 % of the period has samples" in out

    first, second = exported(pmu, "--interval", 600)[2]
    assert [(row["utc"][11:], row["seconds"]) for row in (first, second)] == [
        ("07:00:00Z", "600"),
        ("07:10:00Z", "600"),
    ]
    assert numbers(first, "covered", "frequency_mean") == pytest.approx([4.75 / 600, 50.0237], rel=1e-5)
    assert numbers(second, "va_rms_min", "frequency_max") == pytest.approx([true_rms / 2, 50.2], rel=3e-3)


def test_a_period_is_chosen_in_any_zone(pmu):
    Path("s.toml").write_text(GRID)
    pmu(*FAST, 20)
    _, events, seconds = exported(pmu, "--from", "2025-05-06T09:10:03.4+02:00", "--to", "2025-05-06 07:10:06")
    assert ([row["kind"] for row in events], len(seconds)) == (["sag"], 3)
    assert "It runs from 2025-05-06 07:09:55" in pmu("history", "h", "--to", "2025-05-06", status=2).err
    assert "--from 'May'" in pmu("history", "h", "--from", "May", status=2).err


def test_an_event_keeps_its_very_samples(pmu):
    Path("s.toml").write_text("sag = [{ start = 1, duration = 0.1, level_pu = 0.5 }]")
    pmu(*FAST, 2, "--scale", 2)
    (event,) = exported(pmu, "--event-captures", "waves")[1]
    capture, t = comtrade.load(str(next(Path("waves").glob("*Z-sag.cfg")))), times(2)
    first, expected = (
        round((float(event["start"]) - 0.2) * 6400),
        2 * wave(t, rms=230 * np.where((t >= 1) & (t < 1.1), 0.5, 1)[:, None]),
    )
    np.testing.assert_allclose(np.transpose(capture.analog), expected[first : first + capture.total_samples], atol=1e-3)
    assert capture.trigger_timestamp == datetime.fromisoformat(event["utc"][:-1])


def test_clipped_and_flagged_values_are_left_out(pmu):
    Path("s.toml").write_text("clip_pu = 1.1\nsag = [{ start = 1.9, duration = 1.2, level_pu = 1.5 }]")
    pmu(*FAST, 5)
    row = exported(pmu)[2][2]
    assert [row[name] for name in ("frequency_mean", "va_rms_max", "va_thd_mean", "good", "covered")] == [
        "",
        "",
        "",
        "0",
        "1",
    ]
    assert int(row["quality"]) & 4


def test_a_step_between_two_rare_reports_is_not_taken_for_distortion(pmu):
    Path("s.toml").write_text("sag = [{ start = 1.5, duration = 0.013, level_pu = 0.3 }]")
    pmu(*FAST, 3, "--report-rate", 1)
    row = exported(pmu)[2][1]
    assert (float(row["va_rms_min"]) < 180, float(row["va_thd_max"]) < 0.01) == (True, True)


def _seconds(updates, info):
    meter = SecondAggregator(info)
    return [*map(meter.handle, updates), meter.finish()]


def test_the_seconds_do_not_depend_on_the_blocks_and_follow_a_step_of_the_clock():
    info = DeviceInfo(
        "test", 2000, tuple(map(Channel, "abc")), start_utc_ns=1_700_000_000_123_000_000, nominal_voltage=230
    )
    volts = wave(times(8, 2000), 50.1, harmonics=[(3, 0.02)], snr_db=50)
    whole = intervals.joined(_seconds(measure(volts, info=info)[2], info))
    updates = measure(volts, info=info, splits=random.Random(1).sample(range(16_000), 300))[2]
    split = intervals.joined(_seconds(updates, info))
    assert (whole.starts - 1_700_000_000).tolist() == (split.starts - 1_700_000_000).tolist() == [*range(9)]
    np.testing.assert_allclose(split.rows, whole.rows, rtol=1e-5)
    for step_s in (3600, -3600):
        stepped = [
            dataclasses.replace(each, end_utc_ns=each.end_utc_ns + step_s * 10**9, utc_ns=each.utc_ns + step_s * 10**9)
            for each in updates[150:]
        ]
        found = intervals.joined(_seconds([*updates[:150], *stepped], info))
        assert (len(found.starts), found.rows[:, intervals.COVERED].sum()) == (10, pytest.approx(8))


def test_a_history_goes_on_across_restarts_and_a_replay_doubles_nothing(pmu):
    Path("s.toml").write_text(
        "sample_rate = 800\nsag = [{ start = 1, duration = 0.1, level_pu = 0.5 }, { start = 9, level_pu = 0.8 }]"
    )
    for start in ("2025-01-01T00:00:00", "2025-01-01T00:00:30", "2025-01-01T00:00:00"):
        err = pmu(*FAST, 10, "--start-time", start).err
    assert "has this time already" in err
    out, events, seconds = exported(pmu, "--report", "r.html")
    assert [(row["utc"][17:19], row["cut"]) for row in events] == [("01", "0"), ("09", "1"), ("31", "0"), ("39", "1")]
    assert (len(seconds), "50.00 % of the period has samples" in out) == (20, True)
    assert "<td>2025-01-01 00:00:10</td><td>2025-01-01 00:00:30</td><td>20.00 s</td><td>it was stopped" in Path(
        "r.html"
    ).read_text(encoding="utf-8")
    assert "other units" in pmu(*FAST, 1, "--line-to-line", status=2).err


def test_a_source_without_a_date_never_overlaps_its_earlier_runs(pmu):
    Path("s.toml").write_text("sample_rate = 800\nsag = [{ start = 1, duration = 0.1, level_pu = 0.5 }]")
    pmu(*FAST, 100), pmu(*FAST, 100)
    _, events, seconds = exported(pmu)
    assert (len(events), len(seconds)) == (2, 200)


@needs_linux
@pytest.mark.slow
def test_a_kill_loses_at_most_two_seconds_and_the_history_can_be_read_meanwhile(pmu):
    Path("s.toml").write_text("repeat_every = 1\nsag = [{ start = 0.4, duration = 0.1, level_pu = 0.5 }]")
    moments, shown = random.Random(3), []
    for _ in range(3):
        process = start_pmu("monitor", "sim:s.toml", "--headless", "--history", "h")
        lines = [process.stdout.readline() for _ in range(7)]
        assert "It is running now" in pmu("history", "h").out
        time.sleep(moments.uniform(0, 1))
        process.kill()
        shown.append(
            max(float(line.split()[0]) for line in [*lines, *process.communicate()[0].splitlines()] if line[0] == " ")
        )
    out, events, _ = exported(pmu)
    with contextlib.closing(sqlite3.connect("h/history.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        runs = database.execute("SELECT id, start_utc FROM runs").fetchall()
    stored = [datetime.fromisoformat(row["utc"]).timestamp() for row in read_rows("t.csv")]
    for (run, start), shown_s in zip(runs, shown, strict=True):
        # The last line was printed up to a second before the kill.
        assert {start + second for second in range(int(shown_s) - 1)} <= set(stored)
        starts = [round(float(row["start"]) - 0.4) for row in events if row["run"] == str(run)]
        assert starts == list(range(max(len(starts), int(shown_s) - 1)))
    assert "ended by a kill" in out


def test_seconds_and_events_wait_while_the_disk_is_full(pmu, monkeypatch):
    add, failures = TrendTables.add, iter([False, True, True, True])

    def add_or_fail(*given):
        repeated = add(*given)
        if next(failures, False):
            raise sqlite3.OperationalError("database or disk is full")
        return repeated

    monkeypatch.setattr(TrendTables, "add", add_or_fail)
    monkeypatch.setattr(outage, "RETRY_S", 0)
    Path("s.toml").write_text("repeat_every = 1\nsag = [{ start = 0.4, duration = 0.1, level_pu = 0.5 }]")
    err = pmu(*FAST, 20, "--speed", 10, status=1).err
    assert all(words in err for words in ("The history has stopped", "disk is full", "written again"))
    _, events, seconds = exported(pmu, "--event-captures", "waves")
    assert (len(events), len(seconds), len(list(Path("waves").glob("*.cfg")))) == (20, 20, 20)


def test_the_report_is_self_contained_and_keeps_names_as_text(pmu):
    # Windows allows no < in a file's name.
    Path(name := "&amp;.toml" if sys.platform == "win32" else "<i>.toml").write_text(GRID)
    pmu("monitor", f"sim:{name}", *FAST[2:], 20, "--set", "stream.station=<script>")
    pmu("history", "h", "--report", "r.html")
    tags, parser = set(), HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.update([tag, *(name for name, _ in attributes)])
    parser.feed(page := Path("r.html").read_text(encoding="utf-8"))
    assert not tags & {"script", "i", "src", "href"}
    assert page.count('<svg role="img"') == 2
    assert all(words in page for words in ("0 inside the envelope (●), and 1 outside", "<td>Va THD</td>", "97.50 %"))


def test_the_sample_of_version_1_opens_and_goes_on(pmu):
    """230 V at 50 Hz with 10 A, and a sag to a half, which was acknowledged."""
    shutil.copytree(SAMPLES / "history-1", "h")
    _, (event,), seconds = exported(pmu, "--event-captures", "waves")
    assert (event["kind"], event["utc"][:19], bool(event["acknowledged"])) == ("sag", "2025-01-02T03:04:06", True)
    assert numbers(seconds[2], "frequency_mean", "vc_rms_mean", "p_mean") == pytest.approx([50, 230, 6900], rel=1e-4)
    assert json.loads(pmu("analyze", "waves", "--json").out)[0]["events"][0]["extreme"] == pytest.approx(115, rel=1e-3)
    Path("s.toml").write_text("sample_rate = 800")
    pmu(*FAST, 2)
    later = exported(pmu, "--interval", 1)[2]
    assert (len(later), version_of("h")) == (5, 2)
    assert [{name: row[name] for name in seconds[0]} for row in later[:3]] == seconds


def version_of(folder):
    with contextlib.closing(sqlite3.connect(f"{folder}/history.sqlite")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def test_looking_at_a_history_of_version_1_does_not_migrate_it(pmu):
    shutil.copytree(SAMPLES / "history-1", "h")
    exported(pmu)
    acknowledge(Path("h"), {1: 5})
    assert version_of("h") == 1


@pytest.mark.parametrize("statement", ["ALTER TABLE", "PRAGMA user_version = 2", "COMMIT"])
def test_a_kill_during_the_migration_loses_nothing(pmu, statement):
    shutil.copytree(SAMPLES / "history-1", "h")
    before = exported(pmu)[1:]
    program = f"""
import os, pathlib, sqlite3
from pmu_app.outputs.history import layout
connect = sqlite3.connect
def watched(*arguments, **keywords):
    database = connect(*arguments, **keywords)
    database.set_trace_callback(lambda text: {statement!r} in text and os._exit(9))
    return database
sqlite3.connect = watched
layout.open_to_write(pathlib.Path("h"), creates=True)
"""
    assert subprocess.run([sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": str(ROOT)}).returncode == 9
    assert (exported(pmu)[1:], version_of("h")) == (before, 1)
    Path("s.toml").write_text("sample_rate = 800")
    pmu(*FAST, 2)
    assert (len(exported(pmu, "--interval", 1)[2]), version_of("h")) == (5, 2)


def test_the_sample_of_version_2_opens(pmu):
    """230 V at 50 Hz, and 10 A with a fifth harmonic of 4 %."""
    shutil.copytree(SAMPLES / "history-2", "h")
    found = numbers(exported(pmu)[2][1], "frequency_mean", "vc_rms_mean", "ia_thd_mean", "ic_distortion_mean")
    assert found == pytest.approx([50, 230, 4, 4], rel=2e-3)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(b"time,a\n" * 1000), "damaged or no history"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (
            lambda path: sqlite3.connect(path).executescript("PRAGMA user_version = 3").connection.close(),
            "Update the program",
        ),
        (
            lambda path: sqlite3.connect(path).executescript("PRAGMA application_id = 0").connection.close(),
            "no history of",
        ),
    ],
)
def test_a_file_that_cannot_be_read_is_named_and_left_alone(pmu, spoil, words):
    path = Path(shutil.copytree(SAMPLES / "history-1", "h"), "history.sqlite")
    spoil(path)
    before = path.read_bytes()
    Path("s.toml").write_text("sample_rate = 800")
    assert words in pmu("history", "h", status=2).err
    assert words in pmu(*FAST, 1, status=2).err
    assert path.read_bytes() == before


def percentiles_of(out, name):
    (row,) = [line for line in out.splitlines() if line.startswith(name)]
    return [float(cell) for cell in row.removeprefix(name).split()[::2]]


def test_a_long_period_has_nothing_from_beyond_its_edges_and_names_the_time_around_its_runs(pmu):
    first = "sample_rate = 800\nstart_utc = 2025-01-01T00:00:00Z\nsag = [{ start = 3, duration = 5, level_pu = 0.5 }]"
    for scenario, seconds in ((first, 30), ("sample_rate = 800\nstart_utc = 2025-01-03T00:00:00Z", 10)):
        Path("s.toml").write_text(scenario)
        pmu(*FAST, seconds)
    out = pmu("history", "h", "--from", "2025-01-01T00:00:10").out
    assert "ten-minute means" in out
    assert percentiles_of(out, "Va RMS") == pytest.approx([230] * 7, abs=0.05)
    # The first ten minutes have 30 of the 40 seconds, and a mean of 230 V less 115 V for a sixth of them.
    whole = pmu("history", "h", "--from", "2024-12-31", "--to", "2025-01-04", "--report", "r.html").out
    assert percentiles_of(whole, "Va RMS") == pytest.approx([115, *[230 - 115 / 6] * 3, *[230] * 3], abs=0.2)
    page = Path("r.html").read_text(encoding="utf-8")
    assert (page.count("the history had not begun"), page.count("it was stopped")) == (1, 2)

    with contextlib.closing(sqlite3.connect("h/history.sqlite")) as database, database:
        database.execute("DELETE FROM seconds")
    assert "whole ten minutes: 2025-01-01 00:00:00 to" in pmu("history", "h", "--from", "2025-01-01T00:00:10").out
    assert "whole ten minutes" not in pmu("history", "h").out


def test_an_outage_has_no_power(pmu):
    Path("s.toml").write_text(
        "load = [{ current = 10 }]\nsag = [{ start = 1, duration = 3, level_pu = 0 }]\nsnr_db = 70"
    )
    pmu(*FAST, 6)
    lowest, *_, highest = percentiles_of(pmu("history", "h").out, "P ")
    assert (lowest, highest) == pytest.approx((0, 6900), abs=2)
