"""A serial port with an ADC board on it."""

import contextlib
import errno
import math
import sys
import threading
import time
from typing import Any

import serial

from drivers.captures.interpret.named import choose_inputs
from drivers.choice import Wanted
from drivers.device import NO_RAILS, Block, Channel, DeviceInfo
from drivers.errors import DeviceError, InputError
from drivers.serial_adc import daqopen
from drivers.serial_adc.binary import BinaryFormat
from drivers.serial_adc.options import SerialOptions
from drivers.serial_adc.text import TextFormat
from drivers.serial_adc.usb_identity import UsbIdentity
from drivers.serial_adc.wire_format import StreamLayout, WireFormat

# Opening the port resets many boards, which then spend seconds in their boot loader.
FIRST_DATA_S = 6.0
_BOOTING_S, _PROBATION_S = 0.4, 0.1
_READ_S = 0.01
_READ_BYTES = 1 << 16
_BLOCK_S = 0.01
# Lines of text differ in length, and a read must not wait for bytes beyond the wanted sample.
_SHORTEST_LINE_SHARE = 0.8
_BITS_A_BYTE = 10
# Of the reference sketch. Its frames do not say whether they have passed that filter.
_FILTER_DELAY_S = 0.005
_PORT_ERRORS: tuple[type[Exception], ...] = (serial.SerialException, OSError, ValueError)
if sys.platform != "win32":
    import termios

    _PORT_ERRORS += (termios.error,)


