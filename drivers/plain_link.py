"""Makes a link of a driver that only connects, reads and closes, and checks what that returns."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable
from numbers import Real
from typing import Any, Protocol

import numpy as np

from drivers.captures.interpret.named import choose_inputs, with_own_currents
from drivers.captures.units import parse_unit
from drivers.choice import PHASE_LETTERS, Wanted
from drivers.device import Block, Channel, DeviceInfo
from drivers.errors import DeviceError, InputError
from drivers.plugins import describe_fault

_IDLE_S = 0.002


class _Reader(Protocol):
    def connect(self) -> Any: ...

    def read(self) -> Any: ...

    def close(self) -> None: ...


class PlainLink:
    def __init__(self, name: str, driver: _Reader, wanted: Wanted) -> None:
        self._name, self._driver, self._wanted = name, driver, wanted
        self._is_open = False

    def connect(self, stop: threading.Event) -> DeviceInfo:
        self._is_open, self._index = True, 0
        match self._call(self._driver.connect, InputError, f"Cannot open {self._name}."):
            case (Real() as rate, [*given]) if given and all(isinstance(each, str | Channel) for each in given):
                inputs = [_in_base_unit(each) if isinstance(each, Channel) else Channel(each) for each in given]
            case _:
                raise InputError(f"The driver of {self._name} must return a sample rate and channels from connect.")
        if not 0 < float(rate) < math.inf:
            raise InputError(f"The driver of {self._name} gives a sample rate of {rate}.")
        # The channels in amperes are its own currents, which the choice expects after the voltages.
        order = sorted(range(len(inputs)), key=lambda at: inputs[at].unit == "A")
        names, count = [inputs[at].name for at in order], sum(each.unit != "A" for each in inputs)
        voltages = self._wanted.voltages or [name for name in names[:count] if name != self._wanted.pps][:3] or ["none"]
        is_free = not self._wanted.voltages and bool(self._wanted.currents) and count > 0
        wanted = self._wanted if is_free else self._wanted._replace(voltages=voltages)
        currents = dict(zip(names[count:], PHASE_LETTERS, strict=False))
        chosen = choose_inputs(names, with_own_currents(wanted, names, count, currents))
        self._columns, self._width = [order[each.column] for each in chosen], len(inputs)
        channels = (dataclasses.replace(inputs[order[at]], role=role, phase=phase) for at, role, phase in chosen)
        unused = ", ".join(each.name for at, each in enumerate(inputs) if at not in self._columns)
        notes = [f"Not measured: {unused}. --channels and --currents choose the inputs."] * bool(unused)
        return DeviceInfo(self._name, float(rate), tuple(channels), notes=tuple(notes), may_alias=True)

    def read(self, wanted: int | None = None) -> list[Block]:
        given = self._call(self._driver.read, DeviceError, "Reading has failed.")
        try:
            # A copy, because a driver may use its buffer again.
            samples = np.array([] if given is None else given, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"The driver of {self._name} must return numbers from read.") from None
        if not samples.size:
            time.sleep(_IDLE_S)
            return []
        if samples.shape != (len(samples), self._width) and (samples.ndim, self._width) != (1, 1):
            raise InputError(
                f"The driver of {self._name} must return the shape (n, {self._width}) from read, not {samples.shape}."
            )
        first, self._index = self._index, self._index + len(samples)
        return [Block(first, samples.reshape(-1, self._width)[:, self._columns])]

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with contextlib.suppress(Exception):
                self._driver.close()

    def abort(self) -> None:
        """A read that hangs may well return once its device is closed."""
        self.close()

    def _call(self, method: Callable[[], Any], for_os_errors: type[Exception], words: str) -> Any:
        try:
            return method()
        except (InputError, DeviceError):
            raise
        except OSError as error:
            raise for_os_errors(f"{words} {describe_fault(error)}") from error
        except Exception as error:
            raise InputError(f"The driver of {self._name} raised {describe_fault(error, method)}") from error


def _in_base_unit(channel: Channel) -> Channel:
    """A channel in kV or mA is measured in V or A."""
    if (unit := parse_unit(channel.unit)) is None or unit.symbol not in ("V", "A"):
        return channel
    return dataclasses.replace(
        channel, unit=unit.symbol, gain=channel.gain * unit.factor, offset=channel.offset * unit.factor
    )
