"""Faults as a user meets them: in the summary, the table of a folder and the report, and placed on the line."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import pmu_app
from tests.support.common import CAPTURES, needs_captures
from tests.support.fault_record import CT, END, FAULT_A, START, TRIP, write_fault_record
from tests.support.fault_trials import trial
from tests.support.line_faults import Case, simulate

SHARED = CAPTURES.parent
FAULTS = SHARED / "faults"
EXPECTED = json.loads((FAULTS / "expected.json").read_text()) if FAULTS.exists() else []


def line_file(line):
    Path("line.toml").write_text(tomli_w.dumps({"line": {key: float(value) for key, value in line.items()}}))
    return "line.toml"


@needs_captures
@pytest.mark.parametrize("number", range(4))
def test_the_records_with_exact_truth_give_it(pmu, number):
    truth = EXPECTED[number]
    far = ["--remote-end", FAULTS / truth["remote_end"]] if "remote_end" in truth else []
    summary = json.loads(
        pmu("analyze", FAULTS / truth["file"], "--json", "--config", line_file(truth["line"]), *far).out
    )
    (found,) = summary["faults"]
    assert (found["type"], found["direction"]) == (truth["type"], truth["direction"])
    assert (found["inception"], found["clearing"]) == pytest.approx((truth["inception"], truth["clearing"]), abs=0.003)
    assert found["current_rms"] == pytest.approx(truth["current_rms"], rel=0.005)
    assert abs(found["distance_km"] - truth["distance_km"]) < found["distance_bound_km"]
    assert (found["distance_bound_km"] > 8) == (truth["file"] == "high_resistance.cfg")
    assert (found["method"], summary["warnings"]) == ("two ends" if far else "one end", [])


@needs_captures
@pytest.mark.slow
def test_only_the_public_records_with_a_fault_have_one():
    """The types are model-labelled, from plots of the waveforms."""
    known = {
        "test1.cfg": ["CG"], "xtz.cfg": ["AG", "AG"], "3.cfg": ["BG"], "1991-ascii-sel.cfg": ["CG"],
        "F1_1B274run.pl4": ["BG"], "FAULT_GER_ZN_009_TYPE_ABCG_POSEXL000_ACT1200_REA0000_INC000.csv": ["ABC"],
    }  # fmt: skip
    found = {}
    for path in (each for folder in ("captures", "inputs", "misread") for each in (SHARED / folder).rglob("*.*")):
        if path.suffix.lower() not in (".dat", ".md", ".json"):
            try:
                found[path.name] = [each["type"] for each in pmu_app.analyze(path).faults]
            except pmu_app.InputError:
                continue
    assert len(found) > 30
    assert {name: types for name, types in found.items() if types} == known


@pytest.mark.slow
def test_seeded_faults_are_typed_and_placed():
    """The benchmark runs 500 others."""
    trials = [trial(seed) for seed in range(5000, 5030)]
    assert all(each.is_typed and abs(each.inception) < 0.5 and abs(each.clearing) < 0.5 for each in trials)
    assert sum(bool(each.two_ends) and abs(each.two_ends[0]) < 1 for each in trials) >= 28
    for name in ("one_end", "two_ends"):
        errors, bounds = np.abs([found for each in trials if (found := getattr(each, name))]).T
        assert (len(errors) >= 27, np.mean(errors < bounds) >= 0.9, np.median(bounds) < 4) == (True, True, True)


def placed(made, far=None, **line):
    keywords = {"line": made.case.line | line, "remote_end": far}
    (found,) = pmu_app.analyze(made.table(), sample_rate=made.case.rates[0], **keywords).faults
    return found


def test_a_high_resistance_defeats_one_end_and_not_two():
    made = simulate(place=0.85, earth_ohms=150, sources=(2 + 25j, 0.5 + 8j), km=60, trip=0.2, load_angle=1)
    alone, both = placed(made), placed(made, made.save("far.csv", 1))
    assert (alone["distance_km"], alone["distance_bound_km"], alone["method"]) == (None, None, None)
    assert "resistance" in alone["distance_note"]
    assert both["distance_km"] == pytest.approx(51, abs=0.6)


@pytest.mark.parametrize(("place", "far", "why"), [(-1, False, "behind this end"), (2, True, "beyond the far end")])
def test_a_fault_off_the_line_gets_no_distance(place, far, why):
    made = simulate(type="BC", place=place)
    found = placed(made, made.save("far.csv", 1) if far else None)
    assert (found["distance_km"], why in found["distance_note"]) == (None, True)


def test_a_fault_beyond_the_lines_length_or_without_its_zero_sequence_gets_no_distance():
    made = simulate(place=0.8)
    assert "beyond the far end" in placed(made, length_km=50)["distance_note"]
    assert "r0 and x0" in placed(made, r0=None, x0=None)["distance_note"]


def test_secondary_values_without_a_ratio_get_no_distance_until_they_are_scaled():
    made = simulate()
    made.ends[0] /= np.repeat([2000, 1200], 3)
    assert "no primary voltage" in placed(made)["distance_note"]
    scaled = pmu_app.analyze(made.save("r.csv"), line=made.case.line, scale=2000, current_scale=1200)
    assert scaled.faults[0]["distance_km"] == pytest.approx(48, abs=1)


@pytest.mark.parametrize("change", ["another load", "another ratio", "no fault"])
def test_a_far_record_that_does_not_fit_is_left_out_and_that_is_said(change):
    others = {
        "another load": {"load_angle": -12},
        "no fault": {"inception": 9, "trip": 9},
    }
    made, other = simulate(), simulate(**others.get(change, {}))
    other.ends[1][:, 3:] *= 2 if change == "another ratio" else 1
    found = placed(made, other.save("far.csv", 1))
    assert (found["method"], "far end's record was not used" in found["distance_note"]) == ("one end", True)
    assert found["distance_km"] == pytest.approx(48, abs=found["distance_bound_km"])


def test_a_far_record_of_the_same_type_at_another_place_is_doubted():
    found = placed(simulate(), simulate(place=0.9).save("far.csv", 1))
    assert "this end alone gives 4" in found["distance_note"]
    assert found["distance_km"] == pytest.approx(48, abs=found["distance_bound_km"])


def test_a_far_load_that_is_a_little_off_widens_the_bound():
    made = simulate()
    made.ends[1][:, 3:] *= 0.8
    found = placed(made, made.save("far.csv", 1))
    assert (found["method"], found["distance_km"]) == ("two ends", pytest.approx(48, abs=found["distance_bound_km"]))


def test_the_far_end_may_have_other_letters_reversed_currents_and_its_own_scale():
    made = simulate(type="CA", place=0.7)
    made.ends[1] = made.ends[1][:, [0, 2, 1, 3, 5, 4]] / np.repeat([1000, -1], 3)
    keywords = {"line": made.case.line, "remote_end": made.save("far.csv", 1, skipped=90), "remote": {"scale": 1000}}
    (found,) = pmu_app.analyze(made.save("near.csv"), **keywords).faults
    assert (found["method"], found["distance_km"]) == ("two ends", pytest.approx(84, abs=0.5))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--remote-end", "far.csv"], "needs the line's data"),
        (["--config", "line.toml", "--remote-end", "near.csv"], "names the near record"),
        (["--config", "line.toml", "--remote-end", "none.csv"], "The far end: "),
        (["--config", "line.toml", "--remote-end", "far.csv", "--events", "far.csv"], "far.csv"),
        (["--config", "line.toml", "--set", "line.x1=49.2"], "for each km"),
        (["--set", "line.length_km=120"], "needs r1 and x1"),
    ],
)
def test_mistakes_are_named(pmu, options, words):
    made = simulate(seconds=0.2)
    line_file(made.case.line)
    made.save("far.csv", 1)
    assert words in pmu("analyze", made.save("near.csv"), *options, status=2).err


@pytest.mark.parametrize("has_own_voltages", [False, True])
def test_the_faulted_circuit_is_chosen_unless_one_is_named(has_own_voltages):
    made, load = simulate(type="AB"), simulate(inception=9, trip=9).ends[0][:, 3:]
    parts = {
        "Bus V": made.ends[0][:, :3],
        "North I": 2 * load - 0.5 * made.ends[0][:, 3:],
        "South I": made.ends[0][:, 3:],
    }
    if has_own_voltages:
        parts = {"North V": parts.pop("Bus V"), "South V": made.ends[0][:, :3]} | parts
    table = {f"{name}{x}": values[:, at] for name, values in parts.items() for at, x in enumerate("abc")}
    # A relay's own magnitudes surge too.
    table |= {f"dI{number}": 9 * np.abs(made.ends[0][:, 3] - load[:, 0]) for number in (1, 2, 3)}
    summary = pmu_app.analyze(table, sample_rate=2000, anti_alias_filter=True).summary
    assert (summary["current_channels"][0], summary["faults"][0]["direction"], summary["warnings"]) == (
        "South Ia",
        "forward",
        [],
    )
    assert summary["channels"][0] == ("South Va" if has_own_voltages else "Bus Va")
    assert any("fault" in note for note in summary["notes"])
    named = pmu_app.analyze(table, sample_rate=2000, currents=[f"North I{x}" for x in "abc"])
    assert named.faults[0]["direction"] == "reverse"


def test_it_leads_the_summary_and_the_table_with_the_times_of_the_status_changes(pmu):
    lines = pmu("analyze", write_fault_record(), "--summary", "s.csv").out.splitlines()
    assert lines[1].split()[:3] == ["Fault", "BG,", "forward,"]
    assert any(f"<b>Trip</b> on after {1000 * (TRIP - START):.0f} ms" in line for line in lines)
    (row,) = csv.DictReader(Path("s.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (row["event_kind"], row["faults"], row["fault_type"]) == ("fault", "1", "BG")
    assert float(row["fault_current_rms"]) == pytest.approx(CT * FAULT_A, rel=0.005)
    changes = pmu_app.analyze("fault.cfg").faults[0]["status_changes"]
    assert [each["after_inception"] for each in changes] == pytest.approx([TRIP - START, END - START], abs=0.001)


def test_the_report_opens_with_plain_sentences_and_the_engineers_comment(pmu):
    made = simulate(Case(type="BCG", reclosure=0.6, seconds=0.8))
    pmu(
        "analyze",
        made.save("r.csv"),
        "--config",
        line_file(made.case.line),
        "--report",
        "r.html",
        "--comment",
        "<b>Ice",
    )
    page = Path("r.html").read_text(encoding="utf-8")
    story = page.partition('class="story">')[2].partition("</p>")[0]
    assert story.count(". ") == 3
    assert all(
        words in story for words in ("between phases B and C, and to earth", "along the 120 km line", "on again after")
    )
    assert (
        page.index("&lt;b&gt;Ice") < page.index("fault BCG") < page.index("The R–X plane") < page.index(">The record<")
    )
    assert "Residual" in page
