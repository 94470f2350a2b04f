"""Drives the real window by clicks and keys."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeySequence
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QComboBox, QFileDialog

from pmu_app.gui.application import Desk
from pmu_app.gui.main_window import MainWindow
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
        """Opens a panel by its menu."""
        self.wait(lambda: self.window.workspace.scene)
        self.window.refresh()
        self.menu(name)
        self.window.refresh(in_full=True)
        return self.window.workspace.panels[name].view

    @property
    def offered(self):
        """The panels that the menu has for this source."""
        return [name for name, panel in self.window.workspace.panels.items() if panel.kind and self.is_offered(name)]

    def is_offered(self, name):
        return self.window.menus.actions[name].isVisible()

    @property
    def tiles(self):
        view = self.window.workspace.panels["Tiles"].view
        return view.tiles if view else {}

    def choose_quantities(self, view, keys):
        self.click(view.button)
        for key, item in view.dialog.items.items():
            item.setCheckState(0, Qt.CheckState.Checked if key in keys else Qt.CheckState.Unchecked)
        self.click(view.dialog.ok)
        self.window.refresh(in_full=True)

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
            shown = self.shown()[1] if self.shown() else "---"
            return shown != "---" and abs(float(shown.split()[0]) / volts - 1) < within

        self.wait(is_shown)

    def shown(self):
        """The frequency and the voltages."""
        return [tile.value.text() for key, tile in self.tiles.items() if key[0] != "i"]

    @property
    def banner(self):
        return self.window.banner.text.text()

    @property
    def notice(self):
        return self.window.messages.notice.full_text

    @property
    def now(self):
        history = self.window.controller.buffer
        return history.end_s if history else 0.0
