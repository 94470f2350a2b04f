"""Calibration in three pages: wiring and choices, progress, and the result."""

from PyQt6.QtCore import Qt, QTimer, QUrl
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import (
    QDialog,
    QMessageBox,
    QStackedWidget,
    QWidget,
)

from calibration.bench.solution import Calibration
from calibration.generators.generator import MAY_BE_ON
from calibration.generators.simple import TURN_OFF
from drivers.errors import InputError
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.bench_form import BenchForm
from pmu_app.gui.dialogs.calibration_result import result_form
from pmu_app.gui.dialogs.fields import describe_problem, reworded
from pmu_app.gui.dialogs.operator_page import OperatorPage
from pmu_app.gui.theme import BANNERS, Theme
from pmu_app.jobs.background import Job
from pmu_app.jobs.calibration import BenchJob, calibrate
from pmu_app.jobs.monitor import Monitor
from pmu_app.settings.source_names import shares_hardware, source_name

SETUP, RUNNING, RESULT = range(3)


def _banner(background: str, text: str) -> str:
    return f"QLabel {{ background: {background}; color: {text}; padding: 8px; }}"


class CalibrationWizard(QDialog):
    def __init__(self, parent: QWidget, theme: Theme, monitor: Monitor) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate")
        self._monitor = monitor
        self._job: Job[Calibration] | None = None
        self.reminder: QMessageBox | None = None
        self.form, self.running, self.pages = BenchForm(theme, monitor), OperatorPage(), QStackedWidget()
        self.start = widgets.button("Start", self._start)
        setup = widgets.column((self.form, 1), widgets.row(None, self.start, widgets.button("Close", self.reject)))
        for page in (setup, self.running, self._result_page()):
            self.pages.addWidget(page)
        widgets.put_inside(self, widgets.column(self.pages, margin=10))
        self.resize(860, 640)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)

    def done(self, result: int) -> None:
        """The generator is off before the wizard goes, or the user is told."""
        self.running.cancelled.set()
        if self._job:
            self._job.wait()
        is_unseen = self._timer.isActive()
        self._timer.stop()
        super().done(result)
        if is_unseen and self._is_left_on():
            self.reminder = box = QMessageBox(
                QMessageBox.Icon.Warning, "Calibrate", TURN_OFF, parent=self.parentWidget()
            )
            box.setTextFormat(Qt.TextFormat.PlainText)
            box.open()

    def _is_left_on(self) -> bool:
        return TURN_OFF in self.running.told or bool(self._job and MAY_BE_ON in str(self._job.error))

    def _result_page(self) -> QWidget:
        self.verdict, self.details = widgets.label(wraps=True, scale=1.2, bold=True), widgets.scrolled()
        self.turn_off = widgets.label(TURN_OFF, scale=1.2, bold=True)
        self.turn_off.setStyleSheet(_banner(*BANNERS["warning"]))
        self.apply = widgets.button("Apply and monitor", self._apply)
        self.open_report = widgets.button(
            "Open the report", lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._html)))
        )
        back = widgets.button("Back", lambda: self.pages.setCurrentIndex(SETUP))
        buttons = widgets.row(back, None, self.open_report, self.apply, widgets.button("Close", self.reject))
        return widgets.column(self.verdict, self.turn_off, (self.details, 1), buttons)

    def _start(self) -> None:
        try:
            job, self._output = self.form.job(), self.form.profile_path().resolve()
        except InputError as error:
            self.form.problem.setText(str(error))
            return
        if any(shares_hardware(name, self._monitor.name) for name in (job.source, job.generator)):
            self._monitor.controller.confirm("Calibrating", lambda: self._run(job, stops_monitoring=True), resumes=True)
        else:
            self._run(job, stops_monitoring=False)

    def _run(self, job: BenchJob, stops_monitoring: bool) -> None:
        if stops_monitoring:
            self._monitor.controller.stop()
        self._source_text, self._html = job.source, self._output.with_suffix(".html")
        self.form.problem.clear()
        settings, operator = self._monitor.setups.settings_for(source_name(job.source)), self.running.new_operator()
        self._scales, self._scale_note = self.form.scales(job, settings)
        self._job = Job(lambda: calibrate(job, settings, operator, self._output, self._html))
        self.pages.setCurrentIndex(RUNNING)
        self._timer.start(50)
        self._refresh()

    def _refresh(self) -> None:
        self.running.refresh()
        if not self._job or not self._job.is_done:
            return
        self._timer.stop()
        result, error = self._job.result, self._job.error
        if result and result.passed:
            self.verdict.setText(f"Passed. The profile is saved as {self._output}. {self._scale_note}".strip())
        else:
            cause = describe_problem(error) if error else "Failed: the errors that remain are beyond the limits."
            self.verdict.setText(f"{cause} No profile was written.")
        self.verdict.setStyleSheet(_banner(*BANNERS["good" if result and result.passed else "alarm"]))
        self.turn_off.setVisible(self._is_left_on())
        self.details.setWidget(result_form([reworded(text) for text in self.running.told if text != TURN_OFF], result))
        self.apply.setEnabled(bool(result and result.passed))
        self.open_report.setEnabled(result is not None)
        self.pages.setCurrentIndex(RESULT)

    def _apply(self) -> None:
        self.accept()
        self._monitor.open(self._source_text, {"calibration": str(self._output), **self._scales})
