"""A calibration's result, laid out as a form with two tables."""

from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFormLayout, QGridLayout, QGroupBox, QWidget

from calibration.bench import report
from calibration.bench.solution import Calibration
from pmu_app.gui import widgets


def result_form(told: Sequence[str], calibration: Calibration | None) -> QWidget:
    facts, tables = [("Note", text) for text in told], []
    if calibration:
        profile = calibration.profile
        facts = [
            ("Device", f"{profile.device} at {profile.sample_rate:.8g} S/s"),
            ("Reference", profile.reference),
            ("Date", f"{profile.date:%Y-%m-%d %H:%M} UTC"),
            ("Sample clock error", report.clock_line(calibration).partition(": ")[2]),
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
