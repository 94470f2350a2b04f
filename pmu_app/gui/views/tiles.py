"""The large numbers. Each has its bound, and only the digits that the bound justifies. Flagged ones look different."""

import math

from PyQt6.QtCore import QSize
from PyQt6.QtGui import QFont, QFontMetrics
from PyQt6.QtWidgets import QFrame, QGridLayout, QMenu, QSizePolicy, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.views.quantity_dialog import QuantityDialog
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.quantities.inputs import current_names, phase_names
from pmu_app.quantities.quantity import Column
from pmu_app.results import formatting
from pmu_app.results.figures import Shown, shown_mean_frequency, shown_value

MEANS = {"each report": 0.0, "mean of 0.2 s": 0.2, "mean of 1 s": 1.0, "mean of 10 s": 10.0}
USUAL = ("frequency", *(f"{kind}{phase}_fundamental" for kind in "vi" for phase in "abc"))
_LEAST_WIDTH, _USUAL_HEIGHT = 165, 70


class Tile(QFrame):
    def __init__(self, column: Column, scene: Scene) -> None:
        super().__init__()
        self.setStyleSheet(f"Tile {{ background: {scene.theme.plot}; border-left: 4px solid {scene.colour(column)}; }}")
        info, is_fundamental = scene.buffer.info, column.key.endswith("_fundamental")
        channels = dict(zip(phase_names(info) + current_names(info), info.measured, strict=True))
        channel = channels[column.name].name if is_fundamental else column.label
        self.column, self._title_text = column, column.label + f": {channel}" * (channel != column.label)
        self.title, self.bound, self.detail = widgets.ElidedLabel(), widgets.ElidedLabel(), widgets.label()
        self.value = widgets.label(formatting.UNKNOWN, bold=True)
        self.value.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.value.setMinimumHeight(self.fontMetrics().height() + 6)
        self.is_flagged, self._flagged_style = False, scene.theme.flagged_style
        self.kind = widgets.label(
            "fundamental" * (is_fundamental or "fundamental" in column.quantity.description), scale=0.9
        )
        self.kind.setEnabled(False)
        self.setToolTip(column.quantity.description)
        self.below = widgets.row((self.bound, 1), self.kind)
        content = widgets.column(widgets.row((self.title, 1), self.detail), (self.value, 1), self.below, spacing=0)
        content.setContentsMargins(10, 2, 6, 2)
        widgets.put_inside(self, content)
        self.setMinimumWidth(60)

    def show_value(self, shown: Shown, is_live: bool) -> None:
        self.title.show_text(self._title_text)
        self.value.setText(shown.figure.value)
        self.value.setEnabled(is_live)
        self.bound.show_text(shown.figure.bound)
        self.detail.setText("last value" if shown.detail == "good" and not is_live else shown.detail)
        if (is_flagged := shown.is_flagged and shown.figure.value != formatting.UNKNOWN) != self.is_flagged:
            self.is_flagged = is_flagged
            for label in (self.value, self.bound, self.detail):
                label.setStyleSheet(self._flagged_style if is_flagged else "")


