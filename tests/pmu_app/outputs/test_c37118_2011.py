"""What concentrators expect of the stream, read by tshark and judged against the scenario."""

import contextlib
import datetime
import re
import socket
import struct
import time
from pathlib import Path

import numpy as np
import pytest

from drivers.c37118.frames import Kind
from pmu_app.engine.sources import make_source
from pmu_app.jobs.run import Request, Run
from pmu_app.outputs.c37118.encoder import Encoder, configuration_of
from pmu_app.settings.model import Settings
from tests.support.boards import Board, binary_bytes
from tests.support.common import needs_linux, needs_program, read_rows
from tests.support.rough_host import Rig
from tests.support.synchrophasor import Client, command, decode_with_tshark, stamp, stat

START, HEADER, CFG2, CFG3 = 2, 3, 5, 6
GRID = """
start_utc = 2026-03-01T10:00:00Z
clip_pu = 1.3
sag = [
    { start = 0.5, duration = 0.2, phases = "B", level_pu = 0.4, phase_jump = -40 },
    { start = 1.0, duration = 0.3, level_pu = 0.97 },
    { start = 1.6, duration = 0.4, level_pu = 0 },
    { start = 3.0, duration = 0.2, level_pu = 1.6 },
]
dropout = [{ start = 2.5, duration = 0.1 }]
"""


def decoded_stamp(text):
    """In seconds of the Unix time scale."""
    second = datetime.datetime.strptime(re.search(r"SOC time stamp: (.+)\.0+ UTC", text)[1], "%b %d, %Y %H:%M:%S")
    return second.replace(tzinfo=datetime.UTC).timestamp() + int(re.search(r"\(raw\): (\d+)", text)[1]) / 1e6


@contextlib.contextmanager
def running(text, **settings):
    run = Run(make_source(text, Settings(**settings)), Request(serve="0"))
    try:
        with contextlib.closing(Client(run.server.port)) as client:
            client.send(START, HEADER)
            client.frame()
            run.pipeline.start()
            yield client
    finally:
        run.pipeline.stop()


@needs_program("tshark")
@pytest.mark.parametrize("numbers", ["float", "integer"])
def test_tshark_decodes_cfg_3_and_the_data_by_it(serve, numbers):
    served = serve("sim:feeder", stream={"numbers": numbers, "station": "BAY 3"})
    client, old = served.client(), served.client()
    client.send(CFG3)
    frames, reports = [client.frame()], served.feed(0.3)
    configuration, *data = decoded = decode_with_tshark(frames + [client.frame() for _ in reports])
    assert all("Checksum Status: Good" in text and "Malformed" not in text and "-2011 (2)" in text for text in decoded)
    for words in ("Configuration Frame 3", "BAY 3", "50Hz", "50 frame(s) per second", "NO SIGNAL", "Protection"):
        assert words in configuration
    kinds = re.findall(r"Phasor Type: (\w+)\n.*Phasor Type: (\w+ \w+)", configuration)
    parts = ["Phase A", "Phase B", "Phase C", "Positive sequence", "Negative sequence", "Zero sequence"]
    assert kinds == [(quantity, part) for quantity in ("Voltage", "Current") for part in parts]
    assert 30_000 < int(re.search(r"group delay: (\d+)", configuration, re.I)[1]) < 40_000
    found = dict(re.findall(r'Phasor #\d+: "(\w+) *", *([-\d.]+)[VA]', data[-1]))
    assert [float(found[name]) for name in ("VB", "IB")] == pytest.approx(
        [reports[name][-1] for name in ("vb_rms", "ib_rms")], abs=0.06
    )
    assert "time error unknown" in data[-1]
    assert (frame := old.frame())[1] == 0x01
    assert not stat(frame) & 0x1C0


@needs_program("tshark")
@pytest.mark.parametrize("numbers", ["float", "integer"])
def test_stat_describes_the_instrument_and_the_digital_word_the_grid(serve, numbers):
    Path("s.toml").write_text(GRID)
    served = serve("sim:s.toml", stream={"numbers": numbers})
    client = served.client()
    client.send(CFG2)
    frames = [client.frame(), *(client.frame() for _ in served.feed(3.6))]
    configuration, *data = decode_with_tshark(frames)
    start = datetime.datetime(2026, 3, 1, 10, tzinfo=datetime.UTC).timestamp()
    t = np.array([decoded_stamp(text) - start for text in data])
    assert t == pytest.approx(0.04 + 0.02 * np.arange(len(t)), abs=1e-6)
    errors = np.array([int(re.search(r"Data error: .*\((?:0x)?(\d)\)", text)[1]) for text in data])
    words = np.array([int(re.search(r"Digital status word #1: 0x(\w+)", text)[1], 16) for text in data])
    names = re.findall(r'Digital status label #\d+: "(.*?) *"', configuration)

    def having(name):
        return words >> names.index(name) & 1 == 1

    def within(first, last):
        return (t > first - 1e-3) & (t < last + 1e-3)

    assert set(errors[~within(2.46, 2.64) & ~within(2.96, 3.24)]) == {0}
    assert (set(errors[within(2.5, 2.6)]), set(errors[within(3.02, 3.18)])) == ({2}, {3})
    assert all(having("SETTLING")[within(edge, edge)].all() for edge in (0.5, 0.7, 1.0, 1.3))
    assert having("NO SIGNAL")[within(1.66, 1.94)].all()
    assert not words[within(0.1, 0.44) | within(1.1, 1.24)].any()
    assert re.search(r'"VA *", *0\.000V', data[np.argmax(t > 1.8)])


