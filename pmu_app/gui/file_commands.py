"""The window's commands that ask for a file or a folder."""

from datetime import datetime
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QWidget

from pmu_app.gui.dialogs.file_dialogs import ask_where
from pmu_app.gui.pictures import save_picture
from pmu_app.gui.workspace import Panel
from pmu_app.jobs.monitor import Monitor
from pmu_app.outputs.tables import save_table
from pmu_app.settings.model import WindowSettings


class FileCommands:
    def __init__(self, parent: QWidget, monitor: Monitor) -> None:
        self._parent, self._monitor, self._controller = parent, monitor, monitor.controller

    def export_picture(self, panel: Panel | None) -> None:
        if panel and panel.view and (path := self._ask_where(f"Export {panel.objectName()}", "png")):
            save_picture(panel.view, path)
            self._controller.say(f"Saved {path}.")

    def export_data(self, panel: Panel | None, is_wide: bool = False) -> None:
        if panel and panel.view:
            table = panel.view.table_in_sight() if is_wide else panel.view.table()
            if path := self._ask_where(f"Export the data of {panel.objectName()}", "csv"):
                save_table(table, path)
                self._controller.say(f"Saved {len(table[1])} rows to {path}.")

    def load_settings(self) -> None:
        if name := QFileDialog.getOpenFileName(self._parent, "Load settings", "", "Settings (*.toml)")[0]:
            self._monitor.load_settings(Path(name))

    def save_settings(self, layout: WindowSettings) -> None:
        if path := self._ask_where("Save the settings", "toml"):
            self._monitor.save_settings(path, layout)
            self._controller.say(f"Saved {path}. It also works with --config.")

    def toggle_recording(self) -> None:
        if self._controller.switches.record:
            self._controller.record_to(None)
        elif parent := QFileDialog.getExistingDirectory(self._parent, "Record into a new folder in"):
            self._controller.record_to(Path(parent) / f"recording-{datetime.now():%Y%m%d-%H%M%S}")

    def _ask_where(self, title: str, suffix: str) -> Path | None:
        files = [file for each in self._controller.points for file in each.run.source.files]
        return ask_where(self._parent, title, f"pmu.{suffix}", files)
