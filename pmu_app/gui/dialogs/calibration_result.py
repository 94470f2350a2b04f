"""The result of a calibration or of a PMU's test, laid out as a form with tables."""

from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFormLayout, QGridLayout, QGroupBox, QWidget

from calibration.bench import report
from calibration.bench.solution import Calibration
from calibration.conformance import report as tests_report
from calibration.conformance.results import Conformance
from pmu_app.gui import widgets


def result_form(told: Sequence[str], result: Calibration | Conformance | None) -> QWidget:
    facts, tables = [("Note", text) for text in told], []
    if isinstance(result, Conformance):
        facts = [
            ("Device", result.describe_setup()),
            *facts,
            *(("Note", text) for text in tests_report.remarks(result)),
        ]
        tables = [_table("Tests", [row[1:] for row in tests_report.rows_of(result)])]
    elif calibration := result:
        profile = calibration.profile
        facts = [
            ("Device", f"{profile.device} at {profile.sample_rate:.8g} S/s"),
            ("Reference", profile.reference),
            ("Date", f"{profile.date:%Y-%m-%d %H:%M} UTC"),
            ("Sample clock error", report.clock_line(calibration).partition(": ")[2]),
            ("As found", f"{calibration.found.verdict.upper()}, {report.describe_found(calibration)}"),
            *facts,
            *(("Note", text) for text in calibration.notes),
        ]
        tables = [_table("Errors, with their uncertainties at 95 %", report.error_rows(calibration))]
        tables.append(
            _table(
                "Verification",
                [["", *row[1:]] if not at else row for at, row in enumerate(report.check_rows(calibration))],
            )
        )
        tables += [_table("Drift", drift)] if (drift := report.drift_rows(calibration)) else []
    rows = QFormLayout(form := QWidget())
    for title, text in facts:
        rows.addRow(widgets.label(title, bold=True), widgets.label(text, wraps=True))
    return widgets.column(form, *tables, None)


def _table(title: str, rows: Sequence[Sequence[str]]) -> QGroupBox:
    grid = QGridLayout(box := QGroupBox(title))
    grid.setVerticalSpacing(1)
    for line, row in enumerate(rows):
        for place, text in enumerate(row):
            cell = widgets.label(text, bold=not line or text == "FAIL")
            cell.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            grid.addWidget(cell, line, place, Qt.AlignmentFlag.AlignRight if place else Qt.AlignmentFlag.AlignLeft)
    return box
