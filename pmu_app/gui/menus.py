"""The menus and the toolbar, made from a table of commands."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import qtawesome
from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMainWindow, QMenu, QToolBar

from pmu_app.gui.theme import Theme

Action = Callable[[], Any]


class Command(NamedTuple):
    name: str
    shortcuts: str
    """Several are parted by a semicolon and a space."""
    action: Action
    is_switch: bool = False


class Recent(NamedTuple):
    """A submenu, which is filled when it is shown."""

    name: str
    sources: Callable[[], Sequence[str]]
    open: Callable[[str], Any]


class Submenu(NamedTuple):
    name: str
    entries: Sequence["Entry"]


Entry = Command | Recent | Submenu | None
"""None is a separator."""
# By the text on the toolbar. They are Material Design icons.
_ICONS = {
    "Source…": "connection", "Open file…": "folder-open-outline", "Start": "play", "Stop": "stop",
    "Record": "record-circle-outline", "Stream": "access-point", "Freeze": "snowflake",
    "Cursors": "arrow-split-vertical",
    "Add a record…": "playlist-plus",
    "Settings…": "cog-outline", "Calibrate…": "scale-balance", "Save report…": "file-document-outline", "Play": "play",
    "Previous event": "skip-previous", "Next event": "skip-next", "Whole record": "arrow-expand-horizontal",
}  # fmt: skip

_MENU_STYLE = (
    "QMenu {{ background: {0.window}; color: {0.text}; border: 1px solid {0.dim}; }} "
    "QMenu::item:selected {{ background: {0.accent}; color: white; }} QMenu::item:disabled {{ color: {0.dim}; }} "
    "QMenu::separator {{ height: 1px; margin: 3px 8px; background: {0.dim}; }}"
)


class Menus:
    def __init__(
        self,
        window: QMainWindow,
        menus: dict[str, list[Entry]],
        on_toolbar: Sequence[Sequence[str]],
        attempt: Callable[[Action], None],
    ) -> None:
        """Every command is run through `attempt`."""
        self._window, self._attempt = window, attempt
        self.actions: dict[str, QAction] = {}
        self.recent: dict[str, QMenu] = {}
        self._theme: Theme | None = None
        for title, entries in menus.items():
            if bar := window.menuBar():
                bar.addMenu(self._menu(title, entries))
        self.toolbar = toolbar = QToolBar("Toolbar")
        toolbar.setMovable(False)
        toolbar.setIconSize(QSize(16, 16))
        toolbar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        toolbar.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        for group in on_toolbar:
            toolbar.addActions(self.actions[name] for name in group)
            toolbar.addSeparator()
        window.addToolBar(toolbar)

    def keys(self) -> dict[str, str]:
        return {
            action.shortcut().toString(): name.rstrip("…")
            for name, action in self.actions.items()
            if action.shortcuts()
        }

    def show_theme(self, theme: Theme) -> None:
        """A style sheet keeps the palette that it was set under, so each theme sets it anew."""
        self.toolbar.setStyleSheet(
            f"QToolBar {{ background: {theme.window}; }} QToolButton:enabled, QLabel {{ color: {theme.text}; }} "
            f"QToolButton:checked {{ background: {theme.accent}; color: white; border-radius: 3px; }}"
        )
        if bar := self._window.menuBar():
            # Fusion's own lines cannot be seen on a dark menu.
            for menu in filter(None, (action.menu() for action in bar.actions())):
                menu.setStyleSheet(_MENU_STYLE.format(theme))
        self._theme = theme
        for action in self.toolbar.actions():
            self._show_icon(action)

    def rename(self, name: str, text: str) -> None:
        """On the toolbar, where its icon follows the text."""
        if (action := self.actions[name]).iconText() != text:
            action.setIconText(text)
            self._show_icon(action)

    def _show_icon(self, action: QAction) -> None:
        if (theme := self._theme) and (name := _ICONS.get(action.iconText())):
            action.setIcon(qtawesome.icon(f"mdi6.{name}", color=theme.text, color_on="white", color_disabled=theme.dim))
            action.setIconVisibleInMenu(False)

    def _menu(self, title: str, entries: Sequence[Entry]) -> QMenu:
        menu = QMenu(title, self._window)
        for entry in entries:
            if isinstance(entry, Command):
                menu.addAction(self._action(entry))
            elif entry is None:
                menu.addSeparator()
            else:
                menu.addMenu(self._submenu(entry) if isinstance(entry, Recent) else self._menu(*entry))
        return menu

    def _submenu(self, recent: Recent) -> QMenu:
        menu = self.recent[recent.name] = QMenu(recent.name, self._window)

        def fill() -> None:
            menu.clear()
            if not recent.sources():
                menu.addAction(nothing := QAction("None yet", menu))
                nothing.setEnabled(False)
            for text in recent.sources():
                action = QAction(text.replace("&", "&&"), menu)
                action.triggered.connect(lambda _, text=text: self._attempt(lambda: recent.open(text)))
                menu.addAction(action)

        menu.aboutToShow.connect(fill)
        return menu

    def _action(self, command: Command) -> QAction:
        action = self.actions[command.name] = QAction(command.name, self._window)
        action.setIconText(command.name)
        action.setShortcuts(QKeySequence.listFromString(command.shortcuts) if command.shortcuts else [])
        action.setToolTip(f"{command.name} ({action.shortcut().toString()})")
        action.setCheckable(command.is_switch)
        action.triggered.connect(lambda: self._attempt(command.action))
        return action
