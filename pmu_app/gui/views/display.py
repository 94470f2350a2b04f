"""The middle of the window: read-outs and views for one run, in one theme."""

from collections.abc import Callable

from PyQt6.QtWidgets import QTabWidget, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.views.comparison import ComparisonView
from pmu_app.gui.views.harmonics import HarmonicsView
from pmu_app.gui.views.itic import IticView
from pmu_app.gui.views.overview import Overview
from pmu_app.gui.views.posterior import PosteriorView
from pmu_app.gui.views.power import PowerView
from pmu_app.gui.views.readouts import Readouts
from pmu_app.gui.views.trends import TrendView
from pmu_app.gui.views.view import Scene, View
from pmu_app.gui.views.waveform import EventView
from pmu_app.quantities import catalogue
from pmu_app.results.journal import Entry

VIEWS: dict[str, Callable[[Scene], View] | None] = {
    "Overview": Overview,
    "ROCOF": None,
    "Sequences": None,
    "Harmonics": HarmonicsView,
    "Oscillation": None,
    "Estimators": ComparisonView,
    "Posterior": PosteriorView,
    "ITIC": IticView,
    "Event": EventView,
    "Power": PowerView,
    "History": lambda scene: scene.make_history_tab(scene),
}
"""The first tabs. One without a class of its own shows its lanes, as does each further tab that the catalogue names."""


class Display(QWidget):
    """Each view is built when it is first shown."""

    def __init__(self, scene: Scene, view_name: str) -> None:
        super().__init__()
        self.scene = scene
        self.readouts = Readouts(scene)
        self.tabs = QTabWidget()
        self._views: dict[str, View] = {}
        self._names = list(dict.fromkeys([*VIEWS, *(tab for lane in catalogue.lanes() for tab in lane.live_tabs)]))
        needed = {"Estimators": scene.phases, "ITIC": scene.phases, "Power": scene.currents}
        for place, name in enumerate(self._names):
            self.tabs.addTab(QWidget(), name)
            self.tabs.setTabEnabled(place, bool(needed.get(name, VIEWS.get(name) or scene.strips(name))))
        self.tabs.setTabVisible(self._names.index("Power"), bool(scene.currents))
        self.show_view(view_name)
        widgets.put_inside(self, widgets.column(self.readouts, (self.tabs, 1)))

    @property
    def view_name(self) -> str:
        return self._names[self.tabs.currentIndex()]

    @property
    def view(self) -> View:
        name = self.view_name
        if name not in self._views and (page := self.tabs.currentWidget()):
            make = VIEWS.get(name)
            self._views[name] = make(self.scene) if make else TrendView(self.scene, self.scene.strips(name))
            widgets.put_inside(page, self._views[name])
            self._views[name].show()
        return self._views[name]

    def show_view(self, name: str) -> None:
        if name in self._names and self.tabs.isTabEnabled(self._names.index(name)):
            self.tabs.setCurrentIndex(self._names.index(name))

    def show_event(self, entry: Entry) -> None:
        self.show_view("Event")
        if isinstance(self.view, EventView):
            self.view.show_event(entry)
