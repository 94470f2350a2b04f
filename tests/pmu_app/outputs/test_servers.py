import base64
import contextlib
import email.utils
import json
import signal
import socket
import time
from datetime import datetime
from pathlib import Path

import pytest

from pmu_app.engine.sources import make_source
from pmu_app.jobs.run import Request, Run
from pmu_app.outputs.servers import sender
from pmu_app.settings.model import Settings
from tests.support.common import needs_linux, needs_program, read_rows, start_pmu, wait_until
from tests.support.servers import Influxd, Mosquitto, OldBroker, WebServer, free_port, make_certificate, needs_mosquitto

START_S = int(datetime.fromisoformat("2025-03-04T05:06:07Z").timestamp())
SAGS = """
start_utc = 2025-03-04T05:06:07Z
sample_rate = 1600
frequency = 50.02
repeat_every = 2
sag = [{ start = 0.5, duration = 0.2, level_pu = 0.5, phases = "B" }]
"""
FAST = ("monitor", "sim:s.toml", "--headless", "--speed", "max", "--duration")
ODD_NAME, PASSWORD = 'a/b+#, ="x"\\', "p@ss/w0rd#1"
needs_influxd, needs_openssl = needs_program("influxd"), needs_program("openssl")


@pytest.fixture(autouse=True)
def _scenario(_own_folders):
    Path("s.toml").write_text(SAGS)


@contextlib.contextmanager
def monitoring(**settings):
    """Gives a function that lets the signal go on for so many seconds."""
    run = Run(make_source("sim:s.toml", Settings(**settings), 5), Request(events=Path("events.csv")))
    run.pipeline.start()

    def go_on(seconds):
        until = run.pipeline.health().signal_s + seconds
        wait_until(lambda: run.pipeline.health().signal_s > until)

    try:
        yield run, go_on
    finally:
        run.pipeline.stop()
    assert run.pipeline.output_problems == []


def restart_in_mid_run(server, title, **settings):
    """Returns the dates of the events that have ended."""
    with monitoring(**settings) as (run, go_on):
        go_on(4)
        wait_until(lambda: run.standing.states() == [f"{title} ok"])
        server.stop()
        go_on(8)
        assert run.standing.states()[0].startswith(f"{title} down, ")
        server.start()
        wait_until(lambda: run.standing.states() == [f"{title} ok"])
        go_on(3)
    said = " ".join(message.text for message in run.pipeline.take_messages())
    assert "takes nothing" in said
    assert "is back" in said
    ended = [row["utc"] for row in read_rows("events.csv") if row["duration"]]
    assert len(ended) >= 7
    return ended


@needs_mosquitto
@pytest.mark.slow
def test_no_event_is_lost_when_the_broker_restarts():
    with Mosquitto() as broker:
        broker.subscribe("pmu/PMU/event")
        ended = restart_in_mid_run(broker, "MQTT", mqtt={"url": f"mqtt://127.0.0.1:{broker.port}"})
        notices = [json.loads(payload) for _, payload in broker.collect()]
        assert broker.retained("pmu/#") == {"pmu/PMU/status": "offline"}
    # QoS 1 may repeat a message whose answer was lost.
    stages = list(dict.fromkeys((notice["utc"], notice["stage"]) for notice in notices))
    assert stages[: 2 * len(ended)] == [(utc, stage) for utc in ended for stage in ("start", "end")]
    assert list(notices[0])[:9] == list(read_rows("events.csv")[0])
    assert (notices[0]["duration"], notices[1]["phases"]) == (None, "B")
    assert (notices[1]["duration"], notices[1]["extreme"]) == pytest.approx((0.2, 115), abs=0.025)


