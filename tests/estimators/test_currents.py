"""Currents and power against their formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from calibration.conformance.currents import OfCurrents
from calibration.conformance.metrics import phasor
from calibration.conformance.plan import Setup
from calibration.conformance.suite import run_conformance
from estimators import Quality
from tests.support.common import ABC, during, times, wave

VOLTS = np.array([231, 222, 236]) * np.exp(1j * (ABC + np.radians([3, 1, 6])))
AMPS = np.array([41, 17, 29]) * np.exp(1j * (ABC - np.radians([20, 55, -10])))
RECTIFIER = ((3, 0.8), (5, 0.5), (7, 0.3), (9, 0.15), (11, 0.1), (13, 0.08))
TURN = np.exp(2j * np.pi / 3 * np.arange(3))


def waves(t, phasors, frequency=50.3, **options):
    return wave(t, frequency, np.abs(phasors), np.angle(phasors), **options)


def error(reports, name, true, frequency=50.3, nominal=50):
    return np.abs(phasor(reports, name) - true * np.exp(2j * np.pi * (frequency - nominal) * reports["time"]))


def assert_voltages_are_untouched(reports, volts, rate=6400, nominal=50, method="pm-class"):
    alone = estimators.estimate(volts, rate, nominal, method)
    assert reports.dtype.names[: len(alone.dtype.names)] == alone.dtype.names
    for name in alone.dtype.names:
        np.testing.assert_array_equal(reports[name], alone[name], name)


@pytest.mark.parametrize("method", estimators.names())
def test_every_estimator_gives_the_currents_of_an_unbalanced_rectifier(method):
    t, frequency = times(2, 7680), 60.3
    volts, amps = waves(t, VOLTS, frequency, harmonics=[(5, 0.02)]), waves(t, AMPS, frequency, harmonics=RECTIFIER)
    reports = estimators.estimate(volts, 7680, 60, method, currents=amps)
    assert_voltages_are_untouched(reports, volts, 7680, 60, method)
    reports = reports[reports["time"] > 1]
    assert not reports["current_quality"].any()
    for name, true in zip(("ia", "ib", "ic"), AMPS, strict=True):
        assert error(reports, name, true, frequency, 60).max() < 1e-3 * abs(true)
    for name, true in (("i1", AMPS @ TURN / 3), ("i2", AMPS @ TURN.conj() / 3), ("i0", AMPS.mean())):
        assert error(reports, name, true, frequency, 60).max() < 1e-3 * abs(AMPS).mean()


@settings(max_examples=15)
@given(st.floats(46, 54), st.sampled_from([3200, 4000, 6400, 10_000, 25_600]))
def test_power_by_phase_and_in_total(frequency, rate):
    t, powers = times(0.8, rate), VOLTS * AMPS.conj()
    volts, amps = waves(t, VOLTS, frequency, harmonics=[(5, 0.04)]), waves(t, AMPS, frequency, harmonics=RECTIFIER)
    reports = estimators.estimate(volts, rate, 50, currents=amps)
    for suffix, factor, true in (
        *((x, f"_{x}", s) for x, s in zip("abc", powers, strict=True)),
        ("", "", powers.sum()),
    ):
        assert np.abs(reports[f"p{suffix}"] + 1j * reports[f"q{suffix}"] - true).max() < 1e-3 * abs(true)
        np.testing.assert_allclose(reports[f"s{suffix}"], abs(true), rtol=1e-3)
        np.testing.assert_allclose(reports[f"power_factor{factor}"], true.real / abs(true), atol=1e-3)


@pytest.mark.parametrize(("voltages", "phases"), [(3, "ABC"), (2, "ABC"), (2, "AC"), (3, "CB")])
def test_line_voltages_give_the_power_of_three_wires(voltages, phases):
    t, amps, columns = times(0.3), AMPS - AMPS.mean(), ["ABC".index(phase) for phase in phases]
    lines = waves(t, VOLTS - np.roll(VOLTS, -1))[:, :voltages]
    reports = estimators.estimate(
        lines, 6400, 50, currents=waves(t, amps)[:, columns], line_to_line=True, current_phases=phases
    )
    np.testing.assert_allclose(reports["p"] + 1j * reports["q"], np.sum(VOLTS * amps.conj()), rtol=1e-4)
    np.testing.assert_allclose(reports["pc"], ((VOLTS - VOLTS.mean()) * amps.conj())[2].real, rtol=1e-4)


def test_a_phase_without_a_current_leaves_the_total_unknown():
    t = times(0.3)
    reports = estimators.estimate(waves(t, VOLTS), 6400, 50, currents=waves(t, AMPS)[:, 1], current_phases="B")
    np.testing.assert_allclose(reports["pb"], (VOLTS * AMPS.conj())[1].real, rtol=1e-4)
    assert all(np.isnan(reports[name]).all() for name in ("ia_rms", "i1_rms", "pa", "p", "power_factor"))
    single = estimators.estimate(waves(t, VOLTS)[:, 0], 6400, 50, currents=waves(t, AMPS)[:, 0])
    np.testing.assert_allclose(single["q"], (VOLTS * AMPS.conj())[0].imag, rtol=1e-4)


def test_each_current_has_its_own_skew():
    t, skews = times(0.3), np.array([-6e-3, 20e-6, 1e-3])
    amps = np.column_stack([waves(t + skew, AMPS)[:, at] for at, skew in enumerate(skews)])
    reports = estimators.estimate(waves(t, VOLTS), 6400, 50, currents=amps, current_skew_s=skews)
    np.testing.assert_allclose(reports["p"] + 1j * reports["q"], np.sum(VOLTS * AMPS.conj()), rtol=1e-4)


@pytest.mark.parametrize("time_constant", [0.015, 0.05, 0.15])
@pytest.mark.parametrize("voltage_left", [1, 0.4, 0])
def test_a_fault_of_twenty_times_the_load_with_a_full_offset(time_constant, voltage_left):
    t = times(1.5)
    volts = waves(t, VOLTS) * during(t, 0.5, 0.8, voltage_left)
    amps = waves(t, AMPS) * during(t, 0.5, 0.8, 20)
    amps -= (amps[3200] - amps[3199]) * during(t, 0.5, 0.8, 1, 0) * np.exp(-np.abs(t - 0.5) / time_constant)[:, None]
    reports = estimators.estimate(volts, 6400, 50, currents=amps)
    assert_voltages_are_untouched(reports, volts)
    true = AMPS[0] * during(reports["time"], 0.5, 0.8, 20)[:, 0]
    errors, is_good = error(reports, "ia", true) / np.abs(true), reports["current_quality"] == 0
    assert errors[is_good].max() < 2e-3
    assert errors[(reports["time"] > 0.535) & (reports["time"] < 0.765)].max() < 2e-3
    assert is_good[(reports["time"] > 0.65) & (reports["time"] < 0.75)].all()


@pytest.mark.parametrize("method", ["pm-class", "m-class", "ukf-dc"])
@pytest.mark.parametrize("kind", ["zeros", "noise", "lost"])
def test_no_current_is_flagged_and_disturbs_nothing(method, kind):
    t = times(2)
    volts, noise = waves(t, VOLTS, snr_db=60), np.random.default_rng(1).normal(0, 0.01, (len(t), 3))
    reports = estimators.estimate(
        volts, 6400, 50, method, currents={"zeros": 0, "noise": 1, "lost": np.nan}[kind] * noise
    )
    assert_voltages_are_untouched(reports, volts, method=method)
    assert reports["current_quality"].all()
    assert (reports["current_quality"][25:] == (Quality.GAP if kind == "lost" else Quality.NO_SIGNAL)).all()
    silent = reports[reports["current_quality"] == Quality.NO_SIGNAL]
    assert (
        (silent["ia_rms"] < 0.01).all()
        and np.isnan(silent["ia_angle"]).all()
        and np.isnan(silent["power_factor"]).all()
    )


def test_a_clipped_current_is_flagged_but_a_rectifiers_flat_top_is_not():
    t = times(0.5)
    sine = waves(t, AMPS)
    blocks = np.sign(sine) * (np.abs(sine) > np.abs(AMPS) * np.sqrt(0.5))
    for amps, is_clipped in ((sine.clip(-20, 20), True), (blocks, False), (np.sign(sine), False)):
        reports = estimators.estimate(waves(t, VOLTS), 6400, 50, currents=amps)
        assert not reports["quality"].any()
        assert (reports["current_quality"][2:] & Quality.CLIPPED != 0).tolist() == [is_clipped] * (len(reports) - 2)


@pytest.mark.parametrize("tones", [[24.0], [11.0], [83.0], [21.0, 78.5]])
def test_tones_in_the_currents_alone_are_measured_through(tones):
    t = times(3)
    amps = waves(t, AMPS) + sum(waves(t, 0.1 * AMPS, tone) for tone in tones)
    reports = estimators.estimate(waves(t, VOLTS), 6400, 50, currents=amps)
    assert (error(reports, "ib", AMPS[1]) / abs(AMPS[1]))[reports["current_quality"] == 0].max() < 0.01
    settled = reports[reports["time"] > 1]
    assert not settled["current_quality"].any()
    assert error(settled, "ib", AMPS[1]).max() < 3e-3 * abs(AMPS[1])


def test_a_neutral_current_that_rings_beside_the_frequency_is_flagged():
    t = times(2)
    reports = estimators.estimate(wave(t), 6400, 50, currents=wave(t, rms=10) + wave(t, 48.5, 0.4, angles=np.zeros(3)))
    assert (reports["current_quality"][10:] & Quality.DISTURBED).all()


@pytest.mark.parametrize("method", ["pm-class", "p-class", "ukf-recurrence"])
def test_currents_alone_give_the_frequency(method):
    reports = estimators.estimate(None, 6400, 50, method, currents=waves(times(2), AMPS, harmonics=[(5, 0.3)]))[50:]
    assert not (reports["quality"] | reports["current_quality"]).any()
    assert (np.abs(reports["frequency"] - 50.3) <= np.minimum(reports["frequency_bound"], 0.01)).all()
    assert error(reports, "ia", AMPS[0]).max() < 1e-3 * abs(AMPS[0])
    assert all(np.isnan(reports[name]).all() for name in ("va_rms", "v1_angle", "p", "pa", "tve_bound"))


def test_a_short_record_has_its_currents():
    t = times(0.035)
    (report,) = reports = estimators.estimate(waves(t, VOLTS), 6400, 50, currents=waves(t, AMPS, harmonics=RECTIFIER))
    assert report["current_quality"] == Quality.SHORT_RECORD
    assert error(reports, "ic", AMPS[2])[0] < 1e-3


@settings(max_examples=12)
@given(
    st.sampled_from(["pm-class", "p-class", "kf-dual"]),
    st.sampled_from([5, 50, 200]),
    st.lists(st.integers(0, 19_200), max_size=8),
)
def test_any_split_gives_the_same_reports(method, report_rate, cuts):
    t = times(3)
    volts = waves(t, VOLTS, snr_db=60) * during(t, 0.4, 0.5, 0)
    amps = waves(t, AMPS, harmonics=RECTIFIER, snr_db=50) * during(t, 0.4, 0.6, 20) + waves(t, 0.1 * AMPS, 22) * during(
        t, 1, 3, 1, 0
    )
    amps[5000:5010, 1], amps[17_000:] = np.nan, 0
    whole = estimators.estimate(volts, 6400, 50, method, report_rate, amps)
    stream = estimators.create(method, 6400, 50, report_rate=report_rate, current_channels=3)
    parts = map(stream.process, np.split(volts, sorted(cuts)), np.split(amps, sorted(cuts)))
    np.testing.assert_array_equal(np.concatenate([*parts]).view(np.float64), whole.view(np.float64))


@pytest.mark.slow
@pytest.mark.parametrize(("nominal", "rate"), [(50, 3200), (60, 10_000)])
def test_pm_class_passes_both_classes_for_currents(nominal, rate):
    setup = Setup(nominal, rate, nominal, quantity="current")
    result = run_conformance(
        "pm-class", lambda: OfCurrents(estimators.create("pm-class", rate, nominal, current_channels=3)), setup
    )
    assert result.verdicts() == {"P": True, "M": True}
    assert {(check.curve[0][0], check.curve[-1][0]) for check in result.checks if check.test == "Magnitude"} == {
        (10, 200)
    }


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: estimators.estimate(x, 6400, 50, currents=x[1:]), "640 samples, and the currents 639"),
        (lambda x: estimators.estimate(x, 6400, 50, currents=np.hstack([x, x])), "Currents must have the shape"),
        (lambda x: estimators.estimate(x, 6400, 50, currents=x, current_phases="AAB"), "a letter for each"),
        (lambda x: estimators.estimate(x, 6400, 50, currents=x, current_phases="AB"), "for 3 current"),
        (lambda x: estimators.estimate(None, 6400, 50), "there are none"),
        (lambda x: estimators.create("kf", 6400, 50).process(x, x), "takes no currents"),
        (lambda x: estimators.create("kf", 6400, 50, current_channels=3).process(x), "needs its currents"),
        (lambda x: estimators.create("kf", 6400, 50, current_channels=4), "up to 3 currents"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(estimators.EstimatorError, match=words):
        call(wave(times(0.1)))
