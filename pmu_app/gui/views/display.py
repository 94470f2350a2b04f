"""The middle of the window: read-outs and views for one run, in one theme."""

from collections.abc import Callable

from PyQt6.QtWidgets import QTabWidget, QWidget

from pmu_app.gui import widgets
from pmu_app.gui.views import panels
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
from pmu_app.results.journal import Entry

VIEWS: dict[str, Callable[[Scene], View]] = {
    "Overview": Overview,
    "ROCOF": lambda scene: TrendView(scene, [panels.frequency(scene), panels.rocof(scene)]),
    "Sequences": lambda scene: TrendView(scene, panels.sequences(scene)),
    "Harmonics": HarmonicsView,
    "Oscillation": lambda scene: TrendView(scene, panels.tones(scene)),
    "Estimators": ComparisonView,
    "Posterior": PosteriorView,
    "ITIC": IticView,
    "Event": EventView,
    "Power": PowerView,
    "History": lambda scene: scene.make_history_tab(scene),
}


class Display(QWidget):
    """Each view is built when it is first shown."""

    def __init__(self, scene: Scene, view_name: str) -> None:
        super().__init__()
        self.scene = scene
        self.readouts = Readouts(scene)
        self.tabs = QTabWidget()
        self._views: dict[str, View] = {}
        for name in VIEWS:
            self.tabs.addTab(QWidget(), name)
        for name, is_possible in (
            ("Sequences", 3 in (len(scene.phases), len(scene.currents))),
            ("Estimators", scene.phases),
            ("ITIC", scene.phases),
            ("Power", scene.currents),
        ):
            self.tabs.setTabEnabled(list(VIEWS).index(name), bool(is_possible))
        self.tabs.setTabVisible(list(VIEWS).index("Power"), bool(scene.currents))
        self.show_view(view_name)
        widgets.put_inside(self, widgets.column(self.readouts, (self.tabs, 1)))

    @property
    def view_name(self) -> str:
        return list(VIEWS)[self.tabs.currentIndex()]

    @property
    def view(self) -> View:
        name = self.view_name
        if name not in self._views and (page := self.tabs.currentWidget()):
            self._views[name] = VIEWS[name](self.scene)
            widgets.put_inside(page, self._views[name])
            self._views[name].show()
        return self._views[name]

    def show_view(self, name: str) -> None:
        if name in VIEWS and self.tabs.isTabEnabled(list(VIEWS).index(name)):
            self.tabs.setCurrentIndex(list(VIEWS).index(name))

    def show_event(self, entry: Entry) -> None:
        self.show_view("Event")
        if isinstance(self.view, EventView):
            self.view.show_event(entry)
