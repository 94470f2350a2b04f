"""A simulated ADC on a bench: it has errors of its own, and measures whatever is fed to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.device import Block, Channel, DeviceInfo

NAME = "sim:bench"
_RANGE_V = 5.0
_BLOCK_S = 0.1


@dataclass(frozen=True)
class AdcErrors:
    """The defaults are those of the scenario `bench`."""

    gains: tuple[float, ...] = (1.012, 0.991, 1.004)
    offsets: tuple[float, ...] = (0.008, -0.005, 0.012)
    skews_s: tuple[float, ...] = (0.0, 30e-6, 60e-6)
    clock_ppm: float = 40.0
    bits: int = 16
    noise_rms: float = 2 * 10 ** (-70 / 20)


class BenchAdc:
    def __init__(self, errors: AdcErrors | None = None, sample_rate: float = 6400.0, seed: int = 0) -> None:
        self._errors, self._sample_rate, self._seed = errors or AdcErrors(), sample_rate, seed
        self._step = 2 * _RANGE_V / 2**self._errors.bits
        self.feed((0.0,), 0.0, (0.0,))

    def feed(self, rms: Sequence[float], frequency: float, angles: Sequence[float]) -> None:
        """One value for each generator output. The last output drives all remaining inputs."""
        outputs = np.minimum(np.arange(len(self._errors.gains)), len(rms) - 1)
        self._input = (np.array(rms)[outputs], frequency, np.radians(angles)[outputs])

    def open(self) -> DeviceInfo:
        self._index, self._noise = 0, np.random.default_rng(self._seed)
        rails = (-_RANGE_V, _RANGE_V - self._step)
        channels = tuple(Channel(name, rails=rails) for name in ("Va", "Vb", "Vc")[: len(self._errors.gains)])
        return DeviceInfo(NAME, self._sample_rate, channels, paced=False)

    def read(self) -> Block:
        errors, (rms, frequency, angles) = self._errors, self._input
        indices = np.arange(self._index, self._index + round(_BLOCK_S * self._sample_rate))
        times = indices[:, None] / (self._sample_rate * (1 + errors.clock_ppm * 1e-6)) + errors.skews_s
        volts = math.sqrt(2) * rms * np.cos(2 * np.pi * frequency * times + angles) * errors.gains + errors.offsets
        volts += errors.noise_rms * self._noise.standard_normal(volts.shape)
        self._index += len(indices)
        return Block(
            int(indices[0]),
            np.clip(np.rint(volts / self._step) * self._step, -_RANGE_V, _RANGE_V - self._step),
        )

    def close(self) -> None:
        pass
