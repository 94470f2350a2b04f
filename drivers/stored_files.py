"""Versioned TOML files (settings, scenarios, profiles), checked by a model and replaced atomically."""

import contextlib
import difflib
import os
import tomllib
import typing
from collections.abc import Callable, Iterator, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any, TypeVar

import pydantic
import tomli_w
from pydantic.fields import FieldInfo

from drivers.errors import InputError, file_errors
from drivers.plain_text import with_stray_bytes_decoded
from drivers.text_files import read_small_text

FORMAT_VERSION = 1
_LIMIT_BYTES = 4 << 20
# By pydantic's type of error, or by the first word of that.
_DEMANDS = {
    "greater_than": "be above {gt}",
    "greater_than_equal": "be at least {ge}",
    "less_than": "be below {lt}",
    "less_than_equal": "be at most {le}",
    "literal": "be {expected}",
    "string_too_long": "have at most {max_length} characters",
    "too_long": "have at most {max_length} values",
    "too_short": "have at least {min_length} value(s)",
    "finite": "be a finite number",
    "float": "be a number",
    "int": "be a whole number",
    "bool": "be true or false",
    "string": "be text, in quotes",
    "tuple": "be a list, in square brackets",
    "dict": "be a table of keys and values",
    "model": "be a table of keys and values",
    "datetime": "be a date and time, such as 2025-06-01T12:00:00Z",
}


class Table(pydantic.BaseModel):
    """A TOML table. An unknown key is an error, because it is most likely a misspelt one."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def declared_fields(cls) -> dict[str, FieldInfo]:
        """By their keys. A table may have more of them than its class states."""
        return cls.model_fields


_Table = TypeVar("_Table", bound=Table)


Naming = Callable[[str], str]
"""Gives the name by which a message calls the value with a dotted key."""


class InvalidValues(InputError):
    """Values that their model refuses. `problems` gives a sentence for each, and the message names them by key."""

    def __init__(self, origin: str, problems: Callable[[Naming], list[str]], location: tuple[str | int, ...]) -> None:
        super().__init__(f"{origin}: " * bool(origin) + " ".join(problems(str)))
        self.origin, self.problems = origin, problems
        self.location = location
        """The keys that lead to the first problem."""


def check_version(values: dict[str, Any], origin: Path, newest: int = FORMAT_VERSION) -> None:
    """Take the version out of the values. A file that a person wrote may leave it out."""
    version = values.pop("format_version", newest)
    if not any(version in (known, str(known)) for known in range(1, newest + 1)):
        raise InputError(
            f"{origin} has format_version {version!r}, and this release reads up to version {newest}. "
            "Update the program."
        )


def read_toml(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    try:
        values = tomllib.loads(read_small_text(path, _LIMIT_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write `name = value` lines, with a decimal point, "
            "text in straight quotes, and Windows paths in single quotes."
        ) from None
    check_version(values, path, newest)
    return values


def load_toml(model: type[_Table], path: Path) -> _Table:
    return validate(model, read_toml(path), str(path))


def validate(model: type[_Table], values: Mapping[str, Any], origin: str) -> _Table:
    try:
        return model.model_validate(values)
    except pydantic.ValidationError as error:
        found = error.errors()
        # A list with a bad item is also called too short, which would mislead.
        found = found[:1] + [problem for problem in found[1:] if problem["type"] != "too_short"]
        raise InvalidValues(
            origin, lambda naming: [_describe(model, problem, naming) for problem in found[:3]], found[0]["loc"]
        ) from None


def _describe(model: type[Table], problem: Any, naming: Naming) -> str:
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
    place = naming(key)
    if problem["type"] == "extra_forbidden":
        known = _keys_beside(model, problem["loc"])
        close = difflib.get_close_matches(str(problem["loc"][-1]).lower(), known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The keys here are: {', '.join(known)}."
        return f"{place} is not a known key. {hint}"
    if problem["type"] == "missing":
        return f"{place} is missing."
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
        # A check across the values of a table names them itself.
        if named := [word for word in message.split() if naming(f"{key}.{word}") != f"{key}.{word}"]:
            return " ".join(naming(f"{key}.{word}") if word in named else word for word in message.split()) + "."
        return f"{place}: {message}." if place else f"{message}."
    given, limits = problem["input"], {key: _plain(value) for key, value in problem.get("ctx", {}).items()}
    demand = _DEMANDS.get(problem["type"]) or _DEMANDS.get(problem["type"].partition("_")[0], "be of another kind")
    return f"{place} is {_shown(given)}, but it must {demand.format(**limits)}."


def _shown(given: Any) -> str:
    """An address or a table in the wrong place may hold a password."""
    if isinstance(given, int | float):
        return _plain(given)
    if isinstance(given, dict):
        return "a table"
    if isinstance(given, list | tuple) and any(isinstance(each, dict) for each in given):
        return "a list of tables"
    if not isinstance(given, str | list | tuple | date | time | None):
        return f"a {type(given).__name__}"
    return "an address" if "://" in repr(given) or "@" in repr(given) else repr(given)[:60]


def _plain(value: Any) -> str:
    return (
        f"{value:.12g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    )


def _keys_beside(model: type[Table], location: tuple[str | int, ...]) -> list[str]:
    for part in location[:-1]:
        if isinstance(part, str) and part in model.declared_fields():
            annotation = model.declared_fields()[part].annotation
            inner = (annotation, *typing.get_args(annotation))
            model = next(kind for kind in inner if isinstance(kind, type) and issubclass(kind, Table))
    return list(model.declared_fields())


def save_toml(table: Table, path: Path) -> None:
    values = {"format_version": FORMAT_VERSION, **table.model_dump(mode="json", exclude_none=True)}
    write_atomically(path, tomli_w.dumps(values))


def write_atomically(path: Path, text: str, is_private: bool = False, is_synced: bool = True) -> None:
    """Unless `is_synced`, it does not wait for the disk, and a power cut soon after may leave the file empty."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        if is_private and temporary != path:
            temporary.chmod(0o600)
        file.write(with_stray_bytes_decoded(text))
        file.flush()
        if is_synced and temporary.is_file():
            os.fsync(file.fileno())


def is_stream(path: Path) -> bool:
    """A pipe or a device, or standard output by its name, even where that leads to a file."""
    is_descriptor = path.is_symlink() and path.parent.resolve().parts[1:2] in (("dev",), ("proc",))
    return is_descriptor or (path.exists() and not path.is_file() and not path.is_dir())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a path to write. It takes the place of `path` only if no error occurs.

    A link stays, and its target is replaced. A pipe or a device is written as it is.
    """
    with file_errors("write", path):
        if not path.name or path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
        if is_stream(path):
            yield path
            return
        target = Path(os.path.realpath(path))
        temporary = target.with_name(f".{target.stem}.{os.getpid()}.part{path.suffix}")
        try:
            temporary.touch()
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def unless_held_open() -> Iterator[None]:
    """Windows neither replaces nor removes a file that another program has open. The caller tries again later."""
    try:
        yield
    except (InputError, PermissionError) as error:
        if not isinstance(error.__cause__ or error, PermissionError):
            raise


def check_writable(path: Path) -> None:
    """Fail before a long run rather than after it. Changes nothing."""
    with file_errors("write", path):
        existed = path.exists()
        path.open("ab").close()
        if not existed:
            path.resolve().unlink()
