"""Another PMU's frames, from captures: every format, real devices' habits, and damage."""

import cmath
import contextlib
import json
import re
import struct
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmu_app
from drivers.c37118.configuration import LARGEST_CONFIGURATION, BadConfiguration, ConfigurationReader
from drivers.c37118.frames import Splitter
from drivers.c37118.stream import Arrived, PmuReader
from drivers.c37118.stream import Stream as Reader
from estimators.reports import Quality
from tests.support.common import ROOT, needs_program, read_rows
from tests.support.other_pmu import EPOCH, Station, Stream, write_pcap
from tests.support.synchrophasor import command, decode_with_tshark

STREAMS = ROOT.parent / "shared" / "streams"
LOADED = (*Station().phasors, ("IA", 1, 400, -30), ("IB", 1, 400, -150), ("IC", 1, 400, 90))
SEEDED = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def analysed(payloads, is_udp=False, order=None, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmu_app.PmuWarning)
        return pmu_app.analyze(write_pcap("s.pcap", payloads, is_udp, order), **keywords)


def phasors(reports, name):
    return reports[f"{name}_rms"] * np.exp(1j * np.radians(reports[f"{name}_angle"]))


def assert_is(result, station, within=1e-6):
    stamps = (result.utc - np.datetime64(EPOCH, "s")) / np.timedelta64(1, "s") + EPOCH
    is_good = result.reports["quality"] == 0
    true, reports = np.array([station.values(each) for each in stamps[is_good]]), result.reports[is_good]
    assert len(reports)
    for at, name in enumerate(("va", "vb", "vc")):
        np.testing.assert_allclose(phasors(reports, name), true[:, at], rtol=within + 1e-6)
    np.testing.assert_allclose(reports["frequency"], station.frequency, atol=1e-5)


@pytest.mark.parametrize("form", range(16))
@pytest.mark.parametrize("is_third", [False, True])
def test_every_number_format_under_either_configuration(form, is_third):
    station = Station(
        format=form, frequency=59.875, nominal=60, phasors=LOADED, analogs=2, digitals=1, lead=0.3 * is_third
    )
    stream = Stream([station], rate=30, version=1 + is_third)
    result = analysed([*(stream.cfg3(150) if is_third else [stream.cfg2()]), *stream.frames(40)])
    assert result.summary["good_reports"] == 40
    assert result.summary["nominal_frequency"] == 60
    assert_is(result, station, 1e-4 * (not form & 2))
    np.testing.assert_allclose(result.reports["rocof"], 0.02, atol=1e-6)
    power = 190_500 * 400 * cmath.rect(1, np.pi / 6)
    np.testing.assert_allclose(result.reports["p"] + 1j * result.reports["q"], power, rtol=1e-5 if form & 2 else 0.01)
    assert np.isnan(result.reports[["frequency_bound", "tve_bound"]].tolist()).all()


@needs_program("tshark")
def test_the_stand_in_is_what_tshark_takes_it_for():
    stream = Stream([Station(format=form, degrees=20, analogs=1, digitals=1) for form in (0, 1, 14, 15)])
    text = decode_with_tshark([stream.cfg2(), stream.data(EPOCH)])[1]
    found = np.array(re.findall(r'"VA +", +([\d.]+)V ∠ *([-\d.]+)°', text), float)
    np.testing.assert_allclose(found, [[63_500, 20]] * 4, rtol=2e-4)


