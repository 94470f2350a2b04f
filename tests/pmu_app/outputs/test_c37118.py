import contextlib
import re
import socket
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyc37.pdc import Pdc

from pmu_app.outputs.c37118 import server as server_module
from pmu_app.outputs.c37118.commands import CommandReader
from pmu_app.settings.model import Settings
from tests.support.common import needs_program, start_pmu, wait_until
from tests.support.synchrophasor import Client, command, crc, decode_with_tshark, stat

STOP, START, HEADER, CFG1, CFG2 = 1, 2, 3, 4, 5


@needs_program("tshark")
@pytest.mark.parametrize("numbers", ["float", "integer"])
@pytest.mark.parametrize("phasors", ["polar", "rectangular"])
def test_tshark_decodes_every_frame_to_the_values_of_our_reports(serve, numbers, phasors):
    served = serve(stream={"numbers": numbers, "phasors": phasors, "station": "BAY 3"})
    client = served.client()
    client.send(HEADER, CFG1, CFG2)
    frames = [client.frame() for _ in range(3)]
    reports = served.feed(3.4)
    header, first, second, *data = decoded = decode_with_tshark(frames + [client.frame() for _ in reports])
    assert all("Checksum Status: Good" in text and "Malformed" not in text for text in decoded)
    assert "Header Frame" in header
    assert all(
        words in first and words in second for words in ("BAY 3", "50Hz", "50 frame(s) per second", "UNDER-FREQUENCY")
    )
    assert ("Configuration Frame 1" in first, "Configuration Frame 2" in second) == (True, True)
    for text, report in zip(data, reports, strict=True):
        found = re.findall(r'Phasor #\d: "(V\w) *", *([-\d.]+)V *[∠/_ ]+([-\d.]+)', text)
        assert [name for name, _, _ in found] == ["VA", "VB", "VC", "V1", "V2", "V0"]
        for name, rms, degrees in found:
            ours = report[f"{name.lower()}_rms"] * np.exp(1j * np.radians(report[f"{name.lower()}_angle"]))
            assert float(rms) * np.exp(1j * np.radians(float(degrees))) == pytest.approx(ours, abs=0.03)
        frequency = re.search(r"Actual frequency value: ([\d.]+)|actual frequency: ([\d.]+)", text)
        assert float(frequency[1] or frequency[2]) == pytest.approx(report["frequency"], abs=6e-4)
        assert float(re.search(r"Rate of change of frequency: ([-\d.e]+)", text)[1]) == pytest.approx(
            report["rocof"], abs=0.006
        )


@needs_program("tshark")
@pytest.mark.parametrize("numbers", ["float", "integer"])
def test_tshark_reads_the_currents_as_currents_and_one_that_overflows_marks_its_frame(serve, numbers):
    served = serve("sim:feeder", stream={"numbers": numbers, "largest_current": 150})
    client = served.client()
    client.send(CFG2)
    frames, reports = [client.frame()], served.feed(2.4)
    frames += [client.frame() for _ in reports]
    configuration, *data = decode_with_tshark(frames)
    assert re.findall(r"unit: (\w+)", configuration) == ["Volt"] * 6 + ["Ampere"] * 6
    for text, frame, report in zip(data, frames[1:], reports, strict=True):
        found = re.findall(r'Phasor #\d+: "(I\w) *", *([-\d.]+)A *[∠/_ ]+([-\d.]+)', text)
        names = ["IA", "IB", "IC", "I1", "I2", "I0"]
        fit = [name for name in names if numbers == "float" or report[f"{name.lower()}_rms"] < 150]
        assert [name for name, _, _ in found] == fit
        for name, rms, degrees in found:
            ours = report[f"{name.lower()}_rms"] * np.exp(1j * np.radians(report[f"{name.lower()}_angle"]))
            assert float(rms) * np.exp(1j * np.radians(float(degrees))) == pytest.approx(ours, abs=0.02)
        assert stat(frame) & 0xC000 == 0xC000 * (fit != names)
        assert bool(int.from_bytes(frame[-4:-2], "big") & 1 << 10) == bool(report["current_quality"])
    assert reports["ia_rms"][-1] > 150 and reports["current_quality"].any()


def test_pyc37_completes_the_handshake_and_reads_integer_frames(serve):
    served = serve("sim:pps", pps="PPS", stream={"numbers": "integer", "phasors": "rectangular"})
    served.feed(6)
    peer = Pdc(1, "127.0.0.1", served.server.port)
    peer.run()
    with contextlib.closing(peer.pmu_socket):
        assert "desktop-pmu" in peer.get_header().get_header()
        assert peer.get_config().get_channel_names()[0].strip() == "VA"
        peer.start()
        wait_until(lambda: served.server._clients[0].is_streaming)
        samples = served._signal.waveform.samples(served.measurement.index, 128)
        served.server.handle(update := served.measurement.process(samples))
        (found,) = peer.get().get_measurements()["measurements"]
    assert found["frequency"] == pytest.approx(50, abs=0.001)
    assert found["phasors"][1] == pytest.approx((update.reports["vb_rms"][0], np.radians(-120)), abs=0.02)


