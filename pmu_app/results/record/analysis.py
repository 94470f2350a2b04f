"""Outputs that keep all of a full-speed pass. They can be read while it goes on."""

from collections.abc import Iterator

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.reports import CLIPPED, NO_SIGNAL, PHASES
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.nominal import Nominal
from pmu_app.measurement.update import Message, Update
from pmu_app.results import formatting
from pmu_app.results.record.disk_series import DiskSeries
from pmu_app.results.record.samples import Samples
from pmu_app.results.summary import Summary
from pmu_app.results.timeline import Mark
from pmu_app.results.trend_rows import kept_apart, trend_columns, trend_rows, with_flagged
from pmu_app.settings.model import Settings

_ESTIMATED = ("frequency", *(f"{phase}_rms" for phase in PHASES))
_FEWEST_SAMPLES = 8


class Estimates:
    """One estimator's frequency and fundamentals, and where it found clipping."""

    def __init__(self) -> None:
        self.series = DiskSeries((*with_flagged(*_ESTIMATED), "voltage clipped", "current clipped"))

    def handle(self, update: Update) -> None:
        if len(reports := update.reports):
            quality = reports["quality"]
            of_currents = reports["current_quality"] if "current_quality" in (reports.dtype.names or ()) else quality
            values = kept_apart(np.column_stack([reports[name] for name in _ESTIMATED]), quality[:, None])
            clipped = [flags & (CLIPPED | NO_SIGNAL) == CLIPPED for flags in (quality, of_currents)]
            self.series.add(np.column_stack([values, *clipped]), reports["time"])

    def close(self) -> None:
        pass


class Analysis:
    is_dated = False

    def __init__(self, info: DeviceInfo, settings: Settings, summary: Summary, obstacle: str = "") -> None:
        """The summary is fed by the caller. An `obstacle` says why the record is only shown, and not measured."""
        self.info, self.settings, self.summary, self.obstacle = info, settings, summary, obstacle
        self.samples = Samples(
            info, () if obstacle else (*formatting.phase_names(info), *formatting.current_names(info))
        )
        self.trends = {name: DiskSeries(columns) for name, columns in trend_columns(info).items()}
        self.estimates = Estimates()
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
            self.samples.add(first_index, raw)
            self.read_s = end_s

    def handle(self, update: Update) -> None:
        self.add_samples(update.first_index, update.raw)
        for name, times, values in trend_rows(update, self.info):
            self.trends[name].add(values, times)
        self.estimates.handle(update)
        if update.events:
            self.events = self.summary.events
        self.messages += update.messages[: max(0, 200 - len(self.messages))]
        self.latest, self.nominal = update, update.nominal
        self.reached_s = update.end_index / self.info.sample_rate

    def close(self) -> None:
        pass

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

    def marks(self, start: float, end: float, pixel_s: float) -> Iterator[Mark]:
        for number, event in enumerate(self.events, 1):
            first, last = event.onset or event.start, self.reached_s if event.end is None else event.end
            if first <= end and last >= start:
                yield Mark(event.kind, f"{number} {formatting.event_name(event)} {event.phases}".strip(), first, last)

    def on_sample(self, time: float) -> float:
        """The time of the nearest sample."""
        info = self.info
        return (
            min(max(round(time * info.sample_rate), info.first_index), (info.sample_count or 1) - 1) / info.sample_rate
        )
