"""The measurement of another PMU's phasors: its rows become reports, and raise the alarms that phasors allow."""

import collections
import math

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from drivers.errors import InputError
from drivers.phasors.rows import NOT_DUE, Extras, angles_of
from estimators.kernel import Complexes
from estimators.reports import (
    BOUND_FIELDS,
    CURRENT_SEQUENCES,
    DEAD_LINE,
    GAP,
    INVALID,
    NO_SIGNAL,
    OUT_OF_RANGE,
    POWER_BY_PART,
    SEQUENCES,
    SETTLING,
    Reports,
    report_dtype,
)
from pmu_app.measurement import wiring
from pmu_app.measurement.alarms.limit import RELEASE, LimitAlarm, Timing
from pmu_app.measurement.alarms.report_alarms import ReportAlarms
from pmu_app.measurement.alarms.voltage import watch_voltage
from pmu_app.measurement.clock.reported import ReportedClock
from pmu_app.measurement.measurement import Measurement, check_frequency_limits
from pmu_app.measurement.meters.cycles import NO_CYCLES
from pmu_app.measurement.meters.half_cycle_rms import RmsSeries
from pmu_app.measurement.meters.meter import Measured
from pmu_app.measurement.nominal import Nominal
from pmu_app.measurement.update import Reception, Update
from pmu_app.quantities.inputs import connection_of
from pmu_app.settings.model import Settings

WITHOUT_SAMPLES = (
    "This source has phasors and no samples. So it has no waveforms, harmonics, tones, true RMS or energy, "
    "and a sag that is shorter than its PMU's window is not seen whole."
)
# No class of the standard vouches for a frequency that is further than this from nominal.
_RANGE_HZ = 5.0
# More than a real swell gives.
_BEGAN_LOW_PU = 2.2
_RECENT_S = 10.0
_TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), (1, 2, 0))) / 3


