"""Process noise that follows the signal. Expected values come from the signals' formulas."""

import numpy as np
import pytest

import estimators
from tests.support.common import during, good, times, tve, wave

pytestmark = pytest.mark.parametrize("method", ["ukf-harmonic", "ukf-recurrence", "ukf-dc", "mmae"])


def ramp_errors(method, slope, rate=5000, nominal=50, phases=3, **tuning):
    """Over the two seconds from the ramp's start."""
    t = times(3.1, rate)
    volts = wave(t, nominal + 0.3, shift=np.pi * slope * np.maximum(t[:, None] - 1, 0) ** 2, snr_db=40)
    reports = estimators.estimate(volts[:, :phases], rate, nominal, method, **tuning)
    reports = reports[reports["time"] >= 1]
    return reports["frequency"] - nominal - 0.3 - slope * (reports["time"] - 1)


@pytest.mark.parametrize(
    ("slope", "rate", "nominal", "phases"), [(1, 5000, 50, 3), (-0.8, 7680, 60, 1), (0.2, 2400, 60, 3)]
)
@pytest.mark.mostly_slow(every=3)
def test_a_ramp_is_followed_without_lag(method, slope, rate, nominal, phases):
    assert abs(ramp_errors(method, slope, rate, nominal, phases).mean()) < 0.003


def test_a_steady_grid_is_quieter_than_with_the_fixed_tuning(method):
    assert ramp_errors(method, 0).std() < 0.7 * ramp_errors(method, 0, preset="fixed").std()


def test_it_is_quick_in_a_swing_and_quiet_again_after_it(method):
    t = times(6)
    swing = 0.25 * (1 - np.cos(4 * np.pi * np.clip(t - 1, 0, 2)))
    reports = estimators.estimate(wave(t, shift=swing[:, None], snr_db=60), 6400, 50, method)
    at = reports["time"]
    errors = np.abs(reports["frequency"] - 50 - 0.5 * np.sin(4 * np.pi * np.clip(at - 1, 0, 2)))
    assert errors[(at > 1.2) & (at < 2.9)].max() < 0.025
    assert errors[at > 4].max() < 0.0015


def test_a_given_process_noise_is_fixed_unless_adaptation_is_asked_for(method):
    walk = {"ukf-harmonic": 0.1, "ukf-dc": 0.0}.get(method, 0.045)
    np.testing.assert_array_equal(ramp_errors(method, 1, frequency_walk=walk), ramp_errors(method, 1, preset="fixed"))
    slow = {"frequency_walk": 0.0, "rocof_walk": 0.003}
    assert (
        np.abs(ramp_errors(method, 1, **slow)).max() > 2 * np.abs(ramp_errors(method, 1, adaptive=True, **slow)).max()
    )


@pytest.mark.parametrize("tone", [75, 90])
def test_a_strong_tone_neither_draws_it_away_nor_freezes_the_amplitude(method, tone):
    t = times(4)
    reports = estimators.estimate(wave(t, 52.5) + wave(t, tone, 23), 6400, 50, method)[-50:]
    assert np.abs(reports["frequency"] - 52.5).max() < 0.05
    assert tve(reports, "va", 230, 52.5).max() < 0.013


def test_it_is_quiet_soon_after_a_sag(method):
    t = times(2)
    volts = wave(t, 50.1, 230 * during(t, 0.8, 1, [0.4, 1, 0.7]), snr_db=50)
    reports = good(estimators.estimate(volts, 6400, 50, method))
    after = reports[reports["time"] > 1.2]
    assert len(after) > 35
    assert np.abs(after["frequency"] - 50.1).max() < 0.005
