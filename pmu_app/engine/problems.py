"""Errors and foreign text, made fit to show."""

import logging

from drivers.errors import DeviceError, InputError
from drivers.plain_text import UNPRINTABLE, with_stray_bytes_decoded

_log = logging.getLogger(__name__)


def describe_error(error: BaseException) -> str:
    if isinstance(error, InputError | DeviceError):
        return str(error)
    _log.debug("Unexpected error", exc_info=error)
    return f"Unexpected {type(error).__name__}: {error}. Run again with --debug for a bug report."


def printable(text: str) -> str:
    """Names from a file must not steer the terminal."""
    return "\n".join(UNPRINTABLE.sub("?", line) for line in with_stray_bytes_decoded(text).split("\n"))
