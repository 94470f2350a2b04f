import errno
import itertools
import json
import random
import time
from pathlib import Path

import comtrade
import numpy as np
import pytest

from drivers.captures.comtrade.writer import ComtradeWriter
from pmu_app.engine.sources import make_source
from pmu_app.jobs.run import Request, Run
from pmu_app.outputs.disk import outage
from pmu_app.settings.model import Settings
from tests.support.common import SAMPLES, needs_linux, read_rows, start_pmu, times, wait_until, wave

SCENARIO = """
start_utc = 2025-02-03T04:05:06.007Z
duration = 6
nominal_voltage = 230
snr_db = 60
clip_pu = 1.2
sag = [{ start = 1, duration = 0.2, level_pu = 0.4 }, { start = 4, duration = 0.1, level_pu = 1.3 }]
dropout = [{ start = 2.5, duration = 0.5 }, { start = 5, duration = 0.001 }]
"""


def assert_replays_alike(pmu, folder):
    pmu("analyze", folder, "--reports", "again.csv", "--events", "again-events.csv")
    assert Path("again.csv").read_bytes() == Path(folder, "reports.csv").read_bytes()
    assert Path("again-events.csv").read_bytes() == Path(folder, "events.csv").read_bytes()


def test_a_recording_replays_to_the_same_reports_and_events(pmu):
    Path("s.toml").write_text(SCENARIO)
    profile = SAMPLES / "version-1/profile.toml"
    options = [
        "--estimator",
        "kf-dual",
        "--calibration",
        profile,
        "--nominal-voltage",
        1840,
        "--set",
        "recording.segment_s=2",
    ]
    pmu("monitor", "sim:s.toml", "--headless", "--speed", 10, "--record", "rec", *options)
    assert {row["kind"] for row in read_rows("rec/events.csv")} == {"sag", "swell", "clipping", "data-loss"}
    assert len(list(Path("rec").glob("*.dat"))) == 4
    assert_replays_alike(pmu, "rec")


@pytest.mark.parametrize(
    "options", ["", "--estimator ukf-dc --current-scale 2,-2,2", "--channels none", "--pps Vc --currents Ia"]
)
def test_a_recording_with_currents_replays_bit_for_bit(pmu, options):
    loads = """
    source_impedance = { reactance = 0.1 }
    load = [{ current = 20 }, { start = 3.3, duration = 0.1, current = 500, lag = 70, offset_time_constant = 0.03 }]
    """
    Path("s.toml").write_text(SCENARIO + loads)
    pmu("monitor", "sim:s.toml", "--headless", "--speed", 20, "--record", "rec", *options.split())
    assert json.loads(Path("rec/recording.json").read_text())["format_version"] == 2
    assert float(read_rows("rec/reports.csv")[30]["ia_rms"]) == pytest.approx(
        40 if "scale" in options else 20, rel=2e-3
    )
    assert_replays_alike(pmu, "rec")
    whole = json.loads(pmu("analyze", "rec", "--json").out)
    Path("rec/recording.json").unlink()
    remains = json.loads(pmu("analyze", "rec", "--json").out)
    assert (remains["channels"], remains["current_channels"]) == (whole["channels"], whole["current_channels"])


def test_a_replay_may_choose_among_the_recorded_channels(pmu):
    pmu("monitor", "sim:feeder", "--headless", "--speed", "max", "--duration", 1, "--record", "rec")
    for options, voltages, currents in (
        ("--channels Vb", ["Vb"], ["Ib"]),
        ("--currents none", ["Va", "Vb", "Vc"], []),
        ("--currents Ib,Ia,Ic", ["Va", "Vb", "Vc"], ["Ib", "Ia", "Ic"]),
    ):
        found = json.loads(pmu("analyze", "rec", "--json", *options.split()).out)
        assert (found["channels"], found["current_channels"]) == (voltages, currents)


def test_the_sample_of_version_2_opens_with_its_roles(pmu):
    """230 V and 5 A, 30° behind, on two phases, with a PPS."""
    found = json.loads(pmu("analyze", SAMPLES / "version-2/recording", "--json").out)
    assert (found["channels"], found["current_channels"]) == (["Va", "Vb"], ["Ia", "Ib"])
    assert found["initial"]["q"] == pytest.approx(2 * 230 * 5 * 0.5, rel=1e-4)


def test_a_recording_of_version_1_has_its_pps_last(pmu):
    pmu("monitor", "sim:pps", "--pps", "PPS", "--headless", "--speed", "max", "--duration", 6, "--record", "rec")
    manifest = json.loads(Path("rec/recording.json").read_text()) | {"format_version": 1}
    for channel in manifest["device"]["channels"]:
        del channel["role"], channel["phase"]
    Path("rec/recording.json").write_text(json.dumps(manifest))
    assert_replays_alike(pmu, "rec")


def test_settings_that_change_during_a_recording_change_in_its_replay(pmu):
    run = Run(make_source("sim:demo", Settings(), 4), Request(5, record=Path("rec")))
    run.pipeline.start()
    wait_until(lambda: run.pipeline.health().signal_s > 0.5)
    run.pipeline.reconfigure(Settings(estimator="p-class", alarms={"sag_pu": 0.5}))
    assert run.pipeline.finished.wait(60)
    run.pipeline.stop()
    assert (read_rows("rec/events.csv"), run.pipeline.health().lost_samples) == ([], 0)
    assert_replays_alike(pmu, "rec")


