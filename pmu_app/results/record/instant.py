"""What a cursor reads: the sample under it, and the one-cycle DFT that ends there."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from drivers.device import Role
from estimators.kernel import Complexes
from estimators.phase_weights import ROTATE_120
from pmu_app.measurement.meters.meter import LONGEST_DELAY_CYCLES
from pmu_app.measurement.one_cycle import measure_cycle, reach
from pmu_app.quantities.catalogue import CURRENT_RMS, VOLTAGE_RMS
from pmu_app.quantities.inputs import connection_of
from pmu_app.results.record.analysis import Analysis
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.samples import Analog
from pmu_app.results.trends import FLAGGED

SETTLING, CLIPPED, INCOMPLETE, EARLY = "settling", "clipped", "no whole cycle", "not analysed yet"
# A phasor is settling if it has moved by the standard's 1 %. A small one is judged by a share of its set's largest.
_MOST_CHANGE, _LEAST_JUDGED_SHARE = 0.01, 0.1
# Under this share of its set's largest, or of the nominal voltage, a phasor's angle is noise.
_LEAST_WITH_ANGLE = 0.001
_FREQUENCY_WITHIN_S = 1.0
# Flagged frequencies are the wave's own if they lie this far from the good one: against their spread, and nominal.
_TIMES_SPREAD, _OWN_PU = 2.0, 0.008
_TO_SEQUENCES = np.array([[1, ROTATE_120, ROTATE_120**2], [1, ROTATE_120**2, ROTATE_120], [1, 1, 1]]) / 3


class Phasor(NamedTuple):
    label: str
    unit: str
    value: complex
    """RMS, with its angle against the reference."""
    size: float
    """That of its set, which gives the digits."""
    flag: str
    has_angle: bool


class ChannelReading(NamedTuple):
    phasor: Phasor
    sample: float
    rms: float
    dc: float
    harmonics: Complexes
    """From order 2."""
    change: float
    thd_percent: float = math.nan
    """That of the meter's window around the time, which only the measured channels have."""


class Instant(NamedTuple):
    time: float
    frequency: float
    """The DFT's."""
    frequency_flag: str
    """Why it is not that of a good report at this time."""
    reference: str
    voltages: list[ChannelReading]
    currents: list[ChannelReading]
    others: list[ChannelReading]
    powers: Complexes
    """P + jQ of the fundamental: of phases A, B and C, and in total."""

    @property
    def channels(self) -> list[ChannelReading]:
        return self.voltages + self.currents + self.others

    @property
    def flag(self) -> str:
        return gravest_flag(self.voltages + self.currents)

    @property
    def sequences(self) -> list[Phasor]:
        return [*_sequences("V", self.voltages), *_sequences("I", self.currents)]


def gravest_flag(readings: list[ChannelReading]) -> str:
    flags = {reading.phasor.flag for reading in readings}
    return next((flag for flag in (INCOMPLETE, EARLY, CLIPPED, SETTLING) if flag in flags), "")


def read_instant(shown: DisplayedRecord, time: float) -> Instant:
    analysis, info = shown.analysis, shown.analysis.info
    time = analysis.on_sample(time)
    frequency, frequency_flag = _frequency_at(analysis, time)
    count, measured = len(info.voltages), shown.measured
    sets = [measured[:count], measured[count:], *([each] for each in shown.others)]
    voltages, currents, *others = (_read_set(shown, each, time, frequency) for each in sets)
    readings = [*voltages, *currents, *itertools.chain(*others)]
    # A reference that is dead gives way to the first channel that is not.
    candidates = sorted((each.phasor for each in readings), key=lambda phasor: phasor.label != shown.reference)
    reference = next((phasor for phasor in candidates if phasor.has_angle), None)
    if reference:
        turn = abs(reference.value) / reference.value
        readings = [each._replace(phasor=each.phasor._replace(value=each.phasor.value * turn)) for each in readings]
    powers = np.full(4, complex(np.nan, np.nan))
    if voltages and currents:
        volts, amps = (np.array([each.phasor.value for each in part]) for part in (voltages, currents))
        powers = np.einsum("pvi,v,i->p", connection_of(info).mixing, volts, amps.conj())
    parts = readings[:count], readings[count : len(measured)], readings[len(measured) :]
    return Instant(time, frequency, frequency_flag, reference.label if reference else "", *parts, powers)


def cycles_between(analysis: Analysis, first: Instant, second: Instant) -> float:
    """By the mean of the good reports between them, and of their own frequencies."""
    series, (start, end) = analysis.trends.series_of("frequency"), sorted((first.time, second.time))
    trend, column = series.between(start, end, 2000), series.names.index("frequency")
    middles = (trend.low[:, column].astype(float) + trend.high[:, column]) / 2
    is_used = np.isfinite(middles) & (trend.times > start) & (trend.times < end)
    seconds = (second.time - first.time) * analysis.info.sample_rate / analysis.true_rate
    return seconds * float(np.mean([first.frequency, second.frequency, *middles[is_used]]))


