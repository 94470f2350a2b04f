"""The waveforms: live, or around an event."""

import itertools
import math

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt

from drivers.device import Floats
from pmu_app.gui import plots, widgets
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.results import formatting
from pmu_app.results.journal import Entry
from pmu_app.results.live_buffer import Wave

_CYCLES = 2


class _WavePlot:
    def __init__(self, scene: Scene, title: str, shown: list[tuple[str, str]]) -> None:
        self.plot = plots.make_plot(scene.theme, "", None)
        self.curves = [plots.add_curve(self.plot, colour) for _, colour in shown]
        self._title, self._theme, self._height = title, scene.theme, 0.0

    def draw(self, times: Floats, values: Floats, unit: str, usual_peak: float) -> None:
        """With no `usual_peak`, the values choose the unit's prefix."""
        is_known = np.isfinite(values)
        peak = float(np.abs(values[is_known]).max(initial=0))
        unit, factor = formatting.prefixed(unit, (usual_peak or peak) / math.sqrt(2))
        plots.set_axis_label(self.plot, "left", f"{self._title} ({unit})", self._theme)
        for curve, column in zip(self.curves, values.T, strict=False):
            curve.setData(times, column * factor) if is_known.any() else curve.clear()
        height = max(peak, usual_peak) * factor or 1.0
        if not 1.03 * height < self._height < 1.4 * height:
            self._height = 1.15 * height
            self.plot.setYRange(-self._height, self._height, padding=0)


class WaveformView(View):
    """The newest cycles, triggered on the strongest phase's rise so that they stand still."""

    def __init__(self, scene: Scene, time_label: str = "Time (ms)") -> None:
        super().__init__(scene)
        # Stacked, the plots are too low for whole words.
        titles = ("V", "I") if scene.has_power else ("Voltage", "Current")
        self.voltages, self.currents = (
            _WavePlot(scene, title, shown) if shown else None
            for title, shown in zip(titles, (scene.phases, scene.currents), strict=True)
        )
        self.plots = [each.plot for each in (self.voltages, self.currents) if each]
        self._label_time(time_label)
        for plot in self.plots[:-1]:
            plot.getAxis("bottom").setStyle(showValues=False)
            plot.setXLink(self.plots[-1])
        self._wave = scene.buffer.wave(0, 0)
        stack = widgets.column(*((plot, 3 + (plot is self.plots[-1])) for plot in self.plots), spacing=2)
        widgets.put_inside(self, stack)

    def refresh(self) -> None:
        scene = self.scene
        period = 1 / scene.nominal.frequency
        if (cursor := scene.window.cursor_s) is not None:
            wave = scene.buffer.wave_around(cursor, _CYCLES * period)
            self.draw(wave._replace(times=wave.times - cursor), 1e3)
            self.show_times(-_CYCLES * period * 500, _CYCLES * period * 500)
            self._label_time(
                f"From cursor {scene.window.active + 1} (ms)"
                if len(wave.times)
                else "No samples are kept for this time"
            )
            return
        if scene.is_frozen and len(self._wave.times):
            return
        self._label_time("Time (ms)")
        times, volts, amps = scene.buffer.wave(scene.buffer.end_s, (_CYCLES + 1.2) * period)
        if scene.readings and scene.readings.state in ("no data", "failed", "stopped"):
            volts, amps = volts * np.nan, amps * np.nan
        start, leading = times[0] if len(times) else 0.0, volts if self.voltages else amps
        if len(times) and np.isfinite(leading).all():
            strengths = leading.std(axis=0)
            lead = leading[:, np.argmax(strengths >= 0.5 * strengths.max())]
            turned = (lead - lead.mean()) * np.exp(-2j * np.pi * (times - start) / period)
            start += (-np.angle(turned[times < start + period].sum()) / (2 * np.pi) - 0.25) % 1 * period
        self.draw(Wave(times - start, volts, amps), 1e3)
        self.show_times(0, _CYCLES * period * 1e3)

    def draw(self, wave: Wave, time_factor: float) -> None:
        self._wave, info, times = wave, self.scene.buffer.info, wave.times * time_factor
        if self.voltages:
            self.voltages.draw(times, wave.volts, info.unit, (self.scene.nominal.voltage or 0) * math.sqrt(2))
        if self.currents:
            self.currents.draw(times, wave.amps, info.currents[0].unit, 0.0)

    def show_times(self, start: float, end: float) -> None:
        self.plots[-1].setXRange(start, end, padding=0)

    def _label_time(self, text: str) -> None:
        plots.set_axis_label(self.plots[-1], "bottom", text, self.scene.theme)

    def table(self) -> Table:
        named = zip(self.scene.phases + self.scene.currents, self.scene.buffer.info.measured, strict=True)
        header = ["time (s)", *(f"{name} ({channel.unit})" for (name, _), channel in named)]
        return header, np.column_stack(self._wave).tolist()


class EventView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.title = widgets.label("Click an event in the table to see its waveform.", wraps=True)
        self.waveform = WaveformView(scene, "Time from the first sample (s)")
        self.waveform.draw(scene.buffer.wave(0, 0), 1)
        self._marks = []
        for plot in self.waveform.plots:
            plot.setMouseEnabled(True, False)
            for _ in range(2):
                self._marks.append(pg.InfiniteLine(pen=pg.mkPen(scene.theme.limit, style=Qt.PenStyle.DashLine)))
                self._marks[-1].hide()
                plot.addItem(self._marks[-1], ignoreBounds=True)
        key = widgets.legend([*(scene.phases or scene.currents), ("start and end", scene.theme.limit)])
        widgets.put_inside(self, widgets.column(widgets.row((self.title, 1), key), (self.waveform, 1), margin=4))

    def show_event(self, entry: Entry) -> None:
        event, journal = entry.event, self.scene.journal
        wave, text = journal.wave(entry) or self.scene.buffer.wave(0, 0), journal.describe(entry)
        advice = "Scroll to zoom, and drag to move." if len(wave.times) else "Its waveform is no longer held."
        self.title.setText(f"{text[0].upper()}{text[1:]}. {advice}")
        self.waveform.draw(wave, 1)
        for mark, time in zip(self._marks, itertools.cycle((event.onset or event.start, event.end)), strict=False):
            mark.setVisible(time is not None)
            mark.setValue(time or 0)
        if len(wave.times):
            first = max(wave.times[0], event.start - 0.1)
            self.waveform.show_times(first, min(wave.times[-1], first + 1, (event.end or math.inf) + 0.1))

    def table(self) -> Table:
        return self.waveform.table()
