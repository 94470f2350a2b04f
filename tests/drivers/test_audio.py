"""Through the real PortAudio and a real PulseAudio server. Only the card is missing."""

import contextlib
import functools
import subprocess
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from pmu_app.engine.pipeline import Pipeline
from pmu_app.engine.sources import make_source
from pmu_app.jobs.calibration import BenchJob, Operator, calibrate
from pmu_app.settings.model import Settings
from tests.support.common import Collector, good, needs_linux, needs_program, read_reports, wait_until
from tests.support.other_pmu import OtherPmu, Station, Stream
from tests.support.sound_server import SoundServer

pytestmark = [needs_linux, needs_program("pulseaudio"), needs_program("pacat")]


class Adapter:
    """On the left input. The right one has a quarter of its voltage."""

    rms, frequency, sag_at = 0.35, 49.91, np.inf

    def __call__(self, t):
        level = np.where((t >= self.sag_at) & (t < self.sag_at + 0.3), 0.5, 1.0) * self.rms * np.sqrt(2)
        return (level * np.cos(2 * np.pi * self.frequency * t))[:, None] * [1, 0.25]


@pytest.fixture
def server(monkeypatch):
    with SoundServer(Adapter()) as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server


def has_good_reports_after(collector, events):
    ended = [event.end for event in collector.events if event.end]
    return len(ended) >= events and (good(collector.reports)["time"] > max(ended, default=0) + 0.3).any()


@pytest.mark.slow
def test_frequency_a_sag_a_killed_server_and_a_loss_that_no_flag_tells(server):
    settings = Settings(sample_rate=48_000, clock="device")
    pipeline = Pipeline(make_source("audio:pulse", settings))
    pipeline.open()
    pipeline.attach("test", collector := Collector())
    pipeline.start()

    def sag():
        server.signal.sag_at = server.played_s + 0.1

    def restart():
        server.kill()
        server.start()

    def suspend():
        for is_suspended in "10":
            subprocess.run(["pactl", "suspend-sink", "0", is_suspended], check=True)
            time.sleep(0.5)

    with contextlib.ExitStack() as stack:
        stack.callback(pipeline.stop)
        wait_until(lambda: collector.updates and has_good_reports_after(collector, 0))
        for count, happening in enumerate((sag, restart, suspend), 1):
            happening()
            wait_until(functools.partial(has_good_reports_after, collector, count))
    first, *others = collector.events
    assert (first.kind, first.end - first.start, first.extreme) == (
        "sag",
        pytest.approx(0.3, abs=0.025),
        pytest.approx(0.175, rel=0.01),
    )
    assert [event.kind for event in others].count("data-loss") >= 2
    # A report whose window just reaches an edge of the sag is no steady reading, and states a wider bound.
    reports = good(collector.reports)
    errors = np.abs(reports["frequency"] - 49.91)
    is_steady = np.abs(reports["time"][:, None] - [first.start, first.end]).min(axis=1) > 0.06
    assert errors[is_steady].max() < 0.001
    assert (errors < np.maximum(reports["frequency_bound"], 0.001)).all()


def test_it_is_listed_runs_at_its_own_rate_on_the_hosts_clock_and_replays(pmu, server):
    assert "audio:pulse" in pmu("devices").out
    assert "There are: 'pulse'" in pmu("monitor", "audio:<b>", "--headless", status=2).err
    run = ("--headless", "--duration", 2, "--channels", 2, "--reports", "r.csv", "--record", "rec")
    assert "at 44100 S/s" in pmu("monitor", "audio:PULSE", *run).out
    reports = good(read_reports("r.csv"))
    assert len(reports) > 50
    assert np.median(reports["va_rms"]) == pytest.approx(0.35 / 4, rel=1e-3)
    # Until the host has measured the rate better, it rests on a crystal of 100 ppm.
    assert np.median(reports["frequency_bound"]) == pytest.approx(0.005, abs=0.0005)
    pmu("analyze", "rec", "--reports", "again.csv")
    assert Path("again.csv").read_bytes() == Path("r.csv").read_bytes()


@pytest.mark.slow
def test_a_calibration_turns_full_scale_into_volts(pmu, server):
    def ask(question):
        words = question.partition("Set a sine of ")[2].split()
        server.signal.rms, server.signal.frequency = float(words[0]) * 0.4, float(words[4].rstrip(","))
        time.sleep(0.3)
        return ""

    job = BenchJob("audio:pulse", "manual", max_rms=1.0, transformer_ratio=(250.0,))
    operator = Operator(ask, lambda _: None, lambda *_: None)
    assert calibrate(job, Settings(sample_rate=48_000), operator, Path("p.toml"), None).passed
    assert tomllib.loads(Path("p.toml").read_text(encoding="utf-8"))["channel"][0]["gain"] == pytest.approx(
        0.4, rel=1e-4
    )
    run = ("--headless", "--duration", 1, "--sample-rate", 48_000, "--calibration", "p.toml")
    assert " 175.00 V" in pmu("monitor", "audio:pulse", *run).out


def test_without_portaudio_the_package_is_named(pmu, monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import ctypes.util\nctypes.util.find_library = lambda name: None\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "libportaudio2" in pmu("monitor", "audio:USB", "--headless", status=2).err


@pytest.mark.slow
def test_a_sound_card_plays_a_pmus_test_and_without_a_pps_only_a_magnitude_can_fail(monkeypatch):
    """The PMU is deaf, and always reads what 100 % should be: 0.5 / 1.2 of the largest sine, times the scale."""
    station = Station(phasors=(("VA", 0, 1000 * 0.5 / 1.2 / np.sqrt(2), 0),))
    with SoundServer(lambda t: np.zeros((len(t), 2))) as server, OtherPmu(Stream([station])) as device:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr("calibration.conformance.plan._span", lambda *_: [100.0, 110.0])
        result = pmu_app.conformance(
            device=device.address, source="audio:pulse", generator="audio:pulse", test="magnitude", scale=1000
        )
    check = result.checks[0]
    assert (check["verdict"], check["uncertainty"] > 10, result.summary["time_error_us"]) == ("fail", True, None)
    assert result.summary["gain_error_percent"] == pytest.approx((100 / 1.1 - 100) / 2, abs=0.2)
    assert any("three outputs" in each for each in result.not_run)
