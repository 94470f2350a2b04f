"""The settings of the servers that results are sent to, and how to speak of them without their secrets."""

import re
import urllib.parse
from typing import Any, ClassVar, Literal

from pydantic import field_validator

from drivers.options import setting
from drivers.stored_files import Table

SERVER_KEYS = ("mqtt", "influx", "webhook")
HIDDEN = "•••"
_SECRET_KEYS = ("password", "token")
_OPEN_PARAMETERS = ("db", "rp", "bucket", "org", "precision", "consistency", "accept_partial", "no_sync")
# A shorter secret is hidden only where it stands as a word, or it would riddle the message and show its letters.
_LONG_SECRET = 8


class Server(Table):
    title: ClassVar[str] = "Webhook"
    example: ClassVar[str] = "https://example.org/alarms"
    has_secret_path: ClassVar[bool] = False

    url: str | None = setting(
        None,
        "{title} address",
        "none; such as {example}",
        "--{section} URL",
        "send to this server, such as {example}",
        repr=False,
    )
    username: str | None = setting(None, "{title} user name", "none")
    password: str | None = setting(None, "{title} password", "none", repr=False)
    ca_file: str | None = setting(None, "{title} CA file", "the system's certificates")

    @field_validator("url", "password", "token", mode="before", check_fields=False)
    @classmethod
    def _check_is_text(cls, value: Any) -> Any:
        """The usual message would repeat the value."""
        if value is not None and not (isinstance(value, str) and value.isprintable()):
            raise ValueError("it must be one line of text, in quotes")
        return value or None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        if HIDDEN in url:
            raise ValueError(f"{HIDDEN} only stands for a hidden part, so type the address whole")
        plain = cls.example.partition(":")[0].removesuffix("s")
        try:
            parts = urllib.parse.urlsplit(url := url.strip())
            is_valid = parts.scheme in (plain, f"{plain}s") and parts.hostname and parts.port != 0 and " " not in url
            (parts.hostname or "").encode("idna")
        except ValueError:
            is_valid = False
        # With a / in a password, a part of it would be taken for the server's name.
        if not is_valid or "#" in url or ("@" in parts.path + parts.query and not cls.has_secret_path):
            raise ValueError(
                f"it must be an address such as {cls.example}, with {plain}:// or {plain}s://. "
                "In a password there, write / as %2F, ? as %3F and # as %23"
            )
        return url

    @property
    def parts(self) -> urllib.parse.SplitResult:
        return urllib.parse.urlsplit(self.url or "")

    @property
    def host(self) -> str:
        """With its port."""
        return self.parts.netloc.rpartition("@")[2]

    @property
    def credentials(self) -> tuple[str, str]:
        """The keys go before the address."""
        name, password = (urllib.parse.unquote(text or "") for text in (self.parts.username, self.parts.password))
        return self.username or name, self.password or password

    @property
    def shown_url(self) -> str:
        parts = self.parts
        user = (parts.username or HIDDEN) + f":{HIDDEN}" if parts.password else HIDDEN if parts.username else ""
        path = f"/{HIDDEN}" if self.has_secret_path and parts.path.strip("/") else parts.path
        query = "&".join(
            pair if pair.partition("=")[0] in _OPEN_PARAMETERS else HIDDEN for pair in parts.query.split("&") if pair
        )
        return urllib.parse.urlunsplit((parts.scheme, f"{user}@" * bool(user) + self.host, path, query, ""))

    def without_secrets(self, text: str) -> str:
        """For what a server or a library has said, which may quote the request."""
        parts = self.parts
        secrets = {parts.password, self.credentials[1], getattr(self, "token", None)}
        secrets |= {value for key, value in urllib.parse.parse_qsl(parts.query) if key not in _OPEN_PARAMETERS}
        secrets |= {part for part in parts.path.split("/") if self.has_secret_path and len(part) >= _LONG_SECRET}
        forms = {form for each in secrets if each for form in (each, urllib.parse.quote(each, safe=""))}
        patterns = [
            re.escape(form) if len(form) >= _LONG_SECRET else rf"(?<![^\W_]){re.escape(form)}(?![^\W_])"
            for form in sorted(forms, key=len, reverse=True)
        ]
        return re.sub("|".join(patterns), HIDDEN, text) if forms else text


class MqttServer(Server):
    title: ClassVar[str] = "MQTT"
    example: ClassVar[str] = "mqtt://localhost:1883"

    discovery: bool = setting(True, "Tell Home Assistant")


class HttpServer(Server):
    token: str | None = setting(None, "{title} token", "none", repr=False)

    @field_validator("token")
    @classmethod
    def _check_token(cls, token: str | None) -> str | None:
        if token and not token.isascii():
            raise ValueError("an HTTP header carries no letters with accents, so check that it was copied rightly")
        return token and token.strip()


class InfluxServer(HttpServer):
    title: ClassVar[str] = "InfluxDB"
    example: ClassVar[str] = "http://localhost:8086/write?db=pmu"


class WebhookServer(HttpServer):
    has_secret_path: ClassVar[bool] = True

    format: Literal["auto", "json", "teams", "discord", "ntfy"] = setting("auto", "Webhook format")
    """The form of the body. With auto, the address decides."""


def is_secret(key: str) -> bool:
    return key.rpartition(".")[2] in _SECRET_KEYS


def shown_value(key: str, value: object) -> object:
    """Of any setting, by its dotted key."""
    section, _, name = key.partition(".")
    if not value or section not in SERVER_KEYS:
        return value
    if name == "url":
        return (WebhookServer if section == "webhook" else Server).model_construct(url=str(value)).shown_url
    return HIDDEN if is_secret(key) else value
