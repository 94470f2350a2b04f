"""Hardware-clocked continuous acquisition."""

import re
import threading
import time
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import constants, errors
from nidaqmx.stream_readers import AnalogMultiChannelReader

from drivers.captures.interpret.named import choose_inputs
from drivers.choice import Wanted
from drivers.device import Block, Channel, DeviceInfo, Floats, Role
from drivers.errors import DeviceError, InputError
from drivers.nidaq.delays import Delays, channel_of
from drivers.nidaq.options import NiOptions
from drivers.nidaq.ranges import Span, add_inputs, choose_rate
from drivers.nidaq.system import TIMEOUT_CODES, describe, module_of, ni_errors, optional

_READS_A_SECOND = 50
_TIMEOUT_S = 0.5
_TRIGGER_WAIT_S, _FIRST_SAMPLES_S = 30.0, 10.0
_BUFFER_S = 10
_MOST_INPUTS = 64


class NiInput:
    def __init__(self, physical: str, sample_rate: float | None, options: NiOptions, wanted: Wanted) -> None:
        self._physical, self._wanted_rate, self._options = physical.strip(), sample_rate, options
        self._name = f"ni:{self._physical}"
        self._inputs = _expand(self._physical)
        self._chosen = choose_inputs(
            self._inputs,
            Wanted(
                [*map(self._full_name, wanted.voltages)],
                [*map(self._full_name, wanted.currents)],
                wanted.pps and self._full_name(wanted.pps),
            ),
        )
        self._columns = [each.column for each in self._chosen]
        self._task: Any = None

    def connect(self, stop: threading.Event) -> DeviceInfo:
        with ni_errors(InputError, self._name):
            # A task, and the device behind it, are unusable after the device was unplugged.
            self._task = task = nidaqmx.Task()
            spans = add_inputs(task, self._inputs, self._chosen, self._options)
            wanted = choose_rate(self._inputs, self._wanted_rate)
            task.timing.cfg_samp_clk_timing(
                wanted,
                sample_mode=constants.AcquisitionType.CONTINUOUS,
                samps_per_chan=round(wanted * _BUFFER_S),
            )
            task.in_stream.input_buf_size = round(wanted * _BUFFER_S)
            if self._options.start_trigger:
                task.triggers.start_trigger.cfg_dig_edge_start_trig(self._options.start_trigger)
            task.control(constants.TaskMode.TASK_COMMIT)
            info = self._describe(float(task.timing.samp_clk_rate), wanted, spans)
            self._reader = AnalogMultiChannelReader(task.in_stream)
            self._usual_count = max(1, round(info.sample_rate / _READS_A_SECOND))
            self._index = 0
            self._failure: errors.DaqError | None = None
            self._held: list[Block] = []
            task.start()
        self._wait_for_samples(stop)
        return info

    def read(self, wanted: int | None = None) -> list[Block]:
        size = wanted if wanted and wanted < 1.5 * self._usual_count else self._usual_count
        blocks, self._held = self._held or ([] if self._failure else self._read_block(size)), []
        if self._failure and not blocks:
            raise DeviceError(describe(self._failure))
        return blocks

    def close(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            optional(task.close)

    def _read_block(self, size: int) -> list[Block]:
        """What a failed read did deliver is kept. Its error is raised by the next call."""
        buffer = np.full((len(self._inputs), size), np.nan)
        with ni_errors(DeviceError):
            try:
                count = self._reader.read_many_sample(buffer, size, _TIMEOUT_S)
            except errors.DaqReadError as error:
                count, self._failure = error.samps_per_chan_read, error
        block = Block(self._index, _filled_part(buffer, count)[self._columns].T)
        self._index += count
        return [block] if count else []

    def _wait_for_samples(self, stop: threading.Event) -> None:
        """A USB or network device may take seconds over its first."""
        trigger = self._options.start_trigger
        deadline = time.monotonic() + (_TRIGGER_WAIT_S if trigger else _FIRST_SAMPLES_S)
        while not stop.is_set() and time.monotonic() < deadline:
            self._held = self._read_block(self._usual_count)
            if self._failure and self._failure.error_code in TIMEOUT_CODES:
                self._failure = None
            if self._held or self._failure:
                return
        cause = (
            f"no start trigger came on {trigger}. Check its lead" if trigger else "it sends nothing. Check its cable"
        )
        raise InputError(f"{self._name}: {cause}.")

    def _describe(self, rate: float, wanted: float, spans: list[Span]) -> DeviceInfo:
        notes, delays = [], Delays(self._task, self._inputs, self._chosen, self._options)
        if abs(rate / wanted - 1) > 1e-9:
            notes.append(f"The device samples at {rate:.10g} S/s, not the {wanted:g} asked for. That rate is used.")
        channels, highest = [], dict[Role, float]()
        for column, role, phase in self._chosen:
            channel = channel_of(self._task, self._inputs, column)
            high = optional(lambda: channel.ai_max) or spans[column].limit  # noqa: B023
            low = optional(lambda: channel.ai_min)  # noqa: B023
            skew_s = delays.skew_s(column)
            # The last code of a converter lies one step inside its range.
            rails = (0.9995 * (low if low else -high), 0.9995 * high)
            channels.append(Channel(self._inputs[column], spans[column].unit, skew_s, rails, role=role, phase=phase))
            highest.setdefault(role, rails[1])
        modules = {module_of(self._inputs[column]) for column, role, _ in self._chosen if role is not Role.PPS}
        if {Role.VOLTAGE, Role.CURRENT} <= highest.keys() and len(modules) > 1:
            notes.append(
                "The voltages and currents are on different modules, so the power depends on each module's delay. "
                "Check it on a resistive load, or with `pmu calibrate`."
            )
        # A load may be a far smaller part of its range than a voltage ever is.
        return DeviceInfo(
            self._name,
            rate,
            tuple(channels),
            noise_floor=1e-3 * highest.get(Role.VOLTAGE, 0.0),
            current_floor=1e-4 * highest.get(Role.CURRENT, 0.0),
            notes=tuple(notes),
            warnings=tuple(dict.fromkeys(delays.warnings)),
            pps_error_s=delays.pps_error_s,
            may_alias=delays.may_alias,
        )

    def _full_name(self, name: str) -> str:
        """The name ai1 will do for Dev1/ai1, unless several modules have one."""
        found = [full for full in self._inputs if full.rpartition("/")[2] == name.strip()]
        if len(found) > 1:
            raise InputError(f"{self._name} has several inputs called {name!r}. Name one of: {', '.join(found)}.")
        return found[0] if found else name


def _expand(physical: str) -> list[str]:
    names: list[str] = []
    one = r"[^/,]+/[A-Za-z_]+(\d{1,4}(:[^,]*?\d{1,4})?)?"
    if re.fullmatch(f"{one}(,{one})*", physical.lstrip("/")):
        names = optional(lambda: nidaqmx.utils.unflatten_channel_string(physical)) or []
    if not 0 < len(names) <= _MOST_INPUTS:
        raise InputError(f"ni:{physical} does not name 1 to {_MOST_INPUTS} inputs. Write them as in ni:Dev1/ai0:2.")
    return names


def _filled_part(buffer: Floats, count: int) -> Floats:
    """After a short read, the channels lie either packed together or at their usual places."""
    if np.isnan(buffer[:, :count]).any() or not np.isnan(buffer[:, count:]).all():
        return buffer.ravel()[: len(buffer) * count].reshape(len(buffer), count)
    return buffer[:, :count]
