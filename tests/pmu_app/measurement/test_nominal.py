"""Nominal and initial values come from before the event."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.common import during, measure, times, wave


def analyse(pmu, t, volts, header_frequency=None):
    np.savetxt("t.csv", np.column_stack([t, volts]), "%.8g", ",", header="time,Va,Vb,Vc", comments="")
    if header_frequency:
        pmu("convert", "t.csv", "t.cfg", "--nominal-frequency", header_frequency)
    return json.loads(pmu("analyze", "t.cfg" if header_frequency else "t.csv", "--json").out)


@pytest.mark.parametrize("after", [[0.88, 1, 1], [0.3, 0.3, 0.3], [0, 0, 0], [1.3, 1.3, 0.5], [1.05, 1.05, 1.05]])
@pytest.mark.parametrize(
    ("cycles", "a_cycle", "seconds"), [(1.5, 128, 1), (1.8, 16, 0.3), (2.3, 32, 0.075), (2.9, 8, 1)]
)
def test_a_few_clean_cycles_give_the_nominal_and_initial_values(pmu, after, cycles, a_cycle, seconds):
    t = times(seconds, 60 * a_cycle)
    volts = wave(t, 59.95, 7200 * during(t, cycles / 59.95, 9, after), shift=cycles, harmonics=[(3, 0.01)], snr_db=60)
    summary = analyse(pmu, t, volts)
    initial = summary["initial"]
    assert [summary["nominal_voltage"], *(initial[f"v{phase}_rms"] for phase in "abc")] == pytest.approx(
        [7200] * 4, rel=0.005
    )
    assert initial["frequency"] == pytest.approx(59.95, abs=0.1)
    assert ("swell" in [event["kind"] for event in summary["events"]]) == (max(after) > 1.1)


@pytest.mark.parametrize("shape", ["ramp", "slow ramp", "exponential"])
def test_a_simulations_start_up_is_not_taken_for_nominal(pmu, shape):
    t = times(1.5, 3000)
    level = {"ramp": t / 0.1, "slow ramp": t / 0.6, "exponential": 1 - np.exp(-t / 0.03)}[shape].clip(0, 1)
    summary = analyse(pmu, t, wave(t, 60, 230 * level[:, None]))
    assert [summary["nominal_voltage"], summary["initial"]["va_rms"]] == pytest.approx([230, 230], rel=0.01)
    assert "swell" not in [event["kind"] for event in summary["events"]]


def test_a_record_that_was_never_steady_says_so(pmu):
    t = times(0.3, 3000)
    assert "No cycles at the start were steady" in " ".join(
        analyse(pmu, t, wave(t, 50, 230 * np.exp(-t / 0.1)[:, None]))["warnings"]
    )


@pytest.mark.parametrize(("system", "rate"), [(16.7, 100), (16.7, 2000), (25, 2000), (400, 20_000)])
def test_railway_and_aircraft_systems_are_recognised_in_files_and_live(pmu, system, rate):
    t = times(2, rate)
    summary = analyse(pmu, t, wave(t, system + 0.02))
    assert (summary["nominal_frequency"], summary["events"]) == (system, [])
    assert summary["frequency"]["mean"] == pytest.approx(system + 0.02, abs=1e-3)
    if rate > 200:
        assert measure(wave(t, system), rate, nominal_voltage=None)[2][-1].nominal.frequency == system


def test_a_wrong_header_is_overruled_but_a_running_machine_is_not(pmu):
    t = times(1, 3000)
    summary = analyse(pmu, t, wave(t, 60.02), header_frequency=50)
    assert (summary["nominal_frequency"], summary["events"]) == (60, [])
    assert "though the file says 50 Hz" in summary["warnings"][0]
    assert json.loads(pmu("analyze", "t.cfg", "--json", "--nominal-frequency", 50).out)["nominal_frequency"] == 50
    for turns in (78 * t, 66 * t - 6 * t**2):
        Path("t.cfg").unlink(), Path("t.dat").unlink()
        summary = analyse(pmu, t, wave(turns, 1), header_frequency=50)
        assert summary["nominal_frequency"] == 50
        assert summary["flagged_reports"]["out of range"]


def test_initial_stops_where_the_level_moves_without_an_event(pmu):
    t = times(1, 3000)
    initial = analyse(pmu, t, wave(t, 50, 230 * np.interp(t, [0.07, 0.13], [1, 0.93])[:, None]))["initial"]
    assert initial["va_rms"] == pytest.approx(230, rel=0.005)


@pytest.mark.parametrize(("level", "is_said"), [(0.03, True), (0.6, True), (0.85, False)])
def test_a_record_that_is_mostly_low_says_that_its_swell_may_be_false(pmu, level, is_said):
    t = times(0.5, 3000)
    warnings = analyse(pmu, t, wave(t, 50, 230 * during(t, 0, 0.3, level)))["warnings"]
    assert ("the swell is false" in " ".join(warnings)) == is_said


def test_a_switched_voltage_is_a_voltage(pmu):
    t = times(0.3, 100_000)
    carrier = 4 * np.abs(t * 3000 % 1 - 0.5) - 1
    summary = analyse(pmu, t, np.where(wave(t, 50, 0.8 / np.sqrt(2)) > carrier[:, None], 350, -350))
    assert (summary["warnings"], summary["events"]) == ([], [])
    assert summary["initial"]["va_rms"] == pytest.approx(350 * 0.8 / np.sqrt(2), rel=0.01)


@pytest.mark.parametrize("seconds", [0.25, 0.3])
def test_a_dead_record_of_any_length_says_so(pmu, seconds):
    t = times(seconds, 3000)
    assert "No voltage is present" in analyse(pmu, t, 0 * wave(t))["warnings"][-1]


@pytest.mark.parametrize("angle", [0, 0.7, 2])
def test_a_tone_does_not_bend_the_initial_values(pmu, angle):
    t = times(2)
    initial = analyse(pmu, t, wave(t, snr_db=70) + wave(t, 25, 230 * 0.05, shift=angle))["initial"]
    assert initial["frequency"] == pytest.approx(50, abs=0.005)
    assert initial["va_rms"] == pytest.approx(230, rel=0.001)


@pytest.mark.parametrize("dead_s", [0.25, 0.3, 0.75, 1.2, 14])
def test_a_line_that_is_dead_at_first_is_an_interruption_from_the_start(pmu, dead_s):
    t = times(dead_s + 1, 1600)
    events = analyse(pmu, t, wave(t, 50, 230 * during(t, 0, dead_s, 0)))["events"]
    assert [event["kind"] for event in events] == ["sag", "interruption"]
    for event in events:
        assert (event["start"], event["start"] + event["duration"]) == pytest.approx((0.01, dead_s + 0.01), abs=0.021)


@pytest.mark.parametrize(("level", "turn"), [(0.4, 0), (0.53, 41), (0.8, 8)])
def test_a_record_that_is_all_a_fault_on_two_phases_shows_a_sag_and_warns(pmu, level, turn):
    t = times(0.5, 3000)
    angles = np.radians([0, -120 - turn, 120 + turn])
    summary = analyse(pmu, t, wave(t, 50, 230 * np.array([1, level, level]), angles))
    assert summary["nominal_voltage"] == pytest.approx(230, rel=0.001)
    assert [event["phases"] for event in summary["events"] if event["kind"] in ("sag", "swell")] == ["BC"]
    assert "phases differ in size" in summary["warnings"][0]
    assert "earth fault" not in " ".join(summary["warnings"])


def test_a_swell_that_fills_most_of_the_record_may_be_a_recovery(pmu):
    t = times(1, 3000)
    assert "the swell is false" in " ".join(analyse(pmu, t, wave(t, 50, 230 * during(t, 0, 0.2, 0.8)))["warnings"])


def test_the_edges_of_a_current_give_no_power_that_never_flowed(pmu):
    t = times(0.8, 3200)
    columns = [t, wave(t), wave(t, rms=1000 * during(t, 0.1, 0.5, 1, 0), shift=-0.5)]
    np.savetxt("t.csv", np.column_stack(columns), "%.8g", ",", header="time,Va,Vb,Vc,Ia,Ib,Ic", comments="")
    power = json.loads(pmu("analyze", "t.csv", "--json").out)["p"]
    assert (power["min"], power["max"]) == pytest.approx((0, 690_000 * np.cos(0.5)), abs=700)
