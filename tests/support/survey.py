"""A week of a supply with planted breaches of EN 50160, and with others that are too brief to count."""

import dataclasses
import functools
from datetime import UTC, datetime

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem

from drivers.device import Channel, DeviceInfo
from pmu_app.engine.output import meters_for
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.history.writer import HistoryWriter
from pmu_app.settings.model import Settings
from tests.support.common import during, times, wave

START_S = int(datetime(2026, 3, 2, tzinfo=UTC).timestamp())
RATE, INTERVALS = 4400, 7 * 144
INFO = DeviceInfo("week", RATE, tuple(map(Channel, ("Va", "Vb", "Vc"))), nominal_frequency=50, has_power_quality=True)
SETTINGS = {"nominal_voltage": 230, "supply": {"signalling_hz": 183.3}, "alarms": {"early_warning": False}}
FAILING = {"voltage_extremes", "flicker", "harmonics"}


def state_at(interval):
    """That of these ten minutes of the week."""
    day, hour = divmod(interval / 6, 24)
    planted = {
        "order 15": 18 <= hour < 21,  # 12.5 % of the week.
        "flicker": day < 6 and 8 <= hour < 10,  # 6 of 84 values.
        "high": day == 5 and 2 <= hour < 4,  # 1.2 %, which only the extremes forbid.
        "unbalance": day < 6 and 12 <= hour < 13,  # 3.6 %, where 5 are allowed.
        "order 5": day < 5 and 14 <= hour < 15,  # 3 %.
        "fast": day == 2 and 5 <= hour < 5.5,  # 0.3 %, where 0.5 are allowed.
        "dip": day in (1, 4) and hour == 16.5,
        "interruption": day == 3 and hour == 23,
    }
    return next((name for name, holds in planted.items() if holds), "calm")


@functools.cache
def ten_seconds(state, step):
    """They hold whole cycles. A dip or an interruption lies in the second of each ten minutes."""
    t, level = times(10, RATE), 230.0 * np.array([1.01, 1.0, 1.015])
    levels = {
        "flicker": 1 + 0.0035 * np.outer(np.sin(2 * np.pi * 8.8 * t), (0.3, 1, 0.3)),
        "high": 1.095 * np.array([1.01, 1.012, 1.01]) / [1, 1, 1.005],
        "unbalance": np.array([1.05, 0.95, 1]),
        "dip": during(t, 2, 2.3 * (step == 1), np.array([0.75, 0.85, 1])),
        "interruption": during(t, 2, 6 * (step == 1), 0.0),
    }
    harmonics = [(5, 0.065 if state == "order 5" else 0.03), (7, 0.02), (15, 0.01 if state == "order 15" else 0.003)]
    volts = wave(t, 50.6 if state == "fast" else 50, level * levels.get(state, 1), harmonics=harmonics)
    return (volts + np.random.default_rng(step).normal(0, 0.15, volts.shape)).astype(np.float32)


def monitor_into(folder, states, start_s=START_S):
    """Ten minutes of each state, through the measurement into a history."""
    measurement = SampleMeasurement(dataclasses.replace(INFO, start_utc_ns=start_s * 10**9), Settings(**SETTINGS))
    writer = HistoryWriter(folder, "week", measurement, Storage())
    # The trend of the ambient mode would take three quarters of the time.
    measurement.meters.run_only(meters_for([writer]) - {"reported.AmbientMode"})
    for state in states:
        for step in range(60):
            writer.handle(measurement.process(ten_seconds(state, step if step < 2 else 2 + step % 7)))
    writer.handle(measurement.finish())
    writer.close()


def pqopen_on(volts, rate, start_s, amps=None, block=None):
    """pqopen's power system after these samples, with all that both of us measure turned on."""
    columns = volts if amps is None else np.hstack([volts, amps])
    buffers, clock = [AcqBuffer(dtype=np.float64) for _ in columns.T], AcqBuffer(dtype=np.int64)
    system = PowerSystem(buffers[0], rate)
    for phase in range(volts.shape[1]):
        system.add_phase(buffers[phase], None if amps is None else buffers[volts.shape[1] + phase])
    system.enable_harmonic_calculation(50)
    system.enable_nper_abs_time_sync(clock)
    system.enable_fluctuation_calculation(230)
    system.enable_mains_signaling_calculation(183.3)
    system.enable_under_over_deviation_calculation(230)
    for first in range(0, len(columns), block := block or round(rate)):
        part = columns[first : first + block]
        for buffer, column in zip(buffers, part.T, strict=True):
            buffer.put_data(column)
        clock.put_data(np.rint(1e6 * (start_s + (first + np.arange(len(part))) / rate)).astype(np.int64))
        system.process()
    return system


def pqopen_values(system, name, first_index=0):
    return system.output_channels[name].read_data_by_acq_sidx(first_index, 10**10)[0]
