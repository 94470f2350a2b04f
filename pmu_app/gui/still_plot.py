"""Pictures of views, for `--plot`, `--screenshot` and the export."""

import logging
from pathlib import Path

from PyQt6.QtCore import QtMsgType, qInstallMessageHandler
from PyQt6.QtWidgets import QApplication, QWidget

from drivers.errors import InputError
from drivers.stored_files import replacing
from pmu_app.gui import widgets
from pmu_app.gui.theme import THEMES
from pmu_app.gui.views import panels
from pmu_app.gui.views.time_axis import TimeWindow
from pmu_app.gui.views.trends import TrendView
from pmu_app.gui.views.view import Scene
from pmu_app.results import formatting
from pmu_app.results.history import History

_log = logging.getLogger(__name__)
# Qt ends when its application object is collected.
_application: list[QApplication] = []


def _log_qt_message(kind: QtMsgType, context: object, text: str | None) -> None:
    """Qt's chatter about plug-ins is no help to the user. Its last words before it aborts are."""
    _log.log(logging.CRITICAL if kind == QtMsgType.QtFatalMsg else logging.DEBUG, text)


def ensure_application() -> QApplication:
    existing: object = QApplication.instance()
    if isinstance(existing, QApplication):
        return existing
    qInstallMessageHandler(_log_qt_message)
    _application.append(QApplication(["pmu"]))
    QApplication.setStyle("Fusion")
    return _application[-1]


def save_picture(widget: QWidget, path: Path) -> None:
    with replacing(path) as temporary:
        if not widget.grab().save(str(temporary), "PNG"):
            raise InputError(f"Cannot write {path}. Check the path and the disk.")


def save_plot(history: History, path: Path) -> None:
    ensure_application()
    theme = THEMES["light"]
    theme.apply()
    scene = Scene(theme, history, TimeWindow(history.end_s - history.start_s))
    view = TrendView(scene, panels.overview(scene))
    title = widgets.label(f"{history.info.name}: {formatting.describe_channels(history.info)}", wraps=True, bold=True)
    page = widgets.column(title, (view, 1), margin=8)
    page.resize(1280, 720)
    # The first grab lays the page out, so that the curves are drawn for their real width.
    page.grab()
    view.refresh()
    page.grab()
    save_picture(page, path)
