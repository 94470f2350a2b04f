"""The manual's examples give what it shows, its links lead somewhere, and its tables are those of the code."""

import re
import shlex
from pathlib import Path

import pytest

import estimators
import pmu_app
from docs.generate import renewed
from drivers.stored_files import Table
from pmu_app.cli.arguments import parse_arguments
from pmu_app.cli.main import main
from pmu_app.settings.model import Settings
from tests.support.common import ROOT, needs_window
from tests.support.line_faults import simulate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}
NUMBER = re.compile(r"[-+]?\d+\.\d+")


def text_of(name):
    return next(text for page, text in TEXTS.items() if page.name == name)


def blocks(name, language=""):
    fenced = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", text_of(name), re.S | re.M)
    return [body for kind, body in fenced if kind == language]


def pages_with(language):
    return sorted({page.name for page in PAGES if blocks(page.name, language)})


def arguments(line):
    return shlex.split(line.removeprefix("$ "), comments=True)[1:]


def is_like(shown, printed):
    """Another machine may round the last digit differently."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return all(abs(float(a) - float(b)) < 1.5 * 10.0 ** -len(a.partition(".")[2]) for a, b in pairs)


def assert_printed(shown, output):
    missing = [line for line in shown if line != "…" and not any(is_like(line, each) for each in output.splitlines())]
    assert not missing, output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_commands_and_generated_tables(page):
    for path, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), path
        if heading:
            titles = re.findall(r"^#+ (.*)", TEXTS[target], re.M)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], path
    for line in re.findall(r"^ *(pmu [a-z]+ .*)", "".join(blocks(page.name)).replace("\\\n", ""), re.M):
        parse_arguments(arguments(line))
    assert renewed(TEXTS[page]) == TEXTS[page], "Run: python -m docs.generate"


def test_every_page_and_picture_is_linked():
    linked = {Path(path).name for text in TEXTS.values() for path in re.findall(r"\]\(([^)#]+)", text)}
    assert {path.name for path in (*PAGES, *(ROOT / "docs").rglob("*.png"))} <= linked


@pytest.mark.slow
@pytest.mark.parametrize("name", pages_with("console"))
def test_a_guide_shows_what_its_commands_print(name, capsys):
    for block in blocks(name, "console"):
        for line, shown in re.findall(r"^(\$ .*)\n((?:[^$].*\n)*)", block, re.M):
            status = main(arguments(line))
            assert_printed(shown.splitlines(), "".join(capsys.readouterr()))
            assert status == shown.endswith("FAIL\n")


@needs_window
def test_the_examples_of_files_are_accepted(pmu):
    pmu(*arguments(blocks("modes.md")[0].splitlines()[0]))
    Path("s.toml").write_text(blocks("scenarios.md", "toml")[0], encoding="utf-8")
    Path("c.toml").write_text(blocks("settings.md", "toml")[0], encoding="utf-8")
    assert "sag on B from 2.0" in pmu("analyze", "sim:s.toml").out
    Path("load.toml").write_text(blocks("scenarios.md", "toml")[1], encoding="utf-8")
    assert "cause downstream" in pmu("analyze", "sim:load.toml").out
    Path("l.toml").write_text(blocks("power-quality.md", "toml")[0], encoding="utf-8")
    assert "our planning level: INCOMPLETE" in pmu("analyze", "sim:s.toml", "--standard", "l.toml").out
    Path("line.toml").write_text(blocks("analyse-a-record.md", "toml")[0], encoding="utf-8")
    assert "km of 120 km" in pmu("analyze", simulate().save("f.csv"), "--config", "line.toml").out
    pmu("calibrate", "sim:bench", "--generator", "sim", "--output", "bench.toml")
    assert "by mmae" in pmu("analyze", "sim:s.toml", "--config", "c.toml").out


@pytest.mark.slow
@pytest.mark.parametrize("name", pages_with("python"))
def test_the_python_examples_run(pmu, name, capsys):
    pmu("simulate", "feeder", "fault.cfg", "--duration", 15)
    names = {"__name__": "page"}
    for example in blocks(name, "python"):
        exec(example, names)
    assert_printed("".join(blocks(name, "text")).splitlines(), capsys.readouterr().out)


def test_the_reference_has_every_public_name():
    text = text_of("library.md")
    assert [name for name in (*pmu_app.__all__, *estimators.__all__) if not re.search(rf"`{name}[`(]", text)] == []


def test_the_reference_has_every_setting_and_command(capsys):
    def keys(table):
        for name, field in table.declared_fields().items():
            is_table = isinstance(field.default_factory, type) and issubclass(field.default_factory, Table)
            yield from keys(field.default_factory) if is_table else [name]

    assert [key for key in keys(Settings) if not re.search(rf"`{key}[` ]", text_of("settings.md"))] == []
    with pytest.raises(SystemExit):
        parse_arguments(["--help"])
    commands = re.findall(r"^    (\w+)", capsys.readouterr().out, re.M)
    assert len(commands) > 10
    assert [name for name in commands if f"pmu {name}" not in text_of("commands.md")] == []
