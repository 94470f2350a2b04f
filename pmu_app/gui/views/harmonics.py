"""Harmonic subgroups as bars, with the THD of each phase."""

import math
import time

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QComboBox

from pmu_app.gui import plots, widgets
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.measurement.harmonics import HIGHEST_ORDER, Harmonics, measure_harmonics, window_cycles
from pmu_app.results import formatting

_REFRESH_S = 0.5


class HarmonicsView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.plot = plots.make_plot(scene.theme, "Of the fundamental (%)", "Harmonic order")
        self.plot.getAxis("bottom").setTicks([[(order, str(order)) for order in range(3, HIGHEST_ORDER, 2)]])
        self._bars = [pg.BarGraphItem(x=[0], height=[0], width=0.27, pen=pg.mkPen(None)) for _ in range(3)]
        for bars in self._bars:
            self.plot.addItem(bars)
        self.thd = widgets.label(bold=True)
        self._harmonics: Harmonics | None = None
        self._measured_at = -math.inf
        self.quantity = QComboBox()
        self.quantity.addItems(["Voltages"] * bool(scene.phases) + ["Currents"] * bool(scene.currents))
        self.quantity.currentTextChanged.connect(self._start_again)
        self._legend = widgets.legend(self._shown)
        top = widgets.row(*[self.quantity] * scene.has_power, self.thd, None, self._legend)
        widgets.put_inside(self, widgets.column(top, (self.plot, 1), margin=4))

    @property
    def _shown(self) -> list[tuple[str, str]]:
        return self.scene.currents if self.quantity.currentText() == "Currents" else self.scene.phases

    def _start_again(self) -> None:
        self._harmonics, self._measured_at = None, -math.inf
        self._legend.setText(widgets.legend_text(self._shown))

    def refresh(self) -> None:
        scene = self.scene
        if time.monotonic() - self._measured_at < _REFRESH_S or (scene.is_frozen and self._harmonics):
            return
        self._measured_at = time.monotonic()
        found, shown = self._measure(), self._shown
        self._harmonics = found
        for phase, bars in enumerate(self._bars):
            bars.setVisible(found is not None and phase < len(shown))
            if found and phase < len(shown):
                bars.setOpts(
                    brush=shown[phase][1],
                    x=found.orders + 0.29 * (phase - (len(shown) - 1) / 2),
                    height=np.nan_to_num(found.percent[:, phase]),
                )
        if found is None:
            self.thd.setText("THD: none, because the signal is not steady")
            return
        cells = [
            f"{name} {formatting.number(thd, 2, '%')}" for (name, _), thd in zip(shown, found.thd_percent, strict=True)
        ]
        if scene.readings and scene.readings.tone and shown == (scene.phases or scene.currents):
            cells.append(f"Between the harmonics: {scene.readings.tone}")
        self.thd.setText(f"THD to order {found.orders[-1]}:    " + "    ".join(cells))
        top = math.ceil(2.2 * np.nan_to_num(found.percent).max() + 1e-9) / 2
        self.plot.setRange(xRange=(1.3, found.orders[-1] + 0.7), yRange=(0, top), padding=0)

    def _measure(self) -> Harmonics | None:
        """Up to the newest report, because later samples have not been checked for a transient."""
        readings, buffer = self.scene.readings, self.scene.buffer
        if not readings or not readings.frequency > 0:
            return None
        cycles = window_cycles(self.scene.nominal.frequency)
        length_s = 1.1 * cycles / readings.frequency
        of_currents, latest = self._shown == self.scene.currents, buffer.latest
        if readings.time - length_s <= (latest.load_unsteady_at if of_currents else latest.unsteady_at):
            return None
        wave = buffer.wave(readings.time, length_s)
        rate = latest.update.clock.rate if latest.update else buffer.info.sample_rate
        return measure_harmonics(wave.amps if of_currents else wave.volts, rate, readings.frequency, cycles)

    def table(self) -> Table:
        found = self._harmonics
        rows = np.column_stack([found.orders, found.percent]).tolist() if found else []
        return ["order", *(f"{name} (%)" for name, _ in self._shown)], rows
