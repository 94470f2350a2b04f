"""The client against live servers on loopback: a stand-in with real devices' habits, pyc37's, and our own."""

import contextlib
import random
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import pmu_app
from drivers.c37118 import client, remote
from tests.support.common import read_rows, wait_until
from tests.support.other_pmu import (
    CFG1,
    CFG2,
    CFG3,
    HEADER,
    START,
    STOP,
    OtherPmu,
    Station,
    Stream,
    free_port,
    write_pcap,
)
from tests.support.synchrophasor import command

pytestmark = pytest.mark.filterwarnings("ignore::pmu_app.PmuWarning")
PYC37 = """
import sys, time
from pyc37.pmu import Pmu
pmu = Pmu(ip="127.0.0.1", port=int(sys.argv[1]))
pmu.set_configuration()
pmu.set_header()
pmu.run()
while True:
    if pmu.clients:
        pmu.send(pmu.ieee_data_sample)
    time.sleep(1 / 30)
"""


def good_reports(updates, count, point=""):
    found, deadline = [], time.monotonic() + 60
    while sum(map(len, found)) < count:
        update = next(updates)
        found += [update.reports[update.reports["quality"] == 0]] * (update.point == point)
        assert time.monotonic() < deadline
    return np.concatenate(found)


def assert_is_read(address, hertz=50.0):
    with pmu_app.monitor(address) as run:
        reports = good_reports(iter(run), 15)
    np.testing.assert_allclose(
        reports[["va_rms", "vb_rms", "frequency"]].tolist(), [[63_500, 63_400, hertz]] * len(reports), 1e-4
    )
    return run


def test_the_handshake_asks_for_no_header_and_ends_with_a_stop():
    with OtherPmu(Stream([Station(id_code=61, frequency=50.1)], id_code=60)) as pmu:
        reception = assert_is_read(pmu.address, 50.1).summary["reception"]
        wait_until(lambda: not pmu.is_started)
    assert pmu.commands == [STOP, CFG2, START, STOP]
    assert HEADER not in pmu.commands
    assert reception["missing"] == 0
    assert 0 <= reception["delay_s"] < 2


def test_split_frames_commands_to_the_client_and_data_that_never_stops():
    def cut(data):
        data, at = command(2) + data, random.Random(len(data)).randrange(len(data))
        return [data[:at], data[at:]]

    with OtherPmu(cut=cut, is_started=True) as pmu:
        pmu.obey = lambda code: code == STOP or OtherPmu.obey(pmu, code)
        assert_is_read(pmu.address)


@pytest.mark.parametrize("knows", [(CFG2, CFG3), (CFG3,), pytest.param((CFG1,), marks=pytest.mark.slow)])
def test_whichever_configuration_a_device_knows_is_taken(knows):
    stations = [Station("Süd, a long station name", format=1), Station("West", 8)]
    with OtherPmu(Stream(stations, version=2), knows=knows) as pmu, pmu_app.monitor(pmu.address) as run:
        assert run.points == [stations[0].name if CFG3 in knows else "Süd, a long sta", "West"]
        np.testing.assert_allclose(good_reports(iter(run), 5, run.points[0])["va_rms"], 63_500, 1e-4)


def test_udp_with_commands():
    with OtherPmu(is_udp=True) as pmu:
        assert_is_read(pmu.address)
        wait_until(lambda: not pmu.is_started)


def test_commands_over_tcp_with_data_over_udp():
    with OtherPmu(data_to=(port := free_port())) as pmu:
        assert_is_read(f"{pmu.address}&udp={port}")


def test_a_udp_device_that_gives_no_configuration_takes_one_from_a_file():
    with OtherPmu(is_udp=True, knows=()) as pmu:
        assert_is_read(f"{pmu.address}&config={write_pcap('c.pcap', [pmu.stream.cfg2()])}")


def test_several_pmus_that_send_to_one_port_unasked():
    port, streams = free_port(), [Stream([Station(name, degrees=10 * at)], at + 1) for at, name in enumerate("AB")]
    stop = threading.Event()

    def announce():
        while not stop.wait(0.2):
            for each in pmus:
                each.send(each.stream.cfg2(), is_data=True)

    with contextlib.ExitStack() as stack:
        pmus = [stack.enter_context(OtherPmu(each, data_to=port, is_started=True)) for each in streams]
        stack.callback(stop.set)
        threading.Thread(target=announce, daemon=True).start()
        with pmu_app.monitor(f"c37+udp://127.0.0.1:{port}") as run:
            angles = next(each.angles for each in run if (each.angles["quality"] == 0).any())
    assert run.points == ["A", "B"]
    np.testing.assert_allclose(angles["angle"][angles["quality"] == 0], 10, atol=1e-3)


def test_a_live_change_of_configuration_is_asked_for_once():
    with OtherPmu(Stream([Station(format=0)])) as pmu, pmu_app.monitor(pmu.address) as run:
        good_reports(updates := iter(run), 5)
        pmu.stream = Stream([Station(format=0, step=8.0, stat=0x400, frequency=50.2)])
        reports = good_reports(updates, 120)
    np.testing.assert_allclose(reports["va_rms"], 63_500, 2e-4)
    assert reports["frequency"][-1] == pytest.approx(50.2)
    assert pmu.commands.count(CFG2) == 2


