"""Workbooks, archives, MAT files, simulators' and relays' files, and sampled values."""

import contextlib
import gzip
import io
import random
import shutil
import struct
import subprocess
import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

from drivers.errors import InputError
from tests.support import formats
from tests.support.common import assert_is_the_wave, needs_program, read_capture, wave
from tests.support.formats import WRITERS, V


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_wave_whatever_its_suffix(name):
    path = WRITERS[name]()
    assert assert_is_the_wave(path).channels[0].unit == "V"
    if name != "pscad":
        assert_is_the_wave(shutil.copy(path, "unknown.xyz"))
        assert_is_the_wave(formats.zipped({"deep/er/" + path: Path(path).read_bytes()}, "outer.zip"))


def test_records_of_several_files_open_packed(pmu):
    pmu("convert", formats.gzipped(), "r.cfg", "--comtrade", "1999-binary")
    formats.pscad()
    for pattern in ("r.[cd]*", "run[._][0i]*"):
        members = {f"event\\{path.name.upper()}": path.read_bytes() for path in Path().glob(pattern)}
        assert_is_the_wave(formats.zipped(members))
    Path("r.dat.gz").write_bytes(gzip.compress(Path("r.dat").read_bytes()))
    Path("r.dat").unlink()
    assert_is_the_wave("r.cfg")
    assert_is_the_wave("r.dat.gz")


def test_an_archive_of_several_records_asks_and_a_path_into_it_answers():
    formats.zipped({"a/one.csv": formats.csv_text().replace("V", "I"), "b/two.csv": formats.csv_text()})
    with pytest.raises(InputError, match=r"holds 2 records.*a/one\.csv, b/two\.csv"):
        read_capture("a.zip")
    assert_is_the_wave("a.zip/b/two.csv")


def test_no_path_of_an_archive_reaches_the_disk(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    assert_is_the_wave(formats.zipped({"../escaped/run.csv": formats.csv_text()}))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "temporary"]
    assert not (tmp_path.parent / "escaped").exists()


def test_archives_past_a_limit_are_refused_by_what_they_declare():
    data = bytearray(Path(formats.zipped({"run.csv": formats.csv_text()})).read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, 3 << 30)
    Path("large.zip").write_bytes(data)
    Path("large.gz").write_bytes(
        gzip.compress(random.Random(0).randbytes(4 << 20), 0)[:-4] + (3 << 30).to_bytes(4, "little")
    )
    Path("deep.gz").write_bytes(gzip.compress(gzip.compress(Path("a.zip").read_bytes())))
    with zipfile.ZipFile(formats.xlsx()) as book:
        parts = {name: book.read(name).replace(b'ref="A1:D1203"', b'ref="A1:XFD1048576"') for name in book.namelist()}
    formats.zipped(parts, "wide.xlsx")
    for name, words in (
        ("large.zip", "2048 MB"),
        ("large.gz", "2048 MB"),
        ("deep.gz", "2 deep"),
        ("wide.xlsx", "cells"),
    ):
        with pytest.raises(InputError, match=f"{words}, which is the limit"):
            read_capture(name)


def test_names_come_from_labels_and_tables():
    assert [channel.name for channel in read_capture(formats.modelica())[0].voltages] == [f"load.v[{n}]" for n in "123"]
    assert [each.role for each in read_capture(formats.version_73())[0].inputs if each.number].count("current") == 3
    assert "Sheet" in read_capture(formats.xlsx())[0].warnings[0]


def test_a_pscad_file_that_is_missing_is_named():
    formats.pscad()
    Path("run_01.out").unlink()
    info = read_capture("run.inf")[0]
    assert "run_01.out is missing" in info.warnings[0]
    assert [channel.name for channel in info.channels] == ["Vs:2", "Vs:3"]


def test_a_filtered_relay_report_is_scaled_as_its_summary_shows():
    info = assert_is_the_wave(formats.cev(divisor=np.sqrt(2)))
    assert "multiplied by √2" in info.notes[0]
    assert (info.origin.station, info.origin.trigger_s) == ("STATION A", pytest.approx(4 / 50.2))
    assert info.start_utc_ns / 1e9 == pytest.approx(1_616_667_630.5 - 4 / 50.2, abs=1e-6)
    assert "Nothing in the file confirms it" in read_capture(formats.cev(4, np.sqrt(2), summary=0))[0].warnings[0]


def test_a_relay_report_follows_the_frequency_that_the_relay_tracked():
    tracked = np.repeat([50.2, 48.0], [32, 28])
    info, samples = read_capture(formats.cev(4, np.sqrt(2), tracked=tracked))
    t = np.arange(len(samples)) / info.sample_rate
    turns = np.minimum(t, 8 / 50.2) * 50.2 + np.maximum(t - 8 / 50.2, 0) * 48
    np.testing.assert_allclose(samples, wave(turns, 1), atol=2)


