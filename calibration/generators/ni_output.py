"""NI analog outputs as a generator: a buffer of whole cycles, played again and again."""

import math
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import constants
from nidaqmx.stream_writers import AnalogMultiChannelWriter

from calibration.generators.generator import Generator, Sine
from drivers.device import Floats
from drivers.errors import DeviceError, InputError
from drivers.nidaq.system import device_of, ni_errors, optional
from drivers.simulated.bench import Wire

_UPDATE_RATE = 50_000.0
_BUFFER_S = 2.0
# With fewer, the steps are too large a part of the wave.
_LEAST_STEPS_A_CYCLE, _LEAST_STEPS_A_TONE = 25, 10


class NiGenerator(Generator):
    rms_uncertainty = 0.002
    frequency_uncertainty_ppm = 100.0

    def __init__(self, max_rms: float, physical: str) -> None:
        names = optional(lambda: nidaqmx.utils.unflatten_channel_string(physical)) if "/" in physical else None
        if not names:
            raise InputError(f"ni:{physical} does not name analog outputs. Write them as in ni:Dev1/ao0.")
        super().__init__(len(names), max_rms)
        self.name, self._physical = f"ni:{physical}", physical
        self._task: Any = None
        self._has_played = False

    def shares_clock_with(self, device_name: str) -> bool:
        """Modules in one chassis share its clock too."""

        def chassis(name: str) -> str:
            return str(device_of(name).name).lower().partition("mod")[0]

        return device_name.startswith("ni:") and chassis(device_name[3:]) == chassis(self._physical)

    def _connect(self) -> None:
        with ni_errors(InputError, self.name):
            self._new_task()
        device = device_of(self._physical)
        if optional(lambda: device.ao_samp_clk_supported) is False:
            raise InputError(f"{device.name}'s outputs have no sample clock, and cannot make a sine. Use a generator.")
        self._update_rate = min(optional(lambda: device.ao_max_rate) or _UPDATE_RATE, _UPDATE_RATE)
        self.highest_frequency = self._update_rate / _LEAST_STEPS_A_CYCLE
        self.highest_tone = self._update_rate / _LEAST_STEPS_A_TONE

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        rate, cycles = self._clocked(), math.ceil(frequency * _BUFFER_S)
        count = round(cycles * rate / frequency)
        angles = 2 * np.pi * cycles * np.arange(count) / count + np.radians(self.angles)[:, None]
        self._start(math.sqrt(2) * rms * np.cos(angles))
        # Holding each value for one update lowers the fundamental a little.
        return Sine(rms * float(np.sinc(cycles / count)), cycles * rate / count)

    def _play(self, wire: Wire, seconds: float) -> None:
        rate = self._clocked()
        self._start(np.ascontiguousarray(wire(np.arange(round(seconds * rate)) / rate).T))

    def _clocked(self) -> float:
        """Makes a new task, and gives its rate."""
        with ni_errors(DeviceError, self.name):
            task = self._new_task()
            task.timing.cfg_samp_clk_timing(self._update_rate, sample_mode=constants.AcquisitionType.CONTINUOUS)
            task.out_stream.regen_mode = constants.RegenerationMode.ALLOW_REGENERATION
            return float(task.timing.samp_clk_rate)

    def _start(self, volts: Floats) -> None:
        with ni_errors(DeviceError, self.name):
            self._has_played = True
            AnalogMultiChannelWriter(self._task.out_stream).write_many_sample(volts)
            self._task.start()

    def _turn_off(self) -> None:
        """A stopped output holds its last value, so zero is written to it."""
        if self._has_played:
            with ni_errors(DeviceError, self.name):
                task = self._new_task()
                AnalogMultiChannelWriter(task.out_stream, auto_start=True).write_many_sample(
                    np.zeros((self.outputs, 1))
                )

    def _disconnect(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            optional(task.close)

    def _new_task(self) -> Any:
        self._disconnect()
        self._task = nidaqmx.Task()
        limit = self.max_rms * math.sqrt(2) * (1 + 1e-6)
        self._task.ao_channels.add_ao_voltage_chan(self._physical, min_val=-limit, max_val=limit)
        return self._task
