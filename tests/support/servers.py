"""Real mosquitto and influxd processes, and a web server, each on a free port of the loopback."""

import http.server
import json
import math
import os
import shutil
import socket
import socketserver
import ssl
import subprocess
import threading
import time
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from tests.support.common import wait_until

# Debian puts the broker where only root's PATH leads.
MOSQUITTO = shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
needs_mosquitto = pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("mosquitto_sub")), reason="mosquitto and its clients are not installed"
)
_DIRECT = urllib.request.ProxyHandler({})


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def make_certificate(name="server"):
    """It signs itself, for 127.0.0.1. Returns its file and that of its key."""
    files = [str(Path(f"{name}.{suffix}").absolute()) for suffix in ("pem", "key")]
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", files[1]]
    # An OpenSSL that comes with a Python for Windows may not find a configuration of its own.
    Path("openssl.cnf").write_text("[req]\ndistinguished_name = name\n[name]\n")
    subject += ["-config", "openssl.cnf", "-addext", "basicConstraints=critical,CA:TRUE"]
    subprocess.run(["openssl", "req", "-x509", *key, *subject, "-out", files[0]], check=True, capture_output=True)
    return files


class _Process:
    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None

    def stop(self):
        self.process.terminate()
        self.process.wait()


class Mosquitto(_Process):
    def __init__(self, certificate=None, account=None, access=""):
        self.port, self._client = free_port(), []
        lines = [f"listener {self.port} 127.0.0.1", "user root", "persistence true", "max_queued_messages 100000"]
        lines += [f"persistence_location {Path.cwd()}/", f"allow_anonymous {str(not account).lower()}"]
        if certificate:
            lines += [f"certfile {certificate[0]}", f"keyfile {certificate[1]}"]
            self._client += ["--cafile", certificate[0]]
        if account:
            subprocess.run(["mosquitto_passwd", "-b", "-c", "accounts", *account], check=True)
            lines.append(f"password_file {Path('accounts').absolute()}")
            self._client += ["-u", account[0], "-P", account[1]]
        if access:
            Path("access").write_text(access)
            lines.append(f"acl_file {Path('access').absolute()}")
        Path("mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.command = [MOSQUITTO, "-c", "mosquitto.conf"]

    def subscribe(self, topic):
        """From now on the broker keeps that topic's messages for `collect`, even across a restart."""
        self._topic = topic
        self._read("-c", "-i", "collector", "-t", topic, "-E")

    def collect(self):
        return self._read("-c", "-i", "collector", "-t", self._topic, "-W", "1")

    def retained(self, topic="#"):
        return dict(self._read("-t", topic, "--retained-only", "-W", "1"))

    def first(self, topic, count):
        return self._read("-t", topic, "-C", str(count), "-W", "60")

    def _read(self, *options):
        """Topics and payloads, by mosquitto's own client."""
        command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.port), "-q", "1", "-F", "%t\\t%p", *self._client]
        lines = subprocess.run([*command, *options], capture_output=True, text=True, check=False).stdout.splitlines()
        return [tuple(line.split("\t")) for line in lines]


class Influxd(_Process):
    def __init__(self, certificate=None, account=None):
        self.port, self._account, folder = free_port(), account, Path("influx").absolute()
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self.port}"
        context = ssl.create_default_context(cafile=certificate and certificate[0])
        self._opener = urllib.request.build_opener(_DIRECT, urllib.request.HTTPSHandler(context=context))
        tls = certificate and 'https-enabled = true\nhttps-certificate = "{}"\nhttps-private-key = "{}"'.format(
            *certificate
        )
        Path("influxdb.conf").write_text(
            f'reporting-enabled = false\nreporting-disabled = true\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\n'
            f'[monitor]\nstore-enabled = false\n[http]\nbind-address = "127.0.0.1:{self.port}"\n'
            f"auth-enabled = {str(bool(account)).lower()}\n{tls or ''}\n"
        )
        self.command = ["influxd", "run", "-config", "influxdb.conf"]

    def __enter__(self):
        self.start()
        if self._account:
            self.query("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self._account))
        self.query("CREATE DATABASE pmu")
        return self

    def query(self, text):
        """The rows of all series, with times in nanoseconds."""
        values = {"db": "pmu", "epoch": "ns", "q": text} | dict(zip("up", self._account or (), strict=False))
        with self._opener.open(f"{self.url}/query?{urllib.parse.urlencode(values)}", b"", 60) as answer:
            (result,) = json.load(answer)["results"]
        assert "error" not in result, result
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in result.get("series", [])
            for row in series["values"]
        ]


class WebServer:
    """Keeps each request that it has answered with a status of the 200s."""

    def __init__(self, certificate=None):
        self.requests, self.status, self.body, self.attempts = [], 204, b"", 0
        self.largest, self.retry_after, self.times = math.inf, None, []
        owner = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                data, status = self.rfile.read(int(self.headers["Content-Length"])), owner.status
                status = 413 if len(data) > owner.largest else status
                owner.times.append(time.time())
                owner.attempts += 1
                if status < 300:
                    owner.requests.append((self.path, self.headers, data.decode()))
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                if owner.retry_after:
                    self.send_header("Retry-After", owner.retry_after)
                self.end_headers()
                self.wfile.write(owner.body)

            def log_message(self, *_):
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def posts(self):
        return [json.loads(body) for _, _, body in self.requests]


class OldBroker(socketserver.ThreadingTCPServer):
    """It knows MQTT 3.1.1 alone. By section 3.1.2.2 of that, it answers any other version with the code 1."""

    daemon_threads = True

    def __init__(self):
        self.versions, self.topics = [], []
        super().__init__(("127.0.0.1", 0), _OldSession)
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _OldSession(socketserver.StreamRequestHandler):
    def handle(self):
        while first := self.rfile.read(1):
            length, shift = 0, 0
            while (byte := self.rfile.read(1)[0]) & 0x80:
                length, shift = length | (byte & 0x7F) << shift, shift + 7
            body = self.rfile.read(length | byte << shift)
            if first[0] >> 4 == 1:
                self.server.versions.append(body[6])
                self.wfile.write(bytes([0x20, 2, 0, body[6] != 4]))
                if body[6] != 4:
                    return
            elif first[0] >> 4 == 3:
                end = 2 + int.from_bytes(body[:2])
                self.server.topics.append(body[2:end].decode())
                self.wfile.write((b"\x40\x02" + body[end : end + 2]) * bool(first[0] & 2))
