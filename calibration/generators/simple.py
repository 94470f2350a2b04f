"""The generators that need no connection: an operator, and a simulated one."""

import contextlib
import math
from collections.abc import Callable

from calibration.generators.generator import Ask, Generator, Sine
from drivers.simulated.bench import BenchAdc, Wire

TURN_OFF = "Turn the generator's output off."
# As a real one does, it begins on no sample and on no report.
_STARTS_AFTER_S = 0.01371


class ManualGenerator(Generator):
    name = "a generator set by hand"
    is_manual = True
    alignment_uncertainty_s = 5e-6

    def __init__(self, outputs: int, max_rms: float, ask: Ask, tell: Callable[[str], None]) -> None:
        super().__init__(outputs, max_rms)
        self._ask, self._tell = ask, tell
        self._wanted: Sine | None = None

    def ask_to_mend(self, problem: str) -> bool:
        if self._wanted:
            self._instruct(f"{problem} ", self._wanted)
        return self._wanted is not None

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        first = "" if self._wanted else "Set the generator's load to High-Z and its offset to 0 V. "
        self._wanted = Sine(rms, frequency)
        self._instruct(first, self._wanted)
        return self._wanted

    def _instruct(self, before: str, sine: Sine, after: str = "") -> str:
        angles = f", with its outputs at {', '.join(f'{angle:g}°' for angle in self.angles)}" * (self.outputs > 1)
        wanted = f"Set a sine of {sine.rms:.4g} V RMS at {sine.frequency:g} Hz{angles}"
        return self._ask(f"{before}{wanted}, and turn the output on.{after}")

    def _turn_off(self) -> None:
        if self._wanted:
            self._tell(TURN_OFF)


class RehearsedGenerator(ManualGenerator):
    """It asks as for a real one, and a simulated one then follows."""

    name = "a simulated generator, in a rehearsal"

    def __init__(self, outputs: int, max_rms: float, ask: Ask, tell: Callable[[str], None], adc: BenchAdc) -> None:
        super().__init__(outputs, max_rms, ask, tell)
        self._adc = adc

    def _instruct(self, before: str, sine: Sine, after: str = "") -> str:
        self._adc.feed((sine.rms,) * self.outputs, sine.frequency, self.angles)
        answer = super()._instruct(before, sine, " In this rehearsal it is done. To try a mistake, type a voltage.")
        with contextlib.suppress(ValueError):
            if 0 <= (rms := float(answer.replace(",", "."))) < 1e6:
                self._adc.feed((rms,) * self.outputs, sine.frequency, self.angles)
        return answer


class SimulatedGenerator(Generator):
    name = "an exact simulated generator"
    rms_uncertainty = frequency_uncertainty_ppm = offset_uncertainty_v = alignment_uncertainty_s = settling_s = 0.0
    highest_tone = math.inf

    def __init__(self, outputs: int, max_rms: float, adc: BenchAdc) -> None:
        super().__init__(outputs, max_rms)
        self._adc = adc

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        self._adc.feed((rms,) * self.outputs, frequency, self.angles)
        return Sine(rms, frequency)

    def _play(self, wire: Wire, seconds: float) -> None:
        start = self._adc.now + _STARTS_AFTER_S
        self._adc.wire = lambda times: wire(times - start)

    def _turn_off(self) -> None:
        self._adc.feed((0.0,), 0.0, (0.0,))
