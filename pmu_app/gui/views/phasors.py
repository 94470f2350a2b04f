"""The phasors of the newest report, or of the one under the cursor that was moved last."""

import cmath
import math
from typing import Any

from pmu_app.gui import widgets
from pmu_app.gui.qt_canvas import Drawing, QtCanvas
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.results.charts.canvas import Box
from pmu_app.results.charts.phasor_diagram import Arrow, Diagram, draw_diagram
from pmu_app.results.status import Load, Readings
from pmu_app.results.trends import FLAGGED


class PhasorView(View):
    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self.voltages: list[Arrow] = []
        self.currents: list[Arrow] = []
        self.title = "Phasors"
        self.setMinimumSize(190, 150)
        first = (scene.phases or scene.currents)[0][0]
        self.hold = widgets.switch(
            f"Hold against {first}", choices.options.against_va, lambda on: choices.change(against_va=on)
        )
        widgets.put_inside(self, widgets.column(self.hold, (Drawing(self._draw), 1), margin=2, spacing=2))

    def refresh(self) -> None:
        scene, readings = self.scene, self.scene.readings
        if scene.window.frozen_end_s is not None:
            self._show_held(scene.window.frozen_end_s)
        elif readings:
            self.title = "Phasors"
            self.voltages, self.currents = _arrows(scene.phases, readings), _arrows(scene.currents, readings.load)
        if self.choices.options.against_va and (self.voltages or self.currents):
            # A dead phase has no angle to speak of, so the next one takes its place.
            leading = self.voltages or self.currents
            reference = next(
                each for each in leading if abs(each.phasor) >= 0.1 * max(abs(it.phasor) for it in leading)
            )
            turn = cmath.rect(1, -cmath.phase(reference.phasor))
            self.voltages, self.currents = (
                [arrow._replace(phasor=arrow.phasor * turn) for arrow in part]
                for part in (self.voltages, self.currents)
            )
            self.title += f" against {reference.name}"
        self.update()

    def table(self) -> Table:
        return ["phase", "rms", "angle"], arrow_rows(self.voltages + self.currents)

    def _show_held(self, end_s: float) -> None:
        scene, window, count = self.scene, self.scene.window, len(self.scene.phases)
        time = min(end_s, scene.buffer.newest_report_s) if window.cursor_s is None else window.cursor_s
        found = zip(scene.phases + scene.currents, scene.buffer.phasors_at(time), strict=False)
        arrows = [Arrow(*shown, *reading) for shown, reading in found]
        self.voltages, self.currents = (
            [arrow for arrow in part if cmath.isfinite(arrow.phasor)] for part in (arrows[:count], arrows[count:])
        )
        place = f"Cursor {window.active + 1}" if window.cursors else f"{time:.2f} s"
        self.title = place if arrows else "No report is kept for this time"

    def _draw(self, canvas: QtCanvas, area: Box) -> None:
        diagram = Diagram(self.title, self.voltages, self.currents, self.scene.nominal.voltage)
        draw_diagram(canvas, area, self.scene.theme, diagram)


def arrow_rows(arrows: list[Arrow]) -> list[list[Any]]:
    return [[it.name + FLAGGED * it.is_flagged, abs(it.phasor), math.degrees(cmath.phase(it.phasor))] for it in arrows]


def _arrows(shown: list[tuple[str, str]], values: Readings | Load) -> list[Arrow]:
    return [
        Arrow(name, colour, cmath.rect(rms, math.radians(angle)), values.is_flagged)
        for (name, colour), rms, angle in zip(shown, values.rms, values.angles, strict=False)
        if math.isfinite(rms + angle)
    ]
