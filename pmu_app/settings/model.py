"""Every setting, in three kinds: a source's set-up, the user's preferences, and the window's layout."""

import difflib
import functools
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, create_model, field_validator, model_validator
from pydantic.fields import FieldInfo

from calibration.laboratory import Laboratory
from drivers.options import DEFAULT_FORM, Form, setting
from drivers.registry import all_drivers
from drivers.stored_files import InvalidValues, Table, validate
from pmu_app.settings.line import LineSettings, RemoteSettings, with_channel_lists
from pmu_app.settings.panels import PanelOptions
from pmu_app.settings.servers import InfluxServer, MqttServer, WebhookServer

RECORDED_KEYS = {
    "estimator", "tuning", "nominal_frequency", "nominal_voltage", "report_rate", "scale", "alarms", "current_scale",
    "line_to_line", "clock", "angle_shift", "time_error_s", "power_quality", "supply", "line",
}  # fmt: skip
"""The settings that a recording stores, and brings to its replay."""
POINT_KEYS = (
    "channels", "currents", "scale", "current_scale", "line_to_line", "nominal_frequency", "nominal_voltage",
    "calibration", "alarms", "angle_shift", "time_error_s", "power_quality", "supply", "line",
)  # fmt: skip
"""The settings that each measuring point may have for itself."""
MOST_POINTS = 64
_HYSTERESES = {
    "rocof": "rocof_hysteresis",
    "unbalance_percent": "unbalance_hysteresis_percent",
    "oscillation_percent": "oscillation_hysteresis_percent",
    "angle_degrees": "angle_hysteresis_degrees",
}


class VoltageAlarms(Table):
    sag_pu: float = setting(0.9, "Sag below (pu)", gt=0, lt=1)
    swell_pu: float = setting(1.1, "Swell above (pu)", gt=1)
    interruption_pu: float = setting(0.05, "Interruption below (pu)", gt=0, lt=1)
    voltage_hysteresis_pu: float = setting(0.02, "Voltage hysteresis (pu)", ge=0)
    unbalance_percent: float = setting(2.0, "Unbalance above (%)", gt=0)
    unbalance_hysteresis_percent: float = setting(0.2, "Unbalance hysteresis (%)", ge=0)
    unbalance_delay_s: float = setting(1.0, "Unbalance delay (s)", ge=0, le=60)
    early_warning: bool = setting(True, "Early warnings")
    sliding_reference: bool = setting(False, "Sags and swells against the last minute")
    faults: bool = setting(True, "Look for faults")


class FrequencyAlarms(Table):
    under_frequency: float | None = setting(None, "Under-frequency below (Hz)", "nominal − 0.5", gt=0)
    over_frequency: float | None = setting(None, "Over-frequency above (Hz)", "nominal + 0.5", gt=0)
    frequency_hysteresis: float = setting(0.05, "Frequency hysteresis (Hz)", ge=0)
    frequency_delay_s: float = setting(0.1, "Frequency delay (s)", ge=0, le=60)
    rocof: float = setting(1.0, "ROCOF beyond (Hz/s)", gt=0)
    rocof_hysteresis: float = setting(0.2, "ROCOF hysteresis (Hz/s)", ge=0)
    rocof_delay_s: float = setting(0.2, "ROCOF delay (s)", ge=0, le=60)
    oscillation_percent: float = setting(2.0, "Tone above (%)", ge=0.2)
    oscillation_hysteresis_percent: float = setting(0.2, "Tone hysteresis (%)", ge=0)
    oscillation_delay_s: float = setting(1.0, "Tone delay (s)", ge=0, le=60)
    blocking_pu: float = setting(0.5, "Blocked below (pu)", ge=0, le=1)


class PointAlarms(Table):
    """Against the reference, where there are several measuring points."""

    angle_degrees: float = setting(30.0, "Angle beyond (°)", gt=0, le=180)
    angle_hysteresis_degrees: float = setting(1.0, "Angle hysteresis (°)", ge=0)
    angle_delay_s: float = setting(0.1, "Angle delay (s)", ge=0, le=60)
    islanding_hz: float = setting(0.03, "Islanding from a slip of (Hz)", gt=0)
    islanding_delay_s: float = setting(2.0, "Islanding delay (s)", ge=0, le=60)


