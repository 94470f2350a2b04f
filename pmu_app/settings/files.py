"""The settings file, which `--config` reads and the window saves.

Version 2 adds `[sources."NAME"]`: a set-up that applies to that source alone.
"""

from pathlib import Path
from typing import Any

import tomli_w
from pydantic import Field

from drivers.errors import file_errors
from drivers.stored_files import read_toml, write_atomically
from pmu_app.settings.model import Settings, SourceSetup, WindowSettings
from pmu_app.settings.servers import SERVER_KEYS
from pmu_app.settings.source_names import source_name

VERSION = 2
_PATHS = (
    ("", "calibration"),
    ("", "remote_end"),
    ("history", "folder"),
    *((server, "ca_file") for server in SERVER_KEYS),
)


class SettingsFile(Settings):
    window: WindowSettings = Field(default_factory=WindowSettings)
    sources: dict[str, SourceSetup] = Field(default_factory=dict)

    def for_source(self, text: str) -> "SettingsFile":
        """With that source's own set-up laid over the rest."""
        own = next((setup for name, setup in self.sources.items() if source_name(name) == source_name(text)), None)
        return self.merged(own.given()) if own else self

    def settings(self) -> Settings:
        return Settings().merged(
            {key: value for key, value in self.given().items() if key not in ("window", "sources")}
        )


def read_values(path: Path) -> dict[str, Any]:
    """Not yet checked. Paths in it are relative to the file."""
    values = read_toml(path, VERSION)
    sources = values.get("sources")
    if isinstance(sources, dict):
        for name, table in sources.items():
            sources[name] = with_paths_from(path.parent, table) if isinstance(table, dict) else table
    return with_paths_from(path.parent, values)


def with_paths_from(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    if isinstance(points := values.get("point"), list):
        values = values | {
            "point": [with_paths_from(folder, each) if isinstance(each, dict) else each for each in points]
        }
    for section, key in _PATHS:
        table = values.get(section) if section else values
        if isinstance(table, dict) and isinstance(table.get(key), str) and table[key]:
            table = table | {key: str(folder / Path(table[key]).expanduser())}
            values = values | {section: table} if section else table
    return values


def load_settings(path: Path) -> SettingsFile:
    return SettingsFile().merged(read_values(path), str(path))


def given_settings(config: Path | None, source: str, given: dict[str, Any], origin: str) -> SettingsFile:
    """Values that the user has just given, laid over those that a settings file has for this source."""
    settings = load_settings(config).for_source(source) if config else SettingsFile()
    if isinstance(given.get("tuning"), dict) and given.get("estimator", settings.estimator) == settings.estimator:
        given = given | {"tuning": settings.tuning | given["tuning"]}
    return settings.merged(given, origin)


def save_settings(settings: SettingsFile, path: Path) -> None:
    with file_errors("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
    values = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    setups = (settings, *settings.sources.values())
    may_hold_secrets = any(getattr(setup, key).model_fields_set for setup in setups for key in SERVER_KEYS)
    write_atomically(path, tomli_w.dumps({"format_version": VERSION, **values}), is_private=may_hold_secrets)
