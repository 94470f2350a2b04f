"""The user's limits on any quantity. They watch the meters' rows, and heed each quantity's flag rule."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.measurement.alarms.events import LIMIT_SIDES, EventBook
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.quantity import Column
from pmu_app.quantities.rows import IF_CLIPPED, NEVER, Rows
from pmu_app.quantities.selection import Selection
from pmu_app.settings.model import QuantityLimit

_HYSTERESIS_SHARE, _HYSTERESIS_HZ = 0.02, 0.05
# Flagged values pause a delay. After so long without a value that counts, it starts again.
_LONGEST_PAUSE_S = 1.5


class _Side:
    """One side of a limit. The event starts at the crossing, once the value has stayed beyond it for the delay."""

    def __init__(self, info: DeviceInfo, book: EventBook, limit: QuantityLimit, column: Column, is_high: bool) -> None:
        self.kind, self.meter = f"{LIMIT_SIDES[is_high]}-{column.key}", column.quantity.meter
        if is_high and column.quantity.flag_rule is IF_CLIPPED:
            # The true value is higher still than a clipped one.
            column = column._replace(quantity=dataclasses.replace(column.quantity, flag_rule=NEVER))
        self.selection = Selection(info, [column])
        self._book, self._sign, self._delay_s = book, 1 if is_high else -1, limit.delay_s
        self._level = (limit.above if is_high else limit.below) or 0.0
        usual = _HYSTERESIS_HZ if column.key == "frequency" else _HYSTERESIS_SHARE * abs(self._level)
        self._hysteresis = usual if limit.hysteresis is None else limit.hysteresis
        self._since = self._last = math.nan
        self._worst = book.open[self.kind].extreme if self.kind in book.open else None

    def watch(self, times: Floats, values: Floats) -> None:
        book, kind, excess = self._book, self.kind, self._sign * (values - self._level)
        if kind not in book.open and math.isnan(self._since) and not (excess > 0).any():
            return
        is_known = np.isfinite(values)
        for time, value, over in zip(*(each[is_known].tolist() for each in (times, values, excess)), strict=True):
            if kind not in book.open and (over <= 0 or not time - self._last <= _LONGEST_PAUSE_S):
                self._since, self._worst = time if over > 0 else math.nan, None
            self._last = time
            if over > 0:
                self._since = time if math.isnan(self._since) else self._since
                self._worst = value if self._worst is None or self._sign * (value - self._worst) > 0 else self._worst
                if kind in book.open:
                    book.amend(kind, extreme=self._worst)
                elif time - self._since >= self._delay_s - 1e-9:
                    book.begin(kind, self._since, extreme=self._worst)
            elif kind in book.open and over <= -self._hysteresis:
                book.end(kind, time)
                self._since, self._worst = math.nan, None


class QuantityLimits:
    def __init__(self, info: DeviceInfo, book: EventBook, warn: Callable[[str], None]) -> None:
        self._info, self._book, self._warn = info, book, warn
        self._limits: Sequence[QuantityLimit] = ()
        self._sides: list[_Side] = []

    def follow(self, limits: Sequence[QuantityLimit], now_s: float) -> None:
        """An event whose limit has been removed ends now."""
        if limits == self._limits:
            return
        self._limits, self._sides = limits, []
        columns = {column.key: column for column in columns_of(self._info)}
        for limit in limits:
            if limit.quantity not in columns:
                self._warn(f"The limit on {limit.quantity} is not watched, because this source has no such quantity.")
                continue
            sides = [is_high for is_high, level in enumerate((limit.below, limit.above)) if level is not None]
            self._sides += [
                _Side(self._info, self._book, limit, columns[limit.quantity], bool(is_high)) for is_high in sides
            ]
        for event in list(self._book.open.values()):
            if event.limited and event.kind not in (side.kind for side in self._sides):
                self._book.end(event.kind, now_s)

    @property
    def meters(self) -> set[str]:
        return {side.meter for side in self._sides}

    def watch(self, metered: Sequence[tuple[str, Rows]]) -> None:
        for side in self._sides:
            for _, rows in side.selection.for_statistics(metered):
                side.watch(rows.times, rows.values[:, 0])
