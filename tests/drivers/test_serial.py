import functools
import itertools
import re
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from daqopen.duedaq import DueSerialSim
from hypothesis import given, settings
from hypothesis import strategies as st
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from drivers.device import Block
from drivers.serial_adc import board
from drivers.serial_adc.binary import BinaryFormat
from drivers.serial_adc.daqopen import DaqOpenFormat
from drivers.serial_adc.text import TextFormat
from drivers.time_axis import SampleCounter
from drivers.timing.host_clock import HostTime
from pmu_app.engine.pipeline import Pipeline
from pmu_app.engine.sources import make_source
from pmu_app.settings.model import Settings
from tests.support.boards import (
    Board,
    BootingBoard,
    DaqOpenDue,
    arduino_millis,
    binary_bytes,
    binary_frame,
    counts,
    text_bytes,
)
from tests.support.common import (
    Collector,
    good,
    needs_linux,
    read_reports,
    read_rows,
    wait_until,
    wave,
)

DUE_RATE, DUE_ROWS = 2e6 / (167 * 3), 334


def due_bytes(first, count, base=0):
    """A2, A1 and A0, converted in that order."""
    t = np.arange(first, first + count) / DUE_RATE
    words = np.column_stack([wave(t + column / 3 / DUE_RATE, 50.2, 1000)[:, 2 - column] for column in range(3)])
    return b"\xff\xff" + ((first - base) // count).to_bytes(4, "little") + np.rint(2048 + words).astype("<u2").tobytes()


def fed(parser, data, cuts=()):
    return [
        block for part in np.split(np.frombuffer(data, np.uint8), sorted(cuts)) for block in parser.feed(part.tobytes())
    ]


@pytest.mark.parametrize(
    "row",
    [
        "{a},{b},{c}\n",
        "{a};{b},0;{c}\r\n",
        "{n}\t{a}\t{b}\t{c}\n",
        " {a} {b}  {c} \r",
        "seq:{n},Va:{a},Vb:{b},Vc:{c}\n",
        "a={a} b={b} c={c} n={byte}\n",
        "{us}, {a}, {b}, {c},\n",
    ],
)
def test_text_layouts_are_recognised_after_a_banner_and_half_a_line(row):
    blocks = fed(
        TextFormat(), b"Booting v1.2, 3 channels\r\n" + text_bytes(65_000, 1001, row=row)[4:], range(0, 30_000, 97)
    )
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks])[-990:], counts(65_011, 990, 2000))
    assert all(later.first_index == earlier.end_index for earlier, later in itertools.pairwise(blocks))


def test_a_sequence_number_shows_lost_lines_and_a_bad_digit_moves_nothing():
    data = text_bytes(0, 200) + text_bytes(230, 100).replace(b"\n250,", b"\n950,")
    blocks = fed(TextFormat(), data)
    assert blocks[-1].end_index == 329
    for block in blocks:
        np.testing.assert_array_equal(block.samples, counts(block.first_index + 1, len(block.samples), 2000))


DAMAGE = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 300), st.binary(max_size=40) | st.just(b"\xa5\x5a\x01\xff\xff")),
    max_size=8,
)


def damaged(data, damage):
    """Within the first half, so that the parser has the second in which to recover."""
    for place, dropped, inserted in damage:
        at = place * len(data) // 2000
        data = data[:at] + inserted + data[at + dropped :]
    return data


@settings(max_examples=200)
@given(damage=DAMAGE, cuts=st.lists(st.integers(0, 15_000), max_size=30))
def test_binary_never_passes_on_a_corrupt_sample(damage, cuts):
    data = b"".join(binary_bytes(first, 20, base=1000) for first in range(0, 2000, 20))
    blocks = fed(BinaryFormat(), damaged(data, damage), cuts)
    offset = blocks[-1].end_index - 2000
    assert offset % 2**32 == 2**32 - 1000
    for block in blocks:
        np.testing.assert_array_equal(block.samples, counts(block.first_index - offset, len(block.samples), 2000))


@pytest.mark.parametrize("protocol", ["text", "daqopen"])
@given(damage=DAMAGE, cuts=st.lists(st.integers(0, 40_000), max_size=30))
def test_the_other_parsers_resynchronise(protocol, damage, cuts):
    if protocol == "text":
        parser, data, last = TextFormat(), text_bytes(0, 2000), counts(1999, 1, 2000)[0]
    else:
        parser = DaqOpenFormat(["A0", "A1", "A2"], 4000, False)
        data = b"".join(due_bytes(frame * DUE_ROWS, DUE_ROWS) for frame in range(40))
        last = np.frombuffer(due_bytes(38 * DUE_ROWS, DUE_ROWS)[-6:], "<u2")[::-1]
    np.testing.assert_array_equal(fed(parser, damaged(data, damage), cuts)[-1].samples[-1], last)


