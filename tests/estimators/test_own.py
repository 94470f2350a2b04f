"""A user's own estimator gets all that the built-in ones get, and its faults are named."""

import inspect
import math
from pathlib import Path

import numpy as np
import pytest

import estimators
from estimators import EstimatorError, EstimatorWarning, Quality, registry
from tests.support import own
from tests.support.own import SlidingFit, after, fit

BOTH = pytest.mark.parametrize("method", [fit, SlidingFit], ids=["windowed", "recursive"])


def waves(rate, seconds=1.0, hertz=50.7, rocof=0.0, phases=3):
    t = np.arange(round(seconds * rate))[:, None] / rate
    return 100 * math.sqrt(2) * np.cos(2 * np.pi * (hertz * t + rocof * t**2 / 2 - np.arange(phases) / 3) + 0.4)


def phasor_errors(reports, name, rms, hertz, nominal, shift=0.4):
    true = rms * np.exp(1j * (2 * np.pi * (hertz - nominal) * reports["time"] + shift))
    return np.abs(reports[f"{name}_rms"] * np.exp(1j * np.radians(reports[f"{name}_angle"])) / true - 1)


@BOTH
@pytest.mark.parametrize(
    ("rate", "nominal", "phases", "report_rate"),
    [(6400, 50, 3, None), (1000, 60, 1, 10), (1537.3, 50, 2, 200), (48_000, 60, 3, 25), (10_000, 16.7, 1, None)],
)
def test_it_is_turned_to_the_instant_and_corrected_for_the_decimator(method, rate, nominal, phases, report_rate):
    hertz = 1.014 * nominal
    volts = waves(rate, 1.5, hertz, phases=phases)
    reports = estimators.estimate(volts, rate, nominal, method, report_rate, currents=volts / 20)
    assert len(reports) >= 1.1 * (report_rate or nominal)
    assert not reports["quality"].any()
    assert reports["frequency"] == pytest.approx(hertz, abs=1e-6)
    assert phasor_errors(reports, "va", 100, hertz, nominal).max() < 1e-6
    assert phasor_errors(reports, "ia", 5, hertz, nominal).max() < 1e-3


@BOTH
@pytest.mark.parametrize("report_rate", [10, 30, 50, 80, 1000])
def test_rocof_is_supplied_and_blocks_change_nothing(method, report_rate):
    volts = waves(3000, 0.6, 49.5, rocof=1.5)
    volts[900:910] = np.nan
    whole = estimators.estimate(volts, 3000, 50, method, report_rate)
    good = whole[whole["quality"] == 0]
    assert good["time"].min() < 0.29 < 0.31 < good["time"].max()
    assert good["rocof"] == pytest.approx(1.5, abs=0.01)
    stream, edges = estimators.create(method, 3000, 50, 3, report_rate), np.random.default_rng(1).integers(0, 1800, 60)
    assert (
        np.concatenate([stream.process(each) for each in np.split(volts, np.sort(edges))]).tobytes() == whole.tobytes()
    )


def test_its_own_rocof_and_a_frequency_for_each_phase_are_taken():
    @estimators.windowed(cycles=3)
    def each(samples, sample_rate, nominal_frequency):
        phasors, frequency = own.least_squares(samples, sample_rate, nominal_frequency)
        return list(phasors), np.array([frequency, np.nan, frequency]), 0.125

    reports = estimators.estimate(waves(1600) * [1, 0, 1], 1600, 50, each)
    assert reports["frequency"] == pytest.approx(50.7)
    assert (reports["rocof"] == 0.125).all()
    assert (reports["rocof_bound"] >= 0.125).all()


