"""Reads CFG-1, CFG-2 and CFG-3."""

import math
import struct
from typing import Any, NamedTuple

from drivers.c37118.frames import HEAD, LONGEST_FRAME, SHORTEST_FRAME, Kind
from drivers.errors import InputError
from drivers.plain_text import plain_text

LARGEST_CONFIGURATION = 1 << 20
"""Bytes, in all pieces of a CFG-3."""
POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
_LAST_PIECE = 0xFFFF
_COMPONENTS = ("0", "1", "2", "", "A", "B", "C", "")


class BadConfiguration(InputError):
    pass


class PhasorChannel(NamedTuple):
    name: str
    is_current: bool
    scale: float
    """From what is sent to volts or amperes."""
    component: str = ""
    lead: float = 0.0
    """Radians, which are taken off the angle that is sent."""


class Pmu(NamedTuple):
    station: str
    id_code: int
    format: int
    phasors: tuple[PhasorChannel, ...]
    analog_count: int
    digital_names: tuple[str, ...]
    nominal_frequency: float
    offset: int
    """Of its STAT in a data frame."""

    @property
    def name(self) -> str:
        return self.station or f"PMU {self.id_code}"

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Bytes: of its phasors, of its frequency and ROCOF, and of its analog values."""
        phasors, frequency, analog = (
            4 if self.format & bit else 2 for bit in (FLOAT_PHASORS, FLOAT_FREQUENCY, FLOAT_ANALOGS)
        )
        return 2 * phasors * len(self.phasors), 2 * frequency, analog * self.analog_count

    @property
    def end(self) -> int:
        return self.offset + 2 + sum(self.sizes) + len(self.digital_names) // 8


class Configuration(NamedTuple):
    id_code: int
    time_base: int
    pmus: tuple[Pmu, ...]
    rate: float
    """Frames a second."""

    @property
    def frame_size(self) -> int:
        return self.pmus[-1].end + 2


class ConfigurationReader:
    """For one stream. It joins the pieces of a CFG-3."""

    def __init__(self) -> None:
        self._pieces, self._count = b"", 0

    def read(self, frame: bytes) -> Configuration | None:
        """None while pieces are missing. Raises BadConfiguration."""
        _, kind_and_version, _, id_code, _, _ = HEAD.unpack_from(frame)
        body, is_third = frame[HEAD.size : -2], kind_and_version >> 4 == Kind.CFG3
        if kind_and_version & 0xF > 2:
            raise BadConfiguration(
                f"It has version {kind_and_version & 0xF} of C37.118. Set it to that of 2005 or 2011."
            )
        if is_third:
            number, body = int.from_bytes(body[:2]), body[2:]
            if number <= 1:
                self._pieces, self._count = b"", 0
            elif not self._count or number not in (self._count + 1, _LAST_PIECE):
                self._count = 0
                raise BadConfiguration("A piece of its CFG-3 is missing.")
            self._pieces, self._count = self._pieces + body, self._count + 1
            if len(self._pieces) > LARGEST_CONFIGURATION:
                self._pieces, self._count = b"", 0
                raise BadConfiguration(f"Its CFG-3 has over {LARGEST_CONFIGURATION >> 20} MB, which is the limit.")
            if 0 < number < _LAST_PIECE:
                return None
            body, self._pieces, self._count = self._pieces, b"", 0
        try:
            return _Body(body, is_third).configuration(id_code)
        except struct.error:
            raise BadConfiguration("Its configuration is shorter than its own counts say.") from None


class _Body:
    def __init__(self, data: bytes, is_third: bool) -> None:
        self._data, self._place, self._is_third = data, 0, is_third

    def configuration(self, id_code: int) -> Configuration:
        time_base, count = self._take("IH")
        pmus: list[Pmu] = []
        for _ in range(count):
            pmus.append(self._pmu(pmus[-1].end if pmus else SHORTEST_FRAME - 2))
        (rate,) = self._take("h")
        if self._place != len(self._data):
            raise BadConfiguration("Its configuration is longer than its own counts say.")
        if not (pmus and rate and time_base & 0xFFFFFF):
            raise BadConfiguration("Its configuration has no PMU, no rate or no time base.")
        if pmus[-1].end + 2 > LONGEST_FRAME:
            raise BadConfiguration(f"Its data frames would have over {LONGEST_FRAME} bytes, which is the limit.")
        return Configuration(id_code, time_base & 0xFFFFFF, tuple(pmus), float(rate) if rate > 0 else -1 / rate)

    def _pmu(self, offset: int) -> Pmu:
        station = self._name()
        id_code, form, phasors, analogs, digitals = self._take("H16xHHHH" if self._is_third else "HHHHH")
        names = [self._name() for _ in range(phasors + analogs + 16 * digitals)]
        channels = tuple(self._phasor(name or f"phasor {at}", form) for at, name in enumerate(names[:phasors], 1))
        # The scales of the analog values, the digital masks, and in CFG-3 the place, the class and the delays.
        self._take(f"{(8 if self._is_third else 4) * analogs + 4 * digitals + 21 * self._is_third}x")
        nominal, _ = self._take("HH")
        digital_names = tuple(names[phasors + analogs :])
        return Pmu(station, id_code, form, channels, analogs, digital_names, 50.0 if nominal & 1 else 60.0, offset)

    def _phasor(self, name: str, form: int) -> PhasorChannel:
        if not self._is_third:
            (unit,) = self._take("I")
            return PhasorChannel(name, bool(unit >> 24), 1.0 if form & FLOAT_PHASORS else (unit & 0xFFFFFF) * 1e-5)
        kind, scale, lead = self._take("2xBxff")
        if not math.isfinite(scale + lead):
            raise BadConfiguration(f"Its CFG-3 has no number for the scale of {name}.")
        return PhasorChannel(name, bool(kind & 8), scale, _COMPONENTS[kind & 7], lead)

    def _name(self) -> str:
        (data,) = self._take(f"{self._take('B')[0] if self._is_third else 16}s")
        try:
            return plain_text(data.partition(b"\0")[0].decode())
        except UnicodeDecodeError:
            return plain_text(data.partition(b"\0")[0].decode("cp1252", "replace"))

    def _take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(f">{layout}", self._data, self._place)
        self._place += struct.calcsize(f">{layout}")
        return values