class PhasorMeasurement(Measurement):
    clock: ReportedClock

    def __init__(self, info: DeviceInfo, settings: Settings) -> None:
        super().__init__(info, settings, ReportedClock(info, bool(settings.start_time)))
        self._found_voltage: float | None = None
        self._dtype = report_dtype(has_currents=bool(info.currents))
        self._mixing = connection_of(info).mixing if info.voltages and info.currents else None
        self._received = 0
        self._recent: collections.deque[tuple[float, int]] = collections.deque()
        """When reports came, with the count until then."""
        self._delay_s = math.nan
        self._alarms_for = 0.0
        self.reconfigure(settings)
        self.warn_once(WITHOUT_SAMPLES, False)
        if settings.report_rate and settings.report_rate != info.sample_rate:
            self.warn_once(f"The report rate is the source's own, {info.sample_rate:g} a second.", False)

    @property
    def report_rate(self) -> float:
        return self.info.sample_rate

    def check(self, settings: Settings) -> None:
        if not (hertz := settings.nominal_frequency or self.info.nominal_frequency):
            raise InputError(
                f"The frequencies in {self.info.name} are near no power system's. Give --nominal-frequency."
            )
        check_frequency_limits(settings, hertz)

    def reconfigure(self, settings: Settings) -> None:
        self.check(settings)
        self.settings = settings
        self._follow_limits()
        hertz = settings.nominal_frequency or self.info.nominal_frequency or 0.0
        volts = settings.nominal_voltage or self.info.nominal_voltage or self._found_voltage
        self.nominal = Nominal(hertz, volts if self.info.voltages else None)
        if hertz != self._alarms_for:
            self._alarms, self._alarms_for = ReportAlarms(self.book, hertz, self.report_rate), hertz
            self._rocof = LimitAlarm(self.book, "rocof", self.report_rate)

    def process(self, raw: np.ndarray) -> Update:
        return self._measure(raw.astype(np.float32, copy=False), is_last=False)

    def finish(self) -> Update:
        return self._measure(np.empty((0, len(self.info.channels)), np.float32), is_last=True)

    def _measure(self, raw: Floats, is_last: bool) -> Update:
        info, first_index = self.info, self.index
        self.index += len(raw)
        due = np.flatnonzero(Extras.of(raw).quality != NOT_DUE)
        rows, indices = raw[due], first_index + due
        extras = Extras.of(rows)
        magnitudes = np.hstack([info.values(rows, Role.VOLTAGE), info.values(rows, Role.CURRENT)])
        with np.errstate(invalid="ignore"):
            phasors = magnitudes * np.exp(1j * np.radians(angles_of(rows, info)))
            # Our own logs give a dead line its level, and no angle.
            phasors = np.where(
                np.isfinite(phasors) | (np.nan_to_num(extras.quality).astype(int)[:, None] & NO_SIGNAL == 0),
                phasors,
                magnitudes,
            )
        volts, amps = np.hsplit(phasors, [len(info.voltages)])
        is_lost = ~np.isfinite(volts if info.voltages else amps).all(axis=1)
        self._count_losses(first_index, len(raw), due[is_lost & ~info.is_seam(indices)])
        statuses = self.clock.follow(indices, extras)
        reports, per_unit = self._reports(indices / info.sample_rate, volts, amps, extras, is_lost)
        rms = RmsSeries(reports["time"], np.abs(volts if info.voltages else amps))
        self._watch(reports, per_unit)
        block = Measured(
            first_index, np.empty((0, volts.shape[1])), np.empty((0, amps.shape[1])), self.nominal.frequency, reports,
            NO_CYCLES, rms, NO_CYCLES, math.inf,
        )  # fmt: skip
        update = Update(
            first_index, raw, block.volts, self.settings, self.nominal, reports, rms, self.clock.status(self.index),
            self.clock.dates(indices), statuses=statuses, end_utc_ns=self.clock.utc_ns(self.index),
            rows=self.meters.measure(block), reception=self._reception(extras, is_lost), phasor_rate=info.sample_rate,
        )  # fmt: skip
        return self._completed(update, is_last)

    def _count_losses(self, first_index: int, count: int, lost: np.ndarray) -> None:
        marks = np.zeros(count, np.uint8)
        marks[lost] = (1 << len(self.info.having(self.info.leading_role))) - 1
        self.lost_samples += len(lost)
        # Frames that go missing now and then are one event.
        self._data_loss.watch(first_index, marks, max(self.settings.alarms.data_loss_hold_s, 1.0))

    def _reports(
        self, times: Floats, volts: Complexes, amps: Complexes, extras: Extras, is_lost: np.ndarray
    ) -> tuple[Reports, Floats]:
        """Also gives the voltages that can be judged, in per unit, with NaN for the others."""
        info, sizes = self.info, np.abs(volts if self.info.voltages else amps)
        reports = np.full(len(times) * self._dtype.itemsize // 8, np.nan).view(self._dtype)
        stated = np.nan_to_num(extras.quality).astype(np.int64)
        # An idle PMU sends zeros, with a frequency that means nothing.
        is_dead = (sizes == 0).all(axis=1)
        is_far = ~(np.abs(extras.frequency - self.nominal.frequency) <= _RANGE_HZ) & np.isnan(extras.frequency_bound)
        per_unit = self._per_unit(sizes, (stated == 0) & ~(is_dead | is_far | is_lost))
        is_dead |= (per_unit < self.settings.alarms.interruption_pu).all(axis=1)
        quality = np.where(is_dead, stated | NO_SIGNAL, stated | OUT_OF_RANGE * (is_far & (stated == 0)))
        reports["time"], reports["quality"] = times, np.where(is_lost, GAP, quality)
        has_none = is_lost | (is_dead & (stated & DEAD_LINE == 0))
        for name in ("frequency", "rocof", *BOUND_FIELDS):
            reports[name] = np.where(has_none, np.nan, getattr(extras, name))
        if info.voltages:
            self._fill(reports, "v", "abc", SEQUENCES, volts)
        if info.currents:
            self._fill(reports, "i", info.current_phases.lower(), CURRENT_SEQUENCES, amps)
            flags = np.nan_to_num(extras.current_quality).astype(np.int64) | NO_SIGNAL * (amps == 0).all(axis=1)
            reports["current_quality"] = np.where(np.isfinite(amps).all(axis=1), flags, GAP)
            reports["current_tve_bound"] = extras.current_tve_bound
        if self._mixing is not None:
            self._fill_power(reports, np.einsum("pvi,nv,ni->pn", self._mixing, volts, amps.conj()))
        return reports, np.where((stated & INVALID == 0)[:, None], per_unit, np.nan)

    def _per_unit(self, sizes: Floats, is_good: np.ndarray) -> Floats:
        """Without a nominal voltage, the first good report gives it. Those before that have none."""
        first = 0
        if self.info.voltages and not self.nominal.voltage and is_good.any():
            first = int(np.argmax(is_good))
            # The phases that no fault has lowered.
            self._found_voltage = volts = float(np.median(sizes[first][sizes[first] > 0.87 * sizes[first].max()]))
            self.nominal = self.nominal._replace(voltage=volts)
            self.warn_once(f"Nominal voltage: {volts:.6g} {self.info.unit}, from the first good report.", False)
        per_unit = sizes / (self.nominal.voltage or np.nan)
        per_unit[:first] = np.nan
        if self.nominal.voltage == self._found_voltage and (per_unit[is_good] > _BEGAN_LOW_PU).any():
            self.warn_once(wiring.BEGAN_LOW)
        return per_unit

    def _fill(
        self, reports: Reports, symbol: str, letters: str, sequences: tuple[str, ...], phasors: Complexes
    ) -> None:
        named = dict(zip((symbol + letter for letter in letters), phasors.T, strict=False))
        if phasors.shape[1] == 3:
            named |= dict(zip(sequences, (phasors @ _TO_SEQUENCES).T, strict=True))
        elif self.info.is_positive_sequence:
            named[sequences[0]] = phasors[:, 0]
        for name, values in named.items():
            reports[f"{name}_rms"] = sizes = np.abs(values)
            reports[f"{name}_angle"] = np.where(sizes > 0, np.angle(values, deg=True), np.nan)

    def _fill_power(self, reports: Reports, powers: Complexes) -> None:
        if self.info.is_positive_sequence:
            # It stands for all three phases, and says nothing of each.
            powers[3], powers[:3] = 3 * powers[0], complex(np.nan, np.nan)
        with np.errstate(invalid="ignore"):
            for (active, reactive, apparent, factor), power in zip(POWER_BY_PART, powers, strict=True):
                reports[active], reports[reactive], reports[apparent] = power.real, power.imag, np.abs(power)
                reports[factor] = power.real / reports[apparent]

    def _watch(self, reports: Reports, per_unit: Floats) -> None:
        limits, times, none = self.settings.alarms, reports["time"], np.zeros(len(reports))
        if not len(reports):
            return
        in_event: Floats = none
        if volts := self.nominal.voltage:
            in_event = watch_voltage(self.book, RmsSeries(times, per_unit * volts), limits, volts, lambda _: None)
        strongest = per_unit.max(axis=1)
        self._alarms.watch(reports, strongest, in_event, limits, none)
        excess = np.where(
            reports["quality"] & (SETTLING | GAP | INVALID | OUT_OF_RANGE),
            np.nan,
            np.abs(reports["rocof"]) - limits.rocof,
        )
        is_blocked = (reports["quality"] & (NO_SIGNAL | DEAD_LINE) != 0) | (strongest < limits.blocking_pu)
        timing = Timing(limits.rocof_hysteresis, limits.rocof_delay_s)
        bounds = np.fmax(reports["rocof_bound"], 0)
        self._rocof.watch(times, np.where(is_blocked, RELEASE, excess), bounds, timing, extreme=reports["rocof"])

    def _reception(self, extras: Extras, is_lost: np.ndarray) -> Reception:
        self._received += int(np.count_nonzero(~is_lost))
        if len(delays := extras.delay[np.isfinite(extras.delay)]):
            self._delay_s = float(delays[-1])
        shifted_s = ((self.clock.utc_ns(self.index) or 0) - (self.clock.start_utc_ns or 0)) / 1e9
        now, recent = (
            shifted_s + self._delay_s if math.isfinite(self._delay_s) else self.index / self.report_rate,
            self._recent,
        )
        if not recent:
            recent.append((now - len(is_lost) / self.report_rate, 0))
        recent.append((now, self._received))
        while len(recent) > 2 and not 0 <= now - recent[1][0] < _RECENT_S + 3 / self.report_rate:
            recent.popleft()
        rate = (self._received - recent[0][1]) / (now - recent[0][0]) if now > recent[0][0] else math.nan
        return Reception(self._received, self.lost_samples, rate, self._delay_s)
