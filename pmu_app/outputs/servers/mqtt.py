"""MQTT. Each connection has a new client, so that only the sender's bounded queue ever holds a notice."""

import contextlib
import json
import re
import secrets
import threading
import time

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from pmu_app.outputs.servers import home_assistant
from pmu_app.outputs.servers.link import TIMEOUT_S, Habits, Unreachable, describe_failure, tls_context
from pmu_app.outputs.servers.notices import EventNotice, State, Station
from pmu_app.settings.servers import MqttServer

_KEEP_ALIVE_S = 20
_FAREWELL_S = 1.0


def topic_of(station: str) -> str:
    """A name stays one level, and no wildcard."""
    return "pmu/" + re.sub(r"[/+#%]", lambda match: f"%{ord(match[0]):02X}", station)


class MqttLink:
    habits = Habits("MQTT", most_states=3600, keeps_states=False)

    def __init__(self, server: MqttServer, station: Station) -> None:
        self._server, self._station, self._topic = server, station, topic_of(station.name)
        self._tls = tls_context(server)
        self._client: Client | None = None
        # With the same name, the broker ends a dead connection of ours before the new one says `online`.
        self._name = f"pmu{secrets.token_hex(8)}"

    def send(self, events: list[EventNotice], states: list[State]) -> None:
        try:
            client = self._client if self._client and self._client.is_connected() else self._connect()
            sent = [
                client.publish(f"{self._topic}/{level}", json.dumps(notice.as_json(self._station)), quality)
                for level, notices, quality in (("event", events, 1), ("state", states, 0))
                for notice in notices
            ]
            _wait_for(client, sent, TIMEOUT_S)
        except (OSError, Unreachable) as error:
            self._drop()
            raise Unreachable(describe_failure(error)) from None

    def close(self) -> None:
        if client := self._client:
            with contextlib.suppress(Unreachable):
                _wait_for(client, [client.publish(f"{self._topic}/status", "offline", 1, retain=True)], _FAREWELL_S)
        self._drop()

    def _connect(self) -> Client:
        self._drop()
        server, answers, has_answered = self._server, list[str](), threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2, self._name, reconnect_on_failure=False)

        def answer(text: str) -> None:
            answers.append(text)
            has_answered.set()

        client.on_connect = lambda _, __, ___, code, ____: answer(f"{code}. Check the credentials" * code.is_failure)
        client.on_disconnect = lambda *_: answer("it closed the connection. Check the port, and whether it uses TLS")
        client.connect_timeout = TIMEOUT_S
        client.will_set(f"{self._topic}/status", "offline", 1, retain=True)
        if any(server.credentials):
            client.username_pw_set(server.credentials[0], server.credentials[1] or None)
        if self._tls:
            client.tls_set_context(self._tls)
        client.connect(server.parts.hostname or "", server.parts.port or (8883 if self._tls else 1883), _KEEP_ALIVE_S)
        client.loop_start()
        if refusal := answers[0] if has_answered.wait(TIMEOUT_S) else "it does not answer":
            raise Unreachable(refusal)
        retained = home_assistant.announcements(self._station, self._topic) if server.discovery else {}
        retained[f"{self._topic}/status"] = "online"
        _wait_for(client, [client.publish(*message, 1, retain=True) for message in retained.items()], TIMEOUT_S)
        return client

    def _drop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect()
            client.loop_stop()


def _wait_for(client: Client, messages: list[MQTTMessageInfo], seconds: float) -> None:
    for message in messages:
        deadline = time.monotonic() + seconds
        while message.rc or not message.is_published():
            if message.rc or not client.is_connected():
                raise Unreachable("the connection was lost")
            if time.monotonic() > deadline:
                raise Unreachable("it does not answer")
            with contextlib.suppress(RuntimeError):
                message.wait_for_publish(0.2)
