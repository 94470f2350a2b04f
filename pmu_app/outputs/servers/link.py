"""What a sender needs of the way to its server."""

import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from drivers.errors import InputError, file_errors
from pmu_app.outputs.servers.notices import EventNotice, SecondState
from pmu_app.settings.servers import Server

TIMEOUT_S = 10.0


class Unreachable(Exception):
    """The same may succeed later."""

    def __init__(self, text: str, retry_after_s: float = 0.0) -> None:
        super().__init__(text)
        self.retry_after_s = retry_after_s


class Rejected(Exception):
    """The server will never take this."""


class TooLarge(Rejected):
    """The server may take it in smaller parts."""


class DeliveryPolicy(NamedTuple):
    title: str
    most_states: int
    """That may wait. With none, only events are sent."""
    keeps_states: bool
    """If not, those that could not be sent are dropped, because a late one would pass for the present."""
    quiet_s: float = 0.0
    longest_s: float = 0.0
    """Events are gathered until none has come for the first time, or the oldest has waited for the second."""


class Link(Protocol):
    policy: DeliveryPolicy

    def send(self, events: list[EventNotice], states: list[SecondState]) -> Sequence[str]:
        """Returns when the server has the events, with a remark for each lesser thing that it does not take."""

    def close(self) -> None: ...


def tls_context(server: Server) -> ssl.SSLContext | None:
    """The server's certificate and name are always checked."""
    if not server.parts.scheme.endswith("s"):
        if server.ca_file:
            raise InputError(f"{server.shown_url} has no TLS, but a CA file is given. Write {server.parts.scheme}s://")
        return None
    path = Path(server.ca_file).expanduser() if server.ca_file else None
    with file_errors("read", path):
        try:
            return ssl.create_default_context(cafile=path)
        except ssl.SSLError:
            raise InputError(f"{path} holds no certificate. Name a PEM file, with BEGIN CERTIFICATE in it.") from None


def describe_failure(error: object) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Give the CA file that signed it"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or error}). Check that this port uses TLS"
    return str(getattr(error, "strerror", "") or error or type(error).__name__)
