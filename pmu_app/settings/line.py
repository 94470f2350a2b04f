"""The line that a fault is located on, and how the record from its far end is read."""

from typing import Any, Self

from pydantic import field_validator, model_validator

from drivers.options import setting
from drivers.stored_files import Table

# Ohms for each km. Cables have a little over the first, and no line has the second.
_LEAST_X, _MOST_X = 0.02, 1.5


class LineSettings(Table):
    """All are primary values for each km. Those of the zero sequence are needed only for faults to earth."""

    length_km: float | None = setting(None, "Length (km)", "no distance", gt=0, le=2000)
    r1: float | None = setting(None, "R1 (Ω/km)", "not known", ge=0, le=10)
    x1: float | None = setting(None, "X1 (Ω/km)", "not known", gt=0)
    r0: float | None = setting(None, "R0 (Ω/km)", "not known", ge=0, le=30)
    x0: float | None = setting(None, "X0 (Ω/km)", "not known", gt=0, le=10)
    b1: float | None = setting(None, "B1 (µS/km)", "left out", ge=0, le=500)

    @property
    def z1(self) -> complex:
        return complex(self.r1 or 0, self.x1 or 0)

    @property
    def z0(self) -> complex | None:
        return None if self.x0 is None else complex(self.r0 or 0, self.x0)

    @field_validator("x1")
    @classmethod
    def _check_reactance(cls, ohms: float | None) -> float | None:
        if ohms is not None and not _LEAST_X <= ohms <= _MOST_X:
            raise ValueError("it must be in primary ohms for each km, about 0.1 for a cable and 0.4 for a line")
        return ohms

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {name for name, value in self if value is not None}
        needed = ("length_km", "r1", "x1", *(("r0", "x0") if given & {"r0", "x0"} else ()))
        if given and (missing := [name for name in needed if name not in given]):
            raise ValueError(f"the line needs {' and '.join(missing)} too")
        return self


class RemoteSettings(Table):
    """The options of the near record do not hold for the far one, which is another recorder's."""

    channels: tuple[str, ...] = setting((), "Far end's phase A, B, C", "automatic", max_length=3)
    currents: tuple[str, ...] = setting((), "Far end's currents", "automatic", max_length=3)
    scale: tuple[float, ...] = setting((), "Far end's scale", "as stored", max_length=3)
    current_scale: tuple[float, ...] = setting((), "Far end's current scale", "as stored", max_length=3)

    @model_validator(mode="before")
    @classmethod
    def _take_natural_forms(cls, values: Any) -> Any:
        return with_channel_lists(values) if isinstance(values, dict) else values


def with_channel_lists(values: dict[str, Any]) -> dict[str, Any]:
    """One scale stands for a list of one, and channels may be numbers, or one text with commas."""
    values = dict(values)
    for names, scale in (("channels", "scale"), ("currents", "current_scale")):
        if isinstance(values.get(scale), int | float):
            values[scale] = [values[scale]]
        if isinstance(values.get(names), str | int):
            values[names] = str(values[names]).split(",")
        if isinstance(values.get(names), list):
            values[names] = [str(channel) for channel in values[names]]
    return values
