"""The CFG of a COMTRADE record: 1991, 1999, 2013, and what relays make of them."""

import itertools
import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from drivers.captures.files import File
from drivers.captures.record import MOST_CHANNELS, Column
from drivers.captures.text.lines import to_number
from drivers.captures.timeline import MOST_PIECES
from drivers.captures.units import parse_unit
from drivers.device import Transformer
from drivers.errors import InputError
from drivers.timing.quality import stated_error_s

# A clock that is called locked has no stated error. This one alone makes 1 % TVE at 60 Hz.
_LOCKED_WITHIN_S = 26e-6
LARGEST_CFG = 16 << 20

DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_MOST_STATUS_LINES = 100_000
MOST_ROWS = 10**10
_DATE = re.compile(r"(\d{1,4})[/.-](\d{1,2})[/.-](\d{1,4})[, T]+(\d{1,2}):(\d{1,2}):(\d{1,2})(?:[.,:](\d+))?")
_ANY_DATE = re.compile(r"\d[/.-]\d+[/.-]\d|\d:\d+:\d")


class Analog(NamedTuple):
    column: Column
    multiplier: float
    offset: float
    lowest: float
    highest: float


@dataclass
class Config:
    analogs: list[Analog] = field(default_factory=list)
    station: str = ""
    recorder: str = ""
    trigger_s: float = 0.0
    status_names: list[str] = field(default_factory=list)
    is_1991: bool = False
    line_frequency: float = math.nan
    rates: list[tuple[float, int]] = field(default_factory=list)
    """Each rate, with the number of its last sample. Zero means that the timestamps rule."""
    start_ns: int | None = None
    has_time_zone: bool = False
    time_error_s: float = math.inf
    data_type: str = "ASCII"
    tick_s: float = 1e-6
    warnings: list[str] = field(default_factory=list)

    @property
    def status_count(self) -> int:
        return len(self.status_names)


class _Lines:
    def __init__(self, text: str, path: File) -> None:
        numbered = list(enumerate(text.split("\n"), 1))
        # The first line may be blank, because all of its fields may be empty.
        blank_station = len(numbered) > 1 and re.match(r"\s*\d+\s*,\s*\d+\s*A", numbered[1][1], re.I)
        self._lines = [(n, line) for n, line in numbered if line.strip() or (n == 1 and blank_station)][::-1]
        self._path, self._number, self._line = path, 0, ""

    def peek(self) -> str:
        return self._lines[-1][1] if self._lines else ""

    def take(self, what: str) -> list[str]:
        if not self._lines:
            raise InputError(f"{self._path} ends before its {what}. It is cut off: copy it again.")
        self._number, self._line = self._lines.pop()
        return [part.strip(' \t"\x00') for part in self._line.rstrip(", \t").split(",")]

    def error(self, expected: str) -> InputError:
        return InputError(
            f"Line {self._number} of {self._path} should hold {expected}, but reads {self._line[:70]!r}. "
            "Check that it is a COMTRADE CFG file, or export the record again."
        )


def parse_config(text: str, path: File) -> Config:
    lines, config = _Lines(text, path), Config()
    station = lines.take("first line")
    config.is_1991 = not (len(station) >= 3 and re.fullmatch(r"\d{4}", station[-1]) and station[-1] > "1991")
    config.station, config.recorder = [*station, ""][:2]
    counts = re.fullmatch(r"\d* *[A-Z]?,(\d{1,9}) *A(?:,(\d{1,9}) *D)?", ",".join(lines.take("channel counts")), re.I)
    if not counts:
        raise lines.error("the channel counts, such as 7,4A,3D")
    analog_count, status_count = int(counts[1]), int(counts[2] or 0)
    if not 0 < analog_count <= MOST_CHANNELS or status_count > _MOST_STATUS_LINES:
        raise lines.error(f"1 to {MOST_CHANNELS} analog channels, and at most {_MOST_STATUS_LINES} status channels")
    config.analogs = [_parse_analog(lines, number) for number in range(1, analog_count + 1)]
    for number in range(1, status_count + 1):
        config.status_names.append([*lines.take("status channels"), ""][1] or f"status {number}")
    frequency = lines.take("line frequency")
    config.line_frequency = to_number(re.sub(r"(?i)hz", "", frequency[0]))
    if len(frequency) > 2:
        raise lines.error("the line frequency (the channel counts on line 2 may be wrong)")
    config.rates = _parse_rates(lines)
    _parse_ending(lines, config)
    return config


