import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import estimators
from pmu_app.measurement.alarms.early_warning import FREQUENCY_WARNING, SAG_WARNING
from tests.support.common import ABC, during, measure, times, wave

T = times(3)


def kinds(events):
    return [event.kind for event in events]


def swept(corners, hertz, **options):
    turns = np.cumsum(np.interp(T, corners, hertz) - 50) / 6400
    return wave(T, shift=2 * np.pi * turns[:, None], **options)


def test_a_sag_on_two_phases_is_one_event_with_its_onset():
    _, (sag,), _ = measure(
        wave(T, rms=230 * during(T, 1.003, 1.3, [1, 0.6, 1]) * during(T, 1.2, 1.5, [1, 1, 0.8]), snr_db=60)
    )
    assert (sag.kind, sag.phases) == ("sag", "BC")
    assert 1.003 < sag.start <= 1.023
    assert 1.5 < sag.end <= 1.521
    assert sag.onset == pytest.approx(1.003, abs=0.0015)
    assert (sag.extreme_pu, sag.extreme) == pytest.approx((0.6, 138), rel=0.005)


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        (0.91, []),
        (0.89, ["sag"]),
        (1.09, []),
        (1.11, ["swell"]),
        (0.06, ["sag"]),
        (0.04, ["sag", "interruption"]),
        ([0, 0, 1], ["sag"]),
    ],
)
def test_the_voltage_thresholds(level, expected):
    assert kinds(measure(wave(T, rms=230 * during(T, 1, 1.5, level)))[1]) == expected


def test_hysteresis_holds_a_sag_open_and_thresholds_can_be_set():
    volts = wave(T, rms=230 * during(T, 1, 1.2, 0.85) * during(T, 1.2, 9, 0.91))
    (sag,) = measure(volts)[1]
    assert sag.duration is None
    assert measure(volts, alarms={"voltage_hysteresis_pu": 0.005})[1][0].duration == pytest.approx(0.2, abs=0.021)
    assert measure(volts, alarms={"sag_pu": 0.8})[1] == []


@pytest.mark.parametrize("frequency", [45, 55])
def test_the_rms_window_follows_the_frequency_and_ignores_dc(frequency):
    updates = measure(wave(T, frequency, harmonics=[(5, 0.1)]) + 500)[2]
    np.testing.assert_allclose(updates[0].rms.values[40:], 230 * np.hypot(1, 0.1), rtol=1e-3)


def test_frequency_alarms_start_at_the_crossing_and_end_with_hysteresis():
    (under,) = measure(swept([0.2, 1.2, 1.5, 2.5], [50, 49.2, 49.2, 50]))[1]
    assert under.kind == "under-frequency"
    assert (under.start, under.end) == pytest.approx((0.2 + 0.5 / 0.8, 1.5 + 0.35 / 0.8), abs=0.021)
    assert under.extreme == pytest.approx(49.2, abs=0.005)
    assert measure(swept([0.2, 1.2, 1.5, 2.5], [50, 49.2, 49.2, 50]), alarms={"frequency_delay_s": 1.5})[1] == []
    rocof, over = measure(swept([1, 1.6], [50, 51.2]))[1]
    assert (rocof.kind, over.kind) == ("rocof", "over-frequency")
    assert rocof.extreme == pytest.approx(2, abs=0.05)


def test_unbalance_is_measured_in_either_rotation():
    for angles in (ABC, -ABC):
        (event,) = measure(wave(T, angles=angles) + wave(T, rms=230 * 0.03, angles=-angles))[1]
        assert (event.kind, event.extreme) == ("unbalance", pytest.approx(3, abs=0.01))
        assert measure(wave(T, angles=angles))[1] == []


@pytest.mark.parametrize("method", estimators.names())
@pytest.mark.mostly_slow(every=5)
def test_sags_jumps_and_dead_lines_raise_no_frequency_alarm(method):
    level = during(T, 0.5, 0.8, [0.2, 1, 0.6]) * during(T, 1.5, 1.9, 0) * during(T, 2.3, 2.7, 0.08)
    shift = during(T, 0.5, 0.8, [0.5, 0, -0.3], 0) + during(T, 1.1, 9, np.pi, 0) + during(T, 1.3, 9, 0.05, 0)
    ringing = wave(T, 41, 230 * during(T, 1.5, 1.9, 0.3, 0) * np.exp(-np.abs(T - 1.5) / 0.2)[:, None])
    events = measure(wave(T, 50.1, 230 * level, shift=shift, snr_db=50) + ringing, estimator=method)[1]
    assert "sag" in kinds(events)
    assert not {"under-frequency", "over-frequency", "rocof"} & set(kinds(events))


