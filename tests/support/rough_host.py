"""A board, its buffer and a host's clock, stepped through true time. Nothing waits."""

import dataclasses
import functools

import numpy as np

from drivers.device import Block, Channel, DeviceInfo, Role
from drivers.time_axis import SampleCounter
from drivers.timing.host_clock import HostTime
from estimators.reports import GAP
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.settings.model import Settings

RATE, FREQUENCY, TRANSFER_S = 1000, 50.02, 0.001
NOON_S = 1_700_049_600


@dataclasses.dataclass
class Rig:
    """Times are true seconds from `start_s`. The faults are lists of (time, size)."""

    seconds: float
    seed: int = 0
    rate_error: float = 0.0
    jitter_s: float = 0.002
    wrap: float = np.inf
    """Of the board's counter. At 1 it counts nothing."""
    buffer_s: float = 0.3
    has_pps: bool = False
    start_s: int = NOON_S
    host_ahead_s: float = 0.0
    is_synchronised: bool = False
    pauses: list = ()
    suspends: list = ()
    """The board stops as well."""
    resets: list = ()
    steps: list = ()
    lost_pulses: list = ()
    announced: tuple = (0, 0)
    """Until when the system announces a leap second, and which."""
    host_drift: float = 0.0
    rate_changes: list = ()
    """From that time on, the rate is off by that share."""
    settings: dict = dataclasses.field(default_factory=dict)

    def host_error(self, t):
        return self.host_ahead_s + self.host_drift * t + sum(size * (t >= time) for time, size in self.steps)

    def reads(self):
        """The time of each read, and the true times and the counts of its samples."""
        random = np.random.default_rng(self.seed)
        corners, errors = np.array([(0, self.rate_error), *sorted(self.rate_changes), (self.seconds + 100, 0)]).T
        counts = np.cumsum([0, *np.diff(corners) * RATE * (1 + errors[:-1])])
        rate, sampled_at = RATE * (1 + self.rate_error), functools.partial(np.interp, xp=counts, fp=corners)
        t, taken, count = 0.3, round(0.3 * rate), 0
        waiting = sorted(
            (time, size, kind) for kind in ("pauses", "suspends", "resets") for time, size in getattr(self, kind)
        )
        while t < self.seconds:
            t, kind, stale = t + 0.02, "", 0
            if waiting and waiting[0][0] <= t:
                _, size, kind = waiting.pop(0)
                t += size
            numbers = np.arange(taken, int(np.interp(t, corners, counts)) + 1)
            if kind == "pauses":
                stale = min(round(self.buffer_s * rate), len(numbers))
                for first in range(0, stale, 200):
                    part = numbers[first : min(first + 200, stale)]
                    yield t + TRANSFER_S + first * 1e-6, sampled_at(part), count + first
                lost = len(numbers) - stale
                count += stale + (lost if np.isinf(self.wrap) else lost % int(self.wrap))
            else:
                if kind:
                    numbers, count = numbers[-20:], count * (kind == "suspends")
                yield t + TRANSFER_S + min(random.exponential(self.jitter_s), 0.019), sampled_at(numbers), count
                count += len(numbers)
            taken = numbers[-1] + 1

    def run(self, *make_outputs):
        channels = (Channel("a"), *[Channel("p", role=Role.PPS)] * self.has_pps)
        start_ns = self.start_s * 10**9 + round((0.3 + self.host_ahead_s) * 1e9)
        info = DeviceInfo(
            "rig", RATE, channels, is_hardware=True, start_utc_ns=start_ns, nominal_frequency=50, nominal_voltage=230
        )
        self.measurement = measurement = SampleMeasurement(info, Settings(**self.settings))
        outputs, axis = [make(measurement) for make in make_outputs], SampleCounter(RATE)
        true, measured, self.updates, self.warnings = np.empty(0), np.empty(0), [], []
        for number, (now, sampled, count) in enumerate(self.reads()):
            utc_ns = self.start_s * 10**9 + round((now + self.host_error(now)) * 1e9)
            host = HostTime(now * (1 + self.host_drift), utc_ns, self.is_synchronised)
            host = host._replace(leap=self.announced[1] * (now < self.announced[0]))
            for block in axis.place([Block(count, sampled[:, None])], host):
                self.warnings += filter(None, [block.warning])
                if block.arrival:
                    measurement.clock.observe(block.arrival)
                true = np.concatenate([true, np.full(block.first_index - len(true), np.nan), block.samples[:, 0]])
            # As the pipeline does, it waits out the first second.
            if len(true) > max(RATE, measurement.index) and not number % 10:
                measured = np.concatenate([measured, np.full(len(true) - len(measured), now)])
                self.updates.append(measurement.process(self._samples(true[measurement.index :])))
                for output in outputs:
                    output.handle(self.updates[-1])
        for output in outputs:
            output.close()
        self._gather(true, measured)
        return self

    def _samples(self, t):
        is_lost = sum((time <= t) & (t < time + size) for time, size in self.lost_pulses)
        pulses = np.where(np.isnan(t), np.nan, 5.0 * (t % 1 < 0.1) * np.logical_not(is_lost))
        return np.column_stack([325.27 * np.cos(2 * np.pi * FREQUENCY * t), pulses])[:, : 1 + self.has_pps]

    def _gather(self, true, measured):
        """Of the reports that have samples."""
        reports = np.concatenate([update.reports for update in self.updates])
        kept, places = reports["quality"] & GAP == 0, reports["time"] * RATE
        self.reports = reports[kept]
        self.true = np.interp(places[kept], np.arange(len(true)), true)
        self.measured = measured[places[kept].astype(int)]
        self.stamps = (np.concatenate([update.utc_ns for update in self.updates])[kept] - self.start_s * 10**9) / 1e9
        statuses = [status for update in self.updates for status in update.statuses]
        self.statuses = [status for status, is_kept in zip(statuses, kept, strict=True) if is_kept]
        self.errors = np.array([status.error_s for status in self.statuses])
        self.states = np.array([status.state for status in self.statuses])
        self.events = list({event.number: event for update in self.updates for event in update.events}.values())
        self.said = " ".join(message.text for update in self.updates for message in update.messages)

    def wrongness(self):
        """Against the host's clock, or with a PPS the second that it names: as sampled, or as measured."""
        has_pps = self.states != "not synchronised"
        found = []
        for when in (self.true, self.measured):
            ahead = self.host_error(when)
            found.append(np.abs(self.stamps - self.true - np.where(has_pps, np.round(ahead), ahead)))
        return np.min(found, axis=0)