@pytest.mark.parametrize("make", [TextFormat, BinaryFormat, lambda: DaqOpenFormat(["A0"], 10_000, False)])
@pytest.mark.parametrize("filler", [b"7", b"\xa5\x5a", b"\xff", None])
def test_parsers_hold_little_of_an_endless_run_of_junk(make, filler):
    parser = make()
    for seed in range(20):
        assert parser.feed(filler * 10_000 if filler else np.random.default_rng(seed).bytes(10_000)) == []
    assert sum(len(value) for value in vars(parser).values() if isinstance(value, bytes | list)) < 5000


@pytest.mark.parametrize("pins", [["A0", "A1", "A2"], ["A9", "A2"], ["A5"]])
def test_daqopen_commands_and_framing_agree_with_its_own_simulator(pins):
    parser, peer = DaqOpenFormat(pins, 20_000, False), DueSerialSim(realtime=False)
    for command in parser.start_commands:
        peer.write(command)
    assert (sorted(peer._channels), peer._samplerate) == (sorted(pins), int(parser.stream.sample_rate))
    blocks = [block for _ in range(14) for block in parser.feed(peer.read(6 + 2 * peer._buffer_size))]
    order = [pin for pin in DueSerialSim.CHANNEL_ORDER if pin in pins]
    assert len(blocks) == 3
    np.testing.assert_array_equal(blocks[0].samples, peer._signal_buffer[:, [order.index(pin) for pin in pins]])


def test_the_time_axis_follows_the_host_across_a_restart_and_the_counter_when_it_ran_on():
    axis = SampleCounter(1000)

    def send(count, time):
        """A second of samples. Returns what was added to the count, and any warning."""
        hosts = [HostTime(time + 0.01 * n, 0) for n in range(100)]
        placed = [axis.place([Block(count + 10 * n, np.zeros((10, 1)))], host) for n, host in enumerate(hosts)]
        return placed[-1][0].first_index - count - 990, "".join(block.warning for part in placed for block in part)

    assert send(5000, 10) == (-5000, "")
    axis.interrupt()
    assert send(0, 12) == (2000, "")
    axis.interrupt()
    assert send(2000, 14.03) == (2000, "")
    assert send(10**9, 15.1) == (5070 - 10**9, "The device's sample count jumped. It may have been reset.")


def monitor(pmu, port, *options, seconds=1.5, status=0):
    logs = ("--reports", "r.csv", "--events", "e.csv")
    return pmu("monitor", f"serial:{port}", "--headless", "--duration", seconds, *logs, *options, status=status)


def assert_balanced(rms):
    reports = good(read_reports("r.csv"))
    assert len(reports) > 60
    assert reports["frequency"].mean() == pytest.approx(50.2, abs=0.002)
    assert reports["v1_rms"].mean() == pytest.approx(rms, rel=0.003)
    assert reports["v2_rms"].mean() < 5e-4 * rms
    assert read_rows("e.csv") == []


@needs_linux
def test_each_protocol_end_to_end(pmu):
    with Board(text_bytes) as line:
        err = monitor(pmu, line.port, "--sample-rate", 2000, "--scale", 0.5).err
        assert "115200 baud cannot carry" in err
        assert_balanced(0.3 * 512)
        assert "--sample-rate" in monitor(pmu, line.port, status=2).err
    with Board(binary_bytes) as line:
        monitor(
            pmu,
            line.port,
            "--protocol",
            "binary",
            "--baud",
            460_800,
            "--set",
            "serial.volts_per_count=0.01",
            "--record",
            "rec",
        )
        assert_balanced(0.006 * 512)
        pmu("analyze", "rec", "--reports", "again.csv")
        assert Path("again.csv").read_bytes() == Path("r.csv").read_bytes()


@needs_linux
@pytest.mark.parametrize("differential", [False, True])
def test_a_daqopen_board_starts_at_a_low_rate_straight_from_power_up(pmu, differential):
    with DaqOpenDue() as due:
        options = (due.port, "--protocol", "daqopen", "--sample-rate", 3000, "--set", f"serial.{differential=}".lower())
        monitor(pmu, *options)
        assert_balanced(1000)
        if differential:
            assert "A0 and A1 are one pair" in monitor(pmu, *options, "--channels", "A0,A1,A2", status=2).err


def millis_bytes(rate, first, count, base=0):
    times = arduino_millis(7.3 + np.arange(first, first + count) / rate)
    return "".join(
        f"{ms},{a},{b},{c}\r\n" for ms, (a, b, c) in zip(times, counts(first, count, rate), strict=True)
    ).encode()