@pytest.mark.parametrize("frequency", [50, 49.3])
def test_a_one_cycle_dip_reads_the_same_wherever_the_record_began(frequency):
    for began in np.linspace(0, 1, 9, endpoint=False):
        start = (50.25 - began) / frequency  # At a zero crossing of phase A.
        level = during(T, start, start + 1 / frequency, [0.4, 1, 1])
        volts = wave(T, frequency, 230 * level, shift=2 * np.pi * began)
        (sag,) = measure(volts, alarms={"under_frequency": 49})[1]
        assert sag.extreme_pu == pytest.approx(0.4, abs=0.001)
        assert (sag.start - start, sag.duration) == pytest.approx((0.5 / frequency, 1.5 / frequency), abs=3e-4)


def test_each_phase_has_windows_of_its_own():
    series = measure(wave(T, 50.2, harmonics=[(5, 0.05)]))[2][0].rms
    turns = series.times[series.times > 0.5] * 50.2
    crossings = np.cos(2 * np.pi * turns[:, None] + ABC)
    assert np.abs(crossings).min(axis=1).max() < 0.005
    assert len(turns) == pytest.approx(6 * 2.5 * 50.2, abs=2)


def test_a_sag_is_not_logged_again_as_unbalance():
    assert kinds(measure(wave(T, rms=230 * during(T, 0.5, 2.5, [1, 0.5, 1])))[1]) == ["sag"]
    assert kinds(measure(wave(T, rms=230 * during(T, 0.5, 2.5, [1, 0.92, 1])))[1]) == ["unbalance"]


@pytest.mark.parametrize("method", ["pm-class", "p-class", "ukf-harmonic"])
def test_interference_raises_no_frequency_alarm_and_hides_no_real_one(method):
    def alarms(volts, **limits):
        events = measure(volts + wave(T, 60.3, 230 * 0.05), estimator=method, alarms=limits)[1]
        return [event for event in events if event.kind != "oscillation"]

    assert alarms(wave(T, 49.7, snr_db=60), frequency_delay_s=0, rocof_delay_s=0) == []
    (under,) = alarms(swept([0.5, 1.5], [50, 49.2], snr_db=60))
    assert (under.kind, under.end) == ("under-frequency", None)
    assert 0.5 + 0.5 / 0.8 < under.start < 1.7
    assert under.extreme == pytest.approx(49.2, abs=0.05)
    assert "rocof" in kinds(alarms(swept([0.8, 2.3], [50, 53], snr_db=60)))


def test_interference_neither_hides_nor_makes_unbalance():
    def alarms(unbalance, angles):
        volts = wave(T, snr_db=60) + wave(T, rms=230 * unbalance, angles=-ABC) + wave(T, 60.3, 230 * 0.04, angles)
        return [event for event in measure(volts)[1] if event.kind == "unbalance"]

    for angles in (ABC, -ABC):
        assert alarms(0, angles) == []
        assert [event.extreme for event in alarms(0.03, angles)] == pytest.approx([3], abs=0.1)


def test_frequent_lost_samples_only_pause_a_delay():
    volts = wave(T, 49, snr_db=60)
    volts[::960] = np.nan
    assert kinds(measure(volts)[1]).count("under-frequency") == 1


def test_noise_hides_no_real_rocof():
    assert "rocof" in kinds(measure(swept([1, 2], [50, 51.5], snr_db=40))[1])
    assert measure(swept([1, 1.5], [50, 50.4], snr_db=35), alarms={"rocof_delay_s": 0})[1] == []


def test_a_growing_oscillation_is_one_event_with_its_level_and_frequency():
    t = times(8)
    level = np.minimum(0.002 * 2**t, 0.04)[:, None] * during(t, 0, 6, 1, 0)
    volts = wave(t, snr_db=60) + wave(t, 27, 230 * level) + wave(t, 73, 0.8 * 230 * level)
    (event,) = measure(volts)[1]
    assert (event.kind, event.extreme, event.frequency) == pytest.approx(("oscillation", 4, 27), abs=0.05)
    assert 0 < event.start - np.log2(10) < 0.6
    assert 6 < event.end < 6.6
    assert measure(volts, alarms={"oscillation_percent": 5})[1] == []
    assert measure(volts, alarms={"oscillation_delay_s": 4})[1] == []


