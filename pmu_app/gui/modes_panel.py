"""The modes of a stretch: their table, the fit over the data, and the compass. The analysis runs in a thread."""

import functools
from collections.abc import Mapping, Sequence

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QDialog, QWidget

from pmu_app.engine.right_of_way import give_way
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import describe_problem
from pmu_app.gui.qt_canvas import Drawing, QtCanvas
from pmu_app.gui.row_table import RowTable
from pmu_app.jobs.background import Job
from pmu_app.measurement.modes.signals import TITLES
from pmu_app.results.charts.canvas import Box
from pmu_app.results.charts.modes import draw_modes
from pmu_app.results.charts.palette import Palette
from pmu_app.results.swings import HEADER, NOTHING_FOUND, Signal, Swings

MODES = "Modes between the cursors…"
_POLL_MS, _ROWS_IN_SIGHT = 50, 3


def quantity_options(signals: Mapping[str, Sequence[Signal]]) -> dict[str, str]:
    return {title.capitalize(): name for name, title in TITLES.items() if name in signals}


class ModesPanel(QWidget):
    def __init__(
        self, palette: Palette, signals: Mapping[str, Sequence[Signal]], *controls: QWidget, quantity: str = ""
    ) -> None:
        super().__init__()
        self._palette, self._signals, self._options = palette, signals, quantity_options(signals)
        self.swings: Swings | None = None
        self._job: Job[Swings] | None = None
        self._stretch: tuple[float, float] | None = None
        self._lagging, self._analysed = 0, tuple[object, ...]()
        self.quantity = widgets.choice(self._options, quantity, lambda _: self._poll())
        self.remark, self.cells, self._chart = widgets.label(wraps=True), RowTable(), Drawing(self._draw)
        self.cells.chosen.connect(lambda _: self._chart.update())
        self.cells.setFixedHeight(round((_ROWS_IN_SIGHT + 1.5) * (self.fontMetrics().height() + 4)))
        self._chart.setMinimumHeight(110)
        heading = widgets.row(self.quantity, *controls, (self.remark, 1))
        widgets.put_inside(self, widgets.column(heading, (self._chart, 1), self.cells, margin=2, spacing=2))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)

    @property
    def chosen_quantity(self) -> str:
        return self._options[self.quantity.currentText()]

    def analyse(self, start: float, end: float, lagging: int = 0) -> None:
        """What is on show stays until the result has come. It is made anew when fewer points lag behind the end."""
        self._stretch, self._lagging = (start, end), lagging
        self._poll()

    def _poll(self) -> None:
        if (job := self._job) and job.is_done:
            self._job, self.swings = None, job.result
            self._show(describe_problem(job.error) if job.error else "")
        wanted = self.chosen_quantity, self._stretch, self._lagging
        if not self._job and self._stretch and wanted != self._analysed:
            self._analysed, signals = wanted, self._signals[self.chosen_quantity]
            self._job = Job(functools.partial(Swings.between, signals, *self._stretch, give_way))
            self.remark.setText(self.remark.text() or "Analysing…")
        self._timer.start(_POLL_MS) if self._job else self._timer.stop()

    def _show(self, problem: str) -> None:
        swings, row = self.swings, self.cells.currentIndex().row()
        words = (
            [f"{swings.title}.", *[NOTHING_FOUND] * (not swings.found.modes), *swings.found.notes]
            if swings
            else [problem]
        )
        self.remark.setText(" ".join(words))
        self.cells.show_text([HEADER, *(swings.rows() if swings else ())])
        self.cells.selectRow(row if 0 <= row < len(self.cells.rows) else 0)
        self._chart.update()

    def _draw(self, canvas: QtCanvas, area: Box) -> None:
        if self.swings:
            give_way()
            draw_modes(canvas, area, self._palette, self.swings, max(self.cells.currentIndex().row(), 0))
        else:
            canvas.box(area, self._palette.plot)


class ModesDialog(QDialog):
    """For the stretch between a viewer's cursors."""

    def __init__(
        self, parent: QWidget, palette: Palette, signals: Mapping[str, Sequence[Signal]], cursors: Sequence[float]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(MODES.rstrip("…"))
        self.panel = ModesPanel(palette, signals)
        self.panel.analyse(min(cursors), max(cursors))
        closing = widgets.row(widgets.label("Each bound holds with 95 %."), None, widgets.button("Close", self.reject))
        widgets.put_inside(self, widgets.column((self.panel, 1), closing, margin=8))
        self.resize(960, 560)
