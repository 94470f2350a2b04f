"""A function generator under SCPI. Every setting is read back, because some clamp without an error."""

import contextlib
import math

from calibration.generators import replies
from calibration.generators.dialects import DIALECTS, Dialect, Setting, dialect_for
from calibration.generators.generator import Generator, Sine
from calibration.generators.visa import Instrument
from drivers.errors import DeviceError, InputError

_PEAK_TO_PEAK = 2 * math.sqrt(2)


class ScpiGenerator(Generator):
    _dialect: Dialect

    def __init__(self, outputs: int, max_rms: float, resource: str) -> None:
        super().__init__(outputs, max_rms)
        self.name, self._instrument = resource, Instrument(resource)
        self._numbers = range(0)
        """The outputs in use. An instrument that is not a known generator has none, and is sent no command."""

    def _connect(self) -> None:
        identity = self._instrument.open()
        if (known := dialect_for(identity)) is None:
            families = "; ".join(dialect.family for dialect in DIALECTS)
            raise InputError(f"{identity[:80]!r} is not a known generator ({families}). Use --generator manual.")
        self._dialect, self.most_outputs = known, known.outputs
        self._numbers = range(1, min(self.outputs, known.outputs) + 1)
        self.name = " ".join(part.strip() for part in identity.split(",")[:3])

    def _prepare(self) -> None:
        dialect = self._dialect
        if dialect.error_query:
            self._instrument.write("*CLS")
        for number in self._numbers:
            self._send(dialect.output, number, "OFF")
            # Before any amplitude: at a 50 Ω setting, an ADC's input would get twice the voltage.
            self._send(dialect.high_impedance.command, number)
            load = self._instrument.query(dialect.high_impedance.query.format(n=number))
            if not replies.is_high_impedance(replies.field(load, dialect.high_impedance.key)):
                raise DeviceError(f"{self.name} did not set its load to High-Z: it reads back {load[:60]!r}.")
            for command in dialect.setup:
                self._send(command, number)
            self._set(dialect.offset, number, 0.0, 1e-3)

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        dialect = self._dialect
        # Rounded down to the four digits that these generators resolve, so that none rounds up past the limit.
        step = 10.0 ** (math.floor(math.log10(rms * _PEAK_TO_PEAK)) - 3)
        peak_to_peak = math.floor(rms * _PEAK_TO_PEAK / step + 1e-6) * step
        for number in self._numbers:
            self._set(dialect.frequency, number, frequency, 1e-7 * frequency)
            rms = self._set(dialect.peak_to_peak, number, peak_to_peak, 1e-3 * peak_to_peak) / _PEAK_TO_PEAK
            if self.outputs > 1:
                self._send(dialect.phase, number, "0")
        for number in self._numbers:
            self._send(dialect.output, number, "ON")
        if self.outputs > 1:
            self._send(dialect.align, 1)
        # Last, because a reply also proves that the commands before it have been carried out.
        for number in self._numbers:
            if not self._is_on(number):
                raise DeviceError(
                    f"{self.name} did not turn output {number} on. It may be overloaded: check the wiring."
                )
        return Sine(rms, frequency)

    def _turn_off(self) -> None:
        # The second round follows a query that has made a new connection, if the old one was lost.
        for is_last in (False, True):
            for number in self._numbers:
                with contextlib.suppress(DeviceError):
                    self._instrument.write(self._dialect.output.format(n=number, value="OFF"))
            try:
                if not any(self._is_on(number) for number in self._numbers):
                    return
            except DeviceError:
                if is_last:
                    raise
                with contextlib.suppress(DeviceError):
                    self._instrument.query("*IDN?")
        raise DeviceError(f"{self.name} does not turn its output off.")

    def _disconnect(self) -> None:
        self._instrument.close()

    def _is_on(self, number: int) -> bool:
        reply = self._instrument.query(query := self._dialect.output_query.format(n=number))
        if (is_on := replies.is_on(replies.field(reply))) is None:
            raise DeviceError(f"{self.name} answered {query} with {reply[:80]!r}, which is neither on nor off.")
        return is_on

    def _send(self, template: str, number: int, value: str = "") -> None:
        command = template.format(n=number, value=value)
        self._instrument.write(command)
        if self._dialect.error_query:
            reply = self._instrument.query(self._dialect.error_query)
            if replies.number(replies.field(reply)) != 0:
                raise DeviceError(f"{self.name} rejected the command {command}: {reply[:120]}.")

    def _set(self, setting: Setting, number: int, value: float, tolerance: float) -> float:
        self._send(setting.command, number, f"{value:.10g}")
        found = self._instrument.query_number(setting.query.format(n=number), setting.key)
        if not abs(found - value) <= tolerance:
            command = setting.command.format(n=number, value=f"{value:.10g}")
            raise DeviceError(
                f"{self.name} did not take {command}: it reads back {found:g}. That may be outside its range."
            )
        return found
