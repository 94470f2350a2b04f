"""A synchroscope: the angle of one point against the reference as a needle, with the slip and the voltages."""

import cmath
import math

import numpy as np
from PyQt6.QtWidgets import QComboBox

from pmu_app.gui import widgets
from pmu_app.gui.qt_canvas import Drawing, QtCanvas
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.jobs.controller import Controller
from pmu_app.results import formatting
from pmu_app.results.charts.canvas import Box, Stroke
from pmu_app.results.charts.phasor_diagram import RING
from pmu_app.results.points import Against

# Nominal voltages that differ by more than this factor are those of different levels.
_OTHER_LEVEL = 1.25
_FIGURES = ("Angle", "Slip", "Voltage")


class Synchroscope(View):
    """As on a real one, twelve o'clock is in phase, and the needle turns clockwise when the point is faster."""

    every_s = 0.0

    def __init__(self, scene: Scene, choices: Choices, controller: Controller) -> None:
        super().__init__(scene, choices)
        self._controller, self.against, self.point = controller, Against(), QComboBox()
        for place, (_, buffer, _) in enumerate(controller.points):
            if buffer.info.reference:
                self.point.addItem(f"{buffer.name} against {buffer.info.reference}", place)
        self.point.setCurrentIndex(max(self.point.findData(controller.place), 0))
        self.point.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.figures = {name: widgets.ElidedLabel(bold=True) for name in _FIGURES}
        self.remark = widgets.label(wraps=True, scale=0.9)
        rows = [widgets.row(widgets.label(name), (label, 1)) for name, label in self.figures.items()]
        self._dial = Drawing(self._draw)
        self._dial.setMinimumSize(110, 110)
        side = widgets.column(self.point, *rows, self.remark, None, spacing=2)
        widgets.put_inside(self, widgets.row((self._dial, 1), (side, 1), margin=2))

    def refresh(self) -> None:
        if self.scene.is_frozen and math.isfinite(self.against.angle):
            return
        place = self.point.currentData()
        readings = self._controller.readings(place)
        self.against = against = Against.of(self._controller.points[place].buffer.latest, readings)
        texts = (
            (against.describe_angle(), against.quality),
            (formatting.number(against.slip, 3, "Hz", "+"), against.is_slip_flagged),
            (self._describe_voltage(place, against.ratio), against.is_slip_flagged),
        )
        for label, (text, is_flagged) in zip(self.figures.values(), texts, strict=True):
            label.show_text(text)
            if label.styleSheet() != (style := self.scene.theme.flagged_style if is_flagged else ""):
                label.setStyleSheet(style)
        self.remark.setText(against.describe_flags() or ("" if math.isfinite(against.angle) else readings.state))
        self._dial.update()

    def table(self) -> Table:
        return ["angle", "angle_bound", "frequency_difference", "voltage_ratio", "quality"], [list(self.against)]

    def _describe_voltage(self, place: int, ratio: float) -> str:
        """Across a transformer, each voltage counts against its nominal one, if both are stated.

        One that was found from the signal is the voltage itself, and would make any two look equal.
        """
        buffers = {each.buffer.name: each.buffer for each in self._controller.points}
        own, levels = self._controller.points[place].buffer, []
        for each in (own, buffers[own.info.reference]):
            update, info = each.latest.update, each.info
            stated = update and (
                update.settings.nominal_voltage or (not info.is_nominal_voltage_judged and info.nominal_voltage)
            )
            levels.append((stated or math.nan) / math.sqrt(3) ** info.line_to_line)
        is_across = abs(math.log(levels[0] / levels[1])) > math.log(_OTHER_LEVEL)
        ratio /= levels[0] / levels[1] if is_across else 1
        return formatting.number(100 * (ratio - 1), 2, "%", "+") + " in per unit" * (is_across and math.isfinite(ratio))

    def _draw(self, canvas: QtCanvas, area: Box) -> None:
        theme, against = self.scene.theme, self.against
        centre, radius = complex(area.width, area.height) / 2, min(area.width, area.height) / 2 - 6

        def line(points: np.ndarray, colour: str, stroke: Stroke = "solid") -> None:
            places = centre - 1j * radius * points
            canvas.line(places.real, places.imag, colour, stroke)

        canvas.box(area, theme.plot)
        line(RING, theme.dim)
        for degrees in range(0, 360, 30):
            line(np.array([0.9 if degrees else 0.75, 1]) * cmath.rect(1, math.radians(degrees)), theme.text)
        for side, text in ((-1, "slow"), (1, "fast")):
            canvas.text(centre.real + side * radius / 2, centre.imag - radius / 4, text, theme.dim, "centre")
        if math.isfinite(against.angle):
            needle = np.array([-0.15, 0.86]) * cmath.rect(1, math.radians(against.angle))
            colour = theme.flagged if against.quality else theme.point(self.point.currentData())
            line(needle, colour, "dotted" if against.quality else "thick")
