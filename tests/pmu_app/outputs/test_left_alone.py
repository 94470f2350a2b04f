"""A monitor that nobody looks after: a disk that is full, slow or damaged, and a budget that has run out."""

import contextlib
import errno
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import pytest

from pmu_app.engine import output
from pmu_app.engine.sources import make_source
from pmu_app.jobs.run import Request, Run
from pmu_app.outputs.disk import outage
from pmu_app.settings.model import Settings
from tests.support.common import ROOT, SAMPLES, Collector, read_rows, wait_until
from tests.support.servers import WebServer, free_port

SAGS = """
start_utc = 2025-03-04T05:06:07Z
sample_rate = 1600
snr_db = 60
repeat_every = 1
sag = [{ start = 0.5, duration = 0.1, level_pu = 0.5 }]
"""
FAST = ("monitor", "sim:s.toml", "--headless", "--speed", "max", "--set", "service.quiet=true", "--duration")
SERVICE = ("--set", "service.wait_for_device=true")


@pytest.fixture(autouse=True)
def _scenario(_own_folders):
    Path("s.toml").write_text(SAGS)


def test_a_service_with_a_damaged_history_still_sends_its_alarms(pmu):
    Path("h").mkdir()
    Path("h/history.sqlite").write_bytes(damaged := b"\0" * 8192)
    with WebServer() as server:
        said = pmu(*FAST, 3, *SERVICE, "--history", "h", "--webhook", server.url, status=1)
    assert "The history has stopped, and goes on when it can" in said.err
    assert len({event["id"] for post in server.posts for event in post["events"]}) == said.out.count("for 1") / 2 == 3
    assert Path("h/history.sqlite").read_bytes() == damaged


@pytest.mark.parametrize("trouble", ["a full disk", "a disk that is not mounted"])
def test_a_service_opens_its_outputs_once_it_can_and_has_kept_the_events(pmu, monkeypatch, trouble):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(outage, "RETRY_S", 0.05)
    settings = Settings(history={"folder": "disk/h"}, service={"wait_for_device": True})
    request = Request(None, Path("disk/r.csv"), Path("disk/e.csv"), Path("disk/waves"), Path("disk/rec"))
    with monkeypatch.context() as patches:
        if trouble == "a full disk":
            patches.setattr(Path, "mkdir", no_space)
        else:
            Path("disk").touch()
        run = Run(make_source("sim:s.toml", settings, 5), request)
        run.pipeline.attach("test", seen := Collector())
        run.pipeline.start()
        wait_until(lambda: len(seen.events) > 3)
        assert len(run.pipeline.output_problems) == 5
    try:
        with contextlib.suppress(OSError):
            Path("disk").unlink()
        wait_until(lambda: run.recorder and run.standing.states() == ["history kept"])
        until = len(seen.events) + 2
        wait_until(lambda: len(seen.events) > until)
    finally:
        run.pipeline.stop()
    pmu("history", "disk/h", "--events", "kept.csv")
    assert len(read_rows("kept.csv")) == len(read_rows("disk/e.csv")) == len(seen.events)
    assert len(read_rows("disk/r.csv")) == len(seen.reports)
    assert json.loads(pmu("analyze", "disk/rec", "--json").out)["event_count"] >= 2
    assert list(Path("disk/waves").glob("*.cfg"))


SLOW_DISK = """
import os, sys, time
from pmu_app.cli.main import main
sync = os.fsync
os.fsync = lambda file: (time.sleep(2), sync(file))
sys.exit(main())
"""


@pytest.mark.slow
def test_a_disk_that_is_slow_to_sync_costs_no_samples_at_a_kill_and_is_named(pmu):
    options = ["--record", "rec", "--set", "recording.segment_s=2", "--set", "recording.event_captures=true"]
    command = [sys.executable, "-c", SLOW_DISK, "monitor", "sim:s.toml", "--headless", *options]
    environment, pipes = os.environ | {"PYTHONPATH": str(ROOT)}, {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, encoding="utf-8", **pipes) as process:
        next(line for line in process.stdout if line.split()[0].startswith("7."))
        process.kill()
        assert "A power cut loses that much" in process.stderr.read()
    # Waiting for each sync would have left under 2 s.
    assert json.loads(pmu("analyze", "rec", "--json").out)["duration"] > 6


