"""Swings in a run: their alarm, the ambient trend, the scenarios that have them, and `pmu modes`."""

import collections
import json
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from tests.support.common import CAPTURES, during, measure, needs_captures, needs_window, read_rows, times, wave
from tests.support.swings import pole

pytestmark = pytest.mark.filterwarnings("ignore::pmu_app.PmuWarning")
RATE = 1600


def scenario(text):
    Path("s.toml").write_text(f"format_version = 1\nsample_rate = {RATE}\nsnr_db = 70\n{text}", encoding="utf-8")
    return "sim:s.toml"


def swinging(t, degrees, percent, start=5.0, end=np.inf, hertz=0.7):
    """Radians, for each phase."""
    swing = np.exp(pole(hertz, percent) * np.clip(t - start, 0, end - start)).imag
    return (np.radians(degrees) * swing * ((t >= start) & (t < end)))[:, None]


def swings_in(volts, **options):
    return [each for each in measure(volts, RATE, **options)[1] if each.kind == "swing"]


def test_a_sustained_swing_is_one_event_with_its_frequency(pmu):
    both = '[{kind = "amplitude", depth = 0.08, frequency = 0.7}, {kind = "phase", depth = 12, frequency = 0.7}]'
    said = pmu("analyze", scenario(f"duration = 30\nmodulation = {both}"), "--events", "e.csv")
    (event,) = (each for each in read_rows("e.csv") if each["kind"] == "swing")
    assert (float(event["frequency"]), float(event["extreme"])) == pytest.approx((0.7, 0), abs=0.01)
    assert float(event["start"]) < 1
    assert "0.0 % damping at 0.70 Hz" in said.out


@pytest.mark.parametrize(
    ("degrees", "percent", "alarms", "count"),
    [
        (6, 5, {}, 0),
        (6, 1.5, {}, 1),
        (6, 5, {"swing_damping_percent": 7}, 1),
        (0.5, 0, {}, 0),
        (0.5, 0, {"swing_hz": 0.003}, 1),
        (0.3, -2, {}, 1),
    ],
)
def test_the_alarm_needs_both_a_large_swing_and_a_poor_damping(degrees, percent, alarms, count):
    t = times(40, RATE)
    events = swings_in(wave(t, shift=swinging(t, degrees, percent), snr_db=70), alarms=alarms)
    assert [(round(each.frequency, 2), round(each.extreme, 1)) for each in events] == [(0.7, percent)] * count


def test_a_damping_at_its_limit_is_not_beyond_it():
    t = times(30, RATE)
    assert not swings_in(wave(t, shift=swinging(t, 6, 3), snr_db=50))


@pytest.mark.slow
def test_a_swing_through_a_sag_and_a_gap_ends_and_the_next_is_an_event_of_its_own_whatever_the_blocks():
    t = times(130, RATE)
    shift = swinging(t, 5, 0, 5, 45) + swinging(t, 5, 0, 85, 105, 1.2)
    volts = wave(t, rms=230 * during(t, 20, 20.2, 0.5), shift=shift, snr_db=70)
    volts[30 * RATE : 30 * RATE + 300] = np.nan
    events = swings_in(volts)
    np.testing.assert_allclose([(each.start, each.end) for each in events], [(5, 45), (85, 105)], atol=1.5)
    assert [round(each.frequency, 2) for each in events] == [0.7, 1.2]
    again = swings_in(volts, splits=np.random.default_rng(0).integers(0, len(t), 300))
    np.testing.assert_allclose(
        *([(it.start, it.end, it.extreme) for it in each] for each in (events, again)), atol=1e-3
    )


def test_a_disturbance_is_analysed_by_itself_at_each_point(pmu):
    said = pmu("analyze", "sim:two-bus").err
    assert said.count("0.700 ± 0.001 Hz, with a damping of 5.0 ± 0.1 %") == 2


def test_a_live_run_raises_the_alarm_from_another_thread():
    source = scenario('duration = 14\nmodulation = [{kind = "phase", depth = 5, frequency = 1.5}]')
    with pmu_app.monitor(source, speed=10) as run:
        events = [event for update in run for event in update.events if event.kind == "swing"]
    assert events[-1].frequency == pytest.approx(1.5, abs=0.005)


def test_too_few_reports_for_swings_are_said():
    assert "Swings are not watched" in "".join(
        each.text for update in measure(wave(times(32, RATE)), RATE, report_rate=1)[2] for each in update.messages
    )


@needs_captures
@pytest.mark.slow
def test_real_mains_and_real_streams_raise_no_alarm():
    paths = [*(CAPTURES / "wav-whu-001").glob("*.wav"), *(CAPTURES.parent / "streams").glob("*.pcap")]
    assert len(paths) >= 4
    for path in paths:
        result = pmu_app.analyze(path)
        assert not [
            each for point in result.points.values() or [result] for each in point.events if each.kind == "swing"
        ]