@needs_program("tshark")
@pytest.mark.skipif(not STREAMS.is_dir(), reason="Wireshark's sample captures are not in ../shared/streams")
@pytest.mark.parametrize(
    ("name", "counts"), [("1PMU_TCP", [252]), ("1PMU_UDP", [356]), ("2PMUsInSync_TCP", [1501] * 2)]
)
def test_real_captures_give_the_values_of_tshark(name, counts):
    path, theirs = STREAMS / f"C37.118_{name}.pcap", {}
    text = subprocess.check_output(["tshark", "-n", "-r", path, "-V", "-O", "synphasor"], encoding="utf-8")
    for frame in text.split("Synchrophasor Protocol, Data Frame")[1:]:
        clock, ms = re.search(
            r"SOC time stamp: .*? (\d\d:\d\d:\d\d).*?Fraction of second: ([\d.]+)", frame, re.S
        ).groups()
        values = re.findall(r'"V[ABC]\w* *", *([\d.]+)V ∠ *([-\d.]+)°', frame)[:3]
        hertz = re.search(r"actual frequency: ([\d.]+)Hz", frame)[1]
        row = (f"{clock}.{round(float(ms)):03}", *map(float, (hertz, *np.ravel(values))))
        theirs.setdefault(re.search(r'Station: "(.*?) *"', frame)[1], []).append(row)
    result = pmu_app.analyze(path)
    ours = result.points or {next(iter(theirs)): result}
    assert [len(each) for each in theirs.values()] == counts
    for station, rows in theirs.items():
        assert [str(each)[11:23] for each in ours[station].utc] == [row[0] for row in rows]
        fields = ["frequency", *(f"v{phase}_{part}" for phase in "abc" for part in ("rms", "angle"))]
        np.testing.assert_allclose(ours[station].reports[fields].tolist(), [row[1:] for row in rows], 2e-7, 6e-4)
        assert not ours[station].reports["quality"].any()


def test_frames_that_share_segments_or_are_split_repeated_and_out_of_order():
    stream = Stream([Station(frequency=50.2)])
    whole = b"".join(
        [stream.cfg2(), *stream.frames(30), command(2), stream.frame(1, b"a header"), *stream.frames(30, 30)]
    )
    segments = [whole[at : at + 131] for at in range(0, len(whole), 131)]
    result = analysed(segments, order=[0, 1, 3, 2, 2, 4, 1, *range(5, len(segments))])
    assert result.summary["good_reports"] == result.summary["reports"] == 60
    assert_is(result, stream.stations[0])


def test_data_that_comes_before_its_configuration_is_kept():
    stream = Stream()
    assert analysed([*stream.frames(5), stream.cfg2(), *stream.frames(5, 5)]).summary["good_reports"] == 10


def test_uneven_stamps_in_an_odd_time_base_are_put_on_the_grid():
    stream, errors = Stream(rate=60, time_base=16_777_215), np.random.default_rng(1).uniform(-0.004, 0.004, 200)
    result = analysed([stream.cfg2(), *(stream.data(EPOCH + 1 + at / 60, error) for at, error in enumerate(errors))])
    assert result.summary["good_reports"] == result.summary["reports"] == 200
    elapsed = (result.utc - np.datetime64(EPOCH + 1, "s")).astype(int)
    np.testing.assert_allclose(elapsed, np.arange(200) * 1e9 / 60, atol=1)


def test_a_rate_in_seconds_for_each_frame():
    stream = Stream(rate=-5)
    result = analysed([stream.cfg2(), *stream.frames(6)])
    assert np.diff(result.utc).tolist() == [5 * 10**9] * 5
    assert result.summary["good_reports"] == 6


def test_lost_and_overtaking_datagrams():
    stream = Stream()
    order = [*range(20), 21, 20, *range(22, 40), *range(45, 101)]
    result = analysed([stream.cfg2(), *stream.frames(100)], True, order)
    assert np.flatnonzero(result.reports["quality"]).tolist() == [39, 40, 41, 42, 43]
    assert result.summary["reception"]["missing"] == 5
    assert [each.kind for each in result.events] == ["data-loss"]


def test_an_idle_pmu_is_not_good_and_raises_no_frequency_alarm():
    idle = Station("Idle", 9, 2, frequency=0, phasors=tuple((name, 0, 0, 0) for name in ("VA", "VB", "VC")))
    stream = Stream([Station(stat=0x0800), idle])
    assert stream.data(EPOCH)[-6:-4] == struct.pack(">h", 15_536)
    live, dead = analysed([stream.cfg2(), *stream.frames(100)]).points.values()
    assert (live.summary["good_reports"], dead.summary["good_reports"], dead.summary["good_angles"]) == (100, 0, 0)
    assert np.isnan(dead.reports["frequency"]).all()
    assert not any("frequency" in each.kind for each in dead.events)


