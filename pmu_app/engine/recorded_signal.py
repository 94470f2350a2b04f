"""A recording folder as a source."""

import dataclasses
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from drivers.captures.comtrade.binary import binary_rows, status_bits
from drivers.captures.comtrade.cfg import Config
from drivers.captures.comtrade.writer import ANALOG_ROLES, float_layout
from drivers.captures.interpret.named import choose_inputs, with_own_currents
from drivers.captures.scratch import CHUNK_ROWS
from drivers.choice import Chosen, Wanted
from drivers.device import Block, DeviceInfo, Origin, Role
from drivers.errors import InputError
from drivers.simulated.player import Player
from estimators.registry import DEFAULT_METHOD, is_installed
from pmu_app.engine import recording_layout as layout
from pmu_app.engine.recording_remains import Segment, find_segments, manifest_or_its_remains, read_config
from pmu_app.engine.source import Source, wanted_channels
from pmu_app.settings.model import Settings

_NOT_COPIED = "Check that all of its files were copied"


class RecordedSignal:
    def __init__(self, folder: Path, manifest: layout.Manifest, wanted: Wanted, warnings: list[str]) -> None:
        info = manifest.device.info()
        first_index = max(info.first_index, manifest.removed_before or 0)
        self._layout = float_layout(info)
        self._segments = find_segments(folder, manifest, first_index, warnings)
        if not self._segments:
            cause = "The cap on disk use has removed them" if manifest.removed_before else _NOT_COPIED
            raise InputError(f"The recording {folder} holds no samples. {cause}.")
        if manifest.end_index is None:
            warnings.append("The recording was not closed. Everything that reached the disk is replayed.")
        if manifest.removed_before:
            warnings.append(f"The first {first_index / info.sample_rate:.1f} s were removed by the cap on disk use.")
        self.config = read_config(self._segments[0].dat.with_suffix(".cfg"))
        """The first segment's. It has the true rate and start, where a clock has measured them."""
        info = _with_origin(info, self.config)
        self._statuses = range(len(info.having(Role.STATUS)))
        chosen = _choose(info, wanted)
        self._columns = [each.column for each in chosen]
        self.info = dataclasses.replace(
            info,
            channels=tuple(
                dataclasses.replace(info.channels[at], role=role, phase=phase) for at, role, phase in chosen
            ),
            first_index=first_index,
            sample_count=max(self._segments[-1].end_index, manifest.end_index or 0),
            warnings=tuple(warnings),
        )

    def blocks(self, first_index: int = 0) -> Generator[Block]:
        index = max(first_index, self.info.first_index)
        for segment in (segment for segment in self._segments if segment.end_index > first_index):
            yield from self._gap(index, segment.first_index)
            index = max(index, segment.first_index)
            for block in self._segment_blocks(segment, index):
                yield block
                index = block.end_index
        yield from self._gap(index, self.info.sample_count or 0)

    def _segment_blocks(self, segment: Segment, index: int) -> Iterator[Block]:
        position, is_told = segment.first_index, False
        for rows, is_zeroed in binary_rows(segment.dat, self._layout):
            numbers = np.arange(len(rows)) + (position - segment.first_index + 1)
            is_damaged = is_zeroed | (rows["counters"][:, 0] != numbers)
            with np.errstate(invalid="ignore"):
                samples = np.column_stack([rows["values"], status_bits(rows["status"], self._statuses)])[
                    :, self._columns
                ]
            samples[is_damaged | np.isnan(rows["values"]).all(axis=1)] = np.nan
            warning = ""
            if is_damaged.any() and not is_told:
                seconds = (position + int(np.argmax(is_damaged))) / self.info.sample_rate
                warning, is_told = (
                    f"{segment.dat.name} is damaged from {seconds:.3f} s. Those samples count as lost.",
                    True,
                )
            # A recording that is still being made grows while it is read.
            samples = samples[max(0, index - position) : max(0, segment.end_index - position)]
            if len(samples):
                yield Block(max(index, position), samples, warning)
            position += len(rows)

    def _gap(self, first: int, stop: int) -> Generator[Block]:
        for index in range(first, stop, CHUNK_ROWS):
            yield Block(index, np.full((min(CHUNK_ROWS, stop - index), len(self._columns)), np.nan))


