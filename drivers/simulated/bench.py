"""A simulated ADC on a bench: it has errors of its own, and measures whatever is fed to it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.captures.interpret.named import choose_inputs
from drivers.choice import Wanted, is_none
from drivers.device import Block, Channel, DeviceInfo, Floats, Role
from drivers.simulated.pulse_train import pulse_train
from drivers.simulated.scenario import Pps

NAME = "sim:bench"
_INPUTS = ("Va", "Vb", "Vc", "Ia", "Ib", "Ic")
_RANGE_V = 5.0
_BLOCK_S = 0.1
_PULSE = Pps(volts=3)
Wire = Callable[[Floats], Floats]
"""Gives the volts of each generator output at some times."""


@dataclass(frozen=True)
class AdcErrors:
    """The defaults are those of the scenario `bench`."""

    gains: tuple[float, ...] = (1.012, 0.991, 1.004)
    offsets: tuple[float, ...] = (0.008, -0.005, 0.012)
    skews_s: tuple[float, ...] = (0.0, 30e-6, 60e-6)
    clock_ppm: float = 40.0
    bits: int = 16
    noise_rms: float = 2 * 10 ** (-70 / 20)


WITH_CURRENTS = AdcErrors(
    gains=(*AdcErrors.gains, 0.985, 1.007, 1.016),
    offsets=(*AdcErrors.offsets, -0.011, 0.003, 0.007),
    skews_s=(*AdcErrors.skews_s, 90e-6, 120e-6, 150e-6),
)
"""The same converter, with three more inputs for current probes."""


class BenchAdc:
    due: tuple[int, ...] = ()

    def __init__(
        self,
        errors: AdcErrors | None = None,
        sample_rate: float = 6400.0,
        seed: int = 0,
        currents: Sequence[str] = (),
        has_pps: bool = False,
    ) -> None:
        """With a PPS, it has a date too, and `wire` gives its input at seconds from that."""
        self._has_pps = has_pps
        self._errors = errors or (WITH_CURRENTS if currents and not is_none(currents) else AdcErrors())
        self._sample_rate, self._seed = sample_rate, seed
        self._names = _INPUTS[: len(self._errors.gains)]
        self._chosen = choose_inputs(self._names, Wanted(self._names[:3], currents))
        self._step = 2 * _RANGE_V / 2**self._errors.bits
        self.feed((0.0,), 0.0, (0.0,))

    def feed(self, rms: Sequence[float], frequency: float, angles: Sequence[float]) -> None:
        """One value for each generator output. The last output drives all remaining inputs."""
        peaks, turns = math.sqrt(2) * np.array(rms), np.radians(angles)
        self.wire: Wire = lambda times: peaks * np.cos(2 * np.pi * frequency * times[:, None] + turns)

    @property
    def now(self) -> float:
        return self._index / (self._sample_rate * (1 + self._errors.clock_ppm * 1e-6))

    def open(self) -> DeviceInfo:
        self._index, self._noise = 0, np.random.default_rng(self._seed)
        rails = (-_RANGE_V, _RANGE_V - self._step)
        channels = tuple(
            Channel(self._names[at], rails=rails, role=role, phase=phase) for at, role, phase in self._chosen
        )
        channels += (Channel("PPS", role=Role.PPS),) * self._has_pps
        start_ns = time.time_ns() // 10**9 * 10**9 if self._has_pps else None
        return DeviceInfo(NAME, self._sample_rate, channels, paced=False, start_utc_ns=start_ns)

    def read(self) -> Block:
        errors, indices = self._errors, np.arange(self._index, self._index + round(_BLOCK_S * self._sample_rate))
        times = indices / (self._sample_rate * (1 + errors.clock_ppm * 1e-6))
        outputs = self.wire((times + np.array(errors.skews_s)[:, None]).ravel())
        inputs = np.arange(len(errors.skews_s))
        volts = outputs.reshape(len(inputs), len(times), -1)[inputs, :, np.minimum(inputs % 3, outputs.shape[1] - 1)].T
        volts = volts * errors.gains + errors.offsets + errors.noise_rms * self._noise.standard_normal(volts.shape)
        volts = volts[:, [each.column for each in self._chosen]]
        if self._has_pps:
            pulses = pulse_train(_PULSE, self._sample_rate, times)
            volts = np.column_stack([volts, pulses + errors.noise_rms * self._noise.standard_normal(len(times))])
        self._index += len(indices)
        return Block(
            int(indices[0]),
            np.clip(np.rint(volts / self._step) * self._step, -_RANGE_V, _RANGE_V - self._step),
        )

    def close(self) -> None:
        pass