@pytest.mark.parametrize(
    ("stat", "time_quality", "flag", "clock", "angle_flag"),
    [
        (0x8000, 0, Quality.INVALID, "locked", Quality.INVALID),
        (0x4000, 0, Quality.INVALID, "locked", Quality.INVALID),
        (0x2000, 0, 0, "not synchronised", Quality.UNSYNCHRONISED),
        (0x1000, 0, 0, "not synchronised", Quality.UNSYNCHRONISED),
        (0x2000 | 2 << 6, 0, 0, "holdover", 0),
        (0x2000 | 5 << 6, 0, 0, "holdover", Quality.UNSYNCHRONISED),
        (0, 0xF, 0, "not synchronised", Quality.UNSYNCHRONISED),
        (0x0800, 0, 0, "locked", 0),
    ],
)
def test_stat_and_the_time_quality_are_heeded_and_left_behind(stat, time_quality, flag, clock, angle_flag):
    stream = Stream([Station(), Station("South", 8, degrees=10, stat=stat)], version=2, time_quality=time_quality)
    frames = [stream.cfg2(), *stream.frames(20)]
    stream.stations[1].stat = stream.time_quality = 0
    south = analysed([*frames, *stream.frames(20, 20)]).points["South"]
    assert south.reports["quality"].tolist() == [flag] * 20 + [0] * 20
    assert south.clock.tolist() == [clock] * 20 + ["locked"] * 20
    assert south.angles["quality"].tolist() == [angle_flag] * 20 + [0] * 20
    np.testing.assert_allclose(south.angles["angle"], 10, atol=1e-4)
    assert np.isnan(south.angles["angle_bound"]).all()


def test_a_change_of_configuration_is_followed_by_names():
    stream = Stream([Station(frequency=49.9)])
    frames = [stream.cfg2(), *stream.frames(30)]
    true = stream.stations[0]
    stream.stations = [Station("New", 3), Station(frequency=49.9, format=1, stat=0x400, phasors=LOADED[::-1])]
    result = analysed([*frames, *stream.frames(3, 30), stream.cfg2(), *stream.frames(90, 33)])
    assert result.summary["good_reports"] == 123
    assert_is(result, true, 1e-4)
    assert any("configuration has changed" in each for each in result.warnings)


def test_a_new_scale_under_the_same_frame_size_gives_no_wrong_value():
    stream = Stream([Station(format=0)])
    frames = [stream.cfg2(), *stream.frames(30)]
    stream.stations[0].step, stream.stations[0].stat = 8.0, 0x400
    result = analysed([*frames, *stream.frames(5, 30), stream.cfg2(), *stream.frames(30, 35)])
    assert result.summary["good_reports"] == 65
    assert_is(result, stream.stations[0], 2e-4)


def test_a_step_of_its_clock_moves_the_dates_and_makes_no_gap():
    stream = Stream()
    result = analysed([stream.cfg2(), *stream.frames(50), *stream.frames(50, 50 - 50 * 3600)])
    assert result.summary["good_reports"] == result.summary["reports"] == 100
    assert result.utc[50] - result.utc[49] == np.timedelta64(20 - 3_600_000, "ms")


@pytest.mark.parametrize(
    ("given", "channels", "why"),
    [
        ([("V1LPM", 0), ("VCLPM", 120), ("VALPM", 0), ("VBLPM", -120)], ["VALPM", "VBLPM", "VCLPM"], "by their names"),
        ([("Spare", 0), ("one", 10), ("two", -110), ("three", 130)], ["one", "two", "three"], "by their angles"),
        ([("Bus Pos Seq", 0)], ["Bus Pos Seq"], "only the positive sequence"),
        ([("UL1", 0), ("UL2", -120), ("UL3", 120)], ["UL1", "UL2", "UL3"], "by their names"),
    ],
)
def test_it_finds_the_phases_and_says_what_it_chose(given, channels, why):
    stream = Stream([Station(phasors=tuple((name, 0, 100, angle) for name, angle in given))])
    result = analysed([stream.cfg2(), *stream.frames(5)])
    assert result.summary["channels"] == channels
    assert why in " ".join(result.notes)