def _parse_analog(lines: _Lines, number: int) -> Analog:
    fields = lines.take("analog channels")
    # A comma in a name shifts the fields. The multiplier is the first number after the unit.
    places = [
        place
        for place in range(5, len(fields))
        if math.isfinite(to_number(fields[place])) and math.isnan(to_number(fields[place - 1]))
    ]
    if not places:
        raise lines.error("an analog channel with its unit and multiplier")
    at = places[0]
    numbers = [*map(to_number, fields[at : at + 7]), *[math.nan] * 7]
    multiplier, offset, skew_us, lowest, highest, primary, secondary = numbers[:7]
    side = fields[at + 7].upper() if len(fields) > at + 7 else ""
    has_decimal_commas = len(fields) > at + 8 and side not in ("P", "S") and fields[-1].upper() in ("P", "S")
    if has_decimal_commas or (len(fields) > at + 1 and fields[at + 1] and not math.isfinite(offset)):
        raise lines.error("numbers with decimal points")
    has_ratio = 0 < primary < math.inf and 0 < secondary < math.inf
    full_scale = abs(multiplier) * (highest - lowest) / 2
    *name, phase, circuit, unit = fields[1:at]
    # "V/kV" gives the units of the secondary and of the primary side.
    sides = sorted(
        (found.factor, text) for text in unit.split("/") if (found := parse_unit(text)) and found.symbol == "V"
    )
    if len(sides) == 2 and sides[0][0] < sides[1][0] and side in ("P", "S"):
        unit, primary = sides[side == "P"][1], primary * sides[1][0] / sides[0][0]
    # One field too many may also be an empty one after the phase.
    if len(name) > 1 and not phase and re.fullmatch(r"(?i)l?[abcgnrst123]{0,2}", name[-1]):
        phase = name.pop()
    column = Column(
        name=",".join(name) or f"channel {number}",
        unit=unit,
        phase=phase,
        circuit=circuit,
        skew_s=skew_us * 1e-6 if abs(skew_us) < 1e5 else 0.0,
        noise_floor=1e-4 * full_scale if abs(multiplier) < 0.1 and full_scale < 1e4 else 0.0,
        transformer=Transformer(primary, secondary, side == "S") if has_ratio else Transformer(),
    )
    return Analog(column, multiplier, offset if math.isfinite(offset) else 0.0, lowest, highest)


def _parse_rates(lines: _Lines) -> list[tuple[float, int]]:
    count = to_number(lines.take("sample rates")[0])
    if not 0 <= count <= MOST_PIECES:
        raise lines.error(f"the number of sample rates, at most {MOST_PIECES}")
    rates: list[tuple[float, int]] = []
    while len(rates) < max(count, 1) and not _ANY_DATE.search(lines.peek()):
        fields = lines.take("sample rates")
        rate, last = to_number(fields[0]), to_number(fields[1]) if len(fields) > 1 else 0.0
        if len(fields) > 2 or not (rate == 0 or 1e-6 <= rate <= 1e10) or not 0 <= last <= MOST_ROWS:
            raise lines.error(f"a sample rate and the number of its last sample, at most {MOST_ROWS:.0e}")
        rates.append((rate, int(last)))
    if len(rates) < count:
        raise lines.error(f"one of {count:g} sample rates, with more to follow")
    if any(later[1] <= earlier[1] for earlier, later in itertools.pairwise(rates)):
        # Some recorders give each rate's own count of samples.
        rates = [(rate, sum(last for _, last in rates[: place + 1])) for place, (rate, _) in enumerate(rates)]
    return rates


def _parse_ending(lines: _Lines, config: Config) -> None:
    start = ",".join(lines.take("start time"))
    start_ns, trigger_ns = (_parse_date(text, config.is_1991) for text in (start, ",".join(lines.take("trigger time"))))
    if start_ns is None:
        config.warnings.append(f"The start time {start[:40]!r} is not a date, so the record is undated.")
    # A recorder whose clock was never set writes 1970.
    elif 3.2e16 < start_ns < 7e18:
        config.start_ns = start_ns
    if start_ns is not None and trigger_ns is not None and abs(trigger_ns - start_ns) < 1e15:
        config.trigger_s = (trigger_ns - start_ns) / 1e9
    config.data_type = lines.take("data file type")[0].upper().replace(" ", "")
    if config.data_type not in DATA_TYPES:
        raise lines.error(f"one of {', '.join(DATA_TYPES)}")
    if re.search(r"\.\d{9}", start):
        config.tick_s = 1e-9
    if lines.peek() and 1e-9 <= (multiplier := to_number(lines.take("time multiplier")[0])) <= 1e9:
        config.tick_s *= multiplier
    zone = re.fullmatch(r"([-+]?)(\d\d?)(?:h(\d\d)?)?", lines.take("time code")[0]) if lines.peek() else None
    if zone and config.start_ns is not None:
        seconds = int(zone[2]) * 3600 + int(zone[3] or 0) * 60
        config.start_ns -= (-seconds if zone[1] == "-" else seconds) * 10**9
        config.has_time_zone = True
        if lines.peek() and re.fullmatch(r"[0-9A-Fa-f]", code := lines.take("time quality")[0]):
            config.time_error_s = stated_error_s(int(code, 16)) if int(code, 16) else _LOCKED_WITHIN_S


def _parse_date(text: str, is_1991: bool) -> int | None:
    match = _DATE.fullmatch(text)
    if match:
        first, second, third, hour, minute, seconds = map(int, match.groups()[:6])
        year = third + (0 if len(match[3]) > 2 else 1900 if third >= 70 else 2000)
        orders = [(year, first, second), (year, second, first)][:: 1 if is_1991 else -1]
        for year, month, day in [(first, second, third)] if len(match[1]) == 4 else orders:
            try:
                moment = datetime(year, month, day, hour, minute, min(seconds, 59), tzinfo=UTC)
            except ValueError:
                continue
            return int(moment.timestamp()) * 10**9 + int((match[7] or "").ljust(9, "0")[:9])
    return None
