"""What is known of a fault. Times are seconds from the first sample, and values are as the inputs measure them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pmu_app.measurement.faults.phasors import Window

FORWARD, REVERSE, UNKNOWN = "forward", "reverse", "unknown"
_GROWN = 1.3


class Evolution(NamedTuple):
    time: float
    type: str
    direction: str


class Saturation(NamedTuple):
    phase: str
    start: float
    end: float


class PoleChange(NamedTuple):
    time: float
    phase: str
    is_open: bool


class Hint(NamedTuple):
    """The type of fault that would explain a sag, where there are no currents to show one."""

    sag_start: float
    type: str


@dataclass(frozen=True)
class Fault:
    """A snapshot. A later snapshot with the same inception replaces it."""

    inception: float
    type: str
    direction: str
    current_rms: float
    """The largest fundamental of any phase, without the offset."""
    current_peak: float
    frequency: float
    before: Window | None = field(compare=False)
    """None if the record has no whole cycle before the fault. `inception` is then only where it is first seen."""
    windows: tuple[Window, ...] = field(compare=False)
    """The steady cycles of its first type."""
    was_live: bool = True
    """False for a fault that was switched onto."""
    has_zero_sequence: bool = True
    clearing: float | None = None
    is_clearing_seen: bool = True
    """If not, samples are missing before `clearing`, or it is the time at which a lasting surge was given up."""
    cause: str = ""
    voltage: float | None = None
    """The lowest fundamental in its first stage."""
    time_constant: float | None = None
    evolution: tuple[Evolution, ...] = ()
    saturation: tuple[Saturation, ...] = ()
    poles: tuple[PoleChange, ...] = ()
    type_by_voltages: str = ""
    """Only where they show other phases than the currents do."""

    @property
    def is_beyond_transformer(self) -> bool:
        """One phase cannot be faulted without any zero sequence. A delta winding gives that pattern of another type."""
        return self.type[1:] == "G" and not self.has_zero_sequence

    @property
    def may_be_two(self) -> bool:
        """A later stage flows the other way, or draws so much more that it may lie elsewhere."""
        first = max(float(abs(each.amps).max()) for each in self.windows)
        return self.current_rms > _GROWN * first or any(each.direction != self.direction for each in self.evolution)

    @property
    def current_before(self) -> float | None:
        return None if self.before is None else float(abs(self.before.amps).max())
