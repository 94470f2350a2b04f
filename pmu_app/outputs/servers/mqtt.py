"""MQTT. Each connection has a new client, so that only the sender's bounded queue ever holds a notice."""

import contextlib
import json
import re
import secrets
import threading
import time
from collections.abc import Sequence

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from pmu_app.outputs.servers import home_assistant
from pmu_app.outputs.servers.link import TIMEOUT_S, DeliveryPolicy, Unreachable, describe_failure, tls_context
from pmu_app.outputs.servers.notices import EventNotice, SecondState, Station
from pmu_app.settings.servers import MqttServer

_KEEP_ALIVE_S = 20
_FAREWELL_S = 1.0
# Unspecified error, malformed packet, protocol error and unsupported protocol version.
_OTHER_VERSION = (0x80, 0x81, 0x82, 0x84)


class _Misunderstood(Unreachable):
    """The broker may know only an older version of the protocol."""


def topic_of(station: str) -> str:
    """A name stays one level, and no wildcard."""
    return "pmu/" + re.sub(r"[/+#%]", lambda match: f"%{ord(match[0]):02X}", station)


class MqttLink:
    policy = DeliveryPolicy("MQTT", most_states=3600, keeps_states=False)

    def __init__(self, server: MqttServer, station: Station) -> None:
        self._server, self._station, self._topic = server, station, topic_of(station.name)
        self._tls = tls_context(server)
        self._client: Client | None = None
        self._denials: dict[int, str] = {}
        self._state_quality = 0
        # With the same name, the broker ends a dead connection of ours before the new one says `online`.
        self._name = f"pmu{secrets.token_hex(8)}"

    def send(self, events: list[EventNotice], states: list[SecondState]) -> Sequence[str]:
        event_topic, state_topic = f"{self._topic}/event", f"{self._topic}/state"
        try:
            is_new = not (self._client and self._client.is_connected())
            denied = self._connect() if is_new else {}
            # Only a message of QoS 1 gets an answer, so states have that until the broker has taken one.
            denied |= self._publish(
                [(event_topic, json.dumps(notice.as_json(self._station)), 1) for notice in events]
                + [(state_topic, json.dumps(state.as_json(self._station)), self._state_quality) for state in states]
            )
        except (OSError, Unreachable) as error:
            self._drop()
            raise Unreachable(describe_failure(error)) from None
        if states and state_topic not in denied:
            self._state_quality = 0
        denials = {topic: f"it denies {topic} ({reason}). Check its access list" for topic, reason in denied.items()}
        if event_topic in denials:
            raise Unreachable(denials[event_topic])
        # Home Assistant's topics are many, and one stands for all.
        return list({topic.rpartition("/")[2]: text for topic, text in denials.items()}.values())

    def close(self) -> None:
        if self._client:
            with contextlib.suppress(Unreachable):
                self._publish([(f"{self._topic}/status", "offline", 1)], _FAREWELL_S, is_retained=True)
        self._drop()

    def _connect(self) -> dict[str, str]:
        """By MQTT 5 where the broker knows it, because before that a denied message was acknowledged as any other."""
        try:
            self._connect_by(MQTTProtocolVersion.MQTTv5)
        except _Misunderstood:
            self._connect_by(MQTTProtocolVersion.MQTTv311)
        retained = home_assistant.announcements(self._station, self._topic) if self._server.discovery else {}
        retained[f"{self._topic}/status"] = "online"
        return self._publish([(*message, 1) for message in retained.items()], is_retained=True)

    def _connect_by(self, version: MQTTProtocolVersion) -> None:
        self._drop()
        server, answers, has_answered = self._server, list[Unreachable | None](), threading.Event()
        client = Client(CallbackAPIVersion.VERSION2, self._name, protocol=version, reconnect_on_failure=False)
        self._client, self._state_quality = client, int(version is MQTTProtocolVersion.MQTTv5)
        self._denials = denials = dict[int, str]()

        def answer(refusal: Unreachable | None) -> None:
            answers.append(refusal)
            has_answered.set()

        def on_connect(_: object, __: object, ___: object, code: ReasonCode, ____: object) -> None:
            kind = _Misunderstood if code.value in _OTHER_VERSION else Unreachable
            answer(kind(f"{code}. Check the credentials") if code.is_failure else None)

        def on_publish(_: object, __: object, number: int, code: ReasonCode, ___: object) -> None:
            if code.is_failure:
                denials[number] = str(code)

        client.on_connect, client.on_publish = on_connect, on_publish
        client.on_disconnect = lambda *_: answer(
            _Misunderstood("it closed the connection. Check the port, and whether it uses TLS")
        )
        client.connect_timeout = TIMEOUT_S
        client.will_set(f"{self._topic}/status", "offline", 1, retain=True)
        if any(server.credentials):
            client.username_pw_set(server.credentials[0], server.credentials[1] or None)
        if self._tls:
            client.tls_set_context(self._tls)
        client.connect(server.parts.hostname or "", server.parts.port or (8883 if self._tls else 1883), _KEEP_ALIVE_S)
        client.loop_start()
        if refusal := answers[0] if has_answered.wait(TIMEOUT_S) else _Misunderstood("it does not answer"):
            raise refusal

    def _publish(
        self, messages: list[tuple[str, str, int]], seconds: float | None = None, is_retained: bool = False
    ) -> dict[str, str]:
        """Each has a topic, a payload and a QoS. Returns the topics that the broker has denied, with its reasons."""
        assert self._client
        sent = [self._client.publish(*message, retain=is_retained) for message in messages]
        _wait_for(self._client, sent, seconds or TIMEOUT_S)
        reasons = [self._denials.pop(each.mid, "") for each in sent]
        return {topic: reason for (topic, _, _), reason in zip(messages, reasons, strict=True) if reason}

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
