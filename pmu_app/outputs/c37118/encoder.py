"""From updates to frames: the layout, and the STAT and time quality that follow the real state."""

import math
import time
from collections.abc import Sequence

import numpy as np

from drivers.c37118.frames import Kind
from drivers.device import Channel
from drivers.errors import InputError
from drivers.timing.quality import CLOCK_FAULT
from estimators.reports import CURRENT_SEQUENCES, GAP, NO_SIGNAL, PHASES, SEQUENCES
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.clock.status import ClockStatus
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.nominal import Nominal
from pmu_app.measurement.update import Update
from pmu_app.outputs.c37118 import frames
from pmu_app.outputs.c37118 import status_bits as bits
from pmu_app.outputs.c37118.frames import Frame, Layout, Stamp
from pmu_app.quantities.inputs import current_names, phase_names
from pmu_app.settings.model import Settings

_CHANGE_FLAG_S = 60.0
_TRIGGER_REASONS = {
    "sag": 1,
    "interruption": 1,
    "swell": 2,
    "under-frequency": 4,
    "over-frequency": 4,
    "rocof": 5,
}
_DIGITAL_TRIGGER = 7
_INTEGER_HEADROOM, _USUAL_VOLTAGE = 3.0, 230.0
# In RMS amperes, where neither the settings nor an input's range give the largest. A step is then 0.1 A.
_USUAL_LARGEST_CURRENT = 3276.7


