"""Small helpers for building the window. Text from users and files is never taken as markup."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from PyQt6.QtCore import QSignalBlocker, Qt
from PyQt6.QtWidgets import (
    QAbstractItemView,
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSplitter,
    QTableView,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from estimators.registry import descriptions


def label(text: str = "", wraps: bool = False, scale: float = 1.0, bold: bool = False) -> QLabel:
    widget = _plain(QLabel(), scale, bold)
    widget.setText(text)
    widget.setWordWrap(wraps)
    return widget


def _plain(widget: QLabel, scale: float, bold: bool) -> QLabel:
    widget.setTextFormat(Qt.TextFormat.PlainText)
    font = widget.font()
    font.setPointSizeF(font.pointSizeF() * scale)
    font.setBold(bold)
    widget.setFont(font)
    return widget


class ElidedLabel(QLabel):
    """One line that never widens the window. The whole text is in its tooltip."""

    def __init__(self, bold: bool = False) -> None:
        super().__init__()
        self.full_text = ""
        _plain(self, 1.0, bold).setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def show_text(self, text: str, elides_middle: bool = False) -> None:
        if text != self.full_text:
            self.full_text = text
            self.setToolTip(f"<p>{html.escape(text)}</p>" if text else "")
        mode = Qt.TextElideMode.ElideMiddle if elides_middle else Qt.TextElideMode.ElideRight
        self.setText(self.fontMetrics().elidedText(text, mode, self.contentsRect().width()))


def button(text: str, action: Callable[..., Any]) -> QPushButton:
    widget = QPushButton(text)
    widget.setAutoDefault(False)
    widget.clicked.connect(lambda: action())
    return widget


def small_button(text: str, action: Callable[..., Any]) -> QToolButton:
    """A flat one, as low as a line of text."""
    widget = QToolButton()
    widget.setText(text)
    widget.setAutoRaise(True)
    widget.setFixedHeight(widget.fontMetrics().height() + 1)
    widget.clicked.connect(lambda: action())
    return widget


def choice(options: Mapping[str, Any], chosen: Any, action: Callable[[Any], Any]) -> QComboBox:
    """`options` has a value for each text, and `action` takes the value that the user picks."""
    box = QComboBox()
    box.addItems(options)
    values = list(options.values())
    box.setCurrentIndex(values.index(chosen) if chosen in values else 0)
    box.activated.connect(lambda place: action(values[place]))
    return box


def open_choice(*texts: str) -> QComboBox:
    """The user may type another text, and a long one does not widen it."""
    box = QComboBox()
    box.setEditable(True)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.addItems(dict.fromkeys(texts))
    return box


class NameBox(QComboBox):
    """A name that may be typed or left empty, with suggestions that come later."""

    def __init__(self, if_empty: str) -> None:
        super().__init__()
        self.setEditable(True)
        if editor := self.lineEdit():
            editor.setPlaceholderText(if_empty)

    def suggest(self, names: Sequence[str]) -> None:
        with QSignalBlocker(self):
            text = self.currentText()
            self.clear()
            self.addItems(["", *names])
            self.setEditText(text)


def switch(text: str, is_on: bool, action: Callable[[bool], Any]) -> QCheckBox:
    box = QCheckBox(text.replace("&", "&&"))
    box.setChecked(is_on)
    box.toggled.connect(action)
    return box


def _fill(layout: QBoxLayout, items: tuple[Any, ...], margin: int) -> QWidget:
    """An item is a widget, a (widget, stretch) pair, or None for empty space."""
    holder = QWidget()
    holder.setLayout(layout)
    layout.setContentsMargins(margin, margin, margin, margin)
    for item in items:
        if item is None:
            layout.addStretch(1)
        else:
            layout.addWidget(*(item if isinstance(item, tuple) else (item,)))
    return holder


def row(*items: Any, margin: int = 0) -> QWidget:
    return _fill(QHBoxLayout(), items, margin)


def column(*items: Any, margin: int = 0, spacing: int = -1) -> QWidget:
    layout = QVBoxLayout()
    layout.setSpacing(spacing)
    return _fill(layout, items, margin)


def put_inside(parent: QWidget, content: QWidget) -> None:
    """Any content that it had before is deleted."""
    layout = parent.layout() or QVBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    if (item := layout.takeAt(0)) and (old := item.widget()):
        old.hide()
        old.deleteLater()
    layout.addWidget(content)


def scrolled(content: QWidget | None = None) -> QScrollArea:
    """Its content fills it, and gets scroll bars where it needs more room."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    return area


def splitter(first: QWidget, second: QWidget, sizes: tuple[int, int], is_stacked: bool = False) -> QSplitter:
    """With a first size of 0, the second part has its size in pixels. Otherwise the sizes are shares."""
    widget = QSplitter(Qt.Orientation.Vertical if is_stacked else Qt.Orientation.Horizontal)
    widget.addWidget(first)
    widget.addWidget(second)
    widget.setStretchFactor(0, int(not sizes[0]))
    widget.setSizes([sizes[0] or 1, sizes[1]])
    return widget


def tabs(pages: dict[str, QWidget]) -> QTabWidget:
    widget = QTabWidget()
    for title, page in pages.items():
        widget.addTab(page, title)
    return widget


def legend(entries: list[tuple[str, str]]) -> QLabel:
    """A line of (name, colour) to put beside a plot, where it cannot hide a curve."""
    widget = QLabel(legend_text(entries))
    widget.setTextFormat(Qt.TextFormat.RichText)
    return widget


def legend_text(entries: list[tuple[str, str]]) -> str:
    return " &nbsp; ".join(
        f'<nobr><span style="color:{colour}">━━</span>&nbsp;{html.escape(name)}</nobr>' for name, colour in entries
    )


def style_table(table: QTableView, column_widths: QHeaderView.ResizeMode) -> None:
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    table.setShowGrid(False)
    table.setWordWrap(False)
    table.setAlternatingRowColors(True)
    columns, rows = table.horizontalHeader(), table.verticalHeader()
    if columns is not None and rows is not None:
        columns.setSectionResizeMode(column_widths)
        columns.setStretchLastSection(True)
        columns.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        rows.setDefaultSectionSize(table.fontMetrics().height() + 4)
        rows.hide()


def plain_tip(text: str) -> str:
    """Qt would take markup in a tooltip for its own."""
    return f"<p>{html.escape(text)}</p>" if "<" in text else text


def estimator_box() -> QComboBox:
    """Each name explains itself in a tooltip."""
    box = QComboBox()
    for place, (name, description) in enumerate(descriptions().items()):
        box.addItem(name)
        box.setItemData(place, plain_tip(description), Qt.ItemDataRole.ToolTipRole)
    box.setToolTip(box.itemData(0, Qt.ItemDataRole.ToolTipRole))
    box.currentTextChanged.connect(lambda name: box.setToolTip(plain_tip(descriptions().get(name, ""))))
    return box


def offer(box: QComboBox, choices: Sequence[str]) -> None:
    """The chosen one stays if it is still there."""
    if [box.itemText(at) for at in range(box.count())] != list(choices):
        chosen = box.currentText()
        box.clear()
        box.addItems(choices)
        box.setCurrentIndex(max(box.findText(chosen), 0))
