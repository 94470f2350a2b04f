"""From a SOURCE as the user writes it to a device, with the settings and corrections that go with it."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from calibration.profile import Profile
from drivers.c37118.address import is_remote
from drivers.captures.record import Record
from drivers.choice import Wanted
from drivers.device import Device, Role
from drivers.errors import InputError, first_few
from drivers.phasor_files import has_phasors
from drivers.reconnecting import Reconnecting
from drivers.registry import all_drivers, driver_of, driver_plugins
from drivers.simulated.excerpt import Excerpt
from drivers.simulated.player import Player, Signal
from drivers.simulated.scenario import Scenario, built_in_names, load_scenario
from drivers.simulated.scenario_signal import ScenarioSignal
from drivers.stored_files import load_toml
from pmu_app.engine.recorded_signal import RecordedSignal, recorded_settings, recording_source
from pmu_app.engine.recording_layout import load_points
from pmu_app.engine.source import Source, wanted_channels
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import file_name, history_folder, is_hardware, point_histories, recording_folder

if TYPE_CHECKING:
    from drivers.captures.capture import Capture

_ONLY_PHASORS = "has phasors, and this needs samples. pmu analyze, pmu view and pmu monitor take it."


class InMemory(NamedTuple):
    """A source that a program hands over, in the place of a name."""

    text: str
    make: Callable[[Settings, float, bool], Source]
    """Takes the settings, the speed and whether it loops."""
    scenario: Scenario | None = None

    def __str__(self) -> str:
        return self.text

    @classmethod
    def of_scenario(cls, name: str, scenario: Scenario) -> "InMemory":
        def make(settings: Settings, speed: float, loop: bool) -> Source:
            return Source(f"sim:{name}", Player(scenario_signal(name, settings, scenario), speed, loop), settings)

        return cls(f"sim:{name}", make, scenario)

    @classmethod
    def of_arrays(cls, samples: Any, currents: Any = None) -> "InMemory":
        def make(settings: Settings, speed: float, loop: bool) -> Source:
            from drivers.captures.in_memory import MemoryRecord

            record = MemoryRecord(samples, currents, settings.sample_rate)
            names = {"channels": record.voltage_names, "currents": record.current_names}
            chosen = settings.merged({key: names[key] for key in names if not getattr(settings, key)})
            return Source("<array>", Player(_captured(record, chosen), speed, loop), settings)

        return cls("<array>", make)

    @classmethod
    def of_excerpt(cls, whole: "str | InMemory", start_s: float, end_s: float) -> "InMemory":
        def make(settings: Settings, speed: float, loop: bool) -> Source:
            source = make_source(whole, settings, speed, loop)
            assert source.player
            excerpt = Excerpt(source.player.signal, start_s, end_s)
            return dataclasses.replace(source, device=Player(excerpt, speed, loop, excerpt.info.first_index))

        return cls(str(whole), make)


def make_source(
    given: str | InMemory, settings: Settings, speed: float = 1.0, loop: bool = False, is_only_shown: bool = False
) -> Source:
    """Reads files and checks settings, but does not touch hardware yet.

    It is for samples alone, and takes the first of several points. `make_points` takes any source whole.
    With `is_only_shown`, a capture opens even if it cannot be measured.
    """
    text = str(given)
    kind, _, name = text.partition(":")
    kind = kind.lower()
    path = Path(text).expanduser()
    if isinstance(given, InMemory):
        source = given.make(settings, speed, loop)
    elif is_remote(text):
        raise InputError(f"{text} gives phasors, and this needs samples.")
    elif driver_of(text):
        check_live(text, settings, speed, loop)
        settings = full_settings(text, settings)
        source = Source(text, hardware(text, settings, wanted_channels(settings)), settings)
    elif kind == "sim" and name:
        files = [] if name in built_in_names() else [Path(name)]
        source = Source(text, Player(scenario_signal(name, settings), speed, loop), settings, files=files)
    elif not text.strip() or (kind.isalnum() and len(kind) > 1 and name and not path.exists()):
        *others, last = (f"{prefix}:{each.example}" for prefix, each in all_drivers().items())
        raise InputError(
            driver_plugins().broken.get(kind)
            or f"{text!r} is not a source. Give a file, sim:demo, c37://HOST:PORT, {', '.join(others)} or {last}."
        )
    elif history_folder(text) or point_histories(path):
        raise InputError(f"{text} is a history, which has no samples to play. Open it with pmu view or pmu history.")
    elif folder := recording_folder(text):
        if points := load_points(folder):
            names = first_few([str(folder / file_name(each.name)) for each in points.points], 4)
            raise InputError(f"{text} is a recording of several points, and this takes one. Name one of: {names}.")
        source = recording_source(folder, settings, speed, loop)
    else:
        try:
            capture = _captured(path, settings, is_only_shown)
        except InputError:
            if has_phasors(path):
                raise InputError(f"{text} {_ONLY_PHASORS}") from None
            raise
        source = Source(text, Player(capture, speed, loop), settings, files=capture.record.files())
    return with_profile(source, settings)


def with_profile(source: Source, settings: Settings) -> Source:
    if settings.calibration:
        if not source.has_samples:
            raise InputError(f"{source.text} gives phasors, and a profile is for samples. --scale can correct them.")
        source.profile = load_toml(Profile, Path(settings.calibration).expanduser())
        source.files.append(Path(settings.calibration))
    return source


def check_live(text: str, settings: Settings, speed: float, loop: bool) -> None:
    what = "another PMU" if is_remote(text) else "hardware"
    if speed != 1 or loop:
        raise InputError(f"{text} is {what}, which runs at its own pace. Leave out --speed and --loop.")
    if settings.start_time:
        raise InputError(f"{text} is {what}, which samples the present. Leave out --start-time.")


def full_settings(text: str, given: Settings) -> Settings:
    """What a source would start with. A recording adds its own to what is given, and a driver its clock."""
    if (driver := driver_of(text)) and driver.clock != given.clock and "clock" not in given.model_fields_set:
        return given.merged({"clock": driver.clock})
    folder = recording_folder(text)
    return recorded_settings(folder, given) if folder else given


class StoredSource(NamedTuple):
    source: Source
    signal: Signal

    def measured_timing(self) -> tuple[float, int | None] | None:
        """The sample rate and the first sample's date, where a recording's clock has measured them."""
        source, signal = self
        config = signal.config if isinstance(signal, RecordedSignal) else None
        is_clocked = source.recorded_knots or signal.info.having(Role.PPS)
        if config and config.rates and is_clocked and not source.settings.calibration:
            return config.rates[0][0], signal.info.start_utc_ns and config.start_ns
        return None


def stored_source(
    text: str | InMemory, settings: Settings, duration_s: float | None = None, default_duration_s: float | None = None
) -> StoredSource:
    """Samples with an end, to be read at full speed. The durations apply to a scenario."""
    source = make_source(text, settings, 1.0 if is_hardware(str(text)) else math.inf)
    if not source.has_samples:
        raise InputError(f"{text} {_ONLY_PHASORS}")
    return as_stored(source, duration_s, default_duration_s)


def as_stored(source: Source, duration_s: float | None, default_duration_s: float | None) -> StoredSource:
    text = source.text
    if source.player and isinstance(signal := source.player.signal, ScenarioSignal):
        seconds = duration_s or signal.waveform.scenario.duration or default_duration_s
        signal.info = dataclasses.replace(
            signal.info, sample_count=round(seconds * signal.info.sample_rate) if seconds else None
        )
    if source.player is None or source.player.signal.info.sample_count is None:
        raise InputError(f"{text} never ends. Record it first with: pmu monitor {text} --duration S --record FOLDER")
    return StoredSource(source, source.player.signal)


def source_to_show(text: str, settings: Settings) -> StoredSource:
    """A capture for its waveforms alone."""
    source = make_source(text, settings, math.inf, is_only_shown=True)
    assert source.player
    return StoredSource(source, source.player.signal)


def scenario_signal(name: str, settings: Settings, scenario: Scenario | None = None) -> ScenarioSignal:
    scenario = scenario or load_scenario(name)
    scenario = next(iter(scenario.points().values()), scenario)
    # A scenario file that states its voltage keeps it: --nominal-voltage then only sets the alarms.
    keeps = scenario.model_fields_set
    scenario = scenario.adapted(
        sample_rate=settings.sample_rate,
        nominal_frequency=None if "nominal_frequency" in keeps else settings.nominal_frequency,
        nominal_voltage=None if "nominal_voltage" in keeps else settings.nominal_voltage,
    )
    return ScenarioSignal(scenario, f"sim:{name}", wanted_channels(settings))


def _captured(capture: Path | Record, settings: Settings, is_only_shown: bool = False) -> "Capture":
    from drivers.captures.capture import Capture

    return Capture(
        capture, settings.channels, settings.sample_rate, settings.nominal_frequency, settings.pps,
        settings.currents, bool(settings.current_scale), is_only_shown,
    )  # fmt: skip


def hardware(text: str, settings: Settings, wanted: Wanted) -> Device:
    (prefix, _, address), driver = text.partition(":"), driver_of(text)
    assert driver
    opened = driver(address, settings.sample_rate, settings.driver_options(prefix.lower()))
    return Reconnecting(opened.link(f"{prefix.lower()}:{address}", wanted))