def test_a_function_gets_an_odd_window_of_its_own_with_no_gap_and_no_dead_line():
    seen = []

    @estimators.windowed(cycles=2)
    def spy(samples, sample_rate, nominal_frequency):
        seen.append((samples.shape, sample_rate, nominal_frequency, np.abs(samples).max() >= 0))
        found = own.least_squares(samples + 1e-9, sample_rate, nominal_frequency)
        samples[:] = np.nan
        return found

    volts = waves(6400, 2)
    volts[2000:2010], volts[5000:9000] = np.nan, 0
    reports = estimators.estimate(volts, 6400, 50, spy)
    assert set(seen) == {((257, 3), 6400, 50, True)}
    assert len(seen) < len(reports) - 20
    flags = dict(zip(reports["time"].round(2).tolist(), reports["quality"].tolist(), strict=True))
    assert [flags[time] for time in (0.2, 0.32, 0.6, 1.1, 1.8)] == [0, Quality.GAP, 0, Quality.NO_SIGNAL, 0]
    seen.clear()
    estimators.estimate(volts[:1900], 6400, 50, spy, cycles=4, samples_per_cycle=16)
    assert set(seen) == {((65, 3), 800, 50, True)}


def test_a_filter_gets_every_sample_once_and_starts_anew_after_a_gap_and_after_nan():
    lives = []

    class Spy(SlidingFit):
        samples_per_cycle = math.inf

        def start(self):
            super().start()
            lives.append([])

        def update(self, samples):
            lives[-1].append(samples)
            found = super().update(samples)
            return (found[0], np.nan) if (len(lives), len(lives[-1])) == (2, 8) else found

    volts = waves(2000)
    volts[700] = np.nan
    with pytest.warns(EstimatorWarning, match="returned NaN"):
        reports = estimators.estimate(volts, 2000, 50, Spy)
    assert len(lives) == 3
    for samples in map(np.concatenate, lives):
        first = int(np.flatnonzero((volts == samples[0]).all(axis=1))[0])
        assert np.array_equal(samples, volts[first : first + len(samples)])
    assert np.isnan(reports["frequency"][reports["quality"] == 0]).sum() == 0
    assert not reports["quality"][-10:].any()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda phasors, hertz: (phasors * math.sqrt(2), hertz), "1.41 times as large and 0°, 0°, 0° ahead"),
        (lambda phasors, hertz: (phasors * 1j, hertz), "1 times as large and 90°, 90°, 90° ahead"),
        (lambda phasors, hertz: (np.abs(phasors), hertz), "are 1 times as large"),
        (lambda phasors, hertz: (phasors[[0, 2, 1]], hertz), "are 1 times as large and 0°, -120°, 120° ahead"),
        (lambda phasors, hertz: (phasors, hertz, hertz), "50.70 Hz/s for 0.00"),
        (lambda phasors, hertz: (0 * phasors, hertz), "0 times as large"),
        (lambda phasors, hertz: (phasors, 2 * np.pi * hertz), "gives 318.56 Hz for 50.7"),
        (lambda phasors, hertz: (phasors, -hertz), "gives -50.7 Hz"),
        (lambda phasors, hertz: (phasors * 1e200, hertz), "NaN or infinity"),
        (lambda phasors, hertz: (phasors * [1, np.nan, 1], hertz), "NaN or infinity"),
        (lambda phasors, hertz: (phasors, math.inf), "NaN or infinity"),
        (lambda phasors, hertz: (phasors, hertz, math.nan), "NaN or infinity"),
    ],
)
def test_nonsense_is_never_good_and_is_named_once(spoil, words):
    method = estimators.windowed(cycles=3)(lambda *arguments: spoil(*own.least_squares(*arguments)))
    with pytest.warns(EstimatorWarning, match=words) as caught:
        reports = estimators.estimate(waves(1600), 1600, 50, method)
    assert len(caught) == 1
    assert f"of {__file__}" in str(caught[0].message)
    assert reports["quality"].all()


def test_it_is_not_credited_with_a_record_that_is_too_short_for_it():
    with pytest.warns(EstimatorWarning, match="was not run, because the record is too short"):
        (report,) = estimators.estimate(waves(1600, 0.05), 1600, 50, after(0, lambda: 1 / 0))
    assert report["quality"] == Quality.SHORT_RECORD


def test_noise_alone_makes_no_rocof_wild():
    volts = waves(6400, 10) + np.random.default_rng(3).normal(0, 0.3, (64_000, 3))
    assert not estimators.estimate(volts, 6400, 50, fit, cycles=1, passes=2)["quality"].any()


