"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import estimators
import pmu_app
from tests.support.common import ROOT, needs_window
from tests.support.line_faults import simulate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(name, language=""):
    return re.findall(rf"\n\n```{language}\n(.*?)```", (ROOT / "docs" / name).read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, heading in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
        if heading:
            assert f"# {heading.replace('-', ' ')}\n" in (page.parent / target).read_text(encoding="utf-8").lower()


@needs_window
def test_the_examples_run(pmu, capsys):
    exec(blocks("library.md", "python")[0])
    assert float(capsys.readouterr().out) == pytest.approx(50.1, abs=1e-5)
    for line in [
        *blocks("commands.md")[0].splitlines(),
        blocks("modes.md")[0].splitlines()[0],
        blocks("calibration.md")[0].splitlines()[0],
    ]:
        pmu(*shlex.split(line)[1:])
    Path("s.toml").write_text(blocks("scenarios.md", "toml")[0], encoding="utf-8")
    Path("c.toml").write_text(blocks("commands.md", "toml")[0], encoding="utf-8")
    assert "sag on B from 2.0" in pmu("analyze", "sim:s.toml").out
    Path("load.toml").write_text(blocks("scenarios.md", "toml")[1], encoding="utf-8")
    assert "cause downstream" in pmu("analyze", "sim:load.toml").out
    Path("l.toml").write_text(blocks("power-quality.md", "toml")[0], encoding="utf-8")
    assert "our planning level: INCOMPLETE" in pmu("analyze", "sim:s.toml", "--standard", "l.toml").out
    Path("line.toml").write_text(blocks("faults.md", "toml")[0], encoding="utf-8")
    assert "km of 120 km" in pmu("analyze", simulate().save("f.csv"), "--config", "line.toml").out
    assert "by mmae" in pmu("analyze", "sim:s.toml", "--config", "c.toml").out


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["../README.md", "python.md", "own-estimators.md", "plugins.md", "modes.md", "power-quality.md"]
)
def test_the_python_pages_run(pmu, page):
    pmu("simulate", "feeder", "fault.cfg")
    names, examples = {"__name__": "page"}, blocks(page, "python")
    assert examples
    for example in examples:
        exec(example, names)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    assert [name for name in (*pmu_app.__all__, *estimators.__all__) if not re.search(rf"`{name}[`(]", text)] == []
