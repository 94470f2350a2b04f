"""Drives the real window by clicks and keys."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeySequence
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QComboBox, QFileDialog

from pmu_app.gui.application import Desk
from pmu_app.gui.main_window import MainWindow
from pmu_app.gui.views.display import VIEWS
from pmu_app.jobs.monitor import Monitor
from pmu_app.settings.remembered import Remembered, remembered_path
from pmu_app.settings.setups import Setups

LEFT = Qt.MouseButton.LeftButton
PATIENCE_MS = 90_000


class User:
    def __init__(self, qtbot, monkeypatch):
        self.qtbot, self.monkeypatch = qtbot, monkeypatch
        self.window, self.desk = None, Desk()
        self.start_again()

    def start_again(self):
        """Quits, and opens a new window on what was remembered."""
        if self.window:
            self.window.close_unasked()
        remembered = Remembered(remembered_path())
        self.window = MainWindow(Monitor(Setups(remembered)), remembered.window)
        self.qtbot.addWidget(self.window, before_close_func=MainWindow.close_unasked)
        self.desk.add(self.window)

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def click(self, widget):
        self.wait(lambda: widget.isEnabled() and widget.isVisible())
        self.qtbot.mouseClick(widget, LEFT)

    def tool(self, name):
        self.click(self.window.menus.toolbar.widgetForAction(self.window.menus.actions[name]))

    def menu(self, name, path=None):
        self.will_choose(path)
        self.window.menus.actions[name].trigger()

    def will_choose(self, path):
        self.monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        for name in ("getOpenFileName", "getSaveFileName"):
            self.monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    def type(self, editor, text):
        editor.selectAll()
        self.qtbot.keyClicks(editor, text)

    def pick(self, box, text):
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(box.findText(text), 0))
        self.qtbot.keyClick(box.view(), Qt.Key.Key_Return)

    def view(self, name):
        bar = self.window.display.tabs.tabBar()
        self.qtbot.mouseClick(bar, LEFT, pos=bar.tabRect(list(VIEWS).index(name)).center())
        self.window.refresh()
        return self.window.display.view

    def open(self, text, **fields):
        """Through the source dialog. In a field's key, two underscores stand for the dot."""
        self.tool("Source…")
        dialog = self.window.dialog
        self.type(dialog.source.lineEdit(), text)
        for key, value in fields.items():
            editor = dialog.form.editors[key.replace("__", ".")]
            (self.pick if isinstance(editor, QComboBox) else self.type)(editor, str(value))
        self.click(dialog.ok)
        self.settle()

    def view_file(self, path):
        """Returns the viewer, once it has the whole record or has given up."""
        self.menu("Open file…", path)
        viewer = self.desk.windows[-1]
        self.wait(lambda: not viewer.record.activity)
        viewer.refresh()
        return viewer

    def press(self, window, keys):
        window.activateWindow()
        self.wait(window.isActiveWindow)
        QTest.keySequence(window, QKeySequence(keys))

    def open_recent(self, text):
        recent = self.window.menus.recent["Recent sources"]
        recent.aboutToShow.emit()
        next(action for action in recent.actions() if action.text().endswith(text)).trigger()
        self.settle()

    def settle(self):
        self.wait(lambda: not self.window.controller.is_opening)
        self.window.refresh(in_full=True)

    def answer(self, go_ahead):
        """Returns the question."""
        self.wait(lambda: self.window.question)
        question = self.window.question
        text = question.text.text()
        self.click(question.yes if go_ahead else question.no)
        self.settle()
        return text

    def set(self, page, key, text):
        self.tool("Settings…")
        dialog = self.window.dialog
        self.type(dialog.forms[page].editors[key], text)
        self.click(dialog.ok)
        return dialog.problem.text()

    def record(self):
        self.will_choose(".")
        self.tool("Record")
        return self.window.controller.run.recorder.folder

    def wait_for_volts(self, volts, within=2e-4):
        def is_shown():
            shown = self.shown()[1] if self.window.display else "---"
            return shown != "---" and abs(float(shown.split()[0]) / volts - 1) < within

        self.wait(is_shown)

    def shown(self):
        readouts = self.window.display.readouts
        return [tile.value.text() for tile in (readouts.frequency, *readouts.phases)]

    @property
    def banner(self):
        return self.window.banner.text.full_text

    @property
    def notice(self):
        return self.window.messages.notice.full_text

    @property
    def now(self):
        history = self.window.controller.buffer
        return history.end_s if history else 0.0