def test_a_small_error_is_within_the_bounds():
    def biased(*arguments):
        phasors, hertz = own.least_squares(*arguments)
        return 1.004 * phasors, hertz + 0.02

    reports = estimators.estimate(waves(1600), 1600, 50, estimators.windowed(cycles=3)(biased))
    assert not reports["quality"].any()
    assert (reports["tve_bound"] >= 0.4).all()
    assert (reports["frequency_bound"] >= 0.02).all()


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "returned None. Return `phasors, frequency`"),
        (np.ones(3), r"a float64 array of shape \(3,\). Return"),
        ((50.0, np.ones(3, complex)), "50.0 as its phasors.*there are 3"),
        ((np.ones(3), 50j), "50j as its frequency"),
        ((np.ones(3), "50"), "'50' as its frequency"),
        (([1, [2, 3], 4], 50), r"3 value\(s\) as its phasors"),
        ((np.ones(3), 50, np.ones(2)), "as its ROCOF"),
    ],
)
def test_a_wrong_kind_of_result_is_an_error(returned, words):
    with pytest.raises(EstimatorError, match=rf"The estimator fickle, at line \d+ of .*own.py, .*{words}"):
        estimators.estimate(waves(1600), 1600, 50, after(3, lambda: returned))


def test_an_exception_is_named_with_its_line_and_kept_as_the_cause():
    class Broken(estimators.Recursive):
        def update(self, samples):
            return np.linalg.inv(np.zeros((2, 2)))

    line = inspect.getsourcelines(Broken.update)[1] + 1
    with pytest.raises(EstimatorError, match=f"Broken, at line {line} of .*test_own.py, raised LinAlgError") as caught:
        estimators.estimate(waves(1600), 1600, 50, Broken)
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: estimators.windowed(own.least_squares), r"Write @estimators.windowed\(cycles=3\)"),
        (lambda: estimators.windowed(cycles=0), "cycles is 0"),
        (lambda: estimators.windowed(3)(lambda samples: None), "must take"),
        (lambda: estimators.create(own.least_squares, 1600, 50), "least_squares is no estimator"),
        (lambda: estimators.create(SlidingFit(800, 50, 1), 1600, 50), "not an instance"),
        (lambda: estimators.create(type("Empty", (estimators.Recursive,), {}), 1600, 50), "needs the method update"),
        (lambda: estimators.create(fit, 1600, 50, pases=1), "It takes: passes, cycles, samples_per_cycle"),
        (lambda: estimators.create(fit, 1600, 50, samples_per_cycle=4), "at least 16"),
        (lambda: estimators.create("absent.py:f", 1600, 50), "Cannot read absent.py"),
    ],
)
def test_mistakes_name_their_remedy(mistake, words):
    with pytest.raises(EstimatorError, match=words):
        mistake()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_however_it_was_saved(encoding):
    Path("a b").mkdir()
    Path("a b/mine.py").write_bytes(f"# 50 °C\n{own.FILE}".replace("\n", "\r\n").encode(encoding))
    for name in ("a b/mine.py:dft", "a b/mine.py"):
        assert estimators.estimate(waves(1600, hertz=50), 1600, 50, name, gain=1.001)["va_rms"] == pytest.approx(100.1)


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (own.FILE, "fft", "nothing called 'fft'. Name one as mine.py:dft"),
        (own.FILE, "np", "np in mine.py is no estimator"),
        ("x = 1\ndef f(:\n", "f", "at line 2. SyntaxError"),
        ("x = 1\n\nimport absent_module\n", "f", "at line 3. ModuleNotFoundError"),
        ("import sys\nsys.exit(3)\n", "f", "at line 2. SystemExit"),
        ("", "", "has no estimator"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(text, name, words):
    Path("mine.py").write_text(text)
    with pytest.raises(EstimatorError, match=words):
        estimators.create(f"mine.py:{name}", 1600, 50)


def test_a_name_is_lent_only_within_its_block_and_hides_no_other():
    class ekf(SlidingFit):
        pass

    with registry.named(ekf) as first, registry.named(ekf) as second, registry.named(fit) as third:
        assert (first, second, third) == ("ekf (2)", "ekf (3)", "least_squares")
        assert registry.find(first).own is ekf
        assert registry.find("ekf").__name__ == "Ekf"
    with pytest.raises(EstimatorError, match="no estimator called"):
        registry.find(first)
