"""Numbers and events as people read them, in the terminal and in the window."""

import collections
import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo
from pmu_app.measurement.alarms.events import DEPARTURES, UNITS, Event
from pmu_app.measurement.modulation import Modulation
from pmu_app.quantities.catalogue import limitable_columns
from pmu_app.quantities.inputs import unit_among
from pmu_app.quantities.quantity import Column

UNKNOWN = "---"
_NAMES = {"rocof": "ROCOF", "rvc": "rapid change"}
_PREFIXES = {
    **dict.fromkeys(("V", "A"), (("k", 1e3),)),
    **dict.fromkeys(("W", "var", "VA", "Wh"), (("M", 1e6), ("k", 1e3))),
}


def number(value: float | None, decimals: int, unit: str = "", sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:{sign}z.{decimals}f} {unit}".rstrip()


def amount(value: float | None, unit: str = "V", scale_of: float | None = None) -> str:
    return amount_within(value, math.nan, unit, scale_of).value


class Units(NamedTuple):
    voltage: str = "V"
    current: str = "A"

    @classmethod
    def of(cls, info: DeviceInfo) -> "Units":
        return cls(info.unit, info.measured[-1].unit)


_USUAL_UNITS = Units()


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


def amount_within(value: float | None, bound: float, unit: str = "V", scale_of: float | None = None) -> Figure:
    """Up to five digits of `scale_of`, so that a changing value keeps its unit and its decimals."""
    size = abs(scale_of or value or 1.0)
    if value is None or not math.isfinite(value) or not math.isfinite(size):
        return Figure(UNKNOWN, "")
    unit, factor = prefixed(unit, size)
    decimals = min(max(4 - math.floor(math.log10(size * factor)), 0), 12)
    return number_within(value * factor, bound * factor, decimals, unit)


def prefixed(unit: str, size: float | None) -> tuple[str, float]:
    """The unit that suits values of this size, and the factor to it."""
    for prefix, least in _PREFIXES.get(unit, ()):
        if (size or 0) >= 10 * least:
            return prefix + unit, 1 / least
    return unit, 1.0


def value_of(column: Column, value: float | None, scale_of: float | None = None) -> str:
    """With the decimals of its quantity, or else as an amount of the size `scale_of`."""
    decimals = column.quantity.decimals
    return amount(value, column.unit, scale_of) if decimals is None else number(value, decimals, column.unit)


def tone(percent: float, hertz: float) -> str:
    return f"{percent:.2f} % at {hertz:.1f} Hz"


def modulation(found: Modulation) -> str:
    if found.kind == "phase":
        return f"phase modulation of ±{math.degrees(found.percent / 100):.2f}° at {found.frequency:.1f} Hz"
    return f"{found.kind} modulation of ±{found.percent:.2f} % at {found.frequency:.1f} Hz"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "open"
    return f"{seconds * 1e3:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"


def utc(nanoseconds: int | None) -> str:
    if nanoseconds is None:
        return ""
    return str(np.datetime_as_string(np.datetime64((nanoseconds + 500) // 1000, "us"), timezone="UTC"))


def utc_to_the_millisecond(nanoseconds: int | None) -> str:
    return utc(nanoseconds)[:23].replace("T", " ")


def utc_to_the_second(seconds: float) -> str:
    return utc(round(seconds * 1e9))[:19].replace("T", " ")


def long_duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return duration(seconds)


def extreme(event: Event, units: Units = _USUAL_UNITS) -> str:
    if event.extreme is None:
        return ""
    if event.limited:
        # A later release may have stored a quantity that this one lacks.
        column = _limited_column(event.limited)
        return (
            value_of(column._replace(unit=unit_among(column.unit, *units)), event.extreme)
            if column
            else f"{event.extreme:.5g}"
        )
    if event.kind == "swing":
        return f"{event.extreme:z.1f} % damping at {event.frequency:.2f} Hz"
    if event.frequency is not None:
        return tone(event.extreme, event.frequency)
    if event.extreme_pu is None:
        return number(event.extreme, 3 if UNITS[event.kind] == "Hz" else 2, UNITS[event.kind])
    nominal = event.extreme / event.extreme_pu if event.extreme_pu else None
    level = f"{amount(event.extreme, units.voltage, nominal)} ({event.extreme_pu * 100:.1f} %)"
    if event.steady_change_pu is not None:
        level += f", of which {100 * event.steady_change_pu:+z.1f} % stays"
    return level + f", the largest of {event.count}" * ((event.count or 1) > 1)


def event_name(event: Event) -> str:
    if event.limited and (column := _limited_column(event.limited)):
        return f"{event.kind.partition('-')[0]} {column.label}"
    return _NAMES.get(event.kind, event.kind)


@functools.cache
def _limited_column(key: str) -> Column | None:
    return limitable_columns().get(key)


def count_kinds(events: Iterable[Event]) -> str:
    """The rarest first, because it would be the easiest to miss."""
    counts = sorted(collections.Counter(map(event_name, events)).items(), key=lambda pair: pair[1])
    return ", ".join(name if count == 1 else f"{name} ×{count}" for name, count in counts)


def current_in(event: Event, unit: str = "A") -> str:
    if event.current_rms is None:
        return ""
    rms, peak, before = (
        briefly(value, unit) for value in (event.current_rms, event.current_peak, event.current_before)
    )
    return f"{before} before, " * (event.current_before is not None) + f"up to {rms} RMS and {peak} peak"


def briefly(value: float | None, unit: str) -> str:
    """To three digits, or to whole units."""
    unit, factor = prefixed(unit, value)
    size = (value or 0.0) * factor
    return number(value and size, min(max(2 - math.floor(math.log10(size or 1)), 0), 6), unit)


def start_of(event: Event) -> str:
    """The time of day, or else the seconds from the first sample."""
    return f"{event.start:.3f} s" if event.utc_ns is None else f"{utc_to_the_millisecond(event.utc_ns)[11:]} UTC"


def describe_event(event: Event, units: Units = _USUAL_UNITS, if_open: str = "still open", start: str = "") -> str:
    start = start or f"{event.start:.3f} s"
    phases = f"{' on' * (event.kind != 'fault')} {event.phases}" * bool(event.phases)
    parts = [f"{event_name(event)}{phases} from {start}"]
    parts.append(if_open if event.end is None else f"for {duration(event.duration)}")
    if event.extreme is not None:
        parts.append(f"{'by' if event.kind in DEPARTURES else 'to'} {extreme(event, units)}")
    if current := current_in(event, units.current):
        parts.append(f"current {current}")
    if event.cause:
        parts.append(f"cause {event.cause}")
    return ", ".join(parts)


def describe_rate(info: DeviceInfo) -> str:
    return f"{info.sample_rate:.7g} {'S/s' if info.has_samples else 'reports a second'}"


def delay(seconds: float) -> str:
    """It is negative where the PMU's clock is ahead of this computer's."""
    return UNKNOWN if math.isnan(seconds) else "-" * (seconds < 0) + long_duration(abs(seconds))


def describe_channels(info: DeviceInfo) -> str:
    parts = []
    if info.voltages:
        kind = {1: "one phase", 2: "two phases", 3: "three phases"}.get(len(info.voltages), "several points")
        kind = "positive sequence" if info.is_positive_sequence else kind
        names = ", ".join(channel.name for channel in info.voltages)
        parts.append(f"{names} ({kind}{', line-to-line' if info.line_to_line else ''})")
    if info.currents:
        names = ", ".join(channel.name for channel in info.currents)
        parts.append(f"{names} (current{'s' * (len(info.currents) > 1)}{'' if info.voltages else ' alone'})")
    return " and ".join(parts)
