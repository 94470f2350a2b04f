"""The fault event, against a line that is solved in the time domain, and against loads that are no faults."""

import dataclasses

import numpy as np
import pytest

import pmu_app
from drivers.device import Channel, DeviceInfo, Role
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.settings.model import Settings
from tests.support.common import ABC, times, wave
from tests.support.line_faults import TYPES, Case, saturated, simulate

CYCLE = 0.02


def faults_of(made, **keywords):
    return pmu_app.analyze(made.table(), sample_rate=made.case.rates[0], **keywords).faults


def test_it_has_the_type_the_times_the_current_and_the_offset():
    # With one X/R everywhere, the offset has one time constant.
    alike = {"z1": 0.04 + 0.4j, "z0": 0.12 + 1.2j, "sources": (2.5 + 25j, 4 + 40j), "ohms": 0.01, "earth_ohms": 0}
    made = simulate(inception=0.105, trip=0.2, **alike)
    result = pmu_app.analyze(made.table(), sample_rate=2000)
    (found,), event = result.faults, result.events[0]
    assert (found["type"], found["direction"], found["distance_km"]) == ("AG", "forward", None)
    assert (found["inception"], found["clearing"]) == pytest.approx((0.105, made.clearing), abs=CYCLE / 8)
    assert found["current_rms"] == pytest.approx(made.current_rms, rel=0.005)
    assert found["current_peak"] == pytest.approx(np.abs(made.ends[0][:, 3]).max(), rel=0.001)
    assert found["time_constant"] == pytest.approx(10 / (2 * np.pi * 50), rel=0.05)
    assert (event.kind, event.phases, event.cause, event.end) == ("fault", "AG", "downstream", found["clearing"])


@pytest.mark.mostly_slow(every=4)
@pytest.mark.parametrize("rotation", [1, -1])
@pytest.mark.parametrize("kind", TYPES)
def test_each_type_is_told_on_either_side_and_in_either_rotation(kind, rotation):
    ahead, behind = (simulate(type=kind, rotation=rotation, place=place) for place in (0.6, -1))
    assert [(each["type"], each["direction"]) for each in faults_of(ahead)] == [(kind, "forward")]
    assert [(each["type"], each["direction"]) for each in faults_of(behind)] == [(kind, "reverse")]


@pytest.mark.parametrize("is_line_side", [False, True])
def test_a_single_pole_trip_and_its_reclosure_are_followed_and_are_no_fault(is_line_side):
    made = simulate(type="CG", poles="C", far_trip=0.18, reclosure=0.7, seconds=1.0, is_line_side=is_line_side)
    (found,) = faults_of(made)
    assert [(each["phase"], each["state"]) for each in found["poles"]] == [("C", "open"), ("C", "closed")]
    opened, closed = (time for time, *_ in made.switchings)
    assert [each["time"] for each in found["poles"]] == pytest.approx([opened, closed], abs=CYCLE / 8)
    assert found["dead_time"] == pytest.approx(closed - opened, abs=CYCLE / 4)


@pytest.mark.parametrize(("kind", "is_line_side"), [("BG", True), ("ABC", True), ("CA", False)])
def test_a_reclosure_onto_the_fault_is_a_second_one(kind, is_line_side):
    made = simulate(type=kind, reclosure=0.6, is_permanent=True, seconds=0.8, is_line_side=is_line_side)
    first, second = faults_of(made, line=made.case.line)
    assert (first["type"], second["type"], second["direction"]) == (kind, kind, "forward")
    assert (first["follows_reclosure"], second["follows_reclosure"]) == (False, True)
    assert (first["reclosure"], second["inception"]) == pytest.approx((0.6, 0.6), abs=CYCLE / 4)
    assert abs(second["distance_km"] - 48) < second["distance_bound_km"] < 6
    assert sorted(each["phase"] for each in second["poles"]) == [*"ABC"]


