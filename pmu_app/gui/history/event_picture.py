"""The stored waveform of one event."""

from collections.abc import Iterable

import numpy as np

from drivers.device import Role
from pmu_app.gui.qt_canvas import Drawing, QtCanvas
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.nominal import Nominal
from pmu_app.outputs.recording.event_captures import EventCapture
from pmu_app.quantities.inputs import current_names, phase_names
from pmu_app.results import formatting
from pmu_app.results.charts.canvas import Box
from pmu_app.results.charts.frame import RULER_HEIGHT, Frame
from pmu_app.results.charts.lanes import wave_strips
from pmu_app.results.charts.palette import Palette
from pmu_app.results.charts.strips import draw_chart
from pmu_app.results.timeline import Mark
from pmu_app.results.trend_store import Trend


class _Waveform:
    """A timeline, and its one series. Time counts from the event's start."""

    is_dated, trigger_s, shortest_span_s = False, None, 0.0

    def __init__(self, event: Event, capture: EventCapture) -> None:
        self.info = info = capture.info
        self.names = (*phase_names(info), *current_names(info))
        self.nominal = Nominal(info.nominal_frequency or 50.0, info.nominal_voltage)
        values = np.hstack([info.values(capture.samples, role) for role in (Role.VOLTAGE, Role.CURRENT)])
        times = np.arange(len(values)) / capture.timing.rate - info.origin.trigger_s
        self._trend = Trend(times, values, values)
        self.start_s = float(times[0])
        self.end_s = self.read_s = self.start_s + len(values) / capture.timing.rate
        self._mark = Mark(event.kind, formatting.event_name(event), 0.0, event.duration or self.end_s)

    def marks(self, start: float, end: float, pixel_s: float) -> Iterable[Mark]:
        return [self._mark]

    def on_sample(self, time: float) -> float:
        return time

    def between(self, start: float, end: float, most_points: int) -> Trend:
        return self._trend.merged((end - start) / most_points, most_points)


class EventPicture(Drawing):
    def __init__(self, palette: Palette) -> None:
        super().__init__(self._draw_wave)
        self.colours = palette
        self.waveform: _Waveform | None = None
        self._words = "Click an event to see its waveform."
        self.setMinimumWidth(320)

    def show_event(self, event: Event, capture: EventCapture | None) -> None:
        self.waveform = _Waveform(event, capture) if capture and len(capture.samples) else None
        self._words = "It has no waveform: not yet, or no longer."
        self.update()

    def _draw_wave(self, canvas: QtCanvas, box: Box) -> None:
        if wave := self.waveform:
            frame = Frame(wave, self.colours, wave.start_s, wave.end_s, box.width)
            draw_chart(
                canvas, frame, wave_strips(wave.info, wave, self.colours), [], 0, max(box.height - RULER_HEIGHT, 40)
            )
        else:
            canvas.text(box.width / 2, box.height / 2, self._words, self.colours.dim, "centre")
