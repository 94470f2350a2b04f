"""The modes of signals whose modes are known, by a formula or by the eigenvalues of a simulated power system."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import pmu_app
from pmu_app.measurement.modes import looks
from pmu_app.measurement.modes.find import find_ambient
from tests.support import power_systems, swings

RATE, RUNS = 30, 200
T = np.arange(20 * RATE) / RATE
NO_CONTROLS = ("pss", "avr", "gov")


def ringing(hertz, percent, t=T, start=0.0):
    return np.where(t >= start, np.exp(swings.pole(hertz, percent) * np.maximum(t - start, 0)).imag, 0)


def noise(shape, size=0.01, seed=0):
    return size * np.random.default_rng(seed).standard_normal(shape)


def assert_is(mode, hertz, percent, kind="ringdown"):
    assert abs(mode.frequency - hertz) < 1.5 * mode.frequency_bound < 0.05
    assert abs(mode.damping - percent) < 1.5 * mode.damping_bound < 6
    assert mode.kind == kind


def test_two_modes_under_a_trend_come_strongest_first_with_their_shapes():
    values = np.outer(ringing(0.4, 6), [1, -0.5, 0.1]) + np.outer(ringing(1.3, 4), [0, 0.2, 0.4])
    values += 50 + (0.03 * T - 0.4 * np.exp(-T / 4))[:, None]
    slow, fast = found = pmu_app.modes(values + noise(values.shape), RATE)
    assert_is(slow, 0.4, 6)
    assert_is(fast, 1.3, 4)
    assert (slow.amplitude, fast.amplitude) == pytest.approx((1, 0.4), abs=0.02)
    np.testing.assert_allclose([slow.shape, fast.shape], [[1, -0.5, 0.1], [0, 0.5, 1]], atol=0.03)
    assert np.abs(found.fitted - values).max() < 0.02


@pytest.mark.parametrize(("percent", "kind"), [(-2, "ringdown"), (0, "sustained"), (20, "ringdown")])
def test_a_swing_that_grows_stays_or_dies(percent, kind):
    (mode,) = pmu_app.modes(ringing(0.7, percent) + noise(len(T)), RATE)
    assert_is(mode, 0.7, percent, kind)


def test_a_clean_signal_has_its_one_mode():
    (mode,) = pmu_app.modes(ringing(0.7, 5), RATE)
    assert (mode.frequency, mode.damping, mode.amplitude) == pytest.approx((0.7, 5, 1), abs=1e-3)


def test_a_ring_down_is_found_after_a_calm_a_step_and_with_a_gap():
    values = ringing(0.9, 5, start=4) + 3 * (T >= 4) + noise(len(T))
    values[300:312] = np.nan
    (mode,) = pmu_app.modes(values, RATE)
    assert_is(mode, 0.9, 5)
    assert 4 <= mode.start < 5


def test_two_disturbances_each_have_their_own_damping():
    t = np.arange(50 * RATE) / RATE
    values = np.where(t < 25, ringing(0.6, 8, t, 2), 2 * ringing(0.6, 2, t, 25)) + noise(len(t))
    second, first = pmu_app.modes(values, RATE)
    assert_is(first, 0.6, 8)
    assert_is(second, 0.6, 2)


def test_a_forced_line_is_told_from_the_ambient_modes_beside_it():
    values, rate, truth = swings.ambient(3, minutes=10, count=1, rate=10)
    found = pmu_app.modes(values[:, 0] + 0.5 * np.sin(2 * np.pi * 2.9 * np.arange(len(values)) / rate), rate)
    assert_is(max(found, key=lambda mode: mode.frequency), 2.9, 0, "sustained")
    assert_is(found[0], *truth[0][:2], "ambient")


def test_the_bounds_of_an_ambient_mode_widen_as_the_stretch_shortens():
    values, rate, _ = swings.ambient(5, minutes=32, count=1, rate=10)
    long, short = (pmu_app.modes(each, rate)[0] for each in (values, values[: len(values) // 9]))
    assert 2 < short.damping_bound / long.damping_bound < 4.5


@pytest.mark.parametrize("values", [np.full(600, 50.0), np.linspace(49, 50, 600), np.repeat([0.0, 1.0], 300)])
def test_a_level_a_ramp_and_a_step_have_no_mode(values):
    assert pmu_app.modes(values, RATE) == []


@pytest.mark.parametrize(
    ("values", "rate", "words"),
    [
        (ringing(1, 5)[:60], RATE, "too short"),
        ([], RATE, "too short"),
        (np.full(600, np.nan), RATE, "no good value"),
        (np.zeros(4000), 1, "too long"),
        (np.zeros((3, 600)), RATE, "shape"),
        (np.zeros(600, complex), RATE, "real numbers"),
        (["a"], RATE, "real numbers"),
        (np.zeros(64_000), 6400, "that of reports"),
        (np.zeros(600), 0, "positive"),
    ],
)
def test_what_cannot_be_analysed_is_refused(values, rate, words):
    with pytest.raises(pmu_app.InputError, match=words):
        pmu_app.modes(values, rate)


def test_it_says_what_it_could_not_have_found_and_what_it_left_out():
    values = np.column_stack([ringing(1, 5), np.where(T < 2, 1.0, np.nan)])[: 6 * RATE]
    found = pmu_app.modes(values, RATE)
    assert "too short for any mode under 0.25 Hz" in repr(found)
    assert "1 of the signals" in repr(found)
    assert np.isnan(found[0].shape[1])
    assert found.to_pandas()["frequency"].tolist() == [found[0].frequency]
    assert len(found.plot("fit.png").axes) == 2


@pytest.mark.parametrize("make", [swings.ring_down, swings.ambient])
@pytest.mark.slow
def test_the_bounds_cover_the_truth_and_are_not_far_wider(make):
    found = swings.judged(make, range(9000, 9000 + RUNS))
    assert found["extra"] <= 0.03 * RUNS
    for covered, width in (found["frequency"], found["damping"]):
        assert covered >= 0.9
        assert width < 3


@pytest.mark.slow
def test_noise_walks_and_steps_give_no_poorly_damped_mode():
    found = [swings.modes_of_none(seed) for seed in range(9000, 9000 + RUNS)]
    assert sum(any(mode.damping + mode.damping_bound < 5 for mode in each) for each in found) <= 0.02 * RUNS


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "without", "machine_damping", "bus", "admittance"),
    [
        ("k2a", NO_CONTROLS, -6, 1, 0.2),
        ("k2a", NO_CONTROLS, None, 3, 0.5),
        ("k2a", (), None, 3, 0.5),
        ("n44", (), None, 12, 5),
    ],
)
@pytest.mark.slow
def test_the_main_mode_of_a_power_system_is_its_eigenvalue(name, without, machine_damping, bus, admittance):
    system = power_systems.system(name, without, machine_damping)
    mode, (hertz, percent) = power_systems.modes_and_truth(system, bus, admittance)[0]
    assert abs(mode.frequency - hertz) < 0.005
    assert abs(mode.damping - percent) < 0.5
    assert (mode.damping + mode.damping_bound < 0) == (percent < 0) == bool(machine_damping)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_swings_that_die_away_after_a_fault_are_no_second_disturbance():
    found = power_systems.modes_and_truth(power_systems.system("ieee39"), 5, 2, seed=5)
    assert max(mode.start for mode, _ in found) < power_systems.CLEARED_S + 1


def test_a_square_wave_has_its_fundamental_first():
    t = np.arange(80 * RATE) / RATE
    mode = pmu_app.modes(np.sign(np.sin(2 * np.pi * 0.25 * t + 0.1)) + noise(len(t)), RATE)[0]
    assert (mode.frequency, mode.amplitude, mode.kind) == (
        pytest.approx(0.25, abs=1e-3),
        pytest.approx(4 / np.pi, abs=0.03),
        "sustained",
    )


def test_a_swing_that_builds_up_gently_is_one_ring_down():
    t = np.arange(100 * RATE) / RATE
    (mode,) = pmu_app.modes(
        ringing(0.6, 5, t, 30) * np.expm1(-np.maximum(t - 30, 0) / 2) ** 2 + noise(len(t), 0.002), RATE
    )
    assert_is(mode, 0.6, 5)
    assert 30 < mode.start < 37


def test_a_machine_that_swings_far_has_one_mode_with_its_damping():
    speed, t = 2 * np.pi * 0.9, np.arange(40 * RATE) / RATE

    def swing_equation(_, state):
        return state[1], speed**2 * (np.sin(0.5) - np.sin(state[0])) / np.cos(0.5) - 2 * 0.03 * speed * state[1]

    slip = solve_ivp(swing_equation, t[[0, -1]], (0.5, 5.5), t_eval=t, rtol=1e-8, atol=1e-10).y[1]
    (mode,) = (each for each in pmu_app.modes(slip + noise(len(t), 0.003), RATE) if each.frequency < 1.2)
    assert abs(mode.damping - 3) < mode.damping_bound < 2
    assert abs(mode.frequency - 0.9) < mode.frequency_bound


def test_a_ring_down_does_not_lower_the_ambient_damping():
    values, rate, ((hertz, percent, *_), *_) = swings.ambient(5, minutes=10, count=1, rate=10)
    struck = values + 40 * ringing(hertz, percent, np.arange(len(values)) / rate, 200)[:, None]
    calm, mode = (find_ambient(each, rate, 0.0, lambda: None)[0] for each in (values, struck))
    assert abs(mode.damping - calm.damping) < calm.damping_bound / 2
    assert mode.amplitude == pytest.approx(calm.amplitude, rel=0.15)


def test_the_filter_of_a_pmu_does_not_lower_the_ambient_damping():
    z, force = np.exp(swings.pole(0.6, 5) / 50), noise(90_000, 1)
    speed = np.diff(lfilter([1], np.poly([z, z.conjugate()]).real, force))
    (mode,) = pmu_app.modes(np.convolve(speed, np.hanning(13), "valid")[::5], 10)
    assert abs(mode.damping - 5) < mode.damping_bound < 1


def test_no_search_reaches_across_the_end_of_a_short_swell(monkeypatch):
    """That end comes too soon after the start to be sure to stand out as a surprise."""
    searched, analyse = [], looks.analyse

    def noted(values, rate, start, pause):
        searched.append((start % 60, np.abs(values[5:] - values[:-5]).max()))
        return analyse(values, rate, start, pause)

    monkeypatch.setattr(looks, "analyse", noted)
    pmu_app.analyze("sim:demo", duration=165, alarms={"swing_hz": 0.01})
    assert any(26.8 < start < 28 for start, _ in searched)
    # The swell moves V1 by five times its limit.
    assert max(step for start, step in searched if 20 < start < 28) < 1
