"""What the terminal and the window say of the present moment."""

import math
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.device import Calibrated, DeviceInfo
from estimators.drafts import judged_power
from estimators.reports import BOUND_FIELDS, PHASES, POWER_BY_PART, Quality, Reports
from pmu_app.engine.output import Output
from pmu_app.engine.pipeline import Health
from pmu_app.engine.source import Source
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.modulation import Modulation, modulation_at
from pmu_app.measurement.update import Update
from pmu_app.results import formatting

_STALE_AFTER_S = 1.0
_BOUND_HOLD_S = 1.0
_SHOWN_STATES = ("good", "short record", "disturbed")


class Bounds(NamedTuple):
    frequency: float = math.nan
    rocof: float = math.nan
    tve_percent: float = math.nan


def whole_bounds(signal: Bounds, calibrated: Calibrated, hertz: float) -> Bounds:
    """The signal's and the calibration's are independent, so they add as squares."""
    return signal._replace(
        frequency=math.hypot(signal.frequency, 1e-6 * calibrated.clock_ppm * hertz),
        tve_percent=math.hypot(signal.tve_percent, calibrated.voltage_tve_percent),
    )


class Power(NamedTuple):
    active: float = math.nan
    reactive: float = math.nan
    apparent: float = math.nan
    factor: float = math.nan


class Load(NamedTuple):
    """The currents, and the power of their fundamental."""

    rms: tuple[float, ...]
    angles: tuple[float, ...]
    state: str
    tve_percent: float = math.nan
    power: tuple[Power, ...] = (Power(),) * 4
    """Of phases A, B and C, and in total."""

    @property
    def is_flagged(self) -> bool:
        return self.state not in ("good", "no current")

    @property
    def largest_rms(self) -> float | None:
        return max((rms for rms in self.rms if math.isfinite(rms)), default=None)

    @property
    def rms_bounds(self) -> tuple[float, ...]:
        return _rms_bounds(self.rms, self.tve_percent)


def _rms_bounds(rms: tuple[float, ...], tve_percent: float) -> tuple[float, ...]:
    """A report has one bound for its worst phase, which therefore covers each."""
    return tuple(tve_percent / 100 * math.sqrt(judged_power(np.array(rms, complex), at)) for at in range(len(rms)))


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
    """The strongest one that is no harmonic, or the modulation that it is a part of."""
    load: Load = Load((), (), "good")

    @classmethod
    def none(cls, state: str, info: DeviceInfo | None) -> "Readings":
        volts, amps = ((math.nan,) * count for count in ((len(info.voltages), len(info.currents)) if info else (3, 0)))
        return cls(math.nan, math.nan, math.nan, volts, volts, state, load=Load(amps, amps, state))

    @property
    def is_flagged(self) -> bool:
        return self.state != "good"

    @property
    def rms_bounds(self) -> tuple[float, ...]:
        return _rms_bounds(self.rms, self.bounds.tve_percent)

    @property
    def is_power_flagged(self) -> bool:
        return self.is_flagged or self.load.is_flagged

    def power_bound(self, part: int = 3) -> float:
        """On the active, reactive and apparent power of a phase, or of the total."""
        sizes = [each.apparent for each in self.load.power]
        size = max(sizes[part], float(np.nansum(sizes[:3])) if part == 3 else 0.0)
        return size * (self.bounds.tve_percent + self.load.tve_percent) / 100

    def for_plain_text(self) -> "Readings":
        """Without the values that would mislead where a flag has no style of its own."""
        load = self.load
        if load.state not in (*_SHOWN_STATES, "no current"):
            unknown = (math.nan,) * len(load.rms)
            load = Load(unknown, unknown, load.state)
        if self.state in _SHOWN_STATES:
            return self._replace(load=load)
        blank = (math.nan,) * len(self.rms)
        rms = self.rms if self.state in ("no signal", "dead line") else blank
        return Readings(self.time, math.nan, math.nan, rms, blank, self.state, load=load._replace(power=(Power(),) * 4))


