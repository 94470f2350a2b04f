"""Events as JSON in a POST. Those that come close together share one."""

import json

from pmu_app.outputs.servers.http_post import Poster
from pmu_app.outputs.servers.link import Habits
from pmu_app.outputs.servers.notices import EventNotice, State, Station
from pmu_app.results import formatting
from pmu_app.results.bursts import BURST_GAP_S, gravest
from pmu_app.settings.servers import WebhookServer


class WebhookLink:
    habits = Habits("Webhook", most_states=0, keeps_states=False, quiet_s=BURST_GAP_S, longest_s=10.0)

    def __init__(self, server: WebhookServer, station: Station) -> None:
        self._station = station
        self._poster = Poster(server, server.parts.path, server.parts.query, "application/json", "Bearer")

    def send(self, events: list[EventNotice], states: list[State]) -> None:
        station, newest = self._station, list({notice.id: notice for notice in events}.values())
        found = [notice.event for notice in newest]
        text = newest[found.index(gravest(found))].describe(station)
        if len(found) > 1:
            text += f", among {len(found)} events ({formatting.count_kinds(found)})"
        # Chat services show `text`, and take what stands in angle brackets for a link or a call to everybody.
        text = f"{station.name}: {text}".replace("<", "‹").replace(">", "›")
        body = {"station": station.name, "text": text, "events": [notice.as_json(station) for notice in newest]}
        self._poster.post(json.dumps(body))

    def close(self) -> None:
        pass
