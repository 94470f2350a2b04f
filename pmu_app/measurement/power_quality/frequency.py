"""The frequency of each 10 s of the clock: the whole cycles within them, over the time that those take."""

import math
from collections.abc import Callable

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.meters.windows import Windows

_TEN_S_NS = 10**10


class CountedFrequency:
    """The first and the last rising zero crossing give the time, and the basic windows count the cycles between."""

    def __init__(
        self, sample_rate: float, clock_ns: Callable[[float], int], scales: Callable[[Floats], Floats]
    ) -> None:
        self._rate, self._clock_ns, self._scales = sample_rate, clock_ns, scales
        self._crossings: dict[int, list[tuple[float, float]]] = {}
        """By the number of the 10 s: the index and the count of cycles at the first and at the last."""

    def take(self, windows: Windows, cycles: int, rising_s: Floats) -> None:
        places = rising_s * self._rate
        edges = places.searchsorted([windows.starts, windows.ends]).T.tolist()
        columns = (each.tolist() for each in windows[:5])
        for (first, stop), start, end, turns, start_ns, end_ns in zip(edges, *columns, strict=True):
            own, number = places[first:stop].tolist(), start_ns // _TEN_S_NS
            has_tick = number != end_ns // _TEN_S_NS
            for place in own if has_tick else own[:1] + own[-1:]:
                crossing = place, turns + cycles * (place - start) / (end - start)
                number = self._clock_ns(place) // _TEN_S_NS if has_tick else number
                kept = self._crossings.setdefault(number, [crossing, crossing])
                kept[1] = max(kept[1], crossing)

    def pop(self, number: int) -> float:
        (first, first_turns), (last, last_turns) = self._crossings.pop(number, [(0.0, 0.0)] * 2)
        if last == first:
            return math.nan
        scale = float(self._scales(np.array([first, last])).mean())
        return round(last_turns - first_turns) * self._rate / (last - first) * scale
