"""What other programs receive: the stream's phasors and bits, MQTT's topics, and the fields of every message."""

import json
import re
import socket
import struct
from pathlib import Path

from tests.released.command import DATED, run, shape
from tests.support.servers import Mosquitto, WebServer

SOURCES = {"voltages": DATED, "currents": DATED + "\nload = [{ current = 10, lag = 20 }]"}


def monitor(scenario, *options):
    Path("sent.toml").write_text(scenario)
    run("monitor", "sim:sent.toml", "--headless", "--speed", "max", *options)


def stream_layout(scenario):
    """From the CFG-2 frame, read by the standard's layout. Each name's place is its phasor or its bit."""
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(20)
        monitor(scenario, "--udp", f"127.0.0.1:{receiver.getsockname()[1]}")
        while (frame := receiver.recv(65_535))[1] >> 4 != 3:
            pass
    form, phasors, analogs, words = struct.unpack_from(">4H", frame, 38)
    names = [frame[46 + 16 * at :][:16].decode().strip() for at in range(phasors + analogs + 16 * words)]
    bits = {name: bit for bit, name in enumerate(names[phasors + analogs :]) if name}
    return {"format": form, "phasors": names[:phasors], "bits": bits}


def streams():
    return {name: stream_layout(scenario) for name, scenario in SOURCES.items()}


def mqtt_topics():
    """The last payload on each topic."""
    with Mosquitto() as broker:
        broker.subscribe("#")
        monitor(SOURCES["currents"], "--mqtt", f"mqtt://127.0.0.1:{broker.port}")
        messages = broker.collect()
    return {
        topic: shape(json.loads(text)) if text.startswith("{") else text
        for topic, text in sorted(dict(messages).items())
    }


def posts():
    """The webhook's keys, and the tags and fields of each InfluxDB measurement with the type of each."""
    with WebServer() as hook, WebServer() as influx:
        monitor(SOURCES["currents"], "--webhook", hook.url, "--influx", influx.url)
    found = {"webhook": shape(hook.posts[-1]), "path": influx.requests[0][0]}
    for line in "".join(body for _, _, body in influx.requests).splitlines():
        series, fields = re.sub(r'"[^"]*"', '"', line).split()[:2]
        name, *tags = series.split(",")
        known = found.setdefault(name, {}) | {tag.partition("=")[0]: "tag" for tag in tags}
        types = {'"': "text", "i": "integer"}
        found[name] = known | {field.partition("=")[0]: types.get(field[-1], "number") for field in fields.split(",")}
    return found
