"""The large numbers. Each has its bound, and only the digits that the bound justifies. Flagged ones look different."""

import math

from PyQt6.QtWidgets import QFrame, QLabel, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.views.view import Scene
from pmu_app.results import formatting
from pmu_app.results.formatting import Figure
from pmu_app.results.status import Readings


class _Tile(QFrame):
    def __init__(self, title: str, colour: str, scene: Scene) -> None:
        super().__init__()
        self.setStyleSheet(f"_Tile {{ background: {scene.theme.plot}; border-left: 4px solid {colour}; }}")
        self.title = widgets.ElidedLabel()
        self.title_text = title
        self.value: QLabel = widgets.label(formatting.UNKNOWN, scale=2.6, bold=True)
        self.detail: QLabel = widgets.label()
        self.bound = widgets.ElidedLabel()
        self.is_flagged = False
        self._flagged_style = f"QLabel {{ color: {scene.theme.flagged}; font-style: italic; font-weight: normal; }}"
        content = widgets.column(widgets.row((self.title, 1), self.detail), self.value, self.bound)
        if layout := content.layout():
            layout.setContentsMargins(10, 3, 8, 3)
            layout.setSpacing(0)
        widgets.put_inside(self, content)
        self.value.setMinimumWidth(1)

    def show_value(self, figure: Figure, detail: str, is_live: bool, is_flagged: bool) -> None:
        self.title.show_text(self.title_text)
        self.value.setText(figure.value)
        self.value.setEnabled(is_live)
        self.bound.show_text(figure.bound)
        self.detail.setText(detail)
        is_flagged = is_flagged and figure.value != formatting.UNKNOWN
        if is_flagged != self.is_flagged:
            self.is_flagged = is_flagged
            for label in (self.value, self.bound, self.detail):
                label.setStyleSheet(self._flagged_style if is_flagged else "")


class Readouts(QWidget):
    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self._scene = scene
        self.frequency = _Tile("Frequency", scene.theme.text, scene)
        self.rocof = _Tile("ROCOF", scene.theme.dim, scene)
        self.phases = [
            _Tile(name if channel.name == name else f"{name}: {channel.name}", colour, scene)
            for (name, colour), channel in zip(scene.phases, scene.history.info.phases, strict=True)
        ]
        widgets.put_inside(self, widgets.row(*((tile, 1) for tile in (self.frequency, self.rocof, *self.phases))))

    def show_readings(self, readings: Readings, is_live: bool) -> None:
        unit, nominal = self._scene.history.info.phases[0].unit, self._scene.nominal.voltage
        state = readings.state if is_live or readings.state != "good" else "last value"
        bounds, style = readings.bounds, (is_live, readings.is_flagged)
        self.frequency.show_value(
            formatting.number_within(readings.frequency, bounds.frequency, 3, "Hz"), state, *style
        )
        self.rocof.show_value(formatting.number_within(readings.rocof, bounds.rocof, 2, "Hz/s", "+"), "", *style)
        for tile, rms, bound, angle in zip(
            self.phases, readings.rms, readings.rms_bounds, readings.angles, strict=True
        ):
            tile.show_value(formatting.voltage_within(rms, bound, unit, nominal), _angle(angle, rms, bound), *style)


def _angle(degrees: float, rms: float, bound: float) -> str:
    """A phasor that lies within its bound of zero has none."""
    if bound >= rms or not rms:
        return ""
    return f"∠ {formatting.number_within(degrees, min(math.degrees(bound / rms), 10), 1).value}°"
