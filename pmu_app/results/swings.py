"""The modes in a stretch of trends, as the command, the viewer and the window show them."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from drivers.errors import InputError
from pmu_app.measurement.modes.find import Pause, check_length, find_modes
from pmu_app.measurement.modes.mode import Found, Mode
from pmu_app.measurement.modes.signals import Stretch, on_one_grid, swing_columns, swing_values
from pmu_app.quantities.quantity import Column
from pmu_app.results import formatting
from pmu_app.results.timeline import Series, Shifted

HEADER = ("Frequency", "Damping", "Amplitude", "Strongest in", "Kind", "Stretch")
COLUMNS = (
    "frequency", "frequency_bound", "damping", "damping_bound", "amplitude", "amplitude_bound", "kind", "start", "end",
)  # fmt: skip
"""The fields of a mode that its table and its JSON begin with."""
NOTHING_FOUND = "No mode stands out of the noise in this stretch."
_ALL_ROWS = 10**8


class NoLongerWhole(InputError):
    """Of a stretch that a live trend has merged."""


class Signal(NamedTuple):
    """One quantity of one point."""

    name: str
    place: int
    """Of its point."""
    column: Column
    series: Series
    factor: float = 1.0

    def between(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Its times and values, with NaN for those that are flagged."""
        times, low, high = self.series.between(start, end, _ALL_ROWS)
        if low is not high:
            raise NoLongerWhole("The reports of that stretch are no longer kept. Take a later or a shorter one.")
        rows = slice(*times.searchsorted([start - 1e-6, end + 1e-6]))
        return times[rows], swing_values(self.column, self.series.names, self.factor * low[rows].astype(float))


class PointSeries(NamedTuple):
    name: str
    info: DeviceInfo
    series_of: Callable[[str], Series]
    shift_s: Callable[[], float] = float
    """What is added to its own times."""
    factor_of: Callable[[Column], float] = lambda column: 1.0


def signals_of(points: Sequence[PointSeries]) -> dict[str, list[Signal]]:
    """By their quantities, for the points that have them."""
    found: dict[str, list[Signal]] = {}
    for place, (name, info, series_of, shift_s, factor_of) in enumerate(points):
        for quantity, column in swing_columns(info).items():
            series = Shifted(series_of(column.key), shift_s)
            found.setdefault(quantity, []).append(Signal(name or column.name, place, column, series, factor_of(column)))
    return found


class Swings(NamedTuple):
    signals: Sequence[Signal]
    stretch: Stretch
    found: Found

    @classmethod
    def between(cls, signals: Sequence[Signal], start: float, end: float, pause: Pause = lambda: None) -> "Swings":
        check_length(end - start)
        parts = []
        for signal in signals:
            pause()
            parts.append(signal.between(start, end))
        stretch = on_one_grid(parts)
        return cls(signals, stretch, find_modes(stretch.values, stretch.rate, stretch.start_s, pause))

    @property
    def title(self) -> str:
        column, stretch = self.signals[0].column, self.stretch
        good = np.isfinite(stretch.values).mean()
        share = f", of which {math.floor(100 * good)} % are good" * bool(good < 1)
        return (
            f"{column.label} from {stretch.start_s:.2f} to {stretch.end_s:.2f} s, {stretch.values.size} values{share}"
        )

    def strongest(self, mode: Mode) -> Signal:
        return self.signals[int(np.nanargmax(np.abs(mode.shape)))]

    def rows(self) -> list[list[str]]:
        """Under `HEADER`."""
        return [self._row(mode) for mode in self.found.modes]

    def _row(self, mode: Mode) -> list[str]:
        signal, kind = self.strongest(mode), str(mode.kind)
        if kind == "ringdown":
            kind = (
                "unsteady" if abs(mode.damping) < mode.damping_bound else "growing" if mode.damping < 0 else "ring-down"
            )
        at_end = mode.final_amplitude > 1.5 * mode.amplitude
        size, bound = (
            (mode.final_amplitude, mode.final_amplitude_bound) if at_end else (mode.amplitude, mode.amplitude_bound)
        )
        return [
            _within(mode.frequency, mode.frequency_bound, 4, "Hz"),
            _within(mode.damping, mode.damping_bound, 2, "%"),
            _within(size, bound, 3 - math.floor(math.log10(size)), signal.column.unit) + " at the end" * at_end,
            signal.name if len(self.signals) > 1 or signal.name != signal.column.name else "the only point",
            kind,
            f"{mode.start:.1f} to {mode.end:.1f} s",
        ]

    def describe_shape(self, mode: Mode) -> str:
        parts = (
            f"{signal.name} {abs(value):.2f} at {math.degrees(cmath.phase(value)):z.0f}°"
            + f" (± {max(bound, 0.01):.2f})" * bool(bound)
            for signal, value, bound in zip(self.signals, mode.shape, mode.shape_bound, strict=True)
            if cmath.isfinite(value)
        )
        return ", ".join(parts)

    def as_json(self) -> dict[str, Any]:
        return {
            "modes": [self._as_json(mode) for mode in self.found.modes],
            "start": self.stretch.start_s,
            "end": self.stretch.end_s,
            "signals": [each.name for each in self.signals],
            "notes": self.found.notes,
        }

    def _as_json(self, mode: Mode) -> dict[str, Any]:
        shape = [
            {"signal": signal.name, "magnitude": abs(value), "angle": math.degrees(cmath.phase(value)), "bound": bound}
            for signal, value, bound in zip(self.signals, mode.shape.tolist(), mode.shape_bound.tolist(), strict=True)
            if cmath.isfinite(value)
        ]
        unit, names = self.strongest(mode).column.unit, (*COLUMNS, "final_amplitude", "final_amplitude_bound")
        return {name: getattr(mode, name) for name in names} | {"unit": unit, "shape": shape}


def _within(value: float, bound: float, decimals: int, unit: str) -> str:
    return " ".join((*formatting.number_within(value, bound, max(decimals, 0)), unit))
