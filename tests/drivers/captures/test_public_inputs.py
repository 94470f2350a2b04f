"""Files of the kinds that users bring, with answers that were worked out apart from this program."""

import json

import pytest

from tests.support.common import CAPTURES, good, read_reports

FOLDERS = [CAPTURES.parent / name for name in ("inputs", "misread")]
ARE_THERE = all(folder.is_dir() for folder in FOLDERS)
EXPECTED = [
    answer | {"path": folder / answer["file"]}
    for folder in FOLDERS * ARE_THERE
    for answer in json.loads((folder / "expected.json").read_text(encoding="utf-8"))
] or [{"file": ""}]
# Nothing in it tells its voltages from its currents.
MUST_ASK = {"packed_cell.csv": "3,4,5 or 7,8,9 would fit"}
# These move by a quarter within the answer's window. The first does as its fault sets in, which `initial` leaves out.
RESTLESS_CURRENTS = {"ct-sel311l-1991": 0.08, "pl4-atp": 0.08}


@pytest.mark.skipif(not ARE_THERE, reason="the sample inputs are not in ../shared/inputs and ../shared/misread")
@pytest.mark.parametrize("answer", EXPECTED, ids=lambda answer: answer["file"])
def test_each_gives_its_answer_with_no_options(pmu, answer):
    path = answer["path"]
    if answer["file"] in MUST_ASK:
        assert MUST_ASK[answer["file"]] in pmu("analyze", path, status=2).err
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
    if answer["rms"]:
        assert measured == pytest.approx(answer["rms"], rel=0.005, abs=1e-3)
    elif not answer.get("may_ask"):
        assert set(measured) <= {None}
    if "v2_rms" in answer:
        assert read_reports("r.csv")["v2_rms"] == pytest.approx(answer["v2_rms"], abs=0.1)
    assert summary["channels"] == answer.get("channels", summary["channels"])
    assert summary["unit"] == answer.get("unit", "FS" if path.suffix == ".wav" else "V" if measured else "A")
    if "nominal_voltage" in answer:
        assert summary["nominal_voltage"] == pytest.approx(answer["nominal_voltage"], rel=0.005)
    if "current_rms" in answer:
        assert summary["current_channels"] == answer.get("current_channels", summary["current_channels"])
        within = RESTLESS_CURRENTS.get(answer["file"].partition("/")[0], 0.005)
        assert [found[f"i{phase}_rms"] for phase in "abc"] == pytest.approx(answer["current_rms"], rel=within)
    if not event:
        assert [each["kind"] for each in summary["events"]] == answer.get("true_events", [])
        return
    first, slack = next(each for each in summary["events"] if each["kind"] != "fault"), 1.5 / frequency
    assert (first["kind"], first["start"]) == (event["kind"], pytest.approx(event["start"], abs=slack))
    assert first["phases"] == event.get("phases", first["phases"])
    if event["extreme_pu"] is not None:
        assert first["duration"] == (event["duration"] and pytest.approx(event["duration"], abs=slack))
        assert first["extreme_pu"] == pytest.approx(event["extreme_pu"], abs=0.03)
