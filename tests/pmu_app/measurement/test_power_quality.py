"""The class A methods: their intervals, flicker, and the two kinds of event."""

import json
import random

import numpy as np
import pytest
from scipy import signal

import pmu_app
from drivers.device import Channel, DeviceInfo, Role
from pmu_app.measurement.meters.flicker import Flickermeter, severity
from pmu_app.quantities.class_a import LENGTHS_S, IntervalRows
from tests.support import chaos
from tests.support.common import ABC, CAPTURES, during, measure, needs_captures, times, wave
from tests.support.survey import START_S, pqopen_on, pqopen_values

pytestmark = pytest.mark.filterwarnings("ignore::pmu_app.PmuWarning")


def analyze(volts, rate=6400, start="00:09:58", **settings):
    settings = {"nominal_voltage": 230, "power_quality": True, "start_time": f"2026-01-01T{start}Z"} | settings
    return pmu_app.analyze(volts, sample_rate=rate, **settings)


def events_of(volts, rate=6400, **settings):
    return [(each.kind, each.phases) for each in analyze(volts, rate, **settings).events]


@pytest.mark.parametrize("hertz", [49, 49.37, 50.05, 51])
def test_harmonics_are_within_a_percent_to_order_50(hertz):
    levels = {order: 0.01 * (-1) ** (order // 3) for order in range(2, 51)}
    rows = analyze(wave(times(3), hertz, harmonics=levels.items())).intervals("200ms")
    assert np.array([rows[f"vb_h{order}"] for order in levels]) == pytest.approx(1, rel=0.01)
    assert rows["vb_thd"] == pytest.approx(7, rel=0.002)
    assert rows["vb_rms"] == pytest.approx(230 * np.hypot(1, 0.07), rel=1e-4)
    assert rows["frequency"] == pytest.approx(hertz, abs=0.002)


@pytest.mark.parametrize(("nominal", "line"), [(50, 2), (50, 8), (60, 2), (60, 10)])
def test_an_interharmonic_subgroup_has_all_lines_between_two_harmonic_ones(nominal, line):
    order = 7 + line / (nominal / 5)
    volts = wave(times(2, 10_000), nominal + 0.2, harmonics=[(order, 0.02)])
    row = analyze(volts, 10_000, nominal_frequency=nominal).intervals("200ms")[-1]
    assert [row[f"va_{name}"] for name in ("ih6", "h7", "ih7", "h8", "thd")] == pytest.approx(
        [0, 0, 2, 0, 0], abs=0.005
    )


def test_orders_beyond_the_rate_are_empty_and_that_is_said():
    result = analyze(wave(times(4, 2000)), 2000)
    row = result.intervals("3s")[0]
    assert np.isfinite([row["va_h19"], row["va_ih18"]]).all()
    assert np.isnan([row["va_h20"], row["va_ih19"], row["va_h50"]]).all()
    assert any("end with order 19" in text for text in result.warnings)


def test_windows_restart_at_the_tick_and_the_one_under_way_runs_to_its_end():
    result = analyze(wave(times(12), 49.9), start="00:09:55")
    ends, length = result.intervals("200ms")["time"], 10 / 49.9
    (restart,) = np.flatnonzero(np.abs(np.diff(ends) - length) > 1e-6)
    assert (ends[restart] > 5, ends[restart + 1]) == (True, pytest.approx(5 + length, abs=1e-5))
    # The second interval of 150 cycles is finished with windows that the third has too.
    groups = result.intervals("3s")
    assert groups["time"][:3] == pytest.approx([ends[14], ends[29], 5 + 15 * length], abs=1e-5)
    assert groups["complete"].tolist() == [True, True, True, True, False]
    long = result.intervals("10min")
    assert long["utc"].astype("datetime64[m]").astype(str).tolist() == ["2026-01-01T00:10", "2026-01-01T00:20"]
    assert (long["complete"].any(), long["seconds"][0]) == (False, pytest.approx(25 * length, abs=1e-5))


@pytest.mark.slow
def test_ten_minutes_and_two_hours_follow_their_formulas():
    """The record starts and ends on a tick. Each ten minutes has a level and a flicker of its own."""
    t, rate = times(7200, 400), 400
    number = (t // 600)[:, None]
    levels, depths = 1 + 0.004 * (number - 4), 0.00125 * (1 + number / 4)
    smooth = signal.lfilter([1 / 4000], [1, -1 + 1 / 4000], levels - levels[0], axis=0) + levels[0]
    volts = wave(t, 50.03, 230 * smooth * (1 + depths * np.sin(2 * np.pi * 8.8 * t)[:, None]), ABC[:1])
    result = analyze(volts, rate, "02:00:00", alarms={"early_warning": False})
    short, (long,) = result.intervals("10min"), result.intervals("2h")
    assert (len(short), short["complete"].all(), long["complete"], long["flagged"]) == (12, True, True, False)
    assert short["va_rms"] == pytest.approx(np.sqrt((volts.reshape(12, -1) ** 2).mean(axis=1)), rel=2e-5)
    # A steady Pinst gives the root of the sum of the five weights, less 1 % for its ripple.
    assert short["va_pst"] == pytest.approx(0.712 * (1 + np.arange(12) / 4), rel=0.01)
    assert (long["va_plt"], long["va_rms"]) == pytest.approx(
        (np.mean(short["va_pst"] ** 3) ** (1 / 3), volts.std()), rel=2e-5
    )
    capped, raised = (np.sqrt(np.mean(each(smooth, 1) ** 2)) for each in (np.minimum, np.maximum))
    assert (long["va_underdeviation"], long["va_overdeviation"]) == pytest.approx(
        (100 - 100 * capped, 100 * raised - 100), abs=0.003
    )
    assert result.intervals("10s")["frequency"] == pytest.approx(np.full(720, 50.03), abs=1e-3)


def test_a_dip_flags_and_lost_samples_make_incomplete_just_their_own_intervals():
    t = times(52, 1600)
    volts = wave(t, rms=230 * during(t, 15, 15.1, np.array([1, 0.7, 1])))
    volts[(t > 36) & (t < 36.5)] = np.nan
    rows = analyze(volts, 1600).intervals("10s")
    assert rows["flagged"].tolist() == [False, False, True, False, False, False]
    assert rows["complete"].tolist() == [False, True, True, True, False, True]
    assert rows["frequency"][1:] == pytest.approx(50, abs=1e-3)
    assert rows["seconds"][4] == pytest.approx(9.4, abs=0.21)
    assert rows["va_rms"] == pytest.approx(230, abs=0.01)


def test_a_changing_load_has_the_harmonics_of_its_amperes_and_not_of_its_pauses():
    t = times(12.3)
    is_on = during(t, 0, 7, 1, 0)
    amps = wave(t, rms=100, harmonics=[(5, 0.05)]) * is_on + wave(t, rms=3, harmonics=[(5, 0.8)]) * (1 - is_on)
    row = analyze(wave(t), currents=amps * [1, 1, 0.7], supply={"demand_current": 125}).intervals("10s")[1]
    fifth, first = np.hypot(5, 2.4) / np.sqrt(2), np.hypot(100, 3) / np.sqrt(2)
    assert [row[f"ia_{name}"] for name in ("h5", "thd", "h1", "tdd")] == pytest.approx(
        [100 * fifth / first] * 2 + [first, fifth / 1.25], rel=0.002
    )
    assert (row["current_unbalance"], row["current_zero_unbalance"]) == pytest.approx((100 * 0.3 / 2.7,) * 2, abs=0.01)


def intervals_of(updates, interval):
    return IntervalRows.joined(interval, [it for each in updates for it in each.intervals if it.interval == interval])


def test_skew_rotation_and_line_voltages_do_not_falsify_the_unbalance():
    skews, t = np.array([0, 1e-4, 2e-4]), times(1)
    volts = wave(t, 50, 230 * np.array([1, 0.94, 1]), -ABC + 2 * np.pi * 50 * skews)
    for is_line in (False, True):
        channels = tuple(Channel(name, skew_s=skew) for name, skew in zip("abc", skews, strict=True))
        info = DeviceInfo("", 6400, channels, is_line, nominal_voltage=230, has_power_quality=True)
        rows = intervals_of(measure(volts, info=info)[2], "200ms")
        assert rows.of("unbalance") == pytest.approx(100 * 0.06 / 2.94, abs=1e-3)
        assert rows.of("zero_unbalance") == pytest.approx(np.nan if is_line else 6 / 2.94, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("rate", [2000, 60_000])
def test_the_blocks_do_not_matter(rate):
    seconds = 130 if rate == 2000 else 9
    t = times(seconds, rate)
    level = during(t, 2, 2.5, 0.93) * during(t, 5, 5.2, 0.5) * (1 + 0.004 * np.sin(2 * np.pi * 7 * t)[:, None])
    samples = np.hstack([wave(t, 49.93, 230 * level, harmonics=[(5, 0.03)], snr_db=55), wave(t, 49.93, 5, snr_db=50)])
    samples[round(7.5 * rate), 1] += 200
    samples[round(8.2 * rate) :][:40] = np.nan
    channels = (*map(Channel, "abc"), *(Channel(it, "A", role=Role.CURRENT, phase=it) for it in "ABC"))
    start_ns = round((START_S - seconds / 2) * 1e9)
    info = DeviceInfo("", rate, channels, start_utc_ns=start_ns, nominal_voltage=230, has_power_quality=True)
    whole, split = (measure(samples, info=info, splits=it) for it in ((), random.Random(1).sample(range(len(t)), 700)))
    for interval in LENGTHS_S:
        first, second = (intervals_of(each[2], interval) for each in (whole, split))
        assert first.ends_ns.tolist() == second.ends_ns.tolist() != []
        np.testing.assert_allclose(first.values, second.values, rtol=1e-9, atol=1e-10)
    assert np.isfinite(intervals_of(whole[2], "10min").of("va_pst")).all() == (rate == 2000)
    first, second = (
        [(it.kind, it.start, it.end, round(it.extreme or 0, 8)) for it in each[1]] for each in (whole, split)
    )
    assert first == second
    assert {"rvc", "sag", "transient", "data-loss"} == {each[0] for each in first}


@pytest.mark.parametrize(
    ("settings", "lamp"),
    [
        ({"nominal_voltage": 230}, 230),
        ({"nominal_voltage": 120}, 120),
        ({"nominal_voltage": 208, "line_to_line": True}, 120),
        ({"nominal_voltage": 11_000}, 230),
        ({"nominal_voltage": 230, "supply": {"lamp": 120}}, 120),
    ],
)
def test_the_lamp_follows_the_nominal_voltage(settings, lamp):
    t = times(8, 1600)
    volts = wave(t, rms=settings["nominal_voltage"] * (1 + 0.0025 * np.sin(2 * np.pi * 8.8 * t))[:, None])
    row = analyze(volts, 1600, **settings).intervals("3s")[-2]
    assert (row["lamp"], row["va_highest_pinst"]) == (
        lamp,
        pytest.approx((0.5 / {230: 0.25, 120: 0.321}[lamp]) ** 2, rel=0.005),
    )


@pytest.mark.mostly_slow(every=4)
@pytest.mark.parametrize("seed", range(12))
def test_two_minutes_after_anything_the_flicker_is_that_of_a_fresh_start(seed):
    played = chaos.play(seed)
    t = times(150, played.rate)
    calm = wave(t, played.nominal, 230 * (1 + 0.002 * np.sin(2 * np.pi * 5 * t))[:, None], ABC[:1])
    # The story is told so often that it fills the meter's memory.
    before = np.tile(played.volts[: played.calm_from, :1], (20, 1))
    own, fresh = (
        Flickermeter(played.rate, played.nominal, 230, 1).process(0, np.vstack([each, calm]), 11.5).values[-2500:, 0]
        for each in (before, calm[:0])
    )
    assert severity(own) == pytest.approx(severity(fresh), rel=0.02)


@pytest.mark.slow
def test_flicker_and_low_orders_agree_with_pqopen():
    t, generator = times(721, 6400), np.random.default_rng(5)
    wander = signal.sosfilt(
        signal.butter(2, (0.5, 12), "band", fs=6400, output="sos"), generator.normal(0, 0.03, len(t))
    )
    volts = wave(t, 50.01, 230 * (1 + wander)[:, None], ABC[:1], harmonics=[(2, 0.01), (3, 0.04)])
    row, peer = analyze(volts, 6400, "00:08:00").intervals("10min")[1], pqopen_on(volts, 6400, START_S - 120)
    assert 0.7 < row["va_pst"] == pytest.approx(pqopen_values(peer, "U1_pst")[-1], rel=0.01)
    orders = np.sqrt(np.mean(pqopen_values(peer, "U1_H_rms", 120 * 6400) ** 2, axis=0))
    assert [row["va_h2"], row["va_h3"]] == pytest.approx(100 * orders[2:4] / orders[1], rel=0.01)


@pytest.mark.slow
@needs_captures
def test_a_real_mains_recording_agrees_with_pqopen():
    record = pmu_app.read(next((CAPTURES / "wav-whu-001").glob("*.wav")))
    # pqopen needs 5120 S/s. Two minutes to settle leave six to compare.
    volts = signal.resample_poly(record.voltages * 230 / record.voltages.std(), 16, 1, window=("kaiser", 10))[
        6400:-6400
    ]
    row, peer = analyze(volts, 6400, "00:08:00").intervals("10min")[1], pqopen_on(volts, 6400, START_S - 120)
    pst = peer._phases[0]._voltage_fluctuation_processor.calc_pst(120 * 6400, len(volts))
    assert row["va_pst"] == pytest.approx(pst, rel=0.02)
    orders = np.sqrt(np.mean(pqopen_values(peer, "U1_H_rms", 120 * 6400) ** 2, axis=0))
    assert row["va_h3"] == pytest.approx(100 * orders[3] / orders[1], rel=0.01)


def test_a_motor_start_is_a_rapid_change_with_what_stays_of_it():
    t = times(8)
    level = np.interp(t, (0, 3, 3.0001, 3.8, 4), (1, 1, 0.92, 0.92, 0.985))[:, None]
    (event,) = analyze(wave(t, rms=230 * level, snr_db=70)).events
    assert (event.kind, event.phases, event.count) == ("rvc", "ABC", 1)
    assert (event.extreme_pu, event.extreme / 230, event.steady_change_pu) == pytest.approx(
        (0.08, 0.08, -0.015), abs=0.001
    )
    assert (event.start, event.duration) == pytest.approx((3.015, 0.92), abs=0.02)


def test_a_sag_and_its_end_are_no_rapid_change_and_no_transient_but_what_follows_is():
    t = times(12)
    level = during(t, 2.003, 5.007, np.array([1, 0.6, 1])) * during(t, 7, 7.3, 1.07)
    volts = wave(t, rms=230 * level, shift=during(t, 2.003, 5.007, 0.4, 0) * [0, 1, 0])
    volts[round(7.1 * 6400), 2] -= 150
    assert events_of(volts) == [("sag", "B"), ("rvc", "ABC"), ("transient", "C")]


def test_a_step_just_after_a_sag_makes_no_later_change_and_a_lasting_sag_hides_no_transient():
    t = times(8)
    assert events_of(wave(t, rms=230 * during(t, 4, 4.3, 0.8) * during(t, 4.3, 4.8, 0.93))) == [("sag", "ABC")]
    volts = wave(t, rms=230 * during(t, 2, 7, np.array([0.88, 1, 1])))
    volts[5 * 6400, 1] += 500
    assert [each for each in events_of(volts) if each[0] != "unbalance"] == [("sag", "A"), ("transient", "B")]


def test_the_frequency_outlives_phase_a_and_noise_has_no_harmonics():
    t = times(13, 1600)
    assert analyze(wave(t, 50.2, 230 * np.array([0, 1, 1])), 1600).intervals("10s")["frequency"] == pytest.approx(
        50.2, abs=1e-3
    )
    rows = analyze(np.random.default_rng(0).normal(size=(800, 3)), 400, nominal_frequency=50).intervals("200ms")
    assert len(rows) > 5
    assert np.isnan([rows[name] for name in ("frequency", "va_thd", "unbalance")]).all()


def test_a_change_that_finds_no_steady_state_is_logged_in_time_and_ends_later():
    t = times(30, 1600)
    volts = wave(t, rms=230 * (1 - 0.08 * (t % 0.8 < 0.2) * (t > 3) * (t < 25))[:, None])
    (event,) = (each for each in analyze(volts, 1600).events if each.kind == "rvc")
    assert (event.start, event.end, event.extreme_pu) == pytest.approx((3.2, 25, 0.08), abs=0.03)
    (cut,) = (each for each in analyze(volts[: 5 * 1600], 1600).events if each.kind == "rvc")
    assert (cut.end, cut.extreme_pu) == (None, pytest.approx(0.08, abs=0.001))


@pytest.mark.parametrize(("rate", "hertz"), [(6400, 50.4), (2000, 49.6), (50_000, 49.9)])
def test_a_transient_is_found_once_with_its_size(rate, hertz):
    t = times(2, rate)
    volts = wave(t, hertz, harmonics=[(5, 0.05), (7, 0.03)], snr_db=60)
    late = np.maximum(t - 1.2, 0)
    volts[:, 1] += 0.7 * 325.27 * (t >= 1.2) * np.exp(-late / 5e-4) * np.cos(2 * np.pi * 500 * late)
    (event,) = analyze(volts, rate).events
    assert (event.kind, event.phases, event.start) == ("transient", "B", pytest.approx(1.2, abs=1e-6))
    assert event.extreme_pu == pytest.approx(0.7, abs=0.02)


def test_notches_a_modified_sine_signalling_and_a_ramp_are_no_transients():
    t = times(3)
    angles = 2 * np.pi * 50.13 * t[:, None] + ABC
    notched = 325 * np.cos(angles) * np.where(angles % (np.pi / 3) < 0.08, 0.5, 1)
    modified = 282 * np.sign(np.cos(angles)) * (np.abs(np.cos(angles)) > 0.5)
    signalled = wave(t) + wave(t, 183.3, 20) * during(t, 1, 2, 1, 0)
    for volts in (notched, modified, signalled, wave(t, 47, shift=np.pi * 2 * t[:, None] ** 2)):
        assert "transient" not in dict(events_of(volts))


def test_a_burst_does_not_flood_the_log_and_the_next_event_is_single_again():
    rate = 1000
    volts = wave(times(1400, rate), angles=ABC[:1])
    volts[5 * rate : 105 * rate : rate // 2] += 120
    volts[[50 * rate + 100, 1300 * rate]] += 200
    events = [each for each in analyze(volts, rate, alarms={"early_warning": False}).events if each.kind == "transient"]
    assert [each.count for each in events] == [1] * 10 + [191, 1]
    assert (events[10].start, events[10].end, events[10].extreme) == pytest.approx((10, 104.5, 200), abs=0.01)


def test_without_the_setting_nothing_changes(pmu):
    t = times(4)
    volts = wave(t, rms=230 * during(t, 2, 2.3, 0.93))
    result = analyze(volts, power_quality=False)
    assert (result.events, "power_quality" in result.summary) == ([], False)
    with pytest.raises(pmu_app.InputError, match="power_quality=True"):
        result.intervals()


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [50, 60])
def test_the_standards_tests_pass_and_table_5_is_within_a_percent(pmu, hertz):
    found = json.loads(pmu("conformance", "--power-quality", "--nominal-frequency", hertz, "--json").out)
    assert found["classes"] == {"F1": True, "A": True}
    table_5 = [each["worst"] for each in found["checks"] if "Table 5, 7 points" in each["test"]]
    assert len(table_5) == 2
    assert max(table_5) < 1


def test_the_standards_tests_fail_a_rate_that_is_too_low():
    from calibration.conformance.power_quality.class_a import ClassATests
    from pmu_app.jobs.power_quality_tests import Measurer

    assert [each.passed for each in ClassATests(Measurer(), 50, 3200)._harmonics()] == [False, False, False, True]
