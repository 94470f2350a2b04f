"""Keeps a point's last seconds in full, and its last minutes thinned, for the watch for swings."""

import collections
import math
from collections.abc import Sequence

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.measurement.modes.signals import swing_columns, swing_values, unwrapped
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.rows import Rows
from pmu_app.quantities.selection import Selection

WINDOW_S, SLOW_WINDOW_S, AMBIENT_WINDOW_S = 30.0, 60.0, 600.0


class LastMinutes:
    def __init__(self, info: DeviceInfo) -> None:
        self.columns = swing_columns(info)
        others = [column for column in columns_of(info) if column.key == "v2_rms"]
        self.selection = Selection(info, [*self.columns.values(), *others])
        self._recent: dict[str, tuple[Floats, Floats]] = dict.fromkeys(self.columns, (np.empty(0), np.empty(0)))
        self._thinned = {name: collections.deque[tuple[Floats, Floats]]() for name in self.columns}
        self._thinned_until = dict.fromkeys(self._thinned, -math.inf)

    def keep(self, rows: Sequence[tuple[str, Rows]], time: float) -> None:
        joined = [
            (meter, Rows.empty().followed_by(*(it for name, it in rows if name == meter)))
            for meter in self.selection.by_meter
        ]
        for meter, good, _ in self.selection.of((meter, own) for meter, own in joined if len(own.times)):
            keys, table = [each.key for each in self.selection.by_meter[meter]], good.values.astype(np.float32)
            for name in (name for name, column in self.columns.items() if column.quantity.meter == meter):
                times, values = self._recent[name]
                new = swing_values(self.columns[name], keys, table)
                self._recent[name] = np.concatenate([times, good.times]), np.concatenate([values, new])
        for name, kept in self._thinned.items():
            self._thin(name, time)
            self._recent[name] = self._between(name, time - SLOW_WINDOW_S - 1, math.inf)
            while kept and kept[0][0][-1] < time - AMBIENT_WINDOW_S - 1:
                kept.popleft()

    def _thin(self, name: str, time: float) -> None:
        """The ambient estimate needs minutes, but only the means of about ten in a second."""
        times, values = self.signal(name, self._thinned_until[name], time)
        if len(times) > 1:
            step = float(np.sort(times[1:] - times[:-1])[len(times) // 2 - 1])
            size = max(int(0.1 / step + 0.01), 1)
            times, values = (each[: len(each) // size * size].reshape(-1, size) for each in (times, values))
            if len(times):
                is_whole = times[:, -1] - times[:, 0] < size * step
                self._thinned[name].append((times.mean(axis=1), np.where(is_whole, values.mean(axis=1), np.nan)))
                self._thinned_until[name] = times[-1, -1] + step / 2

    def signal(self, name: str, start: float, end: float) -> tuple[Floats, Floats]:
        """One quantity's times and values, with NaN for those that are flagged."""
        times, values = self._between(name, start, end)
        return times, unwrapped(values) if name == "angle" else values

    def _between(self, name: str, start: float, end: float) -> tuple[Floats, Floats]:
        times, values = self._recent[name]
        rows = slice(times.searchsorted(start - 1e-6), times.searchsorted(end - 1e-6))
        return times[rows], values[rows]

    def thinned(self, name: str) -> tuple[Floats, Floats]:
        """One quantity's times and values of the last minutes."""
        times, values = (np.concatenate([np.empty(0), *(part[at] for part in self._thinned[name])]) for at in range(2))
        return times, unwrapped(values) if name == "angle" else values
