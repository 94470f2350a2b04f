"""Every setting, in three kinds: a source's set-up, the user's preferences, and the window's layout."""

from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

import estimators
from drivers.captures.comtrade.writer import DEFAULT_FORM, Form
from drivers.choice import Wanted
from drivers.options import NiOptions, SerialOptions
from drivers.stored_files import InvalidValues, Table, validate
from estimators.registry import check_tuning
from pmu_app.settings.servers import InfluxServer, MqttServer, WebhookServer

RECORDED_KEYS = {
    "estimator", "tuning", "nominal_frequency", "nominal_voltage", "report_rate", "scale", "alarms", "current_scale",
    "line_to_line", "clock",
}  # fmt: skip
"""The settings that a recording stores, and brings to its replay."""
_HYSTERESES = {
    "rocof": "rocof_hysteresis",
    "unbalance_percent": "unbalance_hysteresis_percent",
    "oscillation_percent": "oscillation_hysteresis_percent",
}


class AlarmSettings(Table):
    sag_pu: float = Field(default=0.9, gt=0, lt=1)
    swell_pu: float = Field(default=1.1, gt=1)
    interruption_pu: float = Field(default=0.05, gt=0, lt=1)
    voltage_hysteresis_pu: float = Field(default=0.02, ge=0)
    under_frequency: float | None = Field(default=None, gt=0)
    over_frequency: float | None = Field(default=None, gt=0)
    frequency_hysteresis: float = Field(default=0.05, ge=0)
    frequency_delay_s: float = Field(default=0.1, ge=0, le=60)
    rocof: float = Field(default=1.0, gt=0)
    rocof_hysteresis: float = Field(default=0.2, ge=0)
    rocof_delay_s: float = Field(default=0.2, ge=0, le=60)
    blocking_pu: float = Field(default=0.5, ge=0, le=1)
    unbalance_percent: float = Field(default=2.0, gt=0)
    unbalance_hysteresis_percent: float = Field(default=0.2, ge=0)
    unbalance_delay_s: float = Field(default=1.0, ge=0, le=60)
    clipping_hold_s: float = Field(default=0.2, ge=0, le=60)
    data_loss_hold_s: float = Field(default=0.02, ge=0, le=60)
    early_warning: bool = True
    oscillation_percent: float = Field(default=2.0, ge=0.2)
    oscillation_hysteresis_percent: float = Field(default=0.2, ge=0)
    oscillation_delay_s: float = Field(default=1.0, ge=0, le=60)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interruption_pu >= self.sag_pu:
            raise ValueError("interruption_pu must be below sag_pu")
        if self.voltage_hysteresis_pu >= min(1 - self.sag_pu, self.swell_pu - 1):
            raise ValueError("voltage_hysteresis_pu must be less than the distance of sag_pu and swell_pu from 1")
        if self.under_frequency and self.over_frequency and self.under_frequency >= self.over_frequency:
            raise ValueError("under_frequency must be below over_frequency")
        for limit, hysteresis in _HYSTERESES.items():
            if getattr(self, hysteresis) >= getattr(self, limit):
                raise ValueError(f"{hysteresis} must be below {limit}")
        return self

    @model_validator(mode="before")
    @classmethod
    def _shrink_default_hysteresis(cls, values: Any) -> Any:
        """A tight limit must not fail over a hysteresis that the user never set."""
        if not isinstance(values, dict):
            return values
        for limit, hysteresis in _HYSTERESES.items():
            if isinstance(values.get(limit), int | float) and 0 < values[limit] < 1:
                values = {hysteresis: values[limit] / 5} | values
        return values

    @property
    def longest_delay_s(self) -> float:
        return max(self.frequency_delay_s, self.rocof_delay_s, self.unbalance_delay_s, self.oscillation_delay_s)

    def frequency_limits(self, nominal_frequency: float) -> tuple[float, float]:
        return self.under_frequency or nominal_frequency - 0.5, self.over_frequency or nominal_frequency + 0.5

    def limits(self, nominal_frequency: float, nominal_voltage: float | None) -> dict[str, tuple[float, ...]]:
        """The levels that plots show, by the names that their lanes use."""
        return {
            "frequency": self.frequency_limits(nominal_frequency),
            "rms": (self.sag_pu * nominal_voltage, self.swell_pu * nominal_voltage) if nominal_voltage else (),
            "rocof": (-self.rocof, self.rocof),
            "unbalance": (self.unbalance_percent,),
            "oscillation": (self.oscillation_percent,),
        }