@needs_influxd
def test_no_event_and_no_second_is_lost_when_influxdb_restarts():
    with Influxd() as database:
        ended = restart_in_mid_run(database, "InfluxDB", influx={"url": f"{database.url}/write?db=pmu&precision=s"})
        events, seconds = (database.query(f"SELECT * FROM {name}") for name in ("pmu_event WHERE stage = 'end'", "pmu"))
    dates = [datetime.fromisoformat(utc).timestamp() for utc in ended]
    assert [row["time"] / 1e9 for row in events] == pytest.approx(dates, abs=1e-6)
    assert [row["time"] for row in seconds] == [(START_S + at) * 10**9 for at in range(len(seconds))]
    assert len(seconds) >= 15
    assert (seconds[1]["frequency"], seconds[1]["vb_rms"]) == pytest.approx((50.02, 230), rel=1e-4)
    assert (seconds[2]["vb_rms_min"], seconds[2]["alarms"], seconds[3]["alarms"]) == (
        pytest.approx(115, abs=0.1),
        "sag",
        "",
    )


@needs_linux
@needs_mosquitto
@needs_openssl
@pytest.mark.slow
def test_mqtt_with_tls_and_a_password_announces_itself_and_leaves_a_will():
    certificate = make_certificate()
    with Mosquitto(certificate, ("meter", PASSWORD)) as broker:
        settings = {"mqtt.username": "meter", "mqtt.password": PASSWORD, "mqtt.ca_file": certificate[0]}
        options = [f"--set={key}={value}" for key, value in (settings | {"stream.station": ODD_NAME}).items()]
        process = start_pmu(
            "monitor", "sim:feeder", "--headless", "--mqtt", f"mqtts://127.0.0.1:{broker.port}", *options
        )
        try:
            (topic, first), (_, second) = broker.first("pmu/+/state", 2)
            retained = broker.retained()
        finally:
            process.send_signal(signal.SIGKILL)
        assert PASSWORD not in "".join(process.communicate())
        base = 'pmu/a%2Fb%2B%23, ="x"\\'
        wait_until(lambda: broker.retained("pmu/#") == {f"{base}/status": "offline"})
    first, second = json.loads(first), json.loads(second)
    assert (topic, first["station"], retained.pop(f"{base}/status")) == (f"{base}/state", ODD_NAME, "online")
    assert (datetime.fromisoformat(second["utc"]) - datetime.fromisoformat(first["utc"])).total_seconds() == 1
    sensors = {topic.split("/")[3]: json.loads(payload) for topic, payload in retained.items()}
    assert all(topic.replace("/", "").replace("_", "").isalnum() and topic.count("/") == 4 for topic in retained)
    assert len({sensor["unique_id"] for sensor in sensors.values()}) == len(sensors) == 23
    assert sensors.keys() - first.keys() == {"alarm"}
    assert {(each["state_topic"], each["availability_topic"]) for each in sensors.values()} == {
        (topic, f"{base}/status")
    }
    assert (sensors["q"]["device_class"], sensors["q"]["unit_of_measurement"]) == ("reactive_power", "var")


@needs_mosquitto
@needs_openssl
def test_a_wrong_password_or_certificate_is_named(pmu):
    certificate = make_certificate()
    with Mosquitto(certificate, ("meter", "right")) as broker:
        url = f"mqtts://meter:wrong-one@127.0.0.1:{broker.port}"
        untrusted = pmu(*FAST, 1, "--mqtt", url, status=1).err
        refused = pmu(*FAST, 1, "--mqtt", url, "--set", f"mqtt.ca_file={certificate[0]}", status=1).err
    assert "certificate is not trusted" in untrusted
    assert "Not authorized. Check the credentials" in refused
    assert "did not get the last 2 notice(s)" in refused
    assert "wrong-one" not in untrusted + refused