def test_a_relay_line_that_fails_its_checksum_is_lost():
    lines = Path(formats.cev()).read_bytes().split(b"\n")
    lines[27] = lines[27].replace(b",0.", b",9.", 1)
    Path("e.cev").write_bytes(b"\n".join(lines))
    assert np.flatnonzero(np.isnan(read_capture("e.cev")[1][:, 0])).tolist() == [20]


def test_sampled_values_that_are_lost_repeated_late_invalid_or_questionable():
    # Bit 13 only says that a value is derived.
    frames = formats.sampled_value_frames(quality=lambda row: {900: 1, 910: 2, 920: 3, 930: 1 << 13}.get(row, 0))
    frames[300:302] = frames[300:302][::-1]
    other = (frames[0][0], bytes(12) + b"\x08\x00" + bytes(40))
    info, samples = read_capture(formats.pcap([other, *frames[:495], *frames[505:700], *frames[690:]]))
    is_lost = np.isnan(samples[:, 0])
    assert np.flatnonzero(is_lost).tolist() == [*range(495, 505), 900, 910, 920]
    assert all(f"values as {mark}" in " ".join(info.warnings) for mark in ("invalid", "questionable"))
    np.testing.assert_allclose(samples[~is_lost], V[~is_lost], atol=0.006)
    assert info.start_utc_ns == 1_700_000_000_875_000_000


def test_sampled_values_that_are_all_questionable_are_given_with_a_warning():
    info = assert_is_the_wave(formats.pcap(formats.sampled_value_frames(quality=lambda row: 3)))
    assert "questionable throughout" in " ".join(info.warnings)


def test_two_merging_units_stand_side_by_side():
    frames = sorted(formats.sampled_value_frames() + formats.sampled_value_frames(b"MU02", 3510, volts=2 * V))
    assert "--channels 13,14,15" in " ".join(assert_is_the_wave(formats.pcap(frames)).notes)
    second = read_capture("s.pcap", channels=["MU02 Va"])[1][:, 0]
    np.testing.assert_allclose(second[10:], 2 * V[:-10, 0], atol=0.006)


@needs_program("tshark")
def test_wireshark_reads_the_same_sampled_values():
    command = ["tshark", "-r", formats.pcapng(), "-o", "sv.decode_data_as_phsmeas:TRUE", "-Tfields", "-esv.meas_value"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    counts = np.loadtxt(io.StringIO(text), delimiter=",").reshape(-1, 8)
    np.testing.assert_allclose(read_capture("s.pcapng")[1], counts[:, 4:7] / 100, atol=1e-9)


@pytest.mark.parametrize("name", ["pl4", "pcap", "pcapng", "modelica", "cev"])
def test_a_cut_file_gives_the_start_of_the_wave_and_says_so_or_is_refused(name):
    path = Path(WRITERS[name]())
    data, pick, opened = path.read_bytes(), random.Random(name), 0
    for _ in range(25):
        path.write_bytes(data[: int(pick.uniform(0, 0.95) ** 2 * len(data))])
        with contextlib.suppress(InputError):
            info, samples = read_capture(path)
            expected = wave(np.arange(len(samples)) / info.sample_rate, 50.2)
            np.testing.assert_allclose(samples[:-1], expected[:-1], atol=0.05)
            assert "cut off" in " ".join(info.warnings) or name.startswith("pcap")
            opened += 1
    assert opened > 5


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_ends_in_a_result_or_our_own_error(name):
    path = Path(WRITERS[name]())
    whole, pick = path.read_bytes(), random.Random(name)
    for _ in range(12 if name == "simulink" else 60):
        data = bytearray(whole)
        for _ in range(pick.randint(1, 4)):
            at, size = int(pick.random() ** 4 * len(data)), pick.choice([1, 1, 2, 4, 300])
            data[at : at + size] = pick.choice([pick.randbytes(size), bytes(size), b"\xff" * size, b""])
        path.write_bytes(data)
        with contextlib.suppress(InputError):
            info, samples = read_capture(path)
            assert samples.shape == (info.sample_count, len(info.voltages))


def test_a_text_of_billions_of_empty_lines_is_refused():
    Path("m.mat").write_bytes(struct.pack("<5i", 51, 2**31 - 1, 0, 0, 7) + b"Aclass\0")
    with pytest.raises(InputError, match="empty or too large"):
        read_capture("m.mat")


def test_a_mat_file_that_crashes_scipy_or_is_too_large_inside_a_structure_is_refused():
    data = Path(formats.simulink()).read_bytes()
    # The tag of the time vector's numbers gets a type that does not exist.
    Path("m.mat").write_bytes(data.replace(struct.pack("<II", 9, 9600), struct.pack("<II", 60_000, 9600), 1))
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_capture("m.mat")
    packed = zlib.compress(struct.pack("<II", 14, 3 << 30))
    Path("m.mat").write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="2048 MB"):
        read_capture("m.mat")
