"""Date-times in the cells of a table, to the nanosecond."""

import functools
import math
import re
from datetime import date

import numpy as np

from drivers.device import Floats

_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
DATE = re.compile(_DATE, re.ASCII)
DATE_TIME = re.compile(
    rf"(?:({_DATE})[T_, ]+|0 days )?(?:(\d{{1,2}}):)?(\d{{1,2}}):(\d\d)(?:[.,:](\d+))? ?([AaPp][Mm])?"
    r" ?(Z|UTC|[-+]\d\d:?(?:\d\d)?)?",
    re.ASCII,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_NS = 86_400 * 10**9
_ISO = re.compile(rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?( ?(?:Z|UTC|[-+]\d\d:?\d\d))?")
_WHOLE_SECONDS = len("2026-01-31T12:00:00")


class DateTimeReader:
    """Gives seconds from the first cell that it reads. Without a certain date it counts midnights."""

    def __init__(self) -> None:
        self.start_utc_ns: int | None = None
        self.unclear_date = ""
        self.has_time_zone = False
        self._first: int | None = None
        self._previous = 0

    def seconds(self, text: str) -> float:
        # A spreadsheet shows midnight as a bare date.
        match = DATE_TIME.fullmatch(text.strip() + " 00:00:00" * bool(DATE.fullmatch(text.strip())))
        if not match:
            return math.nan
        day_text, hour_text, minute, second, fraction, half_day, zone = match.groups()
        hour = int(hour_text or 0)
        if half_day:
            hour = hour % 12 + (12 if half_day.lower() == "pm" else 0)
        minutes = hour * 60 + int(minute)
        if zone and zone[0] in "+-":
            minutes -= int(f"{zone[0]}1") * (int(zone[1:3]) * 60 + int(zone[3:].lstrip(":") or 0))
        moment = (minutes * 60 + int(second)) * 10**9 + int((fraction or "").ljust(9, "0")[:9])
        day = _day_number(day_text) if day_text else None
        if self._first is None:
            self.has_time_zone = bool(zone)
            self.unclear_date = day_text if day_text and day is None else ""
            self.start_utc_ns = None if day is None else moment + day * _DAY_NS
            self._first = self._previous = self.start_utc_ns or moment
        if self.start_utc_ns is not None and day is not None:
            moment += day * _DAY_NS
        else:
            period = _DAY_NS if hour_text else _DAY_NS // 24
            moment += round((self._previous - moment) / period) * period
        self._previous = moment
        return (moment - self._first) / 1e9

    def all_seconds(self, cells: np.ndarray) -> Floats | None:
        """The fast way, for bytes that are all of ISO 8601 and of one time zone. Else None."""
        match = _ISO.fullmatch(cells[0])
        if not match or self.start_utc_ns is None or not np.strings.endswith(cells, zone := match[1] or b"").all():
            return None
        cells = cells.copy()
        codes, rows, ends = (
            cells.view(np.uint8).reshape(len(cells), -1),
            np.arange(len(cells)),
            np.strings.str_len(cells),
        )
        for back in range(1, len(zone) + 1):
            codes[rows, ends - back] = 0
        fractions = codes[:, _WHOLE_SECONDS + 1 :]
        # NumPy would also take a bare year, and another time zone.
        if not codes[:, _WHOLE_SECONDS - 1].all() or not ((fractions - ord("0") < 10) | (fractions == 0)).all():
            return None
        if not np.isin(codes[:, _WHOLE_SECONDS], (0, ord("."))).all() or (codes[:, :2] != codes[0, :2]).any():
            return None
        try:
            # `astype` crashes the process on a bad date in a long array.
            moments = np.array(cells.tolist(), "datetime64[ns]").view(np.int64)
        except ValueError:
            return None
        self.seconds(match[0].decode())
        found: Floats = (moments - moments[0] + (self._previous - self.start_utc_ns)) / 1e9
        return found


@functools.lru_cache(maxsize=16)
def _day_number(text: str) -> int | None:
    """Days since 1970, or None where day and month could be either way round."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(r"[A-Za-z]{3}", text):
        month = _MONTHS.index(name[0].lower()) + 1 if name[0].lower() in _MONTHS else 0
        orders = {(int(numbers[1]), month, int(numbers[0]))}
    else:
        first, second, third = map(int, numbers)
        orders = {(first, second, third)} if len(numbers[0]) == 4 else {(third, second, first)}
        if len(numbers[0]) < 4 and "." not in text:
            orders.add((third, first, second))
    days = []
    for year, month, day in orders:
        try:
            days.append((date(year + 2000 * (year < 100), month, day) - date(1970, 1, 1)).days)
        except ValueError:
            continue
    return days[0] if len(days) == 1 and 0 < days[0] < 80_000 else None
