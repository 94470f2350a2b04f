"""Every quantity that is measured. Stored ones keep this order in exports, so a new one goes last."""

from functools import partial
from typing import Any

from drivers.device import Channel, DeviceInfo, Role
from pmu_app.quantities.inputs import Inputs
from pmu_app.quantities.quantity import HIGHEST_ORDER, Aggregation, Column, Lane, Quantity, Shape, Use
from pmu_app.quantities.rows import (
    BY_EVENTS,
    IF_CLIPPED,
    NEVER,
    OF_A_LOAD,
    UNLESS_GOOD,
    UNLESS_STEADY,
    WHATEVER_THE_CLOCKS,
)

_WITH_ALL_INPUTS = DeviceInfo(
    "",
    1.0,
    (*map(Channel, "abc"), *(Channel(phase, "A", role=Role.CURRENT, phase=phase) for phase in "ABC")),
    reference="any",
    has_power_quality=True,
)
_IN_VOLTAGE = ("sag", "interruption", "swell", "clipping")
_IN_FREQUENCY = ("under-frequency", "over-frequency", "swing")
_asked_for = partial(Lane, is_usual=False)

FREQUENCY = Lane("Frequency", "f", ("Overview", "ROCOF"), _IN_FREQUENCY, "frequency", least_span=0.02)
VOLTAGE_RMS = Lane("Voltage, true RMS", "V", ("Overview",), (*_IN_VOLTAGE, "rvc", "transient"), "rms")
CURRENT_RMS = Lane("Current, true RMS", "I", ("Overview",), (*_IN_VOLTAGE, "fault"))
VOLTAGE_MAGNITUDE = Lane("Voltage, fundamental", "V", ("Overview",), _IN_VOLTAGE, "rms")
CURRENT_MAGNITUDE = Lane("Current, fundamental", "I", ("Overview",), (*_IN_VOLTAGE, "fault"))
ANGLE = Lane("Angle, to the reference", "Δθ", (), ("angle", "islanding"), "angle", least_span=0.1)
SLIP = _asked_for("Frequency, less the reference's", "Δf", (), ("islanding",), least_span=0.005)
ACTIVE_POWER = Lane("Active power", "P", ("Power",), _IN_VOLTAGE)
REACTIVE_POWER = Lane("Reactive power", "Q", ("Power",), _IN_VOLTAGE)
POWER_FACTOR = _asked_for("Power factor", "PF", ("Power",))
ROCOF = _asked_for("ROCOF", "", ("ROCOF",), ("rocof",), "rocof", least_span=0.05)
POSITIVE_SEQUENCE = _asked_for("Voltage, V1", "V1", ("Sequences",))
OTHER_SEQUENCES = _asked_for("Voltage, V2 and V0", "V2, V0", ("Sequences",), ("unbalance",))
UNBALANCE = _asked_for("Unbalance", "V2/V1", ("Sequences",), ("unbalance",), "unbalance", least_span=0.05)
CURRENT_SEQUENCES = _asked_for("Current, sequences", "I", ("Sequences",))
VOLTAGE_THD = _asked_for("Voltage, THD", tabs=(), least_span=0.05)
CURRENT_THD = _asked_for("Current, THD", tabs=(), least_span=0.05)
CURRENT_DISTORTION = _asked_for("Current, distortion", tabs=(), least_span=0.05)
TONE_LEVEL = _asked_for("Tone, level", "", ("Tones",), ("oscillation",), "oscillation")
TONE_FREQUENCY = _asked_for("Tone, frequency", "", ("Tones",))
MODE_FREQUENCY = _asked_for("Ambient mode, frequency", "f", ("Ambient mode",), least_span=0.05)
MODE_DAMPING = _asked_for("Ambient mode, damping", "ζ", ("Ambient mode",), ("swing",), least_span=2)

PINST = _asked_for("Flicker, instantaneous", "Pinst", ("Flicker",), ("rvc",), least_span=0.1)
PST = _asked_for("Flicker, short-term", "Pst", ("Flicker",), least_span=0.1)

