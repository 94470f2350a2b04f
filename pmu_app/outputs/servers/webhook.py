"""Events in a POST, as our own JSON or in a chat service's form. Those that come close together share one."""

import base64
import json
import re
from collections.abc import Sequence

from pmu_app.outputs.servers.http_post import Poster
from pmu_app.outputs.servers.link import DeliveryPolicy
from pmu_app.outputs.servers.notices import EventNotice, Json, SecondState, Station
from pmu_app.results import formatting
from pmu_app.results.bursts import BURST_GAP_S, gravest
from pmu_app.settings.servers import WebhookServer

# By the host and the path, in lower case.
_FORMATS = {
    "discord": r".*/api/(v\d+/)?webhooks/\d+/[\w-]+/?",
    "teams": r".*/webhookb2/.*|.*/workflows/.*/triggers/manual/paths/invoke",
    "ntfy": r"ntfy\..*",
}
_DISCORD_CHARACTERS, _SUPPRESS_EMBEDS = 2000, 1 << 2


class WebhookLink:
    policy = DeliveryPolicy("Webhook", most_states=0, keeps_states=False, quiet_s=BURST_GAP_S, longest_s=10.0)

    def __init__(self, server: WebhookServer, station: Station) -> None:
        self._station, place = station, f"{server.parts.hostname}{server.parts.path}".lower()
        found = next((name for name, pattern in _FORMATS.items() if re.fullmatch(pattern, place)), "json")
        self._format = found if server.format == "auto" else server.format
        # A flow at such an address may read our own keys rather than the card.
        self._keeps_own_keys = server.format == "auto" and "/workflows/" in place
        content_type = "text/plain; charset=utf-8" if self._format == "ntfy" else "application/json"
        self._poster = Poster(server, server.parts.path, server.parts.query, content_type, "Bearer")

    def send(self, events: list[EventNotice], states: list[SecondState]) -> Sequence[str]:
        station, newest = self._station, list({notice.id: notice for notice in events}.values())
        found = [notice.event for notice in newest]
        text = newest[found.index(gravest(found))].describe(station)
        if len(found) > 1:
            text += f", among {len(found)} events ({formatting.count_kinds(found)})"
        if self._format == "ntfy":
            # In the encoding of RFC 2047, a name cannot be taken for anything but the title.
            title = f"=?UTF-8?B?{base64.b64encode(station.name.encode()).decode()}?="
            self._poster.post(text, {"X-Title": title, "X-Tags": "warning"})
            return ()
        # Chat services show `text`, and take what stands in angle brackets for a link or a call to everybody.
        text = f"{station.name}: {text}".replace("<", "‹").replace(">", "›")
        body = {"station": station.name, "text": text, "events": [notice.as_json(station) for notice in newest]}
        if self._format == "discord":
            body = _discord_message(text)
        elif self._format == "teams":
            body = (body if self._keeps_own_keys else {}) | _teams_card(text)
        self._poster.post(json.dumps(body))
        return ()

    def close(self) -> None:
        pass


def _discord_message(text: str) -> Json:
    """Its content is Markdown, in which a name must stay text, and call nobody."""
    content = re.sub(r"[\\*_~`|\[\]#@-]", r"\\\g<0>", text)[:_DISCORD_CHARACTERS]
    return {"content": content, "allowed_mentions": {"parse": []}, "flags": _SUPPRESS_EMBEDS}


def _teams_card(text: str) -> Json:
    """A TextRun, unlike a TextBlock, is not read as Markdown."""
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text}]}],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return {"type": "message", "attachments": [attachment]}
