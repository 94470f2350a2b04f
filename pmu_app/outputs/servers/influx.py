"""InfluxDB's line protocol. A point is known by its tags and its time, so sending it again doubles nothing."""

import re
import urllib.parse
from collections.abc import Sequence

from pmu_app.outputs.servers.http_post import Poster
from pmu_app.outputs.servers.link import DeliveryPolicy
from pmu_app.outputs.servers.notices import EventNotice, Json, SecondState, Station
from pmu_app.settings.servers import InfluxServer

_THIRD_VERSION = "/api/v3/write_lp"


class InfluxLink:
    policy = DeliveryPolicy("InfluxDB", most_states=86_400, keeps_states=True)

    def __init__(self, server: InfluxServer, station: Station) -> None:
        self._station, self._tags = station, f"station={_tag(station.name)}"
        path, query = _endpoint(server.parts)
        token_kind = "Bearer" if path.endswith(_THIRD_VERSION) else "Token"
        self._poster = Poster(server, path, query, "text/plain; charset=utf-8", token_kind)

    def send(self, events: list[EventNotice], states: list[SecondState]) -> Sequence[str]:
        station = self._station
        lines = []
        for state in states:
            values: Json = state.values() | {"alarms": ",".join(state.alarms)}
            lines.append(f"pmu,{self._tags} {_fields(values)} {state.utc_s * 10**9}")
        # An event's end replaces the fields of its start.
        for notice in {notice.id: notice for notice in events}.values():
            values = notice.columns(station) | {"stage": notice.stage, "text": notice.describe(station)}
            kind, _ = values.pop("kind"), values.pop("utc")
            lines.append(f"pmu_event,kind={kind},{self._tags} {_fields(values)} {notice.event.utc_ns}")
        self._poster.post("\n".join(lines) + "\n")
        return ()

    def close(self) -> None:
        pass


def _endpoint(parts: urllib.parse.SplitResult) -> tuple[str, str]:
    """The path and the query. Either may be left out, and a path without a query may be the database's name."""
    path, values = parts.path.rstrip("/"), dict(urllib.parse.parse_qsl(parts.query))
    # Our times are in nanoseconds, which is the default of versions 1 and 2. Version 3 would guess.
    values.pop("precision", None)
    if path.endswith(_THIRD_VERSION):
        return path, urllib.parse.urlencode({"db": "pmu"} | values | {"precision": "nanosecond"})
    is_endpoint = path.endswith("/write")
    if not values.keys() & {"db", "bucket"}:
        path, _, name = (path, "", "") if is_endpoint else path.rpartition("/")
        is_second_version = "org" in values or path.endswith("/api/v2/write")
        values["bucket" if is_second_version else "db"] = urllib.parse.unquote(name) or "pmu"
    if not is_endpoint:
        path += "/api/v2/write" if "bucket" in values else "/write"
    return path, urllib.parse.urlencode(values)


def _tag(text: str) -> str:
    """The protocol has no way to escape a backslash in a tag."""
    return re.sub(r"[, =]", r"\\\g<0>", text.replace("\\", "%5C"))


def _fields(values: Json) -> str:
    def field(value: object) -> str:
        if isinstance(value, str):
            return '"' + re.sub(r'["\\]', r"\\\g<0>", value) + '"'
        return f"{value}i" if isinstance(value, int) else repr(value)

    return ",".join(f"{name}={field(value)}" for name, value in values.items() if value is not None)
