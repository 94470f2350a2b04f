"""The one path from samples to reports and events: correct, estimate, alarms. It has no threads."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.device import DeviceInfo, Floats, Role
from drivers.errors import InputError
from estimators.kernel import Records
from estimators.reports import DISTURBED, LARGEST_FE_PU, Reports
from estimators.stream import Stream
from pmu_app.measurement import wiring
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.alarms.panel import AlarmPanel
from pmu_app.measurement.alarms.sample_alarms import MarkedSamplesAlarm
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.currents.watch import CurrentWatch
from pmu_app.measurement.estimation import start_estimator
from pmu_app.measurement.meters.cycles import NO_CYCLES
from pmu_app.measurement.meters.half_cycle_rms import RmsSeries
from pmu_app.measurement.modulation import Modulation, modulations_of
from pmu_app.measurement.nominal import LOOK_S, Nominal, SteadyCycles, find_steady_cycles
from pmu_app.measurement.signal_warnings import SignalWarnings, unfiltered_rate_warning
from pmu_app.measurement.update import Message, Update, with_fields
from pmu_app.settings.model import Settings

_WIRING_CHECK_S = 1.0
_LONGEST_START_UP_S = 2.0
# More than a real swell gives: an earth fault lifts two phases, by at most √3.
_EVERY_PHASE_PU, _ANY_PHASE_PU = 1.3, 2.2


class _Results(NamedTuple):
    reports: Reports
    rms: RmsSeries
    cycles: Records
    modulations: tuple[Modulation, ...] = ()


class Measurement:
    """The results depend on the samples alone, never on how they are split into blocks."""

    def __init__(
        self, info: DeviceInfo, settings: Settings, clock: Clock | None = None, steady: SteadyCycles | None = None
    ) -> None:
        """`steady` is from an earlier pass over the signal's start, which has also judged the wiring."""
        self.info, self.settings = info, settings
        self.clock = clock or Clock(info)
        self.clock.takes_host_rate = settings.clock == "host"
        self.index = self._estimated_to = self._looked_to = info.first_index
        self.lost_samples = 0
        self._leading = slice(len(info.having(info.leading_role)))
        self._no_signal = wiring.NO_SIGNAL if info.voltages else wiring.NO_STEADY_CURRENT
        self._book = EventBook(lambda time: self.clock.utc_ns(time * info.sample_rate))
        self._data_loss = MarkedSamplesAlarm(self._book, "data-loss", info.sample_rate)
        self._clipping = MarkedSamplesAlarm(self._book, "clipping", info.sample_rate)
        self._steady = steady
        self._rising: SteadyCycles | None = None
        self._rising_since_s, self._silent_s = math.inf, 0.0
        self._unlooked = np.empty((0, len(info.measured)))
        self._messages: list[Message] = []
        self._said: set[str] = set()
        self._signal_warnings = SignalWarnings(info)
        self._currents = CurrentWatch(info, self._book, self.warn_once, not steady) if info.currents else None
        self.nominal = self._choose_nominal(settings)
        self._stream = self.create_stream(settings, self.nominal)
        self._alarms = self._create_alarms()
        if self.clock.takes_host_rate and not self.clock.has_host:
            self.warn_once("--clock host has no effect here: this record does not say when its samples arrived.")

    def process(self, raw: np.ndarray) -> Update:
        """Takes the next (n, channels) samples, with NaN for lost ones."""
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
        if self._has_looked:
            return self._update(first_index, raw, volts, [self._estimate(volts, amps)])
        return self._update(first_index, raw, volts, self._look_and_estimate(np.hstack([volts, amps]), is_last=False))

    def finish(self) -> Update:
        raw = np.empty((0, len(self.info.channels)), np.float32)
        results = [] if self._has_looked else self._look_and_estimate(self._unlooked[:0], is_last=True)
        if not self._has_looked and self.index > self.info.first_index:
            self.warn_once(wiring.NEVER_STEADY if self._rising and self.info.voltages else self._no_signal)
        swell, seconds = self._book.open.get("swell"), self.index / self.info.sample_rate
        if swell and self._is_voltage_guessed and seconds > 2 * swell.start:
            self.warn_once(wiring.BEGAN_LOW)
        no_rms = RmsSeries(np.empty(0), self._unlooked[:0, self._leading])
        results.append(_Results(self._stream.finish(), no_rms, NO_CYCLES))
        return self._update(self.index, raw, np.empty((0, len(self.info.voltages))), results)

    @property
    def reach_s(self) -> tuple[float, float]:
        return self._stream.reach_s

    def next_due(self, index: int) -> int:
        return self._stream.next_due(index)

    def check(self, settings: Settings) -> None:
        self.create_stream(settings, self._choose_nominal(settings))

    def reconfigure(self, settings: Settings) -> None:
        """From the next sample on. An invalid setting raises InputError and changes nothing."""
        nominal = self._choose_nominal(settings)
        stream = self.create_stream(settings, nominal)
        old, self.settings = self.settings, settings
        self.clock.takes_host_rate = settings.clock == "host"
        restarts_alarms = nominal != self.nominal or old.report_rate != settings.report_rate
        if restarts_alarms or (old.estimator, old.tuning) != (settings.estimator, settings.tuning):
            self._stream = stream
        if restarts_alarms:
            self.nominal = nominal
            self._alarms = self._create_alarms()

    def create_stream(self, settings: Settings, nominal: Nominal, first_index: int | None = None) -> Stream:
        low, high = settings.alarms.frequency_limits(nominal.frequency)
        if self._knows_frequency(settings) and not low < nominal.frequency < high:
            raise InputError(
                f"The frequency alarms at {low:g} and {high:g} Hz must lie on both sides of the nominal "
                f"{nominal.frequency:g} Hz. Change alarms.under_frequency and alarms.over_frequency."
            )
        first_index = self._estimated_to if first_index is None else first_index
        return start_estimator(self.info, settings, nominal, self.clock, first_index)

    def _create_alarms(self) -> AlarmPanel:
        if self._currents:
            self._currents.start(self.nominal.frequency, self._estimated_to)
        report_rate = self.settings.report_rate or self.nominal.frequency
        info = self.info
        return AlarmPanel(
            self._book, self.nominal, info.sample_rate, report_rate, self._leading.stop, self._estimated_to
        )

    def _knows_frequency(self, settings: Settings) -> bool:
        return bool(settings.nominal_frequency or self.info.nominal_frequency or self._steady)

    def _choose_nominal(self, settings: Settings) -> Nominal:
        steady = self._steady
        voltage = settings.nominal_voltage or self.info.nominal_voltage or (steady.voltage if steady else None)
        return Nominal(
            settings.nominal_frequency or self.info.nominal_frequency or (steady.system_frequency if steady else 50.0),
            voltage if self.info.voltages else None,
        )

    @property
    def _is_voltage_guessed(self) -> bool:
        return not (self.settings.nominal_voltage or self.info.nominal_voltage)

    @property
    def _has_looked(self) -> bool:
        return bool(self._steady or (not self.info.voltages and self._knows_frequency(self.settings)))

    def _look_and_estimate(self, values: Floats, is_last: bool) -> list[_Results]:
        """Until the nominal values are known, the voltages and currents wait here for a stretch that gives them."""
        results, voltages = [], len(self.info.voltages)

        def estimate(part: Floats) -> None:
            results.append(self._estimate(part[:, :voltages], part[:, voltages:]))

        if self.nominal.voltage and self._knows_frequency(self.settings):
            estimate(np.concatenate([self._unlooked[self._estimated_to - self._looked_to :], values]))
        self._unlooked = np.concatenate([self._unlooked, values])
        length = math.ceil(LOOK_S * self.info.sample_rate * max(1, 50 / self.nominal.frequency))
        while len(self._unlooked) >= length or (is_last and len(self._unlooked)):
            self._look(np.ascontiguousarray(self._unlooked[:length, self._leading]), is_last)
            taken = len(self._unlooked) if self._steady else min(length, len(self._unlooked))
            estimate(self._unlooked[self._estimated_to - self._looked_to : taken])
            self._unlooked, self._looked_to = self._unlooked[taken:], self._looked_to + taken
        return results

    def _look(self, volts: Floats, is_last: bool) -> None:
        info, settings = self.info, self.settings
        stated_frequency = settings.nominal_frequency or info.nominal_frequency
        looked_s = (self._looked_to - info.first_index) / info.sample_rate
        floor = info.noise_floor if info.voltages else info.current_floor
        if found := find_steady_cycles(volts, info.sample_rate, stated_frequency, floor, bool(self._rising)):
            found = found._replace(start_s=found.start_s + self._looked_to / info.sample_rate)
            self._rising_since_s = min(self._rising_since_s, looked_s)
            if found.is_rising and not is_last and looked_s < self._rising_since_s + _LONGEST_START_UP_S:
                self._rising = found
                return
        self._steady = found or self._rising
        if self._steady is None:
            self._silent_s += np.count_nonzero(~np.isnan(volts[:, 0])) / info.sample_rate
            if self._silent_s >= _WIRING_CHECK_S - 1.01 * LOOK_S:
                self.warn_once(self._no_signal)
            return
        nominal = self._choose_nominal(settings)
        if nominal != self.nominal:
            self.nominal = nominal
            self._stream = self.create_stream(settings, nominal)
            earlier, self._alarms = self._alarms, self._create_alarms()
            self._alarms.catch_up(earlier, settings.alarms)
        basis = "the first steady cycles" if self._steady.is_steady else "the first cycles"
        if not stated_frequency:
            self._messages.append(Message(f"Nominal frequency: {nominal.frequency:g} Hz, from {basis}."))
        if not settings.anti_alias_filter and (text := unfiltered_rate_warning(info, nominal.frequency)):
            self.warn_once(text)
        if not info.voltages:
            return
        if self._is_voltage_guessed:
            text = f"Nominal voltage: {nominal.voltage:.6g} {info.voltages[0].unit}, from {basis}."
            self._messages.append(Message(text))
            if not self._steady.is_steady:
                self.warn_once(wiring.NEVER_STEADY)
            elif self._steady.is_unequal:
                self.warn_once(wiring.BEGAN_UNEQUAL)
        elif info.is_nominal_voltage_judged and not settings.nominal_voltage:
            # What is odd about the first cycles is then the fault, and not the wiring.
            self.warn_once(wiring.BEGAN_IN_A_FAULT.format(f"{nominal.voltage:.6g} {info.voltages[0].unit}"))
            return
        for finding in wiring.check_wiring(self._steady, nominal, info):
            self.warn_once(finding)

    def warn_once(self, text: str, is_warning: bool = True) -> None:
        if text not in self._said:
            self._said.add(text)
            self._messages.append(Message(text, is_warning))

    def _estimate(self, volts: Floats, amps: Floats) -> _Results:
        reports = self._stream.process(volts, amps if self._currents else None)
        limits = self.settings.alarms
        self._clipping.watch(self._estimated_to, self._stream.clipped, limits.clipping_hold_s)
        if self._stream.clipped.any():
            self.warn_once(wiring.CLIPPING)
        self._estimated_to += len(volts)
        clock_hz = np.nan_to_num(reports["frequency"]) * self.clock.rate_errors(reports["time"])
        instants = self._stream.instants
        series = self._alarms.watch(volts if self.info.voltages else amps, reports, instants, limits, clock_hz)
        self._messages += self._signal_warnings.of(instants, self.nominal.frequency)
        if clock_hz.any():
            reports["frequency_bound"] += clock_hz
            reports["quality"] |= DISTURBED * (reports["frequency_bound"] > LARGEST_FE_PU * self.nominal.frequency)
        if self.nominal.voltage and self._is_voltage_guessed:
            levels = series.values / self.nominal.voltage
            if ((levels > _EVERY_PHASE_PU).all(axis=1) | (levels > _ANY_PHASE_PU).any(axis=1)).any():
                self.warn_once(wiring.BEGAN_LOW)
        cycles = self._currents.watch(volts, amps, reports) if self._currents else NO_CYCLES
        return _Results(reports, series, cycles, modulations_of(instants, self.info.sample_rate))

    def _update(self, first_index: int, raw: NDArray[np.float32], volts: Floats, results: list[_Results]) -> Update:
        reports, rms, cycles, modulations = results[0] if len(results) == 1 else self._join(results)
        messages, self._messages = self._messages, []
        messages += [Message(*message) for message in self.clock.take_messages()]
        return Update(
            first_index, raw, volts, self.settings, self.nominal, reports, rms, self.clock.status(self.index),
            self.clock.report_utc_ns(reports["time"], self.settings.report_rate or self.nominal.frequency),
            self._book.take_changes(), messages, self._alarms.early_warning.standing, self.clock.take_host_knots(),
            self._steady, cycles, self.clock.report_statuses(reports["time"]), self.reach_s,
            end_utc_ns=self.clock.utc_ns(self.index), modulations=modulations,
        )  # fmt: skip

    def _join(self, results: list[_Results]) -> _Results:
        dtype, no_values = self._stream.dtype, self._unlooked[:0, self._leading]
        reports = np.concatenate([np.empty(0, dtype), *(with_fields(part.reports, dtype) for part in results)])
        times = np.concatenate([np.empty(0), *(part.rms.times for part in results)])
        rms = RmsSeries(times, np.concatenate([no_values, *(part.rms.values for part in results)]))
        cycles = np.concatenate([NO_CYCLES, *(part.cycles for part in results)])
        return _Results(reports, rms, cycles, sum((part.modulations for part in results), ()))