def test_an_output_that_falls_behind_says_what_a_kill_would_lose(monkeypatch):
    monkeypatch.setattr(output, "LONGEST_LAG_S", 0.1)
    run, slow = Run(make_source("sim:s.toml", Settings()), Request(duration_s=0.6)), Collector()
    slow.handle = lambda update: time.sleep(0.5 * (not run.pipeline.health().signal_s > 0.55))
    run.pipeline.attach("history", slow, is_stored=True)
    run.pipeline.start()
    run.pipeline.finished.wait()
    assert sum("behind, which a kill would lose" in each.text for each in run.pipeline.take_messages()) == 1


def test_events_for_a_dead_server_outlast_a_stop_and_a_kill(pmu):
    dead = ("--history", "h", "--webhook", f"http://127.0.0.1:{free_port()}")
    assert "They wait in" in pmu(*FAST, 2, *dead, status=1).err
    command = [
        sys.executable,
        "-m",
        "pmu_app",
        "monitor",
        "sim:s.toml",
        "--headless",
        "--start-time",
        "2025-04-01",
        *dead,
    ]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, stdout=subprocess.DEVNULL) as process:
        wait_until(lambda: unsent_text().count('"end"]') > 2)
        process.kill()
    Path("s.toml").write_text("sample_rate = 1600")
    with WebServer() as server:
        for _ in range(2):
            pmu(*FAST, 1, "--history", "h", "--webhook", server.url)
    ended = [event["utc"][:19] for post in server.posts for event in post["events"] if event["stage"] == "end"]
    assert ended[:3] == ["2025-03-04T05:06:07", "2025-03-04T05:06:08", "2025-04-01T00:00:00"]
    assert len(set(ended)) == len(ended)
    assert not list(Path("h").glob("unsent*"))


def test_an_event_that_is_open_at_a_kill_is_cut_by_the_next_run(pmu):
    Path("s.toml").write_text("sample_rate = 1600\nsag = [{start = 0.5, level_pu = 0.5}]")
    with WebServer() as server:
        options = ["--history", "h", "--webhook", server.url]
        command = [sys.executable, "-m", "pmu_app", "monitor", "sim:s.toml", "--headless", *options]
        with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, stdout=subprocess.DEVNULL) as run:
            wait_until(lambda: server.posts and '"cut"]' in unsent_text())
            run.kill()
        Path("s.toml").write_text("sample_rate = 1600")
        pmu(*FAST, 1, *options)
    start, cut = (event for post in server.posts for event in post["events"])
    assert (start["stage"], cut["stage"], cut["id"]) == ("start", "cut", start["id"])


def unsent_text():
    with contextlib.suppress(PermissionError, FileNotFoundError):
        return Path("h/unsent-webhook.json").read_text()
    return ""


def test_unsent_events_of_version_1_are_sent_and_a_damaged_file_is_kept(pmu):
    Path("s.toml").write_text("sample_rate = 1600")
    shutil.copytree(SAMPLES / "unsent-1", "h")
    Path("h/unsent-influx.json").write_text('{"notices": [')
    with WebServer() as server, WebServer() as other:
        err = pmu(*FAST, 1, "--history", "h", "--webhook", server.url, "--influx", other.url).err
    ((event,),) = [post["events"] for post in server.posts]
    assert (event["kind"], event["stage"], event["extreme"]) == ("sag", "end", pytest.approx(115, abs=0.1))
    assert "unsent-influx.json is damaged" in err
    assert [path.read_text() for path in Path("h").glob("unsent*")] == ['{"notices": [']


def facts(out):
    return dict(line.split(None, 1) for line in out.partition("\n\n")[0].splitlines())


