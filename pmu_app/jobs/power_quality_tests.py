"""Hands the signals of the tests of power quality to the measurement."""

import itertools
from typing import cast

import numpy as np

from calibration.conformance.power_quality.instrument import Outcome, Signal
from drivers.device import Channel, DeviceInfo, Floats
from pmu_app.measurement.meters.flicker import Flickermeter, severity
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.quantities.class_a import Interval, IntervalRows
from pmu_app.quantities.rows import Rows
from pmu_app.results.gathered import Gathered
from pmu_app.settings.model import Settings

_TICK_NS = 1_767_225_600 * 10**9


class Measurer:
    severity = staticmethod(severity)

    def measure(self, signal: Signal) -> Outcome:
        first = next(blocks := signal.blocks())
        info = DeviceInfo(
            "conformance", signal.rate, tuple(map(Channel, "abc"[: first.shape[1]])), has_power_quality=True,
            start_utc_ns=_TICK_NS - round((signal.lead_s - signal.first_s) * 1e9),
            nominal_frequency=signal.nominal_frequency, nominal_voltage=signal.nominal_voltage,
        )  # fmt: skip
        settings = Settings().merged({"alarms": {"early_warning": False}}).merged(signal.settings or {})
        measurement, gathered = SampleMeasurement(info, settings), Gathered()
        for block in itertools.chain([first], blocks):
            gathered.handle(measurement.process(block))
        gathered.handle(measurement.finish())

        def column(interval: str, name: str) -> Floats:
            named = cast(Interval, interval)
            return IntervalRows.joined(named, gathered.intervals.get(named, []), [name]).of(name)

        return Outcome(column, gathered.events)

    def flicker(self, signal: Signal) -> tuple[Floats, Floats]:
        meter, parts, count = (
            Flickermeter(signal.rate, signal.nominal_frequency, round(signal.nominal_voltage), 1),
            [],
            0,
        )
        for block in signal.blocks():
            parts.append(meter.process(count, block))
            count += len(block)
        rows = Rows.followed_by(*parts)
        return rows.times, np.ravel(rows.values)