@needs_influxd
@needs_openssl
def test_influxdb_with_tls_and_a_password_keeps_a_name_as_text(pmu):
    certificate = make_certificate()
    with Influxd(certificate, ("meter", PASSWORD)) as database:
        settings = {"influx.username": "meter", "influx.password": PASSWORD, "influx.ca_file": certificate[0]}
        options = [f"--set={key}={value}" for key, value in (settings | {"stream.station": ODD_NAME}).items()]
        said = pmu(*FAST, 4, "--influx", database.url, "--record", "rec", "--history", "h", *options)
        assert {row["station"] for row in database.query("SELECT * FROM pmu, pmu_event")} == {'a/b+#, ="x"%5C'}
        assert len(database.query("SELECT * FROM pmu")) == 4
        assert "database not found" in pmu(*FAST, 1, "--influx", f"{database.url}/other", *options, status=1).err
    pmu("history", "h", "--report", "h/report.html")
    written = b"".join(path.read_bytes() for folder in ("rec", "h") for path in Path(folder).iterdir())
    assert PASSWORD.encode() not in written + (said.out + said.err).encode()


@pytest.mark.parametrize(
    ("ending", "path"),
    [
        ("/api/v2/write?org=my%20lab&bucket=grid", "/api/v2/write?org=my+lab&bucket=grid"),
        ("?bucket=grid&org=lab", "/api/v2/write?bucket=grid&org=lab"),
        ("/grid?org=lab", "/api/v2/write?org=lab&bucket=grid"),
        ("/behind/proxy/?db=grid", "/behind/proxy/write?db=grid"),
    ],
)
def test_the_endpoints_of_both_versions_get_the_token(pmu, ending, path):
    with WebServer() as server:
        pmu(*FAST, 1, "--influx", server.url + ending, "--set", "influx.token=1e3")
    assert {(found, headers["Authorization"]) for found, headers, _ in server.requests} == {(path, "Token 1e3")}


@needs_openssl
def test_a_burst_is_one_post_that_names_its_gravest_event(pmu):
    sags = ", ".join(
        f"{{ start = {1 + at / 2}, duration = 0.1, level_pu = {0.3 if at == 2 else 0.7} }}" for at in range(6)
    )
    Path("s.toml").write_text(f"sag = [{sags}, {{ start = 4.5, level_pu = 0.8 }}]")
    certificate = make_certificate()
    with WebServer(certificate) as server:
        options = (
            f"--set=webhook.ca_file={certificate[0]}",
            "--set=webhook.token=t0ken",
            "--set=stream.station=<!here>",
        )
        said = pmu(*FAST, 5, "--webhook", f"{server.url}/hooks/long-secret?key=other-secret", *options).err
    ((path, headers, _),), (post,) = server.requests, server.posts
    assert (path, headers["Authorization"]) == ("/hooks/long-secret?key=other-secret", "Bearer t0ken")
    assert [event["stage"] for event in post["events"]] == ["end"] * 6 + ["cut"]
    assert all(words in post["text"] for words in ("(30.0 %)", "among 7 events (sag ×7)"))
    assert (post["station"], "<" in post["text"], "secret" in said) == ("<!here>", False, False)


def test_a_webhook_gets_its_events_after_failing_and_its_answer_betrays_no_secret():
    with WebServer() as server:
        server.status, server.body = 503, b"no route for /hooks/long-secret with t0ken"
        with monitoring(webhook={"url": f"{server.url}/hooks/long-secret", "token": "t0ken"}) as (run, go_on):
            go_on(5)
            run.source.player.paused = True
            wait_until(lambda: server.attempts > 1)
            server.status, server.body = 204, b""
            wait_until(lambda: server.posts)
    said = " ".join(message.text for message in run.pipeline.take_messages())
    assert "503 Service Unavailable. no route for /hooks/••• with •••" in said
    assert {event["utc"] for post in server.posts for event in post["events"]} == {
        row["utc"] for row in read_rows("events.csv")
    }


def test_what_waits_is_sent_once_the_settings_are_corrected():
    with WebServer() as server, monitoring(webhook={"url": f"http://127.0.0.1:{free_port()}"}) as (run, go_on):
        go_on(5)
        run.source.player.paused = True
        wait_until(lambda: run.standing.senders["webhook"].failure)
        run.standing.follow(Settings(webhook={"url": server.url}))
        wait_until(lambda: server.posts)
        run.pipeline.stop()
    sent = {event["utc"] for post in server.posts for event in post["events"]}
    assert len(sent) >= 3
    assert sent == {row["utc"] for row in read_rows("events.csv")}


