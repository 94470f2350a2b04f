"""Voltage events on the ITIC (CBEMA) curve."""

from typing import Any

from pmu_app.gui import widgets
from pmu_app.gui.qt_canvas import Drawing
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.results.charts import itic


class IticView(View):
    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self.points: list[tuple[float, float]] = []
        self.count, self._version = widgets.label(wraps=True), -1
        drawing = Drawing(lambda canvas, area: itic.draw_itic(canvas, area, scene.theme, self.points))
        drawing.setMinimumSize(300, 160)
        key = widgets.legend([("ITIC envelope", scene.theme.limit)])
        widgets.put_inside(self, widgets.column(widgets.row((self.count, 1), key), (drawing, 1), margin=4))

    def refresh(self) -> None:
        if self._version != self.scene.buffer.events_version:
            self._version, self.points = self.scene.buffer.events_version, [(row[2], row[3]) for row in self.table()[1]]
            self.count.setText(f"Ended sags and swells: {itic.describe_points(self.points)}")
            self.update()

    def table(self) -> Table:
        rows: list[list[Any]] = [
            [event.kind, event.start, *point, itic.is_tolerated(*point)]
            for _, event, *_, name in self.scene.journal.entries()
            if name == self.scene.buffer.name and (point := itic.point_of(event))
        ]
        return ["kind", "start", "duration", "percent", "inside"], rows
