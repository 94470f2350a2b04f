"""Bounds, tones and the flag that follows from them, against waves from their formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import estimators
from estimators import Quality
from tests.support.common import ABC, during, ten_bits, times, tve, wave

T = times(4)
HARMONICS = [(3, 0.02), (5, 0.04), (7, 0.02)]


def late(volts, method="pm-class", rate=6400, nominal=50, **options):
    reports = estimators.estimate(volts, rate, nominal, method, **options)
    return reports[reports["time"] >= 1]


def with_tones(*tones, frequency=50.1, t=T):
    """Each tone is its Hz and its share of the fundamental. A negative frequency turns the other way."""
    added = sum(wave(t, abs(hertz), 230 * level, np.sign(hertz) * ABC) for hertz, level in tones)
    return wave(t, frequency, harmonics=HARMONICS, snr_db=60) + added


def held(reports, frequency, nominal=50):
    worst = 100 * np.max(
        [tve(reports, f"v{p}", 230, frequency, at, nominal) for p, at in zip("abc", ABC, strict=True)], 0
    )
    errors = {"frequency": np.abs(reports["frequency"] - frequency), "rocof": np.abs(reports["rocof"]), "tve": worst}
    return min(np.mean(error <= reports[f"{name}_bound"]) for name, error in errors.items())


@pytest.mark.parametrize("method", estimators.names())
def test_every_estimator_has_bounds_that_hold_in_noise(method):
    reports = late(wave(T, 50.05, snr_db=50), method)
    assert not reports["quality"].any()
    assert held(reports, 50.05) >= 0.9


@pytest.mark.parametrize("snr_db", [35, 50, 65, 80])
def test_the_frequency_bound_follows_the_noise(snr_db):
    reports = late(wave(times(10), 49.9, snr_db=snr_db))
    assert 1 < np.median(reports["frequency_bound"]) / np.quantile(np.abs(reports["frequency"] - 49.9), 0.95) < 2


@pytest.mark.parametrize(("nominal", "rate"), [(50, 6400), (60, 1000), (60, 7142.857)])
@pytest.mark.parametrize("offset", [0, 0.13, -0.18, 4.37])
def test_bounds_hold_without_any_noise(nominal, rate, offset):
    reports = late(wave(times(2, rate), nominal + offset), rate=rate, nominal=nominal)
    assert held(reports, nominal + offset, nominal) == 1


@pytest.mark.parametrize("method", estimators.names())
def test_disturbed_means_that_a_bound_is_over_its_limit(method):
    reports = estimators.estimate(
        wave(T, snr_db=60) + wave(T, 60, 230 * 0.03) * during(T, 2, 9, 1, 0), 6400, 50, method
    )
    is_disturbed = reports["quality"] & Quality.DISTURBED != 0
    assert np.array_equal(is_disturbed, (reports["tve_bound"] > 1) | (reports["frequency_bound"] > 0.05))
    assert not is_disturbed[(reports["time"] > 1) & (reports["time"] < 1.8)].any()
    assert np.isfinite(reports[is_disturbed][["frequency", "va_rms"]].tolist()).all()
    is_wrong = (np.abs(reports["frequency"] - 50) > 0.05) | (tve(reports, "va", 230, 50) > 0.01)
    assert np.mean(is_wrong & (reports["quality"] == 0)) <= 0.02


def test_a_filters_lag_is_within_its_bound():
    reports = late(wave(T, shift=np.pi * 0.8 * T[:, None] ** 2, snr_db=60), "ukf-recurrence", preset="fixed")
    error = np.abs(reports["frequency"] - 50 - 0.8 * reports["time"])
    assert np.median(error) > 0.005
    assert np.mean(error <= reports["frequency_bound"]) >= 0.8


@pytest.mark.parametrize(
    "tones",
    [
        [(23, 0.08), (77, 0.06)],
        [(99.2, 0.05)],
        [(-32, 0.09), (8.8, 0.09), (31.3, 0.08)],
        [(hertz, 0.03) for hertz in (20, 33, 68, 85, 117, -183)],
    ],
    ids=["two", "beside a harmonic", "three crowded", "six"],
)
def test_pm_class_measures_through_tones(tones):
    reports = late(with_tones(*tones))
    assert not reports["quality"].any()
    assert np.abs(reports["frequency"] - 50.1).max() < 0.01
    assert tve(reports, "va", 230, 50.1).max() < 0.002
    assert held(reports, 50.1) >= 0.9


def test_a_step_among_crowded_tones_is_over_as_soon_as_without_them():
    volts = with_tones((33, 0.05), (68, 0.05)) + wave(T, 50.1, 230 * during(T, 2.003, 9, -0.4, 0))
    reports = late(volts)
    after = reports[reports["time"] > 2.04]
    assert tve(after, "va", 230 * 0.6, 50.1).max() < 0.01
    assert not after[after["time"] > 2.5]["quality"].any()


@settings(max_examples=10)
@given(splits=st.lists(st.integers(0, len(T)), max_size=60), method=st.sampled_from(["pm-class", "p-class", "kf-dual"]))
def test_what_is_learnt_of_tones_does_not_depend_on_the_blocks(splits, method):
    volts = with_tones((33, 0.05), (68, 0.05)) * during(T, 2, 2.2, 0.5)
    volts[19_000:19_050] = np.nan
    stream = estimators.create(method, 6400, 50)
    parts = [stream.process(block) for block in np.split(volts, sorted({*splits, *range(6400, 7400, 50)}))]
    assert np.concatenate(parts).tobytes() == estimators.estimate(volts, 6400, 50, method).tobytes()


@pytest.mark.parametrize("method", ["pm-class", "m-class", "mmae"])
def test_tones_are_named_and_harmonics_are_not(method):
    last = late(with_tones((-23.4, 0.012), (316.7, 0.04)), method)[-1]
    assert (last["tone_frequency"], last["oscillation_frequency"]) == pytest.approx((316.7, 23.4), abs=0.05)
    assert (last["tone_percent"], last["oscillation_percent"]) == pytest.approx((4, 1.2), rel=0.02)
    assert np.isnan(late(with_tones(), method)["tone_percent"]).all()


def test_a_tone_7_hz_away_is_named_and_the_standards_modulation_is_not():
    assert late(with_tones((57.1, 0.05)))["oscillation_frequency"] == pytest.approx(57.1, abs=0.2)
    for frequency in (50, 50.4, 49.3):
        level = 230 * (1 + 0.1 * np.cos(2 * np.pi * 5 * T))[:, None]
        assert np.isnan(late(wave(T, frequency, level, snr_db=60))["tone_percent"]).all()


def test_steps_are_not_taken_for_tones():
    level = during(T, 1.5, 1.7, 0.6) * during(T, 2.5, 9, 1.01)
    assert np.isnan(late(wave(T, rms=230 * level, shift=during(T, 3.2, 9, 0.2, 0), snr_db=60))["tone_percent"]).all()


@pytest.mark.parametrize("method", ["pm-class", "p-class", "m-class"])
def test_a_ringing_neutral_leaves_the_frequency_alone(method):
    ringing = wave(T, 46, 0.7 * 230 * np.exp(-np.abs(T - 1.5) / 0.4)[:, None] * during(T, 1.5, 9, 1, 0), np.zeros(3))
    reports = late(wave(T, 50.1, snr_db=70) + ringing, method)
    assert np.abs(reports["frequency"] - 50.1).max() < 0.002
    assert reports[np.abs(reports["time"] - 2) < 0.4]["quality"].all()


def test_a_dead_line_is_not_clipped():
    left = np.round(wave(T, rms=2), 0) * 0.37
    left = np.clip(left + 1e-4 * (T[:, None] < 0.01) * np.arange(len(T))[:, None], -0.5, 0.5)
    assert (estimators.estimate(left, 6400, 50)["quality"] & Quality.CLIPPED).any()
    assert not (estimators.estimate(left, 6400, 50, min_rms=11.5)["quality"] & Quality.CLIPPED).any()


def test_phases_that_swing_each_in_their_own_way_are_no_ringing_neutral():
    level = 230 * (1 + 0.1 * np.cos(2 * np.pi * T[:, None] + ABC))
    assert not late(wave(T, rms=level, snr_db=60))["quality"].any()


@pytest.mark.parametrize("report_rate", [1, 10])
def test_the_bound_of_a_slow_m_class_is_near_its_error(report_rate):
    reports = late(wave(times(120, 1600), 50.02, snr_db=55), "m-class", 1600, report_rate=report_rate)
    errors = np.abs(reports["frequency"] - 50.02)
    assert np.mean(errors <= reports["frequency_bound"]) >= 0.95
    assert np.median(reports["frequency_bound"]) < 4 * np.quantile(errors, 0.95)


@pytest.mark.parametrize(("hertz", "depth"), [(0.3, 0.002), (1, 0.002), (2, 0.001), (3.5, 0.001), (1, 0.05)])
def test_the_bound_of_a_slow_m_class_still_covers_its_lag(hertz, depth):
    t = times(20, 1600)
    volts = wave(t, shift=depth / hertz * np.sin(2 * np.pi * hertz * t)[:, None], snr_db=55)
    reports = late(volts, "m-class", 1600, report_rate=10)
    errors = np.abs(reports["frequency"] - 50 - depth * np.cos(2 * np.pi * hertz * reports["time"]))
    assert np.mean(errors <= reports["frequency_bound"]) >= 0.9


def band_noise(t, low, high, seed, order=None):
    """Of unit RMS on each of three phases. Without an order, the band has sharp edges."""
    hertz = np.fft.rfftfreq(len(t), t[1])
    gains = (low <= hertz) & (hertz <= high)
    if order:
        gains = np.abs(signal.freqs(*signal.butter(order, [low, high], "band", analog=True), hertz)[1])
    lines = np.fft.rfft(np.random.default_rng(seed).standard_normal((len(t), 3)), axis=0)
    noise = np.fft.irfft(lines * gains[:, None], len(t), axis=0)
    return noise / noise.std(axis=0)


@pytest.mark.parametrize("tone", [0, 0.05])
def test_an_arc_furnaces_flicker_is_followed_and_not_nulled(tone):
    t = times(8)
    level = 230 * (1 + 0.01 * band_noise(t, 1, 15, 5)[:, :1])
    reports = late(wave(t, rms=level, harmonics=HARMONICS, snr_db=60) + wave(t, 173, 230 * tone))
    errors = 100 * tve(reports, "va", np.interp(reports["time"], t, level[:, 0]), 50)
    assert np.mean((errors > 1) & (reports["quality"] == 0)) <= 0.01
    assert np.quantile(errors, 0.95) < 0.5


@pytest.mark.parametrize("order", [None, 4])
def test_pm_class_measures_through_broadband_noise_and_names_no_tone_for_it(order):
    reports = late(wave(T, 50.1, harmonics=HARMONICS, snr_db=60) + 230 * 0.04 * band_noise(T, 75, 400, 6, order))
    assert np.mean(reports["quality"] == 0) >= 0.98
    assert held(reports, 50.1) >= 0.9
    assert np.mean(reports["tone_percent"] > 0) < 0.2


@pytest.mark.parametrize("rate", [1000, 2000, 6400])
def test_a_ten_bit_modified_sine_is_not_clipped_but_an_overdriven_sine_is(rate):
    sine = wave(times(2, rate), 50.03, snr_db=60)
    stepped = 325 * np.sign(sine) * (np.abs(sine) > 200) + sine - wave(times(2, rate), 50.03)
    for volts, is_clipped in ((stepped, False), (np.clip(10 * sine, -325, 325), True), (sine.clip(-290, 290), True)):
        for offset in (0, 650):
            reports = estimators.estimate(ten_bits(volts) + offset, rate, 50)
            assert set(reports["quality"][8:] & Quality.CLIPPED != 0) == {is_clipped}
            assert is_clipped or not (reports["quality"] & Quality.CLIPPED).any()


def test_a_flat_topped_wave_at_ten_bits_is_not_clipped():
    volts = wave(times(10, 1769), 49.93, harmonics=[(3, -0.02), (5, -0.04), (7, 0.012)], snr_db=60)
    assert not estimators.estimate(ten_bits(volts), 1769, 50)["quality"].any()


@pytest.mark.parametrize("ring_hz", [46.5, 47.2, 73])
def test_the_grid_is_measured_at_once_where_it_was_a_tone_on_the_dead_line(ring_hz):
    """The line rings steadily, so that the grid's own frequency, which a parallel circuit induces, is nulled."""
    t = times(4)
    dead = wave(t, ring_hz, 80, snr_db=70) + wave(t, 60, 8)
    reports = estimators.estimate(np.where(t[:, None] < 2, dead, wave(t, 60, snr_db=70)), 6400, 60)
    after = reports[reports["time"] > 2.04]
    assert tve(after, "va", 230, 60, nominal=60).max() < 0.01
    assert np.isnan(after["tone_frequency"][after["quality"] == 0][1:]).all()
