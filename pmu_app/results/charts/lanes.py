"""Fills the lanes of the catalogue with traces, for the live window, the viewer, the history and the reports."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from drivers.device import DeviceInfo
from pmu_app.measurement.alarms.events import KINDS
from pmu_app.quantities import catalogue
from pmu_app.quantities.inputs import phase_names, phase_numbers
from pmu_app.quantities.quantity import Column, Lane
from pmu_app.results.charts.palette import Palette
from pmu_app.results.record.analysis import estimated_columns
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.timeline import Series

MEAN = " (mean)"
"""After a column's key. A series that has such a column is drawn as a band around it."""
FREQUENCY_KINDS = (*catalogue.FREQUENCY.events, *catalogue.ROCOF.events)
_OF_WAVES = tuple(kind for kind in KINDS if kind not in FREQUENCY_KINDS)
VOLTAGES, CURRENTS = Lane("Voltage", events=_OF_WAVES), Lane("Current", events=_OF_WAVES)


@dataclass(frozen=True)
class Trace:
    name: str
    colour: str
    column: str | int
    series: Series
    factor: float = 1.0
    label: str = ""
    """Its name where the lane's title does not stand beside it."""
    saturated: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class Strip:
    """A lane with the traces that one source has in it."""

    lane: Lane
    unit: str
    traces: list[Trace]
    is_wave: bool = False
    limits: Sequence[float] = ()
    decimals: int | None = None


def record_lanes() -> list[Lane]:
    """All that a record may have, in the order in which they are drawn: the waveforms, and their RMS next."""
    return list(dict.fromkeys([VOLTAGES, CURRENTS, catalogue.VOLTAGE_RMS, catalogue.CURRENT_RMS, *catalogue.lanes()]))


def usual_lanes() -> tuple[Lane, ...]:
    return tuple(lane for lane in record_lanes() if lane.is_usual)


def trend_strips(
    lanes: Sequence[Lane],
    columns: Sequence[Column],
    series_of: Callable[[str], Series],
    palette: Palette,
    limits: Mapping[str, Sequence[float]],
    factor_of: Callable[[Column], float] = lambda column: 1.0,
) -> list[Strip]:
    """One for each of the lanes that any of the columns lies in. `series_of` takes a column's key."""
    strips = []
    for lane in lanes:
        if own := [column for column in columns if column.quantity.lane is lane]:
            traces = [
                Trace(each.name, palette.curve(each.colour), each.key, series_of(each.key), factor_of(each), each.label)
                for each in own
            ]
            strips.append(
                Strip(lane, own[0].unit, traces, False, limits.get(lane.limits, ()), own[0].quantity.decimals)
            )
    return strips


def wave_strips(info: DeviceInfo, series: Series, palette: Palette, factors: Sequence[float] = (1, 1)) -> list[Strip]:
    """The series has the samples of the voltages, and then those of the currents."""
    count, numbers = len(info.voltages), phase_numbers(info)
    traces = [
        Trace(series.names[at], palette.curve(phase), at, series, factors[at >= count])
        for at, phase in enumerate(numbers)
    ]
    parts = ((VOLTAGES, info.unit, traces[:count]), (CURRENTS, info.measured[-1].unit, traces[count:]))
    return [Strip(lane, unit, own, True) for lane, unit, own in parts if own]


def record_strips(
    shown: DisplayedRecord, palette: Palette, wanted: Sequence[Lane] | None = None, apart: bool = False
) -> list[Strip]:
    """Those that are wanted and that the record has, with the added channels. `apart` gives each phase its own."""
    analysis = shown.analysis
    lanes = [lane for lane in record_lanes() if (lane.is_usual if wanted is None else lane in wanted)]
    waves = wave_strips(analysis.info, shown.measured[0].series, palette, shown.factors) if shown.measured else []
    strips = [_with_saturation(shown, strip) for strip in waves if strip.lane in lanes]
    # Of a record that is not measured they may be any columns, which only their names describe.
    if apart or analysis.obstacle:
        strips = [_lone_wave(trace, strip.unit) for strip in strips for trace in strip.traces]
    for label, channel, series, column in shown.others:
        strips.append(_lone_wave(Trace(label, palette.curve(3), column, series, shown.factor(channel)), channel.unit))
    if analysis.obstacle:
        return strips
    limits = analysis.settings.alarms.limits(analysis.nominal.frequency, shown.nominal_voltage)
    trends = trend_strips(lanes, analysis.columns, analysis.trends.series_of, palette, limits, shown.factor_of)
    return strips + (_with_overlays(shown, palette, trends) if shown.overlays else trends)


def _with_saturation(shown: DisplayedRecord, strip: Strip) -> Strip:
    if strip.lane is not CURRENTS:
        return strip
    traces = zip(strip.traces, shown.analysis.info.current_phases, strict=True)
    return replace(strip, traces=[replace(each, saturated=shown.analysis.saturated(phase)) for each, phase in traces])


def _lone_wave(trace: Trace, unit: str) -> Strip:
    return Strip(Lane(trace.name, events=_OF_WAVES), unit, [trace], True)


def _with_overlays(shown: DisplayedRecord, palette: Palette, strips: list[Strip]) -> list[Strip]:
    """Each estimator gets a trace in the frequency's lane, and in a new one for the reference phase."""
    analysis, names = shown.analysis, phase_names(shown.analysis.info)
    estimators = [(analysis.settings.estimator, analysis.trends), *shown.overlays.items()]

    def traces(column: Column) -> list[Trace]:
        return [
            Trace(name, palette.curve(colour), column.key, trends.series_of(column.key), shown.factor_of(column))
            for (name, trends), colour in zip(estimators, (-1, 3, 4, 1, 0), strict=False)
        ]

    frequency, *phases = estimated_columns(analysis.info)
    strips = [replace(each, traces=traces(frequency)) if each.lane is catalogue.FREQUENCY else each for each in strips]
    phase = phases[names.index(shown.reference) if shown.reference in names else 0] if phases else None
    return strips + ([Strip(Lane(f"{phase.name}, fundamental"), phase.unit, traces(phase))] if phase else [])
