"""The filter mathematics against filterpy and plain NumPy, and the papers' targets in small."""

import json

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter, unscented_transform
from scipy.linalg import block_diag

import estimators
from benchmarks import currents, paper_cases
from estimators.kalman import core, filter_bank, five_state, harmonic_smoother, harmonic_transition
from estimators.kalman.method import NOISE
from estimators.kalman.onset import OnsetDetector
from tests.support.common import CAPTURES, during, good, needs_captures, read_reports, times, tve, wave

SIX = ["ukf-harmonic", "ukf-recurrence", "ukf-dc", "mmae", "kf-periodic", "kf-dual"]


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def turn_five(x, dt=None):
    return np.append(block_diag(rotation(x[4]), rotation(x[4])) @ x[:4], x[4])


def covariance(n, dtype=float):
    rng = np.random.default_rng(n)
    root = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if dtype is complex else 0)
    return (root @ root.conj().T + np.eye(n)) * 1e-3


@pytest.mark.parametrize("is_unscented", [True, False])
def test_the_five_state_filters_match_filterpy(is_unscented):
    inputs = wave(times(0.1, 800), 50.4, 0.7, np.radians([0, -90]), snr_db=40)
    x, p, q = np.array([1, 0, 0, -1, 0.39]), covariance(5), np.diag([1e-6] * 4 + [1e-9])
    peer = KalmanFilter(5, 2)
    peer.x, peer.P, peer.Q, peer.R, peer.H = x.copy(), p.copy(), q, 1e-4 * np.eye(2), np.eye(5)[[0, 2]]
    points = MerweScaledSigmaPoints(5, 0.1, 2, 0)
    for y in inputs:
        if is_unscented:
            moved = np.array([turn_five(point) for point in points.sigma_points(peer.x, peer.P)])
            peer.x, peer.P = unscented_transform(moved, points.Wm, points.Wc, q)
        else:
            jacobian = (
                np.array([turn_five(peer.x + step) - turn_five(peer.x - step) for step in 1e-6 * np.eye(5)]).T / 2e-6
            )
            peer.x, peer.P = turn_five(peer.x), jacobian @ peer.P @ jacobian.T + q
        peer.update(y)
    track = np.zeros((len(inputs), 10))
    track[:, NOISE] = 1e-4
    five_state.run_filter(
        inputs, track, x, p, core.Model(core.unscented_weights(5, 0.1, 2, 0), is_unscented, 1e-6, 1e-9, 0.39)
    )
    np.testing.assert_allclose(x, peer.x, atol=1e-8)
    np.testing.assert_allclose(p, peer.P, atol=1e-11)


def test_the_unscented_update_matches_filterpy():
    def measure(x):
        return np.array([x[0] + x[1] * np.cos(x[2])])

    peer = UnscentedKalmanFilter(3, 1, 1, measure, lambda x, dt: x, MerweScaledSigmaPoints(3, 0.3, 2, 1))
    x, p, points = np.array([0.1, 1.0, 0.7]), covariance(3), np.empty((7, 3))
    peer.x, peer.P, peer.Q, peer.R = x.copy(), p.copy(), np.zeros((3, 3)), np.array([[1e-3]])
    peer.predict()
    peer.update(np.array([0.9]))
    weights = core.unscented_weights(3, 0.3, 2, 1)
    assert core.sigma_points(x, p, weights, points)
    core.unscented_update(
        x, p, points, np.array([measure(each)[0] for each in points]), weights, 0.9, 1e-3, np.empty(3)
    )
    np.testing.assert_allclose(x, peer.x, atol=1e-12)
    np.testing.assert_allclose(p, peer.P, atol=1e-12)


def test_complex_sigma_points_carry_a_linear_map_exactly():
    x, p, points = np.array([1 + 2j, -1j, 0.5]), covariance(3, complex), np.empty((7, 3), complex)
    matrix, weights = covariance(3) * 300j + np.eye(3), core.unscented_weights(3, 0.01, 2, 0)
    expected = matrix @ x, matrix @ p @ matrix.conj().T
    assert core.sigma_points(x, p, weights, points)
    core.unscented_moments(points @ matrix.T, weights, x, p)
    np.testing.assert_allclose(x, expected[0], atol=1e-9)
    np.testing.assert_allclose(p, expected[1], atol=1e-9)
    assert not core.sigma_points(x, -p, weights, points)