class Encoder:
    def __init__(self, measurement: Measurement) -> None:
        info, settings, nominal = measurement.info, measurement.settings, measurement.nominal
        self._info, self._reach_s = info, measurement.reach_s
        self._fields = (*PHASES[: len(info.voltages)], *(SEQUENCES if len(info.voltages) == 3 else ()))
        self._current_fields = (
            *(f"i{phase.lower()}" for phase in info.current_phases),
            *(CURRENT_SEQUENCES if len(info.currents) == 3 else ()),
        )
        self._options, self._remark = settings.stream, ""
        self.layout = self._make_layout(settings, nominal)
        self._settings, self._nominal = settings, nominal
        self._change_count, self._changed_at = 0, -math.inf
        self._events: dict[int, Event] = {}
        self._stamp: Stamp | None = None
        self._newest: tuple[float, int, ClockStatus] | None = None
        self._stood_in = range(0)
        self.has_announced = False

    def absent_payload(self) -> bytes:
        """For a frame of several PMUs, to which this one has given nothing."""
        phasors = [(math.nan, math.nan)] * (len(self._fields) + len(self._current_fields))
        return frames.data(self.layout, bits.ABSENT | bits.NOT_SYNCHRONISED, phasors, math.nan, math.nan, 0)

    def header(self) -> Frame:
        info = self._info
        text = f"desktop-pmu. Source {info.name} at {info.sample_rate:.7g} S/s. Estimator {self._settings.estimator}."
        text = text if info.has_samples else f"desktop-pmu. It passes on the phasors of {info.name}."
        return Frame(Kind.HEADER, self.layout.id_code, self._now(), text.encode("ascii", "replace")[:500])

    def take_settings(self, update: Update) -> bool:
        """True if the layout has changed, so that data can no longer be read by the old one."""
        old, new, self._reach_s = self._settings, update.settings, update.reach_s
        if new is old and update.nominal == self._nominal:
            return False
        layout = self._make_layout(new, update.nominal)
        is_relaid = layout != self.layout
        if (is_relaid or (old.estimator, old.tuning) != (new.estimator, new.tuning)) and self.has_announced:
            self._change_count += 1
            self._changed_at = update.first_index / self._info.sample_rate
        self.layout, self._settings, self._nominal = layout, new, update.nominal
        return is_relaid

    def take_remark(self) -> str:
        """What the user should know of the layout, once."""
        remark, self._remark = self._remark, ""
        return remark

    def forget_the_run(self) -> None:
        self._events, self._changed_at, self._newest, self._stood_in = {}, -math.inf, None, range(0)

    def data_frames(self, update: Update) -> list[Frame]:
        self._events.update((event.number, event) for event in update.events)
        stamps = [] if update.utc_ns is None else update.utc_ns.tolist()
        found = []
        for report, utc_ns, clock in zip(
            update.reports, stamps, update.statuses or [update.clock] * len(stamps), strict=True
        ):
            self._newest = float(report["time"]), utc_ns, clock
            if utc_ns not in self._stood_in:
                found.append(self._data_frame(report, utc_ns, clock))
                self._stood_in = range(0)
        return found + (self._stand_ins(update) if update.overdue_s else [])

    def _stand_ins(self, update: Update) -> list[Frame]:
        """Absent data for the reports that a silent source owes. If they do come, they are not sent again."""
        if self._newest is None:
            return []
        (seconds, newest_ns, clock), rate, found = self._newest, update.report_rate, []
        absent = np.zeros(1, update.reports.dtype)[0]
        for name in absent.dtype.names:
            absent[name] = GAP if name.endswith("quality") else np.nan
        for number in range(1, math.floor((update.overdue_s - self._reach_s[1] - seconds) * rate) + 1):
            if (utc_ns := newest_ns + round(number / rate * 1e9)) not in self._stood_in:
                absent["time"] = seconds + number / rate
                found.append(self._data_frame(absent, utc_ns, clock))
                self._stood_in = range(newest_ns + 1, utc_ns + round(0.5e9 / rate))
        return found

    def _now(self) -> Stamp:
        return self._stamp or Stamp(time.time_ns(), CLOCK_FAULT)

    def _make_layout(self, settings: Settings, nominal: Nominal) -> Layout:
        rate, options = settings.report_rate or nominal.frequency, self._options
        rate = rate if self._info.has_samples else self._info.sample_rate
        data_rate = rate if rate >= 1 else -1 / rate
        if nominal.frequency not in (50, 60) or abs(data_rate - round(data_rate)) > 1e-9 or rate > 0x7FFF:
            raise InputError(
                f"C37.118.2 needs a nominal frequency of 50 or 60 Hz and a whole report rate, not "
                f"{nominal.frequency:g} Hz and {rate:g} a second. Change them, or do not stream."
            )
        names = [name.upper() for name in (*phase_names(self._info), *self._fields[len(self._info.voltages) :])]
        currents = (*current_names(self._info), *self._current_fields[len(self._info.currents) :])
        per_bit = 1 if options.numbers == "float" else self._largest_voltage(settings, nominal) / 0x7FFF * 1e5
        digitals = bits.digital_names(bool(self._current_fields))
        per_bit_of_current = 1 if options.numbers == "float" else self._largest_current() / 0x7FFF * 1e5
        return Layout(
            options.id_code, options.station, tuple(names), digitals,
            options.numbers == "float", options.phasors == "polar", min(math.ceil(per_bit), 0xFFFFFF),
            round(nominal.frequency), round(data_rate), tuple(map(str.upper, currents)),
            min(math.ceil(per_bit_of_current - 1e-6), 0xFFFFFF),
        )  # fmt: skip

    def _largest_voltage(self, settings: Settings, nominal: Nominal) -> float:
        """A concentrator copies the scale once, so it must not follow a nominal voltage that was only measured."""
        info, stated = self._info, settings.nominal_voltage or self._info.nominal_voltage
        # The range that a file states may be that of its numbers' type.
        of_input = _largest_sample(info.voltages) if info.is_hardware and info.has_samples else None
        if largest := self._options.largest_voltage or (stated and _INTEGER_HEADROOM * stated) or of_input:
            return largest
        largest = 10.0 ** (round(math.log10(nominal.voltage or _USUAL_VOLTAGE)) + 1)
        if nominal.voltage:
            self._remark = (
                f"The stream's integers reach {largest:g} {info.unit}, by the size of the voltage. "
                "Give --nominal-voltage, so that a start in a fault cannot change their scale."
            )
        return largest

    def _largest_current(self) -> float:
        return self._options.largest_current or _largest_sample(self._info.currents) or _USUAL_LARGEST_CURRENT

    def _data_frame(self, report: np.void, utc_ns: int, clock: ClockStatus) -> Frame:
        now, quality = float(report["time"]), int(report["quality"])
        # An event shows in at least one frame, even if it fell between two reports.
        active = [event for event in self._events.values() if event.start <= now]
        for event in active:
            if event.end is not None and event.end <= now:
                del self._events[event.number]
        stat = bits.data_error(quality, clock) | bits.synchronisation(clock)
        stat |= bits.CONFIGURATION_CHANGE * (now - self._changed_at < _CHANGE_FLAG_S)
        if active:
            stat |= bits.TRIGGER | min(_TRIGGER_REASONS.get(event.kind, _DIGITAL_TRIGGER) for event in active)
        self._stamp = Stamp(utc_ns, bits.time_quality(clock))
        digital = sum({bits.EVENT_BITS.get(event.kind, 0) for event in active}) | bits.flag_bits(quality)
        phasors = _phasors(report, self._fields, quality)
        if self._current_fields:
            digital |= bits.CURRENT_FLAGGED_BIT * bool(flags := int(report["current_quality"]))
            phasors += _phasors(report, self._current_fields, flags)
        payload = frames.data(self.layout, stat, phasors, float(report["frequency"]), float(report["rocof"]), digital)
        of_2011 = (int.from_bytes(payload[:2]) | bits.time_error_bits(clock)).to_bytes(2) + payload[2:]
        return Frame(Kind.DATA, self.layout.id_code, self._stamp, payload, of_2011)


def configuration_of(encoders: Sequence[Encoder], layouts: Sequence[Layout], kind: Kind) -> Frame:
    count, methods = sum(each._change_count for each in encoders), []
    for each in encoders:
        each.has_announced = True
        methods.append(frames.Method(each._settings.own_class or "P", sum(each._reach_s), each._reach_s[1]))
    payload = (
        frames.configuration_3(layouts, count, methods) if kind is Kind.CFG3 else frames.configuration(layouts, count)
    )
    return Frame(kind, layouts[0].id_code, encoders[0]._now(), payload)


def _largest_sample(channels: Sequence[Channel]) -> float | None:
    """None if the inputs' range is not known."""
    peaks = [abs(rail * each.gain + each.offset) for each in channels for rail in each.rails]
    return max(peaks) if 0 < sum(peaks) < math.inf else None


def _phasors(report: np.void, names: tuple[str, ...], quality: int) -> list[tuple[float, float]]:
    """A dead line or an idle feeder has a value of about zero, not an unknown one."""
    return [
        (float(report[f"{name}_rms"]), 0.0 if quality & NO_SIGNAL else float(report[f"{name}_angle"])) for name in names
    ]
