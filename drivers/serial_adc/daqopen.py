"""The DaqOpen firmware for the Arduino Due.

Its frames have no length and no checksum, so one is believed only when its values fit 12 bits and
the next frame's header follows it at once, with the next number.
"""

import math
import struct
from collections.abc import Sequence

import numpy as np

from drivers.captures.interpret.named import choose_inputs
from drivers.choice import Chosen, Wanted
from drivers.device import Block, Role
from drivers.errors import InputError
from drivers.serial_adc.wire_format import StreamLayout, WireFormat

PINS = tuple(f"A{number}" for number in range(12))
DEFAULT_RATE = 10_000.0
_CONVERSIONS_A_SECOND = 2_000_000
_BUFFER_WORDS = (1000, 20_000)
_FRAME_S = 0.025
_SETTLING_FRAMES = 10
_HEADER = struct.Struct("<2sI")
_SYNC = b"\xff\xff"


def _mask_bit(pin: str) -> int:
    number = PINS.index(pin)
    return 7 - number if number < 8 else number + 2


def choose_pins(wanted: Wanted, differential: bool) -> list[Chosen]:
    """In differential mode, A0 and A1 are one input, and so on."""
    chosen = choose_inputs(PINS, wanted)
    if differential and not wanted.voltages:
        taken = {each.column // 2 for each in chosen if each.role is not Role.VOLTAGE}
        free = [pin for at, pin in enumerate(PINS) if _mask_bit(pin) % 2 == 0 and at // 2 not in taken]
        chosen = choose_inputs(PINS, wanted._replace(voltages=free[:3]))
    pairs = [each.column // 2 for each in chosen]
    if differential and (shared := next((pair for pair in pairs if pairs.count(pair) > 1), None)) is not None:
        raise InputError(
            f"In differential mode, A{2 * shared} and A{2 * shared + 1} are one pair. Name one pin of each, "
            "as in --channels A1,A3,A5."
        )
    return chosen


class DaqOpenFormat(WireFormat):
    stop_command = b"STOP\n"

    def __init__(self, pins: Sequence[str], sample_rate: float | None, differential: bool) -> None:
        """The columns of the blocks are in the order of `pins`, whatever order the board sends."""
        count = len(pins)
        wanted = sample_rate or DEFAULT_RATE
        prescaler = round(_CONVERSIONS_A_SECOND / (wanted * count)) - 1
        # The board ignores a setting that is out of range, and keeps its old one, without a word.
        if not 1 <= prescaler <= 255:
            lowest, highest = (_CONVERSIONS_A_SECOND / (divider * count) for divider in (256, 2))
            raise InputError(
                f"With {count} channel(s), a DaqOpen Due samples at {math.ceil(lowest)} to {highest:.0f} S/s, "
                f"not {wanted:g}. Change --sample-rate."
            )
        rate = _CONVERSIONS_A_SECOND / ((prescaler + 1) * count)
        self._rows = min(max(round(rate * _FRAME_S), math.ceil(_BUFFER_WORDS[0] / count)), _BUFFER_WORDS[1] // count)
        sent_order = sorted(pins, key=_mask_bit)
        self._columns = [sent_order.index(pin) for pin in pins]
        self._frame_bytes = _HEADER.size + 2 * count * self._rows
        skews = tuple(column / (count * rate) for column in self._columns)
        self.stream = StreamLayout(tuple(pins), skews, 0, rate, 12, latency_s=self._rows / rate)
        # The firmware takes one command for each buffer that it fills, so the buffer shrinks first and it slows last.
        commands = (
            f"SETDMABUFFERSIZE {count * self._rows}",
            "STOP",
            f"SETMODE {int(differential)}",
            "SETOFFSET 0",
            "SETGAIN 1",
            f"SETCHANNEL {sum(1 << _mask_bit(pin) for pin in pins)}",
            f"SETPRESCAL {prescaler}",
            "START",
        )
        self.start_commands = tuple(f"{command}\n".encode() for command in commands)
        self._held = b""
        self._frames = 0
        self._number = 0

    def feed(self, data: bytes) -> list[Block]:
        held, at, blocks = self._held + data, 0, []
        while (found := held.find(_SYNC, at)) >= 0 and len(held) - (at := found) >= self._frame_bytes + _HEADER.size:
            number = _HEADER.unpack_from(held, at)[1]
            if _HEADER.unpack_from(held, at + self._frame_bytes) != (_SYNC, (number + 1) % 2**32):
                at += 1
                continue
            words = np.frombuffer(held, "<u2", self._rows * len(self._columns), at + _HEADER.size)
            at += self._frame_bytes
            self._number += (number - self._number + 2**31) % 2**32 - 2**31
            self._frames += 1
            if self._frames > _SETTLING_FRAMES and words.max() < 4096:
                blocks.append(
                    Block(
                        self._number * self._rows,
                        words.reshape(self._rows, -1)[:, self._columns].astype(float),
                    )
                )
        self._held = held[at:] if found >= 0 else held[max(at, len(held) - 1) :]
        return blocks