def test_the_bank_matches_the_papers_steps_done_with_filterpy():
    steps, x, p, y = np.linspace(0.7, 0.8, 9), np.array([1, 0.1, 0.2, -1.0]), covariance(4), np.array([0.7, 0.8])
    old, filters = np.linspace(-1, 0, 9), []
    for step in steps:
        one = KalmanFilter(4, 2)
        one.x, one.P, one.Q, one.R, one.H = x.copy(), p.copy(), 1e-4 * np.eye(4), 1e-3 * np.eye(2), np.eye(4)[[0, 2]]
        one.predict(F=block_diag(rotation(step), rotation(step)))
        one.update(y)
        filters.append(one)
    weights = np.exp(0.75 * old + [one.log_likelihood for one in filters])
    weights /= weights.sum()
    fused = weights @ [one.x for one in filters]
    spread = sum(w * (one.P + np.outer(one.x - fused, one.x - fused)) for w, one in zip(weights, filters, strict=True))
    posterior = np.empty(9)
    bank, noises = (
        filter_bank.new_bank(x, p, steps)._replace(log_likelihood=old),
        filter_bank.BankNoise(1e-4, 1e-3, 0.75),
    )
    filter_bank.bank_step(bank, tuple(y), noises, posterior, filter_bank.bank_workspace(9))
    for found, expected in ((posterior, weights), (x, fused), (p, spread)):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def turn_harmonics(x, orders=(1,)):
    axes = [[1, *(rotation(order * x[0]) for order in orders)]] * ((len(x) - 2) // (1 + 2 * len(orders)))
    return np.array([x[0] + x[-1], *block_diag(*(part for axis in axes for part in axis)) @ x[1:-1], x[-1]])


@pytest.mark.parametrize("alpha", [0.1, 1])
def test_the_short_unscented_transform_matches_filterpy(alpha):
    x, p, points = (
        np.random.default_rng(0).normal(size=12),
        30 * covariance(12),
        MerweScaledSigmaPoints(12, alpha, 2, 1),
    )
    moved = np.array([turn_harmonics(point, (1, 3)) for point in points.sigma_points(x, p)])
    expected = unscented_transform(moved, points.Wm, points.Wc)
    weights, work = core.unscented_weights(12, alpha, 2, 1), (np.empty((4, 12)), np.empty(2, complex))
    assert harmonic_transition.predict(x, p, weights, np.array([1, 3]), *work)
    np.testing.assert_allclose(x, expected[0], atol=1e-10)
    np.testing.assert_allclose(p, expected[1], atol=1e-10)


def test_the_smoother_matches_rauch_tung_striebel():
    move, x, p, h = turn_harmonics, np.array([0.4, 0, 1, 0, 0.001]), covariance(5), np.array([0, 1, 1, 0, 0.0])
    states, covariances, gains, surprises, priors = [], [], [], [], []
    for y in np.cos(0.42 * np.arange(1, 7)):
        jacobian = np.array([move(x + step) - move(x - step) for step in 1e-6 * np.eye(5)]).T / 2e-6
        x, p = move(x), jacobian @ p @ jacobian.T + 1e-5 * np.eye(5)
        priors.append((x, p, jacobian))
        variance = h @ p @ h + 1e-4
        gains.append([p @ h / variance])
        surprises.append([(y - h @ x) / variance])
        x, p = x + p @ h * surprises[-1][0], p - np.outer(p @ h, p @ h) / variance
        states.append(x)
        covariances.append(p)
    for k in range(4, -1, -1):
        prior_x, prior_p, jacobian = priors[k + 1]
        x = states[k] + covariances[k] @ jacobian.T @ np.linalg.solve(prior_p, x - prior_x)
    found = np.empty(5)
    harmonic_smoother.smooth(
        harmonic_smoother.Rings(*map(np.array, (states, covariances, gains, surprises))), np.array([1]), 5, found
    )
    np.testing.assert_allclose(found, x, atol=1e-8)


@pytest.mark.parametrize(("case", "target"), [(1, 0.017), (2, 0.0173), (3, 0.0179), (4, 0.0173)])
def test_ukf_harmonic_meets_its_papers_figures(case, target):
    draw, measure = paper_cases.harmonic_case(case), paper_cases.harmonic_errors
    found = paper_cases.compare("ukf-harmonic", draw, runs=12, start=0, report_rate=500, measure=measure, jobs=1)
    assert found.rows[0]["whole_rms"] < target
    assert case > 2 or np.median([run["amplitude"] for run in found.runs]) < 0.5


@pytest.mark.parametrize("snr_db", [20, 40])
def test_ukf_recurrence_comes_within_twice_the_cramer_rao_bound(snr_db):
    bound = np.sqrt(12 / (10 ** (snr_db / 10) * 6000**3)) * 6000 / (2 * np.pi)
    assert paper_cases.recurrence_at_its_end(1, snr_db, 1, runs=30, jobs=1)["fe_rms"] < 2 * bound


def dc_errors(name, preset, snr_db, seed, runs=1, is_redrawn=False):
    found = paper_cases.compare(
        ("ukf-dc", {"preset": preset}), paper_cases.dc_case(name, is_redrawn), {"snr_db": [snr_db]},
        seed=seed, runs=runs, start=0.4, measure=paper_cases.dc_errors(name), jobs=1,
    ).rows[0]  # fmt: skip
    assert found["missing_percent"] == 0
    return np.array([found["amplitude_max"], found["dc_max"], found["fe_max"]])


@pytest.mark.parametrize("frequency", [55, 65])
@pytest.mark.parametrize("amplitude", [0, 2])
def test_ukf_recurrence_converges_from_a_wrong_start(frequency, amplitude):
    volts = wave(times(1, 6000), frequency, snr_db=40)
    reports = estimators.estimate(volts, 6000, 60, "ukf-recurrence", initial_frequency=60, initial_amplitude=amplitude)
    assert np.abs(reports["frequency"][-20:] - frequency).max() < 0.02


@pytest.mark.parametrize("name", ["dc-static", "dc-decaying"])
@pytest.mark.parametrize(("preset", "snr_db"), [("default", 60), ("default", None), ("fast", 60)])
def test_ukf_dc_meets_its_target(name, preset, snr_db):
    assert (dc_errors(name, preset, snr_db, 700 * (preset == "default")) < [0.002, 0.002, 0.1]).all()


def test_ukf_dc_meets_its_target_wherever_the_swing_begins():
    assert (dc_errors("dc-decaying", "default", 60, 900, 20, is_redrawn=True) < [0.002, 0.002, 0.1]).all()


def test_a_step_of_one_phase_leaves_the_frequency_of_ukf_harmonic_alone():
    t = times(1.5, 1000)
    for start in np.linspace(1, 1.02, 7):
        volts = wave(t, 50.1, 230 * during(t, start, start + 0.1, [1, 0.6, 1]), harmonics=[(3, 0.03)], snr_db=60)
        reports = estimators.estimate(volts, 1000, 50, "ukf-harmonic")
        assert np.abs(reports["frequency"] - 50.1).max() < 0.05


def test_the_spikes_of_harmonics_without_a_state_are_no_steps_to_ukf_harmonic():
    for case in map(currents.Case, (7029, 7038, 7039)):
        reports = estimators.estimate(case.volts, case.rate, case.nominal, "ukf-harmonic")
        reports = reports[reports["time"] > 1.5]
        assert not reports["quality"].any()
        assert np.abs(reports["va_rms"] / abs(case.voltages[0]) - 1).max() < 1e-3


@pytest.mark.parametrize("name", ["mmae-one-step", "mmae-two-step"])
def test_mmae_meets_its_target(name):
    draw, measure = paper_cases.mmae_case(name), paper_cases.mmae_errors
    found = paper_cases.compare("mmae", draw, runs=5, start=0, report_rate=500, measure=measure, jobs=1).rows[0]
    # The target is 0.01 Hz, and other draws must not cross it.
    assert found["Hz"] < 0.008
    assert found["rad"] < 0.001


def test_mmae_follows_five_hertz_and_its_posterior_is_a_distribution():
    t = times(6)
    reports = good(estimators.estimate(wave(t, shift=np.pi * t[:, None] ** 2 * 5 / 6, snr_db=60), 6400, 50, "mmae"))
    assert reports["frequency"][-1] == pytest.approx(50 + reports["time"][-1] * 5 / 6, abs=0.02)
    assert reports["time"][-1] > 5.9
    np.testing.assert_allclose(reports["posterior"].sum(axis=1), 1)
    grid = np.linspace(reports["posterior_from"], reports["posterior_to"], 100, axis=1)
    np.testing.assert_allclose((grid * reports["posterior"]).sum(axis=1), reports["frequency"])


@pytest.mark.parametrize("degrees", range(0, 180, 15))
def test_kf_dual_flags_a_sag_in_a_quarter_cycle_and_has_it_in_one(degrees):
    found = paper_cases.dual_sag(degrees, seed=degrees)
    assert 0 < found.flagged_after_cycles <= 0.25
    assert found.amplitude_error < 0.02
    assert abs(found.onset_error_s) < 0.002


@pytest.mark.parametrize("frequency", [49.5, 50.5])
def test_kf_dual_has_no_false_onset(frequency):
    volts = wave(times(60), frequency, harmonics=[(5, 0.05)], snr_db=40)
    assert estimators.estimate(volts, 6400, 50, "kf-dual")["triggers"][-1] == 0
    assert OnsetDetector(6400, 50, 3, 325).process(volts, (49.5, 50.5)) == []


@pytest.mark.parametrize("method", ["ukf-harmonic", "ukf-dc", "kf-periodic", "kf-dual"])
def test_harmonics_dc_and_noise_are_reported(method):
    volts = wave(times(3), 49.8, harmonics=[(3, 0.04), (7, 0.02)], snr_db=60) + np.array([5, -2, 0])
    reports = good(estimators.estimate(volts, 6400, 50, method))
    for name, expected in {"va_dc": 5, "vb_dc": -2, "vb_h3": 9.2, "vc_h7": 4.6, "va_h5": 0}.items():
        assert reports[name].mean() == pytest.approx(expected, abs=0.1), name
    assert reports["noise_rms"].mean() == pytest.approx(0.23, rel=0.3)


@pytest.mark.parametrize("method", [name for name in estimators.names() if "class" not in name])
def test_the_printed_tuning_runs_and_what_it_calls_good_is_right(method):
    volts = wave(times(1, 1200), 60, 78, snr_db=70)
    reports = good(estimators.estimate(volts, 1200, 60, method, preset="paper"))
    assert tve(reports, "vb", 78, 60, -2 * np.pi / 3, nominal=60).max() < 0.015


@pytest.mark.parametrize("method", ["ukf-harmonic", "ukf-recurrence", "ukf-dc", "ukf", "mmae", "kf-periodic"])
def test_a_lost_covariance_is_flagged_and_recovered_from(method):
    volts, stream = wave(times(1.5), 50.1, snr_db=60), estimators.create(method, 6400, 50)
    stream.process(volts[:3200])
    held = vars(stream._method)
    covariances = [held.get("_covariance"), *(getattr(state, "covariance", None) for state in held.values())]
    (covariance,) = [found for found in covariances if found is not None]
    covariance[:] = np.nan
    reports = stream.process(volts[3200:])
    assert reports["quality"].any()
    assert not reports[reports["time"] > 0.7]["quality"].any()
    assert tve(good(reports), "va", 230, 50.1).max() < 0.005


def test_the_balanced_model_is_flagged_under_unbalance():
    volts = wave(times(1), rms=230 * during(times(1), 0, 9, [1, 0.8, 1]), snr_db=60)
    assert estimators.estimate(volts, 6400, 50, "ukf-recurrence", balanced=True)["quality"].all()


@needs_captures
@pytest.mark.parametrize("method", SIX)
def test_each_follows_the_275_kv_fault(pmu, method):
    out = pmu(
        "analyze", CAPTURES / "ct-275kv-reclose/test1.cfg", "--estimator", method, "--reports", "r.csv", "--json"
    ).out
    reports = read_reports("r.csv")
    is_quiet = (np.abs(reports["time"] - 1.2) > 0.35) & (np.abs(reports["time"] - 6.4) > 0.45)
    assert not reports[is_quiet]["quality"].any()
    # kf-periodic starts again while the line still rings, and then reads phase C up to 1.7 % high.
    assert np.abs(good(reports[reports["time"] > 6.3])["vc_rms"] / 169_000 - 1).max() < 0.01
    assert np.abs(good(reports)["frequency"] - 49.887).max() < 0.07
    is_open = (reports["time"] > 2) & (reports["time"] < 6)
    assert good(reports[is_open])["vc_rms"].max() < 0.15 * 168_599
    assert not {"under-frequency", "over-frequency", "rocof"} & {event["kind"] for event in json.loads(out)["events"]}
