"""Lines of a text file in bounded chunks, and the numbers in them."""

import math
import re
from collections.abc import Generator, Sequence

import numpy as np

from drivers.captures.files import File
from drivers.errors import InputError, file_errors
from drivers.text_files import open_text

LONGEST_LINE = 1 << 20
DAMAGED = "(a damaged line)"
# Only a line that began in an earlier chunk can then be too long.
_CHUNK_CHARACTERS = LONGEST_LINE
# Full-width digits and signs, and byte-order marks left by joining files.
_PLAIN_FORMS = str.maketrans("０１２３４５６７８９．－＋", "0123456789.-+", "\ufeff")
_ZEROS = re.compile("\x00+")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def line_chunks(path: File) -> Generator[list[str]]:
    """Without line ends, and without the padding that old programs put at the end of a file."""
    with open_text(path) as file, file_errors("read", path):
        rest = ""
        while text := file.read(_CHUNK_CHARACTERS):
            *lines, rest = (rest + _plain(text)).split("\n")
            rest = _ZEROS.sub("\x00", rest)
            if max(len(rest), len(lines[0]) if lines else 0) > LONGEST_LINE:
                raise InputError(
                    f"{path} has a line of over {LONGEST_LINE} characters. "
                    "It must be text with one row for each sample."
                )
            if lines:
                # A zeroed block joins the start of one row to the end of another.
                yield (
                    [DAMAGED if "\x00" in line.strip("\x00") else line for line in lines]
                    if "\x00" in text or "\x00" in lines[0]
                    else lines
                )
        if (rest := rest.rstrip("\x00")).strip():
            yield [rest]


def _plain(text: str) -> str:
    text = text.replace("\x1a", "") if "\x1a" in text else text
    return text if text.isascii() else text.translate(_PLAIN_FORMS)


def to_number(text: str) -> float:
    """NaN for anything but a plain number. `float` alone would also take "1_0" and "infinity"."""
    text = text.strip()
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else math.nan


def parse_clean(
    lines: list[str], delimiter: str | None, columns: Sequence[int], row: np.dtype | None = None
) -> np.ndarray | None:
    """The fast way, for lines that all hold plain numbers in these columns, or the fields of `row`. Else None."""
    try:
        values = np.loadtxt(
            lines, row or float, None, delimiter, usecols=list(columns), ndmin=1 if row else 2, quotechar='"'
        )
    except ValueError:
        return None
    return values if len(values) == len(lines) else None
