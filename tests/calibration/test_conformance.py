import json
from pathlib import Path

import numpy as np
import pytest

import estimators
from calibration.conformance.plan import Setup
from calibration.conformance.suite import run_conformance


def conformance(method, nominal, rate, classes, snr_db=None):
    return run_conformance(
        method, lambda: estimators.create(method, rate, nominal), Setup(nominal, rate, nominal, snr_db), classes
    )


@pytest.mark.parametrize("nominal", [50, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "rate", [1537.3, *(pytest.param(rate, marks=pytest.mark.slow) for rate in (1000, 4800, 7142.857))]
)
def test_each_estimator_passes_its_classes(nominal, rate):
    assert conformance("p-class", nominal, rate, "P").passed
    assert conformance("m-class", nominal, rate, "M").passed
    both = conformance("pm-class", nominal, rate, "PM")
    assert both.verdicts() == {"P": True, "M": True}
    assert max(check.share_of_limit for check in both.checks if check.quantity in ("TVE", "FE", "RFE")) <= 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("nominal", "report_rate"), [(50, 25), (60, 20)])
def test_m_class_passes_at_low_report_rates(nominal, report_rate):
    setup = Setup(nominal, 480, report_rate)
    assert run_conformance(
        "m-class", lambda: estimators.create("m-class", 480, nominal, 3, report_rate), setup, "M"
    ).passed


@pytest.mark.slow
@pytest.mark.parametrize(("nominal", "rate"), [(50, 1250), (60, 1733.3)])
@pytest.mark.parametrize("performance_class", "PM")
def test_the_kalman_presets_pass_their_own_class(pmu, performance_class, nominal, rate):
    options = (
        "--nominal-frequency",
        nominal,
        "--sample-rate",
        rate,
        f"--set=tuning.preset=class-{performance_class.lower()}",
    )
    out = pmu("conformance", "--estimator", "ukf-recurrence", *options).out
    assert [line for line in out.splitlines() if ": PASS" in line] == [f"Class {performance_class}: PASS"]


@pytest.mark.slow
def test_pm_class_passes_with_80_db_noise():
    assert conformance("pm-class", 50, 6400, "PM", snr_db=80).passed


class Planted:
    """A passing estimator with one fault added."""

    def __init__(self, fault):
        self.stream, self.fault, self.held = estimators.create("p-class", 1000, 50), fault, None

    def process(self, block):
        reports, fault = self.stream.process(block), self.fault
        if fault in ("frequency", "rocof", "vb_rms", "v1_angle", "time"):
            reports[fault] += {"frequency": 0.006, "rocof": 0.5, "vb_rms": 3, "v1_angle": 0.7, "time": 0.006}[fault]
        elif fault == "nan":
            reports["frequency"][reports["time"] == 1.5] = np.nan
        elif fault == "missing":
            reports = reports[np.abs(reports["time"] - 1.5) > 0.05]
        elif fault == "late":
            joined = reports if self.held is None else np.concatenate([self.held, reports])
            reports, self.held = joined[:-1], joined[-1:]
        elif len(reports) > 9:
            rms = reports["v1_rms"].copy()
            reports["v1_rms"][4:] += (
                0.08 * (rms[4:] - rms[:-4]) if fault == "overshoot" else -0.3 * (rms[4:] - rms[:-4])
            )
        return reports


@pytest.mark.parametrize(
    ("fault", "test", "quantity"),
    [
        ("frequency", "Frequency range", "FE"),
        ("rocof", "Harmonics", "RFE"),
        ("vb_rms", "Magnitude", "TVE"),
        ("v1_angle", "Frequency ramp", "TVE"),
        ("time", "Step of +10°", "Delay"),
        ("nan", "Phase modulation", "FE"),
        ("missing", "Amplitude modulation", "TVE"),
        ("late", "Latency", "Latency"),
        ("overshoot", "Step of +10 %", "Overshoot"),
        ("slow", "Step of -10 %", "TVE response"),
    ],
)
@pytest.mark.mostly_slow(every=3)
def test_a_planted_fault_fails_its_test(fault, test, quantity):
    result = run_conformance("planted", lambda: Planted(fault), Setup(50, 1000, 50), "P")
    assert (test, quantity) in {(check.test, check.quantity) for check in result.checks if not check.passed}
    assert not result.passed


@pytest.mark.slow
def test_the_command_fails_p_class_on_out_of_band_tones_and_writes_a_self_contained_report(pmu):
    arguments = ("conformance", "--estimator", "p-class", "--sample-rate", 1000)
    assert pmu(*arguments).out.endswith("Class P: PASS\n")
    result = json.loads(pmu(*arguments, "--class", "M", "--json", "--report", "r.html", status=1).out)
    assert {check["test"] for check in result["checks"] if not check["passed"]} == {"Out-of-band tone"}
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.count("<svg") > 20
    assert "http" not in page
    assert "certifies no hardware" in page
