"""The frames of IEEE C37.118.2, in their 2005 form (version 1), which every concentrator reads."""

import binascii
import cmath
import enum
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

TIME_BASE = 1_000_000
SYNC = 0xAA
SHORTEST_FRAME = 16
_MISSING = -0x8000
_CURRENT = 1
_NAN = float("nan")


class Kind(enum.IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4


class Stamp(NamedTuple):
    utc_ns: int
    time_quality: int


@dataclass(frozen=True)
class Layout:
    """What a configuration frame announces."""

    id_code: int
    station: str
    phasor_names: tuple[str, ...]
    digital_names: tuple[str, ...]
    is_float: bool
    is_polar: bool
    volts_per_bit_e5: int
    """For integer phasors, in units of 10 µV."""
    nominal_frequency: int
    data_rate: int
    """Frames a second, or minus the seconds between frames."""
    current_names: tuple[str, ...] = ()
    """These phasors follow the voltages."""
    amperes_per_bit_e5: int = 1


def checksum(data: bytes) -> bytes:
    return struct.pack(">H", binascii.crc_hqx(data, 0xFFFF))


def frame(kind: Kind, id_code: int, stamp: Stamp, payload: bytes) -> bytes:
    seconds, fraction = divmod((stamp.utc_ns + 500) // 1000, TIME_BASE)
    head = struct.pack(
        ">BBHHII", SYNC, kind << 4 | 1, SHORTEST_FRAME + len(payload), id_code,
        seconds % 2**32, stamp.time_quality << 24 | fraction,
    )  # fmt: skip
    return head + payload + checksum(head + payload)


def configuration(kind: Kind, layout: Layout, change_count: int, stamp: Stamp) -> bytes:
    def name(text: str) -> bytes:
        return text.encode("ascii", "replace")[:16].ljust(16)

    phasors = len(layout.phasor_names) + len(layout.current_names)
    payload = b"".join([
        struct.pack(">IH", TIME_BASE, 1),
        name(layout.station),
        struct.pack(">HHHHH", layout.id_code, 0b1110 * layout.is_float | layout.is_polar, phasors, 0, 1),
        *map(name, layout.phasor_names + layout.current_names),
        *map(name, [*layout.digital_names, *[""] * 16][:16]),
        struct.pack(">I", layout.volts_per_bit_e5) * len(layout.phasor_names),
        struct.pack(">I", _CURRENT << 24 | layout.amperes_per_bit_e5) * len(layout.current_names),
        struct.pack(">HH", 0, (1 << len(layout.digital_names)) - 1),
        struct.pack(">HHh", layout.nominal_frequency == 50, change_count % 2**16, layout.data_rate),
    ])  # fmt: skip
    return frame(kind, layout.id_code, stamp, payload)


def data(
    layout: Layout,
    stamp: Stamp,
    stat: int,
    phasors: Sequence[tuple[float, float]],
    frequency: float,
    rocof: float,
    digital: int,
) -> bytes:
    """`phasors` are (RMS, degrees). A value that its integer cannot hold is sent as absent.

    That makes the frame invalid, unless it is a current: a fault must not cost a concentrator the voltages.
    """
    values: list[float] = []
    for rms, degrees in phasors:
        turned = cmath.rect(rms, math.radians(degrees)) if math.isfinite(rms + degrees) else complex(_NAN, _NAN)
        values += (rms, math.radians(degrees)) if layout.is_polar else (turned.real, turned.imag)
    if layout.is_float:
        values = [value if abs(value) < 3e38 else _NAN for value in (*values, frequency, rocof)]
        body = struct.pack(f">{len(values)}f", *values)
    else:
        voltages = len(layout.phasor_names)
        steps = [layout.volts_per_bit_e5] * voltages + [layout.amperes_per_bit_e5] * len(layout.current_names)
        scales = [scale for step in steps for scale in (1e5 / step, 1e4 if layout.is_polar else 1e5 / step)]
        scaled = [value * scale for value, scale in zip(values, scales, strict=True)]
        scaled += [(frequency - layout.nominal_frequency) * 1e3, rocof * 100]
        if any(abs(value) > 0x7FFF for value in scaled[: 2 * voltages] + scaled[-2:]):
            stat |= 0xC000
        for at in range(2 * voltages, len(values), 2):
            # In polar form, only both parts together mean that a phasor is absent.
            if not all(abs(value) <= 0x7FFF for value in scaled[at : at + 2]):
                scaled[at : at + 2] = _NAN, _NAN
        body = struct.pack(f">{len(scaled)}h", *(round(v) if abs(v) <= 0x7FFF else _MISSING for v in scaled))
    return frame(Kind.DATA, layout.id_code, stamp, struct.pack(">H", stat) + body + struct.pack(">H", digital))
