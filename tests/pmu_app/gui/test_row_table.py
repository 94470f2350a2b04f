from PyQt6.QtWidgets import QHeaderView

from pmu_app.gui.row_table import RowTable


def test_a_column_fits_its_widest_text_however_far_down(qtbot):
    table = RowTable(QHeaderView.ResizeMode.Interactive)
    qtbot.addWidget(table)
    table.show_text([["Event", "A long header", ""], *[["sag", "A", ""]] * 2000, ["under-frequency", "B", ""]])
    assert table.columnWidth(0) >= table.sizeHintForIndex(table.model().index(2000, 0)).width()
    assert table.columnWidth(1) >= table.horizontalHeader().sectionSizeHint(1)
