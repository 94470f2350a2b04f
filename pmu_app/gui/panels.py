"""The panels that the live window offers, and its named layouts."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from PyQt6.QtCore import Qt

from pmu_app.gui.history.history_tab import HistoryTab
from pmu_app.gui.views.comparison import ComparisonView
from pmu_app.gui.views.harmonics import HarmonicsView
from pmu_app.gui.views.itic import IticView
from pmu_app.gui.views.phasors import PhasorView
from pmu_app.gui.views.points import PointPhasors, PointTable, PointTrends
from pmu_app.gui.views.posterior import PosteriorView
from pmu_app.gui.views.scope import ScopeView
from pmu_app.gui.views.spectrum import SpectrumView
from pmu_app.gui.views.swings import ModesView, SpectrogramView
from pmu_app.gui.views.synchroscope import Synchroscope
from pmu_app.gui.views.tables import PowerTable, ValuesView
from pmu_app.gui.views.tiles import TilesView
from pmu_app.gui.views.trends import ChosenTrends
from pmu_app.gui.views.view import Choices, Scene, View
from pmu_app.gui.views.waveform import EventView
from pmu_app.jobs.controller import Controller
from pmu_app.quantities import catalogue

_AREA = Qt.DockWidgetArea
TOP, MAIN, SIDE, BOTTOM = (
    _AREA.TopDockWidgetArea,
    _AREA.LeftDockWidgetArea,
    _AREA.RightDockWidgetArea,
    _AREA.BottomDockWidgetArea,
)
LOGS = ("Events", "Messages", "Inputs")


class Kind(NamedTuple):
    make: Callable[[Scene, Choices], View]
    shortcut: str = ""
    area: Qt.DockWidgetArea = MAIN
    """Where it comes when it is opened."""
    lack: Callable[[Scene], str] = lambda scene: ""
    """What the source lacks for it, if anything."""


class Layout(NamedTuple):
    """Every layout has the events below these panels."""

    main: str
    side: tuple[str, ...] = ()
    side_share: float = 0.36
    top: str = "Tiles"


DEFAULT, OF_POINTS = "Default", "All points"
LAYOUTS = {
    DEFAULT: Layout("Overview"),
    "Phasors and waveforms": Layout("Overview", ("Phasors", "Waveform")),
    "Scope and spectrum": Layout("Scope", ("Spectrum",), 0.42),
    "Power and energy": Layout("Power", ("Power table",), 0.42),
    "Estimators compared": Layout("Estimators"),
    OF_POINTS: Layout("Point trends", ("Point phasors", "Synchroscope"), 0.3, "Points"),
    "Swings": Layout("Modes", ("Spectrogram",), 0.34),
}
RENAMED = {"Oscillation": "Tones"}
"""Settings files have the former names too."""
OWN_KINDS = {"Trend": Kind(ChosenTrends, area=SIDE), "Tiles": Kind(functools.partial(TilesView, usual=()), area=SIDE)}
"""The user can add any number of these, which are called "Trend 1" and so on."""


def panel_kinds(controller: Controller) -> dict[str, Kind]:
    """Each trend that the catalogue names is a panel."""

    def needs_voltages(scene: Scene) -> str:
        return "" if scene.phases else "voltages"

    def needs_samples(scene: Scene) -> str:
        return "" if scene.buffer.info.has_samples else "samples, but only phasors"

    def of_points(view: Callable[..., View], area: Qt.DockWidgetArea, needs_angles: bool = False) -> Kind:
        def lack(scene: Scene) -> str:
            if needs_angles and not any(each.buffer.info.reference for each in controller.points):
                return "second measuring point with voltages"
            return "" if scene.buffer.name else "second measuring point"

        return Kind(functools.partial(view, controller=controller), area=area, lack=lack)

    def trend(tab: str, shortcut: str = "") -> Kind:
        def make(scene: Scene, choices: Choices) -> View:
            return ChosenTrends(scene, choices, scene.keys_in(tab))

        return Kind(make, shortcut, lack=lambda scene: "" if scene.keys_in(tab) else "inputs for its quantities")

    kinds = {
        "Tiles": Kind(TilesView, area=TOP),
        "Overview": trend("Overview", "Ctrl+1"),
        "ROCOF": trend("ROCOF", "Ctrl+2"),
        "Sequences": trend("Sequences", "Ctrl+3"),
        "Harmonics": Kind(HarmonicsView, "Ctrl+4", lack=needs_samples),
        "Tones": trend("Tones", "Ctrl+5"),
        "Estimators": Kind(ComparisonView, "Ctrl+6", lack=lambda scene: needs_voltages(scene) or needs_samples(scene)),
        "Posterior": Kind(PosteriorView, "Ctrl+7", lack=needs_samples),
        "ITIC": Kind(IticView, "Ctrl+8", lack=needs_voltages),
        "Event": Kind(EventView, "Ctrl+9", lack=needs_samples),
        "Power": trend("Power", "Ctrl+0"),
        "History": Kind(lambda scene, choices: HistoryTab(scene, controller), "Ctrl+H"),
        "Scope": Kind(ScopeView, "Ctrl+D", lack=needs_samples),
        "Spectrum": Kind(SpectrumView, "Ctrl+M", lack=needs_samples),
        "Phasors": Kind(PhasorView, "Ctrl+G", SIDE),
        "Waveform": Kind(functools.partial(ScopeView, has_controls=False), area=SIDE, lack=needs_samples),
        "Values": Kind(ValuesView, area=SIDE),
        "Power table": Kind(PowerTable, area=SIDE, lack=lambda scene: "" if scene.currents else "currents"),
        "Modes": Kind(functools.partial(ModesView, controller=controller)),
        "Spectrogram": Kind(SpectrogramView, area=SIDE),
        "Points": of_points(PointTable, TOP),
        "Point trends": of_points(PointTrends, MAIN, True),
        "Point phasors": of_points(PointPhasors, SIDE, True),
        "Synchroscope": of_points(Synchroscope, SIDE, True),
    }
    return kinds | {tab: trend(tab) for lane in catalogue.lanes() for tab in lane.live_tabs if tab not in kinds}
