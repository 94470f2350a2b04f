"""A calibration, a verification or the test of a PMU, in three pages: wiring and choices, progress, and the result."""

from typing import Any

from PyQt6.QtCore import Qt, QTimer, QUrl
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import (
    QDialog,
    QMessageBox,
    QStackedWidget,
    QWidget,
)

from calibration.bench import report
from calibration.bench.solution import Calibration
from calibration.conformance.results import Conformance
from calibration.generators.generator import MAY_BE_ON
from calibration.generators.simple import TURN_OFF
from calibration.verdicts import Verdict
from drivers.errors import InputError
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.bench_form import TEST, BenchForm
from pmu_app.gui.dialogs.calibration_result import result_form
from pmu_app.gui.dialogs.fields import describe_problem, reworded
from pmu_app.gui.dialogs.file_dialogs import may_replace
from pmu_app.gui.dialogs.operator_page import OperatorPage
from pmu_app.gui.theme import BANNERS, Theme
from pmu_app.jobs.background import Job
from pmu_app.jobs.calibration import BenchJob, calibrate
from pmu_app.jobs.conformance import Tests, judge
from pmu_app.jobs.monitor import Monitor
from pmu_app.settings.source_names import shares_hardware, source_name

SETUP, RUNNING, RESULT = range(3)
_WORDS = {Verdict.PASS: "Passed", Verdict.FAIL: "Failed"}
_COLOURS = {Verdict.PASS: "good", Verdict.FAIL: "alarm"}


def _banner(background: str, text: str) -> str:
    return f"QLabel {{ background: {background}; color: {text}; padding: 8px; }}"


class CalibrationWizard(QDialog):
    def __init__(self, parent: QWidget, theme: Theme, monitor: Monitor) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate")
        self._monitor = monitor
        self._job: Job[Any] | None = None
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
        taken = [
            each.name for each in dict.fromkeys([self._output, self._output.with_suffix(".html")]) if each.exists()
        ]
        if taken and not may_replace(self, "Calibrate", " and ".join(taken)):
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
        self._task = self.form.task.currentText()
        if self._task == TEST:
            device, self._journal = self.form.device.currentText().strip(), self._html.with_suffix(".progress.json")
            tests = Tests(self.form.pmu_class.currentText(), bench=job, device=device, journal=self._journal)
            self._job = Job(lambda: judge(tests, settings, operator, self._html))
        else:
            output = None if job.is_verification else self._output
            self._job = Job(lambda: calibrate(job, settings, operator, output, self._html))
        self.pages.setCurrentIndex(RUNNING)
        self._timer.start(50)
        self._refresh()

    def _refresh(self) -> None:
        self.running.refresh()
        if not self._job or not self._job.is_done:
            return
        self._timer.stop()
        result, error = self._job.result, self._job.error
        verdict = result.verdict if result else Verdict.FAIL
        self.verdict.setText(self._outcome(result) if result else self._failure(error))
        self.verdict.setStyleSheet(_banner(*BANNERS[_COLOURS.get(verdict, "warning")]))
        if isinstance(result, Conformance):
            self._journal.unlink(missing_ok=True)
        self.turn_off.setVisible(self._is_left_on())
        self.details.setWidget(result_form([reworded(text) for text in self.running.told if text != TURN_OFF], result))
        self.apply.setEnabled(isinstance(result, Calibration) and result.passed and not result.is_verification)
        self.open_report.setEnabled(result is not None)
        self.pages.setCurrentIndex(RESULT)

    def _outcome(self, result: Calibration | Conformance) -> str:
        word = _WORDS.get(result.verdict, result.verdict.capitalize())
        if isinstance(result, Conformance):
            return f"{word}. The report is saved as {self._html}."
        parts = [f"{word}.", reworded(report.explain(result))]
        if result.is_verification:
            parts.append("Nothing was changed.")
        elif result.passed:
            parts += [f"The profile is saved as {self._output}.", self._scale_note]
        else:
            parts = ["Failed: the errors that remain are beyond the limits. No profile was written."]
        return " ".join(filter(None, parts))

    def _failure(self, error: BaseException | None) -> str:
        cause = describe_problem(error) if error else ""
        if self._task == TEST:
            return cause + " Start again with the same report's name to go on." * self._journal.exists()
        return f"{cause} No profile was written."

    def _apply(self) -> None:
        self.accept()
        self._monitor.open(self._source_text, {"calibration": str(self._output), **self._scales})
