"""The history on disk, through which the live window scrolls back past its own start."""

import time
from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QStackedWidget

from drivers.errors import InputError
from pmu_app.gui import widgets
from pmu_app.gui.views.view import Scene, Table, View
from pmu_app.jobs.controller import Controller

if TYPE_CHECKING:
    from pmu_app.gui.history.history_view import HistoryView

_NONE = "No history is kept for this source. To keep one, name a folder under Settings…, History."
_TRY_EVERY_S = 1.0


class HistoryTab(View):
    every_s = 0.05

    def __init__(self, scene: Scene, controller: Controller) -> None:
        super().__init__(scene)
        self._controller = controller
        self.shown: HistoryView | None = None
        self.placeholder, self._pages = widgets.label(_NONE, wraps=True), QStackedWidget()
        self.placeholder.setMargin(20)
        self._pages.addWidget(self.placeholder)
        self._tried_at = 0.0
        widgets.put_inside(self, self._pages)

    def refresh(self) -> None:
        run = self._controller.run
        folder = run.standing.history.folder if run and run.standing.history else None
        if self.shown and self.shown.timeline.reader.folder != folder:
            self._pages.removeWidget(self.shown)
            self.shown.deleteLater()
            self.shown = None
            self.placeholder.setText(_NONE)
        if folder and not self.shown and time.monotonic() - self._tried_at > _TRY_EVERY_S:
            from pmu_app.gui.history.history_view import HistoryView

            self._tried_at = time.monotonic()
            try:
                self.shown = HistoryView(folder, self.scene.theme)
                self.shown.acknowledged.connect(self._controller.acknowledge)
                self._pages.setCurrentIndex(self._pages.addWidget(self.shown))
            except InputError as error:
                self.placeholder.setText(str(error))
        if self.shown:
            self.shown.refresh(self.scene.theme)

    def table(self) -> Table:
        raise InputError("A history has its own exports: use Export trends… or Export events… above it.")