class TilesView(View):
    """The tiles take the rows and the size of type that fill the panel."""

    def __init__(self, scene: Scene, choices: Choices, usual: tuple[str, ...] = USUAL) -> None:
        super().__init__(scene, choices)
        self.tiles: dict[str, Tile] = {}
        self.dialog: QuantityDialog | None = None
        self._usual, self._holder = usual, QWidget()
        self._keys: tuple[str, ...] = ("",)
        self.button = widgets.small_button("⋮", self.choose)
        self.button.setToolTip("Quantities…")
        widgets.put_inside(self, widgets.row((self._holder, 1), widgets.column(self.button, None)))
        self.refresh()

    def minimumSizeHint(self) -> QSize:
        """Wider and lower ones arrange themselves anew, so the present arrangement must not hold the panel."""
        return QSize(_LEAST_WIDTH, 0)

    def choose(self) -> None:
        self.dialog = QuantityDialog(self, self._keys)
        self.dialog.open()

    def refresh(self) -> None:
        scene, options = self.scene, self.choices.options
        if (keys := self._usual if options.quantities is None else options.quantities) != self._keys:
            self._build(keys)
        if not scene.readings:
            return
        for key, tile in self.tiles.items():
            shown = shown_value(tile.column, scene.buffer, scene.readings)
            if key == "frequency":
                mean = shown_mean_frequency(scene.buffer, scene.readings, options.mean_s) if options.mean_s else None
                shown, seconds = mean or (shown, 0.0)
                self.mean_button.setText(f"{seconds:.2g} s mean ▾" if seconds else "each report ▾")
            tile.show_value(shown, scene.is_live)
        if self.tiles:
            self._arrange()

    def table(self) -> Table:
        rows = [[t.column.label, t.value.text(), t.bound.full_text, t.is_flagged] for t in self.tiles.values()]
        return ["quantity", "value", "bound", "flagged"], rows

    def _build(self, keys: tuple[str, ...]) -> None:
        self._keys, self._across, self._widest, content = keys, 0, 1, QWidget()
        self.tiles = {key: Tile(self.scene.columns[key], self.scene) for key in keys if key in self.scene.columns}
        self._grid = QGridLayout(content)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        self._grid.setSizeConstraint(QGridLayout.SizeConstraint.SetNoConstraint)
        if not self.tiles:
            self._grid.addWidget(widgets.label("No quantity of this source is chosen. The button ⋮ chooses some."))
        if (tile := self.tiles.get("frequency")) and (layout := tile.below.layout()):
            self.mean_button = widgets.small_button(
                "", lambda: self.mean_menu.popup(self.mean_button.mapToGlobal(self.mean_button.rect().bottomLeft()))
            )
            self.mean_button.setFixedHeight(self.fontMetrics().height() + 1)
            self.mean_button.setFont(tile.kind.font())
            self.mean_menu = QMenu(self.mean_button)
            for text, seconds in MEANS.items():
                self.mean_menu.addAction(text.capitalize(), lambda seconds=seconds: self._set_mean(seconds))
            tile.kind.hide()
            layout.addWidget(self.mean_button)
        widgets.put_inside(self._holder, content)

    def _set_mean(self, seconds: float) -> None:
        self.choices.change(mean_s=seconds)
        self._widest = 1

    def _arrange(self) -> None:
        """All have one size of type. It does not grow back with each value, so that it does not flicker."""
        count, room = len(self.tiles), self._holder.size()

        def merit(across: int) -> float:
            height = room.height() / math.ceil(count / across)
            return min(room.width() / across / _LEAST_WIDTH, (height - _USUAL_HEIGHT / 2) / (_USUAL_HEIGHT / 2))

        if (across := max(range(1, count + 1), key=merit)) != self._across:
            self._across = across
            for place, tile in enumerate(self.tiles.values()):
                self._grid.addWidget(tile, *divmod(place, across))
            for place in range(count):
                self._grid.setColumnStretch(place, int(place < across))
                self._grid.setRowStretch(place, int(place < math.ceil(count / across)))
            self._grid.activate()
        font = QFont(self.font())
        font.setBold(True)
        font.setPixelSize(100)
        metrics, labels = QFontMetrics(font), [tile.value for tile in self.tiles.values()]
        self._widest = max(self._widest, *(metrics.horizontalAdvance(label.text()) for label in labels))
        width, height = min(label.width() for label in labels) - 4, min(label.height() for label in labels)
        font.setPixelSize(max(int(100 * min(width / self._widest, height / metrics.ascent())), 9))
        # Small letters are rounded to whole pixels, and can be wider than their scale says.
        while (
            font.pixelSize() > 9 and max(QFontMetrics(font).horizontalAdvance(it.text()) for it in labels) > width + 4
        ):
            font.setPixelSize(font.pixelSize() - 1)
        for label in labels:
            if label.font().pixelSize() != font.pixelSize():
                label.setFont(font)
