"""The vertical range of a plot, which is automatic until the user zooms it or fixes it."""

from typing import Any

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QDialog, QFormLayout, QLineEdit, QToolButton, QWidget

from drivers.errors import InputError
from pmu_app.gui import plots, widgets
from pmu_app.gui.dialogs.forms import parse_number
from pmu_app.gui.views.view import Choices


class ValueRange(QObject):
    """A double click, or the button that shows while the range is fixed, makes it automatic again."""

    def __init__(self, plot: Any, choices: Choices, key: str, unit: str) -> None:
        super().__init__(plot)
        self._plot, self._choices, self._key, self._unit = plot, choices, f"{key} ({unit})", unit
        self._shown, self._automatic, self._factor = (0.0, 0.0), (0.0, 0.0), 1.0
        self.dialog: RangeDialog | None = None
        box = plot.getViewBox()
        box.setMouseEnabled(y=True)
        box.sigRangeChangedManually.connect(lambda mask: self._keep(*box.viewRange()[1]) if mask[1] else None)
        self.button = QToolButton(plot)
        self.button.setText("Fixed range ✕")
        self.button.setToolTip("Back to the automatic range")
        self.button.move(plots.AXIS_WIDTH + 6, 6)
        self.button.clicked.connect(lambda: self.fix(None))
        self.button.hide()
        for text, command in (("Fixed range…", self.ask), ("Automatic range", lambda: self.fix(None))):
            plot.addAction(action := QAction(text, plot))
            action.triggered.connect(command)
        plot.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        plot.viewport().installEventFilter(self)

    @property
    def fixed(self) -> tuple[float, float] | None:
        found = self._choices.options.ranges.get(self._key)
        return found if found and found[0] < found[1] else None

    def fix(self, limits: tuple[float, float] | None) -> None:
        others = {key: value for key, value in self._choices.options.ranges.items() if key != self._key}
        self._choices.change(ranges=others | ({self._key: limits} if limits else {}))
        self.show(*self._automatic, self._factor)

    def ask(self) -> None:
        low, high = (each / self._factor for each in self._shown)
        self.dialog = RangeDialog(self._plot, self._unit, low, high, self)
        self.dialog.open()

    def show(self, low: float, high: float, factor: float = 1.0) -> tuple[float, float]:
        """Takes the automatic range, and gives the one in force. `factor` leads from the unit to the one shown."""
        self._automatic, self._factor, fixed = (low, high), factor, self.fixed
        if (wanted := (fixed[0] * factor, fixed[1] * factor) if fixed else (low, high)) != self._shown:
            self._shown = wanted
            self._plot.setYRange(*wanted, padding=0)
        self.button.setVisible(bool(fixed))
        return wanted

    def fit(self, values: list[float], least_margin: float, factor: float = 1.0) -> tuple[float, float]:
        """As `show`, for a range around these values. It changes only when it must, to keep the axis still."""
        low, high = (min(values), max(values)) if values else (0.0, 1.0)
        margin = max(0.12 * (high - low) or 0.01 * abs(high) or 1.0, least_margin or 1e-4 * abs(high))
        bottom, top = self._automatic
        if low - 2 * margin < bottom < low - margin / 4 and high + margin / 4 < top < high + 2 * margin:
            return self.show(bottom, top, factor)
        return self.show(low - margin, high + margin, factor)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.MouseButtonDblClick:
            self.fix(None)
        return False

    def _keep(self, low: float, high: float) -> None:
        self.fix((float(low) / self._factor, float(high) / self._factor))


class RangeDialog(QDialog):
    def __init__(self, parent: QWidget, unit: str, low: float, high: float, owner: ValueRange) -> None:
        super().__init__(parent)
        self.setWindowTitle("Fixed range")
        self._owner, form = owner, QWidget()
        self.top, self.bottom = (QLineEdit(f"{value:.6g}") for value in (high, low))
        rows = QFormLayout(form)
        for name, editor in (("Top", self.top), ("Bottom", self.bottom)):
            rows.addRow(widgets.label(name + f" ({unit})" * bool(unit)), editor)
        self.problem, self.ok = widgets.label(wraps=True, bold=True), widgets.button("OK", self._apply)
        self.ok.setDefault(True)
        buttons = widgets.row(None, self.ok, widgets.button("Cancel", self.reject))
        widgets.put_inside(self, widgets.column(form, self.problem, buttons, margin=10))

    def _apply(self) -> None:
        try:
            low, high = parse_number("Bottom", self.bottom.text()), parse_number("Top", self.top.text())
            if not -1e30 < low < high < 1e30:
                raise InputError("The top must be a number above the bottom.")
        except InputError as error:
            self.problem.setText(str(error))
        else:
            self._owner.fix((low, high))
            self.accept()
