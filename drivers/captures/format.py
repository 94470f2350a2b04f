"""How a file format is declared."""

from collections.abc import Callable, Mapping
from typing import Any, BinaryIO, NamedTuple

Reader = Callable[[BinaryIO], Mapping[str, Any]]


class Format(NamedTuple):
    """A file's content decides its format where a pattern fits, and otherwise its suffix does."""

    reader: Reader | str
    """A function from an open file to named columns and `sample_rate`. A built-in format names its class instead,
    which is imported on use, because some of the libraries are slow to load."""
    suffixes: tuple[str, ...]
    signature: bytes = b""
    """A regular expression for the file's first bytes."""
    opening: str = ""
    """A regular expression for its first lines, if it is text."""
    may_hold_several: bool = False
