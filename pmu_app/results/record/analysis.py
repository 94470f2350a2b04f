"""An output that keeps all of a full-speed pass, and that can be read while the pass goes on."""

from collections.abc import Collection, Iterator

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.engine.output import Output
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.nominal import Nominal
from pmu_app.measurement.update import Message, Update
from pmu_app.quantities.catalogue import CURRENT_RMS, VOLTAGE_RMS, columns_of, main_columns
from pmu_app.quantities.inputs import current_names, phase_names
from pmu_app.quantities.quantity import Column, Lane
from pmu_app.results import formatting
from pmu_app.results.record.disk_series import DiskSeries
from pmu_app.results.record.samples import Samples
from pmu_app.results.summary import Summary
from pmu_app.results.timeline import Mark
from pmu_app.results.trend_store import Trend
from pmu_app.results.trends import FLAGGED, Trends
from pmu_app.settings.model import Settings

_FEWEST_SAMPLES = 8


def estimated_columns(info: DeviceInfo) -> list[Column]:
    """The columns in which estimators are compared."""
    return [column for column in columns_of(info) if column.quantity.key in ("frequency", "v{x}_fundamental")]


class Analysis(Output):
    is_dated = False

    def __init__(
        self, info: DeviceInfo, settings: Settings, summary: Summary, obstacle: str = "", lanes: Collection[Lane] = ()
    ) -> None:
        """The caller feeds the summary. An `obstacle` says why the record is only shown. No `lanes` means all."""
        self.info, self.settings, self.summary, self.obstacle = info, settings, summary, obstacle
        self.samples = Samples(info, () if obstacle else (*phase_names(info), *current_names(info)))
        drawn = [each for each in main_columns(info) if (lane := each.quantity.lane) and lane in (lanes or [lane])]
        self.columns = list(dict.fromkeys([*drawn, *estimated_columns(info)]))
        self.trends = Trends(info, self.columns, DiskSeries)
        self.start_s, self.end_s = info.first_index / info.sample_rate, (info.sample_count or 0) / info.sample_rate
        self.read_s = self.reached_s = self.start_s
        """How far the samples and the results have come."""
        self.is_complete = False
        self.nominal = Nominal(settings.nominal_frequency or info.nominal_frequency or 50.0, None)
        self.latest: Update | None = None
        self.events: list[Event] = []
        self.messages = [*map(Message, info.notes), *(Message(text, True) for text in info.warnings)]
        if obstacle:
            self.messages = [Message(f"Only the waveforms are shown. {obstacle}", True)]

    def add_samples(self, first_index: int, raw: Floats) -> None:
        """They can be read ahead of the results, which take far longer."""
        if (end_s := (first_index + len(raw)) / self.info.sample_rate) > self.read_s:
            if self.info.has_samples:
                self.samples.add(first_index, raw)
            self.read_s = end_s

    def handle(self, update: Update) -> None:
        self.add_samples(update.first_index, update.raw)
        self.trends.handle(update)
        if update.events:
            self.events = self.summary.events
        self.messages += update.messages[: max(0, 200 - len(self.messages))]
        self.latest, self.nominal = update, update.nominal
        self.reached_s = update.end_index / self.info.sample_rate

    @property
    def true_rate(self) -> float:
        """The sample rate that the frequencies rest on."""
        return self.latest.clock.rate if self.latest else self.info.sample_rate

    @property
    def trigger_s(self) -> float | None:
        """Many files give their start for a trigger that they never had."""
        trigger = self.info.origin.trigger_s
        return trigger if self.start_s < trigger <= self.end_s else None

    @property
    def shortest_span_s(self) -> float:
        return _FEWEST_SAMPLES / self.info.sample_rate

    def levels(self, lane: Lane, start: float, end: float, most_points: int) -> Trend:
        """The trend of a lane's columns. A clipped value counts, because it is still the nearest to the truth."""
        keys = [column.key for column in self.columns if column.quantity.lane is lane]
        trend, names = (series := self.trends.series_of(keys[0])).between(start, end, most_points), series.names
        kinds = ("", FLAGGED if lane in (VOLTAGE_RMS, CURRENT_RMS) else "")
        good, flagged = ([names.index(key + kind) for key in keys] for kind in kinds)
        low = np.fmin(trend.low[:, good], trend.low[:, flagged])
        return Trend(
            trend.times, low, low if trend.low is trend.high else np.fmax(trend.high[:, good], trend.high[:, flagged])
        )

    def marks(self, start: float, end: float, pixel_s: float) -> Iterator[Mark]:
        for number, event in enumerate(self.events, 1):
            first, last = event.onset or event.start, self.reached_s if event.end is None else event.end
            if first <= end and last >= start:
                yield Mark(event.kind, f"{number} {formatting.event_name(event)} {event.phases}".strip(), first, last)

    def saturated(self, phase: str) -> list[tuple[float, float]]:
        """The stretches in which the transformer of this phase's current is saturated."""
        return [each[1:] for fault in self.summary.faults.faults for each in fault.saturation if each.phase == phase]

    def on_sample(self, time: float) -> float:
        """The time of the nearest sample."""
        info = self.info
        return (
            min(max(round(time * info.sample_rate), info.first_index), (info.sample_count or 1) - 1) / info.sample_rate
        )
