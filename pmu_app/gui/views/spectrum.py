"""The spectrum of one channel in dB, with its harmonics and tones labelled, and a marker."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg

from pmu_app.gui import plots, widgets
from pmu_app.gui.flow_layout import flow
from pmu_app.gui.views.value_range import ValueRange
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.results import formatting
from pmu_app.results.spectrum import Line, Spectrum, spectrum_of
from pmu_app.results.trend_store import Trend

LENGTHS = {"0.2 s": 0.2, "1 s": 1.0, "5 s": 5.0}
_MOST_LABELS, _SHOWN_ORDERS = 14, 26
# The marker goes to a line that is this many pixels away.
_SNAP_PIXELS = 8


class SpectrumView(View):
    every_s = 0.5

    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self._channels = dict(scene.phases + scene.currents)
        self.spectrum: Spectrum | None = None
        self._made_of: tuple[object, ...] = ()
        self.plot = plots.make_plot(scene.theme, "dB of the fundamental", "Frequency (Hz)")
        self.plot.setMinimumHeight(110)
        self.plot.setMouseEnabled(x=True)
        self.plot.setLimits(xMin=0, xMax=scene.buffer.info.sample_rate / 2)
        self.plot.getAxis("left").setTickDensity(2)
        self.range = ValueRange(self.plot, choices, "Spectrum", "dB")
        self.curve, self.marker = (
            plots.add_curve(self.plot, scene.theme.text),
            plots.add_line(self.plot, scene.theme.dim, True),
        )
        self.labels = [pg.TextItem(color=scene.theme.text, anchor=(0.5, 1)) for _ in range(_MOST_LABELS)]
        for label in self.labels:
            self.plot.addItem(label, ignoreBounds=True)
        self.marker.setValue(scene.nominal.frequency)
        self.marker.show()
        self.marker.sigDragged.connect(self._read_marker)
        self.plot.scene().sigMouseClicked.connect(self._place_marker)
        self.plot.getViewBox().sigRangeChangedManually.connect(self._draw)
        names = {name: name for name in self._channels}
        self.channel = widgets.choice(names, choices.options.channel, lambda name: choices.change(channel=name))
        self.length = widgets.choice(LENGTHS, choices.options.length_s, lambda length: choices.change(length_s=length))
        self.readout = widgets.label(wraps=True)
        widgets.put_inside(
            self,
            widgets.column(
                flow(self.channel, widgets.label("over"), self.length),
                self.readout,
                (self.plot, 1),
                margin=2,
                spacing=2,
            ),
        )
        self._show_usual_band()

    def refresh(self) -> None:
        scene, buffer, length = self.scene, self.scene.buffer, self.choices.options.length_s
        cursor, has_samples = scene.window.cursor_s, not scene.lacks_samples
        end = scene.end_s if cursor is None else min(buffer.end_s, cursor + length / 2)
        if (made_of := (end, length, self.channel.currentIndex(), has_samples)) != self._made_of:
            self._made_of, samples = made_of, buffer.wave(end, length).values[:, self.channel.currentIndex()]
            is_whole = has_samples and len(samples) >= round(length * buffer.info.sample_rate) - 1
            hertz = (
                scene.readings.frequency
                if scene.readings and not scene.readings.is_flagged
                else scene.nominal.frequency
            )
            self.spectrum = spectrum_of(samples, buffer.info.sample_rate, hertz) if is_whole else None
            self.curve.setPen(
                pg.mkPen(self._channels[self.channel.currentText()], width=round(self.devicePixelRatioF()))
            )
        self._draw()

    def reset_zoom(self) -> None:
        super().reset_zoom()
        self._show_usual_band()

    def table(self) -> Table:
        header = ["frequency (Hz)", "level (dB)", f"RMS ({self._unit})"]
        if not (found := self.spectrum):
            return header, []
        return header, np.column_stack([found.frequencies, found.decibels(found.rms), found.rms]).tolist()

    @property
    def _unit(self) -> str:
        return self.scene.buffer.info.measured[self.channel.currentIndex()].unit

    def _show_usual_band(self) -> None:
        self.plot.setXRange(0, _SHOWN_ORDERS * self.scene.nominal.frequency, padding=0)

    def _draw(self) -> None:
        found, (low, high) = self.spectrum, self.plot.viewRange()[0]
        plots.set_axis_label(
            self.plot, "left", "dB of the fundamental" if self.plot.height() > 200 else "dB", self.scene.theme
        )
        if found:
            rows = slice(*np.add(found.frequencies.searchsorted([low, high]), (0, 1)))
            levels = found.decibels(found.rms[rows])[:, None]
            self.curve.setData(
                *Trend(found.frequencies[rows], levels, levels).merged((high - low) / 800, 800).as_line(0)
            )
        else:
            self.curve.clear()
        floor = max(float(found.decibels(float(np.median(found.rms)))) if found else -100, -120)
        self.range.show(
            20 * math.floor(floor / 20 - 0.5),
            20 * math.ceil(max(found.decibels(found.rms.max()) if found else 0, 0) / 20) + 15,
        )
        self._label([line for line in found.lines if low < line.frequency < high] if found else [])
        self._read_marker()

    def _label(self, lines: list[Line]) -> None:
        """The strongest first. One that would touch another, or the plot's edge, is left out."""
        box, taken, free = self.plot.getViewBox(), list[Any](), list(self.labels)
        for line in lines[: 3 * _MOST_LABELS]:
            if not free or not self.spectrum:
                break
            free[0].setText(f"H{line.order}" if line.order else f"{line.frequency:.1f} Hz")
            free[0].setPos(line.frequency, float(self.spectrum.decibels(line.rms)))
            area, tip = free[0].textItem.boundingRect(), box.mapViewToScene(free[0].pos())
            area.translate(tip.x() - area.width() / 2, tip.y() - area.height())
            if box.sceneBoundingRect().contains(area.adjusted(4, 4, -4, -4)) and not any(
                map(area.adjusted(3, 3, -3, -3).intersects, taken)
            ):
                taken.append(area.adjusted(3, 3, -3, -3))
                free.pop(0).show()
        for label in free:
            label.hide()

    def _place_marker(self, event: Any) -> None:
        self.marker.setValue(self.plot.getViewBox().mapSceneToView(event.scenePos()).x())
        self._read_marker()

    def _read_marker(self) -> None:
        if not (found := self.spectrum):
            seconds = self.choices.options.length_s
            self.readout.setText(f"No spectrum: it needs {seconds:g} s of a live channel, with no sample lost.")
            return
        hertz, reach = self.marker.value(), _SNAP_PIXELS * self.plot.getViewBox().viewPixelSize()[0]
        line = next((each for each in found.lines if abs(each.frequency - hertz) < reach), None)
        line = line or Line(hertz, float(np.interp(hertz, found.frequencies, found.rms)), 0)
        order = f" (H{line.order})" * bool(line.order)
        self.readout.setText(
            f"Marker: {line.frequency:.2f} Hz{order}, {found.decibels(line.rms):z.1f} dB, "
            f"{100 * line.rms / found.reference:.3g} %, {formatting.amount(line.rms, self._unit)} RMS"
        )
