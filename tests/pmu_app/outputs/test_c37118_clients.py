"""Clients that go without a word, crowd in, or take their data by another way, and the scale that they copy."""

import contextlib
import socket
import struct

import pytest

from drivers.c37118.frames import Kind
from drivers.device import Channel, DeviceInfo
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.outputs.c37118.encoder import Encoder, configuration_of
from pmu_app.settings.model import Settings
from tests.support.common import needs_linux, times, wait_until, wave
from tests.support.synchrophasor import command

STOP, START, HEADER, CFG2 = 1, 2, 3, 5


def udp_client(served):
    peer = socket.socket(type=socket.SOCK_DGRAM)
    peer.settimeout(20)
    peer.connect(("127.0.0.1", served.server.port))
    peer.send(command(START) + command(HEADER))
    assert peer.recv(2000)[1] == 0x11
    return peer


@needs_linux
def test_a_udp_stream_ends_when_its_port_has_closed_and_the_others_lose_nothing(serve):
    served = serve("sim:steady")
    with udp_client(served), udp_client(served) as staying:
        udp_client(served).close()
        for _ in range(3):
            assert all(staying.recv(2000)[1] == 0x01 for _ in served.feed(0.2))
        wait_until(lambda: served.server.client_count == 2)
    assert sum("its UDP port has closed" in text for text in served.messages) == 1


def test_windows_report_of_a_closed_port_ends_the_only_udp_stream(serve, monkeypatch):
    def reset(*_):
        raise ConnectionResetError(10054, "An existing connection was forcibly closed by the remote host")

    served = serve("sim:steady")
    with udp_client(served) as peer:
        monkeypatch.setattr(socket.socket, "recvfrom", reset)
        peer.send(b"wakes the server")
        wait_until(lambda: not served.server.client_count)
        monkeypatch.undo()


def test_idle_connections_evict_no_udp_stream_and_do_not_flood_the_log(serve):
    served = serve("sim:steady", stream={"max_clients": 2})
    with udp_client(served) as peer:
        idle = [served.client(is_streaming=False) for _ in range(30)]
        assert idle[-3].frame() == b""
        assert all(peer.recv(2000)[1] == 0x01 for _ in served.feed(0.2))
        served.client()
        assert all(peer.recv(2000)[1] == 0x01 for _ in served.feed(0.2))
    assert len(served.messages) == 2


def test_refusals_are_counted(serve):
    served = serve("sim:steady", stream={"max_clients": 1})
    served.client()
    for _ in range(20):
        assert served.client(is_streaming=False).frame() == b""
    served.server.close()
    assert [text for text in served.messages if "refused" in text][1:] == [
        "19 more C37.118 client(s) were refused: stream.max_clients is 1."
    ]


@pytest.mark.parametrize("on_command", [True, False])
def test_with_commands_on_tcp_each_frame_goes_once_by_udp(serve, on_command):
    def waiting():
        with contextlib.suppress(TimeoutError):
            while True:
                yield receiver.recv(2000)[1]

    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(0.2)
        stream = {"udp": f"127.0.0.1:{receiver.getsockname()[1]}", "udp_on_command": on_command}
        served = serve("sim:steady", stream=stream)
        served.feed(0.2)
        assert bool(list(waiting())) != on_command
        client = served.client()
        count = len(served.feed(0.2))
        assert list(waiting()) == [0x01] * count
        client.send(STOP, CFG2)
        assert [client.frame()[1] for _ in range(count * (not on_command) + 1)][-1] == 0x31
        served.feed(0.2)
        assert bool(list(waiting())) != on_command
    assert ("stream.udp_on_command" in served.messages[-1]) != on_command


def announced_step(volts, info=None, **settings):
    """In volts, from the CFG-2 of a start at that voltage."""
    info = info or DeviceInfo("test", 1600, (Channel("v"),))
    measurement = SampleMeasurement(info, Settings().merged({"stream": {"numbers": "integer"}}).merged(settings))
    encoder = Encoder(measurement)
    encoder.take_settings(measurement.process(wave(times(0.5, 1600), rms=volts)[:, :1]))
    return struct.unpack(">I", configuration_of([encoder], [encoder.layout], Kind.CFG2).payload[-14:-10])[0] * 1e-5


def test_an_integer_streams_scale_is_the_same_at_every_start():
    assert {announced_step(volts) for volts in (0, 100, 207, 229.3, 231.1, 277)} == {announced_step(230)}
    assert announced_step(230) == pytest.approx(1000 / 32_767, abs=1e-5)
    assert announced_step(228, nominal_voltage=230) == pytest.approx(690 / 32_767, abs=1e-5)
    assert announced_step(230, stream={"largest_voltage": 500}) == pytest.approx(500 / 32_767, abs=1e-5)
    board = DeviceInfo("board", 1600, (Channel("v", rails=(-600, 600)),), is_hardware=True, start_utc_ns=10**18)
    assert [announced_step(volts, board) for volts in (20, 400)] == pytest.approx([600 / 32_767] * 2, abs=1e-5)
