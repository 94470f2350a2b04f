"""A PMU on the bench, in a process of its own: the standard's own class P model, sending frames over a real socket.

Its leads are its standard input, on which it is given each signal's samples. It sends as fast as it can, unless it has
a latency, which needs the true time. With a `wire`, it samples what NI's stand-in plays instead, in real time.
"""

import cmath
import contextlib
import dataclasses
import json
import math
import pickle
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from tests.support.other_pmu import Station, Stream

ROOT = Path(__file__).parents[2]
RATE, NOMINAL, REPORTS = 9600, 50, 50
TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


def estimates(volts, cycles, first=RATE // 2):
    """A triangle of so many cycles, and differences of the positive sequence's angle. The standard's has two."""
    cycle = RATE // NOMINAL
    half = cycles * cycle // 2
    weights = 1 - np.abs(np.arange(1 - half, half)) / half
    mixed = volts * np.exp(-2j * np.pi * np.arange(len(volts)) / cycle)[:, None] * math.sqrt(2) / weights.sum()
    for centre in range(first, len(volts) - half - 1, RATE // REPORTS):
        before, now, after = (weights @ mixed[at + 1 - half : at + half] for at in range(centre - 1, centre + 2))
        steps = [
            cmath.phase((late @ TURNS) * (early @ TURNS).conjugate()) for early, late in ((before, now), (now, after))
        ]
        off = sum(steps) / 2 * RATE / (2 * math.pi)
        droop = np.sinc(min(abs(off), 5) * half / RATE) ** 2
        yield centre / RATE, now / droop, NOMINAL + off, (steps[1] - steps[0]) * RATE**2 / (2 * math.pi)


def piped():
    while True:
        yield *pickle.load(sys.stdin.buffer), RATE // 2


def sampled(wire, late_s):
    """The cycles around each report, as soon as they have passed."""
    number, seen, samples = math.ceil(time.time() * REPORTS), None, np.zeros((3, 1))
    second = start = rate = 0
    while True:
        time.sleep(max((number + 1.05) / REPORTS - time.time(), 0))
        if wire.exists() and seen != (seen := wire.stat().st_mtime_ns):
            second, start, rate, outputs, *_ = (values := np.memmap(wire, float, "r"))[:4]
            samples = values[4:].reshape(int(outputs), -1)
        times = (number - 2 - int(second) * REPORTS) / REPORTS + np.arange(3 * RATE // REPORTS + 2) / RATE
        places, part = np.divmod(np.maximum(times + late_s - start, 0) * rate, 1)
        before, after = (samples[:, (places.astype(int) + step) % samples.shape[1]] for step in (0, 1))
        yield (number - 2) / REPORTS, (before + part * (after - before)).T, 2 * RATE // REPORTS
        number += 1


def serve(gain=0.0, cycles=2, latency=None, dropped=0.0, wire=None, late_s=0.0):
    stream, random, sent_to = Stream([Station("Bench")], rate=REPORTS), np.random.default_rng(3), 0
    with socket.create_server(("127.0.0.1", 0)) as server:
        print(server.getsockname()[1], flush=True)
        client, _ = server.accept()
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.recv(18)
    client.sendall(stream.cfg2())
    time.sleep(0.1)
    for first, volts, centre in sampled(Path(wire), late_s) if wire else piped():
        for seconds, phasors, hertz, rocof in list(estimates(volts * (1 + gain), cycles, centre)):
            number = round((first + seconds) * REPORTS)
            if number <= sent_to or random.random() < dropped:
                continue
            sent_to, (whole, part) = number, divmod(number, REPORTS)
            time.sleep(0 if latency is None else max(number / REPORTS + latency - time.time(), 0))
            body = struct.pack(">H8f", 0, *(each for value in phasors for each in cmath.polar(value)), hertz, rocof)
            client.sendall(stream.frame(0, body, whole + (part + 1e-5) / REPORTS + 2e-7))


def start(stack, **faults):
    """The process, and its address."""
    command = [sys.executable, "-m", __name__, json.dumps(faults)]
    process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT))
    stack.callback(process.kill)
    return process, f"c37://127.0.0.1:{int(process.stdout.readline())}?id=1"


class BenchPmu:
    """Takes the place of the rehearsal's PMU."""

    is_line_to_line = False

    def __init__(self, stack, setup, wire, late_s=0.0, **faults):
        self.name, self.setup = "a PMU in another process", dataclasses.replace(setup, report_rate=REPORTS)
        self._stack, self._wire, self._late_s, self._remote = stack, wire, late_s, None
        self._process, self._address = start(stack, **faults)

    def frames(self, start, end):
        from pmu_app.jobs.device_tests import RemotePmu
        from pmu_app.settings.model import Settings

        first = math.floor(start - 0.6)
        volts = self._wire()(first + self._late_s + np.arange(round((end - first + 0.3) * RATE)) / RATE)
        if self._remote is None:
            self._epoch = math.ceil(time.time()) - first
        data = pickle.dumps((self._epoch + first, volts))
        feeder = threading.Thread(target=lambda: (self._process.stdin.write(data), self._process.stdin.flush()))
        feeder.start()
        if self._remote is None:
            self._remote = RemotePmu(self._address, self._epoch, Settings(), lambda: None)
            self._stack.callback(self._remote.stream.close)
        feeder.join()
        return self._remote.frames(start, end)


def result_of(words, **faults):
    """The result of these tests, with the PMU in the rehearsal's place."""
    from unittest import mock

    import pmu_app

    with contextlib.ExitStack() as stack:

        def make(_, setup, create, wire):
            return BenchPmu(stack, setup, wire, **faults)

        stack.enter_context(mock.patch("calibration.devices.simulated.SimulatedPmu", make))
        return pmu_app.conformance(device="sim", test=words)


def failing(result):
    return {(each["test"], each["quantity"]) for each in result.checks if each["verdict"] != "pass"}


if __name__ == "__main__":
    with contextlib.suppress(EOFError, OSError):
        serve(**json.loads(sys.argv[1]))