def test_the_comtrade_package_reads_our_segments_and_event_captures(pmu):
    Path("s.toml").write_text("duration = 2\nsag = [{ start = 1, duration = 0.1, level_pu = 0.5 }]")
    pmu(
        "monitor",
        "sim:s.toml",
        "--headless",
        "--speed",
        "max",
        "--record",
        "rec",
        "--scale",
        3,
        "--event-captures",
        "ev",
    )
    t = times(2)
    expected = 3 * wave(t, rms=230 * np.where((t >= 1) & (t < 1.1), 0.5, 1)[:, None])
    segment = comtrade.load(str(next(Path("rec").glob("*.cfg"))))
    np.testing.assert_allclose(np.transpose(segment.analog), expected, atol=1e-3)
    np.testing.assert_allclose(segment.time, t, atol=1e-6)
    (path,), (event,) = Path("ev").glob("*sag.cfg"), read_rows("rec/events.csv")
    capture, first = comtrade.load(str(path)), round((float(event["start"]) - 0.2) * 6400)
    assert capture.total_samples / 6400 == pytest.approx(0.2 + float(event["duration"]) + 0.3, abs=1e-3)
    np.testing.assert_allclose(np.transpose(capture.analog), expected[first : first + capture.total_samples], atol=1e-3)


def test_a_recording_is_never_overwritten(pmu):
    arguments = ("monitor", "--headless", "--speed", "max", "--record", "rec", "--duration")
    pmu(*arguments, 1)
    before = {path: path.read_bytes() for path in Path("rec").iterdir()}
    assert "rec-2" in pmu(*arguments, 2).err
    assert {path: path.read_bytes() for path in Path("rec").iterdir()} == before


def test_the_cap_removes_the_oldest_segments_and_says_so(pmu):
    err = pmu(
        "monitor",
        "--headless",
        "--speed",
        "max",
        "--duration",
        30,
        "--record",
        "rec",
        "--set",
        "recording.max_megabytes=1",
    ).err
    assert "segment-000000000000000 (0.0 to" in err
    assert 0.7e6 < sum(path.stat().st_size for path in Path("rec").iterdir()) <= 1e6
    summary = json.loads(pmu("analyze", "rec", "--json").out)
    assert [(event["kind"], round(event["start"])) for event in summary["events"]] == [("swell", 26)]


def test_files_that_another_program_holds_open_on_windows_end_nothing(pmu, monkeypatch):
    replace, unlink, refusals = Path.replace, Path.unlink, [1] * 4

    def replace_unless_open(self, target):
        if Path(target).name == "recording.json" and Path(target).stat().st_size:
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    def unlink_unless_open(self, **options):
        if self.name == "segment-000000000000000.dat" and refusals and refusals.pop():
            raise PermissionError(13, "The file is being used by another process")
        return unlink(self, **options)

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    run = ("--headless", "--speed", "max", "--duration", 20, "--record", "rec", "--set", "recording.max_megabytes=1")
    pmu("monitor", "sim:steady", *run)
    assert not refusals
    assert sum(path.stat().st_size for path in Path("rec").glob("segment-*")) <= 1e6
    assert json.loads(Path("rec/recording.json").read_text(encoding="utf-8"))["end_index"] == 20 * 6400
    assert "not closed" not in pmu("analyze", "rec").err


def test_a_full_disk_is_an_alarm_and_monitoring_goes_on(pmu, monkeypatch):
    write = ComtradeWriter.write

    def fill_up(self, samples):
        if self.rows > 6400:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, samples)

    monkeypatch.setattr(ComtradeWriter, "write", fill_up)
    result = pmu("monitor", "--headless", "--speed", 20, "--duration", 5, "--record", "rec", status=1)
    assert "The recording has stopped" in result.err
    assert "No space left" in result.err
    assert "5.000 s at 6400" in result.out
    assert json.loads(pmu("analyze", "rec", "--json").out)["good_reports"] > 40


@pytest.mark.slow
@needs_linux
def test_after_kill_9_at_20_moments_at_most_the_last_second_is_lost(pmu):
    moments = random.Random(5)
    for batch in range(10):
        folders = [f"rec{batch}{letter}" for letter in "ab"]
        processes = [
            start_pmu("monitor", "--headless", "--record", folder, "--set", "recording.segment_s=1")
            for folder in folders
        ]
        for process, folder in zip(processes, folders, strict=True):
            assert process.stdout.readline().startswith("  ") or process.poll() is None
            shown_s = float(process.stdout.readline().split()[0])
            time.sleep(moments.uniform(0, 1))
            process.kill()
            later = [float(line.split()[0]) for line in process.communicate()[0].splitlines() if line.startswith(" ")]
            summary = json.loads(pmu("analyze", folder, "--json").out)
            assert summary["duration"] >= max([shown_s, *later]) - 0.2
            assert "data-loss" not in [event["kind"] for event in summary["events"]]


def test_a_recording_goes_on_when_space_returns(pmu, monkeypatch):
    append, calls = ComtradeWriter._append, itertools.count()

    def fill_up(self, data):
        if next(calls) in (1, 2, 3):
            append(self, data[:7])
            raise OSError(errno.ENOSPC, "No space left on device")
        append(self, data)

    monkeypatch.setattr(ComtradeWriter, "_append", fill_up)
    monkeypatch.setattr(outage, "RETRY_S", 0)
    err = pmu("monitor", "sim:steady", "--headless", "--speed", 10, "--duration", 20, "--record", "rec", status=1).err
    assert (err.count("The recording has stopped"), err.count("is being written again")) == (1, 1)
    summary = json.loads(pmu("analyze", "rec", "--json").out)
    assert (summary["duration"], [event["kind"] for event in summary["events"]]) == (20, ["data-loss"])
    assert len(list(Path("rec").glob("*.dat"))) == 2