@pytest.mark.parametrize(("first", "then"), [("AG", "ABG"), ("BC", "ABC"), ("BC", "BCG")])
def test_an_evolving_fault_keeps_its_first_type_and_gains_the_next(first, then):
    made = simulate(type=first, evolves=(0.18, then), trip=0.26, seconds=0.4)
    (found,) = faults_of(made, line=made.case.line)
    assert (found["type"], [each["type"] for each in found["evolution"]]) == (first, [then])
    assert found["evolution"][0]["time"] == pytest.approx(0.18, abs=CYCLE)
    assert found["current_rms"] == pytest.approx(max(made.current_rms, simulate(type=then).current_rms), rel=0.01)
    assert found["distance_km"] == pytest.approx(48, abs=1)


def test_a_long_fault_off_the_nominal_frequency_ends_and_does_not_evolve():
    made = simulate(type="CA", frequency=49.7, trip=3.0, seconds=3.2, rates=(1000.0, 1000.0), load_angle=15)
    (found,) = faults_of(made)
    assert (found["clearing"], found["evolution"]) == (pytest.approx(made.clearing, abs=CYCLE / 8), [])


@pytest.mark.parametrize("knee", [20, 35, 60, 100])
def test_saturation_is_marked_and_does_not_falsify_the_type_or_the_distance(knee):
    made = simulate(type="BC", place=0.15, ohms=0.3, inception=0.1, trip=0.25, seconds=0.35, rates=(4000.0, 4000.0))
    (sound,) = faults_of(made, line=made.case.line)
    made.ends[0][:, 4] = saturated(made.ends[0][:, 4], 4000, knee)
    (found,) = faults_of(made, line=made.case.line)
    assert (found["type"], {each["phase"] for each in found["saturation"]}, sound["saturation"]) == ("BC", {"B"}, [])
    assert found["clearing"] == pytest.approx(made.clearing, abs=CYCLE / 2)
    if knee >= 35:
        assert abs(found["distance_km"] - 18) < found["distance_bound_km"] < 3


def test_a_record_that_begins_in_a_fault_has_no_inception_and_one_cycle_before_it_is_enough():
    made = simulate(trip=0.2)
    for skipped, inception in ((240, None), (164, pytest.approx(0.1037 - 0.082, abs=CYCLE / 8))):
        (found,) = pmu_app.analyze(made.save("r.csv", skipped=skipped), nominal_voltage=133e3).faults
        assert (found["type"], found["inception"]) == ("AG", inception)
        assert found["current_rms"] == pytest.approx(made.current_rms, rel=0.01)


def test_an_end_that_was_not_seen_is_not_given():
    made = simulate(trip=0.2, seconds=0.4)
    made.ends[0][380:460] = np.nan
    assert [(each["type"], each["clearing"]) for each in faults_of(made)] == [("AG", None)]
    made.ends[0] = made.ends[0][:380]
    assert [(each["type"], each["clearing"]) for each in faults_of(made)] == [("AG", None)]


def test_one_cycle_after_the_clearing_is_enough():
    made = simulate()
    made.ends[0] = made.ends[0][: round((made.clearing + 1.05 * CYCLE) * 2000)]
    assert faults_of(made)[0]["clearing"] == pytest.approx(made.clearing, abs=CYCLE / 4)


@pytest.mark.parametrize("dead_s", [0.3, 0.47, 0.985])
def test_a_line_that_was_never_live_is_closed_onto_a_fault_at_its_terminals(dead_s):
    made = simulate(
        place=0.001, ohms=0.01, earth_ohms=0, reclosure=0.6, is_permanent=True, seconds=0.9, is_line_side=True
    )
    made.ends[0] = np.vstack([np.zeros((round(dead_s * 2000), 6)), made.ends[0][1200:]])
    (found,) = faults_of(made)
    assert (found["type"], found["direction"]) == ("AG", "forward")
    assert found["inception"] == pytest.approx(dead_s, abs=CYCLE / 4)


def test_a_fault_beyond_a_delta_winding_is_said_to_be_there():
    made = simulate(type="BC")
    made.ends[0] = np.hstack([(each - np.roll(each, -1, axis=1)) / np.sqrt(3) for each in np.hsplit(made.ends[0], 2)])
    (found,) = faults_of(made, line=made.case.line)
    assert (found["beyond_transformer"], found["distance_km"]) == (True, None)


