"""Other estimators laid over the selected one, with the truth and their errors for a scenario."""

from PyQt6.QtWidgets import QCheckBox, QWidget

from estimators.registry import descriptions
from pmu_app.gui import widgets
from pmu_app.gui.views.trends import TrendView
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.quantities.quantity import Lane
from pmu_app.results.charts.lanes import Strip, Trace
from pmu_app.results.comparison import TRUTH, Comparison

_MOST = 5


class ComparisonView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.boxes = {name: QCheckBox(name.replace("&", "&&")) for name in descriptions()}
        for name, box in self.boxes.items():
            box.setToolTip(widgets.plain_tip(descriptions()[name]))
            box.setChecked(bool(scene.comparison and name in scene.comparison.wanted[1:]))
        choices = widgets.column(widgets.label("Also run", bold=True), *self.boxes.values(), None, spacing=0)
        self._holder = QWidget()
        self.trends: TrendView | None = None
        self._shown: list[str] = []
        widgets.put_inside(self, widgets.row((self._holder, 1), choices, margin=2))

    def refresh(self) -> None:
        comparison, selected = self.scene.comparison, self.scene.settings.estimator
        if comparison is None:
            return
        names = [
            selected,
            *(name for name, box in self.boxes.items() if box.isChecked() and name != selected),
        ][:_MOST]
        if names != self._shown:
            self._shown = comparison.wanted = names
            for name, box in self.boxes.items():
                box.setEnabled(name != selected and (box.isChecked() or len(names) < _MOST))
            self.trends = TrendView(self.scene, self._strips(comparison))
            widgets.put_inside(self._holder, self.trends)
        if self.trends:
            self.trends.refresh()

    def table(self) -> Table:
        return self.trends.table() if self.trends else super().table()

    def _strips(self, comparison: Comparison) -> list[Strip]:
        theme = self.scene.theme

        def strip(title: str, unit: str, column: str, decimals: int | None, with_truth: bool) -> Strip:
            named = [*zip(self._shown, theme.curves, strict=False), *[(TRUTH, theme.text)] * with_truth]
            traces = [Trace(name, colour, column, comparison.series(name)) for name, colour in named]
            return Strip(Lane(title), unit, traces, decimals=decimals)

        has_truth, unit = comparison.has_truth, self.scene.buffer.info.unit
        measured = [strip("f", "Hz", "frequency", 3, has_truth), strip("Va", unit, "va_rms", None, has_truth)]
        errors = [strip("FE", "mHz", "frequency_error", 1, False), strip("TVE", "%", "tve", 3, False)]
        return measured + errors * has_truth
