"""Numbers and events as people read them, in the terminal and in the window."""

import collections
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo
from pmu_app.measurement.alarms.events import UNITS, Event

UNKNOWN = "---"


def number(value: float | None, decimals: int, unit: str = "", sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:{sign}z.{decimals}f} {unit}".rstrip()


def voltage(value: float | None, unit: str = "V", scale_of: float | None = None) -> str:
    return voltage_within(value, math.nan, unit, scale_of).value


class Figure(NamedTuple):
    value: str
    bound: str
    """Empty if none is known."""


def number_within(value: float | None, bound: float, decimals: int, unit: str = "", sign: str = "") -> Figure:
    """At most `decimals`, and none past the bound's first digit, or its second after a 1. The bound is rounded up."""
    if value is None or not math.isfinite(value + bound):
        return Figure(number(value, decimals, unit, sign), "")
    if bound > 0:
        decimals = min(decimals, math.ceil(-math.log10(bound / 2) - 1e-9))
    steps = max(math.ceil(bound * 10.0**decimals - 1e-9), 1)
    shown = max(decimals, 0)
    return Figure(number(round(value, decimals), shown, unit, sign), f"± {number(steps / 10.0**decimals, shown)}")


def voltage_within(value: float | None, bound: float, unit: str = "V", scale_of: float | None = None) -> Figure:
    """Up to five digits of `scale_of`, so that a changing value keeps its unit and its decimals."""
    size = abs(scale_of or value or 1.0)
    if value is None or not math.isfinite(value) or not math.isfinite(size):
        return Figure(UNKNOWN, "")
    if unit == "V" and size >= 1e4:
        value, bound, size, unit = value / 1e3, bound / 1e3, size / 1e3, "kV"
    return number_within(value, bound, min(max(4 - math.floor(math.log10(size)), 0), 12), unit)


def tone(percent: float, hertz: float) -> str:
    return f"{percent:.2f} % at {hertz:.1f} Hz"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "open"
    return f"{seconds * 1e3:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"


def utc(nanoseconds: int | None) -> str:
    if nanoseconds is None:
        return ""
    return str(np.datetime_as_string(np.datetime64((nanoseconds + 500) // 1000, "us"), timezone="UTC"))


def extreme(event: Event, unit: str = "V") -> str:
    if event.extreme is None:
        return ""
    if event.frequency is not None:
        return tone(event.extreme, event.frequency)
    if event.extreme_pu is None:
        return number(event.extreme, 3 if UNITS[event.kind] == "Hz" else 2, UNITS[event.kind])
    nominal = event.extreme / event.extreme_pu if event.extreme_pu else None
    return f"{voltage(event.extreme, unit, nominal)} ({event.extreme_pu * 100:.1f} %)"


def event_name(event: Event) -> str:
    return "ROCOF" if event.kind == "rocof" else event.kind


def count_kinds(events: Iterable[Event]) -> str:
    """The rarest first, because it would be the easiest to miss."""
    counts = sorted(collections.Counter(map(event_name, events)).items(), key=lambda pair: pair[1])
    return ", ".join(name if count == 1 else f"{name} ×{count}" for name, count in counts)


def describe_event(event: Event, unit: str = "V", if_open: str = "still open") -> str:
    parts = [f"{event_name(event)}{f' on {event.phases}' if event.phases else ''} from {event.start:.3f} s"]
    parts.append(if_open if event.end is None else f"for {duration(event.duration)}")
    if event.extreme is not None:
        parts.append(f"to {extreme(event, unit)}")
    return ", ".join(parts)


def phase_names(info: DeviceInfo) -> list[str]:
    return (["Vab", "Vbc", "Vca"] if info.line_to_line else ["Va", "Vb", "Vc"])[: len(info.phases)]


def describe_channels(info: DeviceInfo) -> str:
    kind = {1: "one phase", 2: "two phases", 3: "three phases"}[len(info.phases)]
    names = ", ".join(channel.name for channel in info.phases)
    return f"{names} ({kind}{', line-to-line' if info.line_to_line else ''})"