def test_stat_and_time_quality_follow_the_clock(serve):
    served = serve("sim:pps", pps="PPS")
    client = served.client()
    frames = [(report["time"], client.frame()) for _ in range(36) for report in served.feed(1)]

    def at(time):
        frame = next(frame for when, frame in frames if when >= time)
        return bool(stat(frame) & 0x2000), frame[10] & 0xF, stat(frame) >> 4 & 3

    assert at(1) == (True, 0xF, 3)
    assert at(10)[:2] == at(35)[:2] == (False, 0)
    assert at(22)[0]
    assert 5 <= at(22)[1] <= 6
    assert all(int.from_bytes(frame[11:14]) % 20_000 == 0 and crc(frame) == 0 for _, frame in frames)


def test_stat_shows_alarms_and_a_changed_configuration(serve):
    served = serve()
    client = served.client()
    client.send(CFG2)
    assert client.frame()[1] == 0x31
    frames = [(report, client.frame()) for report in served.feed(4)]
    assert not any(stat(frame) & 0xC400 for _, frame in frames)
    sagged = [report["time"] for report, frame in frames if frame[-3] & 1 and stat(frame) & 0x80F == 0x801]
    assert (sagged[0], sagged[-1]) == pytest.approx((3.02, 3.42), abs=0.021)
    served.measurement.reconfigure(Settings(report_rate=25))
    served.feed(0.3)
    configuration, data = client.frame(), client.frame()
    assert struct.unpack(">Hh", configuration[-6:-2]) == (1, 25)
    assert stat(data) & 0x400


@given(
    cuts=st.lists(st.integers(0, 400), max_size=20),
    noise=st.lists(st.binary(max_size=30) | st.just(b"\xaa\x41\x03\xff"), min_size=5, max_size=5),
)
def test_commands_are_found_split_merged_and_among_random_bytes(cuts, noise):
    bad_crc = command(STOP)[:-1] + bytes([command(STOP)[-1] ^ 1])
    frames = [command(CFG2), bad_crc, command(START) + command(HEADER), command(STOP, id_code=2), command(CFG1)]
    data, reader = b"".join(junk + frame for junk, frame in zip(noise, frames, strict=True)), CommandReader(1)
    found = [
        code for part in np.split(np.frombuffer(data, np.uint8), sorted(cuts)) for code in reader.feed(part.tobytes())
    ]
    assert found == [CFG2, START, HEADER, CFG1]


def test_slow_silent_garbage_sending_and_surplus_clients_go_and_the_others_lose_nothing(serve, monkeypatch):
    served = serve(stream={"max_clients": 4})
    prompt, stalled = served.client(), served.client(receive_buffer=1024)
    silent, babbler = served.client(is_streaming=False), served.client(is_streaming=False)
    assert served.client(is_streaming=False).frame() == b""
    babbler.socket.sendall(np.random.default_rng(0).bytes(5000))
    assert babbler.frame() == b""
    monkeypatch.setattr(server_module, "SILENT_S", 0.1)
    assert silent.frame() == b""
    stamps = [struct.unpack(">II", prompt.frame()[6:14]) for _ in range(60) for _ in served.feed(1)]
    assert set(np.diff([seconds * 10**6 + (fraction & 0xFFFFFF) for seconds, fraction in stamps])) == {20_000}
    assert served.server.client_count == 1
    assert len(list(iter(stalled.frame, b""))) < len(stamps)
    monkeypatch.setattr(server_module, "SILENT_S", 30)
    prompt.send(STOP, HEADER)
    assert prompt.frame()[1] == 0x11
    served.feed(0.2)
    prompt.send(CFG1)
    assert prompt.frame()[1] == 0x21


def test_the_command_serves_on_loopback_and_sends_udp():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        process = start_pmu(
            "monitor", "sim:steady", "--headless", "--serve", 0, "--udp", f"127.0.0.1:{receiver.getsockname()[1]}"
        )
        try:
            port = next(found[1] for line in process.stderr if (found := re.search(r"on 127\.0\.0\.1:(\d+)", line)))
            with contextlib.closing(Client(int(port))) as client:
                client.send(START)
                over_tcp = client.frame()
            configuration, over_udp = receiver.recv(2000), receiver.recv(2000)
        finally:
            process.kill()
            process.communicate()
    assert configuration[1] == 0x31
    for frame in (over_tcp, over_udp):
        values = struct.unpack(">14f", frame[16:72])
        assert (*values[2:4], values[12]) == pytest.approx((230, np.radians(-120), 50), abs=1e-4)
