"""From the command line and `--config` to settings."""

import tomllib
from argparse import Namespace
from typing import Any

from drivers.errors import InputError
from pmu_app.settings.files import SettingsFile, load_settings
from pmu_app.settings.model import Settings
from pmu_app.settings.servers import SERVER_KEYS, is_secret

_PLAIN = (
    "estimator", "report_rate", "nominal_frequency", "nominal_voltage", "sample_rate", "channels", "scale",
    "calibration", "pps", "currents", "current_scale", "line_to_line", "clock", "start_time",
)  # fmt: skip
_IN_SECTIONS = {
    "protocol": "serial.protocol",
    "baud": "serial.baud",
    "range": "ni.range_v",
    "terminal": "ni.terminal",
    "start_trigger": "ni.start_trigger",
    "udp": "stream.udp",
    "history": "history.folder",
    **{server: f"{server}.url" for server in SERVER_KEYS},
}


def settings_from(arguments: Namespace, source: str) -> Settings:
    return everything_given(arguments, source).settings()


def everything_given(arguments: Namespace, source: str) -> SettingsFile:
    settings = load_settings(arguments.config).for_source(source) if arguments.config else SettingsFile()
    pairs = [(_IN_SECTIONS.get(name, name), getattr(arguments, name, None)) for name in (*_PLAIN, *_IN_SECTIONS)]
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
