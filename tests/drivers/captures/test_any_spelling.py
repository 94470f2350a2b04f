"""However a known signal is written, the result is right or a question, and never wrong."""

import json
from pathlib import Path

import pytest

from pmu_app.cli.main import main
from tests.support.common import seeds
from tests.support.spellings import write_table


@pytest.mark.parametrize("seed", seeds("PMU_SPELLINGS", 200, quick=40))
@pytest.mark.mostly_slow(every=4)
def test_the_result_is_right_or_a_question(seed, capsys):
    truth = write_table(Path("t.csv"), seed)
    status = main(["analyze", "t.csv", "--json"])
    out, err = capsys.readouterr()
    if status:
        assert not truth.is_named, f"{err} {truth.description}"
        assert (status, "--channels" in err and "'CH1" in err) == (2, True), f"{err} {truth.description}"
        return
    summary = json.loads(out)
    initial, said = summary["initial"], f"{summary['channels']} {truth.description}"
    assert (summary["unit"], summary["line_to_line"]) == (truth.unit, False), said
    assert [initial[f"v{phase}_rms"] for phase in "abc"] == pytest.approx(truth.rms, rel=0.005), said
    assert initial["frequency"] == pytest.approx(truth.frequency, rel=2e-3 if truth.sag_s else 2e-4), said
    assert summary["nominal_voltage"] == pytest.approx(truth.rms[0], rel=0.005), said
    events = [(event["kind"], event["phases"]) for event in summary["events"] if event["kind"] != "unbalance"]
    assert events == [("sag", "B")] * bool(truth.sag_s), said
    if truth.sag_s:
        assert summary["events"][0]["start"] == pytest.approx(truth.sag_s, abs=1.5 / truth.frequency), said
        assert summary["events"][0]["extreme_pu"] == pytest.approx(0.61, abs=0.03), said