@pytest.mark.parametrize(("status", "words"), [(302, "302 Found"), (400, "refuses what is sent")])
def test_a_redirect_or_a_refusal_is_no_delivery(pmu, status, words):
    with WebServer() as server:
        server.status = status
        assert words in pmu(*FAST, 1, "--webhook", server.url, status=1).err


@pytest.mark.slow
def test_servers_that_never_answer_hold_nothing_up_and_their_queues_are_bounded(pmu, monkeypatch):
    monkeypatch.setattr(sender, "MOST_EVENTS", 20)
    for module in ("mqtt", "http_post"):
        monkeypatch.setattr(f"pmu_app.outputs.servers.{module}.TIMEOUT_S", 1000)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        options = ("--mqtt", f"mqtt://{address}", "--influx", f"http://{address}", "--webhook", f"http://{address}")
        err = pmu(*FAST, 200, "--events", "e.csv", *options, status=1).err
    assert len(read_rows("e.csv")) == 100
    assert err.count("so the oldest are dropped") == err.count("notice(s) of events") == 3


@pytest.mark.parametrize(
    "options",
    [
        "--mqtt http://me:s3cret@localhost",
        "--mqtt mqtt://me:s3cret/x@localhost",
        "--influx http://localhost:99999/write?p=s3cret",
        "--webhook localhost/s3cret",
        "--mqqt mqtt://me:s3cret@localhost",
        "--config c.toml",
        "--config list.toml",
        "--set mqtt=mqtt://me:s3cret@localhost",
        "--set webhook=http://localhost/s3cret",
        "--set mqtt.password:s3cret",
        "--set mqtt.password:s3cret=1",
        "--set mqtt.password s3cret",
        "--set mqtt.passwords3cret",
        "--set mqtt.url:mqtt://me:s3cret@localhost",
        f"--mqtt mqtt://me:s3cret@127.0.0.1:{free_port()} --set mqtt.ca_file=c.toml",
        f"--mqtt mqtts://me:s3cret@127.0.0.1:{free_port()} --set mqtt.ca_file=c.toml",
    ],
    ids=range(16),
)
def test_a_bad_setting_is_refused_without_its_secret(pmu, options):
    Path("c.toml").write_text("[mqtt]\npassword = ['s3cret']")
    Path("list.toml").write_text("[[mqtt]]\npassword = 's3cret'")
    assert "s3cret" not in pmu(*FAST, 1, *options.split(), status=2).err


def test_a_short_value_in_the_address_does_not_riddle_the_servers_answer(pmu):
    with WebServer() as server:
        server.status, server.body = 404, b"database not found: sites, as user e"
        err = pmu(*FAST, 1, "--influx", f"{server.url}/write?db=sites&precision=s&u=e", status=1).err
    assert "Check the address. database not found: sites, as user •••" in err


@needs_mosquitto
def test_a_broker_that_denies_the_events_loses_none_and_is_named(pmu):
    options = ("--history", "h", "--mqtt")
    with Mosquitto(access="topic readwrite pmu/+/status\n") as broker:
        assert "it denies pmu/PMU/event" in pmu(*FAST, 4, *options, f"mqtt://127.0.0.1:{broker.port}", status=1).err
    Path("s.toml").write_text("sample_rate = 1600")
    with Mosquitto(access="topic readwrite pmu/+/event\n") as broker:
        broker.subscribe("pmu/PMU/event")
        err = pmu(*FAST, 3, *options, f"mqtt://127.0.0.1:{broker.port}").err
        assert [json.loads(payload)["stage"] for _, payload in broker.collect()] == ["start", "end"] * 2
    assert [err.count(f"denies {topic}") for topic in ("pmu/PMU/state", "pmu/PMU/status", "homeassistant/")] == [1] * 3


