"""Versioned TOML files (settings, scenarios, profiles), checked by a model and replaced atomically."""

import contextlib
import difflib
import os
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic
import tomli_w

from drivers.errors import InputError, file_errors
from drivers.text_files import read_small_text

FORMAT_VERSION = 1
_LIMIT_BYTES = 4 << 20


class Table(pydantic.BaseModel):
    """A TOML table. An unknown key is an error, because it is most likely a misspelt one."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


_Table = TypeVar("_Table", bound=Table)


def check_version(values: dict[str, Any], origin: Path) -> None:
    """Take the version out of the values. A file that a person wrote may leave it out."""
    version = values.pop("format_version", FORMAT_VERSION)
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(
            f"{origin} has format_version {version!r}, and this release reads version {FORMAT_VERSION}. "
            "Update the program."
        )


def read_toml(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(read_small_text(path, _LIMIT_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write `name = value` lines, with a decimal point, "
            "text in straight quotes, and Windows paths in single quotes."
        ) from None
    check_version(values, path)
    return values


def load_toml(model: type[_Table], path: Path) -> _Table:
    return validate(model, read_toml(path), str(path))


def validate(model: type[_Table], values: Mapping[str, Any], origin: str) -> _Table:
    try:
        return model.model_validate(values)
    except pydantic.ValidationError as error:
        problems = [_describe(model, problem) for problem in error.errors()[:3]]
        raise InputError(f"{origin}: {' '.join(problems)}") from None


def _describe(model: type[Table], problem: Any) -> str:
    place = ".".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        known = _keys_beside(model, problem["loc"])
        close = difflib.get_close_matches(str(problem["loc"][-1]).lower(), known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The keys here are: {', '.join(known)}."
        return f"{place} is not a known key. {hint}"
    if problem["type"] == "missing":
        return f"{place} is missing."
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "value_error":
        return f"{place}: {message}." if place else f"{message}."
    return f"{place} is {repr(problem['input'])[:60]}, but {message.replace('Input', 'it', 1)}."


def _keys_beside(model: type[Table], location: tuple[str | int, ...]) -> list[str]:
    for part in location[:-1]:
        if isinstance(part, str):
            annotation = model.model_fields[part].annotation
            inner = (annotation, *typing.get_args(annotation))
            model = next(kind for kind in inner if isinstance(kind, type) and issubclass(kind, Table))
    return list(model.model_fields)


def save_toml(table: Table, path: Path) -> None:
    values = {"format_version": FORMAT_VERSION, **table.model_dump(mode="json", exclude_none=True)}
    write_atomically(path, tomli_w.dumps(values))


def write_atomically(path: Path, text: str) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a path to write. It takes the place of `path` only if no error occurs."""
    with file_errors("write", path):
        if not path.name or path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
        temporary = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
        try:
            temporary.touch()
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Fail before a long run rather than after it. Changes nothing."""
    with file_errors("write", path):
        existed = path.exists()
        path.open("ab").close()
        if not existed:
            path.unlink()
