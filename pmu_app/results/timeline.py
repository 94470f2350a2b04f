"""What a chart needs of the record or the history that it shows."""

from collections.abc import Iterable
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
    start_s: float
    end_s: float
    read_s: float
    is_dated: bool
    """Its times are seconds since 1970. If not, they count from the first sample."""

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
