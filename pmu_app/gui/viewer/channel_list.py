"""Chooses the lanes, the other estimators, calculated channels, and further ones of the file."""

from dataclasses import dataclass

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QWidget

from drivers.device import Role
from drivers.errors import InputError
from estimators.registry import descriptions
from pmu_app.gui import widgets
from pmu_app.gui.viewer.viewport import Viewport
from pmu_app.jobs.open_record import MOST_ADDED, MOST_OVERLAYS, OpenRecord
from pmu_app.quantities.quantity import Lane
from pmu_app.results.charts.lanes import record_lanes, record_strips
from pmu_app.results.charts.palette import LIGHT
from pmu_app.results.record.calculated import LONGEST_TEXT, RESIDUAL, has_residual, parse_sum
from pmu_app.results.record.displayed import DisplayedRecord

_KEY = Qt.ItemDataRole.UserRole


@dataclass(frozen=True)
class _Sum:
    text: str


class ChannelList(QWidget):
    changed = pyqtSignal(arguments=[])
    refused = pyqtSignal(str, arguments=["text"])

    def __init__(self, record: OpenRecord, viewport: Viewport) -> None:
        super().__init__()
        self._record, self._viewport = record, viewport
        self._items: list[QListWidgetItem] = []
        self.search, self.list = QLineEdit(), QListWidget()
        self.search.setPlaceholderText("Find a channel")
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(self._filter)
        # On a dark list, an empty box has no visible edge.
        self.list.setStyleSheet("QListView::indicator:unchecked { border: 1px solid #80868b; }")
        self.list.itemChanged.connect(self._toggle)
        self.sum = QLineEdit()
        self.sum.setMaxLength(LONGEST_TEXT)
        self.sum.setPlaceholderText("Calculate a channel, such as Va - Vb, and press Enter")
        self.sum.returnPressed.connect(self._add_sum)
        widgets.put_inside(self, widgets.column(self.search, self.list, self.sum))

    def fill(self, shown: DisplayedRecord) -> None:
        record, possible = self._record, record_strips(DisplayedRecord(shown.analysis), LIGHT, record_lanes())
        unused = [
            (f"{each.name}  [{each.unit}]" if each.unit else each.name, at, each.role)
            for at, each in record.unused_channels.items()
        ]
        sums = [*[RESIDUAL] * has_residual(shown), *record.wanted_sums]
        sections: dict[str, list[tuple[str, Lane | _Sum | str | int]]] = {
            "Lanes": [(each.lane.title, each.lane) for each in possible if each.lane in record_lanes()],
            "Calculated": [
                (f"Residual: {text}" if text == RESIDUAL else text, _Sum(text)) for text in dict.fromkeys(sums)
            ],
            "Other channels of the file": [(name, at) for name, at, role in unused if role is not Role.STATUS],
            "Other estimators": [(name, name) for name in descriptions() if name != shown.analysis.settings.estimator],
            "Other status channels": [(name, at) for name, at, role in unused if role is Role.STATUS],
        }
        self.list.clear()
        self._items = []
        for title, entries in sections.items():
            self._items += [_heading(title)] if entries else []
            for name, key in entries:
                item = QListWidgetItem(name)
                item.setData(_KEY, key)
                item.setToolTip(widgets.plain_tip(descriptions().get(str(key), "")))
                is_on = key in (*self._viewport.lanes, *record.wanted_channels, *record.wanted_overlays)
                is_on |= isinstance(key, _Sum) and key.text in record.wanted_sums
                item.setCheckState(Qt.CheckState.Checked if is_on else Qt.CheckState.Unchecked)
                self._items.append(item)
        for item in self._items:
            self.list.addItem(item)
        self._filter(self.search.text())

    def _add_sum(self) -> None:
        record, text = self._record, self.sum.text().strip()
        if not (text and record.shown) or text in record.wanted_sums:
            return
        try:
            parse_sum(text, record.shown)
            if len(record.wanted_sums) >= MOST_ADDED:
                raise InputError(f"At most {MOST_ADDED} channels can be calculated. Take one off first.")
        except InputError as error:
            self.refused.emit(str(error))
            return
        record.wanted_sums.append(text)
        self.sum.clear()
        self.fill(record.shown)

    def _filter(self, text: str) -> None:
        for item in self._items:
            item.setHidden(text.casefold() not in item.text().casefold())

    def _toggle(self, item: QListWidgetItem) -> None:
        key, is_on, record = item.data(_KEY), item.checkState() == Qt.CheckState.Checked, self._record
        if isinstance(key, Lane):
            self._viewport.lanes = (*(lane for lane in self._viewport.lanes if lane != key), *[key] * is_on)
        elif isinstance(key, _Sum):
            record.wanted_sums = [*(text for text in record.wanted_sums if text != key.text), *[key.text] * is_on]
        else:
            is_channel = isinstance(key, int)
            wanted, most = (
                (record.wanted_channels, MOST_ADDED) if is_channel else (record.wanted_overlays, MOST_OVERLAYS)
            )
            if is_on and len(wanted) >= most:
                item.setCheckState(Qt.CheckState.Unchecked)
                self.refused.emit(
                    f"At most {most} {'channels' if is_channel else 'estimators'} can be added. Take one off first."
                )
            elif is_on != (key in wanted):
                wanted.append(key) if is_on else wanted.remove(key)
        self.changed.emit()


def _heading(title: str) -> QListWidgetItem:
    item = QListWidgetItem(title)
    font = item.font()
    font.setBold(True)
    item.setFont(font)
    item.setFlags(Qt.ItemFlag.ItemIsEnabled)
    return item
