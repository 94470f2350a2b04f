"""Finds users' estimators in a Python file, and in installed packages."""

import codecs
import functools
import hashlib
import importlib.util
import sys
import traceback
import types
from pathlib import Path

from estimators.errors import EstimatorError
from estimators.own.declared import Own, Recursive, as_own, is_own
from estimators.own.supervision import describe_raised

GROUP = "desktop_pmu.estimators"


def split_file_name(text: str) -> tuple[str, str] | None:
    """The file and the name in "FILE.py:NAME" or "FILE.py", and None for any other text."""
    file, _, name = text.rpartition(":")
    return (text, "") if text.lower().endswith(".py") else (file, name) if file.lower().endswith(".py") else None


def from_file(file: str, name: str) -> Own:
    """Runs the file. Without a name, it must hold just one estimator."""
    values = _run(Path(file).expanduser())
    names = [key for key, value in values.items() if is_own(value) and value is not Recursive]
    if not name and len(names) == 1:
        name = names[0]
    if name in values:
        return as_own(values[name], f"{name} in {file}")
    if not names:
        raise EstimatorError(f"{file} has no estimator. Put @estimators.windowed(cycles=3) over a function.")
    problem = f"has nothing called {name!r}" if name else "has several estimators"
    raise EstimatorError(f"{file} {problem}. Name one as {file}:{names[0]}, from: {', '.join(names)}.")


@functools.cache
def installed(taken: frozenset[str]) -> tuple[dict[str, Own], dict[str, str]]:
    """The plug-ins that work, and a sentence for each of the others, by their names. `taken` names are refused."""
    from importlib import metadata

    found: dict[str, Own] = {}
    broken: dict[str, str] = {}
    for point in metadata.entry_points(group=GROUP):
        try:
            if point.name in taken or point.name in found:
                raise EstimatorError("Another estimator has that name")
            found[point.name] = as_own(point.load(), point.value)
        except (Exception, SystemExit) as error:
            cause = str(error).rstrip(".") if isinstance(error, EstimatorError) else describe_raised(error)
            package = point.dist.name if point.dist else "an unknown package"
            broken[point.name] = f"The estimator plug-in {point.name} of {package} cannot be used. {cause}."
    return found, broken


def _run(path: Path) -> dict[str, object]:
    """From its source each time, because cached bytecode misses an edit within the same second."""
    try:
        source, whole = _decoded(path.read_bytes()), path.resolve()
    except OSError as error:
        raise EstimatorError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    module = types.ModuleType(f"pmu_own_{hashlib.sha256(bytes(whole)).hexdigest()[:12]}")
    # As for a script, it can import the files beside it. Dataclasses and Numba look the module up by its name.
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(whole.parent) not in sys.path:
        sys.path.append(str(whole.parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [getattr(error, "lineno", None), *(each.lineno for each in frames if each.filename == str(path))]
        cause = str(error).rstrip(".") if isinstance(error, EstimatorError) else describe_raised(error)
        raise EstimatorError(
            f"{path} cannot be loaded{f', at line {lines[-1]}' * bool(lines[-1])}. {cause}."
        ) from error
    return vars(module)


def _decoded(source: bytes) -> str:
    """Python itself would refuse what PowerShell and older editors write."""
    if source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return source.decode("utf-16", "replace")
    try:
        return importlib.util.decode_source(source)
    except (SyntaxError, UnicodeError):
        return source.decode("cp1252", "replace")
