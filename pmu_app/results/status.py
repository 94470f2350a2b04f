"""What the terminal and the window say of the present moment."""

import math
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo
from estimators.drafts import judged_power
from estimators.reports import BOUND_FIELDS, DISTURBED, PHASES, Quality, Reports
from pmu_app.engine.pipeline import Health
from pmu_app.engine.source import Source
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.update import Update
from pmu_app.results import formatting

_STALE_AFTER_S = 1.0
_BOUND_HOLD_S = 1.0


class Bounds(NamedTuple):
    frequency: float = math.nan
    rocof: float = math.nan
    tve_percent: float = math.nan


class Readings(NamedTuple):
    """NaN for whatever is not known."""

    time: float
    frequency: float
    rocof: float
    rms: tuple[float, ...]
    angles: tuple[float, ...]
    state: str
    """Either "good", or why not."""
    bounds: Bounds = Bounds()
    tone: str = ""
    """The strongest one that is no harmonic."""

    @classmethod
    def none(cls, state: str, phases: int) -> "Readings":
        return cls(math.nan, math.nan, math.nan, (math.nan,) * phases, (math.nan,) * phases, state)

    @property
    def is_flagged(self) -> bool:
        return self.state != "good"

    @property
    def rms_bounds(self) -> tuple[float, ...]:
        """A report has one bound for its worst phase, which therefore covers each."""
        return tuple(
            self.bounds.tve_percent / 100 * math.sqrt(judged_power(np.array(self.rms, complex), phase))
            for phase in range(len(self.rms))
        )

    def for_plain_text(self) -> "Readings":
        """Without the values that would mislead where a flag has no style of its own."""
        if self.state in ("good", "short record", "disturbed"):
            return self
        blank = self.none(self.state, len(self.rms))
        return blank._replace(time=self.time, rms=self.rms if self.state == "no signal" else blank.rms)


class Latest:
    """An output that keeps the newest report and the open events."""

    def __init__(self, info: DeviceInfo) -> None:
        self._phases = len(info.phases)
        self._lock = threading.Lock()
        self._open: dict[int, Event] = {}
        self._arrived = time.monotonic()
        self.update: Update | None = None
        self.report: np.void | None = None
        self.unsteady_at = -math.inf
        """The time of the last report with any flag but `disturbed`."""
        self._held_bounds = Bounds(0.0, 0.0, 0.0)

    def handle(self, update: Update) -> None:
        with self._lock:
            self.update, self._arrived = update, time.monotonic()
            if len(update.reports):
                self._take_reports(update.reports)
            for event in update.events:
                self._open[event.number] = event
                if event.end is not None:
                    del self._open[event.number]

    def close(self) -> None:
        pass

    def open_events(self) -> list[Event]:
        with self._lock:
            return sorted(self._open.values(), key=lambda event: event.order)

    def readings(self, expects_data: bool = True) -> Readings:
        report = self.report
        if expects_data and self.update and time.monotonic() - self._arrived > _STALE_AFTER_S:
            return Readings.none("no data", self._phases)
        if report is None:
            return Readings.none("starting", self._phases)
        readings = readings_of(report, self._phases)
        return readings._replace(bounds=Bounds(*map(max, readings.bounds, self._held_bounds)))

    def _take_reports(self, reports: Reports) -> None:
        report = reports[-1]
        if len(unsteady := reports["time"][reports["quality"] & ~DISTURBED != 0]):
            self.unsteady_at = float(unsteady[-1])
        # The bounds of good reports fall slowly, so that the last digit of a read-out does not come and go.
        elapsed = 0.0 if self.report is None else abs(float(report["time"] - self.report["time"]))
        held = [bound * math.exp(-elapsed / _BOUND_HOLD_S) for bound in self._held_bounds]
        newest = [0.0 if report["quality"] else float(report[name]) for name in BOUND_FIELDS]
        self.report, self._held_bounds = report, Bounds(*map(max, held, newest))


def readings_of(report: np.void, phases: int) -> Readings:
    quality = Quality(int(report["quality"]))
    # No bound covers what the converter has cut off.
    bounds = Bounds() if quality & Quality.CLIPPED else Bounds(*(float(report[name]) for name in BOUND_FIELDS))
    return Readings(
        float(report["time"]),
        float(report["frequency"]),
        float(report["rocof"]),
        tuple(float(report[f"{phase}_rms"]) for phase in PHASES[:phases]),
        tuple(float(report[f"{phase}_angle"]) for phase in PHASES[:phases]),
        # Any other flag says why the bounds are wide.
        (quality & ~Quality.DISTURBED or quality).describe(),
        bounds,
        formatting.tone(report["tone_percent"], report["tone_frequency"]) if report["tone_percent"] > 0 else "",
    )


def describe_health(health: Health, estimator: str, update: Update | None) -> list[str]:
    return [
        f"{health.true_rate:.7g} S/s",
        f"{estimator} load {health.load:.0%}",
        f"buffer {health.buffer_fill:.0%}",
        f"lost samples {health.lost_samples}",
        f"clock {update.clock.describe() if update else formatting.UNKNOWN}",
    ]


def describe_calibration(source: Source) -> str:
    """Whether a calibration is applied, with its name and date, and any scale on top."""
    profile, settings = source.profile, source.settings
    is_file = source.raw_info and source.raw_info.inputs
    text = "No calibration applied: values as in the file" if is_file else "Not calibrated"
    if profile:
        name = Path(settings.calibration).name if settings.calibration else "the recording's own"
        text = f"Calibration: {name}, {f'{profile.date:%Y-%m-%d}' if profile.date else 'undated'}"
    if settings.scale != (1.0,):
        text += f", scale {' '.join(f'{factor:.12g}' for factor in settings.scale)}"
    return text
