"""Which currents belong to the voltages, and what becomes of them and of status channels in a written file."""

import json
from pathlib import Path

import comtrade
import numpy as np
import pytest

from tests.support.common import CAPTURES, needs_captures, read_capture, read_reports, times, wave

T = times(0.3, 4000)
V, I = wave(T, 50.2), wave(T, 50.2, np.array([10, 11, 12]), shift=-0.5, harmonics=[(5, 0.9), (7, 0.6)])  # noqa: E741
LINES = V - np.roll(V, -1, axis=1)
EVEN = wave(T, 50.2, 11, shift=-0.5)
INTERLEAVED = np.stack([V, I / 1e3], 2).reshape(-1, 6).T
POWER = 230 * 33 * np.cos(0.5)


def table(header, *columns):
    np.savetxt(
        "t.csv", np.column_stack([T, *columns]), "%.9g", ",", header=f"time,{header}", comments="", encoding="utf-8"
    )
    return "t.csv"


def analysed(pmu, path, *options):
    return json.loads(pmu("analyze", path, "--json", *options).out)


@pytest.mark.parametrize(
    ("header", "columns", "options", "found", "power"),
    [
        ("Ic,Ib,Ia,Va,Vb,Vc", (I[:, ::-1], V), "", "Ia,Ib,Ic", POWER),
        ("UL1,IL1 kA,UL2,IL2 kA,UL3,IL3 kA", INTERLEAVED, "", "IL1 kA,IL2 kA,IL3 kA", POWER),
        ("V1,V2,V3,I1,I2,I3,I4", (V, I, I.sum(1)), "", "I1,I2,I3", POWER),
        ("Va,Vb,Vc,In,Ia,Ib,Ic,3I0", (V, I.sum(1), I, I.sum(1)), "", "Ia,Ib,Ic", POWER),
        ("Spannung R,Spannung S,Spannung T,Strom R,Strom S,Strom T", (V, I), "", "Strom R,Strom S,Strom T", POWER),
        ("HV Va,HV Vb,HV Vc,LV Ia,LV Ib,LV Ic,HV Ia,HV Ib,HV Ic", (V, 9 * I, I), "", "HV Ia,HV Ib,HV Ic", POWER),
        ("Va1,Vb1,Vc1,Va2,Vb2,Vc2,Ia1,Ib1,Ic1,Ia2,Ib2,Ic2", (V, V, -I, I), "--channels 4,5,6", "Ia2,Ib2,Ic2", POWER),
        ("Va1,Vb1,Vc1,Va2,Vb2,Vc2,Ia2,Ib2,Ic2", (V, 9 * V, I), "", "", None),
        ("Va,Vb,Vc,Ia_rms,Ib_rms,Ic_rms", (V, np.ones_like(V)), "", "", None),
        ("Va,Vb,Vc,Ia,Ib,Ic", (V, I), "--currents none", "", None),
        ("Va,Vb,Vc,Ia,Ib,Ic", (V, I), "--channels Ia,Ib,Ic", "", None),
        ("Va,Vb,Vc,Ia,Ib,Ic", (V, I), "--channels Va,Vc,Vb", "Ia,Ic,Ib", POWER),
        ("Va,Vb,Vc,Ia,Ib,Ic", (V, I), "--channels Vb", "Ib", POWER / 3),
        ("Va,Vc,Ia,Ib,Ic", (V[:, ::2], I), "", "Ia,Ic", POWER * 2 / 3),
        ("Va,Vb,Vc,Ib", (V, I[:, 1]), "", "Ib", None),
        ("Va,Vb,Vc,Ia,Ib,Ic", (V, I), "--currents Ic", "Ic", None),
        ("Va,Vb,Vc,Current", (V, I[:, 1]), "", "", None),
        ("Voltage,Current (mA)", (V[:, 1], 1e3 * I[:, 1]), "", "Current", POWER / 3),
        ("Vab,Vbc,Vca,Ia,Ib,Ic", (LINES, I), "", "Ia,Ib,Ic", POWER),
        ("Uab,Ucb,Ia,Ic", (LINES[:, :2] * [1, -1], EVEN[:, ::2]), "", "Ia,Ic", POWER),
        ("U12,U32,I1,I3", (LINES[:, :2] * [1, -1], EVEN[:, ::2]), "", "I1,I3", POWER),
        ("U12,U32,I1,I3", (LINES[:, :2] * [1, -1], EVEN[:, ::2]), "--currents I3,I1", "I1,I3", POWER),
        ("U1,U3,I1,I2,I3", (V[:, ::2], I), "", "I1,I3", POWER * 2 / 3),
        ("U1,U2,U3,I1,I2,I3", (V, I), "--channels U2", "I2", POWER / 3),
        ("V4,V5,V6,I4,I5,I6", (V, I), "--channels V4,V6,V5", "I4,I6,I5", POWER),
        ("Bus Va,Bus Vb,Bus Vc,Line 2 Ia,Line 2 Ib,Line 2 Ic", (V, I), "", "Line 2 Ia,Line 2 Ib,Line 2 Ic", POWER),
        ("x,y,z,p,q,r", (LINES, I / 10), "--currents p,q,r --current-scale 10 --line-to-line", "p,q,r", POWER),
        ("Va,Vb,Vc,Ia (V),Ib (V),Ic (V)", (V, I / 100), "", "", None),
        ("Va,Vb,Vc,Ia (V),Ib (V),Ic (V)", (V, I / 100), "--current-scale 100", "Ia,Ib,Ic", POWER),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_the_currents_of_the_chosen_voltages_are_found(pmu, header, columns, options, found, power):
    summary = analysed(pmu, table(header, *columns), *options.split())
    assert ",".join(summary["current_channels"]) == found
    assert summary["initial"].get("p") == (power and pytest.approx(power, rel=1e-4))
    assert ("ia_rms" in summary) == bool(found)
    assert not [text for text in summary["warnings"] if "current" in text]


def test_currents_that_no_name_ties_to_the_voltages_come_with_a_warning_unless_those_are_a_buss(pmu):
    currents = "F1 Ia,F1 Ib,F1 Ic,F2 Ia,F2 Ib,F2 Ic"
    assert analysed(pmu, table(f"Bus Va,Bus Vb,Bus Vc,{currents}", V, I, 2 * I))["warnings"] == []
    summary = analysed(pmu, table(f"Va,Vb,Vc,{currents}", V, I, 2 * I))
    assert summary["current_channels"] == ["F1 Ia", "F1 Ib", "F1 Ic"]
    assert "--currents chooses others" in summary["warnings"][0]
    assert any(note.endswith("give --currents 7,8,9") for note in summary["notes"])


@pytest.mark.parametrize(
    ("header", "columns", "words"),
    [
        ("HV Va,HV Vb,HV Vc,LV Ia,LV Ib,LV Ic", (V, I), "another circuit"),
        ("Ua1,Ub1,Uc1,Ia2,Ib2,Ic2", (V, I), "another circuit"),
        ("Va_prim,Vb_prim,Vc_prim,Ia_sec,Ib_sec,Ic_sec", (V, I), "another circuit"),
        ("Vbc,Ia", (LINES[:, 1], I[:, 0]), "neither of the voltage's lines"),
        ("Va,Vb,Vc,CH5 (A),CH7 (A)", (V, I[:, :2]), "No name gives their phases"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_currents_whose_names_speak_against_the_voltages_come_with_a_warning(pmu, header, columns, words):
    assert words in analysed(pmu, table(header, *columns))["warnings"][0]


@pytest.mark.parametrize("voltages", ["U1,U2,U3", "Va,Vb,Vc"])
def test_numbered_currents_keep_their_phases(pmu, voltages):
    initial = analysed(pmu, table(f"{voltages},I2,I3", V, EVEN[:, 1:]))["initial"]
    assert (initial["pa"], initial["pb"], initial["pc"]) == (None, *[pytest.approx(POWER / 3, rel=1e-4)] * 2)


@pytest.mark.parametrize("header", ["Ia,Ib,Ic", "Va,Vb,Vc"])
def test_a_square_wave_is_no_clock(pmu, header):
    t = times(0.31)
    for shift in np.arange(6) + 0.1:
        blocks = 100 * np.rint(wave(t, rms=2**-0.5, shift=shift))
        np.savetxt("t.csv", np.column_stack([t, blocks]), "%.9g", ",", header=f"time,{header}", comments="")
        assert [each.name for each in read_capture("t.csv")[0].measured] == header.split(",")


@pytest.mark.parametrize(("header", "options"), [("Ia,Ib,Ic", ()), ("x,y,z", ("--currents", "1,2,3"))])
def test_a_record_with_currents_alone_opens_as_currents(pmu, header, options):
    amps = wave(T, 60.1, 10, harmonics=[(5, 0.9), (7, 0.6)])
    summary = analysed(pmu, table(header, amps * np.where(T > 0.2, 0.5, 1)[:, None]), *options)
    assert (summary["channels"], summary["events"], summary["warnings"], summary["nominal_frequency"]) == (
        [],
        [],
        [],
        60,
    )
    initial = summary["initial"]
    assert (initial["frequency"], initial["ib_rms"]) == pytest.approx((60.1, 10), abs=0.002)
    assert (initial["va_rms"], initial["p"], summary["energy_import"]) == (None, None, None)
    assert "currents alone" in pmu("analyze", "t.csv", *options).out


@pytest.mark.parametrize(
    "out", ["o.cfg", "o.cfg --comtrade 1999-ascii", "o.cfg --comtrade 1999-binary", "o.csv", "o.wav"]
)
@pytest.mark.parametrize("options", ["", "--currents ,Ib,Ic", "--channels none"])
@pytest.mark.mostly_slow(every=3)
def test_convert_keeps_the_currents(pmu, out, options):
    first = analysed(pmu, table("Va,Vb,Vc,Ia,Ib,Ic", V, I), *options.split(), "--current-scale", 2)["initial"]
    pmu("convert", "t.csv", *out.split(), *options.split(), "--current-scale", 2)
    again = analysed(pmu, out.split()[0])["initial"]
    np.testing.assert_allclose(*(np.array([*each.values()], float) for each in (again, first)), rtol=1e-4, atol=0.01)
    assert first["ic_rms"] == pytest.approx(24, rel=1e-4)


@pytest.mark.parametrize("out", ["o.cfg", "o.csv", "o.wav"])
@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("Vac,Vbc,Ia,Ib", (LINES[:, :0:-1] * [-1, 1], EVEN[:, :2]), ""),
        ("Vbc,Vca,Ia,Ib,Ic", (LINES[:, 1:], I), ""),
        ("Vab,Vbc,Vca,Ia,Ib,Ic", (LINES, I), ""),
        ("Va,Vb,Vc,Ia,Ib,Ic", (LINES, I), "--line-to-line"),
        ("Va,Vb,Vc,Ia,Ib,Ic", (V, I[:, [2, 0, 1]]), "--currents Ib,Ic,Ia"),
        ("Va,Vb,Vc,Ia,Ib,Ic", (V, I), "--channels Va,Vc,Vb"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_convert_keeps_the_power_or_says_how_to_get_it(pmu, header, columns, options, out):
    said = pmu("convert", table(header, *columns), out, *options.split()).err
    advice = said.partition("Open the file with ")[2].partition("\n")[0]
    assert bool(advice) == (out == "o.csv" and options.startswith(("--line", "--currents")))
    initial = analysed(pmu, out, *advice.split())["initial"]
    assert (initial["p"], initial["q"]) == pytest.approx((POWER, POWER * np.tan(0.5)), rel=1e-4)


@pytest.mark.parametrize("form", ["2013-float32", "1999-binary", "1999-ascii"])
def test_status_channels_that_change_are_carried_along(pmu, form):
    bits = np.zeros((len(T), 20), int)
    bits[:, 1], bits[400:, 3], bits[:700, 18] = 1, 1, 1
    analogs = [f"{at + 1},V{'abc'[at]},{'ABC'[at]},,V,0.01,0,0,-99999,99999,1,1,P" for at in range(3)]
    statuses = [f"{at + 1},Contact {at + 1},,,0" for at in range(20)]
    dates = ["01/02/2025,03:04:05.000000"] * 2
    Path("r.cfg").write_text(
        "\n".join(["S,R,1999", "23,3A,20D", *analogs, *statuses, "50", "1", f"4000,{len(T)}", *dates, "ASCII", "1"])
    )
    np.savetxt("r.dat", np.column_stack([np.arange(len(T)) + 1, T * 1e6, V * 100, bits]).round(), "%d", ",")
    pmu("monitor", "r.cfg", "--headless", "--speed", "max", "--record", "rec")
    pmu("convert", "rec", "o.cfg", "--comtrade", form)
    peer = comtrade.load("o.cfg")
    assert peer.status_channel_ids == ["Contact 4", "Contact 19"]
    np.testing.assert_array_equal(np.transpose(peer.status), bits[:, [3, 18]])
    np.testing.assert_array_equal(read_capture("o.cfg", "status")[1], bits[:, [3, 18]])


@needs_captures
@pytest.mark.parametrize(
    ("record", "found"),
    [
        ("ct-275kv-reclose/test1.cfg", "LINE SUM ILA"),
        ("ct-2013-float32/Comtrade1.cfg", "HV IR"),
        ("ct-1991-gaps-dead/ascii_1991.cfg", "Ia1"),
        ("ct-ge850-60deg/real_1999_bin.cfg", "J1 -IA"),
        ("ct-ion7650-transient/keating_1999.CFG", "I1"),
        ("ct-sepam-78hz/4.CFG", "I1"),
    ],
)
def test_public_records_give_their_own_currents(record, found):
    info, _ = read_capture(CAPTURES / record)
    assert (info.currents[0].name, info.current_phases) == (found, "ABC")
    assert not [text for text in info.warnings if "--currents" in text]


@needs_captures
@pytest.mark.parametrize(
    ("record", "stored", "scales"),
    [
        ("ct-ge-c60-nrates0/3.cfg", {f"v{x}": f"SRC 1  V{x}g Mag" for x in "abc"}, ("--scale", 3.3)),
        ("ct-ge850-60deg/real_1999_bin.cfg", {f"i{x}": f"J1 I{x}" for x in "abc"}, ("--current-scale", 25)),
    ],
)
def test_our_phasors_agree_with_those_that_the_relay_stored(pmu, record, stored, scales):
    """The relay's angles are against a reference of its own, so those between the phases are compared."""
    pmu("analyze", CAPTURES / record, "--reports", "r.csv", *scales)
    reports, peer = (
        read_reports("r.csv"),
        comtrade.load(str(CAPTURES / record), encoding="latin-1", ignore_warnings=True),
    )
    reports = reports[(reports["time"] > 0.1) & (reports["time"] < 0.4)]
    rows = slice(
        int(0.1 * read_capture(CAPTURES / record)[0].sample_rate),
        int(0.4 * read_capture(CAPTURES / record)[0].sample_rate),
    )
    columns = [[name.strip() for name in peer.analog_channel_ids].index(name) for name in stored.values()]
    theirs = np.array(
        [np.array(peer.analog[at][rows]) * np.exp(1j * np.radians(peer.analog[at + 1][rows])) for at in columns]
    )
    ours = np.array([reports[f"{name}_rms"] * np.exp(1j * np.radians(reports[f"{name}_angle"])) for name in stored])
    theirs, ours = ((each * np.exp(-1j * np.angle(each[0]))).mean(axis=1) for each in (theirs, ours))
    assert np.abs(ours / theirs - 1).max() < 0.01
