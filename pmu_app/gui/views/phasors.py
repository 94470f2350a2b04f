"""The phasor diagram. The outer ring is the nominal voltage. Currents have open heads, and a scale of their own."""

import cmath
import math
from typing import NamedTuple

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF

from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.results.history import FLAGGED
from pmu_app.results.status import Load, Readings

# The largest current reaches this share of the ring.
_CURRENT_REACH = 0.7


class Arrow(NamedTuple):
    name: str
    colour: str
    phasor: complex
    is_flagged: bool


class PhasorView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.voltages: list[Arrow] = []
        self.currents: list[Arrow] = []
        self.setMinimumSize(150, 110)

    def refresh(self) -> None:
        readings = self.scene.readings
        if readings and not self.scene.is_frozen:
            self.voltages = _arrows(self.scene.phases, readings)
            self.currents = _arrows(self.scene.currents, readings.load)
            self.update()

    def table(self) -> Table:
        return ["phase", "rms", "angle"], [
            [name + FLAGGED * is_flagged, abs(phasor), math.degrees(cmath.phase(phasor))]
            for name, _, phasor, is_flagged in self.voltages + self.currents
        ]

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, painter = self.scene.theme, QPainter(self)
        painter.fillRect(self.rect(), QColor(theme.plot))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(theme.dim))
        painter.drawText(self.rect().adjusted(6, 4, -6, -4), Qt.AlignmentFlag.AlignLeft, "Phasors")
        painter.drawText(
            self.rect().adjusted(6, 4, -6, -4), Qt.AlignmentFlag.AlignRight, "ring: 100 %" * bool(self.scene.phases)
        )
        painter.translate(self.width() / 2, self.height() / 2 + 4)
        largest = max((abs(arrow.phasor) for arrow in self.voltages), default=0.0)
        nominal = self.scene.nominal.voltage or largest or 1.0
        outer = min(self.width(), self.height()) / 2 - 24
        radius = outer * min(1.0, 1.05 * nominal / (largest or nominal))

        def point(value: complex) -> QPointF:
            return QPointF(value.real, -value.imag)

        def write(text: str, place: complex) -> None:
            painter.drawText(QRectF(place.real - 30, -place.imag - 10, 60, 20), Qt.AlignmentFlag.AlignCenter, text)

        tips = [arrow.phasor / nominal * radius for arrow in self.voltages]
        for degrees in (0, 90, 180, -90):
            direction = cmath.rect(1, math.radians(degrees))
            painter.setPen(QPen(QColor(theme.dim), 0.5))
            painter.drawLine(QPointF(), point(radius * direction))
            if all(abs(cmath.phase(tip / direction)) > 0.5 for tip in tips if tip):
                painter.setPen(QColor(theme.dim))
                write(f"{degrees}°", direction * (outer + 11 + 8 * (degrees == 180)))
        painter.setPen(QPen(QColor(theme.dim), 0.5))
        for share in (0.5, 1.0):
            painter.drawEllipse(QPointF(), radius * share, radius * share)
        strongest = max((abs(arrow.phasor) for arrow in self.currents), default=0.0) or 1.0
        reach = radius * (_CURRENT_REACH if self.voltages else 1)
        tips += [arrow.phasor / strongest * reach for arrow in self.currents]
        for place, (arrow, tip) in enumerate(zip(self.voltages + self.currents, tips, strict=True)):
            direction, is_beside = tip / abs(tip) if tip else 1, place >= len(self.voltages) > 0
            style = Qt.PenStyle.DotLine if arrow.is_flagged else Qt.PenStyle.SolidLine
            painter.setPen(QPen(QColor(arrow.colour), 1 if is_beside else 2, style))
            painter.setBrush(QColor(theme.plot if is_beside else arrow.colour))
            painter.drawLine(QPointF(), point(tip))
            if abs(tip) > 10:
                painter.drawPolygon(QPolygonF([point(tip - direction * back) for back in (0, 8 + 3j, 8 - 3j)]))
            write(arrow.name, tip + direction * (4 - 11j) if is_beside else direction * (outer + 14))
        painter.end()


def _arrows(shown: list[tuple[str, str]], values: Readings | Load) -> list[Arrow]:
    return [
        Arrow(name, colour, cmath.rect(rms, math.radians(angle)), values.is_flagged)
        for (name, colour), rms, angle in zip(shown, values.rms, values.angles, strict=False)
        if math.isfinite(rms + angle)
    ]
