import json
from pathlib import Path

import numpy as np
import pytest

import estimators
from calibration.conformance.plan import Setup
from calibration.conformance.rough import judge_signal, run_rough
from calibration.conformance.rough_signals import KINDS

OTHERS = ("p-class", "m-class", "ukf-harmonic", "ukf-recurrence", "ukf-dc", "mmae", "kf-periodic", "kf-dual")


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_no_estimator_misleads_and_pm_class_measures(kind):
    nominal = (50, 60)[KINDS.index(kind) % 2]

    def figures(method):
        return judge_signal(estimators.create(method, 4800, nominal), kind, Setup(nominal, 4800, nominal), seed=77)

    own = figures("pm-class")
    assert own.misleading_percent <= 2
    assert own.bounds_held_percent >= 90
    assert own.bound_to_error <= 4
    assert own.good_percent >= 90 or not kind.is_measurable
    assert own.worst_good_fe <= 0.01 or not kind.is_steady_tones
    for method in OTHERS:
        found = figures(method)
        assert found.misleading_percent <= 2, method
        assert found.bounds_held_percent >= 80, method


class Overconfident:
    def process(self, block):
        reports = estimators.estimate(block, 1000, 50, "p-class")
        reports["quality"] = 0
        reports["frequency_bound"] /= 10
        return reports


def test_an_estimator_that_hides_its_flags_fails():
    result = run_rough("overconfident", Overconfident, Setup(50, 1000, 50), seeds=[1])
    checks = {check.signal: check for check in result.checks}
    assert not result.passed
    assert (checks["Near tone"].passed, checks["Swings"].passed) == (False, True)
    assert np.median([check.figures.bounds_held_percent for check in result.checks]) < 50


def test_the_command(pmu):
    found = json.loads(pmu("conformance", "--rough", "--sample-rate", 2000, "--json", "--report", "r.html").out)
    assert found["passed"]
    assert [row["signal"] for row in found["rough"]] == [kind.name for kind in KINDS]
    assert "Growing pair" in Path("r.html").read_text(encoding="utf-8")
    assert "Leave out" in pmu("conformance", "--rough", "--class", "P", status=2).err
