"""A device, with the settings and corrections that go with it."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calibration.profile import Profile
from drivers.choice import Wanted
from drivers.device import Device, DeviceInfo, Role
from drivers.errors import InputError
from drivers.simulated.excerpt import Excerpt
from drivers.simulated.player import Player
from drivers.simulated.scenario_signal import ScenarioSignal
from pmu_app.engine.replay_time import CommonStart, only_rates, restamped, simulated_arrivals
from pmu_app.engine.scales import with_scales
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.clock.host import HostKnot
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.nominal import SteadyCycles
from pmu_app.measurement.nominal_search import NominalSearch
from pmu_app.measurement.of_phasors import PhasorMeasurement
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.measurement.update import Message, Update
from pmu_app.settings.model import Settings, check_estimator


def wanted_channels(settings: Settings) -> Wanted:
    return Wanted(settings.channels, settings.currents, settings.pps)


class Point(NamedTuple):
    """A source's place in a run with several measuring points."""

    name: str
    clock: str
    """The same for all that share a device."""
    reference: str
    """Empty for the reference itself, and for a point without voltages."""
    of_so_many: int
    start: CommonStart
    own_name: str
    """Within its source. It differs where two sources have a point of one name."""


@dataclass
class Source:
    text: str
    device: Device
    settings: Settings
    profile: Profile | None = None
    files: list[Path] = field(default_factory=list)
    """What the source reads, which no output may overwrite."""
    recorded_knots: list[HostKnot] = field(default_factory=list)
    recorded_changes: list[tuple[int, Settings]] = field(default_factory=list)
    raw_info: DeviceInfo | None = None
    point: Point | None = None
    clock_error_ppm: float | None = None
    """That of its device, by another point's calibration, which takes the place of its own."""

    @property
    def name(self) -> str:
        """That of its point, if the run has several."""
        return self.point.name if self.point else ""

    @property
    def stated_info(self) -> DeviceInfo | None:
        """As far as it is known before the device is opened."""
        return self.player.signal.info if self.player else getattr(self.device, "info", None)

    @property
    def has_samples(self) -> bool:
        return self.stated_info is None or self.stated_info.has_samples

    @property
    def player(self) -> Player | None:
        return self.device if isinstance(self.device, Player) else None

    @property
    def may_have_currents(self) -> bool:
        """As far as can be told before hardware is opened."""
        return bool(self.player.signal.info.currents if self.player else self.settings.currents)

    def replayed_from(self, first_index: int = 0) -> "Source":
        """The same stored signal with a player of its own."""
        if self.player is None:
            raise InputError(f"{self.text} is hardware, and cannot be replayed.")
        first_index = max(first_index, self.player.signal.info.first_index)
        player = Player(self.player.signal, self.player.speed, self.player.loop, first_index)
        player.paused = self.player.paused
        return dataclasses.replace(self, device=player)

    def check(self) -> None:
        """Raises InputError for whatever can be found wrong without touching hardware."""
        check_estimator(self.settings)
        if self.player:
            self.measurement(self.corrected(self.player.signal.info))

    def change_settings(self, values: dict[str, Any]) -> None:
        """What the user changes during a replay outlasts the recording's own later changes."""
        self.settings = self.settings.merged(values)
        self.recorded_changes = [(index, settings.merged(values)) for index, settings in self.recorded_changes]

    def open(self) -> DeviceInfo:
        """Opens the device, and describes it with calibration and scale applied."""
        self.raw_info = self.device.open()
        self._changes_made = 0
        if self.player and self.settings.start_time:
            self.raw_info = restamped(
                self.raw_info, self.player, self.settings.start_time, self.point and self.point.start
            )
        try:
            return self.corrected(self.raw_info)
        except BaseException:
            self.device.close()
            raise

    def corrected(self, raw_info: DeviceInfo) -> DeviceInfo:
        info = with_scales(self.profile.apply(raw_info) if self.profile else raw_info, self.settings)
        if self.profile and self.settings.calibration:
            # A capture is judged by the day on which it was taken.
            when = datetime.fromtimestamp((info.start_utc_ns or time.time_ns()) // 10**9, UTC)
            info = dataclasses.replace(info, warnings=(*info.warnings, *filter(None, [self.profile.overdue(when)])))
        if self.clock_error_ppm is not None:
            info = dataclasses.replace(info, sample_rate=raw_info.sample_rate * (1 + self.clock_error_ppm * 1e-6))
        if self.settings.power_quality and info.has_samples and info.voltages:
            info = dataclasses.replace(info, has_power_quality=True)
        elif self.settings.power_quality:
            text = "Power quality is not measured, because that needs samples of the voltages."
            info = dataclasses.replace(info, warnings=(*info.warnings, text))
        return dataclasses.replace(info, reference=self.point.reference) if self.point else info

    def measurement(self, info: DeviceInfo, steady: SteadyCycles | None = None) -> Measurement:
        """That of an excerpt has the nominal values and the clock that the whole signal has there."""
        signal = self.player.signal if self.player else None
        if not info.has_samples:
            return PhasorMeasurement(info, self.settings)
        if not isinstance(signal, Excerpt) or info.first_index == signal.whole.info.first_index:
            return SampleMeasurement(info, self.settings, self._clock(info), steady)
        from_start, said = dataclasses.replace(info, first_index=signal.whole.info.first_index), list[Message]()
        search = NominalSearch(from_start, self.settings, steady, lambda *message: said.append(Message(*message)))
        clock, end_index = self._clock(from_start), info.sample_count or 0
        clock.takes_host_rate = self.settings.clock == "host"
        with contextlib.closing(signal.whole.blocks(from_start.first_index)) as blocks:
            for first_index, samples, *_ in blocks:
                raw, before = samples.astype(np.float32), max(info.first_index - first_index, 0)
                if first_index >= end_index or (search.is_over and not (before and clock.is_checked)):
                    break
                if not search.is_over:
                    list(
                        search.look(np.hstack([info.values(raw, Role.VOLTAGE), info.values(raw, Role.CURRENT)]), False)
                    )
                if before and clock.is_checked:
                    clock.advance(first_index, raw[:before])
        clock.take_messages()
        measurement = SampleMeasurement(info, self.settings, clock, search.steady)
        for message in said if search.steady else ():
            measurement.warn_once(*message)
        return measurement

    def _clock(self, info: DeviceInfo) -> Clock:
        settings, signal, arrivals = self.settings, self.player.signal if self.player else None, None
        signal = signal.whole if isinstance(signal, Excerpt) else signal
        if isinstance(signal, ScenarioSignal) and settings.clock == "host":
            arrivals = simulated_arrivals(signal.waveform, info)
        knots = only_rates(self.recorded_knots, info) if settings.start_time else self.recorded_knots
        return Clock(info, knots, arrivals)

    def feed(self, measurement: Measurement, samples: np.ndarray) -> Iterator[Update]:
        """Settings that were changed during a recording change at the same sample in its replay."""
        for index, settings in self.recorded_changes[self._changes_made :]:
            if index >= measurement.index + len(samples):
                break
            self._changes_made += 1
            if (before := index - measurement.index) > 0:
                yield measurement.process(samples[:before])
                samples = samples[before:]
            measurement.reconfigure(settings)
        yield measurement.process(samples)
