"""All alarms together."""

import numpy as np

from estimators.kernel import Floats, Records
from estimators.reports import Reports
from pmu_app.measurement.alarms.early_warning import EarlyWarning
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.alarms.report_alarms import ReportAlarms
from pmu_app.measurement.alarms.rocof import RocofAlarm
from pmu_app.measurement.alarms.voltage import SlidingReference, watch_voltage
from pmu_app.measurement.meters.half_cycle_rms import HalfCycleRms, RmsSeries
from pmu_app.measurement.nominal import Nominal
from pmu_app.quantities.rows import IN_EVENT, Flags
from pmu_app.settings.model import AlarmSettings

_LONGEST_REPORT_DELAY_S = 1.0
# Of the RMS rows that wait for a nominal voltage, so many of the first and of the last are kept.
_WAITING_ROWS = 500


class AlarmPanel:
    """The alarms that need nominal values. A change of those takes a new panel."""

    def __init__(
        self,
        book: EventBook,
        nominal: Nominal,
        sample_rate: float,
        report_rate: float,
        phases: int,
        first_index: int,
        expected_hz: float = 0.0,
    ) -> None:
        self._book, self._nominal, self._sample_rate = book, nominal, sample_rate
        self.rms = HalfCycleRms(sample_rate, nominal.frequency, phases, first_index, expected_hz)
        self._report_alarms = ReportAlarms(book, nominal.frequency, report_rate)
        self._rocof = RocofAlarm(book, sample_rate, nominal.frequency)
        self.early_warning = EarlyWarning(nominal, sample_rate, phases, first_index)
        self._sliding = SlidingReference(nominal.voltage or 1.0, phases)
        # The recent rows of the RMS: time, the strongest phase in per unit, and whether a voltage event was open.
        self._recent = np.array([[0.0], [np.nan], [0.0]])
        self._waiting = np.empty((0, 1 + phases))

    def catch_up(self, earlier: "AlarmPanel", limits: AlarmSettings) -> None:
        """Judges the RMS that an earlier panel has measured before there was a nominal voltage."""
        if self._nominal.voltage:
            series = RmsSeries(earlier._waiting[:, 0], earlier._waiting[:, 1:])
            watch_voltage(self._book, series, limits, self._nominal.voltage, lambda _: None)

    def watch(
        self, series: RmsSeries, reports: Reports, instants: Records, limits: AlarmSettings, clock_hz: Floats
    ) -> Flags:
        """Follows `rms` and `early_warning`. `instants` are the stream's drafts. Marks the RMS rows in an event."""
        in_event: Floats = np.zeros(len(series.times))
        if voltage := self._nominal.voltage:
            references = self._sliding.of(series, limits) if limits.sliding_reference else None
            in_event = watch_voltage(self._book, series, limits, voltage, self.early_warning.onset_before, references)
            self.early_warning.settle(self._book)
        elif len(series.times):
            waiting = np.vstack([self._waiting, np.column_stack(series)])
            self._waiting = np.vstack([waiting[:_WAITING_ROWS], waiting[_WAITING_ROWS:][-_WAITING_ROWS:]])
        marks: Flags = IN_EVENT * (in_event > 0)
        rows = [series.times, np.asfortranarray(series.values).max(axis=1) / (voltage or np.nan), in_event]
        times, strongest, in_event = recent = np.concatenate([self._recent, rows], axis=1)

        def rows_before(seconds: Floats) -> np.ndarray:
            return np.maximum(times.searchsorted(seconds, side="right") - 1, 0)

        if len(instants):
            is_low = strongest[rows_before(instants["position"] / self._sample_rate)] < limits.blocking_pu
            self._rocof.watch(instants, is_low, limits)
        if len(reports):
            before = rows_before(reports["time"])
            self._report_alarms.watch(reports, strongest[before], in_event[before], limits, clock_hz)
        self._recent = recent[
            :, times.searchsorted(times[-1] - _LONGEST_REPORT_DELAY_S * 50 / self._nominal.frequency) :
        ]
        return marks