_INITIAL = Use.JSON | Use.INITIAL
_TABLE = _INITIAL | Use.TABLE
_MEAN = Use.JSON | Use.MEAN
_POWER = Inputs.VOLTAGES | Inputs.CURRENTS
_VOLTAGES: dict[str, Any] = {"shape": Shape.PHASES, "needs": Inputs.VOLTAGES}
_CURRENTS: dict[str, Any] = {"shape": Shape.PHASES, "needs": Inputs.CURRENTS, "role": Role.CURRENT}
_PHASE_POWERS: dict[str, Any] = _CURRENTS | {"needs": _POWER, "is_part_of_total": True}
_SAMPLED_VOLTAGES: dict[str, Any] = _VOLTAGES | {"needs": Inputs.VOLTAGES | Inputs.SAMPLES}
_SAMPLED_CURRENTS: dict[str, Any] = _CURRENTS | {"needs": Inputs.CURRENTS | Inputs.SAMPLES}
_ANGLES: dict[str, Any] = {"aggregation": Aggregation.DIRECTION}
_SAMPLED_POWER = _POWER | Inputs.SAMPLES
_SAMPLED_PHASE_POWERS: dict[str, Any] = _PHASE_POWERS | {"needs": _SAMPLED_POWER}

# What the quantities of one meter have in common.
_reported = partial(Quantity, meter="reported.VoltageReports", uses=Use.NONE)
_sequence = partial(_reported, needs=Inputs.THREE_VOLTAGES)
_tone = partial(_reported, flag_rule=NEVER, decimals=2, needs=Inputs.SAMPLES)
_load = partial(Quantity, meter="reported.CurrentReports", needs=Inputs.CURRENTS, flag_rule=OF_A_LOAD, uses=Use.NONE)
_load_sequence = partial(_load, lane=CURRENT_SEQUENCES, needs=Inputs.CURRENTS | Inputs.THREE_CURRENTS)
_power = partial(_load, meter="reported.PowerReports", needs=_POWER | Inputs.WHOLE_LOAD, uses=_TABLE | Use.STORED)
_cycle = partial(Quantity, flag_rule=IF_CLIPPED, uses=Use.STORED)
_subgroups = partial(Quantity, unit="%", flag_rule=UNLESS_STEADY, aggregation=Aggregation.RMS, decimals=2)
_of_voltage = partial(_subgroups, meter="harmonics.VoltageHarmonics", share_of="v{x}_h1", **_SAMPLED_VOLTAGES)
_of_current = partial(_subgroups, meter="harmonics.CurrentHarmonics", share_of="i{x}_h1", **_SAMPLED_CURRENTS)
_voltage_a = partial(_of_voltage, needs=Inputs.POWER_QUALITY, uses=Use.INTERVALS, share_of="")
_current_a = partial(_of_current, needs=Inputs.POWER_QUALITY | Inputs.CURRENTS, uses=Use.INTERVALS, share_of="")
_INTERHARMONICS: dict[str, Any] = {"shape": Shape.SPECTRUM, "orders": range(1, HIGHEST_ORDER)}
_OF_THREE_VOLTAGES: dict[str, Any] = {"shape": Shape.NUMBER, "needs": Inputs.POWER_QUALITY | Inputs.THREE_VOLTAGES}
_OF_THREE_CURRENTS: dict[str, Any] = {"shape": Shape.NUMBER, "needs": Inputs.POWER_QUALITY | Inputs.THREE_CURRENTS}
_flicker = partial(Quantity, unit="", shape=Shape.PHASES, needs=Inputs.POWER_QUALITY, decimals=2, flag_rule=BY_EVENTS,
                   meter="flicker.Severity", uses=Use.STORED | Use.INTERVALS)  # fmt: skip
