"""Currents and power: their errors, their classes, and what they cost beside the voltages alone."""

import functools
import time
from collections.abc import Callable

import numpy as np

import estimators
from benchmarks.tools import print_table, use_one_core
from calibration.conformance.currents import OfCurrents
from calibration.conformance.metrics import phasor
from calibration.conformance.plan import Setup
from calibration.conformance.suite import run_conformance
from drivers.device import Channel, DeviceInfo, Role
from estimators.kernel import Floats
from pmu_app.engine.output import meters_for
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.results.summary import Summary
from pmu_app.settings.model import Settings
from tests.support.common import ABC, times, wave
from tests.support.peers import pqopen_power

SEEDS = range(7000, 7040)
SECONDS = 20
METHODS = estimators.names()[:9]


class Case:
    """Unbalanced, up to 2 Hz from nominal, with 4 % THD in the voltages and 100 % in the currents."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        self.nominal, self.rate = ((50, 6400), (60, 10_000))[seed % 2]
        self.frequency = self.nominal + random.uniform(-2, 2)
        self.voltages = 230 * random.uniform(0.95, 1.05, 3) * np.exp(1j * (ABC + random.uniform(-0.03, 0.03, 3)))
        self.currents = random.uniform(10, 50, 3) * np.exp(1j * (ABC - random.uniform(-0.3, 1, 3)))
        orders = np.arange(3, 26, 2)
        levels = random.uniform(0.3, 1, (2, len(orders))) / orders**1.3
        levels *= np.array([[0.04], [1.0]]) / np.linalg.norm(levels, axis=1, keepdims=True)
        self.volts, self.amps = (
            wave(
                times(2.5, self.rate),
                self.frequency,
                abs(each),
                np.angle(each),
                harmonics=[*zip(orders, own, strict=True)],
            )
            for each, own in zip((self.voltages, self.currents), levels, strict=True)
        )

    def errors(self, method: str) -> tuple[float, float, float]:
        """The worst of any phase's current, and of P and Q against S, in %. And the share of good reports."""
        reports = estimators.estimate(self.volts, self.rate, self.nominal, method, currents=self.amps)
        reports = reports[reports["time"] > 1.5]
        turn = np.exp(2j * np.pi * (self.frequency - self.nominal) * reports["time"])
        found = np.array([phasor(reports, name) for name in ("ia", "ib", "ic")]).T
        power = np.sum(self.voltages * self.currents.conj())
        return (
            100 * np.abs(found / (self.currents * turn[:, None]) - 1).max(),
            100 * np.abs(reports["p"] + 1j * reports["q"] - power).max() / abs(power),
            np.mean(reports["current_quality"] == 0),
        )


def device(rate: float, has_currents: bool) -> DeviceInfo:
    currents = [Channel(phase, "A", role=Role.CURRENT, phase=phase) for phase in "ABC" * has_currents]
    return DeviceInfo("benchmark", rate, (*[Channel("V")] * 3, *currents), nominal_voltage=230.0)


def summarised(samples: Floats, rate: float, size: int) -> Summary:
    info = device(rate, samples.shape[1] > 3)
    measurement, summary = SampleMeasurement(info, Settings()), Summary(info)
    measurement.meters.run_only(meters_for([summary]))
    for first in range(0, len(samples), size):
        summary.handle(measurement.process(samples[first : first + size]))
    return summary


def accuracy() -> None:
    cases = [Case(seed) for seed in SEEDS]
    rows: list[list[object]] = [["Estimator", "Current TVE (%)", "P and Q (% of S)", "Good reports (%)"]]
    for method in METHODS:
        current, power, good = np.array([case.errors(method) for case in cases]).T
        rows.append([method, current.max(), power.max(), round(100 * good.mean())])
    print_table(f"The worst report of {len(cases)} signals", rows)
    differences = [
        summarised(np.hstack([case.volts, case.amps]), case.rate, 1000).as_json()["p_total"]["mean"]
        / pqopen_power(case.volts, case.amps, case.rate, case.nominal)
        for case in cases
    ]
    print(
        f"Active power with harmonics against pqopen: within {100 * np.abs(np.subtract(differences, 1)).max():.2g} %\n"
    )


def classes() -> None:
    rows: list[list[object]] = [["pm-class, for currents", "Class P", "Class M"]]
    for nominal, rate in ((50, 6400), (60, 10_000)):
        create = functools.partial(estimators.create, "pm-class", rate, nominal, current_channels=3)
        result = run_conformance(
            "pm-class", lambda create=create: OfCurrents(create()), Setup(nominal, rate, nominal, quantity="current")
        )
        worst = [
            max(c.share_of_limit for c in result.checks if c.performance_class == name and c.quantity == "TVE")
            for name in "PM"
        ]
        verdicts = [
            f"{'pass' if passed else 'FAIL'} ({share:.2f})"
            for passed, share in zip(result.verdicts().values(), worst, strict=True)
        ]
        rows.append([f"{nominal} Hz, {rate} S/s", *verdicts])
    print_table("With the worst TVE as a share of its limit", rows)


def in_blocks(method: str, volts: Floats, amps: Floats | None, size: int) -> None:
    stream = estimators.create(method, 6400, 50, current_channels=0 if amps is None else 3)
    for first in range(0, len(volts), size):
        stream.process(volts[first : first + size], None if amps is None else amps[first : first + size])


def ratio(three: Callable[[], object], six: Callable[[], object]) -> float:
    """The two take turns, so that a slow moment of the machine falls on both."""

    def timed(work: Callable[[], object]) -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    fastest = np.min([(timed(three), timed(six)) for _ in range(9)], axis=0)
    return float(fastest[1] / fastest[0])


def cost() -> None:
    volts = wave(times(SECONDS), 50.2, snr_db=60)
    amps = wave(times(SECONDS), 50.2, 10, shift=-0.5, harmonics=[(3, 0.8), (5, 0.5), (7, 0.3)], snr_db=60, seed=1)
    sizes = (128, len(volts))
    rows: list[list[object]] = [["Time of six channels over three", "20 ms blocks", "Whole record"]]
    for method in METHODS:
        works = [[functools.partial(in_blocks, method, volts, each, size) for each in (None, amps)] for size in sizes]
        rows.append([method, *(ratio(*pair) for pair in works)])
    both = np.hstack([volts, amps])
    works = [[functools.partial(summarised, each, 6400, size) for each in (volts, both)] for size in (128, 32_768)]
    rows.append(["pm-class with alarms, true values and summary", *(ratio(*pair) for pair in works)])
    print_table("6400 S/s, 50 reports a second, 100 % THD in the currents", rows)


if __name__ == "__main__":
    use_one_core()
    accuracy()
    classes()
    cost()