def test_ripple_control_and_a_brief_tone_are_no_oscillation():
    assert measure(wave(T, snr_db=60) + wave(T, 216.7, 230 * 0.06))[1] == []
    assert measure(wave(T, snr_db=60) + wave(T, 27, 230 * during(T, 1, 1.6, 0.05, 0)))[1] == []


def test_a_subharmonic_too_strong_to_settle_is_an_oscillation():
    t = times(5)
    events = measure(wave(t, snr_db=60) + wave(t, 16.3, 230 * during(t, 1, 9, 0.55, 0), np.zeros(3)))[1]
    (event,) = [event for event in events if event.kind == "oscillation"]
    assert (event.extreme, event.frequency) == pytest.approx((55, 16.3), rel=0.02)


def test_lost_and_clipped_samples_are_events_and_no_sags():
    """Without rails, a flat top counts once the unclipped peaks before it are forgotten: within two cycles."""
    volts = wave(T)
    volts[6400:6720, 1], volts[12_800, 0] = np.nan, np.inf
    volts[16_000:17_280, 2] = np.clip(volts[16_000:17_280, 2], -300, 300)
    first, second, clipping = measure(volts)[1]
    assert (first.kind, first.start, first.duration) == ("data-loss", 1, pytest.approx(0.05))
    assert (second.kind, second.start) == ("data-loss", 2)
    assert (clipping.kind, clipping.phases, clipping.start) == ("clipping", "C", pytest.approx(2.52, abs=0.021))


def standing_warnings(volts):
    updates = measure(volts, splits=range(0, len(volts), 16))[2]
    return [(update.end_index / 6400, update.warnings) for update in updates if update.warnings], updates


def test_the_sag_warning_comes_early_and_is_confirmed_or_withdrawn():
    t = times(1)
    for level in (0.7, 0.92):
        warned, updates = standing_warnings(wave(t, rms=230 * during(t, 0.5, 9, level), snr_db=50))
        assert warned[0][0] <= 0.505
        assert warned[-1][0] < 0.54
        assert {warnings for _, warnings in warned} == {(SAG_WARNING,)}
        assert any(update.events for update in updates) == (level < 0.9)


@pytest.mark.parametrize("start", [0.5, 0.503, 0.507])
@pytest.mark.parametrize(("before", "after"), [(1.15, 1.065), (1.08, 1), (1, 0.98)])
def test_a_fall_to_a_healthy_level_is_no_possible_sag(before, after, start):
    t = times(1)
    assert standing_warnings(wave(t, rms=230 * during(t, start, 9, after, before), snr_db=60))[0] == []


def test_repeated_triggers_warn_of_the_frequency():
    assert (FREQUENCY_WARNING,) in [warnings for _, warnings in standing_warnings(wave(times(2), 49, snr_db=50))[0]]
    assert standing_warnings(wave(times(2), 49.55, snr_db=50))[0] == []


@given(splits=st.lists(st.integers(0, len(T)), max_size=40), late=st.booleans())
@pytest.mark.slow
def test_block_sizes_change_neither_reports_nor_events(splits, late):
    level = during(T, 1, 1.2, [1, 0.5, 1.2]) * during(T, 0, 0.4 * late, 0)
    volts = np.clip(swept([1.3, 1.9], [60, 58.6], rms=230 * level, snr_db=55), -380, 380)
    volts[16_000:16_100] = np.nan

    def results(splits):
        reports, events, _ = measure(volts, splits=splits, nominal_voltage=None)
        return reports.tobytes(), [dataclasses.replace(event, number=0) for event in events]

    whole = results(())
    assert {"sag", "swell", "clipping", "rocof", "under-frequency", "data-loss"} <= set(kinds(whole[1]))
    assert results(splits) == whole


@pytest.mark.parametrize(
    ("volts", "settings", "words"),
    [
        (wave(T[:6400], rms=0), {}, "No voltage is present"),
        (np.clip(wave(T[:6400]), -250, 250), {}, "clipping"),
        (wave(T[:6400], angles=-ABC), {}, "rotation is reversed"),
        (wave(T[:6400]) * [1, -1, 1], {}, "Phase B (b) seems inverted"),
        (wave(T[:6400])[:, [0, 1, 1]], {}, "duplicated"),
        (wave(T[:6400]) * [1, 1, 0], {}, "Phase C (c) has no signal"),
        (wave(T[:6400], 60), {"nominal_frequency": 50}, "at 60.0 Hz, but the nominal frequency is 50"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wiring_mistakes_are_named_in_the_first_second(volts, settings, words):
    (warning,) = [message.text for message in measure(volts, **settings)[2][0].messages if message.is_warning]
    assert words in warning
