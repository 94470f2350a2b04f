"""Kinds of file that once gave a wrong answer without a word, or none."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
from nptdms import ChannelObject, TdmsWriter

from tests.support import formats
from tests.support.common import ABC, assert_is_the_wave, during, measure, read_capture, read_reports, times, wave
from tests.support.formats import I, T, V


def table(names, *columns):
    np.savetxt("t.csv", np.column_stack(columns), "%.8g", ",", header=names, comments="", encoding="utf-8")
    return "t.csv"


def analyse(pmu, path, *options):
    return json.loads(pmu("analyze", path, "--json", *options).out)


def packet_list(other_rows, lost_rows, burst):
    """Its stamps are those of bursts of packets."""
    lines = ["No.,Time,Protocol,Length,Va,Vb,Vc"]
    for row, values in enumerate(V):
        stamp = f"{(row // burst + 1) * burst / 4000:.6f}"
        lines += [f"0,{stamp},PTPv2,60,,,"] * (row in other_rows)
        lines.append(f"0,{stamp},SV,120," + (",," if row in lost_rows else ",".join(f"{each:.3f}" for each in values)))
    Path("t.csv").write_text("\n".join(lines))
    return "t.csv"


@pytest.mark.parametrize("burst", [1, 3])
def test_the_wave_tells_rows_of_other_packets_from_lost_samples(burst):
    # Bursts leave the rate a few ppm off. One sample too many would be an error of 25 V.
    info = assert_is_the_wave(packet_list({250, 601, 902}, (), burst), tolerance=0.5)
    assert "3 row(s) without values" in " ".join(info.notes)
    samples = read_capture(packet_list((), {250, 601, 602}, burst))[1]
    assert np.flatnonzero(np.isnan(samples[:, 0])).tolist() == [250, 601, 602]


@pytest.mark.parametrize(("delimiter", "decimal", "space"), [(",", ".", " "), (";", ",", ""), ("  ", ".", " ")])
def test_cells_that_end_with_their_unit(delimiter, decimal, space):
    def cell(value, unit):
        prefix, factor = ("m", 1e3) if abs(value) < 0.1 else ("k", 1e-3) if abs(value) > 300 else ("", 1)
        return f"{value * factor:.6f}{space}{prefix}{unit}".replace(".", decimal)

    rows = ([cell(time, "s"), *(cell(each, "V") for each in values)] for time, values in zip(T, V, strict=True))
    Path("t.txt").write_text("\n".join(map(delimiter.join, [["t", "Va", "Vb", "Vc"], *rows])))
    assert assert_is_the_wave("t.txt").warnings == ()


@pytest.mark.parametrize("lags_s", [(0, 0.001, 0.002), (0.01001, 0, 0.00002), (0, 2e-5, 4e-5)])
@pytest.mark.parametrize("key", ["wf_start_time", "wf_start_offset"])
def test_tdms_channels_that_start_at_different_times(pmu, lags_s, key):
    start, channels = np.datetime64("2024-05-06T07:08:09"), []
    for at, lag in enumerate(lags_s):
        own = {key: lag if key == "wf_start_offset" else start + np.timedelta64(round(lag * 1e6), "us")}
        properties = {"wf_start_time": start, "wf_increment": 1 / 4000, "unit_string": "V"} | own
        channels.append(ChannelObject("g", f"V{'abc'[at]}", wave(T + lag, 50.2)[:, at], properties))
    with TdmsWriter("w.tdms") as writer:
        writer.write_segment(channels)
    summary = analyse(pmu, "w.tdms", "--reports", "r.csv")
    reports = read_reports("r.csv")
    assert reports["v2_rms"].max() < 0.1
    late_s = (np.datetime64(summary["start_utc"][:-1]) - start) / np.timedelta64(1, "s")
    expected = 360 * (50.2 * (reports["time"] + late_s) - 50 * (reports["time"] + late_s))
    assert reports["va_angle"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("zeros", "kinds"), [(480, ["data-loss"]), (4096, ["data-loss"]), (1, [])])
def test_a_sound_drivers_first_zeros_are_no_sag(pmu, zeros, kinds):
    samples = wave(times(1, 48_000), 49.97, 0.25)[:, :1]
    samples[:zeros] = 0
    soundfile.write("w.wav", samples, 48_000, "PCM_16")
    summary = analyse(pmu, "w.wav")
    assert [event["kind"] for event in summary["events"]] == kinds
    assert summary["initial"]["va_rms"] == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize(
    "name", ["Amp V{p} (V)", "AMP{n} (V)", "Strom U{n} (V)", "CT side V{p}", "Current Creek {P} (V)", "Shunt UL{n}"]
)
def test_one_word_in_a_name_does_not_outweigh_the_unit_and_the_wave(name):
    names = [name.format(p=phase, P=phase.upper(), n=number) for number, phase in enumerate("abc", 1)]
    path = table(",".join(["time", *names, "High voltage Ia,High voltage Ib,High voltage Ic"]), T, V, I)
    assert_is_the_wave(path)
    np.testing.assert_allclose(read_capture(path, "current")[1], I, atol=0.01)


def test_a_probes_volts_are_still_no_voltage():
    info, _ = read_capture(table("time,Current A (V),Current B (V),Current C (V)", T, I / 1000), has_current_scale=True)
    assert (len(info.voltages), len(info.currents)) == (0, 3)


@pytest.mark.parametrize("name", ["I_Q2_{}", "IQ0 {}", "I_D1_{}"])
def test_currents_named_after_their_breaker(name):
    path = table(",".join(["time", *(name.format(phase) for phase in "ABC"), "Id,Iq"]), T, I, I[:, :2] / 3)
    np.testing.assert_allclose(read_capture(path, "current")[1], I, atol=0.01)


@pytest.mark.parametrize("places", [2, 3])
def test_one_phase_at_several_places_is_one_phase(pmu, places):
    names = [f"{symbol}{number}" for symbol in "VI" for number in range(1, places + 1)]
    drops = 1 - 0.005 * np.arange(places)
    summary = analyse(pmu, table(",".join(["t", *names]), T, V[:, :1] * drops, I[:, :1] * drops))
    assert (summary["channels"], summary["current_channels"]) == (["V1"], ["I1"])
    assert summary["initial"]["p"] == pytest.approx(230 * 800 * np.cos(0.5), rel=1e-3)


def test_atps_branch_currents_go_with_the_node_that_they_leave():
    arrays = {"t": T}
    for at, phase in enumerate("abc"):
        arrays |= {f"iX0009{phase}X0004{phase}": I[:, at] / 2, f"iX0004{phase}X0008{phase}": I[:, at]}
        arrays |= {f"vX0004{phase}": V[:, at], f"vX0008{phase}": 0.9 * V[:, at]}
    scipy.io.savemat("a.mat", arrays, format="4", oned_as="column")
    info, samples = read_capture("a.mat", "current")
    np.testing.assert_allclose(samples, I, atol=0.01)
    assert "No name ties" not in " ".join(info.warnings)


@pytest.mark.parametrize("tau", [0.02, 0.06, 0.15])
@pytest.mark.parametrize("start", ["ramp", "offset"])
def test_a_simulations_initial_currents_are_from_after_its_start_up(pmu, tau, start):
    t = times(1.5, 2000)
    steady, decay = wave(t, 50, 800, shift=-1.2), np.exp(-t / tau)[:, None]
    currents = steady * (1 - decay) if start == "ramp" else steady - steady[0] * decay
    initial = analyse(pmu, table("t,Va,Vb,Vc,Ia,Ib,Ic", t, wave(t), currents))["initial"]
    assert [initial[f"i{phase}_rms"] for phase in "abc"] == pytest.approx([800] * 3, rel=0.005)


@pytest.mark.parametrize(("divisor", "amperes"), [(np.sqrt(2), 0.3), (1, 0.3), (np.sqrt(2), 800)])
def test_a_relay_report_that_was_triggered_by_hand_with_or_without_load(divisor, amperes):
    path = formats.cev(32, divisor, amperes * (1 if amperes > 1 else 1.4), None, amperes, "TRIG", 0.23)
    assert "Nothing in the file confirms" not in " ".join(assert_is_the_wave(path).warnings)


def earth_fault(t, until, depth=0.98, phase=0):
    """On an unearthed network: the star point moves, and the line voltages stay."""
    return wave(t, 50, 6350) - during(t, 0, until, depth, 0) * wave(t, 50, 6350, ABC[phase : phase + 1])


@pytest.mark.parametrize("until", [0.3, 9])
@pytest.mark.parametrize(("depth", "phase"), [(0.98, 0), (0.5, 1), (0.8, 2)])
def test_a_record_that_begins_in_an_earth_fault_has_the_networks_nominal_voltage(pmu, until, depth, phase):
    t = times(1, 2000)
    summary = analyse(pmu, table("t,Va,Vb,Vc", t, volts := earth_fault(t, until, depth, phase)))
    assert summary["nominal_voltage"] == pytest.approx(6350, rel=0.002)
    assert [event["phases"] for event in summary["events"] if event["kind"] == "sag"] == ["ABC"[phase]]
    assert "lead" not in " ".join(summary["warnings"])
    assert measure(volts, 2000, nominal_voltage=None)[2][-1].nominal.voltage == pytest.approx(6350, rel=0.002)


@pytest.mark.parametrize("levels", [[1, 0.5, 0.5], [0.7, 0.9, 0.85], [0.6, 0.6, 0.6], [0.4]])
def test_a_record_that_begins_in_a_sag_takes_its_nominal_voltage_from_the_rest(pmu, levels):
    t = times(1, 2000)
    volts = wave(t, 50, 230 * during(t, 0, 0.2, levels), ABC[: len(levels)], harmonics=[(5, 0.05)])
    summary = analyse(pmu, table(",".join(["t", "Va", "Vb", "Vc"][: len(levels) + 1]), t, volts))
    assert summary["nominal_voltage"] == pytest.approx(230 * np.hypot(1, 0.05), rel=0.003)
    assert [event["kind"] for event in summary["events"]] == ["sag"]
    assert "later, healthy cycles" in summary["why"]["nominal_voltage"]


@pytest.mark.parametrize("seed", range(6))
def test_a_few_noisy_flat_topped_cycles_give_their_values(pmu, seed):
    t = times(0.05, 20_000)
    volts = wave(t, 50, 10, ABC[:1], seed, [(3, -0.28), (5, 0.12)], snr_db=24, seed=seed)
    initial = analyse(pmu, table("t,V", t, volts))["initial"]
    assert (initial["frequency"], initial["va_rms"]) == pytest.approx((50, 10), abs=0.1)


@pytest.mark.parametrize("name", ["I{} 5 kA CT", "I{} 3kA", "I{} (2 kA)", "I{} 4-20 mA"])
def test_a_rating_in_a_currents_name_is_no_unit(name):
    info, amperes = read_capture(table(",".join(["t,Va,Vb,Vc", *map(name.format, "abc")]), T, V, I), "current")
    np.testing.assert_allclose(amperes, I, atol=0.01)
    assert "is not taken as their unit" in " ".join(info.warnings)


def test_the_unit_mv_in_capitals_is_questioned():
    assert "megavolts or medium voltage" in read_capture(table("t,Va (MV),Vb (MV),Vc (MV)", T, V))[0].warnings[0]


def test_a_high_voltage_current_is_a_current():
    names = [f"High voltage {word}L{phase}" for word in ("current ", "") for phase in "123"]
    path = table(",".join(["t", *names]), T, I, V)
    assert_is_the_wave(path)
    np.testing.assert_allclose(read_capture(path, "current")[1], I, atol=0.01)


def test_tdms_currents_that_start_late_cost_the_voltages_nothing(pmu):
    t = times(2, 4000)
    columns = np.hstack([wave(t, rms=230 * during(t, 0.2, 0.3, 0.4)), wave(t + 0.5, rms=10, shift=-0.5)])
    with TdmsWriter("w.tdms") as writer:
        writer.write_segment([
            ChannelObject("g", name, column, {"wf_increment": 1 / 4000, "wf_start_offset": 0.5 * (name[0] == "I")})
            for name, column in zip(["Va", "Vb", "Vc", "Ia", "Ib", "Ic"], columns.T, strict=True)
        ])  # fmt: skip
    summary = analyse(pmu, "w.tdms")
    sag, loss = summary["events"]
    assert (sag["start"], sag["extreme"], loss["start"]) == pytest.approx((0.21, 92, 2), abs=0.02)
    assert summary["p"]["mean"] == pytest.approx(6900 * np.cos(0.5), rel=1e-3)
