"""What a record's chart can show: one lane for each quantity, all on one time axis."""

from dataclasses import dataclass

import numpy as np

from estimators.reports import PHASES
from pmu_app.measurement.alarms.events import KINDS
from pmu_app.measurement.alarms.voltage import VOLTAGE_KINDS
from pmu_app.measurement.meters.cycles import connection_of
from pmu_app.results import formatting
from pmu_app.results.charts.palette import Palette
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.timeline import Series

VOLTAGES, CURRENTS, VOLTAGE_RMS, CURRENT_RMS = "Voltage", "Current", "Voltage, true RMS", "Current, true RMS"
FREQUENCY, POWER, ROCOF = "Frequency", "Power", "ROCOF"
VOLTAGE_SEQUENCES, CURRENT_SEQUENCES = "Voltage sequences", "Current sequences"
USUAL_LANES = (VOLTAGES, CURRENTS, VOLTAGE_RMS, CURRENT_RMS, FREQUENCY, POWER)
OPTIONAL_LANES = (*USUAL_LANES, ROCOF, VOLTAGE_SEQUENCES, CURRENT_SEQUENCES)
FREQUENCY_KINDS = ("under-frequency", "over-frequency", "rocof")
MEAN = " (mean)"
"""After a column's name. A series that has such a column is drawn as a band around it."""
_OF_WAVES = tuple(kind for kind in KINDS if kind not in FREQUENCY_KINDS)


@dataclass(frozen=True)
class Trace:
    name: str
    colour: str
    column: str | int
    series: Series
    factor: float = 1.0


@dataclass(frozen=True)
class Lane:
    title: str
    unit: str
    traces: list[Trace]
    shaded: tuple[str, ...] = VOLTAGE_KINDS
    is_wave: bool = False
    limits: tuple[float, ...] = ()
    least_span: float = 0.0
    """The axis covers at least this, so that rounding is not drawn as a swing."""


def phase_colours(shown: DisplayedRecord, palette: Palette) -> list[str]:
    """For the voltages, and then the currents."""
    info = shown.analysis.info
    return [palette.curves[at] for at in (*range(len(info.voltages)), *map("ABC".index, info.current_phases))]


def make_lanes(
    shown: DisplayedRecord, palette: Palette, wanted: tuple[str, ...] = USUAL_LANES, apart: bool = False
) -> list[Lane]:
    """Those that are wanted and that the record has, with the added channels. `apart` gives each phase a lane."""
    lanes = [lane for lane in _wave_lanes(shown, palette) if lane.title in wanted]
    # Of a record that is not measured they may be any columns, which only their names describe.
    if apart or shown.analysis.obstacle:
        lanes = [Lane(each.name, lane.unit, [each], _OF_WAVES, True) for lane in lanes for each in lane.traces]
    for label, channel, series, column in shown.others:
        trace = Trace(label, palette.curves[3], column, series, shown.factor(channel))
        lanes.append(Lane(label, channel.unit, [trace], _OF_WAVES, True))
    trends = [] if shown.analysis.obstacle else _trend_lanes(shown, palette)
    return lanes + [lane for lane in trends if lane.title in wanted or lane.title not in OPTIONAL_LANES]


def _wave_lanes(shown: DisplayedRecord, palette: Palette) -> list[Lane]:
    count = len(shown.analysis.info.voltages)
    traces = [
        Trace(label, colour, column, series, shown.factor(channel))
        for (label, channel, series, column), colour in zip(shown.measured, phase_colours(shown, palette), strict=True)
    ]
    parts = zip(
        (VOLTAGES, CURRENTS), formatting.Units.of(shown.analysis.info), (traces[:count], traces[count:]), strict=True
    )
    return [Lane(title, unit, part, _OF_WAVES, True) for title, unit, part in parts if part]


def _trend_lanes(shown: DisplayedRecord, palette: Palette) -> list[Lane]:
    analysis, info, trends = shown.analysis, shown.analysis.info, shown.analysis.trends
    alarms, nominal, (volts, amps) = analysis.settings.alarms, shown.nominal_voltage or 0.0, shown.factors
    units, lanes = formatting.Units.of(info), []
    for wave in _wave_lanes(shown, palette):
        is_voltage = wave.title == VOLTAGES
        series = trends["rms" if is_voltage else "current rms"]
        traces = [Trace(each.name, each.colour, at, series, each.factor) for at, each in enumerate(wave.traces)]
        limits = (alarms.sag_pu * nominal, alarms.swell_pu * nominal) if is_voltage and nominal else ()
        lanes.append(Lane(VOLTAGE_RMS if is_voltage else CURRENT_RMS, wave.unit, traces, limits=limits))

    colours = (palette.text, *palette.curves[3:], *palette.curves[1::-1])
    estimators = list(
        zip([(analysis.settings.estimator, analysis.estimates), *shown.overlays.items()], colours, strict=False)
    )

    def by_estimator(column: str, factor: float = 1.0) -> list[Trace]:
        return [Trace(name, colour, column, each.series, factor) for (name, each), colour in estimators]

    if shown.overlays and info.voltages:
        names = formatting.phase_names(info)
        at = names.index(shown.reference) if shown.reference in names else 0
        lanes.append(Lane(f"{names[at]}, fundamental", units.voltage, by_estimator(f"{PHASES[at]}_rms", volts)))
    limits = alarms.frequency_limits(analysis.nominal.frequency)
    lanes.append(Lane(FREQUENCY, "Hz", by_estimator("frequency"), FREQUENCY_KINDS[:2], limits=limits, least_span=0.01))
    rocof = [Trace(ROCOF, palette.text, "rocof", trends["reports"])]
    lanes.append(Lane(ROCOF, "Hz/s", rocof, ("rocof",), limits=(-alarms.rocof, alarms.rocof), least_span=0.05))
    if info.voltages and info.currents:
        parts = [("P", palette.text, "p"), ("Q", palette.curves[3], "q")]
        if np.isnan(connection_of(info).mixing[3]).any():
            parts = [(f"P{x.lower()}", palette.curves["ABC".index(x)], f"p{x.lower()}") for x in info.current_phases]
        traces = [Trace(name, colour, column, trends["load"], volts * amps) for name, colour, column in parts]
        lanes.append(Lane(POWER, formatting.power_unit(info), traces))
    for title, symbol, channels, store, factor in (
        (VOLTAGE_SEQUENCES, "v", info.voltages, "reports", volts),
        (CURRENT_SEQUENCES, "i", info.currents, "load", amps),
    ):
        if len(channels) == 3:
            named = zip((symbol + number for number in "120"), colours, strict=False)
            traces = [Trace(name.upper(), colour, f"{name}_rms", trends[store], factor) for name, colour in named]
            lanes.append(Lane(title, channels[0].unit, traces))
    return lanes
