"""The Help menu's pages."""

from html import escape

from PyQt6.QtWidgets import QDialog, QTabWidget, QTextBrowser, QWidget

from estimators.registry import descriptions
from pmu_app.gui import widgets
from pmu_app.settings.version import version

PAGES = ("This window", "Keys", "Estimators", "About")
Entries = dict[str, str]


class HelpDialog(QDialog):
    def __init__(self, parent: QWidget, guide: Entries, keys: Entries, page: str) -> None:
        super().__init__(parent)
        self.setWindowTitle("Help")
        about = {
            "Version": f"desktop-pmu {version()}",
            "Manual": "The folder docs in the project's source. On the command line, pmu --help.",
            "Qt": "The windows use PyQt6, which is under the GPL.",
        }
        self.tabs = QTabWidget()
        for title, entries in zip(PAGES, (guide, keys, descriptions(), about), strict=True):
            rows = (
                f"<tr><td nowrap><b>{escape(name)}</b></td><td>{escape(text)}</td></tr>"
                for name, text in entries.items()
            )
            browser = QTextBrowser()
            browser.setHtml(f'<table cellspacing="7">{"".join(rows)}</table>')
            self.tabs.addTab(browser, title)
        self.tabs.setCurrentIndex(PAGES.index(page))
        widgets.put_inside(
            self, widgets.column((self.tabs, 1), widgets.row(None, widgets.button("Close", self.reject)), margin=10)
        )
        self.resize(720, 540)