def test_currents_alone_and_line_voltages_show_it_too():
    made = simulate(type="CAG")
    volts, amps = np.hsplit(made.ends[0], 2)
    (alone,) = pmu_app.analyze(None, currents=amps, sample_rate=2000).faults
    lines = volts - np.roll(volts, -1, axis=1)
    (by_lines,) = pmu_app.analyze(lines, currents=amps, sample_rate=2000, line_to_line=True, line=made.case.line).faults
    assert (alone["type"], alone["direction"]) == ("CAG", "unknown")
    assert (by_lines["type"], by_lines["direction"]) == ("CAG", "forward")
    assert by_lines["distance_km"] == pytest.approx(48, abs=1)


@pytest.mark.parametrize("kind", ["BG", "CA", "ABG", "ABC"])
def test_voltages_alone_give_a_hint_and_no_fault(kind):
    made = simulate(type=kind, frequency=50.2)
    result = pmu_app.analyze(made.ends[0][:, :3], sample_rate=2000)
    assert [each["type"] for each in result.summary["fault_hints"]] == [kind]
    assert (result.faults, result.summary["faults_sought"]) == ([], False)
    assert f"looks like a fault {kind}" in repr(result)


def feeder(volts, added, ohms, load=100.0, rate=3200):
    """A load and `added(t)` behind a source of this reactance, whose X/R is 3."""
    t = times(2.5, rate)
    amps = wave(t, 50, load, shift=-0.4) + added(t)
    drop = ohms * (amps / 3 + np.gradient(amps, t, axis=0) / (2 * np.pi * 50))
    return pmu_app.analyze(wave(t, 50, volts, snr_db=70) - drop, currents=amps, sample_rate=rate)


def switched(t, amps, lag, start=0.5, end=9.0, fade=1e-6):
    """With the offset that keeps the current from jumping."""
    steady, first = (wave(each, 50, np.array(amps, float), shift=-lag) for each in (t, np.array([start])))
    offset = first * np.exp(-np.maximum(t - start, 0) * 314 / np.tan(lag))[:, None]
    return (steady - offset) * ((t >= start) * np.clip((end - t) / fade, 0, 1))[:, None]


def inrush(t, peak):
    """The cores of two legs saturate once in each cycle, by a little less each time."""
    flux = np.sin(2 * np.pi * 50 * (t[:, None] - 0.5) + ABC - np.pi / 2) * [1, -1, 0]
    knee = 1 - np.array([1.1, 0.6, 0]) * np.exp(-(t[:, None] - 0.5) / 0.3)
    return peak * np.maximum(flux - knee, 0) * [1, -1, 0] * (t[:, None] >= 0.5)


NO_FAULTS = {
    "a load step": (6350, lambda t: switched(t, [400] * 3, 0.4), 0.8),
    "a load that comes and goes": (6350, lambda t: switched(t, [400] * 3, 0.4, end=1.3), 0.8),
    "a load for a moment": (6350, lambda t: switched(t, [170] * 3, 0.4, end=0.9), 1.2),
    "a motor on 11 kV": (6350, lambda t: switched(t, [1500] * 3, 1.3, end=1.4, fade=0.3), 0.8),
    "a quick motor": (
        6350,
        lambda t: switched(t, [900] * 3, 1.3, end=0.8, fade=0.1) + switched(t, [150] * 3, 0.5),
        0.8,
    ),
    "a motor on a weak generator": (230, lambda t: switched(t, [700] * 3, 1.3, end=1.2, fade=0.3), 0.1),
    "a kettle": (230, lambda t: switched(t, [200, 0, 0], 0.01), 0.05),
    "a single-phase compressor": (230, lambda t: switched(t, [0, 500, 0], 1.0, end=0.75, fade=0.06), 0.06),
    "a spot welder": (230, lambda t: sum(switched(t, [300, 0, 0], 0.8, at, at + 0.1) for at in (0.5, 1, 1.5)), 0.04),
    "a capacitor": (6350, lambda t: wave(t, 50, 300, shift=np.pi / 2) * (t >= 0.5)[:, None], 0.8),
    "an inrush": (6350, lambda t: inrush(t, 2000), 0.8),
    "an inrush on a stiff bus": (63_500, lambda t: inrush(t, 2000), 0.2),
    "a heavy inrush": (6350, lambda t: inrush(t, 3500), 1.5),
    "an open conductor": (6350, lambda t: -wave(t, 50, 100, shift=-0.4) * [0, 1, 0] * (t >= 0.5)[:, None], 2.0),
    "a power swing": (63_500, lambda t: (wave(t, 50, 900) - wave(t, 51.2, 900)) * (t >= 1 / 1.2)[:, None], 20.0),
}


