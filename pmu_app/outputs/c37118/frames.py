"""The frames of IEEE C37.118: version 1 of 2005, which every concentrator reads, and version 2 of 2011."""

import cmath
import math
import struct
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.c37118.frames import SHORTEST_FRAME, SYNC, Kind, checksum

TIME_BASE = 1_000_000
_MISSING = -0x8000
_CURRENT = 1
DO_NOT_USE = 0xC000
# A phasor's component in CFG-3, by the letter or digit after its V or I.
_COMPONENTS = {"0": 0, "1": 1, "2": 2, "A": 4, "B": 5, "C": 6}
_IS_CURRENT = 8


class Stamp(NamedTuple):
    utc_ns: int
    time_quality: int
    """With the bits of a leap second."""


class Frame(NamedTuple):
    kind: Kind
    id_code: int
    stamp: Stamp
    payload: bytes
    payload_of_2011: bytes = b""
    """Of a data frame, whose STAT has bits that version 1 must keep zero."""

    def encoded(self, version: int) -> bytes:
        kind, id_code, stamp, payload, of_2011 = self
        payload = of_2011 if of_2011 and version > 1 else payload
        seconds, fraction = divmod((stamp.utc_ns + 500) // 1000, TIME_BASE)
        head = struct.pack(
            ">BBHHII", SYNC, kind << 4 | version, SHORTEST_FRAME + len(payload), id_code,
            seconds % 2**32, stamp.time_quality << 24 | fraction,
        )  # fmt: skip
        return head + payload + checksum(head + payload)


class Method(NamedTuple):
    """What only CFG-3 announces."""

    service_class: str
    window_s: float
    group_delay_s: float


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


def configuration(layouts: Sequence[Layout], change_count: int) -> bytes:
    """The payload of CFG-1 or CFG-2."""

    def name(text: str) -> bytes:
        return text.encode("ascii", "replace")[:16].ljust(16)

    pmus = (part for layout in layouts for part in [
        name(layout.station),
        struct.pack(">H", layout.id_code),
        _channels(layout, name),
        struct.pack(">I", layout.volts_per_bit_e5) * len(layout.phasor_names),
        struct.pack(">I", _CURRENT << 24 | layout.amperes_per_bit_e5) * len(layout.current_names),
        _digital_masks(layout),
        _tail(layout, change_count),
    ])  # fmt: skip
    return b"".join([struct.pack(">IH", TIME_BASE, len(layouts)), *pmus, struct.pack(">h", layouts[0].data_rate)])


def configuration_3(layouts: Sequence[Layout], change_count: int, methods: Sequence[Method]) -> bytes:
    """It always fits one frame. The place is unknown, which is sent as infinity."""

    def name(text: str) -> bytes:
        return bytes([len(data := text.encode())]) + data

    def scales(layout: Layout, names: Sequence[str], kind: int, step_e5: int) -> bytes:
        step = 1.0 if layout.is_float else step_e5 * 1e-5
        return b"".join(struct.pack(">HBBff", 0, kind | _COMPONENTS.get(each[1:2], 4), 0, step, 0) for each in names)

    pmus = (part for layout, method in zip(layouts, methods, strict=True) for part in [
        name(layout.station),
        struct.pack(">H", layout.id_code),
        uuid.uuid5(uuid.NAMESPACE_OID, f"desktop-pmu {layout.station} {layout.id_code}").bytes,
        _channels(layout, name),
        scales(layout, layout.phasor_names, 0, layout.volts_per_bit_e5),
        scales(layout, layout.current_names, _IS_CURRENT, layout.amperes_per_bit_e5),
        _digital_masks(layout),
        struct.pack(">fffcii", *[math.inf] * 3, method.service_class.encode(), *(round(s * 1e6) for s in method[1:])),
        _tail(layout, change_count),
    ])  # fmt: skip
    return b"".join([struct.pack(">HIH", 0, TIME_BASE, len(layouts)), *pmus, struct.pack(">h", layouts[0].data_rate)])


def _channels(layout: Layout, name: Callable[[str], bytes]) -> bytes:
    phasors = layout.phasor_names + layout.current_names
    counts = struct.pack(">HHHH", 0b1110 * layout.is_float | layout.is_polar, len(phasors), 0, 1)
    return counts + b"".join(map(name, [*phasors, *[*layout.digital_names, *[""] * 16][:16]]))


def _digital_masks(layout: Layout) -> bytes:
    return struct.pack(">HH", 0, sum(1 << bit for bit, name in enumerate(layout.digital_names) if name))


def _tail(layout: Layout, change_count: int) -> bytes:
    return struct.pack(">HH", layout.nominal_frequency == 50, change_count % 2**16)


def data(
    layout: Layout,
    stat: int,
    phasors: Sequence[tuple[float, float]],
    frequency: float,
    rocof: float,
    digital: int,
) -> bytes:
    """The payload. `phasors` are (RMS, degrees). A value that its integer cannot hold is sent as absent.

    If it is a phasor, the frame is also marked as not to be used, because many readers take that code for a number.
    """
    values: list[float] = []
    for rms, degrees in phasors:
        turned = cmath.rect(rms, math.radians(degrees)) if math.isfinite(rms + degrees) else complex(math.nan, math.nan)
        values += (rms, math.radians(degrees)) if layout.is_polar else (turned.real, turned.imag)
    if layout.is_float:
        values = [value if abs(value) < 3e38 else math.nan for value in (*values, frequency, rocof)]
        body = struct.pack(f">{len(values)}f", *values)
    else:
        voltages = len(layout.phasor_names)
        steps = [layout.volts_per_bit_e5] * voltages + [layout.amperes_per_bit_e5] * len(layout.current_names)
        scales = [scale for step in steps for scale in (1e5 / step, 1e4 if layout.is_polar else 1e5 / step)]
        scaled = [value * scale for value, scale in zip(values, scales, strict=True)]
        scaled += [(frequency - layout.nominal_frequency) * 1e3, rocof * 100]
        if any(abs(value) > 0x7FFF for value in scaled[: len(values)]):
            stat |= DO_NOT_USE
        for at in range(2 * voltages, len(values), 2):
            # In polar form, only both parts together mean that a phasor is absent.
            if not all(abs(value) <= 0x7FFF for value in scaled[at : at + 2]):
                scaled[at : at + 2] = math.nan, math.nan
        body = struct.pack(f">{len(scaled)}h", *(round(v) if abs(v) <= 0x7FFF else _MISSING for v in scaled))
    return struct.pack(">H", stat) + body + struct.pack(">H", digital)