_true = partial(
    Quantity, meter="true_values.TrueValues", needs=_SAMPLED_POWER | Inputs.WHOLE_LOAD, flag_rule=NEVER, uses=_MEAN
)
_true_rms = partial(_true, aggregation=Aggregation.RMS)
_energy = partial(_true, meter="energy.Energy", aggregation=Aggregation.LAST, uses=Use.JSON)
_magnitude = partial(Quantity, shape=Shape.PHASES, uses=Use.STORED)
_across = partial(Quantity, meter="reported.AcrossPoints", needs=Inputs.REFERENCE, flag_rule=WHATEVER_THE_CLOCKS,
                  uses=Use.STORED | Use.JSON)  # fmt: skip
# A mean of two different modes would be one that never was.
_ambient = partial(Quantity, meter="reported.AmbientMode", flag_rule=NEVER, uses=Use.STORED,
                   aggregation=Aggregation.LAST)  # fmt: skip

CATALOGUE = [
    _reported("frequency", "Frequency", "Hz", "Frequency of each report", FREQUENCY, decimals=3,
              uses=_TABLE | Use.STORED),
    _cycle("v{x}_rms", "{name} RMS", "V", "True RMS of one cycle, each half cycle, which the alarms use too",
           VOLTAGE_RMS, meter="cycle_rms.VoltageRms", **_SAMPLED_VOLTAGES),
    _sequence("unbalance", "Unbalance", "%", "The smaller of V1 and V2 over the larger", UNBALANCE, decimals=2,
              uses=Use.STORED),
    _of_voltage("v{x}_thd", "{name} THD", description="All harmonic subgroups", lane=VOLTAGE_THD,
                uses=Use.STORED | Use.INTERVALS),
    _cycle("i{x}_rms", "{name} RMS", "A", "True RMS of one cycle, each half cycle", CURRENT_RMS,
           meter="cycle_rms.CurrentRms", **_SAMPLED_CURRENTS),
    _of_current("i{x}_thd", "{name} THD", description="All harmonic subgroups", lane=CURRENT_THD,
                uses=_MEAN | Use.STORED | Use.INTERVALS),
    _power("p", "P", "W", "Active power of the fundamental", ACTIVE_POWER),
    _power("q", "Q", "var", "Reactive power of the fundamental", REACTIVE_POWER),
    _power("p{x}", "P{x}", "W", "A phase's part of P", ACTIVE_POWER, **_PHASE_POWERS),
    _power("q{x}", "Q{x}", "var", "A phase's part of Q", REACTIVE_POWER, uses=_TABLE, **_PHASE_POWERS),
    _power("s", "S", "VA", "Apparent power of the fundamental", uses=_TABLE),
    _power("power_factor", "PF", "", "P over S", POWER_FACTOR, decimals=4, uses=_TABLE),
    _reported("rocof", "ROCOF", "Hz/s", "Rate of change of frequency", ROCOF, decimals=3, uses=_INITIAL),
    _reported("v{x}_fundamental", "{name}", "V", "RMS of the fundamental", field="v{x}_rms", uses=_TABLE, **_VOLTAGES),
    _load("i{x}_fundamental", "{name}", "A", "RMS of the fundamental", field="i{x}_rms", uses=_TABLE, **_CURRENTS),
    _reported("v{x}_angle", "{name} angle", "°", "Angle of the fundamental", decimals=2, **_ANGLES, **_VOLTAGES),
    _load("i{x}_angle", "{name} angle", "°", "Angle of the fundamental", decimals=2, **_ANGLES, **_CURRENTS),
    _sequence("v1_rms", "V1", "V", "Positive sequence", POSITIVE_SEQUENCE),
    _sequence("v2_rms", "V2", "V", "Negative sequence", OTHER_SEQUENCES, colour=3),
    _sequence("v0_rms", "V0", "V", "Zero sequence", OTHER_SEQUENCES, colour=4),
    _load_sequence("i1_rms", "I1", "A", "Positive sequence"),
    _load_sequence("i2_rms", "I2", "A", "Negative sequence", colour=3),
    _load_sequence("i0_rms", "I0", "A", "Zero sequence", colour=4),
    _tone("tone_percent", "Strongest tone", "%", "Level of the strongest non-harmonic", TONE_LEVEL, colour=3),
    _tone("tone_frequency", "Strongest tone", "Hz", "Its frequency", TONE_FREQUENCY, colour=3),
    _tone("oscillation_percent", "Under twice nominal", "%", "The same under twice nominal", TONE_LEVEL),
    _tone("oscillation_frequency", "Under twice nominal", "Hz", "Its frequency", TONE_FREQUENCY),
    _reported("frequency_bound", "Frequency bound", "Hz", "Error bound of the frequency", uses=Use.JSON),
    _reported("rocof_bound", "ROCOF bound", "Hz/s", "Error bound of the ROCOF", uses=Use.JSON),
    _reported("tve_bound", "TVE bound", "%", "Error bound of the voltage phasors", uses=Use.JSON),
    _load("current_tve_bound", "Current TVE bound", "%", "Error bound of the current phasors", uses=Use.JSON,
          flag_rule=OF_A_LOAD._replace(averaged=0)),
    _of_voltage("v{x}_h{order}", "{name} order {order}", description="One harmonic subgroup", shape=Shape.SPECTRUM,
                uses=Use.INTERVALS),
    _of_current("i{x}_h{order}", "{name} order {order}", description="One harmonic subgroup", shape=Shape.SPECTRUM,
                uses=Use.INTERVALS),
    _true_rms("v{x}_true_rms", "{name} true RMS", "V", "True RMS of a window", shape=Shape.PHASES,
              needs=_SAMPLED_POWER),
    _true_rms("i{x}_true_rms", "{name} true RMS", "A", "True RMS of a window", **_SAMPLED_CURRENTS),
    _true("i{x}_distortion", "{name} distortion", "%", "All but the fundamental and DC, while the load is steady",
          CURRENT_DISTORTION, decimals=2, uses=_MEAN | Use.STORED, **_SAMPLED_CURRENTS),
    _true("p_total", "P with harmonics", "W", "Active power of a window, with harmonics", uses=Use.JSON),
    _true("p{x}_total", "P{x} with harmonics", "W", "A phase's part of that", uses=Use.NONE,
          **_SAMPLED_PHASE_POWERS),
    _energy("energy_import", "Energy in", "Wh", "Energy into the load since the run began"),
    _energy("energy_export", "Energy out", "Wh", "Energy out of the load since the run began"),
    _magnitude("v{x}_rms", "{name} RMS", "V", "From a source of phasors: their magnitude", VOLTAGE_MAGNITUDE,
               meter="reported.VoltageReports", needs=Inputs.VOLTAGES | Inputs.PHASORS_ALONE),
    _magnitude("i{x}_rms", "{name} RMS", "A", "From a source of phasors: their magnitude", CURRENT_MAGNITUDE,
               meter="reported.CurrentReports", needs=Inputs.CURRENTS | Inputs.PHASORS_ALONE, role=Role.CURRENT),
    _across("angle_difference", "Angle", "°", "A point's angle less the reference's", ANGLE, decimals=2,
            flag_rule=UNLESS_GOOD, **_ANGLES),
    _across("frequency_difference", "Slip", "Hz", "Its frequency less the reference's", SLIP, decimals=4),
    _across("voltage_ratio", "Voltage ratio", "", "Its voltage over the reference's", decimals=4),
    _ambient("mode_frequency", "Mode", "Hz", "Frequency of the strongest ambient mode", MODE_FREQUENCY, decimals=3),
    _ambient("mode_damping", "Damping", "%", "Its damping ratio", MODE_DAMPING, decimals=1),
    _ambient("mode_damping_bound", "Damping bound", "%", "The 95 % bound of that", MODE_DAMPING, decimals=1, colour=3),
    _voltage_a("window_frequency", "Frequency of a window", unit="Hz", description="Its cycles over its length",
               field="frequency", shape=Shape.NUMBER, aggregation=Aggregation.MEAN, decimals=3),
    _voltage_a("v{x}_window_rms", "{name} RMS of a window", unit="V", description="True RMS of a window",
               field="v{x}_rms", decimals=None),
    _current_a("i{x}_window_rms", "{name} RMS of a window", unit="A", description="True RMS of a window",
               field="i{x}_rms", decimals=None),
    _voltage_a("v{x}_h1", "{name} order 1", unit="V", description="The fundamental's subgroup", decimals=None),
    _current_a("i{x}_h1", "{name} order 1", unit="A", description="The fundamental's subgroup", decimals=None),
    _flicker("v{x}_pinst", "{name} Pinst", description="Instantaneous flicker sensation", lane=PINST,
             meter="flicker.Flicker", flag_rule=NEVER, uses=Use.STORED),
    _flicker("v{x}_highest_pinst", "{name} highest Pinst", description="The highest of that",
             meter="", aggregation=Aggregation.HIGHEST, uses=Use.INTERVALS),
    _flicker("v{x}_pst", "{name} Pst", description="Flicker severity of ten minutes", lane=PST),
    _flicker("v{x}_plt", "{name} Plt", description="Flicker severity of two hours", meter="",
             aggregation=Aggregation.CUBIC, uses=Use.INTERVALS),
    _voltage_a("window_unbalance", "Unbalance of a window", description="The smaller of V1 and V2 over the larger",
               field="unbalance", **_OF_THREE_VOLTAGES),
    _voltage_a("zero_unbalance", "Zero unbalance", description="V0 over the larger", **_OF_THREE_VOLTAGES),
    _current_a("current_unbalance", "Current unbalance", description="The same of the currents", **_OF_THREE_CURRENTS),
    _current_a("current_zero_unbalance", "Current zero unbalance", description="The same of the currents",
               **_OF_THREE_CURRENTS),
    _voltage_a("v{x}_underdeviation", "{name} underdeviation", description="The RMS under nominal, in % of that",
               aggregation=Aggregation.SHORTFALL),
    _voltage_a("v{x}_overdeviation", "{name} overdeviation", description="The RMS over nominal, in % of that",
               aggregation=Aggregation.EXCESS),
    _voltage_a("v{x}_signalling", "{name} signalling", description="Mains signalling, in % of nominal"),
    _current_a("i{x}_tdd", "{name} TDD", description="All harmonic subgroups, in % of the demand current"),
    _voltage_a("v{x}_ih{order}", "{name} above order {order}", description="One interharmonic subgroup",
               share_of="v{x}_h1", **_INTERHARMONICS),
    _current_a("i{x}_ih{order}", "{name} above order {order}", description="One interharmonic subgroup",
               share_of="i{x}_h1", **_INTERHARMONICS),
]  # fmt: skip


