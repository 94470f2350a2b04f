"""The scenario format. Times are in seconds, angles in degrees, and levels per unit of nominal."""

import math
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.errors import InputError
from drivers.stored_files import Table, load_toml, validate

_BUILT_IN = Path(__file__).parent / "scenarios"


def _check_phases(letters: str) -> str:
    if not 1 <= len(letters) <= 3 or set(letters) - set("ABCabc"):
        raise ValueError(f"{letters[:20]!r} must be one to three of the letters A, B and C")
    return letters


Phases = Annotated[str, AfterValidator(_check_phases)]
Level = Annotated[float, Field(ge=0, le=1000)]
Signed = Annotated[float, Field(ge=-1000, le=1000)]
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Hertz = Annotated[float, Field(gt=0, le=1e6)]


class Span(Table):
    """Acts from `start` on, to the end if it has no duration."""

    start: Seconds = 0.0
    duration: Seconds | None = None


class PhaseSpan(Span):
    phases: Phases = "ABC"


class FrequencyChange(Table):
    """A ramp to a new frequency, or a step if it has no duration."""

    start: Seconds
    to: Hertz
    duration: Seconds = 0.0


class Sag(PhaseSpan):
    """Multiplies the amplitude, so it also makes swells, interruptions and steps."""

    level_pu: Level = 1.0
    phase_jump: Signed = 0.0


class Modulation(PhaseSpan):
    """depth · cos(2π · frequency · t + angle), in per unit, degrees or Hz by its kind."""

    kind: Literal["amplitude", "phase", "frequency"]
    depth: Signed
    frequency: Hertz
    angle: Signed = 0.0
    time_constant: float | None = Field(default=None, gt=0)
    damping: float | None = Field(default=None, gt=-100, lt=100)
    """With either of these it dies away from its start, as a swing does. With a negative damping, in %, it grows."""

    @property
    def decay(self) -> float:
        """In nepers a second."""
        return _decay_of(self.frequency, self.damping) if self.damping else 1 / (self.time_constant or math.inf)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_constant and self.damping is not None:
            raise ValueError("give time_constant or damping, but not both")
        if self.decay < 0 and (self.duration is None or -self.decay * self.duration > math.log(1e6)):
            raise ValueError("a swing that grows needs a duration, in which it grows a million times at most")
        return self


class Ambient(PhaseSpan):
    """A mode that white noise drives. `depth` is its RMS, in per unit or degrees by its kind.

    Points that have the same frequency and damping share the noise, so that their depths and angles are its shape.
    """

    kind: Literal["amplitude", "phase"] = "phase"
    depth: Signed
    frequency: float = Field(ge=0.02, le=5)
    damping: float = Field(ge=0.1, lt=100)
    angle: Signed = 0.0
    seed: int | None = Field(default=None, ge=0)
    """Without one, the scenario's."""

    @property
    def decay(self) -> float:
        return _decay_of(self.frequency, self.damping)


def _decay_of(hertz: float, damping: float) -> float:
    return 2 * math.pi * hertz * damping / math.sqrt(100**2 - damping**2)


class Harmonic(PhaseSpan):
    order: int = Field(ge=2, le=1000)
    level_pu: Level
    angle: Signed = 0.0
    sequence: Literal["natural", "positive"] = "natural"
    follows_amplitude: bool = True
    folds: bool = False
    """Above half of the sample rate it is kept, and so aliases, as with a converter that has no filter."""


class Interharmonic(PhaseSpan):
    """A tone of its own frequency. It may die away from its start, or grow from `grows_from_pu` up to its level."""

    frequency: Hertz
    level_pu: Level
    angle: Signed = 0.0
    sequence: Literal["positive", "negative", "zero"] = "positive"
    time_constant: float | None = Field(default=None, gt=0)
    grows_from_pu: float | None = Field(default=None, gt=0, le=1000)
    doubling_time: float = Field(default=1.0, gt=0)


class DecayingDC(PhaseSpan):
    """Per unit of the nominal peak. Constant if it has no time constant."""

    level_pu: Signed
    time_constant: float | None = Field(default=None, gt=0)


class LoadHarmonic(Table):
    """Per unit of its load's fundamental. At an angle of zero, it peaks when that does."""

    order: int = Field(ge=2, le=1000)
    level_pu: Level
    angle: Signed = 0.0


class Load(PhaseSpan):
    """Draws `current` amperes at the nominal voltage, and follows the source's amplitude and angle."""

    current: float = Field(ge=0, le=1e9)
    lag: Signed = 0.0
    harmonic: tuple[LoadHarmonic, ...] = ()
    offset_time_constant: float | None = Field(default=None, gt=0)
    """With this, the current starts from zero, as in an inductance: an offset makes up the difference, and decays."""
    fade: Seconds = 0.0
    """The current falls smoothly to zero over the last seconds of its duration."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fade > (self.duration or 0):
            raise ValueError("fade needs a duration that is at least as long")
        return self


class SourceImpedance(Table):
    """Ohms in each phase, with the reactance at the nominal frequency. The loads drop a voltage across it."""

    resistance: float = Field(default=0.0, ge=0, le=1e6)
    reactance: float = Field(default=0.0, ge=0, le=1e6)


class Dropout(Table):
    start: Seconds
    duration: Seconds


class Pps(Table):
    """A further channel, called PPS, with a pulse at each true second."""

    width: float = Field(default=0.1, gt=0, lt=1)
    volts: float = Field(default=5.0, gt=0)
    bandwidth: float = Field(default=0.4, gt=0, le=0.5)
    """Of the converter's filter, as a share of the sample rate."""
    sharp: bool = False
    missing: tuple[Dropout, ...] = ()
    false_pulses: tuple[Seconds, ...] = ()


