"""Harmonic subgroups as bars, with the THD of each phase."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QComboBox

from pmu_app.gui import plots, widgets
from pmu_app.gui.views.value_range import ValueRange
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.quantities.quantity import HIGHEST_ORDER
from pmu_app.results import formatting

_ORDERS = np.arange(2, HIGHEST_ORDER + 1)


class HarmonicsView(View):
    every_s = 0.5

    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self.plot = plots.make_plot(scene.theme, "Of the fundamental (%)", "Harmonic order")
        self.plot.setMinimumHeight(110)
        self.range = ValueRange(self.plot, choices, "Harmonics", "%")
        self._bars = [pg.BarGraphItem(x=[0], height=[0], width=0.27, pen=pg.mkPen(None)) for _ in range(3)]
        for bars in self._bars:
            self.plot.addItem(bars)
        self.thd = widgets.label(wraps=True, bold=True)
        self._percent = np.empty((0, 0))
        self.quantity = QComboBox()
        self.quantity.addItems(["Voltages"] * bool(scene.phases) + ["Currents"] * bool(scene.currents))
        self.quantity.currentTextChanged.connect(self._start_again)
        self._legend = widgets.legend(self._shown)
        top = widgets.row(*[self.quantity] * scene.has_power, (self.thd, 1), self._legend)
        widgets.put_inside(self, widgets.column(top, (self.plot, 1), margin=4))

    @property
    def _shown(self) -> list[tuple[str, str]]:
        return self.scene.currents if self.quantity.currentText() == "Currents" else self.scene.phases

    def _start_again(self) -> None:
        self._percent = np.empty((0, 0))
        self._legend.setText(widgets.legend_text(self._shown))
        self.refresh()

    def refresh(self) -> None:
        scene, shown = self.scene, self._shown
        if scene.is_frozen and len(self._percent):
            return
        keys = [name[:2].lower() for name, _ in shown]
        wanted = [f"{key}_{part}" for key in keys for part in ("thd", *(f"h{order}" for order in _ORDERS))]
        newest = ((key, *scene.buffer.value(scene.columns[key])) for key in wanted)
        values = {key: math.nan if is_flagged else value for key, value, is_flagged in newest}
        percent = np.array([[values[f"{key}_h{order}"] for key in keys] for order in _ORDERS])
        is_live = bool(scene.readings and scene.readings.frequency > 0)
        self._percent = percent = percent[np.isfinite(percent).any(axis=1) & is_live]
        orders = _ORDERS[: len(percent)]
        for phase, bars in enumerate(self._bars):
            bars.setVisible(len(orders) > 0 and phase < len(shown))
            if len(orders) and phase < len(shown):
                places = orders + 0.29 * (phase - (len(shown) - 1) / 2)
                bars.setOpts(brush=shown[phase][1], x=places, height=np.nan_to_num(percent[:, phase]))
        if not len(orders):
            self.thd.setText("THD: not known, because the signal is not steady")
            return
        thd = [formatting.number(values[f"{key}_thd"], 2, "%") for key in keys]
        cells = [f"{name} {text}" for (name, _), text in zip(shown, thd, strict=True)]
        if scene.readings and scene.readings.tone and shown == (scene.phases or scene.currents):
            cells.append(f"Between the harmonics: {scene.readings.tone}")
        self.thd.setText(f"THD to order {orders[-1]}:    " + "    ".join(cells))
        top = math.ceil(2.2 * np.nan_to_num(percent).max() + 1e-9) / 2
        step = 2 * math.ceil(14 * len(orders) / max(self.plot.width() - plots.AXIS_WIDTH, 1))
        self.plot.getAxis("bottom").setTicks([[(order, str(order)) for order in range(3, HIGHEST_ORDER, step)]])
        plots.set_axis_label(
            self.plot, "left", "Of the fundamental (%)" if self.plot.height() > 200 else "%", scene.theme
        )
        self.plot.setXRange(1.3, orders[-1] + 0.7, padding=0)
        self.range.show(0, top)

    def table(self) -> Table:
        rows = [[order, *row] for order, row in zip(_ORDERS.tolist(), self._percent.tolist(), strict=False)]
        return ["order", *(f"{name} (%)" for name, _ in self._shown)], rows