@pytest.mark.parametrize("rate", [400, 500, 800, 1000, 1200, 2000, 5000])
@pytest.mark.parametrize("first", [0, 17, 40, 1234])
def test_a_column_of_millis_is_no_phase_and_no_loss_but_shows_one(rate, first):
    parser = TextFormat()
    blocks = fed(parser, millis_bytes(rate, first, 3000), range(0, 60_000, 211))
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), counts(first + 1, 2999, rate))
    assert blocks[-1].end_index == 2999
    lost = rate // 10
    after = fed(parser, millis_bytes(rate, first + 3000 + lost, 100))
    assert after[-1].end_index == pytest.approx(3099 + lost, abs=0.003 * rate + 1)


@pytest.mark.parametrize("rate", [960, 985, 996, 999.5, 1000.5, 1004, 1030, 500, 498, 333.3, 251])
@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.mostly_slow(every=4)
def test_a_true_millisecond_clock_that_slips_is_told_from_lost_lines_by_the_waveform(rate, width):
    t = 3 + np.arange(6000) / rate
    noise = np.random.default_rng(width).normal(0, 0.5, (len(t), width))
    values = np.rint(512 + (wave(t, 59.9, 200) + wave(t, 3 * 59.9, 8))[:, :width] + noise).astype(int)

    def parsed(first_column, kept):
        lines = (",".join(map(str, row)) + "\n" for row in np.column_stack([first_column, values])[kept])
        return fed(TextFormat(), "".join(lines).encode(), range(0, 120_000, 61))

    blocks = parsed((t * 1000).astype(int), slice(None))
    assert all(later.first_index == earlier.end_index for earlier, later in itertools.pairwise(blocks))
    np.testing.assert_array_equal(
        np.concatenate([block.samples for block in blocks]), values[1 : blocks[-1].end_index + 1]
    )
    # The same steps, from a sequence number and a sketch that skips a line when it is behind.
    numbers = np.arange(len(t))
    for block in (block for every in (23, 251) for block in parsed(numbers, numbers % every != every - 1)):
        np.testing.assert_array_equal(block.samples, values[block.first_index + 1 : block.end_index + 1])


@needs_linux
def test_a_sketch_that_prints_millis_gives_good_reports(pmu):
    with Board(functools.partial(millis_bytes, 1000), 1000, 10) as line:
        out = monitor(pmu, line.port, "--sample-rate", 1000, "--baud", 460_800, "--set", "serial.adc_bits=10").out
    assert_balanced(0.6 * 512)
    assert re.search(r"Va( +[\d.]+ counts){4}\n", out)


@needs_linux
@pytest.mark.parametrize(("protocol", "encode"), [("binary", binary_bytes), ("text", text_bytes)])
def test_an_old_frame_and_then_the_boot_loader_are_no_failure(pmu, monkeypatch, protocol, encode):
    class ResettingPort(board.serial.Serial):
        def open(self):
            super().open()
            line.opened()

    monkeypatch.setattr(board.serial, "Serial", ResettingPort)
    with BootingBoard(encode) as line:
        monitor(pmu, line.port, "--protocol", protocol, "--sample-rate", 2000, "--baud", 460_800)
    assert line.resets == 1
    assert_balanced(0.6 * 512)


@needs_linux
def test_a_board_with_current_probes(pmu):
    def encode(first, count, base=0):
        amps = np.rint(512 + wave(np.arange(first, first + count) / 2000, 50.2, 200, shift=-0.5)).astype(int)
        return binary_frame(first - base, np.hstack([amps, counts(first, count, 2000)]))

    with Board(encode) as line:
        options = (line.port, "--protocol", "binary", "--baud", 460_800, "--currents", "1,2,3")
        assert "shown in counts" in monitor(pmu, *options).err
        monitor(pmu, *options, "--current-scale", 0.05, "--scale", 0.75)
    reports = good(read_reports("r.csv"))
    np.testing.assert_allclose(reports["p"] + 1j * reports["q"], 3 * 230.4 * 10 * np.exp(0.5j), rtol=2e-3)


@needs_linux
def test_failures_at_the_start(pmu, monkeypatch):
    import serial

    monkeypatch.setattr(board, "FIRST_DATA_S", 0.3)
    assert "no such port" in monitor(pmu, "nothing", status=2).err
    assert "2605 to 333333" in monitor(pmu, "nothing", "--protocol", "daqopen", "--sample-rate", 2000, status=2).err
    with Board(text_bytes) as line:
        assert "Check --protocol and --baud" in monitor(pmu, line.port, "--protocol", "binary", status=2).err
        with serial.Serial(line.port, exclusive=True):
            assert "busy in another program" in monitor(pmu, line.port, status=2).err
        line.is_silent = True
        assert "sends nothing" in monitor(pmu, line.port, status=2).err
    assert "dialout" in board._why_not(serial.SerialException(13, "could not open port"))