@pytest.mark.slow
def test_a_source_that_dies_stops_no_other_and_comes_back_set_up_anew():
    south, port = Stream([Station("South", degrees=-8, format=0)]), free_port(socket.SOCK_STREAM)
    with OtherPmu() as north:
        with OtherPmu(south, port=port) as first:
            run = pmu_app.monitor(north.address, together=[first.address], angles="a.csv", events="e.csv").start()
            good_reports(updates := iter(run), 20, "South")
        good_reports(updates, 150, "North")
        south.stations[0].step = 2.5
        with OtherPmu(south, port=port):
            np.testing.assert_allclose(good_reports(updates, 80, "South")["va_rms"], 63_500, 1e-4)
            run.close()
    of_north, of_south = run.summary["points"]
    assert of_north["reception"]["missing"] == 0
    assert of_south["reception"]["missing"] > 100
    assert [each["kind"] for each in read_rows("e-South.csv")] == ["data-loss"]
    angles = [row for row in read_rows("a.csv") if row["quality"] == "0"]
    assert [float(row["angle"]) for row in angles] == pytest.approx([-8] * len(angles), abs=0.01)
    assert float(angles[-1]["time"]) > 4


@pytest.mark.slow
def test_late_data_is_waited_for_and_no_longer_than_set():
    with OtherPmu() as late, OtherPmu(Stream([Station("South", degrees=5, frequency=50.0)])) as prompt:
        late.late_s = 1.0
        time.sleep(1.1)
        for wait_s, is_paired in ((3, True), (0.1, False)):
            with pmu_app.monitor(late.address, together=[prompt.address], wait_s=wait_s, duration=2.5) as run:
                angles = np.concatenate([each.angles for each in run])
            assert (angles["quality"][:20] == 0).tolist() == [is_paired] * 20
            assert run.summary["reception"]["delay_s"] > 0.99


@pytest.mark.slow
def test_a_device_that_falls_silent_is_lost_and_asked_again(monkeypatch):
    monkeypatch.setattr(client, "_STALL_S", 2.5)
    with OtherPmu() as pmu, pmu_app.monitor(pmu.address) as run:
        good_reports(updates := iter(run), 5)
        pmu.is_silent = True
        assert next(each for each in updates if each.events).events[0].kind == "data-loss"
        wait_until(lambda: pmu.commands.count(START) > 1)
        pmu.is_silent = False
        good_reports(updates, 5)


def test_what_cannot_be_reached_or_read_says_why(pmu, monkeypatch):
    monkeypatch.setattr(remote, "FIRST_TRY_S", 0.3)
    monkeypatch.setattr(remote, "_ASKED_S", 0.1)
    closed = f"c37://127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    assert "Cannot reach" in pmu("monitor", closed, "--headless", status=2).err
    assert "never ends" in pmu("analyze", closed, status=2).err
    assert "unknown option" in pmu("monitor", f"{closed}?di=3", "--headless", status=2).err
    with OtherPmu(Stream(id_code=5)) as other:
        assert "?id=N" in pmu("monitor", other.address.partition("?")[0], "--headless", status=2).err
        assert "It has: North (7)" in pmu("monitor", f"{other.address}&pmu=South", "--headless", status=2).err


@contextlib.contextmanager
def pyc37_server(port):
    import psutil

    with subprocess.Popen([sys.executable, "-c", PYC37, str(port)], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    each.kill()


@pytest.mark.slow
def test_pyc37_is_read_live_through_a_restart():
    """Its sample is the standard's own example: 14635 counts of 9.15527 V, and 2500 mHz over 60 Hz."""
    port, patient = free_port(socket.SOCK_STREAM), {"wait_for_device": True}
    with pyc37_server(port):
        run = pmu_app.monitor(f"c37://127.0.0.1:{port}?id=7734", service=patient).start()
        before = good_reports(updates := iter(run), 10)
    next(each for each in updates if (each.reports["quality"] == 2).sum() and not (each.reports["quality"] == 0).any())
    with pyc37_server(port):
        after = good_reports(updates, 10)
        run.close()
    for reports in (before, after):
        np.testing.assert_allclose(
            reports[["va_rms", "frequency"]].tolist(), [[14_635 * 9.15527, 62.5]] * len(reports), 1e-6
        )
    assert any("It is back" in each for each in run.warnings)


@pytest.mark.slow
def test_our_own_server_with_two_points_is_read_live_through_a_restart():
    port = free_port(socket.SOCK_STREAM)
    served = {"source": "sim:two-bus", "serve": f"127.0.0.1:{port}", "start_time": "now"}
    with pmu_app.monitor(**served):
        run = pmu_app.monitor(f"c37://127.0.0.1:{port}").start()
        before = good_reports(updates := iter(run), 20, "B")
    time.sleep(1)
    with pmu_app.monitor(**served):
        next(each for each in updates if (each.reports["quality"] == 2).any())
        after = good_reports(updates, 60, "B")
        run.close()
    assert run.points == ["A", "B"]
    np.testing.assert_allclose(np.concatenate([before, after])["va_rms"], 0.98 * 230, atol=0.05)
    assert run.summary["points"][1]["voltage_ratio"]["mean"] == pytest.approx(0.98, abs=1e-4)
