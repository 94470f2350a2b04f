"""Runs with several measuring points, through every output."""

import contextlib
import json
import re
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from pmu_app.engine.source import Source
from tests.support.boards import Board, binary_frame
from tests.support.common import ROOT, needs_linux, needs_program, read_rows, times, wave
from tests.support.synchrophasor import Client, decode_with_tshark

pytestmark = pytest.mark.filterwarnings("ignore::pmu_app.PmuWarning")
COLUMNS = [
    "time",
    "utc",
    "point",
    "reference",
    "angle",
    "angle_bound",
    "frequency_difference",
    "voltage_ratio",
    "quality",
]


def two_bays(path="bays.csv"):
    """The second is on another level, 20° behind, and has a load and a sag to 0.8."""
    t = times(2)
    south = wave(t, 50.1, 100 * np.where((t > 1) & (t < 1.2), 0.8, 1)[:, None], shift=np.radians(-20))
    columns = np.column_stack([t, wave(t, 50.1), south, wave(t, 50.1, 10, shift=np.radians(-80))])
    names = [
        f"{bay} {each}{phase}" for bay, each in (("North", "V"), ("South", "V"), ("South", "I")) for phase in "ABC"
    ]
    np.savetxt(path, columns, "%.8g", ",", header=",".join(["time", *names]), comments="")
    return path


def test_two_bays_of_a_record_in_the_logs_and_the_summary(pmu):
    points = ("--point", "N=1,2,3", "--point", "S=South VA,South VB,South VC/South IA,South IB,South IC")
    logs = ("--reports", "r.csv", "--events", "e.csv", "--angles", "a.csv", "--summary", "s.csv")
    found = json.loads(pmu("analyze", two_bays(), *points, *logs, "--json").out)
    north, south = found["points"]
    assert (north["name"], south["name"], south["reference"], found["channels"]) == ("N", "S", "N", north["channels"])
    assert (north["nominal_voltage"], south["nominal_voltage"]) == pytest.approx((230, 100), abs=0.1)
    assert south["initial"]["p"] == pytest.approx(1500, rel=1e-4)
    assert "p" not in read_rows("r-N.csv")[0]
    assert (read_rows("e-N.csv"), [each["kind"] for each in read_rows("e-S.csv")]) == ([], ["sag"])
    assert list(first := read_rows("a.csv")[0]) == COLUMNS
    assert (float(first["angle"]), float(first["voltage_ratio"])) == pytest.approx((-20, 100 / 230), abs=1e-3)
    assert [each["point"] for each in read_rows("s.csv")] == ["N", "S"]


def test_each_point_has_its_own_scale_nominal_voltage_and_alarms(pmu):
    Path("s.toml").write_text(
        """format_version = 2
        reference = "S"
        [[point]]
        name = "N"
        channels = [1, 2, 3]
        scale = 100
        nominal_voltage = 26000
        [[point]]
        name = "S"
        channels = [4, 5, 6]
        alarms = { sag_pu = 0.7 }""",
        encoding="utf-8",
    )
    north, south = json.loads(pmu("analyze", two_bays(), "--config", "s.toml", "--json").out)["points"]
    assert ([each["kind"] for each in north["events"]], south["events"]) == (["sag"], [])
    assert north["angle_difference"]["mean"] == pytest.approx(20, abs=0.01)
    assert north["initial"]["va_rms"] == pytest.approx(23_000, rel=1e-4)


def test_with_one_point_files_keep_their_names(pmu):
    found = json.loads(pmu("analyze", two_bays(), "--point", "N=1,2,3", "--reports", "r.csv", "--json").out)
    assert Path("r.csv").exists()
    assert not found.keys() & {"points", "name", "angle_difference"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("sim:steady", "--angles", "a.csv"), "two measuring points"),
        (("sim:two-bus", "--reference", "C"), "There are: A, B"),
        (("sim:two-bus", "--point", "X=Va,Vb,Vc"), "as in A:Va"),
        (("sim:steady", "--point", "X=Va", "--point", "Y=Vz"), "Y: "),
        (("sim:two-bus", "--reports", "x.csv", "--angles", "x-A.csv"), "x-A.csv"),
    ],
)
def test_mistakes_are_named(pmu, arguments, words):
    assert words in pmu("monitor", *arguments, "--headless", "--duration", 1, "--speed", "max", status=2).err


def test_one_recording_replays_all_points_and_the_history_has_each(pmu):
    run = ("--headless", "--speed", "max", "--duration", 8, "--record", "rec", "--history", "site")
    pmu("monitor", "sim:two-bus", *run, "--angles", "live.csv", "--reference", "B")
    pmu("analyze", "rec", "--angles", "again.csv")
    assert read_rows("again.csv") == read_rows("live.csv")
    assert (len(read_rows("live.csv")), read_rows("live.csv")[0]["point"]) == (397, "A")
    assert pmu_app.analyze("rec/A").summary["initial"]["va_rms"] == pytest.approx(230, abs=0.02)
    pmu("history", "site", "--trends", "t.csv")
    assert float(read_rows("t-A.csv")[1]["angle_difference_mean"]) == pytest.approx(-12, abs=0.005)
    assert pmu_app.history("site", point="B").trends["va_rms_mean"][1] == pytest.approx(225.4, abs=0.02)
    with pytest.raises(pmu_app.InputError, match="A, B"):
        pmu_app.history("site")


