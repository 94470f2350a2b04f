"""No output may replace an input or another output, and each is tried before the run begins."""

import contextlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from drivers.errors import InputError, file_errors
from drivers.stored_files import check_writable, is_stream
from drivers.text_files import decode_text, read_head

# The first columns of the tables that we write, even after a spreadsheet has saved them again.
_OUR_TABLES = (
    ["time", "frequency", "rocof"],
    ["kind", "start", "duration"],
    ["utc", "seconds", "covered"],
    ["time", "utc", "point"],
    ["utc", "complete", "flagged"],
)
_TEXT_SUFFIXES = ("", ".csv", ".txt", ".log", ".tsv", ".tmp")
_FEW_NUMBERS = 20


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    for path in check_distinct(outputs, inputs):
        check_writable(path)


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> list[Path]:
    """Returns the outputs that are files, as opposed to pipes and devices."""
    wanted, taken = list(filter(None, outputs)), dict[object, Path]()
    sources = {_identity(path) for path in inputs if path} if wanted else set()
    for path in wanted:
        with file_errors("write", path):
            if path.exists() and not path.is_file() and not path.is_dir():
                continue
            if _identity(path) in sources:
                raise InputError(f"{path} is an input of this run, and would be overwritten. Choose another name.")
            if _identity(path) in taken:
                raise InputError(f"{path} is named for two outputs. Give each its own name.")
        taken[_identity(path)] = path
    return list(taken.values())


def check_table(path: Path | None) -> None:
    """A file that is there must be one of our tables, or too little to be a capture."""
    with file_errors("write", path):
        head = read_head(path, 4096) if path and path.is_file() and not is_stream(path) else b""
    if not path or not head:
        return
    text = decode_text(head)
    is_slight = len(head) < 4096 and b"\0\0" not in head and len(re.findall(r"\d+", text)) < _FEW_NUMBERS
    if re.findall(r"\w+", text)[:3] not in _OUR_TABLES and not (is_slight and path.suffix.lower() in _TEXT_SUFFIXES):
        raise InputError(f"{path} exists, and is no earlier log. It may be a capture, so choose another name.")


def check_page(path: Path | None) -> None:
    if path and path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} exists, and is no HTML page. Choose a name that ends in .html.")


def _identity(path: Path) -> object:
    """The same for every name of a file. Some network drives number no files."""
    with contextlib.suppress(OSError, ValueError):
        if (status := path.stat()).st_ino:
            return status.st_dev, status.st_ino
    with contextlib.suppress(OSError, ValueError):
        return os.path.normcase(os.path.realpath(path))
    return str(path)
