"""The settings that have a label, by their dotted keys, for the window's forms and the command line's options."""

import typing
from collections.abc import Iterator
from typing import Any, NamedTuple

from drivers.registry import all_drivers
from drivers.stored_files import Table
from pmu_app.settings.model import Settings


class Setting(NamedTuple):
    key: str
    label: str
    if_empty: str
    option: str
    """The flag, and after a space the name of its value."""
    hint: str
    default: Any
    annotation: Any

    @property
    def flag(self) -> str:
        return self.option.partition(" ")[0]

    @property
    def choices(self) -> tuple[str, ...]:
        return typing.get_args(self.annotation) if typing.get_origin(self.annotation) is typing.Literal else ()

    @property
    def is_list(self) -> bool:
        return typing.get_origin(self.annotation) is tuple

    @property
    def kind(self) -> type:
        """The type of its value, or of each value of its list."""
        named = (self.annotation, *typing.get_args(self.annotation))
        return next((kind for kind in (bool, int, float) if kind in named), str)


def _declared(table: type[Table], section: str = "") -> Iterator[Setting]:
    words = {"section": section, "title": getattr(table, "title", ""), "example": getattr(table, "example", "")}
    for name, field in table.declared_fields().items():
        if isinstance(extra := field.json_schema_extra, dict):
            texts = (field.title, extra["if_empty"], extra["option"], field.description)
            label, if_empty, option, hint = (str(text).format(**words) for text in texts)
            yield Setting(
                f"{section}.{name}".lstrip("."), label, if_empty, option, hint, field.default, field.annotation
            )
        elif section in all_drivers() and field.annotation in (bool, int, float, str):
            yield Setting(f"{section}.{name}", name, "", "", "", field.default, field.annotation)
        elif isinstance(field.default_factory, type) and issubclass(field.default_factory, Table):
            yield from _declared(field.default_factory, name)


SETTINGS = {each.key: each for each in _declared(Settings)}


def settings_in(*sections: str) -> list[Setting]:
    """Those of these tables, where "" is the top level."""
    return [each for section in sections for each in SETTINGS.values() if each.key.rpartition(".")[0] == section]


def driver_settings() -> list[Setting]:
    return settings_in(*(prefix for prefix in all_drivers() if prefix not in Settings.model_fields))
