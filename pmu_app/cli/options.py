"""From the command line and `--config` to settings."""

import tomllib
from argparse import Namespace
from typing import Any

from drivers.errors import InputError
from pmu_app.settings.declared import SETTINGS
from pmu_app.settings.files import SettingsFile, load_settings
from pmu_app.settings.model import Settings
from pmu_app.settings.servers import is_secret


def settings_from(arguments: Namespace, source: str) -> Settings:
    return everything_given(arguments, source).settings()


def everything_given(arguments: Namespace, source: str) -> SettingsFile:
    settings = load_settings(arguments.config).for_source(source) if arguments.config else SettingsFile()
    pairs = [(key, value) for key, value in vars(arguments).items() if key in SETTINGS]
    given: dict[str, Any] = {}
    for key, value in [*pairs, *map(_parse_assignment, arguments.set)]:
        section, _, name = key.rpartition(".")
        if value is not None:
            table = given.setdefault(section, {}) if section else given
            if not isinstance(table, dict):
                raise InputError(f"--set {key}: {section} is a single value, and has no keys.")
            table[name] = value
    if isinstance(given.get("tuning"), dict) and given.get("estimator", settings.estimator) == settings.estimator:
        given["tuning"] = settings.tuning | given["tuning"]
    return settings.merged(given, "Options")


def _parse_assignment(assignment: tuple[str, str]) -> tuple[str, Any]:
    key, value = assignment
    if is_secret(key):
        # As TOML, 1e3 would be a number, and all after a # a comment.
        return key, value
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