def columns_of(info: DeviceInfo, use: Use = Use.NONE) -> list[Column]:
    """All columns that a source can give, or those that have this use."""
    return [column for quantity in CATALOGUE if _has_use(quantity, use) for column in quantity.columns(info)]


def _has_use(quantity: Quantity, use: Use) -> bool:
    """What only the intervals have comes in no meter's rows, so nothing else can show it."""
    return use in quantity.uses and (bool(quantity.meter) or use is Use.INTERVALS)


def interval_columns() -> dict[str, Column]:
    """By their fields, those that the intervals of a source with all inputs have."""
    return {column.field: column for column in columns_of(_WITH_ALL_INPUTS, Use.INTERVALS)}


def main_columns(info: DeviceInfo, use: Use = Use.NONE) -> list[Column]:
    """Those of `columns_of` that are drawn, stored or printed: a known total stands for its parts."""
    has_total = Inputs.WHOLE_LOAD in Inputs.of(info)
    return [column for column in columns_of(info, use) if not (has_total and column.quantity.is_part_of_total)]


def limitable_columns() -> dict[str, Column]:
    """By their keys, those of a source with all inputs that can have an alarm limit. An angle or a counter cannot."""
    return {column.key: column for column in columns_of(_WITH_ALL_INPUTS) if column.unit not in ("°", "Wh")}


def lanes() -> list[Lane]:
    return list(dict.fromkeys(quantity.lane for quantity in CATALOGUE if quantity.lane))
