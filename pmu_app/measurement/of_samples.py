"""The measurement of samples: correct, estimate, alarms, meters."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats, Role
from estimators import EstimatorError
from estimators.own.supervision import Supervisor
from estimators.registry import DEFAULT_METHOD
from estimators.reports import DISTURBED, LARGEST_FE_PU
from estimators.stream import Stream
from pmu_app.measurement import wiring
from pmu_app.measurement.alarms.panel import AlarmPanel
from pmu_app.measurement.alarms.sample_alarms import MarkedSamplesAlarm
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.currents.watch import CurrentWatch
from pmu_app.measurement.estimation import start_estimator, strict_supervisor
from pmu_app.measurement.faults.watch import FaultWatch
from pmu_app.measurement.measurement import Measurement, check_frequency_limits
from pmu_app.measurement.meters.cycles import NO_CYCLES
from pmu_app.measurement.meters.half_cycle_rms import RmsSeries
from pmu_app.measurement.meters.meter import Measured
from pmu_app.measurement.modulation import modulations_of
from pmu_app.measurement.nominal import Nominal, SteadyCycles
from pmu_app.measurement.nominal_search import NominalSearch
from pmu_app.measurement.power_quality.watch import PowerQuality
from pmu_app.measurement.signal_warnings import SignalWarnings
from pmu_app.measurement.update import Update, with_fields
from pmu_app.settings.model import Settings


class SampleMeasurement(Measurement):
    def __init__(
        self, info: DeviceInfo, settings: Settings, clock: Clock | None = None, steady: SteadyCycles | None = None
    ) -> None:
        """`steady` is from an earlier pass over the signal's start, which has also judged the wiring."""
        super().__init__(info, settings, clock or Clock(info))
        self.clock.takes_host_rate = settings.clock == "host"
        self._estimated_to = info.first_index
        self._phases = len(info.having(info.leading_role))
        self._clipping = MarkedSamplesAlarm(self.book, "clipping", info.sample_rate)
        self._search = NominalSearch(info, settings, steady, self.warn_once)
        self._supervisor = strict_supervisor(self.warn_once)
        self._signal_warnings = SignalWarnings(info)
        self._currents = CurrentWatch(info, self.book, self.warn_once, not steady) if info.currents else None
        self._faults = FaultWatch(info, self.book, self.warn_once)
        self.nominal = self._search.nominal(settings)
        self._stream = self.create_stream(settings, self.nominal)
        self._alarms = self._create_alarms()
        self._power_quality = PowerQuality(self) if info.has_power_quality else None
        if self.clock.takes_host_rate and not self.clock.has_host:
            self.warn_once("--clock host has no effect here: this record does not say when its samples arrived.")

    def process(self, raw: np.ndarray) -> Update:
        # Recordings store 32 bits. Rounding here lets a replay give exactly the live results.
        with np.errstate(over="ignore"):
            raw = raw.astype(np.float32, copy=False)
        volts = self.info.values(raw, Role.VOLTAGE)
        amps = self.info.values(raw, Role.CURRENT) if self._currents else volts[:, :0]
        leading, lost = volts if self.info.voltages else amps, np.zeros(len(raw), np.uint8)
        if not np.isfinite(leading).all():
            is_lost = ~np.isfinite(leading).all(axis=1)
            leading[is_lost] = np.nan
            is_lost &= ~self.info.is_seam(self.index + np.arange(len(raw)))
            lost[is_lost] = (1 << leading.shape[1]) - 1
            self.lost_samples += int(is_lost.sum())
        self.clock.advance(self.index, raw)
        self._data_loss.watch(self.index, lost, self.settings.alarms.data_loss_hold_s)
        first_index, self.index = self.index, self.index + len(raw)
        if self._search.is_over:
            return self._update(first_index, raw, volts, [self._estimate(volts, amps)])
        return self._update(first_index, raw, volts, self._look_and_estimate(np.hstack([volts, amps]), is_last=False))

    def finish(self) -> Update:
        raw, nothing = np.empty((0, len(self.info.channels)), np.float32), np.empty((0, len(self.info.measured)))
        blocks = [] if self._search.is_over else self._look_and_estimate(nothing, is_last=True)
        self._search.conclude(self.book.open.get("swell"), self.index)
        self._faults.finish()
        volts, amps = np.hsplit(nothing, [len(self.info.voltages)])
        reports, instants = self._stream.finish(), self._stream.instants[:0]
        last = Measured(
            self.index, volts, amps, self.nominal.frequency, reports, instants, self._no_rms, NO_CYCLES, math.inf,
            np.empty(0, np.int64), self.nominal.voltage, self.settings.supply, self.clock.frequency_scales,
        )  # fmt: skip
        return self._update(self.index, raw, volts, [*blocks, last], is_last=True)

    @property
    def reach_s(self) -> tuple[float, float]:
        return self._stream.reach_s

    def next_due(self, index: int) -> int:
        return self._stream.next_due(index)

    def check(self, settings: Settings) -> None:
        self.create_stream(settings, self._search.nominal(settings))

    def reconfigure(self, settings: Settings) -> None:
        nominal = self._search.nominal(settings)
        stream = self.create_stream(settings, nominal)
        old, self.settings, self._search.settings = self.settings, settings, settings
        self.clock.takes_host_rate = settings.clock == "host"
        self._follow_limits()
        restarts_alarms = nominal != self.nominal or old.report_rate != settings.report_rate
        if restarts_alarms or (old.estimator, old.tuning) != (settings.estimator, settings.tuning):
            self._stream = stream
        if restarts_alarms:
            self.nominal = nominal
            self._alarms = self._create_alarms()

    def create_stream(self, settings: Settings, nominal: Nominal, first_index: int | None = None) -> Stream:
        if self._search.knows_frequency(settings):
            check_frequency_limits(settings, nominal.frequency)
        first_index = self._estimated_to if first_index is None else first_index
        # It is looked up late, because `outlive_estimator` comes after the first stream.
        supervisor = Supervisor(
            self.warn_once, lambda error: self._supervisor.fail(error), lambda: self._supervisor.speed()
        )
        return start_estimator(self.info, settings, nominal, self.clock, first_index, supervisor)

    def outlive_estimator(self, alarm: Callable[[str], None], speed: Callable[[], float]) -> None:
        def fail(error: EstimatorError) -> None:
            self.settings = self._search.settings = self.settings.merged({"estimator": DEFAULT_METHOD})
            alarm(f"{error} {DEFAULT_METHOD} has taken over.")

        self._supervisor = Supervisor(self.warn_once, fail, speed)

    def _create_alarms(self) -> AlarmPanel:
        if self._currents:
            self._currents.start(self.nominal.frequency, self._estimated_to)
        self._faults.start(self.nominal)
        report_rate = self.settings.report_rate or self.nominal.frequency
        rate, steady = self.info.sample_rate, self._search.steady
        hertz = steady.fit.frequency if steady and steady.is_steady and steady.cycles >= 3 else 0.0
        return AlarmPanel(self.book, self.nominal, rate, report_rate, self._phases, self._estimated_to, hertz)

    @property
    def _no_rms(self) -> RmsSeries:
        return RmsSeries(np.empty(0), np.empty((0, self._phases)))

    def _look_and_estimate(self, values: Floats, is_last: bool) -> list[Measured]:
        blocks = []
        for part in self._search.look(values, is_last):
            # At the very start, the alarms are made anew for what the search has found of the frequency.
            is_start = self._estimated_to == self.info.first_index and self._search.steady is not None
            if (nominal := self._search.nominal(self.settings)) != self.nominal or is_start:
                self.nominal, self._stream = nominal, self.create_stream(self.settings, nominal)
                earlier, self._alarms = self._alarms, self._create_alarms()
                self._alarms.catch_up(earlier, self.settings.alarms)
            blocks.append(self._estimate(*np.hsplit(part, [len(self.info.voltages)])))
        return blocks

    def _estimate(self, volts: Floats, amps: Floats) -> Measured:
        leading = volts if self.info.voltages else amps
        coming = self.helper.submit(self._alarms.rms.process, leading) if self.helper else None
        reports = self._stream.process(volts, amps if self._currents else None)
        series, marks = coming.result() if coming else self._alarms.rms.process(leading)
        limits = self.settings.alarms
        self._clipping.watch(self._estimated_to, self._stream.clipped, limits.clipping_hold_s)
        if self._stream.clipped.any():
            self.warn_once(wiring.CLIPPING)
        first_index, self._estimated_to = self._estimated_to, self._estimated_to + len(volts)
        clock_hz = np.nan_to_num(reports["frequency"]) * self.clock.rate_errors(reports["time"])
        instants = self._stream.instants
        self._alarms.early_warning.watch(leading, limits, is_live=not self.helper)
        marks |= self._alarms.watch(series, reports, instants, limits, clock_hz)
        self._messages += self._signal_warnings.of(instants, self.nominal.frequency)
        if clock_hz.any():
            reports["frequency_bound"] += clock_hz
            reports["quality"] |= DISTURBED * (reports["frequency_bound"] > LARGEST_FE_PU * self.nominal.frequency)
        self._search.check_levels(series.values)
        cycles = self._currents.watch(volts, amps, reports) if self._currents else NO_CYCLES
        self._faults.watch(volts, amps, cycles, limits.faults)
        reported_to_s = self._estimated_to / self.info.sample_rate - self.reach_s[1] - 0.5 / self.nominal.frequency
        return Measured(
            first_index, volts, amps, self.nominal.frequency, reports, instants, series, cycles, reported_to_s,
            marks, self.nominal.voltage, self.settings.supply, self.clock.frequency_scales,
        )  # fmt: skip

    def _update(
        self, first_index: int, raw: NDArray[np.float32], volts: Floats, blocks: list[Measured], is_last: bool = False
    ) -> Update:
        if len(blocks) == 1:
            reports, rms, cycles = blocks[0].reports, blocks[0].rms, blocks[0].cycles
        else:
            dtype = self._stream.dtype
            reports = np.concatenate([np.empty(0, dtype), *(with_fields(block.reports, dtype) for block in blocks)])
            rms = RmsSeries(*map(np.concatenate, zip(self._no_rms, *(block.rms for block in blocks), strict=True)))
            cycles = np.concatenate([NO_CYCLES, *(block.cycles for block in blocks)])
        update = Update(
            first_index, raw, volts, self.settings, self.nominal, reports, rms, self.clock.status(self.index),
            self.clock.report_utc_ns(reports["time"], self.report_rate), warnings=self._alarms.early_warning.standing,
            host_knots=self.clock.take_host_knots(), steady=self._search.steady, cycles=cycles,
            statuses=self.clock.report_statuses(reports["time"]), reach_s=self.reach_s,
            end_utc_ns=self.clock.utc_ns(self.index),
            modulations=sum((modulations_of(block.instants, self.info.sample_rate) for block in blocks), ()),
        )  # fmt: skip
        update.faults, update.hints = self._faults.take()
        for block in map(self.meters.with_windows, blocks):
            rows = self.meters.measure(block)
            update.rows += rows
            if self._power_quality:
                self._power_quality.take(block, dict(rows), update)
        return self._completed(update, is_last)
