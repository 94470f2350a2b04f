"""Which settings each dialog has, and messages put into the words that the dialogs use.

The drivers' messages are written for the command line. In the window, an option or a key becomes its field's label.
"""

import re

from drivers.stored_files import InvalidValues
from pmu_app.engine.problems import describe_error
from pmu_app.settings.declared import SETTINGS, driver_settings, settings_in
from pmu_app.settings.model import (
    FrequencyAlarms,
    PointAlarms,
    PowerQualityAlarms,
    SourceSetup,
    SwingAlarms,
    VoltageAlarms,
)
from pmu_app.settings.servers import shown_value

CHANNELS, *_OF_A_SOURCE = (
    each for each in settings_in("") if each.key in SourceSetup.model_fields.keys() - {"remote_end"}
)
SOURCE_FIELDS = [*_OF_A_SOURCE, *driver_settings()]
_OF_ANY_ANALYSIS = {
    "Estimator": [SETTINGS["report_rate"]],
    "Voltage alarms": [SETTINGS["nominal_voltage"], *(SETTINGS[f"alarms.{key}"] for key in VoltageAlarms.model_fields)],
    "Frequency alarms": [SETTINGS[f"alarms.{key}"] for key in FrequencyAlarms.model_fields],
    "Swing alarms": [SETTINGS[f"alarms.{key}"] for key in SwingAlarms.model_fields],
}
SETTINGS_PAGES = _OF_ANY_ANALYSIS | {
    "Power quality": [*settings_in("supply"), *(SETTINGS[f"alarms.{key}"] for key in PowerQualityAlarms.model_fields)],
    "Recording": settings_in("recording", "logs", "service"),
    "History": settings_in("history"),
    "C37.118": sorted(settings_in("stream"), key=lambda each: "udp" in each.key),
    "MQTT": settings_in("mqtt"),
    "InfluxDB": settings_in("influx"),
    "Webhook": settings_in("webhook"),
    "Laboratory": [SETTINGS["whole_uncertainty"], *settings_in("laboratory")],
}
_BETWEEN_POINTS = {"Point alarms": [SETTINGS[f"alarms.{key}"] for key in PointAlarms.model_fields]}
POINT_PAGES = _OF_ANY_ANALYSIS | _BETWEEN_POINTS | SETTINGS_PAGES
_OF_A_RECORD = [CHANNELS, *(each for each in _OF_A_SOURCE if each.key not in ("nominal_voltage", "start_time"))]
_LINE = [*settings_in("line"), SETTINGS["remote_end"], *settings_in("remote")]
RECORD_PAGES = {"Record": _OF_A_RECORD} | _OF_ANY_ANALYSIS | {"Line": _LINE}
BENCH_LABELS = {
    "--device": "PMU to test",
    "--source": "Source",
    "--generator": "Generator",
    "--generator-channels": "Generator outputs",
    "--meter": "Meter at every point",
    "--max-rms": "Voltage limit (V RMS)",
    "--reference-rms": "Meter reading at the limit (V)",
    "--reference-frequency": "Counter reading (Hz)",
    "--rms-uncertainty": "Reference uncertainty (%)",
    "--transformer-ratio": "Transformer ratio",
    "--transformer-phase": "Transformer phase error (°)",
    "--probe-ratio": "Current probe (A/V)",
    "--probe-phase": "Current probe phase error (°)",
}

_LABELS = (
    BENCH_LABELS
    | {"--point": "Points"}
    | {
        name: each.label
        for each in SETTINGS.values()
        for name in (each.flag, each.key)
        if name[:2] == "--" or "." in name
    }
)
# Quoted text is the user's own, and so is a word that is part of a path.
_WORD = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|(?<![\w/\\.-])(?:--)?[a-z][a-z_.-]*[a-z](?![\w/\\]|\.[a-z])(?:\.\d)?""")


def reworded(text: str) -> str:
    def label(match: re.Match[str]) -> str:
        found = _LABELS.get(match[0].rstrip(".0123456789"))
        return f"“{bare_label(found)}”" if found else match[0]

    return _WORD.sub(label, text).replace("`pmu devices` lists", "“Source…” lists")


def describe_problem(error: BaseException) -> str:
    if not isinstance(error, InvalidValues):
        return reworded(describe_error(error))
    # What is wrong in a file is mended there, under its key.
    if error.origin or error.location[:1] in (("estimator",), ("tuning",)):
        return str(error)
    return " ".join(error.problems(lambda key: key if (name := _name(key)) == key else f"“{name}”"))


def _name(key: str) -> str:
    """A setting's label, also for one value of its list. A key that has none stays as it is."""
    return bare_label(found.label) if (found := SETTINGS.get(key.rstrip(".0123456789"))) else key


def describe_values(values: dict[str, object]) -> str:
    """Settings by their dotted keys, as a list for a sentence."""
    if isinstance(points := values.get("point"), list | tuple):
        values = values | {"point": "; ".join(each["name"] for each in points)}
    return ", ".join(f"{_name(key)} = {as_text(shown_value(key, value))}" for key, value in sorted(values.items()))


def bare_label(label: str) -> str:
    """Without what follows in brackets."""
    return label.partition(" (")[0]


def as_text(value: object) -> str:
    if isinstance(value, dict):
        return "(" + " ".join(f"{key} {as_text(inner)}" for key, inner in value.items()) + ")"
    if isinstance(value, tuple | list):
        return " ".join(map(as_text, value))
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def names_a_source_field(text: str) -> bool:
    return any(field.flag in _WORD.findall(text) for field in (CHANNELS, *SOURCE_FIELDS))
