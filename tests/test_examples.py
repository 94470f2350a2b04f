"""Every script in examples runs, and prints what its signal's formula says."""

import runpy
import sys

import pytest

from tests.support.common import ROOT

EXAMPLES = ROOT / "examples"
PRINTED = {
    "bench": "Va: gain 1.0120",
    "file_to_plot": "cause downstream",
    "history": "under-frequency",
    "ipdft": "Class P: PASS",
    "kalman": "Worst of the good reports: 0.",
    "live": "sag has ended after 0.41 s",
    # Three phases of 170 V and 14 A at their peaks, 0.3 rad apart.
    "own_samples": "59.980 Hz, 3411 W\nsag on B for 0.1",
    "sweep": "IpDFT, 6 cycles",
}


def test_none_is_left_out():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == set(PRINTED)


@pytest.mark.mostly_slow(every=2)
@pytest.mark.parametrize("name", PRINTED)
def test_it_runs(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert PRINTED[name] in capsys.readouterr().out