class SampleClock(Table):
    """The sample clock runs fast by `error_ppm`, plus a sine of `wander_ppm`."""

    error_ppm: float = Field(default=0.0, ge=-1e4, le=1e4)
    wander_ppm: float = Field(default=0.0, ge=0, le=1e3)
    wander_period: float = Field(default=600.0, ge=1)


class Scenario(Table):
    description: str = ""
    sample_rate: float = Field(default=6400.0, ge=100, le=2e6)
    nominal_frequency: float = Field(default=50.0, ge=10, le=1000)
    nominal_voltage: float = Field(default=230.0, gt=0, le=1e9)
    frequency: Hertz | None = None
    amplitudes_pu: tuple[Level, ...] = Field(default=(1.0, 1.0, 1.0), min_length=1, max_length=3)
    angles: tuple[Signed, ...] = (0.0, -120.0, 120.0)
    duration: float | None = Field(default=None, gt=0, le=1e9)
    repeat_every: float | None = Field(default=None, gt=0)
    start_utc: datetime | None = None
    seed: int = Field(default=0, ge=0)
    snr_db: float | None = Field(default=None, ge=-100, le=400)
    clip_pu: float | None = Field(default=None, gt=0)
    adc_bits: int | None = Field(default=None, ge=2, le=32)
    frequency_change: tuple[FrequencyChange, ...] = ()
    sag: tuple[Sag, ...] = ()
    modulation: tuple[Modulation, ...] = ()
    harmonic: tuple[Harmonic, ...] = ()
    interharmonic: tuple[Interharmonic, ...] = ()
    decaying_dc: tuple[DecayingDC, ...] = ()
    dropout: tuple[Dropout, ...] = ()
    clock: SampleClock | None = None
    pps: Pps | None = None
    load: tuple[Load, ...] = ()
    source_impedance: SourceImpedance = Field(default_factory=SourceImpedance)
    point: tuple[dict[str, Any], ...] = Field(default=(), max_length=64)
    """Each has a `name`, and keys that replace these. Its lists, such as `sag`, are added to these."""
    ambient: tuple[Ambient, ...] = Field(default=(), max_length=10)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.angles) < len(self.amplitudes_pu):
            raise ValueError("angles needs one value for each of amplitudes_pu")
        free_from = 0.0
        for change in sorted(self.frequency_change, key=lambda change: (change.start, change.duration)):
            if change.start < free_from - 1e-9:
                raise ValueError(f"the frequency change at {change.start:g} s starts before the last one ends")
            free_from = change.start + change.duration
        for tone in self.interharmonic:
            if tone.frequency >= self.sample_rate / 2:
                raise ValueError(f"the {tone.frequency:g} Hz tone needs a sample_rate over twice as high")
        names = [each.get("name") for each in self.point]
        if not all(isinstance(name, str) and name.strip() and names.count(name) == 1 for name in names):
            raise ValueError("each point needs a name of its own")
        if any("point" in each for each in self.point):
            raise ValueError("a point cannot have points")
        self.points()
        return self

    def points(self) -> dict[str, "Scenario"]:
        """By their names. Each has noise of its own."""
        common, found = self.model_dump(exclude_unset=True, exclude={"point"}) if self.point else {}, {}
        for place, own in enumerate(self.point):
            values = common | {"seed": self.seed + 1000 * place} | {key: own[key] for key in own if key != "name"}
            for key in own.keys() & common.keys():
                if getattr(Scenario.model_fields[key], "default", None) == () and isinstance(own[key], list | tuple):
                    values[key] = [*common[key], *own[key]]
            point = validate(Scenario, values, f"The point {own['name']}")
            shared = [it.model_copy(update={"seed": self.seed}) if it.seed is None else it for it in point.ambient]
            found[own["name"]] = point.model_copy(update={"ambient": tuple(shared)}) if shared else point
        return found

    def device_of(self, name: str) -> str:
        """Points share a device, and so a clock, unless they have one of their own. It is "" for the shared one."""
        own = next(each for each in self.point if each["name"] == name)
        return name * bool(own.keys() & {"clock", "pps", "sample_rate", "start_utc"})

    def adapted(self, **settings: float | None) -> "Scenario":
        """With another sample rate or nominal value. Its frequencies keep their distance from nominal."""
        values: dict[str, Any] = self.model_dump()
        values |= {name: value for name, value in settings.items() if value is not None}
        shift = values["nominal_frequency"] - self.nominal_frequency
        if self.frequency is not None:
            values["frequency"] += shift
        for part in (values, *values["point"]):
            for change in part.get("frequency_change", ()):
                change["to"] += shift
        for own in values["point"]:
            own |= {"frequency": own["frequency"] + shift} if own.get("frequency") else {}
        return validate(Scenario, values, "The scenario")


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(name: str) -> Scenario:
    """A built-in scenario by its name, or a TOML file by its path."""
    if name in built_in_names():
        return load_toml(Scenario, _BUILT_IN / f"{name}.toml")
    path = Path(name).expanduser()
    if not path.suffix and not path.is_file():
        raise InputError(
            f"There is no scenario called {name!r}. Name a .toml file, or one of: {', '.join(built_in_names())}."
        )
    return load_toml(Scenario, path)
