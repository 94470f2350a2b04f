"""Each quirk of a file, on a small file that the test writes itself."""

import contextlib
from pathlib import Path

import nptdms
import numpy as np
import pytest
import scipy.io
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.captures.capture import Capture
from drivers.captures.writers import write_capture
from drivers.errors import InputError
from tests.support.common import assert_is_the_wave, times, wave
from tests.support.common import read_capture as read

T = times(0.3, 2000)
V = wave(T, 50.2)
TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


def comtrade(
    kind="BINARY",
    t=T,
    stamps=None,
    numbers=None,
    rates="1\n2000,600",
    year=",1999",
    unit="V",
    names=("Ua", "Ub", "Uc"),
    date="25/03/2021,10:20:30.500000",
    ending="1\n",
    encoding="utf-8",
    edit=lambda counts: counts,
):
    """Writes r.cfg and r.dat: a current, then three voltages, then 17 status channels."""
    counts = edit(np.rint(np.column_stack([wave(t, 50.2)[:, 0], wave(t, 50.2)]) / 0.02))
    multiplier = 0.02 / (1000 if unit[0] in "kк" else 1)
    analogs = [
        f"{n},{name},,,{'A' if n == 1 else unit},{multiplier},0,0,-32767,32767,1,1,P"
        for n, name in enumerate(["Ia", *names], 1)
    ]
    lines = [
        f"station,1{year}",
        "21,4A,17D",
        *analogs,
        *(f"{n},s{n},,,0" for n in range(17)),
        "50",
        rates,
        date,
        date,
        kind,
        ending,
    ]
    Path("r.cfg").write_bytes("\n".join(lines).encode(encoding))
    numbers = np.arange(1, len(t) + 1) if numbers is None else numbers
    stamps = np.rint(t * 1e6) if stamps is None else stamps
    if kind == "ASCII":
        np.savetxt("r.dat", np.column_stack([numbers, stamps, counts, np.zeros((len(t), 17))]), "%d", ",")
    else:
        rows = np.zeros(len(t), [("n", "<u4"), ("t", "<u4"), ("v", TYPES[kind], 4), ("s", "<u2", 2)])
        rows["n"], rows["t"], rows["v"] = numbers, stamps % 2**32, counts
        rows.tofile("r.dat")
    return "r.cfg"


TWO_RATES = np.concatenate([np.arange(400) / 4000, 399 / 4000 + np.arange(1, 201) / 1000])
TRACKED = np.concatenate([np.arange(300) / 2000, 299 / 2000 + np.arange(1, 301) / 2004])
COMTRADE_QUIRKS = {
    **{kind: {"kind": kind} for kind in ["ASCII", *TYPES]},
    "1991": {"year": "", "date": "03/25/21,10:20:30.500000", "ending": ""},
    "odd year": {"year": ", 2001 "},
    "2013 zone": {"year": ",2013", "date": "25/03/2021,15:50:30.500000", "ending": "1\n+5h30,+5h30\n0,0"},
    "kV": {"unit": "kV"},
    "cp1251": {"unit": "кВ", "names": ("Напряжение Ua", "Напряжение Ub", "Напряжение Uc"), "encoding": "cp1251"},
    "gbk": {"names": ("母线电压A", "母线电压B", "母线电压C"), "encoding": "gbk"},
    "cp1252": {"unit": "Volt", "names": ("Süd UL1", "Süd UL2", "Süd UL3"), "encoding": "cp1252"},
    "utf-16": {"encoding": "utf-16"},
    "comma in a name": {"names": ("Bus 1,VR", "Bus 1,VS", "Bus 1,VT")},
    "two rates": {"t": TWO_RATES, "rates": "2\n4000,400\n1000,600"},
    "timestamps only": {"rates": "0\n0,600"},
    "time multiplier": {"rates": "0\n0,600", "stamps": np.rint(T * 1e7), "ending": "0.1"},
    "wrapped timestamps": {"rates": "0\n0,600", "stamps": np.rint(T * 1e6) + 2**32 - 100_000},
    "tracking sampler": {"rates": "0\n0,600", "t": TRACKED},
    "useless timestamps": {"stamps": T * 0 + 2**32 - 1},
    "one bad timestamp": {"stamps": np.rint(T * 1e6) + 5e6 * (np.arange(600) == 77)},
    "truncated timestamps": {"stamps": np.arange(600) * 499},
    "surplus rows": {"rates": "1\n2000,590"},
    "surplus rows without rates": {"rates": "0\n0,400"},
    "16-bit sample numbers": {"numbers": np.arange(65_300, 65_900) % 65_536},
}


