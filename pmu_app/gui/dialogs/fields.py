"""The dialogs' fields, and messages put into the words that the dialogs use.

Messages are written for the command line. In the window, an option or a key becomes its field's label.
"""

import re
from typing import NamedTuple

from drivers.stored_files import InvalidValues
from pmu_app.engine.problems import describe_error
from pmu_app.settings.servers import InfluxServer, MqttServer, Server, WebhookServer, shown_value


class Field(NamedTuple):
    key: str
    label: str
    when_empty: str = ""
    """What an empty field means. If this is not given, it means the default."""
    option: str = ""


def _server_fields(key: str, title: str, server: type[Server]) -> list[Field]:
    return [
        Field(f"{key}.url", f"{title} address", f"none; such as {server.example}", f"--{key}"),
        Field(f"{key}.username", f"{title} user name", "none"),
        Field(f"{key}.password", f"{title} password", "none"),
        *([Field(f"{key}.token", f"{title} token", "none")] if "token" in server.model_fields else []),
        Field(f"{key}.ca_file", f"{title} CA file", "the system's certificates"),
    ]


CHANNELS = Field("channels", "Phase A, B, C", "automatic", "--channels")
SOURCE_FIELDS = [
    Field("scale", "Scale (one, or each phase's)", option="--scale"),
    Field("line_to_line", "Voltages are line-to-line", option="--line-to-line"),
    Field("currents", "Currents (A,B,C or none)", "a file's own", "--currents"),
    Field("current_scale", "Current scale (to amperes)", "as sampled", "--current-scale"),
    Field("nominal_frequency", "Nominal frequency (Hz)", "from the source", "--nominal-frequency"),
    Field("nominal_voltage", "Nominal voltage (V)", "from the source", "--nominal-voltage"),
    Field("sample_rate", "Sample rate (S/s)", "from the source", "--sample-rate"),
    Field("anti_alias_filter", "Inputs have an anti-alias filter"),
    Field("calibration", "Calibration profile", "none", "--calibration"),
    Field("pps", "PPS channel", "none", "--pps"),
    Field("clock", "Clock", option="--clock"),
    Field("start_time", "Start time (now or ISO)", "the source's own", "--start-time"),
    Field("ni.range_v", "Input range (±V)", "the widest", "--range"),
    Field("ni.terminal", "Terminals", option="--terminal"),
    Field("ni.start_trigger", "Start trigger", "none", "--start-trigger"),
    Field("ni.input_delay_samples", "Input delay (samples)", "from the driver"),
    Field("ni.current_range", "Current input range (±V or A)", "the widest"),
    Field("ni.current_delay_samples", "Current input delay (samples)", "from the driver"),
    Field("serial.protocol", "Protocol", option="--protocol"),
    Field("serial.baud", "Baud", option="--baud"),
    Field("serial.offset_counts", "Counts at 0 V", "mid-scale, if known"),
    Field("serial.volts_per_count", "Volts a count"),
    Field("serial.adc_bits", "Converter bits", "unknown"),
    Field("serial.differential", "Differential inputs"),
]
SETTINGS_PAGES = {
    "Estimator": [Field("report_rate", "Reports a second", "the nominal frequency", "--report-rate")],
    "Voltage alarms": [
        Field("nominal_voltage", "Nominal voltage (V)", "from the source"),
        Field("alarms.sag_pu", "Sag below (pu)"),
        Field("alarms.swell_pu", "Swell above (pu)"),
        Field("alarms.interruption_pu", "Interruption below (pu)"),
        Field("alarms.voltage_hysteresis_pu", "Voltage hysteresis (pu)"),
        Field("alarms.unbalance_percent", "Unbalance above (%)"),
        Field("alarms.unbalance_hysteresis_percent", "Unbalance hysteresis (%)"),
        Field("alarms.unbalance_delay_s", "Unbalance delay (s)"),
        Field("alarms.early_warning", "Early warnings"),
    ],
    "Frequency alarms": [
        Field("alarms.under_frequency", "Under-frequency below (Hz)", "nominal − 0.5"),
        Field("alarms.over_frequency", "Over-frequency above (Hz)", "nominal + 0.5"),
        Field("alarms.frequency_hysteresis", "Frequency hysteresis (Hz)"),
        Field("alarms.frequency_delay_s", "Frequency delay (s)"),
        Field("alarms.rocof", "ROCOF beyond (Hz/s)"),
        Field("alarms.rocof_hysteresis", "ROCOF hysteresis (Hz/s)"),
        Field("alarms.rocof_delay_s", "ROCOF delay (s)"),
        Field("alarms.oscillation_percent", "Oscillation above (%)"),
        Field("alarms.oscillation_hysteresis_percent", "Oscillation hysteresis (%)"),
        Field("alarms.oscillation_delay_s", "Oscillation delay (s)"),
        Field("alarms.blocking_pu", "Blocked below (pu)"),
    ],
    "Recording": [
        Field("recording.segment_s", "Segment length (s)"),
        Field("recording.max_megabytes", "Disk budget (MB)", "everything"),
        Field("recording.event_captures", "Save each event's waveform"),
        Field("recording.comtrade", "COMTRADE form of events"),
        Field("recording.before_event_s", "Before an event (s)"),
        Field("recording.after_event_s", "After an event (s)"),
        Field("logs.rotate_daily", "New logs each UTC day"),
        Field("logs.rotate_megabytes", "New logs at (MB)", "any size"),
        Field("service.wait_for_device", "Wait for an absent device"),
    ],
    "History": [
        Field("history.folder", "History folder", "for hardware, among your data", "--history"),
        Field("history.for_hardware", "Without a folder, keep one for hardware"),
    ],
    "C37.118": [
        Field("stream.address", "TCP [host:]port"),
        Field("stream.udp", "UDP host:port", "none"),
        Field("stream.udp_on_command", "Start that UDP by commands over TCP"),
        Field("stream.commanded_udp", "Take commands over UDP"),
        Field("stream.id_code", "ID code"),
        Field("stream.station", "Station name"),
        Field("stream.numbers", "Numbers"),
        Field("stream.phasors", "Phasors"),
        Field("stream.largest_voltage", "Largest integer voltage (V)", "3 × nominal, or the input's range"),
        Field("stream.largest_current", "Largest integer current (A)", "from the input's range"),
        Field("stream.max_clients", "Most clients"),
    ],
    "MQTT": [*_server_fields("mqtt", "MQTT", MqttServer), Field("mqtt.discovery", "Tell Home Assistant")],
    "InfluxDB": _server_fields("influx", "InfluxDB", InfluxServer),
    "Webhook": [*_server_fields("webhook", "Webhook", WebhookServer), Field("webhook.format", "Webhook format")],
}
RECORD_PAGES = {
    "Record": [
        CHANNELS,
        *(
            field
            for field in SOURCE_FIELDS
            if "." not in field.key and field.key not in ("nominal_voltage", "start_time")
        ),
    ],
    **{title: SETTINGS_PAGES[title] for title in ("Estimator", "Voltage alarms", "Frequency alarms")},
}
BENCH_LABELS = {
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

_FIELDS = [CHANNELS, *SOURCE_FIELDS, *(field for page in SETTINGS_PAGES.values() for field in page)]
_BY_KEY = {field.key: field.label for field in _FIELDS}
_IN_ANY_MESSAGE = (
    {field.option: field.label for field in _FIELDS if field.option}
    | {key: label for key, label in _BY_KEY.items() if "." in key}
    | BENCH_LABELS
)
# A check across the alarm limits names them without their table. Elsewhere such keys could be plain words.
_IN_A_FORM = _BY_KEY | {key.removeprefix("alarms."): label for key, label in _BY_KEY.items()}
# Quoted text is the user's own, and so is a word that is part of a path.
_WORD = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|(?<![\w/\\.-])(?:--)?[a-z][a-z_.-]*[a-z](?![\w/\\]|\.[a-z])(?:\.\d)?""")


def reworded(text: str, labels: dict[str, str] = _IN_ANY_MESSAGE) -> str:
    def label(match: re.Match[str]) -> str:
        found = labels.get(match[0].rstrip(".0123456789"))
        return f"“{bare_label(found)}”" if found else match[0]

    return _WORD.sub(label, text).replace("`pmu devices` lists", "“Source…” lists")


def describe_problem(error: BaseException) -> str:
    if not isinstance(error, InvalidValues):
        return reworded(describe_error(error))
    # What is wrong in a file is mended there, under its key.
    if error.origin or error.location[:1] in (("estimator",), ("tuning",)):
        return str(error)
    return reworded(" ".join(problem.removeprefix("alarms: ") for problem in error.problems), _IN_A_FORM)


def describe_values(values: dict[str, object]) -> str:
    """Settings by their dotted keys, as a list for a sentence."""
    return ", ".join(
        f"{bare_label(_BY_KEY.get(key, key))} = {as_text(shown_value(key, value))}"
        for key, value in sorted(values.items())
    )


def bare_label(label: str) -> str:
    """Without what follows in brackets."""
    return label.partition(" (")[0]


def as_text(value: object) -> str:
    if isinstance(value, tuple | list):
        return " ".join(map(as_text, value))
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def names_a_source_field(text: str) -> bool:
    return any(field.option in _WORD.findall(text) for field in (CHANNELS, *SOURCE_FIELDS))
