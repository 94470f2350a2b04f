"""Runs the command in this process, and reduces what it gives to names and kinds."""

import contextlib
import io
from pathlib import Path

from pmu_app.cli.main import main

DATED = "start_utc = 2025-01-02T03:04:05Z\nduration = 3\nsag = [{ start = 0.5, duration = 0.1, level_pu = 0.5 }]"


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        main([str(argument) for argument in arguments])
    return out.getvalue(), err.getvalue()


def shape(value):
    """The keys of a JSON value, and the kind of value under each."""
    if isinstance(value, dict):
        return {key: shape(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [shape(inner) for inner in value[:1]]
    return {int: "number", float: "number", str: "text", bool: "flag", type(None): None}[type(value)]


def header(path):
    return Path(path).read_text(encoding="utf-8-sig").partition("\n")[0].split(",")
