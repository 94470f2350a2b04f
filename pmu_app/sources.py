"""From a SOURCE as the user writes it to a device, with the settings and corrections that go with it."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibration.profile import Profile
from drivers.device import Device, DeviceInfo
from drivers.errors import InputError
from drivers.simulated.player import Player, Signal
from drivers.simulated.scenario import built_in_names, load_scenario
from drivers.simulated.scenario_signal import ScenarioSignal
from drivers.stored_files import load_toml
from estimators.timebase import Knot
from pmu_app.clock.clock import Clock
from pmu_app.measurement import Measurement, Update
from pmu_app.nominal import Nominal
from pmu_app.settings import Settings


@dataclass
class Source:
    text: str
    device: Device
    settings: Settings
    profile: Profile | None = None
    files: list[Path] = field(default_factory=list)
    """What the source reads, which no output may overwrite."""
    recorded_knots: list[Knot] = field(default_factory=list)
    recorded_changes: list[tuple[int, Settings]] = field(default_factory=list)
    raw_info: DeviceInfo | None = None
    known_nominal: Nominal | None = None
    """From an earlier pass, so that a replay which starts in a sag does not take it for nominal."""

    @property
    def player(self) -> Player | None:
        return self.device if isinstance(self.device, Player) else None

    def replayed_from(self, first_index: int) -> "Source":
        """The same stored signal with a player of its own."""
        if self.player is None:
            raise InputError(f"{self.text} is hardware, and cannot be replayed.")
        player = Player(self.player.signal, self.player.speed, self.player.loop, first_index)
        player.paused = self.player.paused
        return dataclasses.replace(self, device=player)

    def open(self) -> DeviceInfo:
        """Opens the device, and describes it with calibration and scale applied."""
        self.raw_info = self.device.open()
        self._changes = list(self.recorded_changes)
        try:
            return self.corrected(self.raw_info)
        except BaseException:
            self.device.close()
            raise

    def corrected(self, raw_info: DeviceInfo) -> DeviceInfo:
        info = corrected_by_scale(self.profile.apply(raw_info) if self.profile else raw_info, self.settings.scale)
        if (known := self.known_nominal) and known.voltage:
            info = dataclasses.replace(info, nominal_frequency=known.frequency, nominal_voltage=known.voltage)
        return info

    def measurement(self, info: DeviceInfo) -> Measurement:
        return Measurement(info, self.settings, Clock(info, self.recorded_knots))

    def feed(self, measurement: Measurement, samples: np.ndarray) -> Iterator[Update]:
        """Settings that were changed during a recording change at the same sample in its replay."""
        while self._changes and self._changes[0][0] < measurement.index + len(samples):
            index, settings = self._changes.pop(0)
            if (before := index - measurement.index) > 0:
                yield measurement.process(samples[:before])
                samples = samples[before:]
            measurement.reconfigure(settings)
        yield measurement.process(samples)


def is_hardware(text: str) -> bool:
    return text.lower().startswith(("ni:", "serial:"))


def make_source(text: str, settings: Settings, speed: float = 1.0, loop: bool = False) -> Source:
    """Reads files and checks settings, but does not touch hardware yet."""
    kind, _, name = text.partition(":")
    kind = kind.lower()
    path = Path(text).expanduser()
    if is_hardware(text):
        if speed != 1 or loop:
            raise InputError(f"{text} is hardware, which runs at its own pace. Leave out --speed and --loop.")
        source = Source(text, _hardware(kind, name, settings), settings)
    elif kind == "sim" and name:
        files = [] if name in built_in_names() else [Path(name)]
        source = Source(text, Player(scenario_signal(name, settings), speed, loop), settings, files=files)
    elif not text.strip() or (kind.isalpha() and len(kind) > 1 and name and not path.exists()):
        raise InputError(f"{text!r} is not a source. Give a file, sim:demo, ni:Dev1/ai0:2 or serial:PORT.")
    elif path.name == "recording.json" or _is_folder(path):
        from pmu_app.recording.replay import recording_source

        source = recording_source(path if path.is_dir() else path.parent, settings, speed, loop)
    else:
        from drivers.captures.capture import Capture

        capture = Capture(path, settings.channels, settings.sample_rate, settings.nominal_frequency, settings.pps)
        source = Source(text, Player(capture, speed, loop), settings, files=capture.record.files())
    if settings.calibration:
        source.profile = load_toml(Profile, Path(settings.calibration).expanduser())
        source.files.append(Path(settings.calibration))
    return source


class StoredSource(NamedTuple):
    source: Source
    signal: Signal


def stored_source(
    text: str, settings: Settings, duration_s: float | None = None, default_duration_s: float | None = None
) -> StoredSource:
    """Something with an end, to be read at full speed. The durations apply to a scenario."""
    source = make_source(text, settings, 1.0 if is_hardware(text) else math.inf)
    if source.player and isinstance(signal := source.player.signal, ScenarioSignal):
        seconds = duration_s or signal.waveform.scenario.duration or default_duration_s
        signal.info = dataclasses.replace(
            signal.info, sample_count=round(seconds * signal.info.sample_rate) if seconds else None
        )
    if source.player is None or source.player.signal.info.sample_count is None:
        raise InputError(f"{text} never ends. Record it first with: pmu monitor {text} --duration S --record FOLDER")
    return StoredSource(source, source.player.signal)


def scenario_signal(name: str, settings: Settings) -> ScenarioSignal:
    scenario = load_scenario(name)
    # A scenario file that states its voltage keeps it: --nominal-voltage then only sets the alarms.
    keeps = scenario.model_fields_set
    scenario = scenario.adapted(
        sample_rate=settings.sample_rate,
        nominal_frequency=None if "nominal_frequency" in keeps else settings.nominal_frequency,
        nominal_voltage=None if "nominal_voltage" in keeps else settings.nominal_voltage,
    )
    return ScenarioSignal(scenario, f"sim:{name}", settings.channels, settings.pps)


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except (OSError, ValueError):
        return False


def _hardware(kind: str, name: str, settings: Settings) -> Device:
    from drivers.reconnecting import Reconnecting

    if kind == "ni":
        from drivers.nidaq.analog_input import NiInput

        return Reconnecting(NiInput(name, settings.sample_rate, settings.ni, settings.channels, settings.pps))
    from drivers.serial_adc.board import SerialBoard

    return Reconnecting(SerialBoard(name, settings.sample_rate, settings.serial, settings.channels, settings.pps))


def corrected_by_scale(info: DeviceInfo, scale: tuple[float, ...]) -> DeviceInfo:
    phases = len(info.phases)
    if len(scale) not in (1, phases):
        raise InputError(f"--scale has {len(scale)} values for {phases} channel(s). Give one, or one for each.")
    if scale == (1.0,):
        return info
    channels = [
        dataclasses.replace(channel, unit="V", gain=channel.gain * factor, offset=channel.offset * factor)
        for channel, factor in zip(info.phases, scale * phases, strict=False)
    ]
    return dataclasses.replace(
        info,
        channels=(*channels, *info.channels[phases:]),
        nominal_voltage=info.nominal_voltage and info.nominal_voltage * abs(scale[0]),
        noise_floor=info.noise_floor * abs(scale[0]),
    )
