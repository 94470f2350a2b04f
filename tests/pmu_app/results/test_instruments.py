"""The numbers behind the scope, the spectrum and the mean frequency, beside their formulas."""

import threading
import time

import numpy as np
import pytest

import pmu_app
from pmu_app.engine.right_of_way import expect_report, give_way
from pmu_app.results.mean_frequency import mean_frequency
from pmu_app.results.spectrum import spectrum_of
from tests.support.common import times, wave


@pytest.mark.parametrize("seconds", [0.2, 1, 5])
def test_a_spectrum_names_each_line_with_its_level(seconds):
    volts = wave(times(seconds), 50.23, harmonics=[(5, 0.04), (3.5, 0.01), (23, 0.001)], snr_db=80)[:, 0] + 40
    found = spectrum_of(volts, 6400, 50)
    assert [line.order for line in found.lines] == [1, 5, 0, 23]
    assert [line.frequency for line in found.lines] == pytest.approx(50.23 * np.array([1, 5, 3.5, 23]), abs=0.05)
    assert [line.rms for line in found.lines] == pytest.approx([230, 9.2, 2.3, 0.23], rel=0.01)
    assert found.decibels(found.lines[2].rms) == pytest.approx(-40, abs=0.05)
    volts[len(volts) // 3 :] *= 0.97
    assert {line.order for line in spectrum_of(volts, 6400, 50).lines if abs(line.frequency - 175.8) > 3} >= {1, 5}
    assert all(line.order or abs(line.frequency - 175.8) < 3 for line in spectrum_of(volts, 6400, 50).lines)
    volts[100] = np.nan
    assert spectrum_of(volts, 6400, 50) is None


@pytest.mark.parametrize("estimator", ["pm-class", "p-class", "kf"])
@pytest.mark.parametrize("phases", [1, 3])
def test_the_mean_frequency_lies_within_a_bound_that_shrinks(estimator, phases):
    t = times(14)
    # 50.07 Hz, with a wander of ±0.03 Hz at 0.2 Hz.
    turns = lambda t: 50.07 * t + 0.03 * np.sin(0.4 * np.pi * t) / (0.4 * np.pi)  # noqa: E731
    volts = wave(t, 0, shift=2 * np.pi * turns(t)[:, None], snr_db=55, seed=phases)[:, :phases]
    reports = pmu_app.analyze(volts, sample_rate=6400, estimator=estimator).reports
    bounds = []
    for count in (10, 50, 500):
        parts = [reports[end - count - 1 : end] for end in range(600, len(reports), 3)]
        means = [mean_frequency(part, 50, 50) for part in parts]
        true = [np.diff(turns(part["time"][[0, -1]]))[0] * 50 / count for part in parts]
        assert {mean.seconds for mean in means} == {count / 50}
        assert all(abs(mean.hertz - hertz) <= mean.bound for mean, hertz in zip(means, true, strict=True))
        bounds.append(np.median([mean.bound for mean in means]))
    assert bounds[2] < bounds[1] < bounds[0]
    assert bounds[1] < np.median(reports["frequency_bound"]) / 5 or estimator == "kf"


def test_the_mean_frequency_begins_after_the_last_flagged_report():
    t = times(3)
    reports = pmu_app.analyze(wave(t, shift=1.0 * (t[:, None] > 2)), sample_rate=6400).reports
    mean = mean_frequency(reports, 50, 50)
    assert (mean.hertz, mean.seconds) == (pytest.approx(50, abs=1e-5), pytest.approx(0.9, abs=0.06))


def test_drawing_waits_for_a_report_that_is_due_and_for_no_other(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "perf_counter", lambda: 100.0)
    monkeypatch.setattr(threading.Event, "wait", lambda event, seconds: waits.append(seconds))
    # It is far off, about to come, long overdue, and no longer expected.
    for due_s in (100.015, 100.002, 99.9, None):
        expect_report(due_s)
        give_way()
    assert waits == [pytest.approx(0.01)]
