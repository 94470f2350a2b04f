"""Writes the manual's tables of options, settings and quantities from the code: `python -m docs.generate`."""

import contextlib
import io
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest import mock

from pmu_app.cli.arguments import parse_arguments
from pmu_app.quantities.catalogue import CATALOGUE
from pmu_app.quantities.quantity import Quantity, Shape, Use
from pmu_app.settings.declared import Setting, settings_in

FOLDER = Path(__file__).parent
_BLOCK = re.compile(r"(<!-- generated: (\w+) ?([\w ]*?) ?-->\n).*?(<!-- end -->)", re.S)
_OWN_GROUPS = ("positional arguments", "options")


def table(header: str, rows: Sequence[Sequence[str]]) -> str:
    cells = [header.split(", "), ["---"] * len(rows[0]), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in cells)


def _help(*command: str) -> str:
    text = io.StringIO()
    with mock.patch.dict(os.environ, COLUMNS="9999", NO_COLOR="1"), contextlib.redirect_stdout(text):  # noqa: SIM117
        with contextlib.suppress(SystemExit):
            parse_arguments([*command, "--help"])
    # The words for a long option begin on the next line.
    return re.sub(r"\n {6,}", "  ", text.getvalue())


def _commands() -> list[str]:
    return re.findall(r"^    (\w+)", _help(), re.M)


def _options(command: str) -> Iterator[tuple[str, str, str]]:
    """The group, the spelling and the meaning of each."""
    for group, lines in re.findall(r"^(\w[\w ]+):\n((?:  .*\n)+)", _help(command), re.M):
        for spelling, words in re.findall(r"^  (\S+(?: \S+)*) *(.*)", lines, re.M):
            if group != "sources" and not spelling.startswith(("-h", "--debug")):
                yield group, f"`{spelling}`", words[:1].upper() + words[1:]


def options(command: str) -> str:
    """Those that this command shares with no group of others."""
    own = [(spelling, words) for group, spelling, words in _options(command) if group in _OWN_GROUPS]
    return table("Argument, Meaning", own)


def shared(name: str) -> str:
    users: dict[tuple[str, str], list[str]] = {}
    for command in _commands():
        for group, spelling, words in _options(command):
            if group == name:
                users.setdefault((spelling, words), []).append(command)
    everyone = max(users.values(), key=len)
    rows = [
        (spelling, words + f" (only {', '.join(commands)})" * (commands != everyone))
        for (spelling, words), commands in users.items()
    ]
    return f"For {', '.join(f'`{each}`' for each in everyone)}.\n\n{table('Option, Meaning', rows)}"


def _setting_row(setting: Setting) -> tuple[str, str, str]:
    value = setting.default[0] if setting.is_list and setting.default else setting.default
    if value in (None, ()):
        default = setting.if_empty.partition(";")[0]
    else:
        default = (
            f"`{str(value).lower() if setting.kind is bool else f'{value:g}' if setting.kind is float else value}`"
        )
    choices = ": " + ", ".join(f"`{each}`" for each in setting.choices) if setting.choices else ""
    return f"`{setting.key.rpartition('.')[2]}`", setting.label + choices, default


def settings(section: str) -> str:
    return table("Key, Meaning, Default", [_setting_row(each) for each in settings_in(section)])


def _quantity_row(quantity: Quantity) -> list[str]:
    uses = {"stored": Use.STORED, "summary": Use.JSON, "intervals": Use.INTERVALS}
    places = {"trends": quantity.lane} | {name: use in quantity.uses for name, use in uses.items()}
    key = quantity.key.format(x="a", order=quantity.orders[0]) + " …" * (quantity.shape is not Shape.NUMBER)
    other_name = f" (`{quantity.field.format(x='a')}` in the {'intervals' if places['intervals'] else 'summary'})"
    where = ", ".join(name for name, is_there in places.items() if is_there) or "window"
    rules = [quantity.aggregation.value, quantity.flag_rule.description]
    return [f"`{key}`" + other_name * bool(quantity.field), quantity.unit, quantity.description, *rules, where]


def quantities(_: str) -> str:
    return table("Key, Unit, What it is, Over an interval, Flagged, Given in", list(map(_quantity_row, CATALOGUE)))


def renewed(page: str) -> str:
    """A block names the function that makes it, and that function's argument."""
    makers = {each.__name__: each for each in (options, shared, settings, quantities)}
    return _BLOCK.sub(lambda block: f"{block[1]}\n{makers[block[2]](block[3])}\n{block[4]}", page)


if __name__ == "__main__":
    for path in FOLDER.rglob("*.md"):
        path.write_text(renewed(path.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