@pytest.mark.parametrize("name", NO_FAULTS)
def test_loads_starts_and_inrush_are_no_faults(name):
    result = feeder(*NO_FAULTS[name])
    assert (result.faults, result.summary["faults_sought"]) == ([], True)


@pytest.mark.parametrize("name", ["a load step", "a motor on 11 kV", "a capacitor", "an inrush"])
@pytest.mark.parametrize("start", [0.7, 2.0])
def test_a_fault_during_or_after_one_of_them_is_found_at_its_own_time(name, start):
    volts, load, ohms = NO_FAULTS[name]
    (found,) = feeder(volts, lambda t: load(t) + switched(t, [0, 0, 4000], 1.2, start, start + 0.1), ohms).faults
    assert (found["type"], found["direction"]) == ("CG", "forward")
    assert (found["inception"], found["clearing"]) == pytest.approx((start, start + 0.1), abs=CYCLE / 4)


@pytest.mark.parametrize(("amps", "types"), [(600, []), (1500, ["ABC"])])
def test_a_balanced_surge_that_outlasts_the_record_is_a_fault_only_beyond_any_start(amps, types):
    result = feeder(6350, lambda t: switched(t, [amps] * 3, 1.2, start=2.2), 0.8)
    assert [each["type"] for each in result.faults] == types
    assert any("ends too soon" in each for each in result.warnings) == (not types)


def test_a_record_that_ends_early_in_a_fault_says_so():
    result = feeder(6350, lambda t: switched(t, [3000, 0, 0], 1.2, start=2.468), 0.8)
    assert any("ends too soon" in each for each in result.warnings)


@pytest.mark.parametrize("gap", [-0.012, 0.006, 0.03])
def test_a_fault_on_the_heels_of_another_is_a_second_one(gap):
    def both(t):
        return switched(t, [3000, 0, 0], 1.2, 0.5, 0.6) + switched(t, [0, 2500, 0], 1.2, 0.6 + gap, 0.72)

    first, second = feeder(6350, both, 0.8).faults
    assert (first["type"], second["type"], first["saturation"]) == ("AG", "BG", [])
    assert (second["inception"], second["clearing"]) == pytest.approx((0.6 + gap, 0.72), abs=CYCLE / 4)


def test_a_later_stage_that_draws_far_more_may_be_a_second_fault():
    def both(t):
        return switched(t, [1000, 0, 0], 1.2, 0.5, 0.7) + switched(t, [2000, 0, 0], 1.2, 0.6, 0.7)

    result = feeder(6350, both, 0.8)
    assert [each["may_be_two"] for each in result.faults] == [True]
    assert "may be a second fault" in repr(result)


@pytest.mark.parametrize("cycles", [0.55, 0.9])
def test_less_than_a_cycle_before_it_gives_nothing_of_the_time_before(cycles):
    made = simulate()
    rows = made.ends[0][round((made.case.inception - cycles * CYCLE) * 2000) :]
    (found,) = pmu_app.analyze(rows[:, :3], currents=rows[:, 3:], sample_rate=2000).faults
    assert (found["type"], found["inception"], found["current_before"], found["poles"]) == ("AG", None, None, [])
    assert found["current_peak"] == pytest.approx(np.abs(rows[:, 3]).max())


def test_two_currents_do_not_give_the_third_in_a_fault():
    made = simulate()
    (a, b, c), amps = made.ends[0][:, :3].T, made.ends[0][:, 3:]
    table = {"Vab [V]": a - b, "Vbc [V]": b - c, "Ia [A]": amps[:, 0], "Ic [A]": amps[:, 2]}
    (found,) = pmu_app.analyze(table, sample_rate=2000, line=made.case.line).faults
    assert (found["type"], found["distance_km"]) == ("AG", None)
    assert sorted(each["phase"] for each in found["poles"]) == ["A", "C"]


