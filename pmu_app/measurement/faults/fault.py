"""What is known of a fault. Times are seconds from the first sample, and values are as the inputs measure them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pmu_app.measurement.faults.phasors import Window

FORWARD, REVERSE, UNKNOWN = "forward", "reverse", "unknown"
CAUSES = {FORWARD: "downstream", REVERSE: "upstream", UNKNOWN: ""}
"""A direction in the words of the event log."""


class Evolution(NamedTuple):
    time: float
    type: str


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
    """None if the fault is there from the first sample, which then stands for its inception."""
    windows: tuple[Window, ...] = field(compare=False)
    """The steady cycles of its first type."""
    was_live: bool = True
    """False for a fault that was switched onto."""
    has_zero_sequence: bool = True
    clearing: float | None = None
    is_cleared_in_gap: bool = False
    time_constant: float | None = None
    evolution: tuple[Evolution, ...] = ()
    saturation: tuple[Saturation, ...] = ()
    poles: tuple[PoleChange, ...] = ()

    @property
    def current_before(self) -> float | None:
        return None if self.before is None else float(abs(self.before.amps).max())