class Latest(Output):
    """An output that keeps the newest report and the open events."""

    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self._lock = threading.Lock()
        self._open: dict[int, Event] = {}
        self._arrived = time.monotonic()
        self.update: Update | None = None
        self.report: np.void | None = None
        self.angle: np.void | None = None
        """The newest against the reference."""
        self._modulations: tuple[Modulation, ...] = ()
        self._held_bounds = [0.0] * (len(BOUND_FIELDS) + 1)

    def handle(self, update: Update) -> None:
        with self._lock:
            self.update, self._arrived = update, time.monotonic()
            if len(update.reports):
                self._take_reports(update.reports)
                self._modulations = update.modulations
            if update.angles is not None:
                self.angle = update.angles[-1]
            for event in update.events:
                self._open[event.number] = event
                if event.end is not None:
                    del self._open[event.number]

    def open_events(self) -> list[Event]:
        with self._lock:
            return sorted(self._open.values(), key=lambda event: event.order)

    def readings(self, expects_data: bool = True) -> Readings:
        report = self.report
        # The reports of many PMUs are handed on in batches.
        stale_s = _STALE_AFTER_S * (1 if self.info.has_samples else 2) + 1 / self.info.sample_rate
        if expects_data and self.update and time.monotonic() - self._arrived > stale_s:
            return Readings.none("no data", self.info)
        if self.update and self.update.overdue_s and report is not None and not report["quality"] & Quality.GAP:
            return Readings.none("no data", self.info)
        if report is None:
            return Readings.none("starting", self.info)
        readings = readings_of(report, self.info, self._modulations)
        *bounds, of_currents = map(max, (*readings.bounds, readings.load.tve_percent), self._held_bounds)
        held, calibrated = Bounds(*bounds), self.info.calibrated
        if calibrated and self.update and self.update.settings.whole_uncertainty:
            held = whole_bounds(held, calibrated, self.update.nominal.frequency)
            of_currents = math.hypot(of_currents, calibrated.current_tve_percent)
        return readings._replace(bounds=held, load=readings.load._replace(tve_percent=of_currents))

    def _take_reports(self, reports: Reports) -> None:
        report = reports[-1]
        # The bounds of good reports fall slowly, so that the last digit of a read-out does not come and go.
        elapsed = 0.0 if self.report is None else abs(float(report["time"] - self.report["time"]))
        held = [bound * math.exp(-elapsed / _BOUND_HOLD_S) for bound in self._held_bounds]
        newest = [0.0 if report["quality"] else float(report[name]) for name in BOUND_FIELDS]
        newest.append(0.0)
        if self.info.currents:
            newest[-1] = 0.0 if report["current_quality"] else float(report["current_tve_bound"])
        self.report, self._held_bounds = report, [*map(max, held, newest)]


def readings_of(report: np.void, info: DeviceInfo, modulations: tuple[Modulation, ...] = ()) -> Readings:
    quality, phases = Quality(int(report["quality"])), len(info.voltages)
    # No bound covers what the converter has cut off.
    bounds = Bounds() if quality & Quality.CLIPPED else Bounds(*(float(report[name]) for name in BOUND_FIELDS))
    return Readings(
        float(report["time"]),
        float(report["frequency"]),
        float(report["rocof"]),
        tuple(float(report[f"{phase}_rms"]) for phase in PHASES[:phases]),
        tuple(float(report[f"{phase}_angle"]) for phase in PHASES[:phases]),
        _state(quality),
        bounds,
        _describe_tone(report, modulation_at(modulations, report["time"])),
        _load_of(report, info) if info.currents else Load((), (), "good"),
    )


def _describe_tone(report: np.void, modulation: Modulation | None) -> str:
    has_tone = report["tone_percent"] > 0
    if modulation and (modulation.has_tone(report) or not has_tone):
        return formatting.modulation(modulation)
    return f"tone {formatting.tone(report['tone_percent'], report['tone_frequency'])}" if has_tone else ""


def _load_of(report: np.void, info: DeviceInfo) -> Load:
    quality, letters = Quality(int(report["current_quality"])), info.current_phases.lower()
    return Load(
        tuple(float(report[f"i{letter}_rms"]) for letter in letters),
        tuple(float(report[f"i{letter}_angle"]) for letter in letters),
        "no current" if quality == Quality.NO_SIGNAL else _state(quality),
        math.nan if quality & Quality.CLIPPED else float(report["current_tve_bound"]),
        tuple(Power(*(float(report[name]) for name in names)) for names in POWER_BY_PART),
    )


def _state(quality: Quality) -> str:
    if quality & Quality.DEAD_LINE:
        return Quality.DEAD_LINE.describe()
    # Any other flag says why the bounds are wide.
    return (quality & ~Quality.DISTURBED or quality).describe()


def describe_health(health: Health, estimator: str, update: Update | None) -> list[str]:
    if update and (reception := update.reception):
        delay = [f"delay {formatting.delay(reception.delay_s)}"] * math.isfinite(reception.delay_s)
        rate = formatting.number(reception.rate, 1)
        return [f"{rate} reports a second", *delay, f"missing {reception.missing}", f"clock {update.clock.describe()}"]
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
    for label, scale in (("scale", settings.scale), ("current scale", settings.current_scale)):
        if scale not in ((), (1.0,)):
            text += f", {label} {' '.join(f'{factor:.12g}' for factor in scale)}"
    return text
