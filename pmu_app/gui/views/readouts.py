"""The large numbers. Each has its bound, and only the digits that the bound justifies. Flagged ones look different."""

import math

from PyQt6.QtGui import QFont, QFontMetrics
from PyQt6.QtWidgets import QFrame, QGridLayout, QLabel, QWidget

from drivers.device import Channel
from pmu_app.gui import widgets
from pmu_app.gui.views.view import Scene
from pmu_app.quantities.inputs import unit_for
from pmu_app.results import formatting
from pmu_app.results.formatting import Figure
from pmu_app.results.status import Readings

_FUNDAMENTAL = "fundamental"


class _Tile(QFrame):
    def __init__(self, title: str, colour: str, scene: Scene, kind: str = "") -> None:
        super().__init__()
        self.setStyleSheet(f"_Tile {{ background: {scene.theme.plot}; border-left: 4px solid {colour}; }}")
        self.title = widgets.ElidedLabel()
        self.title_text = title
        self.value: QLabel = widgets.label(formatting.UNKNOWN, scale=2.0 if scene.has_power else 2.6, bold=True)
        self.detail: QLabel = widgets.label()
        self.bound = widgets.ElidedLabel()
        self.is_flagged = False
        self._flagged_style = scene.theme.flagged_style
        self.kind = widgets.label(kind, scale=0.9)
        self.kind.setEnabled(False)
        self.kind.setMinimumWidth(1)
        self.detail.setMinimumWidth(1)
        above, below = widgets.row((self.title, 1), self.detail), widgets.row((self.bound, 1), self.kind)
        content = widgets.column(above, self.value, below, spacing=0)
        content.setContentsMargins(10, 3, 8, 3)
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
        info = scene.buffer.info
        self.phases, self.currents = (
            _tiles(scene, scene.phases, info.voltages),
            _tiles(scene, scene.currents, info.currents),
        )
        self.powers = [_Tile(title, scene.theme.dim, scene, _FUNDAMENTAL) for title in ("P", "Q") if scene.has_power]
        rows = [[self.frequency, self.rocof, *(self.phases or self.currents)], [*self.powers, *self.currents]]
        holder = QWidget()
        grid = QGridLayout(holder)
        grid.setContentsMargins(0, 0, 0, 0)
        for row, tiles in enumerate(rows[: 1 + scene.has_power]):
            for column, tile in enumerate(tiles):
                grid.addWidget(tile, row, column)
                grid.setColumnStretch(column, 1)
        widgets.put_inside(self, holder)
        self._tiles = [self.frequency, self.rocof, *self.phases, *self.powers, *self.currents]
        self._full_font, self._widest = self.frequency.value.font(), 1

    def show_readings(self, readings: Readings, is_live: bool) -> None:
        unit, nominal = self._scene.buffer.info.unit, self._scene.nominal.voltage
        if self.currents:
            self._show_load(readings, is_live)
        state = readings.state if is_live or readings.state != "good" else "last value"
        bounds, style = readings.bounds, (is_live, readings.is_flagged)
        self.frequency.show_value(
            formatting.number_within(readings.frequency, bounds.frequency, 3, "Hz"), state, *style
        )
        self.rocof.show_value(formatting.number_within(readings.rocof, bounds.rocof, 2, "Hz/s", "+"), "", *style)
        for tile, rms, bound, angle in zip(
            self.phases, readings.rms, readings.rms_bounds, readings.angles, strict=True
        ):
            tile.show_value(formatting.amount_within(rms, bound, unit, nominal), _angle(angle, rms, bound), *style)
        self._fit_numbers()

    def _fit_numbers(self) -> None:
        """In a narrow window they all shrink, so that none loses its unit. They do not grow back with each value."""
        metrics, font = QFontMetrics(self._full_font), QFont(self._full_font)
        self._widest = max(self._widest, *(metrics.horizontalAdvance(tile.value.text()) for tile in self._tiles))
        room = min(tile.value.width() for tile in self._tiles) - 4
        font.setPointSizeF(font.pointSizeF() * min(max(room / self._widest, 0.3), 1))
        for tile in self._tiles:
            if tile.value.font().pointSizeF() != font.pointSizeF():
                tile.value.setFont(font)

    def _show_load(self, readings: Readings, is_live: bool) -> None:
        info, load = self._scene.buffer.info, readings.load
        size = load.largest_rms
        for tile, rms, bound, angle in zip(self.currents, load.rms, load.rms_bounds, load.angles, strict=True):
            figure = formatting.amount_within(rms, bound, info.currents[0].unit, size)
            detail = _angle(angle, rms, bound) if load.state == "good" else load.state
            tile.show_value(figure, detail, is_live, load.is_flagged)
        # Where the total is not known, the one phase that is.
        known = [part for part, power in enumerate(load.power) if math.isfinite(power.active)]
        part = known[0] if len(known) == 1 else 3
        power, bound = load.power[part], readings.power_bound(part)
        details = (f"PF {formatting.number(power.factor, 3)}", "" if part == 3 else f"phase {'ABC'[part]}")
        for tile, value, unit, detail in zip(self.powers, power, ("W", "var"), details, strict=False):
            figure = formatting.amount_within(value, bound, unit_for(info, unit), power.apparent)
            tile.show_value(figure, detail, is_live, readings.is_power_flagged)


def _tiles(scene: Scene, shown: list[tuple[str, str]], channels: tuple[Channel, ...]) -> list[_Tile]:
    return [
        _Tile(name if channel.name == name else f"{name}: {channel.name}", colour, scene, _FUNDAMENTAL)
        for (name, colour), channel in zip(shown, channels, strict=True)
    ]


def _angle(degrees: float, rms: float, bound: float) -> str:
    """A phasor that lies within its bound of zero has none."""
    if bound >= rms or not rms:
        return ""
    return f"∠ {formatting.number_within(degrees, min(math.degrees(bound / rms), 10), 1).value}°"
