"""The files of a recording folder, and the model of recording.json."""

import dataclasses
import json
import math
import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from calibration.profile import Profile
from drivers.device import MOST_STATUS_CHANNELS, Channel, DeviceInfo, Lap, Origin, Role
from drivers.errors import InputError, file_errors
from drivers.phasors.rows import Extras
from drivers.stored_files import Table, check_version, validate, write_atomically
from drivers.text_files import decode_text, read_head, read_small_text
from pmu_app.measurement.clock.host import HostKnot
from pmu_app.settings.model import MOST_POINTS
from pmu_app.settings.source_names import MANIFEST

VERSION = 2
"""In version 1, channels have no role: they are voltages, and then the PPS if `has_pps`."""
POINTS_VERSION = 3
"""That of a recording with several points. Each is a recording of its own, in a folder of this one."""
CLOCK_LOG = "clock.csv"
CLOCK_HEADER = ",".join(("index", *HostKnot._fields[1:])) + "\n"
MOST_CHANNELS = 7 + MOST_STATUS_CHANNELS
_SEGMENT = re.compile(r"segment-(\d{1,18})\.(cfg|dat)", re.I)


def segment_path(folder: Path, first_index: int) -> Path:
    return folder / f"segment-{first_index:015d}.cfg"


def list_segments(folder: Path) -> list[tuple[int, Path]]:
    """Each segment's first sample index and CFG, oldest first. One of its two files may be missing."""
    with file_errors("read", folder):
        matches = [(match, path) for path in folder.iterdir() if (match := _SEGMENT.fullmatch(path.name))]
    return sorted({(int(match[1]), path.with_suffix(".cfg")) for match, path in matches})


class StoredChannel(Table):
    name: str
    unit: str
    skew_s: float
    gain: float
    offset: float
    low_rail: float | None = None
    high_rail: float | None = None
    role: Role = Role.VOLTAGE
    phase: Literal["", "A", "B", "C"] = ""


class StoredDevice(Table):
    """As the device described itself, before calibration and scale."""

    name: str
    sample_rate: float = Field(gt=0, le=1e7)
    channels: tuple[StoredChannel, ...] = Field(min_length=1, max_length=MOST_CHANNELS)
    has_pps: bool
    line_to_line: bool
    first_index: int = Field(ge=0)
    noise_floor: float
    start_utc_ns: int | None = Field(default=None, gt=0, lt=2**63)
    nominal_frequency: float | None = None
    nominal_voltage: float | None = Field(default=None, gt=0)
    current_floor: float = Field(default=0.0, ge=0)
    laps: tuple[tuple[NonNegativeInt, PositiveInt, NonNegativeInt], ...] = ()
    pps_error_s: float = Field(default=0.0, ge=0)
    rate_tolerance: float = Field(default=0.0, ge=0)
    is_positive_sequence: bool = False
    reference: str = ""
    time_error_s: float | None = Field(default=None, ge=0)
    has_power_quality: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        roles = [channel.role for channel in self.channels]
        phases = [channel.phase for channel in self.channels if channel.role is Role.CURRENT]
        counts = (roles.count(Role.VOLTAGE) - self.has_pps * (Role.PPS not in roles), len(phases))
        if not 0 < max(counts) <= 3 or len(set(phases) - {""}) < len(phases):
            raise ValueError("it must have up to three voltages, and up to one current for each phase")
        reported = roles.count(Role.REPORTED)
        if reported not in (0, sum(counts) + len(Extras._fields)) or not (reported or self.sample_rate >= 40):
            raise ValueError("it must have 40 samples a second or more, or else all the columns of phasors")
        return self

    @classmethod
    def of(cls, info: DeviceInfo) -> Self:
        values = {name: getattr(info, name) for name in cls.model_fields if name not in ("has_pps", "time_error_s")}
        values["time_error_s"] = info.origin.time_error_s if math.isfinite(info.origin.time_error_s) else None
        values |= {"has_pps": bool(info.having(Role.PPS)), "channels": []}
        for channel in info.channels:
            low, high = (rail if math.isfinite(rail) else None for rail in channel.rails)
            stored = {name: value for name, value in vars(channel).items() if name in StoredChannel.model_fields}
            values["channels"].append(stored | {"low_rail": low, "high_rail": high})
        return cls(**values)

    def info(self) -> DeviceInfo:
        channels = tuple(
            Channel(
                **stored.model_dump(exclude={"low_rail", "high_rail"}),
                rails=(
                    -math.inf if stored.low_rail is None else stored.low_rail,
                    math.inf if stored.high_rail is None else stored.high_rail,
                ),
            )
            for stored in self.channels
        )
        if self.has_pps and all(channel.role is Role.VOLTAGE for channel in channels):
            channels = (*channels[:-1], dataclasses.replace(channels[-1], role=Role.PPS))
        values = self.model_dump(exclude={"channels", "has_pps", "laps", "time_error_s"})
        values["origin"] = Origin(time_error_s=math.inf if self.time_error_s is None else self.time_error_s)
        return DeviceInfo(**values, channels=channels, paced=False, laps=tuple(Lap(*lap) for lap in self.laps))


