"""What the measurement hands to its outputs."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats
from estimators.kernel import Records
from estimators.reports import Reports
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.clock.host import HostKnot
from pmu_app.measurement.clock.status import ClockStatus
from pmu_app.measurement.faults.fault import Fault, Hint
from pmu_app.measurement.meters.cycles import NO_CYCLES
from pmu_app.measurement.meters.half_cycle_rms import RmsSeries
from pmu_app.measurement.modulation import Modulation
from pmu_app.measurement.nominal import Nominal, SteadyCycles
from pmu_app.quantities.class_a import IntervalRows
from pmu_app.quantities.rows import Rows
from pmu_app.settings.model import Settings


class Message(NamedTuple):
    text: str
    is_warning: bool = False


class Reception(NamedTuple):
    """Of another PMU's reports, since the run began."""

    received: int
    missing: int
    rate: float
    """The reports that have come in a second, of late. Live, that is a second of this computer's clock."""
    delay_s: float
    """From the time stamp to the arrival, of late. It is NaN for a file."""


ANGLES = np.dtype(
    [("time", float), ("utc_ns", np.int64), ("order", float), ("angle", float), ("angle_bound", float),
     ("frequency_difference", float), ("voltage_ratio", float), ("quality", np.int64)]
)  # fmt: skip
"""Of a point against the reference. `order` is a time that all points share. Without a date, `utc_ns` is 0."""


@dataclass
class Update:
    """What one block of samples brought. Outputs share it, and must not change it."""

    first_index: int
    raw: NDArray[np.float32]
    volts: Floats
    settings: Settings
    nominal: Nominal
    reports: Reports
    rms: RmsSeries
    clock: ClockStatus
    utc_ns: NDArray[np.int64] | None = None
    """For each report, if the source has a date."""
    events: list[Event] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    """The early warnings that stand now. They are not logged."""
    host_knots: list[HostKnot] = field(default_factory=list)
    steady: SteadyCycles | None = None
    cycles: Records = field(default_factory=lambda: NO_CYCLES)
    """True RMS and power, if the source has currents."""
    statuses: list[ClockStatus] | None = None
    """For each report, if a PPS or the host's clock keeps the time."""
    reach_s: tuple[float, float] = (0.0, 0.0)
    """How far the estimator's window reaches before and after a report."""
    overdue_s: float = 0.0
    """The source has fallen silent, and its samples up to this time should have come."""
    end_utc_ns: int | None = None
    """The date of the sample that follows this block."""
    modulations: tuple[Modulation, ...] = ()
    rows: list[tuple[str, Rows]] = field(default_factory=list)
    """The name of each meter that has run, with its new rows."""
    angles: Records | None = None
    reception: Reception | None = None
    phasor_rate: float | None = None
    """That of a source of phasors, which no setting changes."""
    intervals: list[IntervalRows] = field(default_factory=list)
    """Those of IEC 61000-4-30 that have ended, with power quality on."""
    faults: list[Fault] = field(default_factory=list)
    """All that is known of those that have changed. Each has an event too."""
    hints: list[Hint] = field(default_factory=list)

    @property
    def end_index(self) -> int:
        return self.first_index + len(self.raw)

    @property
    def utc_or_host_s(self) -> float:
        """The time at its end: the signal's if that has a date, and else the present."""
        return time.time() if self.end_utc_ns is None else self.end_utc_ns / 1e9

    @property
    def report_rate(self) -> float:
        return self.phasor_rate or self.settings.report_rate or self.nominal.frequency


def with_fields(reports: Reports, dtype: np.dtype) -> Reports:
    """The same reports with another estimator's fields. Those that they lack are NaN."""
    if reports.dtype == dtype:
        return reports
    converted = np.full(len(reports) * dtype.itemsize // 8, np.nan).view(dtype)
    for name in dtype.names or ():
        if name in (reports.dtype.names or ()) and reports.dtype[name] == dtype[name]:
            converted[name] = reports[name]
    return converted