class SwingAlarms(Table):
    """A swing raises its alarm if it is over any of these amplitudes, and under this damping."""

    swing_damping_percent: float = setting(3.0, "Swing's damping below (%)", ge=0, le=30)
    swing_hz: float = setting(0.02, "Swing of the frequency above (Hz)", gt=0)
    swing_degrees: float = setting(1.0, "Swing of the angle above (°)", gt=0)
    swing_voltage_percent: float = setting(1.0, "Swing of the voltage above (%)", gt=0)
    swing_power: float | None = setting(None, "Swing of the power above (W)", "not watched", gt=0)


class PowerQualityAlarms(Table):
    rvc_percent: float = setting(5.0, "Rapid voltage change above (%)", ge=0.5, le=10)
    transient_pu: float = setting(0.25, "Transient above (pu of the peak)", ge=0.02)


class SupplySettings(Table):
    """What the class A methods need to know of the place."""

    lamp: int | None = setting(None, "Lamp for flicker (120 or 230 V)", "by the nominal voltage")
    signalling_hz: float | None = setting(None, "Mains signalling at (Hz)", "not measured", ge=100, le=3000)
    demand_current: float | None = setting(None, "Demand current for TDD (A)", "no TDD", gt=0)

    @field_validator("lamp")
    @classmethod
    def _check_lamp(cls, volts: int | None) -> int | None:
        if volts not in (None, 120, 230):
            raise ValueError("it must be 120 or 230")
        return volts


class QuantityLimit(Table):
    """An alarm on any column of the catalogue, in that column's unit."""

    quantity: str
    below: float | None = None
    above: float | None = None
    delay_s: float = Field(default=0.1, ge=0, le=60)
    hysteresis: float | None = Field(default=None, ge=0)
    """By default, 2 % of the limit, and for the frequency 0.05 Hz."""

    @field_validator("quantity")
    @classmethod
    def _check_quantity(cls, key: str) -> str:
        # Only here, because the command line's help must not wait for NumPy.
        from pmu_app.quantities.catalogue import limitable_columns

        if key not in (known := limitable_columns()):
            close = difflib.get_close_matches(key.lower(), known, n=1)
            raise ValueError(
                f"{key!r} is no quantity that can have a limit" + "".join(f", but {each} is" for each in close)
            )
        return key

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.below is None and self.above is None:
            raise ValueError(f"the limit on {self.quantity} needs below or above")
        if self.below is not None and self.above is not None and self.below >= self.above:
            raise ValueError(f"the lower limit on {self.quantity} must be under the upper one")
        return self


class AlarmSettings(PowerQualityAlarms, SwingAlarms, PointAlarms, FrequencyAlarms, VoltageAlarms):
    limit: tuple[QuantityLimit, ...] = Field(default=(), max_length=50)
    clipping_hold_s: float = Field(default=0.2, ge=0, le=60)
    data_loss_hold_s: float = Field(default=0.02, ge=0, le=60)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interruption_pu >= self.sag_pu:
            raise ValueError("interruption_pu must be below sag_pu")
        if self.voltage_hysteresis_pu >= min(1 - self.sag_pu, self.swell_pu - 1):
            raise ValueError("voltage_hysteresis_pu must be less than the distance of sag_pu and swell_pu from 1")
        if self.under_frequency and self.over_frequency and self.under_frequency >= self.over_frequency:
            raise ValueError("under_frequency must be below over_frequency")
        sides = [
            (each.quantity, side)
            for each in self.limit
            for side in ("below", "above")
            if getattr(each, side) is not None
        ]
        if twice := [key for key, side in sides if sides.count((key, side)) > 1]:
            raise ValueError(f"{twice[0]} has two limits on the same side")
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
        own = (self.frequency_delay_s, self.rocof_delay_s, self.unbalance_delay_s, self.oscillation_delay_s)
        return max(*own, *(each.delay_s for each in self.limit))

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
            "angle": (-self.angle_degrees, self.angle_degrees),
        }


