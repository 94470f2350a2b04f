"""The signals in which swings are sought, and how several of them are put on one even grid of time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.quantity import Column

QUANTITIES = {
    "frequency": ("frequency",),
    "angle": ("angle_difference",),
    "v1_rms": ("v1_rms", "va_fundamental"),
    "p": ("p", "pa", "pb", "pc"),
}
"""Each is the first of these columns that a source has."""
TITLES = {"frequency": "frequency", "angle": "angle", "v1_rms": "voltage", "p": "power"}
_HIGHEST_RATE = 61.0


def swing_columns(info: DeviceInfo) -> dict[str, Column]:
    """By their quantities, as far as the source has them."""
    known = {column.key: column for column in columns_of(info)}
    return {name: known[key] for name, keys in QUANTITIES.items() for key in reversed(keys) if key in known}


def swing_values(column: Column, keys: Sequence[str], rows: Floats) -> Floats:
    """That signal's values, from rows whose columns are `keys`."""
    values = rows[:, keys.index(column.key)].astype(float)
    if column.key == "v1_rms" and "v2_rms" in keys:
        # In ACB rotation, the negative sequence is the one that carries the voltage.
        values = np.maximum(values, rows[:, keys.index("v2_rms")])
    return unwrapped(values) if column.unit == "°" else values


class Stretch(NamedTuple):
    start_s: float
    rate: float
    values: Floats
    """(n, signals), with NaN for what is lost or flagged."""

    @property
    def times(self) -> Floats:
        return self.start_s + np.arange(len(self.values)) / self.rate

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.values) / self.rate


def unwrapped(degrees: Floats) -> Floats:
    """Across its gaps too."""
    whole, is_known = degrees.astype(float), np.isfinite(degrees)
    whole[is_known] = np.unwrap(whole[is_known], period=360)
    return whole


def on_one_grid(signals: Sequence[tuple[Floats, Floats]]) -> Stretch:
    """From each one's times and values. The grid is that of the slowest, and reaches as far as any of them."""
    steps = [_step_of(times) for times, _ in signals]
    if not (known := [(step, times) for step, (times, _) in zip(steps, signals, strict=True) if step]):
        return Stretch(0.0, _HIGHEST_RATE, np.empty((0, len(signals))))
    step, times = max(known, key=lambda each: round(each[0], 5))
    step *= math.ceil(1 / step / _HIGHEST_RATE)
    first, last = min(own[0] for _, own in known), max(own[-1] for _, own in known)
    numbers = np.arange(math.ceil((first - times[0]) / step - 0.01), math.floor((last - times[0]) / step + 0.01) + 1)
    grid, values = times[0] + numbers * step, np.full((len(numbers), len(signals)), np.nan)
    for column, own_step, (own_times, own) in zip(values.T, steps, signals, strict=True):
        if own_step:
            after = own_times.searchsorted(grid).clip(1, len(own_times) - 1)
            width = own_times[after] - own_times[after - 1]
            share = (grid - own_times[after - 1]) / np.maximum(width, 1e-9)
            between = np.where((width < 1.5 * own_step) & (share > 0) & (share < 1), share, np.nan)
            mixed = own[after - 1] + between * (own[after] - own[after - 1])
            is_on_one = np.minimum(np.abs(share), np.abs(1 - share)) * width < 0.02 * own_step
            column[:] = np.where(is_on_one, own[after - (share < 0.5)], mixed)
    return Stretch(float(grid[0]), 1 / step, values)


def _step_of(times: Floats) -> float:
    """The mean of the usual steps, or 0."""
    if len(steps := np.diff(times)) == 0:
        return 0.0
    usual = np.sort(steps)[len(steps) // 2]
    return float(steps[np.abs(steps - usual) <= 0.3 * usual].mean())
