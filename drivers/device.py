"""The one protocol that every source of samples follows."""

import enum
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.plain_text import PlainTexts, plain_text
from drivers.timing.arrival_line import Arrival

Floats = NDArray[np.floating[Any]]
NO_RAILS = (-math.inf, math.inf)
MOST_STATUS_CHANNELS = 64
SYSTEM_FREQUENCIES = (16.7, 25.0, 50.0, 60.0, 400.0)


def system_frequency(frequency: float, reach: float) -> float | None:
    """The power system's frequency that lies within the fraction `reach`."""
    nearest = min(SYSTEM_FREQUENCIES, key=lambda system: abs(frequency - system))
    return nearest if abs(frequency / nearest - 1) <= reach else None


@dataclass(frozen=True)
class Transformer:
    """The instrument transformer in front of a channel."""

    primary: float = 1.0
    secondary: float = 1.0
    values_are_secondary: bool = False

    @property
    def to_primary(self) -> float:
        return self.primary / self.secondary if self.values_are_secondary else 1.0


@dataclass(frozen=True)
class Origin(PlainTexts):
    """What a record says of itself."""

    station: str = ""
    recorder: str = ""
    trigger_s: float = 0.0
    """From the first sample."""
    has_time_zone: bool = True
    time_error_s: float = math.inf
    """How far its dates may be from UTC, if it says so."""
    off_grid_s: float = 0.0
    """Of phasors: the most by which a stamp was rounded to the grid of the reports."""


class Calibrated(NamedTuple):
    """The uncertainty that a profile leaves, at 95 %. It is NaN where the profile states none."""

    frequency: float
    """The nominal one at which it was made."""
    voltage_tve_percent: float
    current_tve_percent: float
    clock_ppm: float


@dataclass(frozen=True)
class Input(PlainTexts):
    """What one of a file's columns was taken for."""

    number: int | None
    """As `--channels` counts. None for a column that cannot be chosen."""
    name: str
    role: str
    unit: str
    used_as: str
    why: str


class Role(enum.Enum):
    VOLTAGE = "voltage"
    CURRENT = "current"
    PPS = "pps"
    STATUS = "status"
    """A record's contact or relay bit: 0 or 1."""
    REPORTED = "reported"
    """What a source of phasors gives beside their magnitudes, which take the place of its samples."""


@dataclass(frozen=True)
class Channel(PlainTexts):
    name: str
    unit: str = "V"
    skew_s: float = 0.0
    """How much later than its index says this channel is sampled."""
    rails: tuple[float, float] = NO_RAILS
    """The lowest and highest value that the converter can give."""
    gain: float = 1.0
    offset: float = 0.0
    """The measured value is `gain * sample + offset`. Samples stay raw until they are estimated."""
    circuit: str = ""
    transformer: Transformer = Transformer()
    role: Role = Role.VOLTAGE
    phase: str = ""
    """Of a current: A, B or C. Voltages have the phases in their order."""


class Lap(NamedTuple):
    """Of a signal that may be played again and again, with a gap at each seam. All are counts of samples."""

    first_index: int
    length: int
    gap: int

    def place(self, index: Any) -> Any:
        """Where a sample of the stream lies in the signal."""
        return (index - self.first_index) % (self.length + self.gap) + self.first_index


