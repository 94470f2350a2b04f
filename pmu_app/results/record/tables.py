"""The read-outs of some instants side by side, in the same words for the viewer and the report."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pmu_app.measurement.alarms.events import Event
from pmu_app.quantities.catalogue import VOLTAGE_RMS
from pmu_app.quantities.inputs import unit_for
from pmu_app.results import formatting
from pmu_app.results.faults import wording as fault_wording
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.instant import ChannelReading, Instant, Phasor, cycles_between, gravest_flag
from pmu_app.results.statuses import Change
from pmu_app.results.trends import FLAGGED

MOST_CHANGES = 2000
_MOST_BEGINNINGS = _MOST_FAULTS = 200
# Cycles from the start of a sag. They end before the quickest breaker has opened.
_BEGINNING = 1.6
# Under this share of its set's largest, a fundamental is too small to give harmonics in percent.
_LEAST_FUNDAMENTAL = 0.005


class Cell(NamedTuple):
    text: str
    is_flagged: bool = False


class Row(NamedTuple):
    label: str
    cells: Sequence[Cell] = ()
    """One for each instant. A heading has none."""

    def texts(self) -> list[str]:
        """The label and the cells, with each flag in words."""
        return [self.label, *(text + FLAGGED * is_flagged for text, is_flagged in self.cells)]


def time_decimals(shown: DisplayedRecord) -> int:
    """Enough to tell two samples apart."""
    return max(3, math.ceil(math.log10(shown.analysis.info.sample_rate) - 1e-9))


def describe_interval(shown: DisplayedRecord, first: Instant, second: Instant) -> str:
    seconds, cycles = second.time - first.time, cycles_between(shown.analysis, first, second)
    decimals = 2 if abs(cycles) < 100 else 1 if abs(cycles) < 10_000 else 0
    return f"Δt {seconds * 1e3:z.{time_decimals(shown) - 3}f} ms, {cycles:z.{decimals}f} cycles"


def time_rows(shown: DisplayedRecord, instants: Sequence[Instant]) -> list[Row]:
    analysis, decimals = shown.analysis, time_decimals(shown)
    rows = [Row("Time", [Cell(f"{each.time:.{decimals}f} s") for each in instants])]
    if (trigger := analysis.trigger_s) is not None:
        texts = (formatting.number((each.time - trigger) * 1e3, decimals - 3, "ms", "+") for each in instants)
        rows.append(Row("From the trigger", [*map(Cell, texts)]))
    if (start_ns := analysis.info.start_utc_ns) is not None:
        stamps = (formatting.utc(start_ns + round(each.time * 1e9))[11:-1] for each in instants)
        rows.append(Row("Time of day", [*map(Cell, stamps)]))
    return rows


def phasor_rows(instants: Sequence[Instant]) -> list[Row]:
    def frequency(instant: Instant) -> Cell:
        flag = instant.frequency_flag
        return Cell(formatting.number(instant.frequency, 3, "Hz") + f", {flag}" * bool(flag), bool(flag))

    def section(title: str, columns: list[list[tuple[str, Cell]]]) -> list[Row]:
        rows = [Row(each[0][0], [cell for _, cell in each]) for each in zip(*columns, strict=True)]
        return [Row(title), *rows] if rows else []

    def fundamentals(instant: Instant) -> list[tuple[str, Cell]]:
        measured = [(each.phasor.label, _phasor_cell(each.phasor)) for each in instant.voltages + instant.currents]
        return measured + [(each.phasor.label, _other_cell(each)) for each in instant.others]

    return [
        Row("State", [Cell(each.flag or "steady", bool(each.flag)) for each in instants]),
        Row("Frequency", [*map(frequency, instants)]),
        *section("Fundamental, RMS", [*map(fundamentals, instants)]),
        *section("Sequences", [[(it.label, _phasor_cell(it)) for it in each.sequences] for each in instants]),
    ]


def sample_rows(shown: DisplayedRecord, instants: Sequence[Instant]) -> list[Row]:
    def section(title: str, value: Callable[[ChannelReading], float], is_of_cycle: bool) -> list[Row]:
        def cell(reading: ChannelReading) -> Cell:
            _, unit, _, size, flag, _ = reading.phasor
            size = float(np.fmax(size, reading.rms)) or abs(reading.sample)
            return Cell(formatting.amount(value(reading), unit, size), is_of_cycle and bool(flag))

        columns = zip(*(each.channels for each in instants), strict=True)
        return [Row(title), *(Row(each[0].phasor.label, [*map(cell, each)]) for each in columns)]

    statuses = [
        Row(status.name, [Cell(formatting.number(status.at(each.time), 0)) for each in instants])
        for status in shown.statuses
    ]
    return [
        *time_rows(shown, instants),
        *section("Instantaneous", lambda reading: reading.sample, False),
        *section("RMS of the cycle, with its DC", lambda reading: reading.rms, True),
        *section("DC in the cycle", lambda reading: reading.dc, True),
        *([Row("Status"), *statuses] if statuses else []),
    ]


def power_rows(shown: DisplayedRecord, instants: Sequence[Instant], parts: Sequence[int] = (3, 0, 1, 2)) -> list[Row]:
    """Parts 0 to 2 are the phases, and 3 is the total. Those that cannot be known are left out."""
    info, rows = shown.analysis.info, []

    def cells(instant: Instant, part: int) -> list[Cell]:
        power, size = complex(instant.powers[part]), float(np.fmax.reduce(np.abs(instant.powers)))
        texts = [
            formatting.amount(value, unit_for(info, unit), size)
            for value, unit in ((power.real, "W"), (power.imag, "var"), (abs(power), "VA"))
        ]
        texts.append(formatting.number(power.real / abs(power) if abs(power) > 1e-3 * size else None, 3))
        return [Cell(text, bool(instant.flag)) for text in texts]

    for part in parts:
        if any(cmath.isfinite(each.powers[part]) for each in instants):
            rows.append(Row(f"Power of the fundamental, {'phase ' + 'ABC'[part] if part < 3 else 'total'}"))
            columns = zip(*(cells(each, part) for each in instants), strict=True)
            rows += map(Row, ("P", "Q", "S", "Power factor"), columns)
    return rows


def harmonic_percent(reading: ChannelReading) -> np.ndarray:
    """From order 2, of the fundamental."""
    size = abs(reading.phasor.value)
    is_known = reading.phasor.has_angle and size > _LEAST_FUNDAMENTAL * reading.phasor.size
    return 100 * np.abs(reading.harmonics) / (size if is_known else np.nan)


def harmonic_rows(readings: Sequence[ChannelReading]) -> list[Row]:
    """Of one channel at several instants."""
    count = min(len(each.harmonics) for each in readings)
    if not count:
        return [Row("The sample rate is too low for harmonics")]

    def cells(reading: ChannelReading) -> list[Cell]:
        percent, amounts, phasor = harmonic_percent(reading)[:count], np.abs(reading.harmonics), reading.phasor
        texts = [
            f"{formatting.number(share, 1, '%')}   {formatting.amount(amount, phasor.unit, phasor.size)}"
            for share, amount in zip(percent.tolist(), amounts.tolist(), strict=False)
        ]
        return [Cell(text, bool(gravest_flag([reading]))) for text in texts]

    labels = (f"Order {order}" for order in range(2, count + 2))
    return [
        Row("THD, 10 or 12 cycles", [Cell(formatting.number(each.thd_percent, 2, "%")) for each in readings]),
        Row("In the cycle at the cursor"),
        *map(Row, labels, zip(*map(cells, readings), strict=True)),
    ]


def status_changes(shown: DisplayedRecord) -> list[Change]:
    """The first of them, in the order of time."""
    changes = (
        Change(time, status.name, value)
        for status in shown.statuses
        for time, value in zip(status.times[1 : MOST_CHANGES + 1], status.values[1 : MOST_CHANGES + 1], strict=False)
    )
    return sorted(changes, key=lambda change: change.time)[:MOST_CHANGES]


def change_table(shown: DisplayedRecord, changes: Sequence[Change]) -> list[list[str]]:
    """With a header."""
    trigger, decimals = shown.analysis.trigger_s, time_decimals(shown)
    rows = [["Time", "From the trigger", "Status channel", "Goes"]]
    for time, name, value in changes:
        since = formatting.number((time - (trigger or 0)) * 1e3, decimals - 3, "ms", "+")
        rows.append([f"{time:.{decimals}f} s", since, name, "on" if value else "off"])
    return rows if trigger else [[row[0], *row[2:]] for row in rows]


def beginning(shown: DisplayedRecord, event: Event) -> str:
    """A fault on one phase and the dead line after its trip are one sag. This names the first, where it differs."""
    analysis, nominal = shown.analysis, shown.analysis.nominal
    end = event.start + _BEGINNING / nominal.frequency
    if event.kind != "sag" or not nominal.voltage or (event.end or math.inf) <= end:
        return ""
    trend = analysis.levels(VOLTAGE_RMS, event.start, end, 100)
    levels = np.fmin.reduce(trend.low[(trend.times >= event.start) & (trend.times <= end)], initial=np.inf)
    levels = levels / nominal.voltage
    phases = "".join(
        name for name, level in zip("ABC", levels, strict=False) if level < analysis.settings.alarms.sag_pu
    )
    is_other = phases != event.phases or levels.min() - (event.extreme_pu or 0) > 0.2
    return f"{phases}, to {100 * levels.min():.0f} %" if phases and is_other else ""


def event_table(shown: DisplayedRecord) -> list[list[str]]:
    """With a header. Columns that are empty throughout are left out."""
    units = formatting.Units.of(shown.analysis.info)
    rows = [["No.", "Event", "Phases", "Start", "Duration", "Extreme", "At first", "Current", "Cause", "Onset", "UTC"]]
    for number, event in enumerate(shown.events, 1):
        rows.append([
            str(number), formatting.event_name(event), event.phases, f"{event.start:.3f} s",
            "to the end" if event.end is None else formatting.duration(event.duration),
            formatting.extreme(event, units), beginning(shown, event) if number <= _MOST_BEGINNINGS else "",
            formatting.current_in(event, units.current), event.cause,
            "" if event.onset is None else f"{event.onset:.3f} s",
            formatting.utc_to_the_millisecond(event.utc_ns),
        ])  # fmt: skip
    kept = [at for at, column in enumerate(zip(*rows, strict=True)) if at < 6 or any(column[1:])]
    return [[row[at] for at in kept] for row in rows]


def fault_table(shown: DisplayedRecord) -> tuple[list[int], list[list[str]]]:
    """With a header. For each other row, the first list has the place of its event."""
    analysis, rows, places = shown.analysis, [["No.", "", "As found"]], []
    events = {(event.kind, event.start): place for place, event in enumerate(analysis.events)}
    for account in analysis.summary.faults.accounts()[:_MOST_FAULTS]:
        if (place := events.get(("fault", account.fault.inception))) is not None:
            for line, fact in enumerate(fault_wording.facts(account, formatting.Units.of(analysis.info).current)):
                rows.append([str(place + 1) * (not line), *fact])
                places.append(place)
    for hint in analysis.summary.faults.hints[:_MOST_FAULTS]:
        if (place := events.get(("sag", hint.sag_start))) is not None:
            rows.append([str(place + 1), "Hint", fault_wording.describe_hint(hint)])
            places.append(place)
    return places, rows


def _other_cell(reading: ChannelReading) -> Cell:
    """A relay's own magnitude, or a temperature, is no wave."""
    if abs(reading.dc) > 2 * abs(reading.phasor.value):
        return Cell(f"level {formatting.amount(reading.sample, reading.phasor.unit, reading.rms)}")
    return _phasor_cell(reading.phasor)


def _phasor_cell(phasor: Phasor) -> Cell:
    text = formatting.amount(abs(phasor.value), phasor.unit, phasor.size)
    angle = f" ∠ {math.degrees(cmath.phase(phasor.value)):z.1f}°" if phasor.has_angle else ""
    return Cell(text + angle, bool(phasor.flag) and text != formatting.UNKNOWN)
