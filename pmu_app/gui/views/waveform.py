"""Waveforms: the plots that the scope and an event share, and an event's view."""

import itertools
import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QWidget

from drivers.device import Floats
from pmu_app.gui import plots, widgets
from pmu_app.gui.views.time_axis import TimeAxisItem
from pmu_app.gui.views.value_range import ValueRange
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.results import formatting
from pmu_app.results.charts.ticks import date_title
from pmu_app.results.journal import Entry
from pmu_app.results.live_buffer import Wave
from pmu_app.results.trend_store import Trend

_MOST_POINTS = 1500


class _WaveAxis(TimeAxisItem):
    """It has plain numbers, unless it is dated."""

    def tickValues(self, low: float, high: float, size: float) -> Any:
        return (pg.AxisItem if self.utc_offset_s is None else TimeAxisItem).tickValues(self, low, high, size)

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return (pg.AxisItem if self.utc_offset_s is None else TimeAxisItem).tickStrings(self, values, scale, spacing)


class _WavePlot:
    def __init__(self, scene: Scene, choices: Choices, title: str, unit: str, shown: list[tuple[str, str]]) -> None:
        self.plot = plots.make_plot(scene.theme, "", None, axisItems={"bottom": _WaveAxis("bottom")})
        self.plot.setMinimumHeight(50)
        self.curves = [plots.add_curve(self.plot, colour) for _, colour in shown]
        self.range = ValueRange(self.plot, choices, title, unit)
        self.names, self.factor = [name for name, _ in shown], 1.0
        self._title, self._unit, self._theme, self._height = title, unit, scene.theme, 0.0

    def draw(self, times: Floats, values: Floats, usual_peak: float, hidden: Collection[str], most_points: int) -> None:
        """With no `usual_peak`, the values choose the unit's prefix."""
        is_shown = [name not in hidden for name in self.names]
        self.plot.setVisible(any(is_shown))
        peak = float(np.fmax.reduce(np.abs(values[:, is_shown]), axis=None, initial=0))
        unit, self.factor = formatting.prefixed(self._unit, (usual_peak or peak) / math.sqrt(2))
        title = self._title if self.plot.height() > 130 else self._title.replace("Current", "I")[0]
        plots.set_axis_label(self.plot, "left", f"{title} ({unit})", self._theme)
        trend = Trend(times, values, values)
        trend = trend.merged(float(np.ptp(times)) / most_points, most_points) if len(times) else trend
        for at, curve in enumerate(self.curves):
            curve.setVisible(is_shown[at])
            x, y = trend.as_line(at)
            curve.setData(x, y * self.factor) if is_shown[at] and np.isfinite(y).any() else curve.clear()
        height = max(peak, usual_peak) * self.factor or 1.0
        if not 1.03 * height < self._height < 1.4 * height:
            self._height = 1.15 * height
        self.range.show(-self._height, self._height, self.factor)


class WavePlots(QWidget):
    """The voltages above the currents, on one time axis."""

    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__()
        self._scene, info = scene, scene.buffer.info
        self.voltages = _WavePlot(scene, choices, "Voltage", info.unit, scene.phases) if scene.phases else None
        self.currents = (
            _WavePlot(scene, choices, "Current", info.measured[-1].unit, scene.currents) if scene.currents else None
        )
        self.parts = [each for each in (self.voltages, self.currents) if each]
        self.plots = [each.plot for each in self.parts]
        self.wave = scene.buffer.wave(0, 0)
        for plot in self.plots[:-1]:
            plot.setXLink(self.plots[-1])
        self.time_title = widgets.label()
        self.time_title.setAlignment(Qt.AlignmentFlag.AlignCenter)
        widgets.put_inside(self, widgets.column(*((plot, 1) for plot in self.plots), self.time_title, spacing=2))

    def draw(
        self, wave: Wave, time_factor: float, hidden: Collection[str] = (), most_points: int = _MOST_POINTS
    ) -> None:
        self.wave, times = wave, wave.times * time_factor
        if self.voltages:
            self.voltages.draw(
                times, wave.volts, (self._scene.nominal.voltage or 0) * math.sqrt(2), hidden, most_points
            )
        if self.currents:
            self.currents.draw(times, wave.amps, 0.0, hidden, most_points)
        lowest = next((plot for plot in reversed(self.plots) if not plot.isHidden()), None)
        for plot in self.plots:
            if plot.getAxis("bottom").style["showValues"] != (plot is lowest):
                plot.getAxis("bottom").setStyle(showValues=plot is lowest)

    def show_times(self, start: float, end: float, title: str) -> None:
        self.time_title.setText(title)
        for plot in self.plots:
            plot.setXRange(start, end, padding=0)

    def table(self) -> Table:
        named = zip(self._scene.phases + self._scene.currents, self._scene.buffer.info.measured, strict=True)
        header = ["time (s)", *(f"{name} ({channel.unit})" for (name, _), channel in named)]
        return header, np.column_stack(self.wave).tolist()


class EventView(View):
    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self.title = widgets.label("Click an event in the table to see its waveform.", wraps=True)
        self.waveform = WavePlots(scene, choices)
        self.waveform.draw(scene.buffer.wave(0, 0), 1)
        self._marks = [plots.add_line(plot, scene.theme.limit, False) for plot in self.waveform.plots for _ in range(2)]
        for mark in self._marks:
            mark.setAngle(90)
        for plot in self.waveform.plots:
            plot.setMouseEnabled(x=True)
        key = widgets.legend([*scene.phases, *scene.currents, ("start and end", scene.theme.limit)])
        key.setWordWrap(True)
        widgets.put_inside(self, widgets.column(self.title, key, (self.waveform, 1), margin=4))

    def show_event(self, entry: Entry) -> None:
        event, journal = entry.event, self.scene.journal
        wave, text = journal.wave(entry) or self.scene.buffer.wave(0, 0), journal.describe(entry)
        advice = "Scroll to zoom, and drag to move." if len(wave.times) else "Its waveform is no longer held."
        self.title.setText(f"{text[0].upper()}{text[1:]}. {advice}")
        # It is drawn once, so every sample stays for the zoom.
        self.waveform.draw(wave, 1, most_points=len(wave.times) + 1)
        for mark, time in zip(self._marks, itertools.cycle((event.onset or event.start, event.end)), strict=False):
            mark.setVisible(time is not None)
            mark.setValue(time or 0)
        if len(wave.times):
            first = max(wave.times[0], event.start - 0.1)
            last = min(wave.times[-1], first + 1, (event.end or math.inf) + 0.1)
            offset = None if event.utc_ns is None else event.utc_ns / 1e9 - event.start
            for axis in (plot.getAxis("bottom") for plot in self.waveform.plots):
                axis.utc_offset_s, axis.picture = offset, None
            title = "Time from the first sample (s)" if offset is None else date_title(first + offset)
            self.waveform.show_times(first, last, title)

    def reset_zoom(self) -> None:
        for part in self.waveform.parts:
            part.range.fix(None)

    def table(self) -> Table:
        return self.waveform.table()
