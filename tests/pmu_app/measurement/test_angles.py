"""The angle between two points, against formulas, and its two alarms."""

import numpy as np
import pytest

import pmu_app
from estimators.reports import Quality
from tests.support.common import ABC, seeds, times, wave

pytestmark = pytest.mark.filterwarnings("ignore::pmu_app.PmuWarning")
DATE = "2026-01-01T00:00:00Z"


def turned(degrees):
    return [degrees, degrees - 120, degrees + 120]


def wrapped(degrees):
    return (degrees + 180) % 360 - 180


def buses(b, a=None, duration=10, settings=None, **common):
    points = [{"name": "A", **(a or {})}, {"name": "B", **b}]
    scenario = pmu_app.scenario(point=points, duration=duration, start_utc=DATE, **common)
    return pmu_app.analyze(scenario, **settings or {}).points["B"]


def assert_holds(angles, true, share=0.9):
    is_good = angles["quality"] == 0
    errors, bounds = wrapped(angles["angle"] - true)[is_good], angles["angle_bound"][is_good]
    assert is_good.mean() >= share
    assert np.abs(errors).mean() < 0.01
    assert (np.abs(errors) <= bounds).mean() >= 0.95
    return bounds


@pytest.mark.parametrize("seed", seeds("ANGLE_SEEDS", 12, 2))
def test_two_buses_on_one_device_with_a_wrong_clock(seed):
    random = np.random.default_rng(seed)
    degrees, clock = random.uniform(-180, 180), {"error_ppm": random.uniform(-200, 200)}
    b = buses({"angles": turned(degrees)}, snr_db=60, seed=seed, frequency=random.uniform(49, 51), clock=clock)
    assert assert_holds(b.angles, degrees, 0.99).mean() < 0.05


@pytest.mark.parametrize("seed", seeds("ANGLE_SEEDS", 8, 1))
def test_two_sources_that_each_have_a_pps_and_a_wrong_clock(seed):
    random = np.random.default_rng(seed)
    degrees, hertz = random.uniform(-180, 180), random.uniform(49.5, 50.5)
    records = [
        pmu_app.scenario(
            duration=30, start_utc=DATE, snr_db=60, seed=2 * seed + at, frequency=hertz, angles=turned(at * degrees),
            sample_rate=(6400, 10_000)[at], clock={"error_ppm": random.uniform(-150, 150)}, pps={},
        )
        for at in range(2)
    ]  # fmt: skip
    angles = pmu_app.analyze(records[0], together=records[1:], pps="PPS").angles
    assert angles["quality"][0] & Quality.UNSYNCHRONISED
    assert_holds(angles, degrees, 0.8)


def test_the_built_in_two_buses_against_their_formula():
    result = pmu_app.analyze("sim:two-bus")
    angles = result.angles[result.angles["time"] < 24.9]
    since = np.maximum(angles["time"] - 5, 0)
    true = 12 + 8 * np.exp(-since / 4.5416) * np.sin(2 * np.pi * 0.7 * since)
    assert_holds(angles, true, 0.99)
    a, b = (each.truth(angles["time"]).phasors[:, 0] for each in pmu_app.scenario("two-bus").points.values())
    np.testing.assert_allclose(np.angle(b / a, deg=True), true, atol=1e-9)
    np.testing.assert_allclose(angles["voltage_ratio"], 0.98, atol=3e-4)
    assert [each.kind for each in result.points["B"].events] == ["islanding", "angle"]
    assert result.points["B"].events[0].extreme == pytest.approx(-0.2, abs=0.002)
    assert abs(result.points["B"].events[1].extreme) > 175
    assert not result.events


@pytest.mark.parametrize("rates", [(50, 10), (10, 50), (25, 60), (30, 20)])
def test_different_report_rates_meet_where_they_can(rates):
    for name, rate, degrees in zip("ab", rates, (0, 20), strict=True):
        scenario = pmu_app.scenario(
            duration=4, start_utc=DATE, frequency=50.4, angles=turned(degrees), sample_rate=6000
        )
        pmu_app.analyze(scenario, report_rate=rate, reports=f"{name}.csv")
    angles = pmu_app.analyze("a.csv", together=["b.csv"], time_error_s=0).angles
    assert_holds(angles, 20)
    assert len(angles) == pytest.approx(4 * min(rates), abs=min(rates) / 10 + 2)


def test_clocks_that_are_not_known_to_agree_flag_the_angle_and_compare_the_frequencies():
    a, b = (
        pmu_app.scenario(
            duration=4, start_utc=DATE, frequency=hertz, angles=turned(50 * (hertz > 50)), clock={"error_ppm": 0.01}
        )
        for hertz in (50, 50.1)
    )
    result = pmu_app.analyze(a, together=[b])
    second = result.summary["points"][1]
    assert (result.angles["quality"] & Quality.UNSYNCHRONISED).all()
    assert np.isnan(result.angles["angle_bound"]).all()
    assert second["angle_difference"]["mean"] is None
    assert second["frequency_difference"]["mean"] == pytest.approx(0.1, abs=1e-5)
    assert [each["kind"] for each in second["events"]] == ["islanding"]


