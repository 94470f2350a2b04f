"""Verdicts with their uncertainty, as found and as left, the profile's past, and the certificate."""

import json
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from calibration.verdicts import decide, worst_of
from drivers.simulated.bench import AdcErrors
from tests.support.near_limit import verdict_near_the_limit

BENCH = ("calibrate", "sim:bench", "--generator", "sim", "--sample-rate", 1600)


def run(pmu, *options, status=0):
    return json.loads(pmu(*BENCH, "--json", *options, status=status).out)


def edit(pattern, text):
    Path("p.toml").write_text(re.sub(pattern, text, Path("p.toml").read_text(), count=1, flags=re.M))


def test_the_decision_rule():
    found = [decide(error, 0.1, 1) for error in (-0.89, 0.95, -1.05, 1.11, math.nan)]
    assert found == ["pass", "indeterminate", "indeterminate", "fail", "incomplete"]
    assert [worst_of(found), worst_of(found[::4]), worst_of([])] == ["fail", "incomplete", "incomplete"]


@pytest.mark.slow
def test_few_of_the_devices_that_are_outside_the_limit_pass():
    found = [verdict_near_the_limit(seed) for seed in range(100)]
    outside, inside = ([verdict for is_outside, verdict in found if is_outside == side] for side in (True, False))
    assert outside.count("pass") < 0.025 * len(outside)
    assert inside.count("fail") < 0.025 * len(inside)
    assert min(inside.count("pass"), outside.count("fail")) > 0


def test_a_poor_reference_gives_no_pass_but_still_a_profile_and_limits_can_be_chosen(pmu):
    found = run(pmu, "--output", "p.toml", "--rms-uncertainty", 5)
    assert (found["as_left"]["verdict"], found["fit_agrees"], Path("p.toml").exists()) == ("indeterminate", True, True)
    verify = ("--verify", "--calibration", "p.toml", "--rms-uncertainty", 5)
    assert run(pmu, *verify, status=1)["verdict"] == "indeterminate"
    assert run(pmu, *verify, "--gain-limit", 6)["verdict"] == "pass"


def test_it_is_found_through_the_profile_in_use_so_that_drift_shows(pmu):
    first = run(pmu, "--output", "p.toml", "--transformer-ratio", 100)
    assert first["as_found"]["gain_error_percent"] == pytest.approx(
        [100 * (each - 1) for each in AdcErrors.gains], abs=0.01
    )
    assert (first["as_found"]["verdict"], first["as_left"]["verdict"]) == ("fail", "pass")
    assert run(pmu, "--verify", "--calibration", "p.toml")["as_found"]["verdict"] == "pass"
    edit(r"^gain = .*", f"gain = {1.012 / 1.004}")
    before = Path("p.toml").read_bytes()
    found = run(pmu, "--verify", "--calibration", "p.toml", status=1)
    assert found["as_found"]["gain_error_percent"] == pytest.approx([0.4, 0, 0], abs=0.01)
    assert (found["as_left"], Path("p.toml").read_bytes()) == (found["as_found"], before)
    out = pmu(*BENCH, "--calibration", "p.toml", "--output", "p.toml").out
    assert re.search(r"0\.(40|39)\d* ± \S+ % on Va", out)
    profile = tomllib.loads(Path("p.toml").read_text())
    assert [each["input"][0]["gain"] for each in profile["earlier"]] == [pytest.approx(1.012 / 1.004)]
    assert profile["channel"][0]["transformer_ratio"] == 100


def test_drift_shows_between_captures_of_other_names(pmu):
    options = ("--generator", "manual", "--reference-rms", 2, "--reference-frequency", 50, "--output", "p.toml")
    for name, gain, more in (("spring.csv", 1.01, ()), ("autumn.csv", 1.013, ("--calibration", "p.toml"))):
        t = np.arange(12_800) / 6400
        np.savetxt(
            name, np.c_[t, gain * 8**0.5 * np.cos(100 * np.pi * t)], delimiter=",", header="time,Va", comments=""
        )
        out = pmu("calibrate", name, *options, *more).out
    earlier = tomllib.loads(Path("p.toml").read_text())["earlier"]
    assert ([each["input"][0]["gain"] for each in earlier], "another" in out) == ([pytest.approx(1.01)], False)