class SerialBoard:
    def __init__(self, port: str, sample_rate: float | None, options: SerialOptions, wanted: Wanted) -> None:
        if not port.strip():
            raise InputError("serial: needs a port, as in serial:COM3. `pmu devices` lists them.")
        self._port_name, self._name = port, f"serial:{port}"
        self._given_rate, self._options, self._wanted = sample_rate, options, wanted
        self._port: Any = None
        self._held: list[Block] = []
        self._first_names: tuple[str, ...] = ()
        self._identity: UsbIdentity | None = None
        self._pins = daqopen.choose_pins(wanted, options.differential) if options.protocol == "daqopen" else []
        self._format = self._new_format()

    def connect(self, stop: threading.Event) -> DeviceInfo:
        self._format = self._new_format()
        if not (port_name := self._identity.port_name() if self._identity else self._port_name):
            raise InputError("No port has its USB identity. Plug it in again.")
        try:
            self._port = serial.Serial(
                port_name, self._options.baud, timeout=_READ_S, write_timeout=0.3, exclusive=True
            )
            if sys.platform == "win32":
                self._port.set_buffer_size(rx_size=1 << 20)
            for command in self._format.start_commands:
                self._port.write(command)
        except _PORT_ERRORS as error:
            raise InputError(f"Cannot open {self._name}: {_why_not(error)}") from error
        self._received = 0
        if self._await_samples(stop, 0.0 if self._identity else _PROBATION_S) and self._format.stream:
            self._identity = self._identity or UsbIdentity(port_name)
            return self._describe(self._format.stream)
        if not self._received:
            raise InputError(f"{self._name} sends nothing. Check the port, and that the board's firmware is running.")
        raise InputError(
            f"{self._name} sent {self._received} bytes, but no samples in the {self._options.protocol} protocol at "
            f"{self._options.baud} baud. Check --protocol and --baud."
        )

    def read(self, wanted: int | None = None) -> list[Block]:
        count = min(wanted or math.inf, _BLOCK_S * self._rate)
        size = max(1, int(_SHORTEST_LINE_SHARE * count * self._bytes_a_sample))
        blocks, self._held = self._held + self._read_blocks(size), []
        return [block._replace(samples=block.samples[:, self._columns]) for block in blocks]

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(*_PORT_ERRORS):
                port.write(self._format.stop_command)
            with contextlib.suppress(*_PORT_ERRORS):
                port.close()

    def _await_samples(self, stop: threading.Event, probation_s: float) -> bool:
        """What comes before a silence is from before the reset that opening the port has caused."""
        began = heard_at = time.monotonic()
        flowing_since = math.inf
        while not stop.is_set() and (now := time.monotonic()) < began + FIRST_DATA_S:
            if now - heard_at > _BOOTING_S:
                self._format, flowing_since, heard_at = self._new_format(), math.inf, now
            received, self._held = self._received, self._read_blocks()
            heard_at = now if self._received > received else heard_at
            flowing_since = min(flowing_since, now) if self._held else flowing_since
            if self._held and now - flowing_since >= probation_s:
                return True
        return False

    def _new_format(self) -> WireFormat:
        if self._options.protocol == "daqopen":
            pins = [daqopen.PINS[each.column] for each in self._pins]
            return daqopen.DaqOpenFormat(pins, self._given_rate, self._options.differential)
        return BinaryFormat() if self._options.protocol == "binary" else TextFormat()

    def _read_blocks(self, size: int = _READ_BYTES) -> list[Block]:
        """A read that ends by its size, not by its timeout, tells when the bytes came."""
        try:
            data = self._port.read(size)
            while len(data) < _READ_BYTES and (waiting := self._port.in_waiting):
                data += self._port.read(waiting)
        except _PORT_ERRORS as error:
            raise DeviceError("The port has gone: the board may have been unplugged.") from error
        self._received += len(data)
        return self._format.feed(data)

    def _describe(self, stream: StreamLayout) -> DeviceInfo:
        options, notes, warnings = self._options, [], []
        rate = stream.sample_rate or self._given_rate
        if rate is None:
            raise InputError(f"The text from {self._name} does not say its sample rate. Give --sample-rate.")
        if self._given_rate and abs(rate / self._given_rate - 1) > 1e-6:
            notes.append(f"The board samples at {rate:.8g} S/s, not the {self._given_rate:g} given. That rate is used.")
        if (needed := stream.bytes_a_sample * rate * _BITS_A_BYTE) > options.baud:
            warnings.append(
                f"{rate:g} S/s need about {needed:.0f} baud, so {options.baud} baud cannot carry the data. Raise the "
                "baud rate or lower the sample rate. A board with native USB is not limited by it."
            )
        self._rate, self._bytes_a_sample = rate, stream.bytes_a_sample or 2 * len(stream.names)
        if self._wanted.pps and not stream.is_counted:
            warnings.append(
                "The lines have no sequence number, so a lost one shifts the time unseen until the next pulse. "
                "Print a counter in each line."
            )
        if options.protocol == "daqopen":
            chosen = [each._replace(column=at) for at, each in enumerate(self._pins)]
        else:
            chosen = choose_inputs(stream.names, self._wanted)
        self._columns, self._first_names = [each.column for each in chosen], self._first_names or stream.names
        if stream.names != self._first_names:
            warnings.append(
                f"The board now sends {', '.join(stream.names)}, and no longer {', '.join(self._first_names)}. "
                "Check that the measured ones have kept their places."
            )
        if len(stream.names) > len(self._columns) and not self._wanted.voltages:
            notes.append(
                f"The board sends {', '.join(stream.names)}. The first three are used: --channels chooses others, "
                "and --currents names currents."
            )
        bits = options.adc_bits or stream.bits
        zero = options.offset_counts if options.offset_counts is not None else 2 ** (bits - 1) if bits else 0
        gain = options.volts_per_count
        if stream.is_whole and not bits:
            notes.append(
                "The board seems to send counts. " + "They are shown as volts unless they are scaled. " * (gain == 1)
                + "Set serial.adc_bits, such as 10 for an Uno, or slight clipping goes unseen."
            )  # fmt: skip
        channels = tuple(
            Channel(
                stream.names[at], "counts" if bits and gain == 1 else "V", stream.skews_s[at],
                (0, 2**bits - 1) if bits else NO_RAILS, gain, -zero * gain, role=role, phase=phase,
            )
            for at, role, phase in chosen
        )  # fmt: skip
        floor = 2 * gain if bits else 0.0
        hidden_s = stream.frame_bytes * _BITS_A_BYTE / options.baud + _FILTER_DELAY_S if stream.frame_bytes else 0.0
        return DeviceInfo(
            self._name, rate, channels, noise_floor=floor, current_floor=floor,
            notes=tuple(notes), warnings=tuple(warnings), latency_s=stream.latency_s, may_alias=True,
            hidden_latency_s=hidden_s,
        )  # fmt: skip


def _why_not(error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return "there is no such port. `pmu devices` lists them."
    # Windows calls a port that is in use "access denied".
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return "it is busy in another program. Close that program, such as a serial monitor."
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied. Join the port's group (sudo usermod -aG dialout $USER), and log in again."
    return f"{text.rstrip('.')}. Check that it is a serial port, and that it supports the baud rate."
