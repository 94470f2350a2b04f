"""Pictures of views, for `--plot`, `--screenshot` and the export."""

import logging
from pathlib import Path

from PyQt6.QtCore import QtMsgType, qInstallMessageHandler
from PyQt6.QtGui import QColor, QImage
from PyQt6.QtWidgets import QApplication, QWidget

from drivers.errors import InputError
from drivers.stored_files import replacing
from pmu_app.gui.qt_canvas import drawing_on
from pmu_app.results import formatting
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box, elided
from pmu_app.results.charts.frame import Frame
from pmu_app.results.charts.lanes import CURRENTS, VOLTAGES, record_strips
from pmu_app.results.charts.modes import draw_modes
from pmu_app.results.charts.palette import LIGHT
from pmu_app.results.charts.strips import chart_height, draw_chart, least_height
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.episodes import close_up, main_episodes
from pmu_app.results.swings import HEADER, NOTHING_FOUND, Swings

_WIDTH, _LEAST_LANES_HEIGHT, _MOST_STATUSES = 1280, 480, 16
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


def is_on_screen() -> bool:
    return ensure_application().platformName() not in ("offscreen", "minimal")


def save_picture(picture: QWidget | QImage, path: Path) -> None:
    with replacing(path) as temporary:
        if not (picture.grab() if isinstance(picture, QWidget) else picture).save(str(temporary), "PNG"):
            raise InputError(f"Cannot write {path}. Check the path and the disk.")


def save_plot(shown: DisplayedRecord, path: Path) -> None:
    """The whole record, and under it the cycles of its gravest event, unless the whole shows them."""
    ensure_application()
    analysis, info = shown.analysis, shown.analysis.info
    lanes, statuses = record_strips(shown, LIGHT), shown.statuses[:_MOST_STATUSES]
    dated = f", from {formatting.utc(info.start_utc_ns)}" if info.start_utc_ns else ""
    title = f"{info.name}{dated}: {formatting.describe_channels(info)}"
    if len(shown.statuses) > len(statuses):
        title += f", with {len(statuses)} of {len(shown.statuses)} status channels"
    charts = [
        (title, analysis.start_s, analysis.end_s, lanes, statuses, max(1.4 * least_height(lanes), _LEAST_LANES_HEIGHT))
    ]
    episode = next(iter(main_episodes(analysis, 1)), None)
    start, end = close_up(analysis, episode, with_worst=False)
    if end - start < (analysis.end_s - analysis.start_s) / 3:
        waves, words = (
            record_strips(shown, LIGHT, (VOLTAGES, CURRENTS)),
            "The trigger" if episode else "The first cycles",
        )
        if episode and episode.event:
            words = formatting.describe_event(episode.event, formatting.Units.of(info), "to the end")
        charts.append((words[0].upper() + words[1:], start, end, waves, [], 1.8 * least_height(waves)))
    heights = [2 * LINE_HEIGHT + chart_height(height, statuses) for *_, statuses, height in charts]
    image, top = QImage(_WIDTH, round(sum(heights)) + 6, QImage.Format.Format_RGB32), 0.0
    image.fill(QColor(LIGHT.window))
    with drawing_on(image) as canvas:
        for (title, start, end, lanes, statuses, lanes_height), height in zip(charts, heights, strict=True):
            canvas.text(6, top + LINE_HEIGHT, elided(canvas, title, _WIDTH - 12, True), LIGHT.text, is_bold=True)
            frame = Frame(analysis, LIGHT, start, end, _WIDTH)
            draw_chart(canvas, frame, lanes, statuses, top + 2 * LINE_HEIGHT, lanes_height)
            top += height
    save_picture(image, path)


def save_modes(swings: Swings, path: Path) -> None:
    """With their table under the chart."""
    ensure_application()
    table = [HEADER, *swings.rows()] if swings.found.modes else [[NOTHING_FOUND]]
    lines = [[swings.title], *table, *([note] for note in swings.found.notes)]
    image = QImage(_WIDTH, _LEAST_LANES_HEIGHT + (len(lines) + 1) * (LINE_HEIGHT + 2), QImage.Format.Format_RGB32)
    image.fill(QColor(LIGHT.window))
    with drawing_on(image) as canvas:
        draw_modes(canvas, Box(0, 0, _WIDTH, _LEAST_LANES_HEIGHT), LIGHT, swings)
        for number, line in enumerate(lines, 1):
            y, width = _LEAST_LANES_HEIGHT + number * (LINE_HEIGHT + 2), _WIDTH / len(line)
            for place, text in enumerate(line):
                canvas.text(6 + place * width, y, elided(canvas, text, width - 12), LIGHT.text, is_bold=line is HEADER)
    save_picture(image, path)
