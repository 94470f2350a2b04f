"""What every tab of the window has in common."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from PyQt6.QtWidgets import QWidget

from pmu_app.gui.theme import Theme
from pmu_app.gui.views.time_axis import TimeWindow
from pmu_app.measurement.nominal import Nominal
from pmu_app.quantities import catalogue
from pmu_app.quantities.inputs import current_names, phase_names
from pmu_app.results.charts.lanes import Strip, trend_strips
from pmu_app.results.comparison import Comparison
from pmu_app.results.journal import Journal
from pmu_app.results.live_buffer import LiveBuffer
from pmu_app.results.status import Readings
from pmu_app.settings.model import Settings

Table = tuple[list[str], list[list[Any]]]


@dataclass
class Scene:
    """All that a view may draw."""

    theme: Theme
    buffer: LiveBuffer
    window: TimeWindow = field(default_factory=TimeWindow)
    comparison: Comparison | None = None
    readings: Readings | None = None
    journal: Journal = field(default_factory=Journal)
    make_history_tab: Callable[["Scene"], "View"] = lambda scene: View(scene)
    """It needs dialogs, which in turn show these views."""

    @property
    def settings(self) -> Settings:
        update = self.buffer.latest.update
        return update.settings if update else Settings()

    @property
    def nominal(self) -> Nominal:
        update, info = self.buffer.latest.update, self.buffer.info
        return update.nominal if update else Nominal(info.nominal_frequency or 50.0, info.nominal_voltage)

    @property
    def limits(self) -> dict[str, tuple[float, ...]]:
        return self.settings.alarms.limits(*self.nominal)

    def strips(self, tab: str) -> list[Strip]:
        """The lanes that the catalogue puts in a tab, as far as the source has them."""
        trends, wanted = self.buffer.trends, [lane for lane in catalogue.lanes() if tab in lane.live_tabs]
        return trend_strips(wanted, trends.columns, trends.series_of, self.theme, {})

    @property
    def phases(self) -> list[tuple[str, str]]:
        """Each phase's name and colour."""
        return list(zip(phase_names(self.buffer.info), self.theme.curves, strict=False))

    @property
    def currents(self) -> list[tuple[str, str]]:
        """Each current's name, and the colour of its phase."""
        info = self.buffer.info
        colours = [self.theme.curves["ABC".index(phase)] for phase in info.current_phases]
        return list(zip(current_names(info), colours, strict=True))

    @property
    def has_power(self) -> bool:
        return bool(self.buffer.info.voltages and self.buffer.info.currents)

    @property
    def is_frozen(self) -> bool:
        return self.window.frozen_end_s is not None


class View(QWidget):
    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self.scene = scene

    def refresh(self) -> None:
        """Called on the window's timer while the view is shown."""

    def table(self) -> Table:
        """The header and rows of what is shown, for export."""
        return [], []