def test_the_stored_sample_of_version_3_opens():
    result = pmu_app.analyze(ROOT / "tests/samples/version-3/recording")
    assert list(result.points) == ["A", "B", "North"]
    np.testing.assert_allclose(result.points["B"].angles["angle"], 12, atol=0.02)
    np.testing.assert_allclose(result.points["North"].reports["va_rms"], 63_500, rtol=1e-6)


def test_a_simulated_file_has_all_points(pmu):
    pmu("simulate", "two-bus", "buses.cfg", "--duration", 1)
    points = [{"name": name, "channels": [f"{name} V{phase}" for phase in "abc"]} for name in "AB"]
    np.testing.assert_allclose(pmu_app.analyze("buses.cfg", point=points).angles["angle"], 12, atol=0.02)


@needs_program("tshark")
def test_our_stream_has_the_points_as_pmus_of_one_frame():
    with pmu_app.monitor("sim:two-bus", serve="127.0.0.1:0") as run, contextlib.closing(Client(run.port)) as client:
        client.send(5, 2)
        text = decode_with_tshark([client.frame() for _ in range(4)])[-1]
    assert re.findall(r'Station: "(\w+)', text) == ["A", "B"]
    a, b = np.array(re.findall(r'"VA +", +([\d.]+)V ∠ *([-\d.]+)°', text), float)
    assert (b[0] / a[0], b[1] - a[1]) == pytest.approx((0.98, 12), abs=0.02)


def test_a_point_that_fails_stops_no_other(pmu, monkeypatch):
    feed = Source.feed

    def failing(source, measurement, samples):
        if source.name == "A" and measurement.index + len(samples) > 3000:
            raise RuntimeError("broken")
        return feed(source, measurement, samples)

    monkeypatch.setattr(Source, "feed", failing)
    with pmu_app.monitor("sim:two-bus", duration=2, speed=4) as run:
        angles = np.concatenate([each.angles for each in run])
    a, b = run.summary["points"]
    assert (a["reports"] < 30, b["reports"]) == (True, 97)
    assert [each.partition(":")[0] for each in run.problems] == ["A has stopped"]
    assert (angles["quality"][angles["time"] > 0.7] != 0).all()


@needs_linux
def test_two_buses_on_one_board_are_recorded_whole(pmu):
    def encode(first, count, base=0):
        t = np.arange(first, first + count) / 2000
        return binary_frame(
            first - base, np.rint(512 + np.hstack([wave(t, 50.2, 300), wave(t, 50.2, 280, shift=0.3)])), 2000
        )

    with Board(encode) as board:
        source = (f"serial:{board.port}", "--protocol", "binary", "--point", "A=1,2,3", "--point", "B=4,5,6")
        pmu("monitor", *source, "--headless", "--duration", 2, "--record", "rec", "--angles", "a.csv")
    good = [float(row["angle"]) for row in read_rows("a.csv") if row["quality"] == "0"]
    assert len(good) > 50
    assert np.mean(good) == pytest.approx(np.degrees(0.3), abs=0.02)
    again = pmu_app.analyze("rec").angles
    np.testing.assert_allclose(again["angle"][again["quality"] == 0], good, atol=1e-5)


def good_angles(pmu, *arguments):
    pmu("analyze", *arguments, "--angles", "a.csv")
    return np.array([float(each["angle"]) for each in read_rows("a.csv") if each["quality"] == "0"])


@pytest.mark.parametrize(("reference", "expected"), [("N", 10), ("S", -10)])
def test_a_transformers_shift_counts_whichever_side_is_the_reference(pmu, reference, expected):
    points = '[{name = "N", channels = [1, 2, 3]}, {name = "S", channels = [4, 5, 6], angle_shift = -30}]'
    angles = good_angles(pmu, two_bays(), "--set", f"point={points}", "--reference", reference)
    assert np.median(angles) == pytest.approx(expected, abs=0.01)


def test_a_shift_for_all_points_is_against_the_reference(pmu):
    angles = good_angles(pmu, two_bays(), "--point", "N=1,2,3", "--point", "S=4,5,6", "--set", "angle_shift=-30")
    assert np.median(angles) == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize("channels", [("1,2,3", "5"), ("3", "4,5,6"), ("2", "5"), ("1,2", "5")])
def test_a_lone_voltage_is_compared_with_the_phase_that_its_name_gives(pmu, channels):
    angles = good_angles(pmu, two_bays(), "--point", f"N={channels[0]}", "--point", f"S={channels[1]}")
    assert np.median(angles) == pytest.approx(-20, abs=0.01)


def test_lone_voltages_of_different_phases_are_warned_of(pmu):
    assert "of phase B, and that of N of phase A" in pmu("analyze", two_bays(), "--point", "N=1", "--point", "S=5").err


def test_the_angle_between_two_systems_of_different_frequencies_is_flagged(pmu):
    t = times(1)
    np.savetxt(
        "two.csv", np.column_stack([t, wave(t, 50), wave(t, 60)]), "%.8g", ",", header="time,a,b,c,d,e,f", comments=""
    )
    assert not len(good_angles(pmu, "two.csv", "--point", "N=1,2,3", "--point", "S=4,5,6"))
    assert len(read_rows("a.csv")) > 5
