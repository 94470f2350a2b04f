"""What every panel of the window has in common."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from PyQt6.QtWidgets import QWidget

from drivers.device import Role
from pmu_app.gui.theme import Theme
from pmu_app.gui.views.time_axis import TimeWindow
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.nominal import Nominal
from pmu_app.quantities import catalogue
from pmu_app.quantities.inputs import current_names, phase_names
from pmu_app.quantities.quantity import Column, Lane, Shape
from pmu_app.results.charts.lanes import Strip, Trace
from pmu_app.results.comparison import Comparison
from pmu_app.results.journal import Journal
from pmu_app.results.live_buffer import LiveBuffer
from pmu_app.results.status import Readings
from pmu_app.settings.model import Settings
from pmu_app.settings.panels import PanelOptions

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
    is_live: bool = True
    _events: tuple[int, list[Event]] = (-1, [])

    @property
    def settings(self) -> Settings:
        update = self.buffer.latest.update
        return update.settings if update else Settings()

    @property
    def nominal(self) -> Nominal:
        update, info = self.buffer.latest.update, self.buffer.info
        return update.nominal if update else Nominal(info.nominal_frequency or 50.0, info.nominal_voltage)

    @property
    def events(self) -> list[Event]:
        """Those of this run, with the ones before the place of a seek."""
        if self._events[0] != (version := self.buffer.events_version):
            own = self.journal.run, self.buffer.name
            self._events = (version, [each.event for each in self.journal.entries() if (each.run, each.point) == own])
        return self._events[1]

    @functools.cached_property
    def columns(self) -> dict[str, Column]:
        return {column.key: column for column in self.buffer.columns}

    def keys_in(self, tab: str) -> tuple[str, ...]:
        """Of the columns that the catalogue puts in a panel, as far as the source has them."""
        lanes = [lane for lane in catalogue.lanes() if tab in lane.live_tabs]
        return tuple(each.key for lane in lanes for each in self.buffer.trends.columns if each.quantity.lane is lane)

    def strips(self, keys: Sequence[str]) -> list[Strip]:
        """One for each lane that these columns lie in. Keys that the source lacks are passed over."""
        strips: dict[Lane, Strip] = {}
        for column in (self.columns[key] for key in keys if key in self.columns):
            lane = column.quantity.lane or Lane(title_of(column), tabs=())
            strip = strips.setdefault(lane, Strip(lane, column.unit, [], decimals=column.quantity.decimals))
            # Several orders of one phase need colours of their own.
            is_taken = self.colour(column) in [trace.colour for trace in strip.traces]
            colour = (
                self.theme.curve((len(strip.traces) + 2) % len(self.theme.curves)) if is_taken else self.colour(column)
            )
            name = column.label if column.quantity.shape is Shape.SPECTRUM else column.name
            strip.traces.append(Trace(name, colour, column.key, self.buffer.series_of(column.key), label=column.label))
        return list(strips.values())

    def limits_of(self, strip: Strip) -> list[float]:
        """Those of its lane, and the user's own on any of its traces."""
        alarms, keys = self.settings.alarms, [trace.column for trace in strip.traces]
        own = [level for each in alarms.limit if each.quantity in keys for level in (each.below, each.above)]
        return sorted({*alarms.limits(*self.nominal).get(strip.lane.limits, ()), *(x for x in own if x is not None)})

    def colour(self, column: Column) -> str:
        is_current = column.quantity.role is Role.CURRENT and column.key.startswith("i")
        return self.theme.current(column.colour) if is_current else self.theme.curve(column.colour)

    @property
    def phases(self) -> list[tuple[str, str]]:
        """Each phase's name and colour."""
        return list(zip(phase_names(self.buffer.info), self.theme.curves, strict=False))

    @property
    def currents(self) -> list[tuple[str, str]]:
        """Each current's name and colour."""
        info = self.buffer.info
        colours = [self.theme.current("ABC".index(phase)) for phase in info.current_phases]
        return list(zip(current_names(info), colours, strict=True))

    @property
    def has_power(self) -> bool:
        return bool(self.buffer.info.voltages and self.buffer.info.currents)

    @property
    def is_frozen(self) -> bool:
        return self.window.frozen_end_s is not None

    @property
    def end_s(self) -> float:
        """How far the results have come, or where they are frozen."""
        frozen = self.window.frozen_end_s
        return self.buffer.end_s if frozen is None else min(frozen, self.buffer.end_s)

    @property
    def lacks_samples(self) -> bool:
        return bool(self.readings and self.readings.state in ("no data", "failed", "stopped"))


def title_of(column: Column) -> str:
    """That of its quantity, without a phase or an order."""
    quantity = column.quantity
    kind = "Current" if column.key.startswith("i") else "Voltage"
    if quantity.shape is Shape.SPECTRUM:
        return f"{kind}, harmonics"
    if quantity.label.startswith("{name}"):
        return f"{kind}, {quantity.label.removeprefix('{name}').strip() or column.key.partition('_')[2]}"
    return quantity.label.replace("{x}", "") + ", by phase" * (quantity.shape is Shape.PHASES)


class Choices:
    """A panel's options, which outlast its view."""

    def __init__(self, options: PanelOptions | None = None, changed: Callable[[], None] = lambda: None) -> None:
        self.options, self._changed = options or PanelOptions(), changed

    def change(self, **values: Any) -> None:
        self.options = self.options.model_copy(update=values)
        self._changed()


class View(QWidget):
    every_s = 0.2
    """How often it is refreshed while it is in sight."""

    def __init__(self, scene: Scene, choices: Choices | None = None) -> None:
        super().__init__()
        self.scene, self.choices = scene, choices or Choices()

    def refresh(self) -> None:
        """Called on the window's timer."""

    @property
    def must_watch(self) -> bool:
        """It is refreshed even while it is out of sight."""
        return False

    def reset_zoom(self) -> None:
        self.choices.change(ranges={})

    def table(self) -> Table:
        """The header and rows of what is shown, for export."""
        return [], []

    def table_in_sight(self) -> Table:
        """The same with a column for each quantity, where `table` has another form."""
        return self.table()
