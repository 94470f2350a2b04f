"""Keeps control characters in foreign text out of every output."""

import re

# Control characters, line separators, marks that reorder or hide text, and bytes that did not decode.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff\ud800-\udfff]+")
_SURROGATE = re.compile("[\ud800-\udfff]")


def plain_text(text: str) -> str:
    """Foreign text as one line that cannot steer a terminal or break a file."""
    return UNPRINTABLE.sub(" ", with_stray_bytes_decoded(text)).strip()


def with_stray_bytes_decoded(text: str) -> str:
    """Python keeps the bytes of a file name that are not UTF-8 as surrogates, which no output can encode.

    They are read as Windows-1252, which is where such names mostly come from.
    """
    return _SURROGATE.sub(lambda match: _decoded(ord(match[0]) - 0xDC00), text)


def _decoded(byte: int) -> str:
    return bytes([byte]).decode("cp1252", "replace") if 0x80 <= byte <= 0xFF else "\ufffd"


class PlainTexts:
    """A frozen dataclass whose texts, wherever they came from, hold no control characters."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, str):
                object.__setattr__(self, name, plain_text(value))