def test_the_profile_of_another_device_is_not_lost(pmu):
    run(pmu, "--output", "p.toml")
    edit(r"^device = .*", 'device = "ni:Dev1"')
    before = Path("p.toml").read_bytes()
    assert "p.toml.bak" in pmu(*BENCH, "--output", "p.toml").err
    assert (Path("p.toml.bak").read_bytes(), "earlier" in Path("p.toml").read_text()) == (before, False)


@pytest.mark.parametrize("first", [None, ("--currents", "Ia,Ib,Ic", "--probe-ratio", 20), ("--transformer-ratio", 100)])
def test_what_a_new_profile_does_not_keep_is_saved_beside_it(pmu, first):
    Path("p.toml").write_text("notes")
    if first:
        run(pmu, "--output", "p.toml", *first)
    before = Path("p.toml").read_bytes()
    assert "p.toml.bak" in pmu(*BENCH, "--output", "p.toml").err
    assert Path("p.toml.bak").read_bytes() == before


def test_a_profile_in_use_with_too_few_inputs_stops_only_a_verification(pmu):
    run(pmu, "--output", "p.toml")
    Path("p.toml").write_text(Path("p.toml").read_text().rpartition("[[channel]]")[0])
    assert "2 channel(s)" in pmu(*BENCH, "--calibration", "p.toml", "--verify", status=2).err
    assert "as found without it" in pmu(*BENCH, "--calibration", "p.toml", "--output", "q.toml").err


def test_an_old_profile_or_one_of_another_frequency_is_warned_of(pmu):
    run(pmu, "--output", "p.toml")
    analyze = (
        "monitor",
        "sim:bench",
        "--headless",
        "--speed",
        "max",
        "--duration",
        1,
        "--sample-rate",
        1600,
        "--calibration",
        "p.toml",
    )
    assert "profile" not in pmu(*analyze).err
    edit(r"^date = .*", "date = 2016-03-01T00:00:00Z")
    edit(r"^frequency = .*", "frequency = 60")
    err = pmu(*analyze).err
    assert "was due on 2017-03-01" in err
    assert "another frequency: 60 Hz, not 50 Hz" in err


def test_a_clock_that_was_not_measured_leaves_the_verdict_incomplete(pmu):
    Path("s.toml").write_text("nominal_voltage = 2\nangles = [0, 0, 0]\nsnr_db = 80\n")
    pmu("simulate", "s.toml", "c.csv", "--duration", 1)
    options = ("calibrate", "c.csv", "--generator", "manual", "--reference-rms", 2, "--verify")
    assert pmu(*options, status=1).out.endswith("Verification: INCOMPLETE\n")
    assert pmu(*options, "--set", "laboratory.judges_clock=false").out.endswith("Verification: PASS\n")


def test_the_certificate_has_the_laboratorys_details_as_text_and_a_budget(pmu):
    Path("lab.toml").write_text('[laboratory]\nname = "<b>Volt & Co"\nrms_uncertainty_percent = 0.03\n')
    pmu(*BENCH, "--output", "p.toml", "--config", "lab.toml", "--report", "c.html")
    page = Path("c.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Volt &amp; Co" in page
    assert f"<td>Voltage reference</td><td>B</td><td>{0.03 / 1.96:.2g}</td><td>0.03</td>" in page
    assert all(words in page for words in ("not stated", "Decision rule", "no accreditation", "End of certificate"))


def test_the_whole_uncertainty_joins_the_signals_bound_and_the_calibrations(pmu):
    run(pmu, "--output", "p.toml", "--rms-uncertainty", 0.2, "--frequency-uncertainty", 10)
    result = pmu_app.analyze("sim:bench", duration=1, sample_rate=1600, calibration="p.toml")
    signal, profile, whole = result.summary["uncertainty"].values()
    assert profile == pytest.approx({"tve_percent": 0.2, "frequency": 5e-4}, rel=0.01)
    assert whole == pytest.approx({key: math.hypot(signal[key], profile[key]) for key in whole})
    assert "the calibration's 0.2 %" in repr(result)
