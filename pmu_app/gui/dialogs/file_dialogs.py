"""Asking for a file."""

from collections.abc import Iterable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QDropEvent
from PyQt6.QtWidgets import QFileDialog, QMessageBox, QWidget

from drivers.captures.formats import suffixes
from pmu_app.outputs.paths import check_outputs

_CAPTURES = (
    f"Captures ({' '.join(f'*{end} *{end.upper()}' for end in suffixes())} *.toml *.json *.sqlite);;All files (*)"
)


def source_for_file(path: str) -> str:
    return f"sim:{path}" if path.lower().endswith(".toml") else path


def dropped_source(event: QDropEvent) -> str:
    data = event.mimeData()
    return source_for_file(next((url.toLocalFile() for url in data.urls() if url.isLocalFile()), "") if data else "")


def ask_for_capture(parent: QWidget, folder: str = "") -> str:
    return source_for_file(QFileDialog.getOpenFileName(parent, "Open a capture", folder, _CAPTURES)[0])


def ask_for_folder(parent: QWidget, title: str = "Open a recording", first: Path | None = None) -> str:
    return QFileDialog.getExistingDirectory(parent, title, str(first) if first and first.is_dir() else "")


def ask_where(parent: QWidget, title: str, suggestion: str, inputs: Iterable[Path] = ()) -> Path | None:
    """A typed name gets the suggestion's extension, which not every system's dialog adds."""
    suffix = Path(suggestion).suffix
    if not (name := QFileDialog.getSaveFileName(parent, title, suggestion, f"{suffix[1:].upper()} (*{suffix})")[0]):
        return None
    path = Path(name if name.lower().endswith((suffix, ".htm" if suffix == ".html" else suffix)) else name + suffix)
    check_outputs([path], inputs)
    # The dialog has asked only about the name as it was typed.
    return path if path == Path(name) or not path.exists() or may_replace(parent, title, path.name) else None


def may_replace(parent: QWidget, title: str, names: str) -> bool:
    box = QMessageBox(QMessageBox.Icon.Question, title, "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(f"Replace {names}?")
    box.setStandardButtons(QMessageBox.StandardButton.Yes | QMessageBox.StandardButton.No)
    box.setDefaultButton(QMessageBox.StandardButton.No)
    return box.exec() == QMessageBox.StandardButton.Yes
