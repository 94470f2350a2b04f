"""What the window keeps between runs: the user's preferences, its layout, and a set-up for each source."""

import itertools
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import platformdirs

from drivers.errors import InputError, file_errors
from drivers.stored_files import InvalidValues
from pmu_app.settings.files import SettingsFile, read_values, save_settings
from pmu_app.settings.model import SourceSetup, WindowSettings, check_estimator, split_setup
from pmu_app.settings.source_names import source_name

_MOST_RECENT = 10
_UNKNOWN_SOURCE = "an unknown source"
_OF_THE_GRID = ("under_frequency", "over_frequency")


def remembered_path() -> Path:
    folder = os.environ.get("PMU_CONFIG_DIR") or platformdirs.user_config_path("desktop-pmu", False)
    return Path(folder).absolute() / "settings.toml"


def histories_path() -> Path:
    folder = os.environ.get("PMU_CONFIG_DIR") or platformdirs.user_data_path("desktop-pmu", False)
    return Path(folder).absolute() / "histories"


class Remembered:
    """Each change is saved at once, on top of what other windows have saved. Without a path, nothing is."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._warnings: list[str] = []
        self._last_failure = ""
        self._file = SettingsFile()
        try:
            if path and os.path.exists(path):  # noqa: PTH110
                self._file, self._warnings, _ = _load(path)
        except InputError as error:
            self.path = None
            self._warnings = [f"{error} The window starts with its defaults, and leaves that file as it is."]

    @property
    def window(self) -> WindowSettings:
        return self._file.window

    def preferences(self) -> dict[str, Any]:
        return split_setup(self._file.settings().given())[1]

    def setup(self, name: str) -> dict[str, Any]:
        return split_setup(self._file.for_source(name).settings().given())[0]

    def keep(self, values: dict[str, Any], name: str = "") -> None:
        """The set-up among the values goes under the source `name`, and nowhere else."""
        setup, rest = split_setup(values)

        def changed(file: SettingsFile) -> SettingsFile:
            own = {name: file.sources.get(name, SourceSetup()).merged(setup).given()} if setup else {}
            return file.merged(rest | ({"sources": own} if own else {}))

        try:
            self._file = changed(self._file)
            if self.path:
                _save(self.path, changed)
        except InputError as error:
            if str(error) != self._last_failure:
                self._warnings.append(f"The change holds for now, but is not remembered. {error}")
            self._last_failure = str(error)

    def keep_recent(self, key: Literal["recent", "recent_records"], name: str) -> None:
        self.keep({"window": {key: list(dict.fromkeys([name, *getattr(self.window, key)]))[:_MOST_RECENT]}})

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings


def _save(path: Path, changed: Callable[[SettingsFile], SettingsFile]) -> None:
    with file_errors("write", path):
        file, _, is_altered = _load(path) if path.exists() else (SettingsFile(), [], False)
        if is_altered:
            copies = (path.with_stem(f"{path.stem}-old-{number}") for number in itertools.count(1))
            shutil.copy(path, next(copy for copy in copies if not copy.exists()))
    save_settings(changed(file), path)


def _load(path: Path) -> tuple[SettingsFile, list[str], bool]:
    """What can be used of the file, a warning for the rest, and whether that differs from the file."""
    values, warnings = read_values(path), []
    while True:
        try:
            file = SettingsFile().merged(values, str(path))
            check_estimator(file, str(path))
            break
        except InvalidValues as error:
            if not _leave_out(values, error.location):
                raise
            warnings.append(f"{path}: {error.problems(str)[0]} That setting is left out.")
    migrated = _give_setup_to_its_source(file)
    return migrated, warnings, bool(warnings) or migrated != file


def _leave_out(values: dict[str, Any], location: tuple[str | int, ...]) -> bool:
    """Removes the innermost key that is to blame."""

    def places(table: Any) -> Iterator[tuple[dict[str, Any], str]]:
        for key in location:
            if not isinstance(table, dict) or not isinstance(key, str) or key not in table:
                return
            yield table, key
            table = table[key]

    for table, key in list(places(values))[-1:]:
        del table[key]
        if location == ("estimator",):
            values.pop("tuning", None)
        return True
    return False


def _give_setup_to_its_source(file: SettingsFile) -> SettingsFile:
    """Version 1 has one set-up, among the other keys, and names its source as `window.source`."""
    setup, rest = split_setup(file.given())
    owner = rest.get("window", {}).pop("source", "")
    if not owner and "alarms" in setup:
        # With no source to go to, these limits go on applying to all.
        limits = setup.pop("alarms")
        rest["alarms"] = {key: value for key, value in limits.items() if key not in _OF_THE_GRID}
        setup |= {"alarms": limits} if limits != rest["alarms"] else {}
    if setup:
        name = source_name(owner) if owner else _UNKNOWN_SOURCE
        rest.setdefault("sources", {})[name] = file.sources.get(name, SourceSetup()).merged(setup).given()
    return SettingsFile().merged(rest)
