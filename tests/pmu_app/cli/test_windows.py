"""What goes wrong on Windows. Each test does what Windows would, so that it also runs elsewhere."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.common import ROOT, needs_linux, read_rows, run_pmu, start_pmu

FAST = ("monitor", "sim:steady", "--headless", "--speed", "max", "--duration", 1)
# Windows runs the console's handlers in a new thread, and ends the process as soon as one of them has returned.
CLOSING_CONSOLE = """
import ctypes, os, signal, sys, threading, time
from pmu_app.cli.main import main

def close_console():
    while not os.path.exists("r.csv") or os.path.getsize("r.csv") < 3000:
        time.sleep(0.05)
    if sys.platform == "win32":
        ctypes.windll.kernelbase.CtrlRoutine(2)
        os._exit(99)
    os.kill(os.getpid(), signal.SIGHUP)

if sys.platform != "win32":
    # The tests may themselves run under nohup.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
threading.Thread(target=close_console, daemon=True).start()
sys.exit(main())
"""


def test_closing_the_console_closes_the_files():
    command = [sys.executable, "-c", CLOSING_CONSOLE, "monitor", "sim:steady", "--headless", "--reports", "r.csv"]
    done = subprocess.run(
        [*command, "--record", "rec"], env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, timeout=300
    )
    assert (done.returncode, b"Events     none" in done.stdout) == (0, True), done.stderr
    assert '"end_index"' in Path("rec/recording.json").read_text()
    assert read_rows("r.csv") == read_rows("rec/reports.csv")


@pytest.mark.parametrize("arguments", [("monitor", "sim:steady", "--headless"), ("analyze", "s.cfg", "--json")])
def test_a_pipe_whose_reader_has_gone_is_no_error(pmu, arguments):
    pmu("simulate", "steady", "s.cfg", "--duration", 0.3)
    process = start_pmu(*arguments)
    process.stdout.close()
    err = process.stderr.read()
    assert (process.wait(), "Error" in err, "lost" in err) == (0, False, False), err


def test_piped_text_keeps_every_name(pmu):
    pmu("simulate", "steady", "Подстанция 变电站.cfg", "--duration", 0.3)
    # The terminal's own encoding is ASCII here, or a code page on Windows.
    narrow = {"PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "LC_ALL": "C"} if sys.platform != "win32" else {}
    Path("t.csv").write_text("t,Напряжение\n" + "".join(f"{n / 400},{n % 8 - 3.5}\n" for n in range(200)), "utf-8")
    assert "Напряжение" in run_pmu("analyze", "t.csv", **narrow)[0]
    escaped = run_pmu("analyze", "Подстанция 变电站.cfg", PYTHONIOENCODING="ascii")[0]
    assert "Подстанция 变电站".encode("ascii", "backslashreplace").decode() in escaped


def test_a_port_in_use_is_named_as_that(pmu):
    with socket.create_server(("127.0.0.1", 0)) as other:
        assert "already in use" in pmu(*FAST, "--serve", other.getsockname()[1], status=2).err


@contextlib.contextmanager
def held_open(name, monkeypatch):
    """Windows renames no file that is open."""
    rename = Path.rename

    def refuse(path, target):
        if path.name == name:
            raise PermissionError(13, "The process cannot access the file because it is being used by another process")
        return rename(path, target)

    with Path(name).open("rb"), monkeypatch.context() as patches:
        if sys.platform != "win32":
            patches.setattr(Path, "rename", refuse)
        yield


def test_a_log_that_a_spreadsheet_holds_open_stops_no_restart(pmu, monkeypatch):
    pmu(*FAST, "--reports", "r.csv")
    before = Path("r.csv").read_bytes()
    with held_open("r.csv", monkeypatch):
        err = pmu(*FAST, "--reports", "r.csv").err
    (other,) = Path().glob("r-*.csv")
    assert f"goes to {other.name}" in err
    assert Path("r.csv").read_bytes() == other.read_bytes() == before


@pytest.mark.parametrize("is_there", [False, True])
def test_a_start_that_fails_leaves_no_recording(pmu, is_there):
    Path("file").touch()
    if is_there:
        Path("rec").mkdir()
    budget = ("--set", "recording.max_megabytes=5", "--set", "recording.event_captures=true")
    for _ in range(2):
        pmu(*FAST, "--record", "rec", *budget, "--event-captures", "file/captures", status=2)
    assert sorted(map(str, Path().rglob("*"))) == ["file", "rec"][: 1 + is_there]


@needs_linux
def test_a_file_name_that_is_not_utf_8_reaches_every_output(pmu):
    name = os.fsdecode("Süd.csv".encode("latin-1"))
    pmu("simulate", "demo", name, "--duration", 4)
    outputs = ("--report", "r.html", "--summary", "s.csv", "--event-captures", "waves", "--set", "stream.station=S")
    assert "Süd.csv" in pmu("analyze", name, *outputs).out
    pmu("monitor", name, "--headless", "--speed", "max", "--record", "rec", "--history", "h")
    pmu("history", "h", "--report", "h.html")
    for path in ("r.html", "s.csv", "h.html", "rec/recording.json"):
        assert "Süd.csv" in Path(path).read_text(encoding="utf-8").replace("\\u00fc", "ü"), path
