"""Voltage events on the ITIC (CBEMA) curve."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg

from pmu_app.gui import plots, widgets
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.results import itic


class IticView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        theme = scene.theme
        self.plot = plot = plots.make_plot(theme, "Voltage (% of nominal)", "Duration")
        plot.getAxis("bottom").setTicks([[(math.log10(seconds), text) for seconds, text in itic.TICKS]])
        plot.setRange(xRange=(-3.1, 3), yRange=(-8, 205), padding=0)
        for corners in (itic.UPPER, itic.LOWER):
            seconds, percent = np.array(corners).T
            plots.add_curve(plot, theme.limit).setData(np.log10(seconds), percent)
        for text, place in itic.REGIONS:
            region = pg.TextItem(text, theme.dim, anchor=(0.5, 0.5))
            region.setPos(*place)
            plot.addItem(region)
        self.points = pg.ScatterPlotItem(size=11, pen=None)
        plot.addItem(self.points)
        self.count = widgets.label()
        self._version = -1
        key = widgets.legend([("ITIC envelope", theme.limit)])
        widgets.put_inside(self, widgets.column(widgets.row(self.count, None, key), (plot, 1), margin=4))

    def refresh(self) -> None:
        if self._version == self.scene.buffer.events_version:
            return
        self._version, rows = self.scene.buffer.events_version, self.table()[1]
        curves = self.scene.theme.curves
        self.points.setData(
            [
                {
                    "pos": (math.log10(min(seconds, itic.LONGEST_S)), min(percent, itic.HIGHEST_PERCENT)),
                    "symbol": "o" if inside else "t",
                    "brush": curves[int(inside)],
                }
                for _, _, seconds, percent, inside in rows
            ]
        )
        inside = sum(row[-1] for row in rows)
        self.count.setText(f"Ended sags and swells: {inside} inside the envelope (●), {len(rows) - inside} outside (▼)")

    def table(self) -> Table:
        rows: list[list[Any]] = [
            [event.kind, event.start, *point, itic.is_tolerated(*point)]
            for _, event, _, _ in self.scene.journal.entries()
            if (point := itic.point_of(event))
        ]
        return ["kind", "start", "duration", "percent", "inside"], rows
