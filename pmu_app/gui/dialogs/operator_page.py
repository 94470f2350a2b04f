"""The page of a running calibration: its progress, and its questions to the operator."""

import queue
import threading

from PyQt6.QtWidgets import (
    QLineEdit,
    QProgressBar,
    QWidget,
)

from drivers.errors import DeviceError
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import reworded
from pmu_app.jobs.calibration import Operator


class OperatorPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.cancelled, self.told = threading.Event(), list[str]()
        self._answers: queue.Queue[str] = queue.Queue()
        self._question, self._reading, self._progress = "", "", ("", 0, 1)
        self.stage, self.bar = widgets.label(scale=1.2), QProgressBar()
        self.question, self.answer = widgets.label(wraps=True, scale=1.2, bold=True), QLineEdit()
        self.reading = widgets.label(wraps=True, scale=1.5)
        self.proceed = widgets.button("Continue", self._answer)
        self.answer.returnPressed.connect(self._answer)
        self.cancel = widgets.button("Cancel", self.cancelled.set)
        parts = (self.stage, self.bar, self.question, self.reading, self.answer)
        widgets.put_inside(self, widgets.column(None, *parts, None, widgets.row(None, self.proceed, self.cancel)))

    def new_operator(self) -> Operator:
        """For a job in another thread, whose questions and progress this page then shows."""
        self.cancelled.clear()
        self.told, self._question, self._progress = [], "", ("Opening the device…", 0, 1)
        return Operator(
            self._ask, self.told.append, lambda *step: setattr(self, "_progress", step), self._check,
            lambda text: setattr(self, "_reading", text),
        )  # fmt: skip

    def refresh(self) -> None:
        stage, done, total = self._progress
        self.stage.setText(stage)
        self.bar.setValue(100 * done // total)
        self.question.setText(reworded(self._question))
        self.reading.setText(self._reading)
        self.answer.setVisible("type " in self._question.lower())
        self.proceed.setVisible(bool(self._question))

    def _check(self) -> None:
        if self.cancelled.is_set():
            raise DeviceError("Cancelled.")

    def _ask(self, question: str) -> str:
        """In the job's thread."""
        self._question = question
        while self._answers.empty():
            self.cancelled.wait(0.02)
            self._check()
        return self._answers.get()

    def _answer(self) -> None:
        if self._question:
            self._question = ""
            self._answers.put(self.answer.text())
            self.answer.clear()
