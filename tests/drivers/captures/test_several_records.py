"""PQDIF and SPICE, whose files may hold several records, and folders in which suffixes say nothing."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.errors import InputError
from tests.support import formats, pqdif_file
from tests.support.common import assert_is_the_wave, needs_program, read_capture, read_rows, times, wave
from tests.support.formats import I, V
from tests.support.pqdif_file import channel


def voltages(volts, start=0.0):
    return [
        channel(f"WAVE {name}", at + 1, volts[:, at], 4000 * (at == 0), start=start) for at, name in enumerate("ABC")
    ]


TREND = [channel("RMS A", 1, np.full(50, 230.0), 1 / 600, kind="QT_VALUELOG")]


@pytest.mark.parametrize("is_packed", [True, False])
def test_pqdif_with_shared_times_slower_currents_and_a_ratio(is_packed):
    slow = wave(times(0.3, 2000) - 0.01, 50.2, 8, shift=-0.5 + 2 * np.pi * 0.502)
    currents = [channel(f"WAVE {name}", at + 1, slow[:, at], 2000, True, start=-0.01) for at, name in enumerate("ABC")]
    path = pqdif_file.write("w.pqd", [TREND, voltages(V / 100, start=-0.01) + currents], is_packed, ratio=100)
    info = assert_is_the_wave(path)
    np.testing.assert_allclose(read_capture(path, "current")[1], I[:-1], atol=0.1)
    assert (info.start_utc_ns, info.origin.station) == (pqdif_file.START_NS - 10_000_000, "Bay 1")
    assert [each.name for each in info.currents] == ["WAVE A Ia", "WAVE B Ib", "WAVE C Ic"]


def test_pqdif_without_waveforms_says_so():
    with pytest.raises(InputError, match="holds no waveform"):
        read_capture(pqdif_file.write("w.pqd", [TREND]))


def test_a_cut_pqdif_gives_its_whole_observations():
    path = Path(pqdif_file.write("w.pqd", [voltages(V), voltages(2 * V)]))
    path.write_bytes(path.read_bytes()[:-500])
    assert "it is cut off" in " ".join(assert_is_the_wave(path).warnings)


@pytest.mark.parametrize(
    "write",
    [lambda: pqdif_file.write("w.pqd", [voltages(V), TREND, voltages(2 * V)]), lambda: formats.ltspice([V, 2 * V])],
    ids=["pqdif", "stepped spice"],
)
def test_of_several_records_one_is_named_or_all_are_analysed(pmu, write):
    path = write()
    assert f"Name one, as {path}/1" in pmu("analyze", path, status=2).err
    assert "has no number 3" in pmu("analyze", f"{path}/3", status=2).err
    assert assert_is_the_wave(f"{path}/1").name == f"{path}/1"
    Path("folder").mkdir()
    formats.zipped({f"in/{path}": Path(path).read_bytes()}, "folder/all.ZIC")
    for name in (f"{path}/*", "folder"):
        found = json.loads(pmu("analyze", name, "--json", "--reports", "r.csv").out)
        assert [each["initial"]["va_rms"] for each in found] == pytest.approx([230, 460], rel=1e-4)
    assert len(list(Path().glob("r-*.csv"))) == 4


@needs_program("ngspice")
@pytest.mark.parametrize("form", ["binary", "ascii"])
def test_what_ngspice_writes_after_other_analyses(pmu, form):
    """230 V on 10 Ω and 31.83 mH, from rest. The current settles at 230 / (10 + 10j) amperes."""
    phases = "".join(
        f"V{name} {name} 0 SIN(0 325.269 50 0 0 {angle})\nR{name} {name} m{name} 10\nL{name} m{name} 0 31.831m\n"
        for name, angle in zip("abc", (0, -120, 120), strict=True)
    )
    Path("c.cir").write_text(
        f"load\n{phases}.options filetype={form}\n.op\n.ac dec 2 1 100\n.tran 0.1m 0.3 uic\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "-r", "c.raw", "c.cir"], check=True, capture_output=True)
    summary = json.loads(pmu("analyze", "c.raw", "--json").out)
    assert summary["channels"] == ["v(a)", "v(b)", "v(c)"]
    found = [abs(summary["initial"][name]) for name in ("frequency", "vb_rms", "ic_rms", "p")]
    assert found == pytest.approx([50, 230, 230 / 200**0.5, 3 * 230**2 / 20], rel=0.002)


def test_a_spice_file_without_a_transient_or_cut_off_says_so():
    header = formats.spice_header(1, plot="Operating Point").replace("time\ttime", "V(n)\tvoltage")
    Path("op.raw").write_bytes(f"{header}Binary:\n".encode() + bytes(32))
    with pytest.raises(InputError, match="but only: Operating Point"):
        read_capture("op.raw")
    for write in (formats.ltspice, formats.spice_text):
        path = Path(write())
        path.write_bytes(path.read_bytes()[:-7])
        assert "holds 1199 of 1200 samples" in " ".join(assert_is_the_wave(path).warnings)


def test_a_folder_is_scanned_by_content(pmu):
    Path("f").mkdir()
    pmu("simulate", "steady", "s.cfg", "--duration", 0.2)
    formats.zipped({name: Path(name).read_bytes() for name in ("s.cfg", "s.dat")}, "f/a.ZIC")
    shutil.copy(formats.pl4(), "f/b.001")
    Path("f/c.wfm").write_text(formats.csv_text())
    shutil.copy(formats.ltspice(), "f/d.raw")
    formats.zipped({"[Content_Types].xml": b"<a/>", "word/document.xml": b"<a/>"}, "f/letter.docx")
    formats.zipped({"main.py": b"print(1)"}, "f/tool.whl")
    Path("f/photo.raw").write_bytes(np.random.default_rng(0).bytes(5000))
    Path("f/plot.svg").write_text("".join(f'<path d="M {n} 2.5 L 3.25 {n}"/>\n' for n in range(200)))
    err = pmu("analyze", "f", "--summary", "t.csv").err
    assert [Path(row["source"]).name for row in read_rows("t.csv")] == ["a.ZIC", "b.001", "c.wfm", "d.raw"]
    assert all(name in err for name in ("letter.docx", "tool.whl", "photo.raw", "plot.svg"))
