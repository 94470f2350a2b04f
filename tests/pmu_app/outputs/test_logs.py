import dataclasses
import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.device import Channel, DeviceInfo
from pmu_app.measurement.alarms.events import KINDS, Event
from pmu_app.outputs.disk import outage
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs import event_log, log_file, report_log, row_log
from tests.support.common import (
    ROOT,
    Notifier,
    measure,
    needs_linux,
    read_rows,
    start_pmu,
    times,
    wait_for_text,
    wait_until,
    wave,
)

FAST = ("monitor", "--headless", "--speed", "max", "--duration")
INFO = DeviceInfo("test", 1000, (Channel("a"),))


@pytest.fixture
def _at_once(monkeypatch):
    for module in (event_log, row_log):
        monkeypatch.setattr(module, "FLUSH_S", -1)
    monkeypatch.setattr(outage, "RETRY_S", -1)


@pytest.fixture(scope="module")
def updates():
    """Of a second each."""
    return measure(wave(times(6, 1000))[:, :1], splits=range(1000, 6000, 1000), info=INFO)[2]


def at(updates, seconds, *events):
    return dataclasses.replace(updates[0], first_index=round(seconds * 1000) - 1000, events=list(events))


def all_rows(pattern):
    """Of the dated logs, and then of the newest."""
    return [row for path in sorted(Path().glob(pattern)) for row in read_rows(path)]