@dataclass(frozen=True)
class DeviceInfo(PlainTexts):
    name: str
    sample_rate: float
    channels: tuple[Channel, ...]
    """Up to three voltages and three currents, each in phase order, a PPS input, and status channels."""
    line_to_line: bool = False
    is_hardware: bool = False
    """Hardware samples the present, so the host's clock can date it."""
    paced: bool = True
    """False when samples come as fast as they are taken, and the device can be made to wait."""
    start_utc_ns: int | None = None
    first_index: int = 0
    sample_count: int | None = None
    nominal_frequency: float | None = None
    nominal_voltage: float | None = None
    noise_floor: float = 0.0
    """An RMS value under this is pick-up on a dead input, however regular it looks."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origin: Origin = Origin()
    inputs: tuple[Input, ...] = ()
    why_timing: str = ""
    why_nominal_frequency: str = "The source states it."
    current_floor: float = 0.0
    """As `noise_floor`, for the currents."""
    laps: tuple[Lap, ...] = ()
    """More than one for a recording of a replay, which is replayed in its turn. The newest is the last."""
    latency_s: float = 0.0
    """How long a driver is known to keep a block back."""
    hidden_latency_s: float = 0.0
    """How much longer it may."""
    pps_error_s: float = 0.0
    """By how much the delay between the pulse's input and the others may be off."""
    rate_tolerance: float = 0.0
    """The share within which this kind of device keeps its stated rate. Zero if that is not known."""
    may_alias: bool = False
    """No filter is known to stop what lies above half of the rate."""
    is_nominal_voltage_judged: bool = False
    """It was not stated, but comes from the later cycles of a record that begins in a fault."""
    is_positive_sequence: bool = False
    """A source of phasors has only V1, and perhaps I1, which stand in the place of phase A."""
    reference: str = ""
    """The measuring point that this one is compared with."""
    has_power_quality: bool = False
    """The class A methods run on it."""
    calibrated: Calibrated | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("notes", "warnings"):
            object.__setattr__(self, name, tuple(map(plain_text, getattr(self, name))))

    def is_seam(self, indices: NDArray[np.intp]) -> NDArray[np.bool_]:
        """The samples between two laps are missing, but none was lost."""
        found = np.zeros(len(indices), np.bool_)
        for lap in reversed(self.laps):
            indices = lap.place(indices)
            found |= indices >= lap.first_index + lap.length
        return found

    def columns(self, *roles: Role) -> list[int]:
        """Where the channels with these roles are in a block, role by role."""
        return [at for role in roles for at, channel in enumerate(self.channels) if channel.role is role]

    def having(self, *roles: Role) -> tuple[Channel, ...]:
        return tuple(self.channels[at] for at in self.columns(*roles))

    @functools.cached_property
    def voltages(self) -> tuple[Channel, ...]:
        return self.having(Role.VOLTAGE)

    @functools.cached_property
    def currents(self) -> tuple[Channel, ...]:
        return self.having(Role.CURRENT)

    @functools.cached_property
    def has_samples(self) -> bool:
        """If not, its rows are another PMU's reports, and its sample rate is their rate."""
        return not self.having(Role.REPORTED)

    @property
    def measured(self) -> tuple[Channel, ...]:
        return self.voltages + self.currents

    @property
    def leading_role(self) -> Role:
        """Of the channels that give the frequency."""
        return Role.VOLTAGE if self.voltages else Role.CURRENT

    @property
    def unit(self) -> str:
        """Of those channels."""
        return self.measured[0].unit

    @property
    def current_phases(self) -> str:
        return "".join(channel.phase for channel in self.currents)

    def values(self, raw: Floats, role: Role) -> Floats:
        """The measured values of the channels with this role."""
        columns, gains, offsets = self._corrections[role]
        is_all = columns.tolist() == list(range(raw.shape[1]))
        values = (raw if is_all else raw.take(columns, axis=1)).astype(np.float64, order="C")
        return values * gains + offsets if offsets.any() or (gains != 1).any() else values

    @functools.cached_property
    def _corrections(self) -> dict[Role, tuple[NDArray[np.intp], Floats, Floats]]:
        return {
            role: (
                np.array(self.columns(role), np.intp),
                np.array([channel.gain for channel in self.having(role)]),
                np.array([channel.offset for channel in self.having(role)]),
            )
            for role in Role
        }


class Block(NamedTuple):
    """Samples (n, channels). Indices that the blocks skip, and NaN samples, are lost data."""

    first_index: int
    samples: Floats
    warning: str = ""
    arrival: Arrival | None = None
    """From hardware. It may tell of the next blocks too."""
    overdue_index: int = 0
    """Hardware has fallen silent, and the samples before this should have come. They may yet."""

    @property
    def end_index(self) -> int:
        return self.first_index + len(self.samples)

    def since(self, index: int) -> Floats:
        """Its samples, after NaN for those that were lost since the index."""
        lost = np.full((max(self.first_index - index, 0), self.samples.shape[1]), np.nan)
        return np.vstack([lost, self.samples])


class Device(Protocol):
    due: tuple[int, ...]
    """Set by the reader, from any thread: the next indices at which it wants a block to end, without delay."""

    def open(self) -> DeviceInfo:
        """Start from the beginning. A device can be opened again after `close`."""

    def read(self) -> Block | None:
        """The next block, which may be empty, within a quarter of a second. None at the end."""

    def close(self) -> None: ...
