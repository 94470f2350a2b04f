"""What the live window and the viewer share: messages, dialogs, help, the theme, and opening a record."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QDialog, QMainWindow

from drivers.errors import DeviceError, InputError
from pmu_app.engine.warm_up import COMPILING
from pmu_app.gui.dialogs import help_dialog
from pmu_app.gui.dialogs.fields import describe_problem, describe_values
from pmu_app.gui.dialogs.file_dialogs import ask_for_capture, ask_for_folder, dropped_source
from pmu_app.gui.menus import Command, Entry, Menus, Recent
from pmu_app.gui.message_log import MessageLog, Weight
from pmu_app.gui.pictures import is_on_screen
from pmu_app.gui.theme import THEMES, Theme
from pmu_app.measurement.update import Message
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.remembered import histories_path
from pmu_app.settings.setups import Setups


class BaseWindow(QMainWindow):
    said = pyqtSignal(object, arguments=["message"])
    record_wanted = pyqtSignal(str, arguments=["text"])
    records_wanted = pyqtSignal(list, arguments=["texts"])
    quit_wanted = pyqtSignal(arguments=[])
    theme_chosen = pyqtSignal(str, arguments=["text"])
    menus: Menus

    def __init__(self, setups: Setups, looks: WindowSettings) -> None:
        super().__init__()
        self.setups, self.looks = setups, looks
        self.dialog: QDialog | None = None
        self.messages = MessageLog()
        self.timer = QTimer(self)
        self.timer.timeout.connect(self.refresh)
        self.setAcceptDrops(True)

    @property
    def theme(self) -> Theme:
        return THEMES[self.looks.theme]

    def refresh(self, in_full: bool = False) -> None:
        """Called on the timer."""

    def fail(self, reason: str) -> None:
        """The window's own code has failed, so what it shows can no longer be trusted."""

    def close_unasked(self) -> None:
        self.close()

    def open_file(self, text: str) -> None:
        if text:
            self.record_wanted.emit(text)

    def attempt(self, command: Callable[[], Any]) -> None:
        """Runs a command, and shows the user why if it cannot be done."""
        try:
            command()
        except (InputError, DeviceError) as error:
            self.tell(describe_problem(error), Weight.REFUSAL)
        if self.timer.isActive():
            self.refresh(in_full=True)

    def tell(self, text: str, weight: Weight = Weight.NOTE) -> None:
        self.messages.add(text, Weight.PASSING if text.startswith(COMPILING) else weight)
        self.said.emit(Message(text, weight >= Weight.WARNING))

    def toggle_theme(self) -> None:
        self.remember(theme="light" if self.looks.theme == "dark" else "dark")
        self.show_theme(self.looks.theme)
        self.theme_chosen.emit(self.looks.theme)

    def show_theme(self, name: str) -> None:
        self.looks = self.looks.model_copy(update={"theme": name})
        self.theme.apply()
        self.menus.show_theme(self.theme)
        self.menus.actions["Light theme"].setChecked(name == "light")

    def fit_screen(self) -> None:
        room = screen.availableSize() if (screen := self.screen()) and is_on_screen() else None
        self.resize(min(1440, room.width() - 20) if room else 1440, min(900, room.height() - 50) if room else 900)

    def remember(self, **values: Any) -> None:
        self.looks = self.looks.model_copy(update=values)
        stored = self.looks.model_dump(mode="json", include=set(values), exclude_none=True)
        self.setups.remembered.keep({"window": stored})

    def describe_remembered(self, name: str) -> str:
        values, path = self.setups.remembered_for(name), self.setups.remembered.path
        where = f" (in {path})" if path else ""
        return f"Remembered for this source: {describe_values(values)}{where}." if values else ""

    def show_dialog(self, dialog: QDialog) -> None:
        if self.dialog:
            self.dialog.reject()
        self.dialog = dialog
        dialog.finished.connect(lambda: setattr(self, "dialog", None))
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if self.dialog:
            self.dialog.reject()
        self.timer.stop()
        super().closeEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and dropped_source(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event:
            self.attempt(lambda: self.open_file(dropped_source(event)))

    def _open_commands(self, folder: str = "") -> list[Entry]:
        return [
            Command("Open file…", "Ctrl+O", lambda: self.open_file(ask_for_capture(self, folder))),
            Command("Open recording…", "", lambda: self.open_file(ask_for_folder(self))),
            Command(
                "Open history…", "", lambda: self.open_file(ask_for_folder(self, "Open a history", histories_path()))
            ),
            Recent("Recent records", lambda: self.setups.remembered.window.recent_records, self.open_file),
            None,
        ]

    def _add_command(self, texts: Sequence[str]) -> Command:
        def add() -> None:
            if text := ask_for_capture(self, str(Path(texts[-1]).parent)):
                self.records_wanted.emit([*texts, text])

        return Command("Add a record…", "Ctrl+Shift+O", add)

    def _theme_command(self) -> Command:
        return Command("Light theme", "Ctrl+L", self.toggle_theme, is_switch=True)

    def _close_commands(self) -> list[Entry]:
        return [None, Command("Close", "Ctrl+W", self.close), Command("Quit", "Ctrl+Q", self.quit_wanted.emit)]

    def _help_commands(self, guide: help_dialog.Entries) -> list[Entry]:
        def show(page: str) -> None:
            self.show_dialog(help_dialog.HelpDialog(self, guide, self.menus.keys(), page))

        return [
            Command(page + "…", "" if place else "F1", functools.partial(show, page))
            for place, page in enumerate(help_dialog.PAGES)
        ]
