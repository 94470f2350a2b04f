"""What is left of a recording, and a word on each thing that is not."""

import csv
import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.captures.comtrade.cfg import Config, parse_config
from drivers.captures.comtrade.writer import float_layout
from drivers.device import Channel, DeviceInfo, Role
from drivers.errors import InputError
from drivers.phasors.rows import Extras
from drivers.text_files import open_text, read_small_text
from pmu_app.engine import recording_layout as layout

_MOST_NAMED = 10


class Segment(NamedTuple):
    first_index: int
    dat: Path
    rows: int

    @property
    def end_index(self) -> int:
        return self.first_index + self.rows


def read_config(cfg: Path) -> Config | None:
    try:
        return parse_config(read_small_text(cfg, 1 << 20), cfg)
    except InputError:
        return None


def manifest_or_its_remains(folder: Path, warnings: list[str]) -> layout.Manifest:
    """Any segment's CFG describes the channels, with their calibration and scale."""
    try:
        return layout.load_manifest(folder)
    except layout.DamagedManifest as error:
        segments = layout.list_segments(folder)
        index, config = next(((index, found) for index, cfg in segments if (found := read_config(cfg))), (0, None))
        if config is None or config.data_type != "FLOAT32" or not config.rates or not _is_ours(config):
            raise InputError(f"{error} Name a recording, or a file in the folder.") from None
        warnings.append(f"{error} The segments are replayed with their calibration, but with default settings.")
    rate = config.rates[0][0]
    info = DeviceInfo(
        config.station,
        rate,
        _channels_of(config),
        line_to_line=config.analogs[0].column.phase == "AB",
        start_utc_ns=config.start_ns and config.start_ns - round(index / rate * 1e9),
        first_index=segments[0][0],
        nominal_frequency=config.line_frequency if config.line_frequency > 0 else None,
    )
    return layout.Manifest(device=layout.StoredDevice.of(info), settings={}, end_index=0)


def _channels_of(config: Config) -> tuple[Channel, ...]:
    """The voltages come first, in phase order. The PPS has no phase."""
    channels: list[Channel] = []
    for place, (column, multiplier, offset, _, _) in enumerate(config.analogs):
        channel = Channel(column.name, column.unit, column.skew_s, gain=multiplier, offset=offset)
        goes_on = all(each.role is Role.VOLTAGE for each in channels) and column.phase[:1] == "ABC"[place : place + 1]
        if not column.phase:
            channel = dataclasses.replace(channel, role=Role.PPS)
        elif column.unit == "A" or not goes_on:
            channel = dataclasses.replace(channel, role=Role.CURRENT, phase=column.phase)
        channels.append(channel)
    return (*channels, *(Channel(name, "", role=Role.STATUS) for name in config.status_names))


def _is_ours(config: Config) -> bool:
    phases = [channel.phase for channel in _channels_of(config) if channel.role is Role.CURRENT]
    has_own_phases = len(set(phases) & set("ABC")) == len(phases) and any(
        analog.column.phase for analog in config.analogs
    )
    # Without its manifest, a recording of phasors would be taken for one of waves.
    is_of_phasors = config.analogs[-1].column.name == Extras._fields[-1]
    return has_own_phases and not is_of_phasors and len(config.analogs) + config.status_count <= layout.MOST_CHANNELS


def find_segments(folder: Path, manifest: layout.Manifest, first_index: int, warnings: list[str]) -> list[Segment]:
    """The DAT's size is what counts: a killed process leaves the CFG's own count a little behind."""
    row_bytes, rate = float_layout(manifest.device.info()).itemsize, manifest.device.sample_rate
    segments, problems, explained = [], [], set()
    for index, cfg in (segment for segment in layout.list_segments(folder) if segment[0] >= first_index):
        dat, config = cfg.with_suffix(".dat"), read_config(cfg)
        segment = Segment(index, dat, dat.stat().st_size // row_bytes if dat.is_file() else 0)
        declared = config.rates[-1][1] if config and config.rates else 0
        if config and len(config.analogs) + config.status_count != len(manifest.device.channels):
            segment = segment._replace(rows=0)
            problems.append(f"{cfg.name} has other channels than its recording, and is left out.")
        elif not dat.is_file():
            problems.append(f"{dat.name} is missing, so the samples from {index / rate:.3f} s count as lost.")
        elif segment.rows < declared:
            problems.append(f"{dat.name} is cut off: it holds {segment.rows} of {declared} samples.")
        elif config is None:
            problems.append(f"{cfg.name} is missing or damaged. Its samples are replayed all the same.")
        if segment.rows < declared or not segment.rows:
            explained.add(segment.end_index)
        if segment.rows:
            segments.append(segment)
    ends = [first_index, *(segment.end_index for segment in segments)]
    starts = [*(segment.first_index for segment in segments), manifest.end_index or 0]
    gaps = [(end, start) for end, start in zip(ends, starts, strict=True) if start > end and end not in explained]
    info = manifest.device.info()
    gaps = [(end, start) for end, start in gaps if start - end > rate or not info.is_seam(np.arange(end, start)).all()]
    losses = _logged_losses(folder) if gaps else []
    for end, start in gaps:
        if not any(begin - 0.05 <= end / rate and start / rate <= stop + 0.05 for begin, stop in losses):
            problems.append(
                f"{layout.segment_path(folder, end).stem} seems to be missing: no samples were found from "
                f"{end / rate:.3f} to {start / rate:.3f} s, and the event log shows no loss there."
            )
    more = [f"{len(problems) - _MOST_NAMED} more segment(s) are damaged or missing."] * (len(problems) > _MOST_NAMED)
    warnings += [*problems[:_MOST_NAMED], *more]
    return segments


def _logged_losses(folder: Path) -> list[tuple[float, float]]:
    """When the device itself lost samples. The recorder starts a new segment after such a gap."""
    rows = []
    try:
        for log in folder.glob("events*.csv"):
            with open_text(log) as file:
                rows += [row for row in csv.reader(file) if row[:1] == ["data-loss"]]
        return [(float(row[1]), float(row[1]) + float(row[2] or "inf")) for row in rows]
    except (ValueError, IndexError, csv.Error):
        return []