@pytest.mark.slow
def test_a_period_whose_events_the_budget_has_removed_is_not_called_quiet(pmu):
    Path("s.toml").write_text(
        SAGS.replace("1600", "400").replace("= 1\n", "= 0.15\n").replace("0.5, duration = 0.1", "0.1, duration = 0.05")
    )
    short = ("--set", "recording.before_event_s=0", "--set", "recording.after_event_s=0", "--nominal-voltage", 230)
    out = pmu(*FAST, 900, "--history", "h", "--set", "recording.max_megabytes=1", *short).out
    made = int(out.partition("\nEvents")[2].split()[0])
    with contextlib.closing(sqlite3.connect("h/history.sqlite")) as database:
        kept, first = database.execute("SELECT count(*), min(utc) FROM events").fetchone()
    # An earlier release kept no list of what it removed.
    for what in (f"{made - kept} event(s)", "events"):
        said = pmu("history", "h", "--to", "2025-03-04T05:06:17", "--report", "r.html", "--events", "e.csv")
        found = facts(said.out)
        assert found["Events"].startswith("unknown")
        assert "no longer known" in found["Covered"]
        assert f"has removed {what} up to" in found["Missing"]
        assert "has removed" in said.err
        assert "has no events" not in Path("r.html").read_text(encoding="utf-8")
        with contextlib.closing(sqlite3.connect("h/history.sqlite")) as database:
            database.execute("DROP TABLE IF EXISTS removals")
    assert facts(pmu("history", "h").out)["Events"].startswith("not all are left: ")
    later = facts(pmu("history", "h", "--from", datetime.fromtimestamp(first + 2).astimezone().isoformat()).out)
    assert (later["Covered"][:8], later["Events"][0].isdigit()) == ("100.00 %", True)


def exports(pmu):
    shutil.rmtree("waves", ignore_errors=True)
    said = pmu(
        "history", "h", "--events", "e.csv", "--trends", "t.csv", "--interval", 1,
        "--event-captures", "waves", "--report", "r.html",
    )  # fmt: skip
    waves = {path.name: path.read_bytes() for path in Path("waves").glob("*.dat")}
    events = {row["utc"]: (row["kind"], row["duration"], row["extreme"]) for row in read_rows("e.csv")}
    seconds = {row["utc"]: (row["frequency_mean"], row["va_rms_min"]) for row in read_rows("t.csv")}
    return said, {"events": events, "trends by second": seconds, "waveforms": waves}


@pytest.mark.parametrize("damage", ["zeroed", "cut"])
def test_a_damaged_history_gives_all_that_can_be_read_and_names_the_rest(pmu, damage):
    for start in ("2025-01-01T00:09:50", "2025-01-01T00:20:00"):
        pmu(
            *FAST,
            12 if start[14] == "0" else 3,
            "--history",
            "h",
            "--start-time",
            start,
            "--set",
            "recording.after_event_s=0",
        )
    path, (_, whole) = Path("h/history.sqlite"), exports(pmu)
    data, kept = path.read_bytes(), []
    with contextlib.closing(sqlite3.connect(path)) as database:
        roots = [page - 1 for (page,) in database.execute("SELECT rootpage FROM sqlite_master")]
    pages = len(data) // 4096
    for page in (*roots, *range(max(roots) + 1, pages, 6)) if damage == "zeroed" else range(max(roots) + 3, pages, 4):
        start = page * 4096
        spoilt = data[:start] + bytes(4096) + data[start + 4096 :] if damage == "zeroed" else data[: start + 3000]
        for each in Path("h").iterdir():
            each.unlink()
        path.write_bytes(spoilt)
        said, left = exports(pmu)
        for part, found in left.items():
            assert found.items() <= whole[part].items(), (page, part)
            is_named = any(name in facts(said.out).get("Missing", "") for name in (part, "events", "runs"))
            assert found == whole[part] or is_named, (page, part)
        assert facts(said.out)["Events"] != "none"
        assert path.read_bytes() == spoilt
        kept.append([len(left[part]) / len(whole[part]) for part in left])
    if damage == "zeroed":
        # A page of waveforms costs only those that lie on it.
        assert all(events == 1 and waves > 0.7 for events, _, waves in kept[len(roots) :])
    else:
        assert kept[-1][0] == 1 and kept[0][2] < kept[len(kept) // 2][2] < kept[-1][2]
