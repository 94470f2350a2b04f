"""A standard's limits, which are data: the files beside this one, or a user's own."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.errors import InputError
from drivers.plain_text import plain_text
from drivers.stored_files import Table, load_toml
from pmu_app.quantities.quantity import HIGHEST_ORDER

_BUILT_IN = Path(__file__).parent
Positive = Annotated[float, Field(gt=0)]
_KEPT = {"3s": ("rms", "thd", "harmonics", "signalling"), "10s": ("frequency",)}
"""What a history keeps of the short intervals."""


class Clause(Table):
    name: str = Field(pattern=r"^\w{1,40}$")
    title: str = Field(default="", max_length=60)
    quantity: Literal[
        "frequency", "rms", "pst", "plt", "unbalance", "zero_unbalance", "thd", "harmonics", "signalling", "tdd"
    ]
    interval: Literal["3s", "10s", "10min", "2h"] = "10min"
    days: float = Field(default=7, ge=1 / 144, le=366)
    percent: float = Field(default=95, gt=50, le=100)
    """So many of the values in each such number of days must be within the limits."""
    low: Positive | None = None
    high: Positive | None = None
    """In % of nominal for the frequency and the RMS."""
    orders: dict[Annotated[int, Field(ge=2, le=HIGHEST_ORDER)], Positive] = Field(default_factory=dict)
    """Limits on single harmonics. `high` holds for the others."""
    highest_order: int = Field(default=HIGHEST_ORDER, ge=2, le=HIGHEST_ORDER)
    of_nominal: bool = False
    """Harmonics are in % of the nominal voltage, and not of the fundamental."""
    by_carrier: tuple[tuple[Positive, Positive], ...] = ()
    """Pairs of Hz and a limit, between which the limit is a straight line on logarithmic axes."""
    above_kv: float = 0.0
    up_to_kv: Positive | None = None
    """Between the lines."""

    @property
    def is_relative(self) -> bool:
        return self.quantity in ("frequency", "rms")

    @model_validator(mode="before")
    @classmethod
    def _take_natural_forms(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        name = {"name": values["name"].lower()} if isinstance(values.get("name"), str) else {}
        return ({"interval": "2h"} if values.get("quantity") == "plt" else {}) | values | name

    @model_validator(mode="after")
    def _check(self) -> Self:
        carriers = [hertz for hertz, _ in self.by_carrier]
        problems = {
            "needs low under 100 and high over 100, in % of nominal": self.is_relative
            and not (self.low or 100) < 100 < (self.high or 0),
            "has no lower limit": bool(self.low) and not self.is_relative,
            "has no orders": bool(self.orders) and self.quantity != "harmonics",
            "has an order above its highest_order": max(self.orders, default=0) > self.highest_order,
            "needs above_kv under up_to_kv": self.above_kv >= (self.up_to_kv or math.inf),
            "has no carrier": bool(carriers) and self.quantity != "signalling",
            "needs its carriers in rising order": carriers != sorted(carriers),
            "needs the limit high": not (self.high or self.orders or carriers),
            f"is not kept for intervals of {self.interval}": self.quantity
            not in _KEPT.get(self.interval, [self.quantity])
            or {"plt": "2h", "pst": "10min"}.get(self.quantity, self.interval) != self.interval,
        }
        if problem := next((text for text, holds in problems.items() if holds), None):
            raise ValueError(f"{self.quantity} {problem}")
        return self


class Standard(Table):
    title: str = Field(min_length=1, max_length=100)
    based_on: str = ""
    """A built-in standard. A clause here replaces all of its own that have that name."""
    notes: tuple[str, ...] = ()
    usual_voltages: tuple[Positive, Positive] | None = None
    """To neutral and between the lines. They are taken where no nominal voltage was declared, if they fit."""
    has_event_tables: bool = False
    least_coverage_percent: float = Field(default=95, ge=50, le=100)
    clause: tuple[Clause, ...] = Field(default=(), max_length=100)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_standard(name: str) -> Standard:
    """A built-in one by its name, or a TOML file by its path."""
    if (plain := name.lower().replace(" ", "")) in built_in_names():
        path = _BUILT_IN / f"{plain}.toml"
    elif not (path := Path(name).expanduser()).suffix and not path.is_file():
        raise InputError(f"There is no standard {name!r}. Name a .toml file, or one of: {', '.join(built_in_names())}.")
    own = load_toml(Standard, path)
    own = own.model_copy(update={"title": plain_text(own.title)})
    if own.based_on and own.based_on not in built_in_names():
        raise InputError(f"{path}: based_on must be one of: {', '.join(built_in_names())}.")
    if own.based_on:
        base, named = load_standard(own.based_on), {each.name for each in own.clause}
        order = [each.name for each in (*base.clause, *own.clause)]
        clauses = sorted(
            [*own.clause, *(it for it in base.clause if it.name not in named)], key=lambda it: order.index(it.name)
        )
        own = base.model_copy(
            update={key: getattr(own, key) for key in own.model_fields_set} | {"clause": tuple(clauses)}
        )
    if not own.clause:
        raise InputError(f"{path} has no [[clause]], and so nothing to judge by.")
    if path.parent != _BUILT_IN:
        return own.model_copy(update={"notes": (f"The limits are those of the file {path.name}.", *own.notes)})
    return own