def test_a_stated_error_of_the_dates_goes_into_the_bound():
    a, b = (pmu_app.scenario(duration=1, start_utc=DATE, seed=seed) for seed in (1, 2))
    bounds = pmu_app.analyze(a, together=[b], time_error_s=1e-5).angles["angle_bound"]
    np.testing.assert_allclose(bounds, 2 * 1e-5 * 50 * 360, atol=0.01)


def test_records_without_a_common_time_are_not_compared():
    a, b = (pmu_app.scenario(duration=1, start_utc=f"2026-01-0{day}T00:00:00Z") for day in (1, 2))
    with pytest.warns(pmu_app.PmuWarning, match="not compared"):
        assert not (pmu_app.analyze(a, together=[b], time_error_s=0).angles["quality"] == 0).any()


def on_one_board(first, second, own=None, **settings):
    count = first.shape[1]
    columns = [[str(at + 1) for at in part] for part in (range(count), range(count, count + second.shape[1]))]
    points = [{"name": "A", "channels": columns[0]}, {"name": "B", "channels": columns[1], **(own or {})}]
    return pmu_app.analyze(np.hstack([first, second]), sample_rate=6400, point=points, **settings)


def test_a_transformers_shift_one_phase_and_line_voltages():
    t = times(1)
    bus, beyond = wave(t, 50.2), wave(t, 50.2, 100, shift=np.radians(-147))
    np.testing.assert_allclose(on_one_board(bus, beyond, {"angle_shift": -150}).angles["angle"], 3, atol=1e-3)
    np.testing.assert_allclose(on_one_board(bus, beyond[:, :1]).angles["angle"], -147, atol=1e-2)
    np.testing.assert_allclose(on_one_board(bus, beyond, reference="B").angles["angle"], 147, atol=1e-3)
    lines = on_one_board(bus, bus - np.roll(bus, -1, axis=1), {"line_to_line": True}).angles
    np.testing.assert_allclose(lines[["angle", "voltage_ratio"]].tolist(), [[0, 1]] * len(lines), atol=1e-3)


def test_points_that_turn_the_other_way_have_no_good_angle():
    t = times(1)
    assert (on_one_board(wave(t), wave(t, angles=-ABC)).angles["quality"] != 0).all()
    both = on_one_board(wave(t, angles=-ABC), wave(t, angles=-ABC, shift=0.1)).angles
    np.testing.assert_allclose(both["angle"], np.degrees(0.1), atol=1e-3)


def test_the_mean_of_an_angle_around_half_a_turn():
    b = buses({"angles": turned(180)}, duration=3, snr_db=60)
    assert np.ptp(b.angles["angle"]) > 359
    assert abs(b.summary["angle_difference"]["mean"]) == pytest.approx(180, abs=0.01)
    list(
        pmu_app.monitor(
            pmu_app.scenario(
                point=[{"name": "A"}, {"name": "B", "angles": turned(180)}], duration=4, snr_db=60, start_utc=DATE
            ),
            speed="max",
            history="site",
        )
    )
    for interval in (1, 600):
        means = pmu_app.history("site", point="B", interval=interval).trends["angle_difference_mean"]
        np.testing.assert_allclose(np.abs(means), 180, atol=0.01)


def test_an_angle_alarm_ends_and_a_fault_or_a_swing_is_no_island():
    jumps = [{"start": 2, "duration": 2, "level_pu": 1, "phase_jump": 35}]
    swing = [{"kind": "phase", "start": 5, "depth": 12, "frequency": 0.4, "time_constant": 8}]
    b = buses(
        {"sag": jumps, "modulation": swing}, {"sag": [{"start": 3, "duration": 0.1, "level_pu": 0.4}]}, 14, snr_db=60
    )
    ((kind, start, end, extreme),) = [
        (each.kind, each.start, each.end, each.extreme) for each in b.events if each.kind != "rocof"
    ]
    assert (kind, start, end, extreme) == (
        "angle",
        pytest.approx(2, abs=0.1),
        pytest.approx(4, abs=0.1),
        pytest.approx(35, abs=0.3),
    )


def test_an_island_that_joins_again_and_a_dead_reference_end_their_alarms():
    changes = [{"start": 1, "to": 50.25, "duration": 0.2}, {"start": 5, "to": 50, "duration": 0.2}]
    b = buses({"frequency_change": changes}, snr_db=60)
    found = {each.kind: each for each in b.events}
    assert (found["islanding"].start, found["islanding"].end) == (
        pytest.approx(1.1, abs=0.3),
        pytest.approx(5.3, abs=0.4),
    )
    assert all(each.end for each in b.events)
    dead = buses({"angles": turned(40)}, {"sag": [{"start": 2, "duration": 2, "level_pu": 0.0}]}, 6, snr_db=60)
    assert [(each.kind, each.end is None) for each in dead.events] == [("angle", False), ("angle", True)]
    assert (dead.angles["quality"][(dead.angles["time"] > 2.1) & (dead.angles["time"] < 3.9)] != 0).all()
