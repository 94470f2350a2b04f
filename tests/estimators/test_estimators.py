"""What every method must do, and the figures of the synchrophasor ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from estimators import EstimatorError, Quality
from tests.support.common import ABC, during, good, times, tve, wave

ALL = estimators.names()
FOLLOWING = [name for name in ALL if name != "kf"]
WINDOWED = ["pm-class", "p-class", "m-class"]


@pytest.mark.parametrize(
    ("method", "tuning"), [*((name, {}) for name in ALL), *(("ukf-recurrence", {"preset": f"class-{x}"}) for x in "pm")]
)
@settings(max_examples=6)
@given(splits=st.lists(st.integers(0, 7000), max_size=25))
def test_the_split_into_blocks_changes_nothing(method, tuning, splits):
    t = times(1, 7142.857)
    volts = wave(t, 50.3, 230 * during(t, 0.3, 0.4, [0.5, 1, 1]), harmonics=[(5, 0.03)], snr_db=50)
    volts[4300:4400] = np.nan
    whole = estimators.estimate(volts, 7142.857, 50, method, 100, **tuning)
    stream = estimators.create(method, 7142.857, 50, report_rate=100, **tuning)
    parts = np.concatenate([stream.process(part) for part in np.split(volts, sorted(splits))])
    for name in whole.dtype.names:
        np.testing.assert_array_equal(parts[name], whole[name], name)


@pytest.mark.parametrize("method", FOLLOWING)
@pytest.mark.parametrize(("rms", "rate"), [(0.05, 6400), (400e3, 6400), (230, 400), (230, 250_000), (230, 1537.3)])
def test_any_scale_and_rate_with_harmonic_dc_and_noise(method, rms, rate):
    volts = wave(times(1.5, rate), 50.5, rms, harmonics=[(3, 0.03)], snr_db=50) + 0.02 * rms
    reports = estimators.estimate(volts, rate, 50, method)
    assert np.mean(reports["quality"] == 0) > 0.9
    assert good(reports)["frequency"].mean() == pytest.approx(50.5, abs=0.01)
    for name, angle in zip(("va", "vb", "vc"), ABC, strict=True):
        assert tve(good(reports), name, rms, 50.5, angle).max() < 0.01


@pytest.mark.parametrize("method", FOLLOWING)
@pytest.mark.parametrize(
    ("levels", "angles"),
    [
        ([1, 1, 1], -ABC),
        ([0, 1, 0], ABC),
        ([1], [0]),
        ([1, 1], ABC[:2]),
        ([1, 1, 1], [0, 0, 0]),
        ([1, 0.6, 0.8], [0, -1.7, 2.4]),
    ],
    ids=["ACB", "two dead", "one phase", "two phases", "parallel", "unbalanced"],
)
def test_frequency_and_phasors_hold_with_any_wiring(method, levels, angles):
    volts = wave(times(1.5), 49.2, 230 * np.array(levels), np.array(angles), snr_db=70)
    reports = good(estimators.estimate(volts, 6400, 50, method))
    assert len(reports) > 50
    assert np.abs(reports["frequency"] - 49.2).max() < 0.005
    for name, level, angle in zip(("va", "vb", "vc"), levels, angles, strict=False):
        assert (
            tve(reports, name, 230 * level, 49.2, angle).max() < 0.003 if level else reports[f"{name}_rms"].max() < 0.5
        )
    assert np.isnan(reports["v1_rms"]).all() == (len(levels) < 3)


def test_sequences_follow_their_definition():
    sizes = {"v1": (200, 0.3), "v2": (20, -1.0), "v0": (10, 2.0)}
    volts = sum(
        wave(times(0.5), 50, rms, way * ABC, angle)
        for (rms, angle), way in zip(sizes.values(), (1, -1, 0), strict=True)
    )
    reports = estimators.estimate(volts, 6400, 50)
    for name, (rms, angle) in sizes.items():
        assert tve(reports, name, rms, 50, angle).max() < 1e-6


@pytest.mark.parametrize("method", FOLLOWING)
@pytest.mark.parametrize("fault", ["jump", "dead", "noise", "gap", "infinite", "sag"])
def test_a_fault_is_flagged_and_over_within_ten_cycles(method, fault):
    t = times(2)
    level = during(t, 0.7, 1, {"dead": 0, "noise": 0, "sag": [0.3, 1, 0.7]}.get(fault, 1))
    shift = during(t, 1, 9, np.pi, 0) if fault == "jump" else during(t, 0.7, 1, [0.4, 0, 0], 0) * (fault == "sag")
    volts = wave(t, 50.2, 230 * level, shift=shift, snr_db=None if fault == "dead" else 60)
    if fault in ("gap", "infinite"):
        volts[(t > 0.9) & (t < 1), 1] = np.nan if fault == "gap" else np.inf
    reports = estimators.estimate(volts, 6400, 50, method)
    np.testing.assert_allclose(np.diff(reports["time"]), 0.02)
    assert reports[np.abs(reports["time"] - 1) < 0.011]["quality"].all()
    assert np.abs(good(reports)["frequency"] - 50.2).max() < 0.03
    after = reports[reports["time"] >= 1.2]
    assert not after["quality"].any()
    assert tve(after, "vb", 230, 50.2, ABC[1] + np.pi * (fault == "jump")).max() < 0.003
    if fault in ("dead", "noise"):
        middle = reports[np.abs(reports["time"] - 0.85) < 0.02]
        assert set(middle["quality"]) == {Quality.NO_SIGNAL}
        assert np.isnan(middle["frequency"]).all()


@pytest.mark.parametrize("method", ALL)
def test_noise_and_foreign_frequencies_never_give_a_good_report(method):
    noise = np.random.default_rng(1).standard_normal((12_000, 3))
    for volts, rate in (
        (noise, 6400),
        (noise[:, 0], 400),
        (wave(times(1), 78), 6400),
        (wave(times(1), 25), 6400),
        (0 * noise + 5, 6400),
    ):
        assert estimators.estimate(volts, rate, 50, method)["quality"].all()


@pytest.mark.parametrize("method", ALL)
def test_a_day_of_index_and_phase_costs_no_accuracy(method):
    first = 86_400 * 6400
    volts = wave(np.arange(first, first + 6400) / 6400, 50.05)
    reports = good(estimators.create(method, 6400, 50, first_index=first).process(volts))
    assert reports["time"][0] > 86_400
    assert tve(reports, "v1", 230, 50.05).max() < 0.002


def test_clipping_is_found_with_and_without_rails_but_rounding_is_none():
    volts = wave(times(0.5), snr_db=60)
    assert np.all(estimators.estimate(np.clip(volts, -310, 310), 6400, 50)["quality"] & Quality.CLIPPED)
    assert np.all(estimators.estimate(volts, 6400, 50, rails=(-324, 324))["quality"] & Quality.CLIPPED)
    assert not estimators.estimate(np.rint(wave(times(0.5, 1e5), rms=25)), 1e5, 50)["quality"].any()


@pytest.mark.parametrize("method", WINDOWED)
def test_four_samples_a_cycle_and_a_report_for_every_sample(method):
    reports = estimators.estimate(wave(times(1, 200), 50.4), 200, 50, method, report_rate=200)
    np.testing.assert_allclose(np.diff(reports["time"]), 1 / 200)
    assert tve(good(reports), "va", 230, 50.4).max() < 1e-3


@pytest.mark.parametrize("method", ALL)
def test_a_short_record_gives_one_flagged_report(method):
    (report,) = reports = estimators.estimate(wave(times(0.03), 50.3, harmonics=[(5, 0.05)]), 6400, 50, method)
    assert report["quality"] == Quality.SHORT_RECORD
    assert report["frequency"] == pytest.approx(50.3, abs=1e-3)
    assert tve(reports, "vc", 230, 50.3, ABC[2]).max() < 1e-4
    assert len(estimators.estimate(wave(times(0.025)), 6400, 50, method)) == 0


@pytest.mark.parametrize("hertz", [1, 2, 3, 3.6, 4, 4.5, 5])
def test_the_standards_modulation_is_no_transient(hertz):
    t = times(5)
    swing = 0.1 * np.cos(2 * np.pi * hertz * t)[:, None]
    for volts in (wave(t, rms=230 * (1 + swing)), wave(t, shift=swing)):
        assert not estimators.estimate(volts, 6400, 50)["quality"][15:].any()


def test_pm_class_at_60_db():
    reports = estimators.estimate(wave(times(10), 50.2, snr_db=60), 6400, 50)
    assert not reports["quality"].any()
    assert tve(reports, "v1", 230, 50.2).max() < 5e-4
    assert np.abs(reports["frequency"] - 50.2).max() < 0.002
    assert np.abs(reports["rocof"]).max() < 0.2


@pytest.mark.parametrize(("frequency", "rate"), [(50.5, 6400), (49.5, 7142.857), (49.5, 4000), (50.5, 25_000)])
def test_pm_class_holds_the_p_limits_on_a_realistic_mix(frequency, rate):
    t = times(10, rate)
    harmonics = [(2, 0.005), (3, 0.02), (5, 0.035), (7, 0.025), (11, 0.012), (13, 0.01)]
    volts = wave(t, frequency, harmonics=harmonics, snr_db=60) + wave(t, frequency, 4.6, -ABC) + [5, -3, 2]
    reports = estimators.estimate(volts, rate, 50)
    assert not reports["quality"].any()
    assert tve(reports, "v1", 230, frequency).max() < 0.01
    assert np.abs(reports["frequency"] - frequency).max() < 0.005
    assert np.abs(reports["rocof"]).max() < 0.4


@pytest.mark.parametrize("tone", [10.0, 24.6, 75.3, 183.3])
def test_pm_class_rejects_a_tone_on_a_single_phase(tone):
    volts = (wave(times(2), 48.1, snr_db=80) + wave(times(2), tone, 23))[:, 0]
    reports = estimators.estimate(volts, 6400, 50)
    assert not reports["quality"][10:].any()
    assert np.abs(good(reports)["frequency"] - 48.1).max() < 0.005


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": "nope"}, "Choose from: pm-class"),
        ({"sample_rate": 100}, "sample rate"),
        ({"report_rate": 1e5}, "report rate"),
        ({"nominal_frequency": float("nan")}, "finite"),
        ({"samples": np.zeros((3, 500))}, "shape"),
        ({"samples": ["a"]}, "real numbers"),
        ({"method": "mmae", "filter": 3}, "It takes: preset, filters"),
        ({"method": "mmae", "forgetting": 2}, "between 0 and 1"),
        ({"method": "ukf-dc", "preset": "x"}, "default, fast, paper"),
    ],
)
def test_impossible_arguments_are_named(change, words):
    with pytest.raises(EstimatorError, match=words):
        estimators.estimate(**{"samples": np.zeros(500), "sample_rate": 6400, "nominal_frequency": 50} | change)