@pytest.mark.parametrize("quirk", COMTRADE_QUIRKS)
def test_comtrade_quirks(quirk):
    options = COMTRADE_QUIRKS[quirk]
    info = assert_is_the_wave(comtrade(**options), tolerance=0.3 if "t" in options else 0.05)
    assert tuple(channel.name for channel in info.voltages) == options.get("names", ("Ua", "Ub", "Uc"))
    assert np.datetime64(info.start_utc_ns, "ns") == np.datetime64("2021-03-25T10:20:30.5")


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_comtrade_by_either_name_with_padding_and_as_one_file(kind):
    comtrade(kind)
    cfg, dat = Path("r.cfg").read_bytes(), Path("r.dat").read_bytes()
    marker = f"\r\n--- file type: DAT {kind}: {len(dat)} ---\r\n".encode()
    Path("one.CFF").write_bytes(
        b"--- file type: CFG ---\r\n" + cfg + b"\r\n--- file type: HDR ---\r\nnotes" + marker + dat
    )
    Path("P.Cfg").write_bytes(cfg + b"\x1a")
    Path("p.DAT").write_bytes(dat + b"\x1a" * 100)
    for name in ("one.CFF", "P.Cfg", "p.DAT"):
        assert not assert_is_the_wave(name).warnings


@pytest.mark.parametrize(("kind", "mark"), [("ASCII", 99_999), ("BINARY", -(2**15)), ("BINARY32", -(2**31))])
def test_missing_value_marks_are_lost_samples(kind, mark):
    samples = read(comtrade(kind, edit=lambda counts: np.where(np.arange(600)[:, None] == 9, mark, counts)))[1]
    assert np.flatnonzero(np.isnan(samples).any(axis=1)).tolist() == [9]


@pytest.mark.parametrize("shown_by", ["stamps", "numbers", "slow segment"])
def test_comtrade_gaps_stay_gaps(shown_by):
    kept = np.r_[0:200, 400:600]
    if shown_by == "slow segment":
        t = np.concatenate([T[:200], T[199] + np.arange(1, 6) / 50, T[400:]])
        path = comtrade(t=t, rates="3\n2000,200\n50,205\n2000,405")
    else:
        path = comtrade(
            t=T[kept],
            **({"rates": "1\n2000,400"} if shown_by == "stamps" else {"numbers": kept + 1, "stamps": kept * 0}),
        )
    samples = read(path)[1]
    assert np.isnan(samples[200:400]).all()
    np.testing.assert_allclose(samples[kept], V[kept], atol=0.05)


def test_comtrade_that_is_cut_off_foreign_or_past_a_limit():
    comtrade()
    Path("r.dat").write_bytes(Path("r.dat").read_bytes()[:6007])
    assert "holds 300 of 600" in read("r.cfg")[0].warnings[0]
    text = Path("r.cfg").read_text()
    for changed, words in (
        (text[:200], "cut off"),
        (text.replace("BINARY", "FLOAT32"), "belong together"),
        (text.replace("4A", "99999999A"), "1 to 10000 analog"),
        (text.replace("2000,600", "2000,999999999999"), "at most 1e"),
        (text.replace("0.02,0,0", "0,02,0,0"), "decimal points"),
    ):
        Path("r.cfg").write_text(changed)
        with pytest.raises(InputError, match=words):
            read("r.cfg")


