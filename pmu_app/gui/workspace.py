"""The panels of the live window, which dock, float and are remembered."""

import itertools
import re
import time
from collections.abc import Callable, Mapping
from typing import Any

from PyQt6.QtCore import QByteArray, Qt, QTimer
from PyQt6.QtGui import QPaintEvent
from PyQt6.QtWidgets import (
    QApplication,
    QDockWidget,
    QMainWindow,
    QSizePolicy,
    QStyle,
    QStyleOptionDockWidget,
    QStylePainter,
    QTabWidget,
    QWidget,
)

from pmu_app.engine.right_of_way import give_way
from pmu_app.gui import widgets
from pmu_app.gui.panels import BOTTOM, DEFAULT, LAYOUTS, LOGS, MAIN, OF_POINTS, OWN_KINDS, RENAMED, SIDE, TOP, Kind
from pmu_app.gui.views.view import Choices, Scene, View
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.panels import PanelOptions

_FEATURE = QDockWidget.DockWidgetFeature
_OWN_NAME = re.compile(rf"({'|'.join(OWN_KINDS)}) [0-9]{{1,3}}")
# In lines of text.
_TILES_HEIGHT, _LOGS_HEIGHT = 4.2, 5.0
_MOST_ROWS = 6


class Panel(QDockWidget):
    """Its view is built when it is first in sight, and anew for each run and theme."""

    def __init__(
        self, name: str, parent: QWidget, kind: Kind | None, choices: Choices, content: QWidget | None = None
    ) -> None:
        super().__init__(name, parent)
        self.setObjectName(name)
        self.kind, self.choices = kind, choices
        self.view: View | None = None
        self._scene: Scene | None = None
        self._refreshed_at = 0.0
        self._page = widgets.scrolled()
        self._page.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._page.setMinimumSize(120, round(_TILES_HEIGHT * self.fontMetrics().height()) - 2)
        self.setWidget(content or self._page)
        self.topLevelChanged.connect(self._place_title)
        self._place_title(False)
        self.hide()

    @property
    def is_in_sight(self) -> bool:
        return self.isVisible() and (self.isFloating() or not self.visibleRegion().isEmpty())

    def refresh(self, scene: Scene, in_full: bool) -> None:
        if self.kind and scene is not self._scene:
            self._scene, self.view, lack = scene, None, self.kind.lack(scene)
            self.view = None if lack else self.kind.make(scene, self.choices)
            why = widgets.label(f"This panel is empty, because the source has no {lack}.", wraps=True)
            self._page.setWidget(self.view or widgets.column(why, None, margin=10))
            in_full = True
        if self.view and (in_full or time.monotonic() - self._refreshed_at >= self.view.every_s):
            self._refreshed_at = time.monotonic()
            give_way()
            self.view.refresh()

    def claim_room(self) -> None:
        """Qt gives one that is dropped beside another, or that floats, as little as it can."""
        if self.view and (lacking := round(1.4 * self.view.minimumSizeHint().height()) - self._page.height()) > 0:
            if self.isFloating():
                self.resize(self.width(), self.height() + lacking)
            elif isinstance(workspace := self.parent(), QMainWindow) and self.is_in_sight:
                workspace.resizeDocks([self], [self.height() + lacking], Qt.Orientation.Vertical)

    def forget_view(self) -> None:
        """It holds its run's buffer."""
        if self.view:
            self._page.setWidget(QWidget())
        self._scene = self.view = None

    def paintEvent(self, event: QPaintEvent | None) -> None:
        """A title that would be cut is left out. Such a low panel is usually a tab, which has the name."""
        if self.isFloating():
            super().paintEvent(event)
            return
        self.initStyleOption(title := QStyleOptionDockWidget())
        if self.fontMetrics().horizontalAdvance(title.title) > self.height() - 3 * title.rect.width():
            title.title = ""
        QStylePainter(self).drawControl(QStyle.ControlElement.CE_DockWidgetTitle, title)

    def _place_title(self, is_floating: bool) -> None:
        """In the window, the title stands at the side, and takes no height from the plots."""
        features, upright = self.features(), _FEATURE.DockWidgetVerticalTitleBar
        self.setFeatures(features & ~upright if is_floating else features | upright)


