"""A simulated PMU whose faults can be set, for a rehearsal."""

import math
from collections.abc import Callable

import numpy as np
from pydantic import Field

from calibration.conformance.plan import SETTLE_S, Setup
from calibration.conformance.suite import Estimator
from calibration.devices.frames import Frames
from drivers.errors import InputError
from drivers.simulated.bench import Wire
from drivers.stored_files import Table, validate
from estimators.kernel import Floats

SAMPLE_RATE = 9600.0


class Faults(Table):
    gain_percent: float = Field(default=0.0, ge=-15, le=15)
    time_us: float = Field(default=0.0, ge=-5000, le=5000)
    """Positive if it samples later than it says, so that its angles lead."""
    smoothing: int = Field(default=0, ge=0, le=10)
    """A slow filter: each report is the mean of so many on either side."""
    latency_ms: float | None = Field(default=None, ge=0, le=1e4)
    """By default, one and a half reports."""
    dropped_percent: float = Field(default=0.0, ge=0, le=100)

    @classmethod
    def named(cls, text: str) -> "Faults":
        """From `sim`, or `sim:KEY=VALUE,KEY=VALUE`."""
        pairs = [each.partition("=") for each in text.partition(":")[2].split(",") if each.strip()]
        if not all(sign for _, sign, _ in pairs):
            raise InputError("Write the faults of a simulated PMU as in sim:gain_percent=1.2,time_us=40.")
        return validate(cls, {key.strip(): value.strip() for key, _, value in pairs}, "The simulated PMU")


class SimulatedPmu:
    is_line_to_line = False

    def __init__(self, faults: Faults, setup: Setup, create: Callable[[], Estimator], wire: Callable[[], Wire]) -> None:
        """`create` gives a fresh three-phase estimator at `SAMPLE_RATE`, and `wire` what is at its inputs now."""
        self.name, self.setup = "a simulated PMU", setup
        self._faults, self._create, self._wire = faults, create, wire
        self._random = np.random.default_rng(0)

    def frames(self, start: float, end: float) -> Frames:
        faults, rate = self._faults, self.setup.report_rate
        first = math.floor(start - SETTLE_S)
        times = first + np.arange(math.ceil((end - first + SETTLE_S) * SAMPLE_RATE)) / SAMPLE_RATE
        outputs = self._wire()(times + 1e-6 * faults.time_us)
        volts = outputs[:, np.minimum(range(3), outputs.shape[1] - 1)] * (1 + faults.gain_percent / 100)
        reports = self._create().process(volts)
        delay = 1.5 / rate if faults.latency_ms is None else faults.latency_ms / 1e3
        frames = Frames.of(reports, first + reports["time"], delay).between(start - SETTLE_S / 2, end + SETTLE_S)
        if reach := faults.smoothing:
            angles: Floats = np.unwrap(np.nan_to_num(np.angle(frames.phasors)), axis=0).astype(float)
            sizes, angles, frequency, rocof = (
                _mean(each, reach) for each in (np.abs(frames.phasors), angles, *frames[2:4])
            )
            frames = frames._replace(phasors=sizes * np.exp(1j * angles), frequency=frequency, rocof=rocof)
        return frames.where(100 * self._random.random(len(frames.times)) >= faults.dropped_percent)


def _mean(values: Floats, reach: int) -> Floats:
    return np.asarray(np.mean([np.roll(values, shift, axis=0) for shift in range(-reach, reach + 1)], axis=0))