def test_a_broker_without_mqtt_5_gets_the_older_version(pmu):
    with OldBroker() as broker:
        err = pmu(*FAST, 2, "--mqtt", f"mqtt://127.0.0.1:{broker.server_address[1]}").err
    assert (broker.versions, broker.topics.count("pmu/PMU/event"), "warning" in err) == ([5, 4], 2, False)


@pytest.mark.parametrize("as_date", [False, True])
def test_a_server_is_left_alone_for_as_long_as_it_asks(as_date):
    with WebServer() as server, monitoring(influx={"url": server.url}):
        server.status, until = 429, int(time.time()) + 4
        server.retry_after, count = email.utils.formatdate(until, usegmt=True) if as_date else "2", server.attempts + 1
        wait_until(lambda: server.attempts > count)
        server.status = 204
        wait_until(lambda: server.requests and server.attempts > count + 1)
    assert server.times[count] >= (until if as_date else server.times[count - 1] + 2) - 0.05


def test_the_end_of_a_run_does_not_cut_a_long_pause_short(pmu):
    with WebServer() as server:
        server.status, server.retry_after = 503, "600"
        pmu(*FAST, 3, "--speed", 3, "--influx", server.url, status=1)
    assert server.attempts == 1


@pytest.mark.parametrize("key", ["influx", "webhook"])
def test_a_batch_that_is_too_large_is_split(pmu, key):
    with WebServer() as server:
        server.largest = 2500
        pmu(*FAST, 40, f"--{key}", server.url)
    text = "".join(body for _, _, body in server.requests)
    assert server.attempts > len(server.requests)
    assert text.count('stage="end"' if key == "influx" else '"stage": "end"') == 20
    assert text.count("pmu,station") == 40 * (key == "influx")


def test_influxdb_3_gets_its_own_endpoint(pmu):
    with WebServer() as server:
        pmu(*FAST, 1, "--influx", f"{server.url}/api/v3/write_lp?db=grid&precision=second", "--set", "influx.token=t")
    found = {(path, headers["Authorization"]) for path, headers, _ in server.requests}
    assert found == {("/api/v3/write_lp?db=grid&precision=nanosecond", "Bearer t")}


def posted(pmu, path, *options):
    with WebServer() as server:
        pmu(*FAST, 1, "--webhook", server.url + path, "--set", "stream.station=@all *x* [y](z)", *options)
    ((_, headers, body),) = server.requests
    return headers, body


def test_discord_gets_content_that_calls_nobody(pmu):
    message = json.loads(posted(pmu, "/api/webhooks/123456/to-ken_1")[1])
    assert (set(message), message["allowed_mentions"]) == ({"content", "allowed_mentions", "flags"}, {"parse": []})
    assert message["content"].startswith(r"\@all \*x\* \[y\](z): sag on B")


@pytest.mark.parametrize(
    "path", ["/webhookb2/a@b/IncomingWebhook/c/d", "/workflows/1f/triggers/manual/paths/invoke?sig=x"]
)
def test_teams_gets_an_adaptive_card(pmu, path):
    message = json.loads(posted(pmu, path)[1])
    (attachment,) = message["attachments"]
    assert (message["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    (run,) = attachment["content"]["body"][0]["inlines"]
    assert (run["type"], run["text"][:25]) == ("TextRun", "@all *x* [y](z): sag on B")
    assert ("events" in message) == ("workflows" in path)


def test_ntfy_gets_plain_text_with_a_title(pmu):
    headers, body = posted(pmu, "/mytopic", "--set", "webhook.format=ntfy")
    assert (body[:8], headers["Content-Type"][:10]) == ("sag on B", "text/plain")
    assert headers["X-Title"] == f"=?UTF-8?B?{base64.b64encode(b'@all *x* [y](z)').decode()}?="