def watched(line, protocol):
    pipeline = Pipeline(make_source(f"serial:{line.port}", Settings(sample_rate=2000, serial={"protocol": protocol})))
    pipeline.open()
    pipeline.attach("test", collector := Collector())
    pipeline.start()
    return pipeline, collector


def recovered(collector, gaps):
    """So many gaps have ended, and good reports have followed."""
    ended = [event.end for event in collector.events if event.end]
    latest = [update.reports[-1] for update in collector.updates[-5:] if len(update.reports)]
    return (
        len(ended) >= gaps and bool(latest) and not latest[-1]["quality"] and latest[-1]["time"] > max(ended, default=0)
    )


def assert_good_reports_are_right(collector):
    reports = good(collector.reports)
    assert np.abs(reports["frequency"] - 50.2).max() < 0.01
    assert np.abs(reports["v1_rms"] / (0.6 * 512) - 1).max() < 0.002


@needs_linux
@pytest.mark.parametrize(("protocol", "encode"), [("binary", binary_bytes), ("text", text_bytes)])
def test_corrupt_bytes_a_reset_and_a_stall_are_each_a_gap_on_a_true_time_axis(protocol, encode):
    with Board(encode) as line:
        pipeline, collector = watched(line, protocol)

        def stall():
            line.is_silent = True
            wait_until(lambda: any(event.end is None for event in collector.events))
            line.is_silent = False

        wait_until(lambda: recovered(collector, 0))
        lag = line.index - collector.updates[-1].end_index
        for gaps, fault in enumerate((lambda: setattr(line, "garbage", b"\x00#?"), line.reset, stall), 1):
            fault()
            wait_until(functools.partial(recovered, collector, gaps))
        assert line.index - collector.updates[-1].end_index == pytest.approx(lag, abs=0.25 * 2000)
        pipeline.stop()
    assert [event.kind for event in collector.events] == ["data-loss"] * 3
    assert_good_reports_are_right(collector)


@needs_linux
@pytest.mark.parametrize("serial_number", ["7503330", None])
def test_a_replugged_board_is_found_under_its_new_name_and_its_twin_is_left_alone(monkeypatch, serial_number):
    def usb(name, location, number=serial_number):
        port = ListPortInfo(str(Path(name).absolute()), skip_link_detection=True)
        port.vid, port.pid, port.serial_number, port.location = 0x2341, 0x0043, number, location
        return port

    twin = usb("twin", "1-1", serial_number and "5573931")
    ports = [twin, usb("port", "1-2")]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    with Board(binary_bytes) as line:
        pipeline, collector = watched(line, "binary")
        wait_until(lambda: recovered(collector, 0))
        line.unplug()
        ports[1], line.port = usb("other", "1-3"), str(Path("other").absolute())
        line.plug()
        wait_until(lambda: recovered(collector, 1))
        pipeline.stop()
    assert_good_reports_are_right(collector)


@pytest.mark.slow
@needs_linux
def test_100_disconnects_are_all_logged_and_leak_nothing():
    threads, handles = threading.active_count(), psutil.Process().num_fds()
    with Board(binary_bytes) as line:
        pipeline, collector = watched(line, "binary")
        for gaps in range(101):
            wait_until(functools.partial(recovered, collector, gaps))
            if gaps < 100:
                line.unplug()
                time.sleep(0.01 * (gaps % 7))
                if gaps % 2:
                    line.reset()
                line.plug()
        pipeline.stop()
    assert [event.kind for event in collector.events] == ["data-loss"] * 100
    assert_good_reports_are_right(collector)
    assert (threading.active_count(), psutil.Process().num_fds()) == (threads, handles)


@needs_linux
def test_a_text_board_without_a_counter_that_gains_a_column_comes_back():
    with Board(functools.partial(text_bytes, row="{a},{b},{c}\r\n")) as line:
        pipeline, collector = watched(line, "text")
        wait_until(lambda: recovered(collector, 0))
        line.encode = functools.partial(text_bytes, row="{a},{b},{c},7\r\n")
        wait_until(lambda: recovered(collector, 1))
        pipeline.stop()
    assert "now sends ch1, ch2, ch3, ch4" in " ".join(message.text for message in pipeline.take_messages())
    assert_good_reports_are_right(collector)
