"""From the command line and `--config` to settings."""

import tomllib
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from drivers.errors import InputError
from estimators import registry
from pmu_app.measurement.estimation import estimator_errors
from pmu_app.settings.declared import SETTINGS
from pmu_app.settings.files import SettingsFile, given_settings
from pmu_app.settings.model import Settings
from pmu_app.settings.servers import is_secret
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import source_name


def settings_from(arguments: Namespace, source: str) -> Settings:
    return everything_given(arguments, source).settings()


def everything_given(arguments: Namespace, source: str) -> SettingsFile:
    """If the command line names an estimator's file, this runs it, once. Its name is then `arguments.admitted`."""
    pairs = [(key, value) for key, value in vars(arguments).items() if key in SETTINGS]
    given = {key: value for key in ("point", "reference") if (value := getattr(arguments, key, None))}
    if getattr(arguments, "intervals", None) or getattr(arguments, "standard", None):
        given["power_quality"] = True
    for key, value in [*pairs, *((key, parse_value(key, text)) for key, text in arguments.set)]:
        section, _, name = key.rpartition(".")
        if value is not None:
            table = given.setdefault(section, {}) if section else given
            if not isinstance(table, dict):
                raise InputError(f"--set {key}: {section} is a single value, and has no keys.")
            table[name] = value
    if "admitted" not in arguments:
        arguments.admitted = str(given.get("estimator", ""))
        with estimator_errors():
            registry.admit(arguments.admitted)
    return given_settings(arguments.config, source, given, "Options")


def parse_value(key: str, text: str) -> Any:
    if is_secret(key):
        # As TOML, 1e3 would be a number, and all after a # a comment.
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def give_further(setups: Setups, arguments: Namespace, sources: Iterable[str]) -> None:
    """The command line holds for a run's further sources too, but for the points, which belong to the first."""
    for text in sources:
        given = settings_from(arguments, text).given()
        setups.give(source_name(text), {key: given[key] for key in given.keys() - {"point", "together", "reference"}})
