"""What each source runs with in one window.

From the weakest to the strongest: what is remembered, a recording's own settings, the command line,
and changes made in the window. Only those changes are remembered, and none that were made to a recording.
"""

from typing import Any

from pmu_app.settings.model import RECORDED_KEYS, Settings, split_setup
from pmu_app.settings.remembered import Remembered
from pmu_app.settings.source_names import recording_folder


class Setups:
    """Sources are given by their `source_name`."""

    def __init__(self, remembered: Remembered) -> None:
        self.remembered = remembered
        self._preferences = Settings().merged(remembered.preferences())
        self._own: dict[str, Settings] = {}

    def settings_for(self, name: str) -> Settings:
        """For a recording, only what is to replace its own settings is set."""
        shared = _split(name, self._preferences.given())[1]
        return Settings().merged(shared).merged(self._own_of(name).given())

    def give(self, name: str, values: dict[str, Any]) -> None:
        """Holds until the window closes."""
        own, shared = _split(name, values)
        self._own[name], self._preferences = self._own_of(name).merged(own), self._preferences.merged(shared)

    def change(self, name: str, values: dict[str, Any]) -> None:
        self.give(name, values)
        if kept := _split(name, values)[1] if recording_folder(name) else values:
            self.remembered.keep(kept, name)

    def remembered_for(self, name: str) -> dict[str, Any]:
        """The remembered values that are in force for this source, and that may not suit it."""
        if recording_folder(name):
            return {}
        preferences = self.remembered.preferences()
        values = self.remembered.setup(name) | {key: preferences.get(key) for key in ("tuning", "report_rate")}
        in_force, defaults = (settings.whole() for settings in (self.settings_for(name), Settings()))
        # A table in a list is remembered without its defaults.
        whole = _flat(Settings().merged(self.remembered.setup(name)).whole())
        return {
            key: value
            for key, value in _flat(values).items()
            if _flat(in_force).get(key) in (value, whole.get(key))
            and _flat(in_force).get(key) != _flat(defaults).get(key)
        }

    def _own_of(self, name: str) -> Settings:
        if name in self._own:
            return self._own[name]
        return Settings().merged({} if recording_folder(name) else self.remembered.setup(name))


def _split(name: str, values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What belongs to this source, and what all share."""
    own, shared = split_setup(values)
    if recording_folder(name):
        own |= {key: shared.pop(key) for key in RECORDED_KEYS & shared.keys()}
    return own, shared


def _flat(values: dict[str, Any]) -> dict[str, Any]:
    flat = {key: value for key, value in values.items() if not isinstance(value, dict)}
    for section in values.keys() - flat.keys():
        flat |= {f"{section}.{key}": value for key, value in values[section].items()}
    return flat
