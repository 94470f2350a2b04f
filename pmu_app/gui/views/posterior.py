"""How likely `mmae` finds each of its candidate frequencies."""

import numpy as np
import pyqtgraph as pg

from pmu_app.gui import plots, widgets
from pmu_app.gui.views.value_range import ValueRange
from pmu_app.gui.views.view import Choices, Scene, Table, View


class PosteriorView(View):
    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self.plot = plots.make_plot(scene.theme, "Probability (%)", "Candidate frequency (Hz)")
        self.plot.setXRange(*np.add(scene.nominal.frequency, (-0.5, 0.5)), padding=0)
        self.range = ValueRange(self.plot, choices, "Probability", "%")
        self.bars = pg.BarGraphItem(x=[0], height=[0], width=0, brush=scene.theme.curves[1], pen=pg.mkPen(None))
        self.plot.addItem(self.bars)
        self.title = widgets.label(wraps=True)
        self._rows = np.empty((0, 2))
        widgets.put_inside(self, widgets.column(self.title, (self.plot, 1), margin=4))

    def refresh(self) -> None:
        report, readings = self.scene.buffer.latest.report, self.scene.readings
        if self.scene.is_frozen and len(self._rows):
            return
        self._rows = self._rows[:0]
        if report is None or "posterior" not in (report.dtype.names or ()):
            self.title.setText("Only the mmae estimator has a posterior. Choose it in the toolbar.")
        elif not readings or readings.state != "good":
            self.title.setText(f"No posterior: {readings.state if readings else 'no data'}")
        else:
            percent = 100 * report["posterior"]
            hertz, spacing = np.linspace(report["posterior_from"], report["posterior_to"], len(percent), retstep=True)
            self._rows = np.column_stack([hertz, percent])
            self.bars.setOpts(x=hertz, height=percent, width=0.8 * spacing)
            self.plot.setXRange(hertz[0], hertz[-1], padding=0.01)
            self.title.setText(
                f"{len(percent)} filters: {report['frequency']:.4f} Hz ± {1e3 * report['frequency_std']:.1f} mHz"
            )
        self.range.show(0, 100)
        self.bars.setVisible(len(self._rows) > 0)

    def table(self) -> Table:
        return ["frequency (Hz)", "probability (%)"], self._rows.tolist()