def test_currents_on_the_wrong_inputs_give_no_direction_and_no_distance():
    made = simulate()
    made.ends[0] = made.ends[0][:, [0, 1, 2, 4, 5, 3]]
    (found,) = faults_of(made, line=made.case.line)
    assert [found[key] for key in ("type_by_voltages", "direction", "distance_km")] == ["AG", "unknown", None]


def test_a_neutral_that_moves_alone_hints_at_an_earth_fault():
    t = times(0.6, 3200)
    sound = wave(t, 50, 6350, snr_db=70)
    result = pmu_app.analyze(sound - 0.9 * sound[:, 1:2] * (t > 0.3)[:, None], sample_rate=3200)
    assert [each["type"] for each in result.summary["fault_hints"]] == ["BG"]


def test_a_fuse_that_clears_in_half_a_cycle_is_a_fault():
    def loop(t):
        return wave(t, 50, np.array([4000.0, 0, 0]), shift=-np.pi / 2) * ((t >= 0.5) & (t < 0.51))[:, None]

    (found,) = feeder(6350, loop, 0.8).faults
    assert found["type"] == "AG"
    assert (found["inception"], found["clearing"]) == pytest.approx((0.5, 0.51), abs=CYCLE / 8)
    assert found["current_rms"] == pytest.approx(abs(4000 * np.exp(-0.5j * np.pi) + 100 * np.exp(-0.4j)), rel=0.02)


def test_the_feeders_motor_start_is_none_and_the_setting_turns_the_search_off():
    assert [
        (each["type"], round(each["inception"], 2)) for each in pmu_app.analyze("sim:feeder", duration=20).faults
    ] == [("AG", 13.0)]
    summary = pmu_app.analyze(simulate().table(), sample_rate=2000, alarms={"faults": False}).summary
    assert (summary["faults"], summary["faults_sought"], summary["events"][0]["kind"]) == ([], False, "sag")


def test_the_dead_line_after_a_trip_is_no_sag_from_upstream():
    made = simulate(type="BG", earth_ohms=90, load_angle=20, is_line_side=True, trip=0.2, seconds=0.6)
    made.ends[0][round(0.215 * 2000) :, :3] *= 0.1
    fault, sag = pmu_app.analyze(made.table(), sample_rate=2000).events[:2]
    assert (fault.kind, sag.kind, sag.start > fault.end, sag.cause) == ("fault", "sag", True, "downstream")


def test_a_sag_takes_its_current_from_its_beginning():
    made = simulate(reclosure=0.6, is_permanent=True, seconds=0.8, is_line_side=True)
    made.ends[0][440:1200, :3] = 0
    made.ends[0][1200:, 3:] *= 2
    (sag,) = (each for each in pmu_app.analyze(made.table(), sample_rate=2000).events if each.kind == "sag")
    assert sag.current_peak == pytest.approx(np.abs(made.ends[0][:1000, 3]).max(), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_blocks_do_not_matter(seed):
    case = dataclasses.replace(Case(), evolves=(0.18, "ABG"), trip=0.24, reclosure=0.7, is_permanent=True, seconds=1.1)
    samples, random = simulate(case, is_line_side=bool(seed % 2), seed=seed).ends[0], np.random.default_rng(seed)
    channels = [Channel(f"V{x}") for x in "abc"] + [Channel(f"I{x}", "A", role=Role.CURRENT, phase=x) for x in "ABC"]

    def measured(cuts):
        measurement = SampleMeasurement(DeviceInfo("line", 2000, tuple(channels)), Settings())
        updates = [*map(measurement.process, np.split(samples, cuts)), measurement.finish()]
        events = {each.number: dataclasses.replace(each, number=0) for update in updates for each in update.events}
        faults = {each.inception: each for update in updates for each in update.faults}
        return list(faults.values()), sorted(events.values(), key=lambda each: each.order)

    whole = measured([])
    assert len(whole[0]) == 2
    assert measured(np.unique(random.integers(1, len(samples), 10 ** (seed + 1)))) == whole
