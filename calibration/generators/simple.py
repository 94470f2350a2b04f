"""The generators that need no connection: an operator, and a simulated one."""

from collections.abc import Callable

from calibration.generators.generator import Ask, Generator, Sine
from drivers.simulated.bench import BenchAdc


class ManualGenerator(Generator):
    name = "a generator set by hand"
    is_manual = True
    alignment_uncertainty_s = 5e-6

    def __init__(self, outputs: int, max_rms: float, ask: Ask, tell: Callable[[str], None]) -> None:
        super().__init__(outputs, max_rms)
        self._ask, self._tell = ask, tell
        self._is_on = False

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        first = "" if self._is_on else "Set the generator's load to High-Z and its offset to 0 V. "
        angles = f", with its outputs at {', '.join(f'{angle:g}°' for angle in self.angles)}" * (self.outputs > 1)
        self._is_on = True
        self._ask(f"{first}Set a sine of {rms:.4g} V RMS at {frequency:g} Hz{angles}, and turn the output on.")
        return Sine(rms, frequency)

    def _turn_off(self) -> None:
        if self._is_on:
            self._tell("Turn the generator's output off.")


class SimulatedGenerator(Generator):
    name = "an exact simulated generator"
    rms_uncertainty = frequency_uncertainty_ppm = offset_uncertainty_v = alignment_uncertainty_s = settling_s = 0.0

    def __init__(self, outputs: int, max_rms: float, adc: BenchAdc) -> None:
        super().__init__(outputs, max_rms)
        self._adc = adc

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        self._adc.feed((rms,) * self.outputs, frequency, self.angles)
        return Sine(rms, frequency)

    def _turn_off(self) -> None:
        self._adc.feed((0.0,), 0.0, (0.0,))
