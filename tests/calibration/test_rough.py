import functools
import json
from pathlib import Path

import numpy as np
import pytest

import estimators
from calibration.conformance import rough_report
from calibration.conformance.plan import Setup
from calibration.conformance.rough import judge_signal, run_rough
from calibration.conformance.rough_signals import KINDS, on_a_board

OTHERS = ("p-class", "m-class", "ukf-harmonic", "ukf-recurrence", "ukf-dc", "mmae", "kf-periodic", "kf-dual")


def figures(method, kind, setup, seed=77):
    return judge_signal(
        estimators.create(method, setup.sample_rate, setup.nominal_frequency, setup.phases), kind, setup, seed
    )


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
@pytest.mark.mostly_slow(every=4)
def test_no_estimator_misleads_and_pm_class_measures(kind):
    nominal = (50, 60)[KINDS.index(kind) % 2]
    setup = Setup(nominal, 4800, nominal)
    own = figures("pm-class", kind, setup)
    assert own.misleading_percent <= 2
    assert own.bounds_held_percent >= 90
    # The bounds count a furnace's faster flicker as interference, and the truth counts it as signal.
    assert own.bound_to_error <= 4 or kind.name == "Arc furnace"
    assert own.good_percent >= 90 or not kind.is_measurable
    assert own.worst_good_fe <= 0.01 or not kind.is_steady_tones
    for method in OTHERS:
        found = figures(method, kind, setup)
        assert found.misleading_percent <= 2, method
        assert found.bounds_held_percent >= 80, method


@pytest.mark.parametrize("phases", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
@pytest.mark.mostly_slow(every=8)
def test_no_estimator_misleads_on_a_board(kind, phases):
    nominal = (60, 50)[KINDS.index(kind) % 2]
    setup = on_a_board(kind, Setup(nominal, 4800, nominal), 77, phases)
    assert (setup.adc_bits, 1000 <= setup.sample_rate <= 2000) == (10, True)
    for method in ("pm-class", *OTHERS):
        found = figures(method, kind, setup)
        assert found.misleading_percent <= 2, method
        assert found.bounds_held_percent >= 80, method


class Flagging:
    """p-class, with one quality for all reports, and bounds that are far too narrow."""

    def __init__(self, quality, setup):
        self._quality, self._rate = quality, setup.sample_rate

    def process(self, block):
        reports = estimators.estimate(block, self._rate, 50, "p-class")
        reports["quality"] = self._quality
        reports["frequency_bound"] /= 10
        return reports


@pytest.mark.slow
def test_an_estimator_that_hides_its_flags_fails():
    result = run_rough("overconfident", functools.partial(Flagging, 0), Setup(50, 1000, 50), seeds=[1])
    checks = {check.signal: check for check in result.checks}
    assert not result.passed
    assert [checks[name].passed for name in ("Near tone", "Dead line", "Two grids", "Swings")] == [False] * 3 + [True]
    assert np.median([check.figures.bounds_held_percent for check in result.checks]) < 50
    assert not result.board_checks[-1].passed


@pytest.mark.slow
def test_an_estimator_that_has_no_good_reports_fails():
    result = run_rough("timid", functools.partial(Flagging, 64), Setup(50, 1000, 50), seeds=[1])
    assert not result.passed
    assert "PASS" not in rough_report.as_text(result)


@pytest.mark.slow
def test_the_command(pmu):
    found = json.loads(pmu("conformance", "--rough", "--sample-rate", 2000, "--json", "--report", "r.html").out)
    assert found["passed"]
    for table in ("rough", "rough_on_boards"):
        assert [row["signal"] for row in found[table]] == [kind.name for kind in KINDS]
    assert "Growing pair" in Path("r.html").read_text(encoding="utf-8")
    assert "Leave out" in pmu("conformance", "--rough", "--class", "P", status=2).err
