"""`pmu devices`"""

from argparse import Namespace

from drivers.registry import discover
from pmu_app.cli import console
from pmu_app.engine.problems import printable
from pmu_app.jobs.plugins import broken_plugins


def run(arguments: Namespace) -> int:
    found, notes = discover()
    for note in notes:
        console.say(note)
    for text in broken_plugins():
        console.say(text, is_warning=True)
    commands = [
        " ".join([f'"{each.source}"' if " " in each.source else each.source, each.options]).strip() for each in found
    ]
    for command, each in zip(commands, found, strict=True):
        print(printable(f"{command:<{max(map(len, commands))}}  {each.description}"))
    return console.DONE
