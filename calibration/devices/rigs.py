"""The two ways to test another PMU: on our bench, and by what it has recorded of exported signals."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from calibration.bench.procedure import Bench
from calibration.conformance.plan import Setup
from calibration.devices import playing
from calibration.devices.frames import Frames, ratios, with_sequence
from calibration.devices.reference import Reference, Uncertainty, fit_reference
from calibration.devices.signals import LEAD_S, Signal, Test
from calibration.generators.generator import WrongSignal
from drivers.device import DeviceInfo, Floats, Role
from drivers.errors import InputError

_MOST_SCALE_ERROR = 0.2


class Pmu(Protocol):
    name: str
    setup: Setup
    is_line_to_line: bool

    def frames(self, start: float, end: float) -> Frames:
        """It waits for them. Times are seconds from the whole second that the rig's clock counts from."""


class Dating(NamedTuple):
    times: Floats
    """Of each sample."""
    error_s: float
    rate_error: float
    """As a share."""


class BenchRig:
    def __init__(
        self, bench: Bench, info: DeviceInfo, pmu: Pmu, date: Callable[[int, int], Dating], known: Uncertainty,
        host_error_s: float,
    ) -> None:  # fmt: skip
        """`info` has the corrections. `date` takes a first index and a count, and `known` is the calibration's."""
        self._bench, self._info, self._pmu, self._date = bench, info, pmu, date
        self._known, self._host_error_s = known, host_error_s
        if pmu.is_line_to_line != info.line_to_line and (info.line_to_line or len(info.voltages) < 3):
            raise InputError(f"One of {pmu.name} and {info.name} has line voltages. Wire the inputs to all phases.")
        pulse_skew = next((each.skew_s for each in info.having(Role.PPS)), 0.0)
        self._skews = np.array([each.skew_s - pulse_skew for each in info.voltages])
        self.level: float | None = None
        """What the reference has read at 100 %."""
        self.time_error_s = 0.0

    def obstacle(self, test: Test, signal: Signal) -> str:
        return playing.obstacle(self._bench, signal)

    def play(self, test: Test, signal: Signal) -> tuple[Reference, Frames]:
        signal, raw = playing.play(self._bench, signal)
        dating, has_lead = (
            self._date(self._bench.sampler.first_index, len(raw)),
            bool(self._bench.generator.highest_tone),
        )
        # The latency needs no more than the signal's beginning.
        fitted = signal if test.plan else signal._replace(end=min(signal.start + 1, signal.end))
        reference = fit_reference(fitted, dating.times, self._info.values(raw, Role.VOLTAGE), self._skews, has_lead)
        hertz = signal.scenario.nominal_frequency
        of_clock = Uncertainty(time_s=dating.error_s, frequency=dating.rate_error * hertz)
        known = reference.uncertainty.joined(self._known).joined(of_clock)
        reference = reference._replace(
            signal=signal, uncertainty=known if test.plan else Uncertainty(time_s=self._host_error_s),
            is_line_to_line=self._pmu.is_line_to_line and not self._info.line_to_line,
        )  # fmt: skip
        self.time_error_s = max(self.time_error_s, float(dating.error_s))
        frames = self._pmu.frames(*map(reference.time_of, (signal.start, signal.end)))
        if self.level is None:
            self._check_scale(reference, frames)
        return reference, frames

    def _check_scale(self, reference: Reference, frames: Frames) -> None:
        """A ratio that is left out is no fault of the device, and would fail every test."""
        signal = reference.signal
        frames = frames.between(reference.time_of(signal.start), reference.time_of(signal.start + 1))
        if not len(frames.times):
            raise WrongSignal(f"{self._pmu.name} sent no valid frame with the date of the signal. Check both clocks.")
        truth = reference.truth(frames.times)
        found, level = np.abs(ratios(frames.phasors, with_sequence(truth))), float(np.median(np.abs(truth.phasors)))
        if found.size and not abs(np.median(found) - 1) < _MOST_SCALE_ERROR:
            raise InputError(
                f"{self._pmu.name} reads {np.median(found) * level:.5g} where the reference reads {level:.5g} "
                f"{self._info.unit}. Check its leads, and give the reference the PMU's ratio with --scale."
            )
        self.level = level / signal.scenario.amplitudes_pu[0]


class Record(NamedTuple):
    """One test as a file. Its times are whole seconds."""

    number: int
    test: Test
    start: int
    signals: list[tuple[int, Signal]]
    """Each with the second at which it begins."""
    end: int


def timeline(everything: Sequence[Test], tests: Sequence[Test], keeps_places: bool) -> list[Record]:
    """Each record begins where the last has ended, unless those that are left out keep their places."""
    now, records, titles = 0, [], {each.title for each in tests}
    for number, test in enumerate(everything, 1):
        start, placed = now, []
        for signal in test.signals:
            placed.append((now + 1, signal))
            now += math.ceil(signal.seconds + LEAD_S)
        if test.title in titles:
            records.append(Record(number, test, start, placed, now + 1))
        now = now + 1 if keeps_places or test.title in titles else start
    return records


class RecordedRig:
    def __init__(
        self, records: Sequence[Record], frames: Frames, known: Uncertainty, volts: float, is_line_to_line: bool
    ) -> None:
        """The frames count from the same second as the records."""
        self._records, self._frames, self._known, self._volts = records, frames, known, volts
        self._starts = {id(signal): start for record in records for start, signal in record.signals}
        self._is_line_to_line = is_line_to_line

    def count_within(self, times: Sequence[float]) -> int:
        return sum(any(each.start <= time < each.end for each in self._records) for time in times)

    def obstacle(self, test: Test, signal: Signal) -> str:
        start, times = self._starts[id(signal)], self._frames.times
        is_inside = len(times) and times[0] <= start + signal.start and start + signal.end <= times[-1]
        return "which lies outside what was recorded" * (not is_inside)

    def play(self, test: Test, signal: Signal) -> tuple[Reference, Frames]:
        reference = Reference(signal.at_level(self._volts), self._starts[id(signal)], uncertainty=self._known)
        return reference._replace(is_line_to_line=self._is_line_to_line), self._frames
