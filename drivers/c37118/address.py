"""The address of another PMU, as the user writes it."""

import urllib.parse
from typing import NamedTuple

from drivers.errors import InputError

SCHEMES = ("c37", "c37+udp")
_OPTIONS = ("id", "udp", "config", "pmu")


class Unreachable(InputError):
    """The PMU may be there later."""


class Address(NamedTuple):
    text: str
    is_udp: bool
    host: str
    port: int
    id_code: int | None
    udp_port: int | None
    """With commands over TCP, the port of this computer that the data comes to."""
    config: str
    """A file with the configuration."""
    pmus: tuple[str, ...]
    """The names or ID codes of those that are wanted. Without any, all are."""


def is_remote(text: str) -> bool:
    return text.strip().lower().partition(":")[0] in SCHEMES and ":" in text


def parse_address(text: str) -> Address:
    usage = "Write c37://HOST:PORT?id=N, or c37+udp://HOST:PORT."
    try:
        parts = urllib.parse.urlsplit(text.strip())
        host, port = parts.hostname or "", parts.port
    except ValueError:
        raise InputError(f"{text} has no host, or no port from 1 to 65535. {usage}") from None
    is_udp, options = parts.scheme == "c37+udp", dict(urllib.parse.parse_qsl(parts.query, keep_blank_values=True))
    if not (host or (is_udp and port)) or port == 0 or parts.path.strip("/") or parts.username:
        raise InputError(f"{text} is no address of a PMU. {usage}")
    if unknown := options.keys() - set(_OPTIONS):
        raise InputError(f"{text} has the unknown option {min(unknown)!r}. There are: {', '.join(_OPTIONS)}.")

    def number(key: str, least: int) -> int | None:
        if key in options and not (
            options[key].isascii() and options[key].isdecimal() and least <= int(options[key][:9]) <= 65535
        ):
            raise InputError(f"In {text}, {key} must be a number from {least} to 65535.")
        return int(options[key]) if key in options else None

    if is_udp and "udp" in options:
        raise InputError(f"{text} is over UDP already. For commands over TCP, write c37://HOST:PORT?udp=PORT.")
    pmus = tuple(filter(None, (name.strip() for name in options.get("pmu", "").split(","))))
    return Address(
        text.strip(), is_udp, host, port or (4713 if is_udp else 4712), number("id", 0), number("udp", 1),
        options.get("config", ""), pmus,
    )  # fmt: skip
