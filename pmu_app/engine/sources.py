"""From a SOURCE as the user writes it to a device, with the settings and corrections that go with it."""

import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

from calibration.profile import Profile
from drivers.device import Device
from drivers.errors import InputError
from drivers.simulated.player import Player, Signal
from drivers.simulated.scenario import built_in_names, load_scenario
from drivers.simulated.scenario_signal import ScenarioSignal
from drivers.stored_files import load_toml
from pmu_app.engine.recorded_signal import recorded_settings, recording_source
from pmu_app.engine.source import Source, wanted_channels
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import history_folder, is_hardware, recording_folder


def make_source(
    text: str, settings: Settings, speed: float = 1.0, loop: bool = False, is_only_shown: bool = False
) -> Source:
    """Reads files and checks settings, but does not touch hardware yet.

    With `is_only_shown`, a capture opens even if it cannot be measured.
    """
    kind, _, name = text.partition(":")
    kind = kind.lower()
    path = Path(text).expanduser()
    if is_hardware(text):
        if speed != 1 or loop:
            raise InputError(f"{text} is hardware, which runs at its own pace. Leave out --speed and --loop.")
        if settings.start_time:
            raise InputError(f"{text} is hardware, which samples the present. Leave out --start-time.")
        settings = full_settings(text, settings)
        source = Source(text, _hardware(kind, name, settings), settings)
    elif kind == "sim" and name:
        files = [] if name in built_in_names() else [Path(name)]
        source = Source(text, Player(scenario_signal(name, settings), speed, loop), settings, files=files)
    elif not text.strip() or (kind.isalpha() and len(kind) > 1 and name and not path.exists()):
        raise InputError(f"{text!r} is not a source. Give a file, sim:demo, ni:Dev1/ai0:2, serial:PORT or audio:NAME.")
    elif history_folder(text):
        raise InputError(f"{text} is a history, which has no samples to play. Open it with pmu view or pmu history.")
    elif folder := recording_folder(text):
        source = recording_source(folder, settings, speed, loop)
    else:
        from drivers.captures.capture import Capture

        capture = Capture(
            path, settings.channels, settings.sample_rate, settings.nominal_frequency, settings.pps,
            settings.currents, bool(settings.current_scale), is_only_shown,
        )  # fmt: skip
        source = Source(text, Player(capture, speed, loop), settings, files=capture.record.files())
    if settings.calibration:
        source.profile = load_toml(Profile, Path(settings.calibration).expanduser())
        source.files.append(Path(settings.calibration))
    return source


def full_settings(text: str, given: Settings) -> Settings:
    """What a source would start with. A recording adds its own to what is given, and a sound card its clock."""
    if text.lower().startswith("audio:") and "clock" not in given.model_fields_set:
        return given.merged({"clock": "host"})
    folder = recording_folder(text)
    return recorded_settings(folder, given) if folder else given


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


def source_to_show(text: str, settings: Settings) -> StoredSource:
    """A capture for its waveforms alone."""
    source = make_source(text, settings, math.inf, is_only_shown=True)
    assert source.player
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
    return ScenarioSignal(scenario, f"sim:{name}", wanted_channels(settings))


def _hardware(kind: str, name: str, settings: Settings) -> Device:
    from drivers.reconnecting import Reconnecting

    if kind == "ni":
        from drivers.nidaq.analog_input import NiInput

        return Reconnecting(NiInput(name, settings.sample_rate, settings.ni, wanted_channels(settings)))
    if kind == "audio":
        from drivers.audio.sound_card import SoundCard

        return Reconnecting(SoundCard(name, settings.sample_rate, wanted_channels(settings)))
    from drivers.serial_adc.board import SerialBoard

    return Reconnecting(SerialBoard(name, settings.sample_rate, settings.serial, wanted_channels(settings)))