class RecordingSettings(Table):
    segment_s: float = setting(600.0, "Segment length (s)", ge=1, le=3600)
    max_megabytes: float | None = setting(None, "Disk budget (MB)", "everything", ge=1)
    """The one budget over samples, logs, captures and history."""
    event_captures: bool = setting(False, "Save each event's waveform")
    comtrade: Form = setting(DEFAULT_FORM, "COMTRADE form of events")
    """Segments are always FLOAT32, so that a replay is exact."""
    before_event_s: float = setting(0.2, "Before an event (s)", ge=0, le=10)
    after_event_s: float = setting(0.3, "After an event (s)", ge=0, le=10)
    longest_event_s: float = Field(default=10.0, ge=0, le=60)


class LogSettings(Table):
    rotate_daily: bool = setting(False, "New logs each UTC day")
    rotate_megabytes: float | None = setting(None, "New logs at (MB)", "any size", ge=0.01)


class HistorySettings(Table):
    folder: str | None = setting(
        None, "History folder", "the window keeps one for hardware", "--history FOLDER", "keep trends and events there"
    )
    for_hardware: bool = setting(True, "Without a folder, keep one for hardware")


class ServiceSettings(Table):
    wait_for_device: bool = setting(False, "Wait for an absent device")
    """A device or a file that cannot be opened at the start is tried again, and does not end the run."""
    quiet: bool = False
    """No line of readings is printed each second, but alarms still are."""


class StreamTarget(Table):
    """Data that is sent unasked must come from the source that the receiver expects, so this is part of a set-up."""

    udp: str | None = setting(None, "UDP host:port", "none", "--udp HOST:PORT", "send IEEE C37.118.2 over UDP")
    udp_on_command: bool = setting(False, "Start that UDP by commands over TCP")


class StreamSettings(StreamTarget):
    address: str = setting("4712", "TCP [host:]port")
    """Where the window's Stream button listens."""
    commanded_udp: bool = setting(True, "Take commands over UDP")
    id_code: int = setting(1, "ID code", ge=1, le=65534)
    station: str = setting("PMU", "Station name", max_length=16)
    numbers: Literal["float", "integer"] = setting("float", "Numbers")
    phasors: Literal["polar", "rectangular"] = setting("polar", "Phasors")
    largest_voltage: float | None = setting(
        None, "Largest integer voltage (V)", "3 × nominal, or the input's range", gt=0, le=5e6
    )
    largest_current: float | None = setting(None, "Largest integer current (A)", "from the input's range", gt=0, le=5e6)
    max_clients: int = setting(64, "Most clients", ge=1, le=500)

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
    docks: str = ""
    """Where the panels are, in Qt's own form. It takes the place of `view` and `splitter`."""
    panels: dict[str, PanelOptions] = Field(default_factory=dict, max_length=100)
    point_docks: str = ""
    """The same as `docks`, while several measuring points run."""


