"""What a chart needs of the record or the history that it shows."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from drivers.device import DeviceInfo
from pmu_app.measurement.nominal import Nominal
from pmu_app.results.trend_store import Trend


class Mark(NamedTuple):
    kind: str
    label: str
    start: float
    end: float


class Timeline(Protocol):
    info: DeviceInfo
    nominal: Nominal
    is_dated: bool
    """Its times are seconds since 1970. If not, they count from the first sample."""

    @property
    def start_s(self) -> float: ...

    @property
    def end_s(self) -> float: ...

    @property
    def read_s(self) -> float: ...

    @property
    def trigger_s(self) -> float | None: ...

    @property
    def shortest_span_s(self) -> float: ...

    def marks(self, start: float, end: float, pixel_s: float) -> Iterable[Mark]:
        """The events that reach into this stretch, in order of start."""

    def on_sample(self, time: float) -> float: ...


class Series(Protocol):
    names: tuple[str, ...]

    def between(self, start: float, end: float, most_points: int) -> Trend: ...


class Shifted:
    """A series on another time axis. The function gives what is added to its own times."""

    def __init__(self, series: Series, shift_s: Callable[[], float]) -> None:
        self.names, self._series, self._shift_s = series.names, series, shift_s

    def between(self, start: float, end: float, most_points: int) -> Trend:
        shift_s = self._shift_s()
        trend = self._series.between(start - shift_s, end - shift_s, most_points)
        return trend._replace(times=trend.times + shift_s)
