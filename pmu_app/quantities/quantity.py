"""How a quantity is declared, and the columns that it has for a source."""

import enum
import functools
import itertools
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from drivers.device import DeviceInfo, Role
from pmu_app.quantities.inputs import Inputs, current_names, phase_names, unit_for
from pmu_app.quantities.rows import UNLESS_GOOD, FlagRule

HIGHEST_ORDER = 50
TEXT_COLOUR = -1
"""In place of the number of a curve's colour. Numbers 0 to 2 are those of the phases."""


class Shape(enum.Enum):
    NUMBER = "one number"
    PHASES = "one for each phase"
    SPECTRUM = "one for each phase and each harmonic order"


class Aggregation(enum.Enum):
    """How the values in an interval become one."""

    MEAN = "mean"
    RMS = "RMS"
    LAST = "last"
    DIRECTION = "mean direction"
    """Of angles in degrees. That of 179° and -179° is 180°."""
    HIGHEST = "highest"
    SUM = "sum"
    CUBIC = "cubic mean"
    SHORTFALL = "RMS, with higher voltages counted as nominal"
    EXCESS = "RMS, with lower voltages counted as nominal"


class Use(enum.Flag):
    """Where a quantity is given, besides the trends of its lane."""

    NONE = 0
    STORED = enum.auto()
    """For each second, in the history, MQTT and InfluxDB."""
    JSON = enum.auto()
    """In the JSON of a summary."""
    INITIAL = enum.auto()
    """Among the initial values there."""
    TABLE = enum.auto()
    """As a row of the table in the text of a summary."""
    MEAN = enum.auto()
    """With its mean alone in that text."""
    INTERVALS = enum.auto()
    """In the intervals of IEC 61000-4-30, under the name of its field."""


@dataclass(frozen=True)
class Lane:
    """One plot over time, the same in the live window, the viewer, the history and the reports."""

    title: str
    symbol: str = ""
    """It labels an axis that has no room for the title."""
    tabs: tuple[str, ...] | None = None
    """The tabs of the live window that show it. By default it has one of its own."""
    events: tuple[str, ...] = ()
    """The kinds of event that are shaded in it."""
    limits: str = ""
    """The name of its alarm limits in `AlarmSettings.limits`."""
    least_span: float = 0.0
    """The axis covers at least this, so that rounding is not drawn as a swing."""
    is_usual: bool = True
    """The viewer and the fault report show it without being asked."""

    @property
    def live_tabs(self) -> tuple[str, ...]:
        return (self.title,) if self.tabs is None else self.tabs


@dataclass(frozen=True, eq=False)
class Quantity:
    """In a key or a label, {x} stands for a phase's letter, {name} for its channel, and {order} for an order."""

    key: str
    label: str
    unit: str
    """As it is for a source in volts and amperes."""
    description: str
    lane: Lane | None = None
    _: KW_ONLY
    meter: str
    """The file in measurement/meters, a dot, and the class that measures it. Empty if only intervals have it."""
    shape: Shape = Shape.NUMBER
    needs: Inputs = Inputs.ANY
    role: Role = Role.VOLTAGE
    """Says whether its phases are those of the voltages or of the currents."""
    flag_rule: FlagRule = UNLESS_GOOD
    aggregation: Aggregation = Aggregation.MEAN
    uses: Use = Use.STORED | Use.JSON | Use.MEAN
    decimals: int | None = None
    """Without them, a value gets five digits and a prefix to its unit."""
    colour: int = TEXT_COLOUR
    field: str = ""
    """Its name in the reports and in the summary, where that differs from its key."""
    is_part_of_total: bool = False
    """It is drawn, stored and printed only where the total power is not known."""
    orders: range = range(2, HIGHEST_ORDER + 1)
    """Of a spectrum."""
    share_of: str = ""
    """The key of the fundamental that it is a percentage of."""

    def columns(self, info: DeviceInfo, with_absent: bool = False) -> list["Column"]:
        """Those that the source can give, or else those that a source with all inputs would."""
        if not with_absent and self.needs not in Inputs.of(info):
            return []
        named = zip("abc", phase_names(info), strict=False)
        if self.role is Role.CURRENT:
            named = zip(info.current_phases.lower(), current_names(info), strict=True)
        names = dict.fromkeys("abc" * with_absent, "") | dict(named) if self.shape is not Shape.NUMBER else {"": ""}
        return list(self._columns(tuple(names.items()), unit_for(info, self.unit)))

    @functools.lru_cache(maxsize=1024)  # noqa: B019
    def _columns(self, names: tuple[tuple[str, str], ...], unit: str) -> list["Column"]:
        columns = []
        for (x, name), order in itertools.product(names, self.orders if self.shape is Shape.SPECTRUM else [0]):
            key, field, label = (
                each.format(x=x, name=name, order=order) for each in (self.key, self.field, self.label)
            )
            short, colour = name if "{name}" in self.label else label, "abc".index(x) if x else self.colour
            columns.append(Column(key, field or key, label, short, unit, colour, self))
        return columns


class Column(NamedTuple):
    """One series of numbers: a quantity, or one phase or order of it."""

    key: str
    field: str
    label: str
    name: str
    """A short label, for a curve in its lane."""
    unit: str
    colour: int
    quantity: Quantity
