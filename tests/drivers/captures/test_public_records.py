import json
import re
from pathlib import Path

import numpy as np
import pytest

from estimators import Quality
from tests.support.common import CAPTURES, good, needs_captures, read_reports, read_rows

EXPECTED = json.loads((CAPTURES / "expected.json").read_text(encoding="utf-8")) if CAPTURES.is_dir() else []


@needs_captures
@pytest.mark.parametrize("record", [each for each in EXPECTED if "rms" in each], ids=lambda each: each["name"])
def test_public_records_give_their_answers_with_no_options(pmu, record):
    summary = json.loads(pmu("analyze", CAPTURES / record["name"] / record["file"], "--json", "--reports", "r.csv").out)
    assert summary["channels"] == record["channels"]
    start, end = record["window_s"]
    reports = np.atleast_1d(read_reports("r.csv"))
    reports = reports[(reports["time"] >= start) & (reports["time"] <= end)]
    # The last reports may already feel the fault that ends the quiet stretch.
    assert not np.any(reports["quality"][:-2] == Quality.DISTURBED)
    assert "clipping" not in [event["kind"] for event in summary["events"]]
    reports = good(reports)
    assert reports["frequency"].mean() == pytest.approx(record["frequency"], abs=0.1 if end - start < 0.15 else 0.01)
    assert [reports[f"v{phase}_rms"].mean() for phase in "abc"[: len(record["rms"])]] == pytest.approx(
        record["rms"], rel=0.005
    )
    sags = [event for event in summary["events"] if event["kind"] == "sag"]
    if "first_event" not in record:
        assert not sags
        return
    expected, slack = record["first_event"], 1.5 / record["frequency"]
    assert sags[0]["start"] == pytest.approx(expected["start"], abs=slack)
    assert sags[0]["duration"] == (expected["duration"] and pytest.approx(expected["duration"], abs=slack))
    assert sags[0]["extreme_pu"] == pytest.approx(expected["extreme_pu"], abs=0.03)
    assert not {"under-frequency", "over-frequency", "rocof"} & {event["kind"] for event in summary["events"]}


@needs_captures
def test_public_records_without_an_answer_say_why(pmu):
    def analyse(name, status=0):
        (record,) = [each for each in EXPECTED if each["name"] == name]
        result = pmu("analyze", CAPTURES / name / record["file"], "--json", status=status)
        return result.err if status else json.loads(result.out)

    assert "holds 186 of 45600 samples, too few" in analyse("cff-truncated", 2)
    assert re.search(r"has (49.\d+|50) values a second.*not a waveform", analyse("csv-pqopen-rms-only", 2))
    fast = analyse("ct-sepam-78hz")
    assert (fast["line_to_line"], fast["good_reports"]) == (True, 0)
    for name in ("ct-binary32-dead", "ct-1991-gaps-dead"):
        dead = analyse(name)
        assert dead["frequency"]["mean"] is None
        assert any("No voltage is present" in warning for warning in dead["warnings"])
    assert dead["start_utc"].startswith("2015-09-17")
    assert [event["kind"] for event in dead["events"]] == ["data-loss"] * 5


@needs_captures
def test_analyze_and_monitor_agree_on_the_275_kv_fault(pmu):
    path = CAPTURES / "ct-275kv-reclose/test1.cfg"
    pmu("analyze", path, "--reports", "a.csv", "--events", "ae.csv")
    pmu("monitor", path, "--headless", "--speed", 20, "--reports", "m.csv", "--events", "me.csv")
    assert Path("a.csv").read_bytes() == Path("m.csv").read_bytes()
    assert Path("ae.csv").read_bytes() == Path("me.csv").read_bytes()
    reports = read_reports("a.csv")
    while_open = reports[(reports["time"] > 1.5) & (reports["time"] < 6)]
    assert not while_open["quality"].any()
    assert np.abs(while_open["frequency"] - 49.887).max() < 0.025
    assert all(int(row["utc"][20:26]) % 20_000 == 0 for row in read_rows("a.csv"))