class RecordingSettings(Table):
    segment_s: float = Field(default=600.0, ge=1, le=3600)
    max_megabytes: float | None = Field(default=None, ge=1)
    """The one budget over samples, logs, captures and history."""
    event_captures: bool = False
    before_event_s: float = Field(default=0.2, ge=0, le=10)
    after_event_s: float = Field(default=0.3, ge=0, le=10)
    longest_event_s: float = Field(default=10.0, ge=0, le=60)
    comtrade: Form = DEFAULT_FORM
    """Of event captures. Segments are always FLOAT32, so that a replay is exact."""


class LogSettings(Table):
    rotate_daily: bool = False
    rotate_megabytes: float | None = Field(default=None, ge=0.01)


class HistorySettings(Table):
    folder: str | None = None
    for_hardware: bool = True
    """Without a folder, the window keeps one for hardware among the user's data."""


class ServiceSettings(Table):
    wait_for_device: bool = False
    """A device or a file that cannot be opened at the start is tried again, and does not end the run."""
    quiet: bool = False
    """No line of readings each second. Alarms are still printed."""


class StreamTarget(Table):
    """Data that is sent unasked must come from the source that the receiver expects, so this is part of a set-up."""

    udp: str | None = None
    udp_on_command: bool = False
    """That receiver's commands over TCP start and stop its data, which then go by UDP alone."""


class StreamSettings(StreamTarget):
    id_code: int = Field(default=1, ge=1, le=65534)
    station: str = Field(default="PMU", max_length=16)
    numbers: Literal["float", "integer"] = "float"
    phasors: Literal["polar", "rectangular"] = "polar"
    address: str = "4712"
    """Where the window's Stream button listens."""
    max_clients: int = Field(default=64, ge=1, le=500)
    largest_current: float | None = Field(default=None, gt=0, le=5e6)
    """In RMS amperes. It sets the size of a step where the numbers are integers."""
    commanded_udp: bool = True
    """Commands are also taken over UDP, on the same port."""
    largest_voltage: float | None = Field(default=None, gt=0, le=5e6)
    """As `largest_current`, in RMS volts."""

    @field_validator("station")
    @classmethod
    def _check_station(cls, name: str) -> str:
        if not (name.isascii() and name.isprintable()):
            raise ValueError("C37.118.2 carries only letters without accents, digits, spaces and punctuation")
        return name


class WindowSettings(Table):
    theme: Literal["dark", "light"] = "dark"
    span_s: float = Field(default=20.0, ge=1, le=86_400)
    sound: bool = False
    view: str = ""
    geometry: str = ""
    splitter: str = ""
    recent: tuple[str, ...] = ()
    recent_records: tuple[str, ...] = ()
    source: str = ""
    """The source that a saved file was made for."""


