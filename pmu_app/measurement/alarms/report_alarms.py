"""Frequency, unbalance and oscillation alarms. They heed only what the reports prove."""

import numpy as np

from estimators.kernel import Floats
from estimators.reports import (
    CLIPPED,
    DEAD_LINE,
    DISTURBED,
    GAP,
    INVALID,
    LARGEST_FE_PU,
    NO_SIGNAL,
    SETTLING,
    SHORT_RECORD,
    Reports,
)
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.alarms.evidence import Bounded, Mean, MeanUnbalance
from pmu_app.measurement.alarms.limit import RELEASE, LimitAlarm, Timing
from pmu_app.measurement.meters.reported import unbalance_percent
from pmu_app.settings.model import AlarmSettings


class ReportAlarms:
    def __init__(self, book: EventBook, nominal_frequency: float, report_rate: float) -> None:
        self._nominal_frequency = nominal_frequency
        kinds = ("under-frequency", "over-frequency", "unbalance", "oscillation")
        self._alarms = {kind: LimitAlarm(book, kind, report_rate) for kind in kinds}
        self._mean_frequency, self._mean_unbalance = Mean(report_rate), MeanUnbalance(report_rate)

    def watch(
        self, reports: Reports, strongest_pu: Floats, in_voltage_event: Floats, limits: AlarmSettings, clock_hz: Floats
    ) -> None:
        """For each report: the strongest phase, whether a sag or a swell is going on, and the sample clock's error."""
        times, quality = reports["time"], reports["quality"]
        blocked = (quality & (NO_SIGNAL | DEAD_LINE) != 0) | (strongest_pu < limits.blocking_pu)
        doubtful, is_disturbed = (
            blocked | (quality & (SETTLING | GAP | SHORT_RECORD | INVALID) != 0),
            quality & DISTURBED != 0,
        )

        def trusted(values: Floats, bound: str) -> Bounded:
            # A frequency far out of range is rough and has no bound, but it is beyond any limit.
            return Bounded(np.where(doubtful, np.nan, values), np.where(doubtful, np.nan, np.fmax(reports[bound], 0)))

        def check(kind: str, found: Bounded, excess: Floats, timing: Timing, **details: Floats) -> None:
            excess = np.where(blocked, RELEASE, excess)
            self._alarms[kind].watch(times, excess, np.fmax(found.bounds, 0), timing, extreme=found.values, **details)

        single = trusted(reports["frequency"], "frequency_bound")
        mean = self._mean_frequency.of(single)
        frequency = single.or_where_tighter(mean, is_disturbed)
        # No mean lessens that error.
        frequency = frequency._replace(bounds=frequency.bounds + clock_hz)
        low, high = limits.frequency_limits(self._nominal_frequency)
        timing = Timing(limits.frequency_hysteresis, limits.frequency_delay_s)
        is_clock_wrong = clock_hz > LARGEST_FE_PU * self._nominal_frequency
        for kind, excess in (("under-frequency", low - frequency.values), ("over-frequency", frequency.values - high)):
            # An alarm that a change of the sample rate has raised ends once that change is known.
            check(kind, frequency, np.where(is_clock_wrong & (excess < clock_hz), RELEASE, excess), timing)

        is_explained = np.logical_or(quality & CLIPPED, in_voltage_event)
        unbalance = trusted(np.where(is_explained, np.nan, unbalance_percent(reports)), "tve_bound")
        mean = self._mean_unbalance.of(unbalance, np.radians(reports["v2_angle"] - reports["v1_angle"]))
        unbalance = unbalance.or_where_tighter(mean, unbalance.bounds > limits.unbalance_hysteresis_percent)
        timing = Timing(limits.unbalance_hysteresis_percent, limits.unbalance_delay_s)
        check("unbalance", unbalance, unbalance.values - limits.unbalance_percent, timing)

        # A level comes from the last stretch without a transient, so it holds through one.
        level = np.fmax(reports["oscillation_percent"], np.where(doubtful, np.nan, 0.0))
        check(
            "oscillation", Bounded(level, np.zeros(len(level))), level - limits.oscillation_percent,
            Timing(limits.oscillation_hysteresis_percent, limits.oscillation_delay_s),
            frequency=reports["oscillation_frequency"],
        )  # fmt: skip