def test_a_restart_moves_the_earlier_logs_aside_and_says_so(pmu):
    logs = ("--reports", "r.csv", "--events", "e.csv")
    pmu(*FAST, 5, *logs)
    before = Path("r.csv").read_bytes()
    os.utime("r.csv", (0, 1_700_000_000))
    assert "r.csv was moved to r-20231114T221320Z.csv" in pmu(*FAST, 1, *logs).err
    os.utime("r.csv", (0, 1_700_000_000))
    pmu(*FAST, 2, *logs)
    assert Path("r-20231114T221320Z.csv").read_bytes() == before
    assert [len(read_rows(name)) // 25 for name in ("r-20231114T221320Z_002.csv", "r.csv")] == [1, 3]
    assert [row["kind"] for row in all_rows("e*.csv")] == ["sag"]
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("name", ["c.csv", "c.wav", "c.cfg", "c.dat"])
def test_no_command_overwrites_a_capture_that_is_named_as_a_log(pmu, name):
    pmu("simulate", "steady", name.replace("dat", "cfg"), "--duration", 0.01)
    pmu(*FAST, 1, "--history", "h")
    before = {path: path.read_bytes() for path in Path().glob("c*.*")}
    for command in ((*FAST, 1, "--reports"), ("analyze", "sim:s.toml", "--events"), ("history", "h", "--trends")):
        Path("s.toml").write_text("duration = 1")
        assert "It may be a capture" in pmu(*command, name, status=2).err
    assert {path: path.read_bytes() for path in Path().glob("c*.*")} == before


@needs_linux
def test_two_runs_cannot_share_a_log_but_a_killed_one_holds_nothing(pmu):
    first = start_pmu("monitor", "--headless", "--reports", "r.csv", "--history", "h")
    try:
        wait_for_text("r.csv", "\n0.")
        Path("link.csv").symlink_to("r.csv")
        for options in (("--reports", "r.csv"), ("--events", "link.csv"), ("--history", "h")):
            assert "being written by another run" in pmu(*FAST, 1, *options, status=2).err
    finally:
        first.kill()
        first.communicate()
    pmu(*FAST, 1, "--reports", "r.csv", "--history", "h")
    assert len(list(Path().glob("r*.csv"))) == 2


@pytest.mark.parametrize("setting", ["logs.rotate_daily=true", "logs.rotate_megabytes=0.01"])
def test_rotated_logs_hold_each_row_once(pmu, setting):
    Path("s.toml").write_text(
        "sample_rate = 800\nstart_utc = 2025-06-30T23:59:00Z\nduration = 120\nrepeat_every = 0.5\n"
        "amplitudes_pu = [1, 1, 0.95]\nsag = [{ start = 0.3, duration = 0.05, level_pu = 0.5 }]"
    )
    options = ("sim:s.toml", "--report-rate", 10, "--set", "alarms.unbalance_percent=1")
    pmu("analyze", *options, "--reports", "all-r.csv", "--events", "all-e.csv")
    pmu(*FAST[:-1], *options, "--reports", "r.csv", "--events", "e.csv", "--set", setting)
    assert all_rows("r*.csv") == read_rows("all-r.csv")
    assert sorted(all_rows("e*.csv"), key=lambda row: float(row["start"])) == read_rows("all-e.csv")
    assert len(list(Path().glob("e*.csv"))) > 1
    if "daily" in setting:
        days = [{row["utc"][:10] for row in read_rows(name)} for name in ("r-20250630T235959Z.csv", "r.csv")]
        assert days == [{"2025-06-30"}, {"2025-07-01"}]
    else:
        assert max(path.stat().st_size for path in Path().glob("r*.csv")) <= 10_000


def _truncate(path):
    shutil.copy(path, f"old-{path}")
    os.truncate(path, 0)


@needs_linux
@pytest.mark.usefixtures("_at_once")
@pytest.mark.parametrize(
    ("take", "word"),
    [
        (lambda path: Path(path).rename(f"old-{path}"), "moved"),
        (lambda path: (Path(path).rename(f"old-{path}"), Path(path).touch()), "moved"),
        (lambda path: (shutil.copy(path, f"old-{path}"), Path(path).unlink()), "deleted"),
        (_truncate, "emptied"),
    ],
)
def test_a_log_that_is_taken_away_goes_on_without_loss_or_doubling(updates, take, word):
    notifier = Notifier()
    reports, events = (
        report_log.ReportLog(Path("r.csv"), Storage(notifier)),
        event_log.EventLog(Path("e.csv"), INFO, Storage(notifier)),
    )
    lasting, ended = Event(0, "unbalance", 1.0), Event(1, "sag", 1.5, 1.6)
    for update in updates[:3]:
        reports.handle(update)
    events.handle(at(updates, 2, lasting, ended))
    take("r.csv"), take("e.csv")
    for update in updates[3:]:
        reports.handle(update)
    events.handle(at(updates, 4, dataclasses.replace(lasting, end=3.0), Event(2, "swell", 3.0, 3.5)))
    reports.close(), events.close()
    expected = np.concatenate([update.reports["time"] for update in updates]).tolist()
    assert [float(row["time"]) for row in all_rows("*r.csv")] == pytest.approx(expected)
    assert [row["kind"] for row in read_rows("e.csv")] == ["unbalance", "swell"]
    # Only a file that was moved can still be reached, to take the open event out of it.
    assert [row["kind"] for row in read_rows("old-e.csv") if row["duration"] or word == "moved"] == ["sag"]
    assert [f"was {word}" in text for text in notifier.said] == [True, True]


@pytest.mark.usefixtures("_at_once")
def test_an_open_event_does_not_make_the_later_ones_be_written_again(updates, monkeypatch):
    written, write = [], log_file.LogFile.write
    monkeypatch.setattr(log_file.LogFile, "write", lambda *given: (written.append(len(given[2])), write(*given)))
    log, lasting = event_log.EventLog(Path("e.csv"), INFO, Storage()), Event(0, "unbalance", 0.5)
    for second in range(1, 2000):
        log.handle(
            at(
                updates,
                second + 1,
                dataclasses.replace(lasting, extreme=second),
                Event(second, "sag", second, second + 0.1),
            )
        )
    assert max(written) < 70 * 40
    assert [row["extreme"] for row in read_rows("e.csv") if row["kind"] == "unbalance"] == ["1999"]
    log.close()
    assert [float(row["start"]) for row in read_rows("e.csv")] == [0.5, *range(1, 2000)]


@given(
    st.lists(st.tuples(st.integers(0, 300), st.sampled_from([1, 30, 70, 150, 999]), st.integers(0, 60)), max_size=25)
)
def test_events_end_up_in_order_of_start_however_long_they_last(updates, spans):
    events = [
        Event(number, KINDS[number % 10], start + number / 100, start + length)
        for number, (start, length, _) in enumerate(spans)
    ]
    log = event_log.EventLog(Path("e.csv"), INFO, Storage())
    for now in range(0, 500, 3):
        news = []
        for event, (start, _, delay) in zip(events, spans, strict=True):
            if now - 3 < max(event.end, start + delay) <= now:
                news.append(event)
            elif now - 3 < start + delay <= now:
                news.append(dataclasses.replace(event, end=None))
        log._flushed = 0
        log.handle(at(updates, now, *news))
    log.close()
    expected = [(event.start, event.end < 498) for event in sorted(events, key=lambda event: event.start)]
    assert [(float(row["start"]), bool(row["duration"])) for row in read_rows("e.csv")] == [
        (pytest.approx(start), has) for start, has in expected
    ]


@pytest.mark.usefixtures("_at_once")
def test_rows_wait_while_the_disk_is_full(updates, monkeypatch):
    def fill_up(file, data):
        file.write(data[:7])
        raise OSError(errno.ENOSPC, "No space left on device")

    notifier = Notifier()
    logs = [
        report_log.ReportLog(Path("r.csv"), Storage(notifier)),
        event_log.EventLog(Path("e.csv"), INFO, Storage(notifier)),
    ]
    for second, update in enumerate(updates):
        with monkeypatch.context() as patch:
            if second in (2, 3):
                patch.setattr(outage, "write_all", fill_up)
            for log in logs:
                log.handle(dataclasses.replace(update, events=[Event(second, "sag", second, second + 0.5)]))
        assert all(Path(name).read_text().endswith("\n") for name in ("e.csv", "r.csv"))
    for log in logs:
        log.close()
    assert (len(read_rows("r.csv")), len(read_rows("e.csv"))) == (sum(len(each.reports) for each in updates), 7)
    assert ["No space left" in text for text in notifier.alarms] == [True, True]
    assert ["written again" in text for text in notifier.said] == [True, True]


def _shell(line):
    command = f"'{sys.executable}' -m pmu_app monitor sim:steady --headless --speed 5 {line}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert "Traceback" not in done.stderr
    return done


@needs_linux
@pytest.mark.parametrize("ending", ["| head -1", "> /dev/full", ">&-"])
@pytest.mark.mostly_slow(every=3)
def test_losing_standard_output_loses_nothing_else(ending):
    assert _shell(f"--duration 8 --record rec {ending}").returncode == 0
    assert float(read_rows("rec/reports.csv")[-1]["time"]) > 7.9


@needs_linux
def test_with_no_other_output_the_run_ends_with_its_reader():
    assert (_shell("| head -1").returncode, _shell("> /dev/full").returncode) == (0, 1)


def test_a_quiet_monitor_prints_only_alarms_and_its_summary(pmu):
    lines = pmu(*FAST, 5, "--set", "service.quiet=true").out.splitlines()
    assert lines[0].startswith("ALARM  sag")
    assert not any("Hz/s  Va" in line for line in lines)
    assert any("Hz/s  Va" in line for line in pmu(*FAST, 5).out.splitlines())


@needs_linux
def test_a_service_waits_for_its_device(pmu):
    from tests.support.boards import Board, binary_bytes

    board = Board(binary_bytes)
    arguments = ("monitor", f"serial:{board.port}", "--headless", "--protocol", "binary", "--reports", "r.csv")
    pmu(*arguments, status=2)
    process = start_pmu(*arguments, "--set", "service.wait_for_device=true")
    try:
        while "Waiting for serial:" not in (line := process.stderr.readline()):
            assert line
        with board:
            wait_for_text("r.csv", ",50.2")
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
    finally:
        process.kill()
        process.communicate()


@needs_linux
@pytest.mark.slow
def test_a_recording_whose_folder_is_taken_away_goes_on_in_a_new_one(pmu):
    process = start_pmu("monitor", "sim:steady", "--headless", "--record", "rec", "--duration", "4")
    wait_until(lambda: list(Path("rec").glob("*.dat")) and read_rows("rec/reports.csv"))
    Path("rec").rename("taken")
    said = process.communicate()[1]
    assert (process.returncode, "The recording goes on in a new folder" in said) == (0, True)
    pmu("analyze", "rec", "--reports", "again.csv")
    logged, again = read_rows("rec/reports.csv"), read_rows("again.csv")
    assert len(again) > 50
    assert (again[-1]["time"], again[-1]["va_rms"]) == (logged[-1]["time"], logged[-1]["va_rms"])