@needs_program("tshark")
def test_tshark_reads_the_lock_its_error_and_a_leap_second():
    class Frames(list):
        def __init__(self, measurement):
            self.encoder = Encoder(measurement)
            super().__init__([configuration_of([self.encoder], [self.encoder.layout], Kind.CFG3).encoded(2)])

        def handle(self, update):
            self.extend(frame.encoded(2) for frame in self.encoder.data_frames(update))

        def close(self):
            texts.extend(decode_with_tshark(self)[1:])

    texts, midnight = [], 1_483_228_800
    rig = Rig(13, has_pps=True, start_s=midnight - 10, steps=[(10, -1)], announced=(10, 1)).run(Frames)
    for seconds, label, is_locked, leap in (
        (2.5, -7.5, False, ("False", "True")),
        (9.5, -0.5, True, ("False", "True")),
        (10.5, 0.5, True, ("False", "True")),
        (11.5, 0.5, True, ("True", "False")),
    ):
        text = texts[np.argmin(np.abs(rig.true - seconds))]
        assert decoded_stamp(text) - midnight == pytest.approx(label, abs=1e-6)
        assert ("Clock is synchronized" in text, bool(re.search("time error < 10? ms", text))) == (is_locked, is_locked)
        assert tuple(re.findall(r"Leap second (?:occurred|pending): (\w+)", text)) == leap


def test_commands_over_udp_and_an_unknown_one(serve):
    served = serve("sim:steady", stream={"max_clients": 1})
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.settimeout(20)
        peer.connect(("127.0.0.1", served.server.port))
        for code in (START, 0x20, 0x20, CFG2):
            peer.send(command(code, version=2))
        assert peer.recv(2000)[1] == 0x32
        frames = [peer.recv(2000) for _ in served.feed(0.2)]
        assert {(frame[1], len(frame)) for frame in frames} == {(0x02, 76)}
        assert struct.unpack(">f", frames[-1][16:20]) == pytest.approx([230])
        assert sum("unknown command 32" in text for text in served.messages) == 1
        served.client()
        assert "needs its place" in served.messages[-1]


def test_a_udp_port_that_is_taken_leaves_tcp(serve):
    with socket.socket(type=socket.SOCK_DGRAM) as other, socket.create_server(("127.0.0.1", 0)) as probe:
        other.bind(address := probe.getsockname())
        probe.close()
        served = serve("sim:steady", address=str(address[1]))
        assert "TCP only" in served.messages[-1]
        served.client()


@needs_linux
def test_a_silent_source_is_absent_data_before_it_is_given_up_and_no_stamp_repeats():
    with Board(binary_bytes) as board, running(f"serial:{board.port}", serial={"protocol": "binary"}) as client:
        frames = [client.frame() for _ in range(60)]
        board.is_silent = True
        while not stat(frames[-1]) >> 14:
            frames.append(client.frame())
        board.is_silent, first_absent = False, len(frames) - 1
        while stat(frames[-1]) >> 14:
            frames.append(client.frame())
    assert {stat(frame) >> 14 for frame in frames[first_absent:-1]} == {2}
    # Had the frames waited for the driver's timeout, a second's worth would be absent.
    assert len(frames) - first_absent < 45
    assert set(np.round(np.diff([*map(stamp, frames)]), 4)) == {0.02}


def test_a_capture_can_be_streamed_as_of_now_with_its_angles(pmu):
    Path("s.toml").write_text("frequency = 50.3\nstart_utc = 2020-01-01T00:00:00.013Z")
    pmu("simulate", "s.toml", "c.cfg", "--duration", 1)
    pmu("analyze", "c.cfg", "--reports", "r.csv")
    began = time.time()
    with running("c.cfg", start_time="now") as client:
        frame = client.frame()
        assert began < stamp(frame) < time.time()
    angle = np.degrees(struct.unpack(">f", frame[20:24])[0])
    assert angle == pytest.approx(float(read_rows("r.csv")[0]["va_angle"]), abs=1e-3)


def test_a_start_time_dates_a_scenario_and_its_recording(pmu):
    options = ("--headless", "--speed", "max", "--duration", 1, "--start-time")
    pmu("monitor", "sim:steady", *options, "2030-05-06T09:00:00+02:00", "--record", "rec")
    pmu("analyze", "rec", "--reports", "r.csv")
    assert read_rows("r.csv")[0]["utc"] == "2030-05-06T07:00:00.040000Z"
    assert "such as 2026" in pmu("monitor", *options, "soon", status=2).err
    assert "samples the present" in pmu("monitor", "serial:x", "--headless", "--start-time", "now", status=2).err