class Change(Table):
    index: int
    settings: dict[str, Any]


class Manifest(Table):
    device: StoredDevice
    settings: dict[str, Any]
    calibration: Profile | None = None
    changes: tuple[Change, ...] = ()
    end_index: int | None = None
    """Absent until the recording has been closed."""
    removed_before: int | None = None
    """Where the cap on disk use has removed the oldest segments."""

    def as_text(self) -> str:
        values = {"format_version": VERSION, **self.model_dump(mode="json", exclude_none=True)}
        return json.dumps(values, indent=2) + "\n"

    def save(self, folder: Path) -> None:
        write_atomically(folder / MANIFEST, self.as_text())


class StoredPoint(Table):
    name: str
    clock: str
    """The same for all that shared a device."""


class PointsManifest(Table):
    points: tuple[StoredPoint, ...] = Field(min_length=1, max_length=MOST_POINTS)
    reference: str

    def save(self, folder: Path) -> None:
        values = {"format_version": POINTS_VERSION, **self.model_dump(mode="json")}
        write_atomically(folder / MANIFEST, json.dumps(values, indent=2) + "\n")


def load_points(folder: Path) -> PointsManifest | None:
    """None unless it is a recording with several points."""
    try:
        values = dict(json.loads(read_small_text(folder / MANIFEST, 16 << 20)))
    except (ValueError, TypeError, RecursionError):
        return None
    if "points" not in values:
        return None
    check_version(values, folder / MANIFEST, POINTS_VERSION)
    return validate(PointsManifest, values, str(folder / MANIFEST))


class DamagedManifest(InputError):
    pass


def load_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.exists():
        raise DamagedManifest(f"{folder} is a folder without {MANIFEST}.")
    try:
        values = dict(json.loads(read_small_text(path, 16 << 20)))
    except (ValueError, TypeError, RecursionError) as error:
        raise DamagedManifest(f"{path} is damaged: {str(error).rstrip('.')}.") from None
    check_version(values, path, VERSION)
    return validate(Manifest, values, str(path))


def knot_row(knot: HostKnot) -> str:
    return ",".join(repr(float(value)) for value in knot) + "\n"


def load_knots(folder: Path, warnings: list[str]) -> list[HostKnot]:
    """Up to the first damaged row. Earlier releases wrote only the first four columns."""
    path, knots = folder / CLOCK_LOG, list[HostKnot]()
    # What follows the last line end was cut off while it was written.
    rows = decode_text(read_head(path, 1 << 30)).split("\n")[1:-1] if path.exists() else []
    try:
        for knot in (HostKnot(*map(float, row.split(","))) for row in rows if row.strip()):
            if not (all(map(math.isfinite, knot._replace(error_s=0))) and knot.rate > 1 and knot.error_s >= 0):
                raise ValueError
            knots.append(knot)
    except (ValueError, TypeError):
        warnings.append(f"{CLOCK_LOG} is damaged after {len(knots)} row(s), so later dates are less exact.")
    return knots