def table(row, t=T, volts=V):
    return "".join(
        row.format(t=time, ms=time * 1e3, n=n, a=a, b=b, c=c, ka=a / 1e3) + "\n"
        for n, (time, (a, b, c)) in enumerate(zip(t, volts, strict=True))
    )


BODY = table("{t:.6f},{a:.3f},{b:.3f},{c:.3f}")
PLAIN = "time,Va,Vb,Vc\n" + BODY
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
TEK_SETTINGS = [
    "Record Length,6.000000e+02,",
    "Sample Interval,5.000000e-04,",
    "Trigger Point,3.0e+02,",
    ",,",
    "Source,CH1,",
    "Vertical Units,V,",
]
LVM = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t3\t\t\nSamples\t600\t600\t600\nY_Unit_Label\tVolts\tVolts\tVolts\nDelta_X\t0.000500\t0.000500\t0.000500\n***End_of_Header***\t\t\t\nX_Value\tVoltage_0\tVoltage_1\tVoltage_2\tComment\n"  # noqa: E501
TEXTS = {
    "plain": PLAIN,
    "no header": BODY,
    "decimal comma": GERMAN,
    "quoted decimal comma": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "t (s)   Va (V)  Vb (V)  Vc (V)\n" + BODY.replace(",", "   "),
    "title, comments, units, blanks": "sep=,\nBay 3, 12 May\n# by the lab\n\ntime,Va,Vb,Vc\ns,V,V,V\n,,,\n"
    + BODY.replace("\n0.1", "\n\n0.1")
    + "Total,,,\n",
    "commented header": "# time,Va,Vb,Vc\n" + BODY,
    "full-width digits": PLAIN.replace("0.000000", "０．０００"),
    "unicode minus": PLAIN.replace("-", "−"),
    "milliseconds": "Time [ms],Va,Vb,Vc\n" + table("{ms:.1f},{a},{b},{c}"),
    "unstated milliseconds": "time,Va,Vb,Vc\n" + table("{ms:.1f},{a},{b},{c}"),
    "stamps coarser than samples": "time,Va,Vb,Vc\n" + table("{t:.3f},{a},{b},{c}", T + 1e-5),
    "epoch": "timestamp,Va,Vb,Vc\n" + table("{t:.6f},{a},{b},{c}", T + 1.7e9),
    "date-times": "when,Va,Vb,Vc\n" + table("2024-05-06T07:08:0{t:.4f}+02:00,{a},{b},{c}"),
    "date and time": "Datum;Zeit;U1;U2;U3\n" + table("06.05.2024;07:08:0{t:.4f};{a:.2f};{b:.2f};{c:.2f}"),
    "index, currents and order": ",t,Ia,Vc,Va,Vb,Vn\n" + table("{n},{t},{a},{c},{a},{b},0"),
    "exponents": "x-axis,1,2,3\nsecond,Volt,Volt,Volt\n" + table("{t:+.5E},{a:+.5E},{b:+.5E},{c:+.5E}"),
    "tektronix mso": "Model,MSO54\nSample Interval,0.0005\nRecord Length,600\n\nTIME,CH1,CH2,CH3\n" + BODY,
    "rigol": "X,CH1,CH2,CH3,Start,Increment,\nSequence,Volt,Volt,Volt,-1.5e-01,5.000000e-04\n"
    + table("{n},{a:e},{b:e},{c:e},"),
    "siglent": "Record Length,Analog:600\nSample Interval,CH1:0.0005\nSource,CH1,CH2,CH3\nSecond,Value,Value,Value\n"
    + BODY,
    "picoscope": "Time,Channel A,Channel B,Channel C\n(ms),(kV),(V),(V)\n\n" + table("{ms:.4f},{ka:.8f},{b},{c}"),
    "lvm": LVM + BODY.replace(",", "\t"),
    "lvm without x": LVM + table("\t{a:.3f}\t{b:.3f}\t{c:.3f}"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_tables(name):
    Path("t.csv").write_text(TEXTS[name], encoding="utf-8")
    assert_is_the_wave("t.csv", tolerance=1 if "coarser" in name else 0.05)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_text_encodings_and_line_ends(encoding, newline):
    Path("t.txt").write_text("Prüfung\n" + GERMAN, encoding, newline=newline)
    assert_is_the_wave("t.txt")


def test_one_phase_beside_settings_or_without_time():
    lines = table("{t:.6f},{a:.3f},").splitlines()
    Path("tek.csv").write_text(
        "".join(f"{left},{line}\n" for left, line in zip(TEK_SETTINGS + [",,"] * 600, lines, strict=False))
    )
    assert_is_the_wave("tek.csv", phases=1)
    Path("bare.csv").write_text("U\n" + table("{a:.3f}").replace(".", ","))
    assert_is_the_wave("bare.csv", phases=1, sample_rate=2000)


def test_missing_rows_and_cells_are_lost_samples_and_a_cut_is_said():
    lines = PLAIN.splitlines()
    lines[10] = lines[10].rpartition(",")[0] + ",#N/A"
    Path("t.csv").write_text("\n".join(lines[:101] + lines[111:])[:-14])
    info, samples = read("t.csv")
    assert np.flatnonzero(np.isnan(samples).any(axis=1)).tolist() == [9, *range(100, 110), 599]
    np.testing.assert_allclose(samples[110:599], V[110:599], atol=0.01)
    assert any("cut off" in warning for warning in info.warnings)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Va,Vb,Vc\n" + table("{a},{b},{c}"), "--sample-rate"),
        ("time,Va,Vb,Vc\n" + BODY + BODY, "backwards"),
        (PLAIN.replace(".", ","), "decimals as well as columns"),
        (LVM.replace("0.000500", "0.000156") + table("\t{a}\t{b}\t{c}"), "too few digits"),
        ("t,CH1,CH2,CH3,CH4,CH5,CH6\n" + table("{t},{a},{b},{c},{a},{b},{c}"), "--channels, from: 1 'CH1'"),
        ("t,Pa (kW),Pb (kW),Pc (kW)\n" + BODY, "No channel is a voltage"),
        ("t,U_rms\n" + table("{t},{a}", volts=230 + np.random.default_rng(0).random((600, 3))), "not a waveform"),
        ("1," * 600_000, "line of over"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(text, words):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read("t.csv")


def test_a_first_row_without_a_time_is_not_dropped_silently():
    Path("t.csv").write_text(PLAIN.replace("0.000000", "n/a"))
    assert "above the first sample" in read("t.csv")[0].warnings[0]


def test_line_to_line_voltages_are_labelled_and_phase_voltages_preferred():
    Path("t.csv").write_text("t,Uab,Ubc,Uca\n" + BODY)
    assert read("t.csv")[0].line_to_line
    Path("t.csv").write_text("t,U12,U23,U31,U1,U2,U3\n" + table("{t},{b},{c},{a},{a},{b},{c}"))
    assert not assert_is_the_wave("t.csv").line_to_line
    assert [channel.name for channel in read("t.csv", channels=["u3", "1"])[0].channels] == ["U3", "U12"]


def test_a_name_that_looks_like_a_formula_is_written_as_text():
    Path("t.csv").write_text("t,=cmd|x,+Vb,@Vc\n" + BODY)
    capture = Capture(Path("t.csv"))
    write_capture(Path("out.csv"), capture.info, capture.blocks())
    assert Path("out.csv").read_text().startswith("time (s),'=cmd|x (V),'+Vb (V),'@Vc (V)\n")


def write_binary(suffix):
    path = f"b.{suffix}"
    if suffix in ("wav", "flac"):
        soundfile.write(path, V / 400, 2000, "PCM_24")
    elif suffix == "npy":
        np.save(path, np.column_stack([T, V]))
    elif suffix == "npz":
        np.savez_compressed(path, volts=V.T, fs=2000)
    elif suffix == "mat":
        scipy.io.savemat(
            path, {"run": {"t": T, "Va": V[:, 0], "Vb": V[:, 1], "Vc": V[:, 2]}, "note": "text"}, do_compression=True
        )
    else:
        properties = {"wf_increment": 1 / 2000, "unit_string": "Volts"}
        with nptdms.TdmsWriter(path) as writer:
            for part in np.split(V, 3):
                writer.write_segment(
                    [nptdms.ChannelObject("g", f"Dev1/ai{n}", part[:, n].copy(), properties) for n in range(3)]
                )
    return path


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "tdms"])
def test_array_formats(suffix):
    assert_is_the_wave(write_binary(suffix))


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_audio_is_in_units_of_full_scale(suffix):
    info, samples = read(write_binary(suffix))
    assert info.channels[0].unit == "FS"
    np.testing.assert_allclose(samples * 400, V, atol=1e-3)


@pytest.mark.parametrize("suffix", ["wav", "npy", "tdms"])
def test_a_cut_off_binary_file_gives_what_it_holds(suffix):
    path = Path(write_binary(suffix))
    path.write_bytes(path.read_bytes()[:-1001])
    info, samples = read(path)
    assert "cut off" in info.warnings[0]
    assert 400 <= len(samples) < 600
    np.testing.assert_allclose(samples * (400 if suffix == "wav" else 1), V[: len(samples)], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["cfg", "ASCII", "BINARY", "rigol", "date-times", "lvm", "wav", "flac", "npy", "npz", "mat", "tdms"]
)
@settings(max_examples=50)
@given(
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 30),
            st.binary(max_size=4) | st.sampled_from([b",", b"\n", b"9e99", b"-", b"999999999"]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_a_damaged_file_ends_in_a_result_or_our_own_error(kind, edits):
    if kind in TEXTS:
        Path(path := "t.csv").write_text(TEXTS[kind], encoding="utf-8")
    else:
        path = (
            comtrade("BINARY" if kind == "cfg" else kind) if kind in ("cfg", "ASCII", "BINARY") else write_binary(kind)
        )
    damaged = Path("r.dat" if kind in ("ASCII", "BINARY") else path)
    data = damaged.read_bytes()
    for place, removed, inserted in edits:
        at = int(place**3 * len(data))
        data = data[:at] + inserted + data[at + (removed if removed % 2 else len(inserted)) :]
    damaged.write_bytes(data)
    with contextlib.suppress(InputError):
        info, samples = read(path)
        assert samples.shape == (info.sample_count, len(info.voltages))


def test_a_unit_field_that_gives_both_sides_of_the_transformer():
    text = Path(comtrade(unit="V/kV")).read_text()
    Path("r.cfg").write_text(text.replace("1,1,P", "220,100,S"))
    channel = assert_is_the_wave("r.cfg").channels[0]
    assert (channel.unit, channel.transformer.to_primary) == ("V", 2200)


@pytest.mark.parametrize("rates", ["1\n2000,600", "0\n0,600"])
@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "FLOAT32"])
def test_a_zeroed_block_is_lost_and_the_rest_keeps_its_time(kind, rates):
    comtrade(kind, rates=rates)
    data = Path("r.dat").read_bytes()
    Path("r.dat").write_bytes(data[:4107] + bytes(2048) + data[6155:])
    samples = read("r.cfg")[1]
    is_lost = np.isnan(samples).any(axis=1)
    assert 2048 / len(data) * 600 - 2 < is_lost.sum() < 2048 / len(data) * 600 + 3
    np.testing.assert_allclose(samples[~is_lost], V[~is_lost], atol=0.05)
