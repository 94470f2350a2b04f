"""Files of the kinds that users bring, with answers that were worked out apart from this program."""

import json

import pytest

from tests.support.common import CAPTURES, good, read_reports

INPUTS = CAPTURES.parent / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text(encoding="utf-8")) if INPUTS.is_dir() else [{"file": ""}]
# Nothing in it tells its voltages from its currents.
MUST_ASK = "packed_cell.csv"
# These move by a quarter within the answer's window. The first does as its fault sets in, which `initial` leaves out.
RESTLESS_CURRENTS = {"ct-sel311l-1991": 0.08, "pl4-atp": 0.08}


@pytest.mark.skipif(not INPUTS.is_dir(), reason="the sample inputs are not in ../shared/inputs")
@pytest.mark.parametrize("answer", EXPECTED, ids=lambda answer: answer["file"])
def test_each_gives_its_answer_with_no_options(pmu, answer):
    path = INPUTS / answer["file"]
    if answer["file"] == MUST_ASK:
        assert "3,4,5 or 7,8,9 would fit" in pmu("analyze", path, status=2).err
        return
    summary = json.loads(pmu("analyze", path, "--json", "--reports", "r.csv").out)
    found, (start, end) = summary["initial"], answer.get("window_s", (0, summary["duration"]))
    if start:
        reports = good(read_reports("r.csv"))
        found = {name: reports[name][(reports["time"] >= start) & (reports["time"] <= end)].mean() for name in found}
    event, frequency = answer["first_event"], answer["frequency"]
    clean_s = min(end - start, event["start"] if event and event["start"] > 0.025 else end)
    assert found["frequency"] == (frequency and pytest.approx(frequency, abs=0.1 if clean_s < 0.15 else 0.01))
    measured = [found[f"v{phase}_rms"] for phase in "abc"[: len(summary["channels"])]]
    assert measured == (pytest.approx(answer["rms"], rel=0.005, abs=1e-3) if answer["rms"] else [None] * 3)
    assert summary["channels"] == answer.get("channels", summary["channels"])
    assert summary["unit"] == answer.get("unit", "V")
    if "nominal_voltage" in answer:
        assert summary["nominal_voltage"] == pytest.approx(answer["nominal_voltage"], rel=0.005)
    if "current_rms" in answer:
        assert summary["current_channels"] == answer.get("current_channels", summary["current_channels"])
        within = RESTLESS_CURRENTS.get(answer["file"].partition("/")[0], 0.005)
        assert [found[f"i{phase}_rms"] for phase in "abc"] == pytest.approx(answer["current_rms"], rel=within)
    if not event:
        assert summary["events"] == []
        return
    first, slack = summary["events"][0], 1.5 / frequency
    assert (first["kind"], first["start"]) == (event["kind"], pytest.approx(event["start"], abs=slack))
    assert first["phases"] == event.get("phases", first["phases"])
    if event["extreme_pu"] is not None:
        assert first["duration"] == (event["duration"] and pytest.approx(event["duration"], abs=slack))
        assert first["extreme_pu"] == pytest.approx(event["extreme_pu"], abs=0.03)
