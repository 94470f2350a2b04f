"""What each column is taken for, where names alone would mislead."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from drivers.errors import InputError
from tests.support.common import read_capture, times, wave

T = times(0.3, 4000)
A, B, C = wave(T, 50.1).T
AMPS = wave(T, 50.1, 400, shift=-0.4).T
PEAKY = wave(T, 50.1, 400, harmonics=[(5, 0.3), (7, 0.2)]).T
DEAD, RAIL, CHOPPED = 0 * A, 0 * A + 48, np.where(T * 100.2 % 1 < 0.4, 0, A)


def write(names, *columns):
    np.savetxt(
        "t.csv", np.column_stack([T, *columns]), "%.8g", ",", header=f"time,{names}", comments="", encoding="utf-8"
    )
    return "t.csv"


CHOICES = {
    "line voltages under phases' names": ("U1,U2,U3,Ux,Uy,Uz", [A - B, B - C, C - A, A, B, C], "Ux,Uy,Uz", ""),
    "unnamed phases beside their differences": ("k,l,m,n2,o,p", [A - B, B - C, C - A, A, B, C], "n2,o,p", ""),
    "unnamed split phase": ("CH1,CH2,CH3", [2 * A, A, -A], "CH2,CH3", ""),
    "one phase of three buses first": ("Vr_a,Vs_a,Vt_a,Vs_b,Vs_c", [A * 0.98, A, A * 0.96, B, C], "Vs_a,Vs_b,Vs_c", ""),
    "set-points first": ("Va_ref,Vb_ref,Vc_ref,Va,Vb,Vc", [A * 0.9, B * 0.9, C * 0.9, A, B, C], "Va,Vb,Vc", ""),
    "the word phase": ("Phase A,Phase B,Phase C", [A, B, C], "Phase A,Phase B,Phase C", ""),
    "bus and phase as two digits": ("V11,V12,V13", [A, B, C], "V11,V12,V13", ""),
    "probes that give volts": ("Ia (V),Ib (V),Ic (V),CH4 (V),CH5 (V),CH6 (V)", [*AMPS, A, B, C], "CH4,CH5,CH6", ""),
    "distorted currents": ("CH1,CH2,CH3,CH4,CH5,CH6", [*PEAKY, A, B, C], "CH4,CH5,CH6", "cleaner sine"),
    "a supply, its chopped copy and a rail": ("V1,V2,V3", [CHOPPED, A, RAIL], "V2", ""),
    "unused inputs": ("CH1,CH2,CH3", [DEAD, A, DEAD], "CH2", ""),
    "a dead phase among bare inputs": ("CH1,CH2,CH3,CH4", [A, DEAD, C, DEAD], "CH1,CH2,CH3", "dead phase"),
    "an inverted lead": ("CH1,CH2,CH3", [A, -B, C], "CH1,CH2,CH3", "not balanced"),
    "one generator on all inputs": ("CH1,CH2,CH3", [A, A * 1.01, A], "CH1,CH2,CH3", ""),
    "dead voltages beside unnamed waves": ("Ua,Ub,Uc,k,l,m", [DEAD, DEAD, DEAD, *AMPS], "Ua,Ub,Uc", "holds a wave too"),
    "a title over each group": ("Current,,,Voltage,,\nt,L1,L2,L3,L1,L2,L3", [*AMPS, A, B, C], "L1,L2,L3", ""),
    "small values without a unit": ("Va,Vb,Vc", [A / 230, B / 230, C / 230], "Va,Vb,Vc", "kV, per-unit"),
}  # fmt: skip


@pytest.mark.parametrize("case", CHOICES)
def test_the_waveforms_settle_it_and_thin_evidence_is_said(case):
    names, columns, chosen, warning = CHOICES[case]
    info, samples = read_capture(write(names, *columns))
    assert (",".join(channel.name for channel in info.voltages), info.line_to_line) == (chosen, False)
    np.testing.assert_allclose(samples[:, 0], {"dead": DEAD, "small": A / 230}.get(case.split()[0], A), atol=1e-3)
    assert warning in " ".join(info.warnings)
    assert [each.number for each in info.inputs] == [*range(1, len(columns) + 1), None]


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("CH1,CH2,CH3,CH4,CH5,CH6", [A, AMPS[0], B, AMPS[1], C, AMPS[2]]),
        ("Grid A,Grid B,Grid C,Load A,Load B,Load C", [*AMPS, A, B, C]),
        ("CH1 (V),CH2 (V)", [AMPS[0], A]),
        ("CH1,CH2,CH3", [AMPS[0], A, RAIL]),
    ],
)
def test_a_tie_is_a_question_with_a_list(names, columns):
    with pytest.raises(InputError, match=r"would fit.*--channels, from: 1 '"):
        read_capture(write(names, *columns))


def test_a_line_voltage_that_is_named_the_other_way_round_is_turned():
    info, samples = read_capture(write("Vac,Vab,Vbc", A - C, A - B, B - C))
    assert info.line_to_line
    np.testing.assert_allclose(samples, np.column_stack([A - B, B - C, C - A]), atol=1e-3)


@pytest.mark.parametrize(("title", "factor"), [("All voltages in kV", 1e3), ("The 11 kV bus", 1), ("Scale,500 mV", 1)])
def test_a_unit_in_the_title_counts_and_a_level_does_not(title, factor):
    Path("t.csv").write_text(f"{title}\n" + Path(write("Va,Vb,Vc", A, B, C)).read_text())
    np.testing.assert_allclose(read_capture("t.csv")[1][:, 0], A * factor, rtol=1e-6, atol=1e-3)


def test_control_characters_in_names_reach_no_output(pmu):
    write("Va\x1b[2J\x07,Vb\x9b\u202e,Vc\x08,note\x1b]0;x", A, B, C, RAIL)
    Path("t.csv").rename(name := "t\u202e.csv")
    runs = [pmu("analyze", name), pmu("analyze", name, "--channels", "9", status=2)]
    runs += [pmu("convert", name, out) for out in ("o.cfg", "o.csv")]
    runs.append(pmu("monitor", name, "--headless", "--speed", "max", "--record", "run"))
    texts = [run.out + run.err for run in runs]
    texts += [Path(path).read_text(encoding="utf-8-sig") for path in ("o.cfg", "o.csv")]
    for text in (pmu("analyze", name, "--json").out, Path("run/recording.json").read_text()):
        texts.append(json.dumps(json.loads(text), ensure_ascii=False))
    assert [text for text in texts if "\\u00" in text or not text.replace("\n", "").isprintable()] == []


def test_a_named_voltage_without_values_does_not_vanish():
    Path("t.csv").write_text("t,Va,Vb,Vc\n" + "".join(f"{t},{a},{b},\n" for t, a, b in zip(T, A, B, strict=True)))
    assert "Not used: Vc" in read_capture("t.csv")[0].warnings[0]


@pytest.mark.parametrize("name", ["Line-Line Voltage {}", "m:Ul:{}", "VLL_{}"])
def test_line_voltages_that_are_named_by_one_phase(name):
    assert read_capture(write(",".join(map(name.format, "ABC")), A - B, B - C, C - A))[0].line_to_line


def test_the_two_voltages_of_the_two_wattmeter_circuit():
    info, samples = read_capture(write("Uab,Ucb", A - B, C - B))
    assert info.line_to_line
    np.testing.assert_allclose(samples, np.column_stack([A - B, B - C]), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "factor", "encoding"),
    [
        ("電圧（ｋＶ）", 1e3, "utf-8"),
        ("Напряжение (кВ)", 1e3, "cp866"),
        ("Ua (кВ)", 1e3, "cp866"),
        ("Va (x1000 V)", 1e3, "utf-8"),
        ("UL1 [0.1V]", 0.1, "utf-8"),
        ("Va (110 kV)", 1, "utf-8"),
    ],
)
def test_rarer_ways_of_stating_a_unit_survive_a_conversion(pmu, name, factor, encoding):
    Path("t.csv").write_text(Path(write(name, A / factor)).read_text(encoding="utf-8"), encoding)
    pmu("convert", "t.csv", "o.cfg")
    info, samples = read_capture("o.cfg")
    assert (info.warnings, info.nominal_frequency) == ((), 50)
    np.testing.assert_allclose(samples[:, 0], A, atol=1e-3)


@pytest.mark.parametrize(
    "texts",
    [
        {"unit": "kV"},
        {"names": np.array(["t", "Ua", "Ub", "Uc"], object), "units": np.array(["s", "kV", "kV", "kV"], object)},
    ],
)
def test_units_beside_a_matrix(texts):
    scipy.io.savemat("m.mat", {"data": np.column_stack([T, A / 1e3, B / 1e3, C / 1e3]), **texts})
    np.testing.assert_allclose(read_capture("m.mat")[1][:, 0], A, atol=1e-3)


@pytest.mark.parametrize("columns", [[A, B, C], [A, AMPS[0] / 50]])
def test_a_row_for_each_channel_and_instant_is_refused(columns):
    np.savetxt(
        "t.csv", np.column_stack([T.repeat(len(columns)), np.ravel(columns, "F")]), delimiter=",", header="time,voltage"
    )
    with pytest.raises(InputError, match=f"{len(columns)} rows for each instant"):
        read_capture("t.csv")