class Workspace(QMainWindow):
    def __init__(
        self, kinds: Mapping[str, Kind], logs: Mapping[str, QWidget], looks: WindowSettings, changed: Callable[[], None]
    ) -> None:
        """`changed` is called when the options of a panel have changed."""
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self.setAnimated(False)
        # Without a centre, Qt would share a change of height out to the tiles and the logs too.
        self.setCentralWidget(centre := QWidget())
        centre.setFixedWidth(0)
        centre.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Expanding)
        self.setTabPosition(MAIN | SIDE | TOP, QTabWidget.TabPosition.North)
        self.scene: Scene | None = None
        self._changed, self._looks, self._active = changed, looks, "Overview"
        self.panels: dict[str, Panel] = {}
        for name, kind in kinds.items():
            self._add(name, kind)
        for name in filter(_OWN_NAME.fullmatch, looks.panels):
            self._add(name, OWN_KINDS[name.partition(" ")[0]])
        self.panels |= {name: Panel(name, self, None, Choices(), content) for name, content in logs.items()}
        self._layout, self._sizings_left = LAYOUTS[DEFAULT], 0
        # One point and several each have a layout of their own.
        self._docks, self._points = {"docks": looks.docks, "point_docks": looks.point_docks}, 1
        if not self._restore():
            self._arrange(DEFAULT)
            if (view := RENAMED.get(looks.view, looks.view)) in kinds:
                self.show_panel(view)

    @property
    def active(self) -> Panel | None:
        """The one that exports and zooming are for: the last that was clicked or opened, if it is still in sight."""
        focus = QApplication.focusWidget()
        clicked = [each for each in self.panels.values() if focus and each.kind and QWidget.isAncestorOf(each, focus)]
        by_size = sorted(self.panels.values(), key=lambda panel: -panel.width() * panel.height())
        return next(
            (each for each in (*clicked, self.panels[self._active], *by_size) if each.view and each.is_in_sight), None
        )

    @property
    def own_names(self) -> list[str]:
        return list(filter(_OWN_NAME.fullmatch, self.panels))

    def show_scene(self, scene: Scene, points: int = 1) -> None:
        self.scene, before = scene, self._docks_key
        for panel in self.panels.values():
            panel.forget_view()
        while self._sizings_left and self.isVisible():
            self._size_docks()
        self._docks[before], self._points = self._state(), points
        if self._docks_key != before and not self._restore():
            self._arrange(OF_POINTS if points > 1 else DEFAULT)

    def refresh(self, in_full: bool = False) -> None:
        if self._sizings_left and self.isVisible():
            self._size_docks()
        for panel in self.panels.values():
            if self.scene and (panel.is_in_sight or (panel.view and panel.view.must_watch)):
                panel.refresh(self.scene, in_full)

    def show_panel(self, name: str) -> View | None:
        """One that is not open comes as a tab of the main panel or of the logs, or else beside them."""
        while self._sizings_left and self.isVisible():
            self._size_docks()
        panel = self.panels[name]
        if panel.isHidden() and not panel.isFloating():
            area = panel.kind.area if panel.kind else BOTTOM
            beside = self._docked(area)
            self.addDockWidget(area, panel)
            if beside and area in (MAIN, BOTTOM):
                self.tabifyDockWidget(beside[0], panel)
            panel.show()
            if area == SIDE:
                self._share_width(max(round(0.38 * self.width()), *(each.width() for each in beside), 0))
        panel.show()
        if layout := self.layout():
            layout.activate()
        panel.raise_()
        if panel.kind and (page := panel.widget()):
            self._active = name
            page.setFocus()
        if self.scene:
            panel.refresh(self.scene, in_full=True)
        return panel.view

    def add_own(self, kind: str) -> View | None:
        """A further trend or row of tiles. One that was closed while empty is used again."""
        for name in (f"{kind} {number}" for number in itertools.count(1)):
            panel = self.panels.get(name) or self._add(name, OWN_KINDS[kind])
            if panel.isHidden() and not panel.choices.options.quantities:
                return self.show_panel(name)
        raise AssertionError

    def apply_layout(self, name: str) -> None:
        """The default one also takes back all that was chosen in the panels, but for those that the user has added."""
        for panel in self.panels.values():
            if name == DEFAULT and panel.kind and panel.objectName() not in self.own_names:
                panel.choices.options = PanelOptions()
                panel.forget_view()
        self._arrange(name)

    def remembered(self) -> dict[str, Any]:
        """The values of `WindowSettings` for the present layout."""
        options = {name: panel.choices.options for name, panel in self.panels.items()}
        return {
            **self._docks | {self._docks_key: self._state()},
            "panels": {name: each for name, each in options.items() if each.model_dump(exclude_defaults=True)},
        }

    @property
    def _docks_key(self) -> str:
        return "point_docks" if self._points > 1 else "docks"

    def _state(self) -> str:
        return self.saveState().toBase64().data().decode()

    def _restore(self) -> bool:
        if not (state := self._docks[self._docks_key]):
            return False
        for panel in self.panels.values():
            panel.hide()
        return self.restoreState(QByteArray.fromBase64(state.encode()))

    def _add(self, name: str, kind: Kind) -> Panel:
        panel = self.panels[name] = Panel(name, self, kind, Choices(self._looks.panels.get(name), self._changed))
        panel.topLevelChanged.connect(lambda: QTimer.singleShot(0, panel.claim_room))
        return panel

    def _arrange(self, name: str) -> None:
        layout = LAYOUTS[name]
        for panel in self.panels.values():
            panel.setFloating(False)
            # Qt keeps a place for a removed panel, and would restore it as it was then.
            panel.hide()
            self.removeDockWidget(panel)
        for area, names in ((TOP, [layout.top]), (MAIN, [layout.main]), (SIDE, layout.side), (BOTTOM, LOGS)):
            for panel in map(self.panels.__getitem__, names):
                self.addDockWidget(area, panel)
                panel.show()
        for log in LOGS[1:]:
            self.tabifyDockWidget(self.panels[LOGS[0]], self.panels[log])
        # This makes Qt drop the tab bars of the old layout, which would show through.
        self.restoreState(self.saveState())
        # Qt has sizes only once the window is shown, and moves the panels again as it adds their tabs.
        self._active, self._layout, self._sizings_left = layout.main, layout, 3
        self._size_docks()

    def _docked(self, area: Qt.DockWidgetArea) -> list[Panel]:
        shown = (each for each in self.panels.values() if not (each.isHidden() or each.isFloating()))
        return [each for each in shown if self.dockWidgetArea(each) == area]

    def _share_width(self, side_width: int) -> None:
        """The panels at the side get this width, and equal heights."""
        main, side = self._docked(MAIN), self._docked(SIDE)
        widths = [self.width() - side_width] * len(main) + [side_width] * len(side)
        self.resizeDocks([*main, *side], widths, Qt.Orientation.Horizontal)
        if len(side) > 1:
            room = max((each.height() for each in main), default=self.height())
            self.resizeDocks(side, [room // len(side)] * len(side), Qt.Orientation.Vertical)

    def _size_docks(self) -> None:
        layout = self._layout
        self._sizings_left -= self.isVisible()
        tiles, logs = self.panels[layout.top], self.panels[LOGS[0]]
        line = self.fontMetrics().height()
        if own := self.layout():
            own.activate()
        logs.raise_()
        grown = max(self.height() / 560, 1) ** 0.5
        heights = [round(_TILES_HEIGHT * line * grown), round(_LOGS_HEIGHT * line * grown)]
        if layout.top != "Tiles":
            heights[0] = round((min(self._points, _MOST_ROWS) + 1.6) * (line + 4))
        self.resizeDocks([tiles, logs], heights, Qt.Orientation.Vertical)
        if layout.side:
            self._share_width(round(layout.side_share * self.width()))
        if own:
            own.activate()