def test_the_ambient_mode_is_a_trend_of_the_history(pmu):
    source = scenario("start_utc = 2026-01-01T00:00:00Z\nambient = [{depth = 0.1, frequency = 0.6, damping = 5}]")
    pmu("monitor", source, "--headless", "--speed", "max", "--duration", "390", "--history", "h")
    pmu("history", "h", "--trends", "t.csv")
    rows = read_rows("t.csv")
    hertz, percent, bound = (float(rows[-2][f"mode_{name}_mean"]) for name in ("frequency", "damping", "damping_bound"))
    assert hertz == pytest.approx(0.6, abs=0.02)
    assert abs(percent - 5) < bound < 3
    assert not rows[100]["mode_frequency_mean"]


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("percent", [6, -2])
def test_a_damped_or_growing_modulation_has_its_truth(kind, percent):
    part = f'{{kind = "{kind}", depth = 0.2, frequency = 0.8, angle = -90, duration = 9, damping = {percent}}}'
    t, source = np.arange(1, 800) / 100, scenario(f"modulation = [{part}]")
    swing = -0.2j * np.exp(pole(0.8, percent) * t)
    expected = swing.real if kind == "frequency" else (swing * pole(0.8, percent)).real / 360
    np.testing.assert_allclose(pmu_app.scenario("s.toml").truth(t).frequency, 50 + expected, atol=1e-9)
    reports = pmu_app.analyze(source, duration=8).reports
    np.testing.assert_allclose(
        np.interp(t, reports["time"], reports["frequency"])[20:-20], 50 + expected[20:-20], atol=0.004
    )


def test_an_ambient_mode_has_its_rms_its_spectrum_and_a_truth_that_fits_its_angle():
    scenario("ambient = [{depth = 0.5, frequency = 1, damping = 5}]")
    truth = pmu_app.scenario("s.toml").truth(t := np.arange(100_000) / 50)
    degrees = np.angle(truth.phasors[:, 0], deg=True)
    assert degrees.std() == pytest.approx(0.5, rel=0.1)
    # After one period, the correlation has fallen by the decay of a second.
    assert np.corrcoef(degrees[50:], degrees[:-50])[0, 1] == pytest.approx(np.exp(pole(1, 5).real), abs=0.04)
    np.testing.assert_allclose(np.gradient(degrees, t)[1:-1] / 360, truth.frequency[1:-1] - 50, atol=4e-4)


@pytest.mark.parametrize(("quantity", "at_first"), [("frequency", 6 * 0.7 * np.pi / 180), ("angle", 8)])
def test_the_command_finds_the_swing_of_two_buses(pmu, quantity, at_first):
    found = json.loads(pmu("modes", "sim:two-bus", "--quantity", quantity, "--from", "6", "--to", "22", "--json").out)
    (mode,) = found["modes"]
    assert (mode["frequency"], mode["damping"], mode["kind"]) == (
        pytest.approx(0.7, abs=1e-3),
        pytest.approx(5, abs=0.05),
        "ringdown",
    )
    assert mode["amplitude"] == pytest.approx(at_first * np.exp(pole(0.7, 5).real), rel=0.01)
    shape = [each["magnitude"] * np.cos(np.radians(each["angle"])) for each in mode["shape"]]
    assert shape == pytest.approx([-1 / 3, 1][-len(shape) :], abs=0.005)


@pytest.mark.parametrize(("quantity", "amplitude"), [("v1_rms", 4.6), ("p", 0.02 * 6900), ("angle", 2)])
@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
@pytest.mark.mostly_slow(every=4)
def test_the_command_takes_each_quantity_of_a_capture_in_either_rotation(pmu, quantity, amplitude, order):
    t = times(12, RATE)
    swing = swinging(t, np.degrees(1), 4, 0)
    volts, amps = (wave(t, rms=rms, shift=np.radians(2) * swing)[:, order] for rms in (230 * (1 + 0.02 * swing), 10))
    np.savetxt("c.csv", np.column_stack([t, volts, amps]), "%.8g", ",", header="time,Va,Vb,Vc,Ia,Ib,Ic", comments="")
    mode = json.loads(pmu("modes", "c.csv", "--quantity", quantity, "--json").out)["modes"][0]
    assert (mode["frequency"], mode["damping"]) == pytest.approx((0.7, 4), abs=0.02)
    assert mode["amplitude"] == pytest.approx(amplitude * np.exp(pole(0.7, 4).real * mode["start"]), rel=0.01)


