"""What every generator does: it keeps to a voltage limit, and is off on every way out."""

import abc
import math
from collections.abc import Callable
from types import TracebackType
from typing import NamedTuple, Self

import numpy as np

from drivers.errors import DeviceError, InputError
from drivers.simulated.bench import Wire

MAY_BE_ON = "The generator's output may still be on: turn it off by hand."
Ask = Callable[[str], str]
"""Shows the operator a line, and returns what was typed."""


class WrongSignal(DeviceError):
    """An operator may be able to put it right."""


class Sine(NamedTuple):
    rms: float
    frequency: float


class Generator(abc.ABC):
    name: str
    most_outputs = 3
    # At 95 %, for an ordinary function generator.
    rms_uncertainty = 0.01
    frequency_uncertainty_ppm = 25.0
    offset_uncertainty_v = 0.005
    alignment_uncertainty_s = 1e-6
    settling_s = 0.5
    highest_frequency = math.inf
    is_manual = False
    lag_s = 0.0
    """By how much a played signal may come late."""
    highest_tone = 0.0
    """Of a signal that it plays sample by sample. It is zero for one that has only sines."""

    def __init__(self, outputs: int, max_rms: float) -> None:
        self.outputs, self.max_rms = outputs, max_rms

    @property
    def angles(self) -> tuple[float, ...]:
        """Of each output, in degrees. Three outputs make a three-phase set, and fewer are in phase."""
        return (0.0, -120.0, 120.0) if self.outputs == 3 else (0.0,) * self.outputs

    def shares_clock_with(self, device_name: str) -> bool:
        return False

    def ask_to_mend(self, problem: str) -> bool:
        """True if there is an operator, who has then set the same sine again."""
        return False

    def set_sine(self, rms: float, frequency: float) -> Sine:
        """Returns what it is then set to, which its resolution may make a little different."""
        if not 0 < rms <= self.max_rms * (1 + 1e-9):
            raise InputError(f"{rms:g} V is outside the generator's limit of {self.max_rms:g} V RMS.")
        return self._set_sine(rms, frequency)

    def play(self, wire: Wire, seconds: float) -> None:
        """Begins at once, and may begin again at the end. The peak is held to that of the limit."""
        peak = math.sqrt(2) * self.max_rms
        self._play(lambda times: np.clip(wire(times)[:, : self.outputs], -peak, peak), seconds)

    def _play(self, wire: Wire, seconds: float) -> None:
        raise InputError(f"{self.name} has only sines.")

    def __enter__(self) -> Self:
        try:
            self._connect()
            if self.outputs > self.most_outputs:
                raise InputError(
                    f"Only {self.most_outputs} output(s) of {self.name} can be used. Lower --generator-channels."
                )
            self._prepare()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        try:
            try:
                self._turn_off()
            except KeyboardInterrupt:
                self._turn_off()
                raise
        except DeviceError as failure:
            cause = f"{error} " if isinstance(error, Exception) else f"{failure} "
            raise DeviceError(cause + MAY_BE_ON) from failure
        finally:
            self._disconnect()

    def _connect(self) -> None:  # noqa: B027
        pass

    def _prepare(self) -> None:  # noqa: B027
        pass

    def _disconnect(self) -> None:  # noqa: B027
        pass

    @abc.abstractmethod
    def _set_sine(self, rms: float, frequency: float) -> Sine: ...

    @abc.abstractmethod
    def _turn_off(self) -> None: ...