class Layer(Table):
    """Settings that know which of them were set, so that they can be laid over others."""

    def given(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    def merged(self, values: Mapping[str, Any], origin: str = "") -> Self:
        merged = self.given()
        estimator = getattr(self, "estimator", None)
        if values.get("estimator", estimator) != estimator:
            merged.pop("tuning", None)
        for name, value in values.items():
            is_section = isinstance(value, dict) and isinstance(merged.get(name), dict) and name != "tuning"
            merged[name] = merged[name] | value if is_section else value
        return validate(type(self), merged, origin)

    def changes_to(self, other: Self) -> dict[str, Any]:
        """The values that, merged into these settings, give the other ones."""
        mine, theirs = self.model_dump(mode="json"), other.model_dump(mode="json")
        changes = {name: value for name, value in theirs.items() if value != mine[name]}
        for name, value in changes.items():
            if isinstance(value, dict) and name != "tuning":
                changes[name] = {key: inner for key, inner in value.items() if inner != mine[name][key]}
        if changes.keys() & {"estimator", "tuning"}:
            changes |= {"estimator": theirs["estimator"], "tuning": theirs["tuning"]}
        return changes


class SourceSetup(Layer):
    """What describes one source. Applied to another, it would give wrong numbers."""

    nominal_frequency: float | None = Field(default=None, ge=10, le=1000)
    nominal_voltage: float | None = Field(default=None, gt=0)
    sample_rate: float | None = Field(default=None, ge=40, le=1e7)
    channels: tuple[str, ...] = Field(default=(), max_length=3)
    scale: tuple[float, ...] = Field(default=(1.0,), min_length=1, max_length=3)
    calibration: str | None = None
    pps: str | None = None
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    ni: NiOptions = Field(default_factory=NiOptions)
    serial: SerialOptions = Field(default_factory=SerialOptions)
    stream: StreamTarget = Field(default_factory=StreamTarget)
    currents: tuple[str, ...] = Field(default=(), max_length=3)
    current_scale: tuple[float, ...] = Field(default=(), max_length=3)
    """Even a factor of 1 says that the result is in amperes."""
    line_to_line: bool = False
    """For a source that does not say so itself."""
    clock: Literal["device", "host"] = "device"
    """Whose rate the frequencies rest on, where there is no PPS."""
    start_time: str | None = None
    """A new date for a capture or a scenario: "now", or one in ISO 8601."""
    history: HistorySettings = Field(default_factory=HistorySettings)
    mqtt: MqttServer = Field(default_factory=MqttServer)
    influx: InfluxServer = Field(default_factory=InfluxServer)
    webhook: WebhookServer = Field(default_factory=WebhookServer)
    anti_alias_filter: bool = False
    """The user states that the inputs have one, which ends the warning about a rate that folds harmonics."""

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.channels, self.currents, self.pps)

    @model_validator(mode="before")
    @classmethod
    def _take_natural_forms(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = dict(values)
        for names, scale in (("channels", "scale"), ("currents", "current_scale")):
            if isinstance(values.get(scale), int | float):
                values[scale] = [values[scale]]
            if isinstance(values.get(names), str | int):
                values[names] = str(values[names]).split(",")
            if isinstance(values.get(names), list):
                values[names] = [str(channel) for channel in values[names]]
        if isinstance(values.get("pps"), int):
            values["pps"] = str(values["pps"])
        if isinstance(values.get("start_time"), date):
            values["start_time"] = values["start_time"].isoformat()
        return values

    @field_validator("start_time")
    @classmethod
    def _check_start_time(cls, text: str | None) -> str | None:
        if text is not None and text.strip().lower() != "now":
            start_time_ns(text)
            return text
        return text and "now"

    @field_validator("scale", "current_scale")
    @classmethod
    def _check_scale(cls, scale: tuple[float, ...]) -> tuple[float, ...]:
        if not all(1e-15 < abs(factor) < 1e15 for factor in scale):
            raise ValueError("it must be between 1e-15 and 1e15 in size, and not zero")
        return scale


class Preferences(Layer):
    """How the user likes any source to be measured, recorded and streamed."""

    estimator: str = "pm-class"
    tuning: dict[str, Any] = Field(default_factory=dict)
    report_rate: float | None = Field(default=None, ge=0.1)
    recording: RecordingSettings = Field(default_factory=RecordingSettings)
    stream: StreamSettings = Field(default_factory=StreamSettings)
    logs: LogSettings = Field(default_factory=LogSettings)
    service: ServiceSettings = Field(default_factory=ServiceSettings)


class Settings(Preferences, SourceSetup):
    """All that one run needs."""

    stream: StreamSettings = Field(default_factory=StreamSettings)

    @property
    def own_class(self) -> str | None:
        """The one class of the standard that the estimator or its preset is made for."""
        name = str(self.tuning.get("preset", self.estimator))
        return {"p-class": "P", "class-p": "P", "m-class": "M", "class-m": "M"}.get(name)


def start_time_ns(text: str) -> int:
    """Without a zone, it is UTC. The years are those that C37.118 can carry."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError("it must be now, or a time such as 2026-01-31T12:00:00Z") from None
    if not 1970 < moment.year < 2106:
        raise ValueError("its year must be from 1971 to 2105")
    return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1e6) * 1000


def split_setup(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values that belong to a source's set-up, and the rest."""
    setup = {key: value for key, value in values.items() if key in SourceSetup.model_fields and key != "stream"}
    rest = {key: value for key, value in values.items() if key not in setup and key != "stream"}
    for key, value in values.get("stream", {}).items():
        (setup if key in StreamTarget.model_fields else rest).setdefault("stream", {})[key] = value
    return setup, rest


def check_estimator(preferences: Preferences, origin: str = "") -> None:
    """Its name and tuning, as far as they can be judged without a source."""
    try:
        check_tuning(preferences.estimator, preferences.tuning)
    except estimators.EstimatorError as error:
        key = "tuning" if preferences.estimator in estimators.names() else "estimator"
        raise InvalidValues(origin, [str(error)], (key,)) from None
