"""The ROCOF alarm against ramps from their formula, on the inputs that most users have."""

import numpy as np
import pytest

from tests.support.common import ABC, during, measure, seeds, ten_bits, times, wave

INPUTS = [(1000, 1, None), (1388.889, 3, None), (2000, 1, None), (6400, 1, 40)]
"""The rate, the phases, and the noise in dB, or None for 10 bits."""


class Trial:
    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 12])
        self.rate, self.phases, self.snr_db = INPUTS[seed % len(INPUTS)]
        self.nominal, self.start, self.sign = random.choice([50, 60]), random.uniform(0.8, 1), random.choice([-1, 1])
        self.t = times(2.6, self.rate)

    def ramp(self, rocof, seconds):
        elapsed = (self.t - self.start)[:, None]
        ramped = np.clip(elapsed, 0, seconds)
        return 2 * np.pi * self.sign * rocof * ramped * (elapsed - ramped / 2) * (elapsed > 0)

    def events(self, shift, level=1.0, **settings):
        random = self.random
        frequency, angles = self.nominal + random.uniform(-0.2, 0.2), ABC[: self.phases] + random.uniform(0, 7)
        harmonics = [(3, 0.02), (5, 0.04), (7, 0.02)]
        volts = wave(
            self.t, frequency, 230 * level, angles, shift, harmonics, self.snr_db or 65, random.integers(10**9)
        )
        found = measure(
            volts if self.snr_db else ten_bits(volts), self.rate, nominal_frequency=self.nominal, **settings
        )[1]
        return [event for event in found if event.kind == "rocof"]


@pytest.mark.parametrize("seed", seeds("PMU_ROCOF", 100, quick=20))
def test_a_ramp_that_outlasts_the_delay_by_a_quarter_is_one_event(seed):
    trial = Trial(seed)
    for rocof in (1.2, trial.random.uniform(1.2, 10), 10):
        events = trial.events(trial.ramp(rocof, 0.25))
        if not events and trial.snr_db and rocof == 1.2:
            continue  # Noise can hide so slight an excess. The next test counts how often.
        (event,) = events
        assert (event.start, event.end) == pytest.approx((trial.start, trial.start + 0.25), abs=0.1)
        assert event.extreme == pytest.approx(trial.sign * rocof, abs=0.3 if trial.snr_db else 0.12, rel=0.04)


@pytest.mark.slow
def test_noise_of_40_db_seldom_hides_the_slowest_ramp():
    trials = [trial for trial in map(Trial, range(800)) if trial.snr_db]
    caught = sum(len(trial.events(trial.ramp(1.2, 0.25))) == 1 for trial in trials)
    assert caught >= 0.97 * len(trials)


@pytest.mark.parametrize("seed", seeds("PMU_ROCOF", 100, quick=20))
def test_slow_ramps_jumps_faults_and_steps_of_frequency_raise_nothing(seed):
    trial = Trial(seed)
    t, random = trial.t, trial.random
    at = trial.start + random.uniform(0, 0.8)
    jump = during(t, at, 9, random.choice([-1, 1]) * np.exp(random.uniform(-5, 1.1)), 0)
    fault = during(t, at, at + random.uniform(0.04, 0.3), 1, 0)
    assert trial.events(jump) == []
    assert trial.events(trial.ramp(0.85, 1.2) + jump) == []
    assert trial.events(fault * random.uniform(-0.5, 0.5), 1 - fault * random.uniform(0, 0.45)) == []
    assert trial.events(trial.ramp(random.uniform(1e3, 2e4), 1e-4)) == []
    assert trial.events(trial.ramp(random.uniform(1.5, 8), 0.1)) == []


@pytest.mark.parametrize(
    "settings", [{"estimator": "m-class", "report_rate": 1}, {"estimator": "kf", "report_rate": 500}]
)
def test_the_estimator_and_the_report_rate_do_not_matter(settings):
    trial = Trial(1)
    trial.t = times(3.5, trial.rate)
    (event,) = trial.events(trial.ramp(8, 0.25), **settings)
    assert (event.start, event.duration) == pytest.approx((trial.start, 0.25), abs=0.1)


def test_a_fault_or_lost_samples_within_a_ramp_leave_it_one_event():
    trial = Trial(1)
    inside = during(trial.t, trial.start + 0.5, trial.start + 0.6, 1, 0)
    for shift, level in ((0.2 * inside, 1 - 0.3 * inside), (np.where(inside, np.nan, 0), 1.0)):
        for delay_s in (0.2, 1):
            (event,) = trial.events(trial.ramp(2, 1.3) + shift, level, alarms={"rocof_delay_s": delay_s})
            assert (event.start, event.end) == pytest.approx((trial.start, trial.start + 1.3), abs=0.15)


@pytest.mark.parametrize("degrees", [-5, 5])
def test_a_phase_jump_within_a_ramp_is_not_its_extreme(degrees):
    trial = Trial(1)
    for seconds in (0.4, 1.3):
        jump = during(trial.t, trial.start + seconds / 2, 9, np.radians(degrees), 0)
        (event,) = trial.events(trial.ramp(2, seconds) + jump)
        assert event.extreme == pytest.approx(2 * trial.sign, abs=0.3)


def test_the_standards_modulation_is_no_ramp():
    trial = Trial(1)
    assert trial.events(0.1 * np.sin(2 * np.pi * 5 * trial.t)[:, None]) == []
