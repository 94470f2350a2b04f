"""Loads what installed packages offer by entry point. A broken one is named, and stops nothing else."""

import traceback
from collections.abc import Callable, Collection
from typing import Any, Generic, NamedTuple, TypeVar

from drivers.errors import InputError

_Part = TypeVar("_Part")


class Plugins(NamedTuple, Generic[_Part]):
    working: dict[str, _Part]
    broken: dict[str, str]
    """A sentence for each, by its name."""


def load_plugins(kind: str, taken: Collection[str], check: Callable[[str, Any], _Part]) -> Plugins[_Part]:
    """Those of the group `desktop_pmu.KINDs`. `check` takes a name and its object, and may raise InputError."""
    from importlib import metadata

    found = Plugins[_Part]({}, {})
    for point in metadata.entry_points(group=f"desktop_pmu.{kind}s"):
        try:
            if point.name in taken or point.name in found.working:
                raise InputError(f"Another {kind} has that name.")
            found.working[point.name] = check(point.name, point.load())
        except (Exception, SystemExit) as error:
            package = point.dist.name if point.dist else "an unknown package"
            cause = str(error) if isinstance(error, InputError) else describe_fault(error)
            found.broken[point.name] = f"The {kind} plug-in {point.name} of {package} cannot be used. {cause}"
    return found


def describe_fault(error: BaseException, code: Any = None) -> str:
    """A sentence about an error in a plug-in, with its innermost line in the file of the function `code`."""
    file = getattr(getattr(code, "__code__", None), "co_filename", None)
    lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == file]
    text = str(error).strip().partition("\n")[0].rstrip(".")[:300]
    place = f", at line {lines[-1]} of {file}" if lines else ""
    return f"{type(error).__name__}{f': {text}' * bool(text)}{place}."