@needs_window
def test_the_command_prints_a_table_and_draws_it(pmu):
    said = pmu("modes", "sim:two-bus", "--to", "20", "--plot", "m.png").out
    assert "ring-down" in said
    assert "Shape at 0.70 Hz: A 0.33" in said
    assert Path("m.png").stat().st_size > 20_000
    assert "No mode stands out" in pmu("modes", "sim:steady", "--to", "10").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--from", "5", "--to", "3"], "after --from"),
        (["--from", "50"], "reaches from 0 to 40 s"),
        (["--from", "5", "--to", "7"], "too short"),
        (["--quantity", "p"], "needs voltages and currents"),
    ],
)
def test_the_command_names_what_is_wrong(pmu, arguments, words):
    assert words in pmu("modes", "sim:two-bus", *arguments, status=2).err


def test_over_an_hour_is_refused_at_once(pmu):
    assert "too long" in pmu("modes", "sim:steady", "--to", "100000", status=2).err


@pytest.mark.parametrize("start", [10.4, 11.7, 13.1, 14.2])
@pytest.mark.mostly_slow(every=4)
def test_two_well_damped_modes_that_beat_raise_no_alarm(start):
    t = times(45, RATE)
    assert not swings_in(
        wave(t, shift=swinging(t, 15, 5, start, hertz=0.6) - swinging(t, 15, 5, start, hertz=0.65), snr_db=70)
    )


@pytest.mark.slow
def test_a_square_wave_in_the_frequency_is_one_event():
    t = times(70, RATE)
    shift = 2 * np.pi * np.cumsum(0.05 * np.sign(np.sin(2 * np.pi * 0.4 * t))) / RATE
    (event,) = swings_in(wave(t, shift=shift[:, None], snr_db=80))
    assert (round(event.frequency, 2), event.end) == (0.4, None)


def test_sags_that_keep_time_are_no_swing():
    t = times(40, RATE)
    assert not swings_in(wave(t, rms=230 * during(t % 2, 0.5, 0.8, 0.6), snr_db=70))


def in_frequency(t, hertz, millihertz, start, end=np.inf):
    """The radians of a steady swing of the frequency."""
    return (-millihertz / 1000 / hertz * np.cos(2 * np.pi * hertz * (np.clip(t, start, end) - start)))[:, None]


@pytest.mark.mostly_slow(every=2)
@pytest.mark.parametrize(("seed", "millihertz"), [(0, 14), (1, 30), (2, 14), (3, 30)])
def test_a_steady_swing_that_starts_in_noise_is_not_taken_for_a_growing_one(seed, millihertz):
    t = times(45, RATE)
    volts = wave(t, shift=in_frequency(t, 0.5, millihertz, 20), snr_db=54, seed=seed)[:, :1]
    assert [(round(it.start), round(it.extreme)) for it in swings_in(volts)] in (
        [(20, 0)] * (millihertz > 20),
        [(21, 0)],
    )


@pytest.mark.mostly_slow(every=3)
@pytest.mark.parametrize(("damping", "seed"), [(15, 1), (8, 2), (5, 1)])
def test_a_damped_mode_that_noise_drives_raises_no_alarm_however_large(damping, seed):
    mode = {"depth": 4, "frequency": 0.5, "damping": damping, "seed": seed}
    result = pmu_app.analyze(pmu_app.scenario(sample_rate=400, duration=170, snr_db=70, ambient=[mode]))
    assert np.nanstd(result.reports["frequency"]) > 0.02
    assert "swing" not in [each.kind for each in result.events]


def test_a_slow_swing_is_found_while_the_grid_wanders():
    t = times(130, 400)
    wander = np.convolve(np.random.default_rng(3).normal(size=1339).cumsum(), np.hanning(40) / 20, "valid") * 0.001
    shift = (
        in_frequency(t, 0.1, 50, 20, 110)
        + 2 * np.pi * np.interp(t, np.arange(1300) / 10, wander).cumsum()[:, None] / 400
    )
    (event,) = (each for each in measure(wave(t, shift=shift, snr_db=70), 400)[1] if each.kind == "swing")
    assert 20 <= event.start <= 40
    assert (event.end, event.frequency) == (pytest.approx(110, abs=5), pytest.approx(0.1, abs=0.003))


def test_two_swings_that_beat_are_one_event_until_they_end():
    t = times(100, 400)
    shift = in_frequency(t, 0.5, 60, 20, 80) + in_frequency(t, 0.52, 60, 20, 80)
    (event,) = (each for each in measure(wave(t, shift=shift, snr_db=70), 400)[1] if each.kind == "swing")
    assert (event.start, event.end) == pytest.approx((20, 80), abs=2)


def test_a_limit_on_the_power_of_a_source_without_one_is_said(pmu):
    assert "swing_power is not watched" in pmu("analyze", scenario("duration = 6"), "--set", "alarms.swing_power=5").err


@pytest.mark.slow
def test_what_flicker_leaves_in_the_reports_is_no_ambient_mode():
    with pmu_app.monitor("sim:complaint", speed="max", history="site") as run:
        collections.deque(run, 0)
    trends = pmu_app.history("site").to_pandas()
    assert len(trends) > 1300
    assert trends.filter(like="mode_damping").isna().all(axis=None)
