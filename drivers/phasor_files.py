"""Tells files of phasors from files of samples, and reads the former. Their readers are imported late."""

import os
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.captures.files import File
    from drivers.phasors.stored import StoredPmu


def read_phasors(path: Path) -> "list[StoredPmu]":
    """Empty unless it is a file of phasors. Whatever is wrong with any other is said when it is opened."""
    return found[0].read_pmus(found[1]) if (found := _reader_of(path)) else []


def has_phasors(path: Path) -> bool:
    """By the beginning of the file."""
    return bool((found := _reader_of(path)) and found[0].has_pmus(found[1]))


def _reader_of(path: Path) -> "tuple[ModuleType, File] | None":
    from drivers.captures.formats import PCAP, TEXT, identify

    try:
        file, found = identify(path)
    except InputError:
        return None
    if found is PCAP:
        from drivers.c37118 import pcap

        return pcap, file
    # A pipe can be read only once, and is left to the reader of samples.
    if found is TEXT and (os.path.isfile(path) or not os.path.exists(path)):  # noqa: PTH110, PTH113
        from drivers.phasors import table

        return table, file
    return None