def _choose(info: DeviceInfo, wanted: Wanted) -> list[Chosen]:
    """Among the recorded voltages and currents. The PPS and the status channels stay."""
    recorded = [Chosen(at, channel.role, channel.phase) for at, channel in enumerate(info.channels)]
    if not (wanted.voltages or wanted.currents):
        return recorded
    if not info.has_samples:
        raise InputError(
            "A recording of phasors keeps those that were chosen for it. Leave out --channels and --currents."
        )
    columns, names = info.columns(Role.VOLTAGE, Role.CURRENT), [channel.name for channel in info.measured]
    # By number, because two channels may have one name.
    numbers = [str(number) for number in range(1, len(names) + 1)]
    voltages = numbers[: len(info.voltages)]
    wanted = Wanted(wanted.voltages or voltages or ["none"], wanted.currents)
    phases = dict(zip(numbers[len(voltages) :], info.current_phases, strict=True))
    found = choose_inputs(names, with_own_currents(wanted, names, len(voltages), phases, info.line_to_line))
    chosen = [each._replace(column=columns[each.column]) for each in found]
    chosen += [each for each in recorded if each.role in (Role.PPS, Role.STATUS)]
    return sorted(chosen, key=lambda each: [*ANALOG_ROLES, Role.STATUS].index(each.role))


def _with_origin(info: DeviceInfo, config: Config | None) -> DeviceInfo:
    """The station, circuits and ratios are kept in the segments alone."""
    if config is None:
        return info
    channels = (
        tuple(
            dataclasses.replace(channel, circuit=analog.column.circuit, transformer=analog.column.transformer)
            for channel, analog in zip(info.channels, config.analogs, strict=False)
        )
        + info.channels[len(config.analogs) :]
    )
    return dataclasses.replace(
        info,
        channels=channels,
        origin=Origin(config.station, config.recorder, 0.0, config.has_time_zone, info.origin.time_error_s),
    )


def recording_source(folder: Path, given: Settings, speed: float, loop: bool) -> Source:
    """The recording's own settings apply, except where the user gives others."""
    warnings: list[str] = []
    manifest = manifest_or_its_remains(folder, warnings)
    knots = layout.load_knots(folder, warnings)
    stored = [manifest.settings, *(change.settings for change in manifest.changes)]
    for name in dict.fromkeys(filter(None, (_foreign_estimator(given, each) for each in stored))):
        if "estimator" not in given.model_fields_set:
            warnings.append(
                f"The recording was made with the estimator {name}, but a recording never runs code, so "
                f"{DEFAULT_METHOD} takes its place. To use that one, name it with --estimator."
            )
    signal = RecordedSignal(folder, manifest, wanted_channels(given), warnings)
    return Source(
        str(folder),
        Player(signal, speed, loop, signal.info.first_index),
        _under(given, manifest.settings, folder),
        manifest.calibration,
        files=[path for path in folder.iterdir() if path.is_file()],
        recorded_knots=knots,
        recorded_changes=[(change.index, _under(given, change.settings, folder)) for change in manifest.changes],
    )


def recorded_settings(folder: Path, given: Settings) -> Settings:
    if layout.load_points(folder):
        return given
    return _under(given, manifest_or_its_remains(folder, []).settings, folder)


def _under(given: Settings, stored: dict[str, object], folder: Path) -> Settings:
    if _foreign_estimator(given, stored):
        stored = {key: value for key, value in stored.items() if key not in ("estimator", "tuning")}
    return Settings().merged(stored, str(folder / layout.MANIFEST)).merged(given.given())


def _foreign_estimator(given: Settings, stored: dict[str, object]) -> str:
    """The stored name, if it is that of someone's own code, and the user has not named it again."""
    name = stored.get("estimator")
    return name if isinstance(name, str) and name != given.estimator and not is_installed(name) else ""
