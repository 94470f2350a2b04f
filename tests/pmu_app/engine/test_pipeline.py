import math
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import DeviceError
from drivers.simulated.player import Player
from pmu_app.engine import output as outputs
from pmu_app.engine import pipeline
from pmu_app.engine.pipeline import Pipeline
from pmu_app.engine.ring_buffer import RingBuffer
from pmu_app.engine.sources import make_source
from pmu_app.settings.model import Settings
from tests.support.common import Collector, needs_linux, read_rows, run_pmu, start_pmu, wait_for_text, wait_until

STEPS = st.lists(st.tuples(st.sampled_from(["write", "skip", 0, 1]), st.integers(0, 40)), max_size=60)


@settings(max_examples=300)
@given(capacity=st.integers(1, 30), steps=STEPS)
def test_each_reader_gets_every_sample_or_is_told_of_its_loss(capacity, steps):
    ring, written = RingBuffer(capacity, 1), []
    cursors = [ring.cursor(), ring.cursor()]
    for action, count in steps:
        if action in (0, 1):
            before = cursors[action].index
            reading = cursors[action].read(count)
            assert reading.lost == max(0, len(written) - capacity - before)
            assert reading.first_index == before + reading.lost
            np.testing.assert_array_equal(reading.samples[:, 0], written[reading.first_index :][:count])
        else:
            written += [np.nan] * count * (action == "skip")
            fresh = np.arange(len(written), len(written) + count, dtype=float)
            ring.write(len(written), fresh[:, None])
            written += fresh.tolist()


def opened(speed=math.inf, duration_s=None, source="sim:demo"):
    line, collector = Pipeline(make_source(source, Settings(), speed), duration_s), Collector()
    line.open()
    line.attach("test", collector)
    return line, collector


def run_to_end(line):
    line.start()
    assert line.finished.wait(120)
    line.stop()


def test_speed_changes_nothing_and_a_restart_repeats_the_run_without_leaking_threads():
    threads = threading.active_count()
    line, fast = opened(duration_s=4)
    run_to_end(line)
    line.source.player.speed = 10
    line.open()
    line.attach("test", paced := Collector())
    run_to_end(line)
    assert len(paced.updates) > len(fast.updates)
    assert paced.reports.tobytes() == fast.reports.tobytes()
    assert paced.events == fast.events != []
    assert paced.is_closed
    assert threading.active_count() == threads


def test_the_player_follows_its_clock_and_its_pause():
    now = [0.0]
    player = Player(make_source("sim:steady", Settings()).player.signal, speed=2, clock=lambda: now[0])
    player.open()
    assert len(player.read().samples) == 0
    now[0] = 0.25
    assert len(player.read().samples) == 3200
    player.paused, now[0] = True, 5.0
    assert len(player.read().samples) == 0
    player.paused, now[0] = False, 5.125
    assert player.read().end_index == 4800


def test_an_overtaken_estimator_logs_what_it_lost(monkeypatch):
    monkeypatch.setattr(pipeline, "_RING_SAMPLES", (8192, 8192))
    line, collector = opened(speed=20, duration_s=4, source="sim:steady")
    process = line.measurement.process

    def held_up(samples):
        line._acquired_all.wait()
        return process(samples)

    line.measurement.process = held_up
    run_to_end(line)
    (loss,) = collector.events
    assert loss.kind == "data-loss"
    assert loss.end == pytest.approx(4 - 8192 / 6400)
    assert line.health().lost_samples == round(loss.duration * 6400)


def test_a_stuck_output_delays_no_other_and_keeps_its_events(monkeypatch):
    monkeypatch.setattr(outputs, "_MOST_UPDATES", 3)
    line, prompt = opened(speed=10, duration_s=5)
    stuck, release = Collector(), threading.Event()
    stuck.handle = lambda update: release.wait() and stuck.updates.append(update)
    line.attach("stuck log", stuck)
    line.start()
    wait_until(lambda: prompt.is_closed)
    release.set()
    line.stop()
    assert len(stuck.reports) < len(prompt.reports)
    assert stuck.events == prompt.events != []
    assert any("stuck log cannot keep up" in problem for problem in line.output_problems)


@pytest.mark.parametrize("where", ["device", "estimator", "output"])
def test_an_error_in_any_thread_reaches_the_user(where):
    def fail(*_):
        raise DeviceError("It broke.") if where == "device" else ZeroDivisionError("It broke.")

    line, collector = opened(duration_s=60)
    setattr(
        *{
            "device": (line.source.device, "read"),
            "estimator": (line.measurement, "process"),
            "output": (collector, "handle"),
        }[where],
        fail,
    )
    run_to_end(line)
    assert "It broke." in (line.output_problems[0] if where == "output" else line.failure)
    assert collector.is_closed


@needs_linux
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("mode", [["--headless"], []], ids=["terminal", "window"])
@pytest.mark.mostly_slow(every=4)
def test_a_signal_flushes_every_file(number, mode):
    Path("s.toml").write_text("sag = [{ start = 0.3, level_pu = 0.5 }]")
    process = start_pmu("monitor", "sim:s.toml", *mode, "--reports", "r.csv", "--events", "e.csv", "--record", "rec")
    wait_for_text("e.csv", "sag")
    time.sleep(0.13)
    process.send_signal(number)
    out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert f"Reports    {len(read_rows('r.csv'))} by" in out
    assert [(row["kind"], row["duration"]) for row in read_rows("e.csv")] == [("sag", "")]
    assert Path("rec/reports.csv").read_bytes() == Path("r.csv").read_bytes()


@needs_linux
@pytest.mark.parametrize("display", ["", "/nowhere/at/all:0"])
def test_without_a_display_it_says_so_and_runs_in_the_terminal(display):
    out, err = run_pmu("--duration", 4, "--speed", "max", DISPLAY=display, WAYLAND_DISPLAY="", QT_QPA_PLATFORM="")
    assert "Running in the terminal" in err
    assert "ALARM  sag on BC" in out


@needs_linux
def test_missing_qt_libraries_are_named_as_packages(pmu, monkeypatch):
    from pmu_app.gui import availability

    def missing(name):
        raise ImportError("libEGL.so.1: cannot open shared object file")

    monkeypatch.setattr(availability, "importlib", type("Importer", (), {"import_module": missing}))
    assert "apt install libegl1" in pmu("--duration", 1, "--speed", "max").err
