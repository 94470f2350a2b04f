"""A PMU on the bench, in a process of its own: the standard's own class P model, sending frames over a real socket.

Its leads are its standard input, on which it is given each signal's samples. It sends as fast as it can, unless it has
a latency, which needs the true time.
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


def estimates(volts, cycles):
    """A triangle of so many cycles, and differences of the positive sequence's angle. The standard's has two."""
    cycle = RATE // NOMINAL
    half = cycles * cycle // 2
    weights = 1 - np.abs(np.arange(1 - half, half)) / half
    mixed = volts * np.exp(-2j * np.pi * np.arange(len(volts)) / cycle)[:, None] * math.sqrt(2) / weights.sum()
    for centre in range(RATE // 2, len(volts) - half - 1, RATE // REPORTS):
        before, now, after = (weights @ mixed[at + 1 - half : at + half] for at in range(centre - 1, centre + 2))
        steps = [
            cmath.phase((late @ TURNS) * (early @ TURNS).conjugate()) for early, late in ((before, now), (now, after))
        ]
        off = sum(steps) / 2 * RATE / (2 * math.pi)
        droop = np.sinc(min(abs(off), 5) * half / RATE) ** 2
        yield centre / RATE, now / droop, NOMINAL + off, (steps[1] - steps[0]) * RATE**2 / (2 * math.pi)


def serve(gain=0.0, cycles=2, latency=None, dropped=0.0):
    stream, random, sent_to = Stream([Station("Bench")], rate=REPORTS), np.random.default_rng(3), 0
    with socket.create_server(("127.0.0.1", 0)) as server:
        print(server.getsockname()[1], flush=True)
        client, _ = server.accept()
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.recv(18)
    client.sendall(stream.cfg2())
    time.sleep(0.1)
    while True:
        first, volts = pickle.load(sys.stdin.buffer)
        for seconds, phasors, hertz, rocof in list(estimates(volts * (1 + gain), cycles)):
            number = round((first + seconds) * REPORTS)
            if number <= sent_to or random.random() < dropped:
                continue
            sent_to, (whole, part) = number, divmod(number, REPORTS)
            time.sleep(0 if latency is None else max(number / REPORTS + latency - time.time(), 0))
            body = struct.pack(">H8f", 0, *(each for value in phasors for each in cmath.polar(value)), hertz, rocof)
            client.sendall(stream.frame(0, body, whole + (part + 1e-5) / REPORTS + 2e-7))


class BenchPmu:
    """Takes the place of the rehearsal's PMU."""

    def __init__(self, stack, setup, wire, late_s=0.0, **faults):
        self.name, self.setup = "a PMU in another process", dataclasses.replace(setup, report_rate=REPORTS)
        self._stack, self._wire, self._late_s, self._remote = stack, wire, late_s, None
        command = [sys.executable, "-m", __name__, json.dumps(faults)]
        self._process = stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT)
        )
        stack.callback(self._process.kill)
        self._address = f"c37://127.0.0.1:{int(self._process.stdout.readline())}?id=1"

    def frames(self, start, end):
        from pmu_app.jobs.device_tests import RemotePmu

        first = math.floor(start - 0.6)
        volts = self._wire()(first + self._late_s + np.arange(round((end - first + 0.3) * RATE)) / RATE)
        if self._remote is None:
            self._epoch = math.ceil(time.time()) - first
        data = pickle.dumps((self._epoch + first, volts))
        feeder = threading.Thread(target=lambda: (self._process.stdin.write(data), self._process.stdin.flush()))
        feeder.start()
        if self._remote is None:
            self._remote = RemotePmu(self._address, self._epoch, lambda: None)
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