def test_the_names_in_a_stream_stay_text(pmu):
    stream = Stream([Station("=1+1"), Station("../<b>\x1b[2J", 8)])
    write_pcap("s.pcap", [stream.cfg2(), *stream.frames(5)])
    assert "\x1b" not in pmu("analyze", "s.pcap", "--angles", "a.csv", "--reports", "r.csv").out
    assert read_rows("a.csv")[0]["reference"] == "'=1+1"
    assert len(list(Path().glob("r-*.csv"))) == 2


def test_over_64_pmus_are_refused_and_23_are_read(pmu):
    for count in (23, 65):
        stream = Stream([Station(f"S{at}", at + 1, at % 16, degrees=at) for at in range(count)])
        write_pcap(f"{count}.pcap", [stream.cfg2(), *stream.frames(5)])
    points = json.loads(pmu("analyze", "23.pcap", "--json").out)["points"]
    assert [each["angle_difference"]["mean"] for each in points[1:]] == pytest.approx(range(1, 23), abs=0.01)
    assert "up to 64" in pmu("analyze", "65.pcap", status=2).err


def test_a_capture_without_a_configuration_says_so(pmu):
    write_pcap("s.pcap", Stream().frames(5))
    assert "no configuration" in pmu("analyze", "s.pcap", status=2).err


def test_a_configuration_past_the_limits_is_refused():
    reader, stream = ConfigurationReader(), Stream(version=2)
    with pytest.raises(BadConfiguration, match="limit"):
        for number in range(1, LARGEST_CONFIGURATION // 60_000 + 2):
            assert reader.read(stream.frame(5, struct.pack(">H", number) + bytes(60_000))) is None
    stream.stations = [Station(phasors=(("V", 0, 1, 0),) * 9000)]
    with pytest.raises(BadConfiguration, match="65535 bytes"):
        list(map(reader.read, stream.cfg3()))


@SEEDED
@given(st.lists(st.integers(1, 200), min_size=1), st.lists(st.tuples(st.integers(0, 9), st.binary(max_size=40))))
def test_any_cuts_and_any_garbage_between_frames_leave_the_frames(sizes, insertions):
    frames, splitter, found = Stream().frames(10), Splitter(), []
    data = b"".join(
        b"".join(junk for place, junk in insertions if place == at) + frame for at, frame in enumerate(frames)
    )
    while data:
        size, sizes = sizes[0], [*sizes[1:], sizes[0]]
        found, data = found + splitter.feed(data[:size]), data[size:]
    assert found == frames


@SEEDED
@given(
    st.lists(st.tuples(st.integers(0, 10 * 50 - 1), st.integers(1, 255)), max_size=6, unique_by=lambda it: it[0] // 50)
)
def test_a_damaged_frame_is_left_out_and_takes_no_other_with_it(changes):
    frames = Stream().frames(11)
    data = bytearray(b"".join(frames))
    for place, bits in changes:
        data[place] ^= bits
    assert Splitter().feed(bytes(data)) == [
        each for at, each in enumerate(frames) if at not in {it // 50 for it, _ in changes}
    ]


@SEEDED
@given(
    st.booleans(),
    st.integers(0, 400),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=4),
    st.binary(),
)
def test_any_content_under_a_right_checksum_is_read_or_refused(is_third, length, changes, noise):
    stream, reader = Stream([Station(format=0, analogs=1), Station(id_code=8)], version=2), Reader(lambda text: None)
    body = bytearray(bytes(2 * is_third) + stream.body(is_third))
    for place, value in changes:
        body[place % len(body)] = value
    for frame in (body[:length], body):
        reader.feed(Arrived(stream.frame(5 if is_third else 3, bytes(frame)), 0.0))
    assert reader.configuration or reader.problem
    with contextlib.suppress(AttributeError):
        size = reader.configuration.frame_size - 16
        reader.feed(Arrived(stream.frame(0, ((noise or b"\xff") * size)[:size]), 0.0))
    for batch in reader.take(is_last=True):
        for place, pmu in enumerate(batch.configuration.pmus):
            if pmu.phasors:
                rows = PmuReader(reader, batch.configuration, place, range(len(pmu.phasors))).all_rows(batch)
                assert not np.isinf(rows[:, : 2 * len(pmu.phasors)]).any()
