"""The panels for the grid's swings: the modes of all points, and the spectrogram of the one on show."""

import contextlib
import functools
import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF

from pmu_app.engine.right_of_way import give_way
from pmu_app.gui import plots, widgets
from pmu_app.gui.modes_panel import ModesPanel, quantity_options
from pmu_app.gui.views.time_axis import TimeAxisItem
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.jobs.controller import Controller
from pmu_app.measurement.modes.looks import EVERY_S
from pmu_app.measurement.modes.signals import on_one_grid
from pmu_app.results.live_buffer import LiveBuffer
from pmu_app.results.spectrogram import EDGES_HZ, WINDOW_S, Spectrogram, spectrogram_of
from pmu_app.results.swings import HEADER, NoLongerWhole, PointSeries, Signal, signals_of

_STRETCHES = {"the last 20 s": 20.0, "the last minute": 60.0, "the last 5 min": 300.0, "the last 10 min": 600.0}
_SPANS = {"2 min": 120.0, "5 min": 300.0, "15 min": 900.0}
_TICKS_HZ, _DECADES = (0.05, 0.1, 0.2, 0.5, 1, 2, 5), 2.5


def _signals(buffers: Sequence[LiveBuffer], shown: LiveBuffer) -> dict[str, list[Signal]]:
    return signals_of(
        [PointSeries(it.name, it.info, it.series_of, functools.partial(it.shift_onto, shown)) for it in buffers]
    )


class ModesView(View):
    """It takes the stretch between the cursors while there are any."""

    def __init__(self, scene: Scene, choices: Choices, controller: Controller) -> None:
        super().__init__(scene, choices)
        self.stretch = widgets.choice(_STRETCHES, choices.options.stretch_s, lambda it: choices.change(stretch_s=it))
        self._buffers = [each.buffer for each in controller.points]
        signals = _signals(self._buffers, scene.buffer)
        self.panel = ModesPanel(scene.theme, signals, self.stretch, quantity=choices.options.channel)
        self.panel.quantity.activated.connect(lambda: choices.change(channel=self.panel.chosen_quantity))
        widgets.put_inside(self, self.panel)

    def refresh(self) -> None:
        window, buffer, length = self.scene.window, self.scene.buffer, _STRETCHES[self.stretch.currentText()]
        self.stretch.setEnabled(not window.cursors)
        # A long stretch takes long, and changes little.
        step = max(EVERY_S, length / 20)
        end = self.scene.end_s
        if self.scene.is_live and window.frozen_end_s is None:
            end -= (end - buffer.start_s) % (step if end - buffer.start_s > 4 * step else EVERY_S)
        start, end = sorted(window.cursors or (max(end - length, buffer.start_s), end))
        lagging = sum(each.end_s + each.shift_onto(buffer) < end for each in self._buffers) if window.cursors else 0
        self.panel.analyse(start, end, lagging)

    def table(self) -> Table:
        return list(HEADER), self.panel.swings.rows() if self.panel.swings else []


class SpectrogramView(View):
    every_s = 1.0

    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self._signals, self._made_of = _signals([scene.buffer], scene.buffer), tuple[object, ...]()
        self._options = quantity_options(self._signals)
        self.spectrogram: Spectrogram | None = None
        self._axis = TimeAxisItem("bottom")
        self.plot = plots.make_plot(scene.theme, "Swing (Hz)", None, axisItems={"bottom": self._axis})
        self.plot.setMinimumHeight(90)
        self.plot.showGrid(False, False)
        self.plot.getAxis("left").setTicks([[(math.log10(each), f"{each:g}") for each in _TICKS_HZ]])
        self.plot.setYRange(*np.log10(EDGES_HZ[[0, -1]]), padding=0.04)
        self.image = pg.ImageItem(colorMap=pg.colormap.get("viridis"))
        self.plot.addItem(self.image, ignoreBounds=True)
        self.quantity = widgets.choice(self._options, choices.options.channel, lambda it: choices.change(channel=it))
        self.span = widgets.choice(_SPANS, choices.options.stretch_s, lambda it: choices.change(stretch_s=it))
        self.key = widgets.label(wraps=True)
        heading = widgets.row(self.quantity, self.span, (self.key, 1))
        widgets.put_inside(self, widgets.column(heading, (self.plot, 1), margin=2, spacing=2))

    def refresh(self) -> None:
        buffer, end, span_s = self.scene.buffer, self.scene.end_s, _SPANS[self.span.currentText()]
        signal = self._signals[self._options[self.quantity.currentText()]][0]
        if (made_of := (end, span_s, signal)) == self._made_of:
            return
        self._made_of, self._axis.utc_offset_s, self.spectrogram = made_of, buffer.utc_offset_s, None
        # Many points share the memory, and so each keeps a shorter stretch.
        for length in (span_s + WINDOW_S, span_s / 2, span_s / 4, 1.5 * WINDOW_S):
            with contextlib.suppress(NoLongerWhole):
                stretch = on_one_grid([signal.between(end - length, end)])
                give_way()
                self.spectrogram = spectrogram_of(stretch, span_s)
                break
        self.plot.setXRange(start := max(end - span_s, buffer.start_s), start + span_s, padding=0)
        self._draw(signal.column.unit)

    def table(self) -> Table:
        found, hertz = self.spectrogram, np.sqrt(EDGES_HZ[1:] * EDGES_HZ[:-1])
        return ["time", *(f"{each:.3g} Hz" for each in hertz)], np.column_stack(
            [found.times, found.amplitudes]
        ).tolist() if found else []

    def _draw(self, unit: str) -> None:
        found = self.spectrogram
        most = float(np.fmax.reduce(found.amplitudes, axis=None, initial=0)) if found else 0.0
        self.image.setVisible(most > 0)
        if not (found and most > 0):
            self.key.setText(f"Empty: it needs {WINDOW_S:g} s of good reports that vary.")
            return
        top, (low, high) = math.ceil(2 * math.log10(most)) / 2, np.log10(EDGES_HZ[[0, -1]])
        self.image.setImage(np.log10(np.maximum(found.amplitudes, 1e-30)), levels=(top - _DECADES, top))
        self.image.setRect(QRectF(found.times[0] - found.step_s / 2, low, len(found.times) * found.step_s, high - low))
        self.key.setText(f"Yellow is ±{10**top:.1g} {unit}, and violet 300 times less.")