class Layer(Table):
    """Settings that know which of them were set, so that they can be laid over others."""

    def given(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    def whole(self) -> dict[str, Any]:
        """With the defaults of all that was not set."""
        return self.model_dump(mode="json")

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
        mine, theirs = self.whole(), other.whole()
        changes = {name: value for name, value in theirs.items() if value != mine[name]}
        for name, value in changes.items():
            if isinstance(value, dict) and name != "tuning":
                changes[name] = {key: inner for key, inner in value.items() if inner != mine[name][key]}
        if changes.keys() & {"estimator", "tuning"}:
            changes |= {"estimator": theirs["estimator"], "tuning": theirs["tuning"]}
        return changes


class PointSetup(Table):
    """Besides these fields, it may have any of `POINT_KEYS`."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(min_length=1, max_length=100)
    source: str = ""
    """One of the run's further sources. Without it, the first."""

    @property
    def own(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if unknown := self.own.keys() - set(POINT_KEYS):
            raise ValueError(f"a point has no setting {min(unknown)}, but only: {', '.join(POINT_KEYS)}")
        (self.model_extra or {}).update(SourceSetup().merged(self.own, f"The point {self.name}").given())
        return self


class SourceSetup(Layer):
    """What describes one source. Applied to another, it would give wrong numbers.

    Besides these fields, it has a table for each driver with options, under the driver's prefix.
    """

    model_config = ConfigDict(extra="allow")

    channels: tuple[str, ...] = setting(
        (),
        "Phase A, B, C",
        "automatic",
        "--channels A,B,C",
        "the voltages, by their names or numbers from 1",
        max_length=3,
    )
    scale: tuple[float, ...] = setting(
        (1.0,),
        "Scale (one, or each phase's)",
        "",
        "--scale K[,K,K]",
        "multiplies the voltages",
        min_length=1,
        max_length=3,
    )
    line_to_line: bool = setting(
        False, "Voltages are line-to-line", "", "--line-to-line", "the voltages are Vab, Vbc and Vca"
    )
    currents: tuple[str, ...] = setting(
        (),
        "Currents (A,B,C or none)",
        "a file's own",
        "--currents A,B,C|none",
        "the currents, by their names or numbers",
        max_length=3,
    )
    current_scale: tuple[float, ...] = setting(
        (),
        "Current scale (to amperes)",
        "as sampled",
        "--current-scale K[,K,K]",
        "turns the currents into amperes",
        max_length=3,
    )
    """Even a factor of 1 says that the result is in amperes."""
    nominal_frequency: float | None = setting(
        None, "Nominal frequency (Hz)", "from the source", "--nominal-frequency HZ", "of the grid", ge=10, le=1000
    )
    nominal_voltage: float | None = setting(
        None, "Nominal voltage (V)", "from the source", "--nominal-voltage V", "RMS, as the inputs measure it", gt=0
    )
    sample_rate: float | None = setting(
        None, "Sample rate (S/s)", "from the source", "--sample-rate S/s", "for each channel", ge=40, le=1e7
    )
    anti_alias_filter: bool = setting(False, "Inputs have an anti-alias filter")
    calibration: str | None = setting(
        None, "Calibration profile", "none", "--calibration PROFILE", "correct the inputs by this profile"
    )
    pps: str | None = setting(None, "PPS channel", "none", "--pps CHANNEL", "an input with a GPS pulse per second")
    clock: Literal["device", "host"] = setting(
        "device", "Clock", "", "--clock", "host corrects the sample rate by this computer's clock"
    )
    start_time: str | None = setting(
        None,
        "Start time (now or ISO)",
        "the source's own",
        "--start-time now|ISO",
        "a new date for a capture or a scenario",
    )
    time_error_s: float | None = setting(None, "Its dates are true within (s)", "as the source states", ge=0, le=1)
    point: tuple[PointSetup, ...] = Field(default=(), max_length=MOST_POINTS)
    together: tuple[str, ...] = Field(default=(), max_length=MOST_POINTS - 1)
    """Further sources, which run beside this one."""
    reference: str = ""
    angle_shift: float = Field(default=0.0, ge=-360, le=360)
    """Degrees by which a point leads the reference when both are in step, as across a transformer."""
    wait_s: float = Field(default=2.0, ge=0, le=30)
    """For another point's late reports."""
    power_quality: bool = setting(
        False,
        "Measure power quality",
        "",
        "--power-quality",
        "measure flicker, harmonics and more, by the class A methods",
    )
    """Unless it is set, it is on for hardware that keeps a history."""
    supply: SupplySettings = Field(default_factory=SupplySettings)
    line: LineSettings = Field(default_factory=LineSettings)
    remote_end: str | None = setting(
        None,
        "Record from the far end",
        "none",
        "--remote-end CAPTURE",
        "the far end's record of the same fault, to locate it",
    )
    remote: RemoteSettings = Field(default_factory=RemoteSettings)
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    stream: StreamTarget = Field(default_factory=StreamTarget)
    history: HistorySettings = Field(default_factory=HistorySettings)
    mqtt: MqttServer = Field(default_factory=MqttServer)
    influx: InfluxServer = Field(default_factory=InfluxServer)
    webhook: WebhookServer = Field(default_factory=WebhookServer)

    @classmethod
    def declared_fields(cls) -> dict[str, FieldInfo]:
        return cls.model_fields | _driver_tables().model_fields

    def driver_options(self, prefix: str) -> Table:
        found: Table = (self.model_extra or {}).get(prefix) or all_drivers()[prefix].Options()
        return found

    def whole(self) -> dict[str, Any]:
        return super().whole() | _driver_tables()(**self.model_extra or {}).model_dump(mode="json")

    @model_validator(mode="after")
    def _check_driver_tables(self) -> Self:
        if extra := self.model_extra:
            tables = _driver_tables().model_validate(extra)
            extra.update({prefix: getattr(tables, prefix) for prefix in extra})
            # pydantic 2.11 and older cannot dump an extra field whose model is still deferred.
            for table in extra.values():
                table.model_rebuild()
        return self

    @model_validator(mode="before")
    @classmethod
    def _take_natural_forms(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = with_channel_lists(values)
        if isinstance(values.get("point"), dict):
            values["point"] = [values["point"]]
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

    estimator: str = setting(
        "pm-class", "Estimator", "", "--estimator NAME", "a built-in one, or FILE.py:NAME for your own"
    )
    tuning: dict[str, Any] = Field(default_factory=dict)
    report_rate: float | None = setting(
        None, "Reports a second", "the nominal frequency", "--report-rate N", "reports a second", ge=0.1
    )
    recording: RecordingSettings = Field(default_factory=RecordingSettings)
    stream: StreamSettings = Field(default_factory=StreamSettings)
    logs: LogSettings = Field(default_factory=LogSettings)
    service: ServiceSettings = Field(default_factory=ServiceSettings)
    laboratory: Laboratory = Field(default_factory=Laboratory)
    whole_uncertainty: bool = setting(False, "Bounds take in the calibration's uncertainty")


class Settings(Preferences, SourceSetup):
    """All that one run needs."""

    stream: StreamSettings = Field(default_factory=StreamSettings)

    @property
    def own_class(self) -> str | None:
        """The one class of the standard that the estimator or its preset is made for."""
        name = str(self.tuning.get("preset", self.estimator))
        return {"p-class": "P", "class-p": "P", "m-class": "M", "class-m": "M"}.get(name)


@functools.cache
def _driver_tables() -> type[Table]:
    """Made on first use, because a plug-in's module may itself import this one."""
    tables: dict[str, Any] = {
        prefix: (driver.Options, Field(default_factory=driver.Options))
        for prefix, driver in all_drivers().items()
        if driver.Options.model_fields and prefix not in {*Settings.model_fields, "window", "sources"}
    }
    return create_model("DriverTables", __base__=Table, **tables)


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
    setup = {key: value for key, value in values.items() if key in SourceSetup.declared_fields() and key != "stream"}
    rest = {key: value for key, value in values.items() if key not in setup and key != "stream"}
    for key, value in values.get("stream", {}).items():
        (setup if key in StreamTarget.model_fields else rest).setdefault("stream", {})[key] = value
    return setup, rest


def check_estimator(preferences: Preferences, origin: str = "") -> None:
    """Checks the estimator's name and tuning, as far as they can be judged without a source."""
    # Only here, because the command line's help needs the settings and must not wait for Numba.
    from estimators import EstimatorError, registry

    key = "estimator"
    try:
        method, key = registry.find(preferences.estimator), "tuning"
        registry.check_tuning(preferences.estimator, method, preferences.tuning)
    except EstimatorError as error:
        problems = [str(error)]
        raise InvalidValues(origin, lambda _: problems, (key,)) from None
