"""`pmu benchmark`"""

import re
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from estimators.own.loading import split_file_name
from pmu_app.api import plots
from pmu_app.api.benchmarks import benchmark
from pmu_app.api.notices import PmuWarning
from pmu_app.cli import console
from pmu_app.cli.options import parse_value
from pmu_app.outputs.paths import check_outputs
from pmu_app.results.summary import known_values


def run(arguments: Namespace) -> int:
    entries = [_with_tuning(text) for text in arguments.estimators]
    files = [parts[0] for name, _ in entries if (parts := split_file_name(name))]
    check_outputs([arguments.table, arguments.plot], [*map(Path, files + (arguments.scenario or []))])
    if arguments.plot:
        try:
            plots.check_picture(arguments.plot)
        except ModuleNotFoundError:
            raise InputError("--plot needs matplotlib. Install it: pip install matplotlib") from None
    sweep = {key: _values(key, text) for key, text in arguments.sweep or ()}
    with console.interruptible(), console.progress_bar() as advance, warnings.catch_warnings():
        warnings.simplefilter("always", PmuWarning)
        warnings.showwarning = lambda message, *_, **__: console.say(str(message), is_warning=True)
        found = benchmark(
            entries, arguments.scenario or "steady", sweep,
            runs=arguments.runs, seed=arguments.seed, start=arguments.start, jobs=arguments.jobs, progress=advance,
        )  # fmt: skip
    if arguments.json:
        console.print_json({"rows": [known_values(row) for row in found.rows]})
    else:
        print(found)
    if arguments.table:
        found.save(arguments.table)
    if arguments.plot:
        found.plot(arguments.plot)
    return console.DONE


def _with_tuning(text: str) -> tuple[str, dict[str, Any]]:
    name, *pairs = re.split(r",\s*(?=\w+=)", text)
    return name, {key: parse_value(key, value) for key, _, value in (pair.partition("=") for pair in pairs)}


def _values(key: str, text: str) -> list[Any]:
    values = parse_value(key, f"[{text}]")
    return values if isinstance(values, list) else [parse_value(key, each.strip()) for each in text.split(",")]
