"""The phasor diagram. The outer ring is the nominal voltage."""

import cmath
import math

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF

from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.results.history import FLAGGED


class PhasorView(View):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.phasors: list[complex] = []
        self._is_flagged = False
        self.setMinimumSize(150, 130)

    def refresh(self) -> None:
        readings = self.scene.readings
        if readings and not self.scene.is_frozen:
            pairs = zip(readings.rms, readings.angles, strict=True)
            self.phasors = [cmath.rect(rms, math.radians(angle)) for rms, angle in pairs if math.isfinite(rms + angle)]
            self._is_flagged = readings.is_flagged
            self.update()

    def table(self) -> Table:
        rows = zip(self.scene.phases, self.phasors, strict=False)
        mark = FLAGGED if self._is_flagged else ""
        return ["phase", "rms", "angle"], [[name + mark, abs(z), math.degrees(cmath.phase(z))] for (name, _), z in rows]

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, painter = self.scene.theme, QPainter(self)
        painter.fillRect(self.rect(), QColor(theme.plot))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(theme.dim))
        painter.drawText(self.rect().adjusted(6, 4, -6, -4), Qt.AlignmentFlag.AlignLeft, "Phasors")
        painter.drawText(self.rect().adjusted(6, 4, -6, -4), Qt.AlignmentFlag.AlignRight, "ring: 100 %")
        painter.translate(self.width() / 2, self.height() / 2 + 4)
        largest = max(map(abs, self.phasors), default=0.0)
        nominal = self.scene.nominal.voltage or largest or 1.0
        outer = min(self.width(), self.height()) / 2 - 24
        radius = outer * min(1.0, 1.05 * nominal / (largest or nominal))

        def point(value: complex) -> QPointF:
            return QPointF(value.real, -value.imag)

        def write(text: str, place: complex) -> None:
            painter.drawText(QRectF(place.real - 30, -place.imag - 10, 60, 20), Qt.AlignmentFlag.AlignCenter, text)

        tips = [phasor / nominal * radius for phasor in self.phasors]
        for degrees in (0, 90, 180, -90):
            direction = cmath.rect(1, math.radians(degrees))
            painter.setPen(QPen(QColor(theme.dim), 0.5))
            painter.drawLine(QPointF(), point(radius * direction))
            if all(abs(cmath.phase(tip / direction)) > 0.5 for tip in tips):
                painter.setPen(QColor(theme.dim))
                write(f"{degrees}°", direction * (outer + 11 + 8 * (degrees == 180)))
        painter.setPen(QPen(QColor(theme.dim), 0.5))
        for share in (0.5, 1.0):
            painter.drawEllipse(QPointF(), radius * share, radius * share)
        for (name, colour), tip in zip(self.scene.phases, tips, strict=False):
            direction = tip / abs(tip) if tip else 1
            painter.setPen(QPen(QColor(colour), 2, Qt.PenStyle.DotLine if self._is_flagged else Qt.PenStyle.SolidLine))
            painter.setBrush(QColor(colour))
            painter.drawLine(QPointF(), point(tip))
            if abs(tip) > 10:
                painter.drawPolygon(QPolygonF([point(tip - direction * back) for back in (0, 8 + 3j, 8 - 3j)]))
            write(name, direction * (outer + 14))
        painter.end()
