"""Power quality in one measurement: it joins the meters' rows into intervals, and watches for its two events."""

import math

import numpy as np

from drivers.device import Floats, Role
from estimators.reports import CLIPPED
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.meters import flicker
from pmu_app.measurement.meters.half_cycle_rms import OF_FIRST_PHASE, RISING
from pmu_app.measurement.meters.meter import Measured
from pmu_app.measurement.meters.subgroups import highest_order
from pmu_app.measurement.meters.windows import Windows
from pmu_app.measurement.power_quality.aggregation import Aggregation, Window
from pmu_app.measurement.power_quality.frequency import CountedFrequency
from pmu_app.measurement.power_quality.rapid_changes import RapidChanges
from pmu_app.measurement.power_quality.severity import ShortTermSeverity
from pmu_app.measurement.power_quality.transients import Transients
from pmu_app.measurement.update import Update
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.class_a import IntervalRows, interval_names
from pmu_app.quantities.quantity import HIGHEST_ORDER
from pmu_app.quantities.rows import IN_EVENT, Rows

_WINDOW_METERS = {Role.VOLTAGE: "harmonics.VoltageHarmonics", Role.CURRENT: "harmonics.CurrentHarmonics"}
_PINST, _PST = "flicker.Flicker", "flicker.Severity"
# A flag that only these rows have.
_INTERRUPTED = IN_EVENT << 1
# Cycles of the RMS that are kept from before the newest window, for a transient that is yet to be judged.
_KEPT_CYCLES = 50


class PowerQuality:
    def __init__(self, measurement: Measurement) -> None:
        self._own, info, book = measurement, measurement.info, measurement.book
        self._names = names = interval_names(info)
        self._place = {name: place for place, name in enumerate(names)}
        columns = columns_of(info)
        self._places = {
            meter: [self._place[each.field] for each in columns if each.quantity.meter == meter]
            for role, meter in _WINDOW_METERS.items()
            if info.having(role)
        }
        self._highest_pinst = [place for place, name in enumerate(names) if name.endswith("_pinst")]
        measurement.meters.run_only({*self._places, _PINST}, "power quality")
        rate, clock_ns, phases = info.sample_rate, measurement.clock_ns, len(info.voltages)
        self._severity = ShortTermSeverity(lambda time: clock_ns(time * rate))
        self._frequency = CountedFrequency(rate, clock_ns, measurement.clock.frequency_scales)
        self._aggregation = Aggregation(names, self._frequency.pop, lambda at: self._severity.found.pop(at, math.nan))
        self._changes, self._transients = RapidChanges(book), Transients(book, rate, phases)
        self._rms, self._pinst = Rows.empty(phases), Rows.empty(phases)
        self._is_described = False

    def take(self, block: Measured, rows: dict[str, Rows], update: Update) -> None:
        """`rows` are the meters' own of that block. The update gains the intervals that have ended, and Pst."""
        is_last, volts, limits = math.isinf(block.reported_to_s), block.nominal_voltage, update.settings.alarms
        is_dark = (block.rms.values < limits.interruption_pu * (volts or 0)).all(axis=1)
        rms = Rows(*block.rms, block.marks | _INTERRUPTED * is_dark)
        self._rms = self._rms.followed_by(rms)
        pinst = rows.get(_PINST, Rows.empty())
        pinst = pinst._replace(flags=self._rms.flags_within(pinst.times, pinst.times) & IN_EVENT)
        self._pinst = self._pinst.followed_by(pinst)
        update.rows += [(_PST, each) for each in self._severity.take(pinst, is_last)]
        if volts:
            self._changes.watch(
                rms.chosen(rms.flags & OF_FIRST_PHASE > 0), 10 * block.window_cycles, volts, limits.rvc_percent
            )
            if block.windows:
                self._transients.search(block.windows, block.window_cycles, limits.transient_pu * math.sqrt(2) * volts)
            self._transients.judge(self._rms, 1 / block.nominal_frequency, volts, is_last)
            if is_last:
                self._changes.finish(volts, limits.rvc_percent)
        windows = self._windows(block.windows, block, rows, update) if block.windows else []
        if is_last:
            self._aggregation.span_ns[1] = self._own.clock_ns(block.first_index)
        update.intervals += self._aggregation.take(windows, is_last)

    def _windows(self, windows: Windows, block: Measured, rows: dict[str, Rows], update: Update) -> list[Window]:
        info, cycle_s = self._own.info, 1 / block.nominal_frequency
        starts, ends = windows.starts / info.sample_rate, windows.ends / info.sample_rate
        table = np.full((len(starts), len(self._names)), np.nan)
        for meter, places in self._places.items():
            table[:, places] = rows[meter].values
        table[:, self._highest_pinst] = self._pinst.extremes_within(starts, ends)[1]
        # The RMS that shows an event is stamped up to a cycle after the samples that it has.
        marks = self._rms.flags_within(starts, ends + cycle_s)
        is_whole, is_flagged = np.isfinite(table[:, self._place["va_rms"]]), marks & IN_EVENT > 0
        clipped = [rows[meter].flags & CLIPPED > 0 for meter in self._places]
        lamp = block.supply.lamp or flicker.lamp_for(info, block.nominal_frequency, block.nominal_voltage)
        stated = info.nominal_voltage if not info.is_nominal_voltage_judged else None
        declared = update.settings.nominal_voltage or stated
        own: dict[str, Floats | np.ndarray | float] = {
            "complete": is_whole, "flagged": is_flagged, "time": ends, "seconds": (ends - starts) * is_whole,
            "event_seconds": (ends - starts) * is_flagged,
            "interrupted_seconds": (ends - starts) * (marks & _INTERRUPTED > 0),
            "clipped": clipped[0], "current_clipped": clipped[-1] & bool(info.currents),
            "declared_voltage": declared or math.nan, "signalling_frequency": block.supply.signalling_hz or math.nan,
            "lamp": lamp,
        }  # fmt: skip
        for name, values in own.items():
            table[:, self._place[name]] = values
        self._frequency.take(windows, block.window_cycles, self._rms.times[self._rms.flags & RISING > 0])
        self._rms, self._pinst = self._rms.since(starts[-1] - _KEPT_CYCLES * cycle_s), self._pinst.since(starts[-1])
        update.intervals.append(IntervalRows("200ms", windows.ends_ns, table, self._names))
        if not self._is_described:
            self._aggregation.span_ns[0] = self._own.clock_ns(info.first_index)
            self._describe(block, lamp)
        return list(map(Window, windows.starts_ns.tolist(), windows.ends_ns.tolist(), table))

    def _describe(self, block: Measured, lamp: int) -> None:
        rate, hertz, say = self._own.info.sample_rate, block.nominal_frequency, self._own.warn_once
        self._is_described = True
        if flicker.can_measure(rate, hertz):
            say(f"Power quality is measured, with the flicker of a {lamp} V lamp.", False)
        else:
            say("Flicker is not measured. It needs 50 or 60 Hz, and eight samples in a cycle.", True)
        if (order := highest_order(rate, hertz)) < HIGHEST_ORDER:
            say(f"At this sample rate the harmonics end with order {order}. The higher ones are left empty.", True)
        if self._own.info.may_alias and not self._own.settings.anti_alias_filter:
            say("No anti-alias filter is known, so higher harmonics may show as lower ones, or as flicker.", True)
