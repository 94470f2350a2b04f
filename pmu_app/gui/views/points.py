"""The panels for several measuring points: their table, their common trends, and one phasor diagram for all."""

import cmath
import functools
import math
from collections.abc import Iterator

from pmu_app.gui import widgets
from pmu_app.gui.qt_canvas import Drawing, QtCanvas
from pmu_app.gui.row_table import RowTable
from pmu_app.gui.views.phasors import arrow_rows
from pmu_app.gui.views.trends import TrendView
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.jobs.controller import Controller
from pmu_app.measurement.alarms.events import Event
from pmu_app.quantities import catalogue
from pmu_app.results.charts.canvas import Box
from pmu_app.results.charts.lanes import Strip, Trace
from pmu_app.results.charts.phasor_diagram import Arrow, Diagram, draw_diagram
from pmu_app.results.points import HEADER, Against, point_row
from pmu_app.results.timeline import Shifted

_TRENDS = {"frequency": catalogue.FREQUENCY, "angle_difference": catalogue.ANGLE}
# With more arrows than this, only those of the reference and of the point on show are named.
_MOST_NAMED = 8


class PointTable(View):
    """A click on a row puts that point on show."""

    def __init__(self, scene: Scene, choices: Choices, controller: Controller) -> None:
        super().__init__(scene, choices)
        self._controller, self.cells = controller, RowTable()
        self.cells.chosen.connect(lambda row: setattr(controller, "place", row))
        self.cells.setMinimumHeight(40)
        self._reference = _reference_of(controller)
        widgets.put_inside(self, self.cells)
        self.refresh()
        self.cells.selectRow(controller.place)

    def refresh(self) -> None:
        if not (self.scene.is_frozen and self.cells.rows):
            rows = [
                point_row(each.buffer.name, each.buffer.latest, self._controller.readings(at), at == self._reference)
                for at, each in enumerate(self._controller.points)
            ]
            self.cells.show_rows(HEADER, rows, self.scene.theme.flagged)
            self.cells.widen_columns()

    def table(self) -> Table:
        return list(HEADER), [row.texts() for row in self.cells.rows]


class PointTrends(TrendView):
    """On the time axis of the point on show. The others join it by their dates, or else by their starts."""

    def __init__(self, scene: Scene, choices: Choices, controller: Controller) -> None:
        self._buffers, self._shown = [each.buffer for each in controller.points], scene.buffer
        strips = []
        for key, lane in _TRENDS.items():
            found = [
                (at, it, column) for at, it in enumerate(self._buffers) for column in it.columns if column.key == key
            ]
            traces = [
                Trace(
                    it.name,
                    scene.theme.point(at),
                    key,
                    Shifted(it.series_of(key), functools.partial(it.shift_onto, self._shown)),
                )
                for at, it, _ in found
            ]
            strips += [Strip(lane, column.unit, traces, decimals=column.quantity.decimals) for *_, column in found[:1]]
        super().__init__(scene, choices, strips)
        # Each curve takes a millisecond or two to draw, which the measurement must not miss.
        self.every_s = 0.015 * len(self._buffers)

    @property
    def end_s(self) -> float:
        """That of the point on show, unless another has gone on after it."""
        ends, own = [each.end_s + each.shift_onto(self._shown) for each in self._buffers], self._shown.end_s
        return max(end for end in ends if end < own + 3600)

    @property
    def versions(self) -> tuple[int, int]:
        return sum(each.version for each in self._buffers), sum(each.events_version for each in self._buffers)

    def spans(self) -> Iterator[tuple[Event, float, float]]:
        journal, buffers = (
            self.scene.journal,
            {each.name: (each, each.shift_onto(self._shown)) for each in self._buffers},
        )
        for run, event, *_, name in journal.entries():
            if run == journal.run:
                buffer, shift_s = buffers[name]
                yield event, event.start + shift_s, (buffer.end_s if event.end is None else event.end) + shift_s


class PointPhasors(View):
    """Each point's voltage in per unit of its own nominal one, at its angle to the reference."""

    def __init__(self, scene: Scene, choices: Choices, controller: Controller) -> None:
        super().__init__(scene, choices)
        self._controller, self._reference = controller, _reference_of(controller)
        self.arrows: list[Arrow] = []
        self.setMinimumSize(190, 130)
        widgets.put_inside(self, Drawing(self._draw))

    def refresh(self) -> None:
        if self.scene.is_frozen and self.arrows:
            return
        self.arrows = []
        for place, (_, buffer, _) in enumerate(self._controller.points):
            readings, update = self._controller.readings(place), buffer.latest.update
            against = Against(0.0) if place == self._reference else Against.of(buffer.latest, readings)
            if update and update.nominal.voltage and math.isfinite(against.angle + sum(readings.rms)) and readings.rms:
                size = sum(readings.rms) / len(readings.rms) / update.nominal.voltage
                phasor, is_flagged = (
                    cmath.rect(size, math.radians(against.angle)),
                    against.quality or readings.is_flagged,
                )
                self.arrows.append(Arrow(buffer.name, self.scene.theme.point(place), phasor, bool(is_flagged)))
        self.update()

    def table(self) -> Table:
        return ["point", "per unit", "angle"], arrow_rows(self.arrows)

    def _draw(self, canvas: QtCanvas, area: Box) -> None:
        reference = self._controller.points[self._reference].buffer.name
        arrows = [
            each
            if len(self.arrows) <= _MOST_NAMED or each.name in (reference, self.scene.buffer.name)
            else each._replace(name="")
            for each in self.arrows
        ]
        draw_diagram(canvas, area, self.scene.theme, Diagram("Voltages", arrows, (), 1.0, has_key=True))


def _reference_of(controller: Controller) -> int:
    names = [each.buffer.name for each in controller.points]
    reference = max(each.buffer.info.reference for each in controller.points)
    return names.index(reference) if reference in names else 0
