"""Estimators, filter steps and serial parsers on one core, beside their peers."""

import functools
import warnings
from typing import Any

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from filterpy import kalman
from pqopen.powersystem import PowerSystem

import estimators
from benchmarks.tools import best_time, print_table, use_one_core
from drivers.serial_adc.binary import BinaryFormat
from drivers.serial_adc.daqopen import DaqOpenFormat
from drivers.serial_adc.text import TextFormat
from estimators.kalman import bank_loop, complex_harmonic, core, filter_bank, mmae
from estimators.kalman.adaptation import new_gauges
from estimators.kalman.method import EXTRAS, NOISE
from estimators.kalman.tuning import Tuning
from tests.support.boards import binary_bytes, text_bytes
from tests.support.common import times, wave

SECONDS = 30
VOLTS = wave(times(SECONDS), 50.2, snr_db=60)


def in_blocks(method: str, size: int) -> None:
    stream = estimators.create(method, 6400, 50)
    for block in np.split(VOLTS, len(VOLTS) // size):
        stream.process(block)


def pqopen(size: int) -> None:
    buffers, clock = [AcqBuffer() for _ in range(3)], AcqBuffer(dtype=np.int64)
    system = PowerSystem(buffers[0], 6400)
    for buffer in buffers:
        system.add_phase(u_channel=buffer)
    system.enable_one_period_fundamental()
    system.enable_nper_abs_time_sync(clock)
    system.enable_pmu_calculation()
    for number, block in enumerate(np.split(VOLTS, len(VOLTS) // size)):
        for buffer, column in zip(buffers, block.T, strict=True):
            buffer.put_data(column)
        clock.put_data(1_700_000_000_000_000 + (number * size + np.arange(size)) * 1_000_000 // 6400)
        system.process()


def estimator_speeds() -> None:
    toned = VOLTS + wave(times(SECONDS), 24.3, 23)
    rows: list[list[object]] = [["Estimator", "100 ms blocks", "1 s blocks", "Whole record", "Whole, with a tone"]]
    for name in estimators.names():
        works = [functools.partial(in_blocks, name, size) for size in (640, 6400)]
        works += [functools.partial(estimators.estimate, volts, 6400, 50, name) for volts in (VOLTS, toned)]
        rows.append([name, *(round(SECONDS / best_time(work, 3)) for work in works)])
    peer = (round(SECONDS / best_time(functools.partial(pqopen, size), 3)) for size in (640, 6400))
    rows.append(["pqopen-lib, with phasors", *peer, "", ""])
    print_table("Times real time: three phases, 6400 S/s, 50 reports a second", rows)


def step_speeds() -> None:
    inputs, step = wave(times(2, 800), 50, 0.7, np.radians([0, -90]), snr_db=60), 2 * np.pi / 16
    track = np.zeros((len(inputs), EXTRAS + 120))
    track[:, NOISE] = 1e-6

    def our_ukf() -> None:
        x = np.array(
            [
                np.exp(1j * step * h * way) if first else (h * way == 1)
                for h in (1, 2, 3)
                for way in (1, -1)
                for first in (1, 0)
            ]
        )
        model = core.Model(core.unscented_weights(12, 0.01, 2, 0), True, 1e-8, 1e-12, step)
        assert complex_harmonic.run_complex(inputs, track, x, 1e-6 * np.eye(12, dtype=complex), model) == len(inputs)

    def our_bank() -> None:
        steps = step + np.linspace(-0.004, 0.004, 100)
        bank = filter_bank.new_bank(np.array([1, 0, 0, -1.0]), 1e-3 * np.eye(4), steps)
        loops, gauges = np.zeros(1, bank_loop.LOOP), new_gauges(Tuning(), 16)
        loops["walk"], loops["forgetting"], loops["nominal_step"] = 1e-6, 0.75, step
        model, walks = mmae.BankModel(0.0, EXTRAS, 1.0), np.empty(len(inputs))
        assert mmae.run_bank(inputs, track, bank, model, loops, gauges, walks) == len(inputs)

    def move(x: Any, dt: float) -> Any:
        moved = x.copy()
        moved[1::2] *= x[::2]
        return moved

    def peer_ukf() -> None:
        peer = kalman.UnscentedKalmanFilter(
            12, 1, 1, lambda x: x[1::2].sum(keepdims=True), move, kalman.MerweScaledSigmaPoints(12, 0.01, 2, 0)
        )
        peer.x, peer.P, peer.Q = np.full(12, 0.5), 1e-6 * np.eye(12), 1e-8 * np.eye(12)
        for y in inputs[:200, :1]:
            peer.predict()
            peer.update(y)

    filters = [kalman.KalmanFilter(4, 2) for _ in range(100)]
    for each in filters:
        each.H = np.eye(4)[[0, 2]]
    peer_bank = kalman.MMAEFilterBank(filters, np.full(100, 0.01), 4)

    def peer_bank_steps() -> None:
        for y in inputs[:10]:
            peer_bank.predict()
            peer_bank.update(y)

    rows: list[list[object]] = [["Step", "Ours (µs)", "filterpy (µs)", "Ratio"]]
    for name, ours, peer, count in (
        ("UKF, 12 states (ours complex)", our_ukf, peer_ukf, 200),
        ("Bank of 100 filters", our_bank, peer_bank_steps, 10),
    ):
        our_us, peer_us = 1e6 * best_time(ours) / len(inputs), 1e6 * best_time(peer) / count
        rows.append([name, our_us, round(peer_us), round(peer_us / our_us)])
    print_table("One filter step", rows)


def parser_speeds() -> None:
    def parse(make: Any, data: bytes) -> None:
        parser = make()
        assert sum(len(parser.feed(data[at : at + 2000])) for at in range(0, len(data), 2000))

    due = b"".join(b"\xff\xff" + number.to_bytes(4, "little") + bytes(2004) for number in range(500))
    rows: list[list[object]] = [["Parser", "MB/s", "Times a 2 Mbaud line"]]
    for name, make, data in (
        ("text", TextFormat, text_bytes(0, 60_000)),
        ("binary", BinaryFormat, b"".join(binary_bytes(first, 20) for first in range(0, 100_000, 20))),
        ("daqopen", lambda: DaqOpenFormat(["A0", "A1", "A2"], 4000, False), due),
    ):
        rate = len(data) / best_time(functools.partial(parse, make, data))
        rows.append([name, rate / 1e6, round(rate / 200_000)])
    print_table("Serial parsers, fed 10 ms of the line at a time", rows)


if __name__ == "__main__":
    use_one_core()
    warnings.filterwarnings("ignore", category=RuntimeWarning)
    estimator_speeds()
    step_speeds()
    parser_speeds()