def _frequency_at(analysis: Analysis, time: float) -> tuple[float, str]:
    """In a fault the reports' frequency is wild, while the grid's has hardly moved. A ringing line's is steady."""
    series, nominal = analysis.trends.series_of("frequency"), analysis.nominal.frequency
    step = 1 / (analysis.settings.report_rate or nominal)
    within = max(_FREQUENCY_WITHIN_S, 2 * step)
    trend = series.between(time - within, time + within, 2000)
    good, flagged = (trend.low[:, series.names.index(name)] for name in ("frequency", "frequency" + FLAGGED))
    distances = np.abs(trend.times - time)
    if (is_good := np.isfinite(good) & (distances <= within)).any():
        nearest = np.argmin(np.where(is_good, distances, np.inf))
        own = flagged[distances <= 2.5 / nominal]
        if len(own) > 2 and abs(own.mean() - good[nearest]) > max(_TIMES_SPREAD * np.ptp(own), _OWN_PU * nominal):
            return float(own.mean()), "rough"
        return float(good[nearest]), "" if distances[nearest] <= step else "held"
    rough = flagged[np.isfinite(flagged) & (distances <= max(5 / nominal, step))]
    if len(rough) and 0 < (median := float(np.median(rough))) < analysis.info.sample_rate / 3:
        return median, "rough"
    return nominal, "nominal"


def _read_set(shown: DisplayedRecord, analogs: list[Analog], time: float, frequency: float) -> list[ChannelReading]:
    if not analogs:
        return []
    analysis, info, first = shown.analysis, shown.analysis.info, analogs[0].channel
    rate, factor = info.sample_rate, shown.factor(first)
    if analysis.obstacle:
        row = analogs[0].series.samples(round(time * rate), 1)[0] * factor
        return [_sample_alone(each, float(row[each.column])) for each in analogs]
    period = analysis.true_rate / frequency
    side = reach(period)
    samples = analogs[0].series.samples(round(time * rate) - side, 2 * side + 1)[:, [each.column for each in analogs]]
    skews = np.array([each.channel.skew_s for each in analogs]) * rate
    cycle = measure_cycle(samples * factor, period, skews)
    sizes, role = np.abs(cycle.harmonics[0]), first.role if first in info.measured else None
    largest = float(np.fmax.reduce(sizes, initial=0.0))
    floor = factor * (info.noise_floor if role is Role.VOLTAGE else info.current_floor if role else 0.0)
    # Else the rounding error of a dead set would choose the digits.
    size = max(largest, 100 * floor, (shown.nominal_voltage or 0.0) if role is Role.VOLTAGE else 0.0)
    is_clipped = role is not None and _is_clipped(analysis, role, time - 1 / frequency, time)
    doubt, readings = EARLY if time > analysis.reached_s else CLIPPED * is_clipped, []
    for at, analog in enumerate(analogs):
        change, own = float(cycle.change[at]), float(sizes[at])
        is_steady = change <= max(_MOST_CHANGE * max(own, _LEAST_JUDGED_SHARE * size), floor)
        flag = INCOMPLETE if math.isnan(own) else doubt or ("" if is_steady else SETTLING)
        # A channel that holds a level, as a relay's own magnitudes do, has no fundamental to speak of.
        has_angle = own > max(_LEAST_WITH_ANGLE * size, floor, 0.1 * cycle.rms[at])
        phasor = Phasor(analog.label, analog.channel.unit, complex(cycle.harmonics[0, at]), size, flag, has_angle)
        sample, rms, dc = float(samples[side, at]) * factor, float(cycle.rms[at]), float(cycle.dc[at])
        thd = _thd_at(analysis, analog.label, time) if role else math.nan
        readings.append(ChannelReading(phasor, sample, rms, dc, cycle.harmonics[1:, at], change, thd))
    return readings


def _thd_at(analysis: Analysis, name: str, time: float) -> float:
    key = next((each.key for each in analysis.columns if each.label == f"{name} THD"), None)
    if key is None:
        return math.nan
    series, reach_s = analysis.trends.series_of(key), LONGEST_DELAY_CYCLES / analysis.nominal.frequency
    trend = series.between(time - reach_s, time + reach_s, 100)
    distances = np.append(np.abs(trend.times - time), reach_s)
    return float(np.append(trend.low[:, series.names.index(key)], np.nan)[np.argmin(distances)])


def _sample_alone(analog: Analog, sample: float) -> ChannelReading:
    phasor = Phasor(analog.label, analog.channel.unit, complex(np.nan, np.nan), abs(sample), INCOMPLETE, False)
    return ChannelReading(phasor, sample, math.nan, math.nan, np.empty(0, complex), math.nan)


def _is_clipped(analysis: Analysis, role: Role, start: float, end: float) -> bool:
    lane = VOLTAGE_RMS if role is Role.VOLTAGE else CURRENT_RMS
    key = next(column.key for column in analysis.columns if column.quantity.lane is lane)
    series = analysis.trends.series_of(key)
    return bool(np.isfinite(series.between(start, end, 100).high[:, series.names.index(key + FLAGGED)]).any())


def _sequences(symbol: str, readings: list[ChannelReading]) -> list[Phasor]:
    if len(readings) != 3:
        return []
    _, unit, _, size, _, _ = readings[0].phasor
    has_angles = any(each.phasor.has_angle for each in readings)
    values = _TO_SEQUENCES @ np.array([each.phasor.value for each in readings])
    return [
        Phasor(
            symbol + number,
            unit,
            value,
            size,
            gravest_flag(readings),
            has_angles and abs(value) > _LEAST_WITH_ANGLE * size,
        )
        for number, value in zip("120", values.tolist(), strict=True)
    ]
